package sql

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// alter binds ALTER TABLE or ALTER VIEW, whose actions come from a function of the relation.
func (b *binder) alter(kind pg.ObjectType, n *pg.RangeVar, ifExists bool, actions func(*catalog.Relation) []ir.Alteration) ir.Statement {
	refuse(kind != pg.ObjectType_OBJECT_TABLE && kind != pg.ObjectType_OBJECT_VIEW, nowhere, b.parsed.command())
	if name := b.relationName(n); ifExists && b.catalog.Resolve(name.Schema, name.Name, b.path) == 0 {
		return &ir.NoOp{Command: b.parsed.command(), Notice: `relation "` + name.Name + `" does not exist, skipping`}
	}
	r := b.ownRelation(n)
	if kind == pg.ObjectType_OBJECT_VIEW && r.Kind != catalog.View {
		failf(nowhere, pgerr.WrongObjectType, "%q is not a view", r.Name)
	}
	return &ir.AlterTable{Table: r, Actions: actions(r)}
}

func (b *binder) rename(n *pg.RenameStmt) ir.Statement {
	kind, action := n.RenameType, ir.Alteration(&ir.RenameTable{To: n.Newname})
	refuse(kind == pg.ObjectType_OBJECT_TABCONSTRAINT, nowhere, "RENAME CONSTRAINT")
	if kind == pg.ObjectType_OBJECT_COLUMN {
		kind, action = n.RelationType, &ir.RenameColumn{From: n.Subname, To: n.Newname}
	}
	return b.alter(kind, n.Relation, n.MissingOk, func(*catalog.Relation) []ir.Alteration { return []ir.Alteration{action} })
}

func (b *binder) comment(n *pg.CommentStmt) ir.Statement {
	action, parts := &ir.SetComment{Text: n.Comment}, words(n.Object.GetList().GetItems())
	kinds := map[pg.ObjectType]catalog.Kind{
		pg.ObjectType_OBJECT_TABLE: catalog.Table, pg.ObjectType_OBJECT_VIEW: catalog.View,
	}
	wanted, isRelation := kinds[n.Objtype]
	if !isRelation {
		refuse(n.Objtype != pg.ObjectType_OBJECT_COLUMN, nowhere, "COMMENT ON "+enumWords(n.Objtype.String(), "OBJECT_"))
		if len(parts) == 1 {
			failf(nowhere, pgerr.SyntaxError, "column name must be qualified")
		}
		action.Column, parts = parts[len(parts)-1], parts[:len(parts)-1]
	}
	name := b.qualifiedName(parts, nowhere)
	r := b.ownRelation(&pg.RangeVar{Schemaname: name.Schema, Relname: name.Name, Location: nowhere})
	if isRelation && r.Kind != wanted {
		failf(nowhere, pgerr.WrongObjectType, "%q is not a %s", r.Name, wanted.Noun())
	}
	return &ir.AlterTable{Table: r, Actions: []ir.Alteration{action}}
}

func (b *binder) alterTable(n *pg.AlterTableStmt) ir.Statement {
	return b.alter(n.Objtype, n.Relation, n.MissingOk, func(r *catalog.Relation) (actions []ir.Alteration) {
		if r.Kind != catalog.Table {
			failf(nowhere, pgerr.WrongObjectType, "%q is not a table", r.Name)
		}
		r = r.Clone() // it gains the columns that are added, for the actions that follow
		for _, cmd := range n.Cmds {
			actions = append(actions, b.alteration(cmd.GetAlterTableCmd(), r))
		}
		return actions
	})
}

func (b *binder) alteration(n *pg.AlterTableCmd, table *catalog.Relation) ir.Alteration {
	switch n.Subtype {
	case pg.AlterTableType_AT_AddColumn:
		column, keys := b.columnDef(n.Def.GetColumnDef(), table.Name)
		alone := &ir.CreateTable{Name: ir.Name{Name: table.Name}, Columns: []ir.ColumnDef{column}, Keys: keys}
		checkColumns(alone.Columns)
		settleKeys(alone)
		add := &ir.AddColumn{Column: alone.Columns[0], Keys: alone.Keys, IfNotExists: n.MissingOk}
		if column.Default != "" {
			add.Fill = b.defaults([]catalog.Column{column.Column})
		}
		table.Columns = append(table.Columns, column.Column)
		return add
	case pg.AlterTableType_AT_DropColumn:
		table.Columns = slices.DeleteFunc(table.Columns, func(c catalog.Column) bool { return c.Name == n.Name })
		return &ir.DropColumn{Name: n.Name, IfExists: n.MissingOk, Cascade: n.Behavior == pg.DropBehavior_DROP_CASCADE}
	case pg.AlterTableType_AT_ColumnDefault:
		column := table.Columns[columnPosition(table, n.Name, nowhere)]
		if n.Def == nil {
			return &ir.SetDefault{Column: n.Name}
		}
		return &ir.SetDefault{Column: n.Name, Default: b.defaultText(n.Def, column)}
	case pg.AlterTableType_AT_SetNotNull, pg.AlterTableType_AT_DropNotNull:
		return &ir.SetNotNull{Column: n.Name, NotNull: n.Subtype == pg.AlterTableType_AT_SetNotNull}
	case pg.AlterTableType_AT_AddConstraint:
		k := key(n.Def.GetConstraint(), words(n.Def.GetConstraint().Keys))
		for _, name := range k.Columns {
			t := table.Columns[columnPosition(table, name, nowhere)].Type
			checkIndexable(t.Compare != nil, t, catalog.BTree)
		}
		return &ir.AddKey{Key: k}
	case pg.AlterTableType_AT_DropConstraint:
		return &ir.DropConstraint{Name: n.Name, IfExists: n.MissingOk}
	}
	refuse(true, nowhere, "ALTER TABLE … "+keywordsOf(strings.TrimPrefix(n.Subtype.String(), "AT_")))
	return nil
}
