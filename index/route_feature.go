package index

import (
	"iter"
	"math"
)

// A feature is a part of a shape whose distance from an edge of a route has one formula:
// a vertex, the line of a segment, or the inside of a polygon.
type feature struct {
	kind featureKind
	// site has the id of the entry, and the place of a vertex.
	site
	// At time t a side is offset + drift·t away, with a sign. On the sphere that is the
	// sine of the angle, times √(1+t²). The inside of a polygon is a side with both 0.
	offset, drift float64
}

type featureKind uint8

const (
	noFeature featureKind = iota // it is infinitely far
	vertexFeature
	sideFeature
)

// A stretch is a part of an edge, from which features are measured.
type stretch struct {
	space    Space
	edge     *routeEdge
	from, to float64
}

// at returns the coordinates of the place at a time.
func (s *stretch) at(t float64) vec3 { return s.edge.point(s.edge.station(t)) }

func (s *stretch) vertex(id uint32, p vec3) feature {
	f := feature{kind: vertexFeature, site: site{id: id}}
	s.edge.place(&f.site, p)
	return f
}

// side returns the feature of the line or the great circle that has a unit normal and passes through p.
func (s *stretch) side(id uint32, normal, p vec3) feature {
	e := s.edge
	return feature{
		kind: sideFeature, site: site{id: id}, offset: normal.dot(e.origin.sub(p)), drift: normal.dot(e.tangent),
	}
}

// height returns the signed distance of a side at a station: on the sphere, its sine.
func (f *feature) height(x station) float64 { return f.offset*x.w + f.drift*x.u }

// zero returns the time at which the edge's line meets a side. It is not finite if they are parallel.
func (f *feature) zero() float64 { return -f.offset / f.drift }

// dist2 returns the squared straight-line distance of a feature from a station.
func (s *stretch) dist2(f *feature, x station) float64 {
	switch f.kind {
	case noFeature:
		return math.Inf(1)
	case vertexFeature:
		return f.dist2(x)
	}
	h := f.height(x)
	if s.space.sphere {
		return 2 * h * h / (1 + math.Sqrt(max(1-h*h, 0)))
	}
	return h * h
}

// chord returns the straight-line distance of a feature at a time.
func (s *stretch) chord(f *feature, t float64) float64 {
	return math.Sqrt(s.dist2(f, s.edge.station(t)))
}

// closest returns the first time, between two, at which a feature is nearest, and its squared distance then.
func (s *stretch) closest(f *feature, from, to float64) (t, d2 float64) {
	if f.kind == vertexFeature {
		return s.edge.closest(&f.site, from, to)
	}
	first, last, zero := s.chord(f, from), s.chord(f, to), f.zero()
	noise := s.edge.noise(first)
	switch {
	case first > noise && from < zero && zero < to:
		return zero, 0
	case last < first-noise:
		return to, last * last
	}
	return from, first * first
}

// never stands for a time at which nothing happens.
var never = math.Inf(1)

// crossings returns times that include each at which the nearer of two features changes,
// between from and to. Either may be out of that range, or NaN.
func (s *stretch) crossings(f, g *feature, from, to float64) (float64, float64) {
	if f.kind > g.kind {
		f, g = g, f
	}
	switch {
	case f.kind == noFeature:
		return never, never
	case g.kind == vertexFeature:
		return overtakes(&f.site, &g.site), never
	case f.kind == sideFeature:
		return (g.offset - f.offset) / (f.drift - g.drift), -(g.offset + f.offset) / (f.drift + g.drift)
	}
	// On the plane, the vertex's squared distance is h² + (u - t)². On the sphere, the square of
	// its sine, times 1+t², is h²(1+t²) + (u - wt)². Less the side's, each is ax² + 2bx + c, where
	// x is counted from a time near the vertex so that no large terms cancel.
	base, _ := s.edge.closest(&f.site, from, to)
	ahead, aside2, height := f.u-f.w*base, f.h*f.h, g.offset+g.drift*base
	a := (f.w - g.drift) * (f.w + g.drift)
	b := -ahead*f.w - height*g.drift
	c := ahead*ahead + (f.h-height)*(f.h+height)
	if s.edge.curved {
		a, b, c = a+aside2, b+aside2*base, c+aside2*base*base
	}
	// The distances of a segment's end and of its line touch without crossing. Rounding would
	// make that two crossings, far enough apart to be seen.
	apex := base - b/a
	if !(apex > from) {
		apex = from
	}
	d := s.chord(g, min(apex, to))
	noise := s.edge.noise(d)
	discriminant := b*b - a*c
	if discriminant <= math.Abs(a)*(2*d+noise)*noise {
		return never, never
	}
	q := -(b + math.Copysign(math.Sqrt(discriminant), b))
	return base + q/a, base + c/q
}

// lead returns how much nearer f is than g between two times, with no crossing between them,
// or 0 if only rounding tells them apart. They may touch at any one time, so it tries three.
func (s *stretch) lead(f, g *feature, from, to float64) float64 {
	lead := 0.0
	for _, t := range [...]float64{from/2 + to/2, from, to} {
		x := s.edge.station(t)
		near, far := math.Sqrt(s.dist2(f, x)), math.Sqrt(s.dist2(g, x))
		if math.Abs(far-near) > max(math.Abs(lead), s.edge.noise(near)) {
			lead = far - near
		}
	}
	return lead
}

// reachTimes returns times that include each at which a feature comes within a
// straight-line distance, or leaves it. Either may be NaN.
func (s *stretch) reachTimes(f *feature, reach float64) (float64, float64) {
	e := s.edge
	if f.kind == sideFeature {
		if !e.curved {
			return (reach - f.offset) / f.drift, (-reach - f.offset) / f.drift
		}
		// The sine of the distance is a sine wave in the angle travelled.
		sine := reach * math.Sqrt(1-reach*reach/4)
		return tangents(math.Atan(f.zero()), math.Asin(min(sine/math.Hypot(f.offset, f.drift), 1)))
	}
	least, cosine := f.h, 1.0 // the distance from the edge's whole line, and on the sphere its cosine
	if e.curved {
		cosine = math.Hypot(f.u, f.w)
		least = math.Hypot(f.h, f.h*f.h/(1+cosine))
	}
	half := 0.0 // of the chord that the reach cuts from that line
	if reach-least > e.noise(reach) {
		half = math.Sqrt((reach - least) * (reach + least))
	}
	if !e.curved {
		return f.u - half, f.u + half
	}
	return tangents(math.Atan(f.u/f.w), 2*math.Asin(min(half/(2*math.Sqrt(cosine)), 1)))
}

// tangents returns the times that lie an angle before and after another, on an arc.
func tangents(middle, angle float64) (float64, float64) {
	return math.Tan(middle - angle), math.Tan(middle + angle)
}

// isWithin reports whether a feature is within reach between two times, with no reachTimes between them.
func (s *stretch) isWithin(f *feature, reach, from, to float64) bool {
	return f.kind != noFeature && s.chord(f, from/2+to/2) <= reach+s.edge.noise(reach)
}

// intervals divides the time from one to another at those of three more that lie between,
// and yields the start and the end of each part. There is always one.
func intervals(from, to float64, cuts [3]float64) iter.Seq2[float64, float64] {
	return func(yield func(float64, float64) bool) {
		for start := from; ; {
			end := to
			for _, t := range cuts {
				if start < t && t < end {
					end = t
				}
			}
			if !yield(start, end) || end == to {
				return
			}
			start = end
		}
	}
}
