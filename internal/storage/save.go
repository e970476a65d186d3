package storage

import (
	"cmp"
	"errors"
	"runtime"
	"slices"
	"sync"

	"github.com/pgknn/pgknn/internal/catalog"
)

// A diff gathers the records that turn one version into another.
type diff struct {
	*records
	*encoder
}

// An encoder holds the buffers for one record at a time.
type encoder struct {
	codec  rowCodec
	record []byte
}

// trim keeps one large row from holding memory for ever.
func (e *encoder) trim() {
	if cap(e.record) > 2*maxBlockBytes {
		*e = encoder{}
	}
}

// newDiff needs an open store. The caller must close the result.
func (d *disk) newDiff() diff {
	d.encoder.trim()
	return diff{newRecords(&d.dataDir, d.store), &d.encoder}
}

// save makes next durable in place of old, all or nothing. g has the commits between them.
func (d *disk) save(old, next *version, g *group, nextOID uint32) error {
	if err := d.openStore(g.added); err != nil {
		return err
	}
	w := d.newDiff()
	defer w.close()
	m := meta{Group: d.meta.Group + 1, NextOID: nextOID, Schemas: d.meta.Schemas}
	m.Garbage = d.meta.Garbage + d.garbage(old, next, g.added)
	if old.catalog != next.catalog {
		w.definitions(old.catalog, next.catalog)
		m.Schemas = storedSchemas(next.catalog)
	}
	w.delete(chainKey(d.meta.Group))
	w.set(chainKey(m.Group), nil)
	w.set([]byte{metaPrefix}, marshal(m))
	w.tables(old, next, g.touched)
	d.unsavedSequences = append(d.unsavedSequences, d.moved.take()...)
	w.sequences(old, next, d.unsavedSequences)
	if err := w.finish(); err != nil {
		return d.errSaving(err)
	}
	if err := d.apply(w.records, m); err != nil {
		return err
	}
	d.meta, d.unsavedSequences = m, d.unsavedSequences[:0]
	d.stored.Store(next)
	d.witness(m.Group)
	return nil
}

// definitions writes the relations that changed, and deletes those that were dropped.
func (w diff) definitions(old, next *catalog.Catalog) {
	var oids []uint32
	for _, rel := range slices.Concat(old.ChangedSince(next), next.ChangedSince(old)) {
		oids = append(oids, rel.OID)
	}
	for _, oid := range distinct(oids) {
		if rel := next.Relation(oid); rel != nil {
			w.set(objectKey(definitionPrefix, oid), encodeRelation(rel))
		} else {
			w.delete(objectKey(definitionPrefix, oid))
		}
	}
}

func storedSchemas(c *catalog.Catalog) (schemas []storedSchema) {
	for _, s := range c.Schemas() {
		if !s.BuiltIn() {
			schemas = append(schemas, storedSchema(s))
		}
	}
	return schemas
}

// sequences writes those that are new or have moved, and deletes those that were
// dropped. They are read after the group's commits, so they cover its rows.
func (w diff) sequences(old, next *version, moved []uint32) {
	for _, oid := range distinct(append(differing(old.sequences, next.sequences), moved...)) {
		if q := next.sequences.Get(uint64(oid)); q != nil {
			w.set(objectKey(sequencePrefix, oid), marshal(q.load()))
		} else {
			w.delete(objectKey(sequencePrefix, oid))
		}
	}
}

// tables writes the rows that differ. touched lists them, but for those appended.
func (w diff) tables(old, next *version, touched []touch) {
	lists := map[uint32][][]RowID{}
	for _, t := range touched {
		lists[t.table] = append(lists[t.table], t.rows)
	}
	for _, oid := range differing(old.tables, next.tables) {
		before, after := old.table(oid), next.table(oid)
		var stored RowID // the first row that has no record yet
		switch {
		case before == nil:
		case after == nil || after.numbering != before.numbering:
			w.clear(objectKey(rowsPrefix, oid), objectKey(rowsPrefix, oid+1))
		default:
			stored = before.end
		}
		if after != nil {
			w.table(after, stored, distinct(slices.Concat(lists[oid]...)))
		}
	}
}

