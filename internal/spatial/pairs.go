package spatial

import (
	"math"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// Pairs is an immutable index of the points that two columns of numbers make. Each row is
// in one of its trees. Only Placed is searched; the others are sets of ids that can be edited.
type Pairs struct {
	spec PairSpec
	// Placed has the rows with ordinary coordinates, on the plane or as unit vectors.
	Placed *index.Tree
	// Odd has those with a coordinate that is NaN or out of range, or so small that
	// arithmetic on it may underflow.
	Odd *index.Tree
	// Null has the rest, which lack a coordinate.
	Null *index.Tree
}

// PairSpec says how to read two columns: as longitude and latitude under Sphere, or on the Plane.
type PairSpec struct {
	Metric function.Metric
	X, Y   *types.Type
}

// The positions of a Pairs's trees in an array.
const (
	placedPairs = iota
	oddPairs
	nullPairs
	pairTrees
)

// entry returns the tree that a row belongs in, and appends its coordinates there to dst.
func (s PairSpec) entry(dst []float64, id uint32, x, y types.Value) (tree int, _ []float64) {
	mostX, mostY := 180.0, 90.0
	if s.Metric == function.Plane {
		mostX, mostY = 1e100, 1e100
	}
	lng, ordinaryX := coordinate(x, s.X, mostX)
	lat, ordinaryY := coordinate(y, s.Y, mostY)
	switch {
	case !ordinaryX || !ordinaryY:
		return oddPairs, append(dst, float64(id), 0)
	case x.IsNull() || y.IsNull():
		return nullPairs, append(dst, float64(id), 0)
	case s.Metric == function.Plane:
		return placedPairs, append(dst, lng, lat)
	}
	unit := index.UnitVector(lng, lat)
	return placedPairs, append(dst, unit[:]...)
}

// coordinate returns a number as a float, and whether it is NULL or ordinary.
func coordinate(v types.Value, t *types.Type, most float64) (_ float64, ordinary bool) {
	const least = 1e-20
	if v.IsNull() {
		return 0, true
	}
	var err error
	if t == types.Numeric {
		v, err = types.Float8.Parse(v.Str(), nil)
	}
	size := math.Abs(v.Float())
	return v.Float(), err == nil && size <= most && (size == 0 || size >= least)
}

// A PairBuilder makes a Pairs of many rows at once.
type PairBuilder struct {
	Spec   PairSpec
	ids    [pairTrees][]uint32
	coords [pairTrees][]float64
}

// Add adds a row.
func (b *PairBuilder) Add(id uint32, x, y types.Value) {
	var buffer [3]float64
	tree, entry := b.Spec.entry(buffer[:0], id, x, y)
	b.ids[tree], b.coords[tree] = append(b.ids[tree], id), append(b.coords[tree], entry...)
}

// Build returns the index.
func (b *PairBuilder) Build() (_ *Pairs, err error) {
	var trees [pairTrees]*index.Tree
	for i := range trees {
		space := index.Plane
		if i == placedPairs && b.Spec.Metric == function.Sphere {
			space = index.Sphere
		}
		if trees[i], err = index.Pack(space, b.ids[i], b.coords[i], index.Options{}); err != nil {
			return nil, err
		}
	}
	return &Pairs{b.Spec, trees[placedPairs], trees[oddPairs], trees[nullPairs]}, nil
}

// A PairEditor makes the next version of a Pairs.
type PairEditor struct {
	spec   PairSpec
	trees  [pairTrees]*index.Editor
	failed bool
}

// Edit returns a PairEditor that starts from p.
func (p *Pairs) Edit() *PairEditor {
	return &PairEditor{spec: p.spec, trees: [...]*index.Editor{p.Placed.Edit(), p.Odd.Edit(), p.Null.Edit()}}
}

// Add adds a row.
func (e *PairEditor) Add(id uint32, x, y types.Value) {
	tree, entry := e.spec.entry(nil, id, x, y)
	e.failed = e.trees[tree].Insert(id, entry) != nil || e.failed
}

// Remove removes a row that was added with those values.
func (e *PairEditor) Remove(id uint32, x, y types.Value) {
	tree, entry := e.spec.entry(nil, id, x, y)
	e.failed = !e.trees[tree].Delete(id, entry) || e.failed
}

// Pairs returns the edited index, or nil if it must be built again.
func (e *PairEditor) Pairs() *Pairs {
	if e.failed {
		return nil
	}
	var trees [pairTrees]*index.Tree
	for i, editor := range e.trees {
		trees[i] = editor.Tree()
		if trees[i].Wear() > maxWear && trees[i].Height() > 1 {
			trees[i] = trees[i].Repack()
		}
	}
	return &Pairs{e.spec, trees[placedPairs], trees[oddPairs], trees[nullPairs]}
}
