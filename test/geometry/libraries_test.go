package geometry

import (
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/geos"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/servertest"
)

func startWithoutLibraries(t *testing.T, args ...string) *servertest.Server {
	absent := filepath.Join(t.TempDir(), "absent.so")
	env := []string{geos.LibraryVariable + "=" + absent, proj.LibraryVariable + "=" + absent}
	return servertest.StartWith(t, servertest.Options{Args: args, Env: env})
}

func TestWithoutTheLibraries(t *testing.T) {
	conn := pgtest.Connect(t, startWithoutLibraries(t).URL())
	run(t, conn, depots)
	for call := range strings.FieldsSeq(`ST_Buffer(geom,1) ST_Union(geom) ST_Union(geom,geom) ST_Intersection(geom,geom)
		ST_Difference(geom,geom) ST_ConvexHull(geom) ST_ConcaveHull(geom,0.5) ST_VoronoiPolygons(ST_Collect(geom))
		ST_IsValid(geom) ST_MakeValid(geom) ST_PointOnSurface(geom) ST_LineMerge(geom) ST_SimplifyPreserveTopology(geom,1)`) {
		expectError(t, conn, "SELECT "+call+" FROM depots", "0A000", "libgeos-c1")
	}
	expectError(t, conn, "SELECT ST_Transform(geom, 2154) FROM depots", "0A000", "libproj25")
	expectError(t, conn, "SELECT ST_Buffer(geom::geography, 1) FROM depots", "0A000", "libproj25")

	const depot1 = "ST_Point(2.074, 48.502, 4326)"
	for _, search := range []string{
		"SELECT id FROM depots ORDER BY geom <-> " + depot1 + " LIMIT 1",
		"SELECT id FROM depots WHERE ST_DWithin(geom::geography, " + depot1 + ", 1)",
		"SELECT id FROM depots ORDER BY ST_Transform(geom, 3857) <-> ST_Transform(" + depot1 + ", 3857) LIMIT 1",
		"SELECT id FROM KNN('depots', " + depot1 + ", 1)",
		"SELECT DISTINCT id FROM CNN('depots', 'LINESTRING(2.074 48.502,2.0741 48.502)', 1)",
	} {
		expect(t, conn, search, "1")
	}
	expect(t, conn, "SELECT auth_name, srtext = '' FROM spatial_ref_sys WHERE srid IN (2154, 4326) ORDER BY srid", "EPSG|t;EPSG|f")
}

func TestGatewayNeedsNoLibrary(t *testing.T) {
	upstream := pgtest.PostGIS(t)
	direct := pgtest.Connect(t, upstream)
	run(t, direct, depots)
	address, err := url.Parse(upstream)
	if err != nil {
		t.Fatal(err)
	}
	address.Host = startWithoutLibraries(t, "--upstream", upstream, "--mirror", "depots").Addr()
	through := pgtest.Connect(t, address.String())
	const paris = "ST_Point(2.35, 48.85, 4326)"
	for _, list := range []string{"ST_Buffer(geom, 1)", "ST_IsValid(geom)", "ST_Transform(geom, 2154)", "ST_Union(geom)"} {
		sql := "SELECT " + list + " FROM (SELECT geom FROM depots ORDER BY geom::geography <-> " + paris + " LIMIT 3) near"
		want := run(t, direct, sql)
		expect(t, through, sql, want)
		expect(t, through, "SELECT "+list+" FROM KNN('depots', "+paris+", 3)", want)
	}
}

