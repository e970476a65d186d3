package exec

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
)

// ranking is a search's way without a tree: it measures every selected row, and
// keeps the best in a heap.
type ranking struct {
	op   *search
	heap []index.Neighbor
	// reversed puts the last of the rows on top, while only the best are being kept.
	reversed  bool
	held      holding
	distances []float64 // of one batch of rows
}

// neighborBytes is the charge for a row of a ranking.
const neighborBytes = 32

// before orders rows as a tree does, with those that have no distance at one end.
func (r *ranking) before(a, b index.Neighbor) bool {
	spec := r.op.node.Spec
	switch {
	case a.Distance < b.Distance:
		return !spec.Farthest
	case a.Distance > b.Distance:
		return spec.Farthest
	case math.IsNaN(a.Distance) != math.IsNaN(b.Distance):
		return math.IsNaN(a.Distance) == spec.NullsFirst
	}
	return r.op.store.Less(a.ID, b.ID)
}

func (r *ranking) above(a, b index.Neighbor) bool {
	if r.reversed {
		return r.before(b, a)
	}
	return r.before(a, b)
}

func (r *ranking) sink(i int) {
	h, item := r.heap, r.heap[i]
	for child := 2*i + 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && r.above(h[child+1], h[child]) {
			child++
		}
		if !r.above(h[child], item) {
			break
		}
		h[i], i = h[child], child
	}
	h[i] = item
}

func (r *ranking) heapify(reversed bool) {
	r.reversed = reversed
	for i := len(r.heap)/2 - 1; i >= 0; i-- {
		r.sink(i)
	}
}

// measure ranks the rows of op, and drops those that it has given.
func (r *ranking) measure(op *search) error {
	r.op, r.heap, r.reversed = op, r.heap[:0], false
	r.held.refund(op.x)
	if err := op.each(r.add); err != nil {
		return err
	}
	r.heapify(false)
	for skip := op.given; skip > 0; skip -= batchSize {
		r.take(min(skip, batchSize))
	}
	return nil
}

func (r *ranking) add(ids []rowID) error {
	op, had := r.op, len(r.heap)
	op.actual.Measured += int64(len(ids))
	if err := r.findDistances(ids); err != nil {
		return err
	}
	for i, d := range r.distances {
		switch row := (index.Neighbor{ID: ids[i], Distance: d}); {
		case d < op.low || d > op.high || (math.IsNaN(d) && !op.unplaced):
		case len(r.heap) < op.limit:
			if r.heap = append(r.heap, row); len(r.heap) == op.limit {
				r.heapify(true)
			}
		case r.before(row, r.heap[0]):
			r.heap[0] = row
			r.sink(0)
		}
	}
	return r.held.charge(op.x, neighborBytes*(len(r.heap)-had))
}

// findDistances sets r.distances to those of some rows.
func (r *ranking) findDistances(ids []rowID) (err error) {
	op := r.op
	r.distances = slices.Grow(r.distances[:0], len(ids))[:len(ids)]
	if points, srid := op.points(ids); points != nil && op.target.PointDistances(points, srid, r.distances) {
		return nil
	}
	for i, v := range op.shapes(ids) {
		if r.distances[i], err = op.target.Distance(v); err == nil {
			err = op.x.env.Context.Err() // one distance between large shapes takes long
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// take removes and returns the first n rows. They are valid until the next call.
func (r *ranking) take(n int) []index.Neighbor {
	taken := r.op.buffer[:0]
	for len(taken) < n && len(r.heap) > 0 {
		last := len(r.heap) - 1
		taken = append(taken, r.heap[0])
		r.heap[0], r.heap = r.heap[last], r.heap[:last]
		if last > 0 {
			r.sink(0)
		}
	}
	r.op.buffer = taken
	return taken
}
