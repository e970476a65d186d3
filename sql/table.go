package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// maxTableColumns is PostgreSQL's limit.
const maxTableColumns = 1600

var serialTypes = map[string]*types.Type{
	"smallserial": types.Int2, "serial2": types.Int2, "serial": types.Int4, "serial4": types.Int4,
	"bigserial": types.Int8, "serial8": types.Int8,
}

// newName returns the name of a relation that is to be made. An UNLOGGED one is simply durable.
func (b *binder) newName(n *pg.RangeVar) ir.Name {
	name := b.relationName(n)
	if n.Relpersistence == "t" {
		if name.Schema != "" && name.Schema != catalog.TempSchema {
			failf(n.Location, pgerr.InvalidTableDefinition, "cannot create temporary relation in non-temporary schema")
		}
		name.Schema = catalog.TempSchema
	}
	return name
}

// checkStorage refuses the clauses about how a table is stored, but for those that ask for nothing.
func checkStorage(options []*pg.Node, onCommit pg.OnCommitAction, method, tablespace string) {
	for _, n := range options {
		option := n.GetDefElem()
		refuse(!tunesStorage(option.Defname) && (option.Defname != "oids" || flag(option)), option.Location, "storage parameter "+option.Defname)
	}
	refuse(onCommit == pg.OnCommitAction_ONCOMMIT_DROP, nowhere, "ON COMMIT DROP")
	refuse(onCommit == pg.OnCommitAction_ONCOMMIT_DELETE_ROWS, nowhere, "ON COMMIT DELETE ROWS")
	refuse(method != "" && method != "heap", nowhere, "a table access method")
	refuse(tablespace != "" && tablespace != "pg_default", nowhere, "TABLESPACE")
}

func (b *binder) createTable(n *pg.CreateStmt) ir.Statement {
	refuse(n.Partbound != nil || n.Partspec != nil, nowhere, "partitioning")
	refuse(len(n.InhRelations) > 0, nowhere, "INHERITS")
	refuse(n.OfTypename != nil, nowhere, "CREATE TABLE OF")
	checkStorage(n.Options, n.Oncommit, n.AccessMethod, n.Tablespacename)
	t := &ir.CreateTable{Name: b.newName(n.Relation), IfNotExists: n.IfNotExists}
	var checks []*pg.Constraint
	for _, node := range n.TableElts {
		switch element := node.Node.(type) {
		case *pg.Node_ColumnDef:
			column, keys := b.columnDef(element.ColumnDef, t.Name.Name)
			t.Columns, t.Keys = append(t.Columns, column), append(t.Keys, keys...)
			checks = append(checks, checksOn(element.ColumnDef.Constraints)...)
		case *pg.Node_Constraint:
			if element.Constraint.Contype == pg.ConstrType_CONSTR_CHECK {
				checks = append(checks, element.Constraint)
			} else {
				t.Keys = append(t.Keys, key(element.Constraint, words(element.Constraint.Keys)))
			}
		case *pg.Node_TableLikeClause:
			like := element.TableLikeClause
			refuse(like.Options != 0, like.Relation.Location, "LIKE … INCLUDING")
			for _, c := range b.relation(b.relationName(like.Relation), like.Relation.Location).Columns {
				column := catalog.Column{Name: c.Name, Type: c.Type, Mod: c.Mod, NotNull: c.NotNull}
				column.CollateC = c.CollateC
				t.Columns = append(t.Columns, ir.ColumnDef{Column: column})
			}
		}
	}
	checkColumns(t.Columns)
	settleKeys(t)
	table := &catalog.Relation{Schema: cmp.Or(t.Name.Schema, b.catalog.CreationSchema(b.path)), Name: t.Name.Name}
	for _, c := range t.Columns {
		table.Columns = append(table.Columns, c.Column)
	}
	for _, c := range checks {
		add := b.newCheck(c, table)
		add.NotValid = false // there are no rows yet
		t.Checks = append(t.Checks, add)
	}
	return t
}

