package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

var (
	rightsCases = flag.Int("rights-cases", 400, "how many searches TestGatewayRightsAtRandom compares on each version")
	rightsSeed  = flag.Uint64("rights-seed", 1, "the seed of TestGatewayRightsAtRandom")
)

// Every relation and function that a search may read gives the columns id, tenant, keeper, secret and geom.
const createRights = `
	CREATE ROLE ann LOGIN; CREATE ROLE bob LOGIN; CREATE ROLE staff; CREATE ROLE boss LOGIN BYPASSRLS; CREATE ROLE builder;
	CREATE SCHEMA app; CREATE SCHEMA ann;
	CREATE TABLE spots (id int PRIMARY KEY, tenant int, keeper text, secret int, geom geometry(Point,4326));
	SELECT setseed(0.75);
	INSERT INTO spots SELECT i, i % 3, (ARRAY['ann', 'bob', 'builder', NULL])[1 + i % 4], i % 5,
		ST_SetSRID(ST_Point(random() * 10, random() * 10), 4326) FROM generate_series(1, 400) i;
	CREATE TABLE app.spots (LIKE spots INCLUDING ALL);
	INSERT INTO app.spots SELECT id + 1000, tenant, keeper, secret, geom FROM spots;
	CREATE TABLE members (keeper text, tenant int, PRIMARY KEY (keeper, tenant));
	INSERT INTO members VALUES ('ann', 0), ('ann', 1), ('bob', 2), ('builder', 1);
	CREATE FUNCTION app.tenant() RETURNS int STABLE LANGUAGE sql AS $$SELECT nullif(current_setting('app.tenant', true), '')::int$$;
	CREATE FUNCTION is_member(t int) RETURNS boolean STABLE LANGUAGE sql
		AS $$SELECT EXISTS (SELECT FROM members m WHERE m.tenant = t AND keeper = current_user)$$;
	CREATE FUNCTION opaque(t int) RETURNS boolean STABLE LANGUAGE plpgsql AS 'BEGIN RETURN t = 1; END';
	CREATE VIEW inner_view AS TABLE spots;
	CREATE VIEW outer_view AS TABLE inner_view;
	CREATE FUNCTION near(x float8, k int DEFAULT 4) RETURNS SETOF spots LANGUAGE sql AS 'TABLE spots LIMIT 0';
	GRANT USAGE ON SCHEMA app, ann TO PUBLIC;
	GRANT SELECT ON spots, app.spots, members, inner_view, outer_view TO ann, bob, boss, builder;`

// rightsGenerator makes changes to roles, grants, policies, views and functions, and searches that meet them.
type rightsGenerator struct {
	*rand.Rand
	major int
}

func (g rightsGenerator) one(choices ...string) string { return pick(g.Rand, choices...) }

func (g rightsGenerator) grantee() string { return g.one("ann", "bob", "staff", "builder", "PUBLIC") }
func (g rightsGenerator) owner() string {
	return g.one("postgres", "builder", "builder", "ann", "staff", "boss")
}
func (g rightsGenerator) table() string { return g.one("spots", "spots", "app.spots") }

func (g rightsGenerator) condition() string {
	return g.one("tenant = 1", "tenant <> 0", "keeper = current_user", "secret > 0", "id % 2 = 0", "true",
		"tenant = current_setting('app.tenant', true)::int", "tenant = current_setting('app.tenant')::int OR secret = 1",
		"tenant = app.tenant()", "tenant = (SELECT app.tenant())", "is_member(tenant)", "opaque(tenant)",
		"tenant IN (SELECT m.tenant FROM members m WHERE m.keeper = current_user)", "keeper = session_user",
		"EXISTS (SELECT FROM inner_view v WHERE v.id = 1)")
}

// grant gives a right more often than it takes it away, so that most searches get as far as their rows.
func (g rightsGenerator) grant(what string) string {
	if g.IntN(4) == 0 {
		return "REVOKE " + what + " FROM " + g.grantee()
	}
	return "GRANT " + what + " TO " + g.grantee()
}

