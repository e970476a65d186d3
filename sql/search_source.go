package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// openSource binds the rows to search.
func (c *searchCall) openSource() {
	n := c.args["source"]
	name := c.sourceName(c.fn, n)
	rel, attributes, _ := c.readNamed(name, "", true, locate(n))
	c.source = ir.Source{Rel: rel, Name: name.Name}
	c.attributes = slices.DeleteFunc(attributes, func(a *attribute) bool { return a.column == nil })
	for _, a := range c.attributes {
		a.key = nil // it does not determine the added columns, and CNN repeats rows
	}
	c.openRivals()
}

// sourceName reads a name that is bare, or in a string as regclass would have it.
func (b *binder) sourceName(f *ir.SearchFunction, n *pg.Node) ir.Name {
	at := locate(n)
	if fields := n.GetColumnRef().GetFields(); len(fields) > 0 && !isStar(fields) {
		return b.qualifiedName(words(fields), at)
	}
	text, ok := stringLiteral(n)
	if !ok {
		fail(at, pgerr.New(pgerr.FeatureNotSupported, "the source of %s must be a name or a string constant", f.Name).
			WithDetail("It decides the columns of the result.").
			WithHint("Name a table, a view or a WITH query."))
	}
	var parts []string
	for in := (scanner{text: text}); ; {
		switch kind, token := in.next(), in.token(); {
		case kind == wordToken:
			parts = append(parts, types.ClipName(foldCase(token)))
		case kind == nameToken && token[0] == '"':
			parts = append(parts, types.ClipName(strings.ReplaceAll(token[1:len(token)-1], `""`, `"`)))
		default:
			return ir.Name{Name: text}
		}
		if in.next() == endToken {
			return b.qualifiedName(parts, at)
		}
		if in.token() != "." {
			return ir.Name{Name: text}
		}
	}
}

// foldCase lowers the ASCII letters, as the parser does in a name.
func foldCase(word string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'A' && r <= 'Z' {
			return r | 0x20
		}
		return r
	}, word)
}

// word returns the value of geom_column or metric, if that is known before the
// statement runs. It is "" for one that is not given.
func (c *searchCall) word(name string) (text string, fixed bool) {
	n := c.args[name]
	if n == nil || n.GetAConst().GetIsnull() {
		return "", true
	}
	return stringLiteral(n)
}

func searchable(t *types.Type) bool { return t.IsShape() || t == types.Float8.Array }

// treeChoice is a column of a source, by its position, and a way to measure it.
type treeChoice struct {
	column int
	metric function.Metric
}

// treeChoices is what geom_column and metric choose among.
type treeChoices struct {
	source  string
	columns []function.Column
	// argument is the one that names a column, if that is not geom_column.
	argument string
	// needsSphere is set if the rivals are a geography.
	needsSphere bool
}

func (c *searchCall) choices() treeChoices {
	choices := choicesAmong(c.source.Name, c.attributes)
	choices.needsSphere = c.rivals.Metric == function.Sphere
	return choices
}

func choicesAmong(source string, attributes []*attribute) treeChoices {
	choices := treeChoices{source: source}
	for _, a := range attributes {
		choices.columns = append(choices.columns, function.Column{Name: a.name, Type: a.column.T})
	}
	return choices
}

// candidates returns the columns that a search may mean if it names none: the shapes, or else the vectors.
func (s treeChoices) candidates() (found []int) {
	for _, fits := range []func(*types.Type) bool{(*types.Type).IsShape, searchable} {
		for i, c := range s.columns {
			if fits(c.Type) {
				found = append(found, i)
			}
		}
		if found != nil {
			break
		}
	}
	return found
}

func (s treeChoices) column(name string) (int, error) {
	if name != "" {
		i := slices.IndexFunc(s.columns, func(c function.Column) bool { return c.Name == name })
		if i < 0 {
			return 0, catalog.ErrNoColumn(name, s.source)
		}
		if t := s.columns[i].Type; !searchable(t) {
			return 0, pgerr.New(pgerr.DatatypeMismatch, "column %q is of type %s, not geometry, geography, point or double precision[]", name, t.SQLName)
		}
		return i, nil
	}
	switch found := s.candidates(); len(found) {
	case 0:
		return 0, pgerr.New(pgerr.UndefinedColumn, "relation %q has no column to search", s.source).
			WithHint("It needs one of type geometry, geography, point or double precision[].")
	case 1:
		return found[0], nil
	default:
		return 0, pgerr.New(pgerr.AmbiguousColumn, "relation %q has more than one column to search", s.source).
			WithHint("Choose one, as in %s => '%s'.", cmp.Or(s.argument, "geom_column"), s.columns[found[0]].Name)
	}
}

