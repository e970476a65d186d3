package planner

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// foldRel computes constant expressions, and brings the rest into the forms
// that later passes look for.
func (p *planner) foldRel(r ir.Rel) ir.Rel {
	if _, ok := r.(*ir.Join); ok {
		p.countJoin()
	}
	r = ir.Mapper{Expr: p.fold, Rel: p.foldRel}.Parts(r) // a copy, which is ours to change
	switch r := r.(type) {
	case *ir.Filter:
		r.Cond = withImplied(asCondition(r.Cond))
	case *ir.Join:
		r.On = withImplied(asCondition(r.On))
	case *ir.Sort:
		r.Keys = p.markCollated(withoutConstantKeys(r))
	}
	return r
}

func (p *planner) fold(e ir.Expr) ir.Expr {
	switch e := (ir.Mapper{Expr: p.fold, Rel: p.foldRel}).Operands(e).(type) {
	case *ir.Call:
		if e.Func.Relabel && e.Args[0].Type() == e.T {
			return e.Args[0]
		}
		// A call that fails is left to fail when, and if, it is evaluated.
		if e.Func.Volatility == function.Immutable && !slices.ContainsFunc(e.Args, isNotConst) {
			if v, ok := apply(e, p.in); ok {
				return &ir.Const{Value: v, T: e.T}
			}
		}
		return p.foldTruthTest(e)
	case *ir.Or:
		return p.foldOr(e)
	case *ir.Case:
		return p.foldCase(e)
	case *ir.Not:
		if inner, ok := e.Arg.(*ir.Not); ok {
			return inner.Arg
		}
		return e
	case *ir.Let:
		if u := ir.Uses(e.Value); isSmall(e.Value, 2) && !u.Volatile && !ir.Uses(e.Body).Subquery {
			body := substitute(e.Body, []*ir.Column{e.Column}, []ir.Expr{e.Value})
			if c, isCase := body.(*ir.Case); isCase {
				return p.foldCase(c)
			}
			return body
		}
		return e
	case *ir.Subquery:
		return p.inToArray(e)
	default:
		return e
	}
}

// isTruth reports whether e is that boolean constant.
func isTruth(e ir.Expr, truth bool) bool {
	c, ok := e.(*ir.Const)
	return ok && c.T == types.Bool && c.Value == types.NewBool(truth)
}

// asCondition takes IS TRUE off the conjuncts of a filter, to which NULL is as good as false.
func asCondition(filter ir.Expr) ir.Expr {
	conds := conjuncts(filter)
	for i, cond := range conds {
		if c, ok := cond.(*ir.Coalesce); ok && len(c.Args) == 2 && isTruth(c.Args[1], false) {
			conds[i] = c.Args[0]
		}
	}
	if len(conds) == 0 {
		return filter
	}
	return conjunction(conds)
}

func isNotConst(e ir.Expr) bool {
	_, ok := e.(*ir.Const)
	return !ok
}

// isSmall reports whether e is at most depth calls deep, and so may be repeated.
func isSmall(e ir.Expr, depth int) bool {
	switch e := e.(type) {
	case *ir.Column, *ir.Const, *ir.Param:
		return true
	case *ir.Call:
		return depth > 0 && !slices.ContainsFunc(e.Args, func(arg ir.Expr) bool { return !isSmall(arg, depth-1) })
	}
	return false
}

// inToArray turns "x IN (query)" into "x = ANY (ARRAY(query))" if the query reads
// no outer column. The array is then hashed, or looked up in an index.
func (p *planner) inToArray(s *ir.Subquery) ir.Expr {
	call, ok := s.Value.(*ir.Call)
	if s.Kind != ir.Any || !ok || call.Func.Compare != function.Equal {
		return s
	}
	left, right := call.Args[0], call.Args[1]
	array := &ir.Subquery{Kind: ir.ArrayOf, Rel: s.Rel, Value: right, T: right.Type().Array}
	if array.T == nil || right.Type().IsArray() || !ir.Uses(array).Columns.Empty() || ir.Uses(left).Columns.Meets(columnsOf(s.Rel)) {
		return s
	}
	return &ir.Quantified{Op: call.Func, Left: left, Array: array}
}

