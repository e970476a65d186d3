package index

import "unsafe"

// A node is the header of an R-tree node. Headers live by value in their
// parent's array of children, so reading a node costs no extra cache miss.
//
// The entries are in one block without pointers, a column per coordinate, each
// column stride long:
//
//	leaf of points   | x… | y… | ids… |
//	leaf of boxes    | min x… | min y… | max x… | max y… | ids… |
//	inner node       | min x… | min y… | max x… | max y… |     and kids
//
// Entry i of an inner node is the exact bounding box of child i. The stride is
// a multiple of lanes, so kernels read whole vectors; the values past count
// are finite and mean nothing. Only the root of an empty tree has no entries.
type node struct {
	data    *float64
	kids    *node // stride headers; nil in a leaf
	count   uint16
	stride  uint16
	level   uint8 // 0 for a leaf
	dim     uint8
	points  bool // a leaf of points
	owned   ownership
	idRange idRange
}

// ownership says what of a node an Editor has made and not yet published, and so may change.
type ownership uint8

const (
	ownsNothing  ownership = iota
	ownsChildren           // most edits leave the boxes above a leaf's parent as they were
	ownsAll
)

// lanes is the number of float64 values in a vector.
const lanes = 4

func roundUp(n int) int { return (n + lanes - 1) &^ (lanes - 1) }

// newNode returns an empty node with room for capacity entries.
func newNode(dim, level int, points bool, capacity int) node {
	stride := roundUp(max(capacity, 1))
	n := node{stride: uint16(stride), level: uint8(level), dim: uint8(dim), points: points && level == 0, idRange: noIDs}
	words := n.columns() * stride
	if n.isLeaf() {
		words += stride / 2
	} else {
		n.kids = &make([]node, stride)[0]
	}
	n.data = &make([]float64, words)[0]
	return n
}

func (n *node) isLeaf() bool { return n.level == 0 }

// len returns the number of entries.
func (n *node) len() int { return int(n.count) }

// columns returns the number of columns of coordinates.
func (n *node) columns() int {
	if n.points {
		return int(n.dim)
	}
	return 2 * int(n.dim)
}

// coords returns all the columns of coordinates.
func (n *node) coords() []float64 { return unsafe.Slice(n.data, n.columns()*int(n.stride)) }

func (n *node) column(c int) []float64 {
	return unsafe.Slice((*float64)(unsafe.Add(unsafe.Pointer(n.data), 8*c*int(n.stride))), n.count)
}

// lo returns each entry's minimum on an axis: for points, the coordinate.
func (n *node) lo(axis int) []float64 { return n.column(axis) }

// hi returns each entry's maximum on an axis: for points, the same as lo.
func (n *node) hi(axis int) []float64 { return n.column(n.columns() - int(n.dim) + axis) }

// ids returns the ids of a leaf's entries.
func (n *node) ids() []uint32 {
	return unsafe.Slice((*uint32)(unsafe.Add(unsafe.Pointer(n.data), 8*n.columns()*int(n.stride))), n.count)
}

// children returns the children of an inner node. Take their addresses rather
// than copies.
func (n *node) children() []node { return unsafe.Slice(n.kids, n.count) }

// point copies the point of entry i, or its minimum corner, to p[:dim].
func (n *node) point(i int, p []float64) {
	c, stride := n.coords(), int(n.stride)
	for a := range int(n.dim) {
		p[a] = c[a*stride+i]
	}
}

// rect copies the box of entry i to r.
func (n *node) rect(i int, r rect) {
	c, stride := n.coords(), int(n.stride)
	for a := range n.columns() {
		r[a] = c[a*stride+i]
	}
	if n.points {
		copy(r.hi(), r)
	}
}

// setCoords sets the coordinates of entry i from a point or a rect.
func (n *node) setCoords(i int, r []float64) {
	c, stride := n.coords(), int(n.stride)
	for a, x := range r[:n.columns()] {
		c[a*stride+i] = x
	}
}

// bounds sets r to the bounding box of a node that is not empty.
func (n *node) bounds(r rect) {
	for a := range int(n.dim) {
		r[a], r[int(n.dim)+a] = extremes(n.lo(a), n.hi(a))
	}
}

// holds reports whether the box of entry i contains r.
func (n *node) holds(i int, r rect) bool {
	c, stride, dim := n.coords(), int(n.stride), int(n.dim)
	hi := n.columns() - dim
	for a := range dim {
		if c[a*stride+i] > r[a] || c[(hi+a)*stride+i] < r[dim+a] {
			return false
		}
	}
	return true
}

// nextHolder returns the first entry from i on whose box contains r, or n.len().
func (n *node) nextHolder(i int, r rect) int {
	lo, hi, least, greatest := n.lo(0), n.hi(0), r[0], r[n.dim]
	for hi = hi[:len(lo)]; i < len(lo); i++ {
		// Few pass on the first axis, so with one branch for both sides it is predictable.
		if bit(lo[i] <= least)&bit(hi[i] >= greatest) != 0 && n.holds(i, r) {
			break
		}
	}
	return i
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}

// meets reports whether the box of entry i intersects b.
func (n *node) meets(i int, b *Box) bool {
	c, stride, dim := n.coords(), int(n.stride), int(n.dim)
	hi := n.columns() - dim
	for a := range dim {
		if c[a*stride+i] > b.Max[a] || c[(hi+a)*stride+i] < b.Min[a] {
			return false
		}
	}
	return true
}
