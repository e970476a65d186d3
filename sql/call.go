package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// maxArguments is PostgreSQL's limit.
const maxArguments = 100

func call(f *function.Func, t *types.Type, args ...ir.Expr) *ir.Call {
	return &ir.Call{Func: f, Args: args, T: t}
}

// apply returns the call of an overload, with the arguments converted, ordered and completed.
func (b *binder) apply(m *function.Match, args []ir.Expr) *ir.Call {
	c := call(b.collated(m.Func), m.Result, make([]ir.Expr, len(m.Source))...)
	for i, source := range m.Source {
		if source < 0 {
			c.Args[i] = &ir.Const{Value: m.Default(i), T: m.Args[i]}
		} else {
			c.Args[i] = b.coerce(args[source], m.Args[i])
		}
	}
	b.fixScale(c)
	if m.Func.ReadsSetting {
		c.Args[0] = b.lifter.fix(c.Args[0])
	}
	if m.Func.Volatility == function.Volatile {
		b.volatileCalls++
		b.writes = b.writes || m.Func.Name == "nextval" || m.Func.Name == "setval"
	}
	return c
}

// fixScale keeps as a constant the literal by which c scales or rounds a distance.
// Only then can the planner know that the result has the distance's order.
func (b *binder) fixScale(c *ir.Call) {
	if len(c.Args) != 2 || (c.Func.Scales == 0 && !c.Func.Rises) {
		return
	}
	for i := range max(c.Func.Scales, 1) {
		if inner, ok := ir.RisesWith(c.Args[i]).(*ir.Call); ok && inner.Func.Spatial == function.Distance {
			c.Args[1-i] = b.lifter.fix(c.Args[1-i])
		}
	}
}

// builtIn calls a function by name on the binder's own behalf.
func (b *binder) builtIn(name string, at int32, args ...ir.Expr) *ir.Call {
	m, err := function.Resolve("", name, typesOf(args), nil)
	check(at, err)
	return b.apply(m, args)
}

// findOperator resolves an operator. left is nil for a prefix.
func (b *binder) findOperator(op ir.Name, left, right *types.Type, at int32) *function.Match {
	if m := b.citextOperator(op, left, right, at); m != nil {
		return m
	}
	m, err := function.ResolveOperator(b.declaredSchema(op, "operator", at), op.Name, left, right)
	check(at, err)
	b.named.Functions = appendNew(b.named.Functions, m.Func)
	b.meanings.noteSchema(m.Func.Schema, at)
	b.checkOnPath(op, m.Func.Schema, at)
	return m
}

// operator binds an operator. left is nil for a prefix.
func (b *binder) operator(op ir.Name, left, right ir.Expr, at int32) *ir.Call {
	if left == nil {
		return b.apply(b.findOperator(op, nil, right.Type(), at), []ir.Expr{right})
	}
	return b.apply(b.findOperator(op, left.Type(), right.Type(), at), []ir.Expr{left, right})
}

// namedArguments splits a call's arguments into their values and their names, "" for a positional one.
func namedArguments(n *pg.FuncCall) (values []*pg.Node, names []string) {
	args := n.Args
	if n.FuncVariadic {
		array := args[len(args)-1].GetAArrayExpr()
		refuse(array == nil, n.Location, "VARIADIC with anything but ARRAY[…]")
		args = slices.Concat(args[:len(args)-1], array.Elements)
	}
	if len(args) > maxArguments {
		failf(n.Location, pgerr.TooManyArguments, "cannot pass more than %d arguments to a function", maxArguments)
	}
	for i, arg := range args {
		named := arg.GetNamedArgExpr()
		switch {
		case named == nil && i > 0 && names[i-1] != "":
			failf(locate(arg), pgerr.SyntaxError, "positional argument cannot follow named argument")
		case named != nil && slices.Contains(names, named.Name):
			failf(named.Location, pgerr.SyntaxError, "argument name %q used more than once", named.Name)
		case named != nil:
			arg = named.Arg
		}
		values, names = append(values, arg), append(names, named.GetName())
	}
	return values, names
}

// resolve binds the arguments of a call and chooses its function.
func (b *binder) resolve(n *pg.FuncCall) (*ir.Call, *function.Match) {
	name := b.qualifiedName(words(n.Funcname), n.Location)
	if searchNamed(name) != nil {
		fail(n.Location, pgerr.Unsupported("%s() outside FROM", name.Name).WithHint("Write SELECT … FROM %s(…).", name.Name))
	}
	if n.Funcformat == pg.CoercionForm_COERCE_SQL_SYNTAX && function.Named(name.Name) == nil {
		fail(n.Location, pgerr.Unsupported("%s", strings.ToUpper(name.Name))) // such as OVERLAPS, which the parser makes a call
	}
	nodes, names := namedArguments(n)
	if n.AggWithinGroup {
		for _, by := range n.AggOrder {
			nodes, names = append(nodes, by.GetSortBy().Node), append(names, "")
		}
	}
	args := b.operands(nodes)
	schema := b.declaredSchema(name, "function", n.Location)
	m, err := function.Resolve(schema, name.Name, typesOf(args), names)
	if err != nil {
		b.checkSchema(schema, n.Location)
		fail(n.Location, err)
	}
	checkDecorations(n, m.Func)
	b.named.Functions = appendNew(b.named.Functions, m.Func)
	b.meanings.noteSchema(cmp.Or(m.Func.Schema, m.Result.Schema()), n.Location) // a cast may have no schema
	b.checkOnPath(name, m.Func.Schema, n.Location)
	return b.apply(m, args), m
}

