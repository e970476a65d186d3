package translate

import (
	"fmt"
	"strconv"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// measure is how a call measures its source.
type measure struct {
	shape  int // the position of the column
	metric function.Metric
	srid   int32 // of the column's rows, unless they are geography
}

// fixedTree reports whether the text says which column is searched, and how.
func (c *call) fixedTree() bool {
	for _, p := range c.Func.Params {
		if a, given := c.Args[p.Name]; given && p.Role == ir.TreeParam && !a.IsString {
			return false
		}
	}
	return true
}

// rewritable returns the measure of a call that <-> can answer, or nil.
func (c *call) rewritable() (*measure, error) {
	if (c.Func.Work != ir.NearestFirst && c.Func.Work != ir.FarthestFirst) || !c.fixedTree() {
		return nil, nil
	}
	if _, given := c.Args["aggregate"]; given {
		return nil, nil
	}
	shape, metric, err := c.ShapeColumn(c.columns)
	if err != nil || metric == function.Vector {
		return nil, nil // shipping reports the error
	}
	m := &measure{shape: shape, metric: metric}
	if c.View.PostGIS == "" {
		if target := c.Args["target"]; metric == function.LonLat || (target.Untyped && !target.Point) {
			return nil, nil
		}
		m.metric = function.Plane
	}
	if m.metric == function.Plane || m.metric == function.Sphere {
		return m, nil
	}
	arePoints, err := c.inspectRows(m)
	if err == nil && m.metric == function.BySRID {
		err = c.chooseMetric(m)
	}
	// As geography, the edges of a line or a polygon would bend, and other units would be taken for degrees.
	isLikeGeography := arePoints && (m.srid == 0 || crs.InDegrees(m.srid))
	if err != nil || (m.metric != function.Plane && !isLikeGeography) {
		return nil, err
	}
	return m, nil
}

// inspectRows finds the SRID of a column and whether it has points: from its type, or else from its first row.
func (c *call) inspectRows(m *measure) (arePoints bool, err error) {
	mod := c.fields[m.shape].Mod
	m.srid = types.GeoModSRID(mod)
	switch {
	case c.columns[m.shape].Type == types.Point:
		return true, nil
	case m.srid != 0:
		return types.GeoModKind(mod) == geo.Point, nil
	case c.dry:
		return true, nil
	case c.Source.OfCTE && c.WithWrites:
		return false, errWritingWith
	}
	column := sourceColumn(m.shape)
	list := fmt.Sprintf("%s(%s), %s(%[2]s)", c.postGIS("st_srid"), column, c.postGIS("st_geometrytype"))
	text := c.withFor(c.Source.OfCTE) + " " + c.sourceQuery(list) + " WHERE " + column + " IS NOT NULL LIMIT 1"
	rows, err := c.Link.Fetch(text, c.args, nil, false)
	if len(rows) == 0 {
		return true, err
	}
	first := rows[0].Values()
	srid, err := strconv.ParseInt(string(first[0]), 10, 32)
	m.srid = int32(srid)
	return string(first[1]) == "ST_Point", err
}

// chooseMetric settles BySRID. It leaves that as it is if only the running statement can tell the target's type.
func (c *call) chooseMetric(m *measure) error {
	target := c.Args["target"]
	switch {
	case m.srid != 0 || target.Untyped || target.Point || c.dry:
		m.metric = m.metric.For(m.srid)
		return nil
	case c.WithWrites || (c.Correlated && c.From == ""):
		return nil
	}
	text := c.With + " SELECT " + target.SQL + c.From
	d, err := c.Link.Describe(text, c.typesFor(text), false)
	if err != nil {
		return err
	}
	m.metric = function.Plane
	if d.Fields[0].Type == c.View.TypeOIDs[types.Geography] {
		m.metric = function.LonLat
	}
	return nil
}

// straightStep is the length, in degrees, into which a geometry's edges are cut so that they stay straight as geography.
const straightStep = "0.01"

// distance returns the expression that the upstream's index on the column can
// order by. The target is a subquery, so that it is computed once.
func (c *call) distance(m *measure) string {
	column, target, t := sourceColumn(m.shape), c.Args["target"], c.columns[m.shape].Type
	if t == types.Point && m.metric == function.Plane && (target.Point || c.View.PostGIS == "") {
		return fmt.Sprintf("%s OPERATOR(pg_catalog.<->) (SELECT %s::pg_catalog.point)", column, target.SQL)
	}
	geometry, geography := "::"+c.postGIS("geometry"), "::"+c.postGIS("geography")
	if t == types.Point {
		column += geometry
	}
	if target.Point {
		target.SQL += "::pg_catalog.point" + geometry
	}
	isGeography := "true" // as a string or a parameter is read
	if !target.Untyped {
		isGeography = fmt.Sprintf("pg_catalog.pg_typeof(%s) OPERATOR(pg_catalog.=) '%d'", target.SQL, c.View.TypeOIDs[types.Geography])
	}
	// placed is the target t, which takes the SRID of the rows if it has none.
	srid := c.postGIS("st_srid")
	ofRows := c.sourceQuery(srid+"("+column+")") + " WHERE " + column + " IS NOT NULL LIMIT 1"
	placed := fmt.Sprintf("CASE %s(t) WHEN 0 THEN %s(t, coalesce((%s), 0)) ELSE t END", srid, c.postGIS("st_setsrid"), ofRows)
	between := func(left, right string) string {
		return fmt.Sprintf("%s OPERATOR(%s.<->) (SELECT %s FROM (SELECT %s AS t OFFSET 0) pgknn_target)",
			left, quoteColumn(c.View.PostGIS), right, target.SQL+geometry)
	}
	onSphere := between(column+geography,
		fmt.Sprintf("(CASE WHEN %s THEN %s ELSE %s(%[2]s, %[4]s) END)%[5]s", isGeography, placed, c.postGIS("st_segmentize"), straightStep, geography))
	switch m.metric {
	case function.Sphere:
		return between(column, "("+placed+")"+geography)
	case function.LonLat:
		return onSphere
	case function.BySRID:
		return fmt.Sprintf("CASE WHEN %s THEN %s ELSE %s END", isGeography, onSphere, between(column, placed))
	}
	return between(column, placed)
}
