package test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
)

var (
	historySearches = flag.Int("history-searches", 3000, "how many searches TestGatewayHistory makes on each version")
	historySeed     = flag.Uint64("history-seed", 1, "the seed of TestGatewayHistory")
)

// Each kind of change has a table of its own, so that one table's reload does not keep the others' searches upstream.
const createHistory = `
	CREATE ROLE member; CREATE ROLE outsider; CREATE ROLE searcher LOGIN IN ROLE member, outsider;
	CREATE TABLE counters (id int PRIMARY KEY, n bigint, geom geometry(Point,4326));
	INSERT INTO counters SELECT i, 0, ST_Point(i, 0) FROM generate_series(0, 9) i;
	CREATE TABLE elsewhere (n int);
	DO $$DECLARE name text; BEGIN FOREACH name IN ARRAY '{granted,inherited,guarded,altered,swapped,spare}'::text[] LOOP
		EXECUTE format('CREATE TABLE %I (LIKE counters INCLUDING ALL); INSERT INTO %1$I TABLE counters', name);
	END LOOP; END$$;
	UPDATE spare SET n = 1;
	CREATE POLICY rest ON guarded USING (id > 0);
	GRANT SELECT ON counters, granted, guarded, altered, swapped, spare TO searcher;
	GRANT SELECT ON inherited TO member;
	CREATE FUNCTION become(role text) RETURNS text STABLE LANGUAGE sql AS $$SELECT set_config('role', role, false)$$;
	CREATE FUNCTION bump(row_id int) RETURNS bigint LANGUAGE sql AS 'UPDATE counters SET n = n + 1 WHERE id = row_id RETURNING n';
	CREATE FUNCTION seemingly_stable(row_id int) RETURNS bigint STABLE LANGUAGE plpgsql AS 'BEGIN RETURN bump(row_id); END';`

const (
	fromOrigin = " ORDER BY geom <-> 'SRID=4326;POINT(0 0)'::geometry LIMIT "
	swapTables = "ALTER TABLE swapped RENAME TO passing; ALTER TABLE spare RENAME TO swapped; ALTER TABLE passing RENAME TO spare"
	denied     = "42501"
)

// A toggle is a change that is made and undone over and over, with what a search gives on each side of it.
type toggle struct {
	search  string
	changes [2]string // that lead from each state to the other
	answers [2]string
	pause   time.Duration
	// alone keeps searches from running during a change. PostgreSQL needs that for a role's memberships:
	// a session that is listing them as a REVOKE arrives keeps the old list until the next such change.
	alone bool
	// phase is odd while a change is under way. Otherwise phase/2 says which state holds.
	phase atomic.Int64
}

func historyToggles() []*toggle {
	first := func(table string) string { return "SELECT id, n FROM " + table + fromOrigin + "1" }
	const quick, slow = 40 * time.Millisecond, 700 * time.Millisecond
	return []*toggle{
		{search: first("granted"), answers: [2]string{"0 0", denied}, pause: quick,
			changes: [2]string{"REVOKE SELECT ON granted FROM searcher", "GRANT SELECT ON granted TO searcher"}},
		{search: first("inherited"), answers: [2]string{"0 0", denied}, pause: quick, alone: true,
			changes: [2]string{"REVOKE member FROM searcher", "GRANT member TO searcher"}},
		{search: first("guarded"), answers: [2]string{"0 0", "1 0"}, pause: quick,
			changes: [2]string{"ALTER TABLE guarded ENABLE ROW LEVEL SECURITY", "ALTER TABLE guarded DISABLE ROW LEVEL SECURITY"}},
		{search: first("altered"), answers: [2]string{"0 0", "0 7"}, pause: slow,
			changes: [2]string{"ALTER TABLE altered ALTER n TYPE bigint USING 7", "ALTER TABLE altered ALTER n TYPE bigint USING 0"}},
		{search: first("swapped"), answers: [2]string{"0 0", "0 1"}, pause: slow, changes: [2]string{swapTables, swapTables}},
	}
}

// A counter is a row that one writer adds to.
type counter struct {
	// acknowledged is its value as of the last commit that the writer was told of.
	acknowledged atomic.Int64
	// hidden, unless it is 0, is a value whose commit waits for the standby.
	hidden atomic.Int64
}

