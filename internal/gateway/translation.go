package gateway

import (
	"errors"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/gateway/translate"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// errNotOwn says that the upstream has its own functions of all the names that made a statement seem pgknn's.
var errNotOwn = errors.New("the statement calls the upstream's functions")

// siteQuery says where PostGIS is in a session's database, which the mirror may not know, and
// how many of some names, with commas between, are those of functions there.
const siteQuery = `SELECT pg_catalog.getdatabaseencoding(), n.nspname,
	(SELECT oid FROM pg_catalog.pg_type WHERE typname OPERATOR(pg_catalog.=) 'geometry' AND typnamespace OPERATOR(pg_catalog.=) n.oid),
	(SELECT oid FROM pg_catalog.pg_type WHERE typname OPERATOR(pg_catalog.=) 'geography' AND typnamespace OPERATOR(pg_catalog.=) n.oid),
	(SELECT pg_catalog.bool_and(EXISTS (SELECT FROM pg_catalog.pg_proc WHERE proname OPERATOR(pg_catalog.=) f))
		FROM pg_catalog.unnest(pg_catalog.string_to_array($1, ',')::pg_catalog.name[]) f)
FROM (SELECT) one LEFT JOIN pg_catalog.pg_namespace n ON n.oid OPERATOR(pg_catalog.=)
	(SELECT extnamespace FROM pg_catalog.pg_extension WHERE extname OPERATOR(pg_catalog.=) 'postgis')`

// translator returns the session as the translation of a statement uses it.
func (s *session) translator(st *statement) (*translate.Session, error) {
	rows, err := s.link.Fetch(siteQuery, relay.Texts(strings.Join(st.class.Functions, ",")), nil, true)
	if err != nil {
		return nil, err
	}
	site := rows[0].Values()
	if string(site[4]) == "t" && !st.class.Qualified && st.description == nil {
		st.own = false
		return nil, errNotOwn
	}
	view := &mirror.View{PostGIS: string(site[1]), Dialect: &mirror.Dialect{Encoding: string(site[0])}}
	if view.PostGIS != "" {
		geometry, _ := strconv.ParseUint(string(site[2]), 10, 32)
		geography, _ := strconv.ParseUint(string(site[3]), 10, 32)
		view.TypeOIDs = map[*types.Type]uint32{types.Geometry: uint32(geometry), types.Geography: uint32(geography)}
	}
	return &translate.Session{Router: router{s, view}, Link: s.link, Store: s.store, Env: &s.env, View: view, Facts: s.facts}, nil
}

// describeTranslated returns the types of the parameters and the result of a statement's translation.
func (s *session) describeTranslated(st *statement) (_ *relay.Description, err error) {
	defer s.endTranslation(st, &err)
	defer s.rescue(&err)
	t, err := s.translator(st)
	if err != nil {
		return nil, err
	}
	return t.Describe(st.text, st.declared)
}

// bindTranslated makes a portal upstream. The client hears of that if it asked for it.
func (s *session) bindTranslated(st *statement, b *wire.Bind) (err error) {
	defer s.endTranslation(st, &err)
	defer s.rescue(&err)
	t, err := s.translator(st)
	if err != nil {
		return err
	}
	d, args, err := t.Prepare(st.text, relay.Arguments{Types: st.paramTypes(), Values: b.Params, Formats: b.ParamFormats})
	if err != nil {
		return err
	}
	if st.description != nil && !relay.SameResult(d.Fields, st.description.Fields) {
		return errResultChanged
	}
	s.link.BindKept(string(b.Portal), args, b.ResultFormats, relay.Request{Hidden: !st.prepared})
	return nil
}

// endTranslation drops the notices, as the upstream reads the same constants. It
// tells a statement that reads pgknn's views why it could not run here.
func (s *session) endTranslation(st *statement, err *error) {
	s.worker.TakeNotices()
	b := st.chosen.binding
	switch {
	case !errors.Is(*err, translate.ErrListing) || b == nil:
	case b.err != nil && pgerr.From(b.err).Code != pgerr.UndefinedTable:
		*err = b.err
	case b.needs.Refusal.Exists():
		*err = new(*translate.ErrListing).WithDetail("It needs the upstream because %s.", b.needs.Refusal)
	}
}

// router is a translate.Router. Its view has no tables.
type router struct {
	session *session
	view    *mirror.View
}

// ownCall is the Class of a statement that is one call of a search function.
var ownCall = &sql.Class{Qualified: true}

func (r router) statement(text string) *statement {
	return &statement{text: text, shape: &r.session.ledger.other, class: ownCall, own: true, search: true, prepared: true}
}

func (r router) OnMirror(text string, hasFallback bool) (translate.Search, error) {
	st := r.statement(text)
	st.hasFallback = hasFallback
	v, err := r.session.route(st, nil)
	if !v.here() {
		return nil, err
	}
	return localSearch{r.session, st, v.version.Snapshot}, nil
}

func (r router) OnCopy(text string) (translate.Search, error) {
	st, snap := r.statement(text), r.session.store.Snapshot()
	r.session.bind(st, &st.chosen, mirror.Version{View: r.view, Snapshot: snap}, nil)
	return localSearch{r.session, st, snap}, st.chosen.err
}

// localSearch is a translate.Search.
type localSearch struct {
	session   *session
	statement *statement
	snap      *storage.Snapshot
}

func (l localSearch) Heading() *engine.Heading { return l.statement.chosen.heading }

func (l localSearch) Run(params [][]byte, use func(*exec.Batch) error) error {
	l.session.env.Upstream = nil
	return l.session.run(l.statement, l.statement.chosen.query, l.snap, &wire.Bind{Params: params}, use)
}
