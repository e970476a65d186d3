package index

import (
	"fmt"
	"iter"
)

// An MQRTree is an immutable mqr-tree of points on Plane, each with an id
// (Osborn, "A k-nearest Neighbour Query Processing Strategy Using the mqr-tree").
//
// A node has four quadrants and a centre, and each entry lies in the one that it
// falls in, seen from the centre of the node's box. So the boxes of siblings
// never overlap, and the tree's shape depends only on the places that it holds.
type MQRTree struct {
	root mqrEntry
}

// The slots of a node. Bit 0 of a quadrant is east, and bit 1 north; a point on
// an axis counts as east or north of it.
const (
	mqrQuadrants = 4
	mqrCentre    = mqrQuadrants
	mqrSlots     = mqrQuadrants + 1
)

// An mqrEntry is nothing, a point, or a subtree.
type mqrEntry struct {
	x, y  float64  // of a point
	child *mqrNode // nil for a point
	id    uint32
	count uint32 // points beneath the entry
}

// An mqrNode has at least two entries. If its box is one point it is a pile:
// its centre holds one of the equal points, and the next two bits of each other
// id choose a quadrant, which keeps piles shallow.
type mqrNode struct {
	box   mqrBox
	slots [mqrSlots]mqrEntry
	level int32 // the longest way down; 0 if every entry is a point
}

type mqrBox struct{ minX, minY, maxX, maxY float64 }

func (b mqrBox) isPoint() bool { return b.minX == b.maxX && b.minY == b.maxY }

func (b mqrBox) holds(x, y float64) bool {
	return b.minX <= x && x <= b.maxX && b.minY <= y && y <= b.maxY
}

// middle returns a value above lo and not above hi, unless they are equal, so
// that it always parts them.
func middle(lo, hi float64) float64 {
	if m := lo/2 + hi/2; lo < m && m <= hi {
		return m
	}
	return hi
}

// slot returns where a point belongs in a node with this box.
func (b mqrBox) slot(x, y float64) int {
	cx, cy := middle(b.minX, b.maxX), middle(b.minY, b.maxY)
	if x == cx && y == cy {
		return mqrCentre
	}
	slot := 0
	if x >= cx {
		slot |= 1
	}
	if y >= cy {
		slot |= 2
	}
	return slot
}

func (e *mqrEntry) box() mqrBox {
	if e.child != nil {
		return e.child.box
	}
	return mqrBox{e.x, e.y, e.x, e.y}
}

// mqrBounds returns the box around entries, of which there is at least one.
func mqrBounds(entries []mqrEntry) mqrBox {
	b := entries[0].box()
	for i := range entries {
		o := entries[i].box()
		b = mqrBox{min(b.minX, o.minX), min(b.minY, o.minY), max(b.maxX, o.maxX), max(b.maxY, o.maxY)}
	}
	return b
}

// appendEntries appends the entries of a node, except for one slot.
func (n *mqrNode) appendEntries(dst []mqrEntry, except int) []mqrEntry {
	for i, e := range &n.slots {
		if e.count > 0 && i != except {
			dst = append(dst, e)
		}
	}
	return dst
}

// summary returns the points beneath a node and its level, from its entries.
func (n *mqrNode) summary() (count uint32, level int32) {
	for i := range n.slots {
		e := &n.slots[i]
		count += e.count
		if e.child != nil {
			level = max(level, e.child.level+1)
		}
	}
	return count, level
}

// Len returns the number of points.
func (t *MQRTree) Len() int { return int(t.root.count) }

// top returns the root as a node, even if it is a lone point. An empty tree has none.
func (t *MQRTree) top() *mqrNode {
	if t.root.count == 1 {
		return &mqrNode{box: t.root.box(), slots: [mqrSlots]mqrEntry{mqrCentre: t.root}}
	}
	return t.root.child
}

// walk visits n, unless it is nil, and all beneath it, until visit returns false.
func (n *mqrNode) walk(visit func(*mqrNode) bool) bool {
	if n == nil {
		return true
	}
	if !visit(n) {
		return false
	}
	for i := range n.slots {
		if !n.slots[i].child.walk(visit) {
			return false
		}
	}
	return true
}

// Nodes yields every node, parents before their children. A node's level is the
// length of the longest way down from it. The box is reused between nodes.
func (t *MQRTree) Nodes() iter.Seq[NodeInfo] {
	return func(yield func(NodeInfo) bool) {
		r, entries := make(rect, 4), make([]mqrEntry, 0, mqrSlots)
		t.top().walk(func(n *mqrNode) bool {
			r[0], r[1], r[2], r[3] = n.box.minX, n.box.minY, n.box.maxX, n.box.maxY
			return yield(NodeInfo{Level: int(n.level), Entries: len(n.appendEntries(entries, -1)), Box: r.box()})
		})
	}
}

// Check verifies the tree's structure: the slot of each entry, the tightness of
// each box, and the counts.
func (t *MQRTree) Check() error { return t.root.check() }

func (e *mqrEntry) check() error {
	n := e.child
	if n == nil {
		if e.count > 1 {
			return fmt.Errorf("point (%g, %g) counts as %d", e.x, e.y, e.count)
		}
		return nil
	}
	entries := n.appendEntries(nil, -1)
	switch count, level := n.summary(); {
	case len(entries) < 2:
		return fmt.Errorf("node %v has %d entries", n.box, len(entries))
	case count != e.count || level != n.level:
		return fmt.Errorf("node %v has %d points and level %d, but records %d and %d", n.box, count, level, e.count, n.level)
	case mqrBounds(entries) != n.box:
		return fmt.Errorf("node has box %v around %v", n.box, mqrBounds(entries))
	}
	for i := range n.slots {
		x := &n.slots[i]
		// The box of the north-east quadrant may have a corner at the centre.
		b := x.box()
		lo, hi := n.box.slot(b.minX, b.minY), n.box.slot(b.maxX, b.maxY)
		inItsSlot := hi == i && (lo == i || lo == mqrCentre)
		if x.count > 0 && !n.box.isPoint() && !inItsSlot {
			return fmt.Errorf("node %v has %v in slot %d", n.box, b, i)
		}
		if err := x.check(); err != nil {
			return err
		}
	}
	return nil
}
