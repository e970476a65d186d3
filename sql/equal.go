package sql

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// equal reports whether two expressions are the same as ORDER BY, DISTINCT and
// GROUP BY see it. If they are, the binding now depends on that.
func (b *binder) equal(x, y ir.Expr) bool { return (&matcher{binder: b}).match(x, y) }

// identical is equal for expressions that may be computed once for both, which
// volatile ones may not.
func (b *binder) identical(x, y ir.Expr) bool {
	return (&matcher{binder: b, strict: true}).match(x, y)
}

// matcher is the state of one comparison.
type matcher struct {
	*binder
	strict bool
	// locals pairs the columns that the two sides define for themselves.
	locals [][2]*ir.Column
	// equated pairs the slots of hidden parameters that were found equal.
	equated    [][2]int
	subqueries bool
}

func (m *matcher) match(x, y ir.Expr) bool {
	if !m.same(x, y) {
		return false
	}
	for _, pair := range m.equated {
		m.lifter.equate(pair[0], pair[1])
	}
	if m.subqueries {
		m.lifter.pinAll()
	}
	return true
}

func (m *matcher) all(x, y []ir.Expr) bool { return slices.EqualFunc(x, y, m.same) }

// defined looks through a grouping column of the current level to its expression.
func (m *matcher) defined(e ir.Expr) ir.Expr {
	if column, ok := e.(*ir.Column); ok && slices.Contains(m.level.groupInput.first.cols, column) {
		return m.notes[e].definition
	}
	return e
}

func (m *matcher) same(x, y ir.Expr) bool {
	m.spend(1)
	if x == y {
		return true
	}
	if x.Type() != y.Type() {
		return false
	}
	x, y = m.defined(x), m.defined(y)
	switch x := x.(type) {
	case *ir.Column:
		y, ok := y.(*ir.Column)
		return ok && (x == y || slices.Contains(m.locals, [2]*ir.Column{x, y}))
	case *ir.Const, *ir.Param:
		return m.sameValue(x, y)
	case *ir.Call:
		y, ok := y.(*ir.Call)
		return ok && x.Func == y.Func && (!m.strict || x.Func.Volatility != function.Volatile) && m.all(x.Args, y.Args)
	case *ir.And:
		y, ok := y.(*ir.And)
		return ok && m.all(x.Args, y.Args)
	case *ir.Or:
		y, ok := y.(*ir.Or)
		return ok && m.all(x.Args, y.Args)
	case *ir.Not:
		y, ok := y.(*ir.Not)
		return ok && m.same(x.Arg, y.Arg)
	case *ir.IsNull:
		y, ok := y.(*ir.IsNull)
		return ok && m.same(x.Arg, y.Arg)
	case *ir.Case:
		y, ok := y.(*ir.Case)
		return ok && m.all(x.When, y.When) && m.all(x.Then, y.Then) && m.same(x.Else, y.Else)
	case *ir.Coalesce:
		y, ok := y.(*ir.Coalesce)
		return ok && m.all(x.Args, y.Args)
	case *ir.Quantified:
		y, ok := y.(*ir.Quantified)
		return ok && x.Op == y.Op && x.All == y.All && m.same(x.Left, y.Left) && m.same(x.Array, y.Array)
	case *ir.Let:
		y, ok := y.(*ir.Let)
		return ok && m.same(x.Value, y.Value) && m.sameGiven(x.Column, y.Column, x.Body, y.Body)
	case *ir.Subquery:
		return m.sameSubquery(m.notes[x].source, m.notes[y].source)
	}
	return false
}

func (m *matcher) sameGiven(a, b *ir.Column, x, y ir.Expr) bool {
	m.locals = append(m.locals, [2]*ir.Column{a, b})
	return m.same(x, y)
}

// sameValue compares x, which is a constant or a parameter, with y.
func (m *matcher) sameValue(x, y ir.Expr) bool {
	i, j := m.lifter.slotOf(x), m.lifter.slotOf(y)
	a, aKnown := m.valueOf(x, i)
	b, bKnown := m.valueOf(y, j)
	if !aKnown && !bKnown {
		y, ok := y.(*ir.Param)
		return ok && x.(*ir.Param).Index == y.Index
	}
	if aKnown != bKnown || a != b {
		return false
	}
	if i >= 0 || j >= 0 {
		m.equated = append(m.equated, [2]int{max(i, j), min(i, j)})
	}
	return true
}

func (m *matcher) valueOf(e ir.Expr, slot int) (v types.Value, known bool) {
	if slot >= 0 {
		return m.lifter.values[slot], true
	}
	if c, ok := e.(*ir.Const); ok {
		return c.Value, true
	}
	return types.Null, false
}

// sameSubquery compares two subqueries by their text, in a normal form.
func (m *matcher) sameSubquery(x, y *pg.SubLink) bool {
	if x == nil || y == nil || (m.strict && m.volatileCalls > 0) {
		return false
	}
	m.subqueries = true
	return m.normalText(x) == m.normalText(y)
}

func (b *binder) normalText(link *pg.SubLink) string {
	if b.subqueryTexts[link] == "" {
		b.subqueryTexts[link] = b.parsed.deparse(&pg.Node{Node: &pg.Node_SubLink{SubLink: link}})
		b.spend(len(b.subqueryTexts[link]))
	}
	return b.subqueryTexts[link]
}

// deparse returns an expression as text, in a normal form.
func (p *Parsed) deparse(n *pg.Node) string {
	query := &pg.SelectStmt{TargetList: []*pg.Node{pg.MakeResTargetNodeWithVal(n, nowhere)}}
	statement := &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: query}}
	text, err := pg.Deparse(&pg.ParseResult{Version: p.version, Stmts: []*pg.RawStmt{{Stmt: statement}}})
	check(locate(n), err)
	return strings.TrimPrefix(text, "SELECT ")
}
