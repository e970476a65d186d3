package test

import (
	"fmt"
	"strings"
	"testing"
)

const createKiosks = `CREATE SCHEMA kinds; CREATE SCHEMA attic; CREATE EXTENSION citext SCHEMA kinds;
	DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = public, kinds', current_database()); END $$;
	SET search_path = public, kinds;
	CREATE TYPE kinds.stage AS ENUM ('draft', 'open');
	CREATE TYPE kinds.trade AS ENUM ('open', 'news');
	CREATE TABLE kiosks (id int PRIMARY KEY, state stage, sells trade, owner citext, geom geometry(Point,4326));
	INSERT INTO kiosks SELECT i, (enum_range(NULL::stage))[1 + i % 2], (enum_range(NULL::trade))[1 + i % 2],
		(ARRAY['open', 'OPEN', 'shut'])[1 + i % 3], ST_Point(i * 0.03, 5.1, 4326)
	FROM generate_series(1, 300) i;
	CREATE TABLE kinds.stands (id int PRIMARY KEY, state stage);
	INSERT INTO stands VALUES (1, 'open');
	CREATE VIEW kinds.sights AS SELECT id FROM stands;
	CREATE FUNCTION kinds.twice(n int) RETURNS int IMMUTABLE RETURN 2 * n;`

// Each use has %s for a name. In some, binding leaves no trace of that name.
var (
	usesOfTypes = []string{
		"SELECT id FROM kiosks WHERE state = 'open'::%s",
		"SELECT id FROM kiosks WHERE owner = 'open'::%s",
		"SELECT id FROM kiosks WHERE state = ANY ('{open}'::%s[])",
		"SELECT id, NULL::%s FROM kiosks",
		"SELECT id, 'open'::%s::text FROM kiosks",
		"SELECT id, NULL::%s::text FROM kiosks",
		"SELECT id, state::%s FROM kiosks",
		"SELECT id FROM (SELECT *, 'open'::%s FROM kiosks) s",
		"SELECT id FROM kiosks WHERE EXISTS (SELECT 'open'::%s)",
		"WITH unread AS (SELECT 'open'::%s) SELECT id FROM kiosks",
	}
	usesOfRelations = []string{
		"SELECT id FROM kiosks WHERE EXISTS (SELECT FROM %s)",
		"WITH unread AS (SELECT id FROM %s) SELECT id FROM kiosks",
	}
	usesOfFunctions = []string{
		"SELECT %s(id) FROM kiosks",
		"WITH unread AS (SELECT %s(1)) SELECT id FROM kiosks",
	}
)

// checkNames compares each use of each name, with and without each of some schemas.
func (w twins) checkNames(uses []string, names ...string) {
	w.Helper()
	for _, name := range names {
		for _, schema := range []string{"", "kinds.", "attic.", "sorts."} {
			for _, use := range uses {
				text := fmt.Sprintf(use, schema+name) + byDistance
				if got, want := outcome(w.T, w.through, text), outcome(w.T, w.around, text); got != want {
					w.Errorf("%s\n got %s\nwant %s", text, got, want)
				}
			}
		}
	}
}

// A name that the upstream no longer has, or has given to another object, must not keep its meaning in the gateway.
func TestGatewayForgetsOldNames(t *testing.T) {
	g := startGateway(t, createKiosks, "--mirror=kiosks,kinds.stands")
	w := g.twinsOf("postgres")
	for _, c := range []struct{ change, stillHere string }{
		{"SELECT", "state = 'open'::stage"},
		{"ALTER TYPE stage SET SCHEMA attic", "state = 'open'::attic.stage"},
		{"ALTER TYPE attic.stage SET SCHEMA public", "state = 'open'::stage"},
		{"ALTER TYPE stage SET SCHEMA kinds", "state = 'open'::stage"},
		{
			"ALTER TYPE stage RENAME TO phase; ALTER TYPE trade RENAME TO stage",
			"state = 'open'::phase AND sells = 'news'::stage",
		},
		{"ALTER TABLE kiosks DROP sells; DROP TYPE stage", "state = 'open'::phase"},
		{"ALTER SCHEMA kinds RENAME TO sorts", "state = 'open'::sorts.phase"},
		{"ALTER SCHEMA sorts RENAME TO kinds", "owner = 'open'::citext"},
		{"ALTER EXTENSION citext SET SCHEMA attic", "state = 'open'::phase"},
		{"ALTER VIEW sights SET SCHEMA attic; ALTER FUNCTION twice SET SCHEMA attic", "id > 0"},
		{"ALTER TABLE stands SET SCHEMA attic", "id > 0"},
		{"DROP TABLE attic.stands CASCADE; DROP FUNCTION attic.twice", "id > 0"},
	} {
		t.Log(c.change)
		mustRun(t, w.around, c.change)
		w.wantHere("SELECT id FROM kiosks WHERE " + c.stillHere + byDistance)
		w.awaitLoads()
		w.checkNames(usesOfTypes, "stage", "phase", "trade", "citext")
		w.checkNames(usesOfRelations, "stands", "sights")
		w.checkNames(usesOfFunctions, "twice")
	}
}

// The upstream looks up every name in a statement, also one whose value it never computes.
func TestGatewayChecksNamesThatLeaveNoTrace(t *testing.T) {
	script := createKiosks + "GRANT SELECT ON kiosks, stands, sights TO PUBLIC;"
	g := startGateway(t, script, "--mirror=kiosks,kinds.stands")
	role := "guest_of_" + strings.ToLower(texts(t, g.direct, "SELECT current_database()::text")[0])
	mustRun(t, g.direct, "CREATE ROLE "+role+" LOGIN")
	check := func(w twins) {
		w.wantHere("SELECT id FROM kiosks" + byDistance)
		w.awaitLoads()
		w.checkNames(usesOfTypes, "stage", "citext")
		w.checkNames(usesOfRelations, "stands", "sights")
		w.checkNames(usesOfFunctions, "twice", "abs")
	}
	check(g.twinsOf(role)) // which may not use the schema kinds
	mustRun(t, g.direct, `CREATE TABLE public.stage (); CREATE TABLE public.stands ();
		CREATE PROCEDURE public.twice(int) LANGUAGE sql AS ''; CREATE FUNCTION public.abs(int, int = 0) RETURNS int RETURN 0`)
	check(g.twinsOf("postgres"))
}
