package index

import (
	"fmt"
	"math"
	"slices"
)

// A Query says what to search for. All its fields combine. A search copies the
// Query and its Point, but reads Boxes and Window for as long as it runs.
type Query struct {
	// Point is the target.
	Point []float64
	// Boxes, in place of Point, together cover a target that is a shape.
	Boxes []Box
	// Farthest reverses the order of distances. Ties still follow Less.
	Farthest bool

	// MinDistance leaves out entries that are nearer than it.
	MinDistance float64
	// MaxDistance, if HasMaxDistance, leaves out entries that are farther than it.
	MaxDistance    float64
	HasMaxDistance bool
	// Window leaves out entries that do not intersect it. Its sides may be
	// infinite. The zero Box is no window.
	Window Box
	// Accept leaves out entries for which it returns false. It is asked before
	// Exact, and also of entries that are not returned.
	Accept func(id uint32) bool
	// Sift may be given beside Accept, as a faster way to ask it about many
	// entries. It keeps, in place and in order, the ids that Accept would.
	Sift func(ids []uint32) []uint32

	// Exact gives an entry's true distance, or NaN to leave it out. Without it,
	// the distance is the least between the entry's point or box and the
	// target's point or boxes. With it, those need only cover the true shapes.
	Exact func(id uint32) float64
	// Scale allows Exact to use another measure than the space's: it promises
	// that the ratio of the two is between Scale and 1/Scale. 0 means 1.
	Scale float64
	// Refines promises that Exact is a fixed multiple of the space's distance between
	// two points, but for rounding: within a micrometre on the Sphere, and otherwise
	// in the last digits. A search of points may then call Exact only among near
	// ties and near a limit. It finds the same entries in the same order, but may
	// report the space's distance for any of them.
	Refines bool

	// Less orders entries at the same distance. By default the smaller id is first.
	Less func(a, b uint32) bool
	// Piles, if not nil, makes repeated best-first searches fast among duplicates.
	Piles *Piles
	// Same reports whether Exact gives two entries the same distance from any
	// target. A query that has Exact needs it in order to use Piles.
	Same func(a, b uint32) bool
	// Candidates, if they were found for this tree and Point, may spare a best-first
	// TopK that has Exact from reading the tree. They do not change the result.
	Candidates *Candidates
	// Poll is called once every PollInterval nodes. An error ends the search,
	// which returns it.
	Poll func() error
	// Algorithm is the method of Searcher.TopK. It does not change the result.
	Algorithm Algorithm
}

const (
	// PollInterval is the number of nodes read between calls of Query.Poll.
	PollInterval = 64
	// SpheroidScale is the Query.Scale for distances on the WGS 84 spheroid,
	// whose radius of curvature is 0.9944 to 1.0045 times EarthRadius.
	SpheroidScale = 0.994
)

// A Neighbor is an entry that a search found.
type Neighbor struct {
	ID       uint32
	Distance float64
}

// Stats counts the work of one search.
type Stats struct {
	Nodes  int // nodes read, including leaves
	Leaves int
}

// read counts n, and calls poll if it is due.
func (s *Stats) read(n *node, poll func() error) error {
	s.Nodes++
	if n.isLeaf() {
		s.Leaves++
	}
	if poll != nil && s.Nodes%PollInterval == 0 {
		return poll()
	}
	return nil
}

// check reports whether q can be asked of a tree in space. It need have no target.
func (q *Query) check(space Space) error {
	switch {
	case len(q.Point) > 0 && len(q.Boxes) > 0:
		return fmt.Errorf("%w: the query has both a point and boxes", ErrOption)
	case math.IsNaN(q.MinDistance) || (q.HasMaxDistance && math.IsNaN(q.MaxDistance)):
		return fmt.Errorf("%w: a limit on distance is NaN", ErrOption)
	case math.IsNaN(q.Scale) || q.Scale < 0 || q.Scale > 1:
		return fmt.Errorf("%w: scale %g is not between 0 and 1", ErrOption, q.Scale)
	}
	if q.hasWindow() {
		w := q.Window
		if len(w.Min) != space.Dim() || len(w.Max) != space.Dim() {
			return fmt.Errorf("%w: the window is not of %d", ErrDimension, space.dim)
		}
		if slices.ContainsFunc(w.Min, math.IsNaN) || slices.ContainsFunc(w.Max, math.IsNaN) {
			return fmt.Errorf("%w: NaN in the window", ErrCoordinate)
		}
	}
	for _, b := range q.Boxes {
		if err := space.checkBox(b.Min, b.Max); err != nil {
			return err
		}
	}
	if len(q.Point) > 0 {
		return space.checkPoint(q.Point)
	}
	return nil
}

func (q *Query) hasTarget() bool { return len(q.Point) > 0 || len(q.Boxes) > 0 }
func (q *Query) hasWindow() bool { return len(q.Window.Min) > 0 || len(q.Window.Max) > 0 }

// before reports whether a comes before b in the results.
func (q *Query) before(a, b Neighbor) bool {
	switch {
	case a.Distance != b.Distance:
		return a.Distance < b.Distance != q.Farthest
	case q.Less != nil:
		return q.Less(a.ID, b.ID)
	}
	return a.ID < b.ID
}
