package index

// A Range yields every entry that meets a query's conditions, in the tree's
// order: a window search, a radius search, or both. The query needs no target;
// without one and without Exact, every distance is 0. A Range keeps the tree
// and the query's callbacks alive until the next Reset.
type Range struct {
	probe probe
	stack []*node
	leaf  *node // the node last measured
	next  int   // the next entry of leaf
}

// Reset starts a search of t. After an error the range yields nothing.
func (r *Range) Reset(t *Tree, q *Query) error {
	clear(r.stack)
	r.stack, r.leaf = r.stack[:0], nil
	if err := r.probe.reset(t, q); err != nil {
		return err
	}
	if !q.hasTarget() && (q.HasMaxDistance || q.MinDistance > 0) {
		r.probe.err = errNoTarget
	} else if t.size > 0 {
		r.stack = append(r.stack, &t.root)
	}
	return r.probe.err
}

// Next returns the next entry. It returns false at the end, and after an error.
func (r *Range) Next() (Neighbor, bool) {
	p := &r.probe
	for p.err == nil {
		for n := r.leaf; n != nil && r.next < n.len(); {
			i := r.next
			r.next++
			if p.excludes(n, i) || !p.accepts(n, i) {
				continue
			}
			if found, ok := p.report(n, i, p.near[i]); ok {
				return found, true
			}
		}
		last := len(r.stack) - 1
		if last < 0 {
			break
		}
		n := r.stack[last]
		r.stack[last], r.stack, r.leaf = nil, r.stack[:last], nil
		if !p.measure(n) {
			break
		}
		if n.isLeaf() {
			r.leaf, r.next = n, 0
			continue
		}
		for i := n.len() - 1; i >= 0; i-- {
			if !p.excludes(n, i) {
				r.stack = append(r.stack, &n.children()[i])
			}
		}
	}
	return Neighbor{}, false
}

// Err returns the error that ended the search, if any.
func (r *Range) Err() error { return r.probe.err }

// Stats returns the work done since Reset.
func (r *Range) Stats() Stats { return r.probe.stats }
