package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// computedSelection returns the selection that tests every row of r, and has at least those columns.
func (p *planner) computedSelection(r ir.Rel, alias string, conds []ir.Expr, req request, cols ...*ir.Column) *Selection {
	// What differs between scans stays out of the input, which is then computed only once.
	own := columnsOf(r)
	shared, varying := sharedConds(conds, own)
	r = pushFilters(r, shared)
	s := &Selection{Fixed: p.settled(ir.RelUses(r)), Alias: alias}
	below := request{need: req.reading(varying...).need.With(cols...), loops: pick(s.Fixed, 1, req.loops)}
	s.Input = p.having(p.node(r, below), cols)
	input := s.Input.Base()
	s.Cols, s.stored, s.input = input.Cols, atLeastOne(input.Rows), input.Total.times(below.loops/req.loops)
	return s.sequential(p.conds(s, varying))
}

// sharedConds returns the conditions that may filter own's rows once for all scans, and the rest.
// Where scans differ, one that can fail stays among the rest: no scan may want the row that it fails on.
func sharedConds(conds []ir.Expr, own ir.ColumnSet) (shared, rest []ir.Expr) {
	if shared, rest = partition(conds, readsOnly(own)); len(rest) == 0 {
		return shared, nil
	}
	return partition(conds, func(e ir.Expr) bool {
		column, _, _ := comparison(e, own)
		_, _, isRegion := regionOf(e, own)
		return readsOnly(own)(e) && (column != nil || isRegion || inList(e, own) != nil)
	})
}

// tableSelection returns the selection that tests every row of a table.
func (p *planner) tableSelection(r *ir.Scan, conds []ir.Expr) *Selection {
	s := &Selection{Table: r.Table, Fixed: true, Alias: r.Alias, Cols: r.Cols, RowID: r.RowID, stored: p.tableRows(r.Table)}
	if r.Table.Rows == nil {
		for i, c := range r.Cols {
			p.origins[c] = origin{r.Table, i}
		}
	}
	return s.sequential(p.conds(s, conds))
}

// sequential returns a selection of the same rows that tests each against conds.
func (s *Selection) sequential(conds []Cond) *Selection {
	seq := *s
	seq.Conds, seq.Lookup, seq.Recheck = conds, nil, conds
	seq.rows = atLeastOne(s.stored * selectivityOf(conds))
	seq.startup, seq.total = 0, (scanCost + condsCost(conds, testCost, fetchCost)).times(s.stored)
	return &seq
}

// by returns s with a lookup that finds so many candidates at some cost, and
// makes the covered conditions true.
func (s *Selection) by(lookup Lookup, candidates float64, cost Cost, covered []Cond) *Selection {
	found := *s
	found.Lookup, found.candidates = lookup, candidates
	found.Recheck, _ = partition(s.Conds, func(c Cond) bool { return !slices.Contains(covered, c) })
	fetch := s.fetchCost(candidates) / Cost(candidates)
	found.startup, found.total = cost, cost+condsCost(found.Recheck, fetch, fetch).times(candidates)
	return &found
}

func (s *Selection) own() ir.ColumnSet { return ir.SetOf(s.Cols...).With(s.RowID) }

// conds prepares a filter, with the conditions that reject most for their cost first.
func (p *planner) conds(s *Selection, exprs []ir.Expr) []Cond {
	conds := make([]Cond, len(exprs))
	for i, e := range exprs {
		conds[i] = Cond{Expr: e, Test: s.test(e), selectivity: p.selectivity(e)}
		p.gaugeCond(s, &conds[i])
		conds[i].onPoints = p.confinesPoints(s, conds[i])
	}
	p.joinRanges(s, conds)
	// Others keep their order, on which a guard such as "x <> 0 AND 1/x > 2" relies.
	slices.SortStableFunc(conds, func(a, b Cond) int {
		rank := func(c Cond) float64 {
			if c.Test == nil {
				return 2
			}
			return c.selectivity
		}
		return cmp.Compare(rank(a), rank(b))
	})
	return conds
}