func TestStatementsAgreeWithPostGIS(t *testing.T) {
	needLibraries(t)
	theirs, ours := pgtest.Connect(t, pgtest.PostGIS(t)), pgtest.Connect(t, servertest.Start(t).URL())
	const setUp = depots + `CREATE TABLE lambert AS SELECT id, ST_Transform(geom, 2154) AS geom FROM depots;
		CREATE TABLE ed50 AS SELECT id, ST_Transform(geom, 4230) AS geom FROM depots;`
	run(t, theirs, setUp)
	run(t, ours, setUp)
	statements := []string{
		"SELECT id % 3, round(ST_Area(ST_Union(ST_Buffer(geom, 900)))) FROM lambert GROUP BY 1 ORDER BY 1",
		"SELECT round(ST_Area(ST_Union(ST_Buffer(geom, 900), 10))) FROM lambert WHERE id < 30",
		"SELECT round(ST_Area(ST_ConcaveHull(ST_Union(ST_Buffer(geom, 900)), 0.2, true))) FROM lambert WHERE id < 30",
		"SELECT ST_NumGeometries(ST_Union(geom) OVER (ORDER BY id)) FROM lambert WHERE id < 5 ORDER BY id",
		`SELECT ST_AsText(ST_Buffer('MULTILINESTRING Z ((0.47 -1.32 1,1.07 0.13 2),(-1.1 2.05 3,1.99 -0.67 4),(0.47 1.47 5,1.37 -0.07 6))'
			::geometry, -0.19, 'side=right'), 6)`,
		"SELECT ST_Union(geom) IS NULL FROM lambert WHERE id < 0",
		"SELECT ST_AsText(ST_Union(g)) FROM unnest(ARRAY[NULL, 'POINT(1 2)', 'POINT(1 2)', 'LINESTRING EMPTY']::geometry[]) g",
		"SELECT round(ST_Area(ST_Buffer('POINT(2.35 48.85)'::geography, 1000))), ST_NPoints(ST_Buffer('POINT(1 2)', 1))",
		`SELECT id, round(ST_Area(cell.geom) / 100) FROM ST_Dump((SELECT ST_VoronoiPolygons(ST_Collect(geom)) FROM lambert)) cell
			JOIN lambert ON ST_Contains(cell.geom, lambert.geom) WHERE id < 9 ORDER BY id`,
	}
	// A tree of the rows' own coordinates must not be taken for one of their projections.
	for _, table := range []string{"depots", "lambert", "ed50"} {
		for _, srid := range []int{2154, 3857, 4326} {
			distance := fmt.Sprintf("ST_Distance(ST_Transform(geom, %d), ST_Transform(ST_Point(2.35, 48.85, 4326), %[1]d))", srid)
			statements = append(statements, "SELECT id FROM "+table+" ORDER BY "+distance+" LIMIT 9",
				"SELECT count(*) FROM "+table+" WHERE "+distance+" < 9000")
		}
	}
	for _, sql := range statements {
		expect(t, ours, sql, run(t, theirs, sql))
	}
}

func TestLongAndLargeCallsEnd(t *testing.T) {
	needLibraries(t)
	conn := pgtest.Connect(t, servertest.Start(t, "--max-query-memory", "64MB").URL())
	// Each edge of one line crosses each edge of the other.
	run(t, conn, `CREATE TABLE comb AS
		SELECT ST_MakeLine(ST_Point(i / 20000.0, i % 2) ORDER BY i) AS geom FROM generate_series(0, 20000) i`)
	const crossings = "SELECT ST_NPoints(ST_Intersection(geom, ST_FlipCoordinates(geom))) FROM comb"
	run(t, conn, "SET statement_timeout = 20")
	expectError(t, conn, crossings, "57014", "timeout")
	run(t, conn, "RESET statement_timeout")
	expectError(t, conn, crossings, "53200", "--max-query-memory")
	expectError(t, conn, "SELECT ST_Buffer('POINT(0 0)', 1, 2000000000)", "54000", "quad_segs")
	expectError(t, conn, "SELECT ST_Buffer('POINT(0 0)', 'NaN'::float8)", "XX000", "finite")
	expectError(t, conn, "SELECT ST_Transform(ST_Point(2, 48, 4326), '+proj=longlat +nadgrids=/no/such/grid')", "0A000", "no path")
	expect(t, conn, "SELECT ST_NPoints(ST_Buffer('POINT(0 0)', 1))", "33")
}

