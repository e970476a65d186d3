package gateway

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// fixedTree reports whether the text says which column is searched, and how.
func (c *call) fixedTree() bool {
	for _, name := range []string{"geom_column", "metric"} {
		if a, given := c.Args[name]; given && !a.IsString {
			return false
		}
	}
	return true
}

// rewritable returns the column and the metric of a call that <-> can answer.
func (c *call) rewritable() (shape int, metric function.Metric, ok bool) {
	if (c.Function != "knn" && c.Function != "kfn") || !c.fixedTree() {
		return 0, 0, false
	}
	shape, metric, err := c.ShapeColumn(c.columns)
	if err != nil || metric == function.Vector {
		return 0, 0, false
	}
	target := c.Args["target"]
	return shape, metric, c.columns[shape].Type != types.Point || c.view.PostGIS != "" || (metric == function.Plane && !target.Untyped) || (target.Point && metric == function.Plane)
}

// distance returns the expression that the upstream's index on the column can
// order by. The target is a subquery, so that it is computed once.
func (c *call) distance(shape int, metric function.Metric) string {
	column, target, t := sourceColumn(shape), c.Args["target"], c.columns[shape].Type
	geometry, geography := "::"+c.postGIS("geometry"), "::"+c.postGIS("geography")
	between := func(left, right string) string {
		return fmt.Sprintf("%s OPERATOR(%s.<->) (SELECT %s)", left, quoteColumn(c.view.PostGIS), right)
	}
	if t == types.Point && metric == function.Plane && (target.Point || c.view.PostGIS == "") {
		return fmt.Sprintf("%s OPERATOR(pg_catalog.<->) (SELECT %s::pg_catalog.point)", column, target.SQL)
	}
	if t == types.Point {
		column += geometry
	}
	if target.Point {
		target.SQL += "::pg_catalog.point" + geometry
	}
	switch {
	case t == types.Geography:
		return between(column, target.SQL+geography)
	case metric == function.Sphere:
		return between(column+geography, target.SQL+geometry+geography)
	}
	srid := c.postGIS("st_srid")
	ofColumn := c.sourceQuery(srid+"("+column+")") + " WHERE " + column + " IS NOT NULL LIMIT 1"
	return between(column, fmt.Sprintf("CASE %s(t) WHEN 0 THEN %s(t, coalesce((%s), 0)) ELSE t END FROM (SELECT %s AS t OFFSET 0) pgknn_target",
		srid, c.postGIS("st_setsrid"), ofColumn, target.SQL+geometry))
}

// rewrite returns KNN() or KFN() as ORDER BY and LIMIT. The index gives the
// rows up to the k-th and its equals, and only those are sorted by their key.
func (c *call) rewrite(shape int, metric function.Metric) (string, error) {
	key, err := c.key()
	if err != nil {
		return "", err
	}
	var read, outputs, names []string
	for i, column := range c.columns {
		wanted := c.Wants(column.Name)
		names = append(names, column.Name)
		if wanted {
			outputs = append(outputs, sourceColumn(i)+" AS "+quoteColumn(column.Name))
		}
		if wanted || slices.Contains(key, sourceColumn(i)) {
			read = append(read, sourceColumn(i))
		}
	}
	added := func(name string) string {
		for slices.Contains(names, name) {
			name = c.Function + "_" + name
		}
		return quoteColumn(name)
	}
	distance, order := c.distance(shape, metric), "pgknn_distance"
	bound := func(of, operator, name string) string {
		if a, given := c.Args[name]; given {
			return fmt.Sprintf(" AND coalesce(%s OPERATOR(pg_catalog.%s) (SELECT %s::double precision), true)", of, operator, a.SQL)
		}
		return ""
	}
	// The bound at the far end can wait until after the limit.
	early, late := bound("("+distance+")", ">=", "min_distance"), bound(order, "<=", "max_distance")
	if c.Function == "kfn" {
		early, late = bound("("+distance+")", "<=", "max_distance"), bound(order, ">=", "min_distance")
		order += " DESC NULLS LAST"
	}
	if c.columns[shape].Type != types.Point {
		early += fmt.Sprintf(" AND NOT %s(%s::%s)", c.postGIS("st_isempty"), sourceColumn(shape), c.postGIS("geometry"))
	}
	if a, given := c.Args["algorithm"]; given {
		late += " AND (true OR " + a.SQL + "::pg_catalog.text IS NULL)" // which gives a parameter its type
	}
	var withTies, limit string
	if k, given := c.Args["k"]; given {
		withTies, limit = " FETCH FIRST ("+k.SQL+"::bigint) ROWS WITH TIES", " LIMIT "+k.SQL+"::bigint"
	}
	nearest := c.sourceQuery(strings.Join(append(read, distance+" AS pgknn_distance"), ", ")) +
		" WHERE " + sourceColumn(shape) + " IS NOT NULL" + early + " ORDER BY " + order + withTies
	order = strings.Join(append([]string{order}, key...), ", ")
	outputs = append(outputs, "pgknn_distance AS "+added("distance"), "pg_catalog.row_number() OVER (ORDER BY "+order+") AS "+added("rank"))
	return fmt.Sprintf("SELECT %s FROM (%s) pgknn_nearest WHERE pgknn_distance IS NOT NULL%s ORDER BY %s%s",
		strings.Join(outputs, ", "), nearest, late, order, limit), nil
}
