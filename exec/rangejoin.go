package exec

import (
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// maxRangeProbes is the most left rows in one round of a range join.
const maxRangeProbes = 1 << 16

// rangeJoin is an Apply whose right side reads a region of a tree. It takes a round of left rows,
// searches for them in Hilbert order on every core, and gives the results in the order of the left rows.
type rangeJoin struct {
	pairing
	run    *run
	node   *planner.Apply
	left   operator
	ended  bool
	fault  error // of left, to be raised after the rows before it
	probes buffer
	place  int // the column of probes that says where they are, or -1
	places []float64
	pool   taskPool

	probe    int // the next to give
	consumed int // of its rows
	// serial joins the probes that the pool has left undone, which undone gives it.
	serial   *apply
	undone   reread
	isSerial bool // it is at work
}

// reread gives some rows of a batch in each of its scans.
type reread struct {
	replay
	shown Batch
}

func (r *reread) open() error {
	r.start(&r.shown)
	return nil
}

func (x *run) newRangeJoin(n *planner.Apply) operator {
	layout := n.Left.Base().Cols
	op := &rangeJoin{
		pairing: newPairing(n.Cols, n.Left, n.Right), run: x, node: n,
		left: x.build(n.Left), probes: newBuffer(len(layout)),
	}
	op.place = slices.IndexFunc(layout, func(c *ir.Column) bool { return c.T.IsShape() && n.Reads.Has(c) })
	op.undone.shown = newBatch(len(layout))
	op.serial = x.applyOver(&op.undone, n)
	op.pool.run, op.pool.layout = x, n.Right.Base().Cols
	op.pool.build = func(w *run) taskOperator {
		in := w.newInner(n)
		return taskOperator{
			op:    in.right,
			start: func(probe int) error { return in.start(&op.probes.Batch, probe) },
			warm:  func(probes []uint32) { in.warm(&op.probes.Batch, probes) },
		}
	}
	return op
}

func (op *rangeJoin) open() error {
	op.ended, op.fault, op.isSerial, op.probe, op.consumed = false, nil, false, 0, 0
	op.probes.reset(op.run)
	return op.left.open()
}

func (op *rangeJoin) next(want int) (*Batch, error) {
	for {
		if err := op.run.poll(); err != nil {
			return nil, err
		}
		if op.isSerial {
			b, err := op.serial.next(want)
			if b != nil || err != nil {
				return b, err
			}
			op.isSerial = false
		}
		var err error
		switch {
		case op.probe == op.probes.Len && op.ended:
			return nil, op.fault
		case op.probe == op.probes.Len:
			err = op.nextRound(want)
		case !op.isDone(op.probe):
			err = op.startSerial()
		default:
			op.give(want)
			if op.out.Len > 0 {
				return &op.out, nil
			}
		}
		if err != nil {
			return nil, err
		}
	}
}

// isDone reports whether the pool has a probe's rows. A second one for a scalar subquery is serial's error to raise.
func (op *rangeJoin) isDone(probe int) bool {
	r := &op.pool.results[probe]
	return r.done && (r.count <= 1 || op.node.Kind != ir.SingleJoin)
}

// roundSize returns how many probes to take next. For a reader that may stop early, rounds start small.
func (op *rangeJoin) roundSize(want int) int {
	const growth = 16
	right := op.node.Right.Base()
	most, resultBytes := want, int(min(right.Rows*float64(packedBytes(right.Cols)), maxRoundBytes))
	if op.probes.Len > 0 {
		most, resultBytes = growth*op.probes.Len, op.pool.bytesPerTask()
	}
	if want == batchSize {
		most = maxRangeProbes
	}
	// Half the budget is left for probes that find more than those before them.
	return max(min(most, maxRangeProbes, op.pool.budget()/2/(resultBytes+1)), 1)
}

func (op *rangeJoin) nextRound(want int) error {
	size := op.roundSize(want)
	op.probes.reset(op.run)
	op.probe = 0
	for !op.ended && op.probes.Len < size && op.probes.memoryCharge.bytes < op.pool.budget()/2 {
		b, err := op.left.next(min(size-op.probes.Len, batchSize))
		if b == nil {
			op.ended, op.fault = true, err
		} else if err := op.probes.add(op.run, b, 0, b.Len); err != nil {
			return err
		}
	}
	op.pool.begin(op.probes.Len)
	if op.pool.isWorthwhile(op.node.Right.Base().Total) {
		op.pool.do(op.hilbertOrder())
	}
	return nil
}

// hilbertOrder returns the order of the probes along the curve, or nil unless they are many.
func (op *rangeJoin) hilbertOrder() []uint32 {
	const fewest = 256
	if op.place < 0 || op.probes.Len < fewest {
		return nil
	}
	op.places = slices.Grow(op.places[:0], 2*op.probes.Len)
	for _, v := range op.probes.Cols[op.place][:op.probes.Len] {
		x, y := spatial.Locality(v, function.Plane)
		op.places = append(op.places, x, y)
	}
	return index.HilbertOrder(index.Plane, op.places)
}

// startSerial hands the next probes to op.serial, as far as they are undone.
func (op *rangeJoin) startSerial() error {
	first := op.probe
	for op.probe < op.probes.Len && !op.isDone(op.probe) {
		op.probe++
	}
	op.undone.shown.view(&op.probes.Batch, first, op.probe-first)
	op.isSerial = true
	return op.serial.open()
}

// give sets the output to at most want rows of the next probes, as far as they are done.
func (op *rangeJoin) give(want int) {
	op.out.Len = 0
	for op.out.Len < want && op.probe < op.probes.Len && op.isDone(op.probe) {
		r := op.pool.results[op.probe]
		n := min(want-op.out.Len, int(r.count)-op.consumed)
		if n > 0 {
			op.addMatches(r, n)
		} else if keepsLeft(op.node.Kind) {
			op.add(&op.probes.Batch, op.probe, nil, 0, 1)
		}
		op.consumed += n
		if op.consumed == int(r.count) {
			op.probe, op.consumed = op.probe+1, 0
		}
	}
}

// addMatches pairs the current probe with the next n of its rows.
func (op *rangeJoin) addMatches(r taskResult, n int) {
	at := op.out.Len
	op.out.resize(at + n)
	for c, col := range op.out.Cols {
		dst := col[at : at+n]
		if from := op.right[c]; from >= 0 {
			op.pool.column(r, from).read(dst, int(r.from)+op.consumed)
			continue
		}
		var v types.Value
		if from := op.pairing.left[c]; from >= 0 {
			v = op.probes.Cols[from][op.probe]
		}
		for i := range dst {
			dst[i] = v
		}
	}
}
