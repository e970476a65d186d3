package storage

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// maxBatch is the most that goes through the store's log. More is written as files.
	maxBatch = 2 << 20
	// maxFile is about the most that one such file holds. The store frees space a file at a time.
	maxFile = 4 << 20
)

// records takes changes in the order of their keys, and applies them to a store,
// all or nothing. Few wait in a batch. Many wait in files that the store then
// ingests, so that they take no memory, now or at a restart, and are written once.
type records struct {
	dir   *dataDir
	store *pebble.DB
	batch *pebble.Batch // nil once the changes go to files
	bytes int64         // of the keys and values
	err   error         // the first

	paths []string
	file  *sstable.Writer // the last of paths, or nil if that is finished
	// cleared is the last range to be deleted. It is held back, since each file may have only its own part.
	cleared pebble.KeyRange
}

// newRecords returns records that the caller must close.
func newRecords(dir *dataDir, store *pebble.DB) *records {
	return &records{dir: dir, store: store, batch: store.NewBatch()}
}

func (r *records) set(key, value []byte) { r.add(pebble.InternalKeyKindSet, key, value) }
func (r *records) delete(key []byte)     { r.add(pebble.InternalKeyKindDelete, key, nil) }

// clear deletes what the store has from low up to high. It does not affect what is set afterwards.
func (r *records) clear(low, high []byte) { r.add(pebble.InternalKeyKindRangeDelete, low, high) }

func (r *records) add(kind pebble.InternalKeyKind, key, value []byte) {
	r.bytes += int64(len(key) + len(value))
	if r.bytes > maxBatch {
		r.useFiles()
	}
	switch {
	case r.err != nil:
	case r.batch == nil:
		r.err = r.addToFile(kind, key, value)
	case kind == pebble.InternalKeyKindSet:
		r.err = r.batch.Set(key, value, nil)
	case kind == pebble.InternalKeyKindDelete:
		r.err = r.batch.Delete(key, nil)
	default:
		r.err = r.batch.DeleteRange(key, value, nil)
	}
}

// useFiles moves the changes so far from the batch to a file.
func (r *records) useFiles() {
	if r.batch == nil {
		return
	}
	batch := r.batch
	defer batch.Close()
	r.batch = nil
	for reader := batch.Reader(); r.err == nil; {
		kind, key, value, ok, err := reader.Next()
		if !ok {
			r.err = err
			return
		}
		r.err = r.addToFile(kind, key, value)
	}
}

func (r *records) addToFile(kind pebble.InternalKeyKind, key, value []byte) error {
	if r.file != nil && r.file.Raw().EstimatedSize() > maxFile {
		if err := r.finishFile(key); err != nil {
			return err
		}
	}
	if r.file == nil {
		if err := r.startFile(); err != nil {
			return err
		}
	}
	switch kind {
	case pebble.InternalKeyKindSet:
		return r.file.Set(key, value)
	case pebble.InternalKeyKindDelete:
		return r.file.Delete(key)
	}
	err := r.writeCleared(key)
	r.cleared = pebble.KeyRange{Start: bytes.Clone(key), End: bytes.Clone(value)}
	return err
}

// writeCleared writes the part of cleared that is before a key, or all of it if that is nil.
func (r *records) writeCleared(before []byte) error {
	start, end := r.cleared.Start, r.cleared.End
	if before != nil && bytes.Compare(before, end) < 0 {
		end = bytes.Clone(before)
	}
	if bytes.Compare(start, end) >= 0 {
		return nil
	}
	r.cleared.Start = end
	return r.file.DeleteRange(start, end)
}

func (r *records) startFile() error {
	path := r.dir.join(incomingDir, fmt.Sprintf("%d.sst", len(r.paths)))
	r.paths = append(r.paths, path)
	if err := r.dir.fs.MkdirAll(r.dir.join(incomingDir), 0o700); err != nil {
		return err
	}
	f, err := r.dir.fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	opts := storeOptions(&fuse{FS: r.dir.fs})
	opts.EnsureDefaults()
	r.file = sstable.NewWriter(objstorageprovider.NewFileWritable(f), opts.MakeWriterOptions(0, r.store.TableFormat()))
	return nil
}

// finishFile ends and syncs the file. next is the first key of the one after it, or nil.
func (r *records) finishFile(next []byte) error {
	if r.file == nil {
		return nil
	}
	err := cmp.Or(r.writeCleared(next), r.file.Close())
	r.file = nil
	return err
}

// finish returns the first error. Up to here the store has not been touched.
func (r *records) finish() error {
	r.err = cmp.Or(r.err, r.finishFile(nil))
	return r.err
}

// apply makes finished records durable.
func (r *records) apply() error {
	if r.batch != nil {
		return r.store.Apply(r.batch, pebble.Sync)
	}
	return r.store.Ingest(context.Background(), r.paths)
}

// replace makes the records all that the store has in a span of keys.
func (r *records) replace(span pebble.KeyRange) error {
	r.useFiles()
	if err := r.finish(); err != nil {
		return err
	}
	_, err := r.store.IngestAndExcise(context.Background(), r.paths, nil, nil, span)
	return err
}

func (r *records) close() {
	if r.batch != nil {
		_ = r.batch.Close()
	}
	_ = r.finishFile(nil)
	if r.paths != nil {
		_ = r.dir.fs.RemoveAll(r.dir.join(incomingDir))
	}
}
