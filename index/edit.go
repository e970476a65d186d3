package index

import (
	"slices"
	"unsafe"
)

// An Editor makes new trees from an old one. It copies a node the first time
// that it changes it, so no Tree ever sees a change, and an editor that is
// dropped leaves no trace. It belongs to one goroutine at a time.
type Editor struct {
	tree Tree
	// reinserted has a bit for each level at which the current insertion has
	// already tried to reinsert in place of a split.
	reinserted    uint64
	orphans       []entry // taken out of the tree, and waiting to go back in
	path          []int   // the entry at each level, from the leaf up, that find found
	item          rect    // the entry being inserted or deleted
	tight, stored rect    // scratch
	splitter      splitter
}

// An entry is a row of a node, apart from any node: an id at level 0, and a
// child above it.
type entry struct {
	rect  rect
	child node
	id    uint32
	level uint8
}

// Edit returns an editor that starts from t.
func (t *Tree) Edit() *Editor {
	w := 2 * t.space.Dim()
	rects := make(rect, 5*w)
	return &Editor{
		tree: *t, item: rects[:w], tight: rects[w : 2*w], stored: rects[4*w:],
		splitter: splitter{opts: t.opts, a: rects[2*w : 3*w], b: rects[3*w : 4*w]},
	}
}

// Len returns the number of entries after the edits so far.
func (e *Editor) Len() int { return e.tree.size }

// Tree returns a tree with the edits so far. Editing may go on.
func (e *Editor) Tree() *Tree {
	if e.tree.root.owned != ownsNothing {
		e.tree.root.release()
	}
	t := e.tree
	return &t
}

// release gives up an owned node. Only an owned node has owned children.
func (n *node) release() {
	n.owned = ownsNothing
	if n.isLeaf() {
		return
	}
	kids := n.children()
	for i := range kids {
		if kids[i].owned != ownsNothing {
			kids[i].release()
		}
	}
}

// own makes n free to change, with room for so many entries. The header itself
// must be the editor's root or lie in an owned node.
func (n *node) own(capacity int) {
	if n.owned == ownsAll && capacity <= int(n.stride) {
		return
	}
	if !n.isLeaf() && capacity <= int(n.stride) {
		// The children stay where they are, as the caller may point to one.
		n.ownChildren()
		n.data, n.owned = &slices.Clone(n.coords())[0], ownsAll
		return
	}
	c := newNode(int(n.dim), int(n.level), n.points, capacity)
	c.count, c.owned, c.idRange = n.count, ownsAll, n.idRange
	for col := range n.columns() {
		copy(c.column(col), n.column(col))
	}
	if n.isLeaf() {
		copy(c.ids(), n.ids())
	} else {
		copy(c.children(), n.children())
	}
	*n = c
}

// ownChildren makes the headers of an inner node's children free to change, on the terms of own.
func (n *node) ownChildren() {
	if n.owned == ownsNothing {
		n.kids, n.owned = &slices.Clone(unsafe.Slice(n.kids, n.stride))[0], ownsChildren
	}
}

// push adds an entry to n.
func (n *node) push(x *entry) {
	i := n.len()
	n.own(i + 1)
	n.count++
	n.setCoords(i, x.rect)
	n.idRange = n.idRange.union(x.idRange())
	if n.isLeaf() {
		n.ids()[i] = x.id
	} else {
		n.children()[i] = x.child
	}
}

// drop removes entry i, and puts the last in its place.
func (n *node) drop(i int) {
	n.own(n.len())
	last := n.len() - 1
	for c := range n.columns() {
		column := n.column(c)
		column[i] = column[last]
	}
	if n.isLeaf() {
		n.ids()[i] = n.ids()[last]
	} else {
		kids := n.children()
		kids[i], kids[last] = kids[last], node{}
	}
	n.count--
}

// entries returns copies of the entries of n, and then of extra unless it is nil.
func (n *node) entries(extra *entry) []entry {
	w := 2 * int(n.dim)
	all, rects := make([]entry, n.len(), n.len()+1), make(rect, (n.len()+1)*w)
	for i := range all {
		x := &all[i]
		x.rect, x.level = rects[i*w:(i+1)*w], n.level
		n.rect(i, x.rect)
		if n.isLeaf() {
			x.id = n.ids()[i]
		} else {
			x.child = n.children()[i]
		}
	}
	if extra != nil {
		all = append(all, entry{rects[n.len()*w:], extra.child, extra.id, extra.level})
		copy(all[n.len()].rect, extra.rect)
	}
	return all
}

// nodeOf returns an owned node of the entries.
func (e *Editor) nodeOf(entries []entry) node {
	n := newNode(e.tree.space.Dim(), int(entries[0].level), e.tree.points, len(entries))
	n.owned = ownsAll
	for i := range entries {
		n.push(&entries[i])
	}
	return n
}

// entryOf returns the entry that a parent holds for n.
func (e *Editor) entryOf(n node) *entry {
	x := &entry{rect: e.tree.newRect(), child: n, level: n.level + 1}
	n.bounds(x.rect)
	return x
}

// fit makes the box of child i tight.
func (e *Editor) fit(n *node, i int) {
	n.children()[i].bounds(e.tight)
	n.rect(i, e.stored)
	if !slices.Equal(e.stored, e.tight) {
		n.own(n.len())
		n.setCoords(i, e.tight)
	}
}

