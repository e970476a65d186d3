package geo

import (
	"cmp"
	"math"
	"slices"
)

// A Location is one of the three parts into which a shape divides its surface.
type Location uint8

// The parts.
const (
	Interior Location = iota
	Boundary
	Exterior
)

// A matrix holds the dimension of the intersection of each part of one shape
// with each part of another, or 'F' for none: the DE-9IM of Clementini and
// others (1993), row by row.
type matrix [9]byte

func (m *matrix) matches(pattern string) bool {
	for i, found := range m {
		if want := pattern[i]; want != '*' && want != found && (want != 'T' || found == 'F') {
			return false
		}
	}
	return true
}

// Relate returns the DE-9IM of two shapes, such as "0FFFFF212". A collection is
// the union of its members.
func (on Surface) Relate(a, b *Shape) string {
	m := on.relate(a, b, true, true)
	return string(m[:])
}

// Matches reports whether the DE-9IM of two shapes fits one of the patterns,
// each of which is nine of the characters "012TF*".
func (on Surface) Matches(a, b *Shape, patterns ...string) bool {
	var allOfA, allOfB bool
	for _, p := range patterns {
		allOfA = allOfA || p[2] != '*' || p[5] != '*'
		allOfB = allOfB || p[6] != '*' || p[7] != '*'
	}
	m := on.relate(a, b, allOfA, allOfB)
	return slices.ContainsFunc(patterns, m.matches)
}

// Covers reports whether b has some place, and none that is outside a.
func (on Surface) Covers(a, b *Shape) bool { return on.holds(a, b, "******FF*") }

// Contains reports whether a covers b, and their interiors meet.
func (on Surface) Contains(a, b *Shape) bool { return on.holds(a, b, "T*****FF*") }

// ContainsProperly reports whether b lies in the interior of a.
func (on Surface) ContainsProperly(a, b *Shape) bool { return on.holds(a, b, "T**FF*FF*") }

// holds is Matches for a pattern that needs b to be within a.
func (on Surface) holds(a, b *Shape, pattern string) bool {
	if a.IsEmpty() || b.IsEmpty() {
		return false
	}
	if on == Plane {
		if outer := a.mesh(on).boxes[0]; outer.union(b.bounds(on)) != outer {
			return false
		}
	}
	if place := b.mesh(on).vertices; len(place) == 1 {
		// One place is all interior, and these patterns ask only where it lies.
		m := matrix([]byte("FFFFFFFF2"))
		m[3*a.mesh(on).locatePoint(place[0])+Interior] = '0'
		return m.matches(pattern)
	}
	return on.Matches(a, b, pattern)
}

// Equals reports whether two shapes are the same set of places.
func (on Surface) Equals(a, b *Shape) bool {
	if a.IsEmpty() || b.IsEmpty() {
		return a.IsEmpty() == b.IsEmpty()
	}
	return (on != Plane || a.Rect() == b.Rect()) && on.Matches(a, b, "T*F**FFF*")
}

// Touches reports whether two shapes meet, but not their interiors.
func (on Surface) Touches(a, b *Shape) bool {
	switch {
	case a.IsEmpty() || b.IsEmpty():
		return false
	case b.Kind() == Point:
		return a.mesh(on).locatePoint(b.mesh(on).vertices[0]) == Boundary
	case a.Kind() == Point:
		return on.Touches(b, a)
	}
	return on.Matches(a, b, "FT*******", "F**T*****", "F***T****")
}

// Crosses reports whether the interiors meet in fewer dimensions than the
// greater shape has, and neither shape covers the other.
func (on Surface) Crosses(a, b *Shape) bool {
	switch da, db := a.Dimension(), b.Dimension(); {
	case da < db:
		return on.Matches(a, b, "T*T******")
	case da > db:
		return on.Matches(a, b, "T*****T**")
	default:
		return da == 1 && on.Matches(a, b, "0********")
	}
}

