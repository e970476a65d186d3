package index

import (
	"math"
	"slices"
)

// maxShortlist is the greatest k for a shortlist. Above it, counting the
// candidates before each node could cost more than the cursor's heaps.
const maxShortlist = 4096

// A shortlist is best-first search made fast for the usual query: points near a
// point. It reads the same nodes as the cursor, but orders nothing on the way.
// It gathers whole leaves until k of their entries are nearer than the next
// node, and sorts only those. Kernels do each step without branching on the data.
//
// With k = 3, and squared distances throughout:
//
//	leaf read   candidates              next node   nearer than it
//	A           9 2 14 5                4           2          too few: read on
//	B           9 2 14 5 4 7 20 11      8           2 5 4 7    enough
//
// Only those four are sorted, and the answer is 2 4 5.
type shortlist struct {
	// The candidates are the first size of d2 and ids, in no order. A key's tag
	// is a position in them.
	d2   []float64
	ids  []uint32
	size int
	// bound is a squared distance beyond which nothing can be among the first k.
	bound        float64
	keys, sorted []key
	queue        leafQueue
	leafKeys     []key
	point        [MaxDim]float64

	// While lazy is set, Query.Accept is asked only about candidates that would
	// otherwise be returned. passed marks those that it let through; the others
	// get a distance of NaN. patience is how many more it may reject.
	lazy     bool
	passed   []bool
	patience int
	sifted   []uint32 // for Query.Sift
}

// suits reports whether a shortlist can answer the query.
func (s *shortlist) suits(p *probe, t *Tree, k int) bool {
	return k <= maxShortlist && t.points && len(p.Point) > 0 && (p.Exact == nil || p.estimating) &&
		!p.needsFar && !p.hasWindow()
}

// search appends the k nearest to dst. It returns false if Poll ends the search,
// and gives up likewise among very many ties or nodes, and near the antipode.
func (s *shortlist) search(p *probe, t *Tree, k int, dst []Neighbor) ([]Neighbor, bool) {
	stride := roundUp(t.opts.Fanout)
	room := 2*k + 8*stride
	if size := room + stride + padding; len(s.d2) < size {
		s.d2, s.ids, s.keys, s.sorted = make([]float64, size), make([]uint32, size), make([]key, size), make([]key, size)
		s.passed = make([]bool, size)
	}
	s.size, s.bound, s.lazy, s.patience = 0, p.near2, p.Accept != nil, firstPatience
	s.queue.reset(t)
	for n := &t.root; ; n = s.queue.take() {
		// Once k entries are known, a child is read only if they are not enough.
		bound := s.bound
		if s.size >= k {
			bound = 0
		}
		leaf, ok := s.queue.descend(p, n, bound)
		if !ok {
			return dst, false
		}
		if leaf != nil {
			s.gather(p, leaf)
			if s.size > room {
				s.filterAll(p)
			}
			if s.size > room && s.prune(p, k) > room/2 {
				return dst, false
			}
		}
		next := s.queue.least
		if next == noKey || next.floor() > s.bound {
			return s.collect(p, s.filterSorted(p, s.sort(s.bound), k), k, dst)
		}
		if keys := s.winners(p, next.floor(), k); keys != nil {
			return s.collect(p, keys, k, dst)
		}
	}
}

// winners returns sorted keys that begin with the first k, if those must come
// before any entry at a squared distance of d2, and otherwise nil.
func (s *shortlist) winners(p *probe, d2 float64, k int) []key {
	for s.size >= k && d2 > 0 {
		count := s.count(p, d2)
		if count < k {
			break
		}
		limit := s.narrow(p, d2, count, k)
		keys := s.sort(limit)
		if !s.lazy {
			return keys
		}
		if keys = s.filterSorted(p, keys, k); len(keys) >= k && s.count(p, limit) >= k {
			return keys
		}
		if s.patience < 0 {
			s.filterAll(p)
		}
	}
	return nil
}

