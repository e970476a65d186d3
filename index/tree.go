package index

import (
	"fmt"
	"iter"
	"slices"
)

// Build is a way to arrange entries in a tree.
type Build uint8

const (
	// Hilbert packs full nodes along the Hilbert curve (Kamel and Faloutsos 1993), or
	// in up to three dimensions by halving space (White and Jain 1996), which leaves
	// them less overlap. Later insertions choose and split as RStar does, but do
	// not reinsert, which among full nodes would only spread the splits.
	Hilbert Build = iota
	// RStar inserts one entry at a time (Beckmann, Kriegel, Schneider and Seeger 1990).
	RStar
	// Quadratic inserts one entry at a time with the quadratic split (Guttman 1984).
	Quadratic
)

func (b Build) String() string {
	if b > Quadratic {
		return fmt.Sprintf("build(%d)", uint8(b))
	}
	return [...]string{"hilbert", "rstar", "quadratic"}[b]
}

// The range of Options.Fanout, and its default.
const (
	MinFanout     = 3
	MaxFanout     = 1024
	DefaultFanout = 32
)

// Options shape a tree. The zero value gives the fastest.
type Options struct {
	// Fanout is the most entries in a node; 0 means DefaultFanout.
	Fanout int
	// MinFill is the fewest entries in a node other than the root: at most
	// half of Fanout, rounded up. 0 means 40% of Fanout, and at least 2.
	MinFill int
	Build   Build
	// CurveOnly makes Hilbert pack along the curve in any dimension, as published.
	// The build is faster, but searches read more nodes.
	CurveOnly bool
}

// resolve checks the options and fills in the defaults.
func (o Options) resolve() (Options, error) {
	if o.Fanout == 0 {
		o.Fanout = DefaultFanout
	}
	if o.MinFill == 0 {
		o.MinFill = max(2, o.Fanout*2/5)
	}
	switch most := (o.Fanout + 1) / 2; {
	case o.Fanout < MinFanout || o.Fanout > MaxFanout:
		return o, fmt.Errorf("%w: fanout %d is not between %d and %d", ErrOption, o.Fanout, MinFanout, MaxFanout)
	case o.MinFill < 2 || o.MinFill > most:
		return o, fmt.Errorf("%w: minimum fill %d is not between 2 and %d", ErrOption, o.MinFill, most)
	case o.Build > Quadratic:
		return o, fmt.Errorf("%w: unknown %v", ErrOption, o.Build)
	}
	return o, nil
}

// A Tree is an immutable R-tree of points or of boxes, each with an id.
type Tree struct {
	root   node
	space  Space
	opts   Options
	points bool
	size   int
	nodes  int // including leaves
	leaves int
	edits  int // insertions and deletions since the tree was built
}

// Space returns the space of the entries.
func (t *Tree) Space() Space { return t.space }

// Options returns the tree's options, with the defaults filled in.
func (t *Tree) Options() Options { return t.opts }

// HoldsPoints reports whether the entries are points rather than boxes.
func (t *Tree) HoldsPoints() bool { return t.points }

// Len returns the number of entries.
func (t *Tree) Len() int { return t.size }

// Height returns the number of levels: 1 if the root is a leaf.
func (t *Tree) Height() int { return int(t.root.level) + 1 }

// NumNodes returns the number of nodes, including leaves.
func (t *Tree) NumNodes() int { return t.nodes }

// NumLeaves returns the number of leaves.
func (t *Tree) NumLeaves() int { return t.leaves }

// Wear returns the insertions and deletions since the tree was built, per
// entry that it holds. Repacking whenever it passes a fixed value, such as 1,
// adds a constant to the cost of each edit.
func (t *Tree) Wear() float64 { return float64(t.edits) / float64(max(t.size, t.opts.Fanout)) }

// Bounds returns the bounding box of the entries, or false if there are none.
func (t *Tree) Bounds() (Box, bool) {
	if t.size == 0 {
		return Box{}, false
	}
	r := t.newRect()
	t.root.bounds(r)
	return r.box(), true
}

