package index

import (
	"cmp"
	"math"
	"slices"
	"unsafe"
)

// A shapeTraversal finds the nearest shapes along a route, one stretch at a time.
//
// The k shapes that are nearest to the middle of a stretch each give a witness: their
// place that is nearest to it. Whatever is nearer than a witness to some position is so
// at an end (Tao, Papadias and Shen 2002, Lemma 3.1). So only the segments that meet two
// circles can matter:
//
//	   ╭─────╮ w ╭─────╮      the circles around the ends pass through the witness w
//	──(── from ──┼── to ──)──
//	   ╰─────╯   ╰─────╯
//
// If those are many, the stretch is halved. Otherwise their profiles are sorted into k
// layers, of which the first has the nearest shape at each time, and so on.
type shapeTraversal struct {
	profiler
	tree *Tree
	k    int
	legs *legBuilder
	// questions is how many more the filter may be asked.
	questions int

	known    map[uint32]*knownShape
	held     int // the segments of the known shapes
	serial   int // of the present stretch
	queue    entryQueue
	middle   [3]float64
	nearest  []witness
	region   region
	found    []foundShape
	segments []segment // those of the found shapes
	layers   []profile
}

// A knownShape is an accepted entry that the search has met.
type knownShape struct {
	*Shape // nil if it is left out
	id     uint32
	// used is the last stretch that met it, and witnessed the last for which it gave the witness.
	used, witnessed int
	witness         vec3
}

type witness struct {
	shape *knownShape
	d2    float64 // from the middle of the stretch
}

// A foundShape is a shape that may be a neighbour on the stretch, with a range of shapeTraversal.segments.
type foundShape struct {
	*knownShape
	first, end int
}

// A region is where a neighbour of a stretch can lie: in one of two circles, and within reach.
type region struct {
	ends    [2]vec3
	radius2 [2]float64
	part    routePart
	reach2  float64
}

func (r *region) meets(b *box3) bool {
	inCircle := b.dist2(r.ends[0]) <= r.radius2[0] || b.dist2(r.ends[1]) <= r.radius2[1]
	return inCircle && r.part.gap2(b) <= r.reach2
}

// cover widens the circles to hold a shape's witness.
func (r *region) cover(s *knownShape) {
	// A witness is no more exact than the coordinates of its shape.
	margin := max(s.boxes[0].lo.magnitude(), s.boxes[0].hi.magnitude()) * tieResolution
	for i, end := range r.ends {
		radius := math.Sqrt(s.witness.sub(end).norm2()) + margin
		r.radius2[i] = max(r.radius2[i], r.part.edge.widen2(radius*radius))
	}
}

func (c *shapeTraversal) run(w *routeWork, t *Tree, r *Route, k int, legs *legBuilder) {
	c.routeWork, c.tree, c.k, c.legs = w, t, k, legs
	c.questions = t.size + pollSteps
	c.known, c.held = map[uint32]*knownShape{}, 0
	for i := 0; i < len(r.edges) && c.err == nil; i++ {
		c.cover(stretch{r.space, &r.edges[i], 0, r.edges[i].end})
	}
	c.known, c.held = nil, 0
	clear(c.nearest[:cap(c.nearest)])
	clear(c.found[:cap(c.found)])
}

// bytes returns about how many the search holds.
func (c *shapeTraversal) bytes() int {
	// The caller is taken to keep as much again for each shape.
	const segmentBytes = 2 * int(unsafe.Sizeof(segment{})+2*unsafe.Sizeof(box3{}))
	size := c.held*segmentBytes + bytesOf(c.segments)
	for _, layer := range c.layers {
		size += bytesOf(layer)
	}
	return size
}

const (
	// fewSegments is how many a stretch may have, with their shapes, beyond those that halving would not shed.
	fewSegments = 48
	// keptSegments is how many the known shapes may have before those not in use are dropped.
	keptSegments = 1 << 16
)

// cover gives the legs of a stretch to c.legs.
func (c *shapeTraversal) cover(s stretch) {
	c.stretch = s
	c.serial++
	c.findWitnesses()
	middle, length := s.from/2+s.to/2, s.to-s.from
	most := fewSegments + 4*len(c.nearest)
	if length <= s.edge.scale*legResolution {
		most = math.MaxInt
	}
	fits := c.gather(s.from, s.to, most)
	if !fits {
		// Duplicates, and shapes that overlap, are as many on the shortest stretch.
		const shortest = 1.0 / 2048
		c.gather(middle-length*shortest, middle+length*shortest, math.MaxInt)
		unavoidable := len(c.found) + len(c.segments)
		fits = unavoidable > most/2 && c.gather(s.from, s.to, 3*unavoidable)
	}
	switch {
	case c.err != nil:
	case fits:
		c.settle()
	default:
		c.cover(stretch{s.space, s.edge, s.from, middle})
		c.cover(stretch{s.space, s.edge, middle, s.to})
	}
}

