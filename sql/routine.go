package sql

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Routine is another server's function. One whose body is a single SELECT is put in place of its call:
//
//	near(p) is      SELECT id FROM shops ORDER BY geog <-> p LIMIT 3
//	FROM near($1)   FROM (SELECT id FROM shops ORDER BY geog <-> $1 LIMIT 3)
type Routine struct {
	Name   string
	Params []RoutineParam
	// Columns are those of its result. Scalar marks one that is a bare value, and Set one that has many rows.
	Columns     []catalog.Column
	Scalar, Set bool
	// Strict says that a NULL argument gives NULL, or no rows.
	Strict bool
	// Definer says that the body has its owner's rights, and so may read rows that the caller must not learn of.
	Definer bool
	// Open is called for the routine that a call chooses. It returns the body, and the Namespace of that.
	Open func() (body string, inside Namespace, err error)
}

// RoutineParam is an input of a Routine.
type RoutineParam struct {
	Name    string
	Type    *types.Type // nil if it is unknown here
	Default string      // SQL, or empty
}

// routineCall is a Routine with an argument for each parameter.
type routineCall struct {
	*Routine
	args []ir.Expr
	// computed are those of args that may fail for some of the caller's rows.
	computed []ir.Expr
	// home is the level outside the body's.
	home *level
}

// callsRoutine reports whether a call is one for the Namespace to resolve.
func (b *binder) callsRoutine(n *pg.FuncCall) bool {
	if b.namespace == nil || n == nil {
		return false
	}
	name := nameOf(n)
	if b.nesting > 0 && (searchNamed(name) != nil || isOwnScalar(name.Name)) {
		return true // the other server's own texts cannot mean a function that only pgknn has
	}
	isBuiltInSchema := name.Schema == "" || name.Schema == catalog.SystemSchema || name.Schema == b.catalog.PostGIS()
	return !isBuiltInSchema || (function.Named(name.Name) == nil && searchNamed(name) == nil)
}

// sources returns the argument for each of r's parameters, -1 for a default, or nil if the arguments do not fit.
func (r *Routine) sources(names []string) []int {
	sources := slices.Repeat([]int{-1}, len(r.Params))
	for i, name := range names {
		at := i
		if name != "" {
			at = slices.IndexFunc(r.Params, func(p RoutineParam) bool { return p.Name == name })
		}
		if at < 0 || at >= len(sources) || sources[at] >= 0 {
			return nil
		}
		sources[at] = i
	}
	for i, p := range r.Params {
		if sources[i] < 0 && p.Default == "" {
			return nil
		}
	}
	return append([]int{}, sources...)
}

// chooseRoutine binds a call's arguments for the only routine that takes as many, by those names.
func (b *binder) chooseRoutine(n *pg.FuncCall) *routineCall {
	decorated := n.Over != nil || n.AggStar || n.AggDistinct || n.FuncVariadic || n.AggFilter != nil || len(n.AggOrder) > 0
	refuse(decorated, n.Location, "a user's aggregate or variadic function")
	routines, err := b.namespace.Functions(b.qualifiedName(words(n.Funcname), n.Location))
	check(n.Location, err)
	nodes, names := namedArguments(n)
	routines = slices.DeleteFunc(routines, func(r *Routine) bool { return r.sources(names) == nil })
	refuse(len(routines) != 1, n.Location, "a call that fits no function, or several,")
	c := &routineCall{Routine: routines[0]}
	for i, source := range c.sources(names) {
		arg := b.routineArgument(c.Params[i], nodes, source)
		c.args = append(c.args, arg)
		switch {
		case b.isGiven(arg):
		case ir.Uses(arg).Fixed():
			b.arguments = append(b.arguments, arg)
		default:
			c.computed = append(c.computed, arg)
		}
	}
	return c
}

func (b *binder) routineArgument(p RoutineParam, nodes []*pg.Node, source int) ir.Expr {
	refuse(p.Type == nil, nowhere, "the type of a function's parameter")
	var arg ir.Expr
	if source >= 0 {
		arg = b.operand(nodes[source])
	} else {
		b.within(b.namespace, "SELECT "+p.Default, func(n *pg.Node) { arg = b.close(b.operand(onlyExpression(n)), p.Type) })
	}
	arg, ok := b.convert(arg, p.Type, function.Implicit)
	if !ok {
		failf(nowhere, pgerr.UndefinedFunction, "no function takes an argument of type %s", arg.Type().SQLName)
	}
	// The body may use it many times.
	usage := ir.Uses(arg)
	refuse(usage.Subquery || usage.Volatile, nowhere, "a subquery or a volatile function as an argument")
	return arg
}

// onlyExpression returns that of "SELECT expression", or nil for any other query.
func onlyExpression(n *pg.Node) *pg.Node {
	s := n.GetSelectStmt()
	bare := &pg.SelectStmt{TargetList: s.TargetList, LimitOption: s.LimitOption, Op: s.Op}
	if len(s.TargetList) != 1 || !proto.Equal(s, bare) {
		return nil
	}
	return s.TargetList[0].GetResTarget().Val
}

// withinRoutine calls bind with the body of a routine.
func (b *binder) withinRoutine(c *routineCall, bind func(*pg.Node)) {
	body, inside, err := c.Open()
	check(nowhere, err)
	b.within(inside, body, func(n *pg.Node) {
		b.routine, c.home = c, b.level
		bind(n)
	})
}

