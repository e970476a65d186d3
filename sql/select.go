package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// result is a bound query.
type result struct {
	rel     ir.Rel
	outputs []output
}

// output is a column of a query.
type output struct {
	name string
	// value is a column of the query's relation, or still open if openQuery made it.
	value ir.Expr
	node  *pg.Node // to place errors; it may be nil
}

func (q result) values() []ir.Expr {
	values := make([]ir.Expr, len(q.outputs))
	for i, out := range q.outputs {
		values[i] = out.value
	}
	return values
}

func (q result) columns() []*ir.Column {
	columns := make([]*ir.Column, len(q.outputs))
	for i, out := range q.outputs {
		columns[i] = out.value.(*ir.Column)
	}
	return columns
}

func (q result) output() ir.Output { return ir.Output{Rel: q.rel, Cols: q.columns()} }

func (q result) attributes() []*attribute {
	attributes := make([]*attribute, len(q.outputs))
	for i, column := range q.columns() {
		attributes[i] = &attribute{name: q.outputs[i].name, column: column}
	}
	return attributes
}

// query binds a SELECT, a VALUES or a set operation.
func (b *binder) query(n *pg.Node) result { return b.closed(b.openQuery(n.GetSelectStmt())) }

// closed gives the open outputs of q their own types.
func (b *binder) closed(q result) result {
	return b.mapOutputs(q, func(_ int, e ir.Expr) ir.Expr { return b.settle(b.reopen(e)) })
}

// mapOutputs returns q with a function of each output in its place.
func (b *binder) mapOutputs(q result, f func(i int, e ir.Expr) ir.Expr) result {
	var p projection
	outputs := slices.Clone(q.outputs)
	for i, out := range outputs {
		outputs[i].value = b.project(b.level, &p, out.name, f(i, out.value))
	}
	return result{p.over(q.rel), outputs}
}

// openQuery is query for a set operation or an INSERT, which decide the types of
// the outputs that are bare strings, NULLs or parameters.
func (b *binder) openQuery(s *pg.SelectStmt) result {
	if s.IntoClause != nil && s != b.into {
		failf(s.IntoClause.Rel.Location, pgerr.SyntaxError, "SELECT ... INTO is not allowed here")
	}
	return b.with(s.WithClause, s, func() result {
		l := b.push()
		defer b.pop(l)
		var q result
		switch {
		case s.Larg != nil:
			q = b.setOperation(s)
		case len(s.ValuesLists) > 0:
			q = b.values(s.ValuesLists)
		default:
			rel := b.from(nil, s.FromClause)
			l.clause = selectClause
			return b.selectFrom(rel, b.targets(s.TargetList), s)
		}
		it := b.newItem("", q.attributes(), nil)
		l.scope = []visible{whole(it)}
		targets := b.columnsOf(it, l, nowhere)
		for i := range targets {
			targets[i].node = q.outputs[i].node
		}
		return b.selectFrom(q.rel, targets, s)
	})
}

// selection is a select list while the clauses that refer to it are bound.
type selection struct {
	*binder
	targets []target
	// exprs has a value for each target, and then those that only order or distinguish rows.
	exprs []ir.Expr
	// columns has those of exprs that are needed early, and nil for the others.
	columns []*ir.Column
	early   projection
}

