package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// setCall is one function of an expand.
type setCall struct {
	fn     *function.Func
	call   *function.Call
	args   []scalar
	values []types.Value
	source function.RowSource // nil once it has ended
	row    []types.Value      // its part of the expand's
}

func (c *setCall) start(b *Batch, row int) (err error) {
	c.source = nil
	if err := evalAll(c.args, b, row, c.values); err != nil {
		return err
	}
	if err := c.call.Admit(c.values); err != nil {
		return err
	}
	called := c.fn.CallOnNull || !slices.ContainsFunc(c.values, types.Value.IsNull)
	if c.fn.Rows != nil {
		if called {
			c.source, err = c.fn.Rows(c.call, c.values)
		}
		return err
	}
	c.source = func(row []types.Value) (_ bool, err error) {
		c.source, row[0] = nil, types.Null
		if called {
			row[0], err = c.fn.Eval(c.call, c.values)
		}
		return true, err
	}
	return nil
}

// advance fills c.row, with NULLs if it reports that the function has ended.
func (c *setCall) advance() (ok bool, err error) {
	if c.source != nil {
		ok, err = c.source(c.row)
	}
	if !ok {
		c.source = nil
		clear(c.row)
	}
	return ok, err
}

type expand struct {
	run   *run
	input rowReader
	calls []setCall
	kept  []int // the places in the input of the first columns
	// added is the rest of a row: the calls' columns, and perhaps its number.
	added   []types.Value
	ordinal bool
	count   int64 // of the rows made from the input's current one
	active  bool
	out     Batch
}

func (x *run) newExpand(n *planner.Expand) operator {
	layout := n.Input.Base().Cols
	op := &expand{run: x, input: rowReader{input: x.build(n.Input)}, ordinal: n.Ordinality != nil, out: newBatch(len(n.Cols))}
	op.kept = positions(layout, ir.SetOf(layout...).Keep(n.Cols))
	op.added = make([]types.Value, len(n.Cols)-len(op.kept))
	rest := op.added
	for _, c := range n.Calls {
		result := c.Cols[0].T
		if len(c.Cols) > 1 {
			result = types.Record
		}
		op.calls = append(op.calls, setCall{
			fn: c.Func, call: newCall(x, c.Args, result), args: x.compileAll(c.Args, layout),
			values: make([]types.Value, len(c.Args)), row: rest[:len(c.Cols)],
		})
		rest = rest[len(c.Cols):]
	}
	return op
}

func (op *expand) open() error {
	op.active = false
	return op.input.open()
}

func (op *expand) next(want int) (*Batch, error) {
	op.out.Len = 0
	size := 0
	for op.out.Len < want && size < batchBytes {
		if !op.active {
			if ok, err := op.startRow(want); err != nil {
				return nil, err
			} else if !ok {
				break
			}
		}
		op.active = false
		for i := range op.calls {
			ok, err := op.calls[i].advance()
			if err != nil {
				return nil, err
			}
			op.active = op.active || ok
		}
		if op.active {
			size += op.emit()
		}
	}
	op.run.noteBatchSize(size)
	if err := op.run.poll(); err != nil {
		return nil, err
	}
	return op.out.orNil(), nil
}

func (op *expand) startRow(want int) (bool, error) {
	ok, err := op.input.advance(want - op.out.Len)
	op.count = 0
	for i := 0; ok && err == nil && i < len(op.calls); i++ {
		err = op.calls[i].start(op.input.batch, op.input.row)
	}
	return ok, err
}

// emit adds a row to the output, and returns the size of its new values.
func (op *expand) emit() (size int) {
	op.count++
	if op.ordinal {
		op.added[len(op.added)-1] = types.NewInt(op.count)
	}
	if op.count == 1 {
		size = op.input.size()
	}
	row := op.out.Len
	op.out.resize(row + 1)
	for i, at := range op.kept {
		op.out.Cols[i][row] = op.input.batch.Cols[at][op.input.row]
	}
	for i, v := range op.added {
		op.out.Cols[len(op.kept)+i][row] = v
		size += len(v.Str())
	}
	return size
}

// rowReader reads an operator a row at a time.
type rowReader struct {
	input operator
	batch *Batch
	row   int
	ended bool
}

func (r *rowReader) open() error {
	r.batch, r.ended = nil, false
	return r.input.open()
}

// size returns that of the current row's strings.
func (r *rowReader) size() int { return r.batch.bytes(r.row, 1) }

// advance moves to the next row. If it needs a batch, it asks for want rows.
func (r *rowReader) advance(want int) (_ bool, err error) {
	r.row++
	if r.batch != nil && r.row < r.batch.Len {
		return true, nil
	}
	if !r.ended {
		r.row = 0
		r.batch, err = r.input.next(want)
		r.ended = r.batch == nil
	}
	return !r.ended, err
}
