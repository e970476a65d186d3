package planner

import (
	"strconv"
	"testing"

	"github.com/pgknn/pgknn/internal/querytest"
	"github.com/pgknn/pgknn/internal/types"
)

func TestWorthInAGateway(t *testing.T) {
	db, _ := newPlaces(t)
	db.AddTable("visits", 50_000,
		querytest.Column{Name: "id", Type: types.Int4, Text: strconv.Itoa},
		querytest.Column{Name: "note", Type: types.Text, Text: strconv.Itoa})
	const nearest = "(SELECT * FROM places ORDER BY geom <-> 'POINT(5 5)' LIMIT 3) p"
	for _, c := range []struct {
		query           string
		usesTree, beats bool
	}{
		{"SELECT * FROM " + nearest, true, true},
		{"SELECT count(*) FROM places WHERE ST_DWithin(geom, 'POINT(5 5)', 1)", true, true},
		{"SELECT count(*) FROM places WHERE ST_DWithin(geom, 'POINT(5 5)', 1000)", true, true},
		{"SELECT count(*) FROM places WHERE round(geom <-> 'POINT(5 5)') * 2 < 3", true, true},
		{"SELECT EXISTS (SELECT FROM places WHERE geom && ST_MakeEnvelope(1, 1, 2, 2))", true, true},
		{"SELECT FROM places a, LATERAL (SELECT FROM places b ORDER BY a.geom <-> b.geom LIMIT 1) n", true, true},
		{"SELECT v.note FROM " + nearest + " JOIN visits v ON v.id = p.id", true, true},
		{"SELECT v.id FROM " + nearest + " JOIN visits v ON v.note = p.id::text", true, false},
		{"SELECT geom <-> 'POINT(5 5)' FROM places WHERE id = 7", false, false},
		{"SELECT FROM places WHERE id = 7 ORDER BY geom <-> 'POINT(5 5)'", false, false},
		{"SELECT FROM places WHERE id = 7 AND ST_DWithin(geom, 'POINT(5 5)', 1)", false, false},
		{"SELECT geom <-> 'POINT(5 5)' FROM places WHERE kind = 7", false, false},
	} {
		plan := mustPlan(t, db.Bind(c.query), inputOf(db))
		if plan.UsesTree() != c.usesTree || plan.BeatsUpstream() != c.beats {
			t.Errorf("%s: UsesTree is %v and BeatsUpstream %v, in %v",
				c.query, plan.UsesTree(), plan.BeatsUpstream(), plan.Duration())
		}
	}
}
