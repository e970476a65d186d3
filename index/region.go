package index

import (
	"fmt"
	"math/bits"
)

// A Side says where a point or a box lies with respect to a region.
type Side uint8

// The sides.
const (
	Unsure Side = iota // it may lie on either, or on both
	Inside
	Outside
)

// A Figure is a region of any form, such as a polygon. Its methods keep no slice.
type Figure interface {
	SideOfPoint(p []float64) Side
	SideOfBox(b Box) Side
}

// A Region is the intersection of a box, a ball and a figure, any of which may be left out.
// The box and the ball each have an outer and an inner bound, so that a caller whose own test
// rounds differently, or measures on another surface, need apply it only between the two:
//
//	┌─ Window ─────────┐
//	│  ┌─ Core ─────┐  │     a  is found for certain
//	│  │     a      │ b│  c  b  is doubtful
//	│  └────────────┘  │     c  is not found
//	└──────────────────┘
type Region struct {
	// An entry must meet Window, and is certain only within Core. Both are set, or neither.
	// Their sides may be infinite, and a minimum may be above its maximum.
	Window, Core Box
	// If Centre is set, an entry must come within Outer2 of it, and is certain only if all of it is
	// within Inner2. Those are squares of straight distances, so on the Sphere, of chords.
	Centre         []float64
	Inner2, Outer2 float64
	// Shell, if set, is asked about each point that lies between Inner2 and Outer2.
	Shell  func(p []float64) Side
	Figure Figure
	// Poll is as in a Query.
	Poll func() error
}

// Matches is what a RegionSearcher has found.
type Matches struct {
	// Certain has the ids of the entries that lie inside the region, unless CountOnly is set.
	Certain   []uint32
	CountOnly bool
	// Count is their number.
	Count int
	// Doubtful has the others that may meet it.
	Doubtful []uint32
}

// A RegionSearcher finds the entries in a Region. It takes a subtree that lies inside as a
// whole, and so counts in time that follows the region's border rather than its area.
// It keeps the tree and the region alive until the next Reset.
type RegionSearcher struct {
	region *Region
	// sides has four numbers for each axis: the least and greatest of Window, and then of Core.
	sides   []float64
	entry   rect
	pending []pendingNode
	stats   Stats
}

// A pendingNode is still to be read.
type pendingNode struct {
	node   *node
	inside bool
}

// Reset starts a search of t. It reads the region for as long as it runs.
func (s *RegionSearcher) Reset(t *Tree, r *Region) error {
	clear(s.pending)
	s.region, s.pending, s.sides, s.stats = r, s.pending[:0], s.sides[:0], Stats{}
	dim, boxed := t.space.Dim(), len(r.Window.Min)
	isWhole := len(r.Window.Max) == boxed && len(r.Core.Min) == boxed && len(r.Core.Max) == boxed
	if !isWhole || (boxed != 0 && boxed != dim) || (len(r.Centre) != 0 && len(r.Centre) != dim) {
		return fmt.Errorf("%w: the region is not of %d", ErrDimension, dim)
	}
	for a := range boxed {
		s.sides = append(s.sides, r.Window.Min[a], r.Window.Max[a], r.Core.Min[a], r.Core.Max[a])
	}
	if len(s.entry) != 2*dim {
		s.entry = t.newRect()
	}
	if t.size > 0 {
		s.pending = append(s.pending, pendingNode{node: &t.root})
	}
	return nil
}

// Done reports whether every entry has been found.
func (s *RegionSearcher) Done() bool { return len(s.pending) == 0 }

// Stats returns the work done since Reset.
func (s *RegionSearcher) Stats() Stats { return s.stats }

