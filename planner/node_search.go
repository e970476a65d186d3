package planner

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
)

// Selection is the rows of a table, or of another node, that pass a filter.
// Rows are addressed by id and columns by position, so that a column is fetched
// only for the rows that need it.
type Selection struct {
	Table *catalog.Relation // nil if Input is set
	Input Node
	// Fixed is set if the rows before the filter are the same throughout a run.
	Fixed bool
	Alias string
	Cols  []*ir.Column
	RowID *ir.Column

	// Conds is the whole filter, cheapest first.
	Conds []Cond
	// Lookup, if not nil, finds the candidates, which must then pass Recheck.
	// Otherwise all rows are candidates, and Recheck is Conds.
	Lookup  Lookup
	Recheck []Cond

	stored     float64 // rows before the filter
	rows       float64 // and after it
	candidates float64 // that Lookup finds
	// startup and total are the cost of finding the ids. For a GroupLookup they
	// include one scan's share of making the groups.
	startup, total Cost
	setUp          Cost // of making the groups
	input          Cost // one scan's share of computing Input
}

// Stored reports whether the rows are those of a stored table.
func (s *Selection) Stored() bool { return s.Table != nil && s.Table.Rows == nil }

// Cond is one conjunct of a filter.
type Cond struct {
	Expr ir.Expr
	// Test, if set, is the same condition in a form that storage evaluates.
	Test *Test

	selectivity float64
	circle      *Gauged // set if it confines the rows by a formula
	onPoints    bool    // it confines a stored column of points to a region that can decide it
}

// Test compares a column with a value that is the same for every row.
type Test struct {
	Column  int
	Compare function.Comparison
	Value   ir.Expr
}

// Lookup is a *KeyLookup, an *AddressLookup, a *RegionLookup, a *PairLookup, a *UnionLookup or a *GroupLookup.
type Lookup interface{ lookup() }

// KeyLookup reads a B-tree: equality on its first columns, and then on the next
// either any element of In or a range.
type KeyLookup struct {
	Index     *catalog.Index
	Prefix    []ir.Expr
	In        ir.Expr
	Low, High *Test
	// Ordered gives the rows in the index's order, or with Backward in its reverse,
	// and finds only about as many as are read. In is then nil.
	Ordered, Backward bool
}

// AddressLookup finds the row whose ctid is Address. That condition is still tested.
type AddressLookup struct{ Address ir.Expr }

// RegionLookup reads a column's R-tree within some regions.
type RegionLookup struct {
	Column  int
	Metric  function.Metric
	Regions []Region
	// Decides has the conditions that the tree may settle for most rows, which then need not be tested.
	Decides []ir.Expr
	// Lazy gives the rows in the tree's order, and finds only about as many as are read.
	Lazy bool
}

// UnionLookup serves an OR, with a KeyLookup or a RegionLookup for each of its arms.
type UnionLookup struct{ Arms []Lookup }

// GroupLookup serves a selection that is scanned many times. Once in a run it
// sorts the rows of Rows into groups by Columns; each scan takes the group whose
// values are Keys. There may be no columns, and so one group.
type GroupLookup struct {
	Rows    *Selection
	Columns []int
	Keys    []ir.Expr
}

func (*KeyLookup) lookup()     {}
func (*AddressLookup) lookup() {}
func (*RegionLookup) lookup()  {}
func (*UnionLookup) lookup()   {}
func (*GroupLookup) lookup()   {}

// RegionKind is what a condition implies about where a shape lies.
type RegionKind uint8

// The kinds of region.
const (
	Overlaps RegionKind = iota // its box meets that of Shape
	Near                       // it is at most Value from Shape
	Far                        // it is at least Value from Shape
	AtLeast                    // its coordinate on Axis is at least Value
	AtMost                     // or at most Value
)

// Region prunes a tree. The condition that it comes from is still tested, unless a RegionLookup Decides it.
type Region struct {
	Kind   RegionKind
	Metric function.Metric
	Shape  ir.Expr
	Value  ir.Expr
	Axis   int // from 0
	// AnySRID is set if Shape need not have the SRID of the rows.
	AnySRID bool
	// Encloses is set if the condition is true of every point in the interior of Shape, or
	// with OnBoxes, of every row within its box.
	Encloses, OnBoxes bool
	// Circle, if set, gives the radius in place of Value.
	Circle *Gauged
}

// Source is a selection and the column of it that is searched.
type Source struct {
	From    *Selection
	Shape   int
	Metric  function.Metric
	Formula function.Formula
}

// MaxTopK is the most rows that a search finds at once. More come from a cursor,
// in case they are not all read.
const MaxTopK = 4096

// Search gives rows by their distance from a target. Its columns are some of
// From.Cols, Spec.Distance and Spec.Rank.
type Search struct {
	Props
	Source
	Spec  *ir.Nearest
	Quota Quota
	// MaxRank, if not nil, is an integer beyond which no rank will pass the filter above.
	MaxRank ir.Expr
	Regions []Region
	// Limits are Near and Far regions with no Shape, which bound Spec.Distance itself.
	Limits []Region
	// Expect is the number of rows that will probably be read.
	Expect float64

	// Strategy is how the search starts. Under FilterFirst, each group of a
	// GroupLookup gets a temporary tree.
	Strategy Strategy
	// A walk of the tree may test Allowance rows for each search, and Budget more
	// in all. Past that its estimate was wrong, and it changes to filtering first.
	Allowance, Budget float64

	loops      float64
	stats      *costmodel.Stats // of the table's tree, or nil
	sought     float64          // the rows that a walk of it is expected to meet
	candidates []candidate      // with the chosen one first
}

// candidate is a strategy and its cost for one search.
type candidate struct {
	strategy Strategy
	cost     Cost
}

// SearchCall is a call of any other search or cost function. Its columns are some
// of From.Cols and Spec.Added. From is nil if the function has no source.
type SearchCall struct {
	Props
	Source
	Spec *ir.SearchCall
	// Strategy is Index to search the column's tree and test rows, FilterFirst to
	// search a temporary tree of the selection, or FullScan. Auto leaves it to the operator.
	Strategy Strategy

	// Rivals has no From unless the call names them. RivalsStrategy is Index or FilterFirst.
	Rivals         Source
	RivalsStrategy Strategy

	byLookup bool    // From is read by its lookup
	nodes    float64 // that it is expected to read
}