// substitute replaces each of cols in e, which has no subquery, by its expression.
func substitute(e ir.Expr, cols []*ir.Column, exprs []ir.Expr) ir.Expr {
	var m ir.Mapper
	m.Expr = func(e ir.Expr) ir.Expr {
		if c, ok := e.(*ir.Column); ok {
			if i := slices.Index(cols, c); i >= 0 {
				return exprs[i]
			}
		}
		return m.Operands(e)
	}
	return m.Expr(e)
}

// maxGrowth is how many parts one substitution may add to an expression. Nested
// queries that each use a column twice would otherwise double it at every level.
const maxGrowth = 1000

// inline is substitute, but reports false if the result is much larger than e.
func inline(e ir.Expr, cols []*ir.Column, exprs []ir.Expr) (ir.Expr, bool) {
	result, most := substitute(e, cols, exprs), countParts(e, math.MaxInt)+maxGrowth
	return result, countParts(result, most) < most
}

// countParts returns the size of e without its subqueries' rows, and stops counting at most.
func countParts(e ir.Expr, most int) (parts int) {
	m := ir.Mapper{Rel: func(r ir.Rel) ir.Rel { return r }}
	m.Expr = func(e ir.Expr) ir.Expr {
		if parts < most {
			parts++
			m.Operands(e)
		}
		return e
	}
	m.Expr(e)
	return parts
}

// replace returns e with another expression in the place of one part, which is not within a subquery.
func replace(e, part, with ir.Expr) ir.Expr {
	if e == part {
		return with
	}
	return ir.Mapper{
		Expr: func(arg ir.Expr) ir.Expr { return replace(arg, part, with) },
		Rel:  func(r ir.Rel) ir.Rel { return r },
	}.Operands(e)
}

// peek returns the value that e has for in's parameters, if that is known before the run.
func peek(e ir.Expr, in *Input) (types.Value, bool) {
	switch e := e.(type) {
	case *ir.Const:
		return e.Value, true
	case *ir.Param:
		if e.Index < len(in.Params) {
			return in.Params[e.Index], true
		}
	case *ir.Call:
		if e.Func.Volatility != function.Volatile {
			format := &in.Env.Format
			defer func(notice func(string)) { format.Notice = notice }(format.Notice)
			format.Notice = nil // the run will raise them
			return apply(e, in)
		}
	}
	return types.Null, false
}

// apply calls a function on its peeked arguments.
func apply(e *ir.Call, in *Input) (types.Value, bool) {
	args := make([]types.Value, len(e.Args))
	call := function.Call{Env: in.Env, Result: e.T}
	for i, arg := range e.Args {
		v, ok := peek(arg, in)
		if !ok || (v.IsNull() && !e.Func.CallOnNull) {
			return types.Null, ok
		}
		args[i], call.Args = v, append(call.Args, arg.Type())
	}
	if call.Admit(args) != nil {
		return types.Null, false
	}
	v, err := e.Func.Eval(&call, args)
	return v, err == nil
}

// conjuncts splits a condition, which may be nil, at its ANDs.
func conjuncts(e ir.Expr) []ir.Expr {
	switch e := e.(type) {
	case nil:
		return nil
	case *ir.Const:
		if e.Value.Bool() {
			return nil
		}
	case *ir.And:
		var all []ir.Expr
		for _, arg := range e.Args {
			all = append(all, conjuncts(arg)...)
		}
		return all
	}
	return []ir.Expr{e}
}

// conjunction is the inverse of conjuncts.
func conjunction(conds []ir.Expr) ir.Expr {
	switch len(conds) {
	case 0:
		return nil
	case 1:
		return conds[0]
	}
	return &ir.And{Args: conds}
}

func columnsOf(r ir.Rel) ir.ColumnSet { return ir.SetOf(r.Columns()...) }

// partition splits a list into the items that pass a test and the rest.
func partition[T any](list []T, test func(T) bool) (pass, rest []T) {
	for _, item := range list {
		if test(item) {
			pass = append(pass, item)
		} else {
			rest = append(rest, item)
		}
	}
	return pass, rest
}
