package geometry

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// The expected values are those of PostGIS 3.6.
func TestEverydayCalls(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	const heights = "SELECT ST_AsText(p), %s FROM unnest(ARRAY['POINT(0 0 8)', 'POINT(3 0 0)']::geometry[]) p ORDER BY 2 LIMIT 1"
	for _, c := range [][2]string{
		{"SELECT ST_AsText(ST_ClosestPoint('LINESTRING(10 60,10.002 60.001)'::geography, 'POINT(10.002 60)'::geography), 6)",
			"POINT(10.001 60.0005)"},
		{"SELECT round(ST_LineLocatePoint('LINESTRING(0 60,20 60,20 70)'::geography, 'POINT(10 61)'::geography)::numeric, 5)",
			"0.24964"},
		{"SELECT round(ST_DistanceSpheroid(ST_Point(-2.3, 53.56), ST_Point(-2.21, 53.56))::numeric, 3)", "5963.879"},
		{"SELECT round((point(-2.3, 53.56) <@> point(-2.21, 53.56))::numeric, 4)", "3.6936"},
		{fmt.Sprintf(heights, "ST_3DDistance(p, 'POINT(0 0 0)')"), "POINT Z (3 0 0)|3"},
		{fmt.Sprintf(heights, "p <<->> 'POINT(0 0 0)'"), "POINT Z (3 0 0)|3"},
		{"SELECT ST_Expand('BOX3D(1 2 3,4 5 6)'::box3d, 1)", "BOX3D(0 1 2,5 6 7)"},
		// A bare literal is a geometry.
		{"SELECT ST_AsText(ST_ClosestPoint('LINESTRING(0 0,4 4)', 'POINT(0 4)'))", "POINT(2 2)"},
		{"SELECT ST_AsText(ST_LineInterpolatePoint('LINESTRING(0 0,4 4)', 0.25))", "POINT(1 1)"},
		{"SELECT ST_AsText(ST_LineSubstring('LINESTRING(0 0,4 4)', 0.25, 0.5))", "LINESTRING(1 1,2 2)"},
		{"SELECT ST_LineLocatePoint('LINESTRING(0 0,4 0)', 'POINT(1 4)')", "0.25"},
		// These two follow from symmetry.
		{"SELECT round(ST_LineLocatePoint('LINESTRING(0 60,20 60)'::geography, 'POINT(10 61)', false)::numeric, 9)", "0.500000000"},
		{"SELECT ST_Z(ST_LineInterpolatePoint('LINESTRING(0 0 7,2 0 7)'::geography, 0.5)::geometry)", "7"},
	} {
		expect(t, conn, c[0], c[1])
	}
	expectError(t, conn, "SELECT ST_3DDistance('POINT(0 0 0)', 'LINESTRING(1 1 1,2 2 2)')", "0A000", "must be points")
	expectError(t, conn, "SELECT ST_Segmentize('LINESTRING(0 0,1 1)'::geometry, 1e-12)", "54000", "too large")
	expectError(t, conn, "SELECT ST_Segmentize('LINESTRING(0 0,1 1)'::geography, 1e-3)", "54000", "too large")
	expectError(t, conn, "SELECT ST_LineInterpolatePoints('LINESTRING(0 0,1 1)', 1e-300)", "54000", "too large")
	expectError(t, conn, "SELECT ST_GeoHash(ST_Point(1, 2), 2000000000)", "54000", "at most")
	expectError(t, conn, "SELECT * FROM ST_SquareGrid(1e-9, 'LINESTRING(0 0,9 9)')", "22003", "too small")
	run(t, conn, "SET statement_timeout = 20")
	expectError(t, conn, "SELECT count(*) FROM ST_HexagonGrid(1e-6, 'LINESTRING(0 0,9 9)')", "57014", "timeout")
}

