package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// withImplied adds to a filter, which may be nil, the equalities that its ORs
// imply, as an index or a hash join can serve those. So "(a, b) IN ((1, 2), (3, 4))"
// gains "a IN (1, 3)" and "b IN (2, 4)", and "x = y AND p OR x = y AND q" gains "x = y".
func withImplied(filter ir.Expr) ir.Expr {
	var conds []ir.Expr
	for _, cond := range conjuncts(filter) {
		if start := pageStart(cond); start != nil && slices.ContainsFunc(start.Args, isDistance) {
			conds = append(conds, start)
		}
		if or, ok := cond.(*ir.Or); ok {
			implied := impliedBy(or)
			conds = append(conds, implied...)
			if len(implied) > 0 && !slices.ContainsFunc(or.Args, func(arm ir.Expr) bool { return len(conjuncts(arm)) > 1 }) {
				continue // it says no more than they do
			}
		}
		conds = append(conds, cond)
	}
	if len(conds) == 0 {
		return filter
	}
	return conjunction(conds)
}

// equality is a column that is equal to a constant, a parameter or another column.
type equality struct {
	op          *function.Func
	side, value ir.Expr // side is the column, perhaps relabelled
}

func equalitiesIn(cond ir.Expr) (found []equality) {
	for _, e := range conjuncts(cond) {
		call, ok := e.(*ir.Call)
		if !ok || call.Func.Compare != function.Equal {
			continue
		}
		for i, side := range call.Args {
			value := call.Args[1-i]
			fits := i == 0 || side.Type() == value.Type() // as the operator's left operand
			if fits && plainColumn(side) != nil && (isSmall(value, 0) || plainColumn(value) != nil) {
				found = append(found, equality{call.Func, side, value})
			}
		}
	}
	return found
}

// impliedBy returns a condition for each column that every arm of an OR equates with something.
func impliedBy(or *ir.Or) (implied []ir.Expr) {
	const maxColumns = 4
	var paired ir.ColumnSet // the columns that an implied equality has on its right
	first := equalitiesIn(or.Args[0])
	for _, eq := range first[:min(len(first), maxColumns)] {
		values, t, partner := eq.valuesIn(or.Args), eq.value.Type(), plainColumn(eq.value)
		switch {
		case values == nil || paired.Has(plainColumn(eq.side)):
		case partner != nil && !slices.ContainsFunc(values, func(v ir.Expr) bool { return plainColumn(v) != partner }):
			paired = paired.With(partner)
			implied = append(implied, &ir.Call{Func: eq.op, Args: []ir.Expr{eq.side, eq.value}, T: types.Bool})
		case t.Array != nil && !t.IsArray() && t != types.Record:
			list := &ir.Call{Func: function.MakeArray, Args: values, T: t.Array}
			implied = append(implied, &ir.Quantified{Op: eq.op, Left: eq.side, Array: list})
		}
	}
	return implied
}

// valuesIn returns what each arm equates eq's column with, or nil if one has no such equality.
func (eq equality) valuesIn(arms []ir.Expr) (values []ir.Expr) {
	for _, arm := range arms {
		own := equalitiesIn(arm)
		i := slices.IndexFunc(own, func(other equality) bool {
			return other.op == eq.op && plainColumn(other.side) == plainColumn(eq.side) && other.value.Type() == eq.value.Type()
		})
		if i < 0 {
			return nil
		}
		values = append(values, own[i].value)
	}
	return values
}