func checkColumns(columns []ir.ColumnDef) {
	if len(columns) > maxTableColumns {
		failf(nowhere, pgerr.TooManyColumns, "tables can have at most %d columns", maxTableColumns)
	}
	for i, c := range columns {
		if slices.ContainsFunc(columns[:i], func(other ir.ColumnDef) bool { return other.Name == c.Name }) {
			failf(nowhere, pgerr.DuplicateColumn, "column %q specified more than once", c.Name)
		}
		if t := cmp.Or(c.Type.Elem, c.Type); t.Category == types.PseudoCategory {
			failf(nowhere, pgerr.InvalidTableDefinition, "column %q has pseudo-type %s", c.Name, c.Type.SQLName)
		}
	}
}

// settleKeys checks the keys against the columns, puts the primary key first, and drops repeats.
func settleKeys(t *ir.CreateTable) {
	var keys []ir.Key
	for _, k := range t.Keys {
		for _, name := range k.Columns {
			i := slices.IndexFunc(t.Columns, func(c ir.ColumnDef) bool { return c.Name == name })
			if i < 0 {
				failf(nowhere, pgerr.UndefinedColumn, "column %q named in key does not exist", name)
			}
			checkIndexable(t.Columns[i].Type.Compare != nil, t.Columns[i].Type, catalog.BTree)
			t.Columns[i].NotNull = t.Columns[i].NotNull || k.Primary
		}
		if k.Primary && len(keys) > 0 && keys[0].Primary {
			failf(nowhere, pgerr.InvalidTableDefinition, "multiple primary keys for table %q are not allowed", t.Name.Name)
		}
		if k.Primary {
			keys = slices.Insert(keys, 0, k)
		} else {
			keys = append(keys, k)
		}
	}
	t.Keys = nil
	for _, k := range keys {
		if i := slices.IndexFunc(t.Keys, func(other ir.Key) bool { return slices.Equal(other.Columns, k.Columns) }); i >= 0 {
			t.Keys[i].Name = cmp.Or(t.Keys[i].Name, k.Name)
		} else {
			t.Keys = append(t.Keys, k)
		}
	}
}

// key binds a PRIMARY KEY or UNIQUE constraint, and refuses any other.
func key(n *pg.Constraint, columns []string) ir.Key {
	switch at := n.Location; n.Contype {
	case pg.ConstrType_CONSTR_PRIMARY, pg.ConstrType_CONSTR_UNIQUE:
		refuse(n.Deferrable || n.Initdeferred, at, "DEFERRABLE")
		refuse(n.NullsNotDistinct, at, "NULLS NOT DISTINCT")
		refuse(len(n.Including) > 0, at, "INCLUDE")
		refuse(n.Indexname != "", at, "USING INDEX")
		checkStorage(n.Options, pg.OnCommitAction_ONCOMMIT_NOOP, "", n.Indexspace)
	case pg.ConstrType_CONSTR_FOREIGN:
		refuse(true, at, "a FOREIGN KEY constraint")
	case pg.ConstrType_CONSTR_GENERATED:
		refuse(true, at, "a generated column")
	default:
		refuse(true, at, "a constraint of the kind "+enumWords(strings.Replace(n.Contype.String(), "ATTR_", "", 1), "CONSTR_"))
	}
	for i, name := range columns {
		if slices.Contains(columns[:i], name) {
			failf(n.Location, pgerr.DuplicateColumn, "column %q appears twice in a key", name)
		}
	}
	return ir.Key{Name: n.Conname, Columns: columns, Primary: n.Contype == pg.ConstrType_CONSTR_PRIMARY}
}

