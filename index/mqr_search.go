package index

import (
	"fmt"
	"math"
)

// An MQRSearcher finds the k nearest points of an mqr-tree. Its zero value is
// ready for use. It belongs to one goroutine at a time, and keeps its buffers,
// the tree and the query's callbacks until the next search.
type MQRSearcher struct {
	query Query
	x, y  float64
	k     int
	best  neighborHeap
	path  []*mqrNode
	stats MQRStats
	err   error
}

// MQRStats counts the work of one search. A leaf is a node of points alone.
type MQRStats struct {
	Stats
	// Climbs is how many sets of candidates Published had to reject, and
	// WholeTree whether it fetched every point in the end.
	Climbs    int
	WholeTree bool
}

// Stats returns the work of the last search.
func (s *MQRSearcher) Stats() MQRStats { return s.stats }

// TopK appends to dst what Searcher.TopK would for the same points. The query's
// target must be a Point, without Farthest or Exact; its Algorithm is not used.
//
// It descends one path towards the target, as Published does. But on the way back
// up it enters only the quadrants whose MINDIST is within the k-th distance, so a
// target in empty space or near the border costs no more than another.
func (s *MQRSearcher) TopK(t *MQRTree, q *Query, k int, dst []Neighbor) ([]Neighbor, error) {
	if s.reset(t, q, k) {
		s.search(t.top())
	}
	return s.results(dst)
}

// Published gives the results of TopK by the method of Osborn's Figure 2, as a
// baseline. It fetches all the points of the smallest node that holds the target
// and k points, and then of each parent, until the k-th is nearer than every side
// of the node's box.
func (s *MQRSearcher) Published(t *MQRTree, q *Query, k int, dst []Neighbor) ([]Neighbor, error) {
	if !s.reset(t, q, k) {
		return s.results(dst)
	}
	s.path = s.path[:0]
	for n := t.top(); n != nil && s.read(n); n = s.below(n) {
		s.path = append(s.path, n)
	}
	for i := len(s.path) - 1; i >= 0 && s.err == nil; i-- {
		n := s.path[i]
		s.best.items = s.best.items[:0]
		n.walk(func(m *mqrNode) bool {
			s.offerPoints(m)
			return m == n || s.read(m)
		})
		// The test is strict, because a point outside the box may tie.
		side := min(s.x-n.box.minX, n.box.maxX-s.x, s.y-n.box.minY, n.box.maxY-s.y)
		s.stats.WholeTree = i == 0
		if i == 0 || s.limit() < math.Sqrt(side*side) {
			break
		}
		s.stats.Climbs++
	}
	return s.results(dst)
}

// below returns the child that holds the target and at least k points, if any.
func (s *MQRSearcher) below(n *mqrNode) *mqrNode {
	for i := range n.slots {
		if e := &n.slots[i]; e.child != nil && int(e.count) >= s.k && e.child.box.holds(s.x, s.y) {
			return e.child
		}
	}
	return nil
}

// reset starts a search, and reports whether there is anything to do.
func (s *MQRSearcher) reset(t *MQRTree, q *Query, k int) bool {
	s.stats, s.best = MQRStats{}, neighborHeap{items: s.best.items[:0], last: true}
	s.err = q.check(Plane)
	switch {
	case s.err != nil:
	case len(q.Point) == 0 || q.Farthest || q.Exact != nil:
		s.err = fmt.Errorf("%w: an mqr-tree finds only the nearest points to a point", ErrOption)
	case k < 0:
		s.err = fmt.Errorf("%w: k is %d", ErrOption, k)
	default:
		s.query, s.x, s.y, s.k = *q, q.Point[0], q.Point[1], k
	}
	return s.err == nil && k > 0 && t.Len() > 0
}

func (s *MQRSearcher) results(dst []Neighbor) ([]Neighbor, error) {
	if s.err != nil {
		return dst, s.err
	}
	first := len(dst)
	dst = append(dst, s.best.items...)
	for i := len(dst) - 1; i >= first; i-- {
		dst[i] = s.best.pop(&s.query)
	}
	return dst, nil
}

// read counts a node, and reports whether to go on.
func (s *MQRSearcher) read(n *mqrNode) bool {
	s.stats.Nodes++
	if n.level == 0 {
		s.stats.Leaves++
	}
	if s.query.Poll != nil && s.stats.Nodes%PollInterval == 0 {
		s.err = s.query.Poll()
	}
	return s.err == nil
}

// limit returns the greatest distance at which a point may still be a result.
func (s *MQRSearcher) limit() float64 {
	switch {
	case len(s.best.items) == s.k:
		return s.best.items[0].Distance
	case s.query.HasMaxDistance:
		return s.query.MaxDistance
	}
	return math.Inf(1)
}

// planeLength rounds as Space.Distance does. It is monotone, so bounds that it
// computes need no margin.
func planeLength(dx, dy float64) float64 { return math.Sqrt(float64(dx*dx) + float64(dy*dy)) }

// excludes reports whether the window or the least distance rules out all of a box.
func (s *MQRSearcher) excludes(b mqrBox) bool {
	if w := &s.query.Window; s.query.hasWindow() &&
		(b.minX > w.Max[0] || b.maxX < w.Min[0] || b.minY > w.Max[1] || b.maxY < w.Min[1]) {
		return true
	}
	return s.query.MinDistance > 0 &&
		planeLength(max(s.x-b.minX, b.maxX-s.x), max(s.y-b.minY, b.maxY-s.y)) < s.query.MinDistance
}

// offerPoints considers the points that a node holds itself.
func (s *MQRSearcher) offerPoints(n *mqrNode) {
	for i := range n.slots {
		e := &n.slots[i]
		if e.count != 1 {
			continue
		}
		found := Neighbor{ID: e.id, Distance: planeLength(e.x-s.x, e.y-s.y)}
		switch q := &s.query; {
		case found.Distance > s.limit() || s.excludes(e.box()) || (q.Accept != nil && !q.Accept(e.id)):
		case len(s.best.items) < s.k:
			s.best.push(q, found)
		case q.before(found, s.best.items[0]):
			s.best.replaceTop(q, found)
		}
	}
}

// search visits the children of a node in order of MINDIST.
func (s *MQRSearcher) search(n *mqrNode) {
	if !s.read(n) {
		return
	}
	s.offerPoints(n)
	type branch struct {
		node     *mqrNode
		distance float64
	}
	var room [mqrSlots]branch
	branches := room[:0]
	for i := range n.slots {
		child := n.slots[i].child
		if child == nil || s.excludes(child.box) {
			continue
		}
		b := &child.box
		d := planeLength(max(b.minX-s.x, s.x-b.maxX, 0), max(b.minY-s.y, s.y-b.maxY, 0))
		branches = append(branches, branch{child, d})
		for j := len(branches) - 1; j > 0 && d < branches[j-1].distance; j-- {
			branches[j], branches[j-1] = branches[j-1], branches[j]
		}
	}
	for _, b := range branches {
		if b.distance > s.limit() || s.err != nil {
			return
		}
		s.search(b.node)
	}
}
