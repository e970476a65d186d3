package storage

import (
	"context"
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// maxRows leaves room to step past the last chunk without overflow.
const maxRows = math.MaxUint32 - 1<<directoryShift

// A Writer makes one statement's changes to one table. Nothing sees them until
// Finish, so a Writer that fails, or is dropped, leaves no trace. It must not be
// used after an error. Values must have their columns' types and modifiers.
type Writer struct {
	session *Session
	base    *Table
	table   *Table
	epoch   epoch
	// keyed is the first row that is not yet in the keys. Inserted rows wait, so
	// that a large load can be sorted.
	keyed RowID
	// Of the rows of base: those deleted, and for each column those updated.
	deleted []RowID
	updated [][]RowID
	key     []types.Value // scratch
}

// A RowError is a constraint's refusal of an inserted row. It may come from any
// later call of the Writer, up to Finish.
type RowError struct {
	Row int // how many rows the Writer had been given to insert before this one
	Err *pgerr.Error
}

func (e *RowError) Error() string { return e.Err.Error() }
func (e *RowError) Unwrap() error { return e.Err }

func newWriter(s *Session, t *Table) *Writer {
	return &Writer{session: s, base: t, table: t.fork(), epoch: newEpoch(), keyed: t.end, updated: make([][]RowID, len(t.columns))}
}

func (w *Writer) set(col int, first RowID, values []types.Value) {
	if w.table.columns[col] == w.base.columns[col] {
		w.table.columns[col] = w.base.columns[col].fork()
	}
	w.table.columns[col].set(w.epoch, first, values)
}

// End returns the RowID that the next inserted row will get.
func (w *Writer) End() RowID { return w.table.end }

// Insert adds n rows. columns has a slice for each column of the table, which it
// does not keep; one that is nil stands for NULLs.
func (w *Writer) Insert(columns [][]types.Value, n int) error {
	t := w.table
	if int64(t.end)+int64(n) > maxRows {
		return pgerr.New(pgerr.ProgramLimitExceeded, `table "%s" cannot hold more than %d rows`, t.rel.Name, uint32(maxRows))
	}
	good, nullColumn := n, -1
	for i, values := range columns {
		if values != nil {
			w.set(i, t.end, values[:n])
		}
		if t.rel.Columns[i].NotNull && good > 0 {
			if values == nil {
				good, nullColumn = 0, i
			} else if row := slices.IndexFunc(values[:good], types.Value.IsNull); row >= 0 {
				good, nullColumn = row, i
			}
		}
	}
	t.end, t.live, t.changes = t.end+RowID(good), t.live+good, t.changes+int64(good)
	if nullColumn < 0 {
		return nil
	}
	if err := w.Check(); err != nil {
		return err // an earlier row's fault comes first
	}
	return &RowError{int(t.end - w.base.end), errNotNull(t.rel, nullColumn, w.Row(t.end, nil))}
}

// Check puts the rows inserted so far in the table's keys, and returns a RowError
// for the first that is a duplicate. Other calls do this when they need to.
func (w *Writer) Check() error {
	t, first := w.table, w.keyed
	if first == t.end {
		return nil
	}
	w.keyed = t.end
	var refused *RowError
	for i := range t.keys {
		k := &t.keys[i]
		if id, found := w.addKeys(k, first); found && (refused == nil || int(id-w.base.end) < refused.Row) {
			refused = &RowError{int(id - w.base.end), errUnique(t.rel, k, k.values(t, id, nil))}
		}
	}
	switch ctx := w.session.ctx; {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case refused != nil:
		return refused
	}
	return nil
}

func (w *Writer) addKeys(k *key, first RowID) (duplicate RowID, found bool) {
	t := w.table
	if cheaperToRebuild(int(t.end-first), t.live) {
		return k.build(w.session.ctx, t)
	}
	for id := first; id < t.end && w.session.ctx.Err() == nil; id++ {
		if !w.addKey(k, id) {
			return id, true
		}
	}
	return 0, false
}

// addKey puts a row in k, unless it is a duplicate. It leaves the row's key in w.key.
func (w *Writer) addKey(k *key, id RowID) bool {
	w.key = k.values(w.table, id, w.key[:0])
	if k.def.Unique {
		if _, found := k.find(w.table, w.key); found {
			return false
		}
	}
	k.insert(w.epoch, w.table, id, w.key)
	return true
}

func (w *Writer) removeKey(k *key, id RowID) {
	w.key = k.values(w.table, id, w.key[:0])
	k.remove(w.epoch, w.table, id, w.key)
}

// Row appends to dst the values that the row has now.
func (w *Writer) Row(id RowID, dst []types.Value) []types.Value {
	for _, col := range w.table.columns {
		dst = append(dst, col.value(id))
	}
	return dst
}

// Conflict returns a row with which a new row would collide in one of the unique
// indexes with these OIDs. As in PostgreSQL, NOT NULL is checked first.
func (w *Writer) Conflict(indexes []uint32, row []types.Value) (id RowID, found bool, err error) {
	if err := w.Check(); err != nil {
		return 0, false, err
	}
	for i, v := range row {
		if v.IsNull() && w.table.rel.Columns[i].NotNull {
			return 0, false, errNotNull(w.table.rel, i, row)
		}
	}
	for _, oid := range indexes {
		k := w.table.key(oid)
		w.key = w.key[:0]
		for _, col := range k.columns {
			w.key = append(w.key, row[col])
		}
		if id, found = k.find(w.table, w.key); found {
			break
		}
	}
	return id, found, nil
}

// Update stores values[i] in column cols[i] of a row that has not been deleted.
func (w *Writer) Update(id RowID, cols []int, values []types.Value) error {
	if err := w.Check(); err != nil {
		return err
	}
	t := w.table
	t.changes++
	var changedBuf [8]int
	changed := changedBuf[:0]
	for i, col := range cols {
		if t.Value(col, id) != values[i] {
			changed = append(changed, col)
		}
	}
	isChanged := func(col int) bool { return slices.Contains(changed, col) }
	for i := range t.keys {
		if k := &t.keys[i]; slices.ContainsFunc(k.columns, isChanged) {
			w.removeKey(k, id)
		}
	}
	for i, col := range cols {
		if isChanged(col) {
			w.set(col, id, values[i:i+1])
			if id < w.base.end {
				w.updated[col] = append(w.updated[col], id)
			}
		}
	}
	for i, col := range cols {
		if values[i].IsNull() && t.rel.Columns[col].NotNull {
			return errNotNull(t.rel, col, w.Row(id, nil))
		}
	}
	for i := range t.keys {
		if k := &t.keys[i]; slices.ContainsFunc(k.columns, isChanged) && !w.addKey(k, id) {
			return errUnique(t.rel, k, w.key)
		}
	}
	return nil
}

// Delete removes a row, and reports whether it was still there.
func (w *Writer) Delete(id RowID) (bool, error) {
	t := w.table
	if err := w.Check(); err != nil || !t.isLive(id) {
		return false, err
	}
	for i := range t.keys {
		w.removeKey(&t.keys[i], id)
	}
	t.kill(w.epoch, id)
	t.live, t.changes = t.live-1, t.changes+1
	if id < w.base.end {
		w.deleted = append(w.deleted, id)
	}
	return true, nil
}

func (t *Table) kill(e epoch, id RowID) {
	dead, _ := t.dead.edit(e, id)
	dead.put(slot(id), true)
}

// Finish checks the keys, brings the trees up to date, and makes the changes
// part of the transaction, for its later statements to see.
func (w *Writer) Finish() error {
	if err := w.Check(); err != nil {
		return err
	}
	t := w.table
	if t.changes == w.base.changes {
		return nil
	}
	for i, tr := range t.trees {
		var err error
		changed := distinct(slices.Concat(w.deleted, w.updated[t.rel.Position(tr.column)]))
		if t.trees[i], err = tr.follow(w.session.ctx, w.base, t, changed); err != nil {
			return err
		}
	}
	return w.session.install(w.base, t, append(slices.Concat(w.updated...), w.deleted...))
}

// distinct sorts ids in place and leaves each once.
func distinct(ids []RowID) []RowID {
	slices.Sort(ids)
	return slices.Compact(ids)
}
