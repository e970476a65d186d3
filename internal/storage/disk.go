package storage

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/catalog"
)

// disk is the durable copy of the visible version. It is read only at start-up.
type disk struct {
	dataDir
	// store is nil from a fault until a later write opens it again.
	store *pebble.DB
	fuse  *fuse
	// broken is set when it cannot be known what the disk holds. It refuses all writes.
	broken error

	witnessFile  vfs.File // nil until the first write
	meta         meta
	sequences    map[uint32]counterState // as stored
	codec        rowCodec
	record       []byte
	spaceChecked time.Time
}

// openDisk opens or makes the data directory, and loads it into v.
func openDisk(opts Options, v *version) (*disk, error) {
	d := &disk{dataDir: dataDir{fs: cmp.Or(opts.fs, vfs.Default), path: opts.Dir}}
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
		return nil, d.errDamaged(err)
	}
	return d, nil
}

func storeOptions(f *fuse) *pebble.Options {
	opts := &pebble.Options{
		FS: f, Logger: f, ErrorIfNotExists: true,
		// This is the first format whose log tells damage from a torn end.
		FormatMajorVersion: pebble.FormatWALSyncChunks,
		// Nothing is read after start-up, so reads are traded for fewer compactions.
		CacheSize: 1 << 20, MemTableSize: 8 << 20, MemTableStopWritesThreshold: 16,
		L0CompactionThreshold: 8, L0StopWritesThreshold: 1000,
	}
	opts.Levels[0].BlockSize = 64 << 10
	opts.Levels[0].Compression = func() *sstable.CompressionProfile { return sstable.SnappyCompression }
	return opts
}

func (d *disk) createStore() error {
	if err := d.fs.RemoveAll(d.join(storeDir)); err != nil {
		return err
	}
	f := &fuse{FS: d.fs}
	opts := storeOptions(f)
	opts.ErrorIfNotExists = false
	store, err := pebble.Open(d.join(storeDir), opts)
	if err != nil {
		return cmp.Or(f.err(), err)
	}
	err = cmp.Or(store.Set(chainStart, nil, pebble.NoSync), store.Set(chainKey(0), nil, pebble.NoSync),
		store.Set([]byte{metaPrefix}, marshal(meta{NextOID: catalog.InitialOID}), pebble.Sync), store.Close())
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
	d.sequences, v.sequences = map[uint32]counterState{}, map[uint32]*sequence{}
	return each(store, []byte{sequencePrefix}, []byte{sequencePrefix + 1}, func(key, value []byte) error {
		q, oid := &sequence{}, binary.BigEndian.Uint32(key[1:])
		err := json.Unmarshal(value, &q.state)
		d.sequences[oid], v.sequences[oid] = q.state, q
		return err
	})
}

func (d *disk) loadTable(store *pebble.DB, rel *catalog.Relation) (*Table, error) {
	t, e := blankTable(rel), newEpoch()
	err := each(store, objectKey(rowsPrefix, rel.OID), objectKey(rowsPrefix, rel.OID+1), func(key, value []byte) error {
		return d.codec.decode(value, e, t, binary.BigEndian.Uint32(key[5:]))
	})
	if err != nil {
		return nil, err
	}
	return t, t.buildIndexes(context.Background(), nil)
}

// openStore opens the store for writing, unless it is open and sound.
func (d *disk) openStore() error {
	if d.store != nil && d.fuse.err() != nil {
		d.abandon() // a flush or a compaction failed
	}
	if d.broken != nil || d.store != nil {
		return d.broken
	}
	d.fuse = &fuse{FS: zeroedLogs{d.fs}}
	store, err := pebble.Open(d.join(storeDir), storeOptions(d.fuse))
	d.store = store
	if err = cmp.Or(d.fuse.err(), err); err != nil {
		d.abandon()
		return d.errIO(err)
	}
	return nil
}

// abandon closes a store that has had a fault.
func (d *disk) abandon() {
	if d.store != nil {
		_ = d.store.Close() // its errors follow from the fault
		d.store = nil
	}
	if d.fuse.syncFailed.Load() {
		d.giveUp(d.fuse.err())
	}
}

func (d *disk) giveUp(err error) {
	d.broken = d.errIO(err).WithDetail("The last commit may or may not be on the disk, so no more are taken.").
		WithHint("Check the disk, and restart pgknn.")
}

// spaceReserve is the free space that a write must leave, for the store to flush its log.
const spaceReserve = 16 << 20

// apply makes a batch durable, or leaves no trace of it.
func (d *disk) apply(b *pebble.Batch, m meta) error {
	if b.Len() > spaceReserve/16 || time.Since(d.spaceChecked) > time.Second/10 {
		// Refusing early saves opening the store again. A large batch is written twice.
		if usage, err := d.fs.GetDiskUsage(d.path); err == nil && usage.AvailBytes < spaceReserve+2*uint64(b.Len()) {
			return d.errIO(syscall.ENOSPC)
		}
		d.spaceChecked = time.Now()
	}
	err := d.store.Apply(b, pebble.Sync)
	if err = cmp.Or(d.fuse.err(), err); err == nil {
		return nil
	}
	// The batch may have got through before the fault. The disk says which.
	d.abandon()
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
