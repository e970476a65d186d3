package exec

import (
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// window keeps its sorted input, and computes its calls a partition at a time.
type window struct {
	replay
	run                  *run
	input                operator
	partitionBy, orderBy ordering
	bounds               [2]scalar
	quota                quota
	calls                []aggregator
	rows, results        buffer
	all                  Batch // the columns of rows, then those of results
	partition            partition
}

func (x *run) newWindow(n *planner.Window) operator {
	layout := n.Input.Base().Cols
	var keys []ir.SortKey
	for _, c := range n.PartitionBy {
		keys = append(keys, ir.SortKey{Column: c})
	}
	op := &window{
		run: x, input: x.build(n.Input), partitionBy: newOrdering(layout, keys), orderBy: newOrdering(layout, n.OrderBy),
		bounds: [2]scalar{x.compile(n.Frame.Start.Offset, nil), x.compile(n.Frame.End.Offset, nil)},
		rows:   newBuffer(len(layout)), results: newBuffer(len(n.Calls)), quota: x.newQuota(n.Quota),
	}
	op.partition = partition{rows: &op.rows.Batch, frame: n.Frame}
	for _, c := range n.Calls {
		op.calls = append(op.calls, x.newAggregator(c, layout))
	}
	return op
}

func (op *window) open() error {
	if err := op.evalBounds(); err != nil {
		return err
	}
	if err := op.read(); err != nil {
		return err
	}
	op.results.reset(op.run)
	if err := op.results.charge(op.run, op.rows.Len*len(op.calls)*valueBytes); err != nil {
		return err
	}
	op.results.resize(op.rows.Len)
	for first := 0; first < op.rows.Len; first += op.partition.Len() {
		op.delimit(first)
		for i := range op.calls {
			if err := op.compute(&op.calls[i], op.results.Cols[i][first:]); err != nil {
				return err
			}
		}
	}
	op.all = Batch{op.rows.Len, append(append(op.all.Cols[:0], op.rows.Cols...), op.results.Cols...)}
	op.start(&op.all)
	return nil
}

// read takes in as much of the input as the quota allows.
func (op *window) read() error {
	most, err := op.quota.total()
	if err != nil {
		return err
	}
	op.rows.reset(op.run)
	for err = op.input.open(); err == nil && op.rows.Len < most; {
		var b *Batch
		if b, err = op.input.next(min(batchSize, most-op.rows.Len)); b == nil {
			break
		}
		err = op.rows.add(op.run, b, 0, b.Len)
	}
	return err
}

func (op *window) evalBounds() error {
	p := &op.partition
	for i, bound := range [2]ir.FrameBound{p.frame.Start, p.frame.End} {
		v, err := op.bounds[i](nil, 0)
		switch end := [2]string{"starting", "ending"}[i]; {
		case err != nil:
			return err
		case bound.Offset != nil && v.IsNull():
			return pgerr.New(pgerr.NullValueNotAllowed, "frame %s offset must not be null", end)
		case v.Int() < 0:
			return pgerr.New(pgerr.InvalidPrecedingOrFollowingSize, "frame %s offset must not be negative", end)
		}
		const beyondAll = 1 << 40
		offset := int(min(v.Int(), beyondAll))
		if bound.Offset == nil {
			offset = beyondAll
		}
		if bound.Preceding || (bound.Offset == nil && i == 0) {
			offset = -offset
		}
		p.offsets[i] = offset
	}
	return nil
}

// delimit moves to the partition that begins at a row.
func (op *window) delimit(first int) {
	p, rows := &op.partition, &op.rows.Batch
	p.first, p.starts = first, append(p.starts[:0], 0)
	row := first + 1
	for ; row < rows.Len && op.partitionBy.compare(rows, first, rows, row) == 0; row++ {
		if op.orderBy.compare(rows, row-1, rows, row) != 0 {
			p.starts = append(p.starts, row-first)
		}
	}
	p.starts = append(p.starts, row-first)
}

// compute sets dst to a call's value in each row of the partition.
func (op *window) compute(a *aggregator, dst []types.Value) (err error) {
	p := &op.partition
	p.args, p.group = a.args, 0
	var state function.Aggregate
	var from, to int // the rows that state has taken
	for p.row = 0; p.row < p.Len() && err == nil; p.row++ {
		if p.row == p.starts[p.group+1] {
			p.group++
		}
		if a.fn.Window != nil {
			dst[p.row], err = a.fn.Window(a.call, p)
			continue
		}
		start, end := p.Frame()
		switch {
		case state != nil && from < start && start < to && to <= end && op.remove(a, state, from, start):
			from = start
		case state == nil || start != from || end < to:
			state, from, to = a.fn.NewAggregate(a.call), start, start
		case end == to:
			dst[p.row] = dst[p.row-1]
			continue
		}
		for ; to < end && err == nil; to++ {
			if a.read(p.rows, p.first+to) {
				err = state.Add(a.values)
			}
		}
		if err == nil {
			dst[p.row], err = state.Result()
		}
		if err == nil {
			err = op.results.charge(op.run, len(dst[p.row].Str()))
		}
		if err == nil {
			err = op.run.poll()
		}
	}
	return err
}

// remove takes a range of the partition's rows out of a state, and reports whether it could.
func (op *window) remove(a *aggregator, state function.Aggregate, from, to int) bool {
	sliding, ok := state.(function.Sliding)
	for p := &op.partition; from < to && ok; from++ {
		ok = !a.read(p.rows, p.first+from) || sliding.Remove(a.values)
	}
	return ok
}

// partition is a function.Partition.
type partition struct {
	rows    *Batch
	frame   ir.Frame
	offsets [2]int // of the frame's ends, negative if they precede
	first   int    // in rows
	// starts has the first row of each group of peers, and then the number of rows.
	starts     []int
	row, group int
	args       []int
}

func (p *partition) Len() int { return p.starts[len(p.starts)-1] }
func (p *partition) Row() int { return p.row }

func (p *partition) Peers() (start, end, group int) {
	return p.starts[p.group], p.starts[p.group+1], p.group
}

func (p *partition) Frame() (start, end int) {
	if p.frame.Unit == ir.Rows {
		start, end = clamp(p.row+p.offsets[0], p.Len()), clamp(p.row+p.offsets[1]+1, p.Len())
	} else {
		groups := len(p.starts) - 1
		start, end = p.starts[clamp(p.group+p.offsets[0], groups)], p.starts[clamp(p.group+p.offsets[1]+1, groups)]
	}
	return start, max(start, end)
}

func (p *partition) Arg(row, arg int) types.Value { return p.rows.Cols[p.args[arg]][p.first+row] }

func clamp(n, most int) int { return min(max(n, 0), most) }
