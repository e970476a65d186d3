package main

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

// An mqrRow is a row of one of Osborn's Tables 1 to 4.
type mqrRow struct {
	n, k  int
	nodes float64 // the mean
	// invalid counts the queries that rejected a set of candidates, and root those
	// that fetched the whole tree.
	invalid, root int
}

const mqrLargest = 100_000

var (
	mqrOnUniform = []mqrRow{
		{100, 1, 24.60, 4, 2}, {500, 1, 62.18, 9, 2}, {1000, 1, 55.84, 7, 1}, {5000, 1, 193.59, 34, 2},
		{10_000, 1, 199.63, 38, 2}, {50_000, 1, 277.70, 81, 1}, {mqrLargest, 1, 531.31, 136, 1},
		{mqrLargest, 2, 872.87, 187, 2}, {mqrLargest, 3, 1389.28, 211, 4}, {mqrLargest, 4, 1498.94, 217, 4},
		{mqrLargest, 5, 1656.18, 223, 4}, {mqrLargest, 6, 1705.44, 227, 4}, {mqrLargest, 7, 1716.00, 226, 4},
		{mqrLargest, 8, 1778.54, 222, 4}, {mqrLargest, 9, 2292.91, 226, 6}, {mqrLargest, 10, 2556.74, 235, 7},
	}
	mqrOnExponential = []mqrRow{
		{100, 1, 72.20, 1, 7}, {500, 1, 254.36, 12, 8}, {1000, 1, 279.52, 16, 7}, {5000, 1, 993.74, 39, 13},
		{10_000, 1, 1061.04, 50, 8}, {50_000, 1, 3114.56, 115, 7}, {mqrLargest, 1, 5761.48, 171, 7},
		{mqrLargest, 2, 6205.02, 191, 8}, {mqrLargest, 3, 6205.13, 193, 8}, {mqrLargest, 4, 6439.28, 226, 9},
		{mqrLargest, 5, 6439.62, 228, 9}, {mqrLargest, 6, 7529.20, 230, 11}, {mqrLargest, 7, 7529.28, 218, 11},
		{mqrLargest, 8, 9240.96, 226, 14}, {mqrLargest, 9, 9244.39, 227, 14}, {mqrLargest, 10, 11438.16, 230, 20},
	}
)

// searchDiagonal runs the paper's √n queries along the diagonal. It returns the
// row for the published search, and the mean nodes that the improved one reads.
func searchDiagonal(t *index.MQRTree, k int) (published mqrRow, improved float64) {
	var s index.MQRSearcher
	queries := math.Floor(math.Sqrt(float64(t.Len())))
	for i := 0.0; i < queries; i++ {
		q := index.Query{Point: []float64{i / queries, i / queries}}
		must(s.Published(t, &q, k, nil))
		published.nodes += float64(s.Stats().Nodes) / queries
		published.invalid += min(s.Stats().Climbs, 1)
		if s.Stats().WholeTree {
			published.root++
		}
		must(s.TopK(t, &q, k, nil))
		improved += float64(s.Stats().Nodes) / queries
	}
	return published, improved
}

// mqrTree reruns Tables 1 to 4.
func mqrTree(l *lab) {
	l.mqrTables("uniform", pointset.Uniform, mqrOnUniform)
	gains := l.mqrTables("exponential", pointset.Exponential, mqrOnExponential)
	l.check(slices.Min(gains) >= 10, "The improved mqr search reads at least 10 times fewer nodes than the published one (100,000 exponential points, k = 1 to 10)",
		between(gains, 0)+" times fewer")
}

// mqrTables returns, for each k on the largest set, the ratio of the nodes that
// the two searches read.
func (l *lab) mqrTables(name string, generate pointset.Generator, rows []mqrRow) (gains []float64) {
	results := newTable("Points", "k", "Nodes, paper", "Nodes, rerun", "Climbed, paper", "Climbed, rerun", "Whole tree, paper", "Whole tree, rerun", "Nodes, improved")
	lines := []line{{name: "published search, paper", colour: 1, dashed: true}, {name: "published search, rerun", colour: 1}, {name: "improved search"}}
	var tree *index.MQRTree
	var paperGains []float64
	for _, paper := range rows {
		if paper.k == 1 {
			tree = must(index.PackMQR(nil, generate(uint64(paper.n), paper.n, 2)))
		}
		rerun, improved := searchDiagonal(tree, paper.k)
		results.add(whole(paper.n), whole(paper.k), fixed(paper.nodes, 0), fixed(rerun.nodes, 0),
			whole(paper.invalid), whole(rerun.invalid), whole(paper.root), whole(rerun.root), fixed(improved, 1))
		if paper.n == mqrLargest {
			gains, paperGains = append(gains, rerun.nodes/improved), append(paperGains, paper.nodes/improved)
		}
		if paper.k == 1 {
			for i, y := range [...]float64{paper.nodes, rerun.nodes, improved} {
				lines[i].xs, lines[i].ys = append(lines[i].xs, float64(paper.n)), append(lines[i].ys, y)
			}
		}
	}
	l.set("mqr_table_"+name, results.String())
	l.set("mqr_paper_gain_"+name, between(paperGains, 0))
	l.plot("mqr_"+name, plot{"The mqr-tree on " + name + " points, k = 1", axis{"points, N", true}, axis{"nodes read", true}, lines})
	return gains
}