// Overlaps reports whether two shapes and the part that they share have one
// dimension, and neither covers the other.
func (on Surface) Overlaps(a, b *Shape) bool {
	return a.Dimension() == b.Dimension() && on.Matches(a, b, string(rune('0'+a.Dimension()))+"*T***T**")
}

// onEdge reports whether p lies on e: exactly on the Plane, and otherwise within onArc.
func (on Surface) onEdge(p vector, e *edge) bool {
	if on != Plane {
		return on.closest(p, e.a, e.b).Sub(p).Norm2() <= onArc*onArc
	}
	return (e.a.X <= p.X || e.b.X <= p.X) && (e.a.X >= p.X || e.b.X >= p.X) &&
		(e.a.Y <= p.Y || e.b.Y <= p.Y) && (e.a.Y >= p.Y || e.b.Y >= p.Y) && orientation(e.a, e.b, p) == 0
}

// locate returns the part of m that holds p. If through is set, p is taken to
// lie on that edge, which rounding may have moved it off.
func (m *mesh) locate(p vector, through *edge) Location {
	var bordered []int
	var borders []edge
	ends, touched := 0, false
	near := box{p, p}
	if through != nil {
		near = near.padded(4 * onArc * p.Norm())
	}
	for e := range m.edgesNear(&near) {
		if (through == nil || through.at != e.at) && !m.on.onEdge(p, &e) {
			continue
		}
		switch r := e.run; r.kind {
		case Polygon:
			borders = append(borders, e)
			if !slices.Contains(bordered, r.polygon) {
				bordered = append(bordered, r.polygon)
			}
		case LineString:
			if r.head && e.at == r.first && p == e.a {
				ends++
			}
			if r.tail && e.at >= r.last-1 && p == e.b {
				ends++
			}
		}
		touched = true
	}
	switch {
	case m.contains(p, bordered...) || (len(bordered) > 1 && m.sealed(p, borders)):
		return Interior
	case len(bordered) > 0 || ends%2 == 1: // where an even number of lines end, they join
		return Boundary
	case touched:
		return Interior
	}
	return Exterior
}

// sealed reports whether the borders through p all have a polygon on both sides.
func (m *mesh) sealed(p vector, borders []edge) bool {
	m.orient()
	var rays [2][]vector // their far ends, by whether the polygon is to the left or the right
	for _, e := range borders {
		for side, end := range [...]vector{e.b, e.a} {
			if !e.run.insideLeft {
				side = 1 - side
			}
			if end != p {
				rays[side] = append(rays[side], end)
			}
		}
	}
	for side, ends := range rays {
		for _, end := range ends {
			if m.stopped() || !slices.ContainsFunc(rays[1-side], func(other vector) bool {
				return m.on.onEdge(end, &edge{a: p, b: other}) || m.on.onEdge(other, &edge{a: p, b: end})
			}) {
				return false
			}
		}
	}
	return true
}

// orient finds on which side of each ring its polygon lies.
func (m *mesh) orient() {
	if m.oriented {
		return
	}
	m.oriented = true
	head := 0
	for i, r := range m.runs {
		if r.head {
			head = i
		}
		if r.tail && r.kind == Polygon {
			left := (m.on.ringArea(m.vertices[m.runs[head].first:r.last+1]) > 0) == (r.ring == 0)
			for j := head; j <= i; j++ {
				m.runs[j].insideLeft = left
			}
		}
	}
}

// A relation fills in a matrix. It cuts each edge wherever another meets it, so
// that along a piece nothing changes: not the part of either shape that holds it,
// nor what lies on its two sides. The cuts then give the intersections of
// dimension 0, the pieces those of 1, and their sides those of 2.
type relation struct {
	matrix
	watch
	on       Surface
	meshes   [2]*mesh
	cuts     []cut
	overlaps []overlap
}

