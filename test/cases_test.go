package test

// Each case is a kind of fault that users have reported against nearest-neighbour
// systems. The distances on geography are those of PostGIS 3.3.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/servertest"
)

// A caseOutcome is a query and its rows, with commas between them, or else
// "error", a SQLSTATE and words of the message.
type caseOutcome struct{ sql, want string }

const (
	originOnGlobe = "'POINT(0 0)'::geography"
	originOnPlane = "'POINT(0 0)'::geometry"
)

// bothSpellings returns the outcomes of a search for the k nearest rows.
func bothSpellings(target string, k int, want string) []caseOutcome {
	return []caseOutcome{
		{fmt.Sprintf("SELECT id, distance FROM KNN('t', %s, %d)", target, k), want},
		{fmt.Sprintf("SELECT id, geom <-> %s FROM t ORDER BY 2 LIMIT %d", target, k), want},
	}
}

var reportedFaults = []struct {
	name, column string
	rows         string // of t(id, geom, tag)
	outcomes     []caseOutcome
}{
	{"degrees taken as distance", "geography", "('A', 'POINT(12 70)', ''), ('B', 'POINT(10 71)', '')",
		bothSpellings("'POINT(10 70)'", 2, "A 76058.5, B 111195.1")},
	{"the 180th meridian", "geography", "('A', 'POINT(-179.8 0)', ''), ('B', 'POINT(179 0)', '')",
		bothSpellings("'POINT(179.9 0)'", 2, "A 33358.5, B 100075.6")},
	{"sphere or spheroid", "geography", "('A', 'POINT(1 0)', ''), ('B', 'POINT(0 1.003)', '')", append(
		bothSpellings(originOnGlobe, 2, "A 111195.1, B 111528.7"),
		caseOutcome{"SELECT id, ST_Distance(geom, " + originOnGlobe + ") FROM t ORDER BY 2 LIMIT 2", "B 110906.1, A 111319.5"})},
	{"a radius larger than the globe", "geography", "('A', 'POINT(1 0)', ''), ('B', 'POINT(100 0)', ''), ('C', 'POINT(180 0)', '')", []caseOutcome{
		{"SELECT id, distance FROM KNN('t', 'POINT(0 0)', max_distance => 45e6) WHERE tag <> 'far'", "A 111195.1, B 11119508.0, C 20015114.4"},
		{"SELECT id FROM t WHERE ST_DWithin(geom, " + originOnGlobe + ", 45e6) AND tag <> 'far' ORDER BY id", "A, B, C"}}},
	{"mixed SRIDs", "geometry(Point, 4326)", "('A', 'POINT(1 0)', '')", append(
		bothSpellings("ST_Point(0, 0, 3857)", 1, "error XX000 4326 3857"),
		caseOutcome{"SELECT id FROM t WHERE ST_DWithin(geom, ST_Point(1, 0, 3857), 1)", "error XX000 4326 3857"})},
	{"box or centroid in place of the shape", "geometry",
		"('A', ST_MakeEnvelope(1, -1, 41, 1), ''), ('B', 'POINT(0 3)', ''), ('C', 'LINESTRING(-2 10, 10 -2)', '')",
		bothSpellings(originOnPlane, 3, "A 1, B 3, C 5.657")},
	{"NULL and EMPTY", "geometry", "('A', NULL, ''), ('B', 'POINT EMPTY', ''), ('C', 'POINT(3 4)', '')", []caseOutcome{
		{"SELECT id, distance FROM KNN('t', 'POINT(0 0)', 3) WHERE tag <> 'far'", "C 5"},
		{"SELECT id, geom <-> 'POINT(0 0)' FROM t WHERE tag <> 'far' ORDER BY 2 LIMIT 3", "C 5, A NULL, B NULL"},
		{"SELECT id FROM KNN('t', NULL, 3)", ""}}},
	{"filter before or after", "geometry", "('A', 'POINT(1 0)', 'shut'), ('B', 'POINT(2 0)', 'open'), ('C', 'POINT(3 0)', 'open')", []caseOutcome{
		{"SELECT id FROM KNN('t', 'POINT(0 0)') WHERE tag = 'open' LIMIT 2", "B, C"},
		{"SELECT id FROM KNN('t', 'POINT(0 0)', 2) WHERE tag = 'open'", "B"}}},
	{"nearest in the same group", "geometry", "('A', 'POINT(1 0)', 'y'), ('B', 'POINT(5 0)', 'x')", []caseOutcome{
		{`SELECT p.id, n.id FROM (VALUES ('p', ST_Point(0, 0), 'x'), ('r', ST_Point(0, 0), 'y')) p(id, geom, tag),
			LATERAL (SELECT id FROM KNN('t', p.geom) WHERE tag = p.tag LIMIT 1) n ORDER BY 1`, "p B, r A"},
		{`SELECT p.id, (SELECT id FROM t WHERE tag = p.tag ORDER BY geom <-> p.geom LIMIT 1)
			FROM (VALUES ('p', ST_Point(0, 0), 'x'), ('r', ST_Point(0, 0), 'y')) p(id, geom, tag) ORDER BY 1`, "p B, r A"}}},
	{"nearest inside an area", "geometry", "('A', 'POINT(1 0)', ''), ('B', 'POINT(3 3)', ''), ('C', 'POINT(6 1)', '')", []caseOutcome{
		{"SELECT id, distance FROM KNN('t', 'POINT(0 0)') WHERE ST_Contains('POLYGON((2 0, 8 0, 8 6, 2 0))', geom) LIMIT 1", "C 6.083"},
		{"SELECT id FROM t WHERE ST_Within(geom, 'POLYGON((2 0, 8 0, 8 6, 2 0))') ORDER BY geom <-> 'POINT(0 0)' LIMIT 3", "C"}}},
	{"unstable ties", "geometry", "('4', 'POINT(5 0)', ''), ('2', 'POINT(3 4)', ''), ('3', 'POINT(0 5)', ''), ('1', 'POINT(-4 3)', '')", append(
		bothSpellings(originOnPlane, 2, "1 5, 2 5"),
		caseOutcome{"SELECT id FROM t ORDER BY geom <-> 'POINT(0 0)' LIMIT 2 OFFSET 2", "3, 4"},
		caseOutcome{"SELECT id FROM t ORDER BY geom <-> 'POINT(0 0)', id LIMIT 3", "1, 2, 3"})},
	{"odd k", "geometry", "('A', 'POINT(1 0)', ''), ('B', 'POINT(2 0)', '')", []caseOutcome{
		{"SELECT id FROM KNN('t', 'POINT(0 0)', 0)", ""},
		{"SELECT id FROM KNN('t', 'POINT(0 0)', 4611686018427387904) WHERE tag <> 'far'", "A, B"},
		{"SELECT id FROM KNN('t', 'POINT(0 0)', 4611686018427387904, algorithm => 'promise') WHERE tag <> 'far'", "A, B"},
		{"SELECT id FROM KNN('t', 'POINT(0 0)', -1)", "error 22023"}}},
	{"along a route", "geometry", "('A', 'POINT(1 1)', ''), ('B', 'POINT(5 2)', ''), ('C', 'POINT(9 1)', ''), ('D', 'POINT(5 9)', '')", []caseOutcome{
		{"SELECT id, from_along, to_along FROM CNN('t', 'LINESTRING(0 0, 10 0)')", "A 0 3.375, B 3.375 6.625, C 6.625 10"},
		{"SELECT id, along FROM CORRIDOR('t', 'LINESTRING(0 0, 10 0)', 2.5)", "A 1, B 5, C 9"}}},
}

