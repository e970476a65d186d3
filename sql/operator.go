package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	equals  = ir.Name{Name: "="}
	atLeast = ir.Name{Name: ">="}
	atMost  = ir.Name{Name: "<="}
	below   = ir.Name{Name: "<"}
	above   = ir.Name{Name: ">"}
)

// operation binds everything that the grammar treats as an operator.
func (b *binder) operation(n *pg.A_Expr) ir.Expr {
	op, at := b.qualifiedName(words(n.Name), n.Location), n.Location
	switch n.Kind {
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		return b.quantified(op, b.operand(n.Lexpr), b.operand(n.Rexpr), n.Kind == pg.A_Expr_Kind_AEXPR_OP_ALL, at)
	case pg.A_Expr_Kind_AEXPR_DISTINCT, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		return negateIf(n.Kind == pg.A_Expr_Kind_AEXPR_DISTINCT, b.notDistinct(n))
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		return b.nullIf(n)
	case pg.A_Expr_Kind_AEXPR_IN:
		return b.inList(op, n)
	case pg.A_Expr_Kind_AEXPR_BETWEEN, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN,
		pg.A_Expr_Kind_AEXPR_BETWEEN_SYM, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN_SYM:
		return b.between(n)
	}
	if n.Lexpr == nil {
		return b.operator(op, nil, b.operand(n.Rexpr), at)
	}
	if left := n.Lexpr.GetRowExpr(); left != nil {
		if right := n.Rexpr.GetRowExpr(); right != nil {
			return b.compareRows(op, b.rowFields(left), b.rowFields(right), at)
		}
		if link := n.Rexpr.GetSubLink(); link.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK {
			q := b.query(link.Subselect)
			return &ir.Subquery{Kind: ir.Scalar, Rel: q.rel, Value: b.compareWithRow(op, b.rowFields(left), q, at), T: types.Bool}
		}
	}
	return b.operator(op, b.operand(n.Lexpr), b.operand(n.Rexpr), at)
}

// comparison is operator for one that must give a boolean.
func (b *binder) comparison(op ir.Name, left, right ir.Expr, at int32) *ir.Call {
	c := b.operator(op, left, right, at)
	if c.T != types.Bool {
		failf(at, pgerr.DatatypeMismatch, "row comparison operator must yield type boolean, not type %s", c.T.SQLName)
	}
	return c
}

func checkRowLengths(left, right []ir.Expr, at int32) {
	if len(left) != len(right) {
		failf(at, pgerr.SyntaxError, "unequal number of entries in row expressions")
	}
	if len(left) == 0 {
		failf(at, pgerr.FeatureNotSupported, "cannot compare rows of zero length")
	}
}

// compareRows compares two rows field by field.
func (b *binder) compareRows(op ir.Name, left, right []ir.Expr, at int32) ir.Expr {
	checkRowLengths(left, right, at)
	if len(left) == 1 {
		return b.comparison(op, left[0], right[0], at)
	}
	switch op.Name {
	case "=", "<>":
		tests := make([]ir.Expr, len(left))
		for i := range left {
			tests[i] = b.comparison(op, left[i], right[i], at)
		}
		if op.Name == "=" {
			return and(tests...)
		}
		return or(tests...)
	case "<", "<=", ">", ">=":
		return b.shareAll([]ir.Expr{left[0], right[0]}, func(first []ir.Expr) ir.Expr {
			decided := b.comparison(ir.Name{Name: op.Name[:1]}, first[0], first[1], at)
			return or(decided, and(b.comparison(equals, first[0], first[1], at), b.compareRows(op, left[1:], right[1:], at)))
		})
	}
	failf(at, pgerr.FeatureNotSupported, "could not determine interpretation of row comparison operator %s", op.Name)
	return nil
}

// notDistinct binds IS NOT DISTINCT FROM.
func (b *binder) notDistinct(n *pg.A_Expr) ir.Expr {
	switch {
	case n.Rexpr.GetAConst().GetIsnull():
		return &ir.IsNull{Arg: b.anyType(b.operand(n.Lexpr))}
	case n.Lexpr.GetAConst().GetIsnull():
		return &ir.IsNull{Arg: b.anyType(b.operand(n.Rexpr))}
	}
	rows := n.Lexpr.GetRowExpr() != nil && n.Rexpr.GetRowExpr() != nil
	left, right := b.fieldsIf(rows, n.Lexpr), b.fieldsIf(rows, n.Rexpr)
	checkRowLengths(left, right, n.Location)
	tests := make([]ir.Expr, len(left))
	for i := range left {
		eq := b.comparison(equals, left[i], right[i], n.Location)
		tests[i] = b.shareAll(eq.Args, func(args []ir.Expr) ir.Expr {
			bothNull := and(&ir.IsNull{Arg: args[0]}, &ir.IsNull{Arg: args[1]})
			return &ir.Coalesce{Args: []ir.Expr{call(eq.Func, eq.T, args...), bothNull}}
		})
	}
	return and(tests...)
}

