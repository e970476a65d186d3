package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/costmodel"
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
		// What differs between scans stays out of the input, which is then computed only once.
		own := columnsOf(rel)
		shared, varying := partition(conds, func(e ir.Expr) bool { return ir.Uses(e).Columns.Minus(own).Empty() })
		rel = pushFilters(rel, shared)
		from = &Selection{Fixed: p.settled(ir.RelUses(rel)), Alias: s.Name}
		below := request{need: req.reading(varying...).need.With(s.Shape), loops: pick(from.Fixed, 1, req.loops)}
		from.Input = p.having(p.node(rel, below), []*ir.Column{s.Shape})
		input := from.Input.Base()
		from.Cols, from.stored, from.input = input.Cols, atLeastOne(input.Rows), input.Total.times(below.loops/req.loops)
		from = from.sequential(p.conds(from, varying))
	}
	return Source{From: from, Shape: slices.Index(from.Cols, s.Shape), Metric: s.Metric}
}

// evaluatingSource plans the subqueries of a search's arguments and of its filter.
func (p *planner) evaluatingSource(n Node, from *Selection, loops float64, args ...ir.Expr) Node {
	for _, c := range from.Conds {
		p.evaluating(n, from.rows, loops, c.Expr)
	}
	return p.evaluating(n, 1, loops, args...)
}

