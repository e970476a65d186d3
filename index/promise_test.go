package index

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

// figure8 follows Figure 8 of "On the Generalization of Nearest Neighbor
// Queries" step by step, and returns the nodes that it reads. best holds the k
// estimates in order.
func figure8(n *node, p []float64, best []estimate) (nodes int) {
	last := len(best) - 1
	offer := func(e estimate) {
		if i := slices.IndexFunc(best, func(x estimate) bool { return e.d2 < x.d2 }); i >= 0 {
			copy(best[i+1:], best[i:])
			best[i] = e
		}
	}
	var branches []branch
	r := make(rect, 2*len(p))
	for i := range n.len() {
		n.rect(i, r)
		d2 := 0.0
		for a, x := range p {
			gap := max(r.lo()[a]-x, x-r.hi()[a], 0)
			d2 += gap * gap
		}
		if n.isLeaf() {
			offer(estimate{d2: d2})
		} else {
			branches = append(branches, branch{child: &n.children()[i], reach: d2, minMax: minMaxDist2(p, r.lo(), r.hi())})
		}
	}
	slices.SortStableFunc(branches, func(a, b branch) int { return cmp.Compare(a.reach, b.reach) })
	for _, b := range branches {
		offer(estimate{b.minMax, b.child})
	}
	for _, b := range branches {
		if i := slices.IndexFunc(best, func(e estimate) bool { return e.promise == b.child }); i >= 0 {
			copy(best[i:], best[i+1:])
			best[last] = estimate{d2: math.Inf(1)}
		}
		if b.reach < best[last].d2 {
			nodes += figure8(b.child, p, best)
		}
	}
	return nodes + 1
}

// Without ties, Promise must save exactly the nodes that the published method does.
func TestPromiseReadsWhatThePaperReads(t *testing.T) {
	var s Searcher
	for _, dim := range []int{2, 4, 10} {
		space, err := Euclidean(dim)
		if err != nil {
			t.Fatal(err)
		}
		set := testSet{space: space, coords: pointset.Uniform(1, 2000, dim)}
		tree := set.pack(t, Options{Fanout: 5, MinFill: 2, Build: Quadratic})
		for k := 1; k <= 50; k++ {
			p := pointset.Uniform(uint64(1+k), 1, dim)
			want := figure8(&tree.root, p, slices.Repeat([]estimate{{d2: math.Inf(1)}}, k))
			if _, err := s.TopK(tree, &Query{Point: p, Algorithm: Promise}, k, nil); err != nil || s.Stats().Nodes != want {
				t.Errorf("%v, k = %d: read %d nodes with error %v, want %d", space, k, s.Stats().Nodes, err, want)
			}
		}
	}
}
