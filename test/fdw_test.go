package test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// mounted is a PostgreSQL that has run "pgknn fdw" on a pgknn with stops.sql and
// a table of places, and has a copy of that table as public.places.
type mounted struct {
	local, remote *pgx.Conn
}

// createPlaces makes points with no equal distances, and columns with the names that CNN() adds.
const createPlaces = `
	CREATE TABLE places (id int PRIMARY KEY, "Path" text, distance int, geom geography(Point,4326));
	INSERT INTO places SELECT i, 'it''s, "' || i || '"', i % 7, ST_Point(sin(i) * 30, cos(i * 1.7) * 30, 4326) FROM generate_series(1, 5000) i;`

func mount(t *testing.T) mounted {
	s, url := startStops(t), pgtest.PostGIS(t)
	m := mounted{pgtest.Connect(t, url), pgtest.Connect(t, s.url)}
	mustRun(t, m.remote, createPlaces)
	script := commandOutput(t, "fdw", "--address", fmt.Sprintf("127.0.0.1:%d", s.port), "--password", clientPassword)
	runPsql(t, url, script, "--set=ON_ERROR_STOP=1")
	mustRun(t, m.local, createPlaces+`
		CREATE TABLE homes AS SELECT i AS id, ST_Point(i, -i, 4326)::geography AS geom FROM generate_series(1, 20) i;
		ANALYZE homes, pgknn.places, pgknn.stops, pgknn.cheap`)
	return m
}

// textRows returns a query's rows, with "|" between their values.
func textRows(t *testing.T, conn *pgx.Conn, sql string) (rows []string) {
	t.Helper()
	result := conn.PgConn().ExecParams(t.Context(), sql, nil, nil, nil, nil).Read()
	if result.Err != nil {
		t.Fatalf("%s: %v", sql, result.Err)
	}
	for _, row := range result.Rows {
		rows = append(rows, string(bytes.Join(row, []byte("|"))))
	}
	return rows
}

func sameRows(t *testing.T, what string, got, want []string) {
	t.Helper()
	if len(want) == 0 || !slices.Equal(got, want) {
		t.Errorf("%s:\ngot  %q\nwant %q", what, got, want)
	}
}

func TestForeignServer(t *testing.T) {
	m := mount(t)
	t.Run("import", m.checkImport)
	t.Run("searches", m.checkSearches)
	t.Run("plan", m.checkPlan)
	t.Run("functions", m.checkFunctions)
	t.Run("ordinary role", m.checkOrdinaryRole)
	t.Run("writes", m.checkWrites)
}

func (m mounted) checkImport(t *testing.T) {
	const columns = `SELECT attname, format_type(atttypid, atttypmod), attnotnull FROM pg_attribute
		WHERE attrelid = '%s'::regclass AND attnum > 0 ORDER BY attnum`
	sameRows(t, "columns", textRows(t, m.local, fmt.Sprintf(columns, "pgknn.places")), textRows(t, m.local, fmt.Sprintf(columns, "public.places")))
	sameRows(t, "analysed rows", textRows(t, m.local, "SELECT relname, reltuples FROM pg_class WHERE relkind = 'f' ORDER BY 1"),
		[]string{"cheap|4", "places|5000", "stops|4"})
}

const nearestToHomes = `SELECT h.id, p.id, p."Path" FROM homes h,
	LATERAL (SELECT * FROM %s ORDER BY geom <-> h.geom LIMIT 3) p ORDER BY 1, 2`

func (m mounted) checkSearches(t *testing.T) {
	for _, query := range []string{
		nearestToHomes,
		`SELECT id FROM %s ORDER BY geom <-> 'POINT(2 3)' LIMIT 5`,
		`SELECT id FROM %s WHERE distance = 3 ORDER BY geom <-> 'POINT(2 3)' LIMIT 5 OFFSET 2`,
		// The filter is volatile, so it stays in PostgreSQL, which reads a cursor with no limit.
		`SELECT id FROM %s WHERE id %% 50 = floor(random()) ORDER BY geom <-> 'POINT(2 3)' LIMIT 5`,
		`SELECT id FROM %s WHERE ST_DWithin(geom, 'POINT(2 3)', 300000) ORDER BY id`,
		`SELECT distance, count(*), min(id) FROM %s GROUP BY 1 ORDER BY 1`,
		`SELECT a.id, b."Path" FROM %[1]s a JOIN %[1]s b ON b.id = a.id * 2 WHERE a.id < 5 ORDER BY 1`,
		`SELECT h.id, (SELECT count(*) FROM %s p WHERE p.id %% 300 = h.id + floor(random())) FROM homes h WHERE h.id < 4 ORDER BY 1`,
	} {
		sameRows(t, query, textRows(t, m.local, fmt.Sprintf(query, "pgknn.places")), textRows(t, m.local, fmt.Sprintf(query, "public.places")))
	}
}

