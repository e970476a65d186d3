package gateway

import (
	"cmp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/gateway/expand"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// binding is a bound statement with what the gateway has found out about it. Sessions share it.
type binding struct {
	engine.Binding
	// paramTypes are the OIDs from which its Signature was made.
	paramTypes []uint32
	needs      policy.Needs
	// err is why it could not be bound. The rest is then unset, and needs has only a Refusal.
	err error
	// wanted, if set, says that it failed for want of the values of some of those expressions.
	wanted  []string
	query   *ir.Query
	explain *ir.Explain // or nil
	// tables are the upstream's OIDs for those of needs.
	tables []uint32
	// heading and description have the upstream's OIDs.
	heading     *engine.Heading
	description relay.Description

	// probe computes the Probes of needs, or is nil. probePlans keeps its plans.
	probe      *ir.Query
	probePlans engine.Binding

	judgements [policy.NumForms]atomic.Pointer[judgement]
	// unprofitable follows whether its plans have been left to the upstream.
	unprofitable streak
	expansions   expansions
}

// hold is a binding with the literals of one text.
type hold struct {
	*binding
	lifted []types.Value
	// zoneless says that they were read with no help from the session's time zone or order of dates.
	zoneless bool
}

// bind gives a statement the binding of its text on a version's catalog and the session's path, under an
// expansion unless that is nil. It reports whether the binding is new. The session must have Facts.
func (s *session) bind(st *statement, h *hold, version mirror.Version, x *expansion) (isNew bool) {
	s.env.Catalog = version.Snapshot.Catalog()
	s.readDatesFor(st)
	scope := engine.Scope{Catalog: s.env.Catalog, Path: s.facts.PathKey, StrictPath: !st.own}
	cache := &s.gateway.bindings
	if x != nil {
		cache = &x.bindings
	}
	// The upstream reads a statement's literals when it is prepared, and again whenever it discards the plan.
	// So if the settings have changed since, only the upstream knows which it has read them by.
	zoneless := st.prepared && !st.own && st.dateChanges != s.link.History.DateChanges
	if h.binding != nil && h.Scope == scope && h.zoneless == zoneless && slices.Equal(h.paramTypes, st.paramTypes()) {
		return false
	}
	h.zoneless = zoneless
	if zoneless {
		s.env.Format.Lacks |= types.SessionZone | types.DateOrder
		defer s.readDatesFor(st)
	}
	signature, err := signatureOf(st, version.View)
	cacheable := err == nil && st.shape != &s.ledger.other && (s.scannedFor == st || s.scan(st))
	if cacheable {
		// A literal that cannot be read fails again below.
		h.binding, _ = cache.Find(&s.scanned, scope, signature, &s.env.Format, &h.lifted)
		if h.binding != nil && slices.Equal(h.paramTypes, st.paramTypes()) {
			return false
		}
	}
	b := &binding{Binding: engine.Binding{Scope: scope, Signature: signature}, paramTypes: st.paramTypes(), err: err}
	var attempt *expand.Expansion
	if x != nil {
		attempt = expand.New(version, s.facts, x.values)
	}
	if err == nil {
		b.err = s.bindAnew(b, st, version.View, attempt, cacheable)
	}
	h.binding = b
	if b.err != nil {
		b.refuse(attempt)
		cacheable = cacheable && !st.own && b.wanted == nil && holdsForAnyLiteral(b.err)
	} else {
		h.lifted = append(h.lifted[:0], b.Lifted...)
		cacheable = cacheable && b.Reusable
	}
	if cacheable {
		cache.Keep(&s.scanned, st.text, b)
	}
	return true
}

// readDatesFor makes a date that the upstream might read in another way an error, which sends the statement there.
func (s *session) readDatesFor(st *statement) {
	s.env.Format.Lacks = s.facts.Lacks(s.env.Format.UpstreamVersion)
	if st.own {
		s.env.Format.Lacks = 0
	}
}

func signatureOf(st *statement, view *mirror.View) (engine.Signature, error) {
	signature := engine.Signature{Infer: st.prepared}
	for _, oid := range st.paramTypes() {
		t := policy.LocalType(view, oid)
		if t == nil && oid != 0 {
			return signature, pgerr.Unsupported("a parameter of the type with OID %d", oid)
		}
		signature.Declared = append(signature.Declared, t)
	}
	return signature, nil
}

// refuse makes b the record of its error. attempt may be nil.
func (b *binding) refuse(attempt *expand.Expansion) {
	reason := policy.Reason{Cause: policy.UnknownSQL}
	switch pgerr.From(b.err).Code {
	case pgerr.UndefinedTable:
		reason.Cause = policy.NotMirrored
	case pgerr.InvalidDatetimeFormat:
		reason.Cause = policy.SessionConstant
	}
	if attempt != nil {
		reason, b.wanted = cmp.Or(attempt.Refusal(), reason), attempt.Wanted()
	}
	b.Bound, b.needs = nil, policy.Needs{Refusal: reason}
}

// holdsForAnyLiteral reports whether an error of binding is about names, types or syntax.
func holdsForAnyLiteral(err error) bool {
	code := pgerr.From(err).Code
	return strings.HasPrefix(string(code), "42") || code == pgerr.InvalidSchemaName || code == pgerr.FeatureNotSupported
}

func (s *session) bindAnew(b *binding, st *statement, view *mirror.View, attempt *expand.Expansion, lift bool) (err error) {
	defer s.rescue(&err)
	parsed, err := s.gateway.parse(st.text)
	if err != nil || len(parsed) != 1 {
		return cmp.Or[error](err, pgerr.New(pgerr.SyntaxError, "cannot insert multiple commands into a prepared statement"))
	}
	options := sql.Options{
		Env: &s.env, Params: b.Signature.Declared, InferParams: st.prepared, Lift: lift, StrictPath: b.Scope.StrictPath,
		Prepared: func(string) ([]*types.Type, bool) { return nil, false },
	}
	if attempt != nil {
		options.Namespace = attempt.Namespace()
	}
	b.Bound, err = parsed[0].Bind(options)
	if err != nil {
		return err
	}
	inner := b.Statement
	b.explain, _ = inner.(*ir.Explain)
	if b.explain != nil {
		inner = b.explain.Statement
	}
	b.query, _ = inner.(*ir.Query)
	if b.query == nil {
		return pgerr.Unsupported("%s in a gateway's own engine", inner.Tag())
	}
	b.needs = policy.NeedsOf(b.query, b.Bound)
	switch {
	case st.class.Only:
		b.needs.Refusal = policy.Reason{Cause: policy.UsesOnly}
	case !st.own && len(b.needs.Tables) == 0:
		b.needs.Refusal = policy.Reason{Cause: policy.NotASearch}
	case !st.own && !b.Reusable:
		b.needs.Refusal = policy.Reason{Cause: policy.SessionConstant}
	}
	if attempt != nil {
		if b.needs.Assumes, err = attempt.Finish(b.Named); err != nil {
			return err
		}
	}
	b.probe = probeOf(b.query, b.needs.Probes)
	if !b.needs.Refusal.Exists() {
		s.gateway.mirror.Watch(b.needs.Calls)
	}
	b.describe(view, attempt)
	return nil
}

// probeOf returns a query of some of q's expressions, or nil if there are none. The upstream
// computes those while it plans, so one that fails there must fail here, even if no row needs it.
func probeOf(q *ir.Query, exprs []ir.Expr) *ir.Query {
	if len(exprs) == 0 {
		return nil
	}
	row := &ir.Values{Rows: [][]ir.Expr{exprs}}
	for i, e := range exprs {
		row.Cols = append(row.Cols, &ir.Column{ID: q.NumColumns + i, T: e.Type()})
	}
	return &ir.Query{Output: ir.Output{Rel: row, Cols: row.Cols}, Command: q.Command, NumColumns: q.NumColumns + len(exprs)}
}

// describe puts the binding in the upstream's terms.
func (b *binding) describe(view *mirror.View, attempt *expand.Expansion) {
	b.heading = cmp.Or(engine.QueryHeading(b.query), &engine.Heading{})
	if b.explain != nil {
		b.heading = engine.ExplainHeading(b.explain)
	}
	for i := range b.heading.Fields {
		f := &b.heading.Fields[i]
		f.Type = policy.UpstreamType(view, b.heading.Types[i])
		if table := view.Table(f.Table); table != nil {
			f.Table = table.OID
		} else if attempt != nil && f.Table != 0 {
			f.Table = attempt.ViewOID(f.Table)
		} else {
			f.Table, f.Number = 0, 0
		}
	}
	b.description.Fields = b.heading.Fields
	for _, t := range b.Params {
		b.description.Params = append(b.description.Params, policy.UpstreamType(view, t))
	}
	for _, local := range b.needs.Tables {
		if table := view.Table(local.OID); table != nil {
			b.tables = append(b.tables, table.OID)
		}
	}
}
