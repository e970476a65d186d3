package planner

// A reverseSide is the plan for one of the two trees of a reverse search.
type reverseSide struct {
	from     *Selection
	strategy Strategy
	cost     Cost
	nodes    float64
}

// winRows plans a search for the rows that have a target among their k nearest.
//
// A target that is like the rivals wins their mean share: k times the rows for each rival.
// The search reads about twice as many, and the rivals around the target.
func (p *planner) winRows(n *SearchCall, req request) {
	const readShare, fewestRivals, rivalsForEach = 2, 16, 8
	r, k := n.Spec, atLeastOne(p.count(n.Spec.Arg("k"), 1, 1))
	n.Source = p.source(r.Source, nil, req)
	around := fewestRivals + rivalsForEach*k
	won, read := k, around
	var rivals reverseSide
	if r.Rivals.Rel != nil {
		n.Rivals = p.source(r.Rivals, nil, req.all())
		won = k * n.From.rows / atLeastOne(n.Rivals.From.rows)
		read = readShare * won
		rivals = p.reverseSide(n.Rivals, around, req)
		n.Rivals.From, n.RivalsStrategy = rivals.from, rivals.strategy
		p.evaluatingSource(n, rivals.from, req.loops)
	}
	won = min(won, n.From.rows)
	own := p.reverseSide(n.Source, read, req)
	n.From, n.Strategy, n.nodes = own.from, own.strategy, own.nodes+rivals.nodes
	n.byLookup = n.Strategy == FilterFirst
	contests := routePointCost.times(min(read, n.From.rows) * k)
	n.giveRows(req, won, own.cost+rivals.cost+contests+sortCost(atLeastOne(won), atLeastOne(won)).times(won))
}

// reverseSide chooses the tree in which to meet so many of the selected rows around a place.
func (p *planner) reverseSide(s Source, rows float64, req request) reverseSide {
	c := p.routeCoster(s, req)
	// Without statistics, take the tree to be evenly filled.
	const fanout, upperNodes = 32, 4
	side := reverseSide{strategy: FilterFirst, nodes: upperNodes + min(rows, s.From.rows)/fanout}
	side.from, side.cost = p.temporaryTree(c)
	side.cost += c.all.input + c.routeCost(side.nodes, 0)
	if c.stats == nil || p.in.Strategy == FilterFirst {
		return side
	}
	nodes := c.stats.KNN(atLeastOne(rows / selectivityOf(c.all.Conds))).Nodes
	if cost := c.routeCost(nodes, c.testCost(acceptCost)); cost <= side.cost || p.in.Strategy != Auto {
		side.strategy, side.cost, side.nodes = Index, cost, nodes
	}
	return side
}

// rivals adds those of a call to its description.
func (d *describer) rivals(n *SearchCall, out *description) {
	from := n.Rivals.From
	scan := d.selection("Rivals", from, n.RivalsStrategy == FilterFirst)
	out.with(textField("Rivals", n.Spec.Rivals.Name), textField("Rivals Strategy", n.RivalsStrategy.String()).sameLine())
	for _, detail := range scan.details {
		detail.key = "Rivals " + detail.key
		out.with(detail)
	}
	out.children = append(out.children, scan.children...)
}
