package planner

import (
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/types"
)

// Each query has a plan that uses the tree for the first value of $1, and which must not serve the others.
func TestConditionsOnParametersAreDecided(t *testing.T) {
	db, _ := newPlaces(t)
	const (
		distance = "geom <-> 'POINT(5 5)'"
		within   = "ST_DWithin(geom, 'POINT(5 5)', 1)"
		search   = "KNN Search"
		lookup   = "R-tree on geom"
	)
	for _, c := range []struct {
		clause, has string
		param       *types.Type
		values      []string
	}{
		{"ORDER BY CASE WHEN $1 THEN " + distance + " ELSE id END", search, types.Bool, []string{"t", "f", ""}},
		{"ORDER BY CASE $1 WHEN 'm' THEN id WHEN 'km' THEN (" + distance + ") / 9 END", search, types.Text, []string{"km", "m", "mi"}},
		{"ORDER BY CASE WHEN $1 = 1 THEN id END, CASE WHEN $1 = 2 THEN " + distance + " END", search, types.Int4, []string{"2", "1", "3"}},
		{"ORDER BY CASE WHEN NOT ($1 > 0 AND $1 < 9) THEN geom END <-> 'POINT(5 5)'", search, types.Int4, []string{"9", "5", ""}},
		{"WHERE CASE WHEN $1 IS NULL THEN true ELSE " + within + " END", lookup, types.Int4, []string{"1", ""}},
		{"WHERE CASE WHEN 1 / $1 = 1 THEN " + within + " END", lookup, types.Int4, []string{"1", "0", "2"}},
		{"WHERE $1 IS NULL OR " + within, lookup, types.Int4, []string{"1", ""}},
		{"WHERE $1 = 0 OR " + within, lookup, types.Int4, []string{"1", "0", ""}},
		{"WHERE " + within + " = $1", lookup, types.Bool, []string{"t", "f", ""}},
		{"WHERE $1 <> " + within, lookup, types.Bool, []string{"f", "t", ""}},
	} {
		query := db.Bind("SELECT id FROM places "+c.clause+" LIMIT 900", c.param)
		in := inputOf(db, db.Value(c.param, c.values[0]))
		plan := mustPlan(t, query, in)
		text := strings.Join(plan.Explain(in, ExplainOptions{}, nil), "\n")
		if !strings.Contains(text, c.has) || !plan.Fits(in) {
			t.Errorf("%s should have %q, and fit its own parameters:\n%s", c.clause, c.has, text)
		}
		for _, other := range c.values[1:] {
			if plan.Fits(inputOf(db, db.Value(c.param, other))) {
				t.Errorf("%s: the plan for %q is kept for %q", c.clause, c.values[0], other)
			}
		}
	}
}

func TestOtherStatementsKeepOnePlan(t *testing.T) {
	db, _ := newPlaces(t)
	query := db.Bind("SELECT CASE WHEN $1 THEN id ELSE kind END FROM places", types.Bool)
	plan := mustPlan(t, query, inputOf(db, types.NewBool(true)))
	if !plan.Fits(inputOf(db, types.NewBool(false))) {
		t.Error("a CASE that hides no search has a plan for each branch")
	}
}
