package ir

import (
	"github.com/pgknn/pgknn/internal/function"
)

// Source is the rows that a search or cost function works on.
type Source struct {
	Rel  Rel // a table's Scan, or a view or CTE in place
	Name string
	// Shape is the column of Rel to search: a geometry, geography, point or float8[].
	Shape  *Column
	Metric function.Metric
}

// Nearest is KNN() or KFN(). It produces the source's columns, Distance and
// Rank, in the order of Rank.
type Nearest struct {
	Source Source
	// Target has the type of Source.Shape, but is a geometry if that is a point.
	// One with no SRID takes the column's when the search runs.
	Target   Expr
	Farthest bool
	// K is a bigint, the distances are float8 and Algorithm is text. Each is nil if not given.
	K, MinDistance, MaxDistance, Algorithm Expr
	Distance, Rank                         *Column
	// OrderBy marks one that the planner made from ORDER BY. It has no Rank, its
	// target's SRID must match, and it also gives the rows whose distance is
	// NULL: last, or first with NullsFirst.
	OrderBy, NullsFirst bool
}

// Continuous is CNN(). Route is typed as Nearest.Target is.
type Continuous struct {
	Source              Source
	Route, K, Algorithm Expr
	// Added is leg, from_fraction, to_fraction, from_along, to_along, distance
	// and path, which has the type of Route.
	Added []*Column
}

// Corridor is CORRIDOR().
type Corridor struct {
	Source             Source
	Route, MaxDistance Expr
	Added              []*Column // distance, fraction, along
}

// InspectKind is a function that describes a source and runs no search.
type InspectKind uint8

// The kinds, with their arguments and their columns, which are float8 unless marked.
const (
	// FractalDimension takes none, and gives d0, d2, n (bigint), d0_fit, d2_fit.
	FractalDimension InspectKind = iota
	// KNNCost takes K and Target, and gives lower_bound, upper_bound,
	// expected_leaves, expected_nodes, expected_distance, d0, d2, fanout.
	KNNCost
	// CNNCost takes K and the route as Target, and gives expected_nodes,
	// expected_neighbors, expected_legs.
	CNNCost
	// IndexNodes takes none, and gives level (integer), entries (integer), and
	// box (geometry), low and high (float8[]) for each node.
	IndexNodes
)

// Inspect is a call of such a function. It produces Cols alone.
type Inspect struct {
	Kind      InspectKind
	Source    Source
	K, Target Expr // nil if not given
	Cols      []*Column
}

// Bounds is knn_bounds(). Args are n, fanout, d0, d2 and k, all float8.
type Bounds struct {
	Args []Expr
	Cols []*Column // lower_bound, upper_bound
}

func (r *Nearest) Columns() []*Column    { return join(r.Source.Rel.Columns(), r.Distance, r.Rank) }
func (r *Continuous) Columns() []*Column { return join(r.Source.Rel.Columns(), r.Added...) }
func (r *Corridor) Columns() []*Column   { return join(r.Source.Rel.Columns(), r.Added...) }
func (r *Inspect) Columns() []*Column    { return r.Cols }
func (r *Bounds) Columns() []*Column     { return r.Cols }