// selectFrom binds all that follows FROM.
func (b *binder) selectFrom(rel ir.Rel, targets []target, s *pg.SelectStmt) result {
	l := b.level
	b.groupBy(s.GroupClause, targets)
	l.groupSets, l.sets = l.sets, nil
	b.nameWindows(s.WindowClause)

	l.clause = selectClause
	list := &selection{binder: b, targets: targets, columns: make([]*ir.Column, len(targets))}
	for _, t := range targets {
		e := t.bind()
		if e.Type() != types.Unknown {
			e = b.settle(e)
		}
		list.exprs = append(list.exprs, e)
	}
	rel = b.filter(rel, s.WhereClause)
	var having ir.Expr
	if s.HavingClause != nil {
		having = b.condition(havingClause, s.HavingClause)
	}
	l.clause = selectClause
	order := list.orderBy(s)
	distinct, distinctOn := list.distinct(s, order)

	grouped := len(s.GroupClause) > 0 || len(l.aggregates) > 0 || having != nil
	if grouped {
		rel = b.aggregate(rel)
	}
	for _, n := range s.LockingClause {
		refuse(grouped || len(s.DistinctClause)+len(l.windows) > 0 || s.Larg != nil, nowhere,
			"FOR UPDATE or FOR SHARE with grouping, DISTINCT, a window or a set operation")
		b.lock(n.GetLockingClause())
	}
	if having != nil {
		rel = &ir.Filter{Input: rel, Cond: having}
	}
	rel = list.early.over(expand(l.window(rel), l.sets))
	if distinct != nil {
		rel = &ir.Distinct{Input: rel, On: distinct}
	}
	if order != nil && !list.sortedByWindow(order) {
		rel = &ir.Sort{Input: rel, Keys: order}
	}
	if distinctOn != nil {
		rel = &ir.Distinct{Input: rel, On: distinctOn}
	}
	if s.LimitCount != nil || s.LimitOffset != nil {
		rel = b.limit(rel, s, order)
	}
	if len(s.LockingClause) > 0 {
		rel = b.lockRows(rel, s.LockingClause)
	}
	return list.finish(rel)
}

// limit binds OFFSET, and LIMIT or FETCH, over rows in that order.
func (b *binder) limit(rel ir.Rel, s *pg.SelectStmt, order []ir.SortKey) ir.Rel {
	limit := &ir.Limit{Input: rel, Offset: b.count("OFFSET", s.LimitOffset), Count: b.count("LIMIT", s.LimitCount)}
	if s.LimitOption == pg.LimitOption_LIMIT_OPTION_WITH_TIES {
		if s.LimitCount.GetAConst().GetIsnull() {
			failf(nowhere, pgerr.InvalidRowCountInLimitClause, "row count cannot be null in FETCH FIRST ... WITH TIES clause")
		}
		limit.Ties = order
	}
	return limit
}

// lock binds FOR UPDATE or FOR SHARE. Whatever tables it names, it keeps out every other writer.
func (b *binder) lock(n *pg.LockingClause) {
	refuse(b.recording != nil, nowhere, "FOR UPDATE or FOR SHARE in a view")
	refuse(n.WaitPolicy == pg.LockWaitPolicy_LockWaitError, nowhere, "NOWAIT")
	for _, node := range n.LockedRels {
		named := node.GetRangeVar()
		if named.Schemaname != "" {
			failf(named.Location, pgerr.SyntaxError, "FOR UPDATE must specify unqualified relation names")
		}
		if !slices.ContainsFunc(b.level.scope, func(v visible) bool { return v.name == named.Relname }) {
			failf(named.Location, pgerr.UndefinedTable, "relation %q in FOR UPDATE clause not found in FROM clause", named.Relname)
		}
	}
	b.writes, b.locks = true, true
}

// finish computes the remaining outputs, for just the rows that are left.
func (s *selection) finish(rel ir.Rel) result {
	var late projection
	outputs := make([]output, len(s.targets))
	for i, t := range s.targets {
		outputs[i] = output{t.name, s.exprs[i], t.node}
		if s.columns[i] != nil {
			outputs[i].value = s.columns[i]
		} else if s.exprs[i].Type() != types.Unknown {
			outputs[i].value = s.project(s.level, &late, t.name, s.exprs[i])
		}
	}
	return result{late.over(rel), outputs}
}

// column has entry i computed early.
func (s *selection) column(i int) *ir.Column {
	if s.columns[i] == nil {
		name := ""
		if i < len(s.targets) {
			name = s.targets[i].name
		}
		s.exprs[i] = s.settle(s.reopen(s.exprs[i]))
		s.columns[i] = s.project(s.level, &s.early, name, s.exprs[i])
	}
	return s.columns[i]
}

