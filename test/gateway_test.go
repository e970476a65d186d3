package test

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
	"github.com/pgknn/pgknn/internal/types"
)

const createShops = `CREATE TYPE mood AS ENUM ('shut', 'open');
	CREATE TABLE shops (id int PRIMARY KEY, name text, state mood, opened timestamptz, net inet, geom geometry(Point,4326));
	SELECT setseed(0.5);
	INSERT INTO shops SELECT i, 'shop ' || i, 'open', '2020-01-01'::timestamptz + i * interval '1 hour', '10.0.0.0'::inet + i,
		ST_Point(random() * 10, random() * 10, 4326) FROM generate_series(1, 300) i;
	CREATE INDEX ON shops USING gist (geom);`

const (
	centre       = "'SRID=4326;POINT(5 5)'::geometry"
	byDistance   = " ORDER BY geom <-> " + centre + " LIMIT 3"
	nearestShops = "SELECT id, name FROM shops" + byDistance
	knnOfShops   = "SELECT id, name FROM KNN('shops', ST_Point(5, 5), 3)"
	// patientBound is long enough that a busy machine does not send searches upstream.
	patientBound = "--max-staleness=3s"
)

// gatewayRig is a gateway before a PostGIS database.
type gatewayRig struct {
	*testing.T
	server        *servertest.Server
	upstream, url string
	// direct bypasses the gateway. monitor goes through it, and only reads its views.
	direct, monitor *pgx.Conn
}

// startGateway runs a script in a new database, and starts a gateway with some flags.
func startGateway(t *testing.T, script string, flags ...string) *gatewayRig {
	upstream := pgtest.PostGIS(t)
	mustRun(t, pgtest.Connect(t, upstream), script)
	return gatewayTo(t, upstream, flags...)
}

func gatewayTo(t *testing.T, upstream string, flags ...string) *gatewayRig {
	needPROJ(t)
	return rigOf(t, upstream, servertest.Start(t, append([]string{"--upstream", upstream}, flags...)...))
}

func rigOf(t *testing.T, upstream string, gateway *servertest.Server) *gatewayRig {
	g := &gatewayRig{T: t, upstream: upstream, server: gateway}
	g.url = changeURL(t, upstream, func(u *url.URL) { u.Host = g.server.Addr() })
	g.direct, g.monitor = pgtest.Connect(t, upstream), g.connect()
	return g
}

func changeURL(t *testing.T, address string, change func(*url.URL)) string {
	u, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	change(u)
	return u.String()
}

func (g *gatewayRig) in(t *testing.T) *gatewayRig {
	sub := *g
	sub.T = t
	return &sub
}

func (g *gatewayRig) connect() *pgx.Conn { return pgtest.Connect(g, g.url) }

// twins is one session through the gateway, and one that is not.
type twins struct {
	*gatewayRig
	through, around *pgx.Conn
}

func (g *gatewayRig) twinsOf(role string) twins {
	as := func(address string) *pgx.Conn {
		return pgtest.Connect(g, changeURL(g.T, address, func(u *url.URL) { u.User = url.User(role) }))
	}
	return twins{g, as(g.url), as(g.upstream)}
}

// outcome returns all that a simple query gives: columns, rows and tags, or the SQLSTATE, and the transaction's state.
func outcome(t *testing.T, conn *pgx.Conn, text string) string {
	t.Helper()
	var out strings.Builder
	results, err := conn.PgConn().Exec(t.Context(), text).ReadAll()
	if fault, ok := errors.AsType[*pgconn.PgError](err); ok {
		t.Log(fault, fault.Detail)
		return fmt.Sprintf("error %s %c", fault.Code, conn.PgConn().TxStatus())
	} else if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	for _, r := range results {
		for _, f := range r.FieldDescriptions {
			fmt.Fprintf(&out, "%s:%d ", f.Name, f.DataTypeOID)
		}
		fmt.Fprintf(&out, "%q %s\n", r.Rows, r.CommandTag)
	}
	return out.String() + string(conn.PgConn().TxStatus())
}

