package storage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Backup copies a data directory to a new one, and verifies the copy's checksums.
// A server may be using the original: the copy has every commit made before the
// call, no part of a commit without the rest, and nothing that had been deleted.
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
	witnessed := source.witnessed()
	err := copyStore(ctx, source, target, witnessed)
	if err != nil {
		return err
	}
	var m meta
	err = target.read(func(store *pebble.DB) (err error) {
		m, err = verify(store, witnessed)
		return err
	})
	if err != nil {
		return errCopying(source, target, err)
	}
	err = cmp.Or(target.write(target.join(witnessFile), bytes.NewReader(witnessRecord(m.Group))),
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
	for {
		image, err := source.image()
		if err != nil {
			return errCopying(source, target, err)
		}
		whole := false
		err = (&dataDir{fs: image, path: "."}).read(func(store *pebble.DB) error {
			if _, err := checkWhole(store, witnessed); err != nil {
				return err
			}
			whole = true
			return fillStore(ctx, store, target)
		})
		image.close()
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.As(err, new(writeFailure)):
			return errCopying(source, target, err)
		case whole || image.steady:
			return source.errDamaged(err)
		}
		// A file that the manifest names lived only between two listings, so the next manifest does not name it.
	}
}

// fillStore gives target a new store with the records of another.
func fillStore(ctx context.Context, store *pebble.DB, target *dataDir) error {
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
}
