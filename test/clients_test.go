package test

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// Real clients, each with a password, on testdata/clients/stops.sql.

// seenInStops is what every driver's program must print. stops.sql derives the numbers.
const seenInStops = `tables: spatial_ref_sys stops
columns: id name fare geom
knn: b=1 a=3
cnn: a=2 b=7 c=10
`

const (
	clientPassword = "correct-horse"
	debianPython   = "/usr/bin/python3"
	jdbcDriver     = "/usr/share/java/postgresql.jar"
)

func clientFile(name string) string { return filepath.Join("testdata", "clients", name) }

// stopsServer is a pgknn that asks for a password and holds stops.sql.
type stopsServer struct {
	port          int
	database, url string
	gateway       bool
}

func startStops(t *testing.T) stopsServer {
	server := servertest.Start(t, "--user", "postgres", "--password", clientPassword)
	s := stopsServer{server.Port, "postgres", strings.Replace(server.URL(), "@", ":"+clientPassword+"@", 1), false}
	loadStops(t, s.url)
	return s
}

// eitherWay runs a test on stops.sql in a standalone server, and behind a gateway.
func eitherWay(t *testing.T, test func(*testing.T, stopsServer)) {
	t.Run("standalone", func(t *testing.T) { test(t, startStops(t)) })
	t.Run("gateway", func(t *testing.T) {
		upstream := pgtest.PostGIS(t)
		loadStops(t, upstream)
		g := gatewayTo(t, upstream, "--mirror=stops", patientBound)
		test(t, stopsServer{g.server.Port, g.direct.Config().Database, g.url, true})
	})
}

func loadStops(t *testing.T, url string) {
	script, err := os.ReadFile(clientFile("stops.sql"))
	if err == nil {
		_, err = pgtest.Connect(t, url).Exec(t.Context(), string(script))
	}
	if err != nil {
		t.Fatal(err)
	}
}

// run returns what a client prints, and fails if it complains. The client finds the server by libpq's variables.
func (s stopsServer) run(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), pgtest.Program(t, program), args...)
	cmd.Env = append(os.Environ(), "PGHOST=127.0.0.1", "PGPORT="+strconv.Itoa(s.port), "PGUSER=postgres", "PGDATABASE="+s.database, "PGPASSWORD="+clientPassword,
		"BEHIND_GATEWAY="+strconv.FormatBool(s.gateway))
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, out, &complaints)
	}
	return string(out)
}

// needs skips a test unless a command succeeds.
func needs(t *testing.T, what, program string, args ...string) {
	t.Helper()
	if exec.CommandContext(t.Context(), pgtest.Program(t, program), args...).Run() != nil {
		pgtest.Missing(t, fmt.Errorf("%s is %w", what, pgtest.ErrNotInstalled))
	}
}

func sameText(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestPythonDrivers(t *testing.T) { eitherWay(t, runPythonDrivers) }

func runPythonDrivers(t *testing.T, s stopsServer) {
	for _, module := range []string{"psycopg2", "psycopg", "asyncpg", "sqlalchemy", "pyodbc"} {
		t.Run(module, func(t *testing.T) {
			needs(t, "Debian's python3-"+module, debianPython, "-c", "import "+module)
			if module == "pyodbc" {
				needs(t, "Debian's odbc-postgresql", debianPython, "-c", "import pyodbc; assert 'PostgreSQL Unicode' in pyodbc.drivers()")
			}
			sameText(t, s.run(t, debianPython, clientFile("drivers.py"), module), seenInStops)
		})
	}
}

func TestJDBC(t *testing.T) {
	pgtest.Program(t, "javac")
	if _, err := os.Stat(jdbcDriver); err != nil {
		pgtest.Missing(t, err)
	}
	eitherWay(t, func(t *testing.T, s stopsServer) {
		sameText(t, s.run(t, "java", "-XX:TieredStopAtLevel=1", "-cp", jdbcDriver, clientFile("Jdbc.java")), seenInStops)
	})
}

func TestNodePostgres(t *testing.T) {
	if _, err := os.Stat(clientFile("node_modules/pg")); err != nil {
		pgtest.Missing(t, errors.New("node-postgres is not installed: run npm install in test/testdata/clients"))
	}
	eitherWay(t, func(t *testing.T, s stopsServer) {
		sameText(t, s.run(t, "node", clientFile("node-postgres.js")), seenInStops)
	})
}

// resultRows is what the rows of pgx and of database/sql have in common.
type resultRows interface {
	Next() bool
	Scan(dest ...any) error
	Err() error
}

// lookAtStops does in Go what the drivers' programs do.
func lookAtStops[Rows resultRows](t *testing.T, query func(sql string, args ...any) (Rows, error)) {
	var seen strings.Builder
	show := func(label, sql string, args ...any) {
		rows, err := query(sql, args...)
		if err != nil {
			t.Fatal(err)
		}
		seen.WriteString(label + ":")
		for rows.Next() {
			var name string
			var value *float64
			if err := rows.Scan(&name, &value); err != nil {
				t.Fatal(err)
			}
			seen.WriteString(" " + name)
			if value != nil {
				fmt.Fprintf(&seen, "=%.6g", *value)
			}
		}
		if err := rows.Err(); err != nil {
			t.Fatal(err)
		}
		seen.WriteString("\n")
	}
	show("tables", "SELECT tablename, NULL::float8 FROM pg_tables WHERE schemaname = $1 ORDER BY 1", "public")
	show("columns", "SELECT column_name, NULL::float8 FROM information_schema.columns WHERE table_name = $1 ORDER BY ordinal_position", "stops")
	show("knn", "SELECT name, distance FROM KNN('stops', ST_Point($1, $2), $3, metric => 'plane')", 3, 1.0, 2)
	show("cnn", "SELECT name, to_along FROM CNN('stops', $1, $2, metric => 'plane')", "LINESTRING(0 0, 10 0)", 1)
	sameText(t, seen.String(), seenInStops)
}

func TestGoDrivers(t *testing.T) { eitherWay(t, runGoDrivers) }

func runGoDrivers(t *testing.T, s stopsServer) {
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run("pgx/"+mode, func(t *testing.T) {
			conn := pgtest.Connect(t, s.url+"&default_query_exec_mode="+mode)
			lookAtStops(t, func(sql string, args ...any) (pgx.Rows, error) { return conn.Query(t.Context(), sql, args...) })
		})
	}
	t.Run("database/sql", func(t *testing.T) {
		db, err := sql.Open("pgx", s.url)
		if err != nil {
			t.Fatal(err)
		}
		defer db.Close()
		lookAtStops(t, db.Query)
	})
}

