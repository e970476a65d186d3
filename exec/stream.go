package exec

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// This file holds the operators that pass rows on as they come.

type values struct {
	run  *run
	rows [][]scalar
	at   int
	out  Batch
}

func (x *run) newValues(n *planner.Values) operator {
	op := &values{run: x, rows: make([][]scalar, len(n.List)), out: newBatch(len(n.Cols))}
	for i, row := range n.List {
		op.rows[i] = x.compileAll(row, nil)
	}
	return op
}

func (op *values) open() error {
	op.at = 0
	return nil
}

func (op *values) next(want int) (_ *Batch, err error) {
	rows := op.rows[op.at:min(op.at+want, len(op.rows))]
	op.at += len(rows)
	op.out.resize(len(rows))
	for i, row := range rows {
		for j, s := range row {
			if op.out.Cols[j][i], err = s(nil, 0); err != nil {
				return nil, err
			}
		}
	}
	return op.out.orNil(), nil
}

// filterStream keeps the rows of its input that pass a test.
type filterStream struct {
	run   *run
	input operator
	test  func(b *Batch, row int) (bool, error)
	reset func() error // or nil
	kept  []int32
	out   Batch
}

func (x *run) newFilter(n *planner.Filter) operator {
	return x.newFilterStream(x.build(n.Input), n.Conds, n.Cols)
}

func (x *run) newFilterStream(input operator, exprs []ir.Expr, layout []*ir.Column) operator {
	conds := x.compileAll(exprs, layout)
	test := func(b *Batch, row int) (bool, error) { return allTrue(conds, b, row) }
	return &filterStream{run: x, input: input, test: test, out: newBatch(len(layout))}
}

func (x *run) newDistinct(n *planner.Distinct) operator {
	keyer := x.newKeyer(n.Cols, n.On)
	var seen keySet
	return &filterStream{
		run:   x,
		input: x.build(n.Input),
		out:   newBatch(len(n.Cols)),
		reset: func() error { seen.reset(x); return nil },
		test: func(b *Batch, row int) (bool, error) {
			_, added, err := seen.number(x, keyer.key(b, row))
			return added, err
		},
	}
}

