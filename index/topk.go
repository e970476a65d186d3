package index

import "fmt"

// Algorithm is a method of finding the k best entries.
type Algorithm uint8

const (
	// BestFirst always reads the nearest unread node, so it reads the fewest
	// (Hjaltason and Samet 1999).
	BestFirst Algorithm = iota
	// DepthFirst is branch and bound over children in order of MINDIST
	// (Roussopoulos, Kelley and Vincent 1995).
	DepthFirst
	// DepthFirstMinMax is DepthFirst in order of MINMAXDIST.
	DepthFirstMinMax
	// Promise is DepthFirst that counts the MINMAXDIST of each unread child
	// among the k best ("On the Generalization of Nearest Neighbor Queries", 2001).
	Promise
	// Scan reads every node.
	Scan
)

func (a Algorithm) String() string {
	if a > Scan {
		return fmt.Sprintf("algorithm(%d)", uint8(a))
	}
	return [...]string{"best_first", "depth_first", "depth_first_minmax", "promise", "scan"}[a]
}

// A Searcher finds the k nearest or farthest entries. It keeps the tree and the
// query's callbacks alive until the next search.
type Searcher struct {
	cursor Cursor
	short  shortlist
	depth  depthFirst
	// candidateKeys are those of the leaf that FindCandidates is reading.
	candidateKeys []key
}

// TopK appends to dst the first k entries that a Cursor would yield, and
// returns the longer slice. Memory follows the entries found, not k. After an
// error it returns dst as it was.
func (s *Searcher) TopK(t *Tree, q *Query, k int, dst []Neighbor) ([]Neighbor, error) {
	p := &s.cursor.probe
	switch err := s.cursor.prepare(t, q); {
	case err != nil:
		return dst, err
	case k < 0:
		return dst, fmt.Errorf("%w: k is %d", ErrOption, k)
	case q.Algorithm > Scan:
		return dst, fmt.Errorf("%w: unknown %v", ErrOption, q.Algorithm)
	case k == 0 || t.size == 0:
		return dst, nil
	}
	var out []Neighbor
	k = min(k, t.size)
	if q.Algorithm == BestFirst {
		out = s.bestFirst(t, k, dst)
	} else {
		out = s.depth.search(p, t, k, dst)
	}
	if p.err != nil {
		return dst, p.err
	}
	return out, nil
}

// Stats returns the work of the last search.
func (s *Searcher) Stats() Stats { return s.cursor.Stats() }

func (s *Searcher) bestFirst(t *Tree, k int, dst []Neighbor) []Neighbor {
	if p := &s.cursor.probe; p.Candidates.suit(p, t) {
		if out, ok := p.Candidates.choose(p, k, dst); ok {
			p.stats = p.Candidates.stats
			return out
		}
	}
	if p := &s.cursor.probe; s.short.suits(p, t, k) {
		if k == 1 && p.Accept == nil {
			if out, ok := s.short.nearest(p, t, dst); ok || p.err != nil {
				return out
			}
			p.stats = Stats{}
		}
		if out, ok := s.short.search(p, t, k, dst); ok || p.err != nil {
			return out
		}
		p.stats = Stats{}
	}
	s.cursor.start(t)
	for range k {
		found, ok := s.cursor.Next()
		if !ok {
			break
		}
		dst = append(dst, found)
	}
	return dst
}
