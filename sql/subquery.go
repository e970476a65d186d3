package sql

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func (b *binder) subLink(n *pg.SubLink) ir.Expr {
	refuse(b.level.clause == defaultClause, n.Location, "a subquery in a DEFAULT expression")
	sub := &ir.Subquery{T: types.Bool}
	source := n
	if b.routine != nil {
		source = nil // the same text has other arguments in another call
	}
	b.notes[sub] = note{source: source}
	switch n.SubLinkType {
	case pg.SubLinkType_EXISTS_SUBLINK:
		sub.Kind, sub.Rel = ir.Exists, b.query(n.Subselect).rel
		return sub
	case pg.SubLinkType_ANY_SUBLINK, pg.SubLinkType_ALL_SUBLINK:
		op, all := equals, n.SubLinkType == pg.SubLinkType_ALL_SUBLINK
		if len(n.OperName) > 0 {
			op = b.qualifiedName(words(n.OperName), n.Location)
		}
		return b.anyRow(sub, op, n, all)
	}
	q := b.query(n.Subselect)
	if len(q.outputs) != 1 {
		failf(n.Location, pgerr.SyntaxError, "subquery must return only one column")
	}
	sub.Kind, sub.Rel, sub.Value = ir.Scalar, q.rel, q.outputs[0].value
	sub.T = sub.Value.Type()
	value := b.notes[sub.Value]
	b.notes[sub] = note{mod: value.mod, fields: value.fields, source: source}
	if n.SubLinkType == pg.SubLinkType_ARRAY_SUBLINK {
		if sub.T.IsArray() {
			return b.arrayOfArrays(q, n.Location)
		}
		sub.Kind, sub.T = ir.ArrayOf, arrayOf(sub.T, n.Location)
	}
	return sub
}

// anyRow completes sub as "x op ANY (query)" or ALL.
func (b *binder) anyRow(sub *ir.Subquery, op ir.Name, n *pg.SubLink, all bool) ir.Expr {
	q := b.query(n.Subselect)
	before := b.volatileCalls
	left := b.fieldsIf(n.Testexpr.GetRowExpr() != nil, n.Testexpr)
	test := func(left []ir.Expr) ir.Expr {
		sub.Kind, sub.Rel, sub.Value = ir.Any, q.rel, negateIf(all, b.compareWithRow(op, left, q, n.Location))
		return negateIf(all, sub)
	}
	// The test is made for each row, but its left side has one value.
	if b.volatileCalls > before {
		return b.shareAll(left, test)
	}
	return test(left)
}

// compareWithRow compares values with a row of q.
func (b *binder) compareWithRow(op ir.Name, left []ir.Expr, q result, at int32) ir.Expr {
	switch {
	case len(left) < len(q.outputs):
		failf(at, pgerr.SyntaxError, "subquery has too many columns")
	case len(left) > len(q.outputs):
		failf(at, pgerr.SyntaxError, "subquery has too few columns")
	}
	return b.compareRows(op, left, q.values(), at)
}

// arrayOfArrays binds ARRAY(query) of a query that gives arrays, as array_agg does.
func (b *binder) arrayOfArrays(q result, at int32) ir.Expr {
	c := b.builtIn("array_agg", at, q.outputs[0].value)
	aggregate := ir.AggregateCall{Column: b.newColumn("array", c.T), Func: c.Func, Args: q.columns()}
	rel := &ir.Aggregate{Input: q.rel, Calls: []ir.AggregateCall{aggregate}}
	value := &ir.Coalesce{Args: []ir.Expr{aggregate.Column, makeArray(c.T, nil)}}
	return &ir.Subquery{Kind: ir.Scalar, Rel: rel, Value: value, T: c.T}
}