// test returns e as a comparison of one of s's columns, or nil.
func (s *Selection) test(e ir.Expr) *Test {
	c, compare, value := comparison(e, s.own())
	if at := slices.Index(s.Cols, c); at >= 0 {
		return &Test{at, compare, value}
	}
	return nil
}

// comparison reads e as "column compare value", where the column is one of own
// and the value does not depend on own. Otherwise the column is nil.
func comparison(e ir.Expr, own ir.ColumnSet) (*ir.Column, function.Comparison, ir.Expr) {
	truth := true
	if not, ok := e.(*ir.Not); ok {
		e, truth = not.Arg, false
	}
	switch e := e.(type) {
	case *ir.Column:
		if own.Has(e) {
			return e, function.Equal, &ir.Const{Value: types.NewBool(truth), T: types.Bool}
		}
	case *ir.Call:
		if compare := e.Func.Compare; compare != 0 && truth {
			if c := plainColumn(e.Args[0]); own.Has(c) && isUniform(e.Args[1], own) {
				return c, compare, e.Args[1]
			}
			if c := plainColumn(e.Args[1]); own.Has(c) && isUniform(e.Args[0], own) {
				return c, compare.Commute(), e.Args[0]
			}
		}
	}
	return nil, 0, nil
}

// cheapestLookup chooses among the table's indexes and reading every row.
func (p *planner) cheapestLookup(s *Selection) *Selection {
	if !s.Stored() {
		return s
	}
	best := s.byOneIndex()
	for _, c := range s.Conds {
		if or, ok := c.Expr.(*ir.Or); ok {
			if union := p.byArms(s, or); union.total < best.total {
				best = union
			}
		}
	}
	return best
}

// byOneIndex returns s with the cheapest lookup by a key, an address or a region, or s if that is cheaper.
func (s *Selection) byOneIndex() *Selection {
	best := s
	consider := func(other *Selection) {
		if other.total < best.total {
			best = other
		}
	}
	for i := range s.Table.Indexes {
		if index := &s.Table.Indexes[i]; index.Method == catalog.BTree {
			if keyed := s.byKey(index); len(keyed.Recheck) < len(s.Conds) {
				consider(keyed)
			}
		}
	}
	for _, c := range s.Conds {
		consider(s.byPair(c))
		if shape, region, ok := s.region(c); ok && region.Kind != Far {
			consider(s.byRegion(slices.Index(s.Cols, shape), region.Metric))
		}
		if column, compare, value := comparison(c.Expr, s.own()); compare == function.Equal && column == s.RowID {
			consider(s.by(&AddressLookup{value}, 1, keyRowCost, nil))
		}
	}
	return best
}

// maxUnionArms is the most arms of an OR that are each looked up.
const maxUnionArms = 32

// byArms returns s with a lookup for each arm of one of its conditions, or s if an arm has none.
func (p *planner) byArms(s *Selection, or *ir.Or) *Selection {
	if len(or.Args) > maxUnionArms || ir.Uses(or).Subquery {
		return s
	}
	union := &UnionLookup{}
	var found float64
	var cost Cost
	for _, arm := range or.Args {
		one := s.sequential(p.conds(s, conjuncts(arm))).byOneIndex()
		if one.Lookup == nil {
			return s
		}
		union.Arms, found, cost = append(union.Arms, one.Lookup), found+one.candidates, cost+one.startup
	}
	return s.by(union, found, cost+sortCost(found, found).times(found), nil)
}

