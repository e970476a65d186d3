package geo

import (
	"math"
	"slices"
)

// This file makes values ready for PROJ and GEOS.

// Convert returns v in another coordinate system. convert changes all its coordinates in place.
func Convert(v string, srid int32, convert func(coords []float64, dims Dims) error) (string, error) {
	s := Decode(v)
	if err := convert(s.coords, s.dims); err != nil {
		return "", err
	}
	s.SRID = srid
	return s.checked()
}

// rewritePaths returns s with each line and ring replaced. The function must not change the path that it is given.
func (s *Shape) rewritePaths(rewrite func(kind Kind, path []float64) []float64) *Shape {
	out := &Shape{SRID: s.SRID, dims: s.dims}
	for _, n := range s.nodes {
		out.open(n.kind, n.count)
		for i := 0; i < n.count && !n.kind.HasMembers(); i++ {
			start, path := len(out.coords), s.path(n, i)
			if n.kind != Point && len(path) > 0 {
				path = rewrite(n.kind, path)
			}
			out.coords = append(out.coords, path...)
			out.closePath(start)
		}
	}
	return out
}

// WellFormed returns v with its rings closed, and with vertices repeated until each
// line has two and each ring four. GEOS reads no other shape.
func WellFormed(v string) string {
	if KindOf(v) == Point {
		return v
	}
	s := Decode(v)
	stride := s.dims.Len()
	return s.rewritePaths(func(kind Kind, path []float64) []float64 {
		least := 2
		if kind == Polygon {
			least = 4
		}
		path = slices.Clip(path)
		for len(path) < least*stride || (kind == Polygon && !slices.Equal(path[:2], path[len(path)-stride:][:2])) {
			path = append(path, path[:stride]...)
		}
		return path
	}).Encode()
}

// AsMultiPoint returns the vertices of s.
func (s *Shape) AsMultiPoint() string {
	points := Shape{SRID: s.SRID, dims: s.dims}
	points.open(MultiPoint, s.NumVertices())
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		points.add(Point, c)
	}
	return points.Encode()
}

// An Extent is where some geographies lie on the globe, in degrees.
type Extent struct {
	Lon, Lat      float64 // of the middle
	Width, Height float64
}

// ExtentOf returns the Extent of the box in space around some geographies, of which one
// must not be empty. It follows PostGIS, which chooses a projection by it.
func ExtentOf(shapes ...*Shape) Extent {
	corners := cornersInSpace(shapes)
	var middle vector
	lowest, highest := math.Inf(1), math.Inf(-1)
	for _, corner := range corners {
		corner = corner.Normalize()
		middle = middle.Add(corner)
		lowest, highest = min(lowest, corner.Z), max(highest, corner.Z)
	}
	e := Extent{Height: toDegrees(math.Asin(highest) - math.Asin(lowest))}
	e.Lon, e.Lat = Sphere.xy(middle.Normalize())

	// Seen from the pole, the corner that is farthest from any one is at an end of the widest angle.
	flat := func(v vector) vector { return vector{X: v.X, Y: v.Y} }
	from := corners[0]
	for range 2 {
		end := from
		e.Width = 0
		for _, corner := range corners {
			if angle := flat(from).Angle(flat(corner)).Degrees(); angle > e.Width {
				e.Width, end = angle, corner
			}
		}
		from = end
	}
	return e
}

// cornersInSpace returns the eight corners of the box around some geographies, rounded outward to float32.
func cornersInSpace(shapes []*Shape) (corners []vector) {
	var sides [3][]float64
	for _, s := range shapes {
		if s.IsEmpty() {
			continue
		}
		box := s.AppendBounds(nil, Sphere)
		if s.Kind() == Point { // whose bounds have a margin
			place := array(Sphere.vector(s.coords[0], s.coords[1]))
			box = slices.Concat(place[:], place[:])
		}
		for axis := range sides {
			sides[axis] = append(sides[axis], box[axis], box[axis+3])
		}
	}
	ends := func(axis int) []float64 {
		low, high := slices.Min(sides[axis]), slices.Max(sides[axis])
		rounded := (&Shape{coords: []float64{low, 0, high, 0}}).CoarseRect()
		return []float64{rounded.MinX, rounded.MaxX}
	}
	for _, x := range ends(0) {
		for _, y := range ends(1) {
			for _, z := range ends(2) {
				corners = append(corners, vector{X: x, Y: y, Z: z})
			}
		}
	}
	return corners
}
