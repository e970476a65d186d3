package pgcatalog

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// Definitions as SQL text. A pg_node_tree holds such text too, so pg_get_expr has nothing to do.

// searches reports whether a schema is on the search path.
func (r reader) searches(schema string) bool {
	return slices.Contains(slices.Collect(catalog.SearchOrder(r.session.SearchPath())), schema)
}

// visible reports whether a bare name finds the relation or index with that OID.
func (r reader) visible(oid uint32, name string) bool {
	return r.catalog.Resolve("", name, r.session.SearchPath()) == oid
}

func qualifiedName(rel *catalog.Relation) string {
	return types.QuoteName(rel.Schema) + "." + types.QuoteName(rel.Name)
}

// shortName leaves out the schema where that finds the same relation.
func (r reader) shortName(rel *catalog.Relation) string {
	if r.visible(rel.OID, rel.Name) {
		return types.QuoteName(rel.Name)
	}
	return qualifiedName(rel)
}

// defaultOf returns a column's default expression, or "".
func (r reader) defaultOf(c catalog.Column) string {
	if c.Default != "" || c.Sequence == 0 || c.Identity != 0 {
		return c.Default
	}
	sequence := r.catalog.Relation(c.Sequence)
	if sequence == nil {
		return "" // another session has dropped it from under a temporary table
	}
	return "nextval(" + types.QuoteLiteral(r.shortName(sequence)) + "::regclass)"
}

// env returns what a stored text is bound in.
func (r reader) env() *function.Env {
	env := &function.Env{Context: context.Background(), Catalog: r.catalog, Session: r.session.(function.Session)}
	env.Format.Names, env.Format.Location = function.NewNames(env), time.UTC
	return env
}

// defaultDefinition is defaultOf, in words that have that meaning on the search path.
func (r reader) defaultDefinition(c catalog.Column) string {
	if c.Default != "" && !r.searches(r.catalog.PostGIS()) {
		if text, err := sql.RestateDefault(c.Default, r.env()); err == nil {
			return text
		}
	}
	return r.defaultOf(c)
}

// viewDefinition returns a view's query, in words that have its meaning now. One that
// no longer binds is given as it was written. A system view has none.
func (r reader) viewDefinition(rel *catalog.Relation) types.Value {
	if rel.Query == nil {
		return null
	}
	text, err := sql.RestateView(rel.Query, r.env())
	if err != nil {
		text = rel.Query.SQL
	}
	return str(" " + strings.TrimRight(strings.TrimSpace(text), ";") + ";")
}

type option struct{ name, value string }

// indexOptions returns what an index was given after WITH.
func indexOptions(x *catalog.Index) (options []option) {
	if x.Fanout != 0 {
		options = append(options, option{"fanout", strconv.Itoa(x.Fanout)})
	}
	if x.MinFill != 0 {
		options = append(options, option{"min_fill", strconv.Itoa(x.MinFill)})
	}
	if x.Build != "" {
		options = append(options, option{"build", x.Build})
	}
	return options
}

// indexKeys returns the columns or expressions of an index.
func (r reader) indexKeys(rel *catalog.Relation, x *catalog.Index) []string {
	return mapped(indexColumns(rel, x), func(c catalog.Column) string {
		if x.Geography {
			return "(" + types.QuoteName(c.Name) + "::" + r.typeName(types.Geography, types.NoMod) + ")"
		}
		return types.QuoteName(c.Name)
	})
}

func (r reader) indexDefinition(rel *catalog.Relation, x *catalog.Index, pretty bool) string {
	name := qualifiedName(rel)
	if pretty {
		name = r.shortName(rel)
	}
	text := pick(x.Unique, "CREATE UNIQUE INDEX ", "CREATE INDEX ").Str() + types.QuoteName(x.Name) + " ON " + name +
		" USING " + string(x.Method) + " (" + strings.Join(r.indexKeys(rel, x), ", ") + ")"
	options := mapped(indexOptions(x), func(o option) string {
		if types.QuoteName(o.value) != o.value {
			return o.name + "=" + types.QuoteLiteral(o.value)
		}
		return o.name + "=" + o.value
	})
	if len(options) > 0 {
		text += " WITH (" + strings.Join(options, ", ") + ")"
	}
	return text
}

func constraintKind(x *catalog.Index) string { return pick(x.Primary, "PRIMARY KEY", "UNIQUE").Str() }

func (r reader) constraintDefinition(rel *catalog.Relation, x *catalog.Index) string {
	return constraintKind(x) + " (" + strings.Join(r.indexKeys(rel, x), ", ") + ")"
}

// checks yields every CHECK constraint, with its table.
func (r reader) checks(yield func(*catalog.Relation, catalog.Check) bool) {
	for _, rel := range r.catalog.Relations() {
		for _, c := range rel.Checks {
			if !yield(rel, c) {
				return
			}
		}
	}
}

// checkCondition returns the condition of a CHECK in brackets, in words that have its meaning on the search path.
func (r reader) checkCondition(rel *catalog.Relation, c catalog.Check) string {
	text, err := sql.RestateCheck(c, rel, r.env())
	if err != nil {
		text = c.SQL
	}
	return "(" + text + ")"
}

func (r reader) checkDefinition(rel *catalog.Relation, c catalog.Check, pretty bool) string {
	text := r.checkCondition(rel, c)
	if !pretty {
		text = "(" + text + ")"
	}
	return "CHECK " + text + pick(c.NotValid, " NOT VALID", "").Str()
}
