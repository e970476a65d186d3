package planner

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
)

// Guesses, for what statistics cannot tell.
const (
	defaultSelectivity = 1.0 / 3
	equalSelectivity   = 0.005
	regionSelectivity  = 0.001
	defaultCount       = 10 // a LIMIT, a k, or the length of a list
	defaultDistinct    = 200
	systemRows         = 100
	functionRows       = 100
)

// How far an estimate may move before a plan is made again.
const (
	countTolerance       = 2
	selectivityTolerance = 2.5
)

// origin is the stored column whose values a column has.
type origin struct {
	table *catalog.Relation
	pos   int
}

func (o origin) values(in *Input) *valueStats {
	if t := in.Snapshot.Table(o.table.OID); t != nil {
		return valueStatsOf(t, o.pos)
	}
	return &valueStats{}
}

// tree returns the column's tree and its statistics, or nils if it has none under that metric.
func (o origin) tree(in *Input, metric function.Metric) (*spatial.Index, *costmodel.Stats) {
	if t := in.Snapshot.Table(o.table.OID); t != nil {
		if tree, err := t.Spatial(in.context(), o.pos, metric); err == nil {
			return tree, TreeStats(t, o.pos, tree)
		}
	}
	return nil, nil
}

// holdsPoints reports whether the column's values are all points or vectors.
func (o origin) holdsPoints(in *Input, metric function.Metric) bool {
	tree, _ := o.tree(in, metric)
	return tree != nil && tree.Extended == 0
}

func (o origin) unique() bool {
	return slices.ContainsFunc(o.table.Indexes, func(x catalog.Index) bool {
		return x.Unique && len(x.Columns) == 1 && x.Columns[0] == o.table.Columns[o.pos].Number
	})
}

func rowsOf(table *catalog.Relation, in *Input) float64 {
	if t := in.Snapshot.Table(table.OID); t != nil {
		return atLeastOne(float64(t.Len()))
	}
	return 1
}

func (p *planner) tableRows(table *catalog.Relation) float64 {
	if table.Rows != nil {
		return systemRows
	}
	return p.assume(table, countTolerance, func(in *Input) float64 { return rowsOf(table, in) })
}

// count estimates the value of a bigint, which may be nil.
func (p *planner) count(e ir.Expr, ifNull, ifUnknown float64) float64 {
	if e == nil {
		return ifNull
	}
	estimate := func(in *Input) float64 {
		switch v, ok := peek(e, in); {
		case !ok:
			return ifUnknown
		case v.IsNull():
			return ifNull
		default:
			return max(float64(v.Int()), 0)
		}
	}
	if !ir.Uses(e).Params {
		return estimate(p.in)
	}
	return p.assume(e, countTolerance, estimate)
}

func (p *planner) setRows(call ir.SetCall) float64 {
	switch {
	case call.Func.Rows == nil:
		return 1
	case call.Func.RowCount == nil:
		return functionRows
	}
	return p.assume(call.Cols[0].ID, countTolerance, func(in *Input) float64 {
		args := make([]types.Value, len(call.Args))
		for i, arg := range call.Args {
			if args[i], _ = peek(arg, in); args[i].IsNull() {
				return functionRows
			}
		}
		return atLeastOne(call.Func.RowCount(args))
	})
}

// distinctValues estimates those of e among so many rows.
func (p *planner) distinctValues(e ir.Expr, rows float64) float64 {
	o, ok := p.origins[plainColumn(e)]
	switch {
	case !ok:
		return min(rows, defaultDistinct)
	case o.unique():
		return p.tableRows(o.table)
	}
	return atLeastOne(o.values(p.in).distinct)
}

// groups estimates the distinct values of some columns together.
func (p *planner) groups(cols []*ir.Column, rows float64) float64 {
	groups := 1.0
	for _, c := range cols {
		groups = min(groups*p.distinctValues(c, rows), rows)
	}
	return atLeastOne(groups)
}