// costedPlan is a node of EXPLAIN (FORMAT JSON).
type costedPlan struct {
	Remote string  `json:"Remote SQL"`
	Total  float64 `json:"Total Cost"`
	Rows   float64 `json:"Plan Rows"`
	Plans  []costedPlan
}

func costsOf(t *testing.T, conn *pgx.Conn, query string) costedPlan {
	var plans []struct{ Plan costedPlan }
	if err := json.Unmarshal([]byte(textRows(t, conn, "EXPLAIN (VERBOSE, FORMAT JSON) "+query)[0]), &plans); err != nil {
		t.Fatal(err)
	}
	return plans[0].Plan
}

func (m mounted) checkPlan(t *testing.T) {
	join := strings.Join(textRows(t, m.local, "EXPLAIN VERBOSE "+fmt.Sprintf(nearestToHomes, "pgknn.places")), "\n")
	if want := "FROM public.places ORDER BY (geom OPERATOR(public.<->) $1::public.geography) ASC NULLS LAST LIMIT 3::bigint"; !strings.Contains(join, want) {
		t.Errorf("the plan lacks %s:\n%s", want, join)
	}

	// With its own charges at nothing, postgres_fdw adds only cpu_tuple_cost for each row to what pgknn says.
	mustRun(t, m.local, "BEGIN; ALTER SERVER pgknn OPTIONS (fdw_startup_cost '0', fdw_tuple_cost '0'); SET LOCAL cpu_tuple_cost = 0; SET LOCAL cpu_operator_cost = 0")
	defer mustRun(t, m.local, "ROLLBACK")
	here := costsOf(t, m.local, "SELECT id FROM pgknn.places ORDER BY geom <-> 'POINT(2 3)' LIMIT 30")
	if here.Remote == "" {
		t.Fatalf("the search is not one foreign scan: %+v", here)
	}
	there := costsOf(t, m.remote, here.Remote)
	if here.Rows != 30 || there.Total == 0 || math.Abs(here.Total-there.Total) > 0.011 {
		t.Errorf("PostgreSQL has %+v, but pgknn %+v", here, there)
	}
}

