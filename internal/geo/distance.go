package geo

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
)

// Distance returns the least distance between two shapes, which is 0 if one
// lies inside the other, and NaN if either is empty. On the Spheroid it is, as
// in PostGIS, the geodesic between the places that are nearest on the Sphere.
func (on Surface) Distance(a, b *Shape) float64 {
	switch {
	case a.IsEmpty() || b.IsEmpty():
		return math.NaN()
	case a.Kind() == Point && b.Kind() == Point:
		return on.PointDistance(a.SRID, a.coords[0], a.coords[1], b.coords[0], b.coords[1])
	}
	n := approach{a: a.mesh(on), b: b.mesh(on)}
	n.find()
	return on.distance(a.SRID, n.onA, n.onB)
}

// DistanceToPoint is Distance from a shape that is not a point to a point, or if outward, from that to the shape.
// The point has its coordinates in the space of the surface's trees.
func (on Surface) DistanceToPoint(s *Shape, point []float64, outward bool) float64 {
	if s.IsEmpty() {
		return math.NaN()
	}
	var coords [3]float64
	copy(coords[:], point)
	p := vector{X: coords[0], Y: coords[1], Z: coords[2]}
	place := s.mesh(on).nearestTo(p).place
	if outward {
		return on.distance(s.SRID, p, place)
	}
	return on.distance(s.SRID, place, p)
}

// ShortestLine returns x and y of the place on a that is nearest to b on the
// Plane, and then of the place on b that is nearest to that. Neither may be empty.
func ShortestLine(a, b *Shape) [4]float64 {
	n := approach{a: a.mesh(Plane), b: b.mesh(Plane), earliest: true}
	n.find()
	return [...]float64{n.onA.X, n.onA.Y, n.onB.X, n.onB.Y}
}

// Locate finds the first place where a LINESTRING comes closest to a shape. It
// returns their distance, the length of the line up to that place, and its whole
// length. Neither may be empty. Lengths on the Spheroid are those on the Sphere.
// Distances that differ by at most rounding, in the units of package index, count as equal.
func (on Surface) Locate(line, shape *Shape, rounding float64) (distance, along, length float64) {
	if on != Plane {
		rounding /= index.EarthRadius
	}
	m := line.mesh(on)
	n := approach{a: m, b: shape.mesh(on), earliest: true, rounding: rounding}
	n.find()
	lengths := m.lengths(line.SRID)
	length = lengths[len(lengths)-1]
	along = min(lengths[n.at]+m.on.distance(line.SRID, m.vertices[n.at], n.onA), length)
	return on.distance(line.SRID, n.onA, n.onB), along, length
}

// lengths returns the length of a line up to each of its vertices.
func (m *mesh) lengths(srid int32) []float64 {
	if len(m.along) == 0 {
		m.along = append(slices.Grow(m.along, len(m.vertices)), 0)
		for i, v := range m.vertices[1:] {
			m.along = append(m.along, m.along[i]+m.on.distance(srid, m.vertices[i], v))
		}
	}
	return m.along
}

// An approach finds where two meshes come closest, by branch and bound over
// pairs of their subtrees.
type approach struct {
	a, b *mesh
	// earliest breaks ties by position along a.
	earliest bool
	// rounding is how much two straight-line distances may differ and still tie.
	rounding float64

	onA, onB vector
	at       int     // the edge of a that holds onA
	gap2     float64 // the squared straight-line distance from onA to onB
	// The squared distances from lowTie2 to highTie2 tie with the nearest so far.
	lowTie2, highTie2 float64
}

// lower records a squared distance that is less than all before it, and ties with none.
func (n *approach) lower(gap2 float64) {
	n.gap2, n.lowTie2, n.highTie2 = gap2, gap2, gap2
	if n.rounding > 0 {
		gap := math.Sqrt(gap2)
		n.lowTie2, n.highTie2 = square(max(gap-n.rounding, 0)), square(gap+n.rounding)
	}
}

