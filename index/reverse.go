package index

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// A ReverseQuery asks which entries would have a target among their nearest rivals.
type ReverseQuery struct {
	// Point is the target. Boxes, in its place, together cover one that is a shape.
	Point []float64
	Boxes []Box
	// Rivals is a tree in the same space. If it is nil, an entry's rivals are the other entries.
	Rivals *Tree

	// Accept leaves entries out of the result, and AcceptRival out of the rivals. Each may
	// be asked of an id more than once, and must give the same answer.
	Accept, AcceptRival func(id uint32) bool
	// Exact gives an entry's true distance to the target, or NaN to leave it out, and
	// ExactRival that to a rival. Give both or neither. Without them, each distance is the
	// least between the points or boxes. Rivals that are equal points must be equally far.
	Exact      func(id uint32) float64
	ExactRival func(id, rival uint32) float64
	// Unit is the length, in the measure of Exact, of one unit of the space. 0 means 1.
	Unit float64

	// These are as in a Query.
	Less func(a, b uint32) bool
	Poll func() error
}

// A ReverseSearcher finds reverse nearest neighbours. Its zero value is ready for use. It
// belongs to one goroutine at a time, and keeps the trees and the callbacks until the next search or Release.
//
// As in Tao, Papadias and Lian (2004), a node is pruned if it lies beyond the bisectors of
// k rivals, and the rivals around the target are tried first. For k = 1:
//
//	target      ┊      rival
//	  ×    a  ┌─┊──┐     ●    ┌────┐
//	          └─┊──┘          └────┘
//	        is read           is pruned
//
// The entry a wins with no search of its own, as no rival is within twice its distance of the target.
type ReverseSearcher struct {
	meter
	query      ReverseQuery
	k          int
	tree       *Tree
	rivals     *Tree
	target     []Box
	allPoints  bool // the entries, the rivals and the target
	roundoff   float64
	found      []Neighbor
	queue      entryQueue
	boxStorage []float64 // of entry, other and centre
	// entry is the box being judged, other that of a rival, and centre a point in entry.
	entry, other, centre rect

	// around has the rivals nearest to the target. Every other has a near of at least beyond.
	around        []nearRival
	aroundStorage []float64
	beyond        float64
}

// A nearRival is a rival, with a lower bound on its straight-line distance from the target.
type nearRival struct {
	id   uint32
	box  Box
	near float64
}

// Stats returns the work of the last search, in both trees.
func (s *ReverseSearcher) Stats() Stats { return s.stats }

// Release lets go of the trees and the callbacks of the last search.
func (s *ReverseSearcher) Release() {
	s.query, s.poll, s.tree, s.rivals = ReverseQuery{}, nil, nil, nil
	s.queue.frontier.reset(0)
}

// Found returns how many entries the search has found so far. ReverseQuery.Poll may call it.
func (s *ReverseSearcher) Found() int { return len(s.found) }

// RKNN returns the entries for which fewer than k rivals are strictly nearer than the
// target, in order of distance from the target and then of Less. The result is valid
// until the searcher's next search.
func (s *ReverseSearcher) RKNN(t *Tree, q *ReverseQuery, k int) ([]Neighbor, error) {
	if err := s.reset(t, q, k); err != nil || k == 0 || t.size == 0 {
		return nil, err
	}
	if s.canLose() {
		s.gatherAround()
	}
	s.visit(&t.root)
	order := Query{Less: q.Less}
	slices.SortFunc(s.found, func(a, b Neighbor) int {
		switch {
		case !s.spend(1):
			return 0
		case order.before(a, b):
			return -1
		}
		return 1
	})
	if s.err != nil {
		return nil, s.err
	}
	return s.found, nil
}

func (s *ReverseSearcher) reset(t *Tree, q *ReverseQuery, k int) (err error) {
	s.meter, s.query, s.k, s.found = meter{poll: q.Poll}, *q, k, s.found[:0]
	s.tree, s.rivals = t, cmp.Or(q.Rivals, t)
	var points [][]float64
	if len(q.Point) > 0 {
		points = [][]float64{q.Point}
	}
	s.target, err = t.space.appendBoxes(s.target[:0], points, q.Boxes)
	switch {
	case err != nil:
		return err
	case len(s.target) == 0:
		return errNoTarget
	case points != nil && len(q.Boxes) > 0:
		return fmt.Errorf("%w: the query has both a point and boxes", ErrOption)
	case (q.Exact == nil) != (q.ExactRival == nil):
		return fmt.Errorf("%w: the query has only one of Exact and ExactRival", ErrOption)
	case k < 0:
		return fmt.Errorf("%w: k is %d", ErrOption, k)
	case s.rivals.space != t.space && s.rivals.size > 0:
		return fmt.Errorf("%w: the rivals are in %v and the tree in %v", ErrDimension, s.rivals.space, t.space)
	}
	if q.Unit == 0 || q.Exact == nil {
		s.query.Unit = 1
	}
	s.allPoints = t.points && s.rivals.points && points != nil
	s.roundoff = max(roundoffAmong(t, s.target), roundoffAmong(s.rivals, nil))
	width := 2 * t.space.Dim()
	s.boxStorage = slices.Grow(s.boxStorage[:0], 3*width)[:3*width]
	s.entry, s.other, s.centre = s.boxStorage[:width], s.boxStorage[width:2*width], s.boxStorage[2*width:]
	return checkUnit(q.Unit)
}

