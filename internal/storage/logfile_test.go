package storage

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestLogHasWhatWasSynced(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	rng, name := rand.New(source), filepath.Join(t.TempDir(), "1.log")
	f, err := zeroedLogs{vfs.Default}.Create(name, vfs.WriteCategoryUnspecified)
	must(t, err)
	var want []byte
	for i := range 200 {
		for range rng.IntN(3) {
			sizes := []int{1, 100, 3000, pageSize - len(want)%pageSize, rng.IntN(1 + i%10/9*zeroedAhead)}
			p := make([]byte, sizes[rng.IntN(len(sizes))])
			_, _ = source.Read(p)
			want = append(want, p...)
			_, err := f.Write(p)
			must(t, err)
		}
		must(t, f.SyncData())
		got, err := os.ReadFile(name)
		must(t, err)
		if rest, ok := bytes.CutPrefix(got, want); !ok || len(bytes.TrimLeft(rest, "\x00")) > 0 {
			t.Fatalf("after sync %d, the log is not its %d bytes and then zeros", i, len(want))
		}
	}
	must(t, f.Close())
}