func (s treeChoices) choose(column, metric string) (treeChoice, error) {
	i, err := s.column(column)
	if err != nil {
		return treeChoice{}, err
	}
	switch t, name := s.columns[i].Type, strings.ToLower(metric); {
	case t == types.Geography && (name == "" || name == "sphere"):
		return treeChoice{i, function.Sphere}, nil
	case t.IsShape() && (name == "sphere" || (name == "" && s.needsSphere)):
		return treeChoice{i, function.LonLat}, nil
	case t.IsShape() && name == "":
		return treeChoice{i, function.BySRID}, nil
	case (name != "" && name != "plane") || t == types.Geography:
		return treeChoice{}, pgerr.New(pgerr.InvalidParameterValue, "invalid metric %q for a column of type %s", metric, t.SQLName).
			WithHint("Geography takes 'sphere'; geometry and point take 'plane' or 'sphere'.")
	case !t.IsShape():
		return treeChoice{i, function.Vector}, nil
	case s.needsSphere:
		return treeChoice{}, pgerr.New(pgerr.InvalidParameterValue, "invalid metric %q for rivals of type geography", metric)
	}
	return treeChoice{i, function.Plane}, nil
}

// searchBy completes the call.
func (c *searchCall) searchBy(chosen treeChoice) ir.Rel {
	shape := c.attributes[chosen.column]
	shape.markRead()
	c.source.Shape, c.source.Metric, c.source.Formula = shape.column, chosen.metric, function.Formula{}
	if !c.fn.GivesRows() {
		c.attributes = nil
	}
	return c.node()
}

// settleMetric completes the source, once the target has had its say. A metric that is
// still BySRID waits for the rows' SRID, when the search runs.
func (c *searchCall) settleMetric() {
	s := &c.source
	if s.Shape == nil {
		return
	}
	if s.Metric == function.BySRID && s.Shape.T == types.Point {
		s.Metric = function.Plane
	}
	s.Formula.NeedsSRID = s.Metric == function.BySRID
	s.Formula.Scaled = s.Metric == function.Plane && s.Shape.T == types.Point
}

// searchAny completes a call whose geom_column or metric is known only when it
// runs. It becomes the UNION ALL of every search that it may mean, each with a
// LIMIT that is 0 unless it is the chosen one.
func (c *searchCall) searchAny(column, metric string) (ir.Rel, []*attribute) {
	choices, options := c.choices(), c.options(column, metric)
	choose := &function.Func{Name: "choose_tree", Args: []*types.Type{types.Text, types.Text}, Result: types.Int4, CallOnNull: true,
		Traits: pure,
		Eval: func(_ *function.Call, a []types.Value) (types.Value, error) {
			chosen, err := choices.choose(a[0].Str(), a[1].Str())
			i := slices.Index(options, chosen)
			if err == nil && i < 0 {
				err = pgerr.Unsupported("choosing between shapes and vectors by a geom_column that is not a constant")
			}
			return types.NewInt(int64(i)), err
		},
	}
	var all result
	for i, option := range options {
		if i > 0 {
			c.openSource()
		}
		q, before := result{rel: c.searchBy(option)}, c.volatileCalls
		chosen := call(choose, types.Int4, c.valueOr("geom_column", null(types.Text)), c.valueOr("metric", null(types.Text)))
		refuse(c.volatileCalls > before, nowhere, "a volatile geom_column or metric")
		test := c.operator(equals, chosen, integer(int64(i), types.Int4), nowhere)
		allOrNone := &ir.Case{When: []ir.Expr{test}, Then: []ir.Expr{null(types.Int8)}, Else: integer(0, types.Int8)}
		q.rel = &ir.Limit{Input: q.rel, Count: allOrNone}
		for _, a := range c.attributes {
			a.markRead()
			q.outputs = append(q.outputs, output{name: a.name, value: a.column})
		}
		if i > 0 {
			likeFirst := func(j int, e ir.Expr) ir.Expr { return c.coerce(e, all.outputs[j].value.Type()) }
			q = c.combine(ir.Union, true, all, c.mapOutputs(q, likeFirst))
		}
		all = q
	}
	return all.rel, all.attributes()
}

// options returns the searches that are possible, given the arguments that are fixed.
func (c *searchCall) options(column, metric string) (options []treeChoice) {
	choices, columns, metrics := c.choices(), []string{column}, []string{metric}
	if _, fixed := c.word("geom_column"); !fixed {
		for _, i := range choices.candidates() {
			columns = append(columns, choices.columns[i].Name)
		}
	}
	if _, fixed := c.word("metric"); !fixed {
		metrics = append(metrics, "sphere", "plane")
	}
	var err error
	for _, column := range columns {
		for _, metric := range metrics {
			var option treeChoice
			if option, err = choices.choose(column, metric); err == nil && !slices.Contains(options, option) {
				options = append(options, option)
			}
		}
	}
	if options == nil {
		fail(locate(c.args["source"]), err)
	}
	return options
}
