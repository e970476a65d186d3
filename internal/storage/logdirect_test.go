package storage

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// TestLogHasWhatWasSynced uses a real file, as only that has direct I/O.
func TestLogHasWhatWasSynced(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	rng, name := rand.New(source), filepath.Join(t.TempDir(), "1.log")
	f, err := zeroedLogs{vfs.Default}.Create(name, vfs.WriteCategoryUnspecified)
	must(t, err)
	var want []byte
	for i := range 200 {
		for range rng.IntN(3) {
			sizes := []int{1, 100, 3000, pageSize - len(want)%pageSize, rng.IntN(1 + i%10/9*3*maxDirect)}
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

// The kernel reports a failed sync once, and goes on showing the pages that it lost.
func TestFailedSyncIsNotTakenForFailedWrite(t *testing.T) {
	var faults []errorfs.OpKind // the operations that fail, in turn
	fs := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if len(faults) == 0 || op.Kind != faults[0] {
			return nil
		}
		faults = faults[1:]
		return syscall.ENOSPC
	}))
	for _, first := range []errorfs.OpKind{errorfs.OpFileWriteAt, errorfs.OpFileSyncData} {
		file, err := fs.Create("1.log", vfs.WriteCategoryUnspecified)
		must(t, err)
		f := newDirectLog(file, "1.log")
		must(t, f.SyncData())
		_, err = f.Write([]byte("a commit"))
		must(t, err)
		faults = []errorfs.OpKind{first, errorfs.OpFileWriteAt}
		if err := f.SyncData(); err == nil || isUnwritten(err) != (first == errorfs.OpFileWriteAt) {
			t.Errorf("after a fault in operation %v, the sync gave %#v", first, err)
		}
	}
}
