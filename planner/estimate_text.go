package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// A textCondition tests one stored column of text in a way that no histogram follows. It is estimated
// by trying it on sampled values. For lower(name) LIKE $1, the calls are lower and then LIKE.
type textCondition struct {
	origin
	calls []*ir.Call // innermost first; the first argument of each is the column or the call before
}

// textConditionOf returns e as such a condition, or nil. Its functions take only text, so none can do much work.
func (p *planner) textConditionOf(e *ir.Call) *textCondition {
	isText := func(arg ir.Expr) bool { return arg.Type().Category == types.StringCategory }
	if len(e.Args) != 2 || !isText(e.Args[0]) || !isText(e.Args[1]) || !isOfParams(e.Args[1]) {
		return nil
	}
	var calls []*ir.Call
	for call := e; call.Func.Volatility == function.Immutable; {
		calls = slices.Insert(calls, 0, call)
		if o, stored := p.origins[plainColumn(call.Args[0])]; stored {
			if len(calls) == 1 && e.Func.Compare != 0 {
				return nil // the histogram has it
			}
			return &textCondition{o, calls}
		}
		inner, ok := call.Args[0].(*ir.Call)
		if !ok || len(inner.Args) != 1 || !isText(inner.Args[0]) {
			return nil
		}
		call = inner
	}
	return nil
}

// enoughMatches ends the trial of a condition. The estimate is then within about a quarter.
const enoughMatches = 16

// try returns the share of rows that pass, and the number of values that it has tried.
func (c *textCondition) try(in *Input) (share float64, tried int) {
	stats := c.values(in)
	pattern, known := peek(c.calls[len(c.calls)-1].Args[1], in)
	if !known || pattern.IsNull() || len(stats.examples) == 0 {
		return defaultSelectivity, 0
	}
	calls := make([]function.Call, len(c.calls))
	for i, e := range c.calls {
		calls[i] = function.Call{Env: in.Env, Result: e.T}
		for _, arg := range e.Args {
			calls[i].Args = append(calls[i].Args, arg.Type())
		}
	}
	args, matches := []types.Value{types.Null, pattern}, 0
	for ; tried < len(stats.examples) && matches < enoughMatches; tried++ {
		args[0] = stats.examples[tried]
		for i := 0; i < len(calls) && !args[0].IsNull(); i++ {
			result, err := c.calls[i].Func.Eval(&calls[i], args[:len(calls[i].Args)])
			if err != nil {
				return defaultSelectivity, tried
			}
			args[0] = result
		}
		if args[0].Bool() {
			matches++
		}
	}
	return max(float64(matches), 0.5) / float64(tried) * (1 - stats.nulls), tried
}

// textEstimator returns the estimator of a textCondition, or nil if e is none.
func (p *planner) textEstimator(e *ir.Call) estimator {
	c := p.textConditionOf(e)
	if c == nil {
		return nil
	}
	each := exprCost(e)
	return func(in *Input) float64 {
		share, tried := c.try(in)
		in.spent += each.times(float64(tried))
		return share
	}
}
