package exec

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/spatial"
)

// ranking is a search's way without a tree: it measures every selected row, and
// keeps the best in a heap.
type ranking struct {
	search *search
	heap   []index.Neighbor
	// reversed puts the last of the rows on top, while only the best are being kept.
	reversed bool
	held     memoryCharge
}

// neighborBytes is the charge for a row of a ranking.
const neighborBytes = 32

// before orders rows as a tree does, with those that have no distance at one end.
func (r *ranking) before(a, b index.Neighbor) bool {
	spec := r.search.node.Spec
	switch {
	case a.Distance < b.Distance:
		return !spec.Farthest
	case a.Distance > b.Distance:
		return spec.Farthest
	case math.IsNaN(a.Distance) != math.IsNaN(b.Distance):
		return math.IsNaN(a.Distance) == spec.NullsFirst
	}
	return r.search.store.Less(a.ID, b.ID)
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
	r.search, r.heap, r.reversed = op, r.heap[:0], false
	r.held.refund(op.run)
	if err := op.each(r.add); err != nil {
		return err
	}
	if op.target.Wrapped() && !op.node.Spec.OrderBy {
		op.run.noteWrapped()
	}
	r.heapify(false)
	for skip := op.given; skip > 0; skip -= batchSize {
		r.take(min(skip, batchSize))
	}
	return nil
}

func (r *ranking) add(ids []rowID) error {
	op, had := r.search, len(r.heap)
	op.actual.Measured += int64(len(ids))
	// Where most rows will be dropped, an estimate is enough to drop them.
	choosy := op.limit-had < len(ids)/2 || !math.IsInf(op.high, 1)
	estimated, err := op.findDistances(ids, choosy)
	if err != nil {
		return err
	}
	for i, d := range op.distances {
		if estimated != nil {
			if !r.mayKeep(d) {
				continue
			}
			d = op.target.PointDistance(estimated[i][0], estimated[i][1])
		}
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
	return r.held.charge(op.run, neighborBytes*(len(r.heap)-had))
}

// mayKeep reports whether a row with that estimate of its distance may be among the best.
func (r *ranking) mayKeep(estimate float64) bool {
	op := r.search
	least, most := estimate-spatial.EstimateError, estimate+spatial.EstimateError
	switch {
	case most < op.low || least > op.high:
		return false
	case len(r.heap) < op.limit:
		return true
	case op.node.Spec.Farthest:
		return !(most < r.heap[0].Distance)
	}
	return !(least > r.heap[0].Distance)
}

// findDistances sets op.distances to those of some rows. With mayEstimate, it may set
// estimates in their place, and then returns the rows' points.
func (op *search) findDistances(ids []rowID, mayEstimate bool) (estimated [][2]float64, err error) {
	op.distances = slices.Grow(op.distances[:0], len(ids))[:len(ids)]
	if op.meets() {
		return nil, op.meeting.measure(op, ids)
	}
	if points, srid := op.points(ids); points != nil && op.target.TakesPoints(points, srid) {
		if mayEstimate && op.target.Estimates(points, op.distances) {
			return points, nil
		}
		op.target.PointDistances(points, op.distances)
		return nil, nil
	}
	for i, v := range op.shapes(ids) {
		if op.distances[i], err = op.target.Distance(v); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// refine replaces the estimates that a tree has given for op.found by their distances.
func (op *search) refine() error {
	op.ids = op.ids[:0]
	for _, f := range op.found {
		op.ids = append(op.ids, f.ID)
	}
	if _, err := op.findDistances(op.ids, false); err != nil {
		return err
	}
	for i, d := range op.distances {
		op.found[i].Distance = d
	}
	return nil
}

// take removes and returns the first n rows. They are valid until the next call.
func (r *ranking) take(n int) []index.Neighbor {
	taken := r.search.buffer[:0]
	for len(taken) < n && len(r.heap) > 0 {
		last := len(r.heap) - 1
		taken = append(taken, r.heap[0])
		r.heap[0], r.heap = r.heap[last], r.heap[:last]
		if last > 0 {
			r.sink(0)
		}
	}
	r.search.buffer = taken
	return taken
}
