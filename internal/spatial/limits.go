package spatial

import (
	"math"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Limits narrows a query by what a filter says of where its rows lie. It never
// rules out a row that passes, or one on which the filter would raise an error,
// so the filter must still be tested. Its zero value is ready for Reset.
type Limits struct {
	q      *index.Query
	x      *Index
	target *Target // that of q, or nil if it has none yet
	// window is in the tree's space. lonLat is a window in degrees for a tree on the sphere.
	window, lonLat window
	own, other     Target
	corners        []float64
}

// Reset starts on a query of x, which is aimed at target unless that is nil.
func (l *Limits) Reset(q *index.Query, x *Index, target *Target) {
	l.q, l.x, l.target = q, x, target
	l.window.reset(x.RTree.Space().Dim())
	l.lonLat.reset(2)
}

// Finish completes the query. It is valid until the next Reset.
func (l *Limits) Finish() {
	if l.lonLat.used && l.plainPoints() {
		l.lonLat.straighten()
		l.window.clipToDegrees(l.lonLat.Box)
	}
	l.q.Window = (index.Box{})
	if l.window.used {
		l.window.straighten()
		l.q.Window = l.window.Box
	}
	l.x = nil
}

// plainPoints reports whether the tree holds only points, each where its x and y say.
func (l *Limits) plainPoints() bool { return l.x.RTree.HoldsPoints() && l.x.Moved == 0 }

// serves reports whether a condition under a metric can narrow a search of the tree.
func (l *Limits) serves(metric function.Metric) bool {
	return !metric.OnGlobe() || l.x.Metric == function.Sphere || (l.x.Metric == function.LonLat && l.plainPoints())
}

// windowOf returns the window in which a metric's coordinates apply.
func (l *Limits) windowOf(metric function.Metric) *window {
	if metric == function.Plane && l.x.Metric.OnGlobe() {
		return &l.lonLat
	}
	return &l.window
}

// Axis confines a point's x (axis 0) or y.
func (l *Limits) Axis(axis int, low, high float64) {
	if l.x.RTree.HoldsPoints() && low <= high { // a NaN confines nothing
		l.windowOf(function.Plane).clip(axis, low, high)
	}
}

// bounds returns the corners of the box around v, or nil if it confines nothing.
// Unless anySRID is set, that is so if its SRID is not the rows', which is an error.
func (l *Limits) bounds(v types.Value, metric function.Metric, anySRID bool) []float64 {
	t := &l.other
	switch {
	case !l.serves(metric) || t.Reset(v, metric, false) != nil || !t.placed:
		return nil
	case !anySRID && !t.agreesWithAll(l.x):
		return nil
	case len(t.point) > 0:
		l.corners = append(append(l.corners[:0], t.point...), t.point...)
	default:
		l.corners = t.appendBounds(l.corners[:0])
	}
	return l.corners
}

// appendBounds is that of the target's Shape, which it may spare decoding.
func (t *Target) appendBounds(dst []float64) []float64 {
	if t.on == geo.Plane {
		if r, ok := geo.RectOfSmall(t.value); ok {
			return append(dst, r.MinX, r.MinY, r.MaxX, r.MaxY)
		}
	}
	return t.decoded().AppendBounds(dst, t.on)
}

// Overlaps confines the rows to those whose boxes meet that of v. PostGIS compares
// boxes of float32, each rounded outward.
func (l *Limits) Overlaps(v types.Value, metric function.Metric, anySRID bool) {
	corners := l.bounds(v, metric, anySRID)
	outward := func(side float64) float64 {
		if side = max(side, -math.MaxFloat32); side > math.MaxFloat32/2 {
			return math.Inf(1)
		}
		if metric != function.Plane {
			return side + 0x1p-20
		}
		return side + math.Abs(side)*0x1p-21 + 0x1p-120
	}
	for axis := range len(corners) / 2 {
		l.windowOf(metric).clip(axis, -outward(-corners[axis]), outward(corners[len(corners)/2+axis]))
	}
}

// metreRounding is more than a distance on the globe may be off.
const metreRounding = 1e-4

// margin returns a distance from the query's target under a metric as a safe limit on
// what the query reports. direction is 1 for an upper limit, and -1 for a lower.
func (l *Limits) margin(d float64, metric function.Metric, direction float64) float64 {
	if t, on := l.target, surfaceOf(metric); on != geo.Plane {
		switch {
		case t == &l.own: // the query has no Exact, so it reports the tree's distances
			d *= math.Pow(t.globe.Scale(on), -direction)
		case on != t.on:
			d *= math.Pow(t.globe.Scale(on)*t.globe.Scale(t.on), -direction)
		}
		d += direction * metreRounding
	}
	return max(d*(1+direction*1e-9), 0)
}

// isTarget reports whether distances from v under a metric are those of the query.
func (l *Limits) isTarget(v types.Value, metric function.Metric) bool {
	if l.target == nil || l.target.given != v || !l.serves(metric) || l.windowOf(metric) != &l.window {
		return false
	}
	return l.target.metric != function.LonLat || (len(l.target.point) > 0 && l.target.unit() == 1)
}

// maxLimit is a distance whose square, which trees compare, is about to overflow.
const maxLimit = 1e150

// Near confines the rows to those at most d from v.
func (l *Limits) Near(v types.Value, metric function.Metric, d float64) {
	corners := l.bounds(v, metric, false)
	if !(d >= 0 && d < maxLimit) || corners == nil {
		return
	}
	if l.target == nil && l.windowOf(metric) == &l.window && l.own.Reset(v, metric, false) == nil {
		l.target = &l.own
		l.target.Aim(l.q, l.x)
	}
	if l.isTarget(v, metric) {
		if d = l.margin(d, metric, 1) + l.rounding(corners); !l.q.HasMaxDistance || d < l.q.MaxDistance {
			l.q.MaxDistance, l.q.HasMaxDistance = d, true
		}
		return
	}
	if metric.OnGlobe() {
		d = (d/l.other.globe.Scale(l.other.on) + metreRounding) / index.EarthRadius // an arc is longer than its chord
	}
	d = d*(1+1e-9) + l.rounding(corners)
	for axis := range len(corners) / 2 {
		l.windowOf(metric).clip(axis, corners[axis]-d, corners[len(corners)/2+axis]+d)
	}
}

// Clearance returns a distance, as the query reports it, below which every row is less than d
// from v, and can be measured with no error or notice. It is 0 if none is known. It precedes Finish.
func (l *Limits) Clearance(v types.Value, metric function.Metric, d float64) float64 {
	if !l.isTarget(v, metric) || l.target == &l.own || !(d >= 0 && d < maxLimit) {
		return 0
	}
	t := l.target
	if !l.plainPoints() || len(t.point) == 0 || t.wrapped || t.size() != 1 || l.bounds(v, metric, false) == nil {
		return 0
	}
	const tiny = 1e-100 // the square of a lesser distance may underflow
	return max(l.margin(d, metric, -1)-l.rounding(t.point)-tiny, 0)
}

// rounding returns how far a distance among such coordinates may be off.
func (l *Limits) rounding(corners []float64) (size float64) {
	for _, c := range corners {
		size = max(size, math.Abs(c))
	}
	return size * 0x1p-44
}

// Far confines the rows to those at least d from v.
func (l *Limits) Far(v types.Value, metric function.Metric, d float64) {
	// A query with no Exact measures to boxes, which may be nearer than their shapes.
	if l.isTarget(v, metric) && l.target != &l.own && d > 0 && !math.IsInf(d, 1) {
		l.q.MinDistance = max(l.q.MinDistance, l.margin(d, metric, -1))
	}
}

// window is the intersection of some boxes.
type window struct {
	index.Box
	used bool
}

func (w *window) reset(dim int) {
	w.Min, w.Max, w.used = w.Min[:0], w.Max[:0], false
	for range dim {
		w.Min, w.Max = append(w.Min, math.Inf(-1)), append(w.Max, math.Inf(1))
	}
}

func (w *window) clip(axis int, low, high float64) {
	w.Min[axis], w.Max[axis], w.used = max(w.Min[axis], low), min(w.Max[axis], high), true
}

// straighten turns an empty intersection into the gap between the boxes: a
// shape whose box meets them all spans that gap.
func (w *window) straighten() {
	for axis, low := range w.Min {
		w.Min[axis], w.Max[axis] = min(low, w.Max[axis]), max(low, w.Max[axis])
	}
}

// clipToDegrees confines unit vectors to a box of longitude and latitude.
func (w *window) clipToDegrees(degrees index.Box) {
	const radians, rounding = math.Pi / 180, 1e-12
	within := func(x, most float64) float64 { return min(max(x, -most), most) * radians }
	west, east := within(degrees.Min[0], 180), within(degrees.Max[0], 180)
	south, north := within(degrees.Min[1], 90), within(degrees.Max[1], 90)
	narrowest, widest := cosineRange(south, north)
	for axis, phase := range [2]float64{0, math.Pi / 2} {
		low, high := cosineRange(west-phase, east-phase)
		w.clip(axis, min(low*narrowest, low*widest)-rounding, max(high*narrowest, high*widest)+rounding)
	}
	w.clip(2, math.Sin(south)-rounding, math.Sin(north)+rounding)
}

// cosineRange returns the least and greatest cosine of the angles from a to b, within ±2π.
func cosineRange(a, b float64) (low, high float64) {
	low, high = min(math.Cos(a), math.Cos(b)), max(math.Cos(a), math.Cos(b))
	if a <= 0 && 0 <= b {
		high = 1
	}
	if (a <= -math.Pi && -math.Pi <= b) || (a <= math.Pi && math.Pi <= b) {
		low = -1
	}
	return low, high
}

// Outline returns a rectangle in a column's own coordinates that holds a node's
// box, or NULL if the space has no such picture.
func (x *Index) Outline(b index.Box) types.Value {
	var srid int32
	if len(x.SRIDs) > 0 {
		srid = x.SRIDs[0].SRID
	}
	switch {
	case len(b.Min) == 2:
		return types.NewStr(geo.NewEnvelope(b.Min[0], b.Min[1], b.Max[0], b.Max[1], srid))
	case !x.Metric.OnGlobe():
		return types.Null
	}
	const degrees = 180 / math.Pi
	west, east := -180.0, 180.0
	if b.Min[0] > 0 || b.Min[1] > 0 || b.Max[1] < 0 { // it keeps clear of the poles and of 180°
		west, east = east, west
		for corner := range 4 {
			lon := math.Atan2([2][]float64{b.Min, b.Max}[corner/2][1], [2][]float64{b.Min, b.Max}[corner%2][0]) * degrees
			west, east = min(west, lon), max(east, lon)
		}
	}
	return types.NewStr(geo.NewEnvelope(west, math.Asin(max(b.Min[2], -1))*degrees, east, math.Asin(min(b.Max[2], 1))*degrees, srid))
}
