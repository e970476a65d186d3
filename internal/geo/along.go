package geo

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/memory"
)

// This file finds places along lines.

// Substring returns the part of a LINESTRING between two fractions of its length,
// where 0 <= from <= to <= 1. It is a point if they are equal. s must not be empty.
func (on Surface) Substring(s *Shape, from, to float64) (string, error) {
	walk := on.walk(s)
	coords := walk.to(from)
	if from == to {
		return s.checkedPart(Point, coords)
	}
	first, stride := walk.vertex, s.dims.Len()
	end := walk.to(to)
	for c := range slices.Chunk(s.coords[(first+1)*stride:(walk.vertex+1)*stride], stride) {
		coords = appendNew(coords, c)
	}
	coords = appendNew(coords, end)
	if len(coords) == stride {
		return s.checkedPart(Point, coords)
	}
	return s.checkedPart(LineString, coords)
}

// Marks returns the places at each multiple of a fraction of a LINESTRING, where
// 0 <= fraction <= 1. It is a point if there is only one. s must not be empty.
func (on Surface) Marks(s *Shape, fraction float64) (string, error) {
	count := math.Floor(1 / fraction)
	if fraction == 0 || count == 1 {
		return on.Substring(s, fraction, fraction)
	}
	if err := s.admitVertices(count); err != nil {
		return "", err
	}
	walk, marks := on.walk(s), Shape{SRID: s.SRID, dims: s.dims}
	marks.open(MultiPoint, int(count))
	for i := 1.0; i <= count; i++ {
		marks.add(Point, walk.to(i*fraction))
		if s.stopped() {
			return "", s.Err()
		}
	}
	return marks.checked()
}

func (s *Shape) checkedPart(kind Kind, coords []float64) (string, error) {
	part := Shape{SRID: s.SRID, dims: s.dims}
	part.add(kind, coords)
	return part.checked()
}

// admitVertices refuses to make a shape with so many vertices like those of s, unless it is within the limits.
func (s *Shape) admitVertices(count float64) error {
	const bytesPerCoordinate = 8 * 5 // as it is built, copied, encoded and sent
	if !(count <= maxVertices) {
		return errTooLarge()
	}
	return memory.Running().Fit(int64(count) * int64(s.dims.Len()) * bytesPerCoordinate)
}

// A walk goes forward along a LINESTRING.
type walk struct {
	on     Surface
	line   *Shape
	length float64
	vertex int     // the last that it has reached
	passed float64 // the fraction of the length up to that
}

func (on Surface) walk(line *Shape) walk { return walk{on: on, line: line, length: on.Length(line)} }

// to returns the place at a fraction of the line that is not behind the walk.
func (w *walk) to(fraction float64) []float64 {
	s := w.line
	stride, last := s.dims.Len(), s.NumVertices()-1
	for ; w.vertex < last && fraction > 0 && !s.stopped(); w.vertex++ {
		a, b := s.coords[w.vertex*stride:][:stride], s.coords[(w.vertex+1)*stride:][:stride]
		share := w.on.PointDistance(s.SRID, a[0], a[1], b[0], b[1]) / w.length
		if fraction < 1 && fraction < w.passed+share {
			return w.on.appendBetween(nil, s.SRID, a, b, (fraction-w.passed)/share)
		}
		w.passed += share
	}
	return slices.Clone(s.coords[w.vertex*stride:][:stride])
}

// appendBetween appends the vertex that is a fraction t of the way from a to b.
func (on Surface) appendBetween(dst []float64, srid int32, a, b []float64, t float64) []float64 {
	for axis := range a {
		dst = append(dst, a[axis]+(b[axis]-a[axis])*t)
	}
	v := dst[len(dst)-len(a):]
	switch on {
	case Sphere:
		v[0], v[1] = on.xy(on.between(on.vector(a[0], a[1]), on.vector(b[0], b[1]), t))
	case Spheroid:
		globe := GlobeOf(srid)
		way := globe.solveInverse(a[0], a[1], b[0], b[1])
		way.length *= t
		v[0], v[1] = globe.solveDirect(a[0], a[1], way)
	}
	return dst
}

// edgeLength returns that between two vertices of s. Off the Plane it counts the climb, as PostGIS does.
func (on Surface) edgeLength(s *Shape, a, b []float64) float64 {
	length := on.PointDistance(s.SRID, a[0], a[1], b[0], b[1])
	if on != Plane && s.dims.HasZ() {
		return math.Sqrt(square(b[2]-a[2]) + square(length))
	}
	return length
}

// FractionNearest returns the share of a LINESTRING that comes before the first place
// where it is nearest to a point. Neither may be empty.
func (on Surface) FractionNearest(line, point *Shape) float64 {
	n := approach{a: line.mesh(on), b: point.mesh(on), earliest: true}
	n.find()
	stride := line.dims.Len()
	var before, whole float64
	for i := 0; i < line.NumVertices()-1 && !line.stopped(); i++ {
		a, b := line.coords[i*stride:], line.coords[(i+1)*stride:]
		length := on.edgeLength(line, a, b)
		if i == n.at {
			x, y := on.xy(n.onA)
			before = whole + min(on.PointDistance(line.SRID, a[0], a[1], x, y), length)
			if level := on.PointDistance(line.SRID, a[0], a[1], b[0], b[1]); level > 0 && level < length {
				before = whole + min((before-whole)/level, 1)*length // with its share of the climb
			}
		}
		whole += length
	}
	if whole == 0 {
		return 0
	}
	return before / whole
}

// ShortestArc is ShortestLine on the Sphere.
func ShortestArc(a, b *Shape) (xy [4]float64) {
	n := approach{a: a.mesh(Sphere), b: b.mesh(Sphere), earliest: true}
	n.find()
	xy[0], xy[1] = a.coordinatesOf(n.onA)
	xy[2], xy[3] = b.coordinatesOf(n.onB)
	return xy
}

// coordinatesOf returns those of a place on the Sphere: unrounded, if it is a vertex of s.
func (s *Shape) coordinatesOf(place vector) (lon, lat float64) {
	lon, lat = Sphere.xy(place)
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		if math.Abs(c[1]-lat) < 1e-9 && Sphere.vector(c[0], c[1]) == place {
			return c[0], c[1]
		}
	}
	return lon, lat
}

// Segmentize returns s with each edge cut into equal parts that are no longer than a
// positive length. On the Sphere their number is a power of two, as in PostGIS.
func (on Surface) Segmentize(s *Shape, longest float64) (string, error) {
	stride := s.dims.Len()
	parts := func(a, b []float64) float64 {
		count := math.Ceil(on.PointDistance(WGS84, a[0], a[1], b[0], b[1]) / longest)
		if on != Plane {
			return math.Exp2(math.Ceil(math.Log2(count)))
		}
		return count
	}
	total := 0.0
	for _, p := range s.paths {
		for i := p.start + stride; i < p.end && !s.stopped(); i += stride {
			total += parts(s.coords[i-stride:], s.coords[i:])
		}
	}
	if err := s.admitVertices(total); err != nil {
		return "", err
	}
	return s.rewritePaths(func(_ Kind, path []float64) []float64 {
		cut := slices.Clone(path[:stride])
		for i := stride; i < len(path) && !s.stopped(); i += stride {
			a, b := path[i-stride:i], path[i:i+stride]
			count := parts(a, b)
			for j := 1.0; j < count && !s.stopped(); j++ {
				cut = on.appendBetween(cut, s.SRID, a, b, j/count)
			}
			cut = appendNew(cut, b)
		}
		if len(cut) == stride { // it has no length
			return path
		}
		return cut
	}).checked()
}
