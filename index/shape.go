package index

import (
	"fmt"
	"math"
	"slices"
)

// A Shape is the true form of an entry of a tree of boxes, for searches along a route:
// some points, lines and polygons on Plane or Sphere.
type Shape struct {
	space    Space
	segments []segment
	// boxes is a binary tree over the segments in their order, with parents first.
	boxes    []box3
	contains func(point []float64) bool
}

// A segment is straight on the plane, and the shorter arc on the sphere. A point is a
// segment with equal ends. The ends are in a fixed order, so that a border that two
// shapes share gives both the same distances, to the bit.
type segment struct{ a, b vec3 }

// NewShape returns the shape whose points, lines and closed rings are the paths. Each has
// one or more vertices, one after another. contains reports whether a point is inside one
// of the polygons, and may say either on a border. It is nil if there are none.
func NewShape(space Space, paths [][]float64, contains func(point []float64) bool) (*Shape, error) {
	if space != Plane && space != Sphere {
		return nil, fmt.Errorf("%w: a shape lies on the plane or the sphere, not in %v", ErrDimension, space)
	}
	s, dim := &Shape{space: space, contains: contains}, space.Dim()
	for _, path := range paths {
		if len(path) == 0 || len(path)%dim != 0 {
			return nil, fmt.Errorf("%w: %d coordinates do not make points of %d", ErrDimension, len(path), dim)
		}
		if !space.allValid(path) || max(slices.Max(path), -slices.Min(path)) > maxRouteCoordinate {
			return nil, fmt.Errorf("%w: a shape's vertices must be points of the %v, within ±%g",
				ErrCoordinate, space, maxRouteCoordinate)
		}
		s.segments = slices.Grow(s.segments, len(path)/dim)
		for i := min(dim, len(path)-dim); i < len(path); i += dim {
			a, b := path[max(i-dim, 0):][:dim], path[i:][:dim]
			if slices.Compare(a, b) > 0 {
				a, b = b, a
			}
			s.segments = append(s.segments, segment{toVec3(a), toVec3(b)})
		}
	}
	if len(s.segments) == 0 {
		return nil, fmt.Errorf("%w: a shape needs a vertex", ErrDimension)
	}
	s.boxes = make([]box3, 2*len(s.segments)-1)
	s.fill(s.whole())
	return s, nil
}

// A shapePart is the segments from first up to end, whose box is Shape.boxes[box].
type shapePart struct{ box, first, end int }

func (s *Shape) whole() shapePart { return shapePart{0, 0, len(s.segments)} }

func (p shapePart) isSegment() bool { return p.end-p.first == 1 }

func (p shapePart) halves() (shapePart, shapePart) {
	middle := (p.first + p.end) / 2
	return shapePart{p.box + 1, p.first, middle}, shapePart{p.box + 2*(middle-p.first), middle, p.end}
}

func (s *Shape) fill(p shapePart) {
	if !p.isSegment() {
		left, right := p.halves()
		s.fill(left)
		s.fill(right)
		s.boxes[p.box] = s.boxes[left.box].union(s.boxes[right.box])
		return
	}
	a, b := s.segments[p.first].a, s.segments[p.first].b
	pad := max(a.magnitude(), b.magnitude()) * tieResolution
	if s.space.sphere {
		pad += b.sub(a).norm2() / 4 // the most that an arc strays from its chord
	}
	box, margin := box3{a, a}.union(box3{b, b}), vec3{pad, pad, pad}
	s.boxes[p.box] = box3{box.lo.sub(margin), box.hi.add(margin)}
}

// holds reports whether a point is inside one of the polygons.
func (s *Shape) holds(p vec3) bool {
	return s.contains != nil && s.contains([]float64{p.x, p.y, p.z}[:s.space.dim])
}

// appendSegments appends those of a part whose boxes pass a test, until dst has more than most.
func (s *Shape) appendSegments(dst []segment, p shapePart, most int, test func(*box3) bool) []segment {
	switch {
	case len(dst) > most || !test(&s.boxes[p.box]):
		return dst
	case p.isSegment():
		return append(dst, s.segments[p.first])
	}
	left, right := p.halves()
	return s.appendSegments(s.appendSegments(dst, left, most, test), right, most, test)
}

// nearest returns the place in the shape that is nearest to p.
func (s *Shape) nearest(p vec3) vec3 {
	if s.boxes[0].dist2(p) == 0 && s.holds(p) {
		return p
	}
	return s.nearestOf(s.whole(), p, s.segments[0].a)
}

// nearestOf returns the place on a part that is nearest to p, unless best is as near.
func (s *Shape) nearestOf(part shapePart, p, best vec3) vec3 {
	best2 := best.sub(p).norm2()
	if s.boxes[part.box].dist2(p) >= best2 {
		return best
	}
	if part.isSegment() {
		place := s.segments[part.first].nearest(s.space, p)
		if place.sub(p).norm2() < best2 {
			return place
		}
		return best
	}
	near, far := part.halves()
	if s.boxes[far.box].dist2(p) < s.boxes[near.box].dist2(p) {
		near, far = far, near
	}
	return s.nearestOf(far, p, s.nearestOf(near, p, best))
}

// frame returns the unit normal of the segment's line or great circle, and the directions
// in which it leaves each end. It returns false if the ends give it no direction.
func (g *segment) frame(space Space) (normal, fromA, fromB vec3, ok bool) {
	d := g.b.sub(g.a)
	normal = vec3{x: -d.y, y: d.x}
	if space.sphere {
		normal = g.a.add(g.b).cross(d)
	}
	if normal.norm2() < underflow {
		return normal, fromA, fromB, false
	}
	normal = normal.unit()
	if space.sphere {
		return normal, normal.cross(g.a), g.b.cross(normal), true
	}
	return normal, vec3{x: normal.y, y: -normal.x}, vec3{x: -normal.y, y: normal.x}, true
}

func (g *segment) nearest(space Space, p vec3) vec3 {
	normal, fromA, fromB, ok := g.frame(space)
	if ok && fromA.dot(p.sub(g.a)) > 0 && fromB.dot(p.sub(g.b)) > 0 {
		height := normal.dot(p.sub(g.a))
		foot := p.sub(normal.times(height))
		if !space.sphere {
			return foot
		}
		// Near the circle's pole the foot is uncertain, and an end is nearly as near.
		if math.Abs(height) < 0.999 {
			return foot.unit()
		}
	}
	if p.sub(g.b).norm2() < p.sub(g.a).norm2() {
		return g.b
	}
	return g.a
}
