// Package translate turns a statement that calls pgknn's functions into one that the
// upstream can run. Each call becomes a subquery, in one of two ways: the plain SQL
// that means the same (rewrite.go), or the rows of a search that was run here, in a
// parameter (ship.go).
//
//	FROM KNN('orders', p, 3)   FROM (SELECT … FROM orders ORDER BY geom <-> p LIMIT 3)
//	FROM CNN('shops', route)   FROM (SELECT … FROM jsonb_array_elements($1 -> …))
//
// Whatever is not read from the mirror is read through the client's own session,
// and so with its rights and in its transaction.
package translate

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// Router runs searches in the gateway. Each is one call, with a parameter for each argument that varies.
type Router interface {
	// OnMirror returns a search of the mirror, or nil if the session may not read that now.
	// It waits longer for one that has no plain SQL to fall back on.
	OnMirror(text string, hasFallback bool) (Search, error)
	// OnCopy returns a search of the temporary tables in the Session's Store.
	OnCopy(text string) (Search, error)
}

// Search is a statement that is ready to run in the gateway.
type Search interface {
	// Heading has the upstream's OIDs in its Fields.
	Heading() *engine.Heading
	// Run takes parameters as text, and passes each batch of the result to use.
	Run(params [][]byte, use func(*exec.Batch) error) error
}

// Session is what a translation uses of a client's session, whose link must be drained.
type Session struct {
	Router Router
	Link   *relay.Link
	Store  *storage.Session
	Env    *function.Env
	// View says where PostGIS is in the session's database.
	View *mirror.View
	// Facts is nil if the session could not be asked.
	Facts *policy.Facts
}

// ErrListing is the error of a statement that reads pgknn's views, which only the gateway has.
var ErrListing = pgerr.Unsupported("reading a view of schema pgknn in a statement that needs the upstream").
	WithHint("Read it by a SELECT of its own.")

// translation is the work on one statement.
type translation struct {
	*Session
	args relay.Arguments
	// dry is set when only the types are wanted. Then there are no values, and nothing is run.
	dry bool
	// failure is an error that the upstream gave while a route was sought.
	failure error
}

// call is a search in a translation.
type call struct {
	*translation
	*sql.Search
	relation // its source
	rivals   relation
}

// relation is one that a call reads, as the upstream describes it.
type relation struct {
	name    sql.SearchedName
	fields  []wire.Field
	columns []function.Column // with text for each type that cannot be searched
}

// Describe returns the types of a statement's parameters and result.
func (s *Session) Describe(text string, declared []uint32) (*relay.Description, error) {
	t := translation{Session: s, dry: true, args: relay.Arguments{Types: slices.Clone(declared)}}
	if used := sql.ParamsIn(text); len(used) > 0 {
		undeclared := max(0, used[len(used)-1]-len(declared))
		t.args.Types = append(t.args.Types, make([]uint32, undeclared)...)
	}
	clients := len(t.args.Types)
	d, err := t.prepare(text)
	if err != nil {
		return nil, err
	}
	d.Params = d.Params[:clients]
	return d, nil
}

// Prepare leaves a statement's translation upstream, for Link.BindKept with the arguments that it returns.
func (s *Session) Prepare(text string, args relay.Arguments) (*relay.Description, relay.Arguments, error) {
	t := translation{Session: s, args: args}
	d, err := t.prepare(text)
	return d, t.args, err
}

var errBackslash = pgerr.Unsupported("a backslash beside a search, with standard_conforming_strings off,")

// prepare translates a statement, and prepares the result upstream.
func (t *translation) prepare(text string) (*relay.Description, error) {
	if t.Facts != nil && t.Facts.Misreads(text) {
		return nil, errBackslash
	}
	for {
		search, err := sql.FirstSearch(text, t.Env)
		if err != nil {
			return nil, err
		}
		if search == nil {
			break
		}
		c := &call{translation: t, Search: search}
		query, err := c.subquery()
		if err := cmp.Or(t.failure, err); err != nil {
			return nil, err
		}
		text = search.Replace(query)
	}
	if left := sql.Classify(text, sql.Parse); left.Qualified {
		return nil, ErrListing
	}
	return t.Link.Describe(text, t.args.Types, !t.dry)
}

