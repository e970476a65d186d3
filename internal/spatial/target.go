package spatial

import (
	"cmp"
	"context"
	"math"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// A Target is a value from which distances are measured. It belongs to one
// goroutine, and its zero value is ready for Reset.
type Target struct {
	// Formula and Context are its owner's to set, and Reset keeps them. The end of
	// Context, which may be nil, cuts short the measuring of large shapes.
	Formula function.Formula
	Context context.Context

	metric function.Metric
	on     geo.Surface
	globe  *geo.Globe
	given  types.Value
	value  string // the shape, as the metric sees it
	// adopts is set while the target has no SRID, and may take that of the rows.
	adopts bool
	srid   int32
	placed bool
	// wrapped is set once the target, or a row that it measured, was out of range.
	wrapped bool
	// point has the coordinates in a tree's space, if the target is a point.
	point  []float64
	x, y   float64
	shape  geo.Cache // of value
	rows   geo.Cache
	vector reader
}

// Reset makes t the target v. With adopt, one that has no SRID takes that of the rows.
// The metric is not BySRID.
func (t *Target) Reset(v types.Value, metric function.Metric, adopt bool) error {
	t.metric, t.on, t.given, t.placed, t.point = metric, surfaceOf(metric), v, false, t.point[:0]
	t.wrapped = false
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
	return t.place(v.Str())
}

// place makes a shape the target.
func (t *Target) place(v string) (err error) {
	t.value, t.wrapped, err = measured(v, t.metric)
	if err == nil && t.metric == function.LonLat && t.Formula.ArcTarget {
		t.value, _, err = geo.ToGeography(t.value)
	}
	if err != nil {
		return err
	}
	t.srid, t.point = geo.SRID(t.value), t.point[:0]
	t.x, t.y, t.placed = geo.PointXY(t.value)
	if t.placed {
		t.point = AppendPlace(t.point, t.x, t.y, t.metric)
	} else {
		t.placed = !geo.IsEmpty(t.value)
	}
	if t.on != geo.Plane {
		t.globe = geo.GlobeOf(t.srid)
	}
	return nil
}

func surfaceOf(metric function.Metric) geo.Surface {
	switch metric {
	case function.Sphere, function.LonLat:
		return geo.Sphere
	case function.Spheroid:
		return geo.Spheroid
	}
	return geo.Plane
}

// measured returns a shape as a metric sees it. On the globe it has an SRID, its
// coordinates are degrees, and those of a point are in range.
func measured(v string, metric function.Metric) (_ string, wrapped bool, err error) {
	if !metric.OnGlobe() {
		return v, false, nil
	}
	x, y, isPoint := geo.PointXY(v)
	if isPoint && geo.SRID(v) == crs.WGS84 && inRange(x, y) {
		return v, false, nil
	}
	if metric == function.LonLat {
		srid := cmp.Or(geo.SRID(v), crs.WGS84)
		if unit := degreesPerUnit(srid); unit != 1 {
			v, err = geo.Move(v, func(x, y float64) (float64, float64) { return x * unit, y * unit })
		}
		if err != nil || !isPoint {
			return geo.WithSRID(v, srid), false, cmp.Or(err, geo.CheckGeographySRID(srid))
		}
	}
	return geo.ToGeography(v)
}

// measuredRow is measured, except that it may leave out an SRID of 4326. That saves a
// copy of the row, which would have no prepared shape.
func measuredRow(v string, metric function.Metric) (_ string, wrapped bool, err error) {
	isBare := metric.OnGlobe() && geo.SRID(v) == 0 && geo.KindOf(v) != geo.Point
	if isBare && (metric == function.LonLat || geo.FitsGlobe(v)) {
		return v, false, nil
	}
	return measured(v, metric)
}

// strays reports whether a shape with straight edges, which measured leaves as it is, passes a pole.
func strays(s *geo.Shape) bool {
	if !s.Straight || s.IsEmpty() {
		return false
	}
	const pole = 90 + 1e-10 // as the cast to geography forgives rounding
	rect := s.Rect()
	return rect.MinY < -pole || rect.MaxY > pole
}

// Wrapped reports whether the target, or a row that it has measured, was out of range on the globe.
func (t *Target) Wrapped() bool { return t.wrapped }

func inRange(lon, lat float64) bool { return math.Abs(lon) <= 180 && math.Abs(lat) <= 90 }

// degreesPerUnit returns 1, unless the system is in grads.
func degreesPerUnit(srid int32) float64 {
	if system, _ := crs.Lookup(srid); system.Geographic {
		return system.Unit
	}
	return 1
}

// unit returns the degrees in one unit of the rows' coordinates, as the metric sees them.
func (t *Target) unit() float64 {
	if t.metric != function.LonLat {
		return 1
	}
	return degreesPerUnit(t.srid)
}

// Placed reports whether the target is neither NULL nor EMPTY.
func (t *Target) Placed() bool { return t.placed }

// size returns the metres of the target's sphere in one metre of a tree's, or 1 on the plane.
func (t *Target) size() float64 {
	if t.on == geo.Plane {
		return 1
	}
	return t.globe.Size()
}

// Centre returns a point of a tree's space that stands for the target, which must be placed.
func (t *Target) Centre() []float64 {
	if len(t.point) > 0 {
		return t.point
	}
	rect := t.decoded().Rect()
	return AppendPlace(nil, rect.MinX/2+rect.MaxX/2, rect.MinY/2+rect.MaxY/2, t.metric)
}

func (t *Target) decoded() *geo.Shape {
	s := t.shape.Decode(t.value)
	s.Straight = t.metric == function.LonLat && !t.Formula.ArcTarget
	s.Watch(t.Context)
	return s
}

// decodeRow returns the Shape of a measured row, which is valid until the next call.
func (t *Target) decodeRow(row string) *geo.Shape {
	s := t.rows.Decode(row)
	s.Straight = t.metric == function.LonLat
	s.Watch(t.Context)
	return s
}

// agrees reports whether rows with that SRID can be measured, and adopts it if it may.
func (t *Target) agrees(srid int32) bool {
	if srid == 0 && t.on != geo.Plane && !t.Formula.NeedsSRID {
		srid = crs.WGS84
	}
	if !t.adopts || srid == t.srid {
		t.adopts = false
		return srid == t.srid
	}
	t.adopts = false
	if t.on == geo.Plane {
		t.srid = srid
		return true
	}
	// The system's spheroid and unit come with it.
	return srid != 0 && t.place(geo.WithSRID(t.given.Str(), srid)) == nil
}

// errMixed returns the error that names the SRIDs of a row and of the target.
func (t *Target) errMixed(row string) error {
	if geo.SRID(row) == 0 && t.on != geo.Plane && !t.Formula.NeedsSRID {
		row = geo.WithSRID(row, crs.WGS84)
	}
	return geo.SameSRID(row, geo.WithSRID(t.value, t.srid))
}

// Fits reports whether the distance from the target, which must be placed, to
// every value of x is defined. If not, Distance says why of some value.
func (t *Target) Fits(x *Index) bool {
	if t.metric == function.Vector {
		return x.RTree.Space().Dim() == len(t.point)
	}
	return t.metric.OnGlobe() == x.Metric.OnGlobe() && t.agreesWithAll(x)
}

func (t *Target) agreesWithAll(x *Index) bool {
	return len(x.SRIDs) == 0 || (len(x.SRIDs) == 1 && t.agrees(x.SRIDs[0].SRID))
}

// Check returns the reason why the target, which must be placed, does not fit x.
func (t *Target) Check(x *Index) error {
	if dim := x.RTree.Space().Dim(); t.metric == function.Vector && x.Len() > 0 && dim != len(t.point) {
		return errDimensions(dim, len(t.point))
	}
	for _, s := range x.SRIDs {
		if !t.agrees(s.SRID) {
			return t.errMixed(geo.Empty(s.Kind, geo.XY, s.SRID))
		}
	}
	return nil
}

// coverBoxes is the most boxes that stand for a target that is a line or a polygon.
const coverBoxes = 16

// Aim points q at the target, which must fit x. It reports whether the tree's own
// distances are not the target's, so that q needs an Exact that calls Distance. If it
// also sets q.Refines, the distances that the search reports are only estimates.
func (t *Target) Aim(q *index.Query, x *Index) (needsExact bool) {
	q.Point, q.Boxes, q.Scale = t.point, nil, 0
	if len(t.point) == 0 {
		q.Point, q.Boxes = nil, t.decoded().Cover(t.on, coverBoxes)
	}
	if t.on != geo.Plane {
		q.Scale = t.globe.Scale(t.on)
	}
	bounds := len(t.point) == 0 || t.on == geo.Spheroid || !x.RTree.HoldsPoints()
	q.Refines = !bounds && (t.on == geo.Sphere || t.Formula.Scaled)
	return bounds || q.Refines
}

// AppendPlace appends the coordinates that a point in degrees, or on the plane, has in a tree of a metric.
func AppendPlace(dst []float64, x, y float64, metric function.Metric) []float64 {
	if !metric.OnGlobe() {
		return append(dst, x, y)
	}
	unit := index.UnitVector(x, y)
	return append(dst, unit[:]...)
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
	default:
		x, y, _ = geo.FirstXY(v.Str())
	}
	return x, y
}
