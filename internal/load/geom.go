package load

import (
	"cmp"
	"math"
	"strconv"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

const geomName = "geom"

// geomColumn chooses the type of geom, and makes its values.
type geomColumn struct {
	options *Options
	from    string // the source column of shapes, if it has a name
	x, y    string // the source columns of points

	srid      int32
	declared  bool // the file's format or a flag gives srid
	geography bool

	// What the survey found in shapes. kind is AnyKind if they differ.
	shapes    int
	kind      geo.Kind
	dims      geo.Dims
	mixedDims bool
	ownSRID   int32  // that of the first shape which has one
	outside   string // where coordinates first are not degrees
	unswapped bool   // some are not degrees even if swapped
	scratch   geo.Shape

	empty, wrapped int // rows
}

func newShapeColumn(o *Options, from string) *geomColumn {
	return &geomColumn{options: o, from: from, srid: int32(o.SRID), declared: o.SRID != 0}
}

func newPointColumn(o *Options, x, y string, degrees bool) *geomColumn {
	g := &geomColumn{options: o, x: x, y: y, kind: geo.Point, srid: int32(o.SRID), declared: true}
	if degrees {
		g.declare(geo.WGS84)
	}
	g.chooseType()
	return g
}

// declare takes the SRID that the file states, unless a flag overrides it.
func (g *geomColumn) declare(srid int32) {
	g.srid, g.declared = cmp.Or(int32(g.options.SRID), srid), true
}

func (g *geomColumn) chooseType() {
	g.geography = !g.options.Planar && g.srid != 0 && geo.CheckGeographySRID(g.srid) == nil
}

// inDegrees allows longitudes from 0 to 360, and the rounding of other programs.
func inDegrees(lon, lat float64) bool {
	const slack = 1e-9
	return math.Abs(lat) <= 90+slack && math.Abs(lon) <= 360+slack
}

func farthest(r geo.Rect) (x, y float64) {
	larger := func(low, high float64) float64 {
		if -low > high {
			return low
		}
		return high
	}
	return larger(r.MinX, r.MaxX), larger(r.MinY, r.MaxY)
}

func (g *geomColumn) ordered(x, y float64) (float64, float64) {
	if g.options.SwapAxes {
		return y, x
	}
	return x, y
}

func (g *geomColumn) checkDegrees(lon, lat float64) error {
	if !g.geography || inDegrees(lon, lat) {
		return nil
	}
	number := func(f float64) []byte { return geo.AppendNumber(nil, f, geo.DefaultDigits) }
	err := fault("the latitude %s is not between -90 and 90", number(lat))
	if inDegrees(0, lat) {
		err = fault("the longitude %s is not between -180 and 180", number(lon))
	}
	switch {
	case !inDegrees(lat, lon):
		return err.advise("if the coordinates are not degrees, pass --planar or their --srid")
	case g.options.SwapAxes:
		return err.advise("the axes look right without --swap-axes")
	}
	return err.advise("longitude and latitude look swapped; if so, pass --swap-axes")
}

func (g *geomColumn) checkPoint(x, y types.Value) error {
	if x.IsNull() || y.IsNull() {
		return nil
	}
	return g.checkDegrees(g.ordered(x.Float(), y.Float()))
}

// point makes the value of two float8s. NULL and NaN give NULL.
func (g *geomColumn) point(xValue, yValue types.Value) (types.Value, error) {
	x, y := g.ordered(xValue.Float(), yValue.Float())
	if xValue.IsNull() || yValue.IsNull() || math.IsNaN(x) || math.IsNaN(y) {
		return types.Null, nil
	}
	if err := cmp.Or(geo.CheckFinite(x, y), g.checkDegrees(x, y)); err != nil {
		return types.Null, err
	}
	return g.finish(geo.NewPoint(x, y, g.srid), x, y)
}

// finish checks the edges of a geography that reaches out to x and y, and wraps it if it has to.
func (g *geomColumn) finish(v string, x, y float64) (_ types.Value, err error) {
	if g.geography && (math.Abs(x) > 180 || math.Abs(y) > 90 || geo.KindOf(v) != geo.Point) {
		var wrapped bool
		if v, wrapped, err = geo.ToGeography(v); wrapped {
			g.wrapped++
		}
	}
	return types.NewStr(v), err
}

// reach returns the coordinates of a shape that are farthest from zero.
func (g *geomColumn) reach(v string) (x, y float64) {
	x, y, ok := geo.PointXY(v)
	if !ok && !geo.IsEmpty(v) {
		g.scratch.Reset(v)
		x, y = farthest(g.scratch.Rect())
	} else if !ok {
		return 0, 0
	}
	return g.ordered(x, y)
}

// observe notes a shape during the survey.
func (g *geomColumn) observe(shape types.Value, where func() string) {
	if shape.IsNull() {
		return
	}
	v := shape.Str()
	g.shapes++
	if g.shapes == 1 {
		g.kind, g.dims = geo.KindOf(v), geo.DimsOf(v)
	} else if geo.KindOf(v) != g.kind {
		g.kind = geo.AnyKind
	}
	g.mixedDims = g.mixedDims || geo.DimsOf(v) != g.dims
	g.ownSRID = cmp.Or(g.ownSRID, geo.SRID(v))
	if x, y := g.reach(v); !inDegrees(x, y) || math.Abs(x) > 181 {
		if g.outside == "" {
			g.outside = where()
		}
		g.unswapped = g.unswapped || !inDegrees(y, x) || math.Abs(y) > 181
	}
}

// column settles the type, and tells the user of it.
func (g *geomColumn) column(t *Table) (catalog.Column, error) {
	remark := ""
	switch {
	case g.ownSRID != 0 && g.options.SRID == 0:
		g.srid = g.ownSRID
	case g.declared && g.srid == 0 && g.x == "" && !g.options.Planar:
		t.note("the file names no reference system that pgknn knows, so geom is planar (--srid names one)")
	case g.declared || g.options.Planar:
	case g.outside == "":
		g.srid, remark = geo.WGS84, ", taken as longitude and latitude (--planar or --srid says otherwise)"
	case g.unswapped:
		remark = ", taken as planar since " + g.outside + " is not in degrees (--srid names the system)"
	default:
		return catalog.Column{}, &Error{
			Where: g.outside,
			Cause: "the geometry is not longitude and latitude, but may be latitude and longitude",
			Hint:  "pass --swap-axes if it is, or else --planar",
		}
	}
	g.chooseType()
	c := catalog.Column{Name: geomName, Type: types.Geometry, Mod: types.NoMod}
	if g.geography {
		c.Type = types.Geography
	}
	var err error
	if !g.mixedDims {
		c.Mod, err = c.Type.Modifier.Pack([]string{g.kind.String() + g.dims.String(), strconv.Itoa(int(g.srid))})
	}
	if g.x != "" {
		x, y := g.x, g.y
		if g.options.SwapAxes {
			x, y = y, x
		}
		t.Origin = x + " and " + y
	} else {
		t.Origin = g.from
	}
	if remark != "" {
		t.note("%s has no SRID%s", g.from, remark)
	}
	return c, err
}

// shape makes the value of a geometry.
func (g *geomColumn) shape(shape types.Value) (_ types.Value, err error) {
	if shape.IsNull() {
		return shape, nil
	}
	v := shape.Str()
	if own := geo.SRID(v); own != 0 && own != g.srid && g.options.SRID == 0 {
		return types.Null, fault("the geometry has SRID %d, and an earlier one has %d", own, g.srid).advise("if they are in one system, name it with --srid")
	}
	x, y := g.reach(v)
	if err := g.checkDegrees(x, y); err != nil {
		return types.Null, err
	}
	if g.options.SwapAxes {
		if v, err = geo.Move(v, g.ordered); err != nil {
			return types.Null, err
		}
	}
	return g.finish(geo.WithSRID(v, g.srid), x, y)
}

// report tells the user what happened to the rows.
func (g *geomColumn) report(t *Table) {
	if g.empty > 0 {
		t.note("geom is NULL in %s with no coordinates", count(g.empty, "row"))
	}
	if g.wrapped > 0 {
		t.note("coordinates were wrapped into range in %s", count(g.wrapped, "row"))
	}
}
