package storage

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A fuse stands between Pebble and the disk, because Pebble ends the process when
// it cannot write its log or its manifest. The first change that fails blows the
// fuse. From then on every change is dropped and reported as done, so the disk
// stays as a crash at that moment would have left it, which Pebble recovers
// from. Its user must ask for the fault after each write, and then close the store.
type fuse struct {
	vfs.FS
	fault atomic.Pointer[error]
	// syncFailed is set if the disk may lack data that reading it shows.
	syncFailed atomic.Bool
	// tight is set if files must take no more space than they need.
	tight bool
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

func (f *fuse) err() error {
	if err := f.fault.Load(); err != nil {
		return *err
	}
	return nil
}

func (f *fuse) blow(err error) { f.fault.CompareAndSwap(nil, &err) }

// change runs op unless the fuse has blown, and reports whether it succeeded.
func (f *fuse) change(op func() error) bool {
	if f.err() != nil {
		return false
	}
	err := op()
	if err != nil {
		f.blow(err)
	}
	return err == nil
}

func (f *fuse) file(open func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	if !f.change(func() (err error) { file, err = open(); return err }) {
		file = vfs.NewMemFile(nil)
	}
	return &fusedFile{file, f}, nil
}

func (f *fuse) Create(name string, c vfs.DiskWriteCategory) (vfs.File, error) {
	return f.file(func() (vfs.File, error) { return f.FS.Create(name, c) })
}

func (f *fuse) OpenReadWrite(name string, c vfs.DiskWriteCategory, opts ...vfs.OpenOption) (vfs.File, error) {
	return f.file(func() (vfs.File, error) { return f.FS.OpenReadWrite(name, c, opts...) })
}

func (f *fuse) ReuseForWrite(from, to string, c vfs.DiskWriteCategory) (vfs.File, error) {
	return f.file(func() (vfs.File, error) { return f.FS.ReuseForWrite(from, to, c) })
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &fusedFile{dir, f}, nil
}

// Link passes on its errors. Pebble copies the file where there are no links.
func (f *fuse) Link(from, to string) error {
	if err := f.err(); err != nil {
		return err
	}
	return f.FS.Link(from, to)
}

func (f *fuse) Rename(from, to string) error {
	f.change(func() error { return f.FS.Rename(from, to) })
	return nil
}

func (f *fuse) MkdirAll(dir string, perm os.FileMode) error {
	f.change(func() error { return f.FS.MkdirAll(dir, perm) })
	return nil
}

// Remove passes on its errors, which Pebble survives.
func (f *fuse) Remove(name string) error {
	if f.err() != nil {
		return nil
	}
	return f.FS.Remove(name)
}

func (f *fuse) RemoveAll(name string) error {
	if f.err() != nil {
		return nil
	}
	return f.FS.RemoveAll(name)
}

// Lock does nothing: the data directory is locked, and Pebble's own lock would
// write in a store that is only being read.
func (f *fuse) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (f *fuse) Unwrap() vfs.FS { return f.FS }

type fusedFile struct {
	vfs.File
	fuse *fuse
}

func (f *fusedFile) Write(p []byte) (int, error) {
	f.fuse.change(func() error { _, err := f.File.Write(p); return err })
	return len(p), nil
}

func (f *fusedFile) WriteAt(p []byte, offset int64) (int, error) {
	f.fuse.change(func() error { _, err := f.File.WriteAt(p, offset); return err })
	return len(p), nil
}

// Preallocate is only advice.
func (f *fusedFile) Preallocate(offset, length int64) error {
	if f.fuse.err() == nil && !f.fuse.tight {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

// synced takes the outcome of a sync. Syncs go on after the fuse has blown, so
// that whatever did reach a file is durable.
func (f *fusedFile) synced(err error) error {
	if err != nil {
		f.fuse.syncFailed.Store(true)
		f.fuse.blow(err)
	}
	return nil
}

func (f *fusedFile) Sync() error     { return f.synced(f.File.Sync()) }
func (f *fusedFile) SyncData() error { return f.synced(f.File.SyncData()) }

func (f *fusedFile) SyncTo(length int64) (bool, error) {
	full, err := f.File.SyncTo(length)
	return full, f.synced(err)
}

func (f *fusedFile) Close() error {
	if err := f.File.Close(); err != nil {
		f.fuse.blow(err)
	}
	return nil
}

// The fuse is also Pebble's logger. A fault that Pebble calls fatal, such as a
// damaged file that a compaction finds, blows it too.

func (f *fuse) Infof(string, ...any)  {}
func (f *fuse) Errorf(string, ...any) {}

func (f *fuse) Fatalf(format string, args ...any) { f.blow(fmt.Errorf(format, args...)) }
