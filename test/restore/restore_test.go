// Package restore tests the programs of PostgreSQL 15 and 18 against a standalone pgknn: pg_dump, pg_restore, psql and postgres_fdw.
package restore

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// tools runs the programs that came with a server.
type tools struct {
	*testing.T
	server *pgtest.Server
}

func eachVersion(t *testing.T, test func(tools)) {
	for _, major := range []int{15, 18} {
		t.Run(fmt.Sprintf("pg%d", major), func(t *testing.T) { test(tools{t, pgtest.Shared(t, major)}) })
	}
}

// run returns what a program prints, on both streams. It must succeed.
func (t tools) run(program, input string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), t.server.Program(program), args...)
	cmd.Stdin, cmd.Env = strings.NewReader(input), append(os.Environ(), "PGCLIENTENCODING=UTF8", "LC_ALL=C.UTF-8")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
	return string(out)
}

func (t tools) psql(url, script string, flags ...string) string {
	t.Helper()
	return t.run("psql", script, append(flags, "--no-psqlrc", "--quiet", "--file=-", url)...)
}

const strictly = "--set=ON_ERROR_STOP=1"

// shop returns a new database of PostGIS that has testdata/shop.sql.
func (t tools) shop() string {
	script, err := os.ReadFile(filepath.Join("testdata", "shop.sql"))
	if err != nil {
		t.Fatal(err)
	}
	url := t.server.Database(t)
	t.psql(url, string(script), strictly)
	return url
}

// behaviour shows the rows, then the next value of each sequence and a refusal by each constraint, and undoes all but the sequences' steps.
const behaviour = `\set VERBOSITY terse
	\set ON_ERROR_ROLLBACK on
	BEGIN;
	TABLE shops ORDER BY id; TABLE rented ORDER BY id; TABLE "Field work".visits ORDER BY n; TABLE parcels;
	SELECT code FROM shops ORDER BY geom <-> 'SRID=4326;POINT(3 49)' LIMIT 1;
	SELECT obj_description('shops'::regclass), pg_get_serial_sequence('shops', 'id');
	INSERT INTO shops (code) VALUES ('D') RETURNING *;
	INSERT INTO "Field work".visits DEFAULT VALUES RETURNING *;
	INSERT INTO parcels DEFAULT VALUES RETURNING gid;
	INSERT INTO shops (code) VALUES ('A');
	INSERT INTO shops (code) VALUES ('lower');
	INSERT INTO shops (code) VALUES (NULL);
	UPDATE shops SET kind = 'kiosk';
	UPDATE shops SET rent = 0;
	UPDATE shops SET geom = 'POINT(0 91)';
	INSERT INTO "Field work".visits (n) VALUES (1);
	INSERT INTO "Field work".visits (minutes) VALUES (0);
	INSERT INTO parcels (geom) VALUES ('SRID=2154;POINT(1 1)');
	INSERT INTO parcels (geom) VALUES (ST_MakeEnvelope(0, 0, 1, 1, 4326));
	ROLLBACK;`

func (t tools) sameBehaviour(got, want string) {
	t.Helper()
	if strings.Count(want, "ERROR") != 10 || got != want {
		t.Errorf("got:\n%s\nwant, with 10 errors:\n%s", got, want)
	}
}

func TestDumpRestores(t *testing.T) {
	eachVersion(t, func(t tools) {
		source, archive := t.shop(), filepath.Join(t.TempDir(), "archive")
		plain, inserts := t.run("pg_dump", "", source), t.run("pg_dump", "", "--column-inserts", "--clean", "--if-exists", source)
		t.run("pg_dump", "", "--format=custom", "--file="+archive, source)
		if t.server.Major == 18 && !strings.Contains(plain, `\restrict`) {
			t.Error(`the dump has no \restrict`)
		}
		want := t.psql(source, behaviour)

		server := servertest.Start(t, "--data", filepath.Join(t.TempDir(), "data"))
		t.psql(server.URL(), plain, strictly)
		server.Kill()
		if err := server.Restart(); err != nil {
			t.Fatal(err)
		}
		t.sameBehaviour(t.psql(server.URL(), behaviour), want)

		// Each of these replaces the tables.
		t.psql(server.URL(), inserts, strictly, "--single-transaction")
		t.sameBehaviour(t.psql(server.URL(), behaviour), want)
		t.run("pg_restore", "", "--clean", "--exit-on-error", "--jobs=2", "--dbname="+server.URL(), archive)

		// A dump of pgknn restores too, into pgknn and into PostGIS.
		ours := t.run("pg_dump", "", server.URL())
		t.sameBehaviour(t.psql(server.URL(), behaviour), want)
		for _, url := range []string{servertest.Start(t).URL(), t.server.Database(t)} {
			t.psql(url, ours, strictly)
			t.sameBehaviour(t.psql(url, behaviour), want)
		}
	})
}

