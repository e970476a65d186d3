package ir

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
)

// ColumnSet is a set of columns. Its methods leave it as it is.
type ColumnSet []uint64

// SetOf returns the set of those columns that are not nil.
func SetOf(cols ...*Column) ColumnSet { return ColumnSet(nil).With(cols...) }

// With returns s and those columns that are not nil.
func (s ColumnSet) With(cols ...*Column) ColumnSet {
	s = slices.Clone(s)
	s.add(cols...)
	return s
}

func (s *ColumnSet) add(cols ...*Column) {
	for _, c := range cols {
		if c == nil {
			continue
		}
		for len(*s) <= c.ID/64 {
			*s = append(*s, 0)
		}
		(*s)[c.ID/64] |= 1 << (c.ID % 64)
	}
}

// Has reports whether c, which may be nil, is in s.
func (s ColumnSet) Has(c *Column) bool {
	return c != nil && c.ID/64 < len(s) && s[c.ID/64]&(1<<(c.ID%64)) != 0
}

// Union returns the columns that are in either set.
func (s ColumnSet) Union(t ColumnSet) ColumnSet {
	if len(s) < len(t) {
		s, t = t, s
	}
	s = slices.Clone(s)
	for i, word := range t {
		s[i] |= word
	}
	return s
}

// Minus returns the columns of s that are not in t.
func (s ColumnSet) Minus(t ColumnSet) ColumnSet {
	s = slices.Clone(s)
	for i := range min(len(s), len(t)) {
		s[i] &^= t[i]
	}
	return s
}

// Meets reports whether the sets share a column.
func (s ColumnSet) Meets(t ColumnSet) bool {
	for i := range min(len(s), len(t)) {
		if s[i]&t[i] != 0 {
			return true
		}
	}
	return false
}

// Empty reports whether s has no column.
func (s ColumnSet) Empty() bool { return !s.Meets(s) }

// Keep returns those of cols that are in s, in their order.
func (s ColumnSet) Keep(cols []*Column) []*Column {
	var kept []*Column
	for _, c := range cols {
		if s.Has(c) {
			kept = append(kept, c)
		}
	}
	return kept
}

// Usage is what an expression or a relation depends on.
type Usage struct {
	// Columns are those that it reads and does not itself produce.
	Columns ColumnSet
	// Volatile is set if two evaluations may differ within a statement.
	Volatile bool
	Subquery bool
	Params   bool
	// CTEs are those that it scans and does not itself define. Their rows may change between evaluations.
	CTEs []*CTE
}

// Fixed reports whether the value is the same throughout a run of the statement.
func (u Usage) Fixed() bool { return u.Columns.Empty() && !u.Volatile && len(u.CTEs) == 0 }

// Uses returns the usage of the expressions that are not nil.
func Uses(exprs ...Expr) Usage {
	w := newUsageWalk()
	for _, e := range exprs {
		w.mapper.expr(e)
	}
	return w.result()
}

// RelUses returns the usage of a relation.
func RelUses(r Rel) Usage {
	w := newUsageWalk()
	w.rel(r)
	return w.result()
}

type usageWalk struct {
	Usage
	produced ColumnSet
	defined  []*CTE
	mapper   Mapper
}

func newUsageWalk() *usageWalk {
	w := &usageWalk{}
	w.mapper = Mapper{Expr: w.expr, Rel: w.rel}
	return w
}

func (w *usageWalk) result() Usage {
	w.Columns = w.Columns.Minus(w.produced)
	return w.Usage
}

func (w *usageWalk) call(f *function.Func) {
	w.Volatile = w.Volatile || f.Volatility == function.Volatile
}

func (w *usageWalk) expr(e Expr) Expr {
	switch e := e.(type) {
	case *Column:
		w.Columns.add(e)
	case *Param:
		w.Params = true
	case *Call:
		w.call(e.Func)
	case *Let:
		w.produced.add(e.Column)
	case *Subquery:
		w.Subquery = true
	}
	w.mapper.Operands(e)
	return e
}

func (w *usageWalk) rel(r Rel) Rel {
	w.Columns.add(Reads(r)...)
	w.produced.add(produces(r)...)
	switch r := r.(type) {
	case *With:
		w.defined = append(w.defined, r.CTE)
		for _, part := range []*Output{&r.CTE.Body, r.CTE.Step} {
			if part != nil {
				w.Columns.add(part.Cols...)
				w.rel(part.Rel)
			}
		}
	case *CTEScan:
		if !slices.Contains(w.defined, r.CTE) {
			w.CTEs = append(w.CTEs, r.CTE)
		}
	case *Expand:
		for _, call := range r.Calls {
			w.call(call.Func)
		}
	case *Write:
		w.Volatile = true
	}
	w.mapper.Parts(r)
	return r
}

// produces returns the columns that r itself makes, visible above it or not.
func produces(r Rel) []*Column {
	switch r := r.(type) {
	case *Filter, *Join, *Sort, *Limit, *Distinct, *With:
		return nil
	case *Extend:
		return r.Cols
	case *Aggregate:
		return CallColumns(r.Calls)
	case *Write:
		if r.Conflict != nil {
			return join(r.Result, r.Conflict.Existing...)
		}
	}
	return r.Columns()
}

// Reads returns the columns that r names directly, outside any expression.
// Some entries may be nil.
func Reads(r Rel) []*Column {
	switch r := r.(type) {
	case *Sort:
		return keyColumns(r.Keys)
	case *Limit:
		return keyColumns(r.Ties)
	case *Distinct:
		return r.On
	case *Aggregate:
		return slices.Concat(r.GroupBy, callInputs(r.Calls))
	case *Window:
		return slices.Concat(r.PartitionBy, keyColumns(r.OrderBy), callInputs(r.Calls))
	case *SetOp:
		return slices.Concat(r.Left.Cols, r.Right.Cols)
	case *Write:
		return join(r.New, r.RowID)
	}
	return nil
}

func keyColumns(keys []SortKey) []*Column {
	cols := make([]*Column, len(keys))
	for i, key := range keys {
		cols[i] = key.Column
	}
	return cols
}

func callInputs(calls []AggregateCall) []*Column {
	var cols []*Column
	for _, call := range calls {
		cols = append(append(append(cols, call.Args...), call.Filter), keyColumns(call.OrderBy)...)
	}
	return cols
}