func (g rightsGenerator) view(name, source string) string {
	options := g.one("security_barrier = off", "security_barrier")
	if g.major >= 15 {
		options += g.one("", ", security_invoker = on")
	}
	return fmt.Sprintf("CREATE OR REPLACE VIEW %s WITH (%s) AS SELECT * FROM %s WHERE %s", name, options, source, g.condition())
}

func (g rightsGenerator) function() string {
	body := fmt.Sprintf("SELECT * FROM %s WHERE %s ORDER BY geom %s LIMIT %s",
		g.one("spots", "public.spots", "inner_view"), g.condition(),
		g.one("<-> ST_SetSRID(ST_Point(x, 5), 4326)", "OPERATOR(public.<->) public.ST_SetSRID(public.ST_Point($1, 5), 4326)"),
		g.one("k", "near.k", "3"))
	if g.major >= 14 && g.IntN(4) == 0 {
		body = "BEGIN ATOMIC " + body + "; END"
	} else {
		body = "AS $$" + body + "$$"
	}
	return strings.Join([]string{
		"SET check_function_bodies = off;",
		"CREATE OR REPLACE FUNCTION near(x float8, k int DEFAULT 4) RETURNS SETOF spots LANGUAGE sql",
		g.one("", "STABLE", "STRICT"), g.one("", "SECURITY DEFINER"),
		g.one("", "", "", "SET search_path = app, public", "SET search_path = ''", "SET app.tenant = 2", "SET jit = off"), body,
	}, " ")
}

// change returns a statement for a superuser. It may fail.
func (g rightsGenerator) change() string {
	switch g.IntN(16) {
	case 0:
		return g.grant("SELECT ON " + g.one("spots", "app.spots", "members", "inner_view", "outer_view"))
	case 1:
		relation, role := g.one("spots", "inner_view"), g.one("ann", "bob", "builder")
		return fmt.Sprintf("REVOKE SELECT ON %s FROM %s, PUBLIC; GRANT SELECT (%s) ON %[1]s TO %[2]s",
			relation, role, g.one("id, geom", "id, geom, tenant", "id, tenant, keeper, secret, geom"))
	case 2:
		return "GRANT SELECT ON spots, app.spots, members, inner_view, outer_view TO ann, bob, builder, staff"
	case 3:
		return g.one(g.grant("USAGE ON SCHEMA app"), g.grant("EXECUTE ON FUNCTION "+g.one("near", "app.tenant", "is_member")))
	case 4:
		return g.one("GRANT staff TO ann", "REVOKE staff FROM ann", "GRANT builder TO bob", "REVOKE builder FROM bob",
			"ALTER ROLE builder BYPASSRLS", "ALTER ROLE builder NOBYPASSRLS", "ALTER ROLE ann NOINHERIT", "ALTER ROLE ann INHERIT")
	case 5, 6:
		return "ALTER TABLE " + g.one(g.table(), g.table(), "members") + " " + g.one("ENABLE", "ENABLE", "DISABLE", "FORCE", "NO FORCE") + " ROW LEVEL SECURITY"
	case 7, 8, 9:
		policy := g.one("a", "b", "c") + " ON " + g.table()
		return fmt.Sprintf("DROP POLICY IF EXISTS %s; CREATE POLICY %[1]s AS %s FOR %s TO %s USING (%s)", policy,
			g.one("PERMISSIVE", "PERMISSIVE", "RESTRICTIVE"), g.one("ALL", "SELECT", "SELECT", "DELETE"), g.one("PUBLIC", g.grantee()), g.condition())
	case 10:
		return g.one("DROP POLICY IF EXISTS own ON members; CREATE POLICY own ON members USING (keeper = current_user)",
			"ALTER POLICY a ON spots USING ("+g.condition()+")", "DROP POLICY b ON spots",
			"CREATE VIEW ann.spots AS SELECT * FROM public.spots WHERE id > 200; GRANT SELECT ON ann.spots TO ann", "DROP VIEW ann.spots CASCADE")
	case 11:
		return g.view("inner_view", g.table())
	case 12:
		return g.view("outer_view", g.one("inner_view", g.table()))
	case 13:
		return "ALTER " + g.one("TABLE spots", "VIEW inner_view", "VIEW outer_view", "FUNCTION near", "FUNCTION is_member") + " OWNER TO " + g.owner()
	}
	return g.function()
}

