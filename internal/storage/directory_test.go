package storage

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// contents returns every file under dir but the lock, which is empty.
func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name() == lockFile {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}

func flipByte(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	data[min(len(data)/2, 1000)] ^= 0x10
	return os.WriteFile(path, data, 0o600)
}

func TestRefusedDirectoryIsUntouched(t *testing.T) {
	// The original has rows in its tables and, as after a crash, in its log.
	running, original := t.TempDir(), t.TempDir()
	l := newLedger(t, Options{Dir: running})
	l.padding = 1000
	for i := range 40 {
		must(t, l.commit(0))
		switch i {
		case 19:
			must(t, l.db.Close())
			l.db = open(t, Options{Dir: running})
		case 29:
			must(t, l.db.disk.store.Flush())
		}
	}
	must(t, os.CopyFS(original, os.DirFS(running)))

	halve := func(path string) error {
		return os.Truncate(path, int64(len(strings.TrimRight(contents(t, path)[path], "\x00"))/2))
	}
	write := func(text string) func(string) error {
		return func(path string) error { return os.WriteFile(path, []byte(text), 0o600) }
	}
	for _, c := range []struct {
		name, pattern string
		harm          func(path string) error
		code          pgerr.Code
	}{
		{"newer format", formatFile, write("pgknn data format 2\n"), pgerr.ObjectNotInPrerequisiteState},
		{"garbled format", formatFile, write("hello"), pgerr.DataCorrupted},
		{"no format", formatFile, os.Remove, pgerr.DataCorrupted},
		{"no store", "store/*.sst", func(path string) error { return os.RemoveAll(filepath.Dir(path)) }, pgerr.DataCorrupted},
		{"changed table", "store/*.sst", flipByte, pgerr.DataCorrupted},
		{"short table", "store/*.sst", halve, pgerr.DataCorrupted},
		{"no table", "store/*.sst", os.Remove, pgerr.DataCorrupted},
		{"changed log", "store/*.log", flipByte, pgerr.DataCorrupted},
		{"short log", "store/*.log", halve, pgerr.DataCorrupted},
		{"no log", "store/*.log", os.Remove, pgerr.DataCorrupted},
		{"changed manifest", "store/MANIFEST*", flipByte, pgerr.DataCorrupted},
		{"short manifest", "store/MANIFEST*", halve, pgerr.DataCorrupted},
		{"no manifest", "store/MANIFEST*", os.Remove, pgerr.DataCorrupted},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(original)))
			matches, _ := filepath.Glob(filepath.Join(dir, c.pattern))
			must(t, c.harm(matches[len(matches)-1]))
			before := contents(t, dir)
			_, err := Open(Options{Dir: dir})
			wantCode(t, err, c.code)
			if !maps.Equal(before, contents(t, dir)) {
				t.Error("the directory was changed")
			}
			if Backup(t.Context(), dir, t.TempDir()) == nil {
				t.Error("a backup of it succeeded")
			}
		})
	}
	audit(t, open(t, Options{Dir: original}), l.counts(), l.counts())
}

func TestDirectoryInUse(t *testing.T) {
	opts := Options{Dir: t.TempDir()}
	db := open(t, opts)
	_, err := Open(opts)
	wantCode(t, err, pgerr.ObjectInUse)
	must(t, db.Close())
	open(t, opts)
}

func TestForeignDirectory(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "notes.txt"), nil, 0o600))
	_, err := Open(Options{Dir: dir})
	wantCode(t, err, pgerr.ObjectNotInPrerequisiteState)
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the directory now has %v", entries)
	}
}

func TestBackupUnderLoad(t *testing.T) {
	dir := t.TempDir()
	l := newLedger(t, Options{Dir: dir})
	l.padding = 1000
	stop := l.run(t)
	backups := map[string][clients]int64{}
	for range 4 {
		time.Sleep(10 * time.Millisecond)
		to := filepath.Join(t.TempDir(), "backup")
		backups[to] = l.counts()
		must(t, Backup(t.Context(), dir, to))
	}
	stop()
	for to, fewest := range backups {
		restored := open(t, Options{Dir: to})
		audit(t, restored, fewest, l.counts())
		create(t, restored, keyedTable("more"))
		wantCode(t, Backup(t.Context(), dir, to), pgerr.ObjectNotInPrerequisiteState)
	}
	wantCode(t, Backup(t.Context(), t.TempDir(), t.TempDir()), pgerr.UndefinedFile)
	wantCode(t, Backup(t.Context(), dir, filepath.Join(dir, storeDir, "copy")), pgerr.InvalidParameterValue)
}
