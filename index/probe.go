package index

import (
	"fmt"
	"math"
	"slices"
)

var errNoTarget = fmt.Errorf("%w: the query has no target", ErrOption)

// A probe is a query at work on a tree: what every search has in common.
//
// Searches prune by squared Euclidean distances, which are cheap, and order by
// reported distances. The probe converts between the two, always with a margin
// on the safe side, so pruning never decides a tie.
//
// On the plane with MaxDistance 5, near2 is a little above 25. An entry at 26 is pruned
// unseen. One at 25 is not, and report compares its distance with 5 exactly.
type probe struct {
	Query
	space Space
	stats Stats
	err   error

	// An entry cannot qualify if its near is above near2, or its far below far2.
	near2, far2 float64
	// near and far hold the least and greatest squared distances of the entries
	// of the node last measured. far is set only if needsFar.
	near, far, spare []float64
	needsFar         bool
	// restricted says that excludes can be true.
	restricted bool
	// roundoff is how far Exact may stray outside the bounds by rounding alone.
	roundoff float64
	// estimating is set while the space's distances stand in for those of Exact.
	// spread is then how much two chords must differ for that to keep their order.
	estimating bool
	spread     float64
	point      []float64
}

func (p *probe) reset(t *Tree, q *Query) error {
	p.stats = Stats{}
	if p.err = q.check(t.space); p.err != nil {
		return p.err
	}
	p.Query, p.space = *q, t.space
	p.point = append(p.point[:0], q.Point...)
	p.Point = p.point
	if stride := roundUp(t.opts.Fanout); len(p.near) < stride {
		all := make([]float64, 3*stride)
		p.near, p.far, p.spare = all[:stride], all[stride:2*stride], all[2*stride:]
	}
	if p.Scale == 0 || p.Exact == nil {
		p.Scale = 1
	}
	p.roundoff, p.spread = 0, 0
	p.estimating = p.Refines && p.Exact != nil && t.points && len(p.Point) > 0
	if p.Exact != nil && (p.space.sphere || !p.estimating) {
		p.roundoff = p.magnitude(t) / (1 << 44)
	}
	if p.estimating {
		p.spread = p.roundoff * (2 / EarthRadius)
	}
	p.near2, p.far2 = math.Inf(1), 0
	if p.HasMaxDistance {
		p.near2 = p.nearLimit(p.MaxDistance)
	}
	if p.MinDistance > 0 {
		p.far2 = p.farLimit(p.MinDistance)
	}
	p.needsFar = p.Farthest || p.MinDistance > 0
	p.restricted = p.HasMaxDistance || p.MinDistance > 0 || p.hasWindow()
	return nil
}

// magnitude returns the size of the numbers from which Exact works.
func (p *probe) magnitude(t *Tree) float64 {
	if p.space.sphere {
		return 16 * EarthRadius
	}
	// The target is within a distance of the entries, which slack covers.
	m := 0.0
	for a := 0; a < p.space.Dim() && t.size > 0; a++ {
		lo, hi := extremes(t.root.lo(a), t.root.hi(a))
		m = max(m, -lo, hi)
		for _, b := range p.Boxes {
			m = max(m, -b.Min[a], b.Max[a])
		}
	}
	return m
}

// underflow is a squared distance below which rounding is no longer relative.
const underflow = 0x1p-1000

// atLeast returns a lower bound on the reported distance of an entry whose near is d2.
func (p *probe) atLeast(d2 float64) float64 {
	if d2 < underflow {
		return 0
	}
	return p.space.distance(min(d2, math.MaxFloat64)*(1-slack))*p.Scale - p.roundoff
}

// atMost returns an upper bound on the reported distance of an entry whose far is d2.
func (p *probe) atMost(d2 float64) float64 {
	return p.space.distance(d2*(1+slack)+underflow)*(1+slack)/p.Scale + p.roundoff
}

// nearLimit returns the greatest near of an entry that may report d or less.
func (p *probe) nearLimit(d float64) float64 {
	if d < 0 {
		return -1
	}
	if p.space.sphere && d >= math.Pi*EarthRadius*p.Scale {
		return math.Inf(1)
	}
	return p.space.squared((d+p.roundoff)/p.Scale)*(1+slack) + underflow
}

// farLimit returns the least far of an entry that may report d or more.
func (p *probe) farLimit(d float64) float64 {
	return min(p.space.squared(max(d-p.roundoff, 0)*p.Scale), math.MaxFloat64)*(1-slack) - underflow
}

// measure reads n, and sets near and far. It returns false if Poll ends the search.
func (p *probe) measure(n *node) bool {
	if p.err = p.stats.read(n, p.Poll); p.err != nil {
		return false
	}
	switch {
	case len(p.Point) > 0:
		minDist2(n, p.Point, p.Point, p.near)
	case len(p.Boxes) > 0:
		minDist2(n, p.Boxes[0].Min, p.Boxes[0].Max, p.near)
		for _, b := range p.Boxes[1:] {
			minDist2(n, b.Min, b.Max, p.spare)
			for i, d2 := range p.spare[:n.count] {
				p.near[i] = min(p.near[i], d2)
			}
		}
	default:
		clear(p.near[:n.count])
	}
	switch {
	case !p.needsFar:
	case n.isLeaf() && (p.Exact == nil || (n.points && len(p.Point) > 0)):
		copy(p.far, p.near[:n.count])
	default:
		clear(p.far[:n.count])
		if len(p.Point) > 0 {
			maxDist2(n, p.Point, p.Point, p.far)
		}
		for _, b := range p.Boxes {
			maxDist2(n, b.Min, b.Max, p.far)
		}
	}
	return true
}

