package index

import (
	"errors"
	"fmt"
	"math"
	"unsafe"
)

// ErrNotPoints marks a continuous search of a tree of boxes, with no RouteQuery.Shape.
var ErrNotPoints = errors.New("tree does not hold points")

// CNNAlgorithm is a method of finding the neighbours along a route (Tao,
// Papadias and Shen 2002).
type CNNAlgorithm uint8

const (
	// CNNBestFirst traverses the tree once, nearest to the route first.
	CNNBestFirst CNNAlgorithm = iota
	// CNNDepthFirst traverses it once, with each node's children in that order.
	CNNDepthFirst
	// CNNTP is the baseline: a search from the root for each split point.
	CNNTP
	// CNNScan reads every node.
	CNNScan
)

func (a CNNAlgorithm) String() string {
	if a > CNNScan {
		return fmt.Sprintf("algorithm(%d)", uint8(a))
	}
	return [...]string{"best_first", "depth_first", "tp", "scan"}[a]
}

// A RouteQuery holds the options of a search along a route.
type RouteQuery struct {
	// Accept leaves out entries for which it returns false. It may be asked of
	// an entry more than once, and must give the same answer.
	Accept func(id uint32) bool
	// Less orders entries that tie. By default the smaller id is first.
	Less func(a, b uint32) bool
	// Piles, if not nil, makes searches fast among duplicates.
	Piles *Piles
	// Poll is called at short intervals of work. An error ends the search,
	// which returns it.
	Poll func() error
	// Algorithm is the method of RouteSearcher.CNN among points. It does not change the legs.
	Algorithm CNNAlgorithm
	// MaxDistance, if HasMaxDistance, is how far from a position a neighbour of
	// RouteSearcher.CNN may be, inclusive.
	MaxDistance    float64
	HasMaxDistance bool
	// Shape gives the true form of an entry of a tree of boxes, or nil to leave it
	// out. It may be asked of an entry more than once. An error ends the search.
	Shape func(id uint32) (*Shape, error)
}

// compare orders two entries that tie.
func (q *RouteQuery) compare(a, b uint32) int {
	switch {
	case a == b:
		return 0
	case q.Less == nil && a < b, q.Less != nil && q.Less(a, b):
		return -1
	}
	return 1
}

// A Leg is a longest stretch of a route on which the set of nearest entries
// does not change.
type Leg struct {
	From, To Position
	// Neighbors holds the least distance from the leg to each of those entries,
	// in order of that distance and then of RouteQuery.Less. It is empty where
	// none is within RouteQuery.MaxDistance.
	Neighbors []Neighbor
}

// A RouteSearcher runs searches along routes. Its zero value is ready for use.
// It belongs to one goroutine at a time, and keeps its buffers, the tree, the
// route and the query's callbacks until the next search.
type RouteSearcher struct {
	routeWork
	traversal cnnTraversal
	shapes    shapeTraversal
	legs      legBuilder
	corridor  []Passing
}

// routeWork is what the stages of one search share.
type routeWork struct {
	meter
	query RouteQuery
	// maxDistance is how far a neighbour may be, and reach the same in a straight line. Both may be +Inf.
	maxDistance, reach float64
}

// admits is accepts, but it ends the search with errFilterFirst when it has used up its questions.
func (w *routeWork) admits(id uint32, questions *int) bool {
	if w.query.Accept == nil {
		return true
	}
	*questions--
	if *questions < 0 && w.err == nil {
		w.err = errFilterFirst
	}
	return w.query.Accept(id)
}

// shapeOf returns the shape of an entry of a tree of boxes, or nil if it is left out.
func (w *routeWork) shapeOf(id uint32, space Space) *Shape {
	if w.err != nil {
		return nil
	}
	shape, err := w.query.Shape(id)
	if err == nil && shape != nil && shape.space != space {
		err = fmt.Errorf("%w: a shape is in %v and the tree in %v", ErrDimension, shape.space, space)
	}
	w.err = err
	if shape == nil || !w.spend(len(shape.segments)) {
		return nil
	}
	return shape
}

func (w *routeWork) accepts(id uint32) bool { return w.query.Accept == nil || w.query.Accept(id) }

