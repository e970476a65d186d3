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
	scanCost       Cost = 0.3 // listing a row's id
	testCost       Cost = 1.2 // comparing a number with a value, among consecutive rows
	textTestCost   Cost = 4   // the same for any other type
	fetchCost      Cost = 3   // reading a value
	missCost       Cost = 25  // more, for a line of memory that is not in the cache
	keyStepCost    Cost = 15  // one comparison on the way down a B-tree
	keyRowCost     Cost = 3   // a row found in a B-tree
	regionRowCost  Cost = 40  // the same in an R-tree
	decidedRowCost Cost = 8   // or where the tree settles the condition
)

// The costs of searches.
const (
	searchCost Cost = 250 // starting one
	nodeCost   Cost = 40  // reading a node, before its entries
	queueCost  Cost = 60  // more, to read it in order of distance
	entryCost  Cost = 0.3 // one coordinate of an entry of a node
	spillCost  Cost = 0.6 // more, if the tree does not fit the cache
	resultCost Cost = 8   // a row found, for each doubling of their number
	// acceptCost is that of bringing one row to the filter, and siftCost that for
	// each of a whole leaf's. A walk starts with the first, for about acceptedRows,
	// or until it has rejected unluckyRows in a row.
	acceptCost   Cost = 30
	siftCost     Cost = 2
	acceptedRows      = 40
	unluckyRows       = 7
	// measureCost is that of a distance to a stored point. The rest are added to it.
	measureCost    Cost = 12
	vectorCost     Cost = 15  // for an array
	coordinateCost Cost = 3.5 // for each of an array's elements
	sphereCost     Cost = 60  // for a longitude and latitude
	shapeCost      Cost = 600 // for a line, a polygon or the spheroid
	packCost       Cost = 110 // putting a row in a temporary tree
	packAxisCost   Cost = 25  // more, for each dimension beyond the second
	routePointCost Cost = 10  // testing an entry against a route
)

// The sizes of the processor's cache and of one of its lines, in bytes.
const cacheBytes, lineBytes = 2 << 20, 64

// spill returns the share of so many bytes that is not in the cache.
func spill(bytes float64) float64 { return max(1-cacheBytes/bytes, 0) }

// readCost returns the cost of reading a column of that width, in so many of s's rows.
func (s *Selection) readCost(rows, width float64) Cost {
	// The processor fetches ahead among rows that lie close together.
	const closeShare = 0.25
	misses := spill(s.stored*width) * max(1-rows/s.stored/closeShare, 0) * (1 + 3*width/lineBytes)
	return (fetchCost + missCost.times(misses)).times(rows)
}

// fetchCost is readCost for an ordinary column.
func (s *Selection) fetchCost(rows float64) Cost { return s.readCost(rows, 16) }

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
			cost += max(test, pick(c.Test.Value.Type().Width == 0, textTestCost, 0)).times(reached)
		} else {
			cost += (fetch + exprCost(c.Expr)).times(reached)
		}
		reached *= c.selectivity
	}
	return cost
}
