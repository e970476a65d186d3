package function

import (
	"math"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/types"
)

// The conditions under which PostGIS gives our answers. Each looks at the shapes among the first two arguments.

// eachShape returns the condition that every shape passes a test.
func eachShape(test func(*geo.Shape) bool) condition {
	return func(c *Call, a []value) bool {
		for i := range min(len(a), len(c.Args), 2) {
			if t := c.Args[i]; t.IsShape() && !a[i].IsNull() && !test(c.shape(a, i)) {
				return false
			}
		}
		return true
	}
}

var (
	// wholeShapes are not empty, and have no empty part. PostGIS's releases differ on those that do.
	wholeShapes = eachShape(isWhole)
	// boxedByShells have no hole that sticks out of its shell, in Z or M either. PostGIS reads only the shell.
	boxedByShells = eachShape(func(s *geo.Shape) bool {
		hasNoHole := s.Dimension() < 2 || s.NumRings() <= 1
		return !s.HasEmptyPart() && (hasNoHole || (s.Dims() == geo.XY && s.IsRegular()))
	})
	notCollection = eachShape(func(s *geo.Shape) bool { return s.Kind() != geo.Collection && isWhole(s) })
	hasNoArea     = eachShape(func(s *geo.Shape) bool { return s.Dimension() < 2 })
	onePoint      = eachShape(func(s *geo.Shape) bool { return s.Kind() == geo.Point && !s.IsEmpty() })
	oneLine       = eachShape(func(s *geo.Shape) bool { return s.Kind() == geo.LineString })

	regularShapes = eachShape(isRegular)
	localShapes   = eachShape(isLocal)
)

func isWhole(s *geo.Shape) bool   { return !s.IsEmpty() && !s.HasEmptyPart() }
func isRegular(s *geo.Shape) bool { return !s.IsEmpty() && s.IsRegular() }

// isLocal reports whether a shape in degrees is regular and, if it has edges, small and away from
// the poles. PostGIS can take a larger polygon's outside for its inside.
func isLocal(s *geo.Shape) bool {
	const widest, farthest = 20, 80
	if !isRegular(s) {
		return false
	}
	r := s.Rect()
	isSmall := max(r.MaxX-r.MinX, r.MaxY-r.MinY) <= widest && max(r.MaxY, -r.MinY) <= farthest
	return isSmall || s.Dimension() == 0
}

func twoPoints(_ *Call, a []value) bool {
	_, _, first := geo.PointXY(a[0].Str())
	_, _, second := geo.PointXY(a[1].Str())
	return first && second
}

// measurableOnPlane and measurableOnGlobe are the conditions for a distance. Between points it is PostGIS's to the
// bit. To an edge it may differ in the last digits, as the place on the edge is rounded.
func measurableOnPlane(c *Call, a []value) bool { return twoPoints(c, a) || regularShapes(c, a) }
func measurableOnGlobe(c *Call, a []value) bool { return twoPoints(c, a) || localShapes(c, a) }

// clearOfLimit is the condition for ST_DWithin: rounding cannot put the distance on the other side of the limit.
func clearOfLimit(on geo.Surface) condition {
	return func(c *Call, a []value) bool {
		if twoPoints(c, a) {
			return on == geo.Plane || globe(a[3]) == geo.Sphere || proj.HasGeodesics() || pointsClearOfLimit(a)
		}
		surface, measurable := on, regularShapes
		if on != geo.Plane {
			surface, measurable = globe(a[3]), localShapes
		}
		if !measurable(c, a) {
			return false
		}
		margin := 1e-9 * a[2].Float()
		if on != geo.Plane {
			margin += millimetre
		}
		return math.Abs(surface.Distance(c.shape(a, 0), c.shape(a, 1))-a[2].Float()) > margin
	}
}

const millimetre = 1e-3

// pointsClearOfLimit is clearOfLimit for two points on the spheroid.
func pointsClearOfLimit(a []value) bool {
	x1, y1, _ := geo.PointXY(a[0].Str())
	x2, y2, _ := geo.PointXY(a[1].Str())
	const micrometre = 1e-6
	return math.Abs(geo.Spheroid.PointDistance(geo.SRID(a[0].Str()), x1, y1, x2, y2)-a[2].Float()) > micrometre
}

// pointOffBorder is the condition for a predicate on geography: one shape is a point, and not on the
// other's border, where PostGIS's answer comes from rounding. On two with edges it can be wrong.
func pointOffBorder(c *Call, a []value) bool {
	if !localShapes(c, a) {
		return false
	}
	s, t := c.shape(a, 0), c.shape(a, 1)
	return (s.Kind() == geo.Point || t.Kind() == geo.Point) && geo.Sphere.BorderDistance(s, t) > millimetre
}

// CheckTarget returns ErrDiffers in a gateway unless the upstream measures a shape as we do. Code that
// searches a tree by a shape must ask, as the function is never called on the rows that the tree rules out.
func (e *Env) CheckTarget(shape types.Value, metric Metric) error {
	if e.Upstream == nil || metric == Vector || shape.IsNull() || geo.KindOf(shape.Str()) == geo.Point {
		return nil
	}
	s := geo.Decode(shape.Str())
	if isRegular(s) && (metric == Plane || isLocal(s)) {
		return nil
	}
	return ErrDiffers
}
