package index

import (
	"cmp"
	"math"
	"slices"
)

// A legBuilder joins the intervals of split lists into legs. It drops a leg
// that is too short to tell from a point, such as rounding leaves where three
// bisectors meet, and gives its length to the next.
type legBuilder struct {
	*routeWork
	route *Route
	legs  []Leg
	// neighbors holds k for each leg, in order of id until finish.
	neighbors []Neighbor
	k         int
	// scale is the size of the coordinates and distances of the last leg, which
	// has covered the route from since to until.
	scale, since, until float64
}

func (b *legBuilder) reset(w *routeWork, r *Route) {
	*b = legBuilder{routeWork: w, route: r, legs: b.legs[:0], neighbors: b.neighbors[:0]}
}

// addWhole makes one leg of the whole route.
func (b *legBuilder) addWhole(found []Passing) {
	for _, p := range found {
		b.neighbors = append(b.neighbors, p.Neighbor)
	}
	if b.k = len(found); b.k > 0 {
		b.legs = append(b.legs, Leg{})
	}
}

// addList adds the next stretch of the route.
func (b *legBuilder) addList(e *routeEdge, l *splitList) {
	if len(l.splits) == 0 {
		return
	}
	from := b.route.onEdge(e, l.from)
	for i, split := range l.splits[1:] {
		members := l.interval(i)
		b.k = len(members)
		b.spend(b.k)
		farthest := 0.0
		for _, m := range members {
			_, d2 := e.closest(&l.sites[m], l.splits[i].time, split.time)
			found := Neighbor{ID: l.sites[m].id, Distance: b.route.space.distance(d2)}
			b.neighbors, farthest = append(b.neighbors, found), max(farthest, found.Distance)
		}
		if b.k > 1 {
			slices.SortFunc(b.lastSet(0), func(p, q Neighbor) int { return cmp.Compare(p.ID, q.ID) })
		}
		to := b.route.onEdge(e, split.time)
		b.addInterval(from)
		from, b.until, b.scale = to, to.Along, b.route.size+farthest
	}
}

// lastSet returns the set of neighbours that has so many after it.
func (b *legBuilder) lastSet(after int) []Neighbor {
	end := len(b.neighbors) - after*b.k
	return b.neighbors[end-b.k : end]
}

// addInterval places the set of neighbours just appended, which holds from a position.
func (b *legBuilder) addInterval(from Position) {
	if b.extend() {
		return
	}
	since := from.Along
	if last := len(b.legs) - 1; last >= 0 && b.endsInSliver() {
		copy(b.lastSet(1), b.lastSet(0))
		from, b.legs, b.neighbors = b.legs[last].From, b.legs[:last], b.neighbors[:len(b.neighbors)-b.k]
		if b.extend() {
			b.since = math.Inf(-1)
			return
		}
	}
	b.legs, b.since = append(b.legs, Leg{From: from}), since
}

// extend merges the set just appended into the last leg's, if they are the same.
func (b *legBuilder) extend() bool {
	if len(b.legs) == 0 {
		return false
	}
	old, found := b.lastSet(1), b.lastSet(0)
	if !slices.EqualFunc(old, found, func(p, q Neighbor) bool { return p.ID == q.ID }) {
		return false
	}
	for i := range old {
		old[i].Distance = min(old[i].Distance, found[i].Distance)
	}
	b.neighbors = b.neighbors[:len(b.neighbors)-b.k]
	return true
}

func (b *legBuilder) endsInSliver() bool { return b.until-b.since <= b.scale*legResolution }

// finish returns the legs.
func (b *legBuilder) finish() []Leg {
	if len(b.legs) > 1 && b.endsInSliver() {
		b.legs = b.legs[:len(b.legs)-1]
	}
	to := b.route.finish()
	for i := len(b.legs) - 1; i >= 0; i-- {
		if !b.spend(b.k) {
			return nil
		}
		leg := &b.legs[i]
		if i == 0 {
			leg.From = Position{}
		}
		leg.To, to = to, leg.From
		leg.Neighbors = b.neighbors[i*b.k : (i+1)*b.k : (i+1)*b.k]
		if b.k > 1 {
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
