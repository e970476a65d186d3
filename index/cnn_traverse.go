package index

import (
	"cmp"
	"math"
	"slices"
)

// A routeSpan is a stretch of the route during a search. Spans form a binary
// tree whose leaves lie on one edge each and hold a short split list, so that a
// node is compared only with the split points near it.
//
// A route of two edges, of which the second has been halved:
//
//	whole route, reach2 9
//	├─ edge 0, reach2 4, with a split list
//	└─ edge 1, reach2 9
//	   ├─ its first half, reach2 1, with a split list
//	   └─ its second half, reach2 9, with a split list
//
// A node at a squared distance of 6 from all of them meets only the last.
type routeSpan struct {
	routePart
	parent, first, second *routeSpan
	// reach2 is the greatest squared radius of a vicinity circle in the span:
	// the paper's SL_MAXD.
	reach2 float64
	splitList
}

// A cnnTask is a node of the tree that may hold neighbours of a span.
type cnnTask struct {
	gap2   float64 // a lower bound on the squared distance between the two
	span   *routeSpan
	parent *node // nil for the root
	slot   int
}

// A cnnTraversal is the search of Tao, Papadias and Shen (2002, §4 and §6). It
// descends the tree and the spans together, always dividing the larger. So each
// stretch of a long route meets the nodes in order of their distance from that
// stretch, and its split list changes a few times rather than once a leaf.
type cnnTraversal struct {
	*routeWork
	tree    *Tree
	rootBox box3
	sweep   sweeper

	pool []*routeSpan
	used int // spans of the pool

	stack []cnnTask
	heap  []cnnTask
	// read holds the nodes counted so far, since several spans may need one.
	read map[*node]struct{}
	// thinnedLeaves has the leaves that stand for piles in this search.
	thinnedLeaves map[*node]*node
	// questions is how many more the filter may be asked.
	questions int
	// limit2 is the squared distance from a span beyond which nothing is in reach.
	limit2  float64
	circles []vicinity // those that meet the leaf being offered
	// While crossing is set, the leaves read are those that the route crosses,
	// which no circle can rule out. Their points wait in the spans of stale, so
	// that one sweep serves several leaves.
	crossing bool
	stale    []*routeSpan
}

func (c *cnnTraversal) run(w *routeWork, t *Tree, r *Route, k int, legs *legBuilder) {
	c.routeWork, c.tree = w, t
	c.questions = t.size + pollSteps
	c.limit2 = r.limit2(c.maxDistance)
	if c.query.Algorithm == CNNTP {
		c.limit2 = math.Inf(1) // it measures from the start of a span
	}
	c.sweep.routeWork, c.sweep.k = w, k
	c.rootBox = entryBox3(&t.root, 0)
	for i := 1; i < t.root.len(); i++ {
		c.rootBox = c.rootBox.union(entryBox3(&t.root, i))
	}
	// Clearing a map takes as long as the largest search that it has served.
	if clearable := 16 * PollInterval; c.read == nil || len(c.read) > clearable {
		c.read = map[*node]struct{}{}
	}
	clear(c.read)
	c.thinnedLeaves = nil

	if c.query.Algorithm == CNNTP {
		for i := range r.edges {
			c.repeatTP(&r.edges[i], legs)
		}
		return
	}
	c.cover(r.root, len(r.edges), legs)
}

// activeEdges bounds the spans in progress, so that they fit the processor's
// cache and the time per leg does not grow with the route.
const activeEdges = 128

// cover finds the legs of a part of so many edges. No span's answer depends on
// another's, so the tasks of a long part's first half can all run before those
// of its second, which reuses the spans.
func (c *cnnTraversal) cover(p *routePart, edges int, legs *legBuilder) {
	switch {
	case c.err != nil:
		return
	case edges > activeEdges && c.query.Algorithm != CNNScan:
		c.cover(p.left, edges/2, legs)
		c.cover(p.right, edges-edges/2, legs)
		return
	}
	c.used = 0
	root := c.copyParts(p, nil)
	switch task := (cnnTask{span: root}); c.query.Algorithm {
	case CNNBestFirst:
		c.bestFirst(task)
	case CNNDepthFirst:
		c.depthFirst(task)
	default:
		c.scan(task)
	}
	c.report(root, legs)
}

