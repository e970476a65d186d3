package index

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// A Passing is an entry near a route: its distance, and where the route is
// closest to it.
type Passing struct {
	Neighbor
	At Position
}

// Corridor returns every point within a distance of a route, inclusive, as
// Route.Locate places it: in travel order, then by distance, then by
// RouteQuery.Less. The result is valid until the searcher's next search. q may
// be nil.
//
// In a tree of boxes it returns candidates, for the caller to measure by their
// true shapes: every box that is within the distance, and a few that are not,
// with only their ids set and in no order.
func (s *RouteSearcher) Corridor(t *Tree, r *Route, maxDistance float64, q *RouteQuery) ([]Passing, error) {
	if err := s.reset(t, r, q); err != nil {
		return nil, err
	}
	if err := checkCorridor(maxDistance); err != nil || maxDistance < 0 {
		return nil, err
	}
	found := s.gather(t, r, maxDistance)
	if s.err != nil {
		return nil, s.err
	}
	if t.points {
		s.travelOrder(r, found)
	}
	return found, nil
}

func checkCorridor(maxDistance float64) error {
	if math.IsNaN(maxDistance) {
		return fmt.Errorf("%w: the distance is NaN", ErrOption)
	}
	return nil
}

// limit2 returns a squared distance beyond which nothing is within a distance of the route.
func (r *Route) limit2(distance float64) float64 {
	if r.space.sphere && distance >= math.Pi*EarthRadius {
		return math.Inf(1)
	}
	return r.space.squared(r.tieLimit(distance))*(1+slack) + underflow
}

// gather returns the entries of a corridor, in the tree's order.
func (s *RouteSearcher) gather(t *Tree, r *Route, maxDistance float64) []Passing {
	s.corridor = s.corridor[:0]
	if t.size > 0 {
		s.gatherNode(&t.root, r, maxDistance, r.limit2(maxDistance))
	}
	return s.corridor
}

func (s *RouteSearcher) gatherNode(n *node, r *Route, maxDistance, limit2 float64) {
	s.count(n)
	for i := 0; i < n.len() && s.spend(len(r.edges)); i++ { // an entry may be compared with every edge
		switch box := entryBox3(n, i); {
		case n.points:
			at, d, ok := r.locate(box.lo, limit2)
			// A point on the border, or on the route, stays in despite rounding.
			if id := n.ids()[i]; ok && d <= maxDistance+r.Rounding(maxDistance) && s.accepts(id) {
				s.corridor = append(s.corridor, Passing{Neighbor{id, min(d, maxDistance)}, at})
			}
		case !r.root.within(&box, limit2):
		case !n.isLeaf():
			s.gatherNode(&n.children()[i], r, maxDistance, limit2)
		case s.accepts(n.ids()[i]):
			s.corridor = append(s.corridor, Passing{Neighbor: Neighbor{ID: n.ids()[i]}})
		}
	}
}

// travelOrder sorts a corridor. Positions and distances that tie are made exactly equal.
func (s *RouteSearcher) travelOrder(r *Route, found []Passing) {
	slices.SortFunc(found, func(p, q Passing) int { return cmp.Compare(p.At.Along, q.At.Along) })
	for len(found) > 1 {
		at, n := found[0].At, 1
		for limit := r.tieLimit(at.Along); n < len(found) && found[n].At.Along <= limit; {
			n++
		}
		if n > 1 {
			level := s.legs.neighbors[:0]
			for _, p := range found[:n] {
				level = append(level, p.Neighbor)
			}
			s.query.order(r, level)
			for i, p := range level {
				found[i] = Passing{p, at}
			}
			s.legs.neighbors = level
		}
		found = found[n:]
	}
}
