package geo

// Intersects reports whether two shapes share a place.
func (on Surface) Intersects(a, b *Shape) bool {
	if a.IsEmpty() || b.IsEmpty() {
		return false
	}
	m, n := a.mesh(on), b.mesh(on)
	if len(m.runs) > len(n.runs) || (len(m.runs) == len(n.runs) && len(m.vertices) > len(n.vertices)) {
		m, n = n, m
	}
	if on == Plane && len(m.vertices) == 1 {
		return n.locatePoint(m.vertices[0]) != Exterior
	}
	if _, ok := n.holdsHead(m); ok {
		return true
	}
	if m.meets(m.root(), n, n.root()) {
		return true
	}
	_, ok := m.holdsHead(n)
	return ok
}

// meets reports whether an edge under the subtree s of m meets one under the subtree t of other.
func (m *mesh) meets(s subtree, other *mesh, t subtree) bool {
	switch {
	case !m.boxes[s.node].meets(&other.boxes[t.node]):
		return false
	case s.isRun() && t.isRun():
		return m.stopped() || m.runMeets(&m.runs[s.lo], other, t) // any answer ends the search
	case s.hi-s.lo > t.hi-t.lo:
		left, right := s.halves()
		return m.meets(left, other, t) || m.meets(right, other, t)
	}
	left, right := t.halves()
	return m.meets(s, other, left) || m.meets(s, other, right)
}

// runMeets is meets for a run of m, and a subtree that is one run.
func (m *mesh) runMeets(r *run, other *mesh, t subtree) bool {
	against := &other.runs[t.lo]
	for i := r.first; i == r.first || i < r.last; i++ {
		ends := m.vertices[i : min(i+1, r.last)+1]
		near := m.on.pathBox(ends)
		if !near.meets(&other.boxes[t.node]) {
			continue
		}
		for j := against.first; j == against.first || j < against.last; j++ {
			c, d := &other.vertices[j], &other.vertices[min(j+1, against.last)]
			if m.on == Plane && near.missesEdge(c, d) {
				continue
			}
			if m.on.edgesMeet(ends[0], ends[len(ends)-1], *c, *d) {
				return true
			}
		}
	}
	return false
}

// missesEdge reports whether an edge on the Plane lies wholly to one side of b.
func (b *box) missesEdge(c, d *vector) bool {
	return (c.X < b.lo.X && d.X < b.lo.X) || (c.X > b.hi.X && d.X > b.hi.X) ||
		(c.Y < b.lo.Y && d.Y < b.lo.Y) || (c.Y > b.hi.Y && d.Y > b.hi.Y)
}

// edgesMeet reports whether the edges ab and cd touch or cross.
func (on Surface) edgesMeet(a, b, c, d vector) bool {
	if a == c || a == d || b == c || b == d {
		return true
	}
	e, f := edge{a: a, b: b}, edge{a: c, b: d}
	if on.onEdge(a, &f) || on.onEdge(b, &f) || on.onEdge(c, &e) || on.onEdge(d, &e) {
		return true
	}
	_, crosses := on.crossing(a, b, c, d)
	return crosses
}
