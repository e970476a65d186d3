package main

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// search is a query of one bigint column, at the place ($1, $2). In it RADIUS stands
// for that of a circle with about rowsInCircle rows.
type search struct {
	title string
	query string // of the table "points"
	// sharded, if set, is another spelling for the shards.
	sharded  string
	prepared bool
	// bounded is set if no shard may send more than one fetch.
	bounded bool
}

const (
	rowsInCircle = 1000
	fetchSize    = 100 // postgres_fdw's default

	nearest = " ORDER BY geom <-> ST_Point($1, $2) LIMIT 10"
	counted = "SELECT count(*) FROM points WHERE ST_DWithin(geom, ST_Point($1, $2), RADIUS)"
)

var searches = []search{
	{title: "The 10 nearest", query: "SELECT id FROM points" + nearest, bounded: true},
	{title: "The same, prepared", query: "SELECT id FROM points" + nearest, bounded: true, prepared: true},
	{title: "The same, of the 1% that pass a filter", query: "SELECT id FROM points WHERE kind = 7" + nearest, bounded: true, prepared: true},
	{title: "`count(*)` of about 1,000 rows in a circle", query: counted, prepared: true},
	{title: "The same, by `count_within`", query: counted, bounded: true, prepared: true,
		sharded: "SELECT pgknn.count_within(NULL::pgknn.points, ST_Point($1, $2), RADIUS)"},
}

func (s search) onPostGIS() string { return s.query }

func (s search) onShards() string {
	return cmp.Or(s.sharded, strings.Replace(s.query, "FROM points", "FROM pgknn.points", 1))
}

// timing is what one client saw of the searches of a kind.
type timing struct {
	answers   [][]int64
	median    time.Duration
	processor time.Duration // the mean that PostgreSQL's backend used
}

// warmUps come before the timed searches. PostgreSQL considers a generic plan from the sixth.
const warmUps = 10

// ask runs the search at the i-th of a fixed series of places.
func (b *bench) ask(s search, query string, i int) ([]int64, error) {
	query = strings.Replace(query, "RADIUS", fmt.Sprint(math.Sqrt(rowsInCircle/math.Pi/float64(b.n))), 1)
	mode := pgx.QueryExecModeSimpleProtocol
	if s.prepared {
		mode = pgx.QueryExecModeCacheStatement
	}
	places := rand.New(rand.NewPCG(1, uint64(i)))
	rows, _ := b.hub.Query(b.ctx, query, mode, places.Float64(), places.Float64())
	answer, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil {
		return nil, fmt.Errorf("%s: %w", query, err)
	}
	return answer, nil
}

func (b *bench) warm(s search, query string) error {
	// PostgreSQL's choice of a generic plan must not rest on an earlier table of this name.
	if err := b.hub.DeallocateAll(b.ctx); err != nil {
		return err
	}
	for i := range warmUps {
		if _, err := b.ask(s, query, -1-i); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) time(s search, query string) (t timing, err error) {
	if err := b.warm(s, query); err != nil {
		return t, err
	}
	before, err := b.backendTime()
	if err != nil {
		return t, err
	}
	var took []time.Duration
	for i := range b.searches {
		began := time.Now()
		answer, err := b.ask(s, query, i)
		if err != nil {
			return t, err
		}
		took, t.answers = append(took, time.Since(began)), append(t.answers, answer)
	}
	after, err := b.backendTime()
	slices.Sort(took)
	t.median, t.processor = took[len(took)/2], (after-before)/time.Duration(b.searches)
	return t, err
}

// backendTime returns the processor time that our PostgreSQL session has used.
func (b *bench) backendTime() (used time.Duration, err error) {
	figures, err := os.ReadFile(fmt.Sprintf("/proc/%d/schedstat", b.hub.PgConn().PID()))
	if err == nil {
		_, err = fmt.Sscan(string(figures), &used)
	}
	return used, err
}
