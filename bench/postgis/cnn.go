package main

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pointset"
)

// routes returns segments of 12.5% of the width of the area, that lie within it.
func (d *dataset) routes(n int) (routes []string) {
	r, length := pointset.Rand(4), (d.area.MaxX-d.area.MinX)/8
	for len(routes) < n {
		x, y := d.probe(r)
		sin, cos := math.Sincos(2 * math.Pi * r.Float64())
		if toX, toY := x+length*cos, y+length*sin; toX > d.area.MinX && toX < d.area.MaxX && toY > d.area.MinY && toY < d.area.MaxY {
			routes = append(routes, fmt.Sprintf("LINESTRING(%g %g, %g %g)", x, y, toX, toY))
		}
	}
	return routes
}

func (b *bench) cnn() error {
	return b.each(func(d *dataset) error {
		queries := map[*database]string{
			b.pgknn: fmt.Sprintf("SELECT id, from_fraction, to_fraction FROM CNN('%s', $1::geometry)", d.table),
			b.postgis: fmt.Sprintf(`SELECT n.id, min(i) / 1000.0::float8, max(i) / 1000.0::float8
				FROM generate_series(0, 1000) i, ST_LineInterpolatePoint($1::geometry, i / 1000.0::float8) p,
				LATERAL (SELECT id FROM %s ORDER BY geom <-> p LIMIT 1) n GROUP BY n.id ORDER BY 2`, d.table),
		}
		legsOf := func(db *database, route string) ([]leg, error) {
			rows, _ := db.Query(b.ctx, queries[db], route)
			return pgx.CollectRows(rows, func(row pgx.CollectableRow) (l leg, err error) {
				err = row.Scan(&l.id, &l.from, &l.to)
				return l, err
			})
		}
		routes, exact, sampled := d.routes(10), 0, 0
		for _, route := range routes {
			legs, err := legsOf(b.pgknn, route)
			if err == nil {
				err = b.checkLegs(d, route, legs)
			}
			if err != nil {
				return err
			}
			found, err := legsOf(b.postgis, route)
			if err != nil {
				return err
			}
			exact, sampled = exact+len(legs), sampled+len(found)
		}
		b.note("CNN on %s: %d routes have %s neighbours. pgknn missed none, and PostGIS's sampling missed %d.", d.title, len(routes), grouped(exact), exact-sampled)
		return b.compare("CNN along 12.5% of the axis: "+d.title, milliseconds, func(db *database) (float64, error) {
			start, runs := time.Now(), 0
			for ; runs%len(routes) != 0 || time.Since(start) < b.duration/2; runs++ {
				if _, err := legsOf(db, routes[runs%len(routes)]); err != nil {
					return 0, err
				}
			}
			return time.Since(start).Seconds() / float64(runs), nil
		})
	}, points, planarCities)
}

type leg struct {
	id       int64
	from, to float64
}

// checkLegs has PostGIS confirm that each leg's row is nearest at both of its ends.
// A Voronoi cell is convex, so legs that also leave no gap can have missed nobody.
func (b *bench) checkLegs(d *dataset, route string, legs []leg) error {
	var xs, ys, fractions []float64
	reached := 0.0
	for _, l := range legs {
		if l.from != reached {
			break
		}
		x, y := d.xy[2*l.id-2], d.xy[2*l.id-1]
		xs, ys, fractions, reached = append(xs, x, x), append(ys, y, y), append(fractions, l.from, l.to), l.to
	}
	if reached != 1 {
		return fmt.Errorf("the legs of %s have a gap at %g", route, reached)
	}
	excess, err := column[float64](b, b.postgis, fmt.Sprintf(`
		SELECT (ST_Point(x, y) <-> p) - (SELECT geom <-> p FROM %s ORDER BY 1 LIMIT 1)
		FROM unnest($2::float8[], $3::float8[], $4::float8[]) e (x, y, fraction), ST_LineInterpolatePoint($1::geometry, fraction) p`, d.table),
		route, xs, ys, fractions)
	if err == nil && slices.Max(excess) > 1e-9 {
		err = fmt.Errorf("on %s, PostGIS finds a row that is nearer by %g", route, slices.Max(excess))
	}
	return err
}