// history is the changes that run beside some searches, and what they let those searches return.
type history struct {
	*testing.T
	urls     []string // the upstream's, and each gateway's
	toggles  []*toggle
	counters [5]counter
	searches atomic.Int64
	// searching is held for reading during each of a searcher's statements.
	searching sync.RWMutex

	mu         sync.Mutex // guards violations
	violations []string
}

func (h *history) violation(format string, args ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.violations = append(h.violations, fmt.Sprintf(format, args...))
}

// rows returns a query's rows with commas between, or its SQLSTATE.
func (h *history) rows(conn *pgx.Conn, mode pgx.QueryExecMode, text string) string {
	found, _ := conn.Query(context.Background(), text, mode)
	lines, err := pgx.CollectRows(found, func(row pgx.CollectableRow) (string, error) {
		values, err := row.Values()
		return strings.TrimSpace(fmt.Sprintln(values...)), err
	})
	if fault, ok := errors.AsType[*pgconn.PgError](err); ok {
		return fault.Code
	} else if err != nil {
		h.Error(err)
	}
	return strings.Join(lines, ",")
}

func (h *history) exec(conn *pgx.Conn, text string) {
	if _, err := conn.Exec(context.Background(), text); err != nil {
		h.Errorf("%s: %v", text, err)
	}
}

// anywhere returns a superuser's connection to the upstream, and one through each gateway.
func (h *history) anywhere() (conns []*pgx.Conn) {
	for _, address := range h.urls {
		conns = append(conns, pgtest.Connect(h, address))
	}
	return conns
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func (h *history) flip(g *toggle, conns []*pgx.Conn, random *rand.Rand) {
	time.Sleep(time.Duration(random.Int64N(int64(2 * g.pause))))
	if g.alone {
		h.searching.Lock()
		defer h.searching.Unlock()
	}
	state := g.phase.Add(1) / 2 % 2
	h.exec(pick(random, conns...), g.changes[state])
	g.phase.Add(1)
}

func (h *history) write(id int, conns []*pgx.Conn, random *rand.Rand) {
	h.exec(pick(random, conns...), fmt.Sprintf(pick(random,
		"UPDATE counters SET n = n + 1 WHERE id = %d",
		"SELECT seemingly_stable(%d)",
		"BEGIN; SELECT bump(%d); INSERT INTO elsewhere VALUES (1); COMMIT",
		"BEGIN; UPDATE counters SET n = -1 WHERE id = %d; ROLLBACK; SELECT bump(%[1]d)",
		"BEGIN; SET LOCAL synchronous_commit = off; SELECT bump(%d); COMMIT",
	), id))
	h.counters[id].acknowledged.Add(1)
	time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond)
}

// writeHidden commits to counter 0 while the standby applies nothing.
func (h *history) writeHidden(conns []*pgx.Conn, standby *pgx.Conn, random *rand.Rand) {
	c := &h.counters[0]
	h.exec(standby, "SELECT pg_wal_replay_pause()")
	time.Sleep(20 * time.Millisecond)
	c.hidden.Store(c.acknowledged.Load() + 1)
	var writer sync.WaitGroup
	conn := pick(random, conns...)
	writer.Go(func() { h.exec(conn, "BEGIN; SET LOCAL synchronous_commit = remote_apply; SELECT bump(0); COMMIT") })
	time.Sleep(60 * time.Millisecond)
	c.hidden.Store(0)
	h.exec(standby, "SELECT pg_wal_replay_resume()")
	writer.Wait()
	c.acknowledged.Add(1)
	time.Sleep(400 * time.Millisecond)
}

// search makes one, alone or in a transaction that has read something, and checks it.
func (h *history) search(conn *pgx.Conn, random *rand.Rand) {
	mode := pick(random, pgx.QueryExecModeCacheStatement, pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol)
	if random.IntN(8) == 0 {
		h.searching.RLock()
		h.exec(conn, "BEGIN; SELECT count(*) FROM counters")
		h.searching.RUnlock()
		defer h.exec(conn, "ROLLBACK")
	}
	h.searching.RLock()
	defer h.searching.RUnlock()
	h.searches.Add(1)
	switch kind := random.IntN(20); {
	case kind == 0 && conn.PgConn().TxStatus() == 'I':
		h.exec(conn, "SELECT become('outsider')")
		if got := h.rows(conn, mode, "SELECT n FROM counters"+fromOrigin+"1"); got != denied {
			h.violation("a role with no right read %s", got)
		}
		h.exec(conn, "SELECT become('none')")
	case kind < 10:
		h.searchCounters(conn, mode, pick(random, "counters"+fromOrigin+"5", "KNN('counters', ST_Point(0, 0), 5)"))
	default:
		g := pick(random, h.toggles...)
		phase := g.phase.Load()
		got := h.rows(conn, mode, g.search)
		if want := g.answers[phase/2%2]; phase%2 == 0 && g.phase.Load() == phase && got != want {
			h.violation("%s gave %s, not %s", g.search, got, want)
		}
	}
}

