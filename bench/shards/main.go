// Command shards measures the same points on 1, 2 and 4 shards under a PostgreSQL,
// and in that PostgreSQL's own table with PostGIS. It checks that all give the same
// answers, and prints the tables of docs/scale.md. Run it from the top of the repository:
//
//	go run ./bench/shards
//	go run ./bench/shards -n 500000 -postgres 15
//
// It needs Linux's /proc, and PostgreSQL with PostGIS: for 18, in a directory that PGKNN_TEST_POSTGRES lists.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// bench is the state of one run.
type bench struct {
	n, searches, major int
	binary, gist       string

	ctx context.Context
	hub *pgx.Conn // to the PostgreSQL
}

func main() {
	log.SetFlags(log.Ltime)
	var b bench
	flag.IntVar(&b.n, "n", 12_000_000, "uniform points")
	flag.IntVar(&b.searches, "searches", 200, "timed searches of each kind")
	flag.IntVar(&b.major, "postgres", 18, "PostgreSQL's major `version`")
	flag.StringVar(&b.binary, "binary", "", "the pgknn to measure (default: build the working tree)")
	flag.StringVar(&b.gist, "gist", "fillfactor=90", "the `options` of PostGIS's index; buffering=on takes minutes to build")
	flag.Parse()
	if err := b.run(); err != nil {
		log.Fatal(err)
	}
}

func (b *bench) run() (err error) {
	if b.n < 10_000 || b.searches < 1 {
		return errors.New("-n must be at least 10,000, and -searches at least 1")
	}
	var stop func()
	b.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if b.binary == "" {
		if b.binary, err = servertest.Build(b.ctx, dir); err != nil {
			return err
		}
	}
	postgres, err := pgtest.StartVersion(b.ctx, b.major,
		"shared_buffers=3GB", "maintenance_work_mem=1GB", "effective_cache_size=8GB", "random_page_cost=1.1", "jit=off")
	if err != nil {
		return err
	}
	defer postgres.Stop()
	if b.hub, err = pgx.Connect(b.ctx, postgres.URL("postgres")); err != nil {
		return err
	}
	peer, err := b.measurePostGIS()
	if err != nil {
		return err
	}
	columns := []*column{peer}
	for _, shards := range []int{1, 2, 4} {
		c, err := b.measureShards(shards, peer)
		if err != nil {
			return fmt.Errorf("%d shards: %w", shards, err)
		}
		columns = append(columns, c)
	}
	return b.report(columns)
}

// column is what was measured of PostGIS, or of one number of shards.
type column struct {
	shards int       // 0 for PostGIS
	live   []float64 // the bytes of each shard's live heap, or of PostGIS's table and indexes
	// resident is the greatest size of a shard's process.
	resident float64
	timings  []timing // for each of searches
	moved    []int64  // the same: the most rows that one shard sent for one search
}

const createPoints = "CREATE TABLE points (id bigint PRIMARY KEY, kind int, geom geometry(Point))"

func (b *bench) measurePostGIS() (*column, error) {
	log.Println("loading PostGIS")
	// The rows lie in the order of a Hilbert curve, as CLUSTER would leave them.
	err := b.exec("SELECT setseed(0.5)", "SET work_mem = '1GB'",
		fmt.Sprintf(`CREATE UNLOGGED TABLE points AS SELECT * FROM (
			SELECT i::bigint AS id, i %% 100 AS kind, ST_Point(random(), random()) AS geom FROM generate_series(1, %d) i
		) p ORDER BY geom`, b.n),
		"RESET work_mem", "ALTER TABLE points ADD PRIMARY KEY (id)",
		"CREATE INDEX ON points USING gist (geom) WITH ("+b.gist+")", "VACUUM (FREEZE, ANALYZE) points",
		"CREATE EXTENSION pg_prewarm", "SELECT pg_prewarm('points'), pg_prewarm('points_geom_idx'), pg_prewarm('points_pkey')")
	if err != nil {
		return nil, err
	}
	c := &column{live: make([]float64, 1)}
	if err := b.hub.QueryRow(b.ctx, "SELECT pg_total_relation_size('points')::float8").Scan(&c.live[0]); err != nil {
		return nil, err
	}
	for _, s := range searches {
		t, err := b.time(s, s.onPostGIS())
		if err != nil {
			return nil, err
		}
		c.timings = append(c.timings, t)
	}
	return c, nil
}

// exec runs statements in PostgreSQL, one by one.
func (b *bench) exec(statements ...string) error {
	for _, statement := range statements {
		if _, err := b.hub.Exec(b.ctx, statement); err != nil {
			return fmt.Errorf("%.200s: %w", statement, err)
		}
	}
	return nil
}