// ranHere returns how many statements the gateway has answered from its mirror.
func (g *gatewayRig) ranHere() (n int) {
	g.Helper()
	err := g.monitor.QueryRow(g.Context(), "SELECT coalesce(sum(here), 0)::int FROM pgknn.statements WHERE statement NOT LIKE '%pgknn.%'").Scan(&n)
	if err != nil {
		g.Fatal(err)
	}
	return n
}

// reasons returns how often each has sent a search upstream.
func (g *gatewayRig) reasons() string {
	return strings.Join(texts(g.T, g.monitor, `SELECT sum(value::int) || ' ' || key FROM pgknn.statements, jsonb_each_text(reasons)
		WHERE key <> 'it is not a neighbour search' GROUP BY key ORDER BY 1`), "; ")
}

// like checks that a text through the gateway gives what another gives around it. It reports whether the first ran in the gateway.
func (w twins) like(text, equivalent string) (here bool) {
	w.Helper()
	before := w.ranHere()
	if got, want := outcome(w.T, w.through, text), outcome(w.T, w.around, equivalent); got != want {
		w.Fatalf("%s\n got %.1500s\nwant %.1500s", text, got, want)
	}
	return w.ranHere() > before
}

func (w twins) both(text string) (here bool) {
	w.Helper()
	return w.like(text, text)
}

// eventually waits for a condition, which the mirror may take a while to meet.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

// wantHere checks every answer to a query, until the gateway gives one itself.
func (w twins) wantHere(text string) {
	w.Helper()
	hadFailed := w.Failed()
	defer func() {
		if w.Failed() && !hadFailed {
			w.Log(w.reasons())
		}
	}()
	eventually(w.T, "runs in the gateway: "+text, func() bool { return w.both(text) })
}

// reloadWith changes a setting of the upstream's, and waits until each of its sessions has been told.
func (g *gatewayRig) reloadWith(setting, value string) {
	g.Helper()
	mustRun(g.T, g.direct, "ALTER SYSTEM SET "+setting+" = "+value)
	mustRun(g.T, g.direct, "SELECT pg_reload_conf()")
	eventually(g.T, "the reload", func() bool { return texts(g.T, g.direct, "SHOW "+setting)[0] == value })
	// The postmaster signals its sessions one by one, and starts no other until it has done.
	pgtest.Connect(g, g.upstream)
}

// awaitLoads waits until no table is being loaded.
func (g *gatewayRig) awaitLoads() {
	g.Helper()
	eventually(g.T, "the tables are loaded", func() bool {
		return len(texts(g.T, g.monitor, "SELECT table_name FROM pgknn.mirrors WHERE state = 'loading'")) == 0
	})
}

// setbacks returns a text that changes with each load of a table, and each statement that the mirror was not ready for.
func (g *gatewayRig) setbacks() string {
	var passing []string
	for _, cause := range []policy.Cause{policy.MirrorBehind, policy.MirrorAhead, policy.MirrorLoading, policy.DefinitionChanged} {
		passing = append(passing, types.QuoteLiteral(policy.Reason{Cause: cause}.String()))
	}
	return fmt.Sprint(
		texts(g.T, g.monitor, "SELECT state FROM pgknn.mirrors ORDER BY table_name"),
		texts(g.T, g.monitor, `SELECT coalesce(sum(value::int), 0)::text FROM pgknn.statements, jsonb_each_text(reasons)
			WHERE key IN (`+strings.Join(passing, ", ")+")"))
}

// wantUpstream checks that a text goes upstream although the mirror is ready. While it is not, any text does.
func (w twins) wantUpstream(text string) {
	w.Helper()
	eventually(w.T, "finds the mirror ready: "+text, func() bool {
		w.awaitLoads()
		before := w.setbacks()
		w.wantUpstreamNow(text)
		return w.Failed() || w.setbacks() == before
	})
}

// wantUpstreamNow checks that a text goes upstream, for whatever reason.
func (w twins) wantUpstreamNow(text string) {
	w.Helper()
	for range 2 {
		if w.both(text) {
			w.Errorf("ran in the gateway: %s", text)
		}
	}
}

