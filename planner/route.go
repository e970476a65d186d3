package planner

import (
	"context"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/spatial"
)

// defaultLegs is a guess at the legs of a route that is not known.
const defaultLegs = 50

// routeEstimate estimates a search along a route for k neighbours. stats may be nil.
func routeEstimate(stats *costmodel.Stats, s Source, route ir.Expr, k float64, in *Input) costmodel.RouteEstimate {
	guess := costmodel.RouteEstimate{Nodes: defaultLegs, Legs: defaultLegs, Neighbors: defaultLegs + k}
	if stats == nil {
		return guess
	}
	if v, ok := peek(route, in); ok {
		if line, _ := spatial.NewRoute(context.Background(), v, s.metricOf(stats), s.Formula); line != nil {
			return stats.CNN(line.Route, k)
		}
	}
	guess.Nodes = min(stats.KNN(defaultLegs*k).Nodes, float64(stats.Nodes))
	return guess
}

// metricOf returns the metric of s, if its tree has those statistics.
func (s Source) metricOf(stats *costmodel.Stats) function.Metric {
	if s.Metric == function.BySRID && stats.Space == index.Sphere {
		return function.LonLat
	}
	return s.Metric.For(0)
}

// routeCoster returns the coster of a source that is searched along a route.
func (p *planner) routeCoster(s Source, req request) *searchCoster {
	return p.newSearchCoster(&Search{Source: s, loops: req.loops})
}

// routeCost returns the cost of reading so many nodes, and bringing their entries to the filter.
func (c *searchCoster) routeCost(nodes float64, test Cost) Cost {
	const entries, tested = 32, 0.25
	return searchCost + (queueCost + (routePointCost + (test + c.exact).times(tested)).times(entries)).times(nodes)
}

// nodesFor returns those that a search for legs reads. Among shapes it goes down the tree about once for each leg.
func (c *searchCoster) nodesFor(e costmodel.RouteEstimate) float64 {
	if c.stats == nil || c.exact == 0 {
		return e.Nodes
	}
	return e.Nodes + e.Legs*float64(c.stats.Height)
}

// temporaryTree returns the best selection from which to make one, and its cost for each search.
func (p *planner) temporaryTree(c *searchCoster) (*Selection, Cost) {
	from, searches := p.cheapestLookup(c.all), 1.0
	if grouped := p.grouped(c.all, c.loops); grouped != nil && c.loops > 1 && len(grouped.Recheck) == 0 {
		from, searches = grouped, c.loops
	}
	pack := c.shapesCost(from, from.rows) + packCost.times(from.rows)
	return from, from.total + pack/Cost(searches)
}

// splitRoute plans a search for the k nearest rows on each leg of a route.
func (p *planner) splitRoute(n *SearchCall, req request) {
	r := n.Spec
	n.Source = p.source(r.Source, nil, req)
	c, k := p.routeCoster(n.Source, req), atLeastOne(p.count(r.Arg("k"), 1, 1))
	e := routeEstimate(c.stats, n.Source, r.Arg("route"), k, p.in)
	e.Nodes = c.nodesFor(e)
	n.From, n.Total = p.temporaryTree(c)
	n.Strategy, n.Total, n.nodes = FilterFirst, n.Total+c.routeCost(e.Nodes, 0), e.Nodes
	forced := p.forcedStrategy(r.Arg("algorithm"))
	if c.stats != nil && forced != FilterFirst {
		walked := e.Nodes
		if share := selectivityOf(c.all.Conds); share < 1 {
			walked = c.nodesFor(routeEstimate(c.stats, n.Source, r.Arg("route"), k/share, p.in))
		}
		if forced == FullScan {
			walked = float64(c.stats.Nodes)
		}
		if cost := c.routeCost(walked, c.testCost(acceptCost)); cost <= n.Total || forced != Auto {
			n.Strategy, n.Total, n.nodes = pick(forced == FullScan, FullScan, Index), cost, walked
		}
	}
	n.byLookup = n.Strategy == FilterFirst
	if r.Padding() != nil {
		e.Legs += e.Neighbors // at most, each neighbour also comes into reach
	}
	n.giveRows(req, e.Legs*k, n.Total+c.all.input)
}

// followRoute plans a search for the rows near a route.
func (p *planner) followRoute(n *SearchCall, req request) {
	n.Source = p.source(n.Spec.Source, nil, req)
	c := p.routeCoster(n.Source, req)
	if grouped := p.grouped(c.all, req.loops); grouped != nil && req.loops > 1 && c.stats == nil {
		n.From = grouped
	}
	rows := min(n.From.rows, max(n.From.rows*regionSelectivity, defaultLegs))
	n.nodes = defaultLegs
	if reach, ok := peek(n.Spec.Arg("max_distance"), p.in); ok && c.stats != nil && reach.Float() >= 0 {
		// The rows are those that a ball of that radius sweeps, and the model knows a ball by its rows.
		within, _ := c.stats.Within(reach.Float())
		e := routeEstimate(c.stats, n.Source, n.Spec.Arg("route"), atLeastOne(within), p.in)
		n.nodes, rows = e.Nodes, min(n.From.rows, e.Neighbors*selectivityOf(c.all.Conds))
	}
	n.giveRows(req, rows, c.all.input+c.routeCost(n.nodes, c.testCost(acceptCost)))
}
