package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// sortRel plans ORDER BY. If the first key is a distance, a search can give that order.
func (p *planner) sortRel(r *ir.Sort, req request) Node {
	if len(r.Keys) == 0 {
		return p.node(r.Input, req)
	}
	f := orderFinder{planner: p, key: r.Keys[0]}
	searched := f.column(r.Input, f.key.Column)
	if searched == nil {
		r = p.limitArms(r, req.quota)
		candidates := []Node{p.plainSort(r, req)}
		for _, input := range p.nearestPairs(r.Input, nil, r.Keys, req.quota) {
			candidates = append(candidates, p.plainSort(&ir.Sort{Input: input, Keys: r.Keys}, req))
		}
		return req.cheapest(append(candidates, p.inKeyOrder(r, req)...))
	}
	ties := f.tieColumns()
	settled := len(r.Keys) == 1 || (!f.coarse && (f.byRank || (!f.joined && keysAre(r.Keys[1:], searched, ties))))
	below := req
	below.order = f.found.Distance
	if !settled {
		below = below.thinned(1)
		below.need = req.need.With(ir.Reads(r)...)
		if below.expect > 0 {
			below.expect++ // to see where the last distance ends
		}
	}
	n := p.node(searched, below)
	if n.Base().order != f.found.Distance {
		return p.plainSort(r, req)
	}
	if !settled {
		n = p.sort(p.having(n, ir.Reads(r)), r.Keys, true, req)
	}
	if !f.joined {
		return n
	}
	// Other plans settle ties as the search would.
	keys := slices.Clip(r.Keys)
	for _, c := range columnsOf(r.Input).Keep(ties) {
		keys = append(keys, ir.SortKey{Column: c})
	}
	return p.orderedJoin(n, f.found, &ir.Sort{Input: r.Input, Keys: keys}, req)
}

// cheapest returns the plan that gives the rows that will be read at least cost, or of equal ones the first.
func (req request) cheapest(plans []Node) Node {
	rows := req.rows(math.Inf(1))
	return slices.MinFunc(plans, func(a, b Node) int { return cmp.Compare(costOfFirst(a, rows), costOfFirst(b, rows)) })
}

// rows returns how many rows will be read of so many.
func (req request) rows(of float64) float64 {
	if req.expect > 0 {
		return min(req.expect, of)
	}
	return of
}

// plainSort plans a sort of the whole input. Under a limit, the columns that
// are not sorted on are computed afterwards, for the rows that are left.
func (p *planner) plainSort(r *ir.Sort, req request) Node {
	reads := ir.Reads(r)
	if extend, ok := r.Input.(*ir.Extend); ok && req.expect > 0 {
		early, late := &ir.Extend{Input: extend.Input}, &ir.Extend{}
		for i, c := range extend.Cols {
			part := late
			if slices.Contains(reads, c) {
				part = early
			}
			part.Cols, part.Exprs = append(part.Cols, c), append(part.Exprs, extend.Exprs[i])
		}
		if len(late.Cols) > 0 {
			return p.project(late, req, func(below request) Node {
				return p.plainSort(&ir.Sort{Input: early, Keys: r.Keys}, below)
			})
		}
	}
	input := p.node(r.Input, request{need: req.need.With(reads...), loops: req.loops})
	return p.sort(p.having(input, reads), r.Keys, false, req)
}

func (p *planner) sort(input Node, keys []ir.SortKey, presorted bool, req request) Node {
	in := input.Base()
	perRow := sortCost(req.rows(in.Rows), in.Rows)
	if presorted {
		perRow = rowCost
	}
	n := &Sort{above(input, in.Cols, perRow), p.gathered(input), keys, presorted, req.quota}
	if !presorted {
		n.Startup, n.order = n.Total, nil
	}
	return n
}

// keysAre reports whether keys begin the ascending order of cols, or refine it.
func keysAre(keys []ir.SortKey, r ir.Rel, cols []*ir.Column) bool {
	for i, key := range keys[:min(len(keys), len(cols))] {
		if key.Desc || key.Collated || underlying(r, key.Column) != cols[i] {
			return false
		}
	}
	return len(cols) > 0
}

// underlying follows a column down through the nodes that rename it.
func underlying(r ir.Rel, c *ir.Column) *ir.Column {
	switch r := r.(type) {
	case *ir.Extend:
		if i := slices.Index(r.Cols, c); i >= 0 {
			c = plainColumn(r.Exprs[i])
		}
		return underlying(r.Input, c)
	case *ir.Filter:
		return underlying(r.Input, c)
	}
	return c
}

// orderFinder looks beneath a sort for the search that gives the order of its
// first key, and makes one from a scan if the key is a distance to its column.
// Its methods return the rewritten relation, or nil.
//
// For ORDER BY d:
//
//	Extend d = geom <-> q          Extend d = distance
//	  Filter kind = 1        ──▶     Nearest to q, adding distance
//	    Scan                           Filter kind = 1
//	                                     Scan
type orderFinder struct {
	*planner
	key    ir.SortKey
	metric function.Metric // of the distance, once one is met
	found  *ir.Nearest
	byRank bool
	coarse bool // the key is a function of the distance, and may be equal where that is not
	joined bool // there is a join between the sort and the search
	// measuring is set once the key's own expression has been met, and its table is being looked for.
	measuring bool
}

