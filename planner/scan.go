package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
)

// This file plans scans, above all those that a subquery or a lateral join
// repeats for each outer row. Such a scan must not read all its rows every time.

// filteredScan chooses how to find the rows of a table that pass conds.
func (p *planner) filteredScan(r *ir.Scan, conds []ir.Expr, req request) *Scan {
	all := p.tableSelection(r, conds)
	from, grouped := p.cheapestLookup(all), p.grouped(all, req.loops)
	if req.expect > 0 && req.expect < from.rows {
		from.keepOrder(false) // to put them in the order of insertion would list them all
	}
	if req.loops > 1 && grouped.total < from.total && len(grouped.Recheck) < len(conds) {
		from = grouped
	}
	if !slices.ContainsFunc(conds, correlates(all.own())) || !p.groupable(r, conds) {
		return p.scan(from, req)
	}
	byColumn := len(grouped.Lookup.(*GroupLookup).Keys) > 0
	if !byColumn && all.total+(2*hashCost).times(all.stored) < from.total.times(req.loops) {
		return p.groupedScan(r, conds, req)
	}
	n := p.scan(from, req)
	if byColumn && from.Lookup == nil && !ir.Uses(conds...).Subquery {
		n.Later, n.Patience = grouped, int(grouped.setUp/from.total)
	}
	return n
}

func (p *planner) scan(from *Selection, req request) *Scan {
	cols := req.need.Keep(append(slices.Clip(from.Cols), from.RowID))
	n := &Scan{Props: Props{Cols: cols, Rows: from.rows, Startup: from.input + from.startup}, From: from}
	n.Total = from.input + from.total + from.fetchCost(from.rows).times(float64(len(cols)))
	for _, c := range from.Conds {
		p.evaluating(n, from.stored, req.loops, c.Expr)
	}
	return n
}

// correlation returns the sides of an equality between own's columns and those of an outer row.
func correlation(cond ir.Expr, own ir.ColumnSet) (inner, outer ir.Expr, ok bool) {
	return equiJoin(cond, own, ir.Uses(cond).Columns.Minus(own))
}

// correlates returns a test of whether a condition is a correlation.
func correlates(own ir.ColumnSet) func(ir.Expr) bool {
	return func(cond ir.Expr) bool {
		_, _, ok := correlation(cond, own)
		return ok
	}
}

// groupable reports whether the rows of r may be computed once for all the scans that conds filter.
func (p *planner) groupable(r ir.Rel, conds []ir.Expr) bool {
	u := ir.Uses(conds...)
	u.Columns = nil
	return p.settled(u) && p.settled(ir.RelUses(r))
}

// groupedScan computes the rows of r once, and hashes them by the inner sides of the correlations in conds.
func (p *planner) groupedScan(r ir.Rel, conds []ir.Expr, req request) *Scan {
	own := columnsOf(r)
	// A condition that is written before a computed key may be there to guard it.
	guards := 0
	for i, cond := range conds {
		if inner, _, ok := correlation(cond, own); ok && plainColumn(inner) == nil {
			guards = i
		}
	}
	shared, varying := partition(conds[:guards], readsOnly(own))
	moreShared, moreVarying := sharedConds(conds[guards:], own)
	shared, varying = append(shared, moreShared...), append(varying, moreVarying...)
	keyed := &ir.Extend{Input: filtered(r, shared)}
	for i, cond := range varying {
		inner, _, ok := correlation(cond, own)
		if !ok || plainColumn(inner) != nil {
			continue
		}
		key, equality := p.newColumn("key", inner.Type()), *cond.(*ir.Call)
		keyed.Cols, keyed.Exprs = append(keyed.Cols, key), append(keyed.Exprs, inner)
		equality.Args = slices.Clone(equality.Args)
		equality.Args[slices.Index(equality.Args, inner)] = key
		varying[i] = &equality
	}
	return p.scan(p.grouped(p.computedSelection(keyed, "subquery", varying, req), req.loops), req)
}
