package exec

import "github.com/pgknn/pgknn/planner"

// tiedLimit is a limit that goes on for as long as the rows equal its last.
type tiedLimit struct {
	*limit
	run   *run
	order ordering
	// last has the limit's last row while more may equal it, and is otherwise empty.
	last buffer
	// stride is how many rows to read next. It starts at one, as most often that one differs.
	stride int
	out    Batch
}

func (x *run) withTies(op *limit, n *planner.Limit) operator {
	width := len(n.Cols)
	return &tiedLimit{limit: op, run: x, order: newOrdering(n.Cols, n.Ties), last: newBuffer(width), out: newBatch(width)}
}

func (op *tiedLimit) open() error {
	op.last.reset(op.run)
	op.stride = 1
	return op.limit.open()
}

func (op *tiedLimit) next(want int) (*Batch, error) {
	if op.last.Len > 0 {
		return op.nextTied(want)
	}
	b, err := op.limit.next(want)
	if b != nil && op.count == 0 {
		err = op.last.add(op.run, b, b.Len-1, 1)
	}
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (op *tiedLimit) nextTied(want int) (*Batch, error) {
	b, err := op.input.next(min(want, op.stride))
	if b == nil {
		op.last.reset(op.run)
		return nil, err
	}
	op.stride = min(2*op.stride, batchSize)
	tied := 0
	for tied < b.Len && op.order.compare(b, tied, &op.last.Batch, 0) == 0 {
		tied++
	}
	if tied < b.Len {
		op.last.reset(op.run)
	}
	return op.out.view(b, 0, tied).orNil(), nil
}
