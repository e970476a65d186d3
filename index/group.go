package index

import "math"

// maxGroupedDim is the most dimensions in which leaves are grouped. In more, the
// few halvings above the leaves would leave most axes uncut.
const maxGroupedDim = 3

// groupLeaves orders leaves so that their ancestors overlap little. A long
// stretch of the Hilbert curve through skewed data has a box that covers much of
// its neighbours, and a search must read them all. Halving the leaves across
// their widest axis, always between whole subtrees, gives nodes that are as full
// and nearly disjoint. centre returns the place of an entry.
func groupLeaves(leaves []nodeRun, fanout, dim int, centre func(entry int) []float64) []nodeRun {
	g := grouper{fanout: fanout, dim: dim}
	g.places, g.spare = make([][maxGroupedDim]float64, len(leaves)), make([]uint64, len(leaves))
	items := make([]uint64, len(leaves))
	for i, leaf := range leaves {
		// The ends of a leaf's stretch of the curve stand for its box.
		first, last := centre(leaf.first), centre(leaf.first+leaf.count-1)
		for a := range dim {
			g.places[i][a] = first[a]/2 + last[a]/2
		}
		items[i] = uint64(i)
	}
	g.halve(items)
	grouped := make([]nodeRun, len(leaves))
	for i, item := range items {
		grouped[i] = leaves[uint32(item)]
	}
	return grouped
}

// A grouper orders items, which have a leaf's number in their low 32 bits.
type grouper struct {
	fanout, dim int
	places      [][maxGroupedDim]float64
	spare       []uint64
}

func (g *grouper) halve(items []uint64) {
	if len(items) <= g.fanout {
		return
	}
	axis, mean := g.widest(items)
	for i, item := range items {
		// These bits of a float order as it does.
		bits := math.Float64bits(g.places[uint32(item)][axis] - mean)
		bits ^= uint64(int64(bits)>>63) | 1<<63
		items[i] = bits>>32<<32 | uint64(uint32(item))
	}
	radixSort(items, g.spare[:len(items)])
	subtree := g.fanout
	for subtree*g.fanout < len(items) {
		subtree *= g.fanout
	}
	half := (len(items) + subtree - 1) / subtree / 2 * subtree
	g.halve(items[:half])
	g.halve(items[half:])
}

// widest returns the axis on which the leaves stray most from their mean, and that mean.
func (g *grouper) widest(items []uint64) (axis int, mean float64) {
	most := -1.0
	for a := range g.dim {
		sum, spread := 0.0, 0.0
		for _, item := range items {
			sum += g.places[uint32(item)][a]
		}
		m := sum / float64(len(items))
		for _, item := range items {
			spread += math.Abs(g.places[uint32(item)][a] - m)
		}
		if spread > most {
			axis, mean, most = a, m, spread
		}
	}
	return axis, mean
}
