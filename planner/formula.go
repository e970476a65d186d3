package planner

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/formula"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// This file plans the orders and the conditions that package formula recognises: those
// that depend on a distance, but are not just the distance that a column's tree gives.

// Gauged is a formula over the columns of a stored table.
type Gauged struct {
	*formula.Formula
	Table uint32 // its OID
	Cols  []*ir.Column
}

// PairLookup reads the tree of two columns of numbers, as far as a condition can be true.
type PairLookup struct{ Circle *Gauged }

func (*PairLookup) lookup() {}

// FormulaSearch gives rows in the order of a formula, which is Spec.Target. It reads them
// from a tree by their distance, and gives each once no farther row can come before it.
// Its columns are some of From.Cols, and Spec.Distance.
type FormulaSearch struct {
	Props
	From *Selection
	Spec *ir.Nearest
	Key  *Gauged
	// Circles are the conditions of From that confine the same place.
	Circles []*Gauged
	Expect  float64
	// Strategy is Index, or else the formula is evaluated on every row of From.
	Strategy Strategy
	// Allowance is how many rows the filter may reject before the search turns to that.
	Allowance float64
}

// circle returns the formula of a condition on a stored table, or nil if it has none.
func (s *Selection) circle(cond ir.Expr) *Gauged {
	if !s.Stored() {
		return nil
	}
	if f := formula.OfCondition(cond, s.own()); f != nil {
		return &Gauged{f, s.Table.OID, s.Cols}
	}
	return nil
}

// gaugeCond sets the circle of a condition that implies no region by its own form.
func (p *planner) gaugeCond(s *Selection, c *Cond) {
	if _, _, plain := regionOf(c.Expr, s.own()); plain || c.Test != nil {
		return
	}
	if circle := s.circle(c.Expr); circle != nil && p.aims(circle) {
		c.circle, c.selectivity = circle, min(c.selectivity, regionSelectivity)
	}
}

// aims reports whether a formula is a distance, as far as its leaves are known. A run
// finds that out again for itself, so a plan is made again only to gain a tree.
func (p *planner) aims(f *Gauged) bool {
	aims := func(in *Input) float64 {
		leaves := make([]types.Value, len(f.Leaves))
		for i, e := range f.Leaves {
			var known bool
			if leaves[i], known = peek(e, in); !known {
				return 1
			}
		}
		table := in.Snapshot.Table(f.Table)
		if table == nil {
			return 0
		}
		spreads := make([][2]types.Value, len(f.Spreads))
		for i, c := range f.Spreads {
			spreads[i] = table.Span(slices.Index(f.Cols, c))
		}
		return pick(formula.NewGauge(f.Formula).Aim(leaves, spreads), 1.0, 0)
	}
	return aims(p.in) > 0 || p.assume(f, 1, aims) > 0
}

// region returns the region to which c confines one of the shapes of s.
func (s *Selection) region(c Cond) (*ir.Column, Region, bool) {
	if f := c.circle; f != nil && f.Shape != nil {
		return f.Shape, Region{Kind: Near, Metric: f.Metric, Shape: f.Target, Circle: f}, true
	}
	return regionOf(c.Expr, s.own())
}

// aimCost is that of aiming a gauge, and of finding its reach.
const aimCost Cost = 5000

// byPair returns s with a lookup for one of its conditions, or s if that confines no pair of columns.
func (s *Selection) byPair(c Cond) *Selection {
	if c.circle == nil || c.circle.Shape != nil {
		return s
	}
	found := atLeastOne(s.stored * c.selectivity)
	return s.by(&PairLookup{c.circle}, found, aimCost+searchCost+regionRowCost.times(found), nil)
}

// confinesWithin reports whether cond is a circle over r's input, once r's own columns are written out.
func confinesWithin(cond ir.Expr, r *ir.Extend) bool {
	if u := ir.Uses(append([]ir.Expr{cond}, r.Exprs...)...); u.Volatile || ir.Uses(cond).Subquery {
		return false
	}
	inlined, fits := inline(cond, r.Cols, r.Exprs)
	return fits && formula.OfCondition(inlined, columnsOf(r.Input)) != nil
}

// byFormula makes a search that computes key, which is the i-th column of r or is within it.
func (f *orderFinder) byFormula(r *ir.Extend, i int, key ir.Expr) ir.Rel {
	reads := ir.Uses(key).Columns.Keep(r.Input.Columns())
	if f.key.Desc || f.key.NullsFirst || len(reads) == 0 {
		return nil
	}
	f.measuring = true
	var search func(ir.Rel, *ir.Column) ir.Rel
	search = func(input ir.Rel, c *ir.Column) ir.Rel {
		scan, _ := storedScan(input)
		if scan == nil {
			return f.descend(input, c, search)
		}
		own := ir.SetOf(scan.Cols...)
		found := formula.OfOrder(key, own)
		if found == nil || !avoids(columnsOf(r).Minus(own))(key) || !f.aims(&Gauged{found, scan.Table.OID, scan.Cols}) {
			return nil
		}
		f.found = &ir.Nearest{
			Source: ir.Source{Rel: input, Name: scan.Alias},
			Target: key, OrderBy: true, ByFormula: true, Distance: f.newColumn("distance", key.Type()),
		}
		return f.found
	}
	input := search(r.Input, reads[0])
	if input == nil {
		return nil
	}
	exprs := slices.Clone(r.Exprs)
	exprs[i] = replace(exprs[i], key, f.found.Distance)
	return &ir.Extend{Input: input, Cols: r.Cols, Exprs: exprs}
}

