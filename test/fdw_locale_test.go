package test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// createTowns makes names whose order and case mapping differ between locales.
const createTowns = `
	CREATE TABLE towns (id int PRIMARY KEY, name text, alias varchar(40), code char(3), names text[], tags jsonb,
		geom geography(Point,4326));
	INSERT INTO towns SELECT i, name, name, left(name, 2), ARRAY[name], jsonb_build_object('name', name), ST_Point(i, i * i / 9.0)
	FROM unnest(ARRAY['Zürich', 'aachen', 'Århus', 'Hauptstraße', 'ISPARTA', 'Isparta', 'École', 'école', 'Bern', 'bern',
		'''s-Hertogenbosch', 'de Haan', 'Łódź', 'Ägeri']) WITH ORDINALITY t (name, i);`

// textQueries depend on the locale through text and varchar columns.
var textQueries = []string{
	"SELECT count(*) FROM %s WHERE name < 'b'",
	"SELECT id FROM %s WHERE alias BETWEEN 'a' AND 'f' ORDER BY id",
	"SELECT name FROM %s ORDER BY name LIMIT 9",
	"SELECT id FROM %s ORDER BY names DESC",
	"SELECT min(name), max(name), min(alias) FROM %s",
	"SELECT id FROM %s WHERE upper(name) IN ('HAUPTSTRASSE', 'ÉCOLE', 'BERN') OR lower(name) = 'ısparta' ORDER BY id",
	"SELECT id FROM %s WHERE name ILIKE 'école' OR name ~* '^ł' OR name ILIKE 'isp%%' ORDER BY id",
	"SELECT upper(name), count(*) FROM %s GROUP BY 1 ORDER BY 1",
	"SELECT a.id, b.id FROM %s a JOIN public.towns b USING (name) ORDER BY name",
	"SELECT a.id, b.id FROM %[1]s a JOIN %[1]s b ON a.name < b.name ORDER BY 1, 2",
	"SELECT name FROM %s WHERE name > 'c' ORDER BY geom <-> 'POINT(2 3)' LIMIT 3",
	"SELECT a.id, b.id FROM %s a JOIN public.towns b USING (code) ORDER BY 1, 2",
}

// scriptQueries depend on it through the other types, which only the script can describe.
var scriptQueries = []string{
	"SELECT id FROM %s WHERE code < 'b' ORDER BY code, id",
	"SELECT id FROM %s WHERE code = 'Be'",
	"SELECT id FROM %s ORDER BY tags->>'name'",
}

func TestForeignTablesGiveTheRowsOfALocalCopy(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, upstream *pgtest.Server) {
		locales := map[int][]pgtest.Locale{
			13: {pgtest.C}, 15: {pgtest.ICUEnUS, pgtest.CUTF8}, 18: {pgtest.ICUEnUS, pgtest.UnicodeFast},
		}
		server := servertest.Start(t)
		mustRun(t, pgtest.Connect(t, server.URL()), createTowns)
		for _, locale := range locales[upstream.Major] {
			t.Run(locale.String(), func(t *testing.T) {
				local := mountTowns(t, upstream.DatabaseIn(t, locale, "postgis"), server.Port)
				mustRun(t, local, fmt.Sprintf(`
					CREATE SERVER plain FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '%d', extensions 'postgis');
					CREATE USER MAPPING FOR CURRENT_USER SERVER plain;
					CREATE SCHEMA plain;
					IMPORT FOREIGN SCHEMA public LIMIT TO (towns) FROM SERVER plain INTO plain;
					SET enable_hashjoin = off; SET enable_nestloop = off; SET jit = off`, server.Port))
				sameAsLocalTowns(t, local, "plain.towns", textQueries)
				sameAsLocalTowns(t, local, "pgknn.towns", textQueries)
				sameAsLocalTowns(t, local, "pgknn.towns", scriptQueries)
				if locale == pgtest.CUTF8 {
					mustSend(t, local, "SELECT id FROM pgknn.towns WHERE name = 'Bern'", "WHERE ((name = 'Bern'")
				}

				// A column that is declared in pgknn's order sends its conditions again.
				mustRun(t, local, `ALTER FOREIGN TABLE pgknn.towns ALTER alias TYPE text COLLATE "C"`)
				mustSend(t, local, "SELECT id FROM pgknn.towns WHERE alias = 'Bern'", "WHERE ((alias = 'Bern'")

				mustRun(t, local, `BEGIN; UPDATE pgknn.towns SET name = upper(name), tags = '{}' WHERE name < 'c';
					UPDATE towns SET name = upper(name), tags = '{}' WHERE name < 'c'`)
				sameAsLocalTowns(t, local, "pgknn.towns", []string{"SELECT * FROM %s ORDER BY id"})
				mustRun(t, local, "ROLLBACK")
			})
		}
	})
}