// countNode records that the tree has gained or lost a node.
func (e *Editor) countNode(level uint8, change int) {
	e.tree.nodes += change
	if level == 0 {
		e.tree.leaves += change
	}
}

func (e *Editor) setItem(coords []float64) {
	copy(e.item, coords)
	if e.tree.points {
		copy(e.item.hi(), coords)
	}
}

// Insert adds an entry. coords is a point, or in a tree of boxes the minimum
// corner and then the maximum. Ids are not checked for uniqueness.
func (e *Editor) Insert(id uint32, coords []float64) error {
	if err := e.tree.checkEntry(coords); err != nil {
		return err
	}
	e.add(id, coords)
	return nil
}

func (e *Editor) add(id uint32, coords []float64) {
	e.setItem(coords)
	e.reinserted = 0
	e.place(&entry{rect: e.item, id: id})
	e.adoptOrphans()
	e.tree.size++
	e.tree.edits++
}

func (e *Editor) adoptOrphans() {
	for len(e.orphans) > 0 {
		last := len(e.orphans) - 1
		x := e.orphans[last]
		e.orphans[last] = entry{}
		e.orphans = e.orphans[:last]
		e.place(&x)
	}
}

// place puts x in a node of its level, and grows the tree if the root splits.
func (e *Editor) place(x *entry) {
	root := &e.tree.root
	if sibling := e.descend(root, x); sibling != nil {
		*root = e.nodeOf([]entry{*e.entryOf(*root), *sibling})
		e.countNode(root.level, 1)
	}
}

// descend puts x in or beneath n. If n splits, it returns the new sibling.
func (e *Editor) descend(n *node, x *entry) *entry {
	if n.level == x.level {
		return e.accept(n, x)
	}
	n.ownChildren()
	n.idRange = n.idRange.union(x.idRange())
	i, waiting := e.splitter.choose(n, x.rect, x.idRange()), len(e.orphans)
	sibling := e.descend(&n.children()[i], x)
	if sibling != nil || len(e.orphans) > waiting || !n.holds(i, x.rect) {
		e.fit(n, i)
	}
	if sibling == nil {
		return nil
	}
	return e.accept(n, sibling)
}

// accept adds x to n. A full node sheds entries to be reinserted, or else
// splits and returns the new sibling.
func (e *Editor) accept(n *node, x *entry) *entry {
	if n.len() < e.tree.opts.Fanout {
		n.push(x)
		return nil
	}
	all := n.entries(x)
	areEqual, bit := orderIfEqual(all), uint64(1)<<n.level
	if e.tree.opts.Build == RStar && !areEqual && n != &e.tree.root && e.reinserted&bit == 0 {
		e.reinserted |= bit
		keep := e.splitter.orderForReinsert(all)
		*n = e.nodeOf(all[:keep])
		// The nearest goes back first ("close reinsert").
		slices.Reverse(all[keep:])
		e.orphans = append(e.orphans, all[keep:]...)
		return nil
	}
	cut := len(all) / 2
	if !areEqual {
		cut = e.splitter.split(all)
	}
	*n = e.nodeOf(all[:cut])
	e.countNode(n.level, 1)
	return e.entryOf(e.nodeOf(all[cut:]))
}

// Delete removes the entry that has this id and these coordinates, and reports
// whether there was one.
func (e *Editor) Delete(id uint32, coords []float64) bool {
	if e.tree.checkEntry(coords) != nil {
		return false
	}
	root := &e.tree.root
	e.setItem(coords)
	e.path = slices.Grow(e.path[:0], e.tree.Height())
	if !e.find(root, id) {
		return false
	}
	e.remove(root)
	e.reinserted = 0
	e.adoptOrphans()
	for !root.isLeaf() && root.len() == 1 {
		e.countNode(root.level, -1)
		*root = root.children()[0]
	}
	e.tree.size--
	e.tree.edits++
	return true
}

// find looks for the item beneath n, and records the path to it.
func (e *Editor) find(n *node, id uint32) bool {
	if n.isLeaf() {
		for i, other := range n.ids() {
			if other != id {
				continue
			}
			n.rect(i, e.tight)
			if slices.Equal(e.tight, e.item) {
				e.path = append(e.path, i)
				return true
			}
		}
		return false
	}
	for i := n.nextHolder(0, e.item); i < n.len(); i = n.nextHolder(i+1, e.item) {
		child := &n.children()[i]
		if child.idRange.has(id) && e.find(child, id) {
			e.path = append(e.path, i)
			return true
		}
	}
	return false
}

// remove deletes the entry at the end of the path. A node that is left too
// empty is dissolved, and its entries become orphans (Guttman's CondenseTree).
func (e *Editor) remove(n *node) {
	i := e.path[n.level]
	if n.isLeaf() {
		n.drop(i)
		return
	}
	n.ownChildren()
	child := &n.children()[i]
	e.remove(child)
	if child.len() >= e.tree.opts.MinFill {
		e.fit(n, i)
		return
	}
	e.orphans = append(e.orphans, child.entries(nil)...)
	e.countNode(child.level, -1)
	n.drop(i)
}
