package test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const searchSpots = "SELECT id FROM spots" + byDistance

// startRightsGateway returns a gateway before a server of the test's own, which has createRights and then a script.
func startRightsGateway(t *testing.T, script string) (*gatewayRig, *pgx.Conn) {
	upstream := startOwnUpstream(t).URL("postgres")
	admin := pgtest.Connect(t, upstream)
	mustRun(t, admin, createRights+script)
	return gatewayTo(t, upstream, "--mirror=spots,members"), admin
}

// searchAtOnce has each connection search many times, so that they share questions, and returns the last outcomes.
func searchAtOnce(t *testing.T, text string, busy, idle []*pgx.Conn) (outcomes []string) {
	stop, cancel := context.WithCancel(t.Context())
	var searchers sync.WaitGroup
	for _, conn := range busy {
		searchers.Go(func() {
			for stop.Err() == nil {
				_, _ = conn.PgConn().Exec(t.Context(), text).ReadAll()
			}
		})
	}
	for _, conn := range idle {
		outcomes = append(outcomes, outcome(t, conn, text))
	}
	cancel()
	searchers.Wait()
	return outcomes
}

func TestGatewaySharesNoAnswerAcrossAChange(t *testing.T) {
	t.Parallel()
	g, admin := startRightsGateway(t, "")
	sessions := func(first, text string) (conns []*pgx.Conn) {
		for range 8 {
			w := g.twinsOf("bob")
			mustRun(t, w.through, first)
			mustRun(t, w.around, first)
			w.wantHere(text)
			conns = append(conns, w.through)
		}
		return conns
	}

	const withFloat = "SELECT id / 7::float8 FROM spots" + byDistance
	busy, idle := sessions("SET extra_float_digits = 1", withFloat), sessions("SELECT", withFloat)
	direct := g.twinsOf("bob").around
	g.reloadWith("extra_float_digits", "-5")
	for _, got := range searchAtOnce(t, withFloat, busy, idle) {
		sameText(t, got, outcome(t, direct, withFloat))
	}

	idle = sessions("SELECT", searchSpots)
	mustRun(t, admin, `ALTER ROLE bob RENAME TO former; REVOKE SELECT ON spots FROM former;
		CREATE ROLE bob LOGIN; GRANT SELECT ON spots TO bob`)
	for _, got := range searchAtOnce(t, searchSpots, sessions("SELECT", searchSpots), idle) {
		sameText(t, got, outcome(t, direct, searchSpots))
	}
}

func TestGatewayExplainsNoHiddenRow(t *testing.T) {
	t.Parallel()
	g, _ := startRightsGateway(t, "ALTER TABLE spots ENABLE ROW LEVEL SECURITY; CREATE POLICY one ON spots USING (tenant = 1)")
	w := g.twinsOf("bob")
	w.wantHere(searchSpots)
	const explain = "EXPLAIN (COSTS OFF) " + searchSpots
	lines := texts(t, w.through, explain)
	plan, route := lines[:len(lines)-1], lines[len(lines)-1]
	sameText(t, fmt.Sprint(plan), fmt.Sprint(texts(t, w.around, explain)))
	if !strings.HasPrefix(route, "Runs: here") {
		t.Errorf("the last line is %q", route)
	}
}

func TestGatewayFailsNoStatementForACatalogThatIsClosed(t *testing.T) {
	t.Parallel()
	g, _ := startRightsGateway(t, "REVOKE SELECT ON pg_rewrite FROM PUBLIC; CREATE TABLE notes (n int); GRANT ALL ON notes TO bob")
	w := g.twinsOf("bob")
	w.wantHere(searchSpots)
	const search = "SELECT id FROM inner_view" + byDistance
	pipeline := w.through.PgConn().StartPipeline(t.Context())
	pipeline.SendPrepare("named", search, nil)
	pipeline.SendQueryPrepared("named", nil, nil, nil)
	pipeline.SendQueryParams("INSERT INTO notes VALUES (1)", nil, nil, nil, nil)
	pipeline.SendQueryParams(search, nil, nil, nil, nil)
	if err := pipeline.Sync(); err != nil {
		t.Fatal(err)
	}
	if err := pipeline.Close(); err != nil {
		t.Fatal(err)
	}
	w.wantUpstream(search)
	sameText(t, fmt.Sprint(texts(t, w.around, "SELECT n::text FROM notes")), "[1]")
}

func TestGatewayKeepsOneClockInAPipeline(t *testing.T) {
	t.Parallel()
	g, _ := startRightsGateway(t, "")
	w := g.twinsOf("bob")
	w.wantHere("SELECT id, now() > '2020-01-01Z' FROM spots" + byDistance)
	var batch pgconn.Batch
	batch.ExecParams("SELECT now() FROM spots"+byDistance, nil, nil, nil, nil)
	batch.ExecParams("SELECT now()", nil, nil, nil, nil)
	results, err := w.through.PgConn().ExecBatch(t.Context(), &batch).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	sameText(t, string(results[0].Rows[0][0]), string(results[1].Rows[0][0]))
}
