package sql

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	defaultClause   = clause{name: "DEFAULT expressions"}
	updateClause    = clause{name: "UPDATE"}
	returningClause = clause{name: "RETURNING"}
)

// assign returns e as it is stored in a column.
func (b *binder) assign(e ir.Expr, column catalog.Column, what string, at int32) ir.Expr {
	converted, ok := b.convert(readInterval(e, column.Type, column.Mod), column.Type, function.Assignment)
	if !ok {
		fail(at, pgerr.New(pgerr.DatatypeMismatch, "column %q is of type %s but %s is of type %s", column.Name, column.Type.SQLName, what, e.Type().SQLName).
			WithHint("You will need to rewrite or cast the expression."))
	}
	return b.applyMod(converted, column.Mod, false)
}

// stored binds a value for a column, which may be DEFAULT.
func (b *binder) stored(n *pg.Node, column catalog.Column) ir.Expr {
	if n.GetSetToDefault() != nil {
		return b.defaultOf(column)
	}
	return b.assign(b.operand(n), column, "expression", locate(n))
}

func hasDefault(column catalog.Column) bool { return column.Default != "" || column.Sequence != 0 }

func (b *binder) defaultOf(column catalog.Column) (e ir.Expr) {
	switch {
	case column.Default != "":
		b.withStored("SELECT "+column.Default, nil, func(n *pg.Node) {
			e = b.defaultExpr(onlyTarget(n), column)
		})
		return e
	case column.Sequence != 0:
		return b.coerce(b.builtIn("nextval", nowhere, integer(int64(column.Sequence), types.RegClass)), column.Type)
	}
	return null(column.Type)
}

func (b *binder) defaultExpr(n *pg.Node, column catalog.Column) ir.Expr {
	b.level.clause = defaultClause
	return b.assign(b.operand(n), column, "default expression", nowhere)
}

// defaults returns the query that gives any number of rows of the columns' defaults.
func (b *binder) defaults(columns []catalog.Column) *ir.Defaults {
	series := b.builtIn("generate_series", nowhere, integer(1, types.Int8), &ir.Param{T: types.Int8})
	q := result{rel: &ir.Expand{Input: oneRow(), Calls: []ir.SetCall{b.newSetCall(series, nil)}}}
	for _, column := range columns {
		q.outputs = append(q.outputs, output{name: column.Name})
	}
	return b.finish("SELECT", b.mapOutputs(q, func(i int, _ ir.Expr) ir.Expr { return b.defaultOf(columns[i]) }))
}

func columnPosition(table *catalog.Relation, name string, at int32) int {
	i := table.ColumnNamed(name)
	if i < 0 {
		fail(at, catalog.ErrNoColumn(name, table.Name))
	}
	return i
}

// targetPosition returns the column that an INSERT or a SET names.
func targetPosition(table *catalog.Relation, target *pg.ResTarget) int {
	i := columnPosition(table, target.Name, target.Location)
	refuse(len(target.Indirection) > 0, target.Location, "assignment to a part of a column")
	return i
}

// listedColumns returns the positions of the columns that INSERT or COPY lists, or of all if there is no list.
func listedColumns(table *catalog.Relation, list []*pg.Node) (positions []int) {
	for _, n := range list {
		target := cmp.Or(n.GetResTarget(), &pg.ResTarget{Name: n.GetString_().GetSval(), Location: nowhere})
		i := targetPosition(table, target)
		if slices.Contains(positions, i) {
			failf(target.Location, pgerr.DuplicateColumn, "column %q specified more than once", target.Name)
		}
		positions = append(positions, i)
	}
	for i := 0; len(list) == 0 && i < len(table.Columns); i++ {
		positions = append(positions, i)
	}
	return positions
}

func (b *binder) insert(n *pg.InsertStmt) result {
	l := b.push()
	defer b.pop(l)
	table := b.table(n.Relation, "insert into")
	w := &ir.Write{Kind: ir.Insert, Table: table, Input: oneRow(), New: make([]*ir.Column, len(table.Columns))}
	w.Checks = b.checks(table)
	if n.SelectStmt != nil {
		b.insertRows(n, w)
	}
	var p projection
	for i, column := range table.Columns {
		if w.New[i] == nil || (column.Identity != 0 && n.Override == pg.OverridingKind_OVERRIDING_USER_VALUE) {
			w.New[i] = b.project(l, &p, column.Name, b.defaultOf(column))
		}
	}
	w.Input = p.over(w.Input)
	if n.OnConflictClause != nil {
		w.Conflict = b.conflict(n, w)
	}
	l.scope = []visible{{}}
	return b.returning(w, n.Relation, n.ReturningList)
}