// newSpan returns a span that knows of no points yet.
func (c *cnnTraversal) newSpan(part routePart, parent *routeSpan, from, to float64) *routeSpan {
	if c.used == len(c.pool) {
		more := make([]routeSpan, 4+len(c.pool)/2)
		for i := range more {
			c.pool = append(c.pool, &more[i])
		}
	}
	s := c.pool[c.used]
	c.used++
	s.routePart, s.parent, s.first, s.second, s.reach2 = part, parent, nil, nil, math.Inf(1)
	s.reset(from, to)
	return s
}

func (c *cnnTraversal) copyParts(p *routePart, parent *routeSpan) *routeSpan {
	if p.edge != nil {
		return c.newSpan(*p, parent, 0, p.edge.end)
	}
	s := c.newSpan(*p, parent, 0, 0)
	s.first, s.second = c.copyParts(p.left, s), c.copyParts(p.right, s)
	return s
}

// bestFirst does the tasks in order of distance (heuristic 3).
func (c *cnnTraversal) bestFirst(root cnnTask) {
	// Tasks at distance 0 come first and need no order. By the time that they are
	// done, most of the others are out of reach and never enter the heap.
	c.stack, c.heap = append(c.stack[:0], root), c.heap[:0]
	c.crossing = c.query.Algorithm == CNNBestFirst
	for len(c.stack) > 0 && c.err == nil {
		last := len(c.stack) - 1
		task := c.stack[last]
		c.stack = c.stack[:last]
		if task.gap2 == 0 {
			c.do(task)
		} else {
			c.heap = append(c.heap, task)
		}
	}
	c.crossing = false
	c.refresh()
	c.stack, c.heap = c.heap, c.stack[:0]
	for c.err == nil {
		for _, task := range c.stack {
			if task.gap2 <= task.span.reach2 {
				c.push(task)
			}
		}
		c.stack = c.stack[:0]
		if len(c.heap) == 0 || c.heap[0].gap2 > root.span.reach2 {
			return
		}
		c.do(c.pop())
	}
}

func (c *cnnTraversal) push(task cnnTask) {
	i := len(c.heap)
	c.heap = append(c.heap, task)
	for ; i > 0 && task.gap2 < c.heap[(i-1)/2].gap2; i = (i - 1) / 2 {
		c.heap[i] = c.heap[(i-1)/2]
	}
	c.heap[i] = task
}

func (c *cnnTraversal) pop() cnnTask {
	h, n := c.heap, len(c.heap)-1
	top, i := h[0], 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && h[child+1].gap2 < h[child].gap2 {
			child++
		}
		if h[child].gap2 >= h[n].gap2 {
			break
		}
		h[i], i = h[child], child
	}
	h[i], c.heap = h[n], h[:n]
	return top
}

// depthFirst finishes each task, nearest part first, before the next.
func (c *cnnTraversal) depthFirst(root cnnTask) {
	c.stack = append(c.stack[:0], root)
	for len(c.stack) > 0 && c.err == nil {
		last := len(c.stack) - 1
		task := c.stack[last]
		c.stack = c.stack[:last]
		c.do(task)
		slices.SortFunc(c.stack[last:], func(a, b cnnTask) int { return cmp.Compare(b.gap2, a.gap2) })
	}
}

// scan offers every leaf beneath a task's node, in the tree's order.
func (c *cnnTraversal) scan(task cnnTask) {
	n, _ := c.open(task)
	c.count(n)
	if n.isLeaf() {
		c.depthFirst(task)
		return
	}
	for i := 0; i < n.len() && c.err == nil; i++ {
		c.scan(cnnTask{span: task.span, parent: n, slot: i})
	}
}