func TestGatewayRoutes(t *testing.T) {
	g := startGateway(t, createShops+`
		CREATE TABLE words (id int PRIMARY KEY, word text COLLATE "en-x-icu", geom geometry(Point,4326));
		INSERT INTO words VALUES (1, 'a', 'SRID=4326;POINT(1 1)'), (2, 'B', 'SRID=4326;POINT(1 1)');
		CREATE TABLE unmirrored AS TABLE shops;
		CREATE SCHEMA other;
		CREATE TABLE other.shops AS SELECT id + 1000 AS id, name, geom FROM shops;
		CREATE FUNCTION other.abs(int) RETURNS int RETURN 7;
		CREATE FUNCTION seven(text) RETURNS int8 RETURN 7;
		CREATE CAST (text AS int8) WITH FUNCTION seven;
		CREATE OPERATOR <-> (FUNCTION = int4mi, LEFTARG = int, RIGHTARG = int);`, "--mirror=shops,words", patientBound)
	everything := "SELECT * FROM shops" + byDistance

	t.Run("queries", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		for _, text := range []string{
			nearestShops, everything,
			"SELECT id, round(ST_X(geom)::numeric, 3), upper(name) FROM public.shops WHERE id % 2 = 0 AND name LIKE 'shop%'" + byDistance,
			"SELECT id FROM shops ORDER BY geom <-> " + centre + ", id LIMIT 2 OFFSET 1",
			"SELECT a.id, b.id FROM shops a, LATERAL (SELECT id FROM shops ORDER BY geom <-> a.geom LIMIT 2) b WHERE a.id < 4 ORDER BY 1, 2",
		} {
			w.wantHere(text)
		}
		for _, text := range []string{
			"SELECT id FROM unmirrored" + byDistance,
			"SELECT id FROM shops WHERE net << '10.0.0.0/25'" + byDistance,
			"SELECT word FROM words ORDER BY geom <-> " + centre + ", word LIMIT 1",
			"SELECT id, current_user, ctid FROM shops" + byDistance,
			"SELECT postgis_version() FROM shops" + byDistance,
			"SELECT id::text::int8 FROM shops" + byDistance,
			"SELECT ctid FROM shops" + byDistance,
			"SELECT id FROM ONLY shops" + byDistance,
			"SELECT id FROM shops" + byDistance + " FOR KEY SHARE",
			"SELECT 1 / (id - id) FROM shops" + byDistance,
			"SELECT missing FROM shops" + byDistance,
			"SELECT id FROM shops ORDER BY geom <-> 'POINT(5 5)'::geometry LIMIT 3",
			"SELECT count(*) FROM shops",
		} {
			w.wantUpstream(text)
		}
	})

	// Each change must take effect on the very next statement.
	for name, c := range map[string]struct{ change, query, undo string }{
		"search path":     {"SET search_path = other, public", nearestShops, "RESET search_path"},
		"set_config":      {"SELECT 1 WHERE set_config('search_path', 'other, public', false) <> ''", nearestShops, "DISCARD ALL"},
		"local setting":   {"BEGIN; SET LOCAL search_path = other, public", nearestShops, "COMMIT"},
		"undone setting":  {"BEGIN; SAVEPOINT a; SET search_path = other, public", nearestShops, "ROLLBACK TO a"},
		"temporary table": {"CREATE TEMP TABLE shops AS TABLE other.shops", nearestShops, "DROP TABLE shops"},
		"temporary type":  {"CREATE DOMAIN pg_temp.text AS int8", "SELECT id::text FROM shops" + byDistance, "DISCARD TEMP"},
		"zone names":      {"SET timezone_abbreviations = 'India'", "SELECT '2020-01-01 12:00 IST'::timestamptz FROM shops" + byDistance, "RESET ALL"},
		"quoting":         {"SET quote_all_identifiers = on", "SELECT format('%I', 'a') FROM shops" + byDistance, "RESET ALL"},
		"no PostGIS":      {"SET search_path = pg_catalog", "SELECT id FROM public.shops" + byDistance, "RESET ALL"},
		"shadowed":        {"SET search_path = public, other, pg_catalog", "SELECT abs(id) FROM shops" + byDistance, "RESET ALL"},
		"date style":      {"SET datestyle = German", everything, "RESET datestyle"},
		"encoding":        {"SET client_encoding = LATIN1", nearestShops, "RESET client_encoding"},
		"repeatable read": {"BEGIN ISOLATION LEVEL REPEATABLE READ", nearestShops, "COMMIT"},
		"serializable":    {"SET default_transaction_isolation = serializable", nearestShops, "RESET ALL"},
		"failed":          {"BEGIN; SELECT 1/0", nearestShops, "ROLLBACK"},
		"written":         {"BEGIN; CREATE TEMP TABLE scratch ()", nearestShops, "ROLLBACK"},
	} {
		t.Run(name, func(t *testing.T) {
			w := g.in(t).twinsOf("postgres")
			w.wantHere(c.query)
			w.both(c.change)
			w.wantUpstream(c.query)
			w.like(knnOfShops, nearestShops)
			w.both(c.undo)
			w.wantHere(c.query)
		})
	}

	t.Run("settings that are followed", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		w.both("SET timezone = 'Asia/Kolkata'; SET extra_float_digits = -3")
		w.wantHere("SELECT opened, state, ST_X(geom) FROM shops" + byDistance)
	})

	t.Run("plain transactions", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		w.wantHere(nearestShops)
		for range 2 {
			w.both("BEGIN")
			w.both("SELECT count(*) FROM unmirrored")
			if !w.both(nearestShops) {
				t.Error("a read in a transaction that has not written went upstream")
			}
			w.both("ROLLBACK")
		}
	})

	t.Run("a function of the upstream's own", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		const text = "SELECT length(name::varchar) FROM shops" + byDistance
		w.wantHere(text)
		mustRun(t, w.through, "CREATE FUNCTION length(varchar) RETURNS int RETURN -1")
		for range 5 {
			w.wantUpstream(text)
			time.Sleep(100 * time.Millisecond)
		}
		w.wantHere(nearestShops)
	})

	t.Run("strings with escapes", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		w.both("SET standard_conforming_strings = off")
		w.wantUpstream(`SELECT 'a\tb' FROM shops` + byDistance)
		w.both(`SELECT 'a\'; SELECT * FROM KNN(shops, NULL); --'`)
	})

	t.Run("a prepared statement moves", func(t *testing.T) {
		g := g.in(t)
		conn := g.connect()
		nearest := func() (id int, here bool) {
			before := g.ranHere()
			id = queryAll[struct{ ID int }](t, conn, "SELECT id FROM shops ORDER BY geom <-> ST_Point($1, $2, 4326) LIMIT $3", 20.0, 20, 1)[0].ID
			return id, g.ranHere() > before
		}
		eventually(t, "here", func() bool { _, here := nearest(); return here })
		mustRun(t, conn, "BEGIN; INSERT INTO shops (id, geom) VALUES (-1, ST_Point(20, 20, 4326))")
		if id, here := nearest(); id != -1 || here {
			t.Errorf("got row %d, here: %t", id, here)
		}
		mustRun(t, conn, "ROLLBACK")
		eventually(t, "here again", func() bool { id, here := nearest(); return here && id != -1 })
	})

	t.Run("explain", func(t *testing.T) {
		conn := g.in(t).connect()
		for text, want := range map[string]string{
			"EXPLAIN ANALYZE " + nearestShops:                             "Runs: here (",
			"EXPLAIN " + knnOfShops:                                       "Runs: here (",
			"EXPLAIN (FORMAT JSON) " + nearestShops:                       `\"Runs\": \"here (`,
			"EXPLAIN SELECT id FROM unmirrored" + byDistance:              "Runs: upstream (it reads a relation that is not mirrored)",
			"EXPLAIN (FORMAT JSON) SELECT 1 FROM unmirrored" + byDistance: `\"Runs\": \"upstream (`,
			"EXPLAIN SELECT id FROM KNN(unmirrored, ST_Point(1, 1), 1)":   "Runs: upstream (",
		} {
			eventually(t, text, func() bool { return strings.Contains(outcome(t, conn, text), want) })
		}
	})

	t.Run("another database", func(t *testing.T) {
		g := g.in(t)
		g.upstream = pgtest.PostGIS(t)
		g.url = changeURL(t, g.upstream, func(u *url.URL) { u.Host = g.server.Addr() })
		mustRun(t, g.connect(), createShops+"UPDATE shops SET name = 'elsewhere'")
		g.twinsOf("postgres").wantUpstream(nearestShops)
	})
}