// insertRows sets the input of w, and the New columns that it gives.
func (b *binder) insertRows(n *pg.InsertStmt, w *ir.Write) {
	s, positions := n.SelectStmt.GetSelectStmt(), listedColumns(w.Table, n.Cols)
	fit := func(nodes []*pg.Node) {
		if len(nodes) > len(positions) {
			failf(locate(nodes[len(positions)]), pgerr.SyntaxError, "INSERT has more expressions than target columns")
		}
		if len(nodes) < len(n.Cols) {
			failf(locate(n.Cols[len(nodes)]), pgerr.SyntaxError, "INSERT has more target columns than expressions")
		}
	}
	columnFor := func(i int, value *pg.Node) catalog.Column {
		column := w.Table.Columns[positions[i]]
		if n.Override == pg.OverridingKind_OVERRIDING_NOT_SET && column.Identity == 'a' && value.GetSetToDefault() == nil {
			fail(nowhere, errIdentity("cannot insert a non-DEFAULT value into column %q", column).WithHint("Use OVERRIDING SYSTEM VALUE to override."))
		}
		return column
	}
	limited := s.LimitCount != nil || s.LimitOffset != nil
	hasClauses := limited || len(s.SortClause) > 0 || len(s.LockingClause) > 0 || s.WithClause != nil
	if len(s.ValuesLists) == 0 || hasClauses {
		q := b.openQuery(s)
		nodes := make([]*pg.Node, len(q.outputs))
		for i, out := range q.outputs {
			nodes[i] = out.node
		}
		fit(nodes)
		q = b.mapOutputs(q, func(i int, e ir.Expr) ir.Expr { return b.assign(e, columnFor(i, nil), "expression", locate(nodes[i])) })
		w.Input = q.rel
		for i, column := range q.columns() {
			w.New[positions[i]] = column
		}
		return
	}
	b.level.clause = valuesClause
	rows, values := valueLists(s.ValuesLists), &ir.Values{}
	fit(rows[0])
	for _, row := range rows {
		exprs := make([]ir.Expr, len(row))
		for i, value := range row {
			exprs[i] = b.stored(value, columnFor(i, value))
		}
		values.Rows = append(values.Rows, exprs)
	}
	for _, position := range positions[:len(rows[0])] {
		w.New[position] = b.newColumn(w.Table.Columns[position].Name, w.Table.Columns[position].Type)
		values.Cols = append(values.Cols, w.New[position])
	}
	w.Input = values
}

func errIdentity(format string, column catalog.Column) *pgerr.Error {
	return pgerr.New(pgerr.GeneratedAlways, format, column.Name).
		WithDetail("Column %q is an identity column defined as GENERATED ALWAYS.", column.Name)
}

func (b *binder) conflict(insert *pg.InsertStmt, w *ir.Write) *ir.Conflict {
	n := insert.OnConflictClause
	c := &ir.Conflict{Indexes: arbiters(n.Infer, w.Table)}
	if n.Action == pg.OnConflictAction_ONCONFLICT_NOTHING {
		return c
	}
	if n.Infer == nil {
		fail(n.Location, pgerr.New(pgerr.SyntaxError, "ON CONFLICT DO UPDATE requires inference specification or constraint name").
			WithHint("For example, ON CONFLICT (column_name)."))
	}
	excluded := plainAttributes(w.New)
	for i, column := range w.Table.Columns {
		excluded[i].name = column.Name
	}
	existing, columns := b.targetItem(w.Table, insert.Relation)
	b.level.scope = []visible{existing, whole(b.newItem("excluded", excluded, nil))}
	c.Existing, c.Set = columns, b.assignments(w.Table, n.TargetList)
	if n.WhereClause != nil {
		c.Where = b.condition(whereClause, n.WhereClause)
	}
	return c
}

// arbiters returns the unique indexes that ON CONFLICT names, or all if it names none.
func arbiters(n *pg.InferClause, table *catalog.Relation) (oids []uint32) {
	refuse(n.GetWhereClause() != nil, n.GetLocation(), "WHERE in the target of ON CONFLICT")
	var numbers []int16
	for _, node := range n.GetIndexElems() {
		element := node.GetIndexElem()
		refuse(element.Expr != nil || len(element.Collation)+len(element.Opclass) > 0 ||
			element.Ordering != pg.SortByDir_SORTBY_DEFAULT || element.NullsOrdering != pg.SortByNulls_SORTBY_NULLS_DEFAULT,
			n.Location, "anything but column names in the target of ON CONFLICT")
		numbers = append(numbers, table.Columns[columnPosition(table, element.Name, n.Location)].Number)
	}
	asSet := func(list []int16) []int16 { return slices.Compact(slices.Sorted(slices.Values(list))) }
	for _, index := range table.Indexes {
		named := n != nil && index.Constraint && index.Name == n.Conname
		if index.Unique && (n == nil || named || slices.Equal(asSet(index.Columns), asSet(numbers))) {
			oids = append(oids, index.OID)
		}
	}
	switch {
	case oids != nil || n == nil:
	case n.Conname != "":
		failf(nowhere, pgerr.UndefinedObject, "constraint %q for table %q does not exist", n.Conname, table.Name)
	default:
		failf(nowhere, pgerr.InvalidColumnReference, "there is no unique or exclusion constraint matching the ON CONFLICT specification")
	}
	return oids
}

