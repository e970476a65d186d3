package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Namespace says what names mean in another server, at one place in a statement. By
// it a gateway binds its upstream's views, policies and functions around mirrored
// tables. Each of those has a Namespace for its own text, as it may have other rights or another path.
type Namespace interface {
	Relation(name ir.Name) (*Access, error)
	// Functions returns those that a name may mean.
	Functions(name ir.Name) ([]*Routine, error)
	SearchPath() []string
	// User is current_user.
	User() string
}

// Access is one use of a table or a view.
type Access struct {
	// Relation is a table of the catalog or, if Query is set, the view's name and columns.
	Relation *catalog.Relation
	Query    string
	// Barrier marks a view whose conditions must be tested before any other.
	Barrier bool
	// Policy, if set, is the condition that row security puts on the table's rows.
	Policy string
	// Inside is the Namespace of Query or Policy.
	Inside Namespace
	// Read has an entry for each column, which the binder sets if the statement names it.
	Read []bool
}

// readAccess returns the rows of a relation that the Namespace resolves.
func (b *binder) readAccess(name ir.Name, alias string, at int32) (_ ir.Rel, attributes []*attribute, schema string) {
	a, err := b.namespace.Relation(name)
	check(at, err)
	var rel ir.Rel
	if a.Query != "" {
		rel, attributes = b.readView(a)
	} else {
		rel, attributes = b.scan(a.Relation, alias)
	}
	if a.Policy != "" {
		// The planner tests a filter's conditions before those that it pushes down to it,
		// but for comparisons, which cannot fail. So no error can tell of a hidden row.
		rel = &ir.Filter{Input: rel, Cond: b.policy(a, attributes)}
	}
	for i := range attributes {
		attributes[i].read = &a.Read[i]
	}
	return rel, attributes, a.Relation.Schema
}

// within calls bind with a query of the other server's, which sees only a Namespace.
func (b *binder) within(inside Namespace, query string, bind func(*pg.Node)) {
	b.withStored(query, nil, func(n *pg.Node) {
		b.namespace, b.path = inside, inside.SearchPath()
		bind(n)
	})
}

func (b *binder) readView(a *Access) (ir.Rel, []*attribute) {
	var q result
	b.within(a.Inside, a.Query, func(n *pg.Node) { q = b.query(n) })
	refuse(len(q.outputs) != len(a.Relation.Columns), nowhere, "a view whose columns have changed")
	if a.Barrier {
		q.rel = fenced(q.rel)
	}
	attributes := q.attributes()
	for i, c := range a.Relation.Columns {
		attributes[i].name = c.Name
		n := b.notes[attributes[i].column]
		n.table, n.number = a.Relation.OID, c.Number
		b.notes[attributes[i].column] = n
	}
	return q.rel, attributes
}

// policy binds the condition on a table that has those attributes.
func (b *binder) policy(a *Access, attributes []*attribute) (cond ir.Expr) {
	b.within(a.Inside, "SELECT WHERE "+a.Policy, func(n *pg.Node) {
		b.level.scope = []visible{whole(b.newItem(a.Relation.Name, attributes, nil))}
		cond = b.condition(whereClause, n.GetSelectStmt().WhereClause)
	})
	return cond
}

// checkOnPath fails for a name of PostGIS's that has no schema, where the other server would not find it.
func (b *binder) checkOnPath(name ir.Name, declaredIn string, at int32) {
	if b.StrictPath && name.Schema == "" && declaredIn == catalog.PublicSchema && !slices.Contains(b.path, b.catalog.PostGIS()) {
		failf(at, pgerr.InvalidSchemaName, "PostGIS is not on the search path")
	}
}

// namespaceUser returns current_user as a constant.
func (b *binder) namespaceUser() ir.Expr {
	return &ir.Const{Value: types.NewStr(b.namespace.User()), T: types.Name}
}
