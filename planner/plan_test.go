package planner

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/querytest"
	"github.com/pgknn/pgknn/internal/types"
)

// These tests are of the plans' shapes and estimates. Those of exec check their rows.

const placeCount = 20_000

// place is the plain model of a row of places. Kind 0 is common, and each of the others rare.
type place struct {
	id, kind int
	x, y     float64
}

func newPlaces(t *testing.T) (*querytest.DB, []place) {
	random, places := rand.New(rand.NewPCG(1, 2)), make([]place, placeCount)
	for i := range places {
		places[i] = place{i, random.IntN(2) * random.IntN(5000), 100 * random.Float64(), 100 * random.Float64()}
	}
	db := querytest.New(t)
	db.AddTable("places", len(places),
		querytest.Column{Name: "id", Type: types.Int4, Text: strconv.Itoa},
		querytest.Column{Name: "kind", Type: types.Int4, Text: func(i int) string { return strconv.Itoa(places[i].kind) }},
		querytest.Column{Name: "geom", Type: types.Geometry, Text: func(i int) string {
			return fmt.Sprintf("POINT(%g %g)", places[i].x, places[i].y)
		}})
	return db, places
}

func inputOf(db *querytest.DB, params ...types.Value) *Input {
	return &Input{Snapshot: db.Snapshot(), Env: db.Env(), Params: params}
}

func mustPlan(t *testing.T, query *ir.Query, in *Input) *Plan {
	t.Helper()
	plan, err := New(query, in)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestPlanShapes(t *testing.T) {
	db, _ := newPlaces(t)
	const byDistance = " ORDER BY geom <-> 'POINT(5 5)'"
	for _, c := range []struct{ query, has, lacks string }{
		{"SELECT id FROM places" + byDistance + " LIMIT 3", "Strategy: index", "Sort"},
		{"SELECT id FROM places ORDER BY 'POINT(5 5)' <-> geom DESC LIMIT 3", "KFN Search", "Sort"},
		{"SELECT id FROM places" + byDistance + ", id LIMIT 3", "KNN Search", "Sort"},
		{"SELECT id FROM places" + byDistance + ", kind LIMIT 3", "Incremental Sort", "Seq Scan"},
		{"SELECT id FROM places WHERE kind = 0" + byDistance + " LIMIT 3", "Strategy: index", "Sort"},
		{"SELECT id FROM places WHERE id < 9" + byDistance + " LIMIT 3", "Strategy: filter_first", "Sort"},
		{"SELECT min(geom <-> 'POINT(5 5)') FROM places", "KNN Search", "Seq Scan"},
		{"SELECT id FROM places ORDER BY ST_Centroid(geom) <-> 'POINT(5 5)' LIMIT 3", "Sort", "Strategy: index"},
		{"WITH v AS (SELECT id + 1, geom FROM places) SELECT * FROM KNN(v, 'POINT(5 5)', 3)", "KNN Search on places", "Seq Scan"},
		{"SELECT FROM places a, KNN(places, a.geom, 2)", "KNN Join", "Nested Loop"},
		{"SELECT (SELECT id FROM places b ORDER BY b.geom <-> a.geom LIMIT 1) FROM places a", "KNN Single Join", "SubPlan"},
		{"SELECT FROM places WHERE id = 7", "Index Name: places_pkey", "Seq Scan"},
		{"SELECT FROM places WHERE ctid = '(0,1)'", "Index Name: ctid", "Seq Scan"},
		{"SELECT FROM places WHERE ST_DWithin(geom, 'POINT(5 5)', 1)", "R-tree on geom", "Seq Scan"},
		{"SELECT FROM places WHERE kind = 0", "Seq Scan", "Index"},
		{"SELECT FROM (SELECT id, count(*) FROM places GROUP BY id) s WHERE id = 7", "places_pkey", "Seq Scan"},
		{"SELECT FROM (SELECT id FROM places LIMIT 9) s WHERE id = 7", "Seq Scan", "places_pkey"},
		{"SELECT FROM places a LEFT JOIN places b ON a.kind = b.id WHERE b.kind > 0", "Hash Join", "Left"},
		{"SELECT FROM CNN(places, 'LINESTRING(0 0, 9 9)')", "Estimated Nodes", "Seq Scan"},
		{"SELECT FROM CORRIDOR(places, 'LINESTRING(0 0, 9 9)', 2)", "Max Distance", "Strategy"},
		{"SELECT FROM knn_cost(places)", "Statistics Scan on places", "Strategy"},
		{"SELECT FROM knn_bounds(1000, 32, 2, 2)", "Function Scan on knn_bounds", "places"},
	} {
		in := inputOf(db)
		text := strings.Join(mustPlan(t, db.Bind(c.query), in).Explain(in, ExplainOptions{}, nil), "\n")
		if !strings.Contains(text, c.has) || strings.Contains(text, c.lacks) {
			t.Errorf("%s should have %q and lack %q:\n%s", c.query, c.has, c.lacks, text)
		}
	}
}

func TestEstimatesAreNearTheCounts(t *testing.T) {
	db, places := newPlaces(t)
	for filter, keep := range map[string]func(place) bool{
		"kind = 0":                            func(p place) bool { return p.kind == 0 },
		"kind <> 0":                           func(p place) bool { return p.kind != 0 },
		"kind > 4000":                         func(p place) bool { return p.kind > 4000 },
		"id BETWEEN 500 AND 1500":             func(p place) bool { return p.id >= 500 && p.id <= 1500 },
		"kind = 0 AND id < 2000":              func(p place) bool { return p.kind == 0 && p.id < 2000 },
		"id < 300 OR kind > 4500":             func(p place) bool { return p.id < 300 || p.kind > 4500 },
		"id IN (1, 2, 3, 4)":                  func(p place) bool { return p.id >= 1 && p.id <= 4 },
		"ST_DWithin(geom, 'POINT(50 50)', 8)": func(p place) bool { return (p.x-50)*(p.x-50)+(p.y-50)*(p.y-50) <= 64 },
	} {
		count := 0.0
		for _, p := range places {
			if keep(p) {
				count++
			}
		}
		estimate := mustPlan(t, db.Bind("SELECT id FROM places WHERE "+filter), inputOf(db)).Root.Base().Rows
		if estimate > 1.5*count || estimate < count/1.5 {
			t.Errorf("%s is estimated at %.0f rows, but has %.0f", filter, estimate, count)
		}
	}
}

func TestPlanFitsOnlyLikeParameters(t *testing.T) {
	db, _ := newPlaces(t)
	query := db.Bind("SELECT id FROM places WHERE id < $1 ORDER BY geom <-> 'POINT(5 5)' LIMIT 3", types.Int4)
	plan := mustPlan(t, query, inputOf(db, types.NewInt(15_000)))
	if !plan.Fits(inputOf(db, types.NewInt(12_000))) {
		t.Error("the plan is given up for a like selectivity")
	}
	if plan.Fits(inputOf(db, types.NewInt(10))) {
		t.Error("the plan is kept for a far smaller selectivity")
	}
	forced := inputOf(db, types.NewInt(15_000))
	forced.Strategy = FullScan
	if plan.Fits(forced) {
		t.Error("the plan is kept for another strategy")
	}
}

func TestTooManyJoinsAreRefused(t *testing.T) {
	db := querytest.New(t)
	_, err := New(db.Bind("SELECT FROM (SELECT)"+strings.Repeat(", (SELECT)", maxJoins+1)), inputOf(db))
	if err == nil || pgerr.From(err).Code != pgerr.StatementTooComplex {
		t.Errorf("got %v", err)
	}
}
