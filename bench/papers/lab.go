package main

import (
	"log"
	"slices"

	"github.com/pgknn/pgknn/index"
)

// A lab is what the experiments share.
type lab struct {
	*page
	cities   []float64 // longitude and latitude, taken as planar
	full     bool
	searcher index.Searcher
}

// must ends the run on an error from index, whose every input is fixed here.
func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// stride returns the step between the queries of a sample.
func (l *lab) stride(sampled int) int {
	if l.full {
		return 1
	}
	return sampled
}

// search returns the work of one k-nearest search.
func (l *lab) search(t *index.Tree, q index.Query, k int) index.Stats {
	must(l.searcher.TopK(t, &q, k, nil))
	return l.searcher.Stats()
}

func packPlane(coords []float64, opts index.Options) *index.Tree {
	opts.CurveOnly = true // the papers' packing
	return must(index.Pack(index.Plane, nil, coords, opts))
}

// each maps a slice.
func each[T, U any](xs []T, f func(T) U) []U {
	ys := make([]U, len(xs))
	for i, x := range xs {
		ys[i] = f(x)
	}
	return ys
}

func floats(xs []int) []float64 { return each(xs, func(x int) float64 { return float64(x) }) }

// ratios divides two slices element by element.
func ratios(a, b []float64) []float64 {
	r := slices.Clone(a)
	for i := range r {
		r[i] /= b[i]
	}
	return r
}

// toUnitSquare stretches each axis of a set of points to run from 0 to 1.
func toUnitSquare(coords []float64) []float64 {
	box, _ := packPlane(coords, index.Options{}).Bounds()
	scaled := make([]float64, len(coords))
	for i, x := range coords {
		scaled[i] = (x - box.Min[i%2]) / (box.Max[i%2] - box.Min[i%2])
	}
	return scaled
}
