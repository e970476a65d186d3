package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

func (b *binder) copy(n *pg.CopyStmt) ir.Statement {
	if n.Filename != "" || n.IsProgram {
		fail(nowhere, pgerr.New(pgerr.InsufficientPrivilege, "COPY cannot use a file or a program on the server").
			WithHint(`Use COPY FROM STDIN or TO STDOUT, as psql's \copy does.`))
	}
	refuse(n.WhereClause != nil, locate(n.WhereClause), "WHERE in COPY")
	if !n.IsFrom {
		return b.copyTo(n)
	}
	table := b.copyTarget(n.Relation)
	c := &ir.CopyFrom{Table: table, Columns: listedColumns(table, n.Attlist)}
	var names []string
	for _, i := range c.Columns {
		names = append(names, table.Columns[i].Name)
	}
	c.Options = copyOptions(n, names)
	var defaulted []catalog.Column
	for i, column := range table.Columns {
		if hasDefault(column) && !slices.Contains(c.Columns, i) {
			c.Defaulted, defaulted = append(c.Defaulted, i), append(defaulted, column)
		}
	}
	if defaulted != nil {
		c.Defaults = b.defaults(defaulted)
	}
	return c
}

func (b *binder) copyTo(n *pg.CopyStmt) ir.Statement {
	c := &ir.CopyTo{}
	if n.Query != nil {
		if c.Query = b.inner(n.Query, "COPY"); c.Query.Fields == nil {
			failf(nowhere, pgerr.FeatureNotSupported, "COPY query must have a RETURNING clause")
		}
	} else {
		table := b.relation(b.relationName(n.Relation), nowhere)
		if table.Kind != catalog.Table {
			fail(nowhere, pgerr.New(pgerr.WrongObjectType, "cannot copy from %s %q", table.Kind.Noun(), table.Name).
				WithHint("Try the COPY (SELECT ...) TO variant."))
		}
		rel, attributes := b.readRelation(table, "")
		q := result{rel: rel}
		for _, i := range listedColumns(table, n.Attlist) {
			q.outputs = append(q.outputs, output{name: attributes[i].name, value: attributes[i].column})
		}
		c.Query = b.finish("SELECT", q)
	}
	var names []string
	for _, field := range c.Query.Fields {
		names = append(names, field.Name)
	}
	c.Options = copyOptions(n, names)
	return c
}

// optionSet is the options of a statement, by name.
type optionSet map[string]*pg.DefElem

// optionsOf gathers options, which must be among the known ones. It reports another by calling unknown.
func optionsOf(list []*pg.Node, unknown func(*pg.DefElem), known ...string) optionSet {
	options := optionSet{}
	for _, n := range list {
		option := n.GetDefElem()
		if !slices.Contains(known, option.Defname) {
			unknown(option)
		}
		if options[option.Defname] != nil {
			failf(option.Location, pgerr.SyntaxError, "conflicting or redundant options")
		}
		options[option.Defname] = option
	}
	return options
}

// text returns an option's value, or otherwise if it is not given.
func (o optionSet) text(name, otherwise string) string {
	if o[name] == nil {
		return otherwise
	}
	if o[name].Arg == nil {
		failf(nowhere, pgerr.SyntaxError, "%s requires a parameter", name)
	}
	return plainText(o[name].Arg)
}

func copyOptions(n *pg.CopyStmt, columns []string) ir.CopyOptions {
	given := optionsOf(n.Options, func(option *pg.DefElem) {
		failf(option.Location, pgerr.SyntaxError, "option %q not recognized", option.Defname)
	}, "format", "freeze", "delimiter", "null", "header", "quote", "escape", "force_quote", "force_not_null", "force_null", "encoding")
	o, delimiter := ir.CopyOptions{Null: `\N`, Encoding: given.text("encoding", "")}, "\t"
	switch format := given.text("format", "text"); format {
	case "text":
	case "csv":
		o.Format, o.Null, delimiter = ir.CopyCSV, "", ","
	case "binary":
		o.Format = ir.CopyBinary
	default:
		failf(given["format"].Location, pgerr.InvalidParameterValue, "COPY format %q not recognized", format)
	}
	if header := given["header"]; header != nil {
		o.MatchHeader = strings.EqualFold(plainText(header.Arg), "match")
		o.Header = o.MatchHeader || flag(header)
	}
	checkCopyMode(given, o, n.IsFrom)
	character := func(name, otherwise string) byte {
		text := given.text(name, otherwise)
		if len(text) != 1 {
			failf(nowhere, pgerr.FeatureNotSupported, "COPY %s must be a single one-byte character", name)
		}
		return text[0]
	}
	o.Delimiter, o.Null = character("delimiter", delimiter), given.text("null", o.Null)
	if o.Format == ir.CopyCSV {
		o.Quote = character("quote", `"`)
		o.Escape = character("escape", string(o.Quote))
	}
	checkCopyCharacters(o)
	o.ForceQuote, o.ForceNotNull = forced(given["force_quote"], columns), forced(given["force_not_null"], columns)
	o.ForceNull = forced(given["force_null"], columns)
	return o
}

