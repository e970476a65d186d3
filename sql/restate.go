package sql

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
)

// A view or a default is kept as it was written. Another reader, such as the server
// that restores a dump, needs a text that means the same now and on its own search path.
// With an empty path, and after shops has been renamed to stores:
//
//	SELECT ST_X(geom) FROM shops   becomes   SELECT public.st_x(geom) FROM public.stores shops

// meanings is what the names of one text were bound to, by their locations.
type meanings struct {
	postGIS   map[int32]bool // functions, operators and types
	relations map[int32]catalog.ViewUse
}

// noteSchema records the schema under which a function, an operator or a type is declared.
func (m *meanings) noteSchema(schema string, at int32) {
	if m != nil && schema == catalog.PublicSchema {
		m.postGIS[at] = true
	}
}

// RestateView returns the query of a view. That is the text as it was written, if nothing in it needs a change.
func RestateView(view *catalog.ViewQuery, env *function.Env) (text string, err error) {
	parsed, err := Parse(view.SQL)
	if err != nil {
		return "", err
	}
	defer func() {
		if r := recover(); r != nil {
			text, err = "", asFailure(r).Error
		}
	}()
	b, root := newBinder(parsed[0], Options{Env: env}), parsed[0].node
	b.inside, b.meanings = view, &meanings{map[int32]bool{}, map[int32]catalog.ViewUse{}}
	b.query(root)
	written := proto.Clone(root)
	var nodes []proto.Message
	walk(root, func(m proto.Message) bool {
		nodes = append(nodes, m)
		return true
	})
	for _, m := range nodes {
		b.restate(m)
	}
	if proto.Equal(root, written) {
		return view.SQL, nil
	}
	return pg.Deparse(&pg.ParseResult{Version: parsed[0].version, Stmts: []*pg.RawStmt{{Stmt: root}}})
}

// RestateDefault is RestateView for a column's default.
func RestateDefault(expression string, env *function.Env) (string, error) {
	text, err := RestateView(&catalog.ViewQuery{SQL: "SELECT " + expression}, env)
	return strings.TrimPrefix(text, "SELECT "), err
}

// restate changes the name in one node of the parse tree, if it needs that.
func (b *binder) restate(m proto.Message) {
	qualify := func(name *[]*pg.Node, at int32) {
		if schema := b.catalog.PostGIS(); len(*name) == 1 && b.meanings.postGIS[at] && !slices.Contains(b.path, schema) {
			*name = slices.Insert(*name, 0, pg.MakeStrNode(schema))
		}
	}
	switch n := m.(type) {
	case *pg.FuncCall:
		qualify(&n.Funcname, n.Location)
	case *pg.TypeName:
		qualify(&n.Names, n.Location)
	case *pg.A_Expr:
		// The other kinds, such as BETWEEN, have no place for a schema.
		if n.Kind == pg.A_Expr_Kind_AEXPR_OP || n.Kind == pg.A_Expr_Kind_AEXPR_OP_ANY || n.Kind == pg.A_Expr_Kind_AEXPR_OP_ALL {
			qualify(&n.Name, n.Location)
		}
	case *pg.Node:
		if table := n.GetRangeVar(); table != nil {
			b.restateRelation(n, table)
		}
	}
}

// restateRelation makes a FROM item give the relation that the view was made on, under the names that it then had.
func (b *binder) restateRelation(item *pg.Node, table *pg.RangeVar) {
	use, ok := b.meanings.relations[table.Location]
	if !ok {
		return // a WITH query
	}
	r, alias := b.catalog.Relation(use.OID), table.Alias
	if alias == nil {
		alias = &pg.Alias{Aliasname: table.Relname}
	}
	if r.Name != table.Relname {
		table.Alias = alias
	}
	if b.catalog.Resolve(table.Schemaname, table.Relname, b.path) != r.OID {
		table.Schemaname, table.Relname = r.Schema, r.Name
	}
	if !columnsDiffer(use, r) {
		return
	}
	columns := make([]string, len(use.Columns))
	for i, c := range use.Columns {
		columns[i] = "NULL"
		if at := r.Position(c.Number); at >= 0 {
			columns[i] = Quote(ir.Name{Name: r.Columns[at].Name})
		}
		columns[i] += " AS " + Quote(ir.Name{Name: c.Name})
	}
	query, err := Parse("SELECT " + strings.Join(columns, ", ") + " FROM " + Quote(ir.Name{Schema: r.Schema, Name: r.Name}))
	check(nowhere, err)
	item.Node = &pg.Node_RangeSubselect{RangeSubselect: &pg.RangeSubselect{Subquery: query[0].node, Alias: alias}}
}

// columnsDiffer reports whether a view would see a change in r: a column that it reads has
// another name, or there are more columns and it reads all that there were, as * does.
func columnsDiffer(use catalog.ViewUse, r *catalog.Relation) bool {
	readsAll := true
	for _, c := range use.Columns {
		if c.Read && r.Columns[r.Position(c.Number)].Name != c.Name {
			return true
		}
		readsAll = readsAll && c.Read
	}
	return readsAll && len(r.Columns) > len(use.Columns)
}
