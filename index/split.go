package index

import (
	"cmp"
	"math"
	"slices"
)

// A splitter holds the heuristics of insertion. They decide only the quality of
// a tree: where volumes overflow to NaN, any choice that they make is valid.
type splitter struct {
	opts Options
	a, b rect // scratch
}

// A cost ranks choices by its first value, then by the next. Margins come after
// volumes, for flat data whose volumes are all zero.
type cost [4]float64

func (c cost) less(o cost) bool {
	for i := range c {
		if c[i] != o[i] {
			return c[i] < o[i]
		}
	}
	return false
}

// growth returns the cost of extending box to cover r. It leaves the result in s.b.
func (s *splitter) growth(box, r rect) cost {
	copy(s.b, box)
	s.b.extend(r)
	volume := box.volume()
	return cost{0, s.b.volume() - volume, s.b.margin() - box.margin(), volume}
}

// choose returns the child of n that should take an entry with the box r and those ids.
func (s *splitter) choose(n *node, r rect, ids idRange) int {
	// A child that holds r already does not grow, so the smallest such wins.
	best, least := -1, cost{}
	for i := n.nextHolder(0, r); i < n.len(); i = n.nextHolder(i+1, r) {
		n.rect(i, s.a)
		c := cost{s.a.volume(), s.a.margin(), n.children()[i].idRange.growth(ids)}
		if best < 0 || c.less(least) {
			best, least = i, c
		}
	}
	if best >= 0 {
		return best
	}
	for i := range n.len() {
		n.rect(i, s.a)
		if c := s.growth(s.a, r); best < 0 || c.less(least) {
			best, least = i, c
		}
	}
	if s.opts.Build == Quadratic || n.level != 1 {
		return best
	}
	// Among leaves, the R*-tree puts the growth in overlap first.
	n.rect(best, s.a)
	s.growth(s.a, r)
	least[0] = s.addedOverlap(n, best, math.Inf(1))
	for i := 0; i < n.len() && least[0] > 0; i++ {
		n.rect(i, s.a)
		c := s.growth(s.a, r)
		c[0] = s.addedOverlap(n, i, least[0])
		if c.less(least) {
			best, least = i, c
		}
	}
	return best
}

// addedOverlap returns how much more child i would overlap its siblings if it
// grew from s.a to s.b. It stops adding once it is past limit.
func (s *splitter) addedOverlap(n *node, i int, limit float64) float64 {
	var buf [2 * MaxDim]float64
	sibling, grown, sum := rect(buf[:len(s.a)]), s.b.box(), 0.0
	for j := 0; j < n.len() && sum <= limit; j++ {
		if j != i && n.meets(j, &grown) {
			n.rect(j, sibling)
			sum += s.b.overlap(sibling) - s.a.overlap(sibling)
		}
	}
	return sum
}

// orderForReinsert orders the entries of an overflowing node by distance from its centre,
// and returns how many stay: all but 30%.
func (s *splitter) orderForReinsert(all []entry) int {
	copy(s.a, all[0].rect)
	for _, x := range all {
		s.a.extend(x.rect)
	}
	dim := len(s.a) / 2
	offset := func(r rect) (sum float64) {
		for a := range dim {
			d := r[a] + r[dim+a] - s.a[a] - s.a[dim+a]
			sum += d * d
		}
		return sum
	}
	slices.SortFunc(all, func(x, y entry) int { return cmp.Compare(offset(x.rect), offset(y.rect)) })
	return len(all) - max(1, s.opts.Fanout*3/10)
}

// split orders the entries of an overflowing node into two groups, and returns
// the size of the first.
func (s *splitter) split(all []entry) int {
	if s.opts.Build == Quadratic {
		return s.splitQuadratic(all)
	}
	return s.splitRStar(all)
}

// splitRStar picks the axis whose cuts have the least margin, and on it the cut
// of least overlap (Beckmann et al. 1990, section 4.2).
func (s *splitter) splitRStar(all []entry) int {
	w := len(s.a)
	dim, sides := w/2, 1
	if slices.ContainsFunc(all, func(x entry) bool { return !slices.Equal(x.rect.lo(), x.rect.hi()) }) {
		sides = 2
	}
	order, bestOrder, axisOrder := make([]int, len(all)), make([]int, len(all)), make([]int, len(all))
	for i := range order {
		order[i] = i
	}
	tails := make(rect, len(all)*w)
	bestCut, bestMargin := 0, 0.0
	for axis := range dim {
		axisCut, margin, least := 0, 0.0, cost{}
		for side := range sides {
			c := side*dim + axis
			slices.SortFunc(order, func(i, j int) int { return cmp.Compare(all[i].rect[c], all[j].rect[c]) })
			copy(s.b, all[order[len(all)-1]].rect)
			for i, j := range slices.Backward(order) {
				s.b.extend(all[j].rect)
				copy(tails[i*w:], s.b)
			}
			head := s.a
			copy(head, all[order[0]].rect)
			for cut := 1; cut <= len(all)-s.opts.MinFill; cut++ {
				head.extend(all[order[cut-1]].rect)
				if cut < s.opts.MinFill {
					continue
				}
				tail := tails[cut*w : (cut+1)*w]
				m := head.margin() + tail.margin()
				margin += m
				c := cost{head.overlap(tail), head.volume() + tail.volume(), m, math.Abs(float64(2*cut - len(all)))}
				if axisCut == 0 || c.less(least) {
					axisCut, least = cut, c
					copy(axisOrder, order)
				}
			}
		}
		if axis == 0 || margin < bestMargin {
			bestCut, bestMargin = axisCut, margin
			copy(bestOrder, axisOrder)
		}
	}
	unsorted := slices.Clone(all)
	for i, j := range bestOrder {
		all[i] = unsorted[j]
	}
	return bestCut
}

// splitQuadratic seeds two groups with the pair that would waste the most
// together, and then always assigns the entry with the strongest preference
// (Guttman 1984, section 3.5.2).
func (s *splitter) splitQuadratic(all []entry) int {
	first, second, worst := 0, 0, cost{}
	for j := range all {
		for i := range j {
			c := s.growth(all[i].rect, all[j].rect)
			waste := cost{c[1] - all[j].rect.volume(), c[2] - all[j].rect.margin()}
			if second == 0 || worst.less(waste) {
				first, second, worst = i, j, waste
			}
		}
	}
	// The groups grow from the two ends; all[front:back] is unassigned.
	front, back := 1, len(all)-1
	all[0], all[first] = all[first], all[0]
	all[back], all[second] = all[second], all[back]
	head, tail := slices.Clone(all[0].rect), slices.Clone(all[back].rect)
	for front < back {
		if back == s.opts.MinFill {
			return back
		}
		if len(all)-front == s.opts.MinFill {
			return front
		}
		next, toHead, strongest := front, false, cost{}
		for i := front; i < back; i++ {
			h, t := s.growth(head, all[i].rect), s.growth(tail, all[i].rect)
			preference := cost{math.Abs(h[1] - t[1]), math.Abs(h[2] - t[2])}
			if i == front || strongest.less(preference) {
				next, strongest = i, preference
				toHead = h.less(t) || (h == t && front <= len(all)-back)
			}
		}
		if toHead {
			head.extend(all[next].rect)
			all[front], all[next] = all[next], all[front]
			front++
		} else {
			tail.extend(all[next].rect)
			back--
			all[back], all[next] = all[next], all[back]
		}
	}
	return front
}
