package planner

import (
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// extremeRows returns a smaller input for an aggregate that takes only minima and
// maxima of a table's rows: for each call, the first row in its order. A B-tree or
// a search may find that row at once. It returns nil for any other aggregate.
func (p *planner) extremeRows(r *ir.Aggregate, loops float64) *Append {
	scan, _ := storedScan(belowExtends(r.Input))
	if u := ir.RelUses(r.Input); scan == nil || u.Volatile || u.Subquery || len(r.GroupBy) > 0 || len(r.Calls) == 0 {
		return nil
	}
	for _, call := range r.Calls {
		if call.Func.Extreme == 0 || call.Filter != nil || call.Args[0].T.Compare == nil {
			return nil
		}
	}
	n := &Append{Props: Props{Cols: ir.SetOf(ir.Reads(r)...).Keep(r.Input.Columns()), Rows: float64(len(r.Calls))}}
	for _, call := range r.Calls {
		rows, key := r.Input, ir.SortKey{Column: call.Args[0], Desc: call.Func.Extreme > 0}
		if key.Desc && underlying(rows, key.Column) != nil {
			// Read backward, a B-tree has its NULLs first.
			rows, key.NullsFirst = pushFilters(rows, []ir.Expr{&ir.Not{Arg: &ir.IsNull{Arg: key.Column}}}), true
		}
		first := &ir.Limit{Input: &ir.Sort{Input: rows, Keys: []ir.SortKey{key}}, Count: &ir.Const{Value: types.NewInt(1), T: types.Int8}}
		input := p.output(ir.Output{Rel: first, Cols: n.Cols}, loops)
		n.Inputs, n.Total = append(n.Inputs, input), n.Total+input.Base().Total
	}
	return n
}
