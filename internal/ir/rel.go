package ir

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
)

// Rel is a relational expression.
type Rel interface {
	// Columns returns what the relation produces. The caller must not change it.
	Columns() []*Column
}

// Scan reads a table or a system relation.
type Scan struct {
	Table *catalog.Relation
	Alias string
	Cols  []*Column // one for each of Table.Columns
	// RowID, if set, is the tid that names the row: to UPDATE or DELETE, and as ctid.
	RowID *Column
}

// Values is a list of rows. One empty row stands for a missing FROM.
type Values struct {
	Cols []*Column
	Rows [][]Expr
}

// Filter keeps the rows for which Cond is true.
type Filter struct {
	Input Rel
	Cond  Expr
}

// Extend adds computed columns to those of its input. Nothing ever projects
// columns away: the planner drops the ones that are not read.
type Extend struct {
	Input Rel
	Cols  []*Column
	Exprs []Expr // they do not read Cols
}

// JoinKind is a kind of join. A RIGHT JOIN is a LeftJoin with its sides swapped.
type JoinKind uint8

// The kinds of join.
const (
	InnerJoin JoinKind = iota
	LeftJoin
	FullJoin
	// SingleJoin is a LeftJoin in which a second match is an error. The planner
	// makes it from a scalar subquery.
	SingleJoin
)

// Join pairs rows. It is lateral if Right reads columns of Left.
type Join struct {
	Kind        JoinKind
	Left, Right Rel
	On          Expr // nil for every pair
}

// SortKey is one column of an order.
type SortKey struct {
	Column           *Column
	Desc, NullsFirst bool
	// Collated is set by the planner if only an upstream knows the order of two values that differ.
	Collated bool
}

// Sort orders rows. Extend, Filter, Distinct, Expand and Limit keep that order.
type Sort struct {
	Input Rel
	Keys  []SortKey
}

// Limit skips Offset rows and gives Count. Both are bigint, and either may be nil or NULL.
type Limit struct {
	Input         Rel
	Count, Offset Expr
	// Ties, if not nil, is the order of Input. The rows that equal the last under it are then given too.
	Ties []SortKey
}

// Distinct keeps the first row of each value of On.
type Distinct struct {
	Input Rel
	On    []*Column
}

// Aggregate gives a row for each value of GroupBy, or exactly one row if that
// is empty. It produces GroupBy, which are columns of Input, and each Call's Column.
type Aggregate struct {
	Input   Rel
	GroupBy []*Column
	Calls   []AggregateCall
}

// AggregateCall is one aggregate. Its arguments are columns of the input, so
// that with a Filter they are guarded by a CASE.
type AggregateCall struct {
	Column   *Column
	Func     *function.Func
	Args     []*Column
	Distinct bool
	Filter   *Column // or nil
	OrderBy  []SortKey
}

// Window adds to its input the window functions that share one window. It gives
// the rows in the order of PartitionBy and then of OrderBy.
type Window struct {
	Input       Rel
	PartitionBy []*Column
	OrderBy     []SortKey
	Frame       Frame
	Calls       []AggregateCall // each Func is an aggregate or a window function
}

// FrameUnit is what a frame's offsets count.
type FrameUnit uint8

// The units. An offset in a RANGE frame is 0, the current row's peers.
const (
	Range FrameUnit = iota
	Rows
	Groups
)

// Frame is the part of a partition that a window function sees.
type Frame struct {
	Unit       FrameUnit
	Start, End FrameBound
}

// FrameBound is one end of a frame.
type FrameBound struct {
	Offset    Expr // a bigint that reads no row; nil for UNBOUNDED, 0 for CURRENT ROW
	Preceding bool
}

// Expand runs set-returning functions side by side for each input row, and pads
// the shorter with NULLs. In FROM its input is one empty row.
type Expand struct {
	Input      Rel
	Calls      []SetCall
	Ordinality *Column // or nil
}

// SetCall is one call in an Expand. A scalar function gives one row.
type SetCall struct {
	Func *function.Func
	Args []Expr
	Cols []*Column
}

// SetOpKind is a set operation.
type SetOpKind uint8

// The set operations.
const (
	Union SetOpKind = iota
	Intersect
	Except
)

// SetOp combines two queries whose columns have the types of Cols.
type SetOp struct {
	Kind        SetOpKind
	All         bool
	Left, Right Output
	Cols        []*Column
}

// Output is a relation with a choice and order of its columns.
type Output struct {
	Rel  Rel
	Cols []*Column
}

// With makes CTE available to the CTEScans in Input. It is only for a CTE that
// must be computed once; the binder puts any other, and each view, in place.
type With struct {
	CTE   *CTE
	Input Rel
}

// CTE is a common table expression.
type CTE struct {
	Name string
	Body Output
	// Step, if set, is the recursive term. It runs on the last round's rows, which
	// it reads by a CTEScan with Working set, until it adds none.
	Step *Output
	All  bool // UNION ALL
}

// CTEScan reads a CTE.
type CTEScan struct {
	CTE     *CTE
	Working bool
	Cols    []*Column // one for each of the Body's
}

func (r *Scan) Columns() []*Column     { return join(r.Cols, r.RowID) }
func (r *Values) Columns() []*Column   { return r.Cols }
func (r *Filter) Columns() []*Column   { return r.Input.Columns() }
func (r *Extend) Columns() []*Column   { return join(r.Input.Columns(), r.Cols...) }
func (r *Sort) Columns() []*Column     { return r.Input.Columns() }
func (r *Limit) Columns() []*Column    { return r.Input.Columns() }
func (r *Distinct) Columns() []*Column { return r.Input.Columns() }
func (r *SetOp) Columns() []*Column    { return r.Cols }
func (r *With) Columns() []*Column     { return r.Input.Columns() }
func (r *CTEScan) Columns() []*Column  { return r.Cols }

func (r *Aggregate) Columns() []*Column { return join(r.GroupBy, CallColumns(r.Calls)...) }
func (r *Window) Columns() []*Column    { return join(r.Input.Columns(), CallColumns(r.Calls)...) }

func (r *Join) Columns() []*Column { return join(r.Left.Columns(), r.Right.Columns()...) }

func (r *Expand) Columns() []*Column {
	cols := r.Input.Columns()
	for _, call := range r.Calls {
		cols = join(cols, call.Cols...)
	}
	return join(cols, r.Ordinality)
}

// CallColumns returns the columns that the calls produce.
func CallColumns(calls []AggregateCall) []*Column {
	cols := make([]*Column, len(calls))
	for i, call := range calls {
		cols[i] = call.Column
	}
	return cols
}

// join returns cols followed by those of more that are not nil, and leaves cols as it is.
func join(cols []*Column, more ...*Column) []*Column {
	cols = slices.Clip(cols)
	for _, c := range more {
		if c != nil {
			cols = append(cols, c)
		}
	}
	return cols
}