// checkCopyMode refuses the options that do not suit the format or the direction.
func checkCopyMode(given optionSet, o ir.CopyOptions, from bool) {
	wrong := func(is bool, format string, args ...any) {
		if is {
			failf(nowhere, pgerr.FeatureNotSupported, format, args...)
		}
	}
	for _, name := range []string{"delimiter", "null"} {
		if given[name] != nil && o.Format == ir.CopyBinary {
			failf(nowhere, pgerr.SyntaxError, "cannot specify %s in BINARY mode", strings.ToUpper(name))
		}
	}
	wrong(o.Header && o.Format == ir.CopyBinary, "cannot specify HEADER in BINARY mode")
	wrong(o.MatchHeader && !from, `cannot use "match" with HEADER in COPY TO`)
	for _, name := range []string{"quote", "escape", "force_quote", "force_not_null", "force_null"} {
		wrong(given[name] != nil && o.Format != ir.CopyCSV, "COPY %s available only in CSV mode", enumWords(name, ""))
	}
	wrong(given["force_quote"] != nil && from, "COPY force quote only available using COPY TO")
	if option := cmp.Or(given["force_not_null"], given["force_null"]); option != nil {
		wrong(!from, "COPY %s only available using COPY FROM", enumWords(option.Defname, ""))
	}
}

func checkCopyCharacters(o ir.CopyOptions) {
	switch csv := o.Format == ir.CopyCSV; {
	case o.Delimiter == '\n' || o.Delimiter == '\r':
		failf(nowhere, pgerr.InvalidParameterValue, "COPY delimiter cannot be newline or carriage return")
	case strings.ContainsAny(o.Null, "\r\n"):
		failf(nowhere, pgerr.InvalidParameterValue, "COPY null representation cannot use newline or carriage return")
	case !csv && strings.IndexByte(`\.abcdefghijklmnopqrstuvwxyz0123456789`, o.Delimiter) >= 0:
		failf(nowhere, pgerr.InvalidParameterValue, `COPY delimiter cannot be "%c"`, o.Delimiter)
	case csv && o.Delimiter == o.Quote:
		failf(nowhere, pgerr.InvalidParameterValue, "COPY delimiter and quote must be different")
	case strings.IndexByte(o.Null, o.Delimiter) >= 0:
		failf(nowhere, pgerr.FeatureNotSupported, "COPY delimiter must not appear in the NULL specification")
	case csv && strings.IndexByte(o.Null, o.Quote) >= 0:
		failf(nowhere, pgerr.FeatureNotSupported, "CSV quote character must not appear in the NULL specification")
	}
}

// forced marks the columns that an option, which may be nil, lists.
func forced(option *pg.DefElem, columns []string) []bool {
	marks := slices.Repeat([]bool{option.GetArg().GetAStar() != nil}, len(columns))
	if option != nil && option.Arg.GetAStar() == nil && option.Arg.GetList() == nil {
		failf(option.Location, pgerr.InvalidParameterValue, "argument to option %q must be a list of column names", option.Defname)
	}
	for _, name := range words(option.GetArg().GetList().GetItems()) {
		i := slices.Index(columns, name)
		if i < 0 {
			failf(nowhere, pgerr.InvalidColumnReference, "%s column %q not referenced by COPY", strings.ToUpper(option.Defname), name)
		}
		marks[i] = true
	}
	return marks
}