func (b *binder) columnDef(n *pg.ColumnDef, table string) (c ir.ColumnDef, keys []ir.Key) {
	refuse(n.Compression != "" || n.StorageName != "" || len(n.Fdwoptions) > 0, n.Location, "COMPRESSION, STORAGE or OPTIONS on a column")
	c.Name = n.Colname
	if t := serialTypes[lastWord(n.TypeName.Names)]; t != nil {
		refuse(len(n.TypeName.ArrayBounds) > 0, n.TypeName.Location, "an array of serial")
		c.Type, c.Mod, c.NotNull, c.Counter = t, packModifier(t, n.TypeName), true, counter(nil, t, nil)
	} else {
		c.Type, c.Mod = b.typeName(n.TypeName)
	}
	if n.CollClause != nil {
		c.CollateC = checkCollation(n.CollClause.Collname, c.Type, n.CollClause.Location) == explicitC
	}
	nullable, defaulted := false, c.Counter != nil
	for _, node := range n.Constraints {
		constraint := node.GetConstraint()
		switch constraint.Contype {
		case pg.ConstrType_CONSTR_NULL:
			nullable = true
		case pg.ConstrType_CONSTR_NOTNULL:
			c.NotNull = true
		case pg.ConstrType_CONSTR_DEFAULT, pg.ConstrType_CONSTR_IDENTITY:
			if defaulted {
				failf(constraint.Location, pgerr.SyntaxError, "multiple default values specified for column %q of table %q", c.Name, table)
			}
			defaulted = true
			if constraint.RawExpr != nil {
				b.setDefault(&c.Column, constraint.RawExpr)
			} else {
				b.identity(&c, constraint)
			}
		case pg.ConstrType_CONSTR_ATTR_NOT_DEFERRABLE, pg.ConstrType_CONSTR_ATTR_IMMEDIATE:
		case pg.ConstrType_CONSTR_CHECK: // the caller binds it, once all the columns are known
		default:
			keys = append(keys, key(constraint, []string{c.Name}))
		}
		if nullable && c.NotNull {
			failf(constraint.Location, pgerr.SyntaxError, "conflicting NULL/NOT NULL declarations for column %q of table %q", c.Name, table)
		}
	}
	return c, keys
}

// setDefault checks a column's default, and gives it to the column as the catalog keeps it.
func (b *binder) setDefault(column *catalog.Column, n *pg.Node) {
	column.Default, column.Sequence = b.defaultText(n, *column), b.sequenceOfDefault(n, *column)
	if column.Sequence != 0 {
		column.Default = ""
	}
}

// defaultText checks a column's default, and returns it as the catalog keeps it.
func (b *binder) defaultText(n *pg.Node, column catalog.Column) string {
	inner := newBinder(b.parsed, Options{Env: b.Env})
	inner.defaultExpr(n, column)
	c := n.GetAConst()
	if c.GetIsnull() {
		return ""
	}
	if c.GetSval() == nil {
		return b.parsed.deparse(n)
	}
	// A string is read now, so that 'now' stays what it is.
	v := inner.close(readInterval(literal(c), column.Type, column.Mod), column.Type).(*ir.Const).Value
	name := column.Type.SQLName
	if cmp.Or(column.Type.Elem, column.Type) == types.Bpchar {
		name = column.Type.Name // "character" alone means a length of 1
	}
	format := b.Env.Format
	format.ExtraFloatDigits = 1
	return "'" + strings.ReplaceAll(column.Type.Text(v, &format), "'", "''") + "'::" + name
}

func (b *binder) createTableAs(n *pg.CreateTableAsStmt) ir.Statement {
	refuse(n.Objtype != pg.ObjectType_OBJECT_TABLE, nowhere, "CREATE MATERIALIZED VIEW")
	checkStorage(n.Into.Options, n.Into.OnCommit, n.Into.AccessMethod, n.Into.TableSpaceName)
	b.lifter, b.writes = nil, true
	q := b.inner(n.Query, "CREATE TABLE AS")
	return &ir.CreateTable{
		Name: b.newName(n.Into.Rel), Columns: b.columnsFrom(q, words(n.Into.ColNames)), IfNotExists: n.IfNotExists,
		As: q, NoData: n.Into.SkipData,
	}
}

// columnsFrom returns the columns of a relation that is made from a query. The first have the given names.
func (b *binder) columnsFrom(q *ir.Query, names []string) []ir.ColumnDef {
	if len(names) > len(q.Cols) {
		failf(nowhere, pgerr.SyntaxError, "too many column names were specified")
	}
	columns := make([]ir.ColumnDef, len(q.Cols))
	for i, field := range q.Fields {
		columns[i].Column = catalog.Column{Name: field.Name, Type: q.Cols[i].T, Mod: field.Mod}
		columns[i].CollateC = b.notes[q.Cols[i]].collation == implicitC
		if i < len(names) {
			columns[i].Name = names[i]
		}
	}
	checkColumns(columns)
	return columns
}
