package index

import (
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

// Boxes that do not overlap hold each point once, so a search for it reads one node of each level.
func TestHalvedNodesHardlyOverlap(t *testing.T) {
	const points, searches = 20_000, 500
	changed := func(change func(i int, x float64) float64) []float64 {
		coords := pointset.Clustered(1, points, 2)
		for i, x := range coords {
			coords[i] = change(i, x)
		}
		return coords
	}
	for name, coords := range map[string][]float64{
		"clustered":      changed(func(_ int, x float64) float64 { return x }),
		"far from 0":     changed(func(_ int, x float64) float64 { return x + 1e7 }),
		"tiny":           changed(func(_ int, x float64) float64 { return x * 1e-100 }),
		"two far crowds": changed(func(i int, x float64) float64 { return x + 1e8*float64(i/2%2) }),
		"with outliers":  slices.Concat(pointset.Clustered(1, points, 2), []float64{1e100, 0, 0, -1e100}),
	} {
		s := testSet{space: Plane, coords: coords}
		tree, nodes := s.pack(t, Options{}), 0
		var searcher Searcher
		for id := range uint32(searches) {
			_, _ = searcher.TopK(tree, &Query{Point: s.entry(id)}, 1, nil)
			nodes += searcher.Stats().Nodes
		}
		if mean := float64(nodes) / searches; mean > float64(tree.Height())+0.3 {
			t.Errorf("%s: a search reads %.2f nodes of a tree with %d levels", name, mean, tree.Height())
		}
	}
}
