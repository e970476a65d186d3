package index

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// An Aggregate makes one figure of an entry's distances to the members of a group.
type Aggregate uint8

const (
	// Sum adds them: the least is where the group meets with the least travel.
	Sum Aggregate = iota
	// Max takes the greatest: the least is where it meets soonest.
	Max
)

// Add returns the aggregate of some distances and one more. That of none is 0.
func (a Aggregate) Add(total, distance float64) float64 {
	if a == Max {
		return max(total, distance)
	}
	return total + distance
}

// A GroupQuery asks for entries by the aggregate of their distances to several members.
// A search reads its slices for as long as it runs.
type GroupQuery struct {
	// Points are members, and each of Boxes covers one more that is a shape.
	Points    [][]float64
	Boxes     []Box
	Aggregate Aggregate

	// MinDistance, and MaxDistance if HasMaxDistance, are inclusive limits on the aggregate.
	MinDistance, MaxDistance float64
	HasMaxDistance           bool
	// Exact gives an entry's true aggregate, or NaN to leave it out. Without it, each
	// distance is the least between the points or boxes.
	Exact func(id uint32) float64
	// Unit is the length, in the measure of Exact, of one unit of the space. 0 means 1.
	Unit float64

	// These are as in a Query.
	Accept func(id uint32) bool
	Less   func(a, b uint32) bool
	Poll   func() error
}

// A GroupCursor yields entries in order of their aggregate distance, and reads only
// the nodes that it must. It is the minimum bounding method of Papadias, Shen, Tao and
// Mouratidis (2004): nothing in a box has less than the aggregate of its MINDISTs.
// Its zero value is ready for Reset.
type GroupCursor struct {
	meter
	query   GroupQuery
	order   Query // only its order is used
	tree    *Tree
	members []Box
	// roundoff is how far rounding alone may put an aggregate below its bound.
	roundoff float64

	queue entryQueue
	ready neighborHeap // measured, and waiting until nothing can come before them
	entry rect
}

// Reset starts a search of t. After an error the cursor yields nothing.
func (c *GroupCursor) Reset(t *Tree, q *GroupQuery) error {
	c.meter, c.query, c.order, c.tree = meter{poll: q.Poll}, *q, Query{Less: q.Less}, t
	c.members, c.err = t.space.appendBoxes(c.members[:0], q.Points, q.Boxes)
	c.err = cmp.Or(c.err, q.check())
	if c.err != nil {
		return c.err
	}
	if q.Unit == 0 || q.Exact == nil {
		c.query.Unit = 1
	}
	if !q.HasMaxDistance {
		c.query.MaxDistance = math.Inf(1)
	}
	c.roundoff = roundoffAmong(t, c.members) * float64(len(c.members))
	if t.space.sphere {
		c.roundoff *= EarthRadius
	}
	c.entry = slices.Grow(c.entry[:0], 2*t.space.Dim())[:2*t.space.Dim()]
	c.queue.reset(t)
	c.ready.items = c.ready.items[:0]
	if t.size > 0 {
		c.open(&t.root)
	}
	return c.err
}

func (q *GroupQuery) check() error {
	switch {
	case len(q.Points)+len(q.Boxes) == 0:
		return fmt.Errorf("%w: the group has no member", ErrOption)
	case q.Aggregate > Max:
		return fmt.Errorf("%w: unknown aggregate %d", ErrOption, q.Aggregate)
	case math.IsNaN(q.MinDistance) || (q.HasMaxDistance && math.IsNaN(q.MaxDistance)):
		return fmt.Errorf("%w: a limit on distance is NaN", ErrOption)
	}
	return checkUnit(q.Unit)
}

func checkUnit(unit float64) error {
	if !(unit >= 0) || math.IsInf(unit, 1) {
		return fmt.Errorf("%w: the unit is %g", ErrOption, unit)
	}
	return nil
}

