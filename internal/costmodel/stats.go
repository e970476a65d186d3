package costmodel

import (
	"math"

	"github.com/pgknn/pgknn/index"
)

// Stats describes one tree. It is immutable, of bounded size, and does not keep
// the tree alive. Its methods read only the statistics, and give finite counts
// for any argument.
type Stats struct {
	// N is the number of entries.
	N int
	// D0 and D2 are the box-counting and correlation dimensions of the points, or
	// of the centres of the boxes. Fit0 and Fit2 are the R² of their fits.
	D0, D2, Fit0, Fit2 float64
	// Fanout is the most entries in a node, and Capacity the mean in a leaf.
	Fanout   int
	Capacity float64
	// Height is the number of levels. Nodes includes Leaves.
	Height, Leaves, Nodes int
	Space                 index.Space
	// NearestLeaves is KNN(1).Leaves, for a caller that asks before every search.
	NearestLeaves float64

	curve curve
	pairs pairCounts
	cells histogram
}

// An Estimate is the expected work of one search for k neighbours.
type Estimate struct {
	// Lower and Upper are the published bounds on the mean of the leaves read by
	// queries at the rows, cut off at the tree's leaves. They assume a packed
	// tree and know nothing of the target, so Leaves may lie outside them.
	Lower, Upper float64
	// Leaves and Nodes are what a best-first search reads. Nodes includes Leaves.
	Leaves, Nodes float64
	// Distance is to the last neighbour, in the units of the space.
	Distance float64
}

// Analyze gathers the statistics of a tree from samples, whose sizes are
// bounded. The same tree always gives the same statistics.
func Analyze(tree *index.Tree) *Stats {
	s := &Stats{
		N: tree.Len(), Fanout: tree.Options().Fanout, Space: tree.Space(),
		Height: tree.Height(), Leaves: tree.NumLeaves(), Nodes: tree.NumNodes(),
		Capacity: float64(tree.Len()) / float64(tree.NumLeaves()),
	}
	if s.N == 0 {
		return s
	}
	rows := sampleRows(tree)
	// The sample holds only valid points, so there is no error.
	f, _ := index.FractalOf(s.Space, rows.points)
	s.D0, s.D2, s.Fit0, s.Fit2 = f.D0, f.D2, f.Fit0, f.Fit2
	s.curve = measureCurve(tree, rows, s.D2)
	s.pairs = countPairs(rows, s.D2)
	s.cells = newHistogram(tree, s.curve.localDimension())
	s.NearestLeaves = s.KNN(1).Leaves
	return s
}

// surface returns the number of dimensions in which the points can move.
func surface(space index.Space) float64 {
	if space == index.Sphere {
		return 2
	}
	return float64(space.Dim())
}

// clampK returns k within 0 and most. NaN, as from 0/0 of a selectivity, means most.
func clampK(k, most float64) float64 {
	if k < most {
		return max(k, 0)
	}
	return most
}

// KNN estimates a query at one of the rows that seeks k others, as a mean over
// the rows. k need not be whole, and may exceed N.
func (s *Stats) KNN(k float64) Estimate {
	if s.N == 0 {
		return Estimate{}
	}
	at := s.curve.at(clampK(k, float64(s.N-1)))
	e := Estimate{Leaves: at.leaves, Nodes: at.leaves + at.inner, Distance: at.distance}
	e.Lower, e.Upper = s.bounds(at.k)
	return e
}

func (s *Stats) bounds(k float64) (lower, upper float64) {
	all := float64(s.Leaves)
	if s.N < 2 || s.D0 == 0 || s.D2 == 0 {
		return all, all
	}
	lower, upper = bounds(float64(s.N), s.Capacity, s.D0, s.D2, k, surface(s.Space))
	return min(lower, all), min(upper, all)
}

// maxLocalDim is the most coordinates for which the histogram tells the local
// density. Beyond it boxes are mostly empty corners.
const maxLocalDim = 3

// KNNAt estimates a query for the k nearest to a target, on or far from the
// data. A target that is not a point of the space gives KNN(k).
func (s *Stats) KNNAt(target []float64, k float64) Estimate {
	e := s.KNN(k)
	if s.N == 0 || len(target) != s.Space.Dim() || !(squaredLength(target) < math.Inf(1)) {
		return e
	}
	if len(target) > maxLocalDim {
		e.Distance = math.Hypot(s.cells.near(target, 0), e.Distance)
		return e
	}
	k = clampK(k, float64(s.N))
	local := survey{histogram: &s.cells}
	radius := local.radius(target, k)
	e.Distance = toDistance(s.Space, radius)
	if k == float64(s.N) {
		return e
	}
	hidden := s.hiddenAt(local.hidden(radius))
	if k > 1 || !local.weighNearest(target) {
		local.markBall(target, radius)
	}
	e.Leaves, e.Nodes = s.withHidden(local.leaves, local.nodes, hidden)
	return e
}

// hiddenAt returns the nodes that a ball reads at each level beneath the
// histogram's cells, when it holds so many of their rows. A node is to its
// children as a leaf is to its rows, so one curve serves every level.
func (s *Stats) hiddenAt(h hiddenRows) func(level int) float64 {
	return func(level int) float64 {
		if level >= h.levels {
			return 0
		}
		return s.curve.at(h.rows / math.Pow(s.Capacity, float64(level))).leaves
	}
}

// withHidden adds the nodes beneath the histogram's cells to those counted in it.
func (s *Stats) withHidden(leaves, nodes float64, hidden func(level int) float64) (allLeaves, allNodes float64) {
	allLeaves, inner := leaves+hidden(0), nodes-leaves
	for level := 1; level < s.Height; level++ {
		inner += hidden(level)
	}
	allLeaves = min(max(allLeaves, 1), float64(s.Leaves))
	return allLeaves, allLeaves + min(max(inner, float64(s.Height-1)), float64(s.Nodes-s.Leaves))
}

// Within estimates a search for everything within a radius of one of the rows:
// the rows that it finds, that one included, and the leaves that it reads.
func (s *Stats) Within(radius float64) (rows, leaves float64) {
	if s.N == 0 || radius < 0 {
		return 0, 0
	}
	others := s.pairs.share(radius) * float64(s.N-1)
	return 1 + others, s.curve.at(others).leaves
}

// toDistance converts a straight line between coordinates to the space's measure.
func toDistance(space index.Space, chord float64) float64 {
	if space == index.Sphere {
		return 2 * index.EarthRadius * math.Asin(min(chord/2, 1))
	}
	return chord
}

func squaredLength(p []float64) (sum float64) {
	for _, x := range p {
		sum += x * x
	}
	return sum
}
