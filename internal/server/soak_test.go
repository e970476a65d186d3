package server

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
)

var soakTime = flag.Duration("soak", 3*time.Second, "how long TestSoak runs")

const (
	soakClients = 500
	soakRounds  = 5
	// Each client owns one row of the table, which it moves within the unit square.
	// The fixed rows lie far from that square, so their neighbours are known.
	fixedRows = 1000
	fixedAt   = 100
)

// soakClient checks every answer against what it knows must hold.
type soakClient struct {
	*fixture
	id      int
	random  *rand.Rand
	conn    *pgx.Conn
	fixed   [][2]float64
	x, y    float64 // where its row is
	version int     // how often it has moved it
}

var soakActions = []struct {
	weight int
	do     func(*soakClient, context.Context) error
}{
	{50, (*soakClient).search}, {20, (*soakClient).move}, {10, (*soakClient).audit}, {5, (*soakClient).rollBack},
	{5, (*soakClient).page}, {3, (*soakClient).cancel}, {3, (*soakClient).drop},
}

func (c *soakClient) step(ctx context.Context) (err error) {
	if c.conn == nil {
		if c.conn, err = pgx.Connect(ctx, c.url("owner", "", "lock_timeout=0")); err != nil {
			return err
		}
	}
	for {
		if a := soakActions[c.random.IntN(len(soakActions))]; c.random.IntN(50) < a.weight {
			return a.do(c, ctx)
		}
	}
}

// search compares a search among the fixed rows with brute force.
func (c *soakClient) search(ctx context.Context) error {
	x, y, k := fixedAt+c.random.Float64(), fixedAt+c.random.Float64(), 1+c.random.IntN(10)
	query, args := "SELECT id FROM KNN('t', ST_Point($1, $2), $3)", []any{x, y, k}
	if c.random.IntN(2) == 0 {
		query = fmt.Sprintf("SELECT id FROM t ORDER BY geom <-> 'POINT(%v %v)'::geometry LIMIT %d", x, y, k)
		args = []any{pgx.QueryExecModeSimpleProtocol}
	}
	rows, _ := c.conn.Query(ctx, query, args...)
	got, err := pgx.CollectRows(rows, pgx.RowTo[int])
	if err != nil {
		return err
	}
	distance := func(id int) float64 { return math.Hypot(c.fixed[id-soakClients][0]-x, c.fixed[id-soakClients][1]-y) }
	var want []int
	for id := soakClients; id < soakClients+fixedRows; id++ {
		at, _ := slices.BinarySearchFunc(want, distance(id), func(other int, d float64) int { return cmp.Compare(distance(other), d) })
		want = slices.Insert(want, at, id)[:min(len(want)+1, k)]
	}
	if !slices.Equal(got, want) {
		return fmt.Errorf("%s %v: got %v, want %v", query, args, got, want)
	}
	return nil
}

// move deletes its row and inserts it elsewhere, and passes a coin to another row, in one transaction.
func (c *soakClient) move(ctx context.Context) error {
	c.x, c.y, c.version = c.random.Float64(), c.random.Float64(), c.version+1
	var batch pgx.Batch
	batch.Queue("UPDATE t SET coins = coins + 1 WHERE id = $1", soakClients+c.random.IntN(fixedRows))
	batch.Queue("DELETE FROM t WHERE id = $1", c.id)
	batch.Queue("INSERT INTO t VALUES ($1, $2, ST_Point($3, $4))", c.id, -c.version, c.x, c.y)
	return c.conn.SendBatch(ctx, &batch).Close()
}

// audit checks that no transaction is seen in part, and that its own last commit is seen.
func (c *soakClient) audit(ctx context.Context) error {
	var got [4]int
	err := c.conn.QueryRow(ctx, "SELECT n.id, n.coins, a.* FROM KNN('t', ST_Point($1, $2), 1) n, (SELECT count(*), sum(coins) FROM t) a", c.x, c.y).
		Scan(&got[0], &got[1], &got[2], &got[3])
	if want := [4]int{c.id, -c.version, soakClients + fixedRows, 0}; err == nil && got != want {
		return fmt.Errorf("audit: got %v, want %v", got, want)
	}
	return err
}

func (c *soakClient) spoil() string {
	return fmt.Sprintf("BEGIN; DELETE FROM t WHERE id = %d; ", c.random.IntN(soakClients+fixedRows))
}

func (c *soakClient) rollBack(ctx context.Context) error {
	_, err := c.conn.Exec(ctx, c.spoil()+"ROLLBACK")
	return err
}

