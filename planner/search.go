package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
)

// source plans the rows of a search, filtered by conds, as a selection that tests each.
func (p *planner) source(s ir.Source, conds []ir.Expr, req request) Source {
	rel := s.Rel
	if filter, ok := rel.(*ir.Filter); ok && !ir.Uses(filter.Cond).Volatile {
		rel, conds = filter.Input, slices.Concat(conjuncts(filter.Cond), conds)
	}
	var from *Selection
	if scan, _ := storedScan(rel); scan != nil {
		from = p.tableSelection(scan, conds)
	} else {
		from = p.computedSelection(rel, s.Name, conds, req, s.Shape)
	}
	return Source{From: from, Shape: slices.Index(from.Cols, s.Shape), Metric: s.Metric, Formula: s.Formula}
}

// evaluatingSource plans the subqueries of a search's arguments and of its filter.
func (p *planner) evaluatingSource(n Node, from *Selection, loops float64, args ...ir.Expr) Node {
	for _, c := range from.Conds {
		p.evaluating(n, from.rows, loops, c.Expr)
	}
	return p.evaluating(n, 1, loops, args...)
}

func (p *planner) nearest(r *ir.Nearest, conds []ir.Expr, req request) Node {
	if r.ByFormula {
		return p.formulaSearch(r, conds, req)
	}
	// A filter may go first only if it changes neither which k rows are found nor their ranks.
	free := r.K == nil && !req.reading(conds...).need.Has(r.Rank)
	var pushed []ir.Expr
	if free {
		pushed, conds = partition(conds, func(e ir.Expr) bool { return isUniform(e, ir.SetOf(r.Distance)) })
	}
	n := &Search{Spec: r, loops: req.loops}
	var others []ir.Expr
	for _, cond := range conds {
		ranked, compare, rank := comparison(cond, columnsOf(r))
		switch measure, limit, below, ok := limitOn(cond, columnsOf(r)); {
		case ok && measure == ir.Expr(r.Distance) && (free || below != r.Farthest):
			n.Limits = append(n.Limits, Region{Kind: pick(below, Near, Far), Value: limit})
		case ranked != nil && ranked == r.Rank && compare&function.Greater == 0:
			n.MaxRank = rank
		default:
			others = append(others, cond)
		}
	}
	if len(conds) > 0 {
		req = req.reading(conds...).thinned(p.selectivity(conjunction(others)))
	}
	n.Source, n.Quota = p.source(r.Source, pushed, req), req.quota
	n.Cols, n.order = req.need.Keep(slices.Concat(n.From.Cols, []*ir.Column{r.Distance, r.Rank, n.From.RowID})), r.Distance
	p.chooseStrategy(n, req)
	p.evaluatingSource(n, n.From, req.loops, r.Target, r.K, r.MinDistance, r.MaxDistance, r.Algorithm, r.Aggregate, n.MaxRank)
	return p.filter(n, conds, req.loops)
}

// watchTree makes the plan depend on the statistics of a tree.
func (p *planner) watchTree(o origin, metric function.Metric) {
	p.assume(statsKeyOf{o, metric}, countTolerance, func(in *Input) float64 {
		if _, stats := o.tree(in, metric); stats != nil {
			return 1 + stats.NearestLeaves
		}
		return 0
	})
}

type statsKeyOf struct {
	origin
	metric function.Metric
}

func (p *planner) chooseStrategy(n *Search, req request) {
	c := p.newSearchCoster(n)
	c.meet(p.members(n.Spec))
	atMost := func(count ir.Expr) float64 { return p.count(count, math.Inf(1), defaultCount) }
	bound := min(atMost(n.Spec.K), atMost(n.Quota.Count)+p.count(n.Quota.Offset, 0, 0), atMost(n.MaxRank))
	n.Rows = atLeastOne(min(bound, c.all.rows, p.rowsWithin(c)))
	n.Expect = atLeastOne(req.rows(n.Rows))

	first, firstCost, setUp := p.filterFirst(c)
	n.candidates = []candidate{{FilterFirst, firstCost}, {FullScan, c.scanCost(bound)}}
	if c.stats != nil {
		n.candidates = slices.Insert(n.candidates, 0, candidate{Index, c.walkCost(c.passing, 1)})
	}
	forced := p.forcedStrategy(n.Spec.Algorithm)
	slices.SortStableFunc(n.candidates, func(a, b candidate) int {
		forcedFirst := cmp.Compare(pick(a.strategy == forced, 0, 1), pick(b.strategy == forced, 0, 1))
		return cmp.Or(forcedFirst, cmp.Compare(a.cost, b.cost))
	})
	n.Strategy, n.From = n.candidates[0].strategy, first
	if n.Strategy == FullScan {
		n.From = c.all
	}
	c.grantCredit(firstCost, setUp, forced == Index)

	cost := n.candidates[0].cost + c.all.input
	n.Startup = cost
	if n.Strategy == Index {
		// A walk starts at the cost of the nearest row, whatever its limit. postgres_fdw
		// sends a LIMIT only if that makes the start no dearer.
		n.Startup = min(cost, c.walkCostOf(1, c.passing, 1)+c.all.input)
	}
	perRow := (cost-n.Startup)/Cost(n.Expect) + rowCost + c.all.fetchCost(1).times(float64(len(n.Cols)))
	n.Total = n.Startup + perRow.times(n.Rows)
	if c.stats != nil {
		n.stats, n.sought = c.stats, min(n.Expect/c.passing+c.spread, c.all.stored*c.pruned)
	}
}

// forcedStrategy returns the strategy that a search's algorithm or the session asks for.
func (p *planner) forcedStrategy(algorithm ir.Expr) Strategy {
	if algorithm == nil {
		return p.in.Strategy
	}
	return Strategy(p.assume(algorithm, 1, func(in *Input) float64 {
		switch v, ok := peek(algorithm, in); {
		case !ok || v.IsNull() || v.Str() == "auto":
			return float64(in.Strategy)
		case v.Str() == "scan":
			return float64(FullScan)
		}
		return float64(Index)
	}))
}

// rowsWithin estimates the rows that the upper limits on a search's distance leave.
func (p *planner) rowsWithin(c *searchCoster) float64 {
	rows := math.Inf(1)
	for _, limit := range append([]Region{{Kind: Near, Value: c.Spec.MaxDistance}}, c.Limits...) {
		if limit.Kind != Near || limit.Value == nil || c.stats == nil {
			continue
		}
		stats := c.stats
		rows = min(rows, selectivityOf(c.all.Conds)*p.assume(limit, selectivityTolerance, func(in *Input) float64 {
			if v, ok := peek(limit.Value, in); ok && !v.IsNull() && v.Float() >= 0 {
				within, _ := stats.Within(v.Float())
				return atLeastOne(within)
			}
			return atLeastOne(regionSelectivity * float64(stats.N))
		}))
	}
	return rows
}