// canLose reports whether there may be as many as k rivals.
func (s *ReverseSearcher) canLose() bool { return s.k <= s.rivals.size }

// nextRival returns the next rival of a queue that startNear has begun. Its box is s.other.
func (s *ReverseSearcher) nextRival(from []Box, limit2 float64) (id uint32, near2 float64, ok bool) {
	for {
		leaf, i, near2 := s.queue.nextNear(from, limit2, &s.meter)
		if leaf == nil {
			return 0, 0, false
		}
		id := leaf.ids()[i]
		if s.query.AcceptRival == nil || s.query.AcceptRival(id) {
			leaf.rect(i, s.other)
			return id, near2, true
		}
	}
}

// gatherAround sets s.around and s.beyond.
func (s *ReverseSearcher) gatherAround() {
	// A cell has about six neighbours. This many reach twice as far as nearly all of it.
	wanted := min(16+8*s.k, s.rivals.size)
	width := len(s.other)
	s.around, s.aroundStorage = s.around[:0], s.aroundStorage[:0]
	s.queue.startNear(s.rivals, s.target, &s.meter)
	for len(s.around) < wanted {
		id, near2, ok := s.nextRival(s.target, math.Inf(1))
		if !ok {
			break
		}
		s.aroundStorage = append(s.aroundStorage, s.other...)
		box := rect(s.aroundStorage[len(s.aroundStorage)-width:]).box()
		s.around = append(s.around, nearRival{id, box, math.Sqrt(near2)})
	}
	s.beyond = math.Sqrt(s.queue.least())
}

func (s *ReverseSearcher) visit(n *node) {
	s.count(n)
	for i := 0; i < n.len() && s.spend(1); i++ {
		n.rect(i, s.entry)
		isJudgedAtOnce := n.isLeaf() && s.allPoints
		switch {
		case !isJudgedAtOnce && s.canLose() && s.allLose(s.entry.box()):
		case n.isLeaf():
			s.judge(n.ids()[i])
		default:
			s.visit(&n.children()[i])
		}
	}
}

// A tally counts the rivals that are nearer than the target to all of a box.
type tally struct {
	rivals int
	// own is 1 if one of them may be an entry in the box, which is no rival of itself.
	own int
}

// allLose reports whether it can show that everything in a box has k rivals nearer than the target.
func (s *ReverseSearcher) allLose(b Box) bool {
	gap2 := math.Inf(1)
	for _, t := range s.target {
		gap2 = min(gap2, b.gap2(t))
	}
	// A rival must be nearer than the target to the place in b that is nearest to that.
	reach := 2 * math.Sqrt(gap2)
	var count tally
	for i := 0; i < len(s.around) && s.around[i].near < reach; i++ {
		if s.addIfNearer(&count, s.around[i].box, b) {
			return true
		}
	}
	if s.beyond >= reach {
		return false
	}
	// Those around the target may all lie on its other side. Try those around the box.
	centre := s.centre.box()
	for a := range b.Min {
		centre.Min[a] = b.Min[a]/2 + b.Max[a]/2
		centre.Max[a] = centre.Min[a]
	}
	from := []Box{centre}
	s.queue.startNear(s.rivals, from, &s.meter)
	count = tally{}
	for range 2*s.k + 2 {
		if _, _, ok := s.nextRival(from, math.Inf(1)); !ok {
			break
		}
		if s.addIfNearer(&count, s.other.box(), b) {
			return true
		}
	}
	return false
}

// addIfNearer counts a rival if it is nearer than the target to all of b, and reports whether that makes k.
func (s *ReverseSearcher) addIfNearer(count *tally, rival, b Box) bool {
	s.steps += len(s.target)
	for _, t := range s.target {
		if !dominates(rival, t, b, s.roundoff) {
			return false
		}
	}
	count.rivals++
	if s.query.Rivals == nil && rival.gap2(b) == 0 {
		count.own = 1
	}
	return count.rivals-count.own >= s.k
}

