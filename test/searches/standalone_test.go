package searches

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// The rows follow from the definitions, for homes at 1 to 9 and a shop at 9.
func TestCases(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, street+`
		CREATE TABLE vacant (id int, geom geometry(Point,4326));
		CREATE TABLE round_shops AS SELECT geom::geography FROM shops;
		CREATE TABLE utm AS SELECT ST_SetSRID(geom, 32631) AS geom FROM shops;
		CREATE TABLE vectors AS SELECT id, ARRAY[id, 0, 0]::float8[] AS v FROM homes;
		CREATE TABLE pins AS SELECT id, point(id, 0) AS at FROM homes;
		CREATE TABLE roads AS SELECT id, ST_MakeLine(geom, ST_Point(id, 5)) AS geom FROM homes;
		CREATE TABLE sites (id int, geom geometry);
		INSERT INTO sites VALUES (1, 'POINT(1 18)'), (2, 'POLYGON((16 0, 24 0, 16 4, 16 0))'), (3, 'LINESTRING(17 9, 16 9)');
		CREATE VIEW named AS SELECT 'shop' AS label, coalesce(secret, '?') AS secret, geom FROM shops;
		CREATE VIEW won AS SELECT id FROM RKNN(homes, 'POINT(1 0)', rivals => shops);`)
	const along, from = "'LINESTRING(0 0, 12 0)'", "SELECT id FROM RKNN(homes, 'POINT(1 0)'"
	for _, c := range [][2]string{
		{"SELECT label, secret, distance, to_along FROM CNN(named, " + along + ", max_distance => 2)", "|||7, shop|a|0|11, |||12"},
		{"SELECT leg FROM CNN(named, " + along + ", max_distance => 2) WHERE label IS NULL", "1, 3"},
		{"SELECT id FROM CNN(shops, " + along + ", max_distance => NULL)", "1"},
		{"SELECT count(*) FROM CNN(shops, " + along + ", 0, max_distance => 1)", "0"},
		{"SELECT id FROM CNN(shops, NULL, max_distance => 1)", ""},
		{"SELECT id FROM CORRIDOR(shops, NULL, 1, passes => 'all')", ""},
		{"SELECT leg, id, to_fraction, round(to_along), ST_SRID(path) FROM CNN(vacant, 'LINESTRING(0 0, 1 0)', max_distance => 5)",
			"1||1|111195|4326"},
		{"SELECT id, to_fraction FROM CNN(shops, 'LINESTRING(0 0, 0 0)', max_distance => 5)", "|1"},
		{"SELECT id FROM CNN(shops, " + along + ", max_distance => -1)", "error 22023"},
		{"SELECT id, to_along FROM CNN(roads, 'LINESTRING(0 2, 3 2)')", "1|1.5, 2|2.5, 3|3"},
		{"SELECT id FROM CNN(roads, " + along + ", algorithm => 'tp')", "error 22023"},
		{"SELECT along FROM CORRIDOR(shops, 'LINESTRING(0 0, 12 0, 0 0)', 1, passes => 'nearest')", "9"},
		{"SELECT along FROM CORRIDOR(shops, 'LINESTRING(0 0, 12 0, 0 0)', 1, passes => 'all')", "9, 15"},
		{"SELECT along FROM CORRIDOR(shops, 'LINESTRING(0 0, 12 0, 0 0)', 3, passes => 'all')", "9"},
		{"SELECT id FROM CORRIDOR(shops, " + along + ", 1, passes => 'both')", "error 22023"},
		// The first site is exactly 1 from the route. The other routes come back by other vertices, and as near.
		{"SELECT id, distance <= 1 FROM CORRIDOR(sites, 'LINESTRING(0 20, 12 11)', 1)", "1|t"},
		{"SELECT fraction < 0.5 FROM CORRIDOR(sites, 'LINESTRING(0 17, 20 -9, 10 4, 0 17)', 3) WHERE id = 2", "t"},
		{"SELECT count(*), bool_and(fraction < 0.5) FROM generate_series(9, 13) y, CORRIDOR(sites, " +
			"format('LINESTRING(18 8, 18 14, 18 %s, 18 8)', y)::geometry, 2e5, metric => 'sphere') WHERE id = 3", "5|t"},

		{from + ")", "1, 2"},
		{from + ", rivals => NULL)", "1, 2"},
		{from + ", 0)", ""},
		{from + ", -1)", "error 22023"},
		{from + ", 9223372036854775807) OFFSET 8", "9"},
		{from + ", rivals => shops, metric => (SELECT 'plane'))", "1, 2, 3, 4, 5"},
		{"SELECT id FROM RKNN(homes, 'POINT(0 0)', rivals => round_shops)", "1, 2, 3, 4"},
		{from + ", rivals => round_shops, metric => 'plane')", "error 22023"},
		{from + ", rivals => utm)", "error XX000"},
		{from + ", rivals => vectors)", "error 42804"},
		{from + ", rivals => 'nowhere')", "error 42P01"},
		{from + ", rivals => 'sho' || 'ps')", "error 0A000"},
		{from + ", rivals_column => 'geom')", "error 22023"},
		{"SELECT id FROM RKNN(homes, NULL)", ""},
		{"SELECT id FROM RKNN(homes, 'LINESTRING(1 0, 3 0)', rivals => shops)", "1, 2, 3, 4, 5, 6"},
		{"SELECT id FROM RKNN(vectors, '{4.4, 0, 0}')", "4, 5"},
		{"SELECT id FROM RKNN(pins, point(1, 0), rivals => shops)", "1, 2, 3, 4, 5"},
		{"WITH s AS MATERIALIZED (SELECT * FROM shops) " + from + ", rivals => s)", "1, 2, 3, 4, 5"},
		{"SELECT count(*) FROM won", "5"},
		{"DROP TABLE shops", "error 2BP01"},

		{"SELECT id, distance FROM KNN(homes, 'MULTIPOINT(1 0, 2 0, EMPTY, 9 0)', 1, aggregate => 'sum')", "2|8"},
		{"SELECT id, distance FROM KNN(homes, 'MULTIPOINT(1 0, 1 0, 9 0)', 1, aggregate => 'sum', algorithm => 'scan')", "1|8"},
		{"SELECT id FROM KNN(homes, 'MULTIPOINT(1 0, 9 0)', aggregate => 'max', max_distance => 5)", "5, 4, 6"},
		{"SELECT id FROM KNN(homes, 'MULTIPOINT(1 0, 9 0)', 2, aggregate => 'min')", "1, 9"},
		{"SELECT id FROM KNN(homes, 'GEOMETRYCOLLECTION(POINT(1 0), LINESTRING(7 0, 9 0))', 1, aggregate => 'max')", "4"},
		{"SELECT id FROM KNN(homes, 'MULTIPOINT EMPTY', 1, aggregate => 'sum')", ""},
		{"SELECT id FROM KNN(vectors, '{4.4, 0, 0}', 1, aggregate => 'sum')", "4"},
		{"SELECT id FROM KNN(homes, 'POINT(1 0)', 1, aggregate => 'mean')", "error 22023"},
		{"SELECT id FROM KNN(homes, 'MULTIPOINT(1 0, 9 0)', 1, aggregate => 'sum', algorithm => 'promise')", "error 22023"},
		{"SELECT id FROM KFN(homes, 'MULTIPOINT(1 0, 9 0)', 1, aggregate => 'sum')", "error 42883"},

		{"SELECT id FROM homes FETCH FIRST ROW WITH TIES", "error 42601"},
		{"SELECT id FROM homes ORDER BY id FETCH FIRST NULL ROWS WITH TIES", "error 2201W"},
	} {
		if got := answer(t, conn, c[0]); got != c[1] {
			t.Errorf("%s\n got %s\nwant %s", c[0], got, c[1])
		}
	}
}

