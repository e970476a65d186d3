package storage

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func slow(t *testing.T) {
	if testing.Short() {
		t.Skip("this takes over a second")
	}
}

// randomRows returns rows with the keys from first on, and a text that does not compress.
func randomRows(first, n, bytes int) (rows []row) {
	source := rand.NewChaCha8([32]byte{byte(first), byte(n)})
	for i := range n {
		text := make([]byte, bytes)
		_, _ = source.Read(text)
		rows = append(rows, row{number(first + i), types.NewStr(string(text))})
	}
	return rows
}

// deleteWhere commits the deletion of some rows of a table, and returns the others.
func deleteWhere(db *DB, name string, rows []row, doomed func(key int64) bool) ([]row, error) {
	s := db.NewSession()
	err := end(s, change(s, name, func(t *Table, w *Writer) (err error) {
		for _, id := range allIDs(t) {
			if err == nil && doomed(t.Value(0, id).Int()) {
				_, err = w.Delete(id)
			}
		}
		return err
	}))
	return slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return doomed(r[0].Int()) }), err
}

// reclaimStep has the syncer take one step, and reports whether there was one.
func reclaimStep(db *DB) bool {
	progress := make(chan bool)
	db.reclaim <- progress
	return <-progress
}

// A large commit and a sweep go by files. Each is cut short at several points, by a full disk and then a power cut.
func TestFaultsInLargeCommitAndSweep(t *testing.T) {
	slow(t)
	rows := slices.Concat(randomRows(0, 3000, 100), randomRows(3000, 1500, 3000))
	for steps, finished := int64(0), false; !finished; steps += 1 + 2*steps {
		fs, disk := vfs.NewCrashableMem(), &faultyDisk{kinds: takesSpace, err: syscall.ENOSPC}
		db := open(t, Options{Dir: "data", fs: disk.over(fs)})
		create(t, db, keyedTable("t", col("v", types.Bytea)))
		var want []row
		check := func() {
			t.Helper()
			must(t, checkRows(latest(db, "t"), want))
			after := open(t, Options{Dir: "data", fs: fs.CrashClone(vfs.CrashCloneCfg{})})
			must(t, checkRows(latest(after, "t"), want))
			must(t, after.Close())
		}
		s := db.NewSession()
		disk.left.Store(steps)
		if err := end(s, insert(s, "t", rows...)); err != nil {
			wantCode(t, err, pgerr.DiskFull)
			check()
			disk.mend()
			must(t, end(s, insert(s, "t", rows...)))
		}
		disk.mend()
		want, err := deleteWhere(db, "t", rows, func(key int64) bool { return key%3 == 0 })
		must(t, err)
		disk.left.Store(steps)
		for reclaimStep(db) {
		}
		finished = disk.left.Load() > 0
		check()
		must(t, db.Close())
	}
}

// Rows change between the steps of a sweep, behind it and ahead of it.
func TestCommitsDuringSweep(t *testing.T) {
	slow(t)
	opts := Options{Dir: t.TempDir()}
	db := open(t, opts)
	create(t, db, keyedTable("a", col("v", types.Bytea)), keyedTable("b", col("v", types.Bytea)))
	s, want := db.NewSession(), map[string][]row{"a": randomRows(0, 20_000, 300), "b": randomRows(0, 3000, 2000)}
	for name, rows := range want {
		must(t, end(s, insert(s, name, rows...)))
	}
	for step := range 12 {
		name := []string{"a", "b"}[step%2]
		rows, err := deleteWhere(db, name, want[name], func(key int64) bool { return int(key)%7 == step/2 })
		must(t, err)
		added := randomRows(100_000*(step+1), 200, 50)
		must(t, end(s, insert(s, name, added...)))
		want[name] = append(rows, added...)
		reclaimStep(db)
	}
	for reclaimStep(db) {
	}
	if stored, live := db.disk.storeBytes(), db.visible.Load().bytes; stored > live*5/4 {
		t.Errorf("the store takes %d bytes for %d", stored, live)
	}
	must(t, db.Close())
	db = open(t, opts)
	for name, rows := range want {
		must(t, checkRows(latest(db, name), rows))
	}
}

func TestBackupLacksWhatWasDeleted(t *testing.T) {
	dir := t.TempDir()
	db := open(t, Options{Dir: dir})
	s := db.NewSession()
	rows := randomRows(0, 2000, 40)
	secrets := map[string]string{}
	for i, name := range []string{"deleted", "updated", "truncated", "dropped", "column"} {
		create(t, db, keyedTable(name, col("v", types.Bytea)))
		secret := randomRows(5000+i, 1, 40)[0]
		secrets[name] = secret[1].Str()
		must(t, end(s, insert(s, name, append([]row{secret}, rows...)...)))
	}
	_, err := deleteWhere(db, "deleted", nil, func(key int64) bool { return key == 5000 })
	must(t, err)
	must(t, update(s, "updated", 5001, 1, types.Null))
	must(t, s.Truncate(latest(db, "truncated").rel.OID))
	must(t, s.Drop(latest(db, "dropped").rel))
	narrower := latest(db, "column").rel.Clone()
	narrower.Columns = narrower.Columns[:1]
	must(t, end(s, s.Define(narrower)))

	backup := filepath.Join(t.TempDir(), "backup")
	must(t, Backup(t.Context(), dir, backup))
	original, copied := fmt.Sprint(contents(t, dir)), fmt.Sprint(contents(t, backup))
	for name, secret := range secrets {
		if !strings.Contains(original, secret) || strings.Contains(copied, secret) {
			t.Errorf("the value in %q should be in the directory's files, and not in the backup's", name)
		}
	}
	must(t, checkRows(latest(open(t, Options{Dir: backup}), "deleted"), rows))
}