func TestPsqlShowsWhatItShowsOfPostGIS(t *testing.T) {
	s, postGIS := startStops(t), pgtest.PostGIS(t)
	loadStops(t, postGIS)
	file := filepath.Join(t.TempDir(), "stops.csv")
	for _, script := range []string{
		`\d`, `\d stops`, `\d+ stops`, `\d cheap`, `\d stops_pkey`, `\dt`, `\di`, `\dv`, `\ds`, `\dm`, `\dE`, `\dt nothing`,
		`\dp stops`, `\dD`, `\dy`, `\des`, `\dRp`, `\dP`, `\drds`, `\dX`, `\dO POSIX`, `\df pg_get_userbyid`, `\df pg_get_expr`,
		`\copy stops TO '` + file + `' CSV HEADER
		CREATE TEMP TABLE again AS SELECT * FROM stops LIMIT 0;
		\copy again FROM '` + file + `' CSV HEADER
		TABLE again;`,
	} {
		if got, want := runPsql(t, s.url, script), runPsql(t, postGIS, script); got != want {
			t.Errorf("%s gave:\n%s\nand on PostGIS:\n%s", script, got, want)
		}
	}
}

func TestPsqlShowsWhatIsOursAlone(t *testing.T) {
	s := startStops(t)
	for script, want := range map[string]string{
		`\df knn`:      `public|knn|SETOF record|source text, target "any", k bigint DEFAULT NULL, `,
		`\df+ cnn`:     "the k nearest rows on each leg of a route",
		`\df *_cost`:   "public|cnn_cost|",
		`\dn`:          "public|postgres\n",
		`\l+`:          "postgres|postgres|UTF8|C|",
		`\du`:          "postgres|Superuser|",
		`\dx`:          "postgis|3.3.2|public|",
		`\do <->`:      "public|<->|geography|geography|double precision|",
		`\dt+ stops`:   "|8192 bytes|Where buses stop\n",
		`\d+ cheap`:    "geom|geometry(Point,4326)|",
		`\sv cheap`:    "CREATE OR REPLACE VIEW public.cheap AS\n SELECT id, name, geom FROM stops WHERE fare < 2\n",
		`\dconfig ti*`: "TimeZone|",
		"SELECT name FROM KNN('stops', ST_Point(:x, 1), :k);":        "b\na\n",
		"SELECT name FROM CNN('stops', 'LINESTRING(0 0, 10 0)', 1);": "a\nb\nc\n",
	} {
		if got := runPsql(t, s.url, script, "-At", "-v", "x=3", "-v", "k=2"); !strings.Contains(got, want) {
			t.Errorf("%s gave:\n%s\nwithout:\n%s", script, got, want)
		}
	}
}