// repeatTP covers an edge with time-parameterized queries (§2): a search for
// the neighbours at its start, then one for each next change. A query's span
// ends at the first change found so far, so by Lemma 3.1 its two circles admit
// just the nodes that could bring an earlier one.
func (c *cnnTraversal) repeatTP(e *routeEdge, legs *legBuilder) {
	c.used = 0
	s := c.newSpan(e.part(0, 0), nil, 0, 0)
	for c.err == nil {
		c.bestFirst(cnnTask{span: s})
		if len(s.sites) == 0 {
			s.to = e.end // nothing qualifies, anywhere
		}
		c.report(s, legs)
		if s.to >= e.end || c.err != nil {
			return
		}
		s.from, s.to = s.to, e.end
		s.routePart = e.part(s.from, s.from)
		c.update(s)
	}
}

func (c *cnnTraversal) open(task cnnTask) (*node, box3) {
	if task.parent == nil {
		return &c.tree.root, c.rootBox
	}
	return &task.parent.children()[task.slot], entryBox3(task.parent, task.slot)
}

// do takes one step of a task, and adds the steps that remain to the stack.
func (c *cnnTraversal) do(task cnnTask) {
	s := task.span
	if !c.spend(1) || task.gap2 > s.reach2 || task.gap2 > c.limit2 { // heuristic 1
		return
	}
	n, box := c.open(task)
	n = c.thinned(n)
	if c.divides(s, n, &box, task.gap2) {
		for _, task.span = range [...]*routeSpan{s.second, s.first} {
			if task.gap2 = task.span.gap2(&box); task.gap2 <= task.span.reach2 {
				c.stack = append(c.stack, task)
			}
		}
		return
	}
	if !s.touches(&box) {
		return
	}
	c.countOnce(n)
	c.spend(n.len())
	if n.isLeaf() {
		c.offer(n, &box, s)
		return
	}
	for i := n.len() - 1; i >= 0; i-- {
		box = entryBox3(n, i)
		if gap2 := s.gap2(&box); gap2 <= s.reach2 && gap2 <= c.limit2 {
			c.stack = append(c.stack, cnnTask{gap2, s, n, i})
		}
	}
}

// divides reports whether a node is to meet the halves of a span rather than the
// whole. A span without points is halved until it is no longer than the first
// leaf that it meets, so that each sweep sees the points of only a few leaves.
func (c *cnnTraversal) divides(s *routeSpan, n *node, box *box3, gap2 float64) bool {
	span2, node2 := s.box.diagonal2(), box.diagonal2()
	if n.isLeaf() {
		if s.first == nil && len(s.sites) == 0 && c.query.Algorithm != CNNTP && span2 > max(node2, gap2) {
			// The margin of a span's box would keep it longer than a leaf of equal points.
			if least := s.edge.scale * legResolution; node2 > least*least {
				c.halve(s)
			}
		}
		return s.first != nil
	}
	if c.query.Algorithm == CNNDepthFirst {
		node2 /= float64(n.len())
	}
	return s.first != nil && span2 > node2
}

// halve gives a span of one edge two empty halves.
func (c *cnnTraversal) halve(s *routeSpan) {
	middle := s.from/2 + s.to/2
	s.first = c.newSpan(s.edge.part(s.from, middle), s, s.from, middle)
	s.second = c.newSpan(s.edge.part(middle, s.to), s, middle, s.to)
}

func (c *cnnTraversal) countOnce(n *node) {
	switch known := len(c.read); c.query.Algorithm {
	case CNNScan:
	case CNNTP:
		c.count(n)
	default:
		c.read[n] = struct{}{}
		if len(c.read) > known {
			c.count(n)
		}
	}
}

// touches reports whether a box meets a vicinity circle of the span (heuristic 2).
func (s *routeSpan) touches(b *box3) bool {
	if s.first != nil {
		return (s.first.gap2(b) <= s.first.reach2 && s.first.touches(b)) ||
			(s.second.gap2(b) <= s.second.reach2 && s.second.touches(b))
	}
	for i := range s.splits {
		if v := &s.splits[i]; b.dist2(v.centre) <= v.radius2 {
			return true
		}
	}
	return len(s.splits) == 0
}

