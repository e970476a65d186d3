package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

var strategies = [...]string{"auto", "index", "filter_first", "scan"}

// result is what was measured in a cell, for each of the strategies.
type result struct {
	cell
	chosen string
	// samples has the seconds for one query in each round, or +Inf if the plan was hopeless.
	samples   [len(strategies)][]float64
	estimates [len(strategies)]float64
}

type timer struct {
	conn   *pgx.Conn
	rounds int
	least  time.Duration
}

// hopeless is how many times as long as the chosen plan a forced one may take before it is stopped.
const hopeless = 3

func (t timer) measure(ctx context.Context, c cell) (r result, err error) {
	r.cell = c
	// A join has no parameter, and is only repeated.
	targets := make([][]string, probeCounts[len(probeCounts)-1])
	if c.probes == 1 {
		rows, _ := t.conn.Query(ctx, fmt.Sprintf("SELECT ARRAY[place::text] FROM probes%d LIMIT 2000", len(targets)))
		if targets, err = pgx.CollectRows(rows, pgx.RowTo[[]string]); err != nil {
			return r, err
		}
	}
	if _, err := t.conn.Prepare(ctx, "query", c.query()); err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, t.conn.Deallocate(ctx, "query")) }()
	for s := len(strategies) - 1; s >= 0; s-- {
		if r.chosen, r.estimates[s], err = t.explain(ctx, c, strategies[s], targets[0]); err != nil {
			return r, err
		}
	}
	fewest := max(8/c.probes, 1) // targets, so that one lucky place does not decide
	usual, _, err := t.time(ctx, "auto", targets[:fewest], 0)
	// Where the outcome is close to the tolerance, more rounds settle it.
	for round := 0; err == nil && (round < t.rounds || (round < 3*t.rounds && r.regret() > 1.1)); round++ {
		n := min(max(int(t.least.Seconds()/usual), fewest), len(targets))
		from := round * n % (len(targets) - n + 1)
		if err = t.round(ctx, &r, round, targets[from:from+n], hopeless*usual*float64(n)); err == nil {
			usual = median(r.samples[0])
		}
	}
	return r, err
}

// round times each strategy on the same targets. They take turns to go first, and so to fill the cache.
func (t timer) round(ctx context.Context, r *result, number int, targets [][]string, limit float64) error {
	answers := map[string]bool{}
	for i := range strategies {
		s := (i + number) % len(strategies)
		seconds, answer, err := math.Inf(1), "", error(nil)
		switch {
		case s == 0:
			seconds, answer, err = t.time(ctx, strategies[s], targets, 0)
		case number < 2 || slices.Min(r.samples[s]) < hopeless*slices.Max(r.samples[0]):
			seconds, answer, err = t.time(ctx, strategies[s], targets, limit)
		}
		if err != nil {
			return err
		}
		r.samples[s] = append(r.samples[s], seconds)
		if !math.IsInf(seconds, 1) {
			answers[answer] = true
		}
	}
	if len(answers) > 1 {
		return errors.New("the strategies give different answers")
	}
	return nil
}

func median(list []float64) float64 { return slices.Sorted(slices.Values(list))[len(list)/2] }

var (
	costPattern     = regexp.MustCompile(`\.\.([0-9.]+) rows`)
	strategyPattern = regexp.MustCompile(`Strategy: (\w+)`)
)

// explain returns the plan's strategy, and its cost in seconds.
func (t timer) explain(ctx context.Context, c cell, strategy string, target []string) (string, float64, error) {
	const costUnit = 10e-6
	query := strings.ReplaceAll(c.query(), "$1", "'"+strings.Join(target, "")+"'")
	results, err := t.conn.PgConn().Exec(ctx, "SET pgknn.strategy = "+strategy+"; EXPLAIN "+query).ReadAll()
	if err != nil {
		return "", 0, err
	}
	var plan []byte
	for _, row := range results[len(results)-1].Rows {
		plan = append(append(plan, row[0]...), '\n')
	}
	cost, err := strconv.ParseFloat(string(costPattern.FindSubmatch(plan)[1]), 64)
	return string(strategyPattern.FindSubmatch(plan)[1]), cost * costUnit, err
}

// time runs the prepared query for each target in a pipeline, and returns the
// seconds for one, with the answers. If limit is not 0, it gives up after about
// that many seconds in all, and returns +Inf.
func (t timer) time(ctx context.Context, strategy string, targets [][]string, limit float64) (seconds float64, answers string, err error) {
	if _, err := t.conn.Exec(ctx, fmt.Sprintf("SET pgknn.strategy = %s; SET statement_timeout = %d", strategy, timeout(limit, len(targets)))); err != nil {
		return 0, "", err
	}
	var batch pgconn.Batch
	for _, target := range targets {
		var params [][]byte
		for _, text := range target {
			params = append(params, []byte(text))
		}
		batch.ExecPrepared("query", params, nil, nil)
	}
	began := time.Now()
	results, err := t.conn.PgConn().ExecBatch(ctx, &batch).ReadAll()
	seconds = time.Since(began).Seconds()
	if err := t.liftTimeout(ctx); err != nil {
		return 0, "", err
	}
	if timedOut(err) {
		return math.Inf(1), "", nil
	}
	var all []byte
	for _, r := range results {
		all = append(all, r.Rows[0][0]...)
	}
	return seconds / float64(len(targets)), string(all), err
}

func timedOut(err error) bool {
	fault, ok := errors.AsType[*pgconn.PgError](err)
	return ok && fault.Code == "57014"
}

// liftTimeout tries until it succeeds, as on a busy machine it may itself time out.
func (t timer) liftTimeout(ctx context.Context) error {
	for {
		if _, err := t.conn.Exec(ctx, "RESET statement_timeout"); !timedOut(err) {
			return err
		}
	}
}

// timeout returns the milliseconds that one of so many queries may take. Where
// there are several, one may be much slower than their mean.
func timeout(limit float64, queries int) int {
	if limit == 0 {
		return 0
	}
	const leastMilliseconds = 5
	return leastMilliseconds + int(1000*limit/math.Sqrt(float64(queries)))
}
