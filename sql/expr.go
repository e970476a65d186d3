package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// expr binds an expression whose use asks for no type.
func (b *binder) expr(n *pg.Node) ir.Expr { return b.settle(b.operand(n)) }

func (b *binder) operands(nodes []*pg.Node) []ir.Expr {
	exprs := make([]ir.Expr, len(nodes))
	for i, n := range nodes {
		exprs[i] = b.operand(n)
	}
	return exprs
}

// operand binds an expression, and leaves a literal or an untyped parameter
// open. What the query groups by becomes the grouping column.
func (b *binder) operand(n *pg.Node) ir.Expr {
	l := b.level
	if len(l.keys) == 0 || !l.clause.aggregates || l.inAggregate > 0 {
		return b.bindExpr(n)
	}
	for _, key := range l.keys {
		if key.node == n {
			return key.column
		}
	}
	mark := len(l.uses)
	e := b.bindExpr(n)
	for _, key := range l.keys {
		if b.equal(e, key.column) {
			l.uses = l.uses[:mark]
			return key.column
		}
	}
	return e
}

func (b *binder) bindNode(node *pg.Node) ir.Expr {
	b.spend(nodeCost)
	switch n := node.Node.(type) {
	case *pg.Node_AConst:
		return literal(n.AConst)
	case *pg.Node_ParamRef:
		return b.parameter(n.ParamRef)
	case *pg.Node_ColumnRef:
		return b.columnRef(n.ColumnRef)
	case *pg.Node_AExpr:
		return b.operation(n.AExpr)
	case *pg.Node_FuncCall:
		return b.funcCall(n.FuncCall)
	case *pg.Node_TypeCast:
		return b.typeCast(n.TypeCast)
	case *pg.Node_BoolExpr:
		return b.logic(n.BoolExpr)
	case *pg.Node_NullTest:
		return b.nullTest(n.NullTest)
	case *pg.Node_BooleanTest:
		return b.booleanTest(n.BooleanTest)
	case *pg.Node_CaseExpr:
		return b.caseExpr(n.CaseExpr)
	case *pg.Node_CoalesceExpr:
		defer b.forbidSets(len(b.level.uses), "COALESCE")
		args := b.unify("COALESCE", b.operands(n.CoalesceExpr.Args), n.CoalesceExpr.Args)
		return b.likeAll(&ir.Coalesce{Args: args}, args...)
	case *pg.Node_MinMaxExpr:
		return b.extreme(n.MinMaxExpr)
	case *pg.Node_SubLink:
		var e ir.Expr
		b.withinBarrier("a subquery", func() { e = b.subLink(n.SubLink) })
		return e
	case *pg.Node_AArrayExpr:
		return b.array(n.AArrayExpr, nil)
	case *pg.Node_AIndirection:
		return b.indirection(n.AIndirection.Arg, n.AIndirection.Indirection)
	case *pg.Node_RowExpr:
		return b.rowExpr(n.RowExpr)
	case *pg.Node_CollateClause:
		e := b.operand(n.CollateClause.Arg)
		b.operandsOf.collation = checkCollation(n.CollateClause.Collname, e.Type(), n.CollateClause.Location)
		b.named.Collations = appendNew(b.named.Collations, b.qualifiedName(words(n.CollateClause.Collname), n.CollateClause.Location))
		return e
	case *pg.Node_SqlvalueFunction:
		return b.valueFunction(n.SqlvalueFunction)
	case *pg.Node_SetToDefault:
		failf(n.SetToDefault.Location, pgerr.SyntaxError, "DEFAULT is not allowed in this context")
	}
	refuse(true, locate(node), keywordsOf(string(content(node).ProtoReflect().Descriptor().Name())))
	return nil
}

// argument binds the operand of a construct that needs the type t.
func (b *binder) argument(construct string, n *pg.Node, t *types.Type) ir.Expr {
	return b.require(construct, b.operand(n), t, n)
}

