package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/pointset"
)

// A question has no operator in PostGIS, and so two spellings there: its definition, and a
// form that narrows the rows by geometry, so that an index serves it. Each gives ids.
type question struct {
	title                  string
	ours, defined, bounded string
	// cases has the values of the parameters for each run.
	cases [][]any
}

const questionCases = 20

// The cell of the target among its 16 nearest shops holds its cell among them all. A customer
// in it needs no search of its own unless some further shop may be nearer.
const boundedReverse = `
	WITH near AS (SELECT geom, geom <-> $1::geometry AS d FROM shops ORDER BY 2 LIMIT 16),
	cell AS MATERIALIZED (
		SELECT part.geom, sure FROM (SELECT ST_Collect(geom) AS sites, max(d) / 2 AS sure FROM near) n,
			ST_Dump(ST_VoronoiPolygons(ST_Collect(sites, $1), 0, ST_MakeEnvelope(0, 0, 1, 1))) part
		WHERE ST_Intersects(part.geom, $1))
	SELECT id FROM cell, points c WHERE ST_Intersects(cell.geom, c.geom)
		AND (c.geom <-> $1 < sure OR c.geom <-> $1 <= (SELECT geom <-> c.geom FROM shops ORDER BY 1 LIMIT 1))
	ORDER BY c.geom <-> $1`

func (b *bench) reverse() error {
	return b.each(func(d *dataset) error {
		shops := uniform("shops", d.len()/100)
		shops.xy = pointset.Uniform(5, shops.len(), 2)
		if err := b.prepare(shops); err != nil {
			return err
		}
		q := question{
			title: fmt.Sprintf("RKNN: %s customers, %s shops", grouped(d.len()), grouped(shops.len())),
			ours:  "SELECT id FROM RKNN('points', $1::geometry, rivals => 'shops')",
			defined: `SELECT id FROM points c
				WHERE geom <-> $1::geometry <= (SELECT geom <-> c.geom FROM shops ORDER BY 1 LIMIT 1) ORDER BY geom <-> $1`,
			bounded: boundedReverse,
		}
		for r := pointset.Rand(6); len(q.cases) < questionCases; {
			x, y := d.probe(r)
			q.cases = append(q.cases, []any{fmt.Sprintf("POINT(%g %g)", x, y)})
		}
		return b.compareSpellings(&q)
	}, points)
}

func (b *bench) meeting() error {
	const people = 5
	var places, distances []string
	for i := range people {
		places = append(places, fmt.Sprintf("$%d::geometry", i+1))
		distances = append(distances, "(geom <-> "+places[i]+")")
	}
	group := "ST_Collect(ARRAY[" + strings.Join(places, ", ") + "])"
	sum, greatest := strings.Join(distances, " + "), "greatest("+strings.Join(distances, ", ")+")"
	// The row nearest to the best place of all bounds the best row's figure, and that its distance from a centre.
	bounded := func(figure, best, centre, radius string) string {
		return fmt.Sprintf(`
			WITH bound AS MATERIALIZED (
				SELECT %[3]s AS centre, (%[4]s) * (1 + 1e-9) + 1e-7 AS reach FROM %[2]s,
					LATERAL (SELECT %[1]s AS figure FROM points ORDER BY geom <-> center LIMIT 1) seed)
			SELECT id FROM bound, points WHERE ST_DWithin(geom, centre, reach) ORDER BY %[1]s LIMIT 1`,
			figure, best, centre, radius)
	}
	return b.each(func(d *dataset) error {
		for _, m := range []struct {
			aggregate, figure, within string
			spread                    float64
		}{
			{"sum", sum, "anywhere", 1},
			{"sum", sum, "within a tenth of the axis", 0.1},
			{"max", greatest, "anywhere", 1},
		} {
			q := question{
				title:   fmt.Sprintf("Meeting point by `%s`, five people %s: %s", m.aggregate, m.within, d.title),
				ours:    fmt.Sprintf("SELECT id FROM KNN('points', %s, 1, aggregate => '%s')", group, m.aggregate),
				defined: "SELECT id FROM points ORDER BY " + m.figure + " LIMIT 1",
				// A place is no farther from the people's centroid than its mean distance from them.
				bounded: bounded(sum, "ST_GeometricMedian("+group+") center", "ST_Centroid("+group+")", fmt.Sprint("figure / ", people)),
			}
			if m.aggregate == "max" {
				// At d from the centre of the least circle around them, one is at least √(radius² + d²) away.
				q.bounded = bounded(greatest, "ST_MinimumBoundingRadius("+group+")", "center", "sqrt(abs(figure ^ 2 - radius ^ 2))")
			}
			for r := pointset.Rand(7); len(q.cases) < questionCases; {
				x, y := r.Float64()*(1-m.spread), r.Float64()*(1-m.spread)
				members := make([]any, people)
				for i := range members {
					members[i] = fmt.Sprintf("POINT(%g %g)", x+r.Float64()*m.spread, y+r.Float64()*m.spread)
				}
				q.cases = append(q.cases, members)
			}
			if err := b.compareSpellings(&q); err != nil {
				return err
			}
		}
		return nil
	}, points)
}

// compareSpellings times the spellings of a question, and checks each of their answers. The definition
// takes about as long for any case, so it runs only as many as fit the time, and at least one.
func (b *bench) compareSpellings(q *question) error {
	var want [][]int64
	for _, args := range q.cases {
		ids, err := column[int64](b, b.pgknn, q.ours, args...)
		if err != nil {
			return err
		}
		want = append(want, ids)
	}
	spelling := func(name string, db *database, query string, least int) contender {
		return contender{name, func() (float64, error) {
			start, runs := time.Now(), 0
			took, err := b.clockOf(db)(func() error {
				for ; runs%least != 0 || runs == 0 || time.Since(start) < b.duration/2; runs++ {
					i := runs % len(q.cases)
					got, err := column[int64](b, db, query, q.cases[i]...)
					if err != nil {
						return err
					}
					if !slices.Equal(got, want[i]) {
						return fmt.Errorf("%s: for %v it finds %v, and pgknn %v", q.title, q.cases[i], got, want[i])
					}
				}
				return nil
			})
			return took / float64(runs), err
		}}
	}
	s, err := b.alternate(
		spelling("pgknn", b.pgknn, q.ours, len(q.cases)),
		spelling("PostGIS, by the definition", b.postgis, q.defined, 1),
		spelling("PostGIS, with a geometric bound", b.postgis, q.bounded, len(q.cases)))
	if err == nil {
		b.report(q.title, milliseconds, s[0], s[1], ahead)
		b.report("The same", milliseconds, s[0], s[2], ahead)
	}
	return err
}

// clockOf returns what times work on a server: the wall clock, or under -processor the
// time for which it runs. That of PostGIS leaves out its parallel workers.
func (b *bench) clockOf(db *database) func(work func() error) (float64, error) {
	if !b.processor {
		return timed
	}
	pid := int(db.PgConn().PID())
	if db.process != nil {
		pid = db.process.Pid()
	}
	return func(work func() error) (float64, error) { return processorTime(pid, work) }
}
