package costmodel

import (
	"container/heap"
)

// A survey is one estimate's use of a histogram. Its lengths are straight lines
// between coordinates: on the sphere, chords.
type survey struct {
	*histogram
	queue visitQueue
	// patches holds the cells that the last call of radius used, nearest first.
	patches []patch
	// marked has a bit for each node that the search reads; nodes and leaves count them.
	marked        []uint64
	nodes, leaves float64
}

// A visit is a cell with its distance from the target.
type visit struct {
	cell int
	near float64
}

type visitQueue []visit

func (q visitQueue) Len() int           { return len(q) }
func (q visitQueue) Less(i, j int) bool { return q[i].near < q[j].near }
func (q visitQueue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }

// Push and Pop only satisfy heap.Interface: going through any would allocate.
func (q *visitQueue) Push(any) {}
func (q *visitQueue) Pop() any { *q = (*q)[:len(*q)-1]; return nil }

func (q *visitQueue) add(p visit) {
	*q = append(*q, p)
	heap.Push(q, nil)
}

func (q *visitQueue) take() visit {
	p := (*q)[0]
	heap.Pop(q)
	return p
}

// radius returns that of the ball around a target that holds k rows. It takes
// cells nearest first, until the rest are beyond a radius that is enough, and
// then bisects.
func (s *survey) radius(target []float64, k float64) float64 {
	// A cell with so small a part of k is not worth opening.
	const coarseness = 32
	s.queue, s.patches = append(s.queue[:0], visit{near: s.near(target, 0)}), s.patches[:0]
	rows, enough, checkAt := 0.0, 0.0, 1
	for len(s.queue) > 0 {
		next := s.queue[0].near
		if rows >= k && len(s.patches) > 0 && next >= enough {
			break
		}
		if rows >= k && len(s.patches) >= checkAt && next > s.patches[len(s.patches)-1].near {
			if s.rowsWithin(next) >= k {
				enough = min(enough, next)
				break
			}
			checkAt += len(s.patches) / 4
		}
		v := s.queue.take()
		c := s.cells[v.cell]
		if c.children > 0 && float64(c.rows) > k/coarseness {
			for i := int(c.first); i < int(c.first)+int(c.children); i++ {
				if near := s.near(target, i); rows < k || near <= enough || len(s.patches) == 0 {
					s.queue.add(visit{cell: i, near: near})
				}
			}
			continue
		}
		p := s.patchOf(v, target)
		if s.patches = append(s.patches, p); rows < k || len(s.patches) == 1 {
			enough = max(enough, p.far)
		}
		rows += float64(c.rows)
	}
	short := s.patches[0].near
	for range 12 {
		if middle := short/2 + enough/2; s.rowsWithin(middle) >= k {
			enough = middle
		} else {
			short = middle
		}
	}
	return enough
}

func (s *survey) rowsWithin(radius float64) (rows float64) {
	for i := range s.patches {
		rows += s.patches[i].rowsWithin(radius)
	}
	return rows
}

// hiddenRows is the part of a ball that lies in closed inner nodes, whose
// descendants the histogram cannot count.
type hiddenRows struct {
	rows   float64
	levels int // beneath those nodes
}

// hidden returns the hidden part of a ball around the last target.
func (s *survey) hidden(radius float64) (h hiddenRows) {
	for _, p := range s.patches {
		if p.near > radius {
			break
		}
		c := s.cells[p.cell]
		for c.children > 0 {
			c = s.cells[c.first]
		}
		if c.level > 0 {
			h.rows, h.levels = h.rows+p.rowsWithin(radius), max(h.levels, int(c.level))
		}
	}
	return h
}

func (s *survey) markBall(centre []float64, radius float64) {
	s.mark(0, func(cell int) bool { return s.near(centre, cell) <= radius })
}

// weighNearest counts the nodes that a search for one row reads. The radius of that search varies too much
// for one ball to stand for it, so each node counts by the chance that no row is nearer than it.
// It counts nothing, and returns false, if too many cells are about as near as each other.
func (s *survey) weighNearest(target []float64) bool {
	// A ball that should hold ampleRows is empty once in 150 times.
	const ampleRows, mostPatches = 5, 64
	reach := s.radius(target, min(ampleRows, float64(s.cells[0].rows)))
	if len(s.patches) > mostPatches {
		return false
	}
	s.weigh(0, target, reach)
	return true
}

// chanceOfRow is the chance that a target inside a leaf is itself a row, which ends the search at once.
// The histogram cannot tell, and searches from a stored place are at least as usual as those from any other.
const chanceOfRow = 0.6

// weigh is weighNearest from cell i down, as far as reach.
func (s *survey) weigh(i int, target []float64, reach float64) {
	c, near := s.cells[i], s.near(target, i)
	if near > reach {
		return
	}
	chance := 1.0
	if near > 0 && s.patches[0].near == 0 {
		chance -= chanceOfRow
	}
	for j := range s.patches {
		chance *= s.patches[j].chanceOfNone(near)
	}
	s.nodes += chance
	if c.level == 0 {
		s.leaves += chance
		return
	}
	for j := range int(c.children) {
		s.weigh(int(c.first)+j, target, reach)
	}
}

// mark counts the nodes from cell i down that a region meets, each only once in a survey.
func (s *survey) mark(i int, meets func(cell int) bool) {
	if s.marked == nil {
		s.marked = make([]uint64, len(s.cells)/64+1)
	}
	c, known := s.cells[i], s.marked[i/64]>>(i%64)&1 != 0
	if (known && c.level == 0) || !meets(i) {
		return
	}
	if !known {
		s.marked[i/64] |= 1 << (i % 64)
		s.nodes++
		if c.level == 0 {
			s.leaves++
		}
	}
	for j := 0; j < int(c.children) && c.level > 0; j++ {
		s.mark(int(c.first)+j, meets)
	}
}