// A filter that rejects more than firstPatience, and patiencePerPass for each
// entry that it passes, will be asked about most candidates anyway. Asking at
// once saves sorting them.
const firstPatience, patiencePerPass = 6, 3

// filterSorted drops from sorted keys those that the filter rejects. It stops after the
// k-th that passes and all that may tie with it.
func (s *shortlist) filterSorted(p *probe, keys []key, k int) []key {
	if !s.lazy {
		return keys
	}
	kept := keys[:0]
	for _, x := range keys {
		if len(kept) >= k && x.floor() > p.widen(kept[k-1].ceil()) {
			break
		}
		switch i := x.tag(); {
		case s.passed[i]:
		case p.Accept(s.ids[i]):
			s.passed[i], s.patience = true, s.patience+patiencePerPass
		default:
			s.d2[i], s.patience = math.NaN(), s.patience-1
			continue
		}
		kept = append(kept, x)
	}
	return kept
}

// filterAll drops every candidate that the filter rejects, and ends laziness.
func (s *shortlist) filterAll(p *probe) {
	if !s.lazy {
		return
	}
	s.lazy = false
	if p.Sift == nil {
		s.retain(func(i int) bool { return s.passed[i] || p.Accept(s.ids[i]) })
		return
	}
	s.retain(func(int) bool { return true })
	s.sifted = append(s.sifted[:0], s.ids[:s.size]...)
	passing := p.Sift(s.sifted)
	s.retain(func(i int) bool {
		passes := len(passing) > 0 && passing[0] == s.ids[i]
		if passes {
			passing = passing[1:]
		}
		return passes
	})
}

// retain keeps the candidates within bound for which keep is true.
func (s *shortlist) retain(keep func(i int) bool) {
	kept := 0
	for i, d2 := range s.d2[:s.size] {
		if d2 <= s.bound && keep(i) {
			s.d2[kept], s.ids[kept] = d2, s.ids[i]
			kept++
		}
	}
	s.size = kept
	pad(s.d2[kept:])
}

// maxTiedLeaves is how many leaves nearest reads in the hope of ending a tie.
const maxTiedLeaves = 8

// nearest is search for k = 1 without a filter, where the least two keys of each
// leaf are all that it needs. It gives up if the first place may be tied.
func (s *shortlist) nearest(p *probe, t *Tree, dst []Neighbor) ([]Neighbor, bool) {
	if size := roundUp(t.opts.Fanout); len(s.leafKeys) < size {
		s.leafKeys = make([]key, size)
	}
	var winner *node
	best, runnerUp, bound := noKey, noKey, p.near2
	s.queue.reset(t)
	for n := &t.root; ; n = s.queue.take() {
		leaf, ok := s.queue.descend(p, n, bound)
		if !ok {
			return dst, false
		}
		if leaf != nil {
			first, second := nodeKeys(leaf, p.Point, s.leafKeys, 0)
			if first < best {
				winner = leaf
			}
			best, runnerUp = min(best, first), min(runnerUp, second, max(best, first))
			bound = min(bound, p.widen(best.ceil()))
			if p.stats.Leaves > maxTiedLeaves && runnerUp.floor() <= bound {
				return dst, false
			}
		}
		if next := s.queue.least; next == noKey || next.floor() > bound {
			break
		}
	}
	if winner == nil || (runnerUp != noKey && runnerUp.floor() <= bound) {
		return dst, winner == nil
	}
	winner.point(best.tag(), s.point[:])
	found := Neighbor{winner.ids()[best.tag()], p.space.Distance(p.Point, s.point[:])}
	if p.estimating && p.nearsLimit(found.Distance) {
		found.Distance = p.Exact(found.ID)
	}
	if p.HasMaxDistance && found.Distance > p.MaxDistance {
		return dst, true
	}
	return append(dst, found), true
}

