package geodata

import (
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// nearestRows is SQL for the number of a table's rows, and for those nearest to places across
// the United States. place is an expression of p, a point in degrees.
func nearestRows(table, key, place string) string {
	return fmt.Sprintf(`SELECT i, j, n.* FROM generate_series(0, 5) i, generate_series(0, 3) j,
		LATERAL (SELECT ST_Point(-121.3 + 9.1 * i, 29.7 + 5.3 * j, 4326) AS p) place,
		LATERAL (SELECT %[2]s, round(geom <-> %[3]s) AS metres, ST_SRID(geom)
			FROM %[1]s ORDER BY geom <-> %[3]s, 1 LIMIT 3) n
		UNION ALL SELECT -1, count(*), NULL, NULL, NULL FROM %[1]s ORDER BY 1, 2, 4, 3;`, table, key, place)
}

var allStates = flag.Bool("all-states", false, "compare the formats on every airport and county")

func TestFormatsGiveTheSameNearestRows(t *testing.T) {
	ogr2ogr := pgtest.Program(t, "ogr2ogr")
	needLibrary(t, callsPROJ)
	counties, _ := filepath.Abs("../testdata/counties.geojson.gz")
	someAirports, someCounties := "WHERE state IN ('CO', 'MA', 'WA')", "WHERE fips ~ '^(04|25|50)'"
	if *allStates {
		someAirports, someCounties = "", ""
	}
	projected := []string{"shp", "gpkg", "fgb"}
	for _, c := range []struct {
		name, key string
		source    []string
		inDegrees []string
	}{
		{"airports", "iata", []string{"SELECT * FROM airports " + someAirports, "--demo"},
			[]string{"shp.zip", "gpkg", "fgb", "kmz", "gpx", "xlsx"}},
		{"counties", "fips", []string{"SELECT * FROM counties " + someCounties, counties, "--planar"},
			[]string{"shp", "gpkg", "fgb", "kml"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			save(t, filepath.Join(dir, "clean.geojson"), query(t, "", append(c.source, "--format=geojson")...))
			compare := func(srid, place string, extensions []string, flags ...string) {
				cleanGeom := "geom"
				if srid != "4326" {
					cleanGeom = "ST_Transform(geom, " + srid + ")"
				}
				sql := fmt.Sprintf("CREATE TABLE expected AS SELECT %s, %s AS geom FROM clean;", c.key, cleanGeom)
				sql += nearestRows("expected", c.key, place)
				files := []string{"clean.geojson"}
				for i, extension := range extensions {
					table := fmt.Sprintf("t%s_%d", srid, i)
					file := table + "." + extension
					args := []string{file, "clean.geojson", "-t_srs", "EPSG:" + srid, "-dsco", "GPX_USE_EXTENSIONS=YES"}
					if extension == "kml" {
						args = append(args, "-f", "KML") // LIBKML will not write a ring that touches itself
					}
					output(t, exec.Command(ogr2ogr, args...), dir)
					sql, files = sql+nearestRows(table, c.key, place), append(files, table+"="+file)
				}
				_, printed, _ := strings.Cut(query(t, dir, slices.Concat(flags, []string{sql}, files)...), "\n")
				results := strings.Split(strings.TrimSuffix(printed, "\n"), "\n\n")
				if len(results) != len(files) || !strings.HasSuffix(results[0], "(73 rows)") {
					t.Fatalf("got %q", results)
				}
				for i, result := range results {
					if result != results[0] {
						t.Errorf("%s gives\n%s\nand the clean file\n%s", files[i], result, results[0])
					}
				}
			}
			compare("4326", "p::geography", c.inDegrees)
			// As a geography, the clean file would gain vertices that ogr2ogr has not projected.
			compare("5070", "ST_Transform(p, 5070)", projected, "--planar", "--flags-for=clean")
		})
	}
}

func TestRowTooLongForMemoryIsRefused(t *testing.T) {
	dir := t.TempDir()
	long := strings.Repeat("a", 12<<20)
	for name, content := range map[string]string{
		"a.csv":     "name,lon,lat\n" + long + ",1,2\n",
		"a.geojson": `{"type":"Feature","geometry":null,"properties":{"name":"` + long + `"}}`,
		"a.gpx":     `<gpx><wpt lon="1" lat="2"><name>` + long + `</name></wpt></gpx>`,
	} {
		save(t, filepath.Join(dir, name), content)
		cmd := servertest.Command(t, "serve", "--listen=127.0.0.1:0", "--max-memory=256MB", filepath.Join(dir, name))
		expectRefusal(t, cmd, "is longer than")
	}
}

func TestPageTooLargeForMemoryIsRefused(t *testing.T) {
	type row struct {
		Name string `parquet:"name,plain,snappy"`
	}
	path := filepath.Join(t.TempDir(), "a.parquet")
	rows := []row{{strings.Repeat("a", 40<<20)}}
	if err := parquet.WriteFile(path, rows, parquet.SkipPageBounds("name")); err != nil {
		t.Fatal(err)
	}
	expectRefusal(t, servertest.Command(t, "serve", "--listen=127.0.0.1:0", "--max-memory=128MB", path), "a page of the file")
}

// The track's two segments meet on the equator at longitude 1.
func TestTrackIsARoute(t *testing.T) {
	dir := t.TempDir()
	save(t, filepath.Join(dir, "ride.gpx"), `<gpx><trk>
		<trkseg><trkpt lon="0" lat="0"/><trkpt lon="1" lat="0"/></trkseg>
		<trkseg><trkpt lon="1" lat="0"/><trkpt lon="2" lat="0"/></trkseg></trk></gpx>`)
	save(t, filepath.Join(dir, "cafes.csv"), "name,lon,lat\nlast,1.5,0.01\nfar,1,1\nfirst,0.5,0.01\n")
	const sql = "SELECT c.name, round(along / 1000) AS km FROM ride, CORRIDOR('cafes', ride.geom, 2000) c"
	if got := query(t, dir, "--format=csv", sql, "ride.gpx", "cafes.csv"); got != "name,km\nfirst,56\nlast,167\n" {
		t.Errorf("got %q", got)
	}
}
