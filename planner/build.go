package planner

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// request is what the nodes above ask of a relation.
type request struct {
	// need are the columns to give, as far as the relation has them. It may give more.
	need ir.ColumnSet
	// quota bounds the rows that will be read, and expect estimates them; 0 is all.
	quota  Quota
	expect float64
	// order is the Distance of a search whose order is worth keeping.
	order *ir.Column
	loops float64 // how many times the node will be scanned
}

// all returns a request to read the whole of an input, for those columns.
func (req request) all(cols ...*ir.Column) request {
	return request{need: ir.SetOf(cols...), loops: req.loops}
}

// reading returns req with the columns that the expressions read.
func (req request) reading(exprs ...ir.Expr) request {
	req.need = req.need.Union(ir.Uses(exprs...).Columns)
	return req
}

// thinned returns the request for an input of which that fraction reaches the reader.
func (req request) thinned(fraction float64) request {
	req.quota = Quota{}
	req.expect /= fraction
	return req
}

func (p *planner) node(r ir.Rel, req request) Node {
	p.step()
	switch r := r.(type) {
	case *ir.Scan:
		return p.filteredScan(r, nil, req)
	case *ir.Values:
		return p.values(r, req)
	case *ir.Filter:
		return p.filterRel(r, req)
	case *ir.Extend:
		return p.extend(r, req)
	case *ir.Join:
		return p.join(r, req)
	case *ir.Sort:
		return p.sortRel(r, req)
	case *ir.Limit:
		return p.limit(r, req)
	case *ir.Distinct:
		return p.distinctRel(r, req)
	case *ir.Aggregate:
		return p.aggregate(r, req)
	case *ir.Window:
		return p.window(r, req)
	case *ir.Expand:
		return p.expand(r, req)
	case *ir.SetOp:
		return p.setOp(r, req)
	case *ir.With:
		return p.with(r, req)
	case *ir.CTEScan:
		rows := p.ctes[r.CTE]
		return &CTEScan{Props{Cols: r.Cols, Rows: rows, Total: rowCost.times(rows)}, r.CTE, r.Working}
	case *ir.Nearest:
		return p.nearest(r, nil, req)
	case *ir.SearchCall:
		return p.searchCall(r, req)
	case *ir.Write:
		return p.write(r, req)
	}
	panic(failure{pgerr.New(pgerr.InternalError, "cannot plan %T", r)})
}

// output plans a query to give exactly its columns.
func (p *planner) output(out ir.Output, loops float64) Node {
	return p.exactly(p.node(out.Rel, request{need: ir.SetOf(out.Cols...), loops: loops}), out.Cols)
}

// exactly returns n with just those columns, in that order.
func (p *planner) exactly(n Node, cols []*ir.Column) Node {
	if slices.Equal(n.Base().Cols, cols) {
		return n
	}
	exprs := asExprs(cols)
	// A projection that computes each column at most once can be rearranged in place.
	project, isProject := n.(*Project)
	if isProject && distinctCount(cols) == len(cols) && ir.SetOf(project.Cols...).Minus(ir.SetOf(cols...)).Empty() {
		for i, c := range cols {
			if at := slices.Index(project.Cols, c); at >= 0 {
				exprs[i] = project.Exprs[at]
			}
		}
		merged := *project
		merged.Cols, merged.Exprs = cols, exprs
		return &merged
	}
	return &Project{above(n, cols, 0), n, exprs}
}

func asExprs(cols []*ir.Column) []ir.Expr {
	exprs := make([]ir.Expr, len(cols))
	for i, c := range cols {
		exprs[i] = c
	}
	return exprs
}

func distinctCount(cols []*ir.Column) int {
	seen := map[*ir.Column]bool{}
	for _, c := range cols {
		seen[c] = true
	}
	return len(seen)
}

// having returns n with at least those columns: one of an outer query becomes its own.
func (p *planner) having(n Node, cols []*ir.Column) Node {
	all := slices.Clip(n.Base().Cols)
	for _, c := range cols {
		if c != nil && !slices.Contains(all, c) {
			all = append(all, c)
		}
	}
	return p.exactly(n, all)
}

// above returns the properties of a node that streams its input at some cost a row.
func above(input Node, cols []*ir.Column, perRow Cost) Props {
	in := input.Base()
	return Props{Cols: cols, Rows: in.Rows, Startup: in.Startup, Total: in.Total + perRow.times(in.Rows), order: in.order}
}

func (p *planner) values(r *ir.Values, req request) Node {
	rows := float64(len(r.Rows))
	n := &Values{Props{Cols: r.Cols, Rows: rows, Total: rowCost.times(rows)}, r.Rows}
	return p.evaluating(n, 1, req.loops, slices.Concat(r.Rows...)...)
}

