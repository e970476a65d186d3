package test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/golang/geo/s2"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/pointset"
	"github.com/pgknn/pgknn/internal/servertest"
)

// runPsql returns all that psql prints for a script. The target is a URL or psql's own arguments.
func runPsql(t *testing.T, target, script string, flags ...string) string {
	t.Helper()
	args := append([]string{"--no-psqlrc", "--quiet", "--file=-"}, flags...)
	cmd := exec.CommandContext(t.Context(), pgtest.Program(t, "psql"), append(args, strings.Fields(target)...)...)
	cmd.Stdin, cmd.Env = strings.NewReader(script), append(os.Environ(), "PGCLIENTENCODING=UTF8", "LC_ALL=C.UTF-8")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("psql: %v\n%s", err, out)
	}
	return string(out)
}

func queryAll[Row any](t *testing.T, conn *pgx.Conn, sql string, args ...any) []Row {
	t.Helper()
	rows, _ := conn.Query(t.Context(), sql, args...)
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Row])
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return all
}

// PostGIS's answers near (2.35, 48.85); testdata/sql/demo.txt checks them there.
const (
	nearestToParis = "Paris|389.2\nLe Kremlin-Bicêtre|4001.9\nGentilly|4165.4\n"
	largeNearParis = "Paris|389.2\nBrussels|264583.5\nLondon|344143.9\n"
)

func TestDemo(t *testing.T) {
	server := servertest.Start(t, "--demo")
	conn := pgtest.Connect(t, server.URL())

	t.Run("the psql line that it prints", func(t *testing.T) {
		// A round trip has passed since the server printed its banner.
		line := regexp.MustCompile(`(?m)^ *psql (.*)$`).FindStringSubmatch(server.Output())
		if line == nil {
			t.Fatalf("no psql line in:\n%s", server.Output())
		}
		got := runPsql(t, line[1], `
			SELECT name, round(distance::numeric, 1) FROM KNN('cities', ST_Point(2.35, 48.85), 3);
			SELECT name, round(distance::numeric, 1) FROM KNN('cities', ST_Point(2.35, 48.85))
			WHERE population > 1000000 ORDER BY distance LIMIT 3;`, "-At")
		if got != nearestToParis+largeNearParis {
			t.Errorf("got\n%s", got)
		}
	})

	t.Run("pgx with parameters", func(t *testing.T) {
		neighbours := func(sql string, args ...any) (text string) {
			for _, row := range queryAll[struct {
				Name     string
				Distance float64
			}](t, conn, sql, args...) {
				text += fmt.Sprintf("%s|%.1f\n", row.Name, row.Distance)
			}
			return text
		}
		got := neighbours("SELECT name, distance FROM KNN('cities', ST_Point($1, $2), $3)", 2.35, 48.85, 3) +
			neighbours("SELECT name, distance FROM KNN('cities', ST_Point($1, $2)) WHERE population > $3 ORDER BY distance LIMIT $4", 2.35, 48.85, 1000000, 3)
		if got != nearestToParis+largeNearParis {
			t.Errorf("got\n%s", got)
		}
	})

	t.Run("CNN from Paris to Berlin", func(t *testing.T) { checkParisToBerlin(t, conn) })
	t.Run("errors", func(t *testing.T) { checkErrors(t, server.URL()) })
}

func checkParisToBerlin(t *testing.T, conn *pgx.Conn) {
	place := func(lon, lat float64) s2.Point { return s2.PointFromLatLng(s2.LatLngFromDegrees(lat, lon)) }
	lonLat, err := pointset.ReadPlaces(citiesFile)
	if err != nil {
		t.Fatal(err)
	}
	cities := make([]s2.Point, len(lonLat)/2)
	for i := range cities {
		cities[i] = place(lonLat[2*i], lonLat[2*i+1])
	}
	legs := queryAll[struct {
		Leg                int
		Lon, Lat, From, To float64
	}](t, conn, "SELECT leg, lon, lat, from_fraction, to_fraction FROM CNN('cities', 'LINESTRING(2.35 48.85, 13.4 52.5)')")
	reached := 0.0
	for i, leg := range legs {
		if leg.Leg != i+1 || leg.From != reached || leg.To <= leg.From {
			t.Fatalf("after %g comes %+v", reached, leg)
		}
		reached = leg.To
		for _, fraction := range []float64{leg.From, leg.To} {
			at, least := s2.Interpolate(fraction, place(2.35, 48.85), place(13.4, 52.5)), math.Inf(1)
			for _, city := range cities {
				least = min(least, at.Sub(city.Vector).Norm2())
			}
			const millimetre = 1e-3 / 6371e3
			if excess := at.Sub(place(leg.Lon, leg.Lat).Vector).Norm() - math.Sqrt(least); excess > millimetre {
				t.Errorf("at %g, a city is nearer than that of %+v, by %g radians", fraction, leg, excess)
			}
		}
	}
	if reached != 1 {
		t.Errorf("the legs end at %g", reached)
	}
}

