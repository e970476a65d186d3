package spatial

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Distance returns the distance to v, or NaN if either is NULL or EMPTY. It has the
// bits that the function of the target's Formula gives.
func (t *Target) Distance(v types.Value) (float64, error) {
	if v.IsNull() || t.given.IsNull() {
		return math.NaN(), nil
	}
	if t.metric == function.Vector {
		return t.vectorDistance(v)
	}
	row, wrapped, err := measuredRow(v.Str(), t.metric)
	if err != nil {
		return 0, err
	}
	t.wrapped = t.wrapped || wrapped
	if !t.agrees(geo.SRID(v.Str())) {
		return 0, t.errMixed(v.Str())
	}
	if x, y, ok := geo.PointXY(row); ok && len(t.point) > 0 {
		return t.PointDistance(x, y), nil
	}
	if t.on == geo.Plane && len(t.point) > 0 {
		if x, y, ok := geo.NearestInSmall(row, t.x, t.y); ok {
			return t.rounded(geo.Plane.PointDistance(t.srid, x, y, t.x, t.y)), nil
		}
	}
	first := t.decodeRow(row)
	t.wrapped = t.wrapped || strays(first)
	if len(t.point) > 0 {
		return t.rounded(t.on.DistanceToPoint(first, t.point, t.Formula.TargetFirst)), first.Err()
	}
	second := t.decoded()
	if t.Formula.TargetFirst {
		first, second = second, first
	}
	d := t.on.Distance(first, second)
	return t.rounded(d), cmp.Or(first.Err(), second.Err())
}

func (t *Target) rounded(d float64) float64 {
	if t.Formula.Rounded {
		return geo.RoundDistance(d)
	}
	return d
}

// PointDistance is Distance for one of some points that TakesPoints has accepted.
func (t *Target) PointDistance(x, y float64) float64 {
	switch {
	case t.on != geo.Plane && t.Formula.TargetFirst:
		return t.rounded(t.globe.Distance(t.on, t.x, t.y, x, y))
	case t.on != geo.Plane:
		return t.rounded(t.globe.Distance(t.on, x, y, t.x, t.y))
	case t.Formula.Scaled:
		return geo.ScaledHypot(x-t.x, y-t.y)
	}
	return geo.Plane.PointDistance(t.srid, x, y, t.x, t.y)
}

// TakesPoints reports whether some points with one SRID can be measured by their
// coordinates. If not, they must be measured as values.
func (t *Target) TakesPoints(points [][2]float64, srid int32) bool {
	if len(t.point) == 0 || !t.agrees(srid) {
		return false
	}
	outOfRange := func(p [2]float64) bool { return !inRange(p[0], p[1]) }
	return t.on == geo.Plane || (t.unit() == 1 && !slices.ContainsFunc(points, outOfRange))
}

// PointDistances sets dst to the PointDistance of each point. It overwrites points.
func (t *Target) PointDistances(points [][2]float64, dst []float64) {
	switch {
	case t.on == geo.Sphere:
		t.globe.SphereDistances(dst, points, t.x, t.y, t.Formula.TargetFirst)
		for i := range points {
			dst[i] = t.rounded(dst[i])
		}
	case t.on == geo.Plane && !t.Formula.Scaled:
		for i, p := range points {
			dst[i] = geo.Plane.PointDistance(t.srid, p[0], p[1], t.x, t.y)
		}
	default:
		for i, p := range points {
			dst[i] = t.PointDistance(p[0], p[1])
		}
	}
}

// EstimateError is the most metres by which an estimate is off.
const EstimateError = 1e-5

// Estimates is a faster PointDistances, to within EstimateError. It keeps points. It
// reports false, and does nothing, if the metric has no faster formula.
func (t *Target) Estimates(points [][2]float64, dst []float64) bool {
	if t.on != geo.Sphere {
		return false
	}
	size := t.size()
	for i, p := range points {
		unit := index.UnitVector(p[0], p[1])
		dst[i] = index.Sphere.Distance(t.point, unit[:]) * size
	}
	return true
}

func (t *Target) vectorDistance(v types.Value) (float64, error) {
	p := t.vector.read(v, 0)
	if p == nil || !t.placed {
		return math.NaN(), t.vector.err
	}
	space, err := index.Euclidean(len(p))
	return space.Distance(t.point, p), err
}
