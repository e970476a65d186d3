package storage

import (
	"cmp"
	"context"
	"encoding/binary"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// The store's compactions do not give back the space of deleted rows in good time:
// they come only with further writes, they need free space the size of their input,
// and they cannot take a row out of a block. So the syncer sweeps the store between
// commits. It writes the rows again from memory, a few megabytes at a time, and each
// step takes the place of all that the store had under those keys:
//
//	keys    d g m │ r: table 1 ····│ (dropped) │ r: table 3 ······│ s
//	first   copied│                │  cut out  │                  │ copied
//	then          │step│step│step──┼───────────┼─▶│step│step│step │
//
// A step changes nothing that the store holds, so a crash or a fault in one loses nothing.

const (
	// leastGarbage is the least for which a sweep starts by itself.
	leastGarbage = 2 << 20
	// sweepStep is about how many bytes of rows one step writes.
	sweepStep = 2 << 20
	// idlePause is the time between two looks for work, and sweepPause that between two sweeps.
	idlePause  = time.Second
	sweepPause = 10 * time.Second
)

// A sweep is the place that a sweep has reached, which is the start of a block.
type sweep struct {
	table   uint32
	row     RowID
	garbage int64 // what there was at its start
}

func (s *sweep) key() []byte { return rowsKey(s.table, s.row, blockKind) }

// garbage returns about how many bytes of the store are of no use once next replaces old.
func (d *disk) garbage(old, next *version, added int64) (bytes int64) {
	for oid, before := range old.tables.ChangedSince(next.tables) {
		bytes += before.size.bytes
		if after := next.tables.Get(oid); after != nil && after.numbering == before.numbering {
			bytes -= min(after.size.bytes, before.size.bytes)
		}
	}
	if d.tight { // no compaction drops the rows that updates have replaced
		return max(bytes, old.bytes+added-next.bytes)
	}
	return bytes
}

// maintain does a little of what the store needs, and returns when to call it again.
func (d *disk) maintain() time.Duration {
	if d.store != nil && d.fuse.err() != nil {
		_ = d.openStore(0) // which deletes what a failed flush or compaction has left
	}
	began := time.Now()
	switch {
	case !d.reclaim(false):
		return idlePause
	case d.sweep == nil:
		return sweepPause
	}
	return time.Since(began) / 2 // commits have the disk for a third of the time, at least
}

// reclaim takes one step towards giving back space, and reports whether there was
// one to take. Unless it is urgent, it waits until the garbage is worth the work.
func (d *disk) reclaim(urgent bool) bool {
	var err error
	switch {
	case d.sweep != nil:
		err = d.continueSweep()
	case urgent && d.meta.Garbage > d.failedGarbage, d.meta.Garbage >= d.seenGarbage+leastGarbage:
		err = d.startSweep(urgent)
	default:
		return false
	}
	if d.store != nil {
		err = cmp.Or(d.fuse.err(), err)
	}
	if err != nil {
		slog.Warn("could not give back the space of deleted rows", "directory", d.path, "error", err)
		d.sweep, d.failedGarbage = nil, d.meta.Garbage
	}
	return true
}

// startSweep cuts out what lies between the tables, which needs no free space. It
// starts a sweep too, if that writes no more than some multiple of what it frees.
func (d *disk) startSweep(urgent bool) error {
	d.seenGarbage = d.meta.Garbage
	if err := d.openStore(0); err != nil {
		return err
	}
	v := d.stored.Load()
	if err := d.cutGaps(v); err != nil {
		return err
	}
	multiple := int64(8)
	if d.tight {
		multiple = 64
	}
	if !urgent && v.bytes > multiple*d.meta.Garbage {
		return nil
	}
	d.sweep = &sweep{garbage: d.meta.Garbage}
	// These keys share files with rows, and would keep those files.
	if err := d.copySpan(definitionPrefix, rowsPrefix); err != nil {
		return err
	}
	return d.copySpan(sequencePrefix, sequencePrefix+1)
}

// cutGaps removes the keys between the end of each table and the start of the next.
func (d *disk) cutGaps(v *version) error {
	if err := d.store.Flush(); err != nil {
		return err
	}
	cut := func(start, end []byte) error {
		// The estimate of an empty span is up to a block of each file that lies across it.
		bytes, err := d.store.EstimateDiskUsage(start, end)
		if err != nil || bytes < maxBlockBytes {
			return err
		}
		return d.store.Excise(context.Background(), pebble.KeyRange{Start: start, End: end})
	}
	start := []byte{rowsPrefix}
	for _, t := range v.tables.All() {
		if err := cut(start, objectKey(rowsPrefix, t.rel.OID)); err != nil {
			return err
		}
		start = rowsKey(t.rel.OID, t.end, blockKind)
	}
	return cut(start, []byte{rowsPrefix + 1})
}

// copySpan writes again the records whose keys start with a byte from low up to high.
func (d *disk) copySpan(low, high byte) error {
	span := pebble.KeyRange{Start: []byte{low}, End: []byte{high}}
	w := d.newDiff()
	defer w.close()
	err := each(d.store, span.Start, span.End, func(key, value []byte) error {
		w.set(key, value)
		return w.err
	})
	if err != nil {
		return err
	}
	return w.replace(span)
}

// continueSweep writes the next rows again.
func (d *disk) continueSweep() error {
	if err := d.openStore(0); err != nil {
		return err
	}
	w := d.newDiff()
	span := pebble.KeyRange{Start: d.sweep.key(), End: []byte{rowsPrefix + 1}}
	more := d.sweep.advance(d.stored.Load(), w)
	if more {
		span.End = d.sweep.key()
	}
	err := w.replace(span)
	w.close()
	if more || err != nil {
		return err
	}
	return d.finishSweep()
}

// advance writes blocks until it has a step's worth, and reports whether any are left.
func (s *sweep) advance(v *version, w diff) (more bool) {
	for _, t := range v.tables.All() {
		if t.rel.OID > s.table {
			s.table, s.row = t.rel.OID, 0
		}
		for ; t.rel.OID == s.table && s.row < t.end; s.row += blockRows {
			if w.bytes >= sweepStep || w.err != nil {
				return true
			}
			w.scattered(t, nil, s.row, min(s.row+blockRows, t.end))
		}
	}
	return false
}

// finishSweep records that the garbage is gone, and opens the store anew, which
// deletes the old logs that it keeps for reuse.
func (d *disk) finishSweep() error {
	d.meta.Garbage -= d.sweep.garbage
	d.sweep, d.seenGarbage, d.failedGarbage = nil, 0, 0
	v := d.stored.Load()
	if err := d.save(v, v, &group{}, d.meta.NextOID); err != nil {
		return err
	}
	d.closeStore()
	return d.openStore(0)
}

// fileEnd is a pebble.SpanPolicyFunc. It gives each large table files of its own,
// which go as soon as that table is dropped or swept.
func (d *disk) fileEnd(start []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	v := d.stored.Load()
	if v == nil || start[0] > rowsPrefix {
		return pebble.SpanPolicy{}, nil, nil
	}
	var first uint32
	if start[0] == rowsPrefix && len(start) >= 5 {
		first = binary.BigEndian.Uint32(start[1:])
	}
	for _, t := range v.tables.All() {
		if t.rel.OID >= first && t.size.bytes >= maxFile {
			return pebble.SpanPolicy{}, objectKey(rowsPrefix, max(t.rel.OID, first+1)), nil
		}
	}
	return pebble.SpanPolicy{}, nil, nil
}
