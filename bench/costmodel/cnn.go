//go:build unix

package main

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/pointset"
)

// routesTable judges CNN on segments of 12.5% of the longer axis, in any
// direction, that start anywhere in the data's box or at a row.
func routesTable() {
	printHeader("Data", "Start", "Fanout", "Nodes, k = 1", "k = 5", "k = 20", "Neighbours, k = 5", "Legs, k = 5")
	uniform, cities := generated("uniform", pointset.Uniform, *size, 2), places("cities", pointset.CitiesFile)
	for _, fanout := range []int{10, index.DefaultFanout, 200} {
		compareRoutes(uniform, "anywhere", fanout, segments(uniform, false))
	}
	many := generated(fmt.Sprint("uniform, ", *large), pointset.Uniform, *large, 2)
	compareRoutes(many, "anywhere", index.DefaultFanout, segments(many, false))
	for _, fanout := range []int{10, index.DefaultFanout, 200} {
		compareRoutes(cities, "anywhere", fanout, segments(cities, false))
		compareRoutes(cities, "a row", fanout, segments(cities, true))
	}
	compareRoutes(onSphere(cities), "anywhere", index.DefaultFanout, segments(cities, false))
	compareRoutes(onSphere(cities), "a row", index.DefaultFanout, segments(cities, true))
}

// segments returns planar segments that stay within the data's box.
func segments(d dataSet, fromRows bool) (all [][]float64) {
	box, _ := d.pack(index.Options{}).Bounds()
	length, random := max(box.Max[0]-box.Min[0], box.Max[1]-box.Min[1])/8, pointset.Rand(9)
	for len(all) < *routes {
		start := []float64{between(random, box.Min[0], box.Max[0]), between(random, box.Min[1], box.Max[1])}
		if fromRows {
			start = d.point(random.IntN(d.len()))
		}
		sin, cos := math.Sincos(between(random, 0, 2*math.Pi))
		if end := []float64{start[0] + length*cos, start[1] + length*sin}; index.Plane.MinDist(end, box) == 0 {
			all = append(all, []float64{start[0], start[1], end[0], end[1]})
		}
	}
	return all
}

func between(random *rand.Rand, lo, hi float64) float64 { return lo + random.Float64()*(hi-lo) }

func compareRoutes(d dataSet, start string, fanout int, paths [][]float64) {
	tree := d.pack(index.Options{Fanout: fanout})
	stats, n := costmodel.Analyze(tree), float64(len(paths))
	cells, output := []string{d.name, start, fmt.Sprint(fanout)}, []string(nil)
	var searcher index.RouteSearcher
	for _, k := range []int{1, 5, 20} {
		var counted, estimated costmodel.RouteEstimate
		for _, path := range paths {
			if d.space == index.Sphere {
				path = index.UnitVectors(path)
			}
			route := must(index.NewRoute(d.space, path))
			legs, distinct := must(searcher.CNN(tree, route, k, nil)), map[uint32]bool{}
			for _, leg := range legs {
				for _, neighbor := range leg.Neighbors {
					distinct[neighbor.ID] = true
				}
			}
			add(&counted, costmodel.RouteEstimate{Nodes: float64(searcher.Stats().Nodes), Neighbors: float64(len(distinct)), Legs: float64(len(legs))})
			add(&estimated, stats.CNN(route, float64(k)))
		}
		cells = append(cells, versus(counted.Nodes/n, estimated.Nodes/n))
		if k == 5 {
			output = []string{versus(counted.Neighbors/n, estimated.Neighbors/n), versus(counted.Legs/n, estimated.Legs/n)}
		}
	}
	printRow(append(cells, output...)...)
}

func add(sum *costmodel.RouteEstimate, e costmodel.RouteEstimate) {
	sum.Nodes, sum.Neighbors, sum.Legs = sum.Nodes+e.Nodes, sum.Neighbors+e.Neighbors, sum.Legs+e.Legs
}
