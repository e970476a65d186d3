package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// write changes a table as its rows are pulled. The changes join the transaction
// only after the last row, so the statement never reads its own.
type write struct {
	x       *run
	spec    *ir.Write
	input   operator
	counted bool // the command tag counts its rows
	// rowID and sources are the positions in the input of spec.RowID and spec.New.
	rowID   int
	sources []int
	// targets are the table's columns that an update sets, and assigns gives their values.
	targets []int
	assigns []scalar
	where   []scalar
	checker *Checker

	writer   *storage.Writer
	firstNew storage.RowID
	updated  map[storage.RowID]struct{}
	memoryCharge

	out         Batch // the input's columns, and then the table's
	passed      Batch // the same for a plain INSERT, which owns no rows
	row, values []types.Value
	columns     [][]types.Value
}

func (x *run) newWrite(n *planner.Write) operator {
	spec, layout := n.Spec, n.Input.Base().Cols
	op := &write{
		x: x, spec: spec, input: x.build(n.Input), counted: !n.InWith,
		rowID: slices.Index(layout, spec.RowID), sources: positions(layout, spec.New),
		updated: map[storage.RowID]struct{}{}, out: newBatch(len(n.Cols)), passed: newBatch(len(n.Cols)),
		columns: make([][]types.Value, len(spec.Table.Columns)), checker: NewChecker(spec.Table, spec.Checks, x.env),
	}
	assign := func(column int, e ir.Expr) {
		op.targets, op.assigns = append(op.targets, column), append(op.assigns, x.compile(e, layout))
	}
	if c := spec.Conflict; c != nil {
		layout = slices.Concat(layout, c.Existing)
		for i, e := range c.Set {
			if e != nil {
				assign(i, e)
			}
		}
		if c.Where != nil {
			op.where = []scalar{x.compile(c.Where, layout)}
		}
	} else if spec.Kind == ir.Update {
		for i, c := range spec.New {
			if c != nil {
				assign(i, c)
			}
		}
	}
	op.values = make([]types.Value, len(op.targets))
	x.releases = append(x.releases, func() { op.writer = nil })
	return op
}

func (op *write) open() (err error) {
	// An earlier WITH may have changed the table. Only new rows can then be told from those that it took.
	table, c := op.spec.Table, op.spec.Conflict
	changesRows := op.spec.Kind != ir.Insert || (c != nil && c.Set != nil)
	if changesRows && op.x.txn.Snapshot().Table(table.OID) != op.x.snap.Table(table.OID) {
		return pgerr.Unsupported(`updating or deleting from "%s" after another change to it in the same statement`, table.Name)
	}
	if op.writer, err = op.x.txn.Write(table.OID); err != nil {
		return err
	}
	op.firstNew = op.writer.End()
	clear(op.updated)
	op.checker.restart()
	return op.input.open()
}

func (op *write) next(want int) (*Batch, error) {
	for op.writer != nil {
		in, err := op.input.next(want)
		if err != nil {
			return nil, err
		}
		if in == nil {
			w := op.writer
			op.writer = nil
			return nil, w.Finish()
		}
		out, err := op.apply(in)
		if err != nil {
			return nil, err
		}
		if op.counted {
			op.x.affected += int64(out.Len)
		}
		if out.Len > 0 {
			return out, nil
		}
	}
	return nil, nil
}

// apply makes the changes of one batch, and returns the rows that changed.
func (op *write) apply(in *Batch) (*Batch, error) {
	for i, at := range op.sources {
		if at >= 0 {
			op.columns[i] = in.Cols[at]
		}
	}
	if op.spec.Kind != ir.Delete {
		if err := op.charge(op.x, storedBytes(op.columns, in.Len)); err != nil {
			return nil, err
		}
	}
	if op.spec.Kind == ir.Insert && op.spec.Conflict == nil {
		op.passed.Len = in.Len
		copy(op.passed.Cols[copy(op.passed.Cols, in.Cols):], op.columns)
		if err := op.writer.Insert(op.columns, in.Len); err != nil {
			return nil, err
		}
		return &op.passed, op.checker.Check(op.columns, in.Len)
	}
	op.out.resize(in.Len)
	op.out.Len = 0
	for row := range in.Len {
		for i, col := range in.Cols {
			op.out.Cols[i][op.out.Len] = col[row]
		}
		changed, err := op.change(in, row)
		if err != nil {
			return nil, err
		}
		if changed {
			op.out.Len++
		}
	}
	return &op.out, nil
}

// storedBytes estimates what n rows add to a table and its indexes.
func storedBytes(columns [][]types.Value, n int) int {
	const perRow, perValue = 16, 4
	size := n * perRow
	for _, col := range columns {
		for i := range col[:min(n, len(col))] {
			size += perValue + len(col[i].Str())
		}
	}
	return size
}

// change handles one row of the input, which is also the row being added to out.
func (op *write) change(in *Batch, row int) (changed bool, err error) {
	if op.spec.Kind == ir.Insert {
		return op.upsert(in, row)
	}
	id := storage.RowID(in.Cols[op.rowID][row].Int())
	if op.spec.Kind == ir.Delete {
		op.show(id)
		return op.writer.Delete(id)
	}
	if _, again := op.updated[id]; again {
		return false, nil
	}
	return true, op.update(id)
}

// show puts what the table has for a row in the row being added to out.
func (op *write) show(id storage.RowID) {
	op.row = op.writer.Row(id, op.row[:0])
	for i, col := range op.out.Cols[len(op.out.Cols)-len(op.row):] {
		col[op.out.Len] = op.row[i]
	}
}

func (op *write) update(id storage.RowID) error {
	if err := evalAll(op.assigns, &op.out, op.out.Len, op.values); err != nil {
		return err
	}
	if err := op.checkUpdate(id); err != nil {
		return err
	}
	if err := op.writer.Update(id, op.targets, op.values); err != nil {
		return err
	}
	op.updated[id] = struct{}{}
	op.show(id)
	return nil
}

// checkUpdate tests a row as it will be once it has op.values.
func (op *write) checkUpdate(id storage.RowID) error {
	if op.checker == nil {
		return nil
	}
	op.row = op.writer.Row(id, op.row[:0])
	for i, column := range op.targets {
		op.row[column] = op.values[i]
	}
	return op.checker.checkRow(op.row)
}

// upsert is INSERT with ON CONFLICT.
func (op *write) upsert(in *Batch, row int) (changed bool, err error) {
	op.row = op.row[:0]
	for i, at := range op.sources {
		op.columns[i] = in.Cols[at][row:]
		op.row = append(op.row, in.Cols[at][row])
	}
	id, found, err := op.writer.Conflict(op.spec.Conflict.Indexes, op.row)
	if err == nil {
		err = op.checker.Check(op.columns, 1) // also of a row that is then not inserted
	}
	switch {
	case err != nil || (found && op.spec.Conflict.Set == nil):
		return false, err
	case !found:
		id = op.writer.End()
		err = op.writer.Insert(op.columns, 1)
		op.show(id)
		return true, err
	}
	if _, again := op.updated[id]; again || id >= op.firstNew {
		return false, pgerr.New(pgerr.CardinalityViolation, "ON CONFLICT DO UPDATE command cannot affect row a second time").
			WithHint("Ensure that no rows proposed for insertion within the same command have duplicate constrained values.")
	}
	op.show(id)
	if ok, err := allTrue(op.where, &op.out, op.out.Len); !ok {
		return false, err
	}
	return true, op.update(id)
}