// page reads every row through a cursor, while others move them.
func (c *soakClient) page(ctx context.Context) error {
	if _, err := c.conn.Exec(ctx, "DECLARE c CURSOR WITH HOLD FOR SELECT id FROM KNN('t', ST_Point(0.5, 0.5)); MOVE 100 IN c"); err != nil {
		return err
	}
	tag, err := c.conn.Exec(ctx, "MOVE ALL IN c")
	if err == nil && tag.RowsAffected() != soakClients+fixedRows-100 {
		return fmt.Errorf("a cursor gave %v", tag)
	}
	_, closeErr := c.conn.Exec(ctx, "CLOSE c")
	return errors.Join(err, closeErr)
}

func (c *soakClient) cancel(ctx context.Context) error {
	done := make(chan error, 1)
	go func() { done <- c.conn.PgConn().Exec(ctx, endless).Close() }()
	for {
		if err := c.conn.PgConn().CancelRequest(ctx); err != nil {
			return err
		}
		select {
		case err := <-done:
			if codeOf(err) != pgerr.QueryCanceled {
				return fmt.Errorf("a cancelled query gave: %w", err)
			}
			return nil
		case <-time.After(20 * time.Millisecond): // the request overtook the query
		}
	}
}

// drop closes its socket in a transaction, in a result or in a COPY.
func (c *soakClient) drop(context.Context) error {
	conn := c.conn.PgConn()
	queries := []string{c.spoil(), c.spoil() + "COPY t FROM STDIN", "SELECT * FROM t a, t b"}
	conn.Frontend().Send(&pgproto3.Query{String: queries[c.random.IntN(len(queries))]})
	c.conn = nil
	return errors.Join(conn.Frontend().Flush(), conn.Conn().Close())
}

// countGoroutines leaves out the client library's, which starts one after a slow write.
func countGoroutines() int {
	var stacks strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&stacks, 2)
	return strings.Count(stacks.String(), "\ncreated by ") - strings.Count(stacks.String(), "\ncreated by github.com/jackc/")
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// TestSoak has many clients read, write, cancel and vanish. No answer may be
// wrong, and neither memory nor goroutines may pile up from round to round.
//
//	go test ./internal/server -run TestSoak -v -soak 10m -timeout 20m
func TestSoak(t *testing.T) {
	f := start(t)
	random := rand.New(rand.NewPCG(1, 1))
	clients, fixed, rows := make([]*soakClient, soakClients), make([][2]float64, fixedRows), []string{}
	for id := range clients {
		c := &soakClient{fixture: f, id: id, random: rand.New(rand.NewPCG(2, uint64(id))), fixed: fixed, x: random.Float64(), y: random.Float64()}
		clients[id], rows = c, append(rows, fmt.Sprintf("(%d, 0, 'POINT(%v %v)')", id, c.x, c.y))
	}
	for i := range fixed {
		fixed[i] = [2]float64{fixedAt + random.Float64(), fixedAt + random.Float64()}
		rows = append(rows, fmt.Sprintf("(%d, 0, 'POINT(%v %v)')", soakClients+i, fixed[i][0], fixed[i][1]))
	}
	must(t, f.connect(), "CREATE TABLE t (id int PRIMARY KEY, coins int, geom geometry); INSERT INTO t VALUES "+strings.Join(rows, ","))

	goroutines, firstHeap := countGoroutines(), uint64(0)
	for round := range soakRounds {
		var steps atomic.Int64
		var running sync.WaitGroup
		end := time.Now().Add(*soakTime / soakRounds)
		ctx, stop := context.WithDeadline(t.Context(), end.Add(2*time.Minute))
		for _, c := range clients {
			running.Go(func() {
				for first := true; (first || time.Now().Before(end)) && !t.Failed(); first = false {
					if err := c.step(ctx); err != nil {
						t.Errorf("client %d: %v", c.id, err)
					}
					steps.Add(1)
				}
			})
		}
		running.Wait()
		stop()
		if t.Failed() {
			t.Fatal(&f.log)
		}
		// A connection is a goroutine, and nothing else may be left.
		connected := len(slices.DeleteFunc(slices.Clone(clients), func(c *soakClient) bool { return c.conn == nil }))
		eventually(t, "the goroutines ended", func() bool { return countGoroutines() <= goroutines+connected })
		heap := liveHeap()
		t.Logf("round %d: %d actions, %d goroutines for %d connections, %d MB live", round+1, steps.Load(), countGoroutines(), connected, heap>>20)
		// A session's buffers take a while to reach their full size.
		if firstHeap = cmp.Or(firstHeap, heap); heap > firstHeap*5/4+soakClients*soakAllowance() {
			t.Fatalf("the live heap grew from %d to %d bytes", firstHeap, heap)
		}
	}
	if log := f.log.String(); log != "" {
		t.Error(log)
	}
}

// soakAllowance is how much a connection's memory may grow after the first round,
// which in a short run is too brief for it to have run every kind of statement.
func soakAllowance() uint64 {
	if *soakTime < 5*time.Minute {
		return 512 << 10
	}
	return 0
}