// estimator gives a share of rows, for some parameters and some version of the tables.
type estimator func(*Input) float64

func always(share float64) estimator { return func(*Input) float64 { return share } }

// selectivity estimates the share of rows that pass a condition, which may be nil.
func (p *planner) selectivity(e ir.Expr) float64 {
	if e == nil {
		return 1
	}
	return p.assumeShare(e, p.estimator(e))
}

func (p *planner) assumeShare(of any, estimate estimator) float64 {
	const least = 1e-9
	return p.assume(of, selectivityTolerance, func(in *Input) float64 { return min(max(estimate(in), least), 1) })
}

func selectivityOf(conds []Cond) float64 {
	share := 1.0
	for _, c := range conds {
		share *= c.selectivity
	}
	return share
}

// joinRanges corrects the estimates of two conditions that bound one column from
// both sides, as they are far from independent.
func (p *planner) joinRanges(s *Selection, conds []Cond) {
	side := func(c Cond) function.Comparison {
		if c.Test == nil {
			return 0
		}
		return c.Test.Compare &^ function.Equal
	}
	for _, low := range conds {
		i := slices.IndexFunc(conds, func(c Cond) bool {
			return side(low) == function.Greater && side(c) == function.Less && c.Test.Column == low.Test.Column
		})
		if i < 0 {
			continue
		}
		above, below, least := p.estimator(low.Expr), p.estimator(conds[i].Expr), 1/s.stored
		both := p.assumeShare([2]ir.Expr{low.Expr, conds[i].Expr}, func(in *Input) float64 {
			a, b := above(in), below(in)
			return pick(a == defaultSelectivity || b == defaultSelectivity, equalSelectivity, max(a+b-1, least))
		})
		conds[i].selectivity = min(both/low.selectivity, 1)
	}
}

func (p *planner) estimator(e ir.Expr) estimator {
	switch e := e.(type) {
	case *ir.And:
		return p.combined(e.Args, func(share float64) float64 { return share })
	case *ir.Or:
		return p.combined(e.Args, func(share float64) float64 { return 1 - share })
	case *ir.Not:
		inner := p.estimator(e.Arg)
		return func(in *Input) float64 { return 1 - inner(in) }
	case *ir.IsNull:
		if o, ok := p.origins[plainColumn(e.Arg)]; ok {
			return func(in *Input) float64 { return o.values(in).nulls }
		}
		return always(equalSelectivity)
	case *ir.Column:
		return p.compared(e, function.Equal, &ir.Const{Value: types.NewBool(true), T: types.Bool})
	case *ir.Quantified:
		if e.Op.Compare == function.Equal && !e.All {
			return p.listed(e)
		}
	case *ir.Call:
		if estimate := p.placed(e); estimate != nil {
			return estimate
		}
		if estimate := p.textEstimator(e); estimate != nil {
			return estimate
		}
		if compare := e.Func.Compare; compare != 0 {
			if _, ok := p.origins[plainColumn(e.Args[0])]; !ok && !ir.Uses(e.Args[1]).Columns.Empty() {
				return p.compared(e.Args[1], compare.Commute(), e.Args[0])
			}
			return p.compared(e.Args[0], compare, e.Args[1])
		}
	}
	return always(defaultSelectivity)
}

// combined multiplies independent shares. For an OR, flip turns each into its complement and back.
func (p *planner) combined(args []ir.Expr, flip func(float64) float64) estimator {
	parts := make([]estimator, len(args))
	for i, arg := range args {
		parts[i] = p.estimator(arg)
	}
	return func(in *Input) float64 {
		product := 1.0
		for _, part := range parts {
			product *= flip(part(in))
		}
		return flip(product)
	}
}

