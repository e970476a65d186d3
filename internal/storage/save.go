package storage

import (
	"cmp"
	"maps"
	"runtime"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/pgknn/pgknn/internal/catalog"
)

// maxBatch keeps a batch well under Pebble's limit of 4 GB.
const maxBatch int64 = 3 << 30

// A diff gathers the records that turn one version into another. The methods of
// a pebble.Batch that is not indexed return no errors.
type diff struct {
	*disk
	batch *pebble.Batch
	err   error // the first
}

// save makes next durable in place of old, all or nothing. touched lists the
// rows that differ, other than those appended.
func (d *disk) save(old, next *version, touched []touch, nextOID uint32) error {
	if err := d.openStore(); err != nil {
		return err
	}
	w := diff{disk: d, batch: d.store.NewBatchWithSize(d.loadedBytes(old, next))}
	defer w.batch.Close()
	defer d.trimBuffers()
	m := meta{Group: d.meta.Group + 1, NextOID: nextOID, Schemas: d.meta.Schemas}
	if old.catalog != next.catalog {
		m.Schemas = w.definitions(old.catalog, next.catalog)
	}
	rows := map[uint32][]RowID{}
	for _, t := range touched {
		rows[t.table] = append(rows[t.table], t.rows...)
	}
	for i, t := range next.tables {
		if before := old.table(next.oids[i]); before != t {
			w.table(before, t, distinct(rows[next.oids[i]]))
		}
	}
	moved := w.movedSequences(next)
	w.set([]byte{metaPrefix}, marshal(m))
	w.set(chainKey(m.Group), nil)
	_ = w.batch.Delete(chainKey(d.meta.Group), nil)
	if w.err != nil {
		return w.err
	}
	if err := d.apply(w.batch, m); err != nil {
		return err
	}
	d.meta = m
	d.witness(m.Group)
	maps.Copy(d.sequences, moved)
	if old.catalog != next.catalog {
		maps.DeleteFunc(d.sequences, func(oid uint32, _ counterState) bool { return next.sequences[oid] == nil })
	}
	return nil
}

// loadedBytes estimates the size of the rows that a large load has added, so that
// its batch need not grow by doubling, which copies it and takes half as much again.
func (d *disk) loadedBytes(old, next *version) (size int) {
	for _, t := range next.tables {
		first := storedEnd(old.table(t.rel.OID), t)
		if blocks := int(t.end-first) / blockRows; blocks > 16 {
			// Of two samples the smaller is taken, as a few large rows must not make it far too large.
			head, _ := d.codec.encode(nil, t, first, blockRows)
			tail, _ := d.codec.encode(nil, t, t.end-blockRows, blockRows)
			size += (blocks + blocks/16) * min(len(head), len(tail))
		}
	}
	return int(min(int64(size), maxBatch))
}

// storedEnd returns the first row of next that has no record yet. old is the stored version, or nil.
func storedEnd(old, next *Table) RowID {
	if old == nil || old.numbering != next.numbering {
		return 0
	}
	return old.end
}

// trimBuffers keeps one large commit from holding memory for ever.
func (d *disk) trimBuffers() {
	if cap(d.record) > 1<<20 {
		d.record, d.codec = nil, rowCodec{}
	}
}

func (w *diff) set(key, value []byte) {
	if int64(w.batch.Len())+int64(len(value)) > maxBatch {
		w.err = errTooLarge()
	}
	if w.err == nil {
		_ = w.batch.Set(key, value, nil)
	}
}

func (w *diff) clearRows(oid uint32) {
	_ = w.batch.DeleteRange(objectKey(rowsPrefix, oid), objectKey(rowsPrefix, oid+1), nil)
}

