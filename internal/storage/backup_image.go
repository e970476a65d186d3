package storage

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"
)

// An image is a store as it was at one moment, for reading only. Its logs and
// manifest are copied to memory. Its table files, which never change, are held
// open, and so outlast their deletion; each has an empty file to stand for it.
//
// A server may go on writing while an image is taken, as the logs are read first
// and the manifest last. Here a flush comes between the two:
//
//	logs, read first      7: groups 1 to 40     8: groups 41 to 55
//	manifest, read last   "the tables have all of log 7"
//	the image             groups 1 to 40 from the tables, and 41 to 55 from log 8
//
// So a log that is deleted or reused meanwhile is one that the manifest no longer needs.
// Files that the store ingests leave no gap either: it first flushes the logs that they overlap.
type image struct {
	*vfs.MemFS
	source *dataDir
	tables map[string]vfs.File // by base name
	// steady is set if the store had the same files from before the manifest was read to
	// the end. Otherwise the image may lack one that came and went between two listings.
	steady bool
}

// image returns the store as it is now, which the caller must close.
func (d *dataDir) image() (*image, error) {
	m := &image{MemFS: vfs.NewMem(), source: d, tables: map[string]vfs.File{}}
	if err := m.take(); err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

func (m *image) take() error {
	if err := m.MkdirAll(storeDir, 0o700); err != nil {
		return err
	}
	if err := m.copyLogs(); err != nil {
		return err
	}
	// A large store has many tables. After this listing, the next two find only a few more.
	if _, err := m.holdTables(); err != nil {
		return err
	}
	before, err := m.holdTables()
	if err != nil {
		return err
	}
	for name := range before {
		if isTable(name) || isLog(name) {
			continue
		}
		if err := m.copyFile(name); err != nil {
			return err
		}
	}
	after, err := m.holdTables()
	m.steady = maps.Equal(before, after)
	return err
}

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }
func isLog(name string) bool   { return strings.HasSuffix(name, ".log") }

// copyLogs takes in the logs up to the one that is being written.
func (m *image) copyLogs() error {
	dir := wal.Dir{FS: m.source.fs, Dirname: m.source.join(storeDir)}
	first, err := wal.Scan(dir)
	if err != nil || len(first) == 0 {
		return err
	}
	// A listing may miss a log that is made while it runs, and yet have a later one. The next cannot.
	logs, err := wal.Scan(dir)
	if err != nil {
		return err
	}
	for _, log := range logs {
		if log.Num > first[len(first)-1].Num {
			break
		}
		_, path := log.SegmentLocation(0)
		if err := m.copyFile(dir.FS.PathBase(path)); err != nil {
			return err
		}
	}
	return nil
}

// copyFile takes in one of the store's files, unless it has gone.
func (m *image) copyFile(name string) error {
	f, err := m.source.fs.Open(m.source.join(storeDir, name))
	if err != nil {
		return unlessGone(err)
	}
	defer f.Close()
	contents, err := readBackwards(f)
	if err != nil {
		return err
	}
	return m.put(name, contents)
}

func unlessGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// logBlock is the size of the blocks that a log's records are cut to fit.
const logBlock = 32 << 10

// readBackwards reads a file from its last block to its first. A log is written in place,
// over zeros or an old log. A reader that the writer overtook would find records after a
// gap, which means damage. Read this way, a block that has records follows only full ones.
func readBackwards(f vfs.File) ([]byte, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	contents := make([]byte, info.Size())
	blocks := slices.Collect(slices.Chunk(contents, logBlock))
	for i, block := range slices.Backward(blocks) {
		n, err := f.ReadAt(block, int64(i)*logBlock)
		if n < len(block) {
			return nil, cmp.Or(err, io.ErrUnexpectedEOF)
		}
	}
	return contents, nil
}

func (m *image) put(name string, contents []byte) error {
	return (&dataDir{fs: m}).write(m.PathJoin(storeDir, name), bytes.NewReader(contents))
}

// holdTables opens the tables that the image does not have yet. It returns the names of
// all the store's files, with the size of each manifest.
func (m *image) holdTables() (map[string]int64, error) {
	source := m.source
	names, err := source.fs.List(source.join(storeDir))
	if err != nil {
		return nil, err
	}
	files := map[string]int64{}
	for _, name := range names {
		files[name] = 0
		switch {
		case isTable(name) && m.tables[name] == nil:
			err = m.hold(name)
		case strings.HasPrefix(name, "MANIFEST"):
			files[name], err = source.storeFileSize(name)
		}
		if unlessGone(err) != nil {
			return nil, err
		}
	}
	return files, nil
}

func (m *image) hold(name string) error {
	f, err := m.source.fs.Open(m.source.join(storeDir, name))
	if err != nil {
		return err
	}
	m.tables[name] = f
	return m.put(name, nil)
}

func (d *dataDir) storeFileSize(name string) (int64, error) {
	info, err := d.fs.Stat(d.join(storeDir, name))
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (m *image) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if f := m.tables[m.PathBase(name)]; f != nil {
		return heldFile{f}, nil
	}
	return m.MemFS.Open(name, opts...)
}

func (m *image) Stat(name string) (vfs.FileInfo, error) {
	if f := m.tables[m.PathBase(name)]; f != nil {
		return f.Stat()
	}
	return m.MemFS.Stat(name)
}

func (m *image) close() {
	for _, f := range m.tables {
		_ = f.Close()
	}
}

// A heldFile stays open until its image is closed.
type heldFile struct{ vfs.File }

func (heldFile) Close() error { return nil }