// setting returns a statement for the searching session.
func (g rightsGenerator) setting() string {
	return g.one("SET app.tenant = 1", "SET app.tenant = 2", "SELECT set_config('app.tenant', '0', false)", "SET app.tenant = 1",
		"RESET ALL", "SET ROLE staff", "RESET ROLE", "RESET ROLE", "SET search_path = app, public", "RESET search_path",
		g.one("SET row_security = off", "SET row_security = on", "SET row_security = on", "SET row_security = on"))
}

func (g rightsGenerator) search() string {
	place := fmt.Sprintf("'SRID=4326;POINT(%d 5)'::geometry", g.IntN(10))
	source, columns := g.one("spots", "spots", "app.spots", "inner_view", "outer_view"), g.one("id", "id", "id, tenant", "*", "id, secret")
	switch g.IntN(8) {
	case 0:
		return fmt.Sprintf("SELECT %s FROM near(%s)", columns, g.one("2", "7.5, 2", "k => 3, x => 1", "1, NULL"))
	case 1:
		return fmt.Sprintf("SELECT s.id FROM (VALUES (%d)) v(x), LATERAL public.near(x := v.x) s", g.IntN(10))
	case 2:
		return fmt.Sprintf("SELECT count(*) FROM %s WHERE ST_DWithin(geom, %s, 1.5)", source, place)
	case 3:
		return fmt.Sprintf("SELECT row_to_json(s) FROM %s s ORDER BY geom <-> %s LIMIT 2", source, place)
	}
	return fmt.Sprintf("SELECT %s FROM %s WHERE %s ORDER BY geom <-> %s LIMIT 4", columns, source, g.one("true", "tenant > 0", "secret = 2"), place)
}

// No row and no error may differ from the upstream's, on the very next statement after any change.
func TestGatewayRightsAtRandom(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		upstream := pgtest.PrivateVersion(t, s.Major, "wal_level=logical").URL("postgres")
		mustRun(t, pgtest.Connect(t, upstream), createRights)
		rig := gatewayTo(t, upstream, "--mirror=spots,app.spots,members")
		rig.awaitMirror()
		sessions := []twins{rig.twinsOf("ann"), rig.twinsOf("ann"), rig.twinsOf("bob"), rig.twinsOf("boss")}
		g := rightsGenerator{rand.New(rand.NewPCG(*rightsSeed, uint64(s.Major))), s.Major}
		var recent []string
		defer func() {
			if t.Failed() {
				t.Log("after:\n" + strings.Join(recent[max(0, len(recent)-12):], "\n"))
			}
		}()
		here, failed := 0, 0
		for range *rightsCases {
			w, text := pick(g.Rand, sessions...), g.search()
			if g.IntN(3) == 0 {
				w.both(g.setting())
			}
			// The first run leaves the gateway with definitions that the change may outdate.
			w.both(text)
			change := g.change()
			if _, err := rig.direct.Exec(t.Context(), change); err == nil {
				recent = append(recent, change)
			}
			if w.both(text) {
				here++
			} else if _, err := w.around.PgConn().Exec(t.Context(), text).ReadAll(); err != nil {
				failed++
			}
		}
		t.Logf("of %d searches, %d ran in the gateway and %d failed on both sides", *rightsCases, here, failed)
		if here < (*rightsCases-failed)/4 {
			t.Error("too few ran in the gateway to show anything")
		}
	})
}

