package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

var kills = flag.Int("kills", 5, "how many times TestKill kills the server")

const (
	bookkeepers = 4
	// entriesKept is how many of a client's transactions keep their entries.
	entriesKept = 40
)

// books is a load in which a client's nth transaction sets its account to n, adds
// some entries, and deletes old ones. So a lost or a partial commit shows.
type books struct {
	acknowledged [bookkeepers]atomic.Int64
}

func openBooks(t *testing.T, url string) *books {
	_, err := pgtest.Connect(t, url).Exec(t.Context(), fmt.Sprintf(`
		CREATE TABLE accounts (client int PRIMARY KEY, n bigint, geom geometry);
		CREATE TABLE entries (id bigserial PRIMARY KEY, client int, n bigint, padding text, geom geometry);
		CREATE INDEX ON entries (client, n);
		INSERT INTO accounts SELECT c, 0, ST_Point(c, 0) FROM generate_series(0, %d) c`, bookkeepers-1))
	if err != nil {
		t.Fatal(err)
	}
	return new(books)
}

// entriesOf returns how many entries a client's nth transaction adds.
func entriesOf(n int64) int64 {
	if n%10 == 0 {
		return 300
	}
	return 2
}

// keep has every client commit until the server is gone.
func (b *books) keep(t *testing.T, url string) *sync.WaitGroup {
	var wg sync.WaitGroup
	for client := range bookkeepers {
		conn := pgtest.Connect(t, url)
		wg.Go(func() {
			for {
				n := b.acknowledged[client].Load() + 1
				var tx pgx.Batch
				tx.Queue("UPDATE accounts SET n = $2::bigint, geom = ST_Point($1::int, $2) WHERE client = $1", client, n)
				tx.Queue("INSERT INTO entries (client, n, padding, geom) SELECT $1, $2, repeat('x', 300), ST_Point(i, i) FROM generate_series(1, $3::bigint) i", client, n, entriesOf(n))
				tx.Queue("DELETE FROM entries WHERE client = $1 AND n = $2", client, n-entriesKept)
				if err := conn.SendBatch(t.Context(), &tx).Close(); err != nil {
					if !conn.IsClosed() {
						t.Error(err)
					}
					return
				}
				b.acknowledged[client].Add(1)
			}
		})
	}
	return &wg
}

func (b *books) counts() (counts [bookkeepers]int64) {
	for client := range counts {
		counts[client] = b.acknowledged[client].Load()
	}
	return counts
}

// audit checks that a server has only whole transactions: at least the fewest,
// and none beyond the one that each client had under way. It returns their numbers.
func (b *books) audit(t *testing.T, url string, fewest [bookkeepers]int64) (counts [bookkeepers]int64) {
	conn := pgtest.Connect(t, url)
	defer conn.Close(t.Context())
	for client := range counts {
		var n, entries, sum, found int64
		err := conn.QueryRow(t.Context(), `
			SELECT a.n, (SELECT count(*) FROM entries WHERE client = a.client), (SELECT coalesce(sum(n), 0)::bigint FROM entries WHERE client = a.client),
			       (SELECT client FROM KNN('accounts', ST_Point(a.client, a.n), 1))
			FROM accounts a WHERE client = $1`, client).Scan(&n, &entries, &sum, &found)
		if err != nil {
			t.Fatal(err)
		}
		if most := b.acknowledged[client].Load() + 1; n < fewest[client] || n > most {
			t.Fatalf("client %d has %d commits, want from %d to %d", client, n, fewest[client], most)
		}
		for i := max(1, n-entriesKept+1); i <= n; i++ {
			entries, sum = entries-entriesOf(i), sum-i*entriesOf(i)
		}
		if entries != 0 || sum != 0 || found != int64(client) {
			t.Fatalf("after %d commits of client %d, its entries are off by %d, their sum by %d, and the tree finds client %d", n, client, entries, sum, found)
		}
		counts[client] = n
	}
	return counts
}

func TestKill(t *testing.T) {
	server := servertest.Start(t, "--data", t.TempDir())
	b, rng := openBooks(t, server.URL()), rand.New(rand.NewPCG(3, 3))
	for range *kills {
		clients := b.keep(t, server.URL())
		time.Sleep(time.Duration(rng.IntN(300)) * time.Millisecond)
		server.Kill()
		clients.Wait()
		if err := server.Restart(); err != nil {
			t.Fatal(err)
		}
		for client, n := range b.audit(t, server.URL(), b.counts()) {
			b.acknowledged[client].Store(n)
		}
	}
	t.Logf("commits by client: %v", b.counts())
	if b.counts() == [bookkeepers]int64{} {
		t.Error("nothing was committed")
	}
}

func TestBackupOfBusyServer(t *testing.T) {
	data, backup := t.TempDir(), filepath.Join(t.TempDir(), "backup")
	server := servertest.Start(t, "--data", data)
	b := openBooks(t, server.URL())
	clients := b.keep(t, server.URL())
	time.Sleep(200 * time.Millisecond)
	before := b.counts()
	out, err := servertest.Command(t, "backup", data, backup).CombinedOutput()
	server.Kill()
	clients.Wait()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	b.audit(t, servertest.Start(t, "--data", backup).URL(), before)
}