func TestGatewayKeepsRights(t *testing.T) {
	g := startGateway(t, createShops+`
		DO $$DECLARE r text; BEGIN FOREACH r IN ARRAY '{reader,stranger,partial,tenant}'::text[] LOOP
			BEGIN EXECUTE format('CREATE ROLE %I LOGIN', r); EXCEPTION WHEN duplicate_object THEN END;
		END LOOP; END$$;
		GRANT stranger TO reader;
		GRANT SELECT ON shops TO reader;
		GRANT SELECT (id, geom) ON shops TO partial;
		CREATE TABLE guarded AS TABLE shops;
		ALTER TABLE guarded ADD PRIMARY KEY (id), ENABLE ROW LEVEL SECURITY;
		CREATE POLICY even ON guarded USING (id % 2 = 0);
		GRANT SELECT ON guarded TO tenant;
		CREATE SCHEMA closed;
		CREATE TABLE closed.shops (LIKE shops INCLUDING ALL);
		GRANT SELECT ON closed.shops TO reader;
		CREATE FUNCTION become(role text) RETURNS text RETURN set_config('role', role, false);`, "--mirror=shops,guarded,closed.shops")
	// search compares both spellings, and CNN() on a route of no length, with the upstream.
	search := func(w twins, columns, table string) {
		w.Helper()
		plain := "SELECT " + columns + " FROM " + table + byDistance
		w.both(plain)
		w.like("SELECT "+columns+" FROM KNN('"+table+"', ST_Point(5, 5), 3)", plain)
		w.like("SELECT "+columns+" FROM CNN('"+table+"', 'LINESTRING(5 5, 5 5)', 3)", plain)
	}
	views := func(w twins, want string) {
		w.Helper()
		got := queryAll[struct{ Seen string }](t, w.through, `SELECT concat((SELECT string_agg(concat(table_name, ':', state, ':', rows), ' ') FROM pgknn.mirrors),
			' / ', (SELECT string_agg(DISTINCT role, ' ') FROM pgknn.statements))`)
		sameText(t, got[0].Seen, want)
	}
	reader := g.twinsOf("reader")
	reader.wantHere(nearestShops)
	search(reader, "id", "closed.shops")
	views(reader, "shops:streaming:300 / reader")

	sameText(t, outcome(t, reader.through, "SELECT missing FROM pgknn.mirrors"), "error 42703 I")

	stranger := g.twinsOf("stranger")
	search(stranger, "id", "shops")
	views(stranger, " / stranger")

	partial := g.twinsOf("partial")
	search(partial, "id", "shops")
	search(partial, "name", "shops")
	search(partial, "id, name", "shops")

	tenant := g.twinsOf("tenant")
	search(tenant, "id, name", "guarded")
	views(tenant, "guarded:streaming: / tenant")
	g.twinsOf("postgres").wantHere("SELECT id FROM guarded" + byDistance)

	for _, change := range []string{"SET ROLE stranger", "SELECT become('stranger')", "VALUES (set_config('role', 'stranger', false))"} {
		reader.both(change)
		search(reader, "id", "shops")
		reader.both("RESET ROLE")
		reader.wantHere(nearestShops)
	}

	// Inside a transaction, PostgreSQL hears of changes to its catalog only when it takes a new lock.
	eventually(t, "a search in a transaction runs here", func() bool {
		mustRun(t, reader.through, "ROLLBACK; BEGIN")
		before := g.ranHere()
		mustRun(t, reader.through, nearestShops)
		return g.ranHere() > before
	})
	mustRun(t, g.direct, "ALTER TABLE shops ENABLE ROW LEVEL SECURITY")
	mustRun(t, reader.around, "BEGIN")
	reader.both(nearestShops)
	reader.both("ROLLBACK")
	mustRun(t, g.direct, "ALTER TABLE shops DISABLE ROW LEVEL SECURITY")
	reader.wantHere(nearestShops)

	mustRun(t, g.direct, "REVOKE SELECT ON shops FROM reader")
	search(reader, "id", "shops")
}
