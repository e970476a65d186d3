package mirror

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/storage"
)

var (
	schemaFile  = flag.String("schema", "", "a script that makes more tables for the benchmarks")
	extraTables = flag.String("mirror", "", "those of its tables to mirror, with commas between")
)

// rig is a mirror of the table "kept" and of some more, on PostgreSQL 18.
type rig struct {
	*testing.B
	url    string
	conn   *pgx.Conn
	mirror *Mirror
}

func newRig(b *testing.B, script string, tables ...string) *rig {
	r := &rig{B: b, url: pgtest.PrivateVersion(b, 18, "wal_level=logical").URL("postgres")}
	r.conn = pgtest.Connect(b, r.url)
	if *schemaFile != "" {
		text, err := os.ReadFile(*schemaFile)
		if err != nil {
			b.Fatal(err)
		}
		script, tables = string(text)+";"+script, append(tables, strings.Split(*extraTables, ",")...)
	}
	script += `; CREATE TABLE kept (id int PRIMARY KEY, geog geography); CREATE TABLE unrelated (id int);
		INSERT INTO kept SELECT i, ST_Point(i % 179, i % 83) FROM generate_series(0, 9999) i`
	if _, err := r.conn.Exec(b.Context(), script); err != nil {
		b.Fatal(err)
	}
	db, err := storage.Open(storage.Options{})
	if err != nil {
		b.Fatal(err)
	}
	config := Config{URL: r.url, Tables: append([]string{"kept"}, tables...), Log: slog.New(slog.DiscardHandler)}
	if r.mirror, err = Start(db, config); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(r.mirror.Close)
	<-r.mirror.Loaded()
	used := []string{"knn", "<->", "=", "st_point", "st_setsrid", "st_distance", "geography"}
	r.mirror.Watch(slices.DeleteFunc(function.All(), func(f *function.Func) bool {
		return !slices.Contains(used, f.Name)
	}))
	return r
}

func (r *rig) ask(h *Horizon) {
	if err := r.conn.QueryRow(r.Context(), horizonQuery).Scan(&h.Server, &h.Snapshot, &h.Position); err != nil {
		r.Fatal(err)
	}
}

// write runs the statements in turn, so many a second, until the benchmark ends.
func (r *rig) write(rate int, statements ...string) {
	conn := pgtest.Connect(r.B, r.url)
	var writer sync.WaitGroup
	r.Cleanup(writer.Wait)
	writer.Go(func() {
		due := time.Now()
		for i := 0; sleep(r.Context(), time.Until(due)); i++ {
			due = due.Add(time.Second / time.Duration(rate))
			if _, err := conn.Exec(context.Background(), statements[i%len(statements)]); err != nil {
				r.Error(err)
				return
			}
		}
	})
}

// upstreamTime returns a function that gives the processor time that the mirror's
// sessions have taken since, of those whose last query is like a pattern.
func (r *rig) upstreamTime(pattern string) func() time.Duration {
	rows, _ := r.conn.Query(r.Context(),
		"SELECT pid FROM pg_stat_activity WHERE application_name = 'pgknn mirror' AND query LIKE $1", pattern)
	pids, err := pgx.CollectRows(rows, pgx.RowTo[int])
	if err != nil {
		r.Fatal(err)
	}
	read := func(pid int) (used time.Duration) {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/schedstat", pid))
		_, _ = fmt.Sscan(string(text), &used)
		return used
	}
	before := map[int]time.Duration{}
	for _, pid := range pids {
		before[pid] = read(pid)
	}
	return func() (used time.Duration) {
		for _, pid := range pids {
			used += max(0, read(pid)-before[pid])
		}
		return used
	}
}

// BenchmarkAt times the calls that come after a transaction has ended, under 500 of those a second.
func BenchmarkAt(b *testing.B) {
	b.Run("plain", func(b *testing.B) { benchmarkAt(newRig(b, "SELECT")) })
	b.Run("partitions", func(b *testing.B) { benchmarkAt(newRig(b, manyPartitions, "split")) })
}

func benchmarkAt(r *rig) {
	const move = "UPDATE kept SET geog = ST_Point(random(), random()) WHERE id = (SELECT (random() * 9999)::int)"
	r.write(500, move, "INSERT INTO unrelated VALUES (1)", move, "BEGIN; INSERT INTO unrelated VALUES (1); ROLLBACK")
	time.Sleep(time.Second)
	tables, used := []uint32{r.mirror.View().Tables[0].OID}, r.upstreamTime("SELECT 'now'%")
	r.mirror.mu.Lock()
	checks := r.mirror.checks
	r.mirror.mu.Unlock()
	var waits []time.Duration
	var h, last Horizon
	refused := 0
	for r.Loop() {
		r.ask(&h)
		began := time.Now()
		if _, obstacle := r.mirror.At(h, tables, time.Millisecond); obstacle != NoObstacle {
			refused++
		}
		if h.Snapshot != last.Snapshot {
			waits = append(waits, time.Since(began))
		}
		last = h
	}
	slices.Sort(waits)
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	r.ReportMetric(float64(waits[len(waits)/2].Microseconds()), "µs-median")
	r.ReportMetric(float64(waits[len(waits)*95/100].Microseconds()), "µs-p95")
	r.ReportMetric(100*float64(refused)/float64(r.N), "%-refused")
	r.ReportMetric(float64(used().Microseconds())/float64(r.mirror.checks-checks), "upstream-µs/check")
}

// BenchmarkIdle gives what the mirror costs the upstream when nobody searches, and how soon it
// then follows a write to a table of 400 partitions.
func BenchmarkIdle(b *testing.B) {
	r := newRig(b, manyPartitions, "split")
	r.write(20, "INSERT INTO unrelated VALUES (1)")
	time.Sleep(lineIdle + time.Second)
	used := r.upstreamTime("%")
	for b.Loop() {
		time.Sleep(time.Second)
	}
	b.ReportMetric(100*used().Seconds()/b.Elapsed().Seconds(), "%-of-a-core")

	var h Horizon
	if _, err := r.conn.Exec(b.Context(), "INSERT INTO split SELECT generate_series(0, 399)"); err != nil {
		b.Fatal(err)
	}
	began := time.Now()
	r.ask(&h)
	if _, obstacle := r.mirror.At(h, []uint32{r.mirror.View().Tables[1].OID}, time.Minute); obstacle != NoObstacle {
		b.Fatal(obstacle)
	}
	b.ReportMetric(float64(time.Since(began).Milliseconds()), "ms-to-follow")
}
