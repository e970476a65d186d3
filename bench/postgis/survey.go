package main

import (
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

//go:embed survey.sql
var surveyScript string

// surveyVersion is that of the PostgreSQL that the survey runs beside.
const surveyVersion = 18

// A surveyQuery is one of survey.sql, with the answer that it first gave.
type surveyQuery struct {
	name, text string
	answer     []float64
}

// surveyQueries returns those that -queries names, or all.
func (b *bench) surveyQueries() (queries []surveyQuery, err error) {
	wanted := strings.FieldsFunc(b.queries, func(r rune) bool { return r == ',' })
	for _, entry := range strings.Split(surveyScript, "-- name: ")[1:] {
		name, text, _ := strings.Cut(entry, "\n")
		if len(wanted) == 0 || slices.Contains(wanted, name) {
			queries = append(queries, surveyQuery{name: name, text: text})
		}
	}
	if len(queries) < len(wanted) {
		return nil, fmt.Errorf("survey.sql lacks some of %v", wanted)
	}
	return queries, nil
}

// ask runs the query, and checks that its answer is the first one's.
func (b *bench) ask(db *database, q *surveyQuery) error {
	rows, _ := db.Query(b.ctx, q.text)
	answer, err := pgx.CollectExactlyOneRow(rows, func(row pgx.CollectableRow) ([]float64, error) {
		numbers := make([]float64, len(row.FieldDescriptions()))
		targets := make([]any, len(numbers))
		for i := range numbers {
			targets[i] = &numbers[i]
		}
		return numbers, row.Scan(targets...)
	})
	if err != nil {
		return err
	}
	if q.answer == nil {
		q.answer = answer
	}
	if answer[0] != q.answer[0] || !slices.EqualFunc(answer, q.answer, near) {
		return fmt.Errorf("the answer is %v, and was %v", answer, q.answer)
	}
	return nil
}

// A surveyed is a server that has the survey's tables.
type surveyed struct {
	*database
	// clock returns the seconds that some work takes it.
	clock func(work func() error) (float64, error)
}

// timing returns the contender that repeats a query for a quarter of -duration, and gives its mean time.
// The first run is not timed, as it fills caches and gathers statistics.
func (b *bench) timing(s surveyed, q *surveyQuery) contender {
	warmUp := sync.OnceValue(func() error { return b.ask(s.database, q) })
	return contender{s.name, func() (float64, error) {
		if err := warmUp(); err != nil {
			return 0, err
		}
		runs := 0
		took, err := s.clock(func() error {
			for spent := 0.0; spent < b.duration.Seconds()/4; runs++ {
				one, err := timed(func() error { return b.ask(s.database, q) })
				if err != nil {
					return err
				}
				spent += one
			}
			return nil
		})
		return took / float64(runs), err
	}}
}

// surveyedPgknn starts one that lasts until the end of the run.
func (b *bench) surveyedPgknn(points int) (surveyed, error) {
	db, err := b.launch(servertest.Options{})
	if err != nil {
		return surveyed{}, err
	}
	b.closers = append(b.closers, db.stop)
	s := surveyed{db, timed}
	if b.processor {
		s.clock = func(work func() error) (float64, error) { return processorTime(db.process.Pid(), work) }
	}
	return s, b.loadSurvey(db, points)
}

// surveyedPostGIS starts one that lasts until the end of the run.
func (b *bench) surveyedPostGIS() (s surveyed, err error) {
	server, err := pgtest.StartVersion(b.ctx, surveyVersion, tuning...)
	if err != nil {
		return s, err
	}
	b.closers = append(b.closers, server.Stop)
	s = surveyed{&database{name: "PostGIS", url: server.URL("postgres")}, timed}
	if s.Conn, err = pgx.Connect(b.ctx, s.url); err != nil {
		return s, err
	}
	const version = "SELECT substring(postgis_lib_version() FROM '^[0-9]+.[0-9]+')"
	versions, err := column[string](b, s.database, version)
	if err != nil {
		return s, err
	}
	s.name += " " + versions[0]
	if b.processor {
		s.clock = func(work func() error) (float64, error) {
			before := familyTime(server.Pid())
			err := work()
			return familyTime(server.Pid()) - before, err
		}
	}
	return s, b.loadSurvey(s.database, b.n)
}

// eachQuery calls measure with each query of the survey, and goes on after a failure.
func (b *bench) eachQuery(queries []surveyQuery, measure func(*surveyQuery) error) (err error) {
	for _, q := range queries {
		if failure := measure(&q); failure != nil && b.ctx.Err() == nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", q.name, failure))
		}
	}
	return err
}

func (b *bench) survey() error {
	queries, err := b.surveyQueries()
	if err != nil {
		return err
	}
	ours, err := b.surveyedPgknn(b.n)
	if err != nil {
		return err
	}
	peer, err := b.surveyedPostGIS()
	if err != nil {
		return err
	}
	return b.eachQuery(queries, func(q *surveyQuery) error {
		times, err := b.alternate(b.timing(ours, q), b.timing(peer, q))
		if err == nil {
			b.report("Survey: "+q.name, milliseconds, times[0], times[1], ahead)
		}
		return err
	})
}

// surveyGrowth compares pgknn with itself on larger tables. A query's output is the count that it gives first.
func (b *bench) surveyGrowth() error {
	queries, err := b.surveyQueries()
	if err != nil {
		return err
	}
	small, err := b.surveyedPgknn(b.n)
	if err != nil {
		return err
	}
	large, err := b.surveyedPgknn(b.growth * b.n)
	if err != nil {
		return err
	}
	small.name = grouped(b.n) + " points"
	return b.eachQuery(queries, func(q *surveyQuery) error {
		grown := *q
		times, err := b.alternate(b.timing(large, &grown), b.timing(small, q))
		if err == nil {
			output := figure(grown.answer[0] / q.answer[0])
			work := fmt.Sprintf("Survey at %d times the rows, and %s times the output: %s", b.growth, output, q.name)
			b.report(work, milliseconds, times[0], times[1], within)
		}
		return err
	})
}