func (s *RouteSearcher) reset(t *Tree, r *Route, q *RouteQuery) error {
	s.corridor, s.traversal.used = s.corridor[:0], 0
	s.legs.reset(&s.routeWork, r)
	s.routeWork = routeWork{maxDistance: math.Inf(1), reach: math.Inf(1)}
	if q != nil {
		s.query, s.poll = *q, q.Poll
	}
	if t.space != r.space {
		return fmt.Errorf("%w: the route is in %v and the tree in %v", ErrDimension, r.space, t.space)
	}
	return nil
}

// Stats returns the work of the last search.
func (s *RouteSearcher) Stats() Stats { return s.stats }

// Held returns about how many bytes a search has taken for its results, its shapes and
// its split lists. RouteQuery.Poll may call it, but it visits each list.
func (s *RouteSearcher) Held() int {
	size := bytesOf(s.legs.legs) + bytesOf(s.legs.neighbors) + bytesOf(s.corridor) + s.shapes.bytes()
	for _, span := range s.traversal.pool[:s.traversal.used] {
		size += int(unsafe.Sizeof(*span)) + bytesOf(span.sites) + bytesOf(span.splits) + bytesOf(span.members)
	}
	return size
}

// bytesOf returns the size of a list's items, and as much again for its room to grow.
func bytesOf[T any](list []T) int { return 2 * len(list) * int(unsafe.Sizeof(list[0])) }

// CNN returns the k nearest entries at every position of a route, as legs that
// cover it in travel order. There are none if k is 0, or if no entry qualifies and
// there is no MaxDistance. A tree of boxes needs RouteQuery.Shape. The legs are
// valid until the searcher's next search. q may be nil.
//
// Distances that differ by no more than the rounding of the coordinates count as
// ties, and no leg is shorter than 2⁻⁴² of the coordinates' size unless the
// route is. So a route along a bisector, or through a corner of a grid, has the
// legs that exact arithmetic would give it.
func (s *RouteSearcher) CNN(t *Tree, r *Route, k int, q *RouteQuery) ([]Leg, error) {
	switch err := s.reset(t, r, q); {
	case err != nil:
		return nil, err
	case !t.points && s.query.Shape == nil:
		return nil, ErrNotPoints
	case s.query.HasMaxDistance && !(s.query.MaxDistance >= 0):
		return nil, fmt.Errorf("%w: the distance is %g", ErrOption, s.query.MaxDistance)
	case k < 0:
		return nil, fmt.Errorf("%w: k is %d", ErrOption, k)
	case s.query.Algorithm > CNNScan:
		return nil, fmt.Errorf("%w: unknown %v", ErrOption, s.query.Algorithm)
	case k == 0:
		return nil, nil
	}
	if s.query.HasMaxDistance {
		s.maxDistance, s.reach = s.query.MaxDistance, r.space.chordOf(s.query.MaxDistance)
	}
	s.findLegs(t, r, k)
	if errors.Is(s.err, errFilterFirst) {
		s.err = nil
		t = s.filter(t)
		if s.err == nil {
			s.query.Accept = nil
			s.findLegs(t, r, k)
		}
	}
	if s.err != nil {
		return nil, s.err
	}
	return s.legs.finish(), s.err
}

// findLegs gives the stretches of the route to s.legs.
func (s *RouteSearcher) findLegs(t *Tree, r *Route, k int) {
	s.legs.reset(&s.routeWork, r)
	switch {
	case t.size == 0:
		s.legs.addWhole(nil)
	case !t.points:
		s.shapes.run(&s.routeWork, t, r, min(k, t.size), &s.legs)
	case k < t.size || s.query.HasMaxDistance:
		s.traversal.run(&s.routeWork, t, r, min(k, t.size), &s.legs)
	default:
		// Every point is a neighbour everywhere.
		s.legs.addWhole(s.gather(t, r, math.Inf(1)))
	}
}

// errFilterFirst ends a traversal that has asked the filter more questions than
// there are points. A filter that few pass would otherwise have every segment of
// the route read much of the tree.
var errFilterFirst = errors.New("filtering every point is cheaper")

// filter returns a tree of the entries that the query accepts.
func (s *RouteSearcher) filter(t *Tree) *Tree {
	var ids []uint32
	var coords []float64
	for id, p := range t.All() {
		if !s.spend(1) {
			return nil
		}
		if s.accepts(id) {
			ids, coords = append(ids, id), append(coords, p...)
		}
	}
	s.stats.Nodes += t.nodes
	s.stats.Leaves += t.leaves
	pack := PackBoxes
	if t.points {
		pack = Pack
	}
	t, s.err = pack(t.space, ids, coords, Options{})
	return t
}
