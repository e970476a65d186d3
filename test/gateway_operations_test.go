package test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// isReady returns whether /readyz succeeds.
func isReady(t *testing.T, address string) bool {
	response, err := http.Get("http://" + address + "/readyz")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func (g *gatewayRig) mirrorState(table string) string {
	return texts(g.T, g.monitor, "SELECT concat_ws(': ', state, error) FROM pgknn.mirrors WHERE table_name = '"+table+"'")[0]
}

func TestGatewayServesWhileTheMirrorWaits(t *testing.T) {
	upstream := startOwnUpstream(t).URL("postgres")
	writer := pgtest.Connect(t, upstream)
	mustRun(t, writer, createShops)
	mustRun(t, writer, "BEGIN; INSERT INTO shops (id) VALUES (1000)")
	w := gatewayTo(t, upstream, "--mirror=shops").twinsOf("postgres")
	w.wantUpstreamNow(nearestShops)
	w.like(knnOfShops, nearestShops)
	sameText(t, w.mirrorState("shops"), "loading")
	mustRun(t, writer, "COMMIT")
	w.wantHere(nearestShops)
}

func TestGatewayOutlivesATableThatItCannotMirror(t *testing.T) {
	w := startGateway(t, createShops+"CREATE TABLE renamed (LIKE shops INCLUDING ALL); CREATE TABLE keyless AS TABLE shops",
		"--mirror=shops,stores,keyless").twinsOf("postgres")
	w.wantHere(nearestShops)
	w.wantUpstream("SELECT id FROM keyless" + byDistance)
	w.both("UPDATE keyless SET name = 'still writable'")
	for table, remedy := range map[string]string{"stores": "has no table", "keyless": "REPLICA IDENTITY FULL"} {
		if state := w.mirrorState(table); !strings.HasPrefix(state, "failed") || !strings.Contains(state, remedy) {
			t.Errorf("%s is %s", table, state)
		}
		if !strings.Contains(w.server.Output(), remedy) {
			t.Errorf("the log lacks %q:\n%s", remedy, w.server.Output())
		}
	}
	mustRun(t, w.direct, "ALTER TABLE renamed RENAME TO stores; ALTER TABLE keyless ADD PRIMARY KEY (id)")
	w.wantHere("SELECT id FROM stores" + byDistance)
	w.wantHere("SELECT id FROM keyless" + byDistance)
}

func TestGatewayIsNotReadyWhileItsUpstreamIsDown(t *testing.T) {
	t.Parallel()
	upstream, address := startOwnUpstream(t), freeAddress(t)
	mustRun(t, pgtest.Connect(t, upstream.URL("postgres")), createShops)
	g := gatewayTo(t, upstream.URL("postgres"), "--mirror=shops", "--monitor", address)
	eventually(t, "ready", func() bool { return isReady(t, address) })
	upstream.Halt()
	eventually(t, "not ready", func() bool { return !isReady(t, address) })

	if err := g.server.Restart(); err != nil {
		t.Fatal(err)
	}
	if _, err := pgx.Connect(t.Context(), g.url); isReady(t, address) || err == nil || !strings.Contains(err.Error(), "08006") {
		t.Errorf("a gateway that started with no upstream gave %v", err)
	}
	if err := upstream.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}
	eventually(t, "ready again", func() bool { return isReady(t, address) })
	g.monitor = g.connect()
	g.twinsOf("postgres").wantHere(nearestShops)
}

func TestGatewayDrains(t *testing.T) {
	address := freeAddress(t)
	g := startGateway(t, createShops+"CREATE TABLE done (what text)", "--mirror=shops", "--drain-timeout=3s", "--monitor", address)
	idle, brief, endless, open, abandoned := g.connect(), g.connect(), g.connect(), g.connect(), g.connect()
	mustRun(t, open, "BEGIN; INSERT INTO done VALUES ('open')")
	mustRun(t, abandoned, "BEGIN; INSERT INTO done VALUES ('abandoned')")
	var work sync.WaitGroup
	var briefErr, endlessErr, stopErr error
	work.Go(func() {
		_, briefErr = brief.Exec(context.Background(), "INSERT INTO done SELECT 'brief' FROM pg_sleep(1.5)")
	})
	work.Go(func() {
		_, endlessErr = endless.Exec(context.Background(), "INSERT INTO done SELECT 'endless' FROM pg_sleep(100)")
	})
	eventually(t, "both run", func() bool {
		return len(texts(t, g.direct, "SELECT query FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'")) == 2
	})

	work.Go(func() { stopErr = g.server.Stop() })
	eventually(t, "not ready", func() bool { return !isReady(t, address) })
	eventually(t, "the idle session is closed", func() bool { return idle.Ping(t.Context()) != nil })
	if _, err := pgx.Connect(t.Context(), g.url); err == nil {
		t.Error("a new client was accepted")
	}
	mustRun(t, open, nearestShops+"; COMMIT")
	work.Wait()

	if err := errors.Join(briefErr, stopErr); err != nil {
		t.Error(err)
	}
	if fault, ok := errors.AsType[*pgconn.PgError](endlessErr); !ok || fault.Code != "57014" {
		t.Errorf("the statement that outlasted the drain gave %v", endlessErr)
	}
	sameText(t, fmt.Sprint(texts(t, g.direct, "SELECT what FROM done ORDER BY 1")), "[brief open]")
}

