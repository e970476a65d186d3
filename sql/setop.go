package sql

import (
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var valuesClause = clause{name: "VALUES"}

var setOperations = map[pg.SetOperation]ir.SetOpKind{
	pg.SetOperation_SETOP_UNION: ir.Union, pg.SetOperation_SETOP_INTERSECT: ir.Intersect,
	pg.SetOperation_SETOP_EXCEPT: ir.Except,
}

func (b *binder) setOperation(s *pg.SelectStmt) result {
	left, right := b.align(s, b.openQuery(s.Larg), b.openQuery(s.Rarg))
	return b.combine(setOperations[s.Op], s.All, left, right)
}

// combine returns a set operation on two queries that have the same types.
func (b *binder) combine(kind ir.SetOpKind, all bool, left, right result) result {
	op := &ir.SetOp{Kind: kind, All: all, Left: left.output(), Right: right.output()}
	outputs := make([]output, len(left.outputs))
	for i, out := range left.outputs {
		op.Cols = append(op.Cols, b.newColumn(out.name, out.value.Type()))
		outputs[i] = output{out.name, b.likeAll(op.Cols[i], out.value, right.outputs[i].value), out.node}
	}
	return result{op, outputs}
}

// align gives the two sides of a set operation the same types.
func (b *binder) align(s *pg.SelectStmt, left, right result) (result, result) {
	construct := enumWords(s.Op.String(), "SETOP_")
	if len(left.outputs) != len(right.outputs) {
		at := nowhere
		if len(right.outputs) > 0 {
			at = locate(right.outputs[0].node)
		}
		failf(at, pgerr.SyntaxError, "each %s query must have the same number of columns", construct)
	}
	common := make([]*types.Type, len(left.outputs))
	for i, l := range left.outputs {
		r := right.outputs[i]
		common[i] = commonType(construct, []ir.Expr{l.value, r.value}, []*pg.Node{l.node, r.node})
		if !s.All || s.Op != pg.SetOperation_SETOP_UNION {
			checkEquality(common[i], locate(l.node))
		}
	}
	convert := func(i int, e ir.Expr) ir.Expr { return b.coerce(e, common[i]) }
	return b.mapOutputs(left, convert), b.mapOutputs(right, convert)
}

// valueLists returns the rows of a VALUES, which are all of one length.
func valueLists(lists []*pg.Node) [][]*pg.Node {
	rows := make([][]*pg.Node, len(lists))
	for i, list := range lists {
		if rows[i] = list.GetList().Items; len(rows[i]) != len(rows[0]) {
			failf(locate(rows[i][0]), pgerr.SyntaxError, "VALUES lists must all be the same length")
		}
	}
	return rows
}

func (b *binder) values(lists []*pg.Node) result {
	b.level.clause = valuesClause
	rows, rel := valueLists(lists), &ir.Values{}
	for _, row := range rows {
		rel.Rows = append(rel.Rows, b.operands(row))
	}
	q := result{rel: rel}
	exprs, nodes := make([]ir.Expr, len(rows)), make([]*pg.Node, len(rows))
	for j := range rows[0] {
		for i := range rows {
			exprs[i], nodes[i] = rel.Rows[i][j], rows[i][j]
		}
		for i, e := range b.unify("VALUES", exprs, nodes) {
			rel.Rows[i][j] = e
		}
		column := b.newColumn("column"+strconv.Itoa(j+1), exprs[0].Type())
		rel.Cols = append(rel.Cols, column)
		q.outputs = append(q.outputs, output{column.Name, b.likeAll(column, exprs...), nodes[0]})
	}
	return q
}

// oneRow is the relation of a query with no FROM.
func oneRow() ir.Rel { return &ir.Values{Rows: [][]ir.Expr{{}}} }
