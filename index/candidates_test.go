package index

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

func TestCandidatesChangeNoResult(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		random, searches, sufficed := pointset.Rand(*searchSeed), 0, 0
		var searcher Searcher
		var c Candidates
		for _, points := range pointSets(*searchSeed, 120) {
			set := points.asBoxes()
			tree := set.pack(t, Options{Fanout: []int{4, 9, 32}[random.IntN(3)]})
			for range 25 {
				q, k := randomQuery(random, &set, &points), 1+random.IntN(3)
				if q.Point == nil {
					continue
				}
				// Each shape is a place in its box, and on the sphere a distance that the box allows.
				q.Scale, q.Refines = 0, false
				q.Exact = func(id uint32) float64 {
					if set.space == Sphere {
						return set.space.MinDist(q.Point, set.box(id))
					}
					return set.space.Distance(q.Point, set.box(id).Max)
				}
				from := q.Point
				if random.IntN(8) == 0 {
					from = points.entry(0) // so the candidates must be ignored
				}
				if err := searcher.FindCandidates(tree, from, 1+random.IntN(12), &c); err != nil {
					t.Fatal(err)
				}
				q.Candidates = &c
				got, err := searcher.TopK(tree, &q, k, nil)
				if want := bruteTopK(&set, &q, k); err != nil || !slices.Equal(got, want) {
					t.Fatalf("%s, k = %d, %+v: got %v and %v, want %v", set.name, k, q, got, err, want)
				}
				searches++
				sufficed += bit(c.Sufficed)
			}
		}
		if sufficed < searches/10 || sufficed == searches {
			t.Errorf("the candidates sufficed in %d searches of %d", sufficed, searches)
		}
	})
}

func TestCandidatesOfBadInput(t *testing.T) {
	set := pointSets(1, 50)[0].asBoxes()
	tree := set.pack(t, Options{})
	var searcher Searcher
	var c Candidates
	for want, find := range map[error]func() error{
		ErrCoordinate: func() error { return searcher.FindCandidates(tree, []float64{math.NaN(), 0}, 4, &c) },
		ErrDimension:  func() error { return searcher.FindCandidates(tree, []float64{0}, 4, &c) },
		ErrOption:     func() error { return searcher.FindCandidates(tree, []float64{0, 0}, 0, &c) },
	} {
		if err := searcher.FindCandidates(tree, []float64{0, 0}, 99, &c); err != nil || len(c.IDs()) != 50 {
			t.Fatalf("%d candidates of 50 entries, and %v", len(c.IDs()), err)
		}
		if err := find(); !errors.Is(err, want) || len(c.IDs()) > 0 {
			t.Errorf("got %v and %d candidates, want %v", err, len(c.IDs()), want)
		}
	}
}