// TestSearchesPrune reads the plans of searches of 20,000 rows, which have over 600 nodes.
func TestSearchesPrune(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, `SELECT setseed(0.19);
		CREATE TABLE homes AS SELECT id, ST_Point(random(), random()) AS geom FROM generate_series(1, 20000) id;
		CREATE TABLE shops AS SELECT id, ST_Point(random(), random()) AS geom FROM generate_series(1, 200) id;
		CREATE TABLE roads AS SELECT id, ST_MakeLine(geom, ST_Point(ST_X(geom) + 0.002, ST_Y(geom))) AS geom FROM homes;
		CREATE VIEW rare AS SELECT * FROM homes WHERE ST_X(geom) + 0 < 0.01;
		SELECT count(*) FROM index_nodes(homes), fractal_dimension(shops), fractal_dimension(roads) r`)
	const ties = "FETCH FIRST 3 ROWS WITH TIES"
	const route, group = "'LINESTRING(0.4 0.4, 0.5 0.45, 0.4 0.41)'", "'MULTIPOINT(0.1 0.1, 0.9 0.3, 0.4 0.8)'"
	for search, shows := range map[string]string{
		"CNN(homes, " + route + ", max_distance => 0.003)":       "Max Distance",
		"CNN(roads, " + route + ")":                              "Route",
		"CORRIDOR(homes, " + route + ", 0.02, passes => 'all')":  "Passes",
		"RKNN(homes, 'POINT(0.5 0.5)', 3)":                       "Target",
		"RKNN(homes, 'POINT(0.5 0.5)', rivals => shops)":         "Rivals",
		"KNN(homes, " + group + ", 3, aggregate => 'sum')":       "Aggregate",
		"KNN(homes, " + group + ", 3, aggregate => 'max')":       "Aggregate",
		"KNN(homes, 'POINT(0.5 0.5)') ORDER BY distance " + ties: "Target",
	} {
		var plans []struct{ Plan map[string]any }
		text := answer(t, conn, "EXPLAIN (ANALYZE, FORMAT JSON) SELECT id FROM "+search)
		if err := json.Unmarshal([]byte(text), &plans); err != nil {
			t.Fatal(text, err)
		}
		node := plans[0].Plan
		if strings.HasSuffix(search, ties) {
			node = node["Plans"].([]any)[0].(map[string]any)
		}
		estimate, read := node["Estimated Nodes"], node["Nodes Read"]
		if estimate == nil {
			estimate, read = node["Estimated Leaves"], node["Leaves Read"]
		}
		t.Log(search, estimate, read)
		if node[shows] == nil || read.(float64) > 300 || estimate.(float64) < read.(float64)/10 || estimate.(float64) > 10*read.(float64) {
			t.Errorf("%s:\n%s", search, text)
		}
	}

	// The rivals that pass this filter are few and far away, which the planner cannot tell.
	const won = "SELECT count(*), sum(id) FROM RKNN(homes, 'POINT(0.5 0.5)', 4, rivals => %s)"
	mustRun(t, conn, "CREATE TABLE copied AS TABLE rare; SET pgknn.strategy = 'index'")
	if got, want := answer(t, conn, fmt.Sprintf(won, "rare")), answer(t, conn, fmt.Sprintf(won, "copied")); got != want {
		t.Errorf("a view's rivals leave %s, and its copy's %s", got, want)
	}
	if plan := answer(t, conn, "EXPLAIN ANALYZE "+fmt.Sprintf(won, "rare")); !strings.Contains(plan, "Changes to filter_first: 1") {
		t.Error(plan)
	}
}

