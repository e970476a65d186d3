package storage

import (
	"context"
	"errors"
	"testing"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// polledContext calls poll whenever it is asked whether it has ended.
type polledContext struct {
	context.Context
	poll func()
}

func (c polledContext) Err() error {
	c.poll()
	return c.Context.Err()
}

func tableOfPlaces(t *testing.T, n int) *Table {
	db := open(t, Options{})
	create(t, db, keyedTable("places", col("geom", types.Geometry)))
	var rows []row
	for i := range n {
		rows = append(rows, row{number(i), point(float64(i%100), float64(i/100))})
	}
	s := db.NewSession()
	must(t, end(s, insert(s, "places", rows...)))
	return latest(db, "places")
}

func TestBuildForASearchStopsAtAnyPoll(t *testing.T) {
	const rows = 3000
	table := tableOfPlaces(t, rows)
	for allowed := 0; ; allowed++ {
		ctx, cancel := context.WithCancel(t.Context())
		polls := 0
		x, err := table.Spatial(polledContext{ctx, func() {
			polls++
			if polls > allowed {
				cancel()
			}
		}}, 1, function.LonLat)
		cancel()
		if errors.Is(err, context.Canceled) && polls > allowed {
			continue
		}
		must(t, err)
		const whilePacking = 3
		if polls > allowed || allowed <= whilePacking || x.Len() != rows {
			t.Fatalf("a tree of %d rows was built with %d polls, of which %d were allowed", x.Len(), polls, allowed)
		}
		return
	}
}

func TestReadersOfOneBuildAreCancelledApart(t *testing.T) {
	table := tableOfPlaces(t, 100)
	builder, cancelBuilder := context.WithCancel(t.Context())
	defer cancelBuilder()
	patient := make(chan error, 1)
	_, err := table.Spatial(polledContext{builder, func() {
		if builder.Err() != nil {
			return
		}
		go func() {
			_, err := table.Spatial(t.Context(), 1, function.LonLat)
			patient <- err
		}()
		impatient, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := table.Spatial(impatient, 1, function.LonLat); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled reader that waited got %v", err)
		}
		cancelBuilder()
	}}, 1, function.LonLat)
	if !errors.Is(err, context.Canceled) {
		t.Errorf("the cancelled builder got %v", err)
	}
	must(t, <-patient)
}