func TestReportedFaults(t *testing.T) {
	db := startSpatialDB(t)
	for _, c := range reportedFaults {
		t.Run(c.name, func(t *testing.T) {
			db.rows(t, "DROP TABLE IF EXISTS t; CREATE TABLE t (id text PRIMARY KEY, geom "+c.column+", tag text); INSERT INTO t VALUES "+c.rows)
			tolerance := 0.0005
			if c.column == "geography" {
				tolerance = 0.05
			}
			check := func(t *testing.T) {
				for _, o := range c.outcomes {
					o.check(t, db, tolerance)
				}
			}
			t.Run("alone", check)
			db.rows(t, `INSERT INTO t SELECT 'far' || i, ST_Point(-100 + i % 100 * 0.1, -60 + i / 100 * 0.1), 'far' FROM generate_series(1, 10000) i`)
			t.Run("padded", func(t *testing.T) {
				db.expect(t, "SELECT count(DISTINCT level) >= 3 FROM index_nodes('t')", []string{"t"}, 0)
				check(t)
				// A search that stops at a few rows must not go through the padding.
				for _, o := range c.outcomes {
					if o.want != "" && !strings.HasPrefix(o.want, "error") && !strings.Contains(o.sql, "tag") {
						db.expectTree(t, o.sql, 15)
					}
				}
			})
		})
	}
}

