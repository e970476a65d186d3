package storage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Backup starts again, after a pause, while the store is changing its files.
const (
	backupAttempts = 1000
	backupPause    = 10 * time.Millisecond
)

// Backup copies a data directory to a new one, and verifies the copy's checksums.
// A server may be using the original: the copy has every commit made before the
// call, no part of a commit without the rest, and nothing that had been deleted.
//
// The store's table files never change, and its logs and manifest only grow, so
// an image during which the manifest stood still is what a crash could have left.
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
	// An image that is unsound may have read the log just as it was written. One that stays so is damaged.
	for attempt, unsound := 0, 0; ; attempt++ {
		witnessed := source.witnessed()
		image, err := source.image()
		switch {
		case err != nil:
			return errCopying(source, target, err)
		case image == nil && attempt >= backupAttempts:
			return pgerr.New(pgerr.ObjectInUse, `data directory "%s" changes too fast to be copied`, source.path).
				WithHint("Try again when the server is not loading data.")
		case image == nil && ctx.Err() != nil:
			return context.Cause(ctx)
		case image == nil:
			time.Sleep(backupPause)
			continue
		}
		err = copyStore(ctx, &dataDir{fs: image, path: "."}, target, witnessed)
		image.close()
		if err == nil {
			err = target.read(func(store *pebble.DB) (err error) { m, err = verify(store, witnessed); return err })
		}
		if err == nil {
			break
		}
		unsound++
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.As(err, new(writeFailure)):
			return errCopying(source, target, err)
		case unsound == 3:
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

func errCopying(source, target *dataDir, err error) error {
	return pgerr.New(pgerr.IOError, `could not copy "%s" to "%s": %v`, source.path, target.path, err)
}

// copyStore gives target a new store with what source's holds.
func copyStore(ctx context.Context, source, target *dataDir, witnessed uint64) error {
	return source.read(func(store *pebble.DB) error {
		if _, err := checkWhole(store, witnessed); err != nil {
			return err
		}
		if err := target.fs.MkdirAll(target.path, 0o700); err != nil {
			return writeFailure{err}
		}
		var readErr error
		err := target.newStore(func(copied *pebble.DB) error {
			readErr = rewrite(ctx, store, copied, target)
			return nil
		})
		if err != nil {
			return writeFailure{err}
		}
		return readErr
	})
}

// image returns the store as it is now, which the caller must close. It returns
// nil if the manifest did not stand still meanwhile.
func (d *dataDir) image() (*image, error) {
	before, err := d.storeFiles()
	if err != nil {
		return nil, err
	}
	m := &image{vfs.NewMem(), map[string]vfs.File{}}
	err = m.MkdirAll(storeDir, 0o700)
	for name := range before {
		err = cmp.Or(err, m.add(d, name))
	}
	after, listErr := d.storeFiles()
	err = cmp.Or(err, listErr)
	if err == nil && maps.Equal(before, after) {
		return m, nil
	}
	m.close()
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return nil, err
}

// add takes in one of the files of d's store.
func (m *image) add(d *dataDir, name string) error {
	f, err := d.fs.Open(d.join(storeDir, name))
	if err != nil {
		return err
	}
	contents := io.Reader(f)
	if strings.HasSuffix(name, ".sst") {
		m.tables[name], contents = f, strings.NewReader("")
	} else {
		defer f.Close()
	}
	return (&dataDir{fs: m}).write(m.PathJoin(storeDir, name), contents)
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
