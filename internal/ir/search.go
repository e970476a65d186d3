package ir

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
)

// Source is the rows that a search or cost function works on.
type Source struct {
	Rel  Rel // a table's Scan, or a view or CTE in place
	Name string
	// Shape is the column of Rel to search: a geometry, geography, point or float8[].
	Shape   *Column
	Metric  function.Metric
	Formula function.Formula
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
	// Aggregate is text that says how the distances to the target's members make one, or nil for the least.
	Aggregate      Expr
	Distance, Rank *Column
	// OrderBy marks one that the planner made from ORDER BY. It has no Rank, its
	// target's SRID must match, and it also gives the rows whose distance is
	// NULL: last, or first with NullsFirst.
	OrderBy, NullsFirst bool
	// ByFormula marks one of those whose Source has no Shape. Its Target is an
	// expression of the source's columns, and Distance is the value of that.
	ByFormula bool
}

// SearchCall is a call of any other search or cost function.
type SearchCall struct {
	Func *SearchFunction
	// Source has no Rel if the function takes none.
	Source Source
	// Rivals has no Rel unless the call names a second relation. Its Metric is Sphere if it
	// is a geography. Otherwise it is measured as Source turns out to be.
	Rivals Source
	// Args has an entry for each of Func.Params, which is nil if it is not given or only chooses the Source.
	// A target or a route is typed as Nearest.Target is.
	Args  []Expr
	Added []*Column // one for each of Func.Columns
}

// Arg returns the argument of a parameter that the function must have, or nil if it is not given.
func (r *SearchCall) Arg(name string) Expr { return r.Args[r.Func.Position(name)] }

// Padding returns the added column that is NULL just in the rows that have no row of the
// source, or nil if there can be no such rows.
func (r *SearchCall) Padding() *Column {
	for i, p := range r.Func.Params {
		if p.Pads && r.Args[i] != nil {
			return r.Added[slices.IndexFunc(r.Func.Columns, func(c SearchColumn) bool { return c.Name == "distance" })]
		}
	}
	return nil
}

func (r *Nearest) Columns() []*Column { return join(r.Source.Rel.Columns(), r.Distance, r.Rank) }

func (r *SearchCall) Columns() []*Column {
	if !r.Func.GivesRows() {
		return r.Added
	}
	return join(r.Source.Rel.Columns(), r.Added...)
}