// table writes the changed rows, which are in order, and all from stored on.
func (w diff) table(t *Table, stored RowID, changed []RowID) {
	n, _ := slices.BinarySearch(changed, stored)
	from := min((stored+blockRows-1)/blockRows*blockRows, t.end)
	w.scattered(t, changed[:n], stored, from)
	w.newBlocks(t, from, t.end)
}

// newBlocks writes the rows from the start of a block on, which have no records
// yet. It encodes as many blocks at a time as there are cores.
func (w diff) newBlocks(t *Table, from, to RowID) {
	whole := int(to-from) / blockRows
	if whole > 1 {
		encoders := make([]encoder, min(runtime.GOMAXPROCS(0), maxEncoders, whole))
		for ; whole >= len(encoders) && w.err == nil; whole -= len(encoders) {
			w.blocksTogether(t, from, encoders)
			from += RowID(len(encoders)) * blockRows
		}
	}
	w.scattered(t, nil, from, to)
}

// maxEncoders is about as many as one writer of files keeps up with.
const maxEncoders = 4

// blocksTogether writes a new block with each encoder.
func (w diff) blocksTogether(t *Table, from RowID, encoders []encoder) {
	var errs [maxEncoders]error
	var encoding sync.WaitGroup
	for i := range encoders {
		encoding.Go(func() { errs[i] = encoders[i].encode(t, from+RowID(i)*blockRows, blockRows) })
	}
	encoding.Wait()
	for i := range encoders {
		first := from + RowID(i)*blockRows
		if errs[i] == nil {
			w.set(rowsKey(t.rel.OID, first, blockKind), encoders[i].record)
		} else { // it is too large, or will fail again
			w.scattered(t, nil, first, first+blockRows)
		}
	}
}

func (e *encoder) encode(t *Table, first RowID, n int) error {
	record, err := e.codec.encode(e.record[:0], t, first, n)
	if err == nil {
		e.record = record
	}
	return err
}

// scattered writes the changed rows, which are before stored, and all from stored up to limit.
func (w diff) scattered(t *Table, changed []RowID, stored, limit RowID) {
	for at := stored; (len(changed) > 0 || at < limit) && w.err == nil; {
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
		w.block(t, first, end, rows, first < stored)
	}
}

// block writes some rows between first and end: as a whole block, in place of any
// earlier records, or else one by one.
func (w diff) block(t *Table, first, end RowID, rows []RowID, hasRecords bool) {
	oid := t.rel.OID
	if worthABlock(t, int(end-first), rows, hasRecords) {
		err := w.encode(t, first, int(end-first))
		if !errors.Is(err, errLargeBlock) {
			w.err = cmp.Or(w.err, err)
			if hasRecords {
				w.clear(rowsKey(oid, first, blockKind), rowsKey(oid, first+blockRows, blockKind))
			}
			w.set(rowsKey(oid, first, blockKind), w.record)
			return
		}
	}
	for _, id := range rows {
		w.err = cmp.Or(w.err, w.encode(t, id, 1))
		w.set(rowsKey(oid, id, rowKind), w.record)
	}
}

// worthABlock reports whether to write all the n rows of a block for the sake of
// some. Deleted rows count only if that takes less room, which a full disk may lack.
func worthABlock(t *Table, n int, rows []RowID, hasRecords bool) bool {
	if len(rows) < blockRows/8 || !hasRecords {
		return len(rows) >= blockRows/8
	}
	dead := 0
	for _, id := range rows {
		dead += count(!t.isLive(id))
	}
	return len(rows)-dead >= blockRows/8 || int64(n-dead)*t.rowBytes() < int64(dead)*deadRowBytes
}