// routineParam returns the argument at a position, from 0, of the routine whose body is being bound.
func (b *binder) routineParam(position int, at int32) ir.Expr {
	c := b.routine
	if position < 0 || position >= len(c.args) {
		failf(at, pgerr.UndefinedParameter, "there is no parameter $%d", position+1)
	}
	if column, ok := c.args[position].(*ir.Column); ok {
		return b.borrow(column, c.home)
	}
	return c.args[position]
}

// namedParam returns the argument that a reference means if no column has its name, or nil.
func (b *binder) namedParam(ref *pg.ColumnRef) ir.Expr {
	if b.routine == nil || isStar(ref.Fields) {
		return nil
	}
	parts := words(ref.Fields)
	if len(parts) == 2 && parts[0] == b.routine.Name {
		parts = parts[1:]
	}
	if it, _ := b.findItem(ir.Name{Name: words(ref.Fields)[0]}, ref.Location); it != nil || len(parts) != 1 {
		return nil
	}
	position := slices.IndexFunc(b.routine.Params, func(p RoutineParam) bool { return p.Name == parts[0] })
	if position < 0 {
		return nil
	}
	return b.routineParam(position, ref.Location)
}

// hasArguments returns the condition that a routine runs, or nil if it always does.
func (c *routineCall) hasArguments() ir.Expr {
	if !c.Strict || len(c.args) == 0 {
		return nil
	}
	var tests []ir.Expr
	for _, arg := range c.args {
		tests = append(tests, &ir.Not{Arg: &ir.IsNull{Arg: arg}})
	}
	return and(tests...)
}

// returned converts a value of a body to a column of its routine's result.
func (b *binder) returned(e ir.Expr, c catalog.Column) ir.Expr {
	refuse(c.Type == nil, nowhere, "the type of a function's result")
	converted, ok := b.convert(b.settle(e), c.Type, function.Assignment)
	refuse(!ok, nowhere, "a function whose body gives another type than it declares")
	return b.applyMod(converted, c.Mod, false)
}

// routineRows binds the body of a routine as a query.
func (b *binder) routineRows(c *routineCall, n *pg.Node) result {
	q := b.query(n)
	refuse(len(q.outputs) != len(c.Columns), nowhere, "a function whose body gives other columns than it declares")
	q = b.mapOutputs(q, func(i int, e ir.Expr) ir.Expr { return b.returned(e, c.Columns[i]) })
	for i, column := range q.columns() {
		q.outputs[i].name = c.Columns[i].Name
		b.notes[column] = note{mod: c.Columns[i].Mod + 1, definition: b.notes[column].definition}
	}
	return q
}

// routineItem binds a call of a routine in FROM.
func (b *binder) routineItem(n *pg.RangeFunction, f *pg.FuncCall) (ir.Rel, *item) {
	c := b.chooseRoutine(f)
	refuse(!c.Set, f.Location, "a user's function of one row in FROM")
	var q result
	b.withinRoutine(c, func(body *pg.Node) { q = b.routineRows(c, body) })
	rel, attributes := q.rel, q.attributes()
	if c.Definer {
		rel = fenced(rel)
	}
	if runs := c.hasArguments(); runs != nil {
		rel = &ir.Filter{Input: rel, Cond: runs}
	}
	if len(c.computed) > 0 {
		// An offset is computed before the first row is sought.
		rel = &ir.Limit{Input: rel, Offset: after(c.computed, integer(0, types.Int8))}
	}
	if c.Scalar {
		attributes[0].name = cmp.Or(attributes[0].name, n.Alias.GetAliasname(), c.Name)
	}
	if n.Ordinality {
		rel, attributes = b.numbered(rel, attributes)
	}
	it := b.newItem(c.Name, attributes, n.Alias)
	it.scalar = c.Scalar && !n.Ordinality
	return rel, it
}

// routineValue binds a call of a routine in an expression.
func (b *binder) routineValue(f *pg.FuncCall) (value ir.Expr) {
	c := b.chooseRoutine(f)
	refuse(c.Set || !c.Scalar, f.Location, "a user's function of rows outside FROM")
	b.withinRoutine(c, func(body *pg.Node) {
		if e := onlyExpression(body); e != nil {
			b.level.clause = functionClause
			value = b.returned(b.operand(e), c.Columns[0])
			return
		}
		q := b.routineRows(c, body)
		first := &ir.Limit{Input: q.rel, Count: integer(1, types.Int8)}
		value = &ir.Subquery{Kind: ir.Scalar, Rel: first, Value: q.outputs[0].value, T: c.Columns[0].Type}
	})
	if runs := c.hasArguments(); runs != nil {
		value = &ir.Case{When: []ir.Expr{runs}, Then: []ir.Expr{value}, Else: null(value.Type())}
	}
	skippable := slices.DeleteFunc(c.computed, func(arg ir.Expr) bool { return !c.Definer && isOperand(arg, value) })
	if len(skippable) > 0 {
		return after(skippable, value)
	}
	if _, isColumn := value.(*ir.Column); isColumn || b.mod(value) >= 0 {
		// The result has neither the origin nor the modifier of what the body read.
		t := value.Type()
		return &ir.Call{Func: function.Cast(t, t, function.Explicit), Args: []ir.Expr{value}, T: t, Cast: true}
	}
	return value
}
