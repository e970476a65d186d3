package storage

import (
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// zeroedLogs writes zeros ahead of the end of the store's log, as PostgreSQL
// does. A sync then has only data to write, and not the file's size and blocks
// too, which on most file systems takes a second trip to the disk. Pebble reads
// zeros as the end of a log.
type zeroedLogs struct{ vfs.FS }

const (
	zeroedAhead = 256 << 10
	pageSize    = 4 << 10
)

func (fs zeroedLogs) Create(name string, c vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := fs.FS.Create(name, c)
	if err != nil || !strings.HasSuffix(name, ".log") {
		return f, err
	}
	return &logFile{File: f}, nil
}

func (fs zeroedLogs) ReuseForWrite(from, to string, c vfs.DiskWriteCategory) (vfs.File, error) {
	info, err := fs.Stat(from)
	if err != nil {
		return nil, err
	}
	f, err := fs.FS.ReuseForWrite(from, to, c)
	if err != nil {
		return nil, err
	}
	return &logFile{File: f, size: info.Size()}, nil
}

type logFile struct {
	vfs.File
	written, size int64
}

func (f *logFile) Write(p []byte) (int, error) {
	// A large write is part of a load, which syncs too seldom to gain.
	if end := f.written + int64(len(p)); end > f.size && len(p) < pageSize {
		// Page by page, or the kernel makes large pages, and writes one whole at each sync.
		zeros := make([]byte, pageSize)
		for f.size = max(f.size, f.written); f.size < end+zeroedAhead; {
			n, err := f.WriteAt(zeros[f.size%pageSize:], f.size)
			f.size += int64(n)
			if err != nil {
				return 0, err
			}
		}
	}
	n, err := f.File.Write(p)
	f.written += int64(n)
	return n, err
}