func TestGatewayKeepsABusySessionFromIdling(t *testing.T) {
	g := startGateway(t, createShops, "--mirror=shops", patientBound)
	conn := g.connect()
	g.twinsOf("postgres").wantHere(nearestShops)
	for _, start := range []string{"SET idle_session_timeout = 700", "SET idle_in_transaction_session_timeout = 700; BEGIN"} {
		mustRun(t, conn, start)
		for range 20 {
			mustRun(t, conn, nearestShops)
			time.Sleep(50 * time.Millisecond)
		}
	}
	if g.ranHere() < 20 {
		t.Error("the searches did not run in the gateway")
	}
}

func TestGatewayTriesTLSWhenItsUpstreamInsists(t *testing.T) {
	t.Parallel()
	upstream := startOwnUpstream(t)
	mustRun(t, pgtest.Connect(t, upstream.URL("postgres")), createShops+"CREATE ROLE secure LOGIN SUPERUSER")
	secureUpstream(t, upstream, "host all postgres 127.0.0.1/32 trust\nhostssl all all 127.0.0.1/32 trust\n")
	allow := changeURL(t, upstream.URL("postgres"), func(u *url.URL) { u.User, u.RawQuery = url.User("secure"), "sslmode=allow" })
	gatewayTo(t, allow, "--mirror=shops").twinsOf("secure").wantHere(nearestShops)
}

func TestGatewayCancelsAQueryWhenMemoryIsFull(t *testing.T) {
	g := startGateway(t, createShops, "--mirror=shops", "--max-memory=96MB", "--max-query-memory=8GB")
	w := g.twinsOf("postgres")
	w.wantHere(nearestShops)
	const huge = "SELECT a.name || b.name || c.name || d.name FROM KNN('shops', ST_Point(1, 1)) a, shops b, shops c, shops d ORDER BY 1"
	_, err := w.through.Exec(t.Context(), huge)
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || refusal.Code != "53200" || !strings.Contains(refusal.Detail, "96 MB") {
		t.Errorf("the server's limit did not stop it: %#v", err)
	}
	w.wantHere(nearestShops)
}

func TestGatewayAdvises(t *testing.T) {
	t.Parallel()
	upstream := startOwnUpstream(t).URL("postgres")
	mustRun(t, pgtest.Connect(t, upstream), createShops+`CREATE TABLE keyless AS TABLE shops; CREATE TABLE unsearched AS TABLE shops;
		CREATE VIEW open_shops AS SELECT * FROM shops WHERE state = 'open';
		CREATE ROLE guest LOGIN; GRANT SELECT ON keyless TO guest; ANALYZE`)
	g := gatewayTo(t, upstream)
	owner, guest := g.twinsOf("postgres"), g.twinsOf("guest")
	owner.wantUpstream(nearestShops)
	owner.wantUpstream("SELECT id FROM open_shops" + byDistance)
	owner.both("SELECT count(*) FROM unsearched")
	guest.both("SELECT id FROM keyless" + byDistance)
	guest.both(nearestShops)

	const advice = `SELECT concat_ws(' ', table_name, calls, upstream_ms > 0, estimated_bytes BETWEEN 10000 AND 200000,
		blockers LIKE '%REPLICA IDENTITY%') FROM pgknn.advice ORDER BY calls DESC`
	sameText(t, strings.Join(texts(t, owner.through, advice), "\n"), "shops 5 t t\nkeyless 1 t t t")
	sameText(t, strings.Join(texts(t, guest.through, advice), "\n"), "keyless 1 t t t")
}