// find returns the entry for an item of ORDER BY or DISTINCT ON, which it adds if need be.
func (s *selection) find(construct string, n *pg.Node) int {
	if i := findTarget(construct, n, s.targets, func(i, j int) bool { return s.equal(s.exprs[i], s.exprs[j]) }); i >= 0 {
		return i
	}
	e := s.sortExpr(n)
	if i := slices.IndexFunc(s.exprs, func(other ir.Expr) bool { return s.equal(e, other) }); i >= 0 {
		return i
	}
	s.exprs, s.columns = append(s.exprs, e), append(s.columns, nil)
	return len(s.exprs) - 1
}

func (s *selection) orderBy(stmt *pg.SelectStmt) (keys []ir.SortKey) {
	for _, n := range stmt.SortClause {
		by := n.GetSortBy()
		i := s.find("ORDER BY", by.Node)
		switch {
		case i < len(s.targets):
		case stmt.Larg != nil:
			fail(locate(n), pgerr.New(pgerr.FeatureNotSupported, "invalid UNION/INTERSECT/EXCEPT ORDER BY clause").
				WithDetail("Only result column names can be used, not expressions or functions.").
				WithHint("Add the expression/function to every SELECT, or move the UNION into a FROM clause."))
		case distinctRows(stmt):
			failf(locate(n), pgerr.InvalidColumnReference, "for SELECT DISTINCT, ORDER BY expressions must appear in select list")
		}
		keys = append(keys, sortKey(by, s.column(i)))
	}
	return keys
}

func sortKey(by *pg.SortBy, column *ir.Column) ir.SortKey {
	if column.T.Compare == nil {
		fail(locate(by.Node), pgerr.New(pgerr.UndefinedFunction, "could not identify an ordering operator for type %s", column.T.SQLName).
			WithHint("Use an explicit ordering operator or modify the query."))
	}
	op := lastWord(by.UseOp)
	refuse(op != "" && op != "<" && op != ">", by.Location, "ORDER BY … USING "+op)
	desc := by.SortbyDir == pg.SortByDir_SORTBY_DESC || op == ">"
	first := by.SortbyNulls == pg.SortByNulls_SORTBY_NULLS_FIRST || (desc && by.SortbyNulls != pg.SortByNulls_SORTBY_NULLS_LAST)
	return ir.SortKey{Column: column, Desc: desc, NullsFirst: first}
}

// distinctRows reports whether s is DISTINCT with no ON.
func distinctRows(s *pg.SelectStmt) bool {
	return len(s.DistinctClause) > 0 && s.DistinctClause[0].GetNode() == nil
}

// distinct returns the columns of DISTINCT, or those of DISTINCT ON.
func (s *selection) distinct(stmt *pg.SelectStmt, order []ir.SortKey) (all, on []*ir.Column) {
	add := func(list []*ir.Column, i int, n *pg.Node) []*ir.Column {
		column := s.column(i)
		checkEquality(column.T, locate(n))
		if slices.Contains(list, column) {
			return list
		}
		return append(list, column)
	}
	if distinctRows(stmt) {
		for i, t := range s.targets {
			all = add(all, i, t.node)
		}
		return all, nil
	}
	for _, n := range stmt.DistinctClause {
		on = add(on, s.find("DISTINCT ON", n), n)
	}
	unsorted := slices.Clone(on)
	for _, key := range order {
		if len(unsorted) > 0 && !slices.Contains(on, key.Column) {
			failf(locate(stmt.DistinctClause[slices.Index(on, unsorted[0])]), pgerr.InvalidColumnReference,
				"SELECT DISTINCT ON expressions must match initial ORDER BY expressions")
		}
		unsorted = slices.DeleteFunc(unsorted, func(c *ir.Column) bool { return c == key.Column })
	}
	return nil, on
}

// count binds a number of rows that is the same throughout the query, or returns nil for no node.
func (b *binder) count(construct string, n *pg.Node) ir.Expr {
	if n == nil {
		return nil
	}
	l, mark := b.level, len(b.level.uses)
	l.clause = clause{name: construct}
	e := b.argument(construct, n, types.Int8)
	if u := l.firstUse(mark, columnUse); u != nil {
		failf(u.at, pgerr.InvalidColumnReference, "argument of %s must not contain variables", construct)
	}
	return e
}
