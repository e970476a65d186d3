package planner

import (
	"math"
	"runtime"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/function"
)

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
	// others is how many more places than one each row is measured from, and spread the rows that a walk meets for that.
	others, spread float64
}

func (p *planner) newSearchCoster(n *Search) *searchCoster {
	c := &searchCoster{Search: n, all: n.From, dim: pick(n.Metric.For(0) == function.Plane, 2.0, 3)}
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

// Cores returns the most that a KNN join uses.
func Cores() int { return min(runtime.GOMAXPROCS(0), runtime.NumCPU()) }

// filterFirst returns the best selection for that strategy, its cost for each
// search, and the part of all the searches' cost that is spent before the first.
func (p *planner) filterFirst(c *searchCoster) (best *Selection, cost, setUp Cost) {
	best = p.cheapestLookup(c.all)
	cost = c.measureCost(best)
	grouped := p.grouped(c.all, c.loops)
	if grouped == nil || c.loops <= 1 || (c.stats != nil && len(grouped.Recheck) == len(grouped.Conds)) {
		return best, cost, 0
	}
	// Each group that is searched gets a tree.
	rows := grouped.Lookup.(*GroupLookup).Rows
	passing := selectivityOf(grouped.Recheck)
	size := atLeastOne(grouped.rows / passing)
	packed := min(rows.rows, size*c.loops)
	// The groups are made on one core, while the others wait.
	const probesForCore = 128
	cores := min(float64(Cores()), max(c.loops/probesForCore, 1))
	packRow := packCost + packAxisCost.times(max(c.dim-2, 0)) - c.exact // shapesCost counts a distance that is not taken
	setUp = grouped.setUp + c.shapesCost(rows, packed) + packRow.times(packed)
	setUp += pick(len(grouped.Lookup.(*GroupLookup).Keys) > 0, grouped.setUp, setUp).times(cores - 1)
	if each := setUp/Cost(c.loops) + hashCost + c.walkCost(passing, size/c.all.stored); each < cost {
		return grouped, each, setUp
	}
	return best, cost, 0
}

// shapesCost returns the cost of reading and measuring so many of the searched values of s.
func (c *searchCoster) shapesCost(s *Selection, rows float64) Cost {
	each := measureCost + c.exact + pick(c.Metric.OnGlobe() || (c.stats != nil && c.stats.Space == index.Sphere), sphereCost, 0)
	if c.Metric != function.Vector {
		return s.fetchCost(rows) + each.times(rows)
	}
	const header = 32
	return s.readCost(rows, header+8*c.dim) + (each + vectorCost + coordinateCost.times(c.dim)).times(rows)
}

// measureCost returns the cost of ranking all the rows of s.
func (c *searchCoster) measureCost(s *Selection) Cost {
	rankRow := sortCost(c.Expect, max(s.rows, c.Expect)) - compareCost
	return searchCost + s.total + c.shapesCost(s, s.rows) + rankRow.times(s.rows)
}

// testCost returns the cost of testing one row of a tree, given that of bringing it to the filter.
func (c *searchCoster) testCost(bring Cost) Cost {
	if len(c.all.Conds) == 0 {
		return 0
	}
	fetch := c.all.fetchCost(1)
	if bring == acceptCost {
		fetch *= 2 // no other row's misses overlap with its own
	}
	return bring + condsCost(c.all.Conds, fetch, fetch+fetchCost)
}

// nodeCost returns the cost of reading a node with so many entries.
func (c *searchCoster) nodeCost(entries float64) Cost {
	const share = 0.25 // a tree is read in longer runs than a column, so more of it stays in the caches
	return nodeCost + (entryCost + spillCost.times(spill(share*c.all.stored*8*c.dim))).times(entries*c.dim)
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
		nodes, entries = min(c.stats.KNN(tested+c.spread).Nodes, 1+float64(c.stats.Nodes)*share), c.stats.Capacity
	}
	found := (resultCost.times(math.Log2(k+1)) + 2*c.exact).times(k)
	if passing < 1 {
		// Once the filter has rejected a few rows, it is asked about whole leaves.
		// That is certain in a long walk, and in a short one it takes a run of bad luck.
		single := min(tested, acceptedRows)
		sifted := max(tested, c.leafRows(tested, share)) * pick(single < tested, 1, math.Pow(1-passing, unluckyRows))
		found += c.testCost(acceptCost).times(single) + c.testCost(siftCost).times(sifted)
	}
	return searchCost + c.walkedNodeCost(entries).times(nodes) + found
}

// walkedNodeCost is nodeCost in a walk, which jumps about in memory and measures boxes too.
func (c *searchCoster) walkedNodeCost(entries float64) Cost {
	const slowdown = 1.5
	return queueCost + c.nodeCost(slowdown*entries*(1+c.others))
}

// leafRows returns the rows in the leaves that a walk reads to meet k, in a tree of that share of the rows.
func (c *searchCoster) leafRows(k, share float64) float64 {
	if c.stats == nil {
		return k
	}
	return min(c.stats.KNN(k).Leaves*c.stats.Capacity, c.all.stored*share)
}

// scanCost returns the cost of reading every row: the leaves of the tree if the
// search has a bound, and otherwise the table.
func (c *searchCoster) scanCost(bound float64) Cost {
	if c.stats == nil || bound > MaxTopK || c.others > 0 {
		return c.measureCost(c.all)
	}
	// A row is looked at if it is nearer than the k-th so far.
	looked := func(k float64) float64 { return min(k*(1+math.Log(max(c.all.stored/k, 1))), c.all.stored) }
	const heapSlowdown = 2 // it keeps them in a heap, where a walk sorts only the winners
	found := (resultCost.times(heapSlowdown*math.Log2(c.Expect+1)) + c.exact).times(looked(c.Expect))
	read := c.nodeCost(c.stats.Capacity).times(float64(c.stats.Nodes))
	tested := c.testCost(acceptCost).times(looked(c.Expect / c.passing))
	return searchCost + read + tested + found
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
	rejectCost := c.testCost(siftCost) + c.walkedNodeCost(c.stats.Capacity)/Cost(max(c.stats.Capacity, 1))
	e := c.stats.KNN(c.Expect / c.passing)
	upper := 2 * max(e.Upper, e.Leaves) * c.stats.Capacity
	if setUp > 0 {
		const margin = 1.25 // over many searches, the mean is close to its estimate
		c.Allowance, c.Budget = margin*e.Leaves*c.stats.Capacity, max(lossShare*float64(setUp/rejectCost), upper)
		return
	}
	whole := float64(firstCost / rejectCost)
	c.Allowance = min(whole, max(lossShare*whole, upper))
}
