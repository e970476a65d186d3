package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	groupClause  = clause{name: "GROUP BY", sets: true}
	havingClause = clause{name: "HAVING", aggregates: true}
)

// grouping is a level's GROUP BY and aggregates.
type grouping struct {
	keys        []groupKey
	groupSets   []setCall // the set-returning functions in the keys
	groupInput  callInput
	aggregates  []ir.AggregateCall
	inAggregate int
}

type groupKey struct {
	node   *pg.Node
	column *ir.Column
}

// callInput is what is computed before some aggregates or window functions.
type callInput struct {
	first projection
	// guarded are the arguments that are computed only if a FILTER in first holds.
	guarded projection
}

func (in *callInput) over(rel ir.Rel) ir.Rel { return in.guarded.over(in.first.over(rel)) }

func (g *grouping) isKey(column *ir.Column) bool {
	return slices.ContainsFunc(g.keys, func(k groupKey) bool { return k.column == column })
}

// determines reports whether the keys include the primary key of a's table.
func (g *grouping) determines(a *attribute) bool {
	return len(a.key) > 0 && !slices.ContainsFunc(a.key, func(c *ir.Column) bool { return !g.isKey(c) })
}

// groupBy binds the keys. It comes before the select list, in which they are then recognised.
func (b *binder) groupBy(nodes []*pg.Node, targets []target) {
	l := b.level
	same := func(i, j int) bool { return b.equal(b.settle(targets[i].bind()), b.settle(targets[j].bind())) }
	for _, n := range nodes {
		if row := n.GetRowExpr(); row.GetRowFormat() == pg.CoercionForm_COERCE_IMPLICIT_CAST {
			b.groupBy(row.Args, targets)
			continue
		}
		if set := n.GetGroupingSet(); set != nil {
			refuse(set.Kind != pg.GroupingSetKind_GROUPING_SET_EMPTY, set.Location, "grouping by ROLLUP, CUBE or GROUPING SETS")
			continue
		}
		l.clause = groupClause
		t := b.plainTarget(n, "")
		// Unlike in ORDER BY, a column of FROM comes before an output of the same name.
		if name, ok := bareName(n); !ok || l.column(name, locate(n)) == nil {
			if i := findTarget("GROUP BY", n, targets, same); i >= 0 {
				t = targets[i]
			}
		}
		e := b.settle(t.bind())
		checkEquality(e.Type(), locate(n))
		l.keys = append(l.keys, groupKey{t.node, b.projectOnce(l, &l.groupInput.first, e)})
	}
}

func checkEquality(t *types.Type, at int32) {
	if t.Compare == nil {
		failf(at, pgerr.UndefinedFunction, "could not identify an equality operator for type %s", t.SQLName)
	}
}

// representative returns what stands for a column after the grouping, if the
// keys determine it but its type cannot be grouped by. Otherwise it returns nil.
func (b *binder) representative(a *attribute, l *level) *ir.Column {
	if a.column.T.Compare != nil || !l.clause.aggregates || !l.determines(a) {
		return nil
	}
	for inner := b.level; inner != l.outer; inner = inner.outer {
		if inner.inAggregate > 0 {
			return nil
		}
	}
	b.groupsByKey = true
	return b.addCall(&l.aggregates, ir.AggregateCall{Func: anyValue, Args: []*ir.Column{a.column}}, a.column.T)
}

// aggregateCall binds an aggregate. It belongs to the nearest level whose columns it reads.
func (b *binder) aggregateCall(n *pg.FuncCall) ir.Expr {
	var marks []int
	for l := b.level; l != nil; l = l.outer {
		marks = append(marks, len(l.uses))
	}
	here := b.level
	outside := here.clause
	here.inAggregate++
	here.clause.aggregates, here.clause.windows, here.clause.sets = true, true, true
	c, _ := b.resolve(n)
	order := make([]ir.Expr, len(n.AggOrder))
	for i, by := range n.AggOrder {
		if last := len(c.Args) - 1; c.Func.OrderedSet {
			refuse(!ir.Uses(c.Args[:last]...).Columns.Empty(), n.Location, "a column among the direct arguments of an ordered-set aggregate")
			order[i] = c.Args[last]
		} else {
			order[i] = b.expr(by.GetSortBy().Node)
		}
	}
	filter := b.callFilter(n)
	here.clause = outside
	here.inAggregate--
	if c.Func.NewAggregate == nil { // a plain overload, such as ST_MakeLine(a, b)
		for i := marks[0]; i < len(here.uses); i++ {
			here.uses[i].grouped = here.uses[i].grouped && outside.aggregates
		}
		return c
	}

	b.forbidSets(marks[0], "the arguments of an aggregate")
	if u := here.firstUse(marks[0], windowUse); u != nil {
		failf(u.at, pgerr.GroupingError, "aggregate function calls cannot contain window function calls")
	}
	owner, mark := here, marks[0]
	for i, l := 0, here; l != nil; i, l = i+1, l.outer {
		if l.firstUse(marks[i], columnUse) != nil || l.firstUse(marks[i], aggregateUse) != nil {
			owner, mark = l, marks[i]
			break
		}
	}
	if u := owner.firstUse(mark, aggregateUse); u != nil {
		failf(u.at, pgerr.GroupingError, "aggregate function calls cannot be nested")
	}
	if !owner.clause.aggregates {
		failf(n.Location, pgerr.GroupingError, "aggregate functions are not allowed in %s", owner.clause.name)
	}
	if owner.recursive {
		failf(n.Location, pgerr.InvalidRecursion, "aggregate functions are not allowed in a recursive query's recursive term")
	}
	owner.uses = append(owner.uses[:mark], use{kind: aggregateUse, at: n.Location})

	aggregate := b.columnCall(owner, &owner.groupInput, c, filter)
	aggregate.Distinct = n.AggDistinct
	if n.AggDistinct {
		for i, arg := range c.Args {
			checkEquality(arg.Type(), locate(n.Args[min(i, len(n.Args)-1)]))
		}
	}
	for i, e := range order {
		by := n.AggOrder[i].GetSortBy()
		var column *ir.Column
		if c.Func.OrderedSet {
			column = aggregate.Args[len(c.Args)-1]
		} else if j := slices.IndexFunc(c.Args, func(arg ir.Expr) bool { return b.equal(e, unrelabel(arg)) || b.equal(e, arg) }); j >= 0 {
			column = aggregate.Args[j]
		} else if n.AggDistinct {
			failf(locate(by.Node), pgerr.InvalidColumnReference, "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list")
		} else {
			column = b.guard(owner, &owner.groupInput, e, aggregate.Filter)
		}
		aggregate.OrderBy = append(aggregate.OrderBy, sortKey(by, column))
	}
	return b.borrow(b.addCall(&owner.aggregates, aggregate, c.T), owner)
}

