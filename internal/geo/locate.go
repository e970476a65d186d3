package geo

// smallValue is the size in bytes, about 64 vertices, up to which it is quicker to
// compare a point on the Plane with every edge of a value than to find its mesh.
const smallValue = 1024

// LocateInSmall returns the part of a small POLYGON or MULTIPOLYGON that holds a point on the
// Plane. It reads the value in place. If ok is false, the Shape must be asked.
func LocateInSmall(v string, x, y float64) (_ Location, ok bool) {
	if kind := KindOf(v); len(v) > smallValue || (kind != Polygon && kind != MultiPolygon) {
		return Exterior, false
	}
	r := ray{from: vector{X: x, Y: y}}
	r.crossValue(v)
	return r.location(KindOf(v) == Polygon)
}

// A ray leaves a place on the Plane towards greater x, and counts the edges that it
// crosses, one polygon after another. An edge holds its lower end and not its upper:
//
//	           ╱╲
//	from ●────╱──╲────●────▶     Two crossings, and then none or two at the vertex.
//	         ╱    ╲  ╱ ╲
type ray struct {
	from    vector
	polygon int  // whose edges are being counted
	odd     bool // an odd number of those have been crossed
	inside  bool // it starts in an earlier polygon
	touches bool // it starts on an edge
}

// enter moves on to a polygon, unless that is the current one.
func (r *ray) enter(polygon int) {
	if polygon != r.polygon {
		r.polygon, r.inside, r.odd = polygon, r.inside || r.odd, false
	}
}

// isCovered reports whether the ray starts in or on a polygon.
func (r *ray) isCovered() bool { return r.inside || r.odd || r.touches }

// location returns where the ray starts. On a border among several polygons it
// cannot tell, as another may cover that border.
func (r *ray) location(onePolygon bool) (_ Location, ok bool) {
	switch {
	case r.touches:
		return Boundary, onePolygon
	case r.inside || r.odd:
		return Interior, true
	}
	return Exterior, true
}

// misses reports whether an edge lies wholly above the ray or wholly below, as most do.
func (r *ray) misses(aY, bY float64) bool {
	return (aY > r.from.Y && bY > r.from.Y) || (aY < r.from.Y && bY < r.from.Y)
}

// cross counts an edge that the ray does not miss.
func (r *ray) cross(a, b vector) {
	p := r.from
	straddles := (a.Y <= p.Y) != (b.Y <= p.Y)
	switch {
	case a.X < p.X && b.X < p.X:
	case a.X > p.X && b.X > p.X:
		r.odd = r.odd != straddles
	default:
		side := orientation(a, b, p)
		r.touches = r.touches || side == 0
		r.odd = r.odd != (straddles && (side > 0) == (a.Y < b.Y))
	}
}

// crossValue counts the edges of all the rings of a value.
func (r *ray) crossValue(v string) {
	paths := pathReader{rest: v}
	for paths.next() {
		if paths.kind != Polygon {
			continue
		}
		r.enter(paths.polygon)
		a := paths.vertex(len(paths.bytes) - paths.stride) // which closes an open ring
		for offset := 0; offset < len(paths.bytes); offset += paths.stride {
			b := paths.vertex(offset)
			if !r.misses(a.Y, b.Y) {
				r.cross(a, b)
			}
			a = b
		}
	}
}

// crossMesh counts the edges of the rings under a subtree.
func (r *ray) crossMesh(m *mesh, t subtree) {
	if b := &m.boxes[t.node]; r.from.Y < b.lo.Y || r.from.Y > b.hi.Y || r.from.X > b.hi.X {
		return
	}
	if !t.isRun() {
		left, right := t.halves()
		r.crossMesh(m, left)
		r.crossMesh(m, right)
		return
	}
	run := &m.runs[t.lo]
	if run.kind != Polygon {
		return
	}
	r.enter(run.polygon)
	for i := run.first; i == run.first || i < run.last; i++ {
		if a, b := &m.vertices[i], &m.vertices[min(i+1, run.last)]; !r.misses(a.Y, b.Y) {
			r.cross(*a, *b)
		}
	}
}

// covers reports whether p is inside a polygon of m. On the Plane a border counts, and elsewhere it may.
func (m *mesh) covers(p vector) bool {
	if m.on != Plane || len(m.polygons) == 0 {
		return m.contains(p)
	}
	r := ray{from: p}
	r.crossMesh(m, m.root())
	return r.isCovered()
}

// locatePoint is locate for a place that is not known to lie on an edge.
func (m *mesh) locatePoint(p vector) Location {
	if m.on == Plane && m.onlyPolygons {
		r := ray{from: p}
		r.crossMesh(m, m.root())
		if at, ok := r.location(len(m.polygons) == 1); ok {
			return at
		}
	}
	return m.locate(p, nil)
}