func (p *planner) filterRel(r *ir.Filter, req request) Node {
	conds := conjuncts(r.Cond)
	switch input := r.Input.(type) {
	case *ir.Scan:
		return p.filteredScan(input, conds, req)
	case *ir.Nearest:
		return p.nearest(input, conds, req)
	}
	if slices.ContainsFunc(conds, correlates(columnsOf(r.Input))) && p.groupable(r.Input, conds) {
		return p.groupedScan(r.Input, conds, req)
	}
	input := p.node(r.Input, req.reading(conds...).thinned(defaultSelectivity))
	return p.filter(input, conds, req.loops)
}

func (p *planner) filter(input Node, conds []ir.Expr, loops float64) Node {
	if len(conds) == 0 {
		return input
	}
	n := &Filter{above(input, input.Base().Cols, exprCost(conds...)), input, conds}
	n.Rows = atLeastOne(n.Rows * p.selectivity(conjunction(conds)))
	return p.evaluating(n, input.Base().Rows, loops, conds...)
}

func (p *planner) extend(r *ir.Extend, req request) Node {
	joined := &ir.Extend{Input: r.Input, Cols: r.Cols, Exprs: slices.Clone(r.Exprs)}
	for i, c := range r.Cols {
		if req.need.Has(c) {
			joined.Input, joined.Exprs[i] = p.joinNeighborSubquery(joined.Input, r.Exprs[i])
		}
	}
	return p.project(joined, req, func(below request) Node { return p.node(joined.Input, below) })
}

// project computes those of r's columns that are needed, over the node that plan returns.
func (p *planner) project(r *ir.Extend, req request, plan func(request) Node) Node {
	var cols []*ir.Column
	var exprs []ir.Expr
	for i, c := range r.Cols {
		if req.need.Has(c) || ir.Uses(r.Exprs[i]).Volatile {
			cols, exprs = append(cols, c), append(exprs, r.Exprs[i])
		}
	}
	input := plan(req.reading(exprs...))
	if len(cols) == 0 {
		return input
	}
	for i, e := range exprs {
		if o, ok := p.origins[plainColumn(e)]; ok {
			p.origins[cols[i]] = o
		}
	}
	cost := exprCost(exprs...)
	for _, c := range req.need.Keep(input.Base().Cols) {
		cols, exprs = append(cols, c), append(exprs, c)
	}
	return p.evaluating(&Project{above(input, cols, cost), input, exprs}, input.Base().Rows, req.loops, exprs...)
}

func (p *planner) limit(r *ir.Limit, req request) Node {
	quota := Quota{Count: r.Count, Offset: r.Offset}
	tied := ir.Reads(r)
	below := request{need: req.need.With(tied...), loops: req.loops}
	offset := p.count(r.Offset, 0, defaultCount)
	count := p.count(r.Count, math.Inf(1), defaultCount)
	if u := ir.Uses(r.Count, r.Offset); !u.Volatile && !u.Subquery && r.Ties == nil {
		below.quota = quota
	}
	if !math.IsInf(count, 1) {
		below.expect = atLeastOne(count + offset)
	}
	if below.expect > 0 && r.Ties != nil {
		below.expect++ // to see where the ties end
	}
	input := p.having(p.node(r.Input, below), tied)
	markSkipped(input)
	n := &Limit{above(input, input.Base().Cols, 0), input, quota, r.Ties}
	n.Startup, n.Total = costOfFirst(input, offset), costOfFirst(input, count+offset)
	n.Rows = atLeastOne(min(count, n.Rows-offset))
	return p.evaluating(n, 1, req.loops, r.Count, r.Offset)
}

// costOfFirst returns the cost of reading so many of a node's rows.
func costOfFirst(n Node, rows float64) Cost {
	props := n.Base()
	return props.Startup + (props.Total - props.Startup).times(min(1, rows/atLeastOne(props.Rows)))
}

func (p *planner) distinctRel(r *ir.Distinct, req request) Node {
	below := req.thinned(1)
	below.need = req.need.With(r.On...)
	over := func(input ir.Rel) Node { return p.distinct(p.having(p.node(input, below), r.On), r.On) }
	plans := []Node{over(r.Input)}
	for _, input := range p.distinctPairs(r) {
		plans = append(plans, over(input))
	}
	return req.cheapest(plans)
}

func (p *planner) distinct(input Node, on []*ir.Column) Node {
	n := &Distinct{above(input, input.Base().Cols, hashCost), input, on}
	n.Rows = p.groups(on, n.Rows)
	return n
}

func (p *planner) aggregate(r *ir.Aggregate, req request) Node {
	if n := p.aggregateByRuns(r, req); n != nil {
		return n
	}
	reads := ir.Reads(r)
	all := req.all(reads...)
	input := p.having(all.cheapest(append([]Node{p.node(r.Input, all)}, p.extremeInputs(r, all)...)), reads)
	input = p.gathered(input)
	perRow := callCost.times(float64(len(r.Calls)))
	if len(r.GroupBy) > 0 {
		perRow += hashCost
	}
	n := &Aggregate{above(input, r.Columns(), perRow), input, r.GroupBy, r.Calls, nil}
	n.Rows, n.Startup, n.order = p.groups(r.GroupBy, n.Rows), n.Total, nil
	return n
}

