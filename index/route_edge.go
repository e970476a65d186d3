package index

import "math"

// A vec3 is a point or direction of Sphere, or with z = 0, of Plane.
type vec3 struct{ x, y, z float64 }

func toVec3(p []float64) vec3 {
	if len(p) == 2 {
		return vec3{x: p[0], y: p[1]}
	}
	return vec3{p[0], p[1], p[2]}
}

func (a vec3) add(b vec3) vec3      { return vec3{a.x + b.x, a.y + b.y, a.z + b.z} }
func (a vec3) sub(b vec3) vec3      { return vec3{a.x - b.x, a.y - b.y, a.z - b.z} }
func (a vec3) times(f float64) vec3 { return vec3{a.x * f, a.y * f, a.z * f} }
func (a vec3) dot(b vec3) float64   { return a.x*b.x + a.y*b.y + a.z*b.z }
func (a vec3) norm2() float64       { return a.dot(a) }
func (a vec3) unit() vec3           { return a.times(1 / math.Sqrt(a.norm2())) }
func (a vec3) abs() vec3            { return vec3{math.Abs(a.x), math.Abs(a.y), math.Abs(a.z)} }
func (a vec3) magnitude() float64   { return max(math.Abs(a.x), math.Abs(a.y), math.Abs(a.z)) }

func (a vec3) cross(b vec3) vec3 {
	return vec3{a.y*b.z - a.z*b.y, a.z*b.x - a.x*b.z, a.x*b.y - a.y*b.x}
}

// turn moves a unit vector by an angle along the great circle of a heading.
func (a vec3) turn(heading vec3, angle float64) vec3 {
	sin, cos := math.Sincos(angle)
	return a.times(cos).add(heading.times(sin))
}

// A box3 is a Box of Plane or Sphere.
type box3 struct{ lo, hi vec3 }

// entryBox3 returns the box of entry i of a node.
func entryBox3(n *node, i int) box3 {
	c, stride := n.coords()[i:], int(n.stride)
	hi := c[(n.columns()-int(n.dim))*stride:]
	if n.dim == 2 {
		return box3{vec3{x: c[0], y: c[stride]}, vec3{x: hi[0], y: hi[stride]}}
	}
	return box3{vec3{c[0], c[stride], c[2*stride]}, vec3{hi[0], hi[stride], hi[2*stride]}}
}

func (b box3) union(o box3) box3 {
	return box3{
		vec3{min(b.lo.x, o.lo.x), min(b.lo.y, o.lo.y), min(b.lo.z, o.lo.z)},
		vec3{max(b.hi.x, o.hi.x), max(b.hi.y, o.hi.y), max(b.hi.z, o.hi.z)},
	}
}

// diagonal2 returns the squared length of the diagonal.
func (b *box3) diagonal2() float64 { return b.hi.sub(b.lo).norm2() }

// twicePositive returns 2x, or 0 if x is negative, without a branch.
func twicePositive(x float64) float64 {
	return math.Float64frombits(math.Float64bits(x+x) &^ uint64(int64(math.Float64bits(x))>>63))
}

// gap2 returns the squared distance to the box from lo to hi.
func (b *box3) gap2(lo, hi vec3) float64 {
	x := twicePositive(b.lo.x-hi.x) + twicePositive(lo.x-b.hi.x)
	y := twicePositive(b.lo.y-hi.y) + twicePositive(lo.y-b.hi.y)
	z := twicePositive(b.lo.z-hi.z) + twicePositive(lo.z-b.hi.z)
	return (x*x + y*y + z*z) / 4
}

// dist2 returns the squared distance to a point.
func (b *box3) dist2(p vec3) float64 { return b.gap2(p, p) }

// Coordinates carry rounding error in proportion to their size, as do the
// bisectors between them. These are the resolutions, relative to that size, at
// which searches along a route work.
const (
	// tieResolution separates equal distances from unequal: 23 nm on the Earth.
	tieResolution = 0x1p-48
	// legResolution is the length of the shortest leg: 1.4 µm on the Earth. It
	// is also the margin by which every bound is widened.
	legResolution = 0x1p-42
)

// A routeEdge is a segment of a route, or a part of a long arc, with a frame of
// coordinates. A place on it is given by a time from 0 to end: on the plane the
// distance from the origin, and on the sphere the tangent of the angle. With
// that choice, the nearer of two points changes at most once on either, at a
// time that one formula gives.
//
// The one edge of a route of zero length has end 0 and no directions.
type routeEdge struct {
	origin          vec3
	tangent, normal vec3
	up              vec3 // the origin on the sphere, and zero on the plane
	end             float64
	scale           float64 // the size of the coordinates
	curved          bool
	segment         int
	from, to        float64 // the part of the segment
}

// A site is a point in the frame of an edge, in which the origin is (0, 0, 1).
type site struct {
	u, h, w float64 // ahead, aside (never negative), and up (1 on the plane)
	id      uint32
	member  bool // during a sweep, whether it is among the k nearest
}

