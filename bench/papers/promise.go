package main

import (
	"fmt"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

// gridSavings is how many of the 10,000 queries of Experiment 1 saved 1, 2, … nodes.
var gridSavings = []float64{3530, 1269, 662, 261, 183, 64, 18, 16}

// savings compares promise pruning with plain depth-first search, query by query.
type savings struct {
	saved []int
	plain int // the nodes that plain depth-first read in all
}

func (l *lab) compare(s *savings, t *index.Tree, p []float64, k int) {
	plain := l.search(t, index.Query{Point: p, Algorithm: index.DepthFirst}, k).Nodes
	s.saved = append(s.saved, plain-l.search(t, index.Query{Point: p, Algorithm: index.Promise}, k).Nodes)
	s.plain += plain
}

// count returns the number of queries whose saving passes a test.
func (s savings) count(test func(saved int) bool) (n int) {
	for _, saved := range s.saved {
		if test(saved) {
			n++
		}
	}
	return n
}

// helped returns the part of the queries that saved a node.
func (s savings) helped() float64 {
	return float64(s.count(func(saved int) bool { return saved > 0 })) / float64(len(s.saved))
}

// histogram returns the percentage of queries that saved each number of nodes.
func (s savings) histogram(nodes []int) []float64 {
	return each(nodes, func(n int) float64 {
		return 100 * float64(s.count(func(saved int) bool { return saved == n })) / float64(len(s.saved))
	})
}

// compareEachK compares the searches from the ith target of a series, for a
// range of k. Each target's sample starts one later, so that every k is tried.
func (l *lab) compareEachK(s *savings, t *index.Tree, p []float64, i, firstK, lastK int) {
	step := l.stride(20)
	for k := firstK + i%step; k <= lastK; k += step {
		l.compare(s, t, p, k)
	}
}

// cube returns uniform points with coordinates between -1000 and 1000.
func cube(seed uint64, n, dim int) []float64 {
	return each(pointset.Uniform(seed, n, dim), func(x float64) float64 { return 2000*x - 1000 })
}

// cubeTree returns the tree of Experiment 2, in any dimension.
func cubeTree(dim int) *index.Tree {
	return must(index.Pack(must(index.Euclidean(dim)), nil, cube(1, 50_000, dim), index.Options{Fanout: 5, MinFill: 2, Build: index.Quadratic}))
}

// promisePruning reruns Experiments 1 and 2 of "On the Generalization of Nearest
// Neighbor Queries" (2001).
func promisePruning(l *lab) {
	var rows []float64
	for i := range 10_000 {
		rows = append(rows, float64(1+i/100), float64(1+i%100))
	}
	onGrid := func(coords []float64) (s savings) {
		tree := packPlane(coords, index.Options{Fanout: 10, MinFill: 5, Build: index.Quadratic})
		for p := range slices.Chunk(coords, 2) {
			l.compare(&s, tree, p, 31)
		}
		return s
	}
	inRows, shuffled := onGrid(rows), onGrid(pointset.Grid(1, 10_000, 2))

	const dim = 10
	tree := cubeTree(dim)
	var diagonal savings
	for i := range 100 {
		l.compareEachK(&diagonal, tree, slices.Repeat([]float64{float64(i + 1)}, dim), i, 1, 101)
	}
	atRandom := func(tree *index.Tree) (s savings) {
		dim := tree.Space().Dim()
		for i, p := range slices.Collect(slices.Chunk(cube(2, 64, dim), dim)) {
			l.compareEachK(&s, tree, p, i, 2, 100)
		}
		return s
	}
	random, dims := atRandom(tree), []int{2, 3, 4, 5, 6, 8, dim}
	byDim := append(each(dims[:len(dims)-1], func(dim int) savings { return atRandom(cubeTree(dim)) }), random)

	results := newTable("Data and queries", "Queries", "Helped, paper", "Helped, pgknn", "Most saved, paper", "Most saved, pgknn", "Mean read", "Mean saved")
	for _, c := range []struct {
		name string
		savings
		paper float64
		most  int
	}{
		{"Grid, inserted row by row", inRows, 0.60, len(gridSavings)}, {"Grid, shuffled", shuffled, 0.60, len(gridSavings)},
		{"10-D, on the diagonal", diagonal, 0.37, 225}, {"10-D, at random", random, 0.38, 185},
	} {
		n, total := float64(len(c.saved)), 0
		for _, saved := range c.saved {
			total += saved
		}
		results.add(c.name, whole(len(c.saved)), percent(c.paper), percent(c.helped()),
			whole(c.most), whole(slices.Max(c.saved)), fixed(float64(c.plain)/n, 1), fixed(float64(total)/n, 2))
	}
	l.set("promise", results.String())
	queries, worse := 0, 0
	for _, s := range append(byDim, inRows, shuffled, diagonal) {
		queries, worse = queries+len(s.saved), worse+s.count(func(saved int) bool { return saved < 0 })
	}
	l.check(worse == 0, "Promise pruning never reads more nodes than plain depth-first search", fmt.Sprintf("more on %s of %s queries", whole(worse), whole(queries)))

	nodes, x, y := []int{1, 2, 3, 4, 5, 6, 7, 8}, axis{label: "nodes saved"}, axis{label: "% of queries"}
	l.plot("promise_grid", plot{"Savings on the grid", x, y, []line{
		{"pgknn, row by row", floats(nodes), inRows.histogram(nodes), 0, false},
		{"paper", floats(nodes), each(gridSavings, func(n float64) float64 { return n / 100 }), 1, true},
		{"pgknn, shuffled", floats(nodes), shuffled.histogram(nodes), 2, false},
	}})
	l.plot("promise_by_dimension", plot{"Queries helped, on uniform points", axis{label: "dimensions"}, y, []line{
		{"pgknn", floats(dims), each(byDim, func(s savings) float64 { return 100 * s.helped() }), 0, false},
		{"paper", []float64{dim}, []float64{38}, 1, false},
	}})
}