// compared estimates "column compare value".
func (p *planner) compared(column ir.Expr, compare function.Comparison, value ir.Expr) estimator {
	// blind is for a value that is not known, where one value has that share of the rows.
	blind := func(one float64) float64 {
		switch compare {
		case function.Equal:
			return one
		case function.NotEqual:
			return 1 - one
		}
		return defaultSelectivity
	}
	o, ok := p.origins[plainColumn(column)]
	if cast, isCall := column.(*ir.Call); !ok && isCall && cast.Func.Operation == function.Widen {
		return p.compared(cast.Args[0], compare, nil) // it has as many values as the column, of another type
	}
	if !ok {
		return always(blind(pick(column.Type() == types.Bool, 0.5, equalSelectivity)))
	}
	if o.unique() && (compare == function.Equal || compare == function.NotEqual) {
		return always(blind(1 / p.tableRows(o.table)))
	}
	return func(in *Input) float64 {
		s := o.values(in)
		if v, known := peek(value, in); known && s.compare != nil && !v.IsNull() {
			return max(s.share(compare, v, column.Type()), 0.5/rowsOf(o.table, in))
		}
		return blind((1 - s.nulls) / atLeastOne(s.distinct))
	}
}

// listed estimates "x = ANY (array)".
func (p *planner) listed(e *ir.Quantified) estimator {
	const maxLookedUp = 16
	one := p.compared(e.Left, function.Equal, nil)
	o, ok := p.origins[plainColumn(e.Left)]
	return func(in *Input) float64 {
		list, known := peek(e.Array, in)
		if !known || list.IsNull() {
			return min(defaultCount*one(in), 1)
		}
		n := types.Cardinality(list)
		if !ok || o.unique() || n > maxLookedUp || o.values(in).compare == nil {
			return min(float64(n)*one(in), 1)
		}
		share := 0.0
		for v := range types.Each(e.Array.Type().Elem, list) {
			if !v.IsNull() {
				share += o.values(in).equal(v)
			}
		}
		return min(share, 1)
	}
}

// placed estimates a condition that confines a stored shape to a region, or returns nil.
func (p *planner) placed(e *ir.Call) estimator {
	for c, o := range p.origins {
		if !isShapeType(c.T) {
			continue
		}
		shape, region, ok := regionOf(e, ir.SetOf(c))
		if !ok || shape != c || (region.Kind != Near && region.Kind != Overlaps) {
			continue
		}
		other, isJoin := p.origins[shapeColumn(region.Shape, region.Metric)]
		if isJoin && region.Kind != Near {
			// The shapes of the smaller table seldom overlap, so each row of the other meets about one at most.
			return always(min(regionSelectivity, 1/min(p.tableRows(o.table), p.tableRows(other.table))))
		}
		if isJoin && (!o.holdsPoints(p.in, region.Metric) || !other.holdsPoints(p.in, region.Metric)) {
			return always(regionSelectivity)
		}
		if isJoin && rowsOf(other.table, p.in) > rowsOf(o.table, p.in) {
			o = other // whichever side is searched, the share of pairs is the same
		}
		return func(in *Input) float64 {
			radius, known := region.radius(in)
			if _, stats := o.tree(in, region.Metric); known && stats != nil && stats.N > 0 {
				rows, _ := stats.Within(radius)
				return rows / float64(stats.N)
			}
			return regionSelectivity
		}
	}
	return nil
}

// radius returns that of a ball about as large as the region, if it is known.
func (r Region) radius(in *Input) (radius float64, known bool) {
	if r.Kind == Near {
		v, known := peek(r.Value, in)
		if radius = v.Float(); !known || !(radius >= 0) {
			return 0, false
		}
	}
	v, known := peek(r.Shape, in)
	if !known || v.IsNull() || r.Metric == function.Vector || geo.KindOf(v.Str()) == geo.Point || geo.IsEmpty(v.Str()) {
		return radius, known || r.Kind == Near
	}
	const metresInDegree = 111_195
	rect := geo.Decode(v.Str()).Rect()
	side := math.Sqrt((rect.MaxX - rect.MinX) * (rect.MaxY - rect.MinY) / math.Pi)
	return radius + side*pick(r.Metric == function.Plane, 1.0, metresInDegree), true
}