func (b *binder) require(construct string, e ir.Expr, t *types.Type, n *pg.Node) ir.Expr {
	converted, ok := b.convert(e, t, function.Assignment)
	if !ok {
		failf(locate(n), pgerr.DatatypeMismatch, "argument of %s must be type %s, not type %s", construct, t.SQLName, e.Type().SQLName)
	}
	return converted
}

// condition binds the boolean that is the whole of a clause.
func (b *binder) condition(c clause, n *pg.Node) ir.Expr {
	b.level.clause = c
	return b.argument(c.name, n, types.Bool)
}

// filter returns rel under the condition n, if there is one.
func (b *binder) filter(rel ir.Rel, n *pg.Node) ir.Rel {
	if n == nil {
		return rel
	}
	return &ir.Filter{Input: rel, Cond: b.condition(whereClause, n)}
}

func and(args ...ir.Expr) ir.Expr {
	if len(args) == 1 {
		return args[0]
	}
	return &ir.And{Args: args}
}

func or(args ...ir.Expr) ir.Expr {
	if len(args) == 1 {
		return args[0]
	}
	return &ir.Or{Args: args}
}

// negateIf returns e, or NOT e.
func negateIf(negate bool, e ir.Expr) ir.Expr {
	if negate {
		return &ir.Not{Arg: e}
	}
	return e
}

func (b *binder) logic(n *pg.BoolExpr) ir.Expr {
	arguments := func(construct string) []ir.Expr {
		args := make([]ir.Expr, len(n.Args))
		for i, arg := range n.Args {
			args[i] = b.argument(construct, arg, types.Bool)
		}
		return args
	}
	switch n.Boolop {
	case pg.BoolExprType_AND_EXPR:
		return and(arguments("AND")...)
	case pg.BoolExprType_OR_EXPR:
		return or(arguments("OR")...)
	}
	return &ir.Not{Arg: arguments("NOT")[0]}
}

func (b *binder) nullTest(n *pg.NullTest) ir.Expr {
	e, negate := b.anyType(b.operand(n.Arg)), n.Nulltesttype == pg.NullTestType_IS_NOT_NULL
	if e.Type() == types.Record {
		return call(rowNullTest, types.Bool, e, boolean(!negate))
	}
	return negateIf(negate, &ir.IsNull{Arg: e})
}

func (b *binder) booleanTest(n *pg.BooleanTest) ir.Expr {
	test := n.Booltesttype
	e := b.argument(enumWords(test.String(), ""), n.Arg, types.Bool)
	switch test {
	case pg.BoolTestType_IS_UNKNOWN, pg.BoolTestType_IS_NOT_UNKNOWN:
		return negateIf(test == pg.BoolTestType_IS_NOT_UNKNOWN, &ir.IsNull{Arg: e})
	case pg.BoolTestType_IS_FALSE, pg.BoolTestType_IS_NOT_FALSE:
		e = &ir.Not{Arg: e}
	}
	return negateIf(test == pg.BoolTestType_IS_NOT_TRUE || test == pg.BoolTestType_IS_NOT_FALSE,
		&ir.Coalesce{Args: []ir.Expr{e, boolean(false)}})
}

func (b *binder) caseExpr(n *pg.CaseExpr) ir.Expr {
	defer b.forbidSets(len(b.level.uses), "CASE")
	if n.Arg == nil {
		return b.branches(n, func(w *pg.CaseWhen) ir.Expr { return b.operand(w.Expr) })
	}
	return b.share(b.expr(n.Arg), func(subject ir.Expr) ir.Expr {
		return b.branches(n, func(w *pg.CaseWhen) ir.Expr {
			return b.operator(equals, subject, b.operand(w.Expr), w.Location)
		})
	})
}

func (b *binder) branches(n *pg.CaseExpr, test func(*pg.CaseWhen) ir.Expr) ir.Expr {
	// ELSE comes first, as it has the first say in the result's type.
	results, nodes := []ir.Expr{&constant{t: types.Unknown}}, []*pg.Node{n.Defresult}
	var tests []ir.Expr
	for _, arg := range n.Args {
		w := arg.GetCaseWhen()
		tests = append(tests, b.require("CASE/WHEN", test(w), types.Bool, w.Expr))
		results, nodes = append(results, b.operand(w.Result)), append(nodes, w.Result)
	}
	if n.Defresult != nil {
		results[0] = b.operand(n.Defresult)
	}
	results = b.unify("CASE", results, nodes)
	return b.likeAll(&ir.Case{When: tests, Then: results[1:], Else: results[0]}, results...)
}

