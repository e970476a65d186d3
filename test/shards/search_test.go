package shards

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

const (
	createTowns = `CREATE TABLE towns (id bigint PRIMARY KEY, name text, country text, population bigint, geom geography(Point,4326))`
	// Many of these are at one place, and some are equal in every column.
	createTwins = `CREATE TABLE twins ("Code" text, part int, "geom x" geometry, PRIMARY KEY (part, "Code"));
		CREATE TABLE keyless (note json, geom geometry(Point,3857));
		CREATE TABLE degrees (id int PRIMARY KEY, geom geometry)`
	fillTwins = `INSERT INTO %[1]s.twins SELECT 'it''s "' || i, i %% 3, ST_Point(i %% 11, i %% 2) FROM generate_series(1, 200) i;
		INSERT INTO %[1]s.keyless SELECT '{"a": 1}', ST_Point(i %% 20, i %% 20 %% 3, 3857) FROM generate_series(1, 60) i;
		INSERT INTO %[1]s.degrees VALUES (1, 'SRID=4326;POINT(1 2)')`

	paris = "'POINT(2.35 48.85)'::geography"
	route = "'LINESTRING(2.35 48.85, 4.35 50.85, 13.4 52.5)'"
	legs  = "leg, from_fraction, to_fraction, from_along, to_along, distance, path"
)

// joined is three shards, and one server that has all their rows.
type joined struct {
	*cluster
	whole *pgx.Conn
}

func TestShardsAnswerAsOneServer(t *testing.T) {
	eachVersion(t, func(t *testing.T, database string) {
		j := joined{startCluster(t, database, createTowns+";"+createTwins), pgtest.Connect(t, servertest.Start(t, "--demo").URL())}
		j.mount(t, 3)
		j.load(t)
		t.Run("spread", j.checkSpread)
		t.Run("searches", j.checkSearches)
		t.Run("rows moved", j.checkRowsMoved)
		t.Run("ties", j.checkTies)
		t.Run("named arguments", j.checkNamedArguments)
		t.Run("costs", j.checkCosts)
		t.Run("rights", j.checkRights)
		t.Run("writes", j.checkWrites)
		t.Run("searches after writes", j.checkSearches)
		t.Run("faults", j.checkFaults)
	})
}

// load gives the shards the demo's cities: the largest by COPY, which PostgreSQL 15 sends row by row, and the rest by INSERT.
func (j joined) load(t *testing.T) {
	run(t, j.whole, createTowns+";"+createTwins+"; INSERT INTO towns SELECT id, name, country, population, geom FROM cities")
	run(t, j.hub, strings.Replace(createTowns, "TABLE", "UNLOGGED TABLE", 1))
	for target, condition := range map[string]string{"pgknn.towns": "population > 1e6", "towns": "(population > 1e6) IS NOT TRUE"} {
		var data bytes.Buffer
		if _, err := j.whole.PgConn().CopyTo(t.Context(), &data, "COPY (SELECT * FROM towns WHERE "+condition+") TO STDOUT"); err != nil {
			t.Fatal(err)
		}
		if _, err := j.hub.PgConn().CopyFrom(t.Context(), &data, "COPY "+target+" FROM STDIN"); err != nil {
			t.Fatal(err)
		}
	}
	run(t, j.hub, "INSERT INTO pgknn.towns SELECT * FROM towns; DROP TABLE towns")
	j.write(t, fillTwins)
}

// write runs a statement on both sides. It names the schema as %[1]s.
func (j joined) write(t *testing.T, sql string) {
	t.Helper()
	run(t, j.hub, fmt.Sprintf(sql, "pgknn"))
	run(t, j.whole, fmt.Sprintf(sql, "public"))
}

func (j joined) same(t *testing.T, sharded, whole string) {
	t.Helper()
	expect(t, j.hub, sharded, rows(t, j.whole, whole)...)
}

func number(t *testing.T, conn *pgx.Conn, sql string) float64 {
	t.Helper()
	x, err := strconv.ParseFloat(rows(t, conn, sql)[0], 64)
	if err != nil {
		t.Fatal(err)
	}
	return x
}