// checkDecorations refuses the clauses of a call that do not suit its function.
func checkDecorations(n *pg.FuncCall, f *function.Func) {
	wrong := func(used bool, format string) {
		if used {
			failf(n.Location, pgerr.WrongObjectType, format, f.Name)
		}
	}
	wrong(f.OrderedSet && !n.AggWithinGroup, "WITHIN GROUP is required for ordered-set aggregate %s")
	wrong(!f.OrderedSet && n.AggWithinGroup, "%s is not an ordered-set aggregate, so it cannot have WITHIN GROUP")
	if f.OrderedSet && len(n.AggOrder) > 1 {
		failf(n.Location, pgerr.UndefinedFunction, "ordered-set aggregate %s takes one ordering column", f.Name)
	}
	if f.NewAggregate != nil {
		wrong(len(n.Args) == 0 && !n.AggStar && !f.OrderedSet, "%s(*) must be used to call a parameterless aggregate function")
		return
	}
	wrong(f.Window != nil && n.Over == nil, "window function %s requires an OVER clause")
	if f.Window == nil {
		wrong(n.AggStar, "%s(*) specified, but %[1]s is not an aggregate function")
		wrong(n.AggDistinct, "DISTINCT specified, but %s is not an aggregate function")
		wrong(len(n.AggOrder) > 0, "ORDER BY specified, but %s is not an aggregate function")
		wrong(n.AggFilter != nil, "FILTER specified, but %s is not an aggregate function")
		wrong(n.Over != nil, "OVER specified, but %s is not a window function nor an aggregate function")
	}
}

// isAggregate reports whether the call has the name of an aggregate.
func isAggregate(n *pg.FuncCall) bool {
	return slices.ContainsFunc(function.Named(lastWord(n.Funcname)), func(f *function.Func) bool { return f.NewAggregate != nil })
}

func (b *binder) funcCall(n *pg.FuncCall) ir.Expr {
	switch {
	case b.callsRoutine(n):
		return b.routineValue(n)
	case n.Over != nil:
		return b.windowCall(n)
	case isAggregate(n):
		return b.aggregateCall(n)
	}
	c, m := b.resolve(n)
	if c.Func.Rows != nil {
		return b.setCall(c, m.Columns, n.Location)
	}
	return c
}

// setCall is a set-returning function in a select list.
type setCall struct {
	ir.SetCall
	depth int // how many such calls lie beneath it
}

// newSetCall gives a call its columns.
func (b *binder) newSetCall(c *ir.Call, columns []function.Column) ir.SetCall {
	if columns == nil {
		columns = []function.Column{{Name: c.Func.Name, Type: c.T}}
	}
	s := ir.SetCall{Func: c.Func, Args: c.Args}
	for _, column := range columns {
		s.Cols = append(s.Cols, b.newColumn(column.Name, column.Type))
	}
	return s
}

// setCall returns the value of a set-returning function for one of its rows.
func (b *binder) setCall(c *ir.Call, columns []function.Column, at int32) ir.Expr {
	l := b.level
	if !l.clause.sets {
		failf(at, pgerr.FeatureNotSupported, "set-returning functions are not allowed in %s", l.clause.name)
	}
	l.uses = append(l.uses, use{kind: setUse, at: at})
	same := func(s setCall) bool { return b.identical(c, call(s.Func, c.T, s.Args...)) }
	for _, s := range l.groupSets {
		if len(s.Cols) == 1 && l.isKey(s.Cols[0]) && same(s) {
			return s.Cols[0]
		}
	}
	i := slices.IndexFunc(l.sets, same)
	if i < 0 {
		s, read := setCall{SetCall: b.newSetCall(c, columns)}, ir.Uses(c.Args...).Columns
		for _, inner := range l.sets {
			if read.Meets(ir.SetOf(inner.Cols...)) {
				s.depth = max(s.depth, inner.depth+1)
			}
		}
		i, l.sets = len(l.sets), append(l.sets, s)
	}
	cols := l.sets[i].Cols
	if len(cols) == 1 {
		return cols[0]
	}
	names, values := make([]string, len(cols)), make([]ir.Expr, len(cols))
	for i, column := range cols {
		names[i], values[i] = column.Name, column
	}
	return b.makeRow(names, values)
}

// forbidSets fails if a set-returning function has been bound since mark.
func (b *binder) forbidSets(mark int, construct string) {
	if u := b.level.firstUse(mark, setUse); u != nil {
		fail(u.at, pgerr.New(pgerr.FeatureNotSupported, "set-returning functions are not allowed in %s", construct).
			WithHint("You might be able to move the set-returning function into a LATERAL FROM item."))
	}
}

// expand returns rel with the rows of the calls. Those of one depth run side by side.
func expand(rel ir.Rel, sets []setCall) ir.Rel {
	for depth := 0; ; depth++ {
		var calls []ir.SetCall
		for _, s := range sets {
			if s.depth == depth {
				calls = append(calls, s.SetCall)
			}
		}
		if calls == nil {
			return rel
		}
		rel = &ir.Expand{Input: rel, Calls: calls}
	}
}