func (p *planner) nearest(r *ir.Nearest, conds []ir.Expr, req request) Node {
	// A filter may go first only if it changes neither which k rows are found nor their ranks.
	free := r.K == nil && !req.reading(conds...).need.Has(r.Rank)
	var pushed []ir.Expr
	if free {
		pushed, conds = partition(conds, func(e ir.Expr) bool { return avoids(ir.SetOf(r.Distance))(e) && !ir.Uses(e).Volatile })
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
	p.evaluatingSource(n, n.From, req.loops, r.Target, r.K, r.MinDistance, r.MaxDistance, r.Algorithm, n.MaxRank)
	return p.filter(n, conds, req.loops)
}

// searchCoster costs the ways to do one search.
type searchCoster struct {
	*Search
	all   *Selection       // tests every row
	stats *costmodel.Stats // of the table's tree, or nil
	dim   float64
	// exact is the cost of a distance that a tree does not give, or 0.
	exact Cost
	// pruned is the share of rows within the regions, and passing that of those which pass the rest of the filter.
	pruned, passing float64
}

func (p *planner) newSearchCoster(n *Search) *searchCoster {
	c := &searchCoster{Search: n, all: n.From, dim: pick(n.Metric == function.Plane, 2.0, 3)}
	var regional []Cond
	n.Regions, regional = n.From.regions(n.Shape, n.Metric)
	c.pruned = selectivityOf(regional)
	c.passing = selectivityOf(n.From.Conds) / c.pruned
	if n.Metric == function.Spheroid {
		c.exact = shapeCost
	}
	if n.From.Stored() {
		o := origin{n.From.Table, n.Shape}
		p.watchTree(o, n.Metric)
		if tree, stats := o.tree(p.in, n.Metric); tree != nil {
			c.stats, c.dim = stats, float64(stats.Space.Dim())
			c.exact = pick(tree.Extended > 0, shapeCost, c.exact)
		}
	}
	return c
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
	bound := min(p.count(n.Spec.K, math.Inf(1), defaultCount), p.count(n.Quota.Count, math.Inf(1), defaultCount)+p.count(n.Quota.Offset, 0, 0))
	bound = min(bound, p.count(n.MaxRank, math.Inf(1), defaultCount))
	n.Rows = atLeastOne(min(bound, c.all.rows, p.rowsWithin(c)))
	n.Expect = atLeastOne(req.rows(n.Rows))

	first, firstCost, setUp := p.filterFirst(c)
	n.candidates = []candidate{{FilterFirst, firstCost}, {FullScan, c.scanCost(bound)}}
	if c.stats != nil {
		n.candidates = slices.Insert(n.candidates, 0, candidate{Index, c.walkCost(c.passing, 1)})
	}
	forced := p.forcedStrategy(n.Spec.Algorithm)
	slices.SortStableFunc(n.candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(pick(a.strategy == forced, 0, 1), pick(b.strategy == forced, 0, 1)), cmp.Compare(a.cost, b.cost))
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
		n.stats, n.sought = c.stats, min(n.Expect/c.passing, c.all.stored*c.pruned)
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

// filterFirst returns the best selection for that strategy, its cost for each
// search, and the part of all the searches' cost that is spent before the first.
func (p *planner) filterFirst(c *searchCoster) (best *Selection, cost, setUp Cost) {
	best = p.cheapestLookup(c.all)
	cost = c.measureCost(best)
	grouped := p.grouped(c.all, c.loops)
	if grouped == nil || c.loops <= 1 || c.stats != nil && len(grouped.Recheck) == len(grouped.Conds) {
		return best, cost, 0
	}
	// Each group that is searched gets a tree.
	rows := grouped.Lookup.(*GroupLookup).Rows
	passing := selectivityOf(grouped.Recheck)
	size := atLeastOne(grouped.rows / passing)
	packed := min(rows.rows, size*c.loops)
	setUp = grouped.setUp + rows.fetchCost(packed) + (packCost + c.distanceCost() - c.exact).times(packed)
	if each := setUp/Cost(c.loops) + hashCost + c.walkCost(passing, size/c.all.stored); each < cost {
		return grouped, each, setUp
	}
	return best, cost, 0
}

func (c *searchCoster) distanceCost() Cost {
	return measureCost + coordinateCost.times(c.dim) + c.exact + pick(treeMetric(c.Metric) == function.Sphere, sphereCost, 0)
}

// measureCost returns the cost of ranking all the rows of s.
func (c *searchCoster) measureCost(s *Selection) Cost {
	return searchCost + s.total + s.fetchCost(s.rows) + (c.distanceCost() + sortCost(c.Expect, max(s.rows, c.Expect)) - compareCost).times(s.rows)
}

// testCost returns the cost of bringing one row of a tree to the filter.
func (c *searchCoster) testCost() Cost {
	if len(c.all.Conds) == 0 {
		return 0
	}
	fetch := c.all.fetchCost(1)
	return acceptCost + condsCost(c.all.Conds, fetch, 2*fetch)
}

// nodeCost returns the cost of reading a node with so many entries.
func (c *searchCoster) nodeCost(entries float64) Cost {
	return nodeCost + entryCost.times(entries*c.dim)
}

// walkCost returns the cost of walking a tree of that share of the rows, of which another share passes.
func (c *searchCoster) walkCost(passing, share float64) Cost {
	return c.walkCostOf(c.Expect, passing, share)
}

// walkCostOf is walkCost for the first k rows.
func (c *searchCoster) walkCostOf(k, passing, share float64) Cost {
	rows := c.all.stored * share
	tested := min(k/passing, rows*c.pruned)
	// Without statistics, take the tree to be planar and evenly filled.
	const fanout = 32
	nodes, entries := math.Log(rows+1)/math.Log(fanout)+math.Pow(1+math.Sqrt(tested/fanout), 2), float64(fanout)
	if c.stats != nil {
		nodes, entries = min(c.stats.KNN(tested).Nodes, 1+float64(c.stats.Nodes)*share), c.stats.Capacity
	}
	found := (resultCost.times(math.Log2(k+1)) + 2*c.exact).times(k)
	return searchCost + (c.nodeCost(entries) + queueCost).times(nodes) + pick(passing < 1, c.testCost(), 0).times(tested) + found
}

// scanCost returns the cost of reading every row: the leaves of the tree if the
// search has a bound, and otherwise the table.
func (c *searchCoster) scanCost(bound float64) Cost {
	if c.stats == nil || bound > MaxTopK {
		return c.measureCost(c.all)
	}
	// A row is looked at if it is nearer than the k-th so far.
	looked := func(k float64) float64 { return min(k*(1+math.Log(max(c.all.stored/k, 1))), c.all.stored) }
	found := (resultCost.times(math.Log2(c.Expect+1)) + c.exact).times(looked(c.Expect))
	return searchCost + c.nodeCost(c.stats.Capacity).times(float64(c.stats.Nodes)) + c.testCost().times(looked(c.Expect/c.passing)) + found
}

// grantCredit sets how many rows a walk may reject before it filters first.
//
// Giving up at a quarter of the other plan's cost bounds the loss at a quarter.
// But a walk that is expected to cost more than that must be let finish: it gets
// the rows in twice the upper bound on its leaves, up to the other plan's whole cost.
func (c *searchCoster) grantCredit(firstCost, setUp Cost, forced bool) {
	if c.stats == nil || len(c.all.Conds) == 0 || forced {
		c.Allowance = math.Inf(1)
		return
	}
	const lossShare = 0.25
	rejectCost := c.testCost() + (c.nodeCost(c.stats.Capacity)+queueCost)/Cost(max(c.stats.Capacity, 1))
	e := c.stats.KNN(c.Expect / c.passing)
	upper := 2 * max(e.Upper, e.Leaves) * c.stats.Capacity
	if setUp > 0 {
		c.Allowance, c.Budget = 2*c.Expect/c.passing, max(lossShare*float64(setUp/rejectCost), upper)
		return
	}
	whole := float64(firstCost / rejectCost)
	c.Allowance = min(whole, max(lossShare*whole, upper))
}