func TestWatchesFollowTheSearches(t *testing.T) {
	url := servertest.Start(t).URL()
	writer := pgtest.Connect(t, url)
	mustRun(t, writer, street)
	for _, c := range []struct{ query, change, want string }{
		{"RKNN(homes, 'POINT(1 0)', rivals => shops)", "UPDATE shops SET geom = 'POINT(8 0)'", `"removed":[{"id":5}]`},
		{"KNN(homes, 'MULTIPOINT(0 9, 20 9)', 1, aggregate => 'sum')", "INSERT INTO homes VALUES (10, 'POINT(10 9)')", `"added":[{"id":10}]`},
		{"KNN(homes, 'POINT(1 -5)') ORDER BY distance FETCH FIRST ROW WITH TIES", "INSERT INTO homes VALUES (11, 'POINT(1 -10)')", `"added":[{"id":11}]`},
	} {
		watcher := pgtest.Connect(t, url)
		mustRun(t, watcher, "SELECT pgknn.watch('changes', $$SELECT id FROM "+c.query+"$$)")
		next := func() string {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			n, err := watcher.WaitForNotification(ctx)
			if err != nil {
				t.Fatal(c.query, err)
			}
			return strings.ReplaceAll(n.Payload, " ", "")
		}
		next()
		mustRun(t, writer, c.change)
		if got := next(); !strings.Contains(got, c.want) {
			t.Errorf("%s gives %s, want %s", c.query, got, c.want)
		}
	}
}
