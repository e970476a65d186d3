package planner

import (
	"github.com/pgknn/pgknn/internal/ir"
)

// Node is one operator of a plan. Where it has the name of an ir.Rel it has the
// same meaning. An expression's column that the node's input does not give comes
// from an enclosing Apply or subquery.
type Node interface {
	Base() *Props
}

// Props is what every node has.
type Props struct {
	// Cols is the exact layout of the node's batches.
	Cols []*ir.Column
	// Rows, and the costs to the first row and to the last, are for one scan of the node.
	Rows           float64
	Startup, Total Cost

	subqueries []*ir.Subquery // in the node's own expressions
	settled    bool           // it is an input of a join, and has the same rows throughout a run
	// order is the Distance of the search in whose order the rows come, or nil.
	order *ir.Column
}

// Base returns p.
func (p *Props) Base() *Props { return p }

// Quota bounds the rows that will be read from a node: Count plus Offset. Both
// are bigint. There is no bound if Count is nil or NULL.
type Quota struct {
	Count, Offset ir.Expr
	// OffsetUnseen is set in a Sort if the rows before Offset are only counted.
	OffsetUnseen bool
}

// Values gives a list of rows.
type Values struct {
	Props
	List [][]ir.Expr
}

// Scan gives the rows of a selection in the order of their insertion, or in that of an Ordered or a Lazy lookup.
type Scan struct {
	Props
	From *Selection
	// Later, if set, finds the same rows by a GroupLookup. It takes over after
	// Patience scans in one run, which have by then cost as much as its groups do.
	Later    *Selection
	Patience int
}

// Filter keeps the rows for which every condition is true.
type Filter struct {
	Props
	Input Node
	Conds []ir.Expr
}

// Project computes each of its columns.
type Project struct {
	Props
	Input Node
	Exprs []ir.Expr
}

// Sort orders rows, and keeps equal ones in the order that they came.
type Sort struct {
	Props
	Input Node
	Keys  []ir.SortKey
	// Presorted is set if the input is already in the order of the first key.
	Presorted bool
	Quota     Quota
}

// Limit skips Offset rows and gives Count, and then any that equal the last on Ties.
type Limit struct {
	Props
	Input Node
	Quota
	Ties []ir.SortKey
}

// Distinct keeps the first row of each value of On.
type Distinct struct {
	Props
	Input Node
	On    []*ir.Column
}

// Aggregate gives GroupBy and then each call's column.
type Aggregate struct {
	Props
	Input   Node
	GroupBy []*ir.Column
	Calls   []ir.AggregateCall
	// Runs, if set, is one of GroupBy in whose order the input comes. The groups keep that order.
	Runs *ir.SortKey
}

// Window gives its input's columns and then each call's. The input is sorted by
// PartitionBy and OrderBy.
type Window struct {
	Props
	Input       Node
	PartitionBy []*ir.Column
	OrderBy     []ir.SortKey
	Frame       ir.Frame
	Calls       []ir.AggregateCall
	// Quota bounds the rows that it reads. It is set only if no call depends on later rows.
	Quota Quota
}

// Expand runs set-returning functions for each row of its input.
type Expand struct {
	Props
	Input      Node
	Calls      []ir.SetCall
	Ordinality *ir.Column
}

// Append is UNION ALL. Its inputs' columns match its own by position.
type Append struct {
	Props
	Inputs []Node
}

// SetOp is INTERSECT or EXCEPT. Its inputs' columns match its own by position.
type SetOp struct {
	Props
	Kind        ir.SetOpKind
	All         bool
	Left, Right Node
}

// With gives the rows of Input, whose CTEScans read Body and then the rounds of Step, if any.
type With struct {
	Props
	CTE               *ir.CTE
	Body, Step, Input Node
	// Writes is set if Body changes a table, and so must run even if it is not read.
	Writes bool
	// Kept is set if the CTE's rows are the same for every scan of a run.
	Kept bool
}

// CTEScan reads a CTE.
type CTEScan struct {
	Props
	CTE     *ir.CTE
	Working bool
}

// HashJoin keeps the rows of Right, and probes them with those of Left, in
// their order. With no keys it is a nested loop.
type HashJoin struct {
	Props
	Kind                ir.JoinKind
	Left, Right         Node
	LeftKeys, RightKeys []ir.Expr
	Conds               []ir.Expr
	// Kept is set if Right and its keys are the same for every scan of a run.
	Kept bool
}

// Apply runs Right anew for each row of Left, and keeps Left's order.
type Apply struct {
	Props
	Kind        ir.JoinKind
	Left, Right Node
	Conds       []ir.Expr
	// Reads has the columns of Left that Right and Conds read.
	Reads ir.ColumnSet
	// Probe, if set, is the search in Right. Right is then safe to run on several
	// cores and in any order, and gives at most as many rows as that search, whose
	// bound is the same for every row of Left.
	Probe *Search
	// Ranges is set, if Probe is not, when Right reads a region of a tree and is safe in the same way.
	Ranges bool
}

// Write changes a table. Its columns are those of Input followed by Spec.Result.
type Write struct {
	Props
	Input Node
	Spec  *ir.Write
	// InWith is set unless it is the statement's own, whose rows the command tag counts.
	InWith bool
}
