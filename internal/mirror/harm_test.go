package mirror

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/storage"
)

// The tests in this file show that the mirror does not harm the upstream or its application.

func TestNeverPublishesAVirtualColumn(t *testing.T) {
	b := newFixture(t, 18)
	b.exec(`CREATE TABLE made (id int PRIMARY KEY, twice int GENERATED ALWAYS AS (2 * id) VIRTUAL);
		ALTER TABLE made REPLICA IDENTITY FULL; INSERT INTO made VALUES (1);
		CREATE TABLE kept (id int PRIMARY KEY)`)
	b.launch("postgres", Config{Tables: []string{"made", "kept"}})
	b.awaitLoaded()
	b.awaitFailure("made", "virtual generated column", "--publication")
	b.follows("UPDATE made SET id = 2; ALTER TABLE made ALTER twice SET EXPRESSION AS (3 * id); "+
		"INSERT INTO kept VALUES (1)", "kept")

	b.exec("ALTER TABLE kept ADD twice int GENERATED ALWAYS AS (2 * id) VIRTUAL")
	b.await("nothing is published", func() bool { return len(b.upstreamRows("TABLE pg_publication_rel")) == 0 })
	b.exec("ALTER TABLE kept ALTER twice SET EXPRESSION AS (3 * id); CREATE PUBLICATION given FOR TABLE kept")

	b.startAs("postgres", Config{Tables: []string{"kept"}, Publication: "given"})
	b.exec("INSERT INTO kept VALUES (2)")
	b.sees("kept", 2, "an insertion")
	if lacks := missing(b.table("kept")); !slices.Equal(lacks, []string{"twice"}) {
		t.Errorf("the copy lacks %q", lacks)
	}
}

func TestLetsGoOfATableThatLosesItsKey(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec(`CREATE TABLE kept (id int PRIMARY KEY); INSERT INTO kept VALUES (1);
			CREATE TABLE renamed (id int PRIMARY KEY)`)
		b.start("kept", "renamed")
		b.exec("ALTER TABLE kept DROP CONSTRAINT kept_pkey")
		b.exec("ALTER TABLE renamed RENAME TO gone")
		b.await("nothing is published", func() bool { return len(b.upstreamRows("TABLE pg_publication_rel")) == 0 })
		b.exec("UPDATE kept SET id = 2")
		b.awaitFailure("kept", "replica identity")
		b.awaitFailure("renamed", "does not exist")
		b.exec("ALTER TABLE kept ADD PRIMARY KEY (id); ALTER TABLE gone RENAME TO renamed")
		b.compare("both are back")
	})
}

// childURL makes the test binary a mirror of the table "kept", which runs until it is killed.
const childURL = "PGKNN_TEST_MIRROR_URL"

func runChild(url string) {
	db, err := storage.Open(storage.Options{})
	if err != nil {
		panic(err)
	}
	m, err := Start(db, Config{URL: url, Tables: []string{"kept"}})
	if err != nil {
		panic(err)
	}
	<-m.Loaded()
	fmt.Println(m.View().Tables[0].State)
	_, _ = os.Stdin.Read(make([]byte, 1))
}

func TestLeavesNothingWhenKilled(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec("CREATE TABLE kept (id int PRIMARY KEY); INSERT INTO kept VALUES (1)")
		child := exec.CommandContext(b.Context(), os.Args[0])
		child.Env = append(os.Environ(), childURL+"="+b.url)
		_, _ = child.StdinPipe()
		out, _ := child.StdoutPipe()
		if err := child.Start(); err != nil {
			b.Fatal(err)
		}
		var state State
		if _, err := fmt.Fscan(out, &state); err != nil || state != Streaming {
			b.Fatalf("the table is %s: %v", state, err)
		}
		// The session that will clean up must not hold up what waits for old snapshots.
		b.exec("SET lock_timeout = '20s'")
		b.exec("CREATE INDEX CONCURRENTLY ON kept (id)")
		_ = child.Process.Kill()
		_ = child.Wait()
		b.awaitNothingLeft()
		b.exec("ALTER TABLE kept DROP CONSTRAINT kept_pkey; UPDATE kept SET id = 2")
	})
}

func TestStartsWhileATransactionIsOpen(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec("CREATE TABLE kept (id int PRIMARY KEY)")
		open := b.session()
		open.exec("BEGIN; INSERT INTO kept VALUES (1)")
		b.launch("postgres", Config{Tables: []string{"kept", "absent"}})
		b.awaitFailure("absent", "no table")
		if _, obstacle := b.at("kept"); obstacle != TableLoading || b.dialect() == nil || !b.mirror.Status().Reachable {
			b.Errorf("got %s and %+v", obstacle, b.mirror.Status())
		}
		open.exec("COMMIT")
		b.awaitLoaded()
		b.sees("kept", 1, "the transaction has ended")
	})
}

