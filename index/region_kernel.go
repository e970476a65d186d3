package index

// These kernels place a block of entries with respect to a region. Each has a twin in
// assembly that gives the same bits; these are the definition.

// maskBits is the most entries in a block.
const maskBits = 64

// masks has a bit for each entry of a block: in possible unless it is Outside, and in certain
// if it is Inside. A kernel leaves the bits past the block's count undefined.
type masks struct{ possible, certain uint64 }

// and returns the masks for the intersection of two regions.
func (m masks) and(other masks) masks {
	possible := m.possible & other.possible
	return masks{possible, m.certain & other.certain & possible}
}

// settle records the side of an entry that was Unsure.
func (m *masks) settle(i int, side Side) {
	m.certain |= uint64(bit(side == Inside)) << i
	m.possible &^= uint64(bit(side == Outside)) << i
}

// A block is some consecutive entries of a node. On axis a, entry i reaches from
// coords[a*stride+i] to coords[a*stride+i+maxima], where maxima is 0 for points.
type block struct {
	coords                     []float64
	stride, maxima, dim, count int
}

func blockOf(n *node, first int) block {
	stride, dim := int(n.stride), int(n.dim)
	return block{n.coords()[first:], stride, (n.columns() - dim) * stride, dim, min(n.len()-first, maskBits)}
}

// boxMasksGo finds the entries that meet a window, and those within a core. sides is as in a RegionSearcher.
func boxMasksGo(b *block, sides []float64) (m masks) {
	for i := range b.count {
		meets, within := 1, 1
		for a := range b.dim {
			lo, hi, side := b.coords[a*b.stride+i], b.coords[a*b.stride+i+b.maxima], sides[4*a:4*a+4]
			meets &= bit(hi >= side[0]) & bit(lo <= side[1])
			within &= bit(lo >= side[2]) & bit(hi <= side[3])
		}
		m.possible |= uint64(meets) << i
		m.certain |= uint64(within) << i
	}
	return m
}

// ballMasksGo finds the entries whose least squared distance from a centre is at most outer2,
// and those whose greatest is at most inner2.
func ballMasksGo(b *block, centre []float64, inner2, outer2 float64) (m masks) {
	for i := range b.count {
		var least, greatest float64
		for a, c := range centre {
			above, below := b.coords[a*b.stride+i]-c, c-b.coords[a*b.stride+i+b.maxima]
			near, far := max(above, below, 0), min(above, below)
			least += float64(near * near)
			greatest += float64(far * far)
		}
		m.possible |= uint64(bit(least <= outer2)) << i
		m.certain |= uint64(bit(greatest <= inner2)) << i
	}
	return m
}