func TestRouteInParts(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	run(t, conn, depots)
	const (
		whole = "'LINESTRING(2.1 48.6,2.3 48.9,2.5 48.8,2.7 49.1)'"
		parts = "'MULTILINESTRING((2.1 48.6,2.3 48.9),EMPTY,(2.3 48.9,2.5 48.8,2.7 49.1))'"
		apart = "'MULTILINESTRING((2.1 48.6,2.3 48.9),(2.5 48.8,2.7 49.1))'"
	)
	for _, search := range []string{"SELECT * FROM CNN('depots', %s, 2)", "SELECT * FROM CORRIDOR('depots', %s, 2000)"} {
		along := func(route string) string { return fmt.Sprintf(search, route) }
		want := run(t, conn, along(whole))
		if strings.Count(want, ";") < 10 {
			t.Fatalf("%s gives too few rows: %s", search, want)
		}
		expect(t, conn, along(parts), want)
		expect(t, conn, along(parts+"::geography"), want)
		expectError(t, conn, along(apart), "22023", "ST_MakeLine(ARRAY(SELECT geom FROM ST_Dump(route::geometry)))")
		expect(t, conn, along("ST_MakeLine(ARRAY(SELECT geom FROM ST_Dump("+apart+"::geometry)))"), want)
	}
}

func TestGridsAgreeWithPostGIS(t *testing.T) {
	theirs, ours := pgtest.Connect(t, pgtest.Shared(t, 18).Database(t)), pgtest.Connect(t, servertest.Start(t).URL())
	for _, grid := range []string{"ST_SquareGrid", "ST_HexagonGrid"} {
		sql := `SELECT n, cell.* FROM generate_series(0, 40) n,
			` + grid + `(n % 7 / 4.0, ST_MakeEnvelope(n / 4.0 - 7, n * n % 23 / 5.0 - 3, n / 4.0 - 5.5, n * n % 23 / 5.0 - 2, 2154)) cell`
		expect(t, ours, sql, run(t, theirs, sql))
	}
}

func TestNearestInSpace(t *testing.T) {
	theirs, ours := pgtest.Connect(t, pgtest.PostGIS(t)), pgtest.Connect(t, servertest.Start(t).URL())
	const cloud = `CREATE TABLE cloud (id int PRIMARY KEY, geom geometry);
		INSERT INTO cloud SELECT i, ST_MakePoint(600000 + i * 7919 % 1009, i * i % 1013, i * 31 % 1019) FROM generate_series(1, 9000) i;
		INSERT INTO cloud VALUES (0, NULL), (-1, 'POINT(600501 502)'); ANALYZE cloud`
	run(t, theirs, cloud)
	run(t, ours, cloud)
	const target = "'POINT(600500 500 500)'"
	for _, sql := range []string{
		"SELECT id, geom <<->> " + target + " FROM cloud ORDER BY 2, id LIMIT 20",
		"SELECT id, ST_3DDistance(" + target + ", geom) FROM cloud WHERE id > 2000 ORDER BY 2, id LIMIT 20",
		"SELECT id FROM cloud WHERE ST_3DDWithin(geom, " + target + ", 90) ORDER BY id",
		"SELECT count(*) FROM cloud WHERE ST_3DDistance(geom, " + target + ") BETWEEN 50 AND 90",
		`SELECT a.id, b.id FROM cloud a, LATERAL (SELECT id FROM cloud ORDER BY geom <<->> a.geom, id LIMIT 3) b
			WHERE a.id BETWEEN 1 AND 9 ORDER BY 1, 2`,
	} {
		expect(t, ours, sql, run(t, theirs, sql))
		if plan := run(t, ours, "EXPLAIN "+sql); !strings.Contains(plan, "Strategy: index") && !strings.Contains(plan, "R-tree") {
			t.Errorf("no tree serves %s: %s", sql, plan)
		}
	}
	const otherSRID = "SELECT id FROM cloud ORDER BY geom <<->> 'SRID=2154;POINT(600500 500 500)', id LIMIT 5"
	expect(t, ours, otherSRID, run(t, theirs, otherSRID))
}
