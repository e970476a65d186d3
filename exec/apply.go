package exec

import (
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/planner"
)

// inner is the right side of an Apply, with the join's conditions.
type inner struct {
	run     *run
	right   operator
	bind    binding
	touched byte // what warm has read, so that the compiler keeps the reads
}

func (x *run) newInner(n *planner.Apply) inner {
	op := x.build(n.Right)
	if len(n.Conds) > 0 {
		op = x.newFilterStream(op, n.Conds, n.Right.Base().Cols)
	}
	return inner{run: x, right: op, bind: newBinding(n.Left.Base().Cols, n.Reads)}
}

// start opens the right side for a left row.
func (in *inner) start(left *Batch, row int) error {
	in.bind.set(in.run, left, row)
	return in.right.open()
}

// warm reads what the searches of some probes will. They lie far apart, and here
// their cache misses overlap: first those of the values, then of their strings.
func (in *inner) warm(probes *Batch, rows []uint32) {
	var touched byte
	for _, c := range in.bind {
		col := probes.Cols[c.from]
		for _, row := range rows {
			touched += byte(len(col[row].Str()))
		}
		for _, row := range rows {
			if s := col[row].Str(); s != "" {
				touched += s[0] + s[len(s)-1]
			}
		}
	}
	in.touched += touched
}

// apply runs its right side for one left row after another.
type apply struct {
	pairing
	kind     ir.JoinKind
	leftRows rowReader
	inner    inner
	active   bool // inner is open for the current row
	matches  int
	size     int // of the strings that out keeps alive
}

func (x *run) newApply(n *planner.Apply) operator {
	if n.Probe != nil {
		return x.newProbeJoin(n)
	}
	if n.Ranges {
		return x.newRangeJoin(n)
	}
	return x.applyOver(x.build(n.Left), n)
}

func (x *run) applyOver(left operator, n *planner.Apply) *apply {
	return &apply{
		pairing: newPairing(n.Cols, n.Left, n.Right), kind: n.Kind,
		leftRows: rowReader{input: left}, inner: x.newInner(n),
	}
}

func (op *apply) open() error {
	op.active = false
	return op.leftRows.open()
}

func (op *apply) next(want int) (*Batch, error) {
	op.out.Len, op.size = 0, 0
	for op.out.Len < want && op.size < batchBytes {
		more, err := op.step(want - op.out.Len)
		if err != nil {
			return nil, err
		}
		if !more {
			break
		}
	}
	op.inner.run.noteBatchSize(op.size)
	return op.out.orNil(), nil
}

// step adds up to want rows to the output, and reports whether the left side has more.
func (op *apply) step(want int) (more bool, err error) {
	l := &op.leftRows
	if op.active {
		// The operators above may have used the slots since the last batch.
		op.inner.bind.set(op.inner.run, l.batch, l.row)
	} else {
		if more, err = l.advance(want); !more {
			return false, err
		}
		op.active, op.matches = true, 0
		if err := op.inner.run.poll(); err != nil {
			return false, err
		}
		if err := op.inner.start(l.batch, l.row); err != nil {
			return false, err
		}
	}
	b, err := op.inner.right.next(want)
	if b != nil {
		op.size += l.size() + b.bytes(0, b.Len)
		op.matches += b.Len
		if op.kind == ir.SingleJoin {
			return true, op.addOnly(b)
		}
		op.add(l.batch, l.row, b, 0, b.Len)
		return true, nil
	}
	op.active = false
	if op.matches == 0 && keepsLeft(op.kind) {
		op.size += l.size()
		op.add(l.batch, l.row, nil, 0, 1)
	}
	return true, err
}

// addOnly adds a match, and makes sure that no other follows.
func (op *apply) addOnly(b *Batch) error {
	op.add(op.leftRows.batch, op.leftRows.row, b, 0, 1)
	op.active = false
	second, err := op.inner.right.next(1)
	if op.matches > 1 || second != nil {
		return errSecondRow()
	}
	return err
}
