package index

// PackMQR builds an mqr-tree from the arguments that Pack takes for Plane. It
// gives the same nodes as inserting the points in any order.
func PackMQR(ids []uint32, coords []float64) (*MQRTree, error) {
	if err := (&Tree{space: Plane, points: true}).checkEntries(ids, coords); err != nil {
		return nil, err
	}
	e := MQREditor{loose: make([]mqrEntry, len(coords)/2, len(coords))}
	for i := range e.loose {
		e.loose[i] = mqrEntry{x: coords[2*i], y: coords[2*i+1], id: idAt(ids, uint32(i)), count: 1}
	}
	return &MQRTree{root: e.arrange(0)}, nil
}

// An MQREditor makes new mqr-trees from an old one, with which they share the
// unchanged nodes. It belongs to one goroutine at a time.
//
// An edit that changes a node's box moves its centre, and relocates the entries
// that are then misplaced. That is rare among points in random order, but the
// rule among sorted ones, for which PackMQR is far quicker.
type MQREditor struct {
	root  mqrEntry
	loose []mqrEntry // a stack of entries that are waiting for a node
}

// Edit returns an editor that starts from t.
func (t *MQRTree) Edit() *MQREditor { return &MQREditor{root: t.root} }

// Len returns the number of points after the edits so far.
func (e *MQREditor) Len() int { return int(e.root.count) }

// Tree returns a tree with the edits so far. Editing may go on.
func (e *MQREditor) Tree() *MQRTree { return &MQRTree{root: e.root} }

// Insert adds a point.
func (e *MQREditor) Insert(id uint32, point []float64) error {
	if err := Plane.checkPoint(point); err != nil {
		return err
	}
	e.loose = append(e.loose[:0], mqrEntry{x: point[0], y: point[1], id: id, count: 1})
	if e.root.count > 0 {
		e.loose = append(e.loose, e.root)
	}
	e.root = e.arrange(0)
	return nil
}

// Delete removes the entry with this id at this point, and reports whether there was one.
func (e *MQREditor) Delete(id uint32, point []float64) bool {
	if Plane.checkPoint(point) != nil {
		return false
	}
	place, at := mqrBox{point[0], point[1], point[0], point[1]}, e.root
	e.loose = e.loose[:0]
	for at.child != nil && !at.child.box.isPoint() {
		slot := at.child.box.slot(place.minX, place.minY)
		e.loose, at = at.child.appendEntries(e.loose, slot), at.child.slots[slot]
	}
	rest := at.withoutEqual(id, 0)
	if at.box() != place || rest.count == at.count {
		return false
	}
	if rest.count > 0 {
		e.loose = append(e.loose, rest)
	}
	e.root = e.arrange(0)
	return true
}

// arrange takes the loose entries from an index on, and returns the one entry
// that holds them all. Subtrees that fit in a slot are kept whole, and those that
// straddle the centre are opened: this is the relocation that an edit needs.
func (e *MQREditor) arrange(from int) mqrEntry {
	entries := e.loose[from:]
	if len(entries) == 0 {
		return mqrEntry{}
	}
	box := mqrBounds(entries)
	if box.isPoint() || len(entries) == 1 {
		e.loose = e.loose[:from]
		return mqrPile(entries)
	}
	for i := from; i < len(e.loose); {
		n, last := e.loose[i].child, len(e.loose)-1
		if n == nil || box.slot(n.box.minX, n.box.minY) == box.slot(n.box.maxX, n.box.maxY) {
			i++
			continue
		}
		e.loose[i] = e.loose[last]
		e.loose = n.appendEntries(e.loose[:last], -1)
	}
	n := &mqrNode{box: box}
	for slot := range n.slots {
		// Move the slot's entries to the top of the stack.
		top := len(e.loose)
		for i := top - 1; i >= from; i-- {
			if b := e.loose[i].box(); box.slot(b.minX, b.minY) == slot {
				top--
				e.loose[i], e.loose[top] = e.loose[top], e.loose[i]
			}
		}
		n.slots[slot] = e.arrange(top)
	}
	return n.seal()
}

// seal returns the entry for a new node, or its only entry.
func (n *mqrNode) seal() mqrEntry {
	count, level := n.summary()
	n.level = level
	if count == 1 {
		return n.slots[mqrCentre]
	}
	return mqrEntry{child: n, count: count}
}

// mqrPile returns the entry that holds equal points, of which at most one entry has several.
func mqrPile(entries []mqrEntry) mqrEntry {
	for i := range entries {
		if entries[i].child != nil {
			entries[0], entries[i] = entries[i], entries[0]
		}
	}
	all := entries[0]
	for _, p := range entries[1:] {
		all = all.withEqual(p, 0)
	}
	return all
}

// withEqual returns a pile with one more point. The lowest bits of ids, up to
// shift, have led to it.
func (e mqrEntry) withEqual(p mqrEntry, shift uint) mqrEntry {
	if e.count == 0 {
		return p
	}
	n := mqrNode{box: p.box(), slots: [mqrSlots]mqrEntry{mqrCentre: e}}
	if e.child != nil {
		n = *e.child
	}
	slot := &n.slots[p.id>>shift%mqrQuadrants]
	*slot = slot.withEqual(p, shift+2)
	return n.seal()
}

// withoutEqual returns a pile without an id, if it has it.
func (e mqrEntry) withoutEqual(id uint32, shift uint) mqrEntry {
	if e.child == nil {
		if e.id == id {
			return mqrEntry{}
		}
		return e
	}
	n := *e.child
	if centre := &n.slots[mqrCentre]; centre.id == id {
		// Any point from below may take the centre, and is removed there instead.
		*centre = n.appendEntries(nil, mqrCentre)[0]
		if centre.child != nil {
			*centre = centre.child.slots[mqrCentre]
		}
		id = centre.id
	}
	slot := &n.slots[id>>shift%mqrQuadrants]
	*slot = slot.withoutEqual(id, shift+2)
	return n.seal()
}
