package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/pointset"
)

// nearest finds the 10 nearest rows, in the spelling that both servers know.
func nearest(d *dataset, where string) statement {
	return statement{dataset: d, sql: fmt.Sprintf("SELECT id FROM %s %s ORDER BY geom <-> %s LIMIT 10", d.table, where, d.point())}
}

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-9*max(math.Abs(a), math.Abs(b))+1e-12 }

// agree checks that both servers find the same rows. Where they order a tie
// differently, the distances must be the same.
func (b *bench) agree(s statement) error { return b.agreeOn(b.pgknn, s) }

// agreeOn is agree for another pgknn.
func (b *bench) agreeOn(pgknn *database, s statement) error {
	measuring := s
	measuring.sql = strings.Replace(s.sql, "SELECT id", "SELECT geom <-> "+s.point(), 1)
	r, ties := pointset.Rand(3), 0
	const probes = 200
	for range probes {
		args := s.arguments(r)
		var ids [2][]int64
		var distances [2][]float64
		for i, db := range []*database{pgknn, b.postgis} {
			var err error
			if ids[i], err = column[int64](b, db, s.numbered(), args...); err != nil {
				return err
			}
			if distances[i], err = column[float64](b, db, measuring.numbered(), args...); err != nil {
				return err
			}
		}
		if !slices.Equal(ids[0], ids[1]) {
			ties++
		}
		if !slices.EqualFunc(distances[0], distances[1], near) || ties > probes/10 {
			return fmt.Errorf("pgknn and PostGIS differ on %s with %v: rows %v at %v", s.sql, args, ids, distances)
		}
	}
	return nil
}

// race checks a search, and then compares its rate under pgbench.
func (b *bench) race(work string, s statement, flags ...string) error {
	if err := b.agree(s); err != nil {
		return err
	}
	return b.compare(work+": "+s.title, perSecond, func(db *database) (float64, error) { return b.pgbench(db, s.script(), flags...) })
}

func (b *bench) prepared() error { return b.besideIdle(points, planarCities) }

func (b *bench) geography() error { return b.besideIdle(cities, clusters) }

// besideIdle compares a prepared search with PostGIS's, and with a statement that does nothing.
func (b *bench) besideIdle(tables ...string) error {
	return b.each(func(d *dataset) error {
		s := nearest(d, "")
		if err := b.agree(s); err != nil {
			return err
		}
		search := b.onBoth(func(db *database) (float64, error) { return b.pgbench(db, s.script()) })
		idle := contender{"its own `SELECT 1`", func() (float64, error) { return b.pgbench(b.pgknn, "SELECT 1;\n") }}
		rates, err := b.alternate(append(search, idle)...)
		if err == nil {
			b.report("KNN, prepared: "+d.title, perSecond, rates[0], rates[1], ahead)
			b.report("The same", perSecond, rates[0], rates[2], ahead)
		}
		return err
	}, tables...)
}

func (b *bench) simple() error {
	return b.each(func(d *dataset) error {
		return b.race("KNN, simple queries", nearest(d, ""), "-M", "simple")
	}, points, planarCities)
}

func (b *bench) filter() error {
	return b.each(func(d *dataset) error {
		s := nearest(d, "WHERE kind = :i")
		s.choices = kinds - 1
		if err := b.agree(s); err != nil {
			return err
		}
		// PostgreSQL's planner may walk the GiST index where the B-tree would be faster.
		sorting := s
		sorting.sql = strings.Replace(s.sql, "geom <-> "+d.point(), "(geom <-> "+d.point()+") + 0", 1)
		search := b.onBoth(func(db *database) (float64, error) { return b.pgbench(db, s.script()) })
		hinted := contender{"PostGIS, made to use its B-tree", func() (float64, error) { return b.pgbench(b.postgis, sorting.script()) }}
		rates, err := b.alternate(append(search, hinted)...)
		if err == nil {
			b.report("KNN, 0.1% pass a filter: "+d.title, perSecond, rates[0], rates[1], ahead)
			b.report("The same", perSecond, rates[0], rates[2], ahead)
		}
		return err
	}, points, planarCities)
}

func (b *bench) pipelined() error {
	return b.each(func(d *dataset) error {
		s := nearest(d, "")
		if err := b.agree(s); err != nil {
			return err
		}
		return b.compare("KNN, pipelined 100 deep: "+d.title, perSecond, func(db *database) (float64, error) { return b.pipeline(db, s) })
	}, points, planarCities)
}