// definitions writes the relations that changed, and returns the schemas to store.
func (w *diff) definitions(old, next *catalog.Catalog) []storedSchema {
	for _, rel := range old.Relations() {
		if next.Relation(rel.OID) == nil {
			_ = w.batch.Delete(objectKey(definitionPrefix, rel.OID), nil)
			_ = w.batch.Delete(objectKey(sequencePrefix, rel.OID), nil)
			w.clearRows(rel.OID)
		}
	}
	for _, rel := range next.Relations() {
		if old.Relation(rel.OID) != rel {
			w.set(objectKey(definitionPrefix, rel.OID), encodeRelation(rel))
		}
	}
	var schemas []storedSchema
	for _, s := range next.Schemas() {
		if !s.BuiltIn() {
			schemas = append(schemas, storedSchema(s))
		}
	}
	return schemas
}

// movedSequences writes the sequences whose state is not the stored one, and
// returns them. They are read after the group's commits, so they cover its rows.
func (w *diff) movedSequences(v *version) map[uint32]counterState {
	moved := map[uint32]counterState{}
	for oid, q := range v.sequences {
		state := q.load()
		if stored, ok := w.sequences[oid]; !ok || stored != state {
			moved[oid] = state
			w.set(objectKey(sequencePrefix, oid), marshal(state))
		}
	}
	return moved
}

// table writes the rows in which next differs from old, which may be nil. changed is in order.
func (w *diff) table(old, next *Table, changed []RowID) {
	stored := storedEnd(old, next)
	if old != nil && old.numbering != next.numbering {
		w.clearRows(next.rel.OID)
	}
	n, _ := slices.BinarySearch(changed, stored)
	from, to := (stored+blockRows-1)/blockRows*blockRows, next.end/blockRows*blockRows
	if from >= to {
		w.scattered(next, changed[:n], stored, next.end)
		return
	}
	w.scattered(next, changed[:n], stored, from)
	w.newBlocks(next, from, to)
	w.scattered(next, nil, to, next.end)
}

// newBlocks writes whole blocks that have no records yet. It encodes them on every core.
func (w *diff) newBlocks(t *Table, from, to RowID) {
	var mu sync.Mutex // guards w and from
	var encoders sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), runtime.NumCPU(), int(to-from)/blockRows) {
		encoders.Go(func() {
			var codec rowCodec
			var record []byte
			mu.Lock()
			defer mu.Unlock()
			for from < to && w.err == nil {
				first := from
				from += blockRows
				mu.Unlock()
				var err error
				record, err = codec.encode(record[:0], t, first, blockRows)
				mu.Lock()
				w.err = cmp.Or(w.err, err)
				w.set(rowsKey(t.rel.OID, first, blockKind), record)
			}
		})
	}
	encoders.Wait()
}

// scattered writes the changed rows, which are before stored, and all from stored up to limit.
func (w *diff) scattered(next *Table, changed []RowID, stored, limit RowID) {
	for at := stored; len(changed) > 0 || at < limit; {
		first := at
		if len(changed) > 0 {
			first = changed[0]
		}
		first -= first % blockRows
		end := min(first+blockRows, limit)
		n, _ := slices.BinarySearch(changed, end)
		rows := slices.Clip(changed[:n])
		for changed = changed[n:]; at < end; at++ {
			rows = append(rows, at)
		}
		w.block(next, first, end, rows, first < stored)
	}
}

// block writes some rows between first and end: one by one if they are few, and
// otherwise as a whole block, in place of any earlier records.
func (w *diff) block(t *Table, first, end RowID, rows []RowID, hasRecords bool) {
	oid := t.rel.OID
	if len(rows) < blockRows/8 {
		for _, id := range rows {
			w.rows(rowsKey(oid, id, rowKind), t, id, 1)
		}
		return
	}
	if hasRecords {
		_ = w.batch.DeleteRange(rowsKey(oid, first, rowKind), rowsKey(oid, first+blockRows, blockKind), nil)
	}
	w.rows(rowsKey(oid, first, blockKind), t, first, int(end-first))
}

func (w *diff) rows(key []byte, t *Table, first RowID, n int) {
	if w.err == nil {
		w.record, w.err = w.codec.encode(w.record[:0], t, first, n)
		w.set(key, w.record)
	}
}
