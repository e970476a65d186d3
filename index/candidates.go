package index

import (
	"fmt"
	"slices"
)

// Candidates are the entries whose boxes are nearest to a point. A caller with many searches
// for shapes finds the Candidates of each first, and then fetches all their shapes together,
// so that Query.Exact does not wait for memory. TopK then need not read the tree, if they suffice:
//
//	entry              7    2    9    any other
//	its box is at      0    3    5    5 or more
//	Exact              4    3.5
//
// For k = 1 or 2 they do, and 9 is not measured. For k = 3 the tree is searched, unless 9 is at less than 5.
//
// Candidates keep their tree alive. The zero value has none, and may be given to any search.
type Candidates struct {
	tree  *Tree
	point []float64
	// ids are in the order of keys, which are those of their boxes.
	ids  []uint32
	keys []key
	// rest is at most the key of any other entry, and noKey if there is none.
	rest  key
	stats Stats
	// Sufficed is set by a search that they have answered.
	Sufficed bool
}

// IDs returns the entries, with the nearest box first.
func (c *Candidates) IDs() []uint32 { return c.ids }

// FindCandidates sets c to the n entries of t whose boxes are nearest to a point, or to all if there are fewer.
// After an error c has none.
func (s *Searcher) FindCandidates(t *Tree, point []float64, n int, c *Candidates) error {
	c.tree, c.ids, c.keys, c.Sufficed = nil, c.ids[:0], c.keys[:0], false
	if n < 1 {
		return fmt.Errorf("%w: %d candidates", ErrOption, n)
	}
	if err := t.space.checkPoint(point); err != nil || t.size == 0 {
		return err
	}
	c.point, c.rest = append(c.point[:0], point...), noKey
	p, queue := &s.cursor.probe, &s.short.queue
	p.Point, p.Poll, p.stats = c.point, nil, Stats{}
	s.candidateKeys = slices.Grow(s.candidateKeys[:0], roundUp(t.opts.Fanout))
	queue.reset(t)
	for next := &t.root; ; next = queue.take() {
		leaf, ok := queue.descend(p, next, c.rest.floor())
		if !ok || p.stats.Nodes >= PollInterval+n {
			c.ids = c.ids[:0] // so much work is for a search that can be cancelled
			return nil
		}
		if leaf != nil {
			c.gather(leaf, n, s.candidateKeys[:roundUp(leaf.len())])
		}
		if queue.least >= c.rest {
			c.tree, c.stats = t, p.stats
			return nil
		}
	}
}

// gather keeps the nearest n among the candidates and the entries of a leaf. Once there are n,
// rest is the key of the last. The keys of candidates have no tags.
func (c *Candidates) gather(leaf *node, n int, keys []key) {
	ids := leaf.ids()
	for k, _ := nodeKeys(leaf, c.point, keys, 0); k < c.rest; k = nextKey(keys, k) {
		if len(c.ids) < n {
			c.ids, c.keys = append(c.ids, 0), append(c.keys, 0)
		}
		i := len(c.ids) - 1
		for ; i > 0 && c.keys[i-1] > k; i-- {
			c.ids[i], c.keys[i] = c.ids[i-1], c.keys[i-1]
		}
		c.ids[i], c.keys[i] = ids[k.tag()], k&^tagMask
		if len(c.ids) == n {
			c.rest = c.keys[n-1]
		}
	}
}

// suit reports whether c was found for this search, and the search is one that it can answer.
func (c *Candidates) suit(p *probe, t *Tree) bool {
	return c != nil && c.tree == t && slices.Equal(c.point, p.Point) &&
		p.Exact != nil && !p.estimating && !p.Farthest && !p.hasWindow()
}

// choose appends the k nearest to dst, and reports whether no other entry can be among them.
func (c *Candidates) choose(p *probe, k int, dst []Neighbor) ([]Neighbor, bool) {
	first := len(dst)
	// rulesOut reports whether no entry with that key or a greater can be in the result.
	rulesOut := func(next key) bool {
		if next == noKey || next.floor() > p.near2 {
			return true
		}
		return len(dst)-first == k && dst[len(dst)-1].Distance < p.atLeast(next.floor())
	}
	for i, id := range c.ids {
		if rulesOut(c.keys[i]) {
			break
		}
		if p.Accept != nil && !p.Accept(id) {
			continue
		}
		found := Neighbor{id, p.Exact(id)}
		if !p.inRange(found.Distance) {
			continue
		}
		dst = append(dst, found)
		for j := len(dst) - 1; j > first && p.before(found, dst[j-1]); j-- {
			dst[j], dst[j-1] = dst[j-1], found
		}
		dst = dst[:min(len(dst), first+k)]
	}
	c.Sufficed = rulesOut(c.rest)
	return dst, c.Sufficed
}