// descend applies find to the input of r that produces c, if r keeps that input's order.
func (f *orderFinder) descend(r ir.Rel, c *ir.Column, find func(ir.Rel, *ir.Column) ir.Rel) ir.Rel {
	switch r := r.(type) {
	case *ir.Filter:
		if input := find(r.Input, c); input != nil {
			return &ir.Filter{Input: input, Cond: r.Cond}
		}
	case *ir.Extend:
		if i := slices.Index(r.Cols, c); i >= 0 {
			c = shapeColumn(r.Exprs[i], f.metric)
		}
		if input := find(r.Input, c); input != nil {
			return &ir.Extend{Input: input, Cols: r.Cols, Exprs: r.Exprs}
		}
	case *ir.Distinct:
		if !slices.Contains(r.On, c) {
			return nil
		}
		if input := find(r.Input, c); input != nil {
			return &ir.Distinct{Input: input, On: r.On}
		}
	case *ir.Aggregate:
		return f.throughGroups(r, c, find)
	case *ir.Join:
		f.joined = true
		join := *r
		if r.Kind != ir.FullJoin && columnsOf(r.Left).Has(c) {
			join.Left = find(r.Left, c)
		} else if r.Kind == ir.InnerJoin {
			join.Right = find(r.Right, c)
		} else {
			return nil
		}
		if join.Left != nil && join.Right != nil {
			return &join
		}
	}
	return nil
}

// column finds the order of c.
func (f *orderFinder) column(r ir.Rel, c *ir.Column) ir.Rel {
	switch r := r.(type) {
	case *ir.Nearest:
		f.byRank = c != nil && c == r.Rank && !f.key.Desc && !f.joined
		if f.byRank || (c == r.Distance && f.key.Desc == r.Farthest) {
			f.found = r
			return r
		}
	case *ir.Extend:
		if i := slices.Index(r.Cols, c); i >= 0 {
			inner := ir.RisesWith(r.Exprs[i])
			f.coarse = f.coarse || inner != r.Exprs[i]
			if call, ok := inner.(*ir.Call); ok && call.Func.Spatial == function.Distance {
				if searched := f.distance(r, i, call); searched != nil {
					return searched
				}
			}
			if _, ok := inner.(*ir.Call); ok {
				return f.byFormula(r, i, inner)
			}
			if column, ok := inner.(*ir.Column); ok && !slices.Contains(r.Cols, column) {
				c = column
			}
		}
	}
	return f.descend(r, c, f.column)
}

// distance makes a search that computes call, which is the i-th column of r or is within it.
func (f *orderFinder) distance(r *ir.Extend, i int, call *ir.Call) ir.Rel {
	shape, target, metric, ok := spatialArgs(call, columnsOf(r.Input))
	if !ok || (ir.Uses(target).Subquery && !ir.Uses(target).Fixed()) {
		return nil
	}
	f.metric, f.measuring = metric, true
	formula := call.Func.Formula
	formula.TargetFirst = target == call.Args[0]
	var search func(ir.Rel, *ir.Column) ir.Rel
	search = func(r ir.Rel, shape *ir.Column) ir.Rel {
		scan, _ := storedScan(r)
		if scan == nil {
			return f.descend(r, shape, search)
		}
		if !slices.Contains(scan.Cols, shape) {
			return nil
		}
		f.found = &ir.Nearest{
			Source: ir.Source{Rel: r, Name: scan.Alias, Shape: shape, Metric: metric, Formula: formula},
			Target: target, Farthest: f.key.Desc, OrderBy: true, NullsFirst: f.key.NullsFirst,
			Distance: f.newColumn("distance", types.Float8),
		}
		return f.found
	}
	input := search(r.Input, shape)
	if input == nil {
		return nil
	}
	exprs := slices.Clone(r.Exprs)
	exprs[i] = replace(exprs[i], call, f.found.Distance)
	return &ir.Extend{Input: input, Cols: r.Cols, Exprs: exprs}
}

// tieColumns returns the primary key by which the search settles ties, if it has one.
func (f *orderFinder) tieColumns() []*ir.Column {
	scan, _ := storedScan(f.found.Source.Rel)
	if scan == nil || scan.Table.PrimaryKey() == nil {
		return nil
	}
	var cols []*ir.Column
	for _, number := range scan.Table.PrimaryKey().Columns {
		cols = append(cols, scan.Cols[scan.Table.Position(number)])
	}
	return cols
}

// storedScan returns the scan and the filter that r consists of, if it reads a
// stored table and its filter gives the same answer however often it is asked.
func storedScan(r ir.Rel) (*ir.Scan, []ir.Expr) {
	var conds []ir.Expr
	if filter, ok := r.(*ir.Filter); ok && !ir.Uses(filter.Cond).Volatile {
		r, conds = filter.Input, conjuncts(filter.Cond)
	}
	if scan, ok := r.(*ir.Scan); ok && scan.Table.Rows == nil {
		return scan, conds
	}
	return nil, nil
}

// spatialArgs splits the first two arguments of a spatial function into one of
// own, and something that is the same for all of own's rows.
func spatialArgs(call *ir.Call, own ir.ColumnSet) (shape *ir.Column, other ir.Expr, metric function.Metric, ok bool) {
	metric = call.Func.Metric
	if at := call.Func.SpheroidArg; at > 0 {
		flag, ok := call.Args[at].(*ir.Const)
		if !ok || flag.Value.IsNull() {
			return nil, nil, 0, false
		}
		if !flag.Value.Bool() {
			metric = function.Sphere
		}
	}
	for i := range 2 {
		shape, other = shapeColumn(call.Args[i], metric), call.Args[1-i]
		if own.Has(shape) && isUniform(other, own) && isShapeType(shape.T) && isShapeType(other.Type()) {
			return shape, other, metric, true
		}
	}
	return nil, nil, 0, false
}

func isShapeType(t *types.Type) bool {
	return t == types.Geometry || t == types.Geography || t == types.Point || t == types.Float8.Array
}

// isUniform reports whether e is the same for all rows of a scan of own.
func isUniform(e ir.Expr, own ir.ColumnSet) bool {
	u := ir.Uses(e)
	return !u.Volatile && !u.Columns.Meets(own)
}
