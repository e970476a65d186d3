package exec

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/querytest"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// place is the plain model of a row. Coordinates are whole, so that distances tie exactly.
type place struct {
	id, kind int
	x, y     float64
}

func (p place) distance(x, y float64) float64 {
	return math.Sqrt((p.x-x)*(p.x-x) + (p.y-y)*(p.y-y))
}

// somePlaces returns n places on a square grid. Their ids are not in the order of insertion.
func somePlaces(n, side int) []place {
	random := rand.New(rand.NewPCG(uint64(n), 1))
	var places []place
	for _, id := range random.Perm(n) {
		places = append(places, place{id, random.IntN(10), float64(random.IntN(side)), float64(random.IntN(side))})
	}
	return places
}

// nearest returns the first k places that pass a filter, by brute force.
func nearest(places []place, x, y float64, k int, keep func(place) bool) []place {
	found := slices.DeleteFunc(slices.Clone(places), func(p place) bool { return !keep(p) })
	slices.SortFunc(found, func(a, b place) int {
		return cmp.Or(cmp.Compare(a.distance(x, y), b.distance(x, y)), cmp.Compare(a.id, b.id))
	})
	return found[:min(k, len(found))]
}

func anyPlace(place) bool { return true }

func idsOf(places []place) (ids []string) {
	for _, p := range places {
		ids = append(ids, strconv.Itoa(p.id))
	}
	return ids
}

// fixture runs queries under one strategy.
type fixture struct {
	*querytest.DB
	t        *testing.T
	strategy planner.Strategy
}

func newFixture(t *testing.T) *fixture { return &fixture{DB: querytest.New(t), t: t} }

// addPlaces makes a table of id, kind, geom, geog and note, which is a number only in rows of kind 0.
func (f *fixture) addPlaces(name string, places []place) {
	point := func(i int) string { return fmt.Sprintf("POINT(%g %g)", places[i].x, places[i].y) }
	f.AddTable(name, len(places),
		querytest.Column{Name: "id", Type: types.Int4, Text: func(i int) string { return strconv.Itoa(places[i].id) }},
		querytest.Column{Name: "kind", Type: types.Int4, Text: func(i int) string { return strconv.Itoa(places[i].kind) }},
		querytest.Column{Name: "geom", Type: types.Geometry, Text: point},
		querytest.Column{Name: "geog", Type: types.Geography, Text: point},
		querytest.Column{Name: "note", Type: types.Text, Text: func(i int) string {
			return strings.Repeat("x", places[i].kind) + strconv.Itoa(places[i].id)
		}})
}

// run returns a query's rows, with "|" between their values, and the work of all its nodes.
// It reads a few rows at a time, so that operators are suspended.
func (f *fixture) run(text string) (rows []string, work planner.Actual, err error) {
	f.t.Helper()
	query, env := f.Bind(text), f.Env()
	plan, err := planner.New(query, &planner.Input{Snapshot: f.Snapshot(), Env: env, Strategy: f.strategy})
	if err != nil {
		return nil, work, err
	}
	r := New(plan, env)
	r.analyze = true
	defer r.Stop()
	if err := r.Start(f.Snapshot(), nil, nil); err != nil {
		return nil, work, err
	}
	for want := int64(1); ; want += want/2 + 1 {
		b, err := r.Next(min(want, batchSize))
		if err != nil {
			return nil, work, err
		}
		if b == nil {
			break
		}
		want = min(want, batchSize)
		for row := range b.Len {
			rows = append(rows, rowText(plan, b, row))
		}
	}
	profile := &planner.Profile{Nodes: map[planner.Node]*planner.Actual{}}
	r.run.report(profile)
	for _, actual := range profile.Nodes {
		work.Add(actual)
	}
	return rows, work, nil
}

func rowText(plan *planner.Plan, b *Batch, row int) string {
	texts := make([]string, len(b.Cols))
	for i, column := range plan.Root.Base().Cols {
		if v := b.Cols[i][row]; !v.IsNull() {
			texts[i] = column.T.Text(v, nil)
		}
	}
	return strings.Join(texts, "|")
}

// expect checks the rows of a query, and returns its work.
func (f *fixture) expect(text string, want []string) planner.Actual {
	f.t.Helper()
	got, work, err := f.run(text)
	if err != nil || !slices.Equal(got, want) {
		f.t.Errorf("%s, under %v: error %v\ngot  %.300v\nwant %.300v", text, f.strategy, err, fmt.Sprint(got), fmt.Sprint(want))
	}
	return work
}

// eachStrategy calls check under each.
func (f *fixture) eachStrategy(check func()) {
	for f.strategy = planner.FullScan; f.strategy > planner.Auto; f.strategy-- {
		check()
	}
	check()
}
