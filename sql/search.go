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

// searchFunction is a search or cost function. Its columns or its work depend on
// a relation, so it becomes a node of the statement and not a call.
type searchFunction struct {
	name       string
	positional []string
	required   int      // of positional
	named      []string // the further arguments, which need their names
	// bind makes the node, and adds its own columns to the call.
	bind func(c *searchCall) ir.Rel
	// rows is set if the source's columns come before its own.
	rows bool
}

var searchFunctions []searchFunction

func init() {
	of := func(names ...string) []string { return append(names, "geom_column", "metric") }
	nearest := of("max_distance", "min_distance", "algorithm")
	searchFunctions = []searchFunction{
		{"knn", []string{"source", "target", "k"}, 2, nearest, (*searchCall).nearest, true},
		{"kfn", []string{"source", "target", "k"}, 2, nearest, (*searchCall).nearest, true},
		{"cnn", []string{"source", "route", "k"}, 2, of("algorithm"), (*searchCall).continuous, true},
		{"corridor", []string{"source", "route", "max_distance"}, 3, of(), (*searchCall).corridor, true},
		{"knn_bounds", []string{"n", "fanout", "d0", "d2", "k"}, 4, nil, (*searchCall).bounds, false},
		{"fractal_dimension", []string{"source"}, 1, of(), (*searchCall).fractalDimension, false},
		{"knn_cost", []string{"source", "k", "target"}, 1, of(), (*searchCall).knnCost, false},
		{"cnn_cost", []string{"source", "route", "k"}, 2, of(), (*searchCall).cnnCost, false},
		{"index_nodes", []string{"source"}, 1, of(), (*searchCall).indexNodes, false},
	}
	for i := range searchFunctions {
		searchFunctions[i].register()
	}
}

// searchNamed returns the search or cost function of that name, or nil.
func searchNamed(name ir.Name) *searchFunction {
	i := slices.IndexFunc(searchFunctions, func(f searchFunction) bool { return f.name == name.Name })
	if i < 0 || (name.Schema != "" && name.Schema != "public" && name.Schema != "pgknn") {
		return nil
	}
	return &searchFunctions[i]
}

func (f *searchFunction) usage() string {
	usage := f.name + "(" + strings.Join(f.positional[:f.required], ", ")
	for _, name := range f.positional[f.required:] {
		usage += " [, " + name + "]"
	}
	if f.named == nil {
		return usage + ")"
	}
	return usage + "), and by name " + strings.Join(f.named, ", ")
}

// arguments returns the arguments of a call by their names.
func (f *searchFunction) arguments(n *pg.FuncCall) map[string]*pg.Node {
	wrong := func(at int32, format string, args ...any) {
		fail(at, pgerr.New(pgerr.UndefinedFunction, "function "+f.name+" "+format, args...).WithHint("The arguments are %s.", f.usage()))
	}
	checkDecorations(n, &function.Func{Name: f.name})
	nodes, names := namedArguments(n)
	args := map[string]*pg.Node{}
	for i, name := range names {
		switch {
		case name == "" && i >= len(f.positional):
			wrong(locate(nodes[i]), "takes at most %d arguments by position", len(f.positional))
		case name == "":
			name = f.positional[i]
		case !slices.Contains(f.positional, name) && !slices.Contains(f.named, name):
			wrong(locate(n.Args[i]), "has no argument %q", name)
		case args[name] != nil:
			wrong(locate(n.Args[i]), "is given argument %q twice", name)
		}
		args[name] = nodes[i]
	}
	for _, name := range f.positional[:f.required] {
		if args[name] == nil {
			wrong(n.Location, "needs argument %q", name)
		}
	}
	return args
}

// searchCall is the state of binding one call of a searchFunction.
type searchCall struct {
	*binder
	f          *searchFunction
	args       map[string]*pg.Node
	source     ir.Source
	attributes []*attribute // of the source, and then of the result
}

func (b *binder) search(f *searchFunction, n *pg.FuncCall) (ir.Rel, []*attribute) {
	c := &searchCall{binder: b, f: f, args: f.arguments(n)}
	if c.args["source"] == nil {
		return f.bind(c), c.attributes
	}
	c.openSource()
	column, fixedColumn := c.word("geom_column")
	metric, fixedMetric := c.word("metric")
	if !fixedColumn || !fixedMetric {
		return c.searchAny(column, metric)
	}
	chosen, err := c.choices().choose(column, metric)
	check(locate(n.Args[0]), err)
	return c.searchBy(chosen), c.attributes
}

// value binds an argument of type t, or returns nil if it is not given.
func (c *searchCall) value(name string, t *types.Type) ir.Expr {
	if c.args[name] == nil {
		return nil
	}
	return c.as(name, c.operand(c.args[name]), t, function.Implicit)
}

// valueOr is value, with a default that also gives the type.
func (c *searchCall) valueOr(name string, otherwise ir.Expr) ir.Expr {
	return cmp.Or(c.value(name, otherwise.Type()), otherwise)
}

