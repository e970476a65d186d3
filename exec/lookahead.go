package exec

import (
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/spatial"
)

// lookahead speeds up a KNN join of points to lines or polygons. Each search measures a row
// or two, and would spend most of its time waiting for their bytes. So for a block of probes it
// first finds the candidates of each, and then reads all their bytes in one loop, where the cache
// misses overlap. The searches run as always, and a search that its candidates do not settle reads the tree.
type lookahead struct {
	search     *search
	candidates []index.Candidates // for each probe of the block, or none
	// doublings counts the blocks of this run in which many searches needed more candidates.
	doublings int
	places    [][2]float64
	ids       []rowID
	touched   byte // what has been read, so that the compiler keeps the reads
}

// maxCandidates is the most that a probe has. They are sorted by insertion.
const maxCandidates = 64

// release lets go of the tree and the rows.
func (l *lookahead) release() { *l = lookahead{search: l.search} }

// prepare looks ahead for some probes, given x and y of all. It takes the searches to be like the last one.
func (l *lookahead) prepare(probes []uint32, places []float64) {
	l.review()
	op, w := l.search, &l.search.walk
	count := (2*min(op.limit, maxCandidates) + 2) << l.doublings
	if !w.takesCandidates() || count > maxCandidates || len(places) == 0 {
		l.candidates = l.candidates[:0]
		return
	}
	l.candidates, l.ids = slices.Grow(l.candidates[:0], len(probes))[:len(probes)], l.ids[:0]
	l.places = l.places[:0]
	for _, probe := range probes { // which lie far apart too
		l.places = append(l.places, [2]float64(places[2*probe:]))
	}
	searcher := &w.walker.get().searcher
	var point [3]float64
	for i, place := range l.places {
		c := &l.candidates[i]
		at := spatial.AppendPlace(point[:0], place[0], place[1], op.metric)
		_ = searcher.FindCandidates(w.tree.RTree, at, count, c) // the search will raise the fault
		l.ids = append(l.ids, c.IDs()[:min(len(c.IDs()), op.limit+1)]...)
	}
	l.touched += op.table.Touch(op.plan.Shape, l.ids)
}

// takesCandidates reports whether the last walk was one from a point to a table's shapes, which candidates can serve.
func (w *walk) takesCandidates() bool {
	op, q := w.search, &w.query
	if op.table == nil || w.tree == nil || w.filter != op.whole || op.algorithm.forced {
		return false
	}
	return !w.tree.RTree.HoldsPoints() && len(q.Point) > 0 &&
		q.Algorithm == index.BestFirst && !q.Farthest && q.Window.Min == nil
}

// review asks for more candidates if those of the last block were often too few.
func (l *lookahead) review() {
	wasted := 0
	for i := range l.candidates {
		if !l.candidates[i].Sufficed {
			wasted++
		}
	}
	if wasted > len(l.candidates)/8 {
		l.doublings++
	}
}

// offer gives the next search the candidates of the i-th probe of the block.
func (l *lookahead) offer(i int) {
	l.search.walk.blank.Candidates = nil
	if i < len(l.candidates) {
		l.search.walk.blank.Candidates = &l.candidates[i]
	}
}
