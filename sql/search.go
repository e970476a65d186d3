package sql

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// searchNamed returns the search or cost function of that name, or nil.
func searchNamed(name ir.Name) *ir.SearchFunction {
	i := slices.IndexFunc(ir.SearchFunctions, func(f *ir.SearchFunction) bool { return f.Name == name.Name })
	if i < 0 || (name.Schema != "" && name.Schema != "public" && name.Schema != "pgknn") {
		return nil
	}
	return ir.SearchFunctions[i]
}

// searchArguments returns the arguments of a call by their names.
func searchArguments(f *ir.SearchFunction, n *pg.FuncCall) map[string]*pg.Node {
	wrong := func(at int32, format string, args ...any) {
		err := pgerr.New(pgerr.UndefinedFunction, "function "+f.Name+" "+format, args...)
		fail(at, err.WithHint("The arguments are %s.", searchUsage(f)))
	}
	checkDecorations(n, &function.Func{Name: f.Name})
	nodes, names := namedArguments(n)
	args := map[string]*pg.Node{}
	for i, name := range names {
		switch {
		case name == "" && i >= f.Positional:
			wrong(locate(nodes[i]), "takes at most %d arguments by position", f.Positional)
		case name == "":
			name = f.Params[i].Name
		case f.Position(name) < 0:
			wrong(locate(n.Args[i]), "has no argument %q", name)
		case args[name] != nil:
			wrong(locate(n.Args[i]), "is given argument %q twice", name)
		}
		args[name] = nodes[i]
	}
	for _, p := range f.Params[:f.Required] {
		if args[p.Name] == nil {
			wrong(n.Location, "needs argument %q", p.Name)
		}
	}
	return args
}

// searchCall is the state of binding one call of a search or cost function.
type searchCall struct {
	*binder
	fn         *ir.SearchFunction
	args       map[string]*pg.Node
	source     ir.Source
	rivals     ir.Source    // with no Rel if there are none
	attributes []*attribute // of the source, and then of the result
}

func (b *binder) search(f *ir.SearchFunction, n *pg.FuncCall) (ir.Rel, []*attribute) {
	c := &searchCall{binder: b, fn: f, args: searchArguments(f, n)}
	if c.args["source"] == nil {
		return c.node(), c.attributes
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
		failf(locate(c.args[name]), pgerr.DatatypeMismatch, "argument %s of %s must be type %s, not type %s", name, c.fn.Name, t.SQLName, e.Type().SQLName)
	}
	return converted
}

// place binds a target or a route, or returns nil if it is not given.
func (c *searchCall) place(p ir.SearchParam) ir.Expr {
	name := p.Name
	if c.args[name] == nil {
		return nil
	}
	e, t := c.operand(c.args[name]), c.source.Shape.T
	// On the sphere, a value with no type is read as it would be for a geography column.
	c.source.Formula.ArcTarget = e.Type() == types.Geography || e.Type() == types.Unknown
	if e.Type() == types.Geography && c.source.Metric == function.BySRID {
		c.source.Metric = function.LonLat
	}
	switch {
	case p.Role == ir.RouteParam && !t.IsShape():
		failf(locate(c.args["source"]), pgerr.DatatypeMismatch, "%s needs a column of type geometry, geography or point", c.fn.Name)
	case t == types.Point && e.Type() == types.Unknown:
		return call(pointOrGeometry, types.Geometry, c.settle(e))
	case t == types.Point:
		t = types.Geometry
	case t == types.Geography && e.Type() == types.Point:
		e = c.coerce(e, types.Geometry)
	}
	// The cast to geography would give WGS 84 to a value that should take the column's SRID.
	srid := types.GeoModSRID(c.mod(c.source.Shape))
	if t == types.Geography && e.Type() != t && srid != 0 && srid != crs.WGS84 {
		e = c.as(name, e, types.Geometry, function.Explicit)
		e = call(defaultSRID, types.Geometry, e, integer(int64(srid), types.Int4))
	}
	return c.as(name, e, t, function.Explicit)
}

// defaultSRID gives an SRID to a geometry that has none.
var defaultSRID = &function.Func{
	Name: "default_srid", Args: []*types.Type{types.Geometry, types.Int4}, Result: types.Geometry,
	Traits: pure,
	Eval: func(_ *function.Call, a []types.Value) (types.Value, error) {
		shape := a[0].Str()
		return types.NewStr(geo.WithSRID(shape, cmp.Or(geo.SRID(shape), int32(a[1].Int())))), nil
	},
}

// add gives the result a column. One whose name is taken gets the function's as a prefix.
func (c *searchCall) add(name string, t *types.Type) *ir.Column {
	for slices.ContainsFunc(c.attributes, func(a *attribute) bool { return a.name == name }) {
		name = c.fn.Name + "_" + name
	}
	column := c.newColumn(name, t)
	c.attributes = append(c.attributes, &attribute{name: name, column: column})
	return column
}

// redirect moves an argument that is no number to the parameter that is declared for that.
func (c *searchCall) redirect(p ir.SearchParam) {
	n := c.args[p.Name]
	if p.Otherwise == "" || n == nil || c.args[p.Otherwise] != nil {
		return
	}
	t := c.operand(n).Type()
	_, isString := stringLiteral(n)
	if isString || t.IsShape() || t.IsArray() {
		c.args[p.Name], c.args[p.Otherwise] = nil, n
	}
}

// node binds the arguments, adds the function's own columns to the result, and returns the call's node.
func (c *searchCall) node() ir.Rel {
	rel := &ir.SearchCall{Func: c.fn, Args: make([]ir.Expr, len(c.fn.Params))}
	for i, p := range c.fn.Params {
		c.redirect(p)
		switch p.Role {
		case ir.ValueParam:
			rel.Args[i] = c.value(p.Name, p.Type)
		case ir.TargetParam, ir.RouteParam:
			rel.Args[i] = c.place(p)
		case ir.SourceParam, ir.RivalsParam, ir.TreeParam: // they have made c.source and c.rivals
		}
	}
	c.settleMetric()
	rel.Source, rel.Rivals = c.source, c.measuredRivals()
	for _, column := range c.fn.Columns {
		t := column.Type
		if t == nil {
			t = rel.Arg("route").Type()
		}
		rel.Added = append(rel.Added, c.add(column.Name, t))
	}
	if c.fn.Work != ir.NearestFirst && c.fn.Work != ir.FarthestFirst {
		return rel
	}
	nearest := &ir.Nearest{
		Source: c.source, Target: rel.Arg("target"), Farthest: c.fn.Work == ir.FarthestFirst, K: rel.Arg("k"),
		MinDistance: rel.Arg("min_distance"), MaxDistance: rel.Arg("max_distance"), Algorithm: rel.Arg("algorithm"),
		Distance: rel.Added[0], Rank: rel.Added[1],
	}
	if c.args["aggregate"] != nil {
		nearest.Aggregate = rel.Arg("aggregate")
	}
	return nearest
}
