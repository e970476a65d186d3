package planner

import (
	"math"

	"github.com/pgknn/pgknn/internal/ir"
)

// orderedJoin chooses how to sort a join by the distance to one of its tables. walk searches
// that table, nearest first, and joins each row as it comes. r has the keys that settle its ties.
//
// A join that keeps few rows is better done first. One to polygons may also be a search of each.
func (p *planner) orderedJoin(walk Node, search *ir.Nearest, r *ir.Sort, req request) Node {
	others := []Node{p.plainSort(r, req)}
	rows := req.rows(math.Inf(1))
	walkCost := costOfFirst(walk, rows)
	if hasSpatialJoin(r.Input) {
		for _, input := range p.nearestPairs(r.Input, nil, r.Keys, req.quota) {
			others = append(others, p.plainSort(&ir.Sort{Input: input, Keys: r.Keys}, req))
		}
		walkCost += (walk.Base().Total - walkCost).times(p.shareBeforeMatch(walk, search))
	}
	if other := req.cheapest(others); costOfFirst(other, rows) < walkCost {
		return other
	}
	return walk
}

// shareBeforeMatch estimates how much of a table a walk reads before any row finds a match in a spatial join.
// The rows that match lie together, as the counties of a state do. If they are a tenth, the
// target is outside them nine times in ten, and the walk then reads about half of the other nine tenths.
func (p *planner) shareBeforeMatch(walk Node, search *ir.Nearest) float64 {
	scan, conds := storedScan(search.Source.Rel)
	if scan == nil {
		return 0
	}
	unmatched := max(1-walk.Base().Rows/p.tableSelection(scan, conds).rows, 0)
	return unmatched * unmatched / 2
}

// hasSpatialJoin reports whether r has a join whose condition relates places.
func hasSpatialJoin(r ir.Rel) (found bool) {
	m := ir.Mapper{Expr: func(e ir.Expr) ir.Expr { return e }}
	m.Rel = func(r ir.Rel) ir.Rel {
		if join, ok := r.(*ir.Join); ok && join.On != nil && isSpatial(join.On) {
			found = true
		}
		return m.Parts(r)
	}
	m.Rel(r)
	return found
}
