package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// rivalsName returns the second relation that a call names, if there is one.
func (b *binder) rivalsName(f *ir.SearchFunction, args map[string]*pg.Node) (_ ir.Name, given bool) {
	n := args["rivals"]
	if n == nil || n.GetAConst().GetIsnull() {
		return ir.Name{}, false
	}
	if _, isString := stringLiteral(n); !isString && n.GetColumnRef() == nil {
		fail(locate(n), pgerr.New(pgerr.FeatureNotSupported, "the rivals of %s must be a name or a string constant", f.Name).
			WithHint("Name a table, a view or a WITH query."))
	}
	return b.sourceName(f, n), true
}

// rivalsColumn returns the value of that argument, or "".
func rivalsColumn(args map[string]*pg.Node, hasRivals bool) string {
	n := args["rivals_column"]
	if n == nil || n.GetAConst().GetIsnull() {
		return ""
	}
	name, isString := stringLiteral(n)
	refuse(!isString, locate(n), "a rivals_column that is not a string constant")
	if !hasRivals {
		failf(locate(n), pgerr.InvalidParameterValue, "rivals_column is given, but no rivals")
	}
	return name
}

// openRivals binds the second relation, and chooses its column.
func (c *searchCall) openRivals() {
	name, given := c.rivalsName(c.fn, c.args)
	column := rivalsColumn(c.args, given)
	if !given {
		return
	}
	at := locate(c.args["rivals"])
	rel, attributes, _ := c.readNamed(name, "", true, at)
	attributes = slices.DeleteFunc(attributes, func(a *attribute) bool { return a.column == nil })
	choices := choicesAmong(name.Name, attributes)
	choices.argument = "rivals_column"
	i, err := choices.column(column)
	check(at, err)
	attributes[i].markRead()
	c.rivals = ir.Source{Rel: rel, Name: name.Name, Shape: attributes[i].column}
	if c.rivals.Shape.T == types.Geography {
		c.rivals.Metric = function.Sphere
	}
}

// measuredRivals returns the rivals with their metric, once the source has its own.
func (c *searchCall) measuredRivals() ir.Source {
	rivals := c.rivals
	if rivals.Rel == nil {
		return rivals
	}
	if own, other := c.source.Shape.T, rivals.Shape.T; own.IsShape() != other.IsShape() {
		failf(locate(c.args["rivals"]), pgerr.DatatypeMismatch,
			"rows of type %s cannot have rivals of type %s", own.SQLName, other.SQLName)
	}
	if rivals.Metric != function.Sphere {
		rivals.Metric = c.source.Metric
	}
	rivals.Formula = c.source.Formula
	rivals.Formula.ArcTarget = rivals.Metric == function.Sphere
	return rivals
}
