package translate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// rewrite returns KNN() or KFN() as ORDER BY and LIMIT. The index gives the
// rows up to the k-th and its equals, and only those are sorted by their key.
func (c *call) rewrite(m *measure) (string, error) {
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
			name = c.Func.Name + "_" + name
		}
		return quoteColumn(name)
	}
	distance, order := c.distance(m), "pgknn_distance"
	bound := func(of, operator, name string) string {
		if a, given := c.Args[name]; given {
			return fmt.Sprintf(" AND coalesce(%s OPERATOR(pg_catalog.%s) (SELECT %s::double precision), true)", of, operator, a.SQL)
		}
		return ""
	}
	// The bound at the far end can wait until after the limit.
	early, late := bound("("+distance+")", ">=", "min_distance"), bound(order, "<=", "max_distance")
	if c.Func.Work == ir.FarthestFirst {
		early, late = bound("("+distance+")", "<=", "max_distance"), bound(order, ">=", "min_distance")
		order += " DESC NULLS LAST"
	}
	if c.columns[m.shape].Type != types.Point {
		early += fmt.Sprintf(" AND NOT %s(%s::%s)", c.postGIS("st_isempty"), sourceColumn(m.shape), c.postGIS("geometry"))
	}
	if a, given := c.Args["algorithm"]; given {
		late += " AND (true OR " + a.SQL + "::pg_catalog.text IS NULL)" // which gives a parameter its type
	}
	var withTies, limit string
	if k, given := c.Args["k"]; given {
		withTies, limit = " FETCH FIRST ("+k.SQL+"::bigint) ROWS WITH TIES", " LIMIT "+k.SQL+"::bigint"
	}
	nearest := c.sourceQuery(strings.Join(append(read, distance+" AS pgknn_distance"), ", ")) +
		" WHERE " + sourceColumn(m.shape) + " IS NOT NULL" + early + " ORDER BY " + order + withTies
	order = strings.Join(append([]string{order}, key...), ", ")
	outputs = append(outputs, "pgknn_distance AS "+added("distance"), "pg_catalog.row_number() OVER (ORDER BY "+order+") AS "+added("rank"))
	return fmt.Sprintf("SELECT %s FROM (%s) pgknn_nearest WHERE pgknn_distance IS NOT NULL%s ORDER BY %s%s",
		strings.Join(outputs, ", "), nearest, late, order, limit), nil
}
