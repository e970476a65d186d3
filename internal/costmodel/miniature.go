package costmodel

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
)

// A miniature stands in for the tree where probing it would cost too much: for
// large k, and in high dimensions. It holds the distances from a few centres to
// a thinned set of rows, and to the boxes of their leaves.
type miniature struct {
	tree *index.Tree
	// Each of toRows is sorted, and its j-th distance holds about j·scale rows of the tree.
	toRows, toLeaves [][]float64
	scale            float64
}

const (
	miniatureCentres = 16
	miniatureRows    = 1024
	// steadyRank is the rank from which a distance in toRows varies little.
	steadyRank = 8
)

// newMiniature needs a sample of two rows or more.
func newMiniature(tree *index.Tree, rows *sample) *miniature {
	size, dim := min(miniatureRows, rows.len()-1), rows.space.Dim()
	m := &miniature{tree: tree, scale: float64(tree.Len()-1) / float64(size)}
	chosen := newRand().Perm(rows.len())[:size+1]
	var boxes []float64
	for _, i := range chosen {
		if tree.Height() > 1 {
			boxes = rows.homes[i].node.AppendBox(boxes, rows.homes[i].i)
		}
	}
	for c := range miniatureCentres {
		centre := rows.spread(c)
		toRows, toLeaves := make([]float64, 0, size), make([]float64, 0, size+1)
		for _, i := range chosen {
			if i != centre && len(toRows) < size {
				toRows = append(toRows, rows.space.Distance(rows.point(centre), rows.point(i)))
			}
		}
		for b := range slices.Chunk(boxes, 2*dim) {
			toLeaves = append(toLeaves, rows.space.MinDist(rows.point(centre), index.Box{Min: b[:dim], Max: b[dim:]}))
		}
		slices.Sort(toRows)
		m.toRows, m.toLeaves = append(m.toRows, toRows), append(m.toLeaves, toLeaves)
	}
	return m
}

// resolved returns the values of k, above those probed and below N-1, at which
// the miniature says more than the fractal law alone.
func (m *miniature) resolved(probed float64) (ks []float64) {
	first := max(steadyRank*m.scale, 4*probed)
	for _, k := range probedK {
		if k := float64(k); k > probed && k < min(first, float64(m.tree.Len()-1)) {
			ks = append(ks, k)
		}
	}
	for k := first; k < float64(m.tree.Len()-1); k *= 3 {
		ks = append(ks, k)
	}
	return ks
}

func (m *miniature) at(k float64) anchor {
	a, shrink := anchor{k: k}, 1.0
	rank := min(max(int(math.Round(k/m.scale)), steadyRank), len(m.toRows[0]))
	if rows := float64(rank) * m.scale; k < rows {
		shrink = math.Pow(k/rows, m.growth(rank))
	}
	met := 0
	for c, toRows := range m.toRows {
		radius := mix(0, toRows[rank-1], shrink)
		a.distance += radius / miniatureCentres
		for _, d := range m.toLeaves[c] {
			if d <= radius {
				met++
			}
		}
	}
	leaves, inner := float64(m.tree.NumLeaves()), float64(m.tree.NumNodes()-m.tree.NumLeaves())
	share := float64(met) / float64(max(miniatureCentres*len(m.toLeaves[0]), 1))
	// A parent is read at least as often as its child.
	a.leaves, a.inner = share*leaves, share*inner
	return a
}

// growth returns the power of k by which the radius grows up to a rank: the
// inverse of the local dimension, by maximum likelihood.
func (m *miniature) growth(rank int) float64 {
	sum, count := 0.0, 0.0
	for _, toRows := range m.toRows {
		for _, d := range toRows[:rank-1] {
			if ratio := toRows[rank-1] / d; ratio < math.Inf(1) {
				sum, count = sum+math.Log(ratio), count+1
			}
		}
	}
	return sum / max(count, 1)
}