func (o caseOutcome) check(t *testing.T, db spatialDB, tolerance float64) {
	t.Helper()
	words, fails := strings.CutPrefix(o.want, "error ")
	if !fails {
		db.expect(t, o.sql, strings.FieldsFunc(o.want, func(r rune) bool { return r == ',' }), tolerance)
		return
	}
	_, err := db.conn.Exec(t.Context(), o.sql)
	e, ok := errors.AsType[*pgconn.PgError](err)
	for word := range strings.FieldsSeq(words) {
		if !ok || !strings.Contains(e.Code+" "+e.Message, word) {
			t.Errorf("%s\ngave %v; want an error with %q", o.sql, err, word)
		}
	}
}

func TestReportedFaultsOfWork(t *testing.T) {
	const size = 100_000
	db := startSpatialDB(t)
	db.rows(t, fmt.Sprintf(`CREATE TABLE t (id int PRIMARY KEY, geom geometry, colour text);
		INSERT INTO t SELECT i, ST_Point(i, 0), CASE WHEN i = %[1]d THEN 'red' ELSE 'grey' END FROM generate_series(1, %[1]d) i`, size))

	t.Run("a rare filter", func(t *testing.T) {
		for _, sql := range []string{
			"SELECT id FROM KNN('t', 'POINT(0 0)') WHERE colour = 'red' LIMIT 1",
			"SELECT id FROM t WHERE colour = 'red' ORDER BY geom <-> 'POINT(0 0)' LIMIT 1",
			"SELECT id FROM t WHERE upper(colour) <> 'GREY' ORDER BY geom <-> 'POINT(0 0)' LIMIT 1",
		} {
			db.expect(t, sql, []string{"100000"}, 0)
			// Only the red row is measured. Where the filter's rarity cannot be foreseen, a walk
			// of the tree, which has 3,000 nodes, gives up after about a quarter of the rows.
			most := 0
			if strings.Contains(sql, "upper") {
				most = size / 3
			}
			if w := db.work(t, sql); w.Nodes > most/30 || w.Rejected > most || w.Measured > 1 {
				t.Errorf("%s\nread %d nodes, rejected %d rows and measured %d", sql, w.Nodes, w.Rejected, w.Measured)
			}
		}
	})
	t.Run("a distance limit", func(t *testing.T) {
		for _, sql := range []string{
			"SELECT id FROM KNN('t', 'POINT(0 0)') WHERE distance < 3.5 LIMIT 50",
			"SELECT id FROM t WHERE geom <-> 'POINT(0 0)' < 3.5 ORDER BY geom <-> 'POINT(0 0)' LIMIT 50",
			"SELECT id FROM t WHERE ST_DWithin(geom, 'POINT(0 0)', 3.5) ORDER BY geom <-> 'POINT(0 0)' LIMIT 50",
		} {
			db.expect(t, sql, []string{"1", "2", "3"}, 0)
			db.expectTree(t, sql, 10)
		}
	})
}

func TestSwappedAxesInAFile(t *testing.T) {
	for _, padding := range []int{0, 10_000} {
		path := filepath.Join(t.TempDir(), "stores.csv")
		if err := os.WriteFile(path, []byte("name,lon,lat\n"+strings.Repeat("far,-100,-60\n", padding)+"A,37,-120\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		out, err := servertest.Command(t, "query", "SELECT count(*) FROM stores", path).CombinedOutput()
		if text := strings.ToLower(string(out)); err == nil || !strings.Contains(text, fmt.Sprint("line ", padding+2)) || !strings.Contains(text, "swap") {
			t.Errorf("want an error that names line %d and suggests a swap; got %v\n%s", padding+2, err, out)
		}
	}
}