func (h *history) searchCounters(conn *pgx.Conn, mode pgx.QueryExecMode, source string) {
	var least [len(h.counters)]int64
	for id := range least {
		least[id] = h.counters[id].acknowledged.Load()
	}
	got := strings.Split(h.rows(conn, mode, "SELECT n FROM "+source), ",")
	if len(got) != len(least) {
		h.violation("%s gave %s", source, got)
		return
	}
	for id, text := range got {
		var n int64
		_, _ = fmt.Sscan(text, &n)
		if n < least[id] {
			h.violation("counter %d is %d, after %d was acknowledged", id, n, least[id])
		}
		if hidden := h.counters[id].hidden.Load(); hidden != 0 && n >= hidden {
			h.violation("counter %d is %d, which the upstream hides", id, n)
		}
	}
}

// runHistory returns the violations of some searches through two gateways, and how many of them ran there.
func runHistory(t *testing.T, major, searches int, flags ...string) (violations []string, here int) {
	primary := pgtest.PrivateVersion(t, major, "wal_level=logical", "synchronous_commit=local", "synchronous_standby_names=standby")
	upstream := primary.URL("postgres")
	mustRun(t, pgtest.Connect(t, upstream), createHistory)
	standby := pgtest.Connect(t, primary.Standby(t).URL("postgres"))
	ctx, stop := context.WithCancel(t.Context())
	h := &history{T: t, urls: []string{upstream}, toggles: historyToggles()}
	var gateways []*gatewayRig
	for range 2 {
		g := gatewayTo(t, upstream, append([]string{"--mirror=counters,granted,inherited,guarded,altered,swapped"}, flags...)...)
		gateways, h.urls = append(gateways, g), append(h.urls, g.url)
	}

	var actors sync.WaitGroup
	stream := uint64(0)
	repeat := func(step func(*rand.Rand)) {
		stream++
		random := rand.New(rand.NewPCG(*historySeed, stream))
		actors.Go(func() {
			for ctx.Err() == nil && !t.Failed() {
				step(random)
			}
		})
	}
	for _, g := range h.toggles {
		conns := h.anywhere()
		repeat(func(random *rand.Rand) { h.flip(g, conns, random) })
	}
	for id := range h.counters {
		conns := h.anywhere()
		if id == 0 {
			repeat(func(random *rand.Rand) { h.writeHidden(conns, standby, random) })
		} else {
			repeat(func(random *rand.Rand) { h.write(id, conns, random) })
		}
	}
	for i := range 6 {
		conn := pgtest.Connect(t, changeURL(t, gateways[i%2].url, func(u *url.URL) { u.User = url.User("searcher") }))
		repeat(func(random *rand.Rand) {
			h.search(conn, random)
			if h.searches.Load() >= int64(searches) {
				stop()
			}
		})
	}
	actors.Wait()
	stop()
	t.Log(gateways[0].reasons())
	return h.violations, gateways[0].ranHere() + gateways[1].ranHere()
}

// No search may return a state older than a change that was acknowledged before it began, or one that the upstream hides.
func TestGatewayHistory(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		violations, here := runHistory(t, s.Major, *historySearches)
		t.Logf("%d of %d searches ran in a gateway", here, *historySearches)
		if len(violations) > 0 {
			t.Errorf("%d violations, the first of which is: %s", len(violations), violations[0])
		}
		if here < *historySearches/10 {
			t.Error("too few ran in a gateway to show anything")
		}
	})
}

// The same history must catch a gateway that is allowed to be stale.
func TestGatewayHistoryCatchesStaleness(t *testing.T) {
	t.Parallel()
	violations, _ := runHistory(t, pgtest.Oracle, 3000, "--max-staleness=1s")
	if len(violations) == 0 {
		t.Fatal("it found nothing")
	}
	t.Logf("%d violations, the first of which is: %s", len(violations), violations[0])
	for _, v := range violations {
		if strings.Contains(v, "hides") || strings.Contains(v, "no right") {
			t.Errorf("staleness does not excuse this: %s", v)
		}
	}
}