func TestPgDumpRestoresIntoPostGIS(t *testing.T) {
	s, postGIS := startStops(t), pgtest.PostGIS(t)
	ours := pgtest.Connect(t, s.url)
	mustRun(t, ours, `CREATE SCHEMA "Far";
		CREATE TABLE "Far".sites (n bigint GENERATED ALWAYS AS IDENTITY (START 7) PRIMARY KEY, gone int, tags text[], geom geometry);
		ALTER TABLE "Far".sites DROP COLUMN gone;
		CREATE INDEX ON "Far".sites USING gist ((geom::geography));
		INSERT INTO "Far".sites (tags, geom) VALUES ('{"a	b",NULL}', 'LINESTRING(0.1 0.2, 3 4)')`)
	runPsql(t, postGIS, s.run(t, "pg_dump"), "--set=ON_ERROR_STOP=1")

	const contents = `\d+ stops
		\d "Far".sites
		TABLE stops; TABLE cheap; TABLE "Far".sites;
		INSERT INTO stops (name) VALUES ('e') RETURNING id;
		INSERT INTO "Far".sites DEFAULT VALUES RETURNING n;`
	sameText(t, runPsql(t, postGIS, contents), runPsql(t, s.url, contents))

	// And the data comes back.
	mustRun(t, ours, `TRUNCATE stops, "Far".sites RESTART IDENTITY`)
	runPsql(t, s.url, s.run(t, "pg_dump", "--data-only", "--exclude-table=spatial_ref_sys", postGIS), "--set=ON_ERROR_STOP=1")
	sameText(t, runPsql(t, s.url, contents), runPsql(t, postGIS, contents))
}

func TestGDAL(t *testing.T) {
	pgtest.Program(t, "ogr2ogr")
	s, postGIS := startStops(t), pgtest.PostGIS(t)
	loadStops(t, postGIS)
	source := saveFile(t, "shops.geojson", `{"type": "FeatureCollection", "description": "Open shops", "features": [
		{"type": "Feature", "properties": {"name": "Café", "seats": 12, "rent": 1.5, "tags": ["a", "b"], "opened": "2020-02-29", "open": true},
			"geometry": {"type": "Point", "coordinates": [2.35, 48.85]}},
		{"type": "Feature", "properties": {"name": "it's\ttabbed", "seats": null}, "geometry": {"type": "Point", "coordinates": [2.5, 49]}}]}`)

	// Each step runs on both servers, whose address stands in for "PG".
	for _, step := range [][]string{
		{"ogrinfo", "-q", "PG", "stops", "cheap"},
		{"ogrinfo", "-q", "PG", "stops", "-spat", "3", "0", "11", "2", "-where", "fare < 2"},
		{"ogrinfo", "-q", "PG", "stops", "-fid", "2"},
		{"ogr2ogr", "PG", source},
		{"ogr2ogr", "PG", source, "-append"},
		{"ogr2ogr", "PG", source, "-nln", "projected", "-t_srs", "EPSG:32631", "--config", "PG_USE_COPY", "NO"},
		{"ogr2ogr", "PG", source, "-nln", "globe", "-lco", "GEOM_TYPE=geography"},
		{"ogr2ogr", "PG", source, "-nln", "globe", "-lco", "GEOM_TYPE=geography", "-overwrite"},
		{"ogrinfo", "-so", "PG", "shops", "projected", "globe"},
		{"ogrinfo", "-q", "PG", "projected", "globe"},
		{"ogr2ogr", "-f", "GeoJSON", "/vsistdout/", "PG", "shops"},
		{"ogrinfo", "PG"},
	} {
		on := func(url string) string {
			args := slices.Clone(step[1:])
			args[slices.Index(args, "PG")] = gdalSource(url)
			return withoutOpeningLine(s.run(t, step[0], args...))
		}
		if got, want := on(s.url), on(postGIS); got != want {
			t.Errorf("%v gave:\n%s\nand on PostGIS:\n%s", step, got, want)
		}
	}

	export := func(sql string) string {
		return s.run(t, "ogr2ogr", "-f", "CSV", "-lco", "GEOMETRY=AS_WKT", "-lco", "LINEFORMAT=LF", "/vsistdout/", gdalSource(s.url), "-sql", sql)
	}
	sameText(t, export("SELECT geom, name FROM KNN('stops', ST_Point(3, 1), 2)"), "WKT,name\n\"POINT (4 1)\",b\n\"POINT (0 1)\",a\n")
	sameText(t, export("SELECT path, name FROM CNN('stops', 'LINESTRING(0 0, 4 0)', metric => 'plane')"), "WKT,name\n\"LINESTRING (0 0,2 0)\",a\n\"LINESTRING (2 0,4 0)\",b\n")
}

// gdalSource spells a URL as GDAL needs it.
func gdalSource(url string) string {
	return "PG:" + strings.Replace(url, "postgres://", "postgresql://", 1)
}

// withoutOpeningLine drops the line in which ogrinfo repeats the address.
func withoutOpeningLine(output string) string {
	if strings.HasPrefix(output, "INFO: Open of") {
		_, output, _ = strings.Cut(output, "\n")
	}
	return output
}