func TestOwnReferenceSystemsAreRefused(t *testing.T) {
	tool := tools{t, pgtest.Shared(t, pgtest.Oracle)}
	got := tool.psql(servertest.Start(t).URL(), "COPY spatial_ref_sys (srid) FROM stdin;\n990000\n\\.\n", "--set=VERBOSITY=sqlstate")
	if !strings.Contains(got, "42501") {
		t.Errorf("got %q, want error 42501", got)
	}
}

func TestPsql18Describes(t *testing.T) {
	tool := tools{t, pgtest.Shared(t, 18)}
	const table = `CREATE TABLE stops (id serial PRIMARY KEY, seats int CHECK (seats > 0), geom geometry(Point, 4326));
		CREATE INDEX ON stops USING gist (geom);`
	ours, postGIS := servertest.Start(t).URL(), tool.server.Database(t)
	const same = table + "\n\\d\n\\d stops\n\\d stops_id_seq\n\\dt\n\\di\n\\ds\n"
	if got, want := tool.psql(ours, same, strictly), tool.psql(postGIS, same, strictly); got != want {
		t.Errorf("got:\n%s\nand on PostGIS:\n%s", got, want)
	}
	for command, want := range map[string]string{
		`\dx`: "postgis|3.3.2|3.3.2|public|", `\d+ stops`: "seats|integer|", `\df knn`: "public|knn|",
		`\l`: "postgres|postgres|UTF8|", `\du`: "postgres|Superuser", `\dn`: "public|postgres", `\dp stops`: "public|stops|table",
	} {
		if got := tool.psql(ours, command, strictly, "-At"); !strings.Contains(got, want) {
			t.Errorf("%s gave:\n%s\nwithout:\n%s", command, got, want)
		}
	}
}

// postgres_fdw 18 samples a table that has more rows than ANALYZE needs, by each of these methods.
func TestForeignServerIsAnalysed(t *testing.T) {
	tool := tools{t, pgtest.Shared(t, 18)}
	server, database := servertest.Start(t), tool.server.Database(t)
	tool.psql(server.URL(), "CREATE TABLE p AS SELECT i AS id, i % 7 AS kind, ST_Point(i, 0) AS geom FROM generate_series(1, 20000) i", strictly)
	script, err := servertest.Command(t, "fdw", "--address", server.Addr()).Output()
	if err != nil {
		t.Fatal(err)
	}
	tool.psql(database, string(script)+"ALTER SERVER pgknn OPTIONS (analyze_sampling 'off')", strictly)
	for _, method := range []string{"auto", "system", "bernoulli", "random"} {
		got := tool.psql(database, `ALTER SERVER pgknn OPTIONS (SET analyze_sampling '`+method+`');
			SET default_statistics_target = 10;
			ANALYZE pgknn.p;
			SELECT reltuples, n_distinct FROM pg_class, pg_stats WHERE (relname, tablename, attname) = ('p', 'p', 'kind');
			SELECT id FROM pgknn.p ORDER BY geom <-> 'POINT(7.2 1)' LIMIT 2;`, strictly, "-At")
		if want := "20000|7\n7\n8\n"; got != want {
			t.Errorf("%s: got %q, want %q", method, got, want)
		}
	}
}

func TestChangedFileMustPassTheTablesChecks(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "stops.csv")
	save := func(seats string) {
		if err := os.WriteFile(file, []byte("lon,lat,seats\n1,2,"+seats+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save("5")
	server, err := servertest.Launch(servertest.Binary(t), servertest.Options{Args: []string{"--data", filepath.Join(dir, "data"), file}})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Kill()
	if _, err := pgtest.Connect(t, server.URL()).Exec(t.Context(), "ALTER TABLE stops ADD CHECK (seats > 0)"); err != nil {
		t.Fatal(err)
	}
	save("-5")
	if err := server.Restart(); err == nil || !strings.Contains(err.Error(), "stops_seats_check") {
		t.Errorf("the restart gave %v, want a refusal by the constraint", err)
	}
}