func (c *call) subquery() (string, error) {
	c.name, c.rivals.name = c.Source, c.Rivals
	for _, r := range []*relation{&c.relation, &c.rivals} {
		if err := c.describe(r); err != nil {
			return "", err
		}
	}
	// The mirror's rows are shipped if they are few, and the same for each row of the statement.
	// A WITH query that an argument reads would then run twice, and might give other rows.
	_, limited := c.Args["k"]
	m, err := c.rewritable()
	if err != nil {
		return "", err
	}
	if m != nil {
		mayReadWith := c.WithWrites || (c.With != "" && c.hasSubquery())
		shippable := !c.dry && limited && !c.Correlated && c.TakesParams && !mayReadWith
		if !shippable || c.onMirror(c.variable(), true) == nil {
			return c.rewrite(m)
		}
	}
	return c.ship()
}

// typesFor returns the types of the parameters for a part of the statement. One
// that is unknown, and that the part does not use, cannot be inferred from it.
func (t *translation) typesFor(part string) []uint32 {
	oids, used := slices.Clone(t.args.Types), sql.ParamsIn(part)
	for i, oid := range oids {
		if oid == 0 && !slices.Contains(used, i+1) {
			oids[i] = types.Text.OID
		}
	}
	return oids
}

// sourceQuery returns a query of the relation, whose columns have the names that sourceColumn gives.
func (r *relation) sourceQuery(list string) string {
	names := make([]string, len(r.fields))
	for i := range names {
		names[i] = sourceColumn(i)
	}
	return fmt.Sprintf("SELECT %s FROM %s pgknn_source(%s)", list, sql.Quote(r.name.Name), strings.Join(names, ", "))
}

// sourceColumn returns a name that cannot capture one in an argument.
func sourceColumn(i int) string { return "pgknn_" + strconv.Itoa(i) }

func quoteColumn(name string) string { return sql.Quote(ir.Name{Name: name}) }

// withFor returns the WITH clause if it is needed.
func (c *call) withFor(needed bool) string {
	if needed {
		return c.With
	}
	return ""
}

// describe asks for the columns of a relation, if the call has it.
func (c *call) describe(r *relation) error {
	if !r.name.Given() {
		return nil
	}
	text := c.withFor(r.name.OfCTE) + " SELECT * FROM " + sql.Quote(r.name.Name)
	a, err := c.Link.Describe(text, c.typesFor(text), false)
	if err != nil {
		return err
	}
	r.fields = a.Fields
	for _, f := range a.Fields {
		t := policy.LocalType(c.View, f.Type)
		if t != types.Geometry && t != types.Geography && t != types.Point && t != types.Float8.Array {
			t = types.Text
		}
		r.columns = append(r.columns, function.Column{Name: f.Name, Type: t})
	}
	return nil
}

const keyQuery = `SELECT n FROM pg_catalog.pg_index, pg_catalog.unnest((indkey::smallint[])[0:indnkeyatts OPERATOR(pg_catalog.-) 1]) n
WHERE indrelid OPERATOR(pg_catalog.=) $1::pg_catalog.oid AND indisprimary AND pg_catalog.has_column_privilege(indrelid, n, 'SELECT')`

// key returns the source's columns that order equal distances: those of the
// primary key, as far as the role may read them.
func (c *call) key() (columns []string, err error) {
	at := slices.IndexFunc(c.columns, func(column function.Column) bool { return column.Type != types.Text })
	if c.dry || at < 0 || c.fields[at].Table == 0 {
		return nil, nil
	}
	table := c.fields[at].Table
	rows, err := c.Link.Fetch(keyQuery, relay.Texts(fmt.Sprint(table)), nil, true)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		number, _ := row.Cut()
		isColumn := func(f wire.Field) bool { return f.Table == table && fmt.Sprint(f.Number) == string(number) }
		if i := slices.IndexFunc(c.fields, isColumn); i >= 0 {
			columns = append(columns, sourceColumn(i))
		}
	}
	return columns, nil
}

// postGIS returns the qualified name of one of PostGIS's types or functions.
func (t *translation) postGIS(name string) string {
	return sql.Quote(ir.Name{Schema: t.View.PostGIS, Name: name})
}