// excludes reports whether the limits on distance or the window rule out entry
// i of the node last measured, and all beneath it.
func (p *probe) excludes(n *node, i int) bool {
	return p.near[i] > p.near2 || (p.needsFar && p.far[i] < p.far2) || (p.hasWindow() && !n.meets(i, &p.Window))
}

// accepts asks the query's filter about entry i of a leaf.
func (p *probe) accepts(n *node, i int) bool { return p.Accept == nil || p.Accept(n.ids()[i]) }

// report returns entry i of a leaf, whose near is d2, and whether its distance qualifies.
func (p *probe) report(n *node, i int, d2 float64) (Neighbor, bool) {
	return p.reportAs(n.ids()[i], n, i, d2)
}

// reportAs is report for the entry with that id, which lies where entry i does.
func (p *probe) reportAs(id uint32, n *node, i int, d2 float64) (Neighbor, bool) {
	found := Neighbor{ID: id}
	switch {
	case p.Exact != nil && !p.estimating:
		found.Distance = p.Exact(found.ID)
	case p.space.sphere && d2 > antipodal2 && n.points && len(p.Point) > 0:
		var v [3]float64
		n.point(i, v[:])
		found.Distance = p.space.Distance(p.Point, v[:])
	default:
		found.Distance = p.space.distance(d2)
	}
	if p.estimating && p.nearsLimit(found.Distance) {
		return found, p.inRange(p.Exact(found.ID))
	}
	return found, p.inRange(found.Distance)
}

// inRange reports whether a distance qualifies. NaN does not.
func (p *probe) inRange(d float64) bool {
	return d >= p.MinDistance && (!p.HasMaxDistance || d <= p.MaxDistance)
}

// rounding returns by how much an estimate may be off.
func (p *probe) rounding(estimate float64) float64 { return estimate*slack + p.roundoff + 0x1p-500 }

// nearsLimit reports whether an entry with that estimate may fail a limit on distance.
func (p *probe) nearsLimit(estimate float64) bool {
	if !p.restricted {
		return false
	}
	margin := p.rounding(estimate)
	return (p.HasMaxDistance && estimate+margin >= p.MaxDistance*p.Scale) ||
		(p.MinDistance > 0 && !((estimate-margin)*p.Scale > p.MinDistance))
}

// nearlyTied reports whether Exact may put two estimates in either order.
func (p *probe) nearlyTied(a, b float64) bool { return !(math.Abs(a-b) > 2*p.rounding(a)) }

// refine replaces estimates by the distances of Exact.
func (p *probe) refine(found []Neighbor) {
	for i := range found {
		found[i].Distance = p.Exact(found[i].ID)
	}
}

// widen returns the greatest squared distance that may tie with d2 when reported.
func (p *probe) widen(d2 float64) float64 {
	if p.spread > 0 {
		d2 += p.spread * (2*math.Sqrt(d2) + p.spread)
	}
	return d2*(1+2*slack) + underflow
}

// narrow returns the greatest squared distance that must come before d2 when reported.
func (p *probe) narrow(d2 float64) float64 {
	if p.spread > 0 {
		d2 -= 2 * p.spread * math.Sqrt(min(d2, math.MaxFloat64))
	}
	return d2*(1-2*slack) - underflow
}

// sort puts results in their order.
func (p *probe) sort(found []Neighbor) {
	slices.SortFunc(found, func(a, b Neighbor) int {
		if p.before(a, b) {
			return -1
		}
		return 1
	})
}

// A neighborHeap is a binary heap whose top is the first in a query's order,
// or with last set, the last.
type neighborHeap struct {
	items []Neighbor
	last  bool
}

func (h *neighborHeap) above(q *Query, a, b Neighbor) bool {
	if h.last {
		a, b = b, a
	}
	return q.before(a, b)
}

func (h *neighborHeap) push(q *Query, x Neighbor) {
	i := len(h.items)
	h.items = append(h.items, x)
	for i > 0 && h.above(q, x, h.items[(i-1)/2]) {
		h.items[i] = h.items[(i-1)/2]
		i = (i - 1) / 2
	}
	h.items[i] = x
}

// keep adds x to a heap whose top is the last, if x is among the first k. It
// reports whether it did.
func (h *neighborHeap) keep(q *Query, x Neighbor, k int) bool {
	switch {
	case len(h.items) < k:
		h.push(q, x)
	case q.before(x, h.items[0]):
		h.replaceTop(q, x)
	default:
		return false
	}
	return true
}

func (h *neighborHeap) pop(q *Query) Neighbor {
	top, last := h.items[0], h.items[len(h.items)-1]
	if h.items = h.items[:len(h.items)-1]; len(h.items) > 0 {
		h.replaceTop(q, last)
	}
	return top
}

func (h *neighborHeap) replaceTop(q *Query, x Neighbor) {
	i := 0
	for c := 1; c < len(h.items); c = 2*i + 1 {
		if c+1 < len(h.items) && h.above(q, h.items[c+1], h.items[c]) {
			c++
		}
		if !h.above(q, h.items[c], x) {
			break
		}
		h.items[i], i = h.items[c], c
	}
	h.items[i] = x
}
