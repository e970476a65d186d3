package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// A search must give the same rows however the gateway comes by them. The answer
// from the mirror is the reference: other tests hold the engine to PostGIS.
func TestGatewaySearchesWithoutTheMirror(t *testing.T) {
	g := startGateway(t, createShops+`
		INSERT INTO shops (id, name, geom) VALUES (301, 'none', NULL), (302, 'empty', 'SRID=4326;POINT EMPTY'),
			(305, 'it''s "twin" \ 1', ST_Point(5, 5, 4326)), (304, 'twin', ST_Point(5, 5, 4326)), (303, 'twin', ST_Point(5, 5, 4326));
		CREATE TABLE globe (id int PRIMARY KEY, distance text, geom geography);
		INSERT INTO globe SELECT id, name, geom FROM shops;
		CREATE TABLE pins (id int PRIMARY KEY, at point);
		INSERT INTO pins SELECT id, geom::point FROM shops WHERE id <= 300;
		CREATE TABLE vectors (id int PRIMARY KEY, v float8[]);
		INSERT INTO vectors SELECT id, ARRAY[ST_X(geom), ST_Y(geom), id] FROM shops WHERE id <= 300;
		CREATE TABLE trips (id int PRIMARY KEY, route geometry);
		INSERT INTO trips VALUES (1, 'LINESTRING(1 1, 2 2)'), (2, 'LINESTRING(3 1, 3 2)'), (3, NULL);`,
		"--mirror=shops,globe,pins,vectors,trips", patientBound)
	const round = "round(distance::numeric, 6)"
	for _, c := range []struct {
		text string
		args []any
	}{
		{"SELECT id, name, state, opened, geom, distance, rank FROM KNN('shops', ST_Point(5, 5), 2)", nil},
		{"SELECT name, rank FROM KNN(shops, 'POINT(1 1)') WHERE id > 290 ORDER BY distance LIMIT 3", nil},
		{"SELECT count(*) FROM KNN('shops', ST_Point(5, 5))", nil},
		{"SELECT count(*) FROM KNN('shops', NULL, 3)", nil},
		{"SELECT count(*) FROM KNN('shops', 'POINT EMPTY', 3)", nil},
		{"SELECT id FROM KNN('shops', ST_Point(5, 5), 0)", nil},
		{"SELECT id, rank FROM KNN('shops', ST_Point($1, $2), $3, min_distance => $4, max_distance => 1.2, algorithm => $5)", []any{5, 5, 9, 1.0, "auto"}},
		{"SELECT id, rank, " + round + " FROM KFN('shops', $1, 3, max_distance => 5) f", []any{"POINT(2 2)"}},
		{"SELECT id, round(distance) FROM KNN('shops', ST_Point(5, 6), 3, metric => 'sphere')", nil},
		{"SELECT id, distance, round(knn_distance) FROM KNN('globe', ST_Point(5, 6), 3)", nil},
		{"SELECT id, at FROM KNN('pins', point(1, 2), 3)", nil},
		{"SELECT id FROM KNN('pins', 'POINT(1 2)', 3)", nil},
		{"SELECT id, v FROM KNN('vectors', $1, 3)", []any{[]float64{1, 2, 30}}},
		{"SELECT a.id, b.id FROM shops a JOIN KNN('shops', geom, 2) b ON true WHERE a.id < 4 ORDER BY 1, b.rank", nil},
		{"WITH odd AS (SELECT id, geom FROM shops WHERE id % 2 = $1) SELECT id FROM KNN(odd, ST_Point(1, 1), 3)", []any{1}},
		{"SELECT id, name, state, opened, geom, leg, to_along, path FROM CNN('shops', 'LINESTRING(4 5, 6 5)', 2)", nil},
		{"SELECT id, leg, ST_AsText(path, 3) FROM CNN('globe', $1, $2)", []any{"LINESTRING(1 1, 2 2)", 1}},
		{"WITH odd AS (SELECT id, geom FROM shops WHERE id % 2 = 1) SELECT id, leg FROM CNN(odd, (SELECT route FROM trips WHERE id = 1))", nil},
		{"SELECT t.id, c.id FROM trips t LEFT JOIN CNN('shops', t.route) c ON true WHERE t.id <> 2 ORDER BY 1, leg", nil},
		{"SELECT id, (SELECT count(*) FROM CORRIDOR('shops', t.route, 0.5)) FROM trips t ORDER BY 1", nil},
		{"SELECT k.id, c.id FROM KNN('shops', ST_Point(1, 1), 2) k, CNN('shops', ST_MakeLine(k.geom, ST_Point(1, 1, 4326))) c ORDER BY k.rank, leg", nil},
		{"SELECT n FROM fractal_dimension('shops')", nil},
		{"SELECT expected_distance > 0 FROM knn_cost('shops', ST_Point(1, 1))", nil},
	} {
		t.Run(c.text, func(t *testing.T) {
			g := g.in(t)
			rows := func(conn *pgx.Conn, mode pgx.QueryExecMode) string {
				found, _ := conn.Query(t.Context(), c.text, append([]any{mode}, c.args...)...)
				all, err := pgx.CollectRows(found, func(row pgx.CollectableRow) ([]any, error) { return row.Values() })
				if err != nil {
					t.Fatalf("%v: %#v", mode, err)
				}
				return fmt.Sprint(all)
			}
			conn, want := g.connect(), ""
			eventually(t, "here", func() bool {
				before := g.ranHere()
				want = rows(conn, pgx.QueryExecModeCacheStatement)
				return g.ranHere() > before
			})
			mustRun(t, conn, "BEGIN; SELECT txid_current()")
			before := g.ranHere()
			modes := []pgx.QueryExecMode{pgx.QueryExecModeCacheStatement, pgx.QueryExecModeDescribeExec, pgx.QueryExecModeSimpleProtocol}
			for _, mode := range modes[:3-min(len(c.args), 1)] {
				sameText(t, rows(conn, mode), want)
			}
			mustRun(t, conn, "ROLLBACK")
			if g.ranHere() > before {
				t.Error("a transaction that has written was served from the mirror")
			}
		})
	}
}

