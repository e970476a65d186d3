package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const (
	fencePlace = "ST_Point(5, 5, 3857)"
	// The role ann may see the tenant a0. Row 505 lies at fencePlace, and is another tenant's.
	createFenced = `
		CREATE ROLE ann LOGIN;
		CREATE TABLE t (id int PRIMARY KEY, tenant text, secret text, g geometry(Point,3857));
		INSERT INTO t SELECT i, 'a' || i % 2, 's' || i, ST_Point(i / 100, i % 100, 3857) FROM generate_series(1, 5000) i;
		CREATE TABLE members (keeper text PRIMARY KEY, tenant text, zero int);
		INSERT INTO members VALUES ('ann', 'a0', 0);
		GRANT SELECT ON members TO ann;`
)

// startFenced returns ann's sessions on createFenced and more.
func startFenced(t *testing.T, more, tables string) twins {
	upstream := startOwnUpstream(t).URL("postgres")
	mustRun(t, pgtest.Connect(t, upstream), createFenced+more)
	rig := gatewayTo(t, upstream, "--mirror=t,members"+tables)
	rig.awaitMirror()
	return rig.twinsOf("ann")
}

func TestGatewayHeedsOnlyInStoredQueries(t *testing.T) {
	w := startFenced(t, `
		CREATE TABLE par (LIKE t INCLUDING ALL) PARTITION BY RANGE (id);
		CREATE TABLE part PARTITION OF par DEFAULT;
		INSERT INTO par TABLE t;
		CREATE VIEW whole AS SELECT * FROM par;
		CREATE VIEW bare AS SELECT * FROM ONLY par;
		CREATE FUNCTION bare() RETURNS SETOF par STABLE LANGUAGE sql AS 'SELECT * FROM ONLY par';
		ALTER TABLE t ENABLE ROW LEVEL SECURITY;
		CREATE POLICY listed ON t USING (EXISTS (SELECT FROM ONLY par WHERE par.id = t.id));
		GRANT SELECT ON t, par, whole, bare TO ann`, ",par")
	w.wantHere("SELECT id FROM whole ORDER BY g <-> " + fencePlace + " LIMIT 1")
	for _, source := range []string{"bare", "bare()", "t", "ONLY whole, ONLY members"} {
		w.wantUpstream("SELECT count(*) FROM " + source + " WHERE ST_DWithin(g, " + fencePlace + ", 1.1)")
	}
}

