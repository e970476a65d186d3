package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// searchCall plans a search or cost function by the kind of work that it declares.
func (p *planner) searchCall(r *ir.SearchCall, req request) Node {
	n := &SearchCall{Props: Props{Cols: r.Added, Rows: 1}, Spec: r}
	switch r.Func.Work {
	case ir.Formula:
		return p.evaluating(n, 1, req.loops, r.Args...)
	case ir.SplitsRoute:
		p.splitRoute(n, req)
	case ir.FollowsRoute:
		p.followRoute(n, req)
	case ir.WinsRows:
		p.winRows(n, req)
	case ir.SummarizesTree, ir.ListsTree:
		p.inspectTree(n, req)
	default:
		panic(failure{pgerr.New(pgerr.InternalError, "cannot plan %s()", r.Func.Name)})
	}
	return p.evaluatingSource(n, n.From, req.loops, r.Args...)
}

// giveRows completes a node that finds so many rows of its source, at that cost, before it gives the first.
func (n *SearchCall) giveRows(req request, rows float64, startup Cost) {
	n.Cols = req.need.Keep(slices.Concat(n.From.Cols, n.Spec.Added))
	n.Rows, n.Startup = atLeastOne(rows), startup
	n.Total = startup + rowCost.times(n.Rows*float64(len(n.Cols)))
}

// inspectTree plans a function that describes its source's tree.
func (p *planner) inspectTree(n *SearchCall, req request) {
	n.Source = p.source(n.Spec.Source, nil, req.all())
	n.From, n.byLookup = p.cheapestLookup(n.From), true
	if !n.From.Stored() || len(n.From.Conds) > 0 {
		n.Startup = n.From.input + n.From.total + packCost.times(n.From.rows)
	}
	if n.Spec.Func.Work == ir.ListsTree {
		const entries = 32
		n.Rows = atLeastOne(n.From.rows / entries)
	}
	n.Total = n.Startup + searchCost.times(n.Rows)
}