// formulaSearch plans an ir.Nearest that is ByFormula, and a filter above it.
func (p *planner) formulaSearch(r *ir.Nearest, above []ir.Expr, req request) Node {
	if len(above) > 0 {
		req = req.reading(above...).thinned(p.selectivity(conjunction(above)))
	}
	scan, conds := storedScan(r.Source.Rel)
	all := p.tableSelection(scan, conds)
	key := &Gauged{formula.OfOrder(r.Target, ir.SetOf(scan.Cols...)), scan.Table.OID, scan.Cols}
	n := &FormulaSearch{From: p.cheapestLookup(all), Spec: r, Key: key, Strategy: Index}
	passing := 1.0 // the share of the rows within the circles that pass the other conditions
	for _, c := range all.Conds {
		if circle := all.circle(c.Expr); circle != nil && circle.Place == key.Place && p.aims(circle) {
			n.Circles = append(n.Circles, circle)
		} else {
			passing *= c.selectivity
		}
	}
	n.Cols = req.need.Keep(slices.Concat(all.Cols, []*ir.Column{r.Distance, all.RowID}))
	n.Rows, n.order = n.From.rows, r.Distance
	n.Expect = atLeastOne(req.rows(n.Rows))

	fetch := all.fetchCost(1)
	rankCost := exprCost(r.Target) + 2*fetch + compareCost
	// A walk is cheap for each row that a Test rejects, and any other comes through its queue.
	walkCost := regionRowCost + condsCost(all.Conds, fetch, queueCost+fetch)
	everyRow := n.From.total + rankCost.times(n.Rows)
	n.Startup = aimCost + searchCost
	n.Total = n.Startup + (walkCost/Cost(passing) + queueCost + rankCost).times(n.Rows)
	const lossShare = 0.5
	n.Allowance = max(lossShare*float64(everyRow/walkCost), 4*n.Expect/passing)
	switch forced := p.in.Strategy; {
	case forced == Index || (forced == Auto && len(n.Circles) > 0 && isByTree(n.From.Lookup)):
		// Within a circle, a walk reads no more than the lookup would.
		n.Allowance = math.Inf(1)
	case forced == FullScan:
		n.Strategy, n.From, n.Startup, n.Total = FullScan, all, everyRow, everyRow
	case forced == FilterFirst || (len(conds) > 0 && everyRow < costOfFirst(n, n.Expect)):
		n.Strategy, n.Startup, n.Total = FilterFirst, everyRow, everyRow
	}
	n.Total += fetch.times(n.Rows * float64(len(n.Cols)))
	return p.filter(p.evaluatingSource(n, n.From, req.loops, r.Target), above, req.loops)
}

func (d *describer) formulaSearch(n *FormulaSearch) *description {
	out := d.selection("Formula Search", n.From, n.Strategy == FilterFirst)
	d.define(n.Spec.Distance, d.expr(n.Spec.Target))
	out.with(textField("Place", n.Key.placeName()), d.argument("Order By", n.Spec.Target))
	return d.work(n, out.with(textField("Strategy", n.Strategy.String())))
}

func (f *Gauged) placeName() string {
	if f.Shape != nil {
		return f.Shape.Name
	}
	return "(" + f.X.Name + ", " + f.Y.Name + ")"
}

// pageStart returns, for a comparison of rows such as "(distance, id) > (d, i)", the
// comparison of their first fields that it implies: "distance >= d". Otherwise it returns nil.
func pageStart(cond ir.Expr) *ir.Call {
	if let, ok := cond.(*ir.Let); ok {
		start := pageStart(let.Body)
		if u := ir.Uses(let.Value); start == nil || u.Volatile || u.Subquery {
			return nil
		}
		return substitute(start, []*ir.Column{let.Column}, []ir.Expr{let.Value}).(*ir.Call)
	}
	or, ok := cond.(*ir.Or)
	if !ok || len(or.Args) != 2 {
		return nil
	}
	beyond, _ := or.Args[0].(*ir.Call)
	rest := conjuncts(or.Args[1])
	if beyond == nil || len(rest) == 0 || beyond.Func.Compare == 0 || beyond.Args[0].Type() != types.Float8 {
		return nil
	}
	tie, _ := rest[0].(*ir.Call)
	if tie == nil || tie.Func.Compare != function.Equal || !slices.EqualFunc(tie.Args, beyond.Args, isSame) {
		return nil
	}
	orEqual := function.Comparing(beyond.Func.Compare|function.Equal, beyond.Func.Args)
	if orEqual == nil {
		return nil
	}
	return &ir.Call{Func: orEqual, Args: beyond.Args, T: types.Bool}
}

func isDistance(e ir.Expr) bool {
	call, ok := e.(*ir.Call)
	return ok && call.Func.Spatial == function.Distance
}

// isSame reports whether two expressions are sure to have the same value.
func isSame(a, b ir.Expr) bool {
	switch a := a.(type) {
	case *ir.Const:
		b, ok := b.(*ir.Const)
		return ok && *a == *b
	case *ir.Param:
		b, ok := b.(*ir.Param)
		return ok && *a == *b
	case *ir.Call:
		b, ok := b.(*ir.Call)
		return ok && a.Func == b.Func && a.Func.Volatility != function.Volatile && slices.EqualFunc(a.Args, b.Args, isSame)
	}
	return a == b
}
