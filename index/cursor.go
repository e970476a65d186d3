package index

import "slices"

// A Cursor yields entries in order of distance, and reads only the nodes that
// it must for the entries asked so far (best-first search; Hjaltason and Samet
// 1999). It keeps the tree and the query's callbacks alive until the next Reset.
type Cursor struct {
	probe    probe
	frontier frontier
	near     []float64    // for the entries of leaves; parallel to frontier.keys
	ready    neighborHeap // measured, and waiting until nothing can come before them
	rejected int          // entries that failed Query.Accept
	// readers has the open piles, each under the id of its entry that is ready.
	// resume is the one whose entry was yielded last, if that came from a pile.
	readers map[uint32]pileReader
	resume  pileReader
}

// eagerAfter is the number of rejections after which a cursor filters each leaf
// as it opens it. That asks about more entries, but spares ordering them.
const eagerAfter = 16

// Reset starts a search of t. After an error the cursor yields nothing.
func (c *Cursor) Reset(t *Tree, q *Query) error {
	if err := c.prepare(t, q); err != nil {
		return err
	}
	c.start(t)
	return c.probe.err
}

func (c *Cursor) prepare(t *Tree, q *Query) error {
	if c.probe.reset(t, q) == nil && !q.hasTarget() {
		c.probe.err = errNoTarget
	}
	return c.probe.err
}

func (c *Cursor) start(t *Tree) {
	c.frontier.reset(t.opts.Fanout)
	c.ready.items, c.rejected = c.ready.items[:0], 0
	c.resume.pile = nil
	clear(c.readers)
	if t.size > 0 {
		c.open(&t.root)
	}
}

// Next returns the next entry. It returns false at the end, and after an error.
func (c *Cursor) Next() (Neighbor, bool) {
	p := &c.probe
	if c.resume.pile != nil {
		c.readPile(c.resume)
		c.resume.pile = nil
	}
	for p.err == nil {
		next := c.frontier.least()
		if len(c.ready.items) > 0 && (next == noKey || c.precedes(c.ready.items[0].Distance, next)) {
			if p.estimating && c.firstIsNearlyTied() {
				c.stopEstimating()
				continue
			}
			found := c.ready.pop(&p.Query)
			if len(c.readers) > 0 {
				c.resume = c.readers[found.ID]
				delete(c.readers, found.ID)
			}
			return found, true
		}
		if next == noKey {
			break
		}
		f := c.frontier.take()
		n, i := f.node, f.key.tag()
		if !n.isLeaf() {
			c.open(f.child())
		} else if !f.filtered && !p.accepts(n, i) {
			c.rejected++
		} else if found, ok := p.report(n, i, c.near[int(f.slot)+i]); ok {
			c.ready.push(&p.Query, found)
		}
	}
	return Neighbor{}, false
}

// firstIsNearlyTied reports whether the best of the ready entries may not be so by Query.Exact.
func (c *Cursor) firstIsNearlyTied() bool {
	items := c.ready.items
	return slices.ContainsFunc(items[1:min(len(items), 3)], func(next Neighbor) bool {
		return c.probe.nearlyTied(items[0].Distance, next.Distance)
	})
}

// stopEstimating measures by Query.Exact for the rest of the search.
func (c *Cursor) stopEstimating() {
	p := &c.probe
	p.estimating = false
	p.refine(c.ready.items)
	p.sort(c.ready.items) // which is a heap too
}

// Err returns the error that ended the search, if any.
func (c *Cursor) Err() error { return c.probe.err }

// Stats returns the work done since Reset.
func (c *Cursor) Stats() Stats { return c.probe.stats }

// precedes reports whether a distance comes strictly before all that is under k.
func (c *Cursor) precedes(distance float64, k key) bool {
	if c.probe.Farthest {
		return distance > c.probe.atMost(k.reversed().ceil())
	}
	return distance < c.probe.atLeast(k.floor())
}

// reversed returns a key with the same tag that sorts the other way.
func (k key) reversed() key { return (maxKey - k) ^ tagMask }

// open queues the entries of n.
func (c *Cursor) open(n *node) {
	p := &c.probe
	if p.Piles != nil && n.mayBePile() && c.openPile(n) {
		return
	}
	if !p.measure(n) {
		return
	}
	f := frame{node: n, filtered: n.isLeaf() && c.rejected > eagerAfter}
	var keys []key
	f.slot, keys = c.frontier.newSlot()
	if n.isLeaf() {
		c.near = slices.Grow(c.near, max(0, len(c.frontier.keys)-len(c.near)))
		c.near = c.near[:cap(c.near)]
		copy(c.near[f.slot:], p.near[:n.count])
	}
	if p.Farthest {
		makeKeys(p.far, n.len(), keys)
	} else {
		f.key = makeKeys(p.near, n.len(), keys)
	}
	if p.Farthest || p.restricted || f.filtered {
		f.key = noKey
		for i := range n.len() {
			if (p.restricted && p.excludes(n, i)) || (f.filtered && !p.accepts(n, i)) {
				keys[i] = noKey
			} else if p.Farthest {
				keys[i] = keys[i].reversed()
			}
			f.key = min(f.key, keys[i])
		}
	}
	c.frontier.push(f)
}
