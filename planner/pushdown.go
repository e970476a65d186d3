package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// pushFilters returns r filtered by conds, with every condition as near to the
// scans as its meaning allows. A volatile condition stays where it is.
func pushFilters(r ir.Rel, conds []ir.Expr) ir.Rel {
	switch r := r.(type) {
	case *ir.Filter:
		own := pushInSubqueries(r.Cond)
		if ir.Uses(own).Volatile {
			stay, move := partition(conjuncts(own), func(e ir.Expr) bool { return ir.Uses(e).Volatile })
			return filtered(pushFilters(r.Input, move), append(stay, conds...))
		}
		return pushFilters(r.Input, append(conjuncts(own), conds...))
	case *ir.Extend:
		return pushThroughExtend(r, conds)
	case *ir.Join:
		return pushIntoJoin(r, conds)
	case *ir.Sort, *ir.With:
		return pushInto(r, conds, nil)
	case *ir.Aggregate:
		if len(r.GroupBy) > 0 {
			return pushOn(r.GroupBy, r, conds)
		}
	case *ir.Expand:
		return pushOn(r.Input.Columns(), r, conds)
	case *ir.Distinct:
		return pushOn(r.On, r, conds)
	case *ir.Window:
		return pushOn(r.PartitionBy, r, conds)
	case *ir.SetOp:
		if r.Kind != ir.Except {
			return pushIntoSetOp(r, conds)
		}
	}
	return pushInto(r, nil, conds)
}

// pushOn moves into r's input the conditions that read no columns of r but those.
func pushOn(cols []*ir.Column, r ir.Rel, conds []ir.Expr) ir.Rel {
	move, stay := partition(conds, avoids(columnsOf(r).Minus(ir.SetOf(cols...))))
	return pushInto(r, move, stay)
}

// pushIntoSetOp copies conditions into both sides. One with a subquery stays, so that it runs only once.
func pushIntoSetOp(r *ir.SetOp, conds []ir.Expr) ir.Rel {
	stay, move := partition(conds, func(e ir.Expr) bool { return ir.Uses(e).Subquery })
	op := *r
	for _, side := range []*ir.Output{&op.Left, &op.Right} {
		values, own := asExprs(side.Cols), make([]ir.Expr, len(move))
		for i, cond := range move {
			own[i] = substitute(cond, r.Cols, values)
		}
		side.Rel = pushFilters(side.Rel, own)
	}
	return filtered(&op, stay)
}

// pushInto moves some conditions into r's input, and leaves the others above r.
func pushInto(r ir.Rel, move, stay []ir.Expr) ir.Rel {
	return filtered(ir.Mapper{
		Expr: pushInSubqueries,
		Rel:  func(input ir.Rel) ir.Rel { return pushFilters(input, move) },
	}.Parts(r), stay)
}

func pushInSubqueries(e ir.Expr) ir.Expr {
	return ir.Mapper{Expr: pushInSubqueries, Rel: func(r ir.Rel) ir.Rel { return pushFilters(r, nil) }}.Operands(e)
}

func filtered(r ir.Rel, conds []ir.Expr) ir.Rel {
	if len(conds) == 0 {
		return r
	}
	return &ir.Filter{Input: r, Cond: conjunction(conds)}
}

// avoids returns a test of whether an expression reads none of cols.
func avoids(cols ir.ColumnSet) func(ir.Expr) bool {
	return func(e ir.Expr) bool { return !ir.Uses(e).Columns.Meets(cols) }
}

// readsOnly returns a test of whether an expression reads no other columns than cols.
func readsOnly(cols ir.ColumnSet) func(ir.Expr) bool {
	return func(e ir.Expr) bool { return ir.Uses(e).Columns.Minus(cols).Empty() }
}

// maxInlineDepth bounds the expressions that are copied into a condition, so
// that nested views cannot make it grow exponentially.
const maxInlineDepth = 4

func pushThroughExtend(r *ir.Extend, conds []ir.Expr) ir.Rel {
	var opaque ir.ColumnSet
	for i, e := range r.Exprs {
		if !isSmall(e, maxInlineDepth) || ir.Uses(e).Volatile {
			opaque = opaque.With(r.Cols[i])
		}
	}
	var move, stay []ir.Expr
	computed := ir.SetOf(r.Cols...)
	for _, cond := range conds {
		moved, fits := cond, false
		switch u := ir.Uses(cond); {
		case !u.Columns.Meets(computed):
			fits = true
		case confinesWithin(cond, r):
			moved, fits = inline(cond, r.Cols, r.Exprs)
		case u.Columns.Meets(opaque) || isDeep(cond):
		case !u.Subquery:
			moved, fits = inline(cond, r.Cols, r.Exprs)
		default:
			// "x = ANY (ARRAY(query))" moves if only x reads this node's columns.
			if q, ok := cond.(*ir.Quantified); ok && avoids(computed)(q.Array) && !ir.Uses(q.Left).Subquery {
				inner := *q
				inner.Left, fits = inline(q.Left, r.Cols, r.Exprs)
				moved = &inner
			}
		}
		if fits {
			move = append(move, moved)
		} else {
			stay = append(stay, cond)
		}
	}
	return pushInto(r, move, stay)
}

