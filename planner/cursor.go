package planner

import "github.com/pgknn/pgknn/internal/ir"

// firstFetch is how many rows a cursor is expected to give: one fetch of postgres_fdw, which sends a partition no LIMIT.
const firstFetch = 100

// root plans the top of a query. A cursor on one table is planned for its first
// rows. If more are read, a search that started by its tree can still change its
// plan. A join could not, so that is planned for all its rows.
func (p *planner) root(q *ir.Query) Node {
	rel := p.rewrite(q.Rel)
	req := request{need: ir.SetOf(q.Cols...), loops: 1}
	if q.Cursor && streamsOneSource(rel) {
		req.expect = firstFetch
	}
	return p.exactly(p.node(rel, req), q.Cols)
}

// streamsOneSource reports whether r only filters, computes and orders the rows of a table or of a search.
func streamsOneSource(r ir.Rel) bool {
	switch r := r.(type) {
	case *ir.Extend:
		return streamsOneSource(r.Input)
	case *ir.Filter:
		return streamsOneSource(r.Input)
	case *ir.Sort:
		return streamsOneSource(r.Input)
	case *ir.Scan, *ir.Nearest:
		return true
	}
	return false
}
