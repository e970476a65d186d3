package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
)

// This file lets the order of a search pass through GROUP BY, so that a limit stops it early.

// throughGroups is descend for an Aggregate. The sort key is made of its grouping columns, so
// all the rows of a group have one key, and come together among those of the same distance.
func (f *orderFinder) throughGroups(r *ir.Aggregate, c *ir.Column, find func(ir.Rel, *ir.Column) ir.Rel) ir.Rel {
	if !slices.Contains(r.GroupBy, c) {
		return nil
	}
	measuredAbove := f.measuring
	f.joined = true // which also has the plain plan considered
	grouped := &ir.Aggregate{Input: find(r.Input, c), GroupBy: r.GroupBy, Calls: r.Calls}
	if grouped.Input == nil {
		return nil
	}
	runs := f.key
	runs.Column = c
	if measuredAbove {
		runs.Column, grouped.GroupBy = f.found.Distance, append(slices.Clip(r.GroupBy), f.found.Distance)
	}
	if f.runs == nil {
		f.runs = map[*ir.Aggregate]ir.SortKey{}
	}
	f.runs[grouped] = runs
	return grouped
}

// aggregateByRuns plans an Aggregate that throughGroups has made, or returns nil.
func (p *planner) aggregateByRuns(r *ir.Aggregate, req request) Node {
	runs, ok := p.runs[r]
	if !ok {
		return nil
	}
	reads := ir.Reads(r)
	below := req.thinned(1)
	below.need = ir.SetOf(reads...)
	input := p.having(p.node(r.Input, below), reads)
	if req.order == nil || input.Base().order != req.order {
		return nil
	}
	perRow := rowCost + hashCost + callCost.times(float64(len(r.Calls)))
	n := &Aggregate{above(input, r.Columns(), perRow), input, r.GroupBy, r.Calls, &runs}
	n.Rows = p.groups(r.GroupBy, n.Rows)
	return n
}