func (j joined) checkSpread(t *testing.T) {
	const count = "SELECT count(*) FROM towns"
	share := number(t, j.whole, count) / 3
	for i, shard := range j.shards {
		if has := number(t, shard, count); math.Abs(has/share-1) > 0.05 {
			t.Errorf("shard %d has %v rows, and its share is %v", i+1, has, share)
		}
	}
	expect(t, j.hub, "SELECT relname FROM pg_class WHERE relnamespace = 'pgknn'::regnamespace ORDER BY 1", "degrees", "keyless", "towns", "twins")
}

func (j joined) checkSearches(t *testing.T) {
	for _, query := range []string{
		"SELECT * FROM %s.towns ORDER BY geom <-> " + paris + " LIMIT 10",
		"SELECT id FROM %s.towns ORDER BY geom <-> 'POINT(179.9 -17)', id LIMIT 400 OFFSET 5",
		"SELECT id FROM %s.towns WHERE population > 1000000 ORDER BY geom <-> " + paris + " LIMIT 10",
		"SELECT id FROM %s.towns WHERE country = 'DE' AND name LIKE 'B%%' ORDER BY geom <-> " + paris + " LIMIT 5",
		"SELECT count(*) FROM %s.towns WHERE ST_DWithin(geom, " + paris + ", 300000)",
		"SELECT id FROM %s.towns WHERE ST_DWithin(geom, " + paris + ", 9000) ORDER BY id",
		`SELECT x, id FROM generate_series(1, 5) x,
			LATERAL (SELECT id FROM %s.towns ORDER BY geom <-> ST_Point(x, 45)::geography LIMIT 2) n ORDER BY 1, 2`,
	} {
		j.same(t, fmt.Sprintf(query, "pgknn"), fmt.Sprintf(query, "public"))
	}
	j.same(t, "SELECT pgknn.count_within(NULL::pgknn.towns, "+paris+", 300000)",
		"SELECT count(*) FROM towns WHERE ST_DWithin(geom, "+paris+", 300000)")
	j.same(t, "SELECT pgknn.count_rows(NULL::pgknn.towns), pgknn.count_rows(NULL::pgknn.towns, $$country = 'FR'$$)",
		"SELECT count(*), count(*) FILTER (WHERE country = 'FR') FROM towns")
	j.same(t, "SELECT (neighbor).*, distance, rank FROM pgknn.knn(NULL::pgknn.towns, "+paris+", 7, $$country = 'DE'$$)",
		"WITH german AS (SELECT * FROM towns WHERE country = 'DE') SELECT * FROM KNN(german, "+paris+", 7)")
	for _, k := range []string{"1", "4"} {
		j.same(t, "SELECT (neighbor).*, "+legs+" FROM pgknn.cnn(NULL::pgknn.towns, "+route+", "+k+")",
			"SELECT * FROM CNN('towns', "+route+", "+k+")")
	}
	j.same(t, "SELECT (neighbor).*, distance, fraction, along FROM pgknn.corridor(NULL::pgknn.towns, "+route+", 20000)",
		"SELECT * FROM CORRIDOR('towns', "+route+", 20000)")
}

// planNode is a node of EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON).
type planNode struct {
	Remote string  `json:"Remote SQL"`
	Rows   float64 `json:"Actual Rows"`
	Plans  []planNode
}

func (n planNode) foreignScans() (scans []planNode) {
	if n.Remote != "" {
		return []planNode{n}
	}
	for _, child := range n.Plans {
		scans = append(scans, child.foreignScans()...)
	}
	return scans
}

func (c *cluster) foreignScans(t *testing.T, query string) []planNode {
	var plans []struct{ Plan planNode }
	if err := json.Unmarshal([]byte(rows(t, c.hub, "EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) "+query)[0]), &plans); err != nil {
		t.Fatal(err)
	}
	return plans[0].Plan.foreignScans()
}

