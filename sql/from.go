package sql

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	fromClause     = clause{name: "FROM clause of their own query level"}
	functionClause = clause{name: "functions in FROM"}
	joinClause     = clause{name: "JOIN conditions"}
)

// from binds a FROM list, and adds its items to the level's scope. rel is the
// table that a write changes, which is in scope already, or nil.
func (b *binder) from(rel ir.Rel, list []*pg.Node) ir.Rel {
	l := b.level
	scope, lateral := l.scope, barred(l.scope, "The table that is being changed cannot be referenced from FROM.")
	for _, n := range list {
		next, names := b.fromItem(n, lateral)
		checkNames(scope, names)
		scope, lateral = append(scope, names...), append(lateral, names...)
		if rel != nil {
			next = &ir.Join{Left: rel, Right: next}
		}
		rel = next
	}
	l.scope = scope
	if rel == nil {
		return oneRow()
	}
	return rel
}

func barred(scope []visible, reason string) []visible {
	scope = slices.Clone(scope)
	for i := range scope {
		scope[i].barred = reason
	}
	return scope
}

// checkNames fails if two scopes have an item of the same name.
func checkNames(left, right []visible) {
	for _, r := range right {
		for _, l := range left {
			if l.byName && r.byName && l.name == r.name && (l.schema == r.schema || l.schema == "" || r.schema == "") {
				failf(nowhere, pgerr.DuplicateAlias, "table name %q specified more than once", l.name)
			}
		}
	}
}

// fromItem binds one item, from which those in lateral may be referenced.
func (b *binder) fromItem(node *pg.Node, lateral []visible) (ir.Rel, []visible) {
	l := b.level
	l.scope, l.clause = lateral, fromClause
	var (
		rel ir.Rel
		it  *item
	)
	switch n := node.Node.(type) {
	case *pg.Node_JoinExpr:
		return b.join(n.JoinExpr, lateral)
	case *pg.Node_RangeVar:
		rel, it = b.namedItem(n.RangeVar)
	case *pg.Node_RangeSubselect:
		if !n.RangeSubselect.Lateral {
			l.scope = nil
		}
		q := b.query(n.RangeSubselect.Subquery)
		rel, it = q.rel, b.newItem("", q.attributes(), n.RangeSubselect.Alias)
	case *pg.Node_RangeFunction:
		l.clause = functionClause
		rel, it = b.functionItem(n.RangeFunction)
	case *pg.Node_RangeTableSample:
		rel, it = b.sampledItem(n.RangeTableSample)
	default:
		refuse(true, locate(node), "XMLTABLE or JSON_TABLE")
	}
	return rel, []visible{whole(it)}
}

func (b *binder) join(n *pg.JoinExpr, lateral []visible) (ir.Rel, []visible) {
	l, j := b.level, &ir.Join{}
	leftSide, rightSide := &j.Left, &j.Right
	var leftNullable, rightNullable bool
	switch n.Jointype {
	case pg.JoinType_JOIN_LEFT:
		j.Kind, rightNullable = ir.LeftJoin, true
	case pg.JoinType_JOIN_RIGHT:
		j.Kind, leftNullable, leftSide, rightSide = ir.LeftJoin, true, rightSide, leftSide
	case pg.JoinType_JOIN_FULL:
		j.Kind, leftNullable, rightNullable = ir.FullJoin, true, true
	}
	left := b.joinSide(n.Larg, lateral, leftSide, leftNullable)
	seen := left
	if leftNullable {
		seen = barred(left, "The combining JOIN type must be INNER or LEFT for a LATERAL reference.")
	}
	right := b.joinSide(n.Rarg, slices.Concat(lateral, seen), rightSide, rightNullable)
	checkNames(left, right)

	rel, scope := ir.Rel(j), slices.Concat(left, right)
	l.scope, l.clause = scope, joinClause
	if n.Quals != nil {
		j.On = b.argument("JOIN/ON", n.Quals, types.Bool)
	}
	if !n.IsNatural && len(n.UsingClause) == 0 && n.Alias == nil {
		return rel, scope
	}
	var merge projection
	merged, rest := b.joinUsing(n, j, &merge, attributesOf(left), attributesOf(right))
	joined := []visible{whole(b.newItem("", slices.Concat(merged, rest), n.Alias))}
	if n.Alias != nil {
		return merge.over(rel), joined
	}
	if n.JoinUsingAlias != nil {
		alias := []visible{{item: b.newItem("", merged, n.JoinUsingAlias), byName: true}}
		checkNames(scope, alias)
		scope = append(scope, alias...)
	}
	for i := range scope {
		scope[i].byColumn = false
	}
	return merge.over(rel), append(scope, joined...)
}

// joinSide binds one side of a join into its place.
func (b *binder) joinSide(n *pg.Node, lateral []visible, place *ir.Rel, nullable bool) (scope []visible) {
	if !nullable {
		*place, scope = b.fromItem(n, lateral)
		return scope
	}
	b.withinBarrier("an outer join", func() { *place, scope = b.fromItem(n, lateral) })
	for _, v := range scope {
		v.nullable = cmp.Or(v.nullable, place)
	}
	return scope
}

// attributesOf returns the columns that a star would give.
func attributesOf(scope []visible) (attributes []*attribute) {
	for _, v := range scope {
		if v.byColumn {
			attributes = append(attributes, v.attributes...)
		}
	}
	return attributes
}

