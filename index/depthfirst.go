package index

import (
	"cmp"
	"math"
	"slices"
)

// depthFirst is branch and bound with the three pruning rules of Roussopoulos,
// Kelley and Vincent (1995), as generalised to k neighbours in "On the
// Generalization of Nearest Neighbor Queries" (2001):
//
//  1. Skip a child whose MINDIST is above the MINMAXDIST of k of its siblings.
//  2. Count a child's MINMAXDIST among the k best, as a promise, until the child
//     is entered. DepthFirst and DepthFirstMinMax do so for k = 1, as published,
//     and Promise for any k.
//  3. Skip a child whose MINDIST is above the k-th best.
//
// Rules 1 and 2 need every face of a box to touch an entry that qualifies, at
// the distance that the tree sees. Where the query breaks that, they are off.
type depthFirst struct {
	*probe
	k        int
	best     neighborHeap // the k best so far, the last on top
	branches []branch     // the active branch lists of the current path

	faces    bool // MINMAXDIST is a true upper bound
	promises bool
	// estimates holds, in order, the k least squared distances of entries found
	// and of promises. No two stand for the same entry.
	estimates []estimate
	// bound limits near, or for Farthest the negative of far. Every value that it
	// has had stays valid, so it never rises, even when a promise is withdrawn.
	bound    float64
	siblings []float64
	rect     rect
}

type branch struct {
	child  *node
	reach  float64 // what is compared with bound
	order  float64
	minMax float64
}

type estimate struct {
	d2      float64
	promise *node // nil for an entry
}

func (d *depthFirst) search(p *probe, t *Tree, k int, dst []Neighbor) []Neighbor {
	d.probe, d.k, d.bound = p, k, math.Inf(1)
	d.best.items, d.best.last = d.best.items[:0], true
	everyEntryQualifies := p.MinDistance <= 0 && !p.hasWindow() && p.Accept == nil
	d.faces = len(p.Point) > 0 && !p.Farthest && everyEntryQualifies &&
		(p.Exact == nil || p.estimating)
	p.estimating = false // its heap has no sure order otherwise
	d.promises = d.faces && p.Algorithm != Scan && (k == 1 || p.Algorithm == Promise)
	d.rect = slices.Grow(d.rect[:0], 2*t.space.Dim())[:2*t.space.Dim()]
	if p.Algorithm == Scan {
		d.scan(&t.root)
	} else {
		d.visit(&t.root)
	}
	clear(d.estimates)
	d.estimates = d.estimates[:0]
	p.sort(d.best.items)
	return append(dst, d.best.items...)
}

func (d *depthFirst) reach(i int) float64 {
	if d.Farthest {
		return -d.far[i]
	}
	return d.near[i]
}

func (d *depthFirst) visit(n *node) {
	switch {
	case d.err != nil || !d.measure(n):
	case n.isLeaf():
		d.visitLeaf(n)
	default:
		first := len(d.branches)
		d.listBranches(n)
		for i, end := first, len(d.branches); i < end; i++ {
			if b := d.branches[i]; b.reach <= d.bound {
				d.withdraw(b)
				d.visit(b.child)
			}
		}
		clear(d.branches[first:])
		d.branches = d.branches[:first]
	}
}

// scan reads every node beneath n. Until it has k entries it starts with the
// best child, so that few of the rest get past the bound.
func (d *depthFirst) scan(n *node) {
	best := 0
	switch {
	case n.isLeaf():
		d.visit(n)
		return
	case len(d.best.items) == d.k:
		d.err = d.stats.read(n, d.Poll)
	case d.measure(n):
		for i := range n.len() {
			if d.reach(i) < d.reach(best) {
				best = i
			}
		}
	}
	kids := n.children()
	for i := 0; i < len(kids) && d.err == nil; i++ {
		if next := best + 1; next < len(kids) {
			prefetch(&kids[next])
		}
		d.scan(&kids[best])
		best++
		if best == len(kids) {
			best = 0
		}
	}
}

func (d *depthFirst) visitLeaf(n *node) {
	// Values past the count can only keep a leaf from being skipped.
	if !d.Farthest && countWithin(d.near[:roundUp(n.len())], d.bound) == 0 {
		return
	}
	for i, d2 := range d.near[:n.count] {
		if d.reach(i) > d.bound || (d.restricted && d.excludes(n, i)) || !d.accepts(n, i) {
			continue
		}
		if found, ok := d.report(n, i, d2); !ok || !d.best.keep(&d.Query, found, d.k) {
			continue
		}
		if d.promises {
			d.estimate(estimate{d2: d2})
		}
		if len(d.best.items) < d.k {
			continue
		}
		if last := d.best.items[0].Distance; d.Farthest {
			d.bound = -d.farLimit(last)
		} else {
			d.bound = min(d.bound, d.nearLimit(last))
		}
	}
}

// listBranches appends the active branch list of n, in the order to visit it.
func (d *depthFirst) listBranches(n *node) {
	first := len(d.branches)
	byMinMax := d.Algorithm == DepthFirstMinMax && len(d.Point) > 0 && !d.Farthest
	d.siblings = d.siblings[:0]
	for i := range n.len() {
		b := branch{child: &n.children()[i], reach: d.reach(i), order: d.reach(i)}
		if b.reach > d.bound || d.excludes(n, i) {
			continue
		}
		if d.faces || byMinMax {
			n.rect(i, d.rect)
			b.minMax = minMaxDist2(d.Point, d.rect.lo(), d.rect.hi())
			d.siblings = append(d.siblings, b.minMax)
		}
		if byMinMax {
			b.order = b.minMax
		}
		d.branches = append(d.branches, b)
	}
	list := d.branches[first:]
	slices.SortStableFunc(list, func(a, b branch) int { return cmp.Compare(a.order, b.order) })
	if d.faces && len(list) >= d.k {
		slices.Sort(d.siblings)
		d.tighten(d.siblings[d.k-1])
	}
	if d.promises {
		for _, b := range list {
			d.estimate(estimate{b.minMax, b.child})
		}
	}
}

// tighten records that k entries lie within a squared distance.
func (d *depthFirst) tighten(d2 float64) { d.bound = min(d.bound, d.widen(d2)) }

func (d *depthFirst) firstEstimate(d2 float64) int {
	i, _ := slices.BinarySearchFunc(d.estimates, d2, func(e estimate, d2 float64) int { return cmp.Compare(e.d2, d2) })
	return i
}

func (d *depthFirst) estimate(e estimate) {
	i := d.firstEstimate(e.d2)
	if i == d.k {
		return
	}
	d.estimates = slices.Insert(d.estimates[:min(len(d.estimates), d.k-1)], i, e)
	if len(d.estimates) == d.k {
		d.tighten(d.estimates[d.k-1].d2)
	}
}

// withdraw takes out a child's promise, which would count one of its entries twice.
func (d *depthFirst) withdraw(b branch) {
	for i := d.firstEstimate(b.minMax); i < len(d.estimates) && d.estimates[i].d2 == b.minMax; i++ {
		if d.estimates[i].promise == b.child {
			d.estimates = slices.Delete(d.estimates, i, i+1)
			return
		}
	}
}
