package spatial

import (
	"math"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// An Area turns the conditions of a filter into an index.Region. Like Limits, it never rules out a
// row that passes. It also tells which rows surely pass, so that only the doubtful ones are tested.
//
// A method that reports false has met a condition that it cannot express, or on which some row
// might raise an error or a notice. Limits must then serve. The zero Area is ready for Reset.
type Area struct {
	Region index.Region
	// Decides says that the region's certain entries pass every condition that was given to
	// Near, Axis and WithinShape, and lie within the box of every shape that was given to Overlaps.
	Decides bool

	x      *Index
	limits Limits // for the window
	core   window
	centre Target
	shell  spheroidShell
	figure figure
}

// Reset starts on a search of x. In a gateway only points are certain, as the condition must see
// any other shape in order to say whether the upstream would agree.
func (a *Area) Reset(x *Index, env *function.Env) {
	a.x = x
	a.Region = index.Region{Poll: a.Region.Poll}
	a.Decides = x.RTree.HoldsPoints() || env.Upstream == nil
	a.limits.x, a.limits.other.Context = x, env.Context
}

// Release lets go of the index and the shapes.
func (a *Area) Release() {
	a.x, a.limits.x, a.Region.Figure = nil, nil, nil
	a.figure.value = ""
}

// Bytes returns the memory that it holds for the edges of polygons.
func (a *Area) Bytes() int { return a.figure.bytes() }

// serves reports whether the tree holds the rows just where a metric sees them.
func (a *Area) serves(metric function.Metric) bool {
	if metric == function.Spheroid {
		metric = function.Sphere
	}
	return a.x.Metric == metric && metric != function.LonLat && a.x.Moved+a.x.Wrapped == 0
}

// useBox gives the region a window and a core, which are at first the whole space.
func (a *Area) useBox() {
	if a.Region.Window.Min == nil {
		a.limits.window.reset(a.x.RTree.Space().Dim())
		a.limits.lonLat.reset(2)
		a.core.reset(a.x.RTree.Space().Dim())
		a.Region.Window, a.Region.Core = a.limits.window.Box, a.core.Box
	}
}

// Axis confines a point's x (axis 0) or y. A point on a limit is doubtful.
func (a *Area) Axis(axis int, low, high float64) bool {
	if !a.serves(function.Plane) || !a.x.RTree.HoldsPoints() || !(low <= high) {
		return false
	}
	a.useBox()
	a.limits.window.clip(axis, low, high)
	a.core.clip(axis, math.Nextafter(low, math.Inf(1)), math.Nextafter(high, math.Inf(-1)))
	return true
}

// Overlaps is that of Limits. A row is certain only if it lies within the box of v.
func (a *Area) Overlaps(v types.Value, metric function.Metric, anySRID bool) bool {
	if !a.serves(metric) {
		return false
	}
	a.useBox()
	a.limits.corners = a.limits.corners[:0]
	a.limits.Overlaps(v, metric, anySRID)
	corners := a.limits.corners
	dim := len(corners) / 2
	for axis := range dim {
		a.core.clip(axis, corners[axis], corners[dim+axis])
	}
	return dim > 0 && !a.limits.other.wrapped
}

// WithinShape is Overlaps on the plane, for a condition that every point in the interior
// of v passes, and none outside it.
func (a *Area) WithinShape(v types.Value) bool {
	if !a.Overlaps(v, function.Plane, false) {
		return false
	}
	kind := geo.KindOf(v.Str())
	if (kind != geo.Polygon && kind != geo.MultiPolygon) || !a.x.RTree.HoldsPoints() || a.Region.Figure != nil {
		a.Decides = false
		return true
	}
	a.figure.reset(v.Str())
	a.Region.Figure = &a.figure
	return true
}

// Near confines the rows to those at most d from v, which must be a point.
func (a *Area) Near(v types.Value, metric function.Metric, d float64) bool {
	t, r := &a.centre, &a.Region
	if r.Centre != nil || !a.serves(metric) || !(d >= 0 && d < maxLimit) {
		return false
	}
	if metric != function.Vector && geo.KindOf(v.Str()) != geo.Point {
		return false
	}
	if t.Reset(v, metric, false) != nil || !t.placed || t.wrapped || !t.Fits(a.x) {
		return false
	}
	r.Centre = t.point
	if t.on == geo.Plane {
		const tiny = 1e-100 // the square of a lesser distance may underflow
		margin := d*1e-9 + a.limits.rounding(t.point) + tiny
		r.Inner2, r.Outer2 = signedSquare(d-margin), signedSquare(d+margin)
		return true
	}
	a.shell.aim(t, d)
	r.Inner2, r.Outer2, r.Shell = a.shell.inner2, a.shell.outer2, a.shell.test
	return true
}

// signedSquare keeps a negative limit, which nothing is within, negative.
func signedSquare(x float64) float64 { return x * math.Abs(x) }