func TestForeignServerWithPostGISInAnotherSchema(t *testing.T) {
	url := pgtest.Shared(t, 15).DatabaseIn(t, pgtest.CUTF8)
	server := servertest.Start(t)
	mustRun(t, pgtest.Connect(t, server.URL()), createTowns)
	mustRun(t, pgtest.Connect(t, url), `CREATE SCHEMA "our extensions";
		CREATE EXTENSION postgis SCHEMA "our extensions"; CREATE EXTENSION dblink SCHEMA "our extensions"`)
	local := mountTowns(t, url, server.Port)
	sameAsLocalTowns(t, local, "pgknn.towns", []string{
		"SELECT name FROM %s ORDER BY geom <-> 'POINT(2 3)' LIMIT 3",
		"SELECT id FROM %s WHERE ST_DWithin(geom, ST_Point(id, 2), 150000) ORDER BY id",
	})
	mustRun(t, local, "RESET search_path")
	sameRows(t, "legs", textRows(t, local, "SELECT (neighbor).id FROM pgknn.cnn(NULL::pgknn.towns, 'LINESTRING(1 0, 2 0.4)')"),
		[]string{"1", "2"})
}

// mountTowns runs the script in a database, and gives that a copy of the towns. It checks that a search is sent whole.
func mountTowns(t *testing.T, url string, port int) *pgx.Conn {
	runPsql(t, url, commandOutput(t, "fdw", "--address", fmt.Sprintf("127.0.0.1:%d", port)), "--set=ON_ERROR_STOP=1")
	local := pgtest.Connect(t, url)
	mustRun(t, local, `SET search_path = public, "our extensions";`+createTowns)
	mustSend(t, local, "SELECT name FROM pgknn.towns WHERE id > 1 ORDER BY geom <-> 'POINT(2 3)' LIMIT 3", "LIMIT 3")
	return local
}

func sameAsLocalTowns(t *testing.T, local *pgx.Conn, foreign string, queries []string) {
	t.Helper()
	for _, query := range queries {
		remote := fmt.Sprintf(query, foreign)
		sameRows(t, remote, textRows(t, local, remote), textRows(t, local, fmt.Sprintf(query, "public.towns")))
	}
}

// mustSend checks that a query is one foreign scan, whose SQL holds a clause.
func mustSend(t *testing.T, local *pgx.Conn, query, clause string) {
	t.Helper()
	if plan := costsOf(t, local, query); !strings.Contains(plan.Remote, clause) {
		t.Errorf("%s does not send %s: %+v", query, clause, plan)
	}
}

func TestForeignSearchFunctionsKeepToTheTransactionAndItsRights(t *testing.T) {
	server := servertest.Start(t)
	mustRun(t, pgtest.Connect(t, server.URL()), createTowns)
	local := mountTowns(t, pgtest.PostGIS(t), server.Port)
	for before, code := range map[string]string{
		"DELETE FROM pgknn.towns WHERE id = 1": "55000",
		"CREATE ROLE visitor; GRANT USAGE ON SCHEMA pgknn TO visitor; GRANT USAGE ON FOREIGN SERVER pgknn TO visitor;" +
			"SET LOCAL ROLE visitor": "42501",
	} {
		mustRun(t, local, "BEGIN; "+before)
		_, err := local.Exec(t.Context(), "SELECT FROM pgknn.corridor(NULL::pgknn.towns, 'LINESTRING(1 0, 2 0.4)', 1e6)")
		if fault, ok := errors.AsType[*pgconn.PgError](err); !ok || fault.Code != code {
			t.Errorf("after %s: got %v, want %s", before, err, code)
		}
		mustRun(t, local, "ROLLBACK")
	}
}
