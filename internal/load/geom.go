package load

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/crs"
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
	ownSystem int32 // what the file states, whatever the flags say
	// saidDegrees is set if the file's format or its columns' names say longitude and latitude.
	saidDegrees bool
	// mayBeDegrees is set for columns that were found by the names x and y, which say neither.
	mayBeDegrees bool
	// straight is set if the format's edges are straight in longitude and latitude.
	// If it is not, they are great circles, or unknownEdges is set.
	straight, unknownEdges bool

	// What the survey found in shapes. kind is AnyKind if they differ.
	shapes    int
	kind      geo.Kind
	dims      geo.Dims
	mixedDims bool
	ownSRID   int32  // that of the first shape which has one
	lacksSRID bool   // some shape has none
	outside   string // where coordinates first are not degrees
	scratch   geo.Shape

	tally
}

// tally is what one pass over the file has found.
type tally struct {
	seen    positions
	refused *Error // the first row that is not in degrees
	// Numbers of rows.
	empty, wrapped, longEdged, longWay int
}

func newShapeColumn(o *Options, from string) *geomColumn {
	return &geomColumn{options: o, from: from, straight: true, srid: int32(o.SRID), declared: o.SRID != 0}
}

func newPointColumn(o *Options, x, y string, degrees bool) *geomColumn {
	g := &geomColumn{options: o, x: x, y: y, kind: geo.Point, srid: int32(o.SRID), declared: true}
	if degrees {
		g.declare(crs.WGS84)
	}
	g.chooseType()
	return g
}

// declare takes the SRID that the file states, unless a flag overrides it.
func (g *geomColumn) declare(srid int32) {
	g.srid, g.declared = cmp.Or(int32(g.options.SRID), srid), true
	g.ownSystem, g.saidDegrees = srid, crs.InDegrees(srid)
}

func (g *geomColumn) chooseType() {
	g.geography = !g.options.Planar && crs.InDegrees(g.srid)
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
	return errNotDegrees(lon, lat)
}

// point makes the value of two float8s. NULL and NaN give NULL.
func (g *geomColumn) point(xValue, yValue types.Value) (types.Value, error) {
	x, y := g.ordered(xValue.Float(), yValue.Float())
	if xValue.IsNull() || yValue.IsNull() || math.IsNaN(x) || math.IsNaN(y) {
		return types.Null, nil
	}
	if err := geo.CheckFinite(x, y); err != nil {
		return types.Null, err
	}
	return g.finish(geo.NewPoint(x, y, g.srid), x, y)
}

// finish checks a shape that reaches out to x and y, and makes it a geography if geom is one.
func (g *geomColumn) finish(v string, x, y float64) (_ types.Value, err error) {
	isPoint := geo.KindOf(v) == geo.Point
	if isPoint && x == 0 && y == 0 && g.options.ZeroIsNull {
		return types.Null, nil
	}
	g.seen.add(x, y)
	if err := g.checkDegrees(x, y); err != nil {
		return types.Null, err
	}
	if !g.geography || (isPoint && math.Abs(x) <= 180 && math.Abs(y) <= 90) {
		return types.NewStr(v), nil
	}
	if v, err = g.followEdges(v); err != nil {
		return types.Null, err
	}
	v, wrapped, err := geo.ToGeography(v)
	if wrapped {
		g.wrapped++
	}
	return types.NewStr(v), err
}

func (g *geomColumn) keepsStraight() bool {
	return g.options.Edges == straightEdges || (g.options.Edges == "" && g.straight)
}

// followEdges returns a shape whose edges, read as great circles, run where the file means them to.
func (g *geomColumn) followEdges(v string) (string, error) {
	inDoubt := g.unknownEdges && g.options.Edges == ""
	if !g.keepsStraight() && !inDoubt {
		return v, nil
	}
	straight, err := geo.KeepStraight(v)
	if err != nil {
		return "", fault("%v", err).
			advise("cut the shape into smaller ones, or pass --planar to load the file as geometry")
	}
	if len(straight) > len(v) {
		g.longEdged++
		if !inDoubt && goesLongWay(v) {
			g.longWay++
		}
	}
	if inDoubt {
		return v, nil
	}
	return straight, nil
}

// goesLongWay reports whether a shape has an edge that spans more than half of the
// longitudes, and does not just run from one side of the map to the other.
func goesLongWay(v string) bool {
	shape := geo.Decode(v)
	if box := shape.Rect(); box.MaxX-box.MinX <= 180 {
		return false
	}
	next, previous := shape.Vertices(), 0.0
	for position, vertex := next(); vertex != ""; position, vertex = next() {
		lon, _, _ := geo.PointXY(vertex)
		startsPath := position[len(position)-1] == 1
		if width := math.Abs(lon - previous); !startsPath && width > 180 && width < 360 {
			return true
		}
		previous = lon
	}
	return false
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
	g.lacksSRID = g.lacksSRID || geo.SRID(v) == 0
	x, y := g.reach(v)
	g.seen.add(x, y)
	if g.outside == "" && (!inDegrees(x, y) || math.Abs(x) > 181) {
		g.outside = where()
	}
}