func (j joined) checkRowsMoved(t *testing.T) {
	const nearest = " ORDER BY geom <-> " + paris + " LIMIT 10"
	for _, c := range []struct {
		query, sent string
		shards      int
	}{
		{"SELECT name FROM pgknn.towns" + nearest, "ORDER BY (geom OPERATOR(public.<->)", 3},
		{"SELECT name FROM pgknn.towns WHERE population > 50000" + nearest, "> 50000)) ORDER BY", 3},
		{"SELECT name FROM pgknn.towns WHERE country = 'DE'" + nearest, "'DE')) ORDER BY", 3},
		{"SELECT count(*) FROM pgknn.towns WHERE ST_DWithin(geom, " + paris + ", 5000)", "st_dwithin", 3},
		{"SELECT name FROM pgknn.towns WHERE id = 2988507", "id = 2988507", 1},
		{"UPDATE pgknn.towns SET name = name WHERE id = 2988507", "UPDATE public.towns", 1},
	} {
		scans := j.foreignScans(t, c.query)
		if len(scans) != c.shards {
			t.Errorf("%s: %d shards are read, want %d", c.query, len(scans), c.shards)
		}
		for _, scan := range scans {
			if !strings.Contains(scan.Remote, c.sent) || scan.Rows > 10 {
				t.Errorf("%s: a shard runs %+v, want at most 10 rows of %s", c.query, scan, c.sent)
			}
		}
	}
}

// A shard gets a cursor with no LIMIT, and must not take that for a wish to sort all the rows that pass.
func TestShardSearchesItsTreeForACursor(t *testing.T) {
	shard := pgtest.Connect(t, servertest.Start(t).URL())
	run(t, shard, "CREATE TABLE p AS SELECT i % 20 AS kind, ST_Point(sin(i), cos(i * 1.7)) AS geom FROM generate_series(1, 300000) i")
	for _, order := range []string{"geom <-> 'POINT(0 0)'", "ST_Distance(geom, 'POINT(0 0)')"} {
		plan := strings.Join(rows(t, shard, "EXPLAIN DECLARE c CURSOR FOR SELECT * FROM p WHERE kind = 7 ORDER BY "+order), "\n")
		if !strings.Contains(plan, "Strategy: index") {
			t.Errorf("the plan is:\n%s", plan)
		}
	}
}

func (j joined) checkTies(t *testing.T) {
	const line = "'LINESTRING(-1 0.25, 12 0.75)'"
	j.same(t, "SELECT (neighbor).*, "+legs+" FROM pgknn.cnn(NULL::pgknn.twins, "+line+", 3, 'geom x')", "SELECT * FROM CNN('twins', "+line+", 3)")
	j.same(t, "SELECT (neighbor).*, distance, fraction, along FROM pgknn.corridor(NULL::pgknn.twins, "+line+", 0.5)",
		"SELECT * FROM CORRIDOR('twins', "+line+", 0.5)")
	j.same(t, "SELECT (neighbor).*, "+legs+" FROM pgknn.cnn(NULL::pgknn.keyless, "+line+", 5)", "SELECT * FROM CNN('keyless', "+line+", 5)")
	j.same(t, "SELECT (neighbor).*, distance, rank FROM pgknn.knn(NULL::pgknn.twins, 'POINT(3 1)', 12)", "SELECT * FROM KNN('twins', 'POINT(3 1)', 12)")
	expect(t, j.hub, "SELECT count(*) FROM pgknn.cnn(NULL::pgknn.twins, NULL::geometry)", "0")
}

func (j joined) checkNamedArguments(t *testing.T) {
	for _, c := range []struct{ function, table, arguments, added string }{
		{"knn", "towns", "'MULTIPOINT(2.35 48.85, 13.4 52.5, 9.19 45.46)', 6, aggregate => 'sum'", "distance, rank"},
		{"knn", "twins", "'MULTIPOINT(0 0, 7 1)', 12, aggregate => 'max'", "distance, rank"},
		{"cnn", "towns", route + ", 2, max_distance => 4000", legs},
		{"cnn", "keyless", "'LINESTRING(-9 0.25, 30 0.75)', 5, max_distance => 0.8", legs},
		{"cnn", "degrees", "'LINESTRING(100 0, 101 0)', max_distance => 5", legs},
		{"corridor", "towns", "'LINESTRING(2.35 48.85, 4.35 50.85, 2.35 48.9)', 9000, passes => 'all'", "distance, fraction, along"},
	} {
		j.same(t, fmt.Sprintf("SELECT (neighbor).*, %s FROM pgknn.%s(NULL::pgknn.%s, %s)", c.added, c.function, c.table, c.arguments),
			fmt.Sprintf("SELECT * FROM %s('%s', %s)", c.function, c.table, c.arguments))
	}
	refused(t, j.hub, "SELECT pgknn.rknn(NULL::pgknn.towns, "+paris+")", "0A000", "shards")
}

