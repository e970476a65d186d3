package index

import (
	"math"
	"slices"
)

// An entryQueue gives the entries of a tree in order of a lower bound that its user
// computes. It is the best-first search of those whose measure is not a Query's.
type entryQueue struct {
	frontier frontier
	dim      int
	// bounds is for the user to fill before each push, and spare is as long.
	bounds, spare []float64
	// dismissed has some points, one after another. nextNear leaves out all that lies wholly at one of them.
	dismissed []float64
}

func (q *entryQueue) reset(t *Tree) {
	stride := roundUp(t.opts.Fanout)
	q.frontier.reset(t.opts.Fanout)
	q.dim, q.dismissed = t.space.Dim(), q.dismissed[:0]
	q.bounds = slices.Grow(q.bounds[:0], stride)[:stride]
	q.spare = slices.Grow(q.spare[:0], stride)[:stride]
}

// push queues the entries of n under q.bounds, which are neither negative nor NaN.
func (q *entryQueue) push(n *node) {
	slot, keys := q.frontier.newSlot()
	q.frontier.push(frame{node: n, slot: slot, key: makeKeys(q.bounds, n.len(), keys)})
}

// pushNear queues the entries of n under their least squared distance from some boxes.
func (q *entryQueue) pushNear(n *node, boxes []Box) {
	minDist2(n, boxes[0].Min, boxes[0].Max, q.bounds)
	for _, b := range boxes[1:] {
		minDist2(n, b.Min, b.Max, q.spare)
		for i, d2 := range q.spare[:n.count] {
			q.bounds[i] = min(q.bounds[i], d2)
		}
	}
	q.push(n)
}

func (q *entryQueue) isEmpty() bool { return q.frontier.least() == noKey }

// least returns a value that is not above any bound in the queue: +Inf if that is empty.
func (q *entryQueue) least() float64 { return q.frontier.least().floor() }

// take removes the first entry, and returns its node and its position there.
func (q *entryQueue) take() (*node, int) {
	f := q.frontier.take()
	return f.node, f.key.tag()
}

// nextNear returns the next entry of a leaf, in a queue that pushNear fills, and a lower bound on its
// squared distance. The leaf is nil if none is left within limit2, or if m ends the search.
func (q *entryQueue) nextNear(boxes []Box, limit2 float64, m *meter) (leaf *node, slot int, near2 float64) {
	for !q.isEmpty() && q.least() <= limit2 && m.spend(1) {
		near2 = q.least()
		n, i := q.take()
		if q.isDismissed(n, i) {
			continue
		}
		if n.isLeaf() {
			return n, i, near2
		}
		child := &n.children()[i]
		m.count(child)
		m.spend(child.len())
		q.pushNear(child, boxes)
	}
	return nil, 0, 0
}

// dismiss adds a point to those that nextNear leaves out. It keeps only a few, as it tries each in turn.
func (q *entryQueue) dismiss(point []float64) {
	const most = 16
	if len(q.dismissed) < most*q.dim {
		q.dismissed = append(q.dismissed, point...)
	}
}

func (q *entryQueue) isDismissed(n *node, i int) bool {
	for at := 0; at < len(q.dismissed); at += q.dim {
		same := true
		for a, x := range q.dismissed[at : at+q.dim] {
			same = same && n.lo(a)[i] == x && n.hi(a)[i] == x
		}
		if same {
			return true
		}
	}
	return false
}

// startNear begins a search of t for nextNear.
func (q *entryQueue) startNear(t *Tree, boxes []Box, m *meter) {
	q.reset(t)
	if t.size > 0 {
		m.count(&t.root)
		q.pushNear(&t.root, boxes)
	}
}

// roundoffAmong returns how far rounding may move a straight-line distance between the
// entries of a tree and some boxes, when a caller works it out from their true shapes.
func roundoffAmong(t *Tree, boxes []Box) float64 {
	if t.space.sphere {
		return 0x1p-40
	}
	magnitude := 0.0
	for a := 0; a < t.space.Dim() && t.size > 0; a++ {
		lo, hi := extremes(t.root.lo(a), t.root.hi(a))
		magnitude = max(magnitude, -lo, hi)
		for _, b := range boxes {
			magnitude = max(magnitude, -b.Min[a], b.Max[a])
		}
	}
	return magnitude*0x1p-44 + math.Sqrt(underflow)
}

// appendBoxes appends to dst a box for each of some points, and then some boxes, and checks them all.
func (s Space) appendBoxes(dst []Box, points [][]float64, boxes []Box) ([]Box, error) {
	for _, p := range points {
		if err := s.checkPoint(p); err != nil {
			return dst, err
		}
		dst = append(dst, Box{p, p})
	}
	for _, b := range boxes {
		if err := s.checkBox(b.Min, b.Max); err != nil {
			return dst, err
		}
	}
	return append(dst, boxes...), nil
}

// gap2 returns the squared distance between two boxes.
func (b Box) gap2(o Box) float64 {
	sum := 0.0
	for a, lo := range b.Min {
		d := max(lo-o.Max[a], o.Min[a]-b.Max[a], 0)
		sum += float64(d * d)
	}
	return sum
}

// between returns the least distance between two boxes, or if both are points, their Distance.
func (s Space) between(a, b Box, arePoints bool) float64 {
	if arePoints {
		return s.Distance(a.Min, b.Min)
	}
	return s.distance(a.gap2(b))
}