// Find adds to m, until it has listed at least so many more ids or is Done.
func (s *RegionSearcher) Find(m *Matches, ids int) error {
	listed := len(m.Certain) + len(m.Doubtful)
	for len(s.pending) > 0 && len(m.Certain)+len(m.Doubtful)-listed < ids {
		last := len(s.pending) - 1
		next := s.pending[last]
		s.pending[last].node, s.pending = nil, s.pending[:last]
		if err := s.stats.read(next.node, s.region.Poll); err != nil {
			return err
		}
		switch {
		case next.inside:
			s.takeAll(next.node, m)
		case next.node.isLeaf():
			s.readLeaf(next.node, m)
		default:
			s.readInner(next.node, m)
		}
	}
	return nil
}

// takeAll adds the entries beneath a node that lies inside the region.
func (s *RegionSearcher) takeAll(n *node, m *Matches) {
	if n.isLeaf() {
		m.Count += n.len()
		m.Certain = append(m.Certain, n.ids()...)
		return
	}
	children := n.children()
	for i := len(children) - 1; i >= 0; i-- {
		s.putOff(&children[i], true, m)
	}
}

// putOff leaves a node to be read next. The header of a leaf is enough to count it.
func (s *RegionSearcher) putOff(n *node, inside bool, m *Matches) {
	if n.isLeaf() && inside && m.CountOnly {
		m.Count += n.len()
		return
	}
	if !inside {
		prefetch(n)
	}
	s.pending = append(s.pending, pendingNode{n, inside})
}

// readInner puts off the children from the last to the first, so that they are read in the tree's order.
func (s *RegionSearcher) readInner(n *node, m *Matches) {
	children := n.children()
	for first := (n.len() - 1) &^ (maskBits - 1); first >= 0; first -= maskBits {
		found := s.test(n, first)
		for found.possible != 0 {
			i := bits.Len64(found.possible) - 1
			found.possible ^= 1 << i
			s.putOff(&children[first+i], found.certain>>i&1 != 0, m)
		}
	}
}

func (s *RegionSearcher) readLeaf(n *node, m *Matches) {
	ids := n.ids()
	for first := 0; first < len(ids); first += maskBits {
		found := s.test(n, first)
		m.Count += bits.OnesCount64(found.certain)
		if !m.CountOnly {
			m.Certain = appendMasked(m.Certain, ids[first:], found.certain)
		}
		m.Doubtful = appendMasked(m.Doubtful, ids[first:], found.possible&^found.certain)
	}
}

func appendMasked(dst, ids []uint32, mask uint64) []uint32 {
	for ; mask != 0; mask &= mask - 1 {
		dst = append(dst, ids[bits.TrailingZeros64(mask)])
	}
	return dst
}

// test places up to maskBits entries of a node, from the first given.
func (s *RegionSearcher) test(n *node, first int) masks {
	r, block := s.region, blockOf(n, first)
	all := ^uint64(0) >> (maskBits - block.count)
	found := masks{all, all}
	if len(s.sides) > 0 {
		found = found.and(boxMasks(&block, s.sides))
	}
	if len(r.Centre) > 0 {
		ball := ballMasks(&block, r.Centre, r.Inner2, r.Outer2)
		if r.Shell != nil && n.points {
			for shell := found.possible & ball.possible &^ ball.certain; shell != 0; shell &= shell - 1 {
				i := bits.TrailingZeros64(shell)
				n.point(first+i, s.entry)
				ball.settle(i, r.Shell(s.entry.lo()))
			}
		}
		found = found.and(ball)
	}
	if r.Figure != nil {
		found = found.and(s.figureMasks(n, first, found.possible))
	}
	return found
}

// figureMasks asks the figure about the wanted entries.
func (s *RegionSearcher) figureMasks(n *node, first int, wanted uint64) masks {
	found := masks{possible: wanted}
	for ; wanted != 0; wanted &= wanted - 1 {
		i := bits.TrailingZeros64(wanted)
		if n.points {
			n.point(first+i, s.entry)
			found.settle(i, s.region.Figure.SideOfPoint(s.entry.lo()))
		} else {
			n.rect(first+i, s.entry)
			found.settle(i, s.region.Figure.SideOfBox(s.entry.box()))
		}
	}
	return found
}
