package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// translation turns a statement that calls pgknn's functions into one that the
// upstream can run. Each call becomes a subquery, in one of two ways: the plain
// SQL that means the same (rewrite.go), or the rows of a search that was run here,
// in a parameter (ship.go). Whatever is not read from the mirror is read through
// the client's own session, and so with its rights and in its transaction.
type translation struct {
	*session
	view *mirror.View
	args arguments
	// dry is set when only the types are wanted. Then there are no values, and nothing is run.
	dry bool
	// failure is an error that the upstream gave while a route was sought.
	failure error
}

// call is a search in a translation, with its source as the upstream describes it.
type call struct {
	*translation
	*sql.Search
	fields  []pgproto3.FieldDescription
	columns []function.Column // with text for each type that cannot be searched
}

// describeTranslated returns the types of a statement's parameters and result.
func (s *session) describeTranslated(st *statement) (*answer, error) {
	t := translation{session: s, dry: true, args: arguments{types: slices.Clone(st.declared)}}
	if used := sql.ParamsIn(st.text); len(used) > 0 {
		t.args.types = append(t.args.types, make([]uint32, max(0, used[len(used)-1]-len(st.declared)))...)
	}
	n := len(t.args.types)
	a, err := t.prepare(st)
	if err == nil {
		a.params = a.params[:n]
	}
	return a, err
}

// bindTranslated makes a portal upstream. The client hears of that if it asked for it.
func (s *session) bindTranslated(st *statement, args arguments, portal string, formats []int16) error {
	t := translation{session: s, args: args}
	a, err := t.prepare(st)
	if err != nil {
		return err
	}
	if st.description != nil && !sameResult(a, st.description) {
		// Drivers know this message, and prepare the statement again.
		return pgerr.New(pgerr.FeatureNotSupported, "cached plan must not change result type")
	}
	s.link.post(t.args.bind(portal, formats), request{hidden: !st.prepared})
	s.link.post(closeOwnStatement, request{hidden: true})
	return nil
}

var errBackslash = pgerr.Unsupported("a backslash beside a search, with standard_conforming_strings off,")

// prepare translates a statement, and prepares the result upstream.
func (t *translation) prepare(st *statement) (_ *answer, err error) {
	defer t.engine.rescue(&err)
	defer t.engine.takeNotices() // the upstream reads the same constants
	if t.facts != nil && t.facts.misreads(st.text) {
		return nil, errBackslash
	}
	t.view = t.gateway.mirror.View()
	text := st.text
	for {
		search, err := sql.FirstSearch(text, &t.engine.env)
		if err != nil {
			return nil, err
		}
		if search == nil {
			break
		}
		c := &call{translation: t, Search: search}
		query, err := c.subquery()
		if err = cmp.Or(t.failure, err); err != nil {
			return nil, err
		}
		text = search.Replace(query)
	}
	if left := sql.Classify(text); left.Qualified {
		return nil, errListing(st.compiled)
	}
	return t.describeUpstream(text, t.args.types, !t.dry)
}

// errListing is the error of a statement that reads pgknn's views and cannot run here.
func errListing(c *compiled) error {
	e := pgerr.Unsupported("reading a view of schema pgknn in a statement that needs the upstream").WithHint("Read it by a SELECT of its own.")
	switch {
	case c == nil:
	case c.err != nil && pgerr.From(c.err).Code != pgerr.UndefinedTable:
		return c.err
	case c.refusal != "":
		e.Detail = "It needs the upstream because " + c.refusal + "."
	}
	return e
}

func (c *call) subquery() (string, error) {
	if c.Source.Name != "" {
		if err := c.describeSource(); err != nil {
			return "", err
		}
	}
	// The mirror's rows are shipped if they are few, and the same for each row of the statement.
	// A WITH query that an argument reads would then run twice, and might give other rows.
	_, limited := c.Args["k"]
	if shape, metric, ok := c.rewritable(); ok {
		if c.dry || !limited || c.Correlated || !c.TakesParams || c.WithWrites || (c.With != "" && c.hasSubquery()) || !c.mirrorServes() {
			return c.rewrite(shape, metric)
		}
	}
	return c.ship()
}

// typesFor returns the types of the parameters for a part of the statement. One
// that is unknown, and that the part does not use, cannot be inferred from it.
func (t *translation) typesFor(part string) []uint32 {
	oids, used := slices.Clone(t.args.types), sql.ParamsIn(part)
	for i, oid := range oids {
		if oid == 0 && !slices.Contains(used, i+1) {
			oids[i] = types.Text.OID
		}
	}
	return oids
}

// sourceQuery returns a query of the source, whose columns have the names that sourceColumn gives.
func (c *call) sourceQuery(list string) string {
	names := make([]string, len(c.fields))
	for i := range names {
		names[i] = sourceColumn(i)
	}
	return fmt.Sprintf("SELECT %s FROM %s pgknn_source(%s)", list, sql.Quote(c.Source), strings.Join(names, ", "))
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

func (c *call) describeSource() error {
	text := c.withFor(c.OfCTE) + " SELECT * FROM " + sql.Quote(c.Source)
	a, err := c.describeUpstream(text, c.typesFor(text), false)
	if err != nil {
		return err
	}
	c.fields = a.fields
	for _, f := range a.fields {
		t := localType(c.view, f.DataTypeOID)
		if t != types.Geometry && t != types.Geography && t != types.Point && t != types.Float8.Array {
			t = types.Text
		}
		c.columns = append(c.columns, function.Column{Name: string(f.Name), Type: t})
	}
	return nil
}

const keyQuery = `SELECT n FROM pg_catalog.pg_index, pg_catalog.unnest((indkey::smallint[])[0:indnkeyatts OPERATOR(pg_catalog.-) 1]) n
WHERE indrelid OPERATOR(pg_catalog.=) $1::pg_catalog.oid AND indisprimary AND pg_catalog.has_column_privilege(indrelid, n, 'SELECT')`

// key returns the source's columns that order equal distances: those of the
// primary key, as far as the role may read them.
func (c *call) key() (columns []string, err error) {
	at := slices.IndexFunc(c.columns, func(column function.Column) bool { return column.Type != types.Text })
	if c.dry || at < 0 || c.fields[at].TableOID == 0 {
		return nil, nil
	}
	table := c.fields[at].TableOID
	a, err := c.fetch(keyQuery, texts(fmt.Sprint(table)), true)
	if err != nil {
		return nil, err
	}
	for _, row := range a.rows {
		if i := slices.IndexFunc(c.fields, func(f pgproto3.FieldDescription) bool {
			return f.TableOID == table && fmt.Sprint(f.TableAttributeNumber) == row[0].Str()
		}); i >= 0 {
			columns = append(columns, sourceColumn(i))
		}
	}
	return columns, nil
}

// postGIS returns the qualified name of one of PostGIS's types or functions.
func (t *translation) postGIS(name string) string {
	return sql.Quote(ir.Name{Schema: t.view.PostGIS, Name: name})
}
