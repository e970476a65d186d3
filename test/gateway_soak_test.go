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
	"github.com/pgknn/pgknn/internal/servertest"
)

var soakRounds = flag.Int("gateway-soak", 1, "how many times TestGatewaySoak goes through its migration and its restarts")

// soak is clients that each count in a row of their own, through whichever gateway is up.
type soak struct {
	*testing.T
	// urls has the gateways' addresses.
	urls []string
	// crashes is odd while the upstream is down, when direct clients would fail too. restarts is the same for a gateway.
	crashes, restarts atomic.Int64
	transactions      atomic.Int64
}

// connect returns a connection to any gateway that takes one, or nil once ctx ends.
func (s *soak) connect(ctx context.Context, random *rand.Rand) *pgx.Conn {
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if conn, err := pgx.Connect(ctx, pick(random, s.urls...)); err == nil {
			return conn
		}
	}
	return nil
}

// step adds to a client's row, reads by key, or searches. counted is the row's value, or less by the commits in doubt.
func (s *soak) step(conn *pgx.Conn, id int, counted, doubtful *int, random *rand.Rand) error {
	ctx := context.Background()
	if random.IntN(4) == 0 {
		_, err := conn.Exec(ctx, "UPDATE tallies SET n = n + 1 WHERE id = $1", id)
		if err == nil {
			*counted++
		}
		return err
	}
	var n int
	err := conn.QueryRow(ctx, pick(random,
		"SELECT n FROM tallies WHERE id = $1",
		"SELECT n FROM tallies ORDER BY geom <-> ST_Point($1::int, 0, 4326) LIMIT 1",
		"SELECT n FROM KNN('tallies', ST_Point($1::int, 0), 1)",
	), id).Scan(&n)
	if err != nil {
		return err
	}
	if n < *counted || n > *counted+*doubtful {
		s.Errorf("row %d is %d, after %d commits and %d in doubt", id, n, *counted, *doubtful)
	}
	*counted, *doubtful = n, 0
	return nil
}

func (s *soak) client(ctx context.Context, id int) {
	random, counted, doubtful := rand.New(rand.NewPCG(5, uint64(id))), 0, 0
	for {
		crashes, restarts := s.crashes.Load(), s.restarts.Load()
		conn := s.connect(ctx, random)
		if conn == nil {
			return
		}
		var err error
		for ; err == nil && ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
			err = s.step(conn, id, &counted, &doubtful, random)
			s.transactions.Add(1)
		}
		_ = conn.Close(ctx)
		fault, isSQL := errors.AsType[*pgconn.PgError](err)
		switch {
		case err == nil:
		case crashes%2 == 1 || s.crashes.Load() != crashes:
			doubtful++
		case (restarts%2 == 1 || s.restarts.Load() != restarts) && (!isSQL || fault.Code == "57P01"):
			// The connection was closed while it was idle, so the statement must not have run.
		default:
			s.Errorf("a client got %v", err)
		}
	}
}

// keepsGoing waits until the clients have done some more work.
func (s *soak) keepsGoing() {
	enough := s.transactions.Load() + 300
	eventually(s.T, "the clients go on", func() bool { return s.transactions.Load() > enough })
}

func TestGatewaySoak(t *testing.T) {
	t.Parallel()
	upstream := startOwnUpstream(t)
	address := upstream.URL("postgres")
	direct := func(script string) {
		conn := pgtest.Connect(t, address)
		defer conn.Close(t.Context())
		mustRun(t, conn, script)
	}
	direct(`CREATE TABLE tallies (id int PRIMARY KEY, n int, geom geometry(Point,4326));
		INSERT INTO tallies SELECT i, 0, ST_Point(i, 0, 4326) FROM generate_series(0, 80) i;
		CREATE TABLE bulky (id int PRIMARY KEY, filler text, geom geometry(Point,4326))`)
	s := &soak{T: t}
	var gateways []*servertest.Server
	for range 2 {
		g := servertest.StartWith(t, servertest.Options{Args: []string{"--upstream", address, "--mirror=tallies,bulky"}, MaxMegabytes: 512})
		gateways = append(gateways, g)
		s.urls = append(s.urls, changeURL(t, address, func(u *url.URL) { u.Host = g.Addr() }))
	}
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for id := range 4 {
		clients.Go(func() { s.client(ctx, id) })
	}

	for round := range *soakRounds {
		s.keepsGoing()
		direct(fmt.Sprintf("ALTER TABLE tallies ADD c%d float8 DEFAULT random(); CREATE INDEX ON tallies (c%[1]d)", round))
		s.keepsGoing()
		s.crashes.Add(1)
		if err := upstream.Restart(t.Context()); err != nil {
			t.Fatal(err)
		}
		s.crashes.Add(1)
		s.keepsGoing()
		if round == 0 {
			// The rows are small upstream, where they are compressed.
			direct("INSERT INTO bulky SELECT i, repeat(md5(i::text), 2000), ST_Point(i, 0, 4326) FROM generate_series(1, 9000) i")
		}
		for i, g := range gateways {
			monitor := &gatewayRig{T: t, monitor: pgtest.Connect(t, s.urls[i])}
			eventually(t, "only the bulky table fails", func() bool {
				return monitor.mirrorState("tallies") == "streaming" && strings.Contains(monitor.mirrorState("bulky"), "memory")
			})
			before := monitor.ranHere()
			eventually(t, "the other is served from memory", func() bool {
				// All the clients may have chosen the other gateway.
				mustRun(t, monitor.monitor, "SELECT n FROM tallies ORDER BY geom <-> ST_Point(1, 0, 4326) LIMIT 1")
				return monitor.ranHere() > before
			})
			s.restarts.Add(1)
			if err := g.Restart(); err != nil {
				t.Fatal(err)
			}
			s.restarts.Add(1)
		}
	}
	s.keepsGoing()
	t.Logf("%d statements", s.transactions.Load())
}

func TestGatewayServesOneTableWhileAnotherIsAltered(t *testing.T) {
	g := startGateway(t, createShops+"CREATE TABLE others (LIKE shops INCLUDING ALL); INSERT INTO others TABLE shops", "--mirror=shops,others")
	g.awaitMirror()
	w := g.twinsOf("postgres")
	w.wantHere(nearestShops)
	var altering sync.WaitGroup
	var done atomic.Bool
	altering.Go(func() {
		defer done.Store(true)
		for i := range 4 {
			script := fmt.Sprintf("BEGIN; ALTER TABLE others ADD c%d float8 DEFAULT random(); SELECT pg_sleep(0.2); COMMIT; SELECT pg_sleep(0.3)", i)
			if _, err := g.direct.Exec(t.Context(), script); err != nil {
				t.Error(err)
			}
		}
	})
	searches, before := 0, g.ranHere()
	for ; !done.Load(); searches++ {
		mustRun(t, w.through, nearestShops)
	}
	altering.Wait()
	here := g.ranHere() - before
	t.Logf("%d of %d searches ran in the gateway", here, searches)
	if here < searches*9/10 {
		t.Error("that is too few")
	}
	w.wantHere("SELECT * FROM others" + byDistance)
}