// joinUsing sets the condition of a join with USING or NATURAL. It returns the
// columns that are merged, by merge, and the others.
func (b *binder) joinUsing(n *pg.JoinExpr, j *ir.Join, merge *projection, left, right []*attribute) (merged, rest []*attribute) {
	names := words(n.UsingClause)
	for _, a := range left {
		if n.IsNatural && slices.ContainsFunc(right, func(other *attribute) bool { return other.name == a.name }) {
			names = append(names, a.name)
		}
	}
	var tests []ir.Expr
	for i, name := range names {
		x, y := usingColumn(left, name, "left"), usingColumn(right, name, "right")
		if slices.Contains(names[:i], name) {
			failf(nowhere, pgerr.DuplicateColumn, "column name %q appears more than once in USING clause", name)
		}
		values := b.unify("JOIN/USING", []ir.Expr{x.column, y.column}, make([]*pg.Node, 2))
		tests = append(tests, b.comparison(equals, x.column, y.column, nowhere))
		value, owner := values[0], x.owner
		if j.Kind == ir.FullJoin {
			value = b.likeAll(&ir.Coalesce{Args: values}, values...)
		} else if n.Jointype == pg.JoinType_JOIN_RIGHT || (j.Kind == ir.InnerJoin && value != x.column && values[1] == y.column) {
			value, owner = values[1], y.owner
		}
		merged = append(merged, &attribute{name: name, column: b.project(b.level, merge, name, value), owner: owner})
	}
	if tests != nil {
		j.On = and(tests...)
	}
	return merged, slices.DeleteFunc(slices.Concat(left, right), func(a *attribute) bool { return slices.Contains(names, a.name) })
}

func usingColumn(attributes []*attribute, name, side string) *attribute {
	named := func(a *attribute) bool { return a.name == name }
	i := slices.IndexFunc(attributes, named)
	if i < 0 {
		failf(nowhere, pgerr.UndefinedColumn, "column %q specified in USING clause does not exist in %s table", name, side)
	}
	if slices.ContainsFunc(attributes[i+1:], named) {
		failf(nowhere, pgerr.AmbiguousColumn, "common column name %q appears more than once in %s table", name, side)
	}
	attributes[i].markRead()
	return attributes[i]
}

// functionItem binds a function in FROM, or several side by side.
func (b *binder) functionItem(n *pg.RangeFunction) (ir.Rel, *item) {
	var calls []*pg.Node
	for _, f := range n.Functions {
		parts := f.GetList().Items
		refuse(len(n.Coldeflist) > 0 || parts[1].GetNode() != nil, locate(parts[0]), "a column definition list")
		calls = append(calls, splitUnnest(parts[0])...)
	}
	name, _ := columnName(calls[0])
	if first := calls[0].GetFuncCall(); first != nil && len(calls) == 1 {
		if b.callsRoutine(first) {
			return b.routineItem(n, first)
		}
		if f := searchNamed(b.qualifiedName(words(first.Funcname), first.Location)); f != nil {
			rel, attributes := b.search(f, first)
			if n.Ordinality {
				rel, attributes = b.numbered(rel, attributes)
			}
			return rel, b.newItem(name, attributes, n.Alias)
		}
	}

	expand, scalar := &ir.Expand{Input: oneRow()}, false
	for _, node := range calls {
		var e ir.Expr
		if f := node.GetFuncCall(); f != nil && !isAggregate(f) {
			c, m := b.resolve(f)
			e = c
			if c.Func.Rows != nil {
				expand.Calls, scalar = append(expand.Calls, b.newSetCall(c, m.Columns)), m.Columns == nil
				continue
			}
		} else {
			e = b.expr(node)
		}
		label, _ := columnName(node)
		expand.Calls, scalar = append(expand.Calls, b.newSetCall(call(oneValue, e.Type(), e), nil)), true
		expand.Calls[len(expand.Calls)-1].Cols[0].Name = label
	}
	if scalar && len(calls) == 1 {
		expand.Calls[0].Cols[0].Name = cmp.Or(n.Alias.GetAliasname(), name)
	}
	if n.Ordinality {
		expand.Ordinality = b.newColumn("ordinality", types.Int8)
	}
	it := b.newItem(name, plainAttributes(expand.Columns()), n.Alias)
	it.scalar = len(it.attributes) == 1
	return expand, it
}

// splitUnnest turns unnest(a, b) into unnest(a) and unnest(b).
func splitUnnest(n *pg.Node) (calls []*pg.Node) {
	f := n.GetFuncCall()
	if len(f.GetArgs()) < 2 || lastWord(f.Funcname) != "unnest" || f.AggDistinct || f.FuncVariadic || len(f.AggOrder) > 0 {
		return []*pg.Node{n}
	}
	for _, arg := range f.Args {
		calls = append(calls, pg.MakeFuncCallNode(f.Funcname, []*pg.Node{arg}, f.Location))
	}
	return calls
}

// numbered adds WITH ORDINALITY to rows that come in order.
func (b *binder) numbered(rel ir.Rel, attributes []*attribute) (ir.Rel, []*attribute) {
	number := ir.AggregateCall{Column: b.newColumn("ordinality", types.Int8), Func: b.builtIn("row_number", nowhere).Func}
	frame := ir.Frame{Unit: ir.Rows, Start: ir.FrameBound{Preceding: true}, End: ir.FrameBound{Offset: integer(0, types.Int8)}}
	return &ir.Window{Input: rel, Frame: frame, Calls: []ir.AggregateCall{number}},
		append(attributes, &attribute{name: "ordinality", column: number.Column})
}

func plainAttributes(columns []*ir.Column) []*attribute {
	attributes := make([]*attribute, len(columns))
	for i, column := range columns {
		attributes[i] = &attribute{name: column.Name, column: column}
	}
	return attributes
}
