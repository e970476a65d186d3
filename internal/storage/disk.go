package storage

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// disk is the durable copy of the visible version. It is read only at start-up. Only
// the syncer uses it, but for the fields that say otherwise.
type disk struct {
	dataDir
	// store is nil from a fault until a later write opens it again.
	store *pebble.DB
	fuse  *fuse
	// broken is set when it cannot be known what the disk holds. It refuses all writes.
	broken error

	witnessFile vfs.File // nil until the first write
	meta        meta
	// stored is the version that the store has. The store's own goroutines read it.
	stored  atomic.Pointer[version]
	encoder encoder
	memory  *memory.Guard

	moved            movedSequences // any session adds to it
	unsavedSequences []uint32       // taken from moved by a save that failed

	volume     volume // for the holder of the writer lock
	spaceCheck spaceCheck
	hasBallast bool
	// tight is set while the store is open without compactions, for which the volume has no room.
	tight bool

	sweep *sweep // nil unless one is under way
	// seenGarbage and failedGarbage are what there was when a sweep was last considered, and when one last failed.
	seenGarbage, failedGarbage int64
}

// openDisk opens or makes the data directory, and loads it into v.
func openDisk(opts Options, v *version) (*disk, error) {
	d := &disk{dataDir: dataDir{fs: cmp.Or(opts.fs, vfs.Default), path: opts.Dir}, memory: opts.Memory}
	d.volume.dir = &d.dataDir
	isNew, err := d.claim()
	if err != nil {
		return nil, err
	}
	if isNew {
		if err := d.create(d.createStore); err != nil {
			d.lock.Close()
			return nil, d.errIO(err)
		}
	}
	// Opening a store for writing changes it, so that waits for the first write.
	if err := d.read(func(store *pebble.DB) error { return d.load(store, v) }); err != nil {
		d.lock.Close()
		if errors.Is(err, fs.ErrPermission) {
			return nil, d.errIO(err)
		}
		if refusal, ok := errors.AsType[*pgerr.Error](err); ok && refusal.Code == pgerr.OutOfMemory {
			return nil, pgerr.New(refusal.Code, `data directory "%s" does not fit in %d MB of memory`, d.path, d.memory.Limit()>>20).
				WithHint("Allow more memory: see --max-memory. The directory has not been changed.")
		}
		return nil, d.errDamaged(err)
	}
	d.stored.Store(v)
	return d, nil
}

const (
	memTableBytes = 4 << 20
	maxMemTables  = 3
	// storeMemory is what the store allocates in C: those tables, one that it keeps for reuse, and blocks that it reads.
	storeMemory = (maxMemTables + 2) * memTableBytes
)

func storeOptions(f *fuse) *pebble.Options {
	opts := &pebble.Options{
		FS: f, Logger: f, ErrorIfNotExists: true,
		// This is the first format whose log tells damage from a torn end.
		FormatMajorVersion: pebble.FormatWALSyncChunks,
		// Nothing is read after start-up, so reads are traded for fewer compactions.
		CacheSize: 1 << 20, MemTableSize: memTableBytes, MemTableStopWritesThreshold: maxMemTables,
		L0CompactionThreshold: 8, L0StopWritesThreshold: math.MaxInt32, DisableAutomaticCompactions: f.tight,
	}
	// So the manifest alone says which files are the store's.
	opts.Experimental.DisableIngestAsFlushable = func() bool { return true }
	for level := range opts.TargetFileSizes {
		opts.TargetFileSizes[level] = maxFile
	}
	opts.Levels[0].BlockSize = 64 << 10
	opts.Levels[0].Compression = func() *sstable.CompressionProfile { return sstable.SnappyCompression }
	return opts
}

func (d *disk) createStore() error {
	return d.newStore(func(store *pebble.DB) error {
		return cmp.Or(store.Set(chainStart, nil, pebble.NoSync), store.Set(chainKey(0), nil, pebble.NoSync),
			store.Set([]byte{metaPrefix}, marshal(meta{NextOID: catalog.InitialOID}), pebble.Sync))
	})
}

// newStore makes a store in place of any other, has fill write to it, and closes it.
func (d *dataDir) newStore(fill func(*pebble.DB) error) error {
	if err := d.fs.RemoveAll(d.join(storeDir)); err != nil {
		return err
	}
	f := &fuse{FS: d.fs, tight: true}
	opts := storeOptions(f)
	opts.ErrorIfNotExists = false
	store, err := pebble.Open(d.join(storeDir), opts)
	if err != nil {
		return cmp.Or(f.err(), err)
	}
	err = cmp.Or(fill(store), store.Close())
	return cmp.Or(f.err(), err)
}

// read calls use on the store, opened so that nothing is written.
func (d *dataDir) read(use func(*pebble.DB) error) (err error) {
	defer func() {
		// Checksums catch damage. This is for a record that passes them and makes no sense.
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %v", errMalformed, r)
		}
	}()
	f := &fuse{FS: d.fs}
	opts := storeOptions(f)
	opts.ReadOnly = true
	store, err := pebble.Open(d.join(storeDir), opts)
	if err != nil {
		return err
	}
	defer store.Close()
	return cmp.Or(use(store), f.err())
}

func readMeta(store *pebble.DB) (m meta, err error) {
	data, closer, err := store.Get([]byte{metaPrefix})
	if err != nil {
		return m, fmt.Errorf("its first record cannot be read: %w", err)
	}
	defer closer.Close()
	err = json.Unmarshal(data, &m)
	return m, err
}