func (c *searchCall) as(name string, e ir.Expr, t *types.Type, context function.CastContext) ir.Expr {
	converted, ok := c.convert(e, t, context)
	if !ok {
		failf(locate(c.args[name]), pgerr.DatatypeMismatch, "argument %s of %s must be type %s, not type %s", name, c.f.name, t.SQLName, e.Type().SQLName)
	}
	return converted
}

// place binds a target or a route, or returns nil if it is not given.
func (c *searchCall) place(name string) ir.Expr {
	if c.args[name] == nil {
		return nil
	}
	e, t := c.operand(c.args[name]), c.source.Shape.T
	switch {
	case name == "route" && !t.IsShape():
		failf(locate(c.args["source"]), pgerr.DatatypeMismatch, "%s needs a column of type geometry, geography or point", c.f.name)
	case t == types.Point && e.Type() == types.Unknown:
		return call(pointOrGeometry, types.Geometry, c.settle(e))
	case t == types.Point:
		t = types.Geometry
	case t == types.Geography && e.Type() == types.Point:
		e = c.coerce(e, types.Geometry)
	}
	return c.as(name, e, t, function.Explicit)
}

// add gives the result a column. One whose name is taken gets the function's as a prefix.
func (c *searchCall) add(name string, t *types.Type) *ir.Column {
	for slices.ContainsFunc(c.attributes, func(a *attribute) bool { return a.name == name }) {
		name = c.f.name + "_" + name
	}
	column := c.newColumn(name, t)
	c.attributes = append(c.attributes, &attribute{name: name, column: column})
	return column
}

func (c *searchCall) addAll(t *types.Type, names ...string) (columns []*ir.Column) {
	for _, name := range names {
		columns = append(columns, c.add(name, t))
	}
	return columns
}

func (c *searchCall) nearest() ir.Rel {
	return &ir.Nearest{
		Source: c.source, Target: c.place("target"), Farthest: c.f.name == "kfn", K: c.value("k", types.Int8),
		MinDistance: c.value("min_distance", types.Float8), MaxDistance: c.value("max_distance", types.Float8),
		Algorithm: c.value("algorithm", types.Text), Distance: c.add("distance", types.Float8), Rank: c.add("rank", types.Int8),
	}
}

func (c *searchCall) continuous() ir.Rel {
	route := c.place("route")
	return &ir.Continuous{
		Source: c.source, Route: route, K: c.value("k", types.Int8), Algorithm: c.value("algorithm", types.Text),
		Added: slices.Concat(c.addAll(types.Int8, "leg"),
			c.addAll(types.Float8, "from_fraction", "to_fraction", "from_along", "to_along", "distance"), c.addAll(route.Type(), "path")),
	}
}

func (c *searchCall) corridor() ir.Rel {
	return &ir.Corridor{
		Source: c.source, Route: c.place("route"), MaxDistance: c.value("max_distance", types.Float8),
		Added: c.addAll(types.Float8, "distance", "fraction", "along"),
	}
}

func (c *searchCall) bounds() ir.Rel {
	rel := &ir.Bounds{Cols: c.addAll(types.Float8, "lower_bound", "upper_bound")}
	for _, name := range c.f.positional {
		rel.Args = append(rel.Args, c.valueOr(name, &ir.Const{Value: types.NewFloat(1), T: types.Float8}))
	}
	return rel
}

func (c *searchCall) fractalDimension() ir.Rel {
	return &ir.Inspect{Kind: ir.FractalDimension, Source: c.source, Cols: slices.Concat(
		c.addAll(types.Float8, "d0", "d2"), c.addAll(types.Int8, "n"), c.addAll(types.Float8, "d0_fit", "d2_fit"))}
}

func (c *searchCall) knnCost() ir.Rel {
	// Both are optional, so the type tells a target in second place from k.
	if k := c.args["k"]; k != nil && c.args["target"] == nil {
		t := c.operand(k).Type()
		if _, isString := stringLiteral(k); isString || t.IsShape() || t.IsArray() {
			c.args["k"], c.args["target"] = nil, k
		}
	}
	return &ir.Inspect{Kind: ir.KNNCost, Source: c.source, K: c.value("k", types.Int8), Target: c.place("target"), Cols: c.addAll(types.Float8,
		"lower_bound", "upper_bound", "expected_leaves", "expected_nodes", "expected_distance", "d0", "d2", "fanout")}
}

func (c *searchCall) cnnCost() ir.Rel {
	return &ir.Inspect{Kind: ir.CNNCost, Source: c.source, Target: c.place("route"), K: c.value("k", types.Int8),
		Cols: c.addAll(types.Float8, "expected_nodes", "expected_neighbors", "expected_legs")}
}

func (c *searchCall) indexNodes() ir.Rel {
	return &ir.Inspect{Kind: ir.IndexNodes, Source: c.source, Cols: slices.Concat(
		c.addAll(types.Int4, "level", "entries"), c.addAll(types.Geometry, "box"), c.addAll(types.Float8.Array, "low", "high"))}
}