// checkErrors sends each mistake by pgx and by psql, and then a query on the same connection.
func checkErrors(t *testing.T, url string) {
	conn := pgtest.Connect(t, url)
	for _, mistake := range []struct{ sql, code, mention string }{
		{"SELEC 1", "42601", `"SELEC"`},
		{"SELECT * FROM citys", "42P01", `"citys"`},
		{"SELECT * FROM KNN('citys', ST_Point(0, 0), 1)", "42P01", `"citys"`},
		{"SELECT * FROM KNN('cities', ST_Point(0, 0), -1)", "22023", "k "},
		{"SELECT * FROM KNN('cities', ST_Point(0, 0), 'three')", "22P02", `"three"`},
		{"SELECT * FROM KNN('cities', 'POINT(2.35', 1)", "XX000", "invalid geometry"}, // PostGIS's code
		{"SELECT 1" + strings.Repeat("+1", 300000), "54001", "deep"},
	} {
		_, err := conn.Exec(t.Context(), mistake.sql)
		if e, ok := errors.AsType[*pgconn.PgError](err); !ok || e.Code != mistake.code || !strings.Contains(e.Message+e.Detail+e.Hint, mistake.mention) {
			t.Errorf("%.60s: got %v, want %s with %s", mistake.sql, err, mistake.code, mistake.mention)
		}
		if got := queryAll[struct{ N int }](t, conn, "SELECT count(*) FROM airports"); got[0].N != 3376 {
			t.Errorf("after %.60s: %v", mistake.sql, got)
		}
		got := runPsql(t, url, mistake.sql+";\nSELECT count(*) FROM airports;", "-At", "--set=VERBOSITY=verbose")
		if !strings.Contains(got, "ERROR:  "+mistake.code) || !strings.HasSuffix(got, "\n3376\n") {
			t.Errorf("%.60s: psql prints %.500s", mistake.sql, got)
		}
	}
}

func TestBoundsAndDimensionsInSQL(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	// Papadopoulos and Manolopoulos (1997), on 50,000 uniform points.
	for fanout, want := range map[int][2]float64{5: {2.26, 6.27}, 10: {1.84, 5.55}, 20: {1.56, 5.07}, 50: {1.34, 4.66}, 100: {1.23, 4.46}, 200: {1.16, 4.32}} {
		got := queryAll[struct{ Lower, Upper float64 }](t, conn, "SELECT lower_bound, upper_bound FROM knn_bounds(50000, $1, 2, 2)", fanout)[0]
		if math.Abs(got.Lower-want[0]) > 0.01 || math.Abs(got.Upper-want[1]) > 0.01 {
			t.Errorf("fanout %d: got %v, want %v", fanout, got, want)
		}
	}
	for table, set := range map[string]struct {
		generate  pointset.Generator
		dimension float64
	}{"line": {pointset.Collinear, 1}, "triangle": {pointset.Sierpinski, math.Log2(3)}, "square": {pointset.Uniform, 2}} {
		var data strings.Builder
		for xy := set.generate(1, 50000, 2); len(xy) > 0; xy = xy[2:] {
			fmt.Fprintf(&data, "POINT(%g %g)\n", xy[0], xy[1])
		}
		if _, err := conn.PgConn().CopyFrom(t.Context(), strings.NewReader(data.String()), fmt.Sprintf("CREATE TABLE %s (geom geometry); COPY %[1]s FROM STDIN", table)); err != nil {
			t.Fatal(err)
		}
		got := queryAll[struct{ D0, D2 float64 }](t, conn, "SELECT d0, d2 FROM fractal_dimension('"+table+"')")[0]
		if math.Abs(got.D0-set.dimension) > 0.05 || math.Abs(got.D2-set.dimension) > 0.05 {
			t.Errorf("%s: got %v, want %.3f", table, got, set.dimension)
		}
	}
}
