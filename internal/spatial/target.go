package spatial

import (
	"math"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// A Target is a value from which distances are measured. It belongs to one
// goroutine, and its zero value is ready for Reset.
type Target struct {
	metric function.Metric
	on     geo.Surface
	given  types.Value
	value  string // the shape, as a geography if it is on the globe
	// adopts is set while the target has no SRID, and may take that of the rows.
	adopts bool
	srid   int32
	placed bool
	// point has the coordinates in a tree's space, if the target is a point.
	point  []float64
	x, y   float64
	shape  geo.Shape
	rows   geo.Cache
	vector reader
}

// Reset makes t the target v. With adopt, one that has no SRID takes that of the rows.
func (t *Target) Reset(v types.Value, metric function.Metric, adopt bool) (err error) {
	t.metric, t.on, t.given, t.placed, t.point = metric, surfaceOf(metric), v, false, t.point[:0]
	if v.IsNull() {
		return nil
	}
	if metric == function.Vector {
		t.vector = reader{metric: metric, entry: t.vector.entry}
		t.point = append(t.point, t.vector.read(v, 0)...)
		t.placed = len(t.point) > 0
		return t.vector.err
	}
	t.adopts = adopt && geo.SRID(v.Str()) == 0
	if t.value, err = t.onSurface(v.Str()); err != nil {
		return err
	}
	t.srid = geo.SRID(t.value)
	t.x, t.y, t.placed = geo.PointXY(t.value)
	switch {
	case !t.placed:
		t.placed = !geo.IsEmpty(t.value)
	case t.on == geo.Plane:
		t.point = append(t.point, t.x, t.y)
	default:
		unit := index.UnitVector(t.x, t.y)
		t.point = append(t.point, unit[:]...)
	}
	return nil
}

func surfaceOf(metric function.Metric) geo.Surface {
	switch metric {
	case function.Sphere:
		return geo.Sphere
	case function.Spheroid:
		return geo.Spheroid
	}
	return geo.Plane
}

// onSurface returns a shape as the target's metric sees it.
func (t *Target) onSurface(v string) (_ string, err error) {
	if t.on == geo.Plane {
		return v, nil
	}
	if x, y, ok := geo.PointXY(v); !ok || geo.SRID(v) != geo.WGS84 || math.Abs(x) > 180 || math.Abs(y) > 90 {
		v, _, err = geo.ToGeography(v)
	}
	return v, err
}

// Placed reports whether the target is neither NULL nor EMPTY.
func (t *Target) Placed() bool { return t.placed }

// Centre returns a point of a tree's space that stands for the target, which must be placed.
func (t *Target) Centre() []float64 {
	if len(t.point) > 0 {
		return t.point
	}
	rect := t.decoded().Rect()
	x, y := rect.MinX/2+rect.MaxX/2, rect.MinY/2+rect.MaxY/2
	if t.on == geo.Plane {
		return []float64{x, y}
	}
	unit := index.UnitVector(x, y)
	return unit[:]
}

func (t *Target) decoded() *geo.Shape {
	t.shape.Reset(t.value)
	return &t.shape
}

// agrees reports whether rows with that SRID can be measured, and adopts it if it may.
func (t *Target) agrees(srid int32) bool {
	if srid == 0 && t.on != geo.Plane {
		srid = geo.WGS84
	}
	if t.adopts {
		t.adopts, t.srid = false, srid
	}
	return srid == t.srid
}

// errMixed returns the error that names the SRIDs of a row and of the target.
func (t *Target) errMixed(row string) error { return geo.SameSRID(row, geo.WithSRID(t.value, t.srid)) }

// Distance returns the distance to v, or NaN if either is NULL or EMPTY. It is
// what a tree reports for v.
func (t *Target) Distance(v types.Value) (float64, error) {
	if v.IsNull() || t.given.IsNull() {
		return math.NaN(), nil
	}
	if t.metric == function.Vector {
		return t.vectorDistance(v)
	}
	row, err := t.onSurface(v.Str())
	if err != nil {
		return 0, err
	}
	if !t.agrees(geo.SRID(row)) {
		return 0, t.errMixed(row)
	}
	if x, y, ok := geo.PointXY(row); ok && len(t.point) > 0 {
		if t.on != geo.Sphere {
			return t.on.PointDistance(x, y, t.x, t.y), nil
		}
		unit := index.UnitVector(x, y)
		return index.Sphere.Distance(t.point, unit[:]), nil
	}
	return t.on.Distance(t.rows.Decode(row), t.decoded()), nil
}

// PointDistances sets dst to what Distance gives for each of some points with one
// SRID. It reports false if it cannot, and they must be measured as values.
func (t *Target) PointDistances(points [][2]float64, srid int32, dst []float64) bool {
	if len(t.point) == 0 || t.on == geo.Spheroid || (t.on == geo.Sphere && srid != geo.WGS84) || !t.agrees(srid) {
		return false
	}
	for i := range points {
		p := &points[i]
		if t.on == geo.Plane {
			dst[i] = index.Plane.Distance(t.point, p[:])
			continue
		}
		if math.Abs(p[0]) > 180 || math.Abs(p[1]) > 90 {
			return false
		}
		unit := index.UnitVector(p[0], p[1])
		dst[i] = index.Sphere.Distance(t.point, unit[:])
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

// Fits reports whether the distance from the target, which must be placed, to
// every value of x is defined. If not, Distance says why of some value.
func (t *Target) Fits(x *Index) bool {
	if t.metric == function.Vector {
		return x.RTree.Space().Dim() == len(t.point)
	}
	return len(x.SRIDs) == 0 || (len(x.SRIDs) == 1 && t.agrees(x.SRIDs[0].SRID))
}

// coverBoxes is the most boxes that stand for a target that is a line or a polygon.
const coverBoxes = 16

// Aim points q at the target, which must fit x. It reports whether the tree's
// own distances are only bounds, so that q needs an Exact that calls Distance.
func (t *Target) Aim(q *index.Query, x *Index) (needsExact bool) {
	q.Point, q.Boxes, q.Scale = t.point, nil, 0
	if len(t.point) == 0 {
		q.Point, q.Boxes = nil, t.decoded().Cover(t.on, coverBoxes)
	}
	if t.on == geo.Spheroid {
		q.Scale = index.SpheroidScale
	}
	return len(t.point) == 0 || t.on == geo.Spheroid || !x.RTree.HoldsPoints()
}

// Locality returns two coordinates that are close for values that are close.
func Locality(v types.Value, metric function.Metric) (x, y float64) {
	switch {
	case v.IsNull():
	case metric == function.Vector:
		var buf [index.MaxDim]float64
		p, _ := types.Floats(v, buf[:0])
		p = append(p, 0, 0)
		return p[0], p[1]
	case geo.KindOf(v.Str()) == geo.Point:
		x, y, _ = geo.PointXY(v.Str())
	case !geo.IsEmpty(v.Str()):
		rect := geo.Decode(v.Str()).Rect()
		return rect.MinX, rect.MinY
	}
	return x, y
}
