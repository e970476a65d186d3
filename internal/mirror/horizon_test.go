package mirror

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// sees demands that the first call of At succeeds, and that a table then has that many rows.
func (b *fixture) sees(name string, rows int, after string) {
	b.Helper()
	v, obstacle := b.at(name)
	if obstacle != NoObstacle {
		b.Fatalf("after %s: %s", after, obstacle)
	}
	if got := len(rowsOf(v, name)); got != rows {
		b.Fatalf("after %s: %d rows, not %d", after, got, rows)
	}
}

func (b *fixture) checks() uint64 {
	b.mirror.mu.Lock()
	defer b.mirror.mu.Unlock()
	return b.mirror.checks
}

func TestAtHasEveryAcknowledgedCommit(t *testing.T) {
	// Only the mirror's own flush can bring an asynchronous commit to the stream in time.
	eachVersion(t, func(b *fixture) {
		b.configure("wal_writer_delay", "10s")
		b.exec("CREATE TABLE kept (id int PRIMARY KEY); CREATE TABLE other (id int)")
		b.start("kept")
		open := b.session()
		open.exec("BEGIN")
		began := time.Now()
		for i := range 40 {
			write := []string{"%s", "BEGIN; SET LOCAL synchronous_commit = off; %s; COMMIT",
				"BEGIN; SAVEPOINT s; %s; COMMIT"}[i%3]
			then := []string{
				"SELECT", "INSERT INTO other VALUES (1)", "BEGIN; INSERT INTO kept VALUES (-1); ROLLBACK",
				"BEGIN; SET LOCAL synchronous_commit = off; INSERT INTO other VALUES (1); COMMIT",
			}[i%4]
			b.exec(fmt.Sprintf(write, fmt.Sprintf("INSERT INTO kept VALUES (%d)", i)))
			b.exec(then)
			if i%5 == 0 {
				open.exec("INSERT INTO other VALUES (2)") // log that nothing flushes
			}
			b.sees("kept", i+1, write+"; "+then)
		}
		if took := time.Since(began); took > longPatience {
			b.Errorf("it took %v, so the mirror waited for the upstream to flush by itself", took)
		}
	})
}

func TestFlushesOnlyWhenNothingElseWillDo(t *testing.T) {
	b := newFixture(t, 15)
	b.configure("wal_writer_delay", "10s")
	b.configure("autovacuum", "off")
	b.exec("CREATE TABLE kept (id int PRIMARY KEY); CREATE TABLE other (id int)")
	b.start("kept")
	open := b.session()
	open.exec("BEGIN; INSERT INTO other VALUES (0)")
	b.exec("INSERT INTO kept VALUES (-1)")
	b.sees("kept", 1, "the start")
	// On this version a flush is a transaction, and so would take a number.
	for i := range 10 {
		first := b.upstreamRows("SELECT pg_snapshot_xmax(pg_current_snapshot())::text::int8 + 2")
		b.exec(fmt.Sprintf("INSERT INTO kept VALUES (%d)", i))
		b.exec("BEGIN; INSERT INTO kept VALUES (-2); ROLLBACK")
		open.exec("INSERT INTO other VALUES (1)")
		b.sees("kept", i+2, "a commit and a rollback")
		if next := b.upstreamRows("SELECT pg_snapshot_xmax(pg_current_snapshot())"); !slices.Equal(first, next) {
			t.Fatalf("the next transaction is %s, not %s", next, first)
		}
	}
}

func TestAtAsksNothingWhileNoTransactionEnds(t *testing.T) {
	b := newFixture(t, 15)
	b.configure("autovacuum", "off")
	b.exec("CREATE TABLE kept (id int PRIMARY KEY)")
	b.start("kept")
	b.exec("INSERT INTO kept VALUES (1)")
	b.sees("kept", 1, "an insertion")
	h, tables, before, began := b.horizon(), []uint32{b.table("kept").OID}, b.checks(), time.Now()
	allocations := testing.AllocsPerRun(10000, func() {
		if _, obstacle := b.mirror.At(h, tables, 0); obstacle != NoObstacle {
			t.Fatal(obstacle)
		}
	})
	routine := 1 + uint64(time.Since(began)/busyInterval)
	if checks := b.checks() - before; allocations > 0 || checks > routine {
		t.Errorf("%v allocations for each call, and %d checks", allocations, checks)
	}
}