// Next returns the next entry. It returns false at the end, and after an error.
func (c *GroupCursor) Next() (Neighbor, bool) {
	for c.tree != nil && c.err == nil {
		bound := (c.queue.least()*(1-slack) - c.roundoff) * c.query.Unit
		exhausted := c.queue.isEmpty() || bound > c.query.MaxDistance
		if len(c.ready.items) > 0 && (exhausted || c.ready.items[0].Distance < bound) {
			return c.ready.pop(&c.order), true
		}
		if exhausted {
			break
		}
		n, i := c.queue.take()
		if n.isLeaf() {
			c.measure(n, i)
		} else {
			c.open(&n.children()[i])
		}
	}
	return Neighbor{}, false
}

// Release ends the search, and lets go of its tree and its callbacks.
func (c *GroupCursor) Release() {
	c.query, c.order, c.poll, c.tree = GroupQuery{}, Query{}, nil, nil
	c.queue.frontier.reset(0)
}

// Err returns the error that ended the search, if any.
func (c *GroupCursor) Err() error { return c.err }

// Stats returns the work done since Reset.
func (c *GroupCursor) Stats() Stats { return c.stats }

// measure makes entry i of a leaf ready, if it qualifies.
func (c *GroupCursor) measure(leaf *node, i int) {
	q, found := &c.query, Neighbor{ID: leaf.ids()[i]}
	if !c.spend(len(c.members)) || (q.Accept != nil && !q.Accept(found.ID)) {
		return
	}
	if q.Exact != nil {
		found.Distance = q.Exact(found.ID)
	} else {
		leaf.rect(i, c.entry)
		for m, member := range c.members {
			arePoints := leaf.points && m < len(q.Points)
			found.Distance = q.Aggregate.Add(found.Distance, c.tree.space.between(c.entry.box(), member, arePoints))
		}
	}
	if found.Distance >= q.MinDistance && found.Distance <= q.MaxDistance {
		c.ready.push(&c.order, found)
	}
}

// open queues the entries of n.
func (c *GroupCursor) open(n *node) {
	c.count(n)
	bounds, near := c.queue.bounds[:n.count], c.queue.spare
	clear(bounds)
	for _, member := range c.members {
		if !c.spend(n.len()) {
			return
		}
		minDist2(n, member.Min, member.Max, near)
		for i := range bounds {
			least := c.tree.space.distance(min(near[i], math.MaxFloat64) * (1 - slack))
			bounds[i] = c.query.Aggregate.Add(bounds[i], least)
		}
	}
	if c.query.Aggregate == Sum && c.tree.points && len(c.query.Boxes) == 0 && !n.isLeaf() {
		for i := 0; i < n.len() && c.spend(len(c.members)); i++ {
			n.rect(i, c.entry)
			tangent := c.tangentBound(c.entry.box())
			if tangent > bounds[i] && !math.IsInf(tangent, 1) {
				bounds[i] = tangent
			}
		}
	}
	c.queue.push(n)
}

// tangentBound returns a lower bound on the sum for any point in a box, or else NaN or +Inf.
//
// The sum is flat around its least value, so there the MINDISTs, which each take another
// corner, let in a wide ring of boxes. But it is convex, and so lies above its tangent
// plane at the centre. That holds on the sphere too, where an arc is convex in its chord.
func (c *GroupCursor) tangentBound(b Box) float64 {
	// Beyond this chord an arc is too steep a function to be of use.
	const longestChord2 = 3.9
	var centreBuffer, gradientBuffer [MaxDim]float64
	centre, gradient := centreBuffer[:len(b.Min)], gradientBuffer[:len(b.Min)]
	for a := range centre {
		centre[a] = b.Min[a]/2 + b.Max[a]/2
	}
	space, sum := c.tree.space, 0.0
	for _, p := range c.query.Points {
		d2, slope := dist2(centre, p), 1.0
		switch {
		case d2 < underflow:
			continue
		case space.sphere && d2 > longestChord2:
			return math.NaN()
		case space.sphere:
			slope = EarthRadius / math.Sqrt(1-d2/4)
		}
		sum += space.distance(d2)
		weight := slope / math.Sqrt(d2)
		for a := range gradient {
			gradient[a] += weight * (centre[a] - p[a])
		}
	}
	fall := 0.0
	for a, g := range gradient {
		fall += math.Abs(g) * (b.Max[a]/2 - b.Min[a]/2)
	}
	return sum*(1-slack) - fall*(1+slack)
}
