package planner

import (
	"fmt"
	"slices"
	"time"
)

// Duration returns the estimated processor time of one run.
func (p *Plan) Duration() time.Duration {
	const most = Cost(1000 * time.Hour)
	return time.Duration(min(p.Root.Base().Total, most))
}

// UsesTree reports whether some stored table is read by place: nearest first, or within a
// radius, a viewport or a shape. That is the work of an R-tree, though the plan may measure
// the rows of a small table without one. A read of one row by its key does not count.
func (p *Plan) UsesTree() bool { return p.survey().byPlace }

const (
	// upstreamOverhead is about what PostgreSQL spends on a spatial statement before it reads a row.
	upstreamOverhead = Cost(300 * time.Microsecond)
	// upstreamSlowdown is a low estimate of how many times longer it takes over the same rows.
	upstreamSlowdown = 15
)

// BeatsUpstream reports whether a gateway should run the plan rather than forward its statement.
//
// The gain comes from the trees, so a plan that uses none is left to the upstream. In any
// other, the risk lies in the tables that it reads whole, to filter or to hash them, where
// the upstream may have an index that a mirror lacks. Suppose that it has. It then spends
// nothing on those tables, but pays its overhead, and upstreamSlowdown times our cost for
// the rest. The plan is worth running if it is faster even so.
func (p *Plan) BeatsUpstream() bool {
	s := p.survey()
	// A LIMIT may end a scan early, so the scans can add up to more than the whole.
	total := p.Root.Base().Total
	rest := max(total-s.wholeTables, 0)
	return s.byPlace && total <= upstreamOverhead+upstreamSlowdown*rest
}

// survey is what a plan does with its stored tables.
type survey struct {
	plan    *Plan
	byPlace bool
	// wholeTables is the cost of the scans that read every row of a table, and of hashing those rows.
	wholeTables Cost
}

func (p *Plan) survey() *survey {
	s := &survey{plan: p}
	s.visit(p.Root, 1)
	return s
}

// visit takes in a node that is scanned so many times.
func (s *survey) visit(n Node, loops float64) {
	for _, subquery := range n.Base().subqueries {
		s.visit(s.plan.Subplans[subquery], loops)
	}
	switch n := n.(type) {
	case *Scan:
		s.scan(n, loops)
	case *Search:
		s.byPlace = s.byPlace || (n.From.Stored() && !n.From.byUniqueKey())
	case *FormulaSearch:
		s.byPlace = s.byPlace || !n.From.byUniqueKey()
	case *SearchCall:
		s.byPlace = s.byPlace || (n.From != nil && n.From.Stored())
	case *HashJoin:
		if scan, ok := n.Right.(*Scan); ok && scan.From.readsAll() {
			s.wholeTables += (2 * hashCost).times(scan.Rows)
		}
	case *Apply:
		s.visit(n.Left, loops)
		s.visit(n.Right, loops*n.Left.Base().Rows)
		return
	}
	for _, input := range inputsOf(n) {
		s.visit(input, loops)
	}
}

func (s *survey) scan(n *Scan, loops float64) {
	switch from := n.From; {
	case from.readsAll() && from.setUp > 0:
		s.wholeTables += from.setUp
	case from.readsAll():
		s.wholeTables += n.Total.times(loops)
	case from.Stored() && from.confined() && !from.byUniqueKey():
		s.byPlace = true
	}
}

// readsAll reports whether s reads every row of a stored table, for some other reason than its place.
func (s *Selection) readsAll() bool {
	if groups, ok := s.Lookup.(*GroupLookup); ok {
		return groups.Rows.readsAll() && !s.confined()
	}
	return s.Stored() && s.Lookup == nil && !s.confined()
}

// confined reports whether the filter of s keeps its rows within a region that a tree can find.
func (s *Selection) confined() bool {
	return isByTree(s.Lookup) || slices.ContainsFunc(s.Conds, func(c Cond) bool {
		_, region, ok := regionOf(c.Expr, s.own())
		return c.circle != nil || (ok && region.Kind != Far)
	})
}

func isByTree(lookup Lookup) bool {
	switch lookup := lookup.(type) {
	case *RegionLookup, *PairLookup:
		return true
	case *UnionLookup:
		return slices.ContainsFunc(lookup.Arms, isByTree)
	}
	return false
}

// byUniqueKey reports whether s names its rows one by one, by the whole of a unique key.
func (s *Selection) byUniqueKey() bool {
	key, ok := s.Lookup.(*KeyLookup)
	if !ok || !key.Index.Unique {
		return false
	}
	return len(key.Prefix)+pick(key.In != nil, 1, 0) == len(key.Index.Columns)
}

// inputsOf returns the nodes that n reads, less those of its subqueries.
func inputsOf(n Node) []Node {
	var inputs []Node
	switch n := n.(type) {
	case *Values, *CTEScan, *FormulaSearch:
	case *Scan:
		inputs = []Node{n.From.Input}
	case *Search:
		inputs = []Node{n.From.Input}
	case *SearchCall:
		for _, from := range []*Selection{n.From, n.Rivals.From} {
			if from != nil {
				inputs = append(inputs, from.Input)
			}
		}
	case *Gather:
		inputs = []Node{n.Input}
	case *Filter:
		inputs = []Node{n.Input}
	case *Project:
		inputs = []Node{n.Input}
	case *Sort:
		inputs = []Node{n.Input}
	case *Limit:
		inputs = []Node{n.Input}
	case *Distinct:
		inputs = []Node{n.Input}
	case *Aggregate:
		inputs = []Node{n.Input}
	case *Window:
		inputs = []Node{n.Input}
	case *Expand:
		inputs = []Node{n.Input}
	case *Write:
		inputs = []Node{n.Input}
	case *Append:
		return n.Inputs
	case *SetOp:
		inputs = []Node{n.Left, n.Right}
	case *HashJoin:
		inputs = []Node{n.Left, n.Right}
	case *Apply:
		inputs = []Node{n.Left, n.Right}
	case *With:
		inputs = []Node{n.Body, n.Step, n.Input}
	default:
		panic(fmt.Sprintf("planner: no inputs of %T", n))
	}
	return slices.DeleteFunc(inputs, func(input Node) bool { return input == nil })
}
