package index

import (
	"cmp"
	"math"
	"slices"
)

// A legBuilder joins intervals of the route into legs. It drops a leg that is too
// short to tell from a point, such as rounding leaves where three bisectors meet,
// and gives its length to the next.
//
// With two legs, of which the second has nothing in reach, and a third set being added:
//
//	neighbors   a b | | b c
//	starts      0     2
//	pending             2
type legBuilder struct {
	*routeWork
	route *Route
	legs  []Leg
	// neighbors holds the set of each leg, from its entry in starts. They are in order of id until finish.
	neighbors []Neighbor
	starts    []int
	pending   int // where the set of the next interval starts
	// scale is the size of the coordinates and distances of the last leg, which
	// has covered the route from since to until.
	scale, since, until float64

	points profiler // for split lists, if the reach is limited
	layers []profile
	pieces []int // the present one of each layer
}

func (b *legBuilder) reset(w *routeWork, r *Route) {
	b.routeWork, b.points.routeWork, b.route = w, w, r
	b.legs, b.neighbors, b.starts, b.pending = b.legs[:0], b.neighbors[:0], b.starts[:0], 0
}

// addWhole makes one leg of the whole route.
func (b *legBuilder) addWhole(found []Passing) {
	for _, p := range found {
		b.neighbors = append(b.neighbors, p.Neighbor)
	}
	b.legs, b.starts = append(b.legs, Leg{}), append(b.starts, 0)
}

// addList adds the next stretch of the route.
func (b *legBuilder) addList(e *routeEdge, l *splitList) {
	from := b.route.onEdge(e, l.from)
	if len(l.splits) == 0 {
		b.addInterval(from, b.route.onEdge(e, l.to))
		return
	}
	for i, split := range l.splits[1:] {
		if !math.IsInf(b.reach, 1) {
			b.addInReach(stretch{b.route.space, e, l.splits[i].time, split.time}, l.sites, l.interval(i))
			continue
		}
		for _, m := range l.interval(i) {
			_, d2 := e.closest(&l.sites[m], l.splits[i].time, split.time)
			b.neighbors = append(b.neighbors, Neighbor{ID: l.sites[m].id, Distance: b.route.space.distance(d2)})
		}
		to := b.route.onEdge(e, split.time)
		b.addInterval(from, to)
		from = to
	}
}

// addInReach adds a stretch on which some sites are the nearest, each for as long as it is in reach.
func (b *legBuilder) addInReach(s stretch, sites []site, members []int32) {
	b.points.stretch, b.layers = s, b.layers[:0]
	for _, m := range members {
		b.layers = append(b.layers, b.points.constant(feature{kind: vertexFeature, site: sites[m]}))
	}
	b.addLayers(&b.points, b.layers)
}

// addLayers adds a stretch whose neighbours are the features in reach of some profiles, and releases those.
func (b *legBuilder) addLayers(p *profiler, all []profile) {
	layers := all[:0]
	b.pieces = b.pieces[:0]
	for _, layer := range all {
		layer = p.within(layer, b.reach)
		if len(layer) == 1 && layer[0].kind == noFeature {
			p.release(layer)
			continue
		}
		layers, b.pieces = append(layers, layer), append(b.pieces, 0)
	}
	for from, done := p.from, false; !done; {
		to := p.to
		for i, layer := range layers {
			to = min(to, layer[b.pieces[i]].until)
		}
		for i, layer := range layers {
			now := &layer[b.pieces[i]]
			if now.kind != noFeature {
				_, d2 := p.closest(&now.feature, from, to)
				b.neighbors = append(b.neighbors, Neighbor{now.id, min(p.space.distance(d2), b.maxDistance)})
			}
			b.pieces[i] += bit(now.until == to)
		}
		b.addInterval(b.route.onEdge(p.edge, from), b.route.onEdge(p.edge, to))
		from, done = to, to == p.to || !b.spend(len(layers))
	}
	p.release(layers...)
}

// addInterval places the pending set of neighbours, which holds between two positions.
func (b *legBuilder) addInterval(from, to Position) {
	set, farthest := b.neighbors[b.pending:], 0.0
	b.spend(len(set))
	for _, found := range set {
		farthest = max(farthest, found.Distance)
	}
	if len(set) > 1 {
		slices.SortFunc(set, func(p, q Neighbor) int { return cmp.Compare(p.ID, q.ID) })
	}
	b.place(from)
	b.pending, b.until, b.scale = len(b.neighbors), to.Along, b.route.size+farthest
}

// place makes the pending set a part of the last leg, or a new leg from a position.
func (b *legBuilder) place(from Position) {
	if b.extend() {
		return
	}
	since := from.Along
	if last := len(b.legs) - 1; last >= 0 && b.endsInSliver() {
		b.neighbors = slices.Delete(b.neighbors, b.starts[last], b.pending)
		from, b.pending = b.legs[last].From, b.starts[last]
		b.legs, b.starts = b.legs[:last], b.starts[:last]
		if b.extend() {
			b.since = math.Inf(-1)
			return
		}
	}
	b.legs, b.starts, b.since = append(b.legs, Leg{From: from}), append(b.starts, b.pending), since
}

// extend merges the pending set into the last leg's, if they are the same.
func (b *legBuilder) extend() bool {
	if len(b.legs) == 0 {
		return false
	}
	old, found := b.neighbors[b.starts[len(b.starts)-1]:b.pending], b.neighbors[b.pending:]
	if !slices.EqualFunc(old, found, func(p, q Neighbor) bool { return p.ID == q.ID }) {
		return false
	}
	for i := range old {
		old[i].Distance = min(old[i].Distance, found[i].Distance)
	}
	b.neighbors = b.neighbors[:b.pending]
	return true
}

func (b *legBuilder) endsInSliver() bool { return b.until-b.since <= b.scale*legResolution }

// finish returns the legs.
func (b *legBuilder) finish() []Leg {
	if len(b.neighbors) == 0 && !b.query.HasMaxDistance {
		return nil
	}
	end := len(b.neighbors)
	if last := len(b.legs) - 1; last > 0 && b.endsInSliver() {
		b.legs, end = b.legs[:last], b.starts[last]
	}
	to := b.route.finish()
	for i := len(b.legs) - 1; i >= 0; i-- {
		leg := &b.legs[i]
		if i == 0 {
			leg.From = Position{}
		}
		leg.To, to = to, leg.From
		leg.Neighbors, end = b.neighbors[b.starts[i]:end:end], b.starts[i]
		if !b.spend(len(leg.Neighbors)) {
			return nil
		}
		if len(leg.Neighbors) > 1 {
			b.query.order(b.route, leg.Neighbors)
		}
	}
	return b.legs
}

// order sorts the neighbours of a route. Those that tie get exactly the same distance.
func (q *RouteQuery) order(r *Route, found []Neighbor) {
	slices.SortFunc(found, func(a, b Neighbor) int { return cmp.Compare(a.Distance, b.Distance) })
	for len(found) > 1 {
		d, n := found[0].Distance, 1
		for limit := r.tieLimit(d); n < len(found) && found[n].Distance <= limit; n++ {
			found[n].Distance = d
		}
		slices.SortFunc(found[:n], func(a, b Neighbor) int { return q.compare(a.ID, b.ID) })
		found = found[n:]
	}
}