func (p *planner) window(r *ir.Window, req request) Node {
	reads := ir.Reads(r)
	below := request{need: req.need.With(reads...), loops: req.loops}
	if req.quota.Count != nil && !slices.ContainsFunc(r.Calls, func(c ir.AggregateCall) bool { return !c.Func.LooksBack }) {
		below.quota, below.expect = req.quota, req.expect
	}
	var keys []ir.SortKey
	for _, c := range r.PartitionBy {
		keys = append(keys, ir.SortKey{Column: c})
	}
	input := p.having(p.node(&ir.Sort{Input: r.Input, Keys: append(keys, r.OrderBy...)}, below), reads)
	cols := slices.Concat(input.Base().Cols, ir.CallColumns(r.Calls))
	n := &Window{above(input, cols, 0), input, r.PartitionBy, r.OrderBy, r.Frame, r.Calls, below.quota}
	n.Rows, n.order = below.rows(n.Rows), nil
	n.Total = costOfFirst(input, n.Rows) + hashCost.times(n.Rows)
	n.Startup = n.Total
	return p.evaluating(n, 1, req.loops, r.Frame.Start.Offset, r.Frame.End.Offset)
}

func (p *planner) expand(r *ir.Expand, req request) Node {
	var args []ir.Expr
	perRow := 1.0
	for _, call := range r.Calls {
		args = append(args, call.Args...)
		perRow = max(perRow, p.setRows(call))
	}
	input := p.node(r.Input, req.reading(args...).thinned(1))
	added := r.Columns()[len(r.Input.Columns()):]
	cols := slices.Concat(req.need.Keep(input.Base().Cols), added)
	n := &Expand{above(input, cols, rowCost.times(perRow)), input, r.Calls, r.Ordinality}
	n.Rows *= perRow
	return p.evaluating(n, input.Base().Rows, req.loops, args...)
}

func (p *planner) setOp(r *ir.SetOp, req request) Node {
	left, right := p.output(r.Left, req.loops), p.output(r.Right, req.loops)
	l, rt := left.Base(), right.Base()
	if r.Kind != ir.Union {
		total := l.Total + rt.Total + hashCost.times(l.Rows+rt.Rows)
		props := Props{Cols: r.Cols, Rows: l.Rows, Startup: l.Startup + rt.Total, Total: total}
		return &SetOp{props, r.Kind, r.All, left, right}
	}
	both := Props{Cols: r.Cols, Rows: l.Rows + rt.Rows, Startup: l.Startup, Total: l.Total + rt.Total}
	n := &Append{both, []Node{left, right}}
	if r.All {
		return n
	}
	return p.distinct(n, r.Cols)
}

// recursionRounds is a guess at the rounds of a recursive CTE, as in PostgreSQL.
const recursionRounds = 10

func (p *planner) with(r *ir.With, req request) Node {
	n, writes := &With{CTE: r.CTE}, p.writes
	p.withBodies++
	n.Body = p.output(ir.Output{Rel: p.rewrite(r.CTE.Body.Rel), Cols: r.CTE.Body.Cols}, req.loops)
	p.withBodies--
	p.ctes[r.CTE] = n.Body.Base().Rows
	cost := n.Body.Base().Total
	n.Writes = p.writes > writes
	if step := r.CTE.Step; step != nil {
		p.changing[r.CTE] = true
		n.Step = p.output(ir.Output{Rel: p.rewrite(step.Rel), Cols: step.Cols}, req.loops*recursionRounds)
		p.ctes[r.CTE] += recursionRounds * n.Step.Base().Rows
		cost += recursionRounds * n.Step.Base().Total
	}
	n.Kept = p.runsOnce(ir.RelUses(&ir.With{CTE: r.CTE, Input: &ir.Values{}}))
	p.changing[r.CTE] = !n.Kept
	n.Input = p.node(r.Input, req)
	n.Props = above(n.Input, n.Input.Base().Cols, 0)
	n.Total += cost
	return n
}

func (p *planner) write(r *ir.Write, req request) Node {
	reads := ir.Reads(r)
	input := p.having(p.node(r.Input, request{need: req.need.With(reads...), loops: 1}), reads)
	p.writes++
	n := &Write{above(input, slices.Concat(input.Base().Cols, r.Result), writeCost), input, r, p.withBodies > 0}
	if r.Conflict == nil {
		return n
	}
	return p.evaluating(n, n.Rows, 1, append([]ir.Expr{r.Conflict.Where}, r.Conflict.Set...)...)
}

func atLeastOne(rows float64) float64 { return min(max(rows, 1), 1e100) }