// shape returns an entry's shape, or nil if it is left out.
func (c *shapeTraversal) shape(id uint32) *knownShape {
	s := c.known[id]
	if s == nil {
		if !c.admits(id, &c.questions) {
			return nil
		}
		s = &knownShape{Shape: c.shapeOf(id, c.space), id: id}
		c.known[id] = s
		if s.Shape != nil {
			c.held += len(s.segments)
		}
	}
	if s.Shape == nil {
		return nil
	}
	s.used = c.serial
	return s
}

// forgetUnused bounds the memory of a long route.
func (c *shapeTraversal) forgetUnused() {
	if c.held <= keptSegments {
		return
	}
	for id, s := range c.known {
		if s.Shape != nil && s.used < c.serial {
			c.held -= len(s.segments)
			delete(c.known, id)
		}
	}
}

// findWitnesses sets c.nearest to the k shapes nearest to the middle of the stretch, or to all that may be in reach.
func (c *shapeTraversal) findWitnesses() {
	p := c.at(c.from/2 + c.to/2)
	c.middle = [...]float64{p.x, p.y, p.z}
	from := []Box{{c.middle[:c.space.dim], c.middle[:c.space.dim]}}
	limit := c.reach + (c.to-c.from)/2
	limit2 := c.edge.widen2(limit * limit)
	c.nearest = c.nearest[:0]
	c.queue.startNear(c.tree, from, &c.meter)
	for {
		leaf, i, _ := c.queue.nextNear(from, limit2, &c.meter)
		if leaf == nil {
			break
		}
		s := c.shape(leaf.ids()[i])
		if s == nil {
			continue
		}
		s.witness = s.nearest(p)
		found := witness{s, s.witness.sub(p).norm2()}
		at, _ := slices.BinarySearchFunc(c.nearest, found, func(a, b witness) int {
			return cmp.Or(cmp.Compare(a.d2, b.d2), -1)
		})
		c.nearest = slices.Insert(c.nearest, at, found)
		if len(c.nearest) >= c.k {
			// Any k shapes make true circles, so there is no need to look for ties.
			c.nearest = c.nearest[:c.k]
			limit2 = min(limit2, c.nearest[c.k-1].d2*(1-0x1p-20)-underflow)
		}
	}
	for _, w := range c.nearest {
		w.shape.witnessed = c.serial
	}
}

// gather sets c.found and c.segments for the time between two, in the middle of the stretch.
// It gives up, and returns false, if they come to more than most.
func (c *shapeTraversal) gather(from, to float64, most int) bool {
	c.region = region{
		ends: [2]vec3{c.at(from), c.at(to)}, part: c.edge.part(from, to), reach2: c.edge.widen2(c.reach * c.reach),
	}
	c.found, c.segments = c.found[:0], c.segments[:0]
	// A shape's own witness rules out more of it. They go first, in order, which leaves little to sort.
	whole := c.region
	for _, w := range c.nearest {
		own := whole
		own.cover(w.shape)
		c.region.cover(w.shape)
		c.add(w.shape, &own, most)
	}
	if len(c.nearest) < c.k {
		c.region.radius2 = [2]float64{math.Inf(1), math.Inf(1)}
	}
	if c.tree.size > 0 {
		c.gatherNode(&c.tree.root, most)
	}
	return len(c.found)+len(c.segments) <= most
}

func (c *shapeTraversal) gatherNode(n *node, most int) {
	c.count(n)
	for i := 0; i < n.len() && len(c.found)+len(c.segments) <= most && c.spend(1); i++ {
		box := entryBox3(n, i)
		if !c.region.meets(&box) {
			continue
		}
		if !n.isLeaf() {
			c.gatherNode(&n.children()[i], most)
			continue
		}
		if s := c.shape(n.ids()[i]); s != nil && s.witnessed != c.serial {
			c.add(s, &c.region, most)
		}
	}
}

// add finds the segments of a shape in a region.
func (c *shapeTraversal) add(s *knownShape, in *region, most int) {
	first := len(c.segments)
	c.segments = s.appendSegments(c.segments, s.whole(), most, in.meets)
	c.spend(len(c.segments) - first)
	if len(c.segments) > first || s.holds(toVec3(c.middle[:])) {
		c.found = append(c.found, foundShape{s, first, len(c.segments)})
	}
}

// settle sorts the found shapes into layers, and makes legs of those.
func (c *shapeTraversal) settle() {
	for _, s := range c.found {
		c.layers = append(c.layers, c.ofShape(s.id, s.Shape, c.segments[s.first:s.end]))
		// As in an insertion sort, it sinks until it is nowhere nearer than the layer before.
		i := len(c.layers) - 1
		for i > 0 && c.err == nil && c.order(&c.layers[i-1], &c.layers[i]) {
			i--
		}
		if len(c.layers) > c.k {
			c.release(c.layers[c.k])
			c.layers = c.layers[:c.k]
		}
	}
	c.legs.addLayers(&c.profiler, c.layers)
	c.layers = c.layers[:0]
	c.forgetUnused()
}
