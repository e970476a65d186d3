package index

import "slices"

// Piles lets searches pass over duplicates. Entries at one place all tie, so a
// search must look at every one to learn which come first by Less. Piles remembers
// that for each subtree whose entries all coincide, and later searches take only
// the entries that they need: n searches among n duplicates cost n, and not n².
//
// The zero value is ready for use. It belongs to one goroutine, and may serve any
// number of trees, which it keeps alive. While it is in use, Less and Same must
// keep their meaning, and no tree may hold an id twice.
type Piles struct {
	known map[pileKey]*pile // nil for a subtree that is no pile
}

// pileKey names a subtree, and says whether Query.Same had to hold in it.
type pileKey struct {
	root *node
	same bool
}

// A pile is the ids of entries that coincide. It is sorted only as far as it has
// been read, by heapsort: the heap shrinks, and the order grows from the other end.
// After at(0) and at(1) of the ids 1 to 6:
//
//	ids   3 4 6 5 | 2 1
//	      heap    | sorted = 2
type pile struct {
	leaf   *node // its first entry stands for all
	ids    []uint32
	sorted int
	less   func(a, b uint32) bool
}

// mayBePile reports whether the entries of n itself all have the same coordinates.
func (n *node) mayBePile() bool {
	return n.count > 1 && n.lo(0)[0] == n.lo(0)[n.count-1] && n.repeats(n)
}

// repeats reports whether every entry of n has the coordinates of the first of model.
func (n *node) repeats(model *node) bool {
	for c := range n.columns() {
		first := model.column(c)[0]
		if slices.ContainsFunc(n.column(c), func(x float64) bool { return x != first }) {
			return false
		}
	}
	return true
}

// find returns the entries beneath n as a pile, or nil if they differ. Each of the functions may be nil.
func (ps *Piles) find(n *node, less, same func(a, b uint32) bool, poll func() error) (*pile, error) {
	key := pileKey{n, same != nil}
	if found, ok := ps.known[key]; ok {
		return found, nil
	}
	found, err := gatherPile(n, same, poll)
	if err != nil {
		return nil, err
	}
	if found != nil {
		found.heapify(less)
	}
	if ps.known == nil {
		ps.known = map[pileKey]*pile{}
	}
	ps.known[key] = found
	return found, nil
}

func gatherPile(root *node, same func(a, b uint32) bool, poll func() error) (_ *pile, err error) {
	p := &pile{leaf: root}
	for !p.leaf.isLeaf() {
		p.leaf = &p.leaf.children()[0]
	}
	differs := func(id uint32) bool { return !same(id, p.leaf.ids()[0]) }
	var stats Stats
	whole := root.walk(func(n *node) bool {
		if err = stats.read(n, poll); err != nil || !n.isLeaf() {
			return err == nil
		}
		p.ids = append(p.ids, n.ids()...)
		return n.repeats(p.leaf) && (same == nil || !slices.ContainsFunc(n.ids(), differs))
	})
	if !whole {
		return nil, err
	}
	return p, nil
}

func (p *pile) heapify(less func(a, b uint32) bool) {
	p.less = less
	if less == nil {
		p.less = func(a, b uint32) bool { return a < b }
	}
	for i := len(p.ids)/2 - 1; i >= 0; i-- {
		p.sink(p.ids, i)
	}
}

func (p *pile) sink(heap []uint32, i int) {
	for child := 2*i + 1; child < len(heap); child = 2*i + 1 {
		if child+1 < len(heap) && p.less(heap[child+1], heap[child]) {
			child++
		}
		if !p.less(heap[child], heap[i]) {
			return
		}
		heap[i], heap[child] = heap[child], heap[i]
		i = child
	}
}

// at returns the id that has i before it.
func (p *pile) at(i int) uint32 {
	for ; p.sorted <= i; p.sorted++ {
		last := len(p.ids) - 1 - p.sorted
		p.ids[0], p.ids[last] = p.ids[last], p.ids[0]
		p.sink(p.ids[:last], 0)
	}
	return p.ids[len(p.ids)-1-i]
}

// A pileReader is a cursor's place in a pile. Only the first entry that it has not
// yielded waits among those that are ready, as the others must follow that one.
type pileReader struct {
	*pile
	next     int
	near     float64 // the squared distance of the entries
	distance float64 // as it is reported, once measured is set
	measured bool
}

// openPile starts to read the entries beneath n as a pile, and reports false if they are none.
func (c *Cursor) openPile(n *node) bool {
	p := &c.probe
	var same func(a, b uint32) bool
	if p.Exact != nil {
		if same = p.Same; same == nil {
			return false
		}
	}
	var found *pile
	if found, p.err = p.Piles.find(n, p.Less, same, p.Poll); found == nil {
		return p.err != nil
	}
	if p.estimating {
		c.stopEstimating() // these all tie
	}
	if p.measure(found.leaf) && !p.excludes(found.leaf, 0) {
		c.readPile(pileReader{pile: found, near: p.near[0]})
	}
	return true
}

// readPile makes ready the next entry of a pile that qualifies.
func (c *Cursor) readPile(r pileReader) {
	p := &c.probe
	for r.next < len(r.ids) && p.err == nil {
		id := r.at(r.next)
		r.next++
		if r.next%pollSteps == 0 && p.Poll != nil {
			p.err = p.Poll()
		}
		if p.Accept != nil && !p.Accept(id) {
			continue
		}
		if !r.measured {
			found, ok := p.reportAs(id, r.leaf, 0, r.near)
			if !ok {
				return
			}
			r.distance, r.measured = found.Distance, true
		}
		if c.readers == nil {
			c.readers = map[uint32]pileReader{}
		}
		c.readers[id] = r
		c.ready.push(&p.Query, Neighbor{id, r.distance})
		return
	}
}

// thinned returns a leaf of the first k accepted points beneath n if those are a
// pile, since no later one can be a neighbour anywhere. Otherwise it returns n.
func (c *cnnTraversal) thinned(n *node) *node {
	k := c.sweep.k
	if c.query.Piles == nil || k > MaxFanout || !n.mayBePile() {
		return n
	}
	if leaf := c.thinnedLeaves[n]; leaf != nil {
		return leaf
	}
	found, err := c.query.Piles.find(n, c.query.Less, nil, c.query.Poll)
	if err != nil {
		c.err = err
	}
	if found == nil {
		return n
	}
	leaf := newNode(int(n.dim), 0, true, min(k, len(found.ids)))
	var place [MaxDim]float64
	found.leaf.point(0, place[:])
	for i := 0; i < len(found.ids) && leaf.len() < k && c.spend(1); i++ {
		if id := found.at(i); c.accepts(id) {
			leaf.count++
			leaf.setCoords(leaf.len()-1, place[:])
			leaf.ids()[leaf.len()-1] = id
		}
	}
	if c.thinnedLeaves == nil {
		c.thinnedLeaves = map[*node]*node{}
	}
	c.thinnedLeaves[n] = &leaf
	return &leaf
}
