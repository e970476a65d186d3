package sql

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The statements of dumps and migrations that concern what pgknn does not keep.

// alterOwner binds OWNER TO of a schema. There is one role, which owns everything.
func (b *binder) alterOwner(n *pg.AlterOwnerStmt) ir.Statement {
	refuse(n.ObjectType != pg.ObjectType_OBJECT_SCHEMA, nowhere, b.parsed.command())
	b.checkSchema(n.Object.GetString_().GetSval(), nowhere)
	return &ir.NoOp{Command: "ALTER SCHEMA"}
}

// unkeptComment binds COMMENT ON anything but a relation or a column.
func (b *binder) unkeptComment(n *pg.CommentStmt) ir.Statement {
	kind := enumWords(n.Objtype.String(), "OBJECT_")
	parts := words(n.Object.GetList().GetItems())
	switch n.Objtype {
	case pg.ObjectType_OBJECT_EXTENSION:
		if name := n.Object.GetString_().GetSval(); name != "postgis" {
			failf(nowhere, pgerr.UndefinedObject, "extension %q does not exist", name)
		}
		return &ir.NoOp{Command: "COMMENT"} // every dump has this one, which no user wrote
	case pg.ObjectType_OBJECT_SCHEMA:
		b.checkSchema(n.Object.GetString_().GetSval(), nowhere)
	case pg.ObjectType_OBJECT_INDEX:
		name := b.qualifiedName(parts, nowhere)
		if _, x := b.catalog.Index(b.catalog.Resolve(name.Schema, name.Name, b.path)); x == nil {
			fail(nowhere, catalog.ErrNoRelation(dotted(name)))
		}
	case pg.ObjectType_OBJECT_TABCONSTRAINT:
		kind = "CONSTRAINT"
		table, name := b.relation(b.qualifiedName(parts[:len(parts)-1], nowhere), nowhere), parts[len(parts)-1]
		if !table.HasConstraint(name) {
			fail(nowhere, catalog.ErrNoConstraint(name, table.Name))
		}
	default:
		refuse(true, nowhere, "COMMENT ON "+kind)
	}
	return &ir.NoOp{Command: "COMMENT", Notice: "the comment on this " + strings.ToLower(kind) + " is not kept"}
}

// dropFunction binds DROP FUNCTION. There are none but the built-in ones.
func (b *binder) dropFunction(n *pg.DropStmt) ir.Statement {
	var missing []string
	for _, object := range n.Objects {
		f := object.GetObjectWithArgs()
		name := b.qualifiedName(words(f.Objname), nowhere)
		if b.isBuiltIn(name, f) {
			failf(nowhere, pgerr.DependentObjectsStillExist, "cannot drop function %s because it is built in", dotted(name))
		}
		if !n.MissingOk {
			failf(nowhere, pgerr.UndefinedFunction, "function %s does not exist", dotted(name))
		}
		missing = append(missing, fmt.Sprintf("function %s does not exist, skipping", dotted(name)))
	}
	return &ir.NoOp{Command: "DROP FUNCTION", Notice: strings.Join(missing, "\n")}
}

func (b *binder) isBuiltIn(name ir.Name, f *pg.ObjectWithArgs) bool {
	sameType := func(arg *pg.Node, t *types.Type) bool {
		written := arg.GetTypeName()
		if len(written.ArrayBounds) > 0 {
			t = t.Elem
		}
		return t != nil && t.Name == lastWord(written.Names)
	}
	return slices.ContainsFunc(function.Named(name.Name), func(builtIn *function.Func) bool {
		inSchema := name.Schema == "" || name.Schema == builtIn.Schema
		return inSchema && (f.ArgsUnspecified || slices.EqualFunc(f.Objargs, builtIn.Args, sameType))
	})
}

// dropExtension binds DROP EXTENSION, which pg_dump --clean writes. PostGIS stays, as it is
// built in, so the statement succeeds only where PostgreSQL's would drop nothing else.
func (b *binder) dropExtension(n *pg.DropStmt) ir.Statement {
	drop := &ir.NoOp{Command: "DROP EXTENSION"}
	for _, name := range words(n.Objects) {
		switch {
		case name == "postgis":
			b.checkPostGISUnused(n.Behavior == pg.DropBehavior_DROP_CASCADE)
		case n.MissingOk:
			drop.Notice = fmt.Sprintf("extension %q does not exist, skipping", name)
		default:
			failf(nowhere, pgerr.UndefinedObject, "extension %q does not exist", name)
		}
	}
	return drop
}

func (b *binder) checkPostGISUnused(cascade bool) {
	spatial := func(c catalog.Column) bool { return c.Type.Schema() == catalog.PublicSchema }
	for _, r := range b.catalog.Relations() {
		if r.Rows == nil && slices.ContainsFunc(r.Columns, spatial) {
			refuse(cascade, nowhere, "DROP EXTENSION … CASCADE")
			fail(nowhere, pgerr.New(pgerr.DependentObjectsStillExist, "cannot drop extension postgis because other objects depend on it").
				WithDetail("%s %s depends on it", r.Kind.Noun(), r.Name))
		}
	}
}

// tunesStorage reports whether a table's option steers only pages, vacuum or parallel scans, which pgknn lacks.
func tunesStorage(option string) bool {
	return strings.HasPrefix(option, "autovacuum_") ||
		slices.Contains([]string{"fillfactor", "parallel_workers", "toast_tuple_target", "vacuum_truncate", "vacuum_index_cleanup"}, option)
}

// tuning binds an action of ALTER TABLE that could change no answer, and returns nil for any other.
func tuning(n *pg.AlterTableCmd, table *catalog.Relation) ir.Alteration {
	switch n.Subtype {
	case pg.AlterTableType_AT_SetStatistics, pg.AlterTableType_AT_SetStorage, pg.AlterTableType_AT_SetCompression:
		columnPosition(table, n.Name, nowhere)
	case pg.AlterTableType_AT_ClusterOn:
		checkIndexExists(table, n.Name)
	case pg.AlterTableType_AT_SetRelOptions, pg.AlterTableType_AT_ResetRelOptions:
		checkStorage(n.Def.GetList().GetItems(), pg.OnCommitAction_ONCOMMIT_NOOP, "", "")
	case pg.AlterTableType_AT_ChangeOwner, pg.AlterTableType_AT_ReplicaIdentity, pg.AlterTableType_AT_DropCluster:
	default:
		return nil
	}
	return &ir.NoChange{}
}

func checkIndexExists(table *catalog.Relation, name string) {
	if !slices.ContainsFunc(table.Indexes, func(x catalog.Index) bool { return x.Name == name }) {
		failf(nowhere, pgerr.UndefinedObject, "index %q for table %q does not exist", name, table.Name)
	}
}

// copyTarget returns the table that COPY FROM fills. Every dump of PostGIS has a COPY of the
// user's own rows of spatial_ref_sys, which are nearly always none, so that is let through.
func (b *binder) copyTarget(n *pg.RangeVar) *catalog.Relation {
	r := b.relation(b.relationName(n), n.Location)
	if r.Rows != nil && r.Kind == catalog.Table && r.Schema == catalog.PublicSchema {
		b.writes = true
		return r
	}
	return b.table(n, "copy to")
}
