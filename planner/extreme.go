package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
)

// extremeInputs returns smaller inputs for an aggregate that takes only minima and
// maxima. They have the first row in each call's order, which a B-tree or a search
// may find at once.
func (p *planner) extremeInputs(r *ir.Aggregate, req request) (inputs []Node) {
	var keys []ir.SortKey
	for _, call := range r.Calls {
		if call.Func.Extreme == 0 || call.Filter != nil || call.Args[0].T.Compare == nil {
			return nil
		}
		if key := (ir.SortKey{Column: call.Args[0], Desc: call.Func.Extreme > 0}); !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 1 {
		for _, pairs := range p.nearestPairs(r.Input, r.GroupBy, keys, onlyFirst) {
			inputs = append(inputs, p.node(pairs, req))
		}
	}
	scan, _ := storedScan(belowExtends(r.Input))
	if scan == nil || len(r.GroupBy) > 0 || len(keys) == 0 {
		return inputs
	}
	if u := ir.RelUses(r.Input); u.Volatile || u.Subquery {
		return inputs
	}
	ends := &Append{Props: Props{Cols: req.need.Keep(r.Input.Columns()), Rows: float64(len(keys))}}
	for _, key := range keys {
		rows := r.Input
		if key.Desc && underlying(rows, key.Column) != nil {
			// Read backward, a B-tree has its NULLs first.
			rows, key.NullsFirst = pushFilters(rows, []ir.Expr{&ir.Not{Arg: &ir.IsNull{Arg: key.Column}}}), true
		}
		first := &ir.Limit{Input: &ir.Sort{Input: rows, Keys: []ir.SortKey{key}}, Count: onlyFirst.Count}
		end := p.output(ir.Output{Rel: first, Cols: ends.Cols}, req.loops)
		ends.Inputs, ends.Total = append(ends.Inputs, end), ends.Total+end.Base().Total
	}
	return append(inputs, ends)
}
