package geo

// NearestInSmall returns the place of a small value that is nearest to a point on the Plane, as
// ShortestLine would. It reads the value in place. If ok is false, the Shape must be asked.
func NearestInSmall(v string, x, y float64) (nearX, nearY float64, ok bool) {
	paths := pathReader{rest: v}
	if len(v) > smallValue || !paths.next() {
		return 0, 0, false
	}
	p := vector{X: x, Y: y}
	if kind := KindOf(v); kind == Polygon || kind >= MultiPolygon {
		r := ray{from: p}
		r.crossValue(v)
		if r.isCovered() {
			return x, y, true
		}
	}
	n := newNearest(Plane, p, paths.vertex(0))
	for more := true; more; more = paths.next() {
		n.scanPath(&paths.storedPath)
	}
	return n.place.X, n.place.Y, true
}

// ShortestLineOfSmall is ShortestLine for a point and a small value, in either order. For others ok is false.
func ShortestLineOfSmall(a, b string) (_ [4]float64, ok bool) {
	if x, y, isPoint := PointXY(b); isPoint {
		nearX, nearY, ok := NearestInSmall(a, x, y)
		return [...]float64{nearX, nearY, x, y}, ok
	}
	if x, y, isPoint := PointXY(a); isPoint {
		nearX, nearY, ok := NearestInSmall(b, x, y)
		return [...]float64{x, y, nearX, nearY}, ok
	}
	return [4]float64{}, false
}

// A nearest finds the place on some edges that is nearest to a point. Among equals it
// takes that on the first edge, so the order of the search does not show.
type nearest struct {
	on    Surface
	to    vector
	place vector
	gap2  float64 // the squared straight-line distance from place to to
	at    int     // the edge of a mesh that holds place
}

// newNearest starts from the first vertex.
func newNearest(on Surface, to, first vector) nearest {
	return nearest{on: on, to: to, place: first, gap2: first.Sub(to).Norm2()}
}

// nearestTo returns the place in or on m that is nearest to p.
func (m *mesh) nearestTo(p vector) nearest {
	if m.covers(p) {
		return nearest{place: p}
	}
	n := newNearest(m.on, p, m.vertices[0])
	n.descend(m, m.root())
	return n
}

func (n *nearest) descend(m *mesh, t subtree) {
	if t.isRun() {
		n.scanRun(m, &m.runs[t.lo])
		return
	}
	near, far := t.halves()
	nearGap2, farGap2 := m.boxes[near.node].gap2To(n.to), m.boxes[far.node].gap2To(n.to)
	if farGap2 < nearGap2 {
		near, far, nearGap2, farGap2 = far, near, farGap2, nearGap2
	}
	if nearGap2 <= n.gap2 {
		n.descend(m, near)
	}
	if farGap2 <= n.gap2 {
		n.descend(m, far)
	}
}

// endsAreNearest reports that an edge is surely nearest to a point at one of its ends, given the
// squared distances from the point to each and between them. By the law of cosines, the triangle
// is then obtuse at that end. On the sphere the same holds of chords, with room to spare.
func endsAreNearest(toA2, toB2, length2 float64) bool {
	const rounding = 1e-12
	most := length2 + rounding*(toA2+toB2)
	return toA2-toB2 > most || toB2-toA2 > most
}

func (n *nearest) scanRun(m *mesh, r *run) {
	a := m.vertices[r.first]
	toA2 := a.Sub(n.to).Norm2()
	n.offer(a, toA2, r.first)
	for i := r.first; i < r.last; i++ {
		b := m.vertices[i+1]
		toB2 := b.Sub(n.to).Norm2()
		if !endsAreNearest(toA2, toB2, b.Sub(a).Norm2()) {
			n.tryEdge(a, b, i)
		} else {
			n.offer(b, toB2, i)
		}
		a, toA2 = b, toB2
	}
}

// scanPath is scanRun for a path in a value. Its edges come in order, so they need no numbers.
func (n *nearest) scanPath(path *storedPath) {
	first := path.vertex(0)
	a, toA2 := first, first.Sub(n.to).Norm2()
	n.offer(a, toA2, 0)
	for offset := path.stride; offset < len(path.bytes); offset += path.stride {
		b := path.vertex(offset)
		toB2 := square(b.X-n.to.X) + square(b.Y-n.to.Y)
		if !endsAreNearest(toA2, toB2, square(b.X-a.X)+square(b.Y-a.Y)) {
			n.tryEdge(a, b, 0)
		} else if toB2 < n.gap2 {
			n.place, n.gap2 = b, toB2
		}
		a, toA2 = b, toB2
	}
	if path.kind == Polygon && a != first {
		n.tryEdge(a, first, 0)
	}
}

func (n *nearest) tryEdge(a, b vector, at int) {
	place := n.on.closest(n.to, a, b)
	n.offer(place, place.Sub(n.to).Norm2(), at)
}

func (n *nearest) offer(place vector, gap2 float64, at int) {
	if gap2 < n.gap2 || (gap2 == n.gap2 && at < n.at) {
		n.place, n.gap2, n.at = place, gap2, at
	}
}
