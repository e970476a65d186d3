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
	// added is about how many bytes the changes add to the disk.
	added int64
	twin  *twin         // nil unless the table is stale
	key   []types.Value // scratch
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

// column returns a column that the writer may change.
func (w *Writer) column(col int) column {
	if w.table.columns[col] == w.base.columns[col] {
		w.table.columns[col] = w.base.columns[col].fork()
	}
	return w.table.columns[col]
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
	if w.twin != nil {
		if err := w.twin.writer.Insert(columns, n); err != nil {
			return err
		}
	}
	if err := w.admit(columns, n); err != nil {
		return err
	}
	good, nullColumn := n, -1
	for i, values := range columns {
		if values != nil {
			w.column(i).set(w.epoch, t.end, values[:n])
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

// admit counts n rows that are about to be inserted, if there is memory for them.
func (w *Writer) admit(columns [][]types.Value, n int) error {
	var rows size
	for _, values := range columns {
		if values == nil {
			rows.bytes += valueBytes * int64(n)
		} else {
			rows = rows.plus(sizeOf(values[:n]...))
		}
	}
	w.table.size = w.table.size.plus(rows)
	w.added += rows.bytes
	// The allocator rounds sizes up.
	return w.grow(rows.bytes + rows.bytes/8 + int64(n)*w.table.indexBytes()/2)
}

// Check puts the rows inserted so far in the table's keys, and returns a RowError
// for the first that is a duplicate. Other calls do this when they need to.
func (w *Writer) Check() error {
	t, first := w.table, w.keyed
	if first == t.end {
		return nil
	}
	if w.twin != nil {
		if err := w.twin.writer.Check(); err != nil {
			return err
		}
	}
	w.keyed = t.end
	var refused *RowError
	for i := range t.keys {
		k := &t.keys[i]
		id, found, err := w.addKeys(k, first)
		if err != nil {
			return err
		}
		if found && (refused == nil || int(id-w.base.end) < refused.Row) {
			refused = &RowError{int(id - w.base.end), w.duplicate(k, k.values(t, id, nil))}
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

func (w *Writer) addKeys(k *key, first RowID) (duplicate RowID, found bool, err error) {
	t := w.table
	if cheaperToRebuild(int(t.end-first), t.live) {
		return k.build(w.session.ctx, t)
	}
	for id := first; id < t.end && w.session.ctx.Err() == nil; id++ {
		if !w.addKey(k, id) {
			return id, true, nil
		}
	}
	return 0, false, nil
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
	if w.twin != nil {
		err = w.twin.confirmConflict(indexes, row, id, found)
	}
	return id, found, err
}

// Update stores values[i] in column cols[i] of a row that has not been deleted.
func (w *Writer) Update(id RowID, cols []int, values []types.Value) error {
	if err := w.Check(); err != nil {
		return err
	}
	if w.twin != nil {
		if err := w.twin.update(id, cols, values); err != nil {
			return err
		}
	}
	if err := w.admitUpdate(values); err != nil {
		return err
	}
	t := w.table
	t.changes++
	t.history.revise(w.epoch, id, 1)
	var changedBuf [8]int
	changed := changedBuf[:0]
	for i, col := range cols {
		if old := t.Value(col, id); old != values[i] {
			changed = append(changed, col)
			t.size = t.size.minus(sizeOf(old)).plus(sizeOf(values[i]))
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
			w.column(col).set(w.epoch, id, values[i:i+1])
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
			return w.duplicate(k, w.key)
		}
	}
	return nil
}

// admitUpdate counts a row that is about to get new values, if there is memory for them.
func (w *Writer) admitUpdate(values []types.Value) error {
	bytes := sizeOf(values...).bytes
	w.added += max(bytes, w.table.rowBytes()) // the whole row is stored again
	// A statement that changes many rows holds many chunks twice, until it commits.
	const manyRows, chunkBytes = 64, 1 << 10
	if w.table.changes-w.base.changes > manyRows {
		bytes += chunkBytes
	}
	return w.grow(bytes)
}

// Delete removes a row, and reports whether it was still there.
func (w *Writer) Delete(id RowID) (bool, error) {
	t := w.table
	if err := w.Check(); err != nil || !t.isLive(id) {
		return false, err
	}
	if w.twin != nil {
		if err := w.twin.delete(id); err != nil {
			return false, err
		}
	}
	if len(w.deleted) == cap(w.deleted) {
		if err := t.memory.Fit(deleteBytes / 2 * int64(len(w.deleted))); err != nil {
			return false, err
		}
	}
	for i := range t.keys {
		w.removeKey(&t.keys[i], id)
	}
	for i, col := range t.columns {
		t.size = t.size.minus(sizeOf(col.value(id)))
		if col.text().isLong(id) {
			w.column(i).set(w.epoch, id, nullValue) // which frees it without a compaction
		}
	}
	t.kill(w.epoch, id)
	t.live, t.changes = t.live-1, t.changes+1
	if id < w.base.end {
		w.deleted = append(w.deleted, id)
	}
	return true, nil
}

var nullValue = []types.Value{types.Null}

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
	if w.table.changes == w.base.changes {
		return nil
	}
	durable := w
	if w.twin != nil {
		durable = w.twin.writer
		if err := durable.followTrees(); err != nil {
			return err
		}
	}
	if err := w.followTrees(); err != nil {
		return err
	}
	if err := w.session.install(w.base, w.table); err != nil {
		return err
	}
	tx, oid := &w.session.tx, w.table.rel.OID
	if w.twin != nil {
		tx.merged = tx.merged.With(uint64(oid), durable.table)
	}
	if w.session.db.disk != nil && !w.table.rel.Temporary() {
		tx.added += w.added
		for _, rows := range append(durable.updated, durable.deleted) {
			if len(rows) > 0 {
				tx.touched = append(tx.touched, touch{oid, rows})
			}
		}
	}
	return nil
}

func (w *Writer) followTrees() (err error) {
	w.followSummaries()
	t := w.table
	for i, tr := range t.trees {
		changed := w.deleted
		if updated := w.updated[t.rel.Position(tr.column)]; len(updated) > 0 {
			changed = distinct(slices.Concat(changed, updated))
		}
		t.trees[i], err = tr.follow(w.session.ctx, w.base, t, slices.Clip(changed))
		if err != nil {
			return err
		}
	}
	return nil
}

// distinct sorts ids in place and leaves each once.
func distinct(ids []RowID) []RowID {
	slices.Sort(ids)
	return slices.Compact(ids)
}
