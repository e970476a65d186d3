package sql

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// relationKinds gives the kind of relation that a statement names.
var relationKinds = map[pg.ObjectType]catalog.Kind{
	pg.ObjectType_OBJECT_TABLE: catalog.Table, pg.ObjectType_OBJECT_VIEW: catalog.View, pg.ObjectType_OBJECT_SEQUENCE: catalog.Sequence,
}

// alter binds ALTER TABLE, VIEW or SEQUENCE, whose actions come from a function of the relation.
func (b *binder) alter(kind pg.ObjectType, n *pg.RangeVar, ifExists bool, actions func(*catalog.Relation) []ir.Alteration) ir.Statement {
	wanted, isRelation := relationKinds[kind]
	refuse(!isRelation, nowhere, b.parsed.command())
	if name := b.relationName(n); ifExists && b.catalog.Resolve(name.Schema, name.Name, b.path) == 0 {
		return &ir.NoOp{Command: b.parsed.command(), Notice: `relation "` + name.Name + `" does not exist, skipping`}
	}
	r := b.ownRelation(n)
	if wanted != catalog.Table && r.Kind != wanted {
		failf(nowhere, pgerr.WrongObjectType, "%q is not a %s", r.Name, wanted.Noun())
	}
	return &ir.AlterTable{Table: r, Actions: actions(r), Command: b.parsed.command()}
}

func (b *binder) rename(n *pg.RenameStmt) ir.Statement {
	refuse(n.RenameType == pg.ObjectType_OBJECT_TABCONSTRAINT, nowhere, "RENAME CONSTRAINT")
	if n.RenameType != pg.ObjectType_OBJECT_COLUMN {
		return b.alter(n.RenameType, n.Relation, n.MissingOk, func(*catalog.Relation) []ir.Alteration {
			return []ir.Alteration{&ir.RenameTable{To: n.Newname}}
		})
	}
	return b.alter(n.RelationType, n.Relation, n.MissingOk, func(r *catalog.Relation) []ir.Alteration {
		return []ir.Alteration{&ir.RenameColumn{From: n.Subname, To: n.Newname, Checks: b.checksAfterRename(r, n.Subname, n.Newname)}}
	})
}

func (b *binder) comment(n *pg.CommentStmt) ir.Statement {
	action, parts := &ir.SetComment{Text: n.Comment}, words(n.Object.GetList().GetItems())
	wanted, isRelation := relationKinds[n.Objtype]
	if !isRelation {
		if n.Objtype != pg.ObjectType_OBJECT_COLUMN {
			return b.unkeptComment(n)
		}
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
	return &ir.AlterTable{Table: r, Actions: []ir.Alteration{action}, Command: "COMMENT"}
}

func (b *binder) alterTable(n *pg.AlterTableStmt) ir.Statement {
	return b.alter(n.Objtype, n.Relation, n.MissingOk, func(r *catalog.Relation) (actions []ir.Alteration) {
		r = r.Clone() // it gains the columns that are added, for the actions that follow
		for _, cmd := range n.Cmds {
			actions = append(actions, b.alteration(cmd.GetAlterTableCmd(), r))
		}
		return actions
	})
}

func (b *binder) alteration(n *pg.AlterTableCmd, table *catalog.Relation) ir.Alteration {
	if table.Kind != catalog.Table && n.Subtype != pg.AlterTableType_AT_ChangeOwner {
		failf(nowhere, pgerr.WrongObjectType, "%q is not a table", table.Name)
	}
	if action := tuning(n, table); action != nil {
		return action
	}
	switch n.Subtype {
	case pg.AlterTableType_AT_AddColumn:
		column, keys := b.columnDef(n.Def.GetColumnDef(), table.Name)
		alone := &ir.CreateTable{Name: ir.Name{Name: table.Name}, Columns: []ir.ColumnDef{column}, Keys: keys}
		checkColumns(alone.Columns)
		settleKeys(alone)
		add := &ir.AddColumn{Column: alone.Columns[0], Keys: alone.Keys, IfNotExists: n.MissingOk}
		if hasDefault(column.Column) {
			add.Fill = b.defaults([]catalog.Column{column.Column})
		}
		table.Columns = append(table.Columns, column.Column)
		for _, c := range checksOn(n.Def.GetColumnDef().Constraints) {
			add.Checks = append(add.Checks, b.newCheck(c, table))
		}
		return add
	case pg.AlterTableType_AT_DropColumn:
		table.Columns = slices.DeleteFunc(table.Columns, func(c catalog.Column) bool { return c.Name == n.Name })
		return &ir.DropColumn{Name: n.Name, IfExists: n.MissingOk, Cascade: n.Behavior == pg.DropBehavior_DROP_CASCADE}
	case pg.AlterTableType_AT_ColumnDefault:
		column := table.Columns[columnPosition(table, n.Name, nowhere)]
		if n.Def == nil {
			return &ir.SetDefault{Column: n.Name}
		}
		b.setDefault(&column, n.Def)
		return &ir.SetDefault{Column: n.Name, Default: column.Default, Sequence: column.Sequence}
	case pg.AlterTableType_AT_AddIdentity:
		add := &ir.AddIdentity{Column: ir.ColumnDef{Column: table.Columns[columnPosition(table, n.Name, nowhere)]}}
		b.identity(&add.Column, n.Def.GetConstraint())
		return add
	case pg.AlterTableType_AT_ValidateConstraint:
		i := table.CheckNamed(n.Name)
		if i < 0 {
			fail(nowhere, catalog.ErrNoConstraint(n.Name, table.Name))
		}
		return &ir.ValidateCheck{Check: b.storedCheck(table.Checks[i], table)}
	case pg.AlterTableType_AT_SetNotNull, pg.AlterTableType_AT_DropNotNull:
		return &ir.SetNotNull{Column: n.Name, NotNull: n.Subtype == pg.AlterTableType_AT_SetNotNull}
	case pg.AlterTableType_AT_AddConstraint:
		if c := n.Def.GetConstraint(); c.Contype == pg.ConstrType_CONSTR_CHECK {
			return b.newCheck(c, table)
		}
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
