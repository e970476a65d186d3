package geo

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
)

// A box bounds vectors.
type box struct{ lo, hi vector }

var axes = [...]vector{{X: 1}, {X: -1}, {Y: 1}, {Y: -1}, {Z: 1}, {Z: -1}}

// add grows b to hold v. Plain comparisons are much faster than min and max,
// which look out for NaN.
func (b *box) add(v vector) {
	stretch(&b.lo.X, &b.hi.X, v.X)
	stretch(&b.lo.Y, &b.hi.Y, v.Y)
	stretch(&b.lo.Z, &b.hi.Z, v.Z)
}

func stretch(lo, hi *float64, x float64) {
	if x < *lo {
		*lo = x
	}
	if x > *hi {
		*hi = x
	}
}

func (b box) union(o box) box {
	b.add(o.lo)
	b.add(o.hi)
	return b
}

func (b box) padded(by float64) box {
	pad := vector{X: by, Y: by, Z: by}
	return box{b.lo.Sub(pad), b.hi.Add(pad)}
}

func (b *box) meets(o *box) bool {
	return b.lo.X <= o.hi.X && o.lo.X <= b.hi.X && b.lo.Y <= o.hi.Y && o.lo.Y <= b.hi.Y && b.lo.Z <= o.hi.Z && o.lo.Z <= b.hi.Z
}

// coarse returns b rounded outward to float32.
func (b box) coarse() box {
	return box{
		vector{X: roundDown(b.lo.X), Y: roundDown(b.lo.Y), Z: roundDown(b.lo.Z)},
		vector{X: -roundDown(-b.hi.X), Y: -roundDown(-b.hi.Y), Z: -roundDown(-b.hi.Z)},
	}
}

// roundDown returns the greatest float32 that is at most x, which may be -Inf.
func roundDown(x float64) float64 {
	f := float32(min(max(x, -math.MaxFloat32), math.MaxFloat32))
	if float64(f) > x {
		f = math.Nextafter32(f, float32(math.Inf(-1)))
	}
	return float64(f)
}

// gap2 returns the squared distance between two boxes.
func (b *box) gap2(o *box) float64 {
	return vector{
		X: gap(b.lo.X-o.hi.X, o.lo.X-b.hi.X),
		Y: gap(b.lo.Y-o.hi.Y, o.lo.Y-b.hi.Y),
		Z: gap(b.lo.Z-o.hi.Z, o.lo.Z-b.hi.Z),
	}.Norm2()
}

// gap2To returns the squared distance to a place.
func (b *box) gap2To(p vector) float64 {
	x, y, z := gap(b.lo.X-p.X, p.X-b.hi.X), gap(b.lo.Y-p.Y, p.Y-b.hi.Y), gap(b.lo.Z-p.Z, p.Z-b.hi.Z)
	return vector{X: x, Y: y, Z: z}.Norm2()
}

func gap(above, below float64) float64 {
	switch {
	case above > 0:
		return above
	case below > 0:
		return below
	}
	return 0
}

// pathBox returns a box around the edges that join the vertices.
func (on Surface) pathBox(vertices []vector) box {
	b := box{vertices[0], vertices[0]}
	for _, v := range vertices[1:] {
		b.add(v)
	}
	if on == Plane {
		return b
	}
	// An arc strays from its chord c by less than c²/4. Up to this chord, of
	// about 6 km, that margin is too small to matter.
	const short2, rounding = 1e-6, 16 * onArc
	margin := 0.0
	for i, q := range vertices[1:] {
		p := vertices[i]
		if chord2 := q.Sub(p).Norm2(); chord2 <= short2 {
			if chord2/4 > margin {
				margin = chord2 / 4
			}
			continue
		}
		n := normal(p, q).Normalize()
		for _, axis := range axes {
			if inWedge(axis, p, q, n) {
				b.add(n.Cross(axis).Cross(n).Normalize())
			}
		}
	}
	return b.padded(margin + rounding)
}

func (b box) appendTo(dst []float64, on Surface) []float64 {
	lo, hi, dim := array(b.lo), array(b.hi), on.space().Dim()
	return append(append(dst, lo[:dim]...), hi[:dim]...)
}

// A Rect is a bounding box in x and y.
type Rect struct{ MinX, MinY, MaxX, MaxY float64 }

// Union returns the box around both r and o.
func (r Rect) Union(o Rect) Rect {
	return Rect{min(r.MinX, o.MinX), min(r.MinY, o.MinY), max(r.MaxX, o.MaxX), max(r.MaxY, o.MaxY)}
}

// Rect returns the bounding box of the vertices. s must not be empty.
func (s *Shape) Rect() Rect {
	if s.lender != nil {
		return s.lender.rect
	}
	r := Rect{s.coords[0], s.coords[1], s.coords[0], s.coords[1]}
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		stretch(&r.MinX, &r.MaxX, c[0])
		stretch(&r.MinY, &r.MaxY, c[1])
	}
	return r
}

