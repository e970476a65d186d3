package planner

import (
	"cmp"
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// joinInput is one of the relations that a join combines.
type joinInput struct {
	rel   ir.Rel
	cols  ir.ColumnSet
	reads ir.ColumnSet // the columns of the other inputs that it reads, if it is lateral
	node  Node         // its plan, unless it is lateral
}

func (p *planner) newJoinInput(r ir.Rel, others ir.ColumnSet) *joinInput {
	reads := ir.RelUses(r).Columns
	return &joinInput{rel: r, cols: columnsOf(r), reads: reads.Minus(reads.Minus(others))}
}

func (in *joinInput) lateral() bool { return !in.reads.Empty() }

// planInput sets the node of an input that is not lateral.
func (p *planner) planInput(in *joinInput, req request) {
	in.node = p.node(in.rel, req)
	in.node.Base().settled = p.settled(ir.RelUses(in.rel))
}

func (p *planner) join(r *ir.Join, req request) Node {
	if r.Kind == ir.InnerJoin {
		return p.innerJoins(r, req)
	}
	conds := conjuncts(r.On)
	right := p.newJoinInput(r.Right, columnsOf(r.Left))
	below := req.reading(conds...).thinned(1)
	below.need = below.need.Union(right.reads)
	if !right.lateral() {
		p.planInput(right, request{need: below.need, loops: req.loops})
	} else if r.Kind == ir.FullJoin {
		panic(failure{pgerr.Unsupported("FULL JOIN with a lateral reference")})
	}
	return p.joinTwo(r.Kind, p.node(r.Left, below), right, conds, req)
}

const (
	// maxJoinStarts is the most inputs for which each is tried as the first.
	maxJoinStarts = 8
	// maxJoinChoices is the most connected inputs that are tried as the next.
	maxJoinChoices = 12
)

// innerJoins orders a group of inner joins. From a first input it greedily adds
// the connected input that gives the fewest rows.
func (p *planner) innerJoins(r *ir.Join, req request) Node {
	rels, conds := flattenJoins(r)
	all := columnsOf(r)
	below := req.reading(conds...)
	inputs := make([]*joinInput, len(rels))
	for i, rel := range rels {
		inputs[i] = p.newJoinInput(rel, all)
		below.need = below.need.Union(inputs[i].reads)
	}
	var starts []*joinInput
	var ordered *joinInput
	for _, in := range inputs {
		switch {
		case in.lateral():
			continue
		case in.cols.Has(req.order):
			ordered = in
			p.planInput(in, below.thinned(1))
		default:
			p.planInput(in, request{need: below.need, loops: req.loops})
		}
		starts = append(starts, in)
	}
	if ordered != nil {
		starts = []*joinInput{ordered}
	} else if len(starts) < len(inputs) || len(starts) > maxJoinStarts {
		// A lateral input is planned anew for each order, which nesting would multiply.
		starts = []*joinInput{slices.MinFunc(starts, byRows)}
	}
	var best Node
	for _, start := range starts {
		// The order as written wins unless another is clearly cheaper.
		if n := p.joinFrom(start, inputs, conds, req); best == nil || n.Base().Total < 0.9*best.Base().Total {
			best = n
		}
	}
	return best
}

func byRows(a, b *joinInput) int { return cmp.Compare(a.node.Base().Rows, b.node.Base().Rows) }

func flattenJoins(r ir.Rel) (rels []ir.Rel, conds []ir.Expr) {
	join, ok := r.(*ir.Join)
	if !ok || join.Kind != ir.InnerJoin {
		return []ir.Rel{r}, nil
	}
	rels, conds = flattenJoins(join.Left)
	moreRels, moreConds := flattenJoins(join.Right)
	return append(rels, moreRels...), slices.Concat(conds, moreConds, conjuncts(join.On))
}

func (p *planner) joinFrom(start *joinInput, inputs []*joinInput, conds []ir.Expr, req request) Node {
	left := start.node
	rest := without(inputs, start)
	for len(rest) > 0 {
		// add joins one more input, and returns the conditions that must wait for others.
		add := func(next *joinInput) (Node, []ir.Expr) {
			var later ir.ColumnSet
			after := req
			for _, in := range without(rest, next) {
				later, after.need = later.Union(in.cols), after.need.Union(in.reads)
			}
			ready, waiting := partition(conds, avoids(later))
			return p.joinTwo(ir.InnerJoin, left, next, ready, after.reading(waiting...)), waiting
		}
		next := nextInput(rest, conds, add)
		left, conds = add(next)
		rest = without(rest, next)
	}
	return left
}

func without(inputs []*joinInput, gone *joinInput) []*joinInput {
	return slices.DeleteFunc(slices.Clone(inputs), func(in *joinInput) bool { return in == gone })
}

// nextInput picks the best input that a condition connects, else a lateral one
// that is ready, else the smallest.
func nextInput(rest []*joinInput, conds []ir.Expr, add func(*joinInput) (Node, []ir.Expr)) *joinInput {
	if len(rest) == 1 {
		return rest[0]
	}
	lateral, plain := partition(rest, (*joinInput).lateral)
	var best *joinInput
	var bestRows float64
	connected := awaited(rest, conds)
	choices, _ := partition(plain, func(in *joinInput) bool { return connected[in] })
	for _, in := range choices[:min(len(choices), maxJoinChoices)] {
		if n, _ := add(in); best == nil || n.Base().Rows < bestRows {
			best, bestRows = in, n.Base().Rows
		}
	}
	if best != nil {
		return best
	}
	for _, in := range lateral {
		if !slices.ContainsFunc(rest, func(other *joinInput) bool { return in.reads.Meets(other.cols) }) {
			return in
		}
	}
	return slices.MinFunc(plain, byRows)
}

// awaited returns the inputs that are the last that some condition needs.
func awaited(rest []*joinInput, conds []ir.Expr) map[*joinInput]bool {
	found := map[*joinInput]bool{}
	for _, cond := range conds {
		reads := ir.Uses(cond).Columns
		needed := func(in *joinInput) bool { return reads.Meets(in.cols) }
		if i := slices.IndexFunc(rest, needed); i >= 0 && !slices.ContainsFunc(rest[i+1:], needed) {
			found[rest[i]] = true
		}
	}
	return found
}

// joinTwo joins right to left by the cheaper method.
func (p *planner) joinTwo(kind ir.JoinKind, left Node, right *joinInput, conds []ir.Expr, req request) Node {
	p.step()
	if right.lateral() {
		return p.apply(kind, left, right.rel, conds, req)
	}
	best := p.hashJoin(kind, left, right.node, conds, req)
	if kind == ir.InnerJoin && (req.order == nil || left.Base().order != req.order) {
		if swapped := p.hashJoin(kind, right.node, left, conds, req); swapped.Total < 0.8*best.Total {
			best = swapped
		}
	}
	// A few rows are better looked up in a table than the whole table hashed.
	if scan, own := storedScan(right.rel); scan != nil && kind != ir.FullJoin && len(conds) > 0 && !ir.Uses(conds...).Volatile {
		// Under a limit, only the first of the left rows are looked up.
		lookups := req
		lookups.loops *= max(req.rows(best.Rows)/best.Rows, 1/atLeastOne(left.Base().Rows))
		n := p.apply(kind, left, filtered(scan, slices.Concat(own, conds)), nil, lookups)
		n.Rows = best.Rows
		_, grouped := n.Right.(*Scan).From.Lookup.(*GroupLookup) // that is a hash join by another name
		if rows := req.rows(best.Rows); !grouped && costOfFirst(n, rows) < costOfFirst(best, rows) {
			return n
		}
	}
	return best
}

func joinedRows(kind ir.JoinKind, left, right, pairs float64) float64 {
	switch kind {
	case ir.InnerJoin:
		return atLeastOne(pairs)
	case ir.SingleJoin:
		return left
	case ir.FullJoin:
		return atLeastOne(max(pairs, left, right))
	}
	return atLeastOne(max(pairs, left))
}

func (p *planner) hashJoin(kind ir.JoinKind, left, right Node, conds []ir.Expr, req request) *HashJoin {
	l, r := left.Base(), right.Base()
	n := &HashJoin{Kind: kind, Left: left, Right: right}
	pairs := l.Rows * r.Rows
	for _, cond := range conds {
		if a, b, ok := equiJoin(cond, ir.SetOf(l.Cols...), ir.SetOf(r.Cols...)); ok {
			n.LeftKeys, n.RightKeys = append(n.LeftKeys, a), append(n.RightKeys, b)
			pairs /= max(p.distinctValues(a, l.Rows), p.distinctValues(b, r.Rows))
		} else {
			n.Conds = append(n.Conds, cond)
		}
	}
	n.Cols = req.need.Keep(slices.Concat(l.Cols, r.Cols))
	n.Rows = joinedRows(kind, l.Rows, r.Rows, pairs*p.selectivity(conjunction(n.Conds)))
	keys := ir.Uses(n.RightKeys...)
	keys.Columns = keys.Columns.Minus(ir.SetOf(r.Cols...))
	n.Kept = r.settled && p.settled(keys)
	n.Startup = l.Startup + (r.Total + (2 * hashCost).times(r.Rows)).times(pick(n.Kept, 1/req.loops, 1))
	n.Total = n.Startup + l.Total - l.Startup + hashCost.times(l.Rows) + (rowCost + exprCost(n.Conds...)).times(pairs)
	if kind != ir.FullJoin {
		n.order = l.order
	}
	p.evaluating(n, pairs, req.loops, conds...)
	return n
}

// equiJoin returns the two sides of an equality between left's columns and right's.
func equiJoin(cond ir.Expr, left, right ir.ColumnSet) (a, b ir.Expr, ok bool) {
	call, ok := cond.(*ir.Call)
	if !ok || call.Func.Compare != function.Equal || call.Args[0].Type().AppendKey == nil {
		return nil, nil, false
	}
	for i := range 2 {
		a, b = call.Args[i], call.Args[1-i]
		if isUniform(a, right) && isUniform(b, left) && !isUniform(a, left) && !isUniform(b, right) {
			return a, b, true
		}
	}
	return nil, nil, false
}

func (p *planner) apply(kind ir.JoinKind, left Node, rel ir.Rel, conds []ir.Expr, req request) *Apply {
	l := left.Base()
	right := p.node(rel, request{need: req.reading(conds...).need, loops: req.loops * l.Rows})
	r := right.Base()
	cols := req.need.Keep(slices.Concat(l.Cols, r.Cols))
	n := &Apply{Props: above(left, cols, rescanCost+r.Total), Kind: kind, Left: left, Right: right, Conds: conds}
	n.Rows = joinedRows(kind, l.Rows, r.Rows, l.Rows*r.Rows*p.selectivity(conjunction(conds)))
	u := ir.RelUses(filtered(rel, conds))
	n.Reads = u.Columns
	if !u.Volatile && len(u.CTEs) == 0 {
		n.Probe = boundedSearch(right, ir.SetOf(l.Cols...))
		n.Ranges = n.Probe == nil && req.expect == 0 && r.Total.times(l.Rows) >= minRangeJoinCost && readsRange(right)
	}
	p.evaluating(n, l.Rows*r.Rows, req.loops, conds...)
	return n
}

// boundedSearch returns the search at the foot of n, if n gives no more rows
// than it does, and if the bound on those does not depend on the probes.
func boundedSearch(n Node, probes ir.ColumnSet) *Search {
	switch n := n.(type) {
	case *Search:
		bounded := n.Spec.K != nil || n.Quota.Count != nil
		if bounded && !ir.Uses(n.Spec.K, n.Quota.Count, n.Quota.Offset).Columns.Meets(probes) {
			return n
		}
	case *Project:
		return boundedSearch(n.Input, probes)
	case *Filter:
		return boundedSearch(n.Input, probes)
	case *Limit:
		return boundedSearch(n.Input, probes)
	case *Sort:
		return boundedSearch(n.Input, probes)
	case *Aggregate:
		return boundedSearch(n.Input, probes)
	case *Window:
		return boundedSearch(n.Input, probes)
	}
	return nil
}
