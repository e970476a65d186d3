//go:build unix

package main

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pgknn/pgknn/bench/internal/cputime"
	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/pointset"
)

var neighbors = []int{1, 10, 100}

// leavesAtRows returns the mean leaves read by searches at random rows for k others.
func leavesAtRows(d dataSet, tree *index.Tree, k, searches int) float64 {
	var searcher index.Searcher
	var found []index.Neighbor
	random, leaves := pointset.Rand(7), 0
	for range searches {
		found = must(searcher.TopK(tree, &index.Query{Point: d.point(random.IntN(d.len()))}, k+1, found[:0]))
		leaves += searcher.Stats().Leaves
	}
	return float64(leaves) / float64(searches)
}

func accuracy(d dataSet, tree *index.Tree, stats *costmodel.Stats, ks []int, searches int) (cells []string) {
	for _, k := range ks {
		cells = append(cells, versus(leavesAtRows(d, tree, k, max(searches/max(k/100, 1), 1)), stats.KNN(float64(k)).Leaves))
	}
	return cells
}

func rowsTable() {
	printHeader("Data", "D₀", "D₂", "Fanout", "k = 1", "k = 10", "k = 100", "Bounds at k = 1", "Count between them")
	for _, d := range []dataSet{
		generated("uniform", pointset.Uniform, *size, 2), generated("clustered", pointset.Clustered, *size, 2),
		generated("Sierpinski", pointset.Sierpinski, *size, 2),
		places("cities", pointset.CitiesFile), places("airports", pointset.AirportsFile),
	} {
		for _, fanout := range []int{10, 50, 200} {
			tree := d.pack(index.Options{Fanout: fanout})
			stats := costmodel.Analyze(tree)
			e := stats.KNN(1)
			printRow(slices.Concat(
				[]string{d.name, fmt.Sprintf("%.2f", stats.D0), fmt.Sprintf("%.2f", stats.D2), fmt.Sprint(fanout)},
				accuracy(d, tree, stats, neighbors, *queries),
				[]string{
					fmt.Sprintf("%.2f to %.2f", e.Lower, e.Upper),
					fmt.Sprintf("%.0f%%", 100*(leavesAtRows(d, tree, 1, *queries)-e.Lower)/(e.Upper-e.Lower)),
				})...)
		}
	}
}

func shapesTable() {
	printHeader("Data", "Tree", "k = 1", "k = 10", "k = 100", "k = 1,000", "k = 10,000")
	cities := places("cities", pointset.CitiesFile)
	for _, d := range []dataSet{generated("uniform", pointset.Uniform, *size, 2), cities, onSphere(cities)} {
		for _, build := range []index.Build{index.Hilbert, index.RStar, index.Quadratic} {
			tree := d.pack(index.Options{Build: build})
			cells := accuracy(d, tree, costmodel.Analyze(tree), []int{1, 10, 100, 1000, 10_000}, *queries)
			printRow(append([]string{d.name, build.String()}, cells...)...)
		}
	}
}

func dimensionsTable() {
	printHeader("Data", "Dimensions", "D₂", "Leaves", "k = 1", "k = 10", "k = 100")
	for _, d := range []dataSet{
		generated("uniform", pointset.Uniform, *size, 4), generated("uniform", pointset.Uniform, *size, 8),
		generated("uniform", pointset.Uniform, *size, 12), generated("uniform", pointset.Uniform, *size, 20),
		generated("uniform", pointset.Uniform, *size, 64), generated("clustered", pointset.Clustered, *size, 20),
		generated("line", pointset.Collinear, *size, 20),
	} {
		tree := d.pack(index.Options{})
		stats := costmodel.Analyze(tree)
		printRow(append([]string{d.name, fmt.Sprint(d.space.Dim()), fmt.Sprintf("%.1f", stats.D2), fmt.Sprint(stats.Leaves)},
			accuracy(d, tree, stats, neighbors, max(*queries/d.space.Dim()/2, 1))...)...)
	}
}

// targetsTable judges KNNAt, at rows and anywhere in a box three times as wide as the data.
func targetsTable() {
	printHeader("Data", "Targets", "k = 1", "k = 10", "k = 100", "Median error of one estimate, k = 10")
	for _, d := range []dataSet{
		generated("uniform", pointset.Uniform, *size, 2), generated(fmt.Sprint("uniform, ", *large), pointset.Uniform, *large, 2),
		generated("clustered", pointset.Clustered, *size, 2), places("cities", pointset.CitiesFile),
	} {
		d, apart := d.holdOut(100)
		tree := d.pack(index.Options{})
		stats, random := costmodel.Analyze(tree), pointset.Rand(8)
		box, _ := tree.Bounds()
		var atRows, among, around [][]float64
		for range *queries {
			atRows = append(atRows, d.point(random.IntN(d.len())))
			among = append(among, apart.point(random.IntN(apart.len())))
			around = append(around, []float64{
				box.Min[0] + (3*random.Float64()-1)*(box.Max[0]-box.Min[0]), box.Min[1] + (3*random.Float64()-1)*(box.Max[1]-box.Min[1]),
			})
		}
		printRow(append([]string{d.name, "rows"}, accuracyAt(tree, stats, atRows)...)...)
		printRow(append([]string{d.name, "among"}, accuracyAt(tree, stats, among)...)...)
		printRow(append([]string{d.name, "around"}, accuracyAt(tree, stats, around)...)...)
	}
}

func accuracyAt(tree *index.Tree, stats *costmodel.Stats, targets [][]float64) (cells []string) {
	var searcher index.Searcher
	var errs []float64
	for _, k := range neighbors {
		var counted, estimated float64
		for _, target := range targets {
			must(searcher.TopK(tree, &index.Query{Point: target}, k, nil))
			count, estimate := float64(searcher.Stats().Leaves), stats.KNNAt(target, float64(k)).Leaves
			counted, estimated = counted+count, estimated+estimate
			if k == 10 {
				errs = append(errs, math.Abs(estimate/count-1))
			}
		}
		cells = append(cells, versus(counted/float64(len(targets)), estimated/float64(len(targets))))
	}
	slices.Sort(errs)
	return append(cells, fmt.Sprintf("%.0f%%", 100*errs[len(errs)/2]))
}

func analyzeTable() {
	printHeader("Uniform points", "Dimensions", "Statistics", "At a row", "At a place")
	for _, shape := range [][2]int{{1000, 2}, {*size, 2}, {*large, 2}, {*size, 64}} {
		d := generated("", pointset.Uniform, shape[0], shape[1])
		tree := d.pack(index.Options{})
		var stats *costmodel.Stats
		printRow(fmt.Sprint(shape[0]), fmt.Sprint(shape[1]),
			fastest(1, func(int) { stats = costmodel.Analyze(tree) }),
			fastest(100, func(int) { stats.KNN(10) }),
			fastest(100, func(i int) { stats.KNNAt(d.point(i), 10) }))
	}
}

// fastest returns the processor time of one call, in the best of several runs.
func fastest(calls int, call func(i int)) string {
	best := time.Hour
	for range 9 {
		start := cputime.Used()
		for i := range calls {
			call(i)
		}
		best = min(best, (cputime.Used()-start)/time.Duration(calls))
	}
	if best > time.Millisecond/2 {
		return fmt.Sprintf("%.1f ms", best.Seconds()*1e3)
	}
	return fmt.Sprintf("%.1f µs", best.Seconds()*1e6)
}
