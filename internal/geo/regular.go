package geo

import "slices"

// Libraries agree about a regular shape. They part ways where the standard is silent: on
// empty members, lines of no length, and rings that cross, touch or lie in the wrong place.

// A verdict is what IsRegular has found, if it has been asked.
type verdict uint8

const (
	unjudged verdict = iota
	regular
	irregular
)

// HasEmptyPart reports whether a member or a ring of s is empty.
func (s *Shape) HasEmptyPart() bool {
	for _, n := range s.nodes[1:] {
		if n.count == 0 {
			return true
		}
	}
	for _, p := range s.paths {
		if p.start == p.end {
			return true
		}
	}
	return false
}

// HasInnerCollection reports whether a member of s is a GEOMETRYCOLLECTION.
func (s *Shape) HasInnerCollection() bool {
	return slices.ContainsFunc(s.nodes[1:], func(n node) bool { return n.kind == Collection })
}

// IsRegular reports whether s is of one kind and valid in x and y, with rings that do not
// even touch. It may say no where finding out would take more than about linear time.
func (s *Shape) IsRegular() bool {
	if s.verdict == unjudged {
		s.verdict = irregular
		if s.Kind() != Collection && !s.HasEmptyPart() && s.pathsAreRegular() {
			s.verdict = regular
		}
		if s.lender != nil && !s.stopped() {
			s.lender.verdict.Store(uint32(s.verdict))
		}
	}
	return s.verdict == regular
}

func (s *Shape) pathsAreRegular() bool {
	if s.Kind() == Point || s.Kind() == MultiPoint {
		return true
	}
	m := s.mesh(Plane)
	const stepsPerVertex = 256
	check := ringCheck{mesh: m, steps: stepsPerVertex * len(m.vertices)}
	var head *run
	for i := range m.runs {
		r := &m.runs[i]
		if r.head {
			head = r
		}
		if !r.tail {
			continue
		}
		if m.isOnePlace(head.first, r.last) {
			return false
		}
		if r.kind == Polygon && (!check.isApart(head.first, r.last) || !check.isInPlace(head)) {
			return false
		}
	}
	return true
}

// isOnePlace reports whether the vertices from first to last are all the same.
func (m *mesh) isOnePlace(first, last int) bool {
	for _, v := range m.vertices[first : last+1] {
		if v != m.vertices[first] {
			return false
		}
	}
	return true
}

// A ringCheck tests the rings of a mesh on the Plane, and fails once it has used up its steps.
type ringCheck struct {
	*mesh
	steps int
}

// isApart reports whether each edge of the ring from first to last meets only its two neighbours, at its ends.
func (c *ringCheck) isApart(first, last int) bool {
	for at := first; at < last; at++ {
		a, b := c.vertices[at], c.vertices[at+1]
		if a == b {
			continue
		}
		near := box{a, a}
		near.add(b)
		for f := range c.edgesNear(&near) {
			c.steps--
			if c.steps < 0 {
				return false
			}
			if f.at <= at || f.a == f.b {
				continue
			}
			follows := f.at < last && c.isOnePlace(at+1, f.at)
			precedes := f.at < last && c.isOnePlace(f.at+1, last) && c.isOnePlace(first, at)
			_, crosses := Plane.crossing(a, b, f.a, f.b)
			touchesAhead := !follows && (isOnEdge(b, f.a, f.b) || isOnEdge(f.a, a, b))
			touchesBehind := !precedes && (isOnEdge(a, f.a, f.b) || isOnEdge(f.b, a, b))
			if crosses || touchesAhead || touchesBehind || (follows && precedes) {
				return false
			}
		}
	}
	return true
}

func isOnEdge(p, a, b vector) bool {
	inBox := min(a.X, b.X) <= p.X && p.X <= max(a.X, b.X) && min(a.Y, b.Y) <= p.Y && p.Y <= max(a.Y, b.Y)
	return inBox && orientation(a, b, p) == 0
}

// isInPlace reports whether a hole lies in its own shell and in no other hole, and
// whether a shell lies outside every other polygon. head is the ring's first run.
func (c *ringCheck) isInPlace(head *run) bool {
	p := c.vertices[head.first]
	if head.ring == 0 {
		c.steps -= len(c.polygons) / 64
		return c.steps >= 0 && !c.contains(p, head.polygon)
	}
	around := map[int]bool{} // by ring
	meetsRay := func(b *box) bool { return b.lo.Y <= p.Y && p.Y <= b.hi.Y && p.X <= b.hi.X }
	c.visit(c.root(), meetsRay, func(r *run) bool {
		for e := range c.edgesOf(r) {
			straddles := (e.a.Y <= p.Y) != (e.b.Y <= p.Y)
			if r.polygon == head.polygon && straddles && (orientation(e.a, e.b, p) > 0) == (e.a.Y < e.b.Y) {
				around[r.ring] = !around[r.ring]
			}
		}
		c.steps--
		return c.steps >= 0
	})
	for ring, inside := range around {
		if inside && ring != 0 && ring != head.ring {
			return false
		}
	}
	return around[0] && c.steps >= 0
}

// BorderDistance returns the least distance between the points and edges of two shapes, as if
// polygons were hollow. Neither may be empty.
func (on Surface) BorderDistance(a, b *Shape) float64 {
	n := approach{a: a.mesh(on), b: b.mesh(on)}
	n.onA, n.onB = n.a.vertices[0], n.b.vertices[0]
	n.gap2 = n.onA.Sub(n.onB).Norm2()
	n.descend(n.a.root(), n.b.root(), 0)
	return on.distance(a.SRID, n.onA, n.onB)
}

// Dims returns the coordinates that each vertex has.
func (s *Shape) Dims() Dims { return s.dims }
