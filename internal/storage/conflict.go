package storage

import (
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// history finds a row of one version of a table in a later one, and tells whether
// it has been updated in between. A row's ordinal is the number of rows that were
// inserted before it. Unlike a RowID it never changes:
//
//	                      RowID     0  1  2  3  4
//	five rows             ordinal   0  1  2  3  4
//	three are reclaimed             1  4             ordinals = [1 4], reclaimed = 3
//	one is inserted                 1  4  5
type history struct {
	ordinals  []int64 // of the rows that the last renumbering kept
	reclaimed int64   // the ordinal of any later row is its RowID plus this
	// revisions counts the updates of each row.
	revisions pages[[chunkRows]uint32]
}

func (h *history) ordinal(id RowID) int64 {
	if int(id) < len(h.ordinals) {
		return h.ordinals[id]
	}
	return int64(id) + h.reclaimed
}

// find returns the row that has an ordinal, unless it has been reclaimed.
func (h *history) find(ordinal int64) (id RowID, found bool) {
	if later := ordinal - h.reclaimed; later >= int64(len(h.ordinals)) {
		return RowID(later), true
	}
	i, found := slices.BinarySearch(h.ordinals, ordinal)
	return RowID(i), found
}

func (h *history) revision(id RowID) uint32 {
	if c := h.revisions.chunk(id); c != nil {
		return c[slot(id)]
	}
	return 0
}

func (h *history) revise(e epoch, id RowID, updates uint32) {
	c, _ := h.revisions.edit(e, id)
	c[slot(id)] += updates
}

// renumberedHistory returns the history of a copy of t that has only the live rows.
func (t *Table) renumberedHistory(e epoch) history {
	next := history{ordinals: make([]int64, 0, t.live), reclaimed: t.history.ordinal(t.end) - int64(t.live)}
	for ids := range t.batches() {
		for _, id := range ids {
			if updates := t.history.revision(id); updates > 0 {
				next.revise(e, RowID(len(next.ordinals)), updates)
			}
			next.ordinals = append(next.ordinals, t.history.ordinal(id))
		}
	}
	return next
}

// A staleTable is one that others have changed since a transaction's snapshot. It
// has two committed versions, which stay as they are while the transaction holds the writer lock.
type staleTable struct {
	origin *Table // in the snapshot
	base   *Table // the latest
}

// stale returns the table with that OID, and whether others have changed it since the snapshot.
func (tx *transaction) stale(oid uint32) (table staleTable, isStale bool, err error) {
	table = staleTable{tx.origin.table(oid), tx.base.table(oid)}
	switch {
	case table.origin == table.base:
		return table, false, nil
	case table.origin == nil || table.base == nil || table.origin.rel != table.base.rel:
		return table, true, errConcurrentUpdate()
	}
	return table, true, nil
}

// locate turns the RowID of a row that the transaction sees into the one that it
// has in the latest version. It fails if another has updated or deleted that row.
func (t staleTable) locate(id RowID) (RowID, error) {
	if id >= t.origin.end { // the transaction's own
		return id - t.origin.end + t.base.end, nil
	}
	latest, found := t.base.history.find(t.origin.history.ordinal(id))
	if !found || !t.base.isLive(latest) || t.base.history.revision(latest) != t.origin.history.revision(id) {
		return 0, errConcurrentUpdate()
	}
	return latest, nil
}

// LockRow fails with 40001 if another transaction has updated or deleted a row of
// the snapshot. The statement must have the access Writes, so that none can from now on.
func (s *Session) LockRow(table uint32, id RowID) error {
	if s.tx.base == nil {
		return errUndeclaredWrite()
	}
	t, isStale, err := s.tx.stale(table)
	if isStale && err == nil {
		_, err = t.locate(id)
	}
	return err
}

// A twin repeats a Writer's changes to a stale table on its latest version. The
// transaction goes on reading the Writer's result, and commits the twin's. So keys
// are checked against all the committed rows, as in PostgreSQL.
type twin struct {
	staleTable
	writer *Writer
}

// newTwin returns nil unless the table is stale.
func (s *Session) newTwin(oid uint32) (*twin, error) {
	table, isStale, err := s.tx.stale(oid)
	if !isStale || err != nil {
		return nil, err
	}
	latest := s.tx.merged.Get(uint64(oid))
	if latest == nil {
		latest = table.base
	}
	return &twin{table, newWriter(s, latest)}, nil
}

func (t *twin) update(id RowID, cols []int, values []types.Value) error {
	latest, err := t.locate(id)
	if err != nil {
		return err
	}
	return t.writer.Update(latest, cols, values)
}

func (t *twin) delete(id RowID) error {
	latest, err := t.locate(id)
	if err == nil {
		_, err = t.writer.Delete(latest)
	}
	return err
}

// confirmConflict fails unless a new row collides with the same row, or with none,
// in the latest version as in the transaction's.
func (t *twin) confirmConflict(indexes []uint32, row []types.Value, id RowID, found bool) error {
	latest, foundLatest, err := t.writer.Conflict(indexes, row)
	if err != nil || (!found && !foundLatest) {
		return err
	}
	if found && foundLatest {
		same, err := t.locate(id)
		if err != nil || same == latest {
			return err
		}
	}
	return errConcurrentUpdate()
}

// duplicate returns the error for a key that the writer's table already has. If a
// twin has taken it, the row that has it is one that another transaction has changed.
func (w *Writer) duplicate(k *key, values []types.Value) *pgerr.Error {
	if w.twin != nil {
		return errConcurrentUpdate()
	}
	return errUnique(w.table.rel, k, values)
}
