package index

import (
	"math"
	"slices"
)

// A profile says which feature is the nearest of some, at each time of a stretch.
//
// From the edge (0 0) to (10 0), the segment from a = (3 1) to b = (6 2) has this one:
//
//	until      3.33       6.67          10
//	feature    vertex a   side a to b   vertex b
type profile []piece

type piece struct {
	until float64
	feature
}

// with returns the profile continued by a feature.
func (p profile) with(f *feature, until float64) profile {
	if last := len(p) - 1; last >= 0 && p[last].feature == *f {
		p[last].until = until
		return p
	}
	return append(p, piece{until, *f})
}

// A profiler makes the profiles of one stretch at a time.
type profiler struct {
	*routeWork
	stretch
	free    []profile // to use again
	touches []float64
}

func (p *profiler) newProfile() profile {
	last := len(p.free) - 1
	if last < 0 {
		return nil
	}
	empty := p.free[last][:0]
	p.free = p.free[:last]
	return empty
}

// release takes back profiles that are no longer used.
func (p *profiler) release(profiles ...profile) { p.free = append(p.free, profiles...) }

// constant returns the profile of one feature.
func (p *profiler) constant(f feature) profile { return p.newProfile().with(&f, p.to) }

func (p *profiler) ofSegment(id uint32, g *segment) profile {
	a, b := p.vertex(id, g.a), p.vertex(id, g.b)
	normal, fromA, fromB, ok := g.frame(p.space)
	if !ok {
		return p.ofVertices(&a, &b)
	}
	// The line counts between the perpendiculars at the two ends.
	line, pastA, pastB := p.side(id, normal, g.a), p.side(id, fromA, g.a), p.side(id, fromB, g.b)
	out := p.newProfile()
	for from, to := range intervals(p.from, p.to, [...]float64{pastA.zero(), pastB.zero(), overtakes(&a.site, &b.site)}) {
		switch x := p.edge.station(from/2 + to/2); {
		case pastA.height(x) > 0 && pastB.height(x) > 0:
			out = out.with(&line, to)
		case b.dist2(x) < a.dist2(x):
			out = out.with(&b, to)
		default:
			out = out.with(&a, to)
		}
	}
	return out
}

func (p *profiler) ofVertices(a, b *feature) profile {
	if *a == *b {
		return p.constant(*a)
	}
	return p.lowerOf(p.constant(*a), p.constant(*b))
}

// ofSegments returns the profile of some segments of one entry.
func (p *profiler) ofSegments(id uint32, segments []segment) profile {
	switch {
	case len(segments) == 0 || !p.spend(1):
		return p.constant(feature{})
	case len(segments) == 1:
		return p.ofSegment(id, &segments[0])
	}
	half := len(segments) / 2
	return p.lowerOf(p.ofSegments(id, segments[:half]), p.ofSegments(id, segments[half:]))
}

// ofShape returns the profile of a shape, from some of its segments. They include all that touch the stretch.
func (p *profiler) ofShape(id uint32, shape *Shape, segments []segment) profile {
	border := p.ofSegments(id, segments)
	if shape.contains == nil {
		return border
	}
	// The route can enter or leave only where it touches the border.
	p.touches = p.touches[:0]
	from, touching2 := p.from, p.edge.widen2(0)+p.edge.widen2(shape.boxes[0].diagonal2()*tieResolution*tieResolution)
	for i := range border {
		f, to := &border[i].feature, border[i].until
		closest, _ := p.closest(f, from, to)
		for _, t := range [...]float64{closest, to} {
			if p.from < t && t < p.to && p.dist2(f, p.edge.station(t)) <= touching2 {
				p.touches = append(p.touches, t)
			}
		}
		from = to
	}
	inside := p.newProfile()
	from = p.from
	for _, to := range slices.Compact(append(p.touches, p.to)) {
		var f feature
		if p.spend(DefaultFanout) && p.isInside(shape, from, to) {
			f = feature{kind: sideFeature, site: site{id: id}}
		}
		inside, from = inside.with(&f, to), to
	}
	return p.lowerOf(inside, border)
}

// isInside reports whether a shape holds the stretch between two times, at which alone it may touch the border.
func (p *profiler) isInside(shape *Shape, from, to float64) bool {
	middle := p.at(from/2 + to/2)
	return shape.boxes[0].dist2(middle) == 0 && shape.holds(middle)
}

// lowerOf returns the profile of the nearer of two, and releases those.
func (p *profiler) lowerOf(a, b profile) profile {
	p.order(&a, &b)
	p.release(b)
	return a
}

// order exchanges the features of two profiles wherever the second has the nearer, or in
// a tie the preferred. It reports whether there was such a time.
func (p *profiler) order(first, second *profile) (exchanged bool) {
	a, b := *first, *second
	p.spend(len(a) + len(b))
	lower, upper := p.newProfile(), p.newProfile()
	for from := p.from; len(a) > 0 && len(b) > 0; {
		to := min(a[0].until, b[0].until)
		early, late := p.crossings(&a[0].feature, &b[0].feature, from, to)
		for start, end := range intervals(from, to, [...]float64{early, late, never}) {
			near, far := &a[0].feature, &b[0].feature
			if p.precedes(far, near, start, end) {
				near, far, exchanged = far, near, true
			}
			lower, upper = lower.with(near, end), upper.with(far, end)
		}
		if a[0].until == to {
			a = a[1:]
		}
		if b[0].until == to {
			b = b[1:]
		}
		from = to
	}
	p.release(*first, *second)
	*first, *second = lower, upper
	return exchanged
}

// precedes reports whether f comes before g between two times, with no crossing between them.
func (p *profiler) precedes(f, g *feature, from, to float64) bool {
	if f.kind == noFeature || g.kind == noFeature {
		return f.kind != noFeature
	}
	if lead := p.lead(f, g, from, to); lead != 0 {
		return lead > 0
	}
	return p.query.compare(f.id, g.id) < 0
}

// within returns a profile without its features while they are beyond a straight-line distance. It releases all.
func (p *profiler) within(all profile, reach float64) profile {
	if math.IsInf(reach, 1) {
		return all
	}
	out, from := p.newProfile(), p.from
	for i := range all {
		f, to := &all[i].feature, all[i].until
		early, late := p.reachTimes(f, reach)
		for start, end := range intervals(from, to, [...]float64{early, late, never}) {
			if p.isWithin(f, reach, start, end) {
				out = out.with(f, end)
			} else {
				out = out.with(&feature{}, end)
			}
		}
		from = to
	}
	p.release(all)
	return out
}

// chordOf returns the straight-line distance that goes with one of the space, or +Inf if nothing is farther.
func (s Space) chordOf(distance float64) float64 {
	switch {
	case !s.sphere:
		return distance
	case distance >= math.Pi*EarthRadius:
		return math.Inf(1)
	}
	return math.Sqrt(s.squared(distance))
}
