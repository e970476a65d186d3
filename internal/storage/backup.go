package storage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// backupAttempts is how often Backup starts again because the store has changed its files.
const backupAttempts = 100

// Backup copies a data directory to a new one, and verifies the copy's checksums.
// A server may be using the original: the copy has every commit made before the
// call, and no part of a commit without the rest.
//
// The store's table files never change, and its logs and manifest only grow, so
// a copy during which the manifest stood still is what a crash could have left.
func Backup(ctx context.Context, from, to string) error {
	source, target := &dataDir{fs: vfs.Default, path: from}, &dataDir{fs: vfs.Default, path: to}
	switch isNew, err := source.inspect(); {
	case err != nil:
		return err
	case isNew:
		return pgerr.New(pgerr.UndefinedFile, `"%s" is not a pgknn data directory`, from)
	}
	if isWithin(to, from) {
		return pgerr.New(pgerr.InvalidParameterValue, `a backup cannot be inside the data directory "%s"`, from)
	}
	if names, _ := target.fs.List(to); slices.ContainsFunc(names, func(name string) bool { return name != lostAndFound }) {
		return pgerr.New(pgerr.ObjectNotInPrerequisiteState, `directory "%s" is not empty`, to).WithHint("Name a new or an empty directory.")
	}
	err := copyDirectory(ctx, source, target)
	if err != nil {
		_ = target.fs.RemoveAll(target.join(storeDir)) // without FORMAT it would be refused anyway
	}
	return err
}

func isWithin(path, dir string) bool {
	path, _ = filepath.Abs(path)
	dir, _ = filepath.Abs(dir)
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}

func copyDirectory(ctx context.Context, source, target *dataDir) error {
	var m meta
	// A copy that is unsound may have read the log just as it was written. One that stays so is damaged.
	for attempt, unsound := 0, 0; ; attempt++ {
		witnessed := source.witnessed()
		still, err := copyStore(ctx, source, target)
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err != nil:
			return pgerr.New(pgerr.IOError, `could not copy "%s" to "%s": %v`, source.path, target.path, err)
		case !still && attempt >= backupAttempts:
			return pgerr.New(pgerr.ObjectInUse, `data directory "%s" changes too fast to be copied`, source.path).
				WithHint("Try again when the server is not loading data.")
		case !still:
			continue
		}
		if err = target.read(func(store *pebble.DB) (err error) { m, err = verify(store, witnessed); return err }); err == nil {
			break
		}
		unsound++
		if unsound == 3 {
			return source.errDamaged(err)
		}
	}
	err := cmp.Or(target.write(target.join(witnessFile), bytes.NewReader(witnessRecord(m.Group))),
		target.sync(target.join(storeDir)), target.sync(target.path))
	if err == nil {
		err = cmp.Or(vfs.Copy(target.fs, source.join(formatFile), target.join(formatFile)),
			target.sync(target.path), target.sync(target.fs.PathDir(target.path)))
	}
	if err != nil {
		return target.errIO(err)
	}
	return nil
}

func verify(store *pebble.DB, witnessed uint64) (meta, error) {
	m, err := checkWhole(store, witnessed)
	return m, cmp.Or(err, each(store, nil, nil, func(_, _ []byte) error { return nil }))
}

// copyStore copies the store's files, unless it finds that the manifest did not stand still.
func copyStore(ctx context.Context, source, target *dataDir) (still bool, err error) {
	before, err := source.storeFiles()
	if err != nil {
		return false, err
	}
	// An open file outlasts its deletion, so the tables, which are most of the bytes, can wait.
	files := map[string]vfs.File{}
	for name := range before {
		f, err := source.fs.Open(source.join(storeDir, name))
		if errors.Is(err, fs.ErrNotExist) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		defer f.Close()
		files[name] = f
	}
	copyFiles := func(tables bool) (err error) {
		for name, f := range files {
			if err == nil && strings.HasSuffix(name, ".sst") == tables {
				err = cmp.Or(ctx.Err(), target.write(target.join(storeDir, name), f))
			}
		}
		return err
	}
	if err := cmp.Or(target.fs.RemoveAll(target.join(storeDir)), target.fs.MkdirAll(target.join(storeDir), 0o700)); err != nil {
		return false, err
	}
	if err := copyFiles(false); err != nil {
		return false, err
	}
	if after, err := source.storeFiles(); err != nil || !maps.Equal(before, after) {
		return false, err
	}
	return true, copyFiles(true)
}

// storeFiles returns the names of the store's files, with the size of each manifest.
func (d *dataDir) storeFiles() (map[string]int64, error) {
	names, err := d.fs.List(d.join(storeDir))
	files := map[string]int64{}
	for _, name := range names {
		files[name] = 0
		if strings.HasPrefix(name, "MANIFEST") {
			if info, err := d.fs.Stat(d.join(storeDir, name)); err == nil {
				files[name] = info.Size()
			}
		}
	}
	return files, err
}