// byKey returns s with a lookup in a B-tree, which is of all its rows if no condition suits it.
func (s *Selection) byKey(index *catalog.Index) *Selection {
	lookup := &KeyLookup{Index: index}
	var covered []Cond
	take := func(column int, accept func(function.Comparison) bool) *Test {
		for _, c := range s.Conds {
			if c.Test != nil && c.Test.Column == column && accept(c.Test.Compare) {
				covered = append(covered, c)
				return c.Test
			}
		}
		return nil
	}
	probes := 1.0
	for _, number := range index.Columns {
		column := s.Table.Position(number)
		if t := take(column, func(c function.Comparison) bool { return c == function.Equal }); t != nil {
			lookup.Prefix = append(lookup.Prefix, t.Value)
			continue
		}
		if i := slices.IndexFunc(s.Conds, func(c Cond) bool { return inList(c.Expr, s.own()) == s.Cols[column] }); i >= 0 {
			lookup.In, probes = s.Conds[i].Expr.(*ir.Quantified).Array, defaultCount
			covered = append(covered, s.Conds[i])
			break
		}
		lookup.Low = take(column, func(c function.Comparison) bool { return c&^function.Equal == function.Greater })
		lookup.High = take(column, func(c function.Comparison) bool { return c&^function.Equal == function.Less })
		break
	}
	found := atLeastOne(s.stored * selectivityOf(covered))
	if index.Unique && len(lookup.Prefix) == len(index.Columns) {
		found = 1
	}
	keyed := s.by(lookup, found, s.descentCost().times(probes)+keyRowCost.times(found), covered)
	keyed.rows = min(keyed.rows, found)
	return keyed
}

// descentCost is that of reaching a leaf in one of the table's B-trees.
func (s *Selection) descentCost() Cost { return keyStepCost.times(math.Log2(s.stored + 1)) }

// inList returns the column of own that e looks up in an array, or nil.
func inList(e ir.Expr, own ir.ColumnSet) *ir.Column {
	if q, ok := e.(*ir.Quantified); ok && !q.All && q.Op.Compare == function.Equal && isUniform(q.Array, own) {
		return plainColumn(q.Left)
	}
	return nil
}

func (s *Selection) byRegion(column int, metric function.Metric) *Selection {
	regions, from := s.regions(column, metric)
	found := atLeastOne(s.stored * selectivityOf(from))
	lookup := &RegionLookup{Column: column, Metric: metric, Regions: regions}
	var decided []Cond
	for i, region := range regions {
		if region.isDecidable() {
			decided = append(decided, from[i])
		}
	}
	lookup.Decides = condExprs(decided)
	if len(decided) == 0 || !decided[0].onPoints {
		return s.by(lookup, found, searchCost+regionRowCost.times(found), nil)
	}
	// Among points few are left in doubt, but the filter must be there for those.
	best := s.by(lookup, found, searchCost+decidedRowCost.times(found), decided)
	best.Recheck = s.Conds
	return best
}

// confinesPoints reports whether c is a region on a stored column whose values are all points or vectors.
func (p *planner) confinesPoints(s *Selection, c Cond) bool {
	shape, region, ok := s.region(c)
	o, isStored := p.origins[shape]
	return ok && isStored && s.Stored() && region.isDecidable() && o.holdsPoints(p.in, region.Metric)
}

// isDecidable reports whether the region can say of a row that its condition is true.
func (r Region) isDecidable() bool {
	if r.Kind == Overlaps {
		return r.Encloses
	}
	return r.Kind != Far && r.Circle == nil
}

// regions returns the regions that prune a column's tree, and the conditions that they come from.
func (s *Selection) regions(column int, metric function.Metric) (regions []Region, from []Cond) {
	for _, c := range s.Conds {
		shape, region, ok := s.region(c)
		// A box of longitude and latitude also bounds a place on the sphere.
		lonLat := ok && shape.T == types.Geography && region.Metric == function.Plane
		// Under these, the tree that is searched decides which regions it can use.
		late := metric == function.LonLat || metric == function.BySRID
		if ok && shape == s.Cols[column] && (treeMetric(region.Metric) == treeMetric(metric) || lonLat || late) {
			regions, from = append(regions, region), append(from, c)
		}
	}
	return regions, from
}