// gather adds the entries of a leaf to the candidates.
func (s *shortlist) gather(p *probe, n *node) {
	d2, ids := s.d2[s.size:], s.ids[s.size:]
	minDist2(n, p.Point, p.Point, d2)
	kept, asks := 0, p.Accept != nil && !s.lazy
	switch {
	case !asks && s.bound > math.MaxFloat64:
		kept = copy(ids, n.ids())
	case asks && p.Sift != nil && s.bound > math.MaxFloat64:
		all, i := n.ids(), 0
		for _, id := range p.Sift(ids[:copy(ids, all)]) {
			for all[i] != id {
				i++
			}
			d2[kept], kept, i = d2[i], kept+1, i+1
		}
	default:
		for i, id := range n.ids() {
			if d2[i] <= s.bound && (!asks || p.Accept(id)) {
				d2[kept], ids[kept] = d2[i], id
				kept++
			}
		}
	}
	if s.lazy {
		clear(s.passed[s.size:][:kept])
	}
	s.size += kept
	pad(d2[kept:])
}

// pad puts values that are within no bound after the last candidate, so that
// kernels can read whole vectors.
func pad(rest []float64) {
	nan := math.NaN()
	*(*[lanes]float64)(rest) = [lanes]float64{nan, nan, nan, nan}
}

// count returns the number of candidates that must come before any entry at a
// squared distance of d2.
func (s *shortlist) count(p *probe, d2 float64) int {
	return countWithin(s.d2[:roundUp(s.size)], p.narrow(d2))
}

// narrow tries for a squared distance below d2 that still has k candidates
// before it, so that there are fewer to sort.
func (s *shortlist) narrow(p *probe, d2 float64, count, k int) float64 {
	for enough := k + k/8 + 4; count > enough+12; {
		// On a surface the count grows as the squared distance.
		less := d2 * float64(enough) / float64(count)
		if count = s.count(p, less); count < k || less >= d2 {
			break
		}
		d2 = less
	}
	return d2
}

// sort returns, in order, the keys of the candidates within a squared distance.
func (s *shortlist) sort(d2 float64) []key {
	if s.size == 0 {
		return nil
	}
	return sortKeys(s.keys[:keysWithin(s.d2[:roundUp(s.size)], d2, s.keys)], s.sorted)
}

// withTies returns the first k of some sorted keys, and all that may tie with the k-th.
func withTies(p *probe, keys []key, k int) []key {
	if len(keys) <= k {
		return keys
	}
	for bound := p.widen(keys[k-1].ceil()); k < len(keys) && keys[k].floor() <= bound; {
		k++
	}
	return keys[:k]
}

// prune drops the candidates that cannot be among the first k, of which there
// must be as many, and returns how many are left.
func (s *shortlist) prune(p *probe, k int) int {
	s.bound = min(s.bound, p.widen(s.sort(s.bound)[k-1].ceil()))
	s.retain(func(int) bool { return true })
	return s.size
}

// collect appends to dst the first k of the candidates with these sorted keys.
func (s *shortlist) collect(p *probe, keys []key, k int, dst []Neighbor) ([]Neighbor, bool) {
	keys = withTies(p, keys, k)
	if p.space.sphere && len(keys) > 0 && keys[len(keys)-1].ceil() > antipodal2 {
		return dst, false
	}
	first := len(dst)
	dst = slices.Grow(dst, len(keys))
	found, last, inOrder := dst[first:first+len(keys)], -1.0, true
	for i, k := range keys {
		d := p.space.distance(s.d2[k.tag()])
		found[i] = Neighbor{s.ids[k.tag()], d}
		inOrder = inOrder && d > last && !(p.estimating && p.nearlyTied(d, last))
		last = d
	}
	if p.estimating && (!inOrder || p.nearsLimit(last)) {
		p.refine(found)
	}
	if !inOrder {
		p.sort(found)
	}
	found = found[:min(k, len(found))]
	for p.HasMaxDistance && len(found) > 0 && found[len(found)-1].Distance > p.MaxDistance {
		found = found[:len(found)-1]
	}
	return dst[:first+len(found)], true
}