func TestGatewayCountsEachStatementsPlaceAndTime(t *testing.T) {
	address := freeAddress(t)
	g := startGateway(t, createShops, "--mirror=shops", "--monitor", address)
	w := g.twinsOf("postgres")
	w.wantHere("SELECT name FROM shops" + byDistance)
	w.both("SET default_transaction_isolation = serializable")
	w.wantUpstream(nearestShops)
	w.both("RESET ALL; SELECT 1")
	w.wantHere(nearestShops)
	w.both("SELECT pg_sleep(0.05)")

	type counts struct {
		Here, Upstream     int
		HereMs, UpstreamMs float64
		Reasons            map[string]int
	}
	const query = "SELECT here, upstream, here_ms, upstream_ms, reasons FROM pgknn.statements WHERE statement LIKE $1"
	search := queryAll[counts](t, g.monitor, query, "SELECT id, name FROM shops%")[0]
	if search.Here != 1 || search.HereMs <= 0 || search.UpstreamMs <= 0 || search.Reasons["the transaction keeps a snapshot of its own"] != 2 {
		t.Errorf("the search has %+v", search)
	}
	if sleep := queryAll[counts](t, g.monitor, query, "SELECT pg_sleep%")[0]; sleep.Upstream != 1 || sleep.UpstreamMs < 50 {
		t.Errorf("the sleep has %+v", sleep)
	}
	page := getPage(t, address, "/metrics")
	for _, start := range []string{
		`pgknn_gateway_statements_total{place="upstream",reason="isolation"} 2`, `pgknn_gateway_statements_total{place="here",`,
		`pgknn_mirror_loads_total{table="shops"} 1`, "pgknn_mirror_lag_seconds ", "pgknn_mirror_retained_wal_bytes ", "pgknn_verify_mismatches_total 0",
	} {
		if !strings.Contains(page, "\n"+start) {
			t.Errorf("the metrics lack %s", start)
		}
	}
}

type verification struct{ Verified, Mismatches int }

func (g *gatewayRig) verification() verification {
	return queryAll[verification](g.T, g.monitor, "SELECT sum(verified)::int, sum(mismatches)::int FROM pgknn.statements")[0]
}

func TestVerifyReportsACorruptMirrorAndNoTie(t *testing.T) {
	g := startGateway(t, createShops+`INSERT INTO shops (id, name, geom)
		SELECT 2000 - i, 'twin ' || i, ST_Point(9, 9, 4326) FROM generate_series(1, 40) i`, "--mirror=shops", "--verify=1")
	w := g.twinsOf("postgres")
	w.wantHere(nearestShops)
	const ties = "(SELECT name FROM shops ORDER BY geom <-> ST_Point(9, 9, 4326) LIMIT 3)"
	mustRun(t, w.through, "BEGIN")
	for _, text := range []string{ties, "SELECT string_agg(name, ',') FROM " + ties + " t", nearestShops} {
		mustRun(t, w.through, text)
	}
	mustRun(t, w.through, "COMMIT")
	if v := g.verification(); v.Verified < 2 || v.Mismatches > 0 {
		t.Fatalf("a sound mirror has %+v", v)
	}

	// The stream has no word of a row that is removed in this way.
	mustRun(t, g.direct, "CREATE EXTENSION pg_surgery")
	w.wantHere(nearestShops)
	address := texts(t, g.direct, "SELECT ctid::text FROM shops"+byDistance)[0]
	mustRun(t, g.direct, "SELECT heap_force_kill('shops', ARRAY['"+address+"'::tid])")
	w.wantUpstream(nearestShops)
	if v := g.verification(); v.Mismatches == 0 || !strings.Contains(g.server.Output(), "other rows than the mirror") {
		t.Errorf("a corrupt mirror has %+v, and the log:\n%s", v, g.server.Output())
	}
}

func TestKNNInAnotherDatabase(t *testing.T) {
	g := startGateway(t, createShops, "--mirror=shops")
	g.upstream = pgtest.PostGIS(t)
	g.url = changeURL(t, g.upstream, func(u *url.URL) { u.Host = g.server.Addr() })
	w := g.twinsOf("postgres")
	mustRun(t, w.through, createShops+"UPDATE shops SET name = 'elsewhere'; CREATE FUNCTION corridor(int) RETURNS int RETURN $1 + 1")
	w.like(knnOfShops, nearestShops)
	w.like("SELECT id, name FROM CNN('shops', 'LINESTRING(5 5, 5 5)', 3, metric => 'plane')", nearestShops)
	w.both("SELECT * FROM corridor(1)")
	sameText(t, outcome(t, w.through, "TABLE pgknn.statements"), "error 0A000 I")
}