// dominates reports whether, from every place in b, all of near is nearer than any of far,
// by more than a margin. The difference of the squared distances is a sum over the axes,
// and each term is greatest at an end (Emrich, Kriegel, Kröger, Renz and Züfle 2010).
func dominates(near, far, b Box, margin float64) bool {
	lead, size := 0.0, 0.0
	for a, lo := range b.Min {
		hi := b.Max[a]
		nearLo, nearHi := max(lo-near.Min[a], near.Max[a]-lo), max(hi-near.Min[a], near.Max[a]-hi)
		farLo, farHi := max(far.Min[a]-lo, lo-far.Max[a], 0), max(far.Min[a]-hi, hi-far.Max[a], 0)
		lead += min(farLo*farLo-nearLo*nearLo, farHi*farHi-nearHi*nearHi)
		size += max(farLo*farLo+nearLo*nearLo, farHi*farHi+nearHi*nearHi)
	}
	// The two distances add up to less than twice the root of size.
	return lead > 0 && lead > size*slack+2*margin*math.Sqrt(size)
}

// A contest is an entry, whose box is ReverseSearcher.entry, against its rivals.
type contest struct {
	id       uint32
	distance float64 // to the target, once measured is set
	measured bool
	// A rival whose box is at a squared distance below sure2 is nearer than the target, and one above reach2 is not.
	sure2, reach2 float64
}

// judge adds an entry to the result if it belongs there.
func (s *ReverseSearcher) judge(id uint32) {
	accepts := func() bool { return s.query.Accept == nil || s.query.Accept(id) }
	c := contest{id: id}
	var chord float64
	switch {
	case s.allPoints:
		chord = math.Sqrt(dist2(s.entry.lo(), s.query.Point))
		sure := max(min(chord, math.Sqrt(math.MaxFloat64))*(1-slack)-s.roundoff, 0)
		c.sure2 = sure * sure
	case !accepts() || math.IsNaN(s.distance(&c)):
		return
	default:
		chord = math.Sqrt(s.tree.space.squared(c.distance / s.query.Unit))
	}
	reach := chord*(1+slack) + s.roundoff
	c.reach2 = reach * reach
	if s.canLose() && s.loses(&c, reach) {
		return
	}
	if (!s.allPoints || accepts()) && !math.IsNaN(s.distance(&c)) {
		s.found = append(s.found, Neighbor{id, c.distance})
	}
}

// loses reports whether k rivals are nearer to an entry than the target, which is within reach.
func (s *ReverseSearcher) loses(c *contest, reach float64) bool {
	entry, nearer := s.entry.box(), 0
	if s.allPoints {
		for i := 0; i < len(s.around) && s.around[i].near <= 2*reach && nearer < s.k; i++ {
			rival := &s.around[i]
			s.steps++
			nearer += bit(s.isNearer(c, rival.id, rival.box, dist2(entry.Min, rival.box.Min)))
		}
		if nearer == s.k || s.beyond > 2*reach {
			return nearer == s.k
		}
	}
	if s.distance(c) == 0 {
		return false
	}
	from := []Box{entry}
	s.queue.startNear(s.rivals, from, &s.meter)
	for nearer = 0; nearer < s.k; {
		id, _, ok := s.nextRival(from, c.reach2)
		if !ok {
			return false
		}
		rival := s.other.box()
		switch {
		case s.isNearer(c, id, rival, entry.gap2(rival)):
			nearer++
		case s.rivals.points && !s.isItself(c, id):
			s.queue.dismiss(rival.Min) // nor is any other there, and there may be very many
		}
	}
	return true
}

// isItself reports whether a rival is the entry of the contest.
func (s *ReverseSearcher) isItself(c *contest, rival uint32) bool {
	return s.query.Rivals == nil && rival == c.id
}

// isNearer reports whether a rival, whose box is at that squared distance, is nearer to an entry than the target.
func (s *ReverseSearcher) isNearer(c *contest, id uint32, rival Box, gap2 float64) bool {
	switch {
	case gap2 > c.reach2 || s.isItself(c, id):
		return false
	case gap2 < c.sure2:
		return true
	case s.query.ExactRival != nil:
		return s.query.ExactRival(c.id, id) < s.distance(c)
	}
	return s.tree.space.between(s.entry.box(), rival, s.tree.points && s.rivals.points) < s.distance(c)
}

// distance returns that of an entry from the target.
func (s *ReverseSearcher) distance(c *contest) float64 {
	switch {
	case c.measured:
	case s.query.Exact != nil:
		c.distance = s.query.Exact(c.id)
	default:
		c.distance = math.Inf(1)
		for _, t := range s.target {
			c.distance = min(c.distance, s.tree.space.between(s.entry.box(), t, s.tree.points && len(s.query.Point) > 0))
		}
	}
	c.measured = true
	return c.distance
}
