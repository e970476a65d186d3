package index

import (
	"math/bits"
	"slices"
)

// A leafQueue yields the leaves of a tree in order of distance from a point.
// It is a frontier without the heap: so few inner nodes are open that a kernel
// finds the best of them faster than a heap's branches would.
//
// With a fanout of 4, after the root and its nearest child A have been read, and A's
// nearest leaf has been taken. Keys are shown as their distances, and taken ones in brackets:
//
//	slot   nodes   keys            heads
//	0      root    12 (0)  7 30    7
//	1      A        3  9  (1) 5    3      least = 3, whose tag is 4
//
// Tag 4 is slot 1, child 0. take returns that child, and leaves 5 in heads[1] and in least.
type leafQueue struct {
	// nodes are the inner nodes read so far. Each has a slot in keys, and in
	// heads the least of its keys that has not been taken. A key's tag is its
	// position in keys. The rest of heads, up to its capacity, is noKey.
	nodes []*node
	keys  []key
	heads []key
	shift uint // log₂ of the size of a slot
	// least is the least of heads: no unread entry is nearer.
	least key
}

func (l *leafQueue) reset(t *Tree) {
	for i := range l.nodes {
		l.nodes[i], l.heads[i] = nil, noKey
	}
	l.nodes, l.least = l.nodes[:0], noKey
	l.shift = uint(bits.Len(uint(t.opts.Fanout - 1)))
}

// grow makes room for more nodes, and reports whether there are tags for them.
func (l *leafQueue) grow() bool {
	size := max(16, 2*len(l.nodes))
	if size<<l.shift > int(tagMask)+1 {
		return false
	}
	l.keys = append(l.keys, make([]key, max(0, size<<l.shift-len(l.keys)))...)
	l.heads = append(l.heads, slices.Repeat([]key{noKey}, max(0, size-len(l.heads)))...)
	return true
}

// slotBits returns shift. The mask changes nothing, but tells the compiler that a
// shift by it cannot overflow, which saves a test in each.
func (l *leafQueue) slotBits() uint { return l.shift & 31 }

func (l *leafQueue) child(k key) *node {
	slot, position := k.tag()>>l.slotBits(), k.tag()&(1<<l.slotBits()-1)
	return &l.nodes[slot].children()[position]
}

// take removes the nearest unread node, of which there must be one.
func (l *leafQueue) take() *node {
	k := l.least
	n, slot := l.child(k), k.tag()>>l.slotBits()
	prefetch(n)
	siblings := l.keys[slot<<l.slotBits():][:roundUp(l.nodes[slot].len())]
	l.heads[slot] = nextKey(siblings, k)
	if len(l.nodes) > 4*lanes {
		// Only the root's first key can be 0, and it is never queued.
		l.least = nextKey(l.heads[:roundUp(len(l.nodes))], 0)
	} else {
		l.least = slices.Min(l.heads[:len(l.nodes)])
	}
	if n.isLeaf() {
		l.prefetchNext()
	}
	return n
}

// prefetchNext starts to fetch the nearest unread node. The search is likely to
// need it, and so waits for two nodes at once.
func (l *leafQueue) prefetchNext() {
	if l.least != noKey {
		prefetch(l.child(l.least))
	}
}

// descend reads n, and goes on down for as long as a child is the nearest
// unread node and within bound. It returns the leaf that it comes to, if any.
// ok is false if Poll ends the search or the tags run out.
func (l *leafQueue) descend(p *probe, n *node, bound float64) (leaf *node, ok bool) {
	for {
		if p.err = p.stats.read(n, p.Poll); p.err != nil {
			return nil, false
		}
		if n.isLeaf() {
			return n, true
		}
		slot := len(l.nodes)
		at := slot << l.slotBits()
		slotEnd := at + 1<<l.slotBits()
		full := slot == len(l.heads) || slotEnd > len(l.keys) || at > int(tagMask)
		if full && !l.grow() {
			return nil, false
		}
		l.nodes = append(l.nodes, n)
		first, second := nodeKeys(n, p.Point, l.keys[at:], at)
		if first&^tagMask > l.least || first.floor() > bound {
			l.heads[slot], l.least = first, min(l.least, first)
			return nil, true
		}
		l.heads[slot], l.least = second, min(l.least, second)
		n = &n.children()[first.tag()-at]
		// The levels above these two are small enough to stay in the cache.
		if n.level <= 1 {
			prefetch(n)
		}
		if n.isLeaf() {
			l.prefetchNext()
		}
	}
}