// The stream omits what a transaction wrote before its table was published.
func TestPublishesAroundOpenWriters(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec("CREATE TABLE kept (id int PRIMARY KEY); CREATE TABLE late (id int); CREATE UNIQUE INDEX ON late (id)")
		b.launch("postgres", Config{Tables: []string{"kept", "late"}})
		b.awaitLoaded()
		b.mirror.mu.Lock() // it must not hear of the key until a writer is open
		b.exec("ALTER TABLE late ADD PRIMARY KEY (id)")
		open := b.session()
		open.exec("BEGIN; INSERT INTO late VALUES (1)")
		b.mirror.mu.Unlock()
		b.follows("INSERT INTO kept VALUES (1)", "kept")
		open.exec("INSERT INTO late VALUES (2); COMMIT")
		b.compare("the writer has ended")
		b.follows("INSERT INTO late VALUES (3)")
	})
}

func TestWaitsForAnUpstreamThatIsDown(t *testing.T) {
	b := newFixture(t, 15)
	b.exec("CREATE TABLE kept (id int PRIMARY KEY); INSERT INTO kept VALUES (1)")
	front := newSwitchboard(t, 0)
	url := fmt.Sprintf("postgres://postgres:hunter2@%s/%s?sslmode=disable", front.addr, b.conn.Config().Database)
	b.launch("", Config{URL: url, Tables: []string{"kept"}})
	b.awaitLoaded()
	b.awaitFailure("kept", "cannot reach the upstream")
	kept := b.table("kept")
	if _, obstacle := b.at(); obstacle != Unreachable || b.mirror.Status().Reachable ||
		strings.Contains(kept.Problem(), "hunter2") {
		t.Errorf("got %s, %+v and %s", obstacle, b.mirror.Status(), kept.Problem())
	}
	front.port.Store(int64(b.server.Port))
	b.compare("the upstream has come")
}

func TestATableThatOutgrowsMemoryFailsAlone(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec("CREATE TABLE big (id int PRIMARY KEY, note text); CREATE TABLE small (id int PRIMARY KEY)")
		var heap runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&heap)
		b.guard = memory.NewGuard(int64(heap.HeapAlloc)*5/4+(16<<20), nil)
		b.start("big", "small")
		b.exec("INSERT INTO big SELECT i, repeat(md5(i::text), 32) FROM generate_series(1, 25000) i; " +
			"INSERT INTO small VALUES (1)")
		b.follows("INSERT INTO small VALUES (2)", "small")
		b.awaitFailure("big", "does not fit in memory", "--max-memory")
		b.await("it is not published", func() bool { return len(b.upstreamRows("TABLE pg_publication_rel")) == 1 })

		b.launch("postgres", Config{Tables: []string{"big", "small"}})
		b.awaitLoaded()
		b.awaitFailure("big", "does not fit in memory")
		b.follows("INSERT INTO small VALUES (3)", "small")
		b.exec("TRUNCATE big; ALTER TABLE big DROP note")
		b.compare("the table has shrunk")
	})
}

func TestReloadsOnlyWhatHasChanged(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec(`CREATE TABLE kept (id int PRIMARY KEY, n int, note text); INSERT INTO kept VALUES (1, 1);
			CREATE TABLE split (id int PRIMARY KEY, n int, note text) PARTITION BY RANGE (id);
			CREATE TABLE part PARTITION OF split DEFAULT; INSERT INTO split VALUES (1, 1)`)
		b.start("kept", "split")
		for _, script := range []string{
			"COMMENT ON TABLE % IS 'x'; COMMENT ON COLUMN %.n IS 'y'", "ALTER TABLE % ALTER n SET DEFAULT 5",
			"CREATE INDEX %_n ON % (n)",
			"DROP INDEX %_n", "GRANT SELECT ON % TO PUBLIC; GRANT UPDATE (n) ON % TO PUBLIC", "ANALYZE %",
			"VACUUM FULL %",
			"ALTER TABLE % ALTER n SET NOT NULL, ALTER n SET STATISTICS 10, ADD CHECK (n > 0)",
			"REINDEX INDEX kept_pkey",
			"ALTER TABLE % OWNER TO pg_monitor", "ALTER TABLE % ENABLE ROW LEVEL SECURITY; " +
				"CREATE POLICY p ON % USING (true)",
		} {
			for _, table := range []string{"kept", "split"} {
				b.follows(strings.ReplaceAll(script, "%", table))
				b.follows("UPDATE " + table + " SET n = n + 1")
			}
		}
		for _, script := range []string{
			"ALTER TABLE split ADD extra int DEFAULT 1",
			"ALTER TABLE part SET UNLOGGED; UPDATE split SET n = 7; ALTER TABLE part SET LOGGED",
		} {
			b.exec(script)
			b.sees("kept", 1, script)
			b.compare(script)
		}
		if loads := b.loads(); !slices.Equal(loads, []int64{1, 3}) {
			b.Errorf("the loads are %v", loads)
		}
	})
}

