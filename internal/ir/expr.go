// Package ir is the bound, typed form of a statement: what the binder makes and
// the planner reads. It holds no names to resolve and no parse tree. Nodes are
// immutable once made.
package ir

import (
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// Expr is a scalar expression.
type Expr interface {
	Type() *types.Type
}

// Column is a value that some relation produces; as an Expr, it reads that
// value. Each is produced in exactly one place, and pointers compare. A
// reference to an outer query, or a LATERAL one, is simply a Column that the
// operator's own input does not produce.
type Column struct {
	ID   int    // unique in the statement, from 0
	Name string // for EXPLAIN, as is Qualifier
	// Qualifier is the alias of the FROM item that the column belongs to, if any.
	Qualifier string
	T         *types.Type
}

// Const is a constant.
type Const struct {
	Value types.Value
	T     *types.Type
}

// Param is a value that is given for each run: one of the client's $n, or a
// literal that was lifted out so that the plan serves other literals too.
type Param struct {
	Index int // from 0
	T     *types.Type
}

// Call applies a scalar function, operator or cast. Every argument is there,
// in order, with the type that the function needs.
type Call struct {
	Func *function.Func
	Args []Expr
	T    *types.Type
	Cast bool // EXPLAIN prints it as Args[0]::T
}

// And is true if all of its arguments are.
type And struct{ Args []Expr }

// Or is true if any of its arguments is.
type Or struct{ Args []Expr }

// Not negates a boolean.
type Not struct{ Arg Expr }

// IsNull is IS NULL.
type IsNull struct{ Arg Expr }

// Case gives the Then of the first true When. Else is never nil.
type Case struct {
	When, Then []Expr
	Else       Expr
}

// Coalesce gives its first argument that is not NULL, and evaluates no further.
type Coalesce struct{ Args []Expr }

// Let evaluates Value once, and then Body, which reads it as Column. It serves
// the forms that use an operand twice: simple CASE, BETWEEN, NULLIF, IS DISTINCT FROM.
type Let struct {
	Column      *Column
	Value, Body Expr
}

// Quantified is "x op ANY (array)" or ALL; an IN list is one too.
type Quantified struct {
	Op          *function.Func
	Left, Array Expr
	All         bool
}

// SubqueryKind is how a subquery's rows become one value.
type SubqueryKind uint8

// The kinds of subquery.
const (
	Scalar  SubqueryKind = iota // Value of the only row, or NULL; more rows are an error
	Exists                      // whether there is a row; Value is nil
	Any                         // the OR of Value over the rows; x op ALL is NOT ANY (NOT …)
	ArrayOf                     // the array of Value over the rows
)

// Subquery is a query used as a value. Value is evaluated on each row of Rel,
// and may read outer columns, as the "x = column" of an IN does.
type Subquery struct {
	Kind  SubqueryKind
	Rel   Rel
	Value Expr
	T     *types.Type
}

func (e *Column) Type() *types.Type   { return e.T }
func (e *Const) Type() *types.Type    { return e.T }
func (e *Param) Type() *types.Type    { return e.T }
func (e *Call) Type() *types.Type     { return e.T }
func (*And) Type() *types.Type        { return types.Bool }
func (*Or) Type() *types.Type         { return types.Bool }
func (*Not) Type() *types.Type        { return types.Bool }
func (*IsNull) Type() *types.Type     { return types.Bool }
func (e *Case) Type() *types.Type     { return e.Else.Type() }
func (e *Coalesce) Type() *types.Type { return e.Args[0].Type() }
func (e *Let) Type() *types.Type      { return e.Body.Type() }
func (*Quantified) Type() *types.Type { return types.Bool }
func (e *Subquery) Type() *types.Type { return e.T }