// fieldsIf returns the fields of n if it is to be taken as a row, and else n alone.
func (b *binder) fieldsIf(row bool, n *pg.Node) []ir.Expr {
	if row {
		return b.rowFields(n.GetRowExpr())
	}
	return []ir.Expr{b.operand(n)}
}

func (b *binder) nullIf(n *pg.A_Expr) ir.Expr {
	eq := b.comparison(equals, b.operand(n.Lexpr), b.operand(n.Rexpr), n.Location)
	return b.share(eq.Args[0], func(first ir.Expr) ir.Expr {
		test := call(eq.Func, eq.T, first, eq.Args[1])
		return b.likeAll(&ir.Case{When: []ir.Expr{test}, Then: []ir.Expr{null(first.Type())}, Else: first}, first)
	})
}

func (b *binder) between(n *pg.A_Expr) ir.Expr {
	negated := n.Kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN || n.Kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN_SYM
	within := func(x, low, high ir.Expr) ir.Expr {
		if negated {
			return or(b.comparison(below, x, low, n.Location), b.comparison(above, b.reopen(x), high, n.Location))
		}
		return and(b.comparison(atLeast, x, low, n.Location), b.comparison(atMost, b.reopen(x), high, n.Location))
	}
	args := b.operands(append([]*pg.Node{n.Lexpr}, n.Rexpr.GetList().Items...))
	if n.Kind == pg.A_Expr_Kind_AEXPR_BETWEEN || n.Kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN {
		return b.share(args[0], func(x ir.Expr) ir.Expr { return within(x, args[1], args[2]) })
	}
	return b.shareAll(args, func(args []ir.Expr) ir.Expr {
		if negated {
			return and(within(args[0], args[1], args[2]), within(args[0], args[2], args[1]))
		}
		return or(within(args[0], args[1], args[2]), within(args[0], args[2], args[1]))
	})
}

// reopen returns e as it would be bound now, when its parameter may have a type.
func (b *binder) reopen(e ir.Expr) ir.Expr {
	if p, ok := e.(*parameter); ok && b.params[p.index] != nil {
		return b.close(p, b.params[p.index])
	}
	return e
}

// inList binds IN and NOT IN, whose operators are = and <>. The items that read
// no column become one array if they have a common type.
func (b *binder) inList(op ir.Name, n *pg.A_Expr) ir.Expr {
	nodes, at := n.Rexpr.GetList().Items, n.Location
	combine := or
	if op != equals {
		combine = and
	}
	rows := n.Lexpr.GetRowExpr() != nil && !slices.ContainsFunc(nodes, func(n *pg.Node) bool { return n.GetRowExpr() == nil })
	return b.shareAll(b.fieldsIf(rows, n.Lexpr), func(left []ir.Expr) ir.Expr {
		var tests, fixed, varying []ir.Expr
		for _, node := range nodes {
			mark := len(b.level.uses)
			switch item := b.fieldsIf(rows, node); {
			case rows:
				tests = append(tests, b.compareRows(op, left, item, at))
			case b.level.firstUse(mark, columnUse) == nil:
				fixed = append(fixed, item[0])
			default:
				varying = append(varying, item[0])
			}
		}
		if t := b.listType(left[0], fixed); t != nil {
			for i, e := range fixed {
				fixed[i] = b.coerce(e, t)
			}
			tests, fixed = append(tests, b.quantified(op, left[0], makeArray(t.Array, fixed), op != equals, at)), nil
		}
		for _, e := range append(fixed, varying...) {
			tests = append(tests, b.comparison(op, left[0], e, at))
		}
		return combine(tests...)
	})
}

// listType returns the type of the elements if the items can be one array, or nil.
func (b *binder) listType(left ir.Expr, items []ir.Expr) *types.Type {
	if len(items) < 2 {
		return nil
	}
	t, err := function.CommonType("IN", typesOf(append([]ir.Expr{left}, items...)))
	if err != nil || t.Array == nil || t == types.Record {
		return nil
	}
	return t
}

// quantified binds "left op ANY (array)" and ALL.
func (b *binder) quantified(op ir.Name, left, array ir.Expr, all bool, at int32) ir.Expr {
	element := array.Type().Elem
	if array.Type() == types.Unknown {
		element = types.Unknown
	} else if element == nil {
		failf(at, pgerr.WrongObjectType, "op ANY/ALL (array) requires array on right side")
	}
	m := b.findOperator(op, left.Type(), element, at)
	if m.Result != types.Bool {
		failf(at, pgerr.WrongObjectType, "op ANY/ALL (array) requires operator to yield boolean")
	}
	if m.Args[1] != element {
		array = b.coerce(array, arrayOf(m.Args[1], at))
	}
	return &ir.Quantified{Op: b.collated(m.Func), Left: b.coerce(left, m.Args[0]), Array: array, All: all}
}
