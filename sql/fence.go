package sql

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// This file keeps the order of evaluation that a view or a function has in the other server, once
// its body is put in place. Whether a statement fails must not depend on a row that the body hides.

// fenced returns the body of a view or a function such that no condition from outside that can fail
// meets a row that it hides. One that only filters a table stays open to a search.
// Any other gets OFFSET 0, past which the planner moves nothing.
func fenced(body ir.Rel) ir.Rel {
	if endsInLimit(body) || filteredTable(body) != nil {
		return body
	}
	return &ir.Limit{Input: body, Offset: integer(0, types.Int8)}
}

func endsInLimit(r ir.Rel) bool {
	if extend, ok := r.(*ir.Extend); ok {
		return endsInLimit(extend.Input)
	}
	_, ok := r.(*ir.Limit)
	return ok
}

// filteredTable returns the scan beneath r if r drops rows only by conditions on that scan's columns, or else nil.
// The planner tests those at the scan, before any that it brings there from outside. It may
// put off one that reads a computed column or an outer row.
func filteredTable(r ir.Rel) *ir.Scan {
	switch r := r.(type) {
	case *ir.Scan:
		return r
	case *ir.Extend:
		return filteredTable(r.Input)
	case *ir.Sort:
		return filteredTable(r.Input)
	case *ir.Filter:
		if scan := filteredTable(r.Input); scan != nil && ir.RelUses(&ir.Filter{Input: scan, Cond: r.Cond}).Fixed() {
			return scan
		}
	}
	return nil
}

// isGiven reports whether e is a value that takes no computing, and so cannot fail.
func (b *binder) isGiven(e ir.Expr) bool {
	switch e := e.(type) {
	case *ir.Column:
		// A subquery's column is computed only if something reads it.
		definition := b.notes[e].definition
		return definition == nil || definition == e || b.isGiven(definition)
	case *ir.Const, *ir.Param:
		return true
	case *ir.Call:
		return e.Func.Relabel && b.isGiven(e.Args[0])
	}
	return false
}

// isOperand reports whether computing e is sure to compute part.
func isOperand(part, e ir.Expr) bool {
	if call, ok := e.(*ir.Call); ok && e != part {
		return slices.ContainsFunc(call.Args, func(arg ir.Expr) bool { return isOperand(part, arg) })
	}
	return e == part
}

// after returns an expression that computes each of first, for its errors alone, and then gives value:
//
//	CASE WHEN (a IS NULL) IS NULL THEN NULL WHEN (b IS NULL) IS NULL THEN NULL ELSE value END
func after(first []ir.Expr, value ir.Expr) ir.Expr {
	c := &ir.Case{Else: value}
	for _, e := range first {
		c.When = append(c.When, &ir.IsNull{Arg: &ir.IsNull{Arg: e}})
		c.Then = append(c.Then, null(value.Type()))
	}
	return c
}
