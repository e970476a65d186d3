package main

import (
	"fmt"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/pointset"
)

// A leafRow is a row of Table 2, 3 or 4 of Papadopoulos and Manolopoulos (1997).
type leafRow struct {
	n, fanout              int
	lower, upper, measured float64
}

func (r leafRow) admits(leaves float64) bool { return r.lower <= leaves && leaves <= r.upper }

var (
	leavesByPopulation = []leafRow{
		{1000, 50, 1.34, 4.66, 1.63}, {2000, 50, 1.34, 4.66, 1.58}, {10_000, 50, 1.34, 4.66, 1.70},
		{20_000, 50, 1.34, 4.66, 1.80}, {50_000, 50, 1.34, 4.66, 2.04}, {100_000, 50, 1.34, 4.66, 1.88},
		{200_000, 50, 1.34, 4.66, 2.28}, {500_000, 50, 1.34, 4.66, 1.97},
	}
	leavesByFanout = []leafRow{
		{50_000, 5, 2.26, 6.27, 3.02}, {50_000, 10, 1.84, 5.55, 2.68}, {50_000, 20, 1.56, 5.07, 2.19},
		{50_000, 50, 1.34, 4.66, 2.03}, {50_000, 100, 1.23, 4.46, 1.90}, {50_000, 200, 1.16, 4.32, 1.82},
	}
	leavesInMontgomery = []leafRow{
		{9000, 5, 3.22, 7.99, 4.13}, {9000, 10, 2.70, 7.01, 3.06}, {9000, 20, 2.33, 6.24, 2.36},
		{9000, 50, 1.98, 5.44, 2.27}, {9000, 100, 1.77, 4.94, 1.89}, {9000, 200, 1.61, 4.52, 1.81},
	}
)

// costBounds reruns the three tables of leaf accesses.
func costBounds(l *lab) {
	pair := func(r leafRow) string { return fixed(r.lower, 2) + " – " + fixed(r.upper, 2) }
	measure := func(coords []float64, fanout int, d0, d2 float64) leafRow {
		r := boundsRow(len(coords)/2, fanout, d0, d2)
		r.measured = l.meanLeaves(coords, fanout, index.DepthFirst)
		return r
	}
	for name, published := range map[string][]leafRow{"leaves_by_n": leavesByPopulation, "leaves_by_fanout": leavesByFanout} {
		results := newTable("Points", "Fanout", "Bounds, paper", "Bounds, pgknn", "Leaves, paper", "Leaves, pgknn")
		for _, paper := range published {
			ours := measure(pointset.Uniform(uint64(paper.n), paper.n, 2), paper.fanout, 2, 2)
			results.add(whole(paper.n), whole(paper.fanout), pair(paper), pair(ours), fixed(paper.measured, 2), fixed(ours.measured, 2))
		}
		l.set(name, results.String())
	}

	fractal := must(index.FractalOf(index.Plane, l.cities))
	results := newTable("Fanout", "Montgomery bounds, paper", "Montgomery bounds, pgknn", "Montgomery leaves, paper", "Cities bounds", "Cities leaves", "Cities leaves, best-first")
	var depthFirstWithin, bestFirstWithin int
	for _, paper := range leavesInMontgomery {
		ours, bestFirst := measure(l.cities, paper.fanout, fractal.D0, fractal.D2), l.meanLeaves(l.cities, paper.fanout, index.BestFirst)
		if ours.admits(ours.measured) {
			depthFirstWithin++
		}
		if ours.admits(bestFirst) {
			bestFirstWithin++
		}
		results.add(whole(paper.fanout), pair(paper), pair(boundsRow(paper.n, paper.fanout, 1.719, 1.518)),
			fixed(paper.measured, 2), pair(ours), fixed(ours.measured, 2), fixed(bestFirst, 2))
	}
	l.set("leaves_real", results.String())
	l.set("depth_first_within", whole(depthFirstWithin))
	l.set("best_first_within", whole(bestFirstWithin))
	l.set("cities_dimensions", fmt.Sprintf("D₀ = %.2f and D₂ = %.2f", fractal.D0, fractal.D2))
}

func boundsRow(n, fanout int, d0, d2 float64) leafRow {
	lower, upper := costmodel.Bounds(float64(n), float64(fanout), d0, d2, 1)
	return leafRow{n: n, fanout: fanout, lower: lower, upper: upper}
}

// meanLeaves returns the leaves read to find a point's nearest other point.
func (l *lab) meanLeaves(coords []float64, fanout int, a index.Algorithm) float64 {
	const sample = 20_000
	tree := packPlane(coords, index.Options{Fanout: fanout})
	leaves, queries := 0, 0
	for i := 0; i < tree.Len(); i += l.stride(max(1, tree.Len()/sample)) {
		other := func(id uint32) bool { return id != uint32(i) }
		leaves += l.search(tree, index.Query{Point: coords[2*i:][:2], Accept: other, Algorithm: a}, 1).Leaves
		queries++
	}
	return float64(leaves) / float64(queries)
}
