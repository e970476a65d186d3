// Package function is the registry of functions, operators, casts and
// aggregates, and PostgreSQL's rules for choosing among their overloads.
package function

import (
	"context"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// Volatility says when a function's result may be computed ahead of time.
type Volatility uint8

// The volatilities, from the one that allows most.
const (
	Immutable Volatility = iota // depends on its arguments alone
	Stable                      // is the same throughout one statement
	Volatile                    // must be called for each row
)

// Func is one overload of a function, an operator or a cast. Exactly one of
// Eval, Rows, NewAggregate and Window is set.
type Func struct {
	OID      uint32 // set by register, from the signature, so it is the same in every release
	Name     string // lower case, or the operator's symbol
	Schema   string // "pg_catalog" if empty; PostGIS's and our own are in "public"
	Operator bool
	Args     []*types.Type
	ArgNames []string      // for named notation; may be nil
	Defaults []types.Value // of the last arguments
	Variadic bool          // the last argument repeats; Eval gets them all
	Result   *types.Type
	Columns  []Column // in place of Result, for a Rows whose columns have names

	// Description is what obj_description gives, or empty.
	Description string

	Volatility Volatility
	// CallOnNull makes NULL arguments reach the implementation. Without it a NULL
	// gives NULL, or no rows, or a row that an aggregate skips.
	CallOnNull bool
	// Cost is that of one call, where comparing two integers costs 1 (as does 0).
	Cost float64

	// No implementation may keep or change the args slice.
	Eval func(c *Call, args []types.Value) (types.Value, error)
	// Rows starts a set-returning function.
	Rows         func(c *Call, args []types.Value) (RowSource, error)
	NewAggregate func(c *Call) Aggregate
	// Window gives the result for the current row of a partition.
	Window func(c *Call, p Partition) (types.Value, error)

	Traits
}

// Column is one output of a set-returning function.
type Column struct {
	Name string
	Type *types.Type
}

// RowSource fills in the next row, or reports that there is none.
type RowSource func(row []types.Value) (ok bool, err error)

// Aggregate is the state of one group. Result may be called between Adds.
type Aggregate interface {
	Add(args []types.Value) error
	Result() (types.Value, error)
}

// ColumnAggregate is an Aggregate of at most one argument that can take many rows at once.
type ColumnAggregate interface {
	Aggregate
	// AddColumn is Add for each of so many rows whose value is not NULL. With no argument, column is nil.
	AddColumn(column []types.Value, rows int) error
}

// Sliding is an Aggregate that a window can keep while the start of its frame moves.
type Sliding interface {
	Aggregate
	// Remove takes back an Add. If it reports false, the state is of no further use.
	Remove(args []types.Value) bool
}

// Partition is what a window function sees. Rows count from 0, and each range
// leaves out its end.
type Partition interface {
	Len() int
	Row() int
	// Peers returns the rows that sort equal to the current one, and how many such groups came before.
	Peers() (start, end, group int)
	Frame() (start, end int)
	Arg(row, arg int) types.Value
}

// Call is one place where a function is called, in one running statement. Only
// one goroutine uses it.
type Call struct {
	Env    *Env
	Args   []*types.Type // with polymorphic types resolved
	Result *types.Type
	// Memo is the function's own, to keep a compiled pattern or a decoded shape
	// between calls. It outlives the statement's run, so check that it still applies.
	Memo any

	admitted admission
}

// Env is what functions know of the session and the statement. The session
// updates it in place between statements.
type Env struct {
	Context context.Context // ends when the statement is cancelled
	Format  types.Format
	Catalog *catalog.Catalog
	Session Session
	Memory  Memory
	// Upstream is set in a gateway. A function that might give another answer there returns ErrDiffers.
	Upstream *Upstream
	// TextSortsByBytes says that the upstream would sort the statement's text as we do.
	TextSortsByBytes bool

	random generator
}

// Session is the state that a few functions read or change.
type Session interface {
	catalog.Session
	ProcessID() uint32
	SetSetting(name, value string, local bool) error
	// NextValue, CurrentValue and SetValue work on the sequence with that OID.
	NextValue(sequence uint32) (int64, error)
	CurrentValue(sequence uint32) (int64, error)
	SetValue(sequence uint32, value int64, called bool) error
	// Extent returns the box2d around the spatial column at a position of the
	// table with that OID, or NULL if it holds no shape.
	Extent(table uint32, column int) (types.Value, error)
	// Signal cancels the statement of the session with that process ID, or ends
	// the session. It reports whether there is one.
	Signal(processID uint32, terminate bool) (bool, error)
}