// offer gives a span those points of a leaf that cover one of its split points.
// No other can be a neighbour anywhere on it (Lemma 3.1).
func (c *cnnTraversal) offer(leaf *node, box *box3, s *routeSpan) {
	c.circles = c.circles[:0]
	for i := range s.splits {
		if v := &s.splits[i]; box.dist2(v.centre) <= v.radius2 {
			c.circles = append(c.circles, *v)
		}
	}
	xs, ys, zs, ids := leaf.lo(0), leaf.lo(1), leaf.lo(int(leaf.dim)-1), leaf.ids()
	known, vetted := len(s.sites), c.query.Accept != nil || c.query.Algorithm == CNNTP
	for i, x := range xs {
		p := vec3{x: x, y: ys[i]}
		if leaf.dim == 3 {
			p.z = zs[i]
		}
		if (len(s.splits) > 0 && !covers(c.circles, p)) || (vetted && !c.admits(s, ids[i])) {
			continue
		}
		s.sites = append(s.sites, site{id: ids[i]})
		s.edge.place(&s.sites[len(s.sites)-1], p)
	}
	// A sweep takes time in proportion to k, so wait for enough new points to
	// pay for it. Until then the old circles are too large, which is safe.
	s.waiting += len(s.sites) - known
	switch k := c.sweep.k; {
	case len(s.sites) < k || s.waiting <= k/8:
	case !c.crossing || s.waiting > k+4*DefaultFanout:
		c.update(s)
	default:
		if c.stale = append(c.stale, s); len(c.stale) == maxStale {
			c.refresh()
		}
	}
}

// maxStale keeps the points that wait within the processor's cache.
const maxStale = 128

// refresh updates the stale spans.
func (c *cnnTraversal) refresh() {
	for _, s := range c.stale {
		if s.waiting > 0 && c.err == nil {
			c.update(s)
		}
	}
	c.stale = c.stale[:0]
}

func covers(circles []vicinity, p vec3) bool {
	for i := range circles {
		if v := &circles[i]; p.sub(v.centre).norm2() <= v.radius2 {
			return true
		}
	}
	return false
}

// admits reports whether an entry passes the filter and is new to the span.
func (c *cnnTraversal) admits(s *routeSpan, id uint32) bool {
	// Only TP brings one point to a span twice.
	if c.query.Algorithm == CNNTP && slices.ContainsFunc(s.sites, func(x site) bool { return x.id == id }) {
		return false
	}
	return c.routeWork.admits(id, &c.questions)
}

// update rebuilds a span's split list from its points.
func (c *cnnTraversal) update(s *routeSpan) {
	c.rebuild(s)
	for p := s.parent; p != nil; p = p.parent {
		reach2 := max(p.first.reach2, p.second.reach2)
		if reach2 == p.reach2 {
			break
		}
		p.reach2 = reach2
	}
}

// rebuild is update without the span's ancestors. It halves a span whose list
// would be too long.
func (c *cnnTraversal) rebuild(s *routeSpan) {
	if c.sweep.run(s.edge, &s.splitList) || c.err != nil {
		s.reach2 = s.greatestRadius2()
		if c.query.Algorithm == CNNTP {
			// Nodes are read in order of distance from the start of the span.
			reach := math.Sqrt(s.reach2) + s.to - s.from
			s.reach2 = reach * reach
		}
		return
	}
	c.halve(s)
	s.first.sites = append(s.first.sites, c.sweep.sites...)
	s.second.sites = append(s.second.sites, c.sweep.sites...)
	c.rebuild(s.first)
	c.rebuild(s.second)
	s.reach2 = max(s.first.reach2, s.second.reach2)
}

// report gives the finished split lists of a span to legs, in travel order.
func (c *cnnTraversal) report(s *routeSpan, legs *legBuilder) {
	if c.err == nil && s.first == nil && s.waiting > 0 {
		c.rebuild(s)
	}
	switch {
	case c.err != nil:
	case s.first != nil:
		c.report(s.first, legs)
		c.report(s.second, legs)
	default:
		legs.addList(s.edge, &s.splitList)
	}
}
