package sql

import (
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// definition binds a statement that changes the catalog or a whole table, and returns nil for any other.
func (b *binder) definition(node *pg.Node) ir.Statement {
	switch n := node.Node.(type) {
	case *pg.Node_CreateStmt:
		return b.createTable(n.CreateStmt)
	case *pg.Node_CreateTableAsStmt:
		return b.createTableAs(n.CreateTableAsStmt)
	case *pg.Node_AlterTableStmt:
		return b.alterTable(n.AlterTableStmt)
	case *pg.Node_CreateSeqStmt:
		return b.createSequence(n.CreateSeqStmt)
	case *pg.Node_AlterSeqStmt:
		return b.alterSequence(n.AlterSeqStmt)
	case *pg.Node_AlterOwnerStmt:
		return b.alterOwner(n.AlterOwnerStmt)
	case *pg.Node_RenameStmt:
		return b.rename(n.RenameStmt)
	case *pg.Node_AlterObjectSchemaStmt:
		refuse(true, nowhere, b.parsed.command()+" … SET SCHEMA")
	case *pg.Node_CommentStmt:
		return b.comment(n.CommentStmt)
	case *pg.Node_DropStmt:
		return b.drop(n.DropStmt)
	case *pg.Node_TruncateStmt:
		t := &ir.Truncate{RestartIdentity: n.TruncateStmt.RestartSeqs}
		for _, name := range n.TruncateStmt.Relations {
			r := b.ownRelation(name.GetRangeVar())
			if r.Kind != catalog.Table {
				failf(nowhere, pgerr.WrongObjectType, "%q is not a table", r.Name)
			}
			t.Tables = append(t.Tables, r)
		}
		return t
	case *pg.Node_ViewStmt:
		return b.createView(n.ViewStmt)
	case *pg.Node_IndexStmt:
		return b.createIndex(n.IndexStmt)
	case *pg.Node_VacuumStmt:
		return b.maintain(n.VacuumStmt)
	case *pg.Node_ClusterStmt:
		// Rows have no physical order to put right.
		if name := n.ClusterStmt.Relation; name != nil {
			r, wanted := b.table(name, "cluster"), n.ClusterStmt.Indexname
			if wanted != "" {
				checkIndexExists(r, wanted)
			}
		}
		return &ir.NoOp{Command: "CLUSTER"}
	case *pg.Node_CreateSchemaStmt:
		refuse(n.CreateSchemaStmt.Authrole != nil, nowhere, "AUTHORIZATION")
		refuse(len(n.CreateSchemaStmt.SchemaElts) > 0, nowhere, "a statement inside CREATE SCHEMA")
		return &ir.CreateSchema{Name: n.CreateSchemaStmt.Schemaname, IfNotExists: n.CreateSchemaStmt.IfNotExists}
	case *pg.Node_CreateExtensionStmt:
		return createExtension(n.CreateExtensionStmt)
	}
	return nil
}

func createExtension(n *pg.CreateExtensionStmt) ir.Statement {
	if n.Extname != "postgis" {
		fail(nowhere, pgerr.New(pgerr.FeatureNotSupported, "extension %q is not available", n.Extname).WithHint("Only postgis is built in."))
	}
	for _, node := range n.Options {
		option := node.GetDefElem()
		refuse(option.Defname == "schema" && plainText(option.Arg) != catalog.PublicSchema, option.Location, "postgis in any schema but public")
		refuse(option.Defname == "new_version", option.Location, "choosing the version of postgis")
	}
	return &ir.NoOp{Command: "CREATE EXTENSION"}
}

func (b *binder) drop(n *pg.DropStmt) ir.Statement {
	kind := ir.ObjectKind(enumWords(n.RemoveType.String(), "OBJECT_"))
	switch kind {
	case ir.TableObject, ir.ViewObject, ir.IndexObject, ir.SchemaObject, ir.SequenceObject:
	case "FUNCTION":
		return b.dropFunction(n)
	case "EXTENSION":
		return b.dropExtension(n)
	default:
		refuse(true, nowhere, b.parsed.command())
	}
	d := &ir.Drop{Kind: kind, IfExists: n.MissingOk, Cascade: n.Behavior == pg.DropBehavior_DROP_CASCADE}
	for _, object := range n.Objects {
		parts := []*pg.Node{object}
		if list := object.GetList(); list != nil {
			parts = list.Items
		}
		d.Names = append(d.Names, b.qualifiedName(words(parts), nowhere))
	}
	return d
}

func (b *binder) createView(n *pg.ViewStmt) ir.Statement {
	refuse(n.WithCheckOption != pg.ViewCheckOption_NO_CHECK_OPTION, nowhere, "WITH CHECK OPTION")
	refuse(len(n.Options) > 0, nowhere, "an option of a view")
	refuse(n.Query.GetSelectStmt().GetWithClause().GetLocation() < 0, nowhere, "CREATE RECURSIVE VIEW")
	inner := newBinder(b.parsed, Options{Env: b.Env})
	inner.recording = &viewRecorder{}
	q := inner.inner(n.Query, "CREATE VIEW")
	stored := &catalog.ViewQuery{SQL: b.parsed.afterAs(), Uses: inner.recording.uses}
	v := &ir.CreateView{Name: b.newName(n.View), Replace: n.Replace, Query: stored}
	if inner.recording.temporary {
		if v.Name.Schema != "" && v.Name.Schema != catalog.TempSchema {
			failf(nowhere, pgerr.InvalidTableDefinition, "cannot create temporary relation in non-temporary schema")
		}
		v.Name.Schema = catalog.TempSchema
	}
	for i, column := range b.columnsFrom(q, words(n.Aliases)) {
		column.Number = int16(i + 1)
		v.Columns = append(v.Columns, column.Column)
	}
	return v
}

func (b *binder) maintain(n *pg.VacuumStmt) ir.Statement {
	options := optionsOf(n.Options, func(option *pg.DefElem) {
		refuse(true, option.Location, "option "+strings.ToUpper(option.Defname))
	}, "analyze", "verbose", "full", "freeze", "skip_locked")
	m := &ir.Maintain{Vacuum: n.IsVacuumcmd, Analyze: !n.IsVacuumcmd || (options["analyze"] != nil && flag(options["analyze"]))}
	for _, node := range n.Rels {
		target := node.GetVacuumRelation()
		r := b.relation(b.relationName(target.Relation), nowhere)
		listedColumns(r, target.VaCols)
		if r.Kind == catalog.Table && r.Rows == nil {
			m.Tables = append(m.Tables, r)
		}
	}
	if len(n.Rels) > 0 && m.Tables == nil {
		return &ir.NoOp{Command: m.Tag(), Notice: "skipping relations that are not stored tables"}
	}
	return m
}

func checkIndexable(ok bool, t *types.Type, method catalog.Method) {
	if !ok {
		failf(nowhere, pgerr.UndefinedObject, "data type %s has no default operator class for access method %q", t.SQLName, method)
	}
}

// indexMethods gives the kind of index that serves each access method.
var indexMethods = map[string]catalog.Method{
	"btree": catalog.BTree, "hash": catalog.BTree, "gist": catalog.GiST, "spgist": catalog.GiST,
	"rtree": catalog.RTree, "mqr": catalog.MQR,
}

func (b *binder) createIndex(n *pg.IndexStmt) ir.Statement {
	table := b.ownRelation(n.Relation)
	if table.Kind != catalog.Table {
		failf(nowhere, pgerr.WrongObjectType, "cannot create index on relation %q", table.Name)
	}
	x := catalog.Index{Name: n.Idxname, Method: indexMethods[n.AccessMethod], Unique: n.Unique}
	refuse(n.AccessMethod == "gin" || n.AccessMethod == "brin", nowhere, "access method "+n.AccessMethod)
	if x.Method == "" {
		fail(nowhere, pgerr.New(pgerr.UndefinedObject, "access method %q does not exist", n.AccessMethod).WithHint("Use btree, gist, rtree or mqr."))
	}
	refuse(n.WhereClause != nil, locate(n.WhereClause), "a partial index")
	refuse(len(n.IndexIncludingParams) > 0, nowhere, "INCLUDE")
	refuse(n.NullsNotDistinct, nowhere, "NULLS NOT DISTINCT")
	refuse(n.Unique && n.AccessMethod != "btree", nowhere, "a unique index with access method "+n.AccessMethod)
	refuse(len(n.IndexParams) > 1 && x.Method != catalog.BTree, nowhere, "an index of several columns with access method "+n.AccessMethod)
	checkStorage(nil, pg.OnCommitAction_ONCOMMIT_NOOP, "", n.TableSpace)
	for _, node := range n.IndexParams {
		elem := node.GetIndexElem()
		if name := castToGeography(elem.Expr); name != "" && (x.Method == catalog.GiST || x.Method == catalog.RTree) {
			elem = &pg.IndexElem{Name: name, Opclass: elem.Opclass, Opclassopts: elem.Opclassopts, Collation: elem.Collation}
			x.Geography = true
		}
		column := indexColumn(table, elem, x.Method)
		refuse(x.Geography && column.Type != types.Geometry, nowhere, "an index on an expression")
		x.Columns = append(x.Columns, column.Number)
	}
	treeOptions(&x, n.Options)
	return &ir.CreateIndex{Table: table, Index: x, IfNotExists: n.IfNotExists}
}

// castToGeography returns the column in "column::geography" or "geography(column)", or "".
func castToGeography(n *pg.Node) string {
	var arg *pg.Node
	c := n.GetTypeCast()
	bareType := c != nil && len(c.TypeName.Typmods) == 0 && len(c.TypeName.ArrayBounds) == 0
	if bareType && lastWord(c.TypeName.Names) == "geography" {
		arg = c.Arg
	} else if f := n.GetFuncCall(); f != nil && lastWord(f.Funcname) == "geography" && len(f.Args) == 1 {
		arg = f.Args[0]
	}
	return lastWord(arg.GetColumnRef().GetFields())
}

// operatorClasses are those that change no answer.
var operatorClasses = []string{
	"", "gist_geometry_ops_2d", "gist_geography_ops", "point_ops", "text_ops", "text_pattern_ops", "varchar_pattern_ops",
}

func indexColumn(table *catalog.Relation, n *pg.IndexElem, method catalog.Method) catalog.Column {
	refuse(n.Expr != nil, locate(n.Expr), "an index on an expression")
	class := lastWord(n.Opclass)
	refuse(!slices.Contains(operatorClasses, class) || len(n.Opclassopts) > 0, nowhere, "operator class "+class)
	i := table.ColumnNamed(n.Name)
	if i < 0 {
		failf(nowhere, pgerr.UndefinedColumn, "column %q does not exist", n.Name)
	}
	t := table.Columns[i].Type
	if len(n.Collation) > 0 {
		checkCollation(n.Collation, t, nowhere)
	}
	switch method {
	case catalog.BTree:
		checkIndexable(t.Compare != nil, t, method)
	case catalog.MQR:
		checkIndexable(t == types.Geometry || t == types.Point, t, method)
	default:
		checkIndexable(searchable(t), t, method)
	}
	return table.Columns[i]
}

func treeOptions(x *catalog.Index, list []*pg.Node) {
	known := []string{"fillfactor"}
	if x.Method == catalog.RTree || x.Method == catalog.GiST {
		known = append(known, "fanout", "min_fill", "build", "buffering")
	}
	options := optionsOf(list, func(option *pg.DefElem) {
		failf(nowhere, pgerr.InvalidParameterValue, "unrecognized parameter %q", option.Defname)
	}, known...)
	number := func(name string, least, most int) int {
		text := options.text(name, "0")
		n, err := strconv.Atoi(text)
		if options[name] != nil && (err != nil || n < least || n > most) {
			fail(nowhere, pgerr.New(pgerr.InvalidParameterValue, "value %s out of bounds for option %q", text, name).
				WithDetail(`Valid values are between "%d" and "%d".`, least, most))
		}
		return n
	}
	// GiST's way of building, which changes no answer.
	if buffering := strings.ToLower(plainText(options["buffering"].GetArg())); !slices.Contains([]string{"", "on", "off", "auto"}, buffering) {
		failf(nowhere, pgerr.InvalidParameterValue, `invalid value for enum option "buffering": %s`, buffering)
	}
	fanout := index.DefaultFanout
	if x.Fanout = number("fanout", index.MinFanout, index.MaxFanout); x.Fanout != 0 {
		fanout = x.Fanout
	}
	x.MinFill, x.Build = number("min_fill", 2, (fanout+1)/2), strings.ToLower(options.text("build", ""))
	if options["build"] != nil && !slices.Contains([]string{"hilbert", "rstar", "quadratic"}, x.Build) {
		fail(nowhere, pgerr.New(pgerr.InvalidParameterValue, `invalid value for enum option "build": %s`, x.Build).
			WithDetail(`Valid values are "hilbert", "rstar", and "quadratic".`))
	}
}