// treeMetric returns the metric of the tree that serves m.
func treeMetric(m function.Metric) function.Metric {
	if m == function.Spheroid {
		return function.Sphere
	}
	return m
}

// regionOf returns the region to which a condition confines one of own's columns.
func regionOf(e ir.Expr, own ir.ColumnSet) (*ir.Column, Region, bool) {
	call, ok := e.(*ir.Call)
	if !ok {
		return nil, Region{}, false
	}
	switch call.Func.Spatial {
	case function.Overlap:
		shape, other, metric, ok := spatialArgs(call, own)
		region := Region{Kind: Overlaps, Metric: metric, Shape: other, AnySRID: call.Func.AnySRID}
		region.Encloses, region.OnBoxes = call.Func.Encloses[pick(other == call.Args[0], 0, 1)], call.Func.OnBoxes
		return shape, region, ok
	case function.Within:
		shape, other, metric, ok := spatialArgs(call, own)
		return shape, Region{Kind: Near, Metric: metric, Shape: other, Value: call.Args[2]}, ok && isUniform(call.Args[2], own)
	}
	measure, limit, below, ok := limitOn(call, own)
	inner, isCall := measure.(*ir.Call)
	switch {
	case !ok || !isCall:
	case inner.Func.Spatial == function.Distance:
		shape, other, metric, ok := spatialArgs(inner, own)
		return shape, Region{Kind: pick(below, Near, Far), Metric: metric, Shape: other, Value: limit}, ok
	case inner.Func.Axis > 0:
		shape := shapeColumn(inner.Args[0], function.Plane)
		side := Region{Kind: pick(below, AtMost, AtLeast), Metric: function.Plane, Value: limit, Axis: inner.Func.Axis - 1}
		return shape, side, own.Has(shape)
	}
	return nil, Region{}, false
}

// limitOn reads e as a one-sided limit, the same for all of own's rows, on some
// measure of them. below says that the measure must lie below the limit.
func limitOn(e ir.Expr, own ir.ColumnSet) (measure, limit ir.Expr, below, ok bool) {
	call, ok := e.(*ir.Call)
	if !ok || call.Func.Compare == 0 {
		return nil, nil, false, false
	}
	measure, limit = call.Args[0], call.Args[1]
	compare := call.Func.Compare
	if !isUniform(limit, own) {
		measure, limit, compare = limit, measure, compare.Commute()
	}
	side := compare &^ function.Equal
	return measure, limit, side == function.Less, isUniform(limit, own) && (side == function.Less || side == function.Greater)
}

func pick[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

// grouped returns s with a GroupLookup that is shared by so many scans. It
// settles the conditions that are the same for every scan, and the equalities.
func (p *planner) grouped(s *Selection, loops float64) *Selection {
	if !s.Fixed {
		return nil
	}
	own := s.own()
	covered, varying := partition(s.Conds, func(c Cond) bool {
		u := ir.Uses(c.Expr)
		u.Columns = u.Columns.Minus(own)
		return u.Fixed()
	})
	lookup := &GroupLookup{Rows: p.cheapestLookup(s.sequential(covered))}
	for _, c := range varying {
		if t := c.Test; t != nil && t.Compare == function.Equal && s.Cols[t.Column].T.AppendKey != nil {
			lookup.Columns, lookup.Keys = append(lookup.Columns, t.Column), append(lookup.Keys, t.Value)
			covered = append(slices.Clip(covered), c)
		}
	}
	build := lookup.Rows.total
	if len(lookup.Keys) > 0 {
		build += hashCost.times(lookup.Rows.rows)
	}
	found := atLeastOne(s.stored * selectivityOf(covered))
	grouped := s.by(lookup, found, build/Cost(loops)+hashCost+scanCost.times(found), covered)
	grouped.setUp = build
	return grouped
}