func (t *Tree) newRect() rect { return make(rect, 2*t.space.Dim()) }

// width returns the number of coordinates of an entry.
func (t *Tree) width() int {
	if t.points {
		return t.space.Dim()
	}
	return 2 * t.space.Dim()
}

// checkEntry reports whether coords can be an entry of the tree.
func (t *Tree) checkEntry(coords []float64) error {
	if t.points {
		return t.space.checkPoint(coords)
	}
	return t.space.checkBox(rect(coords).lo(), rect(coords).hi())
}

// All yields every entry's id and coordinates, in the tree's order and in the
// form that Pack or PackBoxes takes. The slice is reused between entries.
func (t *Tree) All() iter.Seq2[uint32, []float64] {
	return func(yield func(uint32, []float64) bool) {
		r := t.newRect()
		t.root.walk(func(n *node) bool {
			if !n.isLeaf() {
				return true
			}
			for i, id := range n.ids() {
				n.rect(i, r)
				if !yield(id, r[:n.columns()]) {
					return false
				}
			}
			return true
		})
	}
}

// NodeInfo describes one node of a tree.
type NodeInfo struct {
	Level   int // 0 for a leaf
	Entries int
	Box     Box
}

// Nodes yields every node, parents before their children; an empty tree yields
// none. The box is reused between nodes.
func (t *Tree) Nodes() iter.Seq[NodeInfo] {
	return func(yield func(NodeInfo) bool) {
		if t.size == 0 {
			return
		}
		r := t.newRect()
		t.root.walk(func(n *node) bool {
			n.bounds(r)
			return yield(NodeInfo{Level: int(n.level), Entries: n.len(), Box: r.box()})
		})
	}
}

// walk visits n and all beneath it, until visit returns false.
func (n *node) walk(visit func(*node) bool) bool {
	if !visit(n) {
		return false
	}
	if !n.isLeaf() {
		kids := n.children()
		for i := range kids {
			if !kids[i].walk(visit) {
				return false
			}
		}
	}
	return true
}

// Check verifies the tree's structure: its balance, the fill of each node, the
// tightness of each box, and its counts.
func (t *Tree) Check() error {
	var err error
	var size, nodes, leaves int
	t.root.walk(func(n *node) bool {
		nodes++
		if n.isLeaf() {
			leaves++
			size += n.len()
		}
		err = t.checkNode(n)
		return err == nil
	})
	if err == nil && (size != t.size || nodes != t.nodes || leaves != t.leaves) {
		err = fmt.Errorf("tree has %d entries, %d nodes and %d leaves, but records %d, %d and %d",
			size, nodes, leaves, t.size, t.nodes, t.leaves)
	}
	return err
}

func (t *Tree) checkNode(n *node) error {
	fewest := t.opts.MinFill
	if n == &t.root {
		fewest = 2 * min(int(n.level), 1)
	}
	switch {
	case n.len() < fewest || n.len() > t.opts.Fanout || n.count > n.stride:
		return fmt.Errorf("node at level %d has %d entries", n.level, n.count)
	case n.owned != ownsNothing:
		return fmt.Errorf("node at level %d still belongs to an editor", n.level)
	case n.points != (t.points && n.isLeaf()):
		return fmt.Errorf("node at level %d holds the wrong kind of entry", n.level)
	}
	stored, tight := t.newRect(), t.newRect()
	for i := range n.len() {
		n.rect(i, stored)
		if n.isLeaf() {
			if err := t.checkEntry(stored[:n.columns()]); err != nil {
				return err
			}
			continue
		}
		child := &n.children()[i]
		if child.level != n.level-1 || child.count == 0 {
			return fmt.Errorf("node at level %d has a child at level %d with %d entries", n.level, child.level, child.count)
		}
		child.bounds(tight)
		if !slices.Equal(stored, tight) {
			return fmt.Errorf("node at level %d has box %v around %v", child.level, stored, tight)
		}
	}
	return nil
}
