package geo

import (
	"math"
	"slices"
)

// Length returns the length of the lines in s.
func (on Surface) Length(s *Shape) float64 { return on.lengthOf(s, LineString) }

// Perimeter returns the length of the rings in s.
func (on Surface) Perimeter(s *Shape) float64 { return on.lengthOf(s, Polygon) }

func (on Surface) lengthOf(s *Shape, kind Kind) (total float64) {
	stride := s.dims.Len()
	for _, p := range s.pathsOf(kind) {
		length := 0.0
		for ; len(p) > stride; p = p[stride:] {
			if on != Plane && s.stopped() {
				return 0
			}
			length += on.edgeLength(s, p, p[stride:])
		}
		total += length
	}
	return total
}

// Area returns the area of the polygons in s.
func (on Surface) Area(s *Shape) (total float64) {
	var ring []vector
	for i, p := range s.pathsOf(Polygon) {
		var area float64
		if on == Spheroid {
			area = s.spheroidArea(p)
		} else {
			ring = ring[:0]
			for c := range slices.Chunk(p, s.dims.Len()) {
				ring = append(ring, on.vector(c[0], c[1]))
				if len(ring)%verticesPerCheck == 0 && s.stopped() {
					return 0
				}
			}
			area = on.ringArea(ring)
		}
		if on == Sphere {
			area *= square(GlobeOf(s.SRID).radius)
		}
		if i == 0 {
			total += math.Abs(area)
		} else {
			total -= math.Abs(area)
		}
	}
	return total
}

// ringArea returns the area of a ring, which is negative if it runs clockwise. Off the
// Plane it is that on the unit sphere.
func (on Surface) ringArea(ring []vector) (area float64) {
	for i := 2; i < len(ring); i++ {
		if on == Plane {
			area += ring[i-1].Sub(ring[0]).Cross(ring[i].Sub(ring[0])).Z / 2
		} else {
			area += triangleArea(ring[0], ring[i-1], ring[i])
		}
	}
	if on == Plane {
		return area
	}
	return math.Remainder(area, 4*math.Pi)
}

// spheroidArea returns the area of the smaller side of a ring, with either sign.
func (s *Shape) spheroidArea(ring []float64) float64 {
	stride, globe := s.dims.Len(), GlobeOf(s.SRID)
	var area, turned float64
	for i := 0; i < len(ring) && !s.stopped(); i += stride {
		p, q := ring[i:], ring[(i+stride)%len(ring):]
		area += globe.areaToEquator(p[0], p[1], q[0], q[1])
		turned += math.Remainder(q[0]-p[0], 360)
	}
	// The edges of a ring around a pole add up to the part of a hemisphere that it lacks.
	hemisphere := 2 * math.Pi * globe.authalicRadius2
	return math.Remainder(area+math.Round(turned/360)*hemisphere, 2*hemisphere)
}

// Azimuth returns the direction from one point to another, in radians clockwise
// from north, unless they are the same. The Sphere is taken as the Spheroid.
func (on Surface) Azimuth(srid int32, x1, y1, x2, y2 float64) (_ float64, ok bool) {
	heading := angle{x2 - x1, y2 - y1}
	if on != Plane {
		heading = GlobeOf(srid).solveInverse(x1, y1, x2, y2).azimuth
	}
	return math.Mod(heading.radians()+2*math.Pi, 2*math.Pi), x1 != x2 || y1 != y2
}

// Project returns the place that lies some metres from another on the Spheroid,
// at an azimuth in radians.
func (g *Globe) Project(lon, lat, distance, azimuth float64) (float64, float64, error) {
	if distance < 0 {
		distance, azimuth = -distance, azimuth+math.Pi
	}
	if limit := math.Pi * g.radius; distance > limit {
		return 0, 0, Errorf("Distance must not be greater than %g", limit)
	}
	lon, lat = g.solveDirect(lon, lat, course{distance, radians(azimuth)})
	return lon, lat, CheckFinite(lon, lat)
}

// Centroid returns the centre of mass on the Plane of the polygons in s, or
// failing those of its lines, or of its points.
func (s *Shape) Centroid() (string, error) {
	var moment [3]vector // by dimension
	var mass [3]float64
	add := func(dimension int, centre vector, weight float64) {
		moment[dimension] = moment[dimension].Add(centre.Mul(weight))
		mass[dimension] += weight
	}
	var vertices []vector
	for kind := Point; kind <= Polygon; kind++ {
		for ring, p := range s.pathsOf(kind) {
			vertices = vertices[:0]
			for c := range slices.Chunk(p, s.dims.Len()) {
				vertices = append(vertices, Plane.vector(c[0], c[1]))
			}
			first, sign := vertices[0], 1.0
			if kind == Polygon && (Plane.ringArea(vertices) > 0) != (ring == 0) {
				sign = -1
			}
			add(0, first, 1)
			for i, b := range vertices[1:] {
				a := vertices[i]
				add(1, a.Add(b), a.Distance(b))
				if kind == Polygon {
					add(2, first.Add(a).Add(b), sign*a.Sub(first).Cross(b.Sub(first)).Z)
				}
			}
		}
	}
	for dimension := 2; dimension >= 0; dimension-- {
		// Each centre was left as the sum of its corners.
		if m, corners := moment[dimension], float64(dimension+1); mass[dimension] != 0 {
			x, y := m.X/corners/mass[dimension], m.Y/corners/mass[dimension]
			return NewPoint(x, y, s.SRID), CheckFinite(x, y)
		}
	}
	return Empty(Point, s.dims, s.SRID), nil
}