// newSetOp counts the rows of the right side, and lets each cancel or match one of the left.
func (x *run) newSetOp(n *planner.SetOp) operator {
	right, keyer := x.build(n.Right), x.newKeyer(n.Cols, n.Cols)
	var keys keySet
	var counts []int
	count := func(b *Batch, row int) (*int, error) {
		number, added, err := keys.number(x, keyer.key(b, row))
		if added {
			counts = append(counts, 0)
		}
		return &counts[number], err
	}
	reset := func() error {
		keys.reset(x)
		counts = counts[:0]
		return x.drain(right, func(b *Batch) error {
			for row := range b.Len {
				c, err := count(b, row)
				*c++
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	test := func(b *Batch, row int) (bool, error) {
		c, err := count(b, row)
		matched := *c > 0
		switch {
		case n.All:
			*c--
		case n.Kind == ir.Intersect:
			*c = 0
		default:
			*c = 1
		}
		return matched == (n.Kind == ir.Intersect), err
	}
	return &filterStream{run: x, input: x.build(n.Left), test: test, reset: reset, out: newBatch(len(n.Cols))}
}

func (op *filterStream) open() error {
	if op.reset != nil {
		if err := op.reset(); err != nil {
			return err
		}
	}
	return op.input.open()
}

func (op *filterStream) next(want int) (*Batch, error) {
	for {
		b, err := op.input.next(want)
		if b == nil {
			return nil, err
		}
		op.kept = op.kept[:0]
		for row := range b.Len {
			ok, err := op.test(b, row)
			if err == nil && row%slowRows == 0 {
				err = op.run.env.Context.Err()
			}
			if err != nil {
				return nil, err
			}
			if ok {
				op.kept = append(op.kept, int32(row))
			}
		}
		switch len(op.kept) {
		case 0:
		case b.Len:
			return b, nil
		default:
			return op.out.gather(b, op.kept), nil
		}
	}
}

type project struct {
	run   *run
	input operator
	from  []int // for each column, its place in the input, or -1 if it is computed
	exprs []scalar
	// computed has a column for each of exprs.
	computed Batch
	in       *Batch
	at       int // the next row of in
	out      Batch
}

func (x *run) newProject(n *planner.Project) operator {
	layout := n.Input.Base().Cols
	op := &project{run: x, input: x.build(n.Input), out: newBatch(len(n.Cols))}
	compiler := compiler{run: x, layout: layout, coordinates: x.coordinatesFor(n)}
	for _, e := range n.Exprs {
		c, _ := e.(*ir.Column)
		at := slices.Index(layout, c)
		op.from = append(op.from, at)
		if at < 0 {
			op.exprs = append(op.exprs, compiler.expr(e))
		}
	}
	op.computed = newBatch(len(op.exprs))
	return op
}

func (op *project) open() error {
	op.in = nil
	return op.input.open()
}

func (op *project) next(want int) (_ *Batch, err error) {
	if op.in == nil || op.at == op.in.Len {
		if op.in, err = op.input.next(want); op.in == nil {
			return nil, err
		}
		op.at = 0
	}
	n := min(want, op.in.Len-op.at)
	if len(op.exprs) > 0 {
		if n, err = op.compute(n); err != nil {
			return nil, err
		}
	}
	computed := op.computed.Cols
	for i, at := range op.from {
		if at >= 0 {
			op.out.Cols[i] = op.in.Cols[at][op.at:]
		} else {
			op.out.Cols[i], computed = computed[0], computed[1:]
		}
	}
	op.out.Len, op.at = n, op.at+n
	return &op.out, nil
}

// slowRows is how many rows are computed between polls, as one may take long.
const slowRows = 64

// compute evaluates up to n rows, each as a whole, and returns how many.
func (op *project) compute(n int) (int, error) {
	op.computed.resize(n)
	size := 0
	for row := range n {
		for i, s := range op.exprs {
			v, err := s(op.in, op.at+row)
			if err != nil {
				return 0, err
			}
			op.computed.Cols[i][row] = v
			size += len(v.Str())
		}
		if size >= batchBytes {
			op.run.noteBatchSize(size)
			return row + 1, op.run.poll()
		}
		if row%slowRows == slowRows-1 {
			if err := op.run.poll(); err != nil {
				return 0, err
			}
		}
	}
	return n, nil
}

// unbounded is the count of rows that stands for all of them.
const unbounded = math.MaxInt

// quota evaluates a planner.Quota.
type quota struct{ count, offset scalar }

func (x *run) newQuota(q planner.Quota) quota {
	return quota{x.compile(q.Count, nil), x.compile(q.Offset, nil)}
}

func (q quota) eval() (count, offset int, err error) {
	var v types.Value
	if v, err = q.offset(nil, 0); err != nil {
		return 0, 0, err
	}
	if offset = int(v.Int()); offset < 0 {
		return 0, 0, pgerr.New(pgerr.InvalidRowCountInResultOffsetClause, "OFFSET must not be negative")
	}
	v, err = q.count(nil, 0)
	switch {
	case err != nil || v.IsNull():
		return unbounded, offset, err
	case v.Int() < 0:
		return 0, 0, pgerr.New(pgerr.InvalidRowCountInLimitClause, "LIMIT must not be negative")
	}
	return int(v.Int()), offset, nil
}

// total returns the most rows that will be read.
func (q quota) total() (int, error) {
	count, offset, err := q.eval()
	return min(count, unbounded-offset) + offset, err
}

type limit struct {
	input         operator
	quota         quota
	count, offset int // that are left
}

func (x *run) newLimit(n *planner.Limit) operator {
	op := &limit{input: x.build(n.Input), quota: x.newQuota(n.Quota)}
	if n.Ties != nil {
		return x.withTies(op, n)
	}
	return op
}

func (op *limit) open() (err error) {
	if op.count, op.offset, err = op.quota.eval(); err != nil || op.count == 0 {
		return err
	}
	return op.input.open()
}

func (op *limit) next(want int) (*Batch, error) {
	if op.count == 0 {
		return nil, nil
	}
	for op.offset > 0 {
		b, err := op.input.next(min(op.offset, batchSize))
		if b == nil {
			op.count = 0
			return nil, err
		}
		op.offset -= b.Len
	}
	b, err := op.input.next(min(want, op.count))
	if b != nil {
		op.count -= b.Len
	}
	return b, err
}

type appender struct {
	inputs []operator
	at     int
}

func (x *run) newAppend(n *planner.Append) operator {
	op := &appender{}
	for _, input := range n.Inputs {
		op.inputs = append(op.inputs, x.build(input))
	}
	return op
}

func (op *appender) open() error {
	op.at = 0
	return op.inputs[0].open()
}

func (op *appender) next(want int) (*Batch, error) {
	for {
		b, err := op.inputs[op.at].next(want)
		if b != nil || err != nil || op.at == len(op.inputs)-1 {
			return b, err
		}
		op.at++
		if err := op.inputs[op.at].open(); err != nil {
			return nil, err
		}
	}
}