// A cut is a place on the edge that is being traced.
type cut struct {
	position float64
	at       vector
	rounded  bool      // it is a crossing, and not a vertex
	by       [2]vector // the ends of the edge that crosses there
}

// An overlap is a stretch of that edge along which an edge of some shape runs.
type overlap struct {
	shape    int
	from, to float64
	run      *run
	reversed bool
}

// relate returns the matrix of two shapes. Unless all of a shape is asked for,
// its intersections with the other's exterior may be left out.
func (on Surface) relate(a, b *Shape, allOfA, allOfB bool) matrix {
	r := relation{matrix: matrix([]byte("FFFFFFFF2")), on: min(on, Sphere), meshes: [...]*mesh{a.mesh(on), b.mesh(on)}}
	r.watch = a.watch
	shapes, all := [...]*Shape{a, b}, [...]bool{allOfA, allOfB}
	for i, m := range r.meshes {
		switch other := r.meshes[1-i]; {
		case all[i] || shapes[i].Dimension() == 0 || (on != Plane && len(other.polygons) > 0):
			for e := range m.edges() {
				r.trace(i, &e)
			}
		case len(other.runs) > 0 && shapes[1-i].Dimension() > 0:
			for e := range m.edgesNear(&other.boxes[0]) {
				r.trace(i, &e)
			}
		}
	}
	return r.matrix
}

func (r *relation) note(at [2]Location, dimension byte) {
	if cell := &r.matrix[3*at[0]+at[1]]; *cell == 'F' || *cell < dimension {
		*cell = dimension
	}
}

func (r *relation) noteVertex(p vector) {
	r.note([...]Location{r.meshes[0].locatePoint(p), r.meshes[1].locatePoint(p)}, '0')
}

// trace notes what lies along an edge of one of the shapes.
func (r *relation) trace(own int, e *edge) {
	r.noteVertex(e.a)
	if e.a == e.b {
		return
	}
	if e.run.tail && e.at == e.run.last-1 {
		r.noteVertex(e.b)
	}
	touched := r.cut(own, e)
	rounding := 4 * onArc * max(e.a.Norm(), e.b.Norm())
	for i := 1; i < len(r.cuts) && !r.stopped(); i++ {
		from, to := r.cuts[i-1], r.cuts[i]
		// Rounding may have made the piece between two cuts, or hidden it.
		doubtful := (from.rounded || to.rounded) && !(from.at.Distance(to.at) > rounding)
		if !doubtful && from.position != to.position {
			doubtful = !r.tracePiece(e, from, to, touched, rounding)
		}
		if doubtful && r.on == Plane {
			r.traceExactly(e)
			return
		}
	}
}

// tracePiece notes the piece of e between two cuts. On the Plane it reports false, and
// notes nothing, if the piece's middle is within rounding of a border.
func (r *relation) tracePiece(e *edge, from, to cut, touched [2][2]bool, rounding float64) bool {
	middle, sure := r.on.between(from.at, to.at, 0.5), true
	before := r.matrix
	r.notePiece(from.position, to.position, func(shape int, skip []int) bool {
		m := r.meshes[shape]
		// An end that is clear of the shape is exact, which the middle is not.
		switch {
		case !from.rounded && from.at == e.a && !touched[shape][0]:
			return m.contains(e.a, skip...)
		case !to.rounded && to.at == e.b && !touched[shape][1]:
			return m.contains(e.b, skip...)
		case r.on == Plane && m.nearBorder(middle, rounding, skip):
			sure = false
		}
		return m.contains(middle, skip...)
	})
	if !sure {
		r.matrix = before
	}
	return sure
}

// A pieceTest reports whether a piece is inside a polygon of a shape, other than those to skip.
type pieceTest func(shape int, skip []int) bool

// notePiece notes the piece between two positions, and its sides.
func (r *relation) notePiece(from, to float64, inside pieceTest) {
	var left, along, right [2]Location
	for shape := range r.meshes {
		left[shape], along[shape], right[shape] = r.classify(shape, from, to, inside)
	}
	r.note(left, '2')
	r.note(along, '1')
	r.note(right, '2')
}