// If a condition met a hidden row, its error would send the search upstream, for a reason that the role can read.
func TestGatewayFencesWhatHidesRows(t *testing.T) {
	bodies := []string{
		"SELECT id, g, secret FROM t WHERE tenant || '' = 'a0'",
		"SELECT id, g, secret FROM t GROUP BY id HAVING count(*) FILTER (WHERE tenant = 'a0') > 0",
		"SELECT id, g, secret FROM t JOIN members USING (tenant)",
		"SELECT id, g, secret FROM (SELECT *, CASE tenant WHEN 'a0' THEN true END AS ok FROM t) s WHERE ok",
		"SELECT id, g, secret FROM (SELECT *, bool_or(tenant = 'a0') OVER (PARTITION BY id, secret) AS ok FROM t) s WHERE ok",
		"SELECT id, g, secret FROM t INTERSECT ALL SELECT id, g, secret FROM t WHERE tenant = 'a0'",
		"SELECT id, g, secret FROM (SELECT *, generate_series(1, 1 - id % 2) FROM t) s",
	}
	create := `CREATE FUNCTION of_tenant(text) RETURNS TABLE (id int, g geometry, secret text) STABLE SECURITY DEFINER
			LANGUAGE sql AS $$SELECT id, g, secret FROM t WHERE tenant || '' = $1$$;
		CREATE FUNCTION joined(p geometry) RETURNS TABLE (id int, secret text) STABLE SECURITY DEFINER
			LANGUAGE sql AS 'SELECT id, secret FROM t JOIN members USING (tenant) WHERE ST_DWithin(g, p, 1.1)';
		ALTER TABLE t ENABLE ROW LEVEL SECURITY;
		CREATE POLICY own ON t USING (tenant || '' = 'a0');
		GRANT SELECT ON t TO ann;`
	sources := []string{"t", "members m, of_tenant(m.tenant)"}
	for i, body := range bodies {
		create += fmt.Sprintf(`CREATE VIEW v%d WITH (security_barrier) AS %s; GRANT SELECT ON v%[1]d TO ann;
			CREATE FUNCTION f%[1]d() RETURNS TABLE (id int, g geometry, secret text) STABLE SECURITY DEFINER
				LANGUAGE sql AS $$%[2]s$$;`, i, body)
		sources = append(sources, fmt.Sprintf("v%d", i), fmt.Sprintf("f%d()", i))
	}
	w := startFenced(t, create, "")
	const failsOnHidden = "1 / (CASE WHEN secret = 's505' THEN 0 ELSE 1 END) = 1"
	const near = "ST_DWithin(g, " + fencePlace + ", 1.1)"
	for _, source := range []string{"t", "v0", "f0()"} {
		w.wantHere("SELECT count(*) FROM " + source + " WHERE " + near + " AND " + failsOnHidden)
	}
	w.wantHere("SELECT count(*) FROM joined(" + fencePlace + ") WHERE " + failsOnHidden)
	for _, source := range sources {
		for _, text := range []string{
			"SELECT count(*) FROM %s WHERE " + near + " AND " + failsOnHidden,
			"SELECT id FROM %s WHERE " + failsOnHidden + " ORDER BY g <-> ST_Point(5, 5.2, 3857) LIMIT 1",
			"SELECT count(*) FROM %s WHERE " + near + " AND secret = 's505' AND 1 / (id - 505) = 1",
			"SELECT (SELECT count(*) FROM %s WHERE " + near + " AND " + failsOnHidden + ") FROM members",
		} {
			w.both(fmt.Sprintf(text, source))
			w.both(fmt.Sprintf(text, source))
		}
		if reasons := w.reasons(); strings.Contains(reasons, "an error or a notice") {
			t.Fatalf("a condition met a row that %s hides: %s", source, reasons)
		}
	}
}

func TestGatewayComputesEveryArgument(t *testing.T) {
	w := startFenced(t, `
		CREATE FUNCTION near(p geometry, unused int) RETURNS SETOF int STABLE SECURITY DEFINER
			LANGUAGE sql AS 'SELECT id FROM t ORDER BY g <-> p LIMIT 1';
		CREATE FUNCTION nearest(p geometry, unused int) RETURNS int STABLE SECURITY DEFINER
			LANGUAGE sql AS 'SELECT id FROM t ORDER BY g <-> p LIMIT 1';
		CREATE FUNCTION seldom(p geometry, n int) RETURNS SETOF int STABLE SECURITY DEFINER
			LANGUAGE sql AS 'SELECT CASE WHEN id < 0 THEN n ELSE id END FROM t ORDER BY g <-> p LIMIT 1';
		GRANT SELECT ON t TO ann`, "")
	const around = " FROM t WHERE ST_DWithin(g, " + fencePlace + ", 0.1)"
	for _, call := range []string{
		"SELECT * FROM near(%s, 1 / %d)",
		"SELECT * FROM seldom(%s, 1 / %d)",
		"SELECT nearest(%s, 1 / %d)" + around,
		"SELECT n FROM members, near(%s, 1 / (zero + %d)) n",
		"SELECT n FROM (SELECT %s AS p, 1 / (zero + %d) AS x FROM members) s, near(p, x) n",
		"SELECT n FROM members, seldom(%s, 1 / (zero + %d)) n",
		"SELECT nearest(%s, 1 / (id - 505 + %d))" + around,
		"SELECT nearest(%s, 1 / (min(id) - 505 + %d))" + around,
	} {
		w.wantHere(fmt.Sprintf(call, fencePlace, 1))
		w.wantUpstream(fmt.Sprintf(call, fencePlace, 0))
	}
}
