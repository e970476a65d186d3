package index

import (
	"math"
	"math/bits"
	"slices"
)

// maxShortlist is the greatest k for which a shortlist, whose cost grows with
// k², beats the cursor.
const maxShortlist = 1000

// A shortlist is best-first search made fast for the usual query: a few points
// near a point. It reads the same nodes as the cursor, but keeps the best keys
// in a sorted list that a kernel updates without branches, and converts only
// the winners to reported distances.
type shortlist struct {
	// list has the least keys so far: more than k, to show whether the k-th
	// place is tied, in an even number of vectors.
	list []key
	// d2 has a slot of squared distances for each of leaves. A key's tag is a
	// position in it.
	d2     []float64
	leaves []*node
	shift  int // log₂ of the size of a slot
	best   neighborHeap
}

// suits reports whether a shortlist can answer the query.
func (s *shortlist) suits(p *probe, t *Tree, k int) bool {
	return k <= maxShortlist && t.points && len(p.Point) > 0 && p.Exact == nil && !p.needsFar && !p.hasWindow()
}

// search appends the k nearest to dst. It returns false if it runs out of tags,
// as it can among many ties or in high dimensions.
func (s *shortlist) search(p *probe, f *frontier, t *Tree, k int, dst []Neighbor) ([]Neighbor, bool) {
	s.reset(t, k)
	f.reset(t.opts.Fanout)
	kth, bound := &s.list[position(s.list, k-1)], p.near2
	for n := &t.root; ; {
		if p.err = p.stats.read(n, p.Poll); p.err != nil {
			return dst, true
		}
		if n.isLeaf() {
			if !s.scan(p, n, bound) {
				return dst, false
			}
			if d2 := widen(kth.ceil()); d2 < bound {
				bound = d2
			}
		} else {
			minDist2(n, p.Point, p.Point, p.near)
			slot, keys := f.newSlot()
			f.push(frame{key: makeKeys(p.near, n.len(), keys), node: n, slot: slot})
		}
		if next := f.least(); next == noKey || next.floor() > bound {
			return s.collect(p, k, bound, dst), true
		}
		n = f.take().child()
		prefetch(n)
		if next := f.least(); n.isLeaf() && next != noKey && next.floor() <= bound {
			prefetch(f.heap[0].child())
		}
	}
}

func (s *shortlist) reset(t *Tree, k int) {
	size := (k + 2*lanes) &^ (2*lanes - 1)
	s.list = slices.Grow(s.list[:0], size)[:size]
	for i := range s.list {
		s.list[i] = noKey
	}
	clear(s.leaves)
	s.leaves, s.d2 = s.leaves[:0], s.d2[:0]
	s.shift = bits.Len(uint(t.opts.Fanout - 1))
}

// scan offers the entries of a leaf to the list.
func (s *shortlist) scan(p *probe, n *node, bound float64) bool {
	first := len(s.d2)
	end := first + 1<<s.shift
	if end > int(tagMask)+1 {
		return false
	}
	s.d2 = slices.Grow(s.d2, end-first)
	d2 := s.d2[first:end]
	minDist2(n, p.Point, p.Point, d2)
	d2 = d2[:n.count]
	if p.Accept != nil && !filter(p.Accept, n.ids(), d2, bound) {
		return true
	}
	s.d2, s.leaves = s.d2[:end], append(s.leaves, n)
	offer(s.list, d2, first, bound)
	return true
}

// filter sets the distances of rejected entries to NaN, which is within no
// bound. It reports whether any entry within the bound is left.
func filter(accept func(uint32) bool, ids []uint32, d2 []float64, bound float64) (left bool) {
	for i, id := range ids {
		if d2[i] > bound {
			continue
		}
		if accept(id) {
			left = true
		} else {
			d2[i] = math.NaN()
		}
	}
	return left
}

// collect appends the winners to dst.
func (s *shortlist) collect(p *probe, k int, bound float64, dst []Neighbor) []Neighbor {
	if runnerUp := s.list[position(s.list, k)]; runnerUp != noKey && runnerUp.floor() <= bound {
		return append(dst, s.breakTie(p, k, bound)...)
	}
	first, inOrder := len(dst), true
	for at := 0; k > 0 && s.list[at] != noKey; k-- {
		tag := s.list[at].tag()
		if found, ok := p.report(s.leaves[tag>>s.shift], tag&(1<<s.shift-1), s.d2[tag]); ok {
			inOrder = inOrder && (len(dst) == first || dst[len(dst)-1].Distance < found.Distance)
			dst = append(dst, found)
		}
		if at += lanes; at >= len(s.list) {
			at -= len(s.list) - 1
		}
	}
	if !inOrder {
		p.sort(dst[first:])
	}
	return dst
}

// breakTie returns the first k of all the entries within the bound.
func (s *shortlist) breakTie(p *probe, k int, bound float64) []Neighbor {
	s.best.items, s.best.last = s.best.items[:0], true
	for slot, n := range s.leaves {
		for i, d2 := range s.d2[slot<<s.shift:][:n.count] {
			if !(d2 <= bound) {
				continue
			}
			if found, ok := p.report(n, i, d2); ok {
				s.best.keep(&p.Query, found, k)
			}
		}
	}
	p.sort(s.best.items)
	return s.best.items
}