func TestGivesUpASlotThatHoldsTooMuchLog(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.configure("max_wal_size", "32MB")
		b.exec("CREATE TABLE kept (id int PRIMARY KEY); CREATE TABLE other (id int)")
		b.start("kept")
		open := b.session()
		open.exec("BEGIN; INSERT INTO other VALUES (1)")
		const fillSegment = "INSERT INTO other VALUES (1); SELECT pg_switch_wal()"
		b.exec("SELECT pg_logical_emit_message(false, 'filler', repeat('x', 2 << 20)); INSERT INTO other VALUES (1)")
		b.await("the log is measured", func() bool { return b.mirror.Status().RetainedLog > 2<<20 })
		for range 4 {
			b.exec(fillSegment)
		}
		b.awaitFailure("kept", "gave up its slot", "32 MB")
		b.awaitNothingLeft()
		b.exec("INSERT INTO kept VALUES (1)")
		time.Sleep(300 * time.Millisecond)
		b.awaitNothingLeft() // a new slot would hold log too
		open.exec("COMMIT")
		b.compare("the transaction has ended")
	})
}

func TestAnswersKeepalives(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.configure("wal_sender_timeout", "900ms")
		b.exec("CREATE TABLE kept (id int PRIMARY KEY)")
		b.start("kept")
		time.Sleep(1500 * time.Millisecond)
		b.follows("INSERT INTO kept VALUES (1)")
		if loads := b.table("kept").Loads; loads != 1 {
			b.Errorf("%d loads", loads)
		}
	})
}

const manyPartitions = `CREATE TABLE split (id int PRIMARY KEY, geom geometry) PARTITION BY RANGE (id);
	CREATE TABLE other (id int);
	DO $$ BEGIN FOR i IN 0..399 LOOP
		EXECUTE format('CREATE TABLE part%s PARTITION OF split FOR VALUES FROM (%s) TO (%s)', i, i, i + 1);
	END LOOP; END $$`

// A check that finds no change reads no partition's definition, and scans no catalog.
func TestManyPartitionsAreCheapToCheck(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		if b.server.Major < 15 {
			b.Skip("it takes a while")
		}
		b.exec(manyPartitions)
		b.start("split")
		b.follows("INSERT INTO split SELECT i, ST_Point(i, 0) FROM generate_series(0, 399) i")

		l := &link{Mirror: b.mirror, version: b.server.Major * 1_00_00}
		w := &watcher{link: l, conn: b.session().conn}
		if _, err := w.conn.Exec(b.Context(), watcherSettings); err != nil {
			b.Fatal(err)
		}
		if _, err := w.reread(b.Context(), reading{}); err != nil {
			b.Fatal(err)
		}
		var plans []struct {
			Plan struct {
				Blocks int `json:"Shared Hit Blocks"`
			}
		}
		for range 2 {
			if err := w.conn.QueryRow(b.Context(), "EXPLAIN (ANALYZE, BUFFERS, "+
				"FORMAT JSON) "+w.stamp.query).Scan(&plans); err != nil {
				b.Fatal(err)
			}
		}
		if blocks := plans[0].Plan.Blocks; blocks == 0 || blocks > 100 {
			b.Errorf("a check reads %d blocks", blocks)
		}

		b.exec("ALTER TABLE part7 SET UNLOGGED")
		if _, obstacle := b.at("split"); obstacle == NoObstacle {
			b.Error("a partition that is no longer logged goes unnoticed")
		}
		b.awaitFailure("split", "part7")
	})
}

func TestAdvise(t *testing.T) {
	b := newFixture(t, 15)
	b.exec(`CREATE TABLE good (id int PRIMARY KEY, name text, geog geography);
		INSERT INTO good SELECT i, md5(i::text), ST_Point(i % 179, i % 83) FROM generate_series(1, 30000) i;
		CREATE UNLOGGED TABLE scratch (id int); ANALYZE`)
	b.start()
	var oids []uint32
	if err := b.conn.QueryRow(t.Context(), "SELECT '{good,scratch,1}'::regclass[]::oid[]").Scan(&oids); err != nil {
		t.Fatal(err)
	}
	got, err := b.mirror.Advise(t.Context(), oids)
	if err != nil || len(got) != 2 || got[0].Name != "good" || len(got[0].Blockers) > 0 ||
		len(got[1].Blockers) != 1 || !strings.Contains(got[1].Blockers[0], "logged") {
		t.Fatalf("got %+v, %v", got, err)
	}
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	b.start("good")
	runtime.GC()
	runtime.ReadMemStats(&after)
	used := int64(after.HeapAlloc - before.HeapAlloc)
	if estimate := got[0].EstimatedBytes; estimate < used/2 || estimate > used*2 {
		t.Errorf("the estimate is %d bytes, and the copy takes %d", estimate, used)
	}
}
