package exec

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/planner"
)

// This file finds the first k rows of a walk. It tries two short cuts, and checks that each gave the right rows.

// findFirst sets the search's buffer to the first k rows of the R-tree.
//
// If the filter is only radii around the target, the query's MaxDistance already does nearly all its
// work. So the rows are first found without it, and it is needed only if one lies at the very rim.
func (w *walk) findFirst(k int) error {
	op, q := w.search, &w.query
	if !w.filtersOnlyByRadius() {
		return w.findByQuery(k)
	}
	q.Accept, q.Sift = nil, nil
	err := w.findByQuery(k)
	q.Accept, q.Sift = w.accept, w.sift
	if err != nil || len(op.buffer) == 0 || op.buffer[len(op.buffer)-1].Distance < op.regions.clearance {
		return err
	}
	return w.findByQuery(k)
}

func (w *walk) filtersOnlyByRadius() bool {
	op, f := w.search, w.filter
	isAllRegions := f == op.whole && len(f.tests) == 0 && len(f.conds) == len(op.regions.list)
	return isAllRegions && len(f.conds) > 0 && op.regions.clearance > 0 && !w.query.Farthest
}

func (w *walk) findByQuery(k int) error {
	if w.ordersPointsOnSpheroid(k) {
		if ok, err := w.findBySphere(k); ok || err != nil {
			return err
		}
	}
	return w.searchTree(&w.query, k)
}

func (w *walk) searchTree(q *index.Query, k int) (err error) {
	op, searcher := w.search, &w.walker.get().searcher
	op.buffer, err = searcher.TopK(w.tree.RTree, q, k, op.buffer[:0])
	op.count(searcher.Stats())
	return err
}

// minBySphere is the least k for findBySphere. Below it the spare rows would be much of the search, and may lie far off.
const minBySphere = 5

func (w *walk) ordersPointsOnSpheroid(k int) bool {
	op, q := w.search, &w.query
	isPlain := len(q.Point) > 0 && !q.Farthest && q.MinDistance == 0 && q.Window.Min == nil && !op.algorithm.forced
	return op.metric == function.Spheroid && isPlain && w.tree.RTree.HoldsPoints() && k >= minBySphere && k <= planner.MaxTopK
}

// findBySphere takes a few more than k rows by their distance on the sphere, which the tree finds
// several times faster. Their places are then fetched together, and only those that may be among the
// first k on the spheroid are measured there. It reports false if a row that it has not taken may be too.
func (w *walk) findBySphere(k int) (ok bool, err error) {
	const rounding = 1e-4 // in metres
	op, q := w.search, &w.query
	// Distances on the two surfaces differ by at most this.
	widened := func(d float64) float64 { return (d + rounding) / q.Scale }
	w.onSphere = *q
	w.onSphere.Exact, w.onSphere.MaxDistance = nil, widened(q.MaxDistance)
	wanted := k + 3 + k/16
	if err := w.searchTree(&w.onSphere, wanted); err != nil || w.err != nil {
		return false, err
	}
	found, reach := op.buffer, math.Inf(1)
	if len(found) > k {
		reach = widened(widened(found[k-1].Distance))
	}
	op.ids = op.ids[:0]
	for _, f := range found {
		if f.Distance <= reach {
			op.ids = append(op.ids, f.ID)
		}
	}
	if len(op.ids) == wanted {
		return false, nil
	}
	if _, err := op.findDistances(op.ids, false); err != nil {
		return false, err
	}
	found = found[:0]
	for i, d := range op.distances {
		if !q.HasMaxDistance || d <= q.MaxDistance {
			found = append(found, index.Neighbor{ID: op.ids[i], Distance: d})
		}
	}
	slices.SortFunc(found, func(a, b index.Neighbor) int {
		if a.Distance < b.Distance || (a.Distance == b.Distance && q.Less(a.ID, b.ID)) {
			return -1
		}
		return 1
	})
	op.buffer = found[:min(k, len(found))]
	return true, nil
}
