package storage

import (
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// backUpBeside copies a ledger's directory, and calls act before each operation on that. It checks the copy.
func backUpBeside(t *testing.T, l *ledger, fs vfs.FS, act func(errorfs.Op)) {
	t.Helper()
	fewest := l.counts()
	source := &dataDir{path: "data", fs: errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		act(op)
		return nil
	}))}
	must(t, copyDirectory(t.Context(), source, &dataDir{fs: fs, path: "backup"}))
	restored := open(t, Options{Dir: "backup", fs: fs})
	audit(t, restored, fewest, l.counts())
	must(t, restored.Close())
	must(t, fs.RemoveAll("backup"))
}

func TestBackupOfAStoreThatNeverStandsStill(t *testing.T) {
	fs := vfs.NewMem()
	l := newLedger(t, Options{Dir: "data", fs: fs})
	manifests := 0
	backUpBeside(t, l, fs, func(op errorfs.Op) {
		if op.Kind == errorfs.OpList {
			must(t, l.commit(0))
			must(t, l.db.disk.store.Flush())
		}
		isManifest, _ := filepath.Match("data/store/marker.manifest.*", op.Path)
		manifests += count(op.Kind == errorfs.OpOpen && isManifest)
	})
	if manifests != 1 {
		t.Errorf("the backup took %d images", manifests)
	}
}

// The writer fills several blocks of the log for each that the backup reads.
func TestBackupIsOvertakenInTheLog(t *testing.T) {
	fs := vfs.NewMem()
	l := newLedger(t, Options{Dir: "data", fs: fs})
	l.padding = logBlock / 2
	backUpBeside(t, l, fs, func(op errorfs.Op) {
		if op.Kind != errorfs.OpFileReadAt || l.counts()[0] == 8 {
			return
		}
		for client := range clients {
			must(t, l.commit(client))
		}
	})
}

// Between the backup's steps the store commits, flushes, ingests, compacts and opens anew, at random.
func TestBackupBesideEveryChange(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	fs := vfs.NewMem()
	l := newLedger(t, Options{Dir: "data", fs: fs})
	changes := []func() error{
		func() error { return l.db.disk.store.Flush() },
		func() error { return l.db.disk.store.Compact(t.Context(), []byte{0}, []byte{0xff}, false) },
		func() error { return l.db.disk.copySpan(definitionPrefix, rowsPrefix) },
		func() error { return l.db.disk.copySpan(rowsPrefix, rowsPrefix+1) },
		func() error {
			must(t, l.db.Close())
			l.db = open(t, Options{Dir: "data", fs: fs})
			return l.commit(0)
		},
	}
	for range 20 {
		backUpBeside(t, l, fs, func(errorfs.Op) {
			if random.IntN(8) > 0 {
				return
			}
			must(t, l.commit(random.IntN(clients)))
			if random.IntN(2) == 0 {
				must(t, changes[random.IntN(len(changes))]())
			}
		})
	}
}