func (n *approach) find() {
	if len(n.b.vertices) == 1 && n.rounding == 0 {
		found := n.a.nearestTo(n.b.vertices[0])
		n.onA, n.onB, n.at, n.gap2 = found.place, n.b.vertices[0], found.at, found.gap2
		return
	}
	if len(n.a.vertices) == 1 {
		found := n.b.nearestTo(n.a.vertices[0])
		n.onA, n.onB, n.gap2 = n.a.vertices[0], found.place, found.gap2
		return
	}
	n.onA, n.onB = n.a.vertices[0], n.b.vertices[0]
	n.lower(n.onA.Sub(n.onB).Norm2())
	for _, pair := range [...][2]*mesh{{n.b, n.a}, {n.a, n.b}} {
		if p, ok := pair[0].holdsHead(pair[1]); ok {
			n.onA, n.onB, n.gap2 = p, p, 0
			return
		}
	}
	n.descend(n.a.root(), n.b.root(), 0)
}

// holdsHead returns the first vertex of some path of inner, if a polygon of m
// contains one. A path that meets no border is all inside a polygon, or all outside.
func (m *mesh) holdsHead(inner *mesh) (vector, bool) {
	for i := 0; i < len(inner.runs) && len(m.polygons) > 0 && !m.stopped(); i++ {
		if r := &inner.runs[i]; r.head && m.covers(inner.vertices[r.first]) {
			return inner.vertices[r.first], true
		}
	}
	return vector{}, false
}

// descend searches two subtrees whose boxes are the given squared distance apart.
func (n *approach) descend(s, t subtree, gap2 float64) {
	switch {
	case gap2 > n.highTie2 || (gap2 >= n.lowTie2 && (!n.earliest || n.a.runs[s.lo].first > n.at)):
		return
	case n.a.stopped():
		return
	case s.isRun() && t.isRun():
		for e := range n.a.edgesOf(&n.a.runs[s.lo]) {
			for f := range n.b.edgesOf(&n.b.runs[t.lo]) {
				n.compare(&e, &f)
			}
		}
		return
	}
	s1, s2, t1, t2 := s, s, t, t
	if s.hi-s.lo > t.hi-t.lo {
		s1, s2 = s.halves()
	} else {
		t1, t2 = t.halves()
	}
	first, second := n.a.boxes[s1.node].gap2(&n.b.boxes[t1.node]), n.a.boxes[s2.node].gap2(&n.b.boxes[t2.node])
	if second < first {
		s1, s2, t1, t2, first, second = s2, s1, t2, t1, second, first
	}
	n.descend(s1, t1, first)
	n.descend(s2, t2, second)
}

// compare tries two edges. Unless they cross, they are closest at an end of one.
func (n *approach) compare(e, f *edge) {
	on := n.a.on
	switch {
	case e.a == e.b:
		n.offer(e, e.a, on.closest(e.a, f.a, f.b))
	case f.a == f.b:
		n.offer(e, on.closest(f.a, e.a, e.b), f.a)
	default:
		if x, ok := on.crossing(e.a, e.b, f.a, f.b); ok {
			n.offer(e, x, x)
		}
		n.offer(e, e.a, on.closest(e.a, f.a, f.b))
		n.offer(e, e.b, on.closest(e.b, f.a, f.b))
		n.offer(e, on.closest(f.a, e.a, e.b), f.a)
		n.offer(e, on.closest(f.b, e.a, e.b), f.b)
	}
}

func (n *approach) offer(e *edge, onA, onB vector) {
	gap2 := onA.Sub(onB).Norm2()
	switch {
	case gap2 < n.lowTie2:
		n.onA, n.onB, n.at = onA, onB, e.at
		n.lower(gap2)
	case gap2 <= n.highTie2 && n.earliest && n.isEarlier(e, onA):
		n.onA, n.onB, n.at, n.gap2 = onA, onB, e.at, gap2
	}
}

// isEarlier reports whether a place on an edge of a comes before onA.
func (n *approach) isEarlier(e *edge, place vector) bool {
	return e.at < n.at || (e.at == n.at && place.Sub(e.a).Norm2() < n.onA.Sub(e.a).Norm2())
}