// share calls body with an expression for e that may be used many times. A small
// one is simply repeated, which keeps it in the planner's sight.
func (b *binder) share(e ir.Expr, body func(ir.Expr) ir.Expr) ir.Expr {
	if budget := 12; repeatable(e, &budget) {
		return body(e)
	}
	column := b.newColumn("", e.Type())
	b.likeAll(column, e)
	result := body(column)
	return b.likeAll(&ir.Let{Column: column, Value: e, Body: result}, result)
}

// shareAll is share for several expressions.
func (b *binder) shareAll(exprs []ir.Expr, body func([]ir.Expr) ir.Expr) ir.Expr {
	shared := slices.Clone(exprs)
	var from func(i int) ir.Expr
	from = func(i int) ir.Expr {
		if i == len(shared) {
			return body(shared)
		}
		return b.share(shared[i], func(e ir.Expr) ir.Expr {
			shared[i] = e
			return from(i + 1)
		})
	}
	return from(0)
}

func repeatable(e ir.Expr, budget *int) bool {
	*budget--
	if *budget < 0 {
		return false
	}
	switch e := e.(type) {
	case *ir.Column, *ir.Const, *ir.Param, *constant, *parameter:
		return true
	case *ir.Call:
		return e.Func.Volatility != function.Volatile &&
			!slices.ContainsFunc(e.Args, func(arg ir.Expr) bool { return !repeatable(arg, budget) })
	}
	return false
}

// extreme binds GREATEST and LEAST.
func (b *binder) extreme(n *pg.MinMaxExpr) ir.Expr {
	construct, f := "GREATEST", function.Greatest
	if n.Op == pg.MinMaxOp_IS_LEAST {
		construct, f = "LEAST", function.Least
	}
	args := b.unify(construct, b.operands(n.Args), n.Args)
	t := args[0].Type()
	if t.Compare == nil {
		failf(nowhere, pgerr.UndefinedFunction, "could not identify a comparison function for type %s", t.SQLName)
	}
	return b.likeAll(call(f, t, args...), args...)
}

// valueFunctions gives, for each function that is written without brackets, its
// column's name and the ordinary function that computes it.
var valueFunctions = map[pg.SQLValueFunctionOp]struct{ column, function string }{
	pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE:        {"current_date", "current_date"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_TIME:        {"current_time", "current_time"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_TIME_N:      {"current_time", "current_time"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP:   {"current_timestamp", "now"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP_N: {"current_timestamp", "now"},
	pg.SQLValueFunctionOp_SVFOP_LOCALTIME:           {"localtime", "localtime"},
	pg.SQLValueFunctionOp_SVFOP_LOCALTIME_N:         {"localtime", "localtime"},
	pg.SQLValueFunctionOp_SVFOP_LOCALTIMESTAMP:      {"localtimestamp", "localtimestamp"},
	pg.SQLValueFunctionOp_SVFOP_LOCALTIMESTAMP_N:    {"localtimestamp", "localtimestamp"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_ROLE:        {"current_role", "current_user"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_USER:        {"current_user", "current_user"},
	pg.SQLValueFunctionOp_SVFOP_USER:                {"user", "current_user"},
	pg.SQLValueFunctionOp_SVFOP_SESSION_USER:        {"session_user", "session_user"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_CATALOG:     {"current_catalog", "current_database"},
	pg.SQLValueFunctionOp_SVFOP_CURRENT_SCHEMA:      {"current_schema", "current_schema"},
}

func (b *binder) valueFunction(n *pg.SQLValueFunction) ir.Expr {
	if b.namespace != nil && valueFunctions[n.Op].function == "current_user" {
		return b.namespaceUser()
	}
	return b.applyMod(b.builtIn(valueFunctions[n.Op].function, n.Location), min(n.Typmod, 6), true)
}