// Geometry returns the value of r: a point or a line if it has no area.
func (r Rect) Geometry(srid int32) string {
	switch {
	case r.MinX == r.MaxX && r.MinY == r.MaxY:
		return NewPoint(r.MinX, r.MinY, srid)
	case r.MinX == r.MaxX || r.MinY == r.MaxY:
		return NewLineString([]float64{r.MinX, r.MinY, r.MaxX, r.MaxY}, srid)
	}
	return NewEnvelope(r.MinX, r.MinY, r.MaxX, r.MaxY, srid)
}

// Range returns the least and greatest z, for XYZ, or m, for XYM, if s has any.
func (s *Shape) Range(axis Dims) (lo, hi float64, ok bool) {
	if s.dims&axis == 0 || s.IsEmpty() {
		return 0, 0, false
	}
	i := 2
	if axis == XYM {
		i = s.dims.Len() - 1
	}
	lo, hi = s.coords[i], s.coords[i]
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		stretch(&lo, &hi, c[i])
	}
	return lo, hi, true
}

// AppendBounds appends the least corner and then the greatest of a box around
// s, which must not be empty: 4 numbers on the Plane, where the box is tight,
// and otherwise 6, around the unit vectors of arcs and interiors, rounded outward.
func (s *Shape) AppendBounds(dst []float64, on Surface) []float64 {
	return s.bounds(on).appendTo(dst, on)
}

func (s *Shape) bounds(on Surface) box {
	if on == Plane {
		r := s.Rect()
		return box{vector{X: r.MinX, Y: r.MinY}, vector{X: r.MaxX, Y: r.MaxY}}
	}
	return s.mesh(on).bounds()
}

// CoarseRect returns Rect rounded outward to float32, which is the box that
// PostGIS's operators compare.
func (s *Shape) CoarseRect() Rect {
	b := s.bounds(Plane).coarse()
	return Rect{b.lo.X, b.lo.Y, b.hi.X, b.hi.Y}
}

// BoxesMeet reports whether the bounds of two shapes meet once they are rounded
// outward to float32, as for PostGIS's &&.
func (on Surface) BoxesMeet(a, b *Shape) bool {
	if a.IsEmpty() || b.IsEmpty() {
		return false
	}
	p, q := a.bounds(on).coarse(), b.bounds(on).coarse()
	return p.meets(&q)
}

// bounds returns a box around the edges and the interiors. Inside a polygon, a
// coordinate can peak only where an axis meets the sphere.
func (m *mesh) bounds() box {
	b := m.boxes[0]
	for _, axis := range axes {
		if m.on != Plane && m.contains(axis) {
			b = b.union(box{axis, axis}.padded(onArc))
		}
	}
	return b
}

// Cover returns at most limit boxes, and at least one, that together hold s,
// which must not be empty. They follow a long line much more closely than one
// box does. Each is of the kind that AppendBounds gives.
func (s *Shape) Cover(on Surface, limit int) []index.Box {
	m := s.mesh(on)
	var pieces []box
	if len(m.polygons) == 0 {
		pieces = m.pieces(limit)
	}
	if len(pieces) == 0 {
		pieces = []box{m.bounds()}
	}
	group := (len(pieces)-1)/max(limit, 1) + 1
	var boxes []index.Box
	for some := range slices.Chunk(pieces, group) {
		b := some[0]
		for _, piece := range some[1:] {
			b = b.union(piece)
		}
		corners, dim := b.appendTo(nil, on), on.space().Dim()
		boxes = append(boxes, index.Box{Min: corners[:dim:dim], Max: corners[dim:]})
	}
	return boxes
}

// pieces returns a box for each edge, after cutting the longest edges so that
// there are about the wanted number.
func (m *mesh) pieces(wanted int) []box {
	total := 0.0
	for e := range m.edges() {
		total += e.a.Distance(e.b)
	}
	var pieces []box
	for e := range m.edges() {
		cuts := e.a.Distance(e.b) / total * float64(wanted)
		if !(cuts >= 2) {
			pieces = append(pieces, m.on.pathBox([]vector{e.a, e.b}))
			continue
		}
		// The cuts are rounded, so they may lie just off the edge.
		cuts, margin := math.Floor(cuts), 4*onArc*max(e.a.Norm(), e.b.Norm())
		for i := 0.0; i < cuts; i++ {
			ends := []vector{m.on.between(e.a, e.b, i/cuts), m.on.between(e.a, e.b, (i+1)/cuts)}
			pieces = append(pieces, m.on.pathBox(ends).padded(margin))
		}
	}
	return pieces
}