func unrelabel(e ir.Expr) ir.Expr {
	if c, ok := e.(*ir.Call); ok && c.Func.Relabel {
		return c.Args[0]
	}
	return e
}

// callFilter binds a call's FILTER, or returns nil.
func (b *binder) callFilter(n *pg.FuncCall) ir.Expr {
	if n.AggFilter == nil {
		return nil
	}
	mark := len(b.level.uses)
	filter := b.argument("FILTER", n.AggFilter, types.Bool)
	if u := b.level.firstUse(mark, aggregateUse); u != nil && n.Over == nil {
		failf(u.at, pgerr.GroupingError, "aggregate functions are not allowed in FILTER")
	}
	return filter
}

// columnCall turns the arguments and the filter of c into columns of in.
func (b *binder) columnCall(l *level, in *callInput, c *ir.Call, filter ir.Expr) ir.AggregateCall {
	result := ir.AggregateCall{Func: c.Func}
	if filter != nil {
		result.Filter = b.projectOnce(l, &in.first, filter)
	}
	for _, arg := range c.Args {
		result.Args = append(result.Args, b.guard(l, in, arg, result.Filter))
	}
	return result
}

// guard returns a column for e, which cannot fail on a row that the filter rejects.
func (b *binder) guard(l *level, in *callInput, e ir.Expr, filter *ir.Column) *ir.Column {
	switch e.(type) {
	case *ir.Column, *ir.Const, *ir.Param:
		filter = nil
	}
	if filter == nil {
		return b.projectOnce(l, &in.first, e)
	}
	return b.projectOnce(l, &in.guarded, &ir.Case{When: []ir.Expr{filter}, Then: []ir.Expr{e}, Else: null(e.Type())})
}

// addCall returns the column of a call, which it adds to calls unless they have the same.
func (b *binder) addCall(calls *[]ir.AggregateCall, c ir.AggregateCall, t *types.Type) *ir.Column {
	b.spend(len(*calls))
	for _, other := range *calls {
		if other.Func == c.Func && other.Distinct == c.Distinct && other.Filter == c.Filter &&
			slices.Equal(other.Args, c.Args) && slices.Equal(other.OrderBy, c.OrderBy) {
			return other.Column
		}
	}
	c.Column = b.newColumn(c.Func.Name, t)
	*calls = append(*calls, c)
	return c.Column
}

// aggregate groups rel, once every expression of the level has been bound.
func (b *binder) aggregate(rel ir.Rel) ir.Rel {
	l := b.level
	var by []*ir.Column
	add := func(column *ir.Column) {
		if !slices.Contains(by, column) {
			by = append(by, column)
		}
	}
	for _, key := range l.keys {
		add(key.column)
	}
	for _, u := range l.uses {
		switch a := u.attribute; {
		case !u.grouped || l.isKey(a.column):
		case l.determines(a) && a.column.T.Compare != nil:
			add(a.column)
			b.groupsByKey = true
		case u.inSubquery:
			failf(u.at, pgerr.GroupingError, `subquery uses ungrouped column "%s.%s" from outer query`, a.owner, a.name)
		default:
			failf(u.at, pgerr.GroupingError, `column "%s.%s" must appear in the GROUP BY clause or be used in an aggregate function`, a.owner, a.name)
		}
	}
	return &ir.Aggregate{Input: l.groupInput.over(expand(rel, l.groupSets)), GroupBy: by, Calls: l.aggregates}
}
