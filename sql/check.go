package sql

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// A CHECK is kept as text that names neither its table nor PostGIS's schema, so that it
// holds after the table is renamed, and in a session that has PostGIS elsewhere:
//
//	CHECK (public.st_x(shops.geom) > 0)   is kept as   st_x(geom) > 0

var checkClause = clause{name: "check constraints"}

// checksOn returns the CHECK constraints among those of a column.
func checksOn(constraints []*pg.Node) (checks []*pg.Constraint) {
	for _, n := range constraints {
		if c := n.GetConstraint(); c.GetContype() == pg.ConstrType_CONSTR_CHECK {
			checks = append(checks, c)
		}
	}
	return checks
}

// newCheck binds a constraint that is added to a table, whose columns need no numbers yet.
func (b *binder) newCheck(n *pg.Constraint, table *catalog.Relation) *ir.AddCheck {
	walk(n.RawExpr, func(m proto.Message) bool {
		if link, ok := m.(*pg.SubLink); ok {
			failf(link.Location, pgerr.FeatureNotSupported, "cannot use subquery in check constraint")
		}
		return true
	})
	inner := newBinder(b.parsed, Options{Env: b.Env, PostGIS: b.PostGIS})
	add := &ir.AddCheck{Check: inner.checkCondition(n.Conname, n.RawExpr, table), NotValid: n.SkipValidation}
	b.singleUse = b.singleUse || inner.singleUse

	unqualify := func(name *[]*pg.Node) {
		if len(*name) == 2 && words(*name)[0] == b.catalog.PostGIS() {
			*name = (*name)[1:]
		}
	}
	kept := proto.CloneOf(n.RawExpr)
	walk(kept, func(m proto.Message) bool {
		switch part := m.(type) {
		case *pg.ColumnRef:
			name := lastWord(part.Fields)
			refuse(table.ColumnNamed(name) < 0, part.Location, "a whole row in a check constraint")
			part.Fields = []*pg.Node{pg.MakeStrNode(name)}
			if !slices.Contains(add.Reads, name) {
				add.Reads = append(add.Reads, name)
			}
		case *pg.FuncCall:
			unqualify(&part.Funcname)
		case *pg.TypeName:
			unqualify(&part.Names)
		case *pg.A_Expr:
			unqualify(&part.Name)
		}
		return true
	})
	add.SQL = b.parsed.deparse(kept)
	return add
}

// checkCondition binds a condition on a row of a table. b must be a binder of its own.
func (b *binder) checkCondition(name string, n *pg.Node, table *catalog.Relation) ir.Check {
	row, columns := b.targetItem(table, &pg.RangeVar{})
	b.level.scope, b.level.clause = []visible{row}, checkClause
	cond := b.argument("CHECK", n, types.Bool)
	return ir.Check{Name: name, Row: columns, Cond: cond, NumColumns: b.numColumns}
}

func (b *binder) storedCheck(c catalog.Check, table *catalog.Relation) (bound ir.Check) {
	inner := newBinder(b.parsed, Options{Env: b.Env, PostGIS: b.PostGIS})
	inner.withStored("SELECT "+c.SQL, nil, func(n *pg.Node) { bound = inner.checkCondition(c.Name, onlyTarget(n), table) })
	b.singleUse = b.singleUse || inner.singleUse
	return bound
}

// onlyTarget returns the x of SELECT x.
func onlyTarget(query *pg.Node) *pg.Node {
	return query.GetSelectStmt().TargetList[0].GetResTarget().Val
}

// checks binds the constraints that a table's new rows must pass. As in PostgreSQL, they are tested in order of name.
func (b *binder) checks(table *catalog.Relation) (bound []ir.Check) {
	for _, c := range table.Checks {
		bound = append(bound, b.storedCheck(c, table))
	}
	slices.SortFunc(bound, func(x, y ir.Check) int { return strings.Compare(x.Name, y.Name) })
	return bound
}

// BindChecks binds a table's constraints for a load, which has no statement that would.
func BindChecks(table *catalog.Relation, env *function.Env) (checks []ir.Check, err error) {
	defer func() {
		if r := recover(); r != nil {
			checks, err = nil, asFailure(r).Error
		}
	}()
	return newBinder(&Parsed{}, Options{Env: env}).checks(table), nil
}

// checksAfterRename returns a table's constraints as they read once a column has another name.
func (b *binder) checksAfterRename(table *catalog.Relation, from, to string) []catalog.Check {
	checks := slices.Clone(table.Checks)
	for i := range checks {
		parsed, err := Parse("SELECT " + checks[i].SQL)
		check(nowhere, err)
		cond := onlyTarget(parsed[0].node)
		walk(cond, func(m proto.Message) bool {
			if column, ok := m.(*pg.ColumnRef); ok && lastWord(column.Fields) == from {
				column.Fields = []*pg.Node{pg.MakeStrNode(to)}
			}
			return true
		})
		checks[i].SQL = parsed[0].deparse(cond)
	}
	return checks
}

// RestateCheck is RestateView for the condition of a CHECK.
func RestateCheck(c catalog.Check, table *catalog.Relation, env *function.Env) (string, error) {
	from := "SELECT FROM " + Quote(ir.Name{Schema: table.Schema, Name: table.Name})
	text, err := RestateView(&catalog.ViewQuery{SQL: from + " WHERE " + c.SQL}, env)
	if err != nil {
		return "", err
	}
	parsed, err := Parse(text)
	if err != nil {
		return "", err
	}
	return parsed[0].deparse(parsed[0].node.GetSelectStmt().WhereClause), nil
}
