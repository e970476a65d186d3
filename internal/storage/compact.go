package storage

import (
	"context"
	"time"

	"github.com/pgknn/pgknn/internal/types"
)

// wasteful reports whether most of t's rows are dead. Compacting only then adds
// a constant to the cost of each delete.
func (t *Table) wasteful() bool {
	dead := int(t.end) - t.live
	return dead > t.live && dead >= 2*chunkRows
}

// A postponement records that a table was not compacted, for lack of room for the copy.
type postponement struct {
	live int
	when time.Time
}

// holds reports whether it is too soon to try again.
func (p *postponement) holds(t *Table) bool {
	return p != nil && t.live > p.live/4*3 && time.Since(p.when) < 10*time.Second
}

// compacted returns v with the dead rows reclaimed in the tables that need it, of
// those that have changed since old. One that has no room waits for a later commit,
// so that a delete never fails on that account.
func (s *Session) compacted(v, old *version) *version {
	for _, t := range v.tables.ChangedSince(old.tables) {
		if !t.wasteful() || t.lineage.postponed.Load().holds(t) {
			continue
		}
		next, err := s.compact(t)
		if err != nil {
			t.lineage.postponed.Store(&postponement{t.live, time.Now()})
			continue
		}
		v = v.next(v.catalog)
		v.put(next)
	}
	return v
}

// compact returns t with its rows numbered afresh, in the same order.
func (s *Session) compact(t *Table) (*Table, error) {
	const smallCopy = 1 << 20 // which may use the disk's reserve, as a delete does
	if d := s.db.disk; d != nil && !t.rel.Temporary() && t.size.bytes > smallCopy {
		if err := d.volume.admit(t.size.bytes, s.tx.base.rows); err != nil {
			return nil, err
		}
	}
	const ordinalBytes = 8
	copied := t.size.bytes - t.size.long + int64(t.live)*(ordinalBytes+t.indexBytes())
	if err := t.memory.Fit(copied); err != nil {
		return nil, err
	}
	next, e := t.emptied(), newEpoch()
	next.shareLongValues(true)
	values := make([]types.Value, batchRows)
	for ids := range t.batches() {
		for i, col := range next.columns {
			t.Fetch(i, ids, values)
			col.set(e, next.end, values[:len(ids)])
		}
		next.end += RowID(len(ids))
	}
	next.shareLongValues(false)
	next.live, next.size, next.history = t.live, t.size, t.renumberedHistory(e)
	return next, next.buildIndexes(context.Background(), nil)
}

func (t *Table) shareLongValues(share bool) {
	for _, col := range t.columns {
		if text := col.text(); text != nil {
			text.sharesLong = share
		}
	}
}