// A station is the place on an edge at some time, in the edge's frame.
type station struct{ u, w float64 }

func (e *routeEdge) before(o *routeEdge) bool {
	return e.segment < o.segment || (e.segment == o.segment && e.from < o.from)
}

// noise returns the most by which two distances of about d differ when they are equal.
func (e *routeEdge) noise(d float64) float64 { return (e.scale + d) * tieResolution }

// widen2 returns a squared distance with a margin that covers all rounding.
func (e *routeEdge) widen2(d2 float64) float64 {
	d := math.Sqrt(d2)
	d += (e.scale + d) * legResolution
	return d*d + underflow
}

// place sets the coordinates of a site to those of a point.
func (e *routeEdge) place(s *site, p vec3) {
	v := p.sub(e.origin)
	s.u, s.h, s.w = v.dot(e.tangent), math.Abs(v.dot(e.normal)), 1+v.dot(e.up)
	if e.end == 0 {
		s.h = math.Sqrt(v.norm2())
	}
}

func (e *routeEdge) station(t float64) station {
	if !e.curved {
		return station{t, 1}
	}
	w := 1 / math.Sqrt(1+t*t)
	return station{t * w, w}
}

// point returns the coordinates of a station.
func (e *routeEdge) point(x station) vec3 {
	return e.origin.add(e.tangent.times(x.u)).add(e.up.times(x.w - 1))
}

func (s *site) dist2(x station) float64 {
	u, w := s.u-x.u, s.w-x.w
	return u*u + s.h*s.h + w*w
}

// closest returns when, between two times, the edge comes closest to a site,
// and the squared distance then.
func (e *routeEdge) closest(s *site, from, to float64) (t, d2 float64) {
	if t = s.u / s.w; s.w > 0 && from < t && t < to {
		return t, s.dist2(e.station(t))
	}
	first, last := s.dist2(e.station(from)), s.dist2(e.station(to))
	if last < first || (last == first && s.w > 0 && t >= to) {
		return to, last
	}
	return from, first
}

// overtakes returns the time from which q is nearer than p, where q follows p
// in the order of the sweep: it is farther ahead, or level and always preferred.
func overtakes(p, q *site) float64 {
	ahead, w := q.u-p.u, p.w+q.w
	switch {
	case ahead == 0:
		return math.Inf(-1)
	case w < 1:
		// On the sphere, the nearer site has the greater w + t·u.
		return (p.w - q.w) / ahead
	}
	// On the plane this is the bisector. On the sphere it is the line above,
	// with u² + h² + w² = 1 used to avoid subtracting two w near 1.
	return ((p.u+q.u)*ahead + (q.h-p.h)*(q.h+p.h)) / (ahead * w)
}

// A routePart is a stretch of a route with a box around it: two parts, or a
// stretch of one edge.
type routePart struct {
	box         box3
	edge        *routeEdge // nil for several edges
	left, right *routePart
}

// part returns the stretch between two times.
func (e *routeEdge) part(from, to float64) routePart {
	a, b := e.point(e.station(from)), e.point(e.station(to))
	pad := e.scale * tieResolution
	if e.curved {
		// An arc stays within an eighth of its squared angle of its chord.
		pad += (to - from) * (to - from) / 8
	}
	box, margin := box3{a, a}.union(box3{b, b}), vec3{pad, pad, pad}
	return routePart{box: box3{box.lo.sub(margin), box.hi.add(margin)}, edge: e}
}

// newRouteParts returns the root of a balanced tree of parts over the edges.
func newRouteParts(edges []routeEdge) *routePart {
	free := make([]routePart, 2*len(edges)-1)
	var build func(edges []routeEdge) *routePart
	build = func(edges []routeEdge) *routePart {
		p := &free[0]
		free = free[1:]
		if len(edges) == 1 {
			*p = edges[0].part(0, edges[0].end)
			return p
		}
		p.left, p.right = build(edges[:len(edges)/2]), build(edges[len(edges)/2:])
		p.box = p.left.box.union(p.right.box)
		return p
	}
	return build(edges)
}

// gap2 returns a lower bound on the squared distance between the part and a
// box: the gap along the axes, or across the edge's line or plane.
func (p *routePart) gap2(b *box3) float64 {
	gap2 := p.box.gap2(b.lo, b.hi)
	if e := p.edge; e != nil {
		lo, hi := b.lo.sub(e.origin), b.hi.sub(e.origin)
		size := hi.sub(lo).dot(e.normal.abs())
		across := twicePositive(math.Abs(lo.add(hi).dot(e.normal))-size*(1+tieResolution)) / 4
		if across*across > gap2 {
			return across * across
		}
	}
	return gap2
}

// within reports whether some edge of the part may come within a squared
// distance of a box.
func (p *routePart) within(b *box3, limit2 float64) bool {
	return p.gap2(b) <= limit2 && (p.edge != nil || p.left.within(b, limit2) || p.right.within(b, limit2))
}
