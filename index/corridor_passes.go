package index

import "math"

// Passes is Corridor with a result for each separate stretch of the route that is within the
// distance of an entry, at the first place where that stretch is closest. A tree of boxes needs
// RouteQuery.Shape.
func (s *RouteSearcher) Passes(t *Tree, r *Route, maxDistance float64, q *RouteQuery) ([]Passing, error) {
	if err := s.reset(t, r, q); err != nil {
		return nil, err
	}
	if err := checkCorridor(maxDistance); err != nil || maxDistance < 0 || t.size == 0 {
		return nil, err
	}
	if !t.points && s.query.Shape == nil {
		return nil, ErrNotPoints
	}
	s.shapes.routeWork = &s.routeWork
	s.maxDistance, s.reach = maxDistance, r.space.chordOf(maxDistance)
	f := passFinder{profiler: &s.shapes.profiler, route: r, limit2: r.limit2(maxDistance), passes: &s.corridor}
	f.visit(&t.root)
	if s.err != nil {
		return nil, s.err
	}
	s.travelOrder(r, s.corridor)
	return s.corridor, nil
}

// A passFinder follows the route past one entry at a time.
type passFinder struct {
	*profiler
	route  *Route
	limit2 float64
	passes *[]Passing

	id       uint32
	box      box3
	shape    *Shape // nil for a point
	segments []segment
	// until is how far along the route the entry's last pass has come, or -Inf.
	until float64
}

func (f *passFinder) visit(n *node) {
	f.count(n)
	for i := 0; i < n.len() && f.spend(len(f.route.edges)); i++ { // an entry may be compared with every edge
		f.box = entryBox3(n, i)
		switch {
		case !f.route.root.within(&f.box, f.limit2):
		case !n.isLeaf():
			f.visit(&n.children()[i])
		case f.accepts(n.ids()[i]):
			f.id, f.shape, f.until = n.ids()[i], nil, math.Inf(-1)
			if !n.points {
				f.shape = f.shapeOf(f.id, f.route.space)
			}
			if n.points || f.shape != nil {
				f.follow(f.route.root)
			}
		}
	}
}

// follow finds the passes on a part of the route, in travel order.
func (f *passFinder) follow(p *routePart) {
	if p.gap2(&f.box) > f.limit2 || !f.spend(1) {
		return
	}
	if p.edge == nil {
		f.follow(p.left)
		f.follow(p.right)
		return
	}
	f.stretch = stretch{f.route.space, p.edge, 0, p.edge.end}
	var nearest profile
	if f.shape == nil {
		nearest = f.constant(f.vertex(f.id, f.box.lo))
	} else {
		inReach := func(b *box3) bool { return p.gap2(b) <= f.limit2 }
		f.segments = f.shape.appendSegments(f.segments[:0], f.shape.whole(), math.MaxInt, inReach)
		nearest = f.ofShape(f.id, f.shape, f.segments)
	}
	from := 0.0
	for i := range nearest {
		if nearest[i].kind != noFeature {
			f.addPiece(&nearest[i].feature, from, nearest[i].until)
		}
		from = nearest[i].until
	}
	f.release(nearest)
}

// addPiece adds the times, between two, at which a feature is in reach. One that only touches the border counts.
func (f *passFinder) addPiece(nearest *feature, from, to float64) {
	early, late := f.reachTimes(nearest, f.reach)
	for start, end := range intervals(from, to, [...]float64{early, late, never}) {
		closest, d2 := f.closest(nearest, start, end)
		switch {
		case f.isWithin(nearest, f.reach, start, end):
			f.add(start, closest, end, d2)
		case math.Sqrt(d2) <= f.reach+f.edge.noise(f.reach):
			f.add(closest, closest, closest, d2)
		}
	}
}

// add starts or continues a pass with the time from start to end.
func (f *passFinder) add(start, closest, end, d2 float64) {
	r := f.route
	found := Passing{Neighbor{f.id, min(r.space.distance(d2), f.maxDistance)}, r.onEdge(f.edge, closest)}
	continues := !math.IsInf(f.until, -1) && r.onEdge(f.edge, start).Along <= r.tieLimit(f.until)
	f.until = r.onEdge(f.edge, end).Along
	if !continues {
		*f.passes = append(*f.passes, found)
		return
	}
	last := &(*f.passes)[len(*f.passes)-1]
	if found.Distance+r.Rounding(found.Distance) < last.Distance {
		*last = found
	}
}
