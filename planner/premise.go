package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/formula"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// This file decides the conditions that read only parameters, where they hide a distance or a
// region from the planner. Literals are parameters too. With $1 = 'km' and $2 = 't':
//
//	CASE WHEN $1 = 'km' THEN d / 1000 ELSE d END   ──▶   d / 1000
//	$1 IS NULL OR ST_DWithin(geom, q, 5)           ──▶   ST_DWithin(geom, q, 5)
//	ST_Intersects(geom, area) = $2                 ──▶   ST_Intersects(geom, area)
//
// Each outcome is a premise of the plan, which fits only the parameters that give the same.

// outcome is what is known of a condition before the run.
type outcome uint8

const (
	undecided outcome = iota
	isFalse
	isNull
	isTrue
)

// premiseOn names the assumption that a condition has some outcome.
type premiseOn struct{ cond ir.Expr }

// decide returns the outcome of a condition, and makes the plan depend on it.
func (p *planner) decide(cond ir.Expr) outcome {
	if !isOfParams(cond) {
		return undecided
	}
	if ir.Uses(cond).Params {
		p.assume(premiseOn{cond}, 1, func(in *Input) float64 { return float64(outcomeOf(cond, in)) })
	}
	return outcomeOf(cond, p.in)
}

// isOfParams reports whether the parameters alone give the value of e.
func isOfParams(e ir.Expr) bool {
	var operands []ir.Expr
	switch e := e.(type) {
	case *ir.Const, *ir.Param:
		return true
	case *ir.Call:
		if e.Func.Volatility != function.Immutable {
			return false
		}
		operands = e.Args
	case *ir.And:
		operands = e.Args
	case *ir.Or:
		operands = e.Args
	case *ir.Not:
		return isOfParams(e.Arg)
	case *ir.IsNull:
		return isOfParams(e.Arg)
	default:
		return false
	}
	return !slices.ContainsFunc(operands, func(operand ir.Expr) bool { return !isOfParams(operand) })
}

// outcomeOf evaluates a condition. One that fails is undecided, and left to fail in the run.
func outcomeOf(cond ir.Expr, in *Input) outcome {
	switch e := cond.(type) {
	case *ir.And:
		return combineOutcomes(e.Args, in, isFalse, isTrue)
	case *ir.Or:
		return combineOutcomes(e.Args, in, isTrue, isFalse)
	case *ir.Not:
		return [...]outcome{isFalse: isTrue, isNull: isNull, isTrue: isFalse}[outcomeOf(e.Arg, in)]
	case *ir.IsNull:
		if v, known := peek(e.Arg, in); known {
			return pick(v.IsNull(), isTrue, isFalse)
		}
		return undecided
	}
	switch v, known := peek(cond, in); {
	case !known:
		return undecided
	case v.IsNull():
		return isNull
	default:
		return pick(v.Bool(), isTrue, isFalse)
	}
}

// combineOutcomes evaluates an AND or an OR, which the first decisive operand ends.
func combineOutcomes(operands []ir.Expr, in *Input, decisive, otherwise outcome) outcome {
	for _, operand := range operands {
		switch known := outcomeOf(operand, in); known {
		case undecided, decisive:
			return known
		case isNull:
			otherwise = isNull
		}
	}
	return otherwise
}

// foldCase drops the branches that cannot be taken.
func (p *planner) foldCase(e *ir.Case) ir.Expr {
	if !p.spatial {
		return e
	}
	kept := &ir.Case{Else: e.Else}
	for i, when := range e.When {
		known := p.decide(when)
		if known == isTrue {
			kept.Else = e.Then[i]
			break
		}
		if known == undecided {
			kept.When, kept.Then = append(kept.When, when), append(kept.Then, e.Then[i])
		}
	}
	if len(kept.When) == 0 {
		return kept.Else
	}
	return kept
}

// foldOr drops the arms that are false. Only an OR with a place in it is worth a plan for each outcome.
func (p *planner) foldOr(e *ir.Or) ir.Expr {
	spatial := p.spatial && isSpatial(e)
	_, rest := partition(e.Args, func(arm ir.Expr) bool {
		return isTruth(arm, false) || (spatial && p.decide(arm) == isFalse)
	})
	switch len(rest) {
	case 0:
		return e
	case 1:
		return rest[0]
	}
	return &ir.Or{Args: rest}
}

// foldTruthTest turns "x = true" and "x <> false" into x.
func (p *planner) foldTruthTest(e *ir.Call) ir.Expr {
	compare := e.Func.Compare
	if (compare != function.Equal && compare != function.NotEqual) || e.Args[0].Type() != types.Bool {
		return e
	}
	truth := compare == function.Equal
	for i, side := range e.Args {
		other := e.Args[1-i]
		if isTruth(side, truth) || (p.spatial && isSpatial(other) && p.decide(side) == pick(truth, isTrue, isFalse)) {
			return other
		}
	}
	return e
}

// spatialWalk looks for a call that relates two places, or may measure between them.
type spatialWalk struct {
	mapper ir.Mapper
	found  bool
}

func newSpatialWalk() *spatialWalk {
	w := &spatialWalk{}
	w.mapper.Rel = func(r ir.Rel) ir.Rel {
		if !w.found {
			w.mapper.Parts(r)
		}
		return r
	}
	w.mapper.Expr = func(e ir.Expr) ir.Expr {
		if call, ok := e.(*ir.Call); ok && (call.Func.Spatial != 0 || formula.IsMeasure(call.Func)) {
			w.found = true
		}
		if !w.found {
			w.mapper.Operands(e)
		}
		return e
	}
	return w
}

func isSpatial(e ir.Expr) bool {
	w := newSpatialWalk()
	w.mapper.Expr(e)
	return w.found
}

func isSpatialRel(r ir.Rel) bool {
	w := newSpatialWalk()
	w.mapper.Rel(r)
	return w.found
}

// withoutConstantKeys drops the keys of a sort that are constants, as a CASE may have become.
func withoutConstantKeys(r *ir.Sort) []ir.SortKey {
	extend, ok := r.Input.(*ir.Extend)
	if !ok {
		return r.Keys
	}
	keys, _ := partition(r.Keys, func(key ir.SortKey) bool {
		at := slices.Index(extend.Cols, key.Column)
		return at < 0 || isNotConst(extend.Exprs[at])
	})
	return keys
}