// isDeep reports whether a call is nested too deep to take more substitutions.
func isDeep(cond ir.Expr) bool {
	var depth func(ir.Expr) int
	depth = func(e ir.Expr) (deepest int) {
		ir.Mapper{
			Expr: func(arg ir.Expr) ir.Expr { deepest = max(deepest, depth(arg)); return arg },
			Rel:  func(r ir.Rel) ir.Rel { return r },
		}.Operands(e)
		return deepest + 1
	}
	return depth(cond) > 3*maxInlineDepth
}

func pushIntoJoin(r *ir.Join, conds []ir.Expr) ir.Rel {
	left, right := columnsOf(r.Left), columnsOf(r.Right)
	kind := r.Kind
	if kind == ir.LeftJoin && slices.ContainsFunc(conds, func(e ir.Expr) bool { return isNullWith(e, right) }) {
		kind = ir.InnerJoin
	}
	var on, toLeft, toRight, above []ir.Expr
	if r.On != nil {
		on = conjuncts(pushInSubqueries(r.On))
	}
	// A lateral side is run for each left row anyway, so it can test both sides' columns.
	lateral := ir.RelUses(r.Right).Columns.Meets(left)
	fitsRight := func(e ir.Expr) bool {
		u := ir.Uses(e)
		return !u.Volatile && (lateral || !u.Columns.Meets(left))
	}
	switch kind {
	case ir.InnerJoin:
		toLeft, on = partition(append(on, conds...), func(e ir.Expr) bool { return avoids(right)(e) && !ir.Uses(e).Volatile })
		toRight, on = partition(on, fitsRight)
	case ir.FullJoin:
		above = conds
	default:
		toLeft, above = partition(conds, avoids(right))
		toRight, on = partition(on, fitsRight)
	}
	join := &ir.Join{Kind: kind, On: conjunction(on)}
	join.Left, join.Right = pushFilters(r.Left, toLeft), pushFilters(r.Right, toRight)
	return filtered(join, above)
}

// isNullWith reports whether e is sure to be NULL when all of cols are.
func isNullWith(e ir.Expr, cols ir.ColumnSet) bool {
	switch e := e.(type) {
	case *ir.Column:
		return cols.Has(e)
	case *ir.Call:
		return !e.Func.CallOnNull && slices.ContainsFunc(e.Args, func(arg ir.Expr) bool { return isNullWith(arg, cols) })
	}
	return false
}

// exposeSources moves the computed columns of a view or CTE above the search
// that reads it, so that the search sees the table and its tree.
func exposeSources(r ir.Rel) ir.Rel {
	var m ir.Mapper
	m.Expr = func(e ir.Expr) ir.Expr { return m.Operands(e) }
	m.Rel = func(r ir.Rel) ir.Rel {
		r = m.Parts(r) // a copy, which is ours to change
		switch s := r.(type) {
		case *ir.Nearest:
			return liftExtends(r, &s.Source, nil)
		case *ir.SearchCall:
			liftExtends(r, &s.Rivals, nil) // no column of theirs is given
			lifted := liftExtends(r, &s.Source, s.Padding())
			if s.Func.GivesRows() {
				return lifted
			}
		}
		return r
	}
	return m.Rel(r)
}

// liftExtends makes each column that it moves NULL where padding is, if that is not nil.
func liftExtends(search ir.Rel, source *ir.Source, padding *ir.Column) ir.Rel {
	extend, ok := source.Rel.(*ir.Extend)
	if !ok {
		return search
	}
	shape := source.Shape
	if i := slices.Index(extend.Cols, shape); i >= 0 {
		if shape = shapeColumn(extend.Exprs[i], source.Metric); !columnsOf(extend.Input).Has(shape) {
			return search
		}
	}
	source.Rel, source.Shape = extend.Input, shape
	exprs := slices.Clone(extend.Exprs)
	for i, e := range exprs {
		if padding != nil && !columnsOf(extend.Input).Has(plainColumn(e)) {
			absent := &ir.Const{Value: types.Null, T: e.Type()}
			exprs[i] = &ir.Case{When: []ir.Expr{&ir.IsNull{Arg: padding}}, Then: []ir.Expr{absent}, Else: e}
		}
	}
	return &ir.Extend{Input: liftExtends(search, source, padding), Cols: extend.Cols, Exprs: exprs}
}

// shapeColumn returns the column that lies where e does under a metric, or nil.
// A cast to geography wraps coordinates and sets an SRID, which is a move unless the
// metric makes that cast itself.
func shapeColumn(e ir.Expr, metric function.Metric) *ir.Column {
	casts := metric == function.Sphere || metric == function.Spheroid
	if call, ok := e.(*ir.Call); ok && call.Func.KeepsShape && (call.T != types.Geography || casts) {
		return shapeColumn(call.Args[0], metric)
	}
	c, _ := e.(*ir.Column)
	return c
}

// plainColumn returns the column whose value and order e has, or nil.
func plainColumn(e ir.Expr) *ir.Column {
	if call, ok := e.(*ir.Call); ok && call.Func.Relabel {
		return plainColumn(call.Args[0])
	}
	c, _ := e.(*ir.Column)
	return c
}
