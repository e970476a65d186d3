package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// This file moves a limit on sorted rows beneath a join or a union, to the tables
// whose trees can give those rows at once.

// onlyFirst is the quota of a reader that wants one row.
var onlyFirst = Quota{Count: &ir.Const{Value: types.NewInt(1), T: types.Int8}}

// firstRows returns the first rows of r in the order of keys, whose values are exprs.
// It also returns the columns that it has made for those.
func (p *planner) firstRows(r ir.Rel, keys []ir.SortKey, exprs []ir.Expr, count ir.Expr) (ir.Rel, []*ir.Column) {
	measured, keys := &ir.Extend{Input: r, Exprs: exprs}, slices.Clone(keys)
	for i, key := range keys {
		keys[i].Column = p.newColumn(key.Column.Name, key.Column.T)
		measured.Cols = append(measured.Cols, keys[i].Column)
	}
	return &ir.Limit{Input: &ir.Sort{Input: measured, Keys: keys}, Count: count}, measured.Cols
}

// definitions returns the expressions of keys over the columns of r's input.
func definitions(r *ir.Extend, keys []ir.SortKey) []ir.Expr {
	exprs := make([]ir.Expr, len(keys))
	for i, key := range keys {
		exprs[i] = substitute(key.Column, r.Cols, r.Exprs)
	}
	return exprs
}

// maxPairSteps ends the offer of nearestPairs in a large statement. Each is planned
// from its foot, so nested ones would multiply the steps.
const maxPairSteps = 2000

// nearestPairs returns other forms of a join of which only the closest few pairs
// are wanted, in all or for each value of groups. In each form, a table gives only
// its few nearest rows to each row of the rest. The first of keys must be the distance.
func (p *planner) nearestPairs(r ir.Rel, groups []*ir.Column, keys []ir.SortKey, quota Quota) (inputs []ir.Rel) {
	extend, ok := r.(*ir.Extend)
	wantsFirstRows := len(keys) > 0 && quota.Count != nil && quota.Offset == nil
	if !ok || !wantsFirstRows || p.steps > maxPairSteps || ir.RelUses(extend).Volatile {
		return nil
	}
	at, order := slices.Index(extend.Cols, keys[0].Column), definitions(extend, keys)
	call, ok := ir.RisesWith(order[0]).(*ir.Call)
	rels, conds := flattenJoins(extend.Input)
	if !ok || call.Func.Spatial != function.Distance || len(rels) < 2 || ir.Uses(order...).Subquery {
		return nil
	}
	var grouped ir.ColumnSet
	for _, c := range groups {
		grouped = grouped.Union(ir.Uses(substitute(c, extend.Cols, extend.Exprs)).Columns)
	}
	for i, rel := range rels {
		scan, own := storedScan(rel)
		if scan == nil {
			continue
		}
		others := slices.Delete(slices.Clone(rels), i, i+1)
		rest, cols := others[0], columnsOf(scan)
		for _, other := range others[1:] {
			rest = &ir.Join{Left: rest, Right: other}
		}
		if _, _, _, ok := spatialArgs(call, cols); !ok || grouped.Meets(cols) || ir.RelUses(rest).Columns.Meets(cols) {
			continue
		}
		// A hash join serves an equality with a computed value, which a search could only test row by row.
		apart, paired := partition(conds, avoids(cols))
		if slices.ContainsFunc(paired, func(cond ir.Expr) bool {
			inner, _, ok := correlation(cond, cols)
			return ok && plainColumn(inner) == nil
		}) {
			continue
		}
		// A key that is the same for all the table's rows does not order them.
		var ownKeys []ir.SortKey
		var ownOrder []ir.Expr
		for j, e := range order {
			if !avoids(cols)(e) {
				ownKeys, ownOrder = append(ownKeys, keys[j]), append(ownOrder, e)
			}
		}
		nearest, measured := p.firstRows(filtered(scan, slices.Concat(own, paired)), ownKeys, ownOrder, quota.Count)
		exprs := slices.Clone(extend.Exprs)
		exprs[at] = measured[0]
		pairs := &ir.Join{Left: rest, Right: nearest, On: conjunction(apart)}
		inputs = append(inputs, &ir.Extend{Input: pairs, Cols: extend.Cols, Exprs: exprs})
	}
	return inputs
}

// distinctPairs returns the nearestPairs of a DISTINCT ON, each of which has the first row of every group.
func (p *planner) distinctPairs(r *ir.Distinct) (inputs []ir.Rel) {
	if sort, ok := r.Input.(*ir.Sort); ok {
		within, _ := partition(sort.Keys, func(key ir.SortKey) bool { return !slices.Contains(r.On, key.Column) })
		for _, pairs := range p.nearestPairs(sort.Input, r.On, within, onlyFirst) {
			inputs = append(inputs, &ir.Sort{Input: pairs, Keys: sort.Keys})
		}
	}
	return inputs
}

// limitArms has each table of a UNION ALL beneath r give only as many rows as will be read of r.
func (p *planner) limitArms(r *ir.Sort, quota Quota) *ir.Sort {
	if quota.Count == nil || quota.Offset != nil {
		return r
	}
	order := definitions(&ir.Extend{}, r.Keys)
	return &ir.Sort{Input: p.limitBeneath(r.Input, r.Keys, order, quota.Count, false), Keys: r.Keys}
}

// limitBeneath is limitArms for a part of the input, over whose columns the keys have the values in order.
func (p *planner) limitBeneath(r ir.Rel, keys []ir.SortKey, order []ir.Expr, count ir.Expr, isArm bool) ir.Rel {
	if u := ir.Uses(order...); u.Volatile || u.Subquery || slices.ContainsFunc(order, isDeep) {
		return r
	}
	// beneath limits an input, in which cols have those values.
	beneath := func(input ir.Rel, cols []*ir.Column, values []ir.Expr, isArm bool) ir.Rel {
		inner := make([]ir.Expr, len(order))
		for i, e := range order {
			var fits bool
			if inner[i], fits = inline(e, cols, values); !fits {
				return input
			}
		}
		return p.limitBeneath(input, keys, inner, count, isArm)
	}
	switch r := r.(type) {
	case *ir.Extend:
		if input := beneath(r.Input, r.Cols, r.Exprs, isArm); input != r.Input && !ir.Uses(r.Exprs...).Volatile {
			return &ir.Extend{Input: input, Cols: r.Cols, Exprs: r.Exprs}
		}
	case *ir.SetOp:
		if r.Kind == ir.Union && r.All {
			union := *r
			for _, arm := range []*ir.Output{&union.Left, &union.Right} {
				arm.Rel = beneath(arm.Rel, r.Cols, asExprs(arm.Cols), true)
			}
			return &union
		}
	}
	if scan, _ := storedScan(r); scan != nil && isArm {
		r, _ = p.firstRows(r, keys, order, count)
	}
	return r
}