// heading returns a vector whose product with a place on e rises along it. On the
// Plane it is an axis, so that the product is exact.
func (on Surface) heading(e *edge) vector {
	step := e.b.Sub(e.a)
	switch {
	case on != Plane:
		return step.Mul(1 / max(math.Abs(step.X), math.Abs(step.Y), math.Abs(step.Z)))
	case math.Abs(step.X) >= math.Abs(step.Y):
		return vector{X: math.Copysign(1, step.X)}
	}
	return vector{Y: math.Copysign(1, step.Y)}
}

// cut finds the cuts, in order, and the overlaps of an edge, and notes where it
// crosses the other shape. It reports which of its ends lie on each shape's edges.
func (r *relation) cut(own int, e *edge) (touched [2][2]bool) {
	heading, origin := r.on.heading(e), e.a
	if r.on == Plane {
		origin = vector{}
	}
	position := func(p vector) float64 { return p.Sub(origin).Dot(heading) }
	r.cuts = append(r.cuts[:0], cut{position: position(e.a), at: e.a}, cut{position: position(e.b), at: e.b})
	r.overlaps = r.overlaps[:0]
	near := r.on.pathBox([]vector{e.a, e.b})
	for shape, m := range r.meshes {
		for f := range m.edgesNear(&near) {
			from, to := math.Inf(1), math.Inf(-1)
			for i, p := range [...]vector{e.a, e.b, f.a, f.b} {
				switch {
				case i < 2 && r.on.onEdge(p, &f):
					touched[shape][i] = true
				case i >= 2 && r.on.onEdge(p, e):
					r.cuts = append(r.cuts, cut{position: position(p), at: p})
				default:
					continue
				}
				from, to = min(from, position(p)), max(to, position(p))
			}
			if from < to {
				r.overlaps = append(r.overlaps, overlap{shape, from, to, f.run, f.b.Sub(f.a).Dot(heading) < 0})
			}
			if from <= to {
				continue
			}
			if x, ok := r.on.crossing(e.a, e.b, f.a, f.b); ok {
				r.cuts = append(r.cuts, cut{position(x), x, true, [2]vector{f.a, f.b}})
				if shape != own {
					var at [2]Location
					at[own], at[shape] = r.meshes[own].locate(x, e), m.locate(x, &f)
					r.note(at, '0')
				}
			}
		}
	}
	slices.SortFunc(r.cuts, func(a, b cut) int { return cmp.Compare(a.position, b.position) })
	return touched
}

// classify returns the parts of a shape that hold a piece and its two sides.
func (r *relation) classify(shape int, from, to float64, inside pieceTest) (left, along, right Location) {
	m := r.meshes[shape]
	along = Exterior
	var bordered []int
	var onLeft []bool // where each of those polygons lies
	for _, o := range r.overlaps {
		if r.stopped() {
			break
		}
		switch i := slices.Index(bordered, o.run.polygon); {
		case o.shape != shape || o.from > from || o.to < to:
		case o.run.kind != Polygon:
			along = Interior
		case i >= 0:
			// A ring that doubles back, as rounding leaves some, bounds nothing here.
			bordered, onLeft, along = slices.Delete(bordered, i, i+1), slices.Delete(onLeft, i, i+1), Boundary
		default:
			m.orient()
			bordered, onLeft = append(bordered, o.run.polygon), append(onLeft, o.run.insideLeft != o.reversed)
		}
	}
	switch toLeft, toRight := slices.Contains(onLeft, true), slices.Contains(onLeft, false); {
	case (toLeft && toRight) || inside(shape, bordered):
		return Interior, Interior, Interior
	case toLeft:
		return Interior, Boundary, Exterior
	case toRight:
		return Exterior, Boundary, Interior
	}
	return Exterior, along, Exterior
}