// column settles the type, and tells the user of it.
func (g *geomColumn) column(t *Table) (catalog.Column, error) {
	// Where only some shapes have an SRID, the others have the file's, and the two must agree.
	someHaveTheFiles := g.lacksSRID && g.ownSystem != 0
	if g.ownSRID != 0 && !someHaveTheFiles {
		g.declare(g.ownSRID)
	}
	if o := g.options; o.shared && o.SRID != 0 && g.ownSystem != 0 && g.ownSystem != g.srid && !g.saidDegrees {
		return catalog.Column{}, fault("the file has SRID %d, and --srid says %d", g.ownSystem, o.SRID).
			advise("name the tables that --srid is meant for with --flags-for")
	}
	remark := ""
	switch {
	case g.declared && g.srid == 0 && g.x == "" && !g.options.Planar:
		t.note("the file names no reference system that pgknn knows, so geom is planar (--srid names one)")
	case g.options.Planar && g.options.SRID == 0 && g.saidDegrees && g.seen.outside.count > 0 && g.seen.mostlyOutside():
		g.srid = 0 // with a geographic one, searches would take the coordinates for degrees
	case g.declared || g.options.Planar:
	default:
		var err error
		if remark, err = g.inferSystem(); err != nil {
			return catalog.Column{}, err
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
		t.Origin = strings.Join(slices.Compact([]string{x, y}), " and ")
	} else {
		t.Origin = g.from
	}
	if remark != "" {
		t.note("%s has no SRID%s", g.from, remark)
	}
	return c, err
}

// inferSystem decides by the coordinates what shapes with no SRID are in, and returns the end of a remark.
func (g *geomColumn) inferSystem() (remark string, err error) {
	seen := &g.seen
	switch {
	case seen.lookSwapped():
		return "", &Error{
			Where: g.outside,
			Cause: "the geometry is not longitude and latitude, but may be latitude and longitude",
			Hint:  "pass --swap-axes if it is, or else --planar",
		}
	case g.outside != "" && seen.allDegrees():
		return "", &Error{
			Where: g.outside,
			Cause: "the geometry may be planar, or have longitudes from 0 to 360",
			Hint:  "pass --srid 4326 if it is in degrees, or else --planar",
		}
	case g.outside == "" || seen.unswappable == 0 || seen.nearlyAllDegrees():
		// Any row that is out of range will stop the load.
		g.srid = crs.WGS84
		return ", taken as longitude and latitude (--planar or --srid says otherwise)", nil
	}
	return ", taken as planar since " + g.outside + " is not in degrees (--srid names the system)", nil
}

// observePoint notes the two float8s of a row during the survey.
func (g *geomColumn) observePoint(x, y types.Value) {
	if !x.IsNull() && !y.IsNull() {
		g.seen.add(g.ordered(x.Float(), y.Float()))
	}
}

// shape makes the value of a geometry.
func (g *geomColumn) shape(shape types.Value) (_ types.Value, err error) {
	if shape.IsNull() {
		return shape, nil
	}
	v := shape.Str()
	if own := geo.SRID(v); own != 0 && own != g.srid && g.options.SRID == 0 {
		return types.Null, fault("the geometry has SRID %d, and others have %d", own, g.srid).
			advise("if they are in one system, name it with --srid")
	}
	if geo.IsEmpty(v) {
		return types.NewStr(geo.WithSRID(v, g.srid)), nil
	}
	x, y := g.reach(v)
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
	if g.seen.originStandsApart(g.geography) {
		t.note("found %s at exactly 0,0, far from all the others; if that stands for an unknown place, "+
			"--zero-is-null makes their geom NULL, which leaves them out of searches", count(g.seen.atOrigin, "row"))
	}
	if g.geography && g.seen.lookSwapped() {
		t.note("longitude and latitude look swapped, in the rows that were loaded too (see --swap-axes)")
	}
	if g.longEdged > 0 && g.keepsStraight() {
		t.note("added vertices to %s, to keep long edges straight in longitude and latitude "+
			"(--edges great-circle makes them the shortest way)", count(g.longEdged, "shape"))
	} else if g.longEdged > 0 {
		t.note("took the long edges of %s as great circles, as a geography has them "+
			"(--edges straight is right for a geometry)", count(g.longEdged, "shape"))
	}
	if g.longWay > 0 {
		t.note("an edge runs the long way round the globe in %s, as the format has it; "+
			"if it should cross the 180th meridian, pass --edges great-circle", count(g.longWay, "shape"))
	}
	if g.mayBeDegrees && !g.geography && !g.options.Planar && g.options.SRID == 0 && g.seen.nearlyAllDegrees() {
		t.note("took %s and %s as planar only because of %s that cannot be degrees "+
			"(--lon %[1]s --lat %[2]s says otherwise)",
			g.x, g.y, count(g.seen.outside.count, "row"))
	}
	if g.wrapped > 0 {
		t.note("coordinates were wrapped into range in %s", count(g.wrapped, "row"))
	}
}
