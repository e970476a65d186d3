package storage

import (
	"cmp"
	"io"
	"unsafe"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// maxDirect is the most that one sync writes directly. More is a load, which the page cache serves better.
const maxDirect = 64 << 10

// A directLog is a log that keeps what is appended until it is synced, and then
// writes those pages past the page cache. One system call does the work of a
// write and an fdatasync, with no wake-up between the two.
type directLog struct {
	vfs.File
	direct durableWriter // to the same file
	// tail is the end of the log from start, which is the start of a page. So is its memory.
	tail  []byte
	start int64
	// cached is set if the page cache has writes that are not yet synced.
	cached bool
}

// A durableWriter writes whole pages, which are durable when it returns.
type durableWriter interface {
	io.WriterAt
	io.Closer
}

// syncingWriter is the durableWriter where there is no direct I/O.
type syncingWriter struct{ file vfs.File }

func (w syncingWriter) WriteAt(p []byte, offset int64) (int, error) {
	n, err := w.file.WriteAt(p, offset)
	if err != nil {
		return n, unwritten{err}
	}
	return n, w.file.SyncData()
}

func (syncingWriter) Close() error { return nil }

// newDirectLog takes a log that is to be written from its start.
func newDirectLog(f vfs.File, name string) *directLog {
	var direct durableWriter = syncingWriter{f}
	if f.Fd() != vfs.InvalidFd {
		if file, err := openDirect(name); err == nil {
			direct = file
		}
	}
	memory := make([]byte, maxDirect+pageSize)
	skip := int(-uintptr(unsafe.Pointer(&memory[0])) % pageSize)
	return &directLog{File: f, direct: direct, tail: memory[skip : skip : skip+maxDirect], cached: true}
}

func (f *directLog) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if len(f.tail) == maxDirect {
			if err := f.spill(); err != nil {
				return len(p) - len(rest), err
			}
		}
		n := min(len(rest), maxDirect-len(f.tail))
		f.tail, rest = append(f.tail, rest[:n]...), rest[n:]
	}
	return len(p), nil
}

// WriteAt is only for what lies past the end of the log.
func (f *directLog) WriteAt(p []byte, offset int64) (int, error) {
	f.cached = true
	return f.File.WriteAt(p, offset)
}

// spill writes the tail to the page cache.
func (f *directLog) spill() error {
	_, err := f.WriteAt(f.tail, f.start)
	if err == nil {
		f.trim()
	}
	return err
}

// trim drops the full pages of a tail that has been written.
func (f *directLog) trim() {
	full := len(f.tail) / pageSize * pageSize
	f.tail, f.start = f.tail[:copy(f.tail, f.tail[full:])], f.start+int64(full)
}

func (f *directLog) SyncData() error {
	if f.cached {
		return f.syncCache(f.File.SyncData)
	}
	pages := f.tail[:(len(f.tail)+pageSize-1)/pageSize*pageSize]
	clear(pages[len(f.tail):])
	_, err := f.direct.WriteAt(pages, f.start)
	if err == nil {
		f.trim()
		return nil
	}
	// The tail is still here, for the usual way to try. Unless that writes it
	// again, a failed sync stands: the next would not report it.
	if again := f.syncCache(f.File.SyncData); again == nil || isUnwritten(err) {
		return again
	}
	return err
}

func (f *directLog) Sync() error { return f.syncCache(f.File.Sync) }

func (f *directLog) syncCache(sync func() error) error {
	spillErr := f.spill()
	if err := sync(); err != nil {
		return err
	}
	f.cached = false
	if spillErr != nil {
		return unwritten{spillErr}
	}
	return nil
}

// Close drops what has not been synced, as a crash would.
func (f *directLog) Close() error { return cmp.Or(f.direct.Close(), f.File.Close()) }
