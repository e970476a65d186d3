package planner

import (
	"strings"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/ir"
)

// members estimates the places whose distances a search makes into one figure for each row.
func (p *planner) members(r *ir.Nearest) float64 {
	const guess = 5
	if r.Aggregate == nil || r.Source.Metric == function.Vector {
		return 1
	}
	return p.assume(r, countTolerance, func(in *Input) float64 {
		if v, ok := peek(r.Aggregate, in); ok && (v.IsNull() || strings.EqualFold(v.Str(), "min")) {
			return 1
		}
		if v, ok := peek(r.Target, in); ok && !v.IsNull() {
			return atLeastOne(float64(geo.Decode(v.Str()).NumMembers()))
		}
		return guess
	})
}

// meet has c cost a search for where so many members meet. The aggregate is flat around
// its least value, so a walk reads a few more leaves than one to a point does.
func (c *searchCoster) meet(members float64) {
	const moreRows = 128
	if members > 1 {
		c.others, c.spread = members-1, moreRows
		c.exact += (c.exact + measureCost + pick(c.dim > 2, sphereCost, 0)).times(c.others)
	}
}