func (m mounted) checkFunctions(t *testing.T) {
	sameRows(t, "the legs that stops.sql derives",
		textRows(t, m.local, "SELECT (neighbor).name, leg, ST_AsText(path, 6) FROM pgknn.cnn(NULL::pgknn.stops, 'LINESTRING(0 0, 10 0)')"),
		[]string{"a|1|LINESTRING(0 0,2 0)", "b|2|LINESTRING(2 0,7 0)", "c|3|LINESTRING(7 0,10 0)"})

	sameRows(t, "a route that is all a gap", textRows(t, m.local,
		"SELECT num_nulls(neighbor, distance) FROM pgknn.cnn(NULL::pgknn.stops, 'LINESTRING(0 50, 1 50)', max_distance => 1)"),
		[]string{"2"})

	const (
		route        = "'LINESTRING(0 0, 3 2)'"
		thereAndBack = "'LINESTRING(0 0, 6 4, 0 0)'"
		group        = "'MULTIPOINT(0 0, 9 2, 3 8)'"
	)
	for wrapped, direct := range map[string]string{
		"(neighbor).*, leg, from_fraction, to_fraction, from_along, to_along, distance, path FROM pgknn.cnn(NULL::pgknn.places, " +
			route + "::geography, 2)": "CNN('places', " + route + ", 2)",
		"(neighbor).*, distance, fraction, along FROM pgknn.corridor(NULL::pgknn.stops, " + route +
			", 2e5, 'geom', metric => 'sphere')": "CORRIDOR('stops', " + route + ", 2e5, metric => 'sphere')",
		"distance, along FROM pgknn.corridor(NULL::pgknn.stops, " + route + "::geography, 2e5)": "" +
			"(SELECT distance, along FROM CORRIDOR('stops', " + route + ", 2e5, metric => 'sphere')) metres",
		"(neighbor).*, leg, from_fraction, to_fraction, from_along, to_along, distance, path FROM pgknn.cnn(NULL::pgknn.places, " +
			route + ", max_distance => 3e4)": "CNN('places', " + route + ", max_distance => 3e4)",
		"(neighbor).*, distance, fraction, along FROM pgknn.corridor(NULL::pgknn.places, " + thereAndBack +
			", 1e5, passes => 'all')": "CORRIDOR('places', " + thereAndBack + ", 1e5, passes => 'all')",
		"(neighbor).*, distance, rank FROM pgknn.knn(NULL::pgknn.places, " + group + ", 3, aggregate => 'max')": "" +
			"KNN('places', " + group + ", 3, aggregate => 'max')",
		"(neighbor).*, distance FROM pgknn.rknn(NULL::pgknn.places, 'POINT(1 2)', 4)": "RKNN('places', 'POINT(1 2)', 4)",
		"(neighbor).*, distance FROM pgknn.rknn(NULL::pgknn.stops, 'POINT(4 1)', 2, 'pgknn.cheap', 'geom')": "" +
			"RKNN('stops', 'POINT(4 1)', 2, rivals => 'cheap')",
		"* FROM pgknn.knn_cost('places', 10)":                "knn_cost('places', 10)",
		"* FROM pgknn.knn_cost('places', 2, ST_Point(2, 3))": "knn_cost('places', 2, ST_Point(2, 3))",
		"* FROM pgknn.cnn_cost('places', " + route + ")":     "cnn_cost('places', " + route + ")",
		"* FROM pgknn.fractal_dimension('places')":           "fractal_dimension('places')",
		"* FROM pgknn.knn_bounds(1e5, 50, 1.5, 1.4, 3)":      "knn_bounds(1e5, 50, 1.5, 1.4, 3)",
	} {
		sameRows(t, wrapped, textRows(t, m.local, "SELECT "+wrapped), textRows(t, m.remote, "SELECT * FROM "+direct))
	}

	for _, call := range []string{"cnn(NULL::homes, " + route + ")", "rknn(NULL::pgknn.places, 'POINT(1 2)', rivals => 'homes')"} {
		_, err := m.local.Exec(t.Context(), "SELECT pgknn."+call)
		if err == nil || !strings.Contains(err.Error(), "homes is not a foreign table") {
			t.Errorf("%s, of a local table, gave %v", call, err)
		}
	}
}

func (m mounted) checkOrdinaryRole(t *testing.T) {
	mustRun(t, m.local, `BEGIN; CREATE ROLE analyst;
		CREATE USER MAPPING FOR analyst SERVER pgknn OPTIONS (user 'postgres', password '`+clientPassword+`');
		GRANT USAGE ON FOREIGN SERVER pgknn TO analyst;
		GRANT USAGE ON SCHEMA pgknn TO analyst;
		GRANT SELECT ON pgknn.stops TO analyst;
		SET LOCAL ROLE analyst`)
	defer mustRun(t, m.local, "ROLLBACK")
	sameRows(t, "nearest", textRows(t, m.local, "SELECT name FROM pgknn.stops ORDER BY geom <-> 'SRID=4326;POINT(3 1)' LIMIT 2"), []string{"b", "a"})
	sameRows(t, "legs", textRows(t, m.local, "SELECT (neighbor).name FROM pgknn.cnn(NULL::pgknn.stops, 'LINESTRING(0 0, 4 0)')"), []string{"a", "b"})
}

func (m mounted) checkWrites(t *testing.T) {
	mustRun(t, m.local, `INSERT INTO pgknn.places SELECT -id, 'home', 0, geom FROM homes WHERE id < 4;
		UPDATE pgknn.places SET distance = 9 WHERE id = -1;
		DELETE FROM pgknn.places WHERE id = -2;
		UPDATE pgknn.places p SET distance = h.id FROM homes h WHERE p.id = -h.id AND h.id = 3`)
	mustRun(t, m.local, "BEGIN; DELETE FROM pgknn.places; ROLLBACK")
	sameRows(t, "rows written", textRows(t, m.remote, "SELECT id, distance FROM places WHERE id < 0 ORDER BY 1"), []string{"-3|3", "-1|9"})
}