// If a condition met a hidden row, its error would send the search upstream, which the role can see.
func TestGatewayAppliesPoliciesFirst(t *testing.T) {
	t.Parallel()
	upstream := startOwnUpstream(t).URL("postgres")
	mustRun(t, pgtest.Connect(t, upstream), createRights+`ALTER TABLE spots ENABLE ROW LEVEL SECURITY;
		CREATE POLICY known ON spots USING (secret + 0 <> 0 AND tenant IN (SELECT tenant FROM members));
		CREATE VIEW fenced WITH (security_barrier) AS SELECT * FROM app.spots WHERE secret + 0 <> 0;
		GRANT SELECT ON fenced TO bob`)
	w := gatewayTo(t, upstream, "--mirror=spots,app.spots,members").twinsOf("bob")
	for _, source := range []string{"spots", "fenced"} {
		for _, text := range []string{
			"SELECT id FROM %s WHERE 10 / secret > 2" + byDistance,
			"SELECT 10 / secret FROM %s" + byDistance,
			"SELECT count(*) FROM %s WHERE 10 / secret > 2 AND ST_DWithin(geom, " + centre + ", 3)",
			"SELECT count(*) FROM %s s JOIN members m ON m.tenant = 4 / s.secret WHERE ST_DWithin(geom, " + centre + ", 3)",
			"SELECT keeper, (SELECT id FROM %s WHERE 4 / secret = m.tenant + 1" + byDistance[:len(byDistance)-1] + "1) FROM members m ORDER BY 1, 2",
		} {
			w.wantHere(fmt.Sprintf(text, source))
		}
		eventually(t, "KNN() runs here", func() bool {
			return w.like("SELECT id FROM KNN('"+source+"', ST_Point(5, 5), 3, metric => 'plane')", "SELECT id FROM "+source+byDistance)
		})
	}
	visible := texts(t, w.around, "SELECT count(*)::text FROM spots")
	sameText(t, fmt.Sprint(texts(t, w.through, "SELECT n::text FROM fractal_dimension('spots')")), fmt.Sprint(visible))
}

func TestGatewayRunsSQLFunctions(t *testing.T) {
	w := startGateway(t, createShops+`
		CREATE FUNCTION ids(place geometry) RETURNS SETOF int LANGUAGE sql AS 'SELECT id FROM shops ORDER BY geom <-> place LIMIT 3';
		CREATE FUNCTION listed(id int, OUT label varchar, OUT gap numeric) RETURNS SETOF record STABLE LANGUAGE sql
			AS 'SELECT name, round((geom <-> ST_Point(listed.id, 5, 4326))::numeric, 2) FROM shops WHERE id > 100 ORDER BY 2, id LIMIT 3';
		CREATE FUNCTION nearest(x int) RETURNS text LANGUAGE sql
			RETURN (SELECT name FROM shops ORDER BY geom <-> ST_Point(x, 5, 4326) LIMIT 1);
		CREATE FUNCTION twice(int) RETURNS SETOF int LANGUAGE sql AS 'SELECT 1; SELECT * FROM ids(ST_Point($1, 5, 4326))';
		CREATE FUNCTION looped() RETURNS SETOF int LANGUAGE plpgsql AS 'BEGIN RETURN QUERY SELECT * FROM ids(ST_Point(1, 5, 4326)); END';
		CREATE FUNCTION either(int) RETURNS SETOF int LANGUAGE sql AS 'SELECT * FROM ids(ST_Point($1, 5, 4326))';
		CREATE FUNCTION either(text) RETURNS SETOF int LANGUAGE sql AS 'SELECT 0'`, "--mirror=shops").twinsOf("postgres")
	for _, text := range []string{
		"SELECT * FROM ids(" + centre + ")",
		"SELECT n, n + 1 FROM ids(" + centre + ") n",
		"SELECT * FROM ids(" + centre + ") WITH ORDINALITY",
		"SELECT * FROM listed(3)",
		"SELECT nearest(1), nearest(9), id FROM shops" + byDistance,
	} {
		w.wantHere(text)
	}
	for _, text := range []string{"SELECT * FROM twice(1)", "SELECT * FROM looped()", "SELECT * FROM either('1')", "SELECT * FROM listed(1.5)"} {
		w.wantUpstream(text)
	}
	mustRun(t, w.direct, "CREATE OR REPLACE FUNCTION ids(place geometry) RETURNS SETOF int LANGUAGE sql AS 'SELECT -id FROM shops"+
		strings.ReplaceAll(byDistance, "'", "''")+"'")
	w.wantHere("SELECT * FROM ids(" + centre + ")")
}
