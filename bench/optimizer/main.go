// Command optimizer measures how well the planner chooses. In each cell of a
// grid of workloads it times the plan that pgknn picks against each forced one.
// It also compares their estimated costs with their times, which is how the unit
// costs in planner/cost.go are calibrated.
//
//	go run ./bench/optimizer
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/servertest"
)

func main() {
	log.SetFlags(0)
	only := flag.String("cells", "", "run only the cells whose names match this regular expression")
	verbose := flag.Bool("v", false, "print every cell")
	var t timer
	flag.IntVar(&t.rounds, "rounds", 5, "how often each plan is timed; three times as often in a close cell")
	flag.DurationVar(&t.least, "least", 3*time.Millisecond, "the least time for one timing, which single queries repeat to fill")
	flag.Parse()
	if err := run(context.Background(), regexp.MustCompile(*only), t, *verbose); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, only *regexp.Regexp, t timer, verbose bool) error {
	dir, err := os.MkdirTemp("", "pgknn-optimizer")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary, err := servertest.Build(ctx, dir)
	if err != nil {
		return err
	}
	server, err := servertest.Launch(binary, servertest.Options{})
	if err != nil {
		return err
	}
	defer server.Kill()
	if t.conn, err = pgx.Connect(ctx, server.URL()); err != nil {
		return err
	}
	var results []result
	var loaded *dataset
	for _, c := range grid() {
		if !only.MatchString(c.String()) {
			continue
		}
		if c.data != loaded {
			if _, err := t.conn.Exec(ctx, c.data.script()); err != nil {
				return fmt.Errorf("loading %s: %w", c.data.name, err)
			}
			loaded = c.data
		}
		r, err := t.measure(ctx, c)
		if err != nil {
			return fmt.Errorf("%v: %w", c, err)
		}
		results = append(results, r)
		if verbose {
			fmt.Println(r)
		}
	}
	report(results)
	return nil
}
