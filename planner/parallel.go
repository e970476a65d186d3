package planner

import "github.com/pgknn/pgknn/internal/ir"

// This file chooses the work that runs on every core. Such work is done ahead of its reader, so
// it must have no effects, and the reader must be expected to want all of it.

// Gather gives the rows of Input, in their order, and computes them on every core. Input
// only filters and projects Scan, which reads every row of a stored table.
type Gather struct {
	Props
	Input Node
	Scan  *Scan
}

const (
	// minGatherCost is the least work that a Gather shares out, and minGatherRows the least table.
	minGatherCost Cost    = 1_000_000
	minGatherRows float64 = 8192
	// minRangeJoinCost is the least estimate of a join that is run in rounds. It is low, as each
	// round is shared out only if the rows that it has in fact make that worthwhile.
	minRangeJoinCost Cost = 5000
	// handOverCost is that of passing one value from a worker to the reader.
	handOverCost Cost = 6
)

// gathered returns n, all of whose rows will be read, under a Gather if that takes less time.
func (p *planner) gathered(n Node) Node {
	props := n.Base()
	if props.Total < minGatherCost {
		return n
	}
	scan := p.sharedScan(n)
	if scan == nil || scan.From.stored < minGatherRows {
		return n
	}
	cores := Cost(Cores())
	handOver := handOverCost.times(props.Rows * float64(len(props.Cols)))
	if props.Total/cores+handOver > 0.8*props.Total {
		return n
	}
	// Costs stay those of processor time, so that the choice of the rest does not depend on the cores.
	return &Gather{above(n, props.Cols, 0), n, scan}
}

// sharedScan returns the scan at the foot of n, if n may be run for each part of the table apart.
func (p *planner) sharedScan(n Node) *Scan {
	repeatable := func(exprs ...ir.Expr) bool {
		u := ir.Uses(exprs...)
		// Each core would compute again a subquery that is otherwise computed once.
		for _, s := range n.Base().subqueries {
			if p.Settled[s] || p.Kept[s] != nil {
				return false
			}
		}
		return !u.Volatile && len(u.CTEs) == 0
	}
	switch n := n.(type) {
	case *Scan:
		if n.From.Stored() && n.From.Lookup == nil && n.Later == nil && repeatable(condExprs(n.From.Conds)...) {
			return n
		}
	case *Filter:
		if repeatable(n.Conds...) {
			return p.sharedScan(n.Input)
		}
	case *Project:
		if repeatable(n.Exprs...) {
			return p.sharedScan(n.Input)
		}
	}
	return nil
}

func condExprs(conds []Cond) []ir.Expr {
	exprs := make([]ir.Expr, len(conds))
	for i, c := range conds {
		exprs[i] = c.Expr
	}
	return exprs
}

// readsRange reports whether the rows of n come from a region of a stored table's tree.
func readsRange(n Node) bool {
	switch n := n.(type) {
	case *Scan:
		return isByTree(n.From.Lookup)
	case *Search:
		return n.From.Stored() && (len(n.Regions)+len(n.Limits) > 0 || n.Spec.MaxDistance != nil)
	case *Project, *Filter, *Limit, *Sort, *Distinct, *Aggregate, *Window:
		return readsRange(inputsOf(n)[0])
	}
	return false
}