func (j joined) checkCosts(t *testing.T) {
	for figure, call := range map[string]string{
		"expected_leaves": "knn_cost('towns', 10)", "upper_bound": "knn_cost('towns', 3, " + paris + ")",
		"expected_nodes": "cnn_cost('towns', " + route + ", 2)", "n": "fractal_dimension('towns')",
	} {
		var sum float64
		for _, shard := range j.shards {
			sum += number(t, shard, "SELECT "+figure+" FROM "+call)
		}
		if got := number(t, j.hub, "SELECT "+figure+" FROM pgknn."+call); math.Abs(got/sum-1) > 1e-9 {
			t.Errorf("%s of %s is %v, and the shards' sum %v", figure, call, got, sum)
		}
	}
	const distance = "SELECT expected_distance FROM %sknn_cost('towns', 50)"
	got, want := number(t, j.hub, fmt.Sprintf(distance, "pgknn.")), number(t, j.whole, fmt.Sprintf(distance, ""))
	if math.Abs(got/want-1) > 0.3 {
		t.Errorf("the expected distance is %v, and one server's %v", got, want)
	}
}

func (j joined) checkRights(t *testing.T) {
	const count = "SELECT pgknn.count_rows(NULL::pgknn.twins)"
	const reader = "BEGIN; CREATE ROLE reader; GRANT USAGE ON SCHEMA pgknn TO reader;"
	for setup, words := range map[string]string{
		"": "permission denied for sharded table",
		"GRANT SELECT ON pgknn.twins TO reader; ALTER TABLE pgknn.twins ENABLE ROW LEVEL SECURITY;": "row-level security",
	} {
		run(t, j.hub, reader+setup+"SET LOCAL ROLE reader")
		refused(t, j.hub, count, "42501", words)
		run(t, j.hub, "ROLLBACK")
	}
}

func (j joined) checkWrites(t *testing.T) {
	j.write(t, `UPDATE %[1]s.towns SET geom = 'POINT(2.36 48.86)', population = 2000000 WHERE id = 2950159;
		UPDATE %[1]s.towns SET population = population * 3 WHERE country = 'BE';
		DELETE FROM %[1]s.towns WHERE id %% 5 = 0;
		UPDATE %[1]s.towns t SET name = v.name FROM (VALUES (2988507, 'Lutetia'), (2800866, 'Broeksel')) v (id, name) WHERE t.id = v.id;
		INSERT INTO %[1]s.towns SELECT -i, 'new', 'DE', i, ST_Point(2.3 + i / 7.0, 48.8 + i / 7.1) FROM generate_series(1, 20) i`)
	run(t, j.hub, "BEGIN; DELETE FROM pgknn.towns WHERE country = 'FR'")
	refused(t, j.hub, "SELECT pgknn.cnn(NULL::pgknn.towns, "+route+")", "55000")
	run(t, j.hub, "ROLLBACK")
	refused(t, j.hub, "INSERT INTO pgknn.towns (id) VALUES (-1)", "23505", "shard 127.0.0.1:")
	refused(t, j.hub, "UPDATE pgknn.towns SET id = -100 WHERE id = -1", "0A000", "key")
}

func (j joined) checkFaults(t *testing.T) {
	everyKind := func(code, address string) {
		for _, query := range []string{
			"SELECT population FROM pgknn.towns ORDER BY geom <-> " + paris + " LIMIT 1",
			"SELECT sum(population) FROM pgknn.towns WHERE ST_DWithin(geom, " + paris + ", 1e4)",
			"SELECT pgknn.count_within(NULL::pgknn.towns, " + paris + ", 1e4)",
			"SELECT pgknn.cnn(NULL::pgknn.towns, " + route + ")",
			"SELECT pgknn.corridor(NULL::pgknn.towns, " + route + ", 1e4)",
			"DELETE FROM pgknn.towns WHERE population < 0",
		} {
			refused(t, j.hub, query, code, address)
		}
	}
	run(t, j.shards[2], "ALTER TABLE towns RENAME population TO people")
	everyKind("42703", j.servers[2].Addr())
	run(t, j.shards[2], "ALTER TABLE towns RENAME people TO population")
	j.servers[1].Kill()
	everyKind("08", j.servers[1].Addr())
}
