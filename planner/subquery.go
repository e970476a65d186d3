package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
)

// KeptRows says that the rows of an ANY subquery are computed once, and then
// tested against each outer row.
type KeptRows struct {
	// If the test is just that some expressions are equal, Outer has those of the
	// outer row and Inner those of the subquery's, so that the rows can be hashed.
	Outer, Inner []ir.Expr
}

// evaluating plans the subqueries in n's expressions, which it evaluates so
// many times in each of its scans, and adds the cost of that to n.
func (p *planner) evaluating(n Node, times, loops float64, exprs ...ir.Expr) Node {
	props := n.Base()
	var m ir.Mapper
	m.Rel = func(r ir.Rel) ir.Rel { return r }
	m.Expr = func(e ir.Expr) ir.Expr {
		if s, ok := e.(*ir.Subquery); ok {
			props.subqueries = append(props.subqueries, s)
			once, each := p.subquery(s, times*loops)
			props.Startup += once
			props.Total += once + each.times(times)
		}
		m.Operands(e)
		return e
	}
	for _, e := range exprs {
		if e != nil {
			m.Expr(e)
		}
	}
	return n
}

// subquery plans one that is evaluated so many times in a run. It returns the
// cost of what is done once, and of each evaluation.
func (p *planner) subquery(s *ir.Subquery, evaluations float64) (once, each Cost) {
	if p.Settled[s] = p.runsOnce(ir.Uses(s)); p.Settled[s] {
		return p.subplan(s, 1).Total, 0
	}
	if s.Kind != ir.Any || !p.runsOnce(ir.RelUses(s.Rel)) {
		return 0, p.subplan(s, evaluations).Total
	}
	rows := p.subplan(s, 1)
	if p.Kept[s] = keptRows(s); p.Kept[s].Inner != nil {
		return rows.Total + hashCost.times(rows.Rows), hashCost
	}
	return rows.Total, exprCost(s.Value).times(rows.Rows)
}

// runsOnce is settled for a subquery. As in PostgreSQL, a volatile function does not make one run again.
func (p *planner) runsOnce(u ir.Usage) bool {
	u.Volatile = false
	return p.settled(u)
}

func keptRows(s *ir.Subquery) *KeptRows {
	kept, own := &KeptRows{}, columnsOf(s.Rel)
	for _, test := range conjuncts(s.Value) {
		inner, outer, ok := correlation(test, own)
		if !ok {
			return &KeptRows{}
		}
		kept.Outer, kept.Inner = append(kept.Outer, outer), append(kept.Inner, inner)
	}
	return kept
}

func (p *planner) subplan(s *ir.Subquery, loops float64) *Props {
	if p.Subplans[s] == nil {
		req := request{loops: max(loops, 1)}.reading(s.Value)
		if s.Kind == ir.Exists {
			req.expect = 1
		}
		p.Subplans[s] = p.node(s.Rel, req)
	}
	return p.Subplans[s].Base()
}

// joinNeighborSubquery turns a scalar subquery for each row's neighbours
// into a join, which runs in batches. It returns the new input and expression.
// Only a subquery that is sure to be evaluated may move.
func (p *planner) joinNeighborSubquery(input ir.Rel, e ir.Expr) (ir.Rel, ir.Expr) {
	switch e := e.(type) {
	case *ir.Call:
		if !ir.Uses(e).Subquery {
			break
		}
		call := *e
		call.Args = slices.Clone(e.Args)
		for i, arg := range e.Args {
			input, call.Args[i] = p.joinNeighborSubquery(input, arg)
		}
		return input, &call
	case *ir.Subquery:
		if u := ir.Uses(e); e.Kind == ir.Scalar && !u.Volatile && u.Columns.Meets(columnsOf(input)) && seeksNeighbors(e.Rel) {
			value := p.newColumn("neighbor", e.T)
			right := &ir.Extend{Input: e.Rel, Cols: []*ir.Column{value}, Exprs: []ir.Expr{e.Value}}
			return &ir.Join{Kind: ir.SingleJoin, Left: input, Right: right}, value
		}
	}
	return input, e
}

// seeksNeighbors reports whether r is built on a search, a distance or a region.
func seeksNeighbors(r ir.Rel) bool {
	_, found := r.(*ir.Nearest)
	ir.Mapper{
		Rel: func(input ir.Rel) ir.Rel { found = found || seeksNeighbors(input); return input },
		Expr: func(e ir.Expr) ir.Expr {
			call, ok := e.(*ir.Call)
			found = found || (ok && call.Func.Spatial != 0)
			return e
		},
	}.Parts(r)
	return found
}
