package costmodel

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
)

// A histogram says where the rows and the nodes are. Its cells are the real
// boxes at the top of the tree, so it is fine where the data is dense. An open
// cell has its children as cells. A closed one is taken to be evenly filled.
type histogram struct {
	cells []cell    // the root first, and parents before their children
	boxes []float64 // of each cell, the minimum corner and then the maximum
	dim   int
	// fill is the number of dimensions in which rows fill a closed cell.
	fill int
}

type cell struct {
	rows     uint32
	first    int32 // of the children
	children uint16
	level    int8 // 0 for a leaf, and -1 for a row
}

// mostCells bounds a histogram. It holds every leaf of a million rows at the
// default fanout.
const mostCells = 1 << 16

// newHistogram opens whole levels while they fit, and then the largest cells.
// Those straddle oceans and other gaps, where even filling is farthest from true.
func newHistogram(tree *index.Tree, localDimension float64) histogram {
	h := histogram{dim: tree.Space().Dim(), fill: int(surface(tree.Space()))}
	if localDimension > minDimension && localDimension < float64(h.fill) {
		h.fill = int(localDimension + 0.7)
	}
	room := min(mostCells, tree.NumNodes()+1024+tree.Len()/4)
	if h.dim > maxLocalDim {
		room = 1
	}
	bounds, _ := tree.Bounds()
	h.cells = append(make([]cell, 0, room), cell{level: int8(tree.Height() - 1)})
	h.boxes = append(append(make([]float64, 0, room*2*h.dim), bounds.Min...), bounds.Max...)
	nodes := append(make([]index.Node, 0, room), tree.Root())
	for first := 0; first < len(nodes); {
		level := h.largestFirst(first, len(nodes))
		first = len(nodes)
		for _, i := range level {
			n := nodes[i]
			if len(h.cells)+n.Len() > room {
				break
			}
			h.cells[i].first, h.cells[i].children = int32(len(h.cells)), uint16(n.Len())
			for j := range n.Len() {
				h.cells, h.boxes = append(h.cells, cell{rows: 1, level: int8(n.Level() - 1)}), n.AppendBox(h.boxes, j)
				if n.Level() > 0 {
					nodes = append(nodes, n.Child(j))
				}
			}
		}
	}
	for i, n := range slices.Backward(nodes) {
		c := &h.cells[i]
		c.rows = 0
		if c.children == 0 {
			c.rows = uint32(rowsBeneath(n))
		}
		for _, child := range h.cells[c.first:][:c.children] {
			c.rows += child.rows
		}
	}
	return h
}

// largestFirst orders a range of cells.
func (h *histogram) largestFirst(from, to int) []int {
	order, sizes := make([]int, to-from), make([]float64, to-from)
	for i := range order {
		order[i], sizes[i] = from+i, h.diagonal(from+i)
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(sizes[b-from], sizes[a-from]) })
	return order
}

func rowsBeneath(n index.Node) (rows int) {
	if n.Level() == 0 {
		return n.Len()
	}
	for i := range n.Len() {
		rows += rowsBeneath(n.Child(i))
	}
	return rows
}

func (h *histogram) box(i int) (lo, hi []float64) {
	b := h.boxes[2*h.dim*i:]
	return b[:h.dim], b[h.dim:][:h.dim]
}

func (h *histogram) diagonal(i int) float64 {
	lo, hi := h.box(i)
	sum := 0.0
	for a := range lo {
		sum += (hi[a] - lo[a]) * (hi[a] - lo[a])
	}
	return math.Sqrt(min(sum, math.MaxFloat64))
}

// near returns the length of the straight line from p to cell i.
func (h *histogram) near(p []float64, i int) float64 {
	lo, hi := h.box(i)
	sum := 0.0
	for a, x := range p {
		if d := lo[a] - x; d > 0 {
			sum += d * d
		} else if d := x - hi[a]; d > 0 {
			sum += d * d
		}
	}
	return math.Sqrt(min(sum, math.MaxFloat64))
}