// targetItem returns new columns for a row of the table that is written, under the name that n gives it.
func (b *binder) targetItem(table *catalog.Relation, n *pg.RangeVar) (visible, []*ir.Column) {
	attributes, columns := b.tableColumns(table, cmp.Or(n.Alias.GetAliasname(), table.Name))
	it := b.newItem(table.Name, attributes, n.Alias)
	it.isTable = true
	if n.Alias == nil {
		it.schema = table.Schema
	}
	return whole(it), columns
}

// assignments binds a SET list. The result has an entry for each column, nil for one that stays.
func (b *binder) assignments(table *catalog.Relation, list []*pg.Node) []ir.Expr {
	b.level.clause = updateClause
	values := make([]ir.Expr, len(table.Columns))
	for _, n := range list {
		target := n.GetResTarget()
		i := targetPosition(table, target)
		column, value := table.Columns[i], target.Val
		if values[i] != nil {
			failf(nowhere, pgerr.SyntaxError, "multiple assignments to same column %q", column.Name)
		}
		multiple := value.GetMultiAssignRef()
		if row := multiple.GetSource().GetRowExpr(); row != nil {
			checkAssigned(multiple, len(row.Args))
			value, multiple = row.Args[multiple.Colno-1], nil
		}
		if column.Identity == 'a' && value.GetSetToDefault() == nil {
			fail(nowhere, errIdentity("column %q can only be updated to DEFAULT", column))
		}
		if multiple != nil {
			values[i] = b.assign(b.subqueryColumn(multiple), column, "expression", target.Location)
		} else {
			values[i] = b.stored(value, column)
		}
	}
	return values
}

func checkAssigned(n *pg.MultiAssignRef, values int) {
	if values != int(n.Ncolumns) {
		failf(locate(n.Source), pgerr.SyntaxError, "number of columns does not match number of values")
	}
}

// subqueryColumn binds one column's part of SET (a, b) = (SELECT …). The query runs for each.
func (b *binder) subqueryColumn(n *pg.MultiAssignRef) ir.Expr {
	link, before := n.Source.GetSubLink(), b.volatileCalls
	refuse(link.GetSubLinkType() != pg.SubLinkType_EXPR_SUBLINK, locate(n.Source), "assigning several columns from anything but ROW() or a subquery")
	q := b.query(link.Subselect)
	refuse(b.volatileCalls > before, link.Location, "assigning several columns from a subquery with a volatile function")
	checkAssigned(n, len(q.outputs))
	value := q.outputs[n.Colno-1].value
	return &ir.Subquery{Kind: ir.Scalar, Rel: q.rel, Value: value, T: value.Type()}
}

// change starts an UPDATE or a DELETE, with the rows that it is for.
func (b *binder) change(kind ir.WriteKind, table *catalog.Relation, n *pg.RangeVar, from []*pg.Node, where *pg.Node) *ir.Write {
	target, columns := b.targetItem(table, n)
	scan := &ir.Scan{Table: table, Alias: target.name, Cols: columns}
	b.addSystemColumns(target.item, scan)
	target.systemColumn(catalog.AddressColumn)
	b.level.scope = []visible{target}
	return &ir.Write{Kind: kind, Table: table, Input: b.filter(b.from(scan, from), where), RowID: scan.RowID}
}

func (b *binder) update(n *pg.UpdateStmt) result {
	l := b.push()
	defer b.pop(l)
	w := b.change(ir.Update, b.table(n.Relation, "update"), n.Relation, n.FromClause, n.WhereClause)
	var p projection
	w.New, w.Checks = make([]*ir.Column, len(w.Table.Columns)), b.checks(w.Table)
	for i, e := range b.assignments(w.Table, n.TargetList) {
		if e != nil {
			w.New[i] = b.project(l, &p, w.Table.Columns[i].Name, e)
		}
	}
	w.Input = p.over(w.Input)
	return b.returning(w, n.Relation, n.ReturningList)
}

func (b *binder) delete(n *pg.DeleteStmt) result {
	defer b.pop(b.push())
	w := b.change(ir.Delete, b.table(n.Relation, "delete from"), n.Relation, n.UsingClause, n.WhereClause)
	return b.returning(w, n.Relation, n.ReturningList)
}

// returning completes a write. The row as stored takes the first place in the scope.
func (b *binder) returning(w *ir.Write, name *pg.RangeVar, list []*pg.Node) result {
	l, q := b.level, result{rel: w}
	l.scope[0], w.Result = b.targetItem(w.Table, name)
	l.clause = returningClause
	for _, t := range b.targets(list) {
		q.outputs = append(q.outputs, output{t.name, t.bind(), t.node})
	}
	return b.closed(q)
}