// A session's rights are those of its Horizon, so what comes later must not show.
func TestAtHasNothingFromAfterItsHorizon(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec("CREATE TABLE kept (id int PRIMARY KEY)")
		b.start("kept")
		tables, served := []uint32{b.table("kept").OID}, 0
		for i := 0; served < 5; i++ {
			b.exec(fmt.Sprintf("INSERT INTO kept VALUES (%d)", 2*i))
			h := b.horizon()
			b.exec(fmt.Sprintf("INSERT INTO kept VALUES (%d)", 2*i+1))
			b.sees("kept", 2*i+2, "two insertions")
			v, obstacle := b.mirror.At(h, tables, longPatience)
			switch {
			case obstacle == Ahead && i < 100: // the machine is slow
			case obstacle != NoObstacle || len(rowsOf(v, "kept")) != 2*i+1:
				b.Fatalf("%s, with %d rows and not %d", obstacle, len(rowsOf(v, "kept")), 2*i+1)
			default:
				served++
			}
		}
		h := b.horizon()
		b.exec("ALTER TABLE kept ENABLE ROW LEVEL SECURITY")
		b.compare("a change of rights")
		if _, obstacle := b.mirror.At(h, tables, longPatience); obstacle != DefinitionChanged {
			b.Errorf("with a Horizon from before the change: %s", obstacle)
		}
	})
}

// Writers keep the sum of two tables' rows at zero, while one of those is loaded again and again.
func TestVersionsAreWholeAcrossReloads(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec(`CREATE TABLE debit (id serial PRIMARY KEY); CREATE TABLE credit (id serial PRIMARY KEY)`)
		var acknowledged atomic.Int64
		var writers sync.WaitGroup
		ctx, stop := context.WithCancel(b.Context())
		defer writers.Wait()
		defer stop()
		for _, durable := range []string{"on", "off"} {
			w := b.session()
			w.exec("SET synchronous_commit = " + durable)
			writers.Go(func() {
				for sleep(ctx, time.Millisecond) {
					_, err := w.conn.Exec(b.Context(),
						"INSERT INTO debit DEFAULT VALUES; INSERT INTO credit DEFAULT VALUES")
					if err != nil {
						b.Error(err)
						return
					}
					acknowledged.Add(1)
				}
			})
		}
		b.start("debit", "credit")
		for round := range 4 {
			b.exec(fmt.Sprintf("ALTER TABLE credit ADD c%d int", round))
			served := 0
			b.await("both tables are served", func() bool {
				least := int(acknowledged.Load())
				v, obstacle := b.at("debit", "credit")
				if obstacle != NoObstacle {
					return false
				}
				debit, credit := len(rowsOf(v, "debit")), len(rowsOf(v, "credit"))
				if debit != credit || debit < least || len(v.View.Tables[1].Columns) != round+2 {
					b.Fatalf("%d and %d rows after %d commits, as %+v", debit, credit, least, v.View.Tables[1])
				}
				served++
				return served == 10
			})
		}
		if loads := b.table("debit").Loads; loads != 1 {
			b.Errorf("the table that was not altered was loaded %d times", loads)
		}
	})
}

func TestHidesWhatWaitsForASynchronousStandby(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.configure("synchronous_commit", "local")
		b.configure("synchronous_standby_names", "stalled")
		b.exec("CREATE TABLE kept (id int PRIMARY KEY); CREATE TABLE other (id int PRIMARY KEY)")
		b.startAs("postgres", Config{Tables: []string{"kept", "other"}, MaxStaleness: time.Second})
		writer, acknowledged := b.session(), make(chan error, 1)
		go func() {
			_, err := writer.conn.Exec(b.Context(), "SET synchronous_commit = on; INSERT INTO kept VALUES (1)")
			acknowledged <- err
		}()
		b.await("the stream has the commit", func() bool {
			b.mirror.mu.Lock()
			defer b.mirror.mu.Unlock()
			return b.mirror.hides()
		})
		since := time.Now()
		b.await("AsOf moves", func() bool { return b.mirror.Latest().View.AsOf.After(since) })
		b.sees("kept", 0, "a commit that waits")
		if rows := rowsOf(b.mirror.Latest(), "kept"); len(rows) > 0 {
			b.Errorf("Latest has %q", rows)
		}

		// No version has this row and lacks the one before it.
		b.exec("INSERT INTO kept VALUES (2)")
		if _, obstacle := b.at("kept"); obstacle != CommitHidden {
			b.Errorf("with a commit that has overtaken it: %s", obstacle)
		}
		b.sees("other", 0, "commits to another table")

		b.configure("synchronous_standby_names", "")
		if err := <-acknowledged; err != nil {
			b.Fatal(err)
		}
		b.sees("kept", 2, "the commit has been released")
	})
}

// switchboard sends each new connection to the port that it has then, as a load balancer does.
type switchboard struct {
	addr string
	port atomic.Int64
}

func newSwitchboard(t *testing.T, port int) *switchboard {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	s := &switchboard{addr: listener.Addr().String()}
	s.port.Store(int64(port))
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go s.relay(client)
		}
	}()
	return s
}

func (s *switchboard) relay(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", s.port.Load()))
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	_, _ = io.Copy(client, server)
}

func (s *switchboard) url() string {
	return "postgres://postgres@" + s.addr + "/postgres?sslmode=disable"
}

