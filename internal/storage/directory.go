package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The entries of a data directory.
const (
	formatFile = "FORMAT"
	// newFormatFile is formatFile until the directory is complete, so that a crash
	// while it is made cannot be taken for damage, nor damage for a new directory.
	newFormatFile = "FORMAT.new"
	lockFile      = "LOCK"
	storeDir      = "store"
	ballastFile   = "BALLAST"
	incomingDir   = "incoming" // for the files of a large commit, until the store has them
	witnessFile   = "WITNESS"
	lostAndFound  = "lost+found" // in a directory that is the root of a file system

	formatLine = "pgknn data format %d\n"
)

// dataDir is a data directory, locked.
type dataDir struct {
	fs   vfs.FS
	path string
	lock io.Closer
}

func (d *dataDir) join(names ...string) string { return d.fs.PathJoin(d.path, d.fs.PathJoin(names...)) }

// claim locks the directory, and reports whether it has yet to be made. It writes
// nothing in one that is not ours, or is too new.
func (d *dataDir) claim() (isNew bool, err error) {
	if _, err := d.inspect(); err != nil {
		return false, err
	}
	if err := d.fs.MkdirAll(d.path, 0o700); err != nil {
		return false, d.errIO(err)
	}
	if d.lock, err = d.fs.Lock(d.join(lockFile)); err != nil {
		if _, ok := errors.AsType[*fs.PathError](err); ok {
			return false, d.errIO(err)
		}
		return false, pgerr.New(pgerr.ObjectInUse, `data directory "%s" is in use by another pgknn`, d.path).
			WithHint("Stop that one, or connect to it.")
	}
	// Another process may have made it before we had the lock.
	if isNew, err = d.inspect(); err != nil {
		d.lock.Close()
	}
	return isNew, err
}

func (d *dataDir) inspect() (isNew bool, err error) {
	names, err := d.fs.List(d.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, d.errIO(err)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == lockFile || name == lostAndFound })
	switch {
	case slices.Contains(names, formatFile):
		return false, d.checkFormat()
	case len(names) == 0 || slices.Contains(names, newFormatFile):
		return true, nil
	case slices.Contains(names, storeDir):
		return false, d.errDamaged(errors.New("its " + formatFile + " file is missing"))
	}
	return false, pgerr.New(pgerr.ObjectNotInPrerequisiteState, `directory "%s" is not empty, and is not a pgknn data directory`, d.path).
		WithHint("Name a new or an empty directory.")
}

func (d *dataDir) checkFormat() error {
	f, err := d.fs.Open(d.join(formatFile))
	if err != nil {
		return d.errIO(err)
	}
	defer f.Close()
	var version int
	if _, err := fmt.Fscanf(f, formatLine, &version); err != nil || version < 1 {
		return d.errDamaged(errors.New("its " + formatFile + " file names no format"))
	}
	if version > formatVersion {
		return pgerr.New(pgerr.ObjectNotInPrerequisiteState, `data directory "%s" has format %d, and this pgknn reads only up to format %d`, d.path, version, formatVersion).
			WithHint("Use the newer pgknn that wrote it. The directory has not been changed.")
	}
	return nil
}

// create makes the directory's contents, of which createStore makes the store.
func (d *dataDir) create(createStore func() error) error {
	err := d.write(d.join(newFormatFile), strings.NewReader(fmt.Sprintf(formatLine, formatVersion)))
	if err := cmp.Or(err, d.sync(d.path), d.sync(d.fs.PathDir(d.path))); err != nil {
		return err
	}
	if err := createStore(); err != nil {
		return err
	}
	return cmp.Or(d.fs.Rename(d.join(newFormatFile), d.join(formatFile)), d.sync(d.path))
}

// write makes a file with durable contents.
func (d *dataDir) write(path string, contents io.Reader) error {
	f, err := d.fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, contents)
	return cmp.Or(err, f.Sync(), f.Close())
}

func (d *dataDir) sync(path string) error {
	dir, err := d.fs.OpenDir(path)
	if err != nil {
		return err
	}
	return cmp.Or(dir.Sync(), dir.Close())
}

func (d *dataDir) errIO(err error) *pgerr.Error {
	if isFull(err) {
		return pgerr.New(pgerr.DiskFull, `could not write to data directory "%s": %v`, d.path, err).
			WithHint("Delete rows, drop a table, or free some disk space. What was committed is safe.")
	}
	return pgerr.New(pgerr.IOError, `could not use data directory "%s": %v`, d.path, err)
}

// errSaving returns an error that has a SQLSTATE as it is, and takes any other for the disk's.
func (d *dataDir) errSaving(err error) *pgerr.Error {
	if known, ok := errors.AsType[*pgerr.Error](err); ok {
		return known
	}
	return d.errIO(err)
}

func (d *dataDir) errDamaged(err error) *pgerr.Error {
	return pgerr.New(pgerr.DataCorrupted, `data directory "%s" is damaged: %v`, d.path, err).
		WithHint("Restore it from a backup. The directory has not been changed.")
}
