package test

import (
	"strings"
	"testing"
)

// queryFile runs SQL on files, and returns the rows with spaces between them.
func queryFile(t *testing.T, sql string, args ...string) string {
	t.Helper()
	_, rows, _ := strings.Cut(commandOutput(t, append([]string{"query", "--format=csv", sql}, args...)...), "\n")
	return strings.Join(strings.Fields(rows), " ")
}

// The distances are those of PostGIS's <-> on geography.
func TestFilesGiveTheRightAnswers(t *testing.T) {
	const dir = "t=testdata/files/"
	nearest := func(point string) string {
		return "SELECT name, round(distance) FROM KNN('t', '" + point + "', 1)"
	}
	const box = "POLYGON((-109.05 37,-102.05 37,-102.05 41,-109.05 41,-109.05 37))"
	park := "t=" + saveFile(t, "park.csv", "name;boundary;lng;lat\npark;POLYGON((4 52,5 52,5 53,4 53,4 52));4.5;52.5\n")
	state := "t=" + saveFile(t, "state.csv", "name;wkt\nColorado;"+box+"\n")
	for _, c := range []struct {
		sql, want string
		args      []string
	}{
		{nearest("POINT(10 60)"), "east_55km,55597", []string{dir + "other-datum.geojson"}},
		{nearest("POINT(10 60)"), "east_55km,55597", []string{dir + "wgs84-3d.parquet"}},
		{nearest("POINT(-105.5 37.03)"), "Colorado,0", []string{dir + "long-edges.geojson"}},
		{nearest("POINT(0 0)"), "tropics,0", []string{dir + "long-edges.geojson"}},
		{nearest("POINT(-105.5 37.03)"), "Colorado,0", []string{dir + "planar-edges.parquet"}},
		{nearest("POINT(-105.5 37.03)"), "Colorado,0", []string{state}},
		{"SELECT ST_Intersects(geom, 'POINT(-105.5 37.03)') FROM t", "f", []string{state, "--edges=great-circle"}},
		{nearest("POINT(4.05 52.1)"), "park,0", []string{park}},
		{"SELECT count(*), max(opened) FROM t", "2,2023-12-30", []string{dir + "dates.csv"}},
		{"SELECT count(*), ST_AsText(ST_Collect(geom::geometry) FILTER (WHERE name = 'Ashby')) FROM t",
			"4,MULTIPOINT((-1.1 52.1))", []string{dir + "stray-quotes.tsv", "--quote=none"}},
		{"SELECT ST_AsText(geom) FROM t", "POINT(-122.43 37.79) POINT(-122.41 37.75)", []string{dir + "one-column.csv"}},
		{"SELECT count(geom) FROM t", "0", []string{dir + "no-rows.parquet"}},
	} {
		if got := queryFile(t, c.sql, c.args...); got != c.want {
			t.Errorf("%s on %q: got %q, want %q", c.sql, c.args, got, c.want)
		}
	}
}

func TestPolygonsLargerThanAHemisphere(t *testing.T) {
	const world = "[[-180,-90],[180,-90],[180,90],[-180,90],[-180,-90]]"
	const europe = "[[-5,40],[-5,55],[30,55],[30,40],[-5,40]]"
	for rings, parisInside := range map[string]string{world: "t", world + "," + europe: "f"} {
		file := saveFile(t, "t.geojson", `{"type":"Polygon","coordinates":[`+rings+`]}`)
		_, stderr, err := runCommand(t, "query", "SELECT 1", file)
		if err == nil || !strings.Contains(stderr, "hemisphere") || !strings.Contains(stderr, "--planar") {
			t.Errorf("%v: %s", err, stderr)
		}
		const inside = `SELECT a.distance = 0, b.distance = 0
			FROM KNN('t', ST_Point(-30, 20), 1) a, KNN('t', ST_Point(2.35, 48.85), 1) b`
		if got := queryFile(t, inside, file, "--planar"); got != "t,"+parisInside {
			t.Errorf("the sea and Paris are inside %s: %s", rings, got)
		}
	}
}

func TestFlagsForOneFile(t *testing.T) {
	metres := saveFile(t, "metres.csv", "x,y\n580000,4500000\n")
	degrees := saveFile(t, "degrees.csv", "longitude,latitude\n-74,40.7\n")
	const srids = "SELECT ST_SRID(m.geom), ST_SRID(d.geom) FROM metres m, degrees d"
	_, stderr, err := runCommand(t, "query", srids, "--srid=26918", metres, degrees)
	if err == nil || !strings.Contains(stderr, "degrees.csv") || !strings.Contains(stderr, "--flags-for") {
		t.Errorf("%v: %s", err, stderr)
	}
	if got := queryFile(t, srids, "--srid=26918", "--flags-for=metres", metres, degrees); got != "26918,4326" {
		t.Error(got)
	}
}

func TestCSVOutputRunsNoFormula(t *testing.T) {
	const sql = `SELECT '=1+1' AS "@a", '+1'::varchar, '-x'::char(2), E'\tx', E'\rx', 'a=b', -1, -1.5, interval '-1 day'`
	for flag, want := range map[string]string{
		"--raw=false": "'@a,varchar,bpchar,?column?,?column?,?column?,?column?,?column?,interval\n" +
			"'=1+1,'+1,'-x,'\tx,\"'\rx\",a=b,-1,-1.5,-1 days\n",
		"--raw": "@a,varchar,bpchar,?column?,?column?,?column?,?column?,?column?,interval\n" +
			"=1+1,+1,-x,\tx,\"\rx\",a=b,-1,-1.5,-1 days\n",
	} {
		if got := commandOutput(t, "query", "--format=csv", flag, sql); got != want {
			t.Errorf("%s: got %q, want %q", flag, got, want)
		}
	}
}
