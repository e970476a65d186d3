package main

import (
	"fmt"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

// branchAndBound reruns Figures 9 to 11 of Roussopoulos, Kelley and Vincent (1995).
func branchAndBound(l *lab) {
	opts := index.Options{Fanout: 50}
	var grid [][]float64
	for i := range 100 {
		grid = append(grid, []float64{(float64(i%10) + 0.5) / 10, (float64(i/10) + 0.5) / 10})
	}
	ks := []int{1, 16, 32, 48, 64, 80, 96, 112, 128}
	// pages returns the mean nodes read for each of ks.
	pages := func(t *index.Tree, targets [][]float64, order index.Algorithm) []float64 {
		return each(ks, func(k int) float64 {
			nodes := 0
			for _, p := range targets {
				nodes += l.search(t, index.Query{Point: p, Algorithm: order}, k).Nodes
			}
			return float64(nodes) / float64(len(targets))
		})
	}
	excess := func(minMax, minDist []float64) []float64 {
		return each(ratios(minMax, minDist), func(r float64) float64 { return 100 * (r - 1) })
	}
	kAxis, pageAxis := axis{label: "neighbours, k"}, axis{label: "nodes read"}

	cities := toUnitSquare(l.cities)
	tree, r := packPlane(cities, opts), pointset.Rand(1)
	dense := each(grid, func([]float64) []float64 { return cities[2*r.IntN(len(cities)/2):][:2] })
	orders := plot{title: "The two orders, on the cities", x: kAxis, y: pageAxis}
	for i, c := range []struct {
		name    string
		targets [][]float64
	}{{"dense", dense}, {"map", grid}} {
		minDist, minMax := pages(tree, c.targets, index.DepthFirst), pages(tree, c.targets, index.DepthFirstMinMax)
		orders.lines = append(orders.lines,
			line{"MINDIST, " + c.name, floats(ks), minDist, i, false}, line{"MINMAXDIST, " + c.name, floats(ks), minMax, i, true})
		l.set("excess_"+c.name, between(excess(minMax, minDist), 0))
	}
	l.plot("orders", orders)

	byK := plot{title: "Against k, on uniform points", x: kAxis, y: pageAxis}
	results := newTable("Points", "Levels", "k = 1", "k = 16", "k = 64", "k = 128")
	var sizes, excesses []float64
	var minDists, minMaxes [][]float64
	for n := 1 << 10; n <= 256<<10; n *= 2 {
		tree := packPlane(pointset.Uniform(uint64(n), n, 2), opts)
		minDist, minMax := pages(tree, grid, index.DepthFirst), pages(tree, grid, index.DepthFirstMinMax)
		if len(sizes)%2 == 0 {
			byK.lines = append(byK.lines, line{fmt.Sprintf("%dK points, MINDIST", n>>10), floats(ks), minDist, len(byK.lines), false})
		}
		results.add(append([]string{fmt.Sprintf("%dK", n>>10), whole(tree.Height())}, each([]int{1, 16, 64, 128}, func(k int) string {
			i := slices.Index(ks, k)
			return fixed(minDist[i], 1) + " / " + fixed(minMax[i], 1)
		})...)...)
		sizes, excesses = append(sizes, float64(n)), append(excesses, excess(minMax, minDist)...)
		minDists, minMaxes = append(minDists, minDist), append(minMaxes, minMax)
	}
	byN := plot{title: "Against N, on uniform points", x: axis{"points, N", true}, y: pageAxis}
	for colour, k := range []int{1, 32, 128} {
		atK := func(byK []float64) float64 { return byK[slices.Index(ks, k)] }
		byN.lines = append(byN.lines,
			line{fmt.Sprint("MINDIST, k = ", k), sizes, each(minDists, atK), colour, false},
			line{fmt.Sprint("MINMAXDIST, k = ", k), sizes, each(minMaxes, atK), colour, true})
	}
	l.plot("pages_by_k", byK)
	l.plot("pages_by_n", byN)
	l.set("pages", results.String())
	l.set("most_pages", fixed(slices.Max(slices.Concat(minDists...)), 1))
	l.set("excess_uniform", between(excesses, 0))
}
