package geo

import (
	"math"
	"math/big"

	"github.com/golang/geo/r3"
	"github.com/golang/geo/s2"

	"github.com/pgknn/pgknn/index"
)

// A Surface is where shapes are measured. Off the Plane, x and y are longitude
// and latitude, edges are great-circle arcs, a polygon is the smaller side of
// its outer ring, and distances are in metres.
type Surface uint8

// The surfaces.
const (
	Plane Surface = iota
	Sphere
	Spheroid
)

// A vector is a place: (x, y, 0) on the Plane, and otherwise a unit vector.
// Straight-line distance between vectors orders pairs as the surface does.
type vector = r3.Vector

func (on Surface) vector(x, y float64) vector {
	if on == Plane {
		return vector{X: x, Y: y}
	}
	v := index.UnitVector(x, y)
	return vector{X: v[0], Y: v[1], Z: v[2]}
}

func (on Surface) xy(v vector) (x, y float64) {
	if on == Plane {
		return v.X, v.Y
	}
	return index.LonLat(array(v))
}

func array(v vector) [3]float64 { return [3]float64{v.X, v.Y, v.Z} }

// space returns the space in which trees hold the surface's shapes.
func (on Surface) space() index.Space {
	if on == Plane {
		return index.Plane
	}
	return index.Sphere
}

// PointDistance returns the distance between two points of a coordinate system.
func (on Surface) PointDistance(srid int32, x1, y1, x2, y2 float64) float64 {
	if on == Plane {
		return math.Sqrt(square(x1-x2) + square(y1-y2))
	}
	return GlobeOf(srid).Distance(on, x1, y1, x2, y2)
}

// distance returns the distance between two places of a coordinate system.
func (on Surface) distance(srid int32, p, q vector) float64 {
	if on == Plane {
		return on.PointDistance(srid, p.X, p.Y, q.X, q.Y)
	}
	if on == Spheroid {
		x1, y1 := on.xy(p)
		x2, y2 := on.xy(q)
		return on.PointDistance(srid, x1, y1, x2, y2)
	}
	a, b := array(p), array(q)
	return index.Sphere.Distance(a[:], b[:]) * GlobeOf(srid).Size()
}

// onArc is the angle, about 6 nm on the ground, within which a place is taken to
// lie on an arc. Unit vectors are no more exact than that.
const onArc = 1e-15

// normal returns a normal of the great circle from a to b that stays accurate
// when they are close. It is zero if they are the same or opposite.
func normal(a, b vector) vector { return a.Add(b).Cross(b.Sub(a)) }

// inWedge reports whether p projects strictly between the ends of the arc with normal n.
func inWedge(p, a, b, n vector) bool {
	return n.Cross(a).Dot(p.Sub(a)) > 0 && b.Cross(n).Dot(p.Sub(b)) > 0
}

// closest returns the place on the edge ab that is nearest to p. The result does
// not depend on the edge's direction, so shapes that share a border tie exactly.
func (on Surface) closest(p, a, b vector) vector {
	if a.Cmp(b) > 0 {
		a, b = b, a
	}
	if on == Plane {
		dx, dy := b.X-a.X, b.Y-a.Y
		px, py := p.X-a.X, p.Y-a.Y
		if t := (px*dx + py*dy) / (dx*dx + dy*dy); t > 0 && t < 1 {
			if float64(px*dy) == float64(py*dx) {
				return p
			}
			// Rounding must not leave the edge's box, whose distance is a lower bound.
			return vector{X: min(a.X+t*dx, b.X), Y: min(max(a.Y+t*dy, min(a.Y, b.Y)), max(a.Y, b.Y))}
		}
	} else if n := normal(a, b); inWedge(p, a, b, n) {
		n = n.Normalize()
		height := n.Dot(p.Sub(a))
		if math.Abs(height) <= onArc {
			return p
		}
		// At the pole of the circle, the ends are as near as any other place.
		if foot := p.Sub(n.Mul(height)); foot.Norm2() > 1e-20 {
			return foot.Normalize()
		}
	}
	if p.Sub(b).Norm2() < p.Sub(a).Norm2() {
		return b
	}
	return a
}

// crossing returns where the edges ab and cd cross. It need not report edges
// that only touch.
func (on Surface) crossing(a, b, c, d vector) (vector, bool) {
	if on != Plane {
		p, q, r, s := s2.Point{Vector: a}, s2.Point{Vector: b}, s2.Point{Vector: c}, s2.Point{Vector: d}
		if s2.CrossingSign(p, q, r, s) != s2.Cross {
			return vector{}, false
		}
		return s2.Intersection(p, q, r, s).Vector, true
	}
	if orientation(a, b, c)*orientation(a, b, d) >= 0 || orientation(c, d, a)*orientation(c, d, b) >= 0 {
		return vector{}, false
	}
	along, across := b.Sub(a), d.Sub(c)
	t := c.Sub(a).Cross(across).Z / along.Cross(across).Z
	if !(t > 0) {
		return a, true
	}
	return a.Add(along.Mul(min(t, 1))), true
}

// orientation returns 1 if c is left of the line from a to b on the plane, -1
// if it is right, and 0 if it is on it. It is exact: where rounding could
// change the sign (Shewchuk 1997, section 4.3), it turns to rationals.
func orientation(a, b, c vector) int {
	left, right := (b.X-a.X)*(c.Y-a.Y), (b.Y-a.Y)*(c.X-a.X)
	switch bound := 4e-16 * (math.Abs(left) + math.Abs(right)); {
	case left-right > bound:
		return 1
	case right-left > bound:
		return -1
	case b == c || ((a.X == b.X || a.Y == c.Y) && (a.Y == b.Y || a.X == c.X)):
		return 0
	}
	product := func(p, q, r, s float64) *big.Rat {
		var w, x, y, z big.Rat
		return w.Mul(w.Sub(w.SetFloat64(p), x.SetFloat64(q)), y.Sub(y.SetFloat64(r), z.SetFloat64(s)))
	}
	return product(b.X, a.X, c.Y, a.Y).Cmp(product(b.Y, a.Y, c.X, a.X))
}

// between returns the place a fraction t of the way from a to b.
func (on Surface) between(a, b vector, t float64) vector {
	if on == Plane {
		return a.Mul(1 - t).Add(b.Mul(t))
	}
	return s2.Interpolate(t, s2.Point{Vector: a}, s2.Point{Vector: b}).Vector
}

// triangleArea returns the signed area of a triangle on the unit sphere (Van
// Oosterom and Strackee 1983).
func triangleArea(a, b, c vector) float64 {
	return 2 * math.Atan2(a.Dot(b.Sub(a).Cross(c.Sub(a))), 1+a.Dot(b)+b.Dot(c)+c.Dot(a))
}