// each calls visit on the records whose keys are from low up to high.
func each(store *pebble.DB, low, high []byte, visit func(key, value []byte) error) error {
	it, err := store.NewIter(&pebble.IterOptions{LowerBound: low, UpperBound: high})
	if err != nil {
		return err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		var value []byte
		if value, err = it.ValueAndErr(); err == nil {
			err = visit(it.Key(), value)
		}
	}
	return cmp.Or(err, it.Close())
}

func (d *disk) load(store *pebble.DB, v *version) (err error) {
	if d.meta, err = checkWhole(store, d.witnessed()); err != nil {
		return err
	}
	var relations []*catalog.Relation
	err = each(store, []byte{definitionPrefix}, []byte{definitionPrefix + 1}, func(_, value []byte) error {
		rel, err := decodeRelation(value)
		relations = append(relations, rel)
		return err
	})
	if err != nil {
		return err
	}
	for _, s := range d.meta.Schemas {
		v.catalog = v.catalog.WithSchema(catalog.Schema(s))
	}
	v.catalog = v.catalog.With(relations...)
	v.alone.catalog = v.catalog
	for _, rel := range relations {
		if rel.Kind == catalog.Table {
			t, err := d.loadTable(store, rel)
			if err != nil {
				return fmt.Errorf(`table "%s": %w`, rel.Name, err)
			}
			v.put(t)
		}
	}
	return each(store, []byte{sequencePrefix}, []byte{sequencePrefix + 1}, func(key, value []byte) error {
		q, oid := &sequence{}, binary.BigEndian.Uint32(key[1:])
		err := json.Unmarshal(value, &q.state)
		v.putSequence(oid, q)
		return err
	})
}

func (d *disk) loadTable(store *pebble.DB, rel *catalog.Relation) (*Table, error) {
	t, e := blankTable(rel, d.memory), newEpoch()
	var unchecked int64
	err := each(store, objectKey(rowsPrefix, rel.OID), objectKey(rowsPrefix, rel.OID+1), func(key, value []byte) error {
		// What was stored under a limit must open under it, so the tables may take more than their share.
		unchecked += int64(len(value))
		if unchecked >= memory.Step {
			if err := d.memory.Fit(3 * unchecked); err != nil {
				return err
			}
			unchecked = 0
		}
		return d.encoder.codec.decode(value, e, t, binary.BigEndian.Uint32(key[5:]))
	})
	if err != nil {
		return nil, err
	}
	for col := range t.columns {
		t.size = t.size.plus(t.columnSize(col))
	}
	return t, t.buildIndexes(context.Background(), nil)
}

// openStore readies the store for a write that adds so many bytes of data, or none.
// It opens the store, unless it is open, sound, and fit for the space that is left.
func (d *disk) openStore(added int64) error {
	if d.store != nil && d.fuse.err() != nil {
		d.closeStore() // a flush or a compaction failed
	}
	if d.broken != nil {
		return d.broken
	}
	if d.store != nil && !d.spaceCheck.due(added) {
		return nil
	}
	tight := d.watchSpace(added)
	if d.store != nil && (d.tight || !tight) {
		return nil
	}
	d.closeStore()
	if d.broken != nil {
		return d.broken
	}
	_ = d.fs.RemoveAll(d.join(incomingDir)) // which a crash may have left
	d.tight, d.fuse = tight, &fuse{FS: zeroedLogs{d.fs}, tight: tight}
	opts := storeOptions(d.fuse)
	opts.Experimental.SpanPolicyFunc = d.fileEnd
	store, err := pebble.Open(d.join(storeDir), opts)
	d.store = store
	if err = cmp.Or(d.fuse.err(), err); err != nil {
		d.closeStore()
		return d.errIO(err)
	}
	return nil
}

// closeStore closes the store, if it is open. Its log has all that has not been flushed.
func (d *disk) closeStore() {
	if d.store != nil {
		_ = d.store.Close() // its errors follow from a fault, which the fuse has
		d.store = nil
	}
	if d.fuse != nil && d.fuse.syncFailed.Load() {
		d.giveUp(d.fuse.err())
	}
}

func (d *disk) giveUp(err error) {
	d.broken = d.errIO(err).WithDetail("The last commit may or may not be on the disk, so no more are taken.").
		WithHint("Check the disk, and restart pgknn.")
}

// apply makes the records of a group durable, or leaves no trace of them.
func (d *disk) apply(r *records, m meta) error {
	err := r.apply()
	if err = cmp.Or(d.fuse.err(), err); err == nil {
		return nil
	}
	// They may have got through before the fault. The disk says which.
	d.closeStore()
	if d.broken != nil {
		return d.broken
	}
	var stored meta
	if err := d.read(func(store *pebble.DB) (err error) { stored, err = readMeta(store); return err }); err != nil {
		d.giveUp(err)
		return d.broken
	}
	if stored.Group == m.Group {
		return nil
	}
	return d.errIO(err)
}

// close moves the log into the store's files, where all damage can be detected, and unlocks the directory.
func (d *disk) close() error {
	var err error
	if d.store != nil {
		if d.fuse.err() == nil {
			err = d.store.Flush()
		}
		err = cmp.Or(err, d.store.Close())
		if d.fuse.err() != nil {
			err = nil // the log still has every commit
		}
	}
	if d.witnessFile != nil {
		_ = d.witnessFile.Close()
	}
	return cmp.Or(err, d.lock.Close())
}