func TestSpatialRefSys(t *testing.T) {
	needLibraries(t)
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	// Each definition projects as its SRID does.
	expect(t, conn, `SELECT srid, split_part(srtext, '"', 2),
			ST_DWithin(ST_Transform(p, proj4text), ST_SetSRID(ST_Transform(p, srid), 0), 0.001)
		FROM spatial_ref_sys, ST_Point(2.35, 48.85, 4326) p WHERE srid IN (3035, 32631, 54009) ORDER BY 1`,
		"3035|ETRS89-extended / LAEA Europe|t;32631|WGS 84 / UTM zone 31N|t;54009|World_Mollweide|t")
	run(t, conn, "CREATE TABLE parcels (geom geometry(Polygon, 27700))")
	for _, sql := range []string{
		"SELECT srtext LIKE '%British National Grid%' FROM geometry_columns JOIN spatial_ref_sys USING (srid)",
		"SELECT s.srtext LIKE '%British%' FROM geometry_columns g LEFT JOIN spatial_ref_sys s ON s.srid = g.srid",
		"SELECT srtext LIKE '%British%' FROM spatial_ref_sys WHERE auth_name = 'EPSG' AND auth_srid = 27700",
		"SELECT count(*) > 8000 FROM spatial_ref_sys",
		"SELECT s.srtext IS NULL FROM geometry_columns g LEFT JOIN spatial_ref_sys s ON s.srid = -g.srid",
		"SELECT to_json(s) ->> 'srtext' LIKE '%British%' FROM spatial_ref_sys s WHERE srid = 27700",
		"SELECT d LIKE '%British%' FROM (SELECT * FROM spatial_ref_sys s (a, b, c, d) WHERE a = 27700) s",
		"SELECT srtext LIKE '%British%' FROM spatial_ref_sys WHERE srid = 27700 GROUP BY srtext",
		"SELECT srtext LIKE '%British%' FROM spatial_ref_sys WHERE srid = 27700 GROUP BY srid",
		`SELECT s.srid = 27700 FROM spatial_ref_sys s JOIN (SELECT srtext FROM spatial_ref_sys WHERE srid = 27700) known
			USING (srtext) WHERE s.srid BETWEEN 27690 AND 27710`,
	} {
		expect(t, conn, sql, "t")
	}
	// All the definitions take seconds to find, so those statements have asked for few.
	run(t, conn, "SET statement_timeout = 100")
	expectError(t, conn, "SELECT count(srtext) FROM spatial_ref_sys", "57014", "timeout")
}

// postgres_fdw sends PostGIS's functions to pgknn, aggregates included.
func TestOnAForeignTable(t *testing.T) {
	needLibraries(t)
	local, server := pgtest.Connect(t, pgtest.PostGIS(t)), servertest.Start(t)
	run(t, pgtest.Connect(t, server.URL()), depots)
	run(t, local, depots+fmt.Sprintf(`CREATE EXTENSION postgres_fdw;
		CREATE SERVER knn FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '%d', extensions 'postgis');
		CREATE USER MAPPING FOR CURRENT_USER SERVER knn;
		CREATE FOREIGN TABLE remote (id int, geom geometry(Point, 4326)) SERVER knn OPTIONS (table_name 'depots')`, server.Port))
	for function, sql := range map[string]string{
		"st_isvalid":   "SELECT count(*) FROM %s WHERE ST_IsValid(geom)",
		"st_transform": "SELECT id FROM %s WHERE ST_X(ST_Transform(geom, 2154)) < 630000 ORDER BY id",
		"st_union":     "SELECT ST_Union(geom) FROM %s WHERE id < 50",
	} {
		foreign := fmt.Sprintf(sql, "remote")
		expect(t, local, foreign, run(t, local, fmt.Sprintf(sql, "depots")))
		_, sent, _ := strings.Cut(run(t, local, "EXPLAIN VERBOSE "+foreign), "Remote SQL")
		if !strings.Contains(sent, function) {
			t.Errorf("%s was not sent to pgknn: %s", function, sent)
		}
	}
}
