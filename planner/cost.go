package planner

import (
	"math"

	"github.com/pgknn/pgknn/internal/ir"
)

// Cost is processor time, in nanoseconds on the machine that bench/optimizer
// calibrated. Only the ratios between costs decide anything.
type Cost float64

func (c Cost) times(n float64) Cost { return c * Cost(n) }

// The costs of plain operators, each for one row unless it says otherwise.
const (
	rowCost     Cost = 5   // passing it on
	callCost    Cost = 10  // calling a function of cost 1
	hashCost    Cost = 30  // finding it in a hash table
	compareCost Cost = 12  // one comparison in a sort
	writeCost   Cost = 500 // storing it
	rescanCost  Cost = 50  // starting an inner operator again
)

// The costs of finding and reading rows.
const (
	scanCost      Cost = 0.8 // listing a row's id
	testCost      Cost = 1.5 // comparing a column with a value, among consecutive rows
	fetchCost     Cost = 5   // reading a value
	missCost      Cost = 25  // more, for a row that is not in the cache
	keyStepCost   Cost = 15  // one comparison on the way down a B-tree
	keyRowCost    Cost = 25  // a row found in a B-tree, and put in order
	regionRowCost Cost = 60  // the same in an R-tree
)

// The costs of searches.
const (
	searchCost Cost = 250 // starting one
	nodeCost   Cost = 40  // reading a node, before its entries
	queueCost  Cost = 60  // more, to read it in order of distance
	entryCost  Cost = 0.3 // one coordinate of an entry of a node
	resultCost Cost = 8   // a row found, for each doubling of their number
	// acceptCost is that of bringing a row to the filter during a walk.
	acceptCost Cost = 25
	// measureCost is that of a distance to a stored point, and coordinateCost is
	// added for each of its coordinates.
	measureCost    Cost = 25
	coordinateCost Cost = 2
	sphereCost     Cost = 60  // more, for a longitude and latitude
	shapeCost      Cost = 600 // more, for a line, a polygon or the spheroid
	packCost       Cost = 90  // putting a row in a temporary tree
	routePointCost Cost = 10  // testing an entry against a route
)

// cachedRows is the size of table whose columns stay in the processor's cache.
const cachedRows = 100_000

// missShare returns how often a row is not in the cache, when so many of s's are read in order.
func (s *Selection) missShare(rows float64) float64 {
	const rowsInLine = 8
	return max(1-cachedRows/s.stored, 0) * max(1-rowsInLine*rows/s.stored, 0)
}

// fetchCost returns the cost of reading one column of so many of s's rows.
func (s *Selection) fetchCost(rows float64) Cost {
	return (fetchCost + missCost.times(s.missShare(rows))).times(rows)
}

// sortCost returns the cost for each of so many rows of finding the first few.
func sortCost(kept, rows float64) Cost {
	ranked := min(rows, kept*(1+math.Log(rows/kept)))
	return compareCost + compareCost.times(ranked/rows*math.Log2(kept+1))
}

// exprCost returns the cost of evaluating expressions on one row, without their subqueries.
func exprCost(exprs ...ir.Expr) (cost Cost) {
	m := ir.Mapper{Rel: func(r ir.Rel) ir.Rel { return r }}
	m.Expr = func(e ir.Expr) ir.Expr {
		switch e := e.(type) {
		case *ir.Call:
			cost += callCost.times(max(e.Func.Cost, 1))
		case *ir.Quantified:
			cost += hashCost
		}
		m.Operands(e)
		return e
	}
	for _, e := range exprs {
		if !ir.Uses(e).Fixed() {
			m.Expr(e)
		}
	}
	return cost
}

// condsCost returns the cost of a filter for one row, given that of a Test and
// that of reading a value. Each condition sees the rows that passed those before.
func condsCost(conds []Cond, test, fetch Cost) (cost Cost) {
	reached := 1.0
	for _, c := range conds {
		if c.Test != nil {
			cost += test.times(reached)
		} else {
			cost += (fetch + exprCost(c.Expr)).times(reached)
		}
		reached *= c.selectivity
	}
	return cost
}