func TestGatewayJoinsSearchesToTheUpstream(t *testing.T) {
	g := startGateway(t, createShops+`
		CREATE TABLE sales AS SELECT i AS id, i % 300 + 1 AS shop FROM generate_series(1, 60000) i;
		CREATE INDEX ON sales (shop);
		ANALYZE;
		CREATE TABLE "odd ""name""; --" AS SELECT id AS "a""b", name || '''; --' AS name, geom FROM shops;
		CREATE FUNCTION shout(text) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN upper($1); END';
		CREATE FUNCTION corridor(int) RETURNS int RETURN $1 + 1;`, "--mirror=shops", "--max-query-memory=1MB", patientBound)
	w := g.twinsOf("postgres")
	const plain, point = "(SELECT * FROM shops" + byDistance + ")", "'LINESTRING(5 5, 5 5)'"
	// The memory limit is far too low for a copy of sales.
	for _, call := range []string{"KNN('shops', ST_Point(5, 5), 3)", "CNN('shops', " + point + ", 3)"} {
		for _, text := range []string{
			"SELECT k.id, k.state, count(*) FROM %s k JOIN sales ON shop = k.id GROUP BY 1, 2 ORDER BY 1",
			"SELECT shout(name), opened, net << '10.0.0.0/25' FROM %s k",
			"SELECT 1; SELECT id FROM %s k; SELECT 2",
			"BEGIN; DECLARE c CURSOR FOR SELECT id FROM %s k; FETCH 2 c; COMMIT",
			"CREATE TEMP TABLE kept AS SELECT id FROM %s k; UPDATE kept SET id = -id; TABLE kept; DROP TABLE kept",
			"SELECT missing FROM %s k",
			"CREATE TEMP TABLE undone (); SELECT 1 / (id - id) FROM %s k",
			"TABLE undone -- %s",
		} {
			w.like(fmt.Sprintf(text, call), fmt.Sprintf(text, plain))
		}
		w.like(`SELECT "a""b", name FROM `+strings.Replace(call, "shops", `"odd ""name""; --"`, 1), `SELECT "a""b", name FROM "odd ""name""; --"`+byDistance)
	}
	w.both("SELECT * FROM corridor(1)")

	sameText(t, outcome(t, w.through, "WITH s AS (SELECT ST_Point(id, id) FROM sales) SELECT * FROM CNN(s, "+point+")"), "error 53200 I")

	// An error of the gateway's own must abort the upstream's transaction.
	for _, failing := range []string{"SELECT 1 / (id - id) FROM KNN('shops', ST_Point(5, 5), 1)", "SELECT * FROM KNN('shops')"} {
		mustRun(t, w.through, "BEGIN")
		if got := outcome(t, w.through, failing); !strings.HasSuffix(got, " E") {
			t.Errorf("%s gave %s", failing, got)
		}
		sameText(t, outcome(t, w.through, knnOfShops), "error 25P02 E")
		sameText(t, outcome(t, w.through, "COMMIT"), "[] ROLLBACK\nI")
	}
}

func TestGatewayWithoutPostGIS(t *testing.T) {
	g := startGateway(t, `DROP EXTENSION postgis;
		CREATE TABLE pins (id int PRIMARY KEY, at point);
		INSERT INTO pins SELECT i, point(i, i % 7) FROM generate_series(1, 50) i`, "--mirror=pins", patientBound)
	w := g.twinsOf("postgres")
	const plain = "SELECT id, at FROM pins ORDER BY at <-> point(9.1, 2) LIMIT 2"
	w.wantHere(plain)
	for range 2 {
		w.like("SELECT id, at FROM KNN('pins', point(9.1, 2), 2)", plain)
		w.like("SELECT id, at FROM CNN('pins', 'LINESTRING(9.1 2, 9.1 2)', 2)", plain)
		w.both("BEGIN; SELECT txid_current() > 0")
	}
}

func TestGatewayRefreshes(t *testing.T) {
	upstream := pgtest.PostGIS(t)
	mustRun(t, pgtest.Connect(t, upstream), createShops+"ALTER TABLE shops DROP CONSTRAINT shops_pkey")
	w := gatewayTo(t, upstream, "--mirror=shops", "--refresh=200ms", patientBound).twinsOf("postgres")
	w.wantHere(nearestShops)
	mustRun(t, w.through, "UPDATE shops SET name = 'new'")
	w.wantHere(nearestShops)
}