func TestFollowsAPromotedStandby(t *testing.T) {
	eachPrivateVersion(t, func(old *fixture) {
		old.exec("CREATE TABLE kept (id int PRIMARY KEY); INSERT INTO kept VALUES (1)")
		front := newSwitchboard(old.T, old.server.Port)
		old.startAs("postgres", Config{URL: front.url(), Tables: []string{"kept"}})
		standby := old.server.Standby(old.T)
		fresh := fixtureAt(old.T, standby, standby.URL("postgres"))
		fresh.mirror = old.mirror
		if _, obstacle := fresh.at("kept"); obstacle != AnotherServer {
			old.Errorf("on the standby: %s", obstacle)
		}

		standby.Promote(old.T)
		front.port.Store(int64(standby.Port))
		fresh.exec("INSERT INTO kept VALUES (2)")
		old.exec("INSERT INTO kept VALUES (3), (4)")
		fresh.compare("the promotion")
		old.awaitNothingLeft()

		// Sessions that stay on the old primary go unserved, and do not draw the mirror back.
		loads := fresh.loads()
		for began := time.Now(); time.Since(began) < probeInterval*3/2; time.Sleep(20 * time.Millisecond) {
			if _, obstacle := old.at("kept"); obstacle != AnotherServer {
				old.Fatalf("on the old primary: %s", obstacle)
			}
			fresh.sees("kept", 2, "a search on the old primary")
		}
		if !slices.Equal(loads, fresh.loads()) || len(fresh.upstreamRows("TABLE pg_publication")) != 1 {
			old.Errorf("the loads went from %v to %v, or a publication is left", loads, fresh.loads())
		}
	})
}

func TestAnyRoleCanAskForAHorizon(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		want := b.horizon()
		b.exec(`CREATE ROLE asker; SET ROLE asker; SET search_path = ''; SET DateStyle = 'German';
			SET TimeZone = 'Asia/Tokyo';
			SET extra_float_digits = -10; SET bytea_output = 'escape'`)
		got := b.horizon()
		b.exec("RESET ROLE; DROP ROLE asker")
		if _, err := parseSnapshot(got.Snapshot); err != nil || got.Server != want.Server ||
			got.Position <= want.Position {
			b.Errorf("got %+v after %+v", got, want)
		}
	})
}

func TestSettingsDoNotChangeTheCopy(t *testing.T) {
	b := newFixture(t, 15)
	b.exec(`CREATE SCHEMA app;
		CREATE TABLE app.kept (id int PRIMARY KEY, day date, at timestamptz, span interval, x float8, data bytea,
		days daterange);
		CREATE ROLE odd LOGIN SUPERUSER;
		ALTER ROLE odd SET search_path = app; ALTER ROLE odd SET IntervalStyle = sql_standard;
		ALTER ROLE odd SET default_transaction_read_only = on; ALTER ROLE odd SET standard_conforming_strings = off;
		ALTER ROLE odd SET quote_all_identifiers = on; ALTER ROLE odd SET idle_session_timeout = '1s';
		ALTER ROLE odd SET statement_timeout = '200ms';
		ALTER ROLE odd SET default_transaction_isolation = serializable`)
	const insert = `INSERT INTO app.kept VALUES (%d, '2024-02-01', '2024-02-01 12:00Z', '-1 day +2 hours',
		0.1 + 1e-16, '\x00ff',
		'[2024-02-01,2024-03-01)')`
	url := strings.Replace(b.url, "//postgres@", "//odd@", 1) +
		"&DateStyle=SQL,DMY&DATESTYLE=German&TimeZone=Asia/Tokyo&Extra_Float_Digits=-5&options=-cbytea_output%3Descape"
	b.exec(fmt.Sprintf(insert, 0))
	// The order in which settings are sent is random.
	for i := range 4 {
		b.startAs("", Config{URL: url, Tables: []string{"kept"}})
		b.follows(fmt.Sprintf(insert, i+1))
	}
}

func TestErrorsNeverHaveThePassword(t *testing.T) {
	for _, url := range []string{
		"host=db password = hunter2 sslmode=bad", "password='hunter2", "password=a hunter2", "PASSWORD=hunter2 port=x",
		"postgres://u:hunter2@host:port/db", "postgres://u:hunter2/x@host/db", "postgres://u:123/hunter2@host/db",
		"postgres://u:hunter2%zz@host/db", "postgres://u@host/db?password=hunter2&sslmode=bad",
		"postgres://u:hunter2@one,two/db", "postgres://u:hunter2@host/db?sslmode=verify-full&sslrootcert=/absent",
		"u:hunter2@host/db",
	} {
		if _, err := ParseURL(url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", url, err)
		}
	}
	if config, err := ParseURL("postgres://u:hun%2Fter%402@host/db"); err != nil || config.Password != "hun/ter@2" {
		t.Errorf("got %+v, %v", config, err)
	}
}
