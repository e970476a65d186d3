package gateway

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// verdict is where a statement runs, and why. A reason quotes no value.
type verdict struct {
	here   bool
	reason string
	// harmless says that running it upstream changes nothing in the session.
	harmless bool
	// view and snap are what it runs on, if it runs here.
	view *mirror.View
	snap *storage.Snapshot
}

// The reasons that are given in more than one place.
const (
	mirrorIsCurrent  = "the mirror has what this session would read"
	notASearch       = "it is not a neighbour search"
	mirrorIsBehind   = "the mirror is not current"
	transactionWrote = "the transaction has written"
	cannotAsk        = "the upstream session could not be asked"
	writesPending    = "the session's last writes may not have reached the mirror"
)

// ownPatience is how long a call of pgknn's own functions waits for the mirror.
// Any other search does not wait, as the upstream can run it as it is.
const ownPatience = 100 * time.Millisecond

// errBlocked says that the upstream would not run a statement now. It is to be
// forwarded, for the upstream to refuse or to discard.
var errBlocked = errors.New("the upstream's transaction has failed")

// failed reports whether an error is a statement's, and is for the gateway to send.
func failed(err error) bool { return err != nil && !errors.Is(err, errBlocked) }

// route decides where a statement runs. If that is here, st.compiled is its binding.
func (s *session) route(st *statement) (verdict, error) {
	g, now := s.gateway, time.Now()
	view, unbound := g.mirror.View(), st.compiled == nil
	s.engine.begin(now)
	// A question costs about as much as a search upstream, so none is asked in vain.
	hurried := !st.own && !st.class.Explain
	if hurried && !g.current(view, now) {
		return verdict{reason: mirrorIsBehind}, nil
	}
	if hurried && s.facts != nil && now.Sub(s.facts.asked) < g.config.MaxStaleness {
		if c := s.compile(st, view, s.engine.store.Snapshot()); c.refusal != "" {
			return verdict{reason: c.refusal}, nil
		}
	}
	if !s.drain() || s.history.failed {
		return verdict{reason: errBlocked.Error()}, errBlocked
	}
	s.engine.begin(now) // a cancel during that wait was for a statement ahead in the pipeline
	if !isUnicode(s.history.encoding) {
		return verdict{reason: "the client's encoding is not UTF8"}, nil
	}
	if hurried {
		if reason := s.foreseen(view); reason != "" {
			return verdict{reason: reason}, nil
		}
	}
	before, alone := s.facts, !s.history.block && !s.link.unsynced
	if err := s.learnFacts(view, time.Now()); err != nil {
		if e, ok := errors.AsType[*upstreamError](err); ok && e.Code == string(pgerr.InsufficientPrivilege) {
			s.thrift.forbidden = true
			if alone && !st.own {
				err = nil
			}
		}
		return verdict{reason: cannotAsk}, err
	}
	if s.facts != before {
		now, view = time.Now(), g.mirror.View()
		if unbound {
			st.compiled = nil // its literals may have been read in another time zone
		}
	}
	if st.deallocated {
		return verdict{reason: "the statement has been deallocated"}, errBlocked
	}
	if st.own && !st.rewritable && !s.facts.Wrote && !s.hasOwnWrites(view) {
		if c := s.compile(st, view, s.engine.store.Snapshot()); c.refusal == "" && len(c.tables) > 0 {
			view = g.mirror.Await(s.history.wroteAt, ownPatience)
		}
	}
	v := verdict{view: view, snap: s.engine.store.Snapshot()}
	c := s.compile(st, view, v.snap)
	if v.reason = c.refusal; v.reason == "" {
		v.reason = s.meaningDiffers(st, c, view)
	}
	if v.harmless = v.reason == ""; v.harmless {
		v.reason = s.rowsDiffer(c, view, now)
	}
	if v.reason == "" {
		v.reason = s.textDiffers(st, c, view)
	}
	if v.here = v.reason == ""; v.here {
		v.reason = mirrorIsCurrent
	}
	if s.facts != before {
		s.thrift.inVain = v.reason == writesPending
	}
	return v, nil
}

// thrift is what a session remembers in order to ask fewer questions.
type thrift struct {
	// runs and writes are the history's, as of the last search.
	runs, writes uint64
	// inVain is set if the last question found the mirror short of the session's writes.
	inVain bool
	// forbidden is set once the role has been refused the question.
	forbidden bool
}

// foreseen returns the reason to go upstream that a question would most likely give, or "".
// A search that goes unasked counts as a write itself, so the next in a row does ask.
func (s *session) foreseen(view *mirror.View) string {
	t, h := &s.thrift, &s.history
	likely := h.writes != t.writes || (t.inVain && h.runs > t.runs)
	t.runs, t.writes = h.runs, h.writes
	switch {
	case t.forbidden:
		return cannotAsk
	case s.facts != nil && s.facts.Wrote && s.facts.history.endings == h.endings:
		return transactionWrote
	case likely && view.AsOf.Before(h.wroteAt):
		t.runs++
		return writesPending
	}
	return ""
}

// isUnicode reports whether a client with that encoding gets a UTF8 database's bytes as they are.
func isUnicode(encoding string) bool { return encoding == "UTF8" || encoding == "SQL_ASCII" }

// current reports whether the mirror has others' changes to within the bound.
func (g *Gateway) current(view *mirror.View, now time.Time) bool {
	return !view.AsOf.IsZero() && now.Sub(view.AsOf) < g.config.MaxStaleness+g.config.Refresh
}

// hasOwnWrites reports whether the mirror has all that the session has committed.
func (s *session) hasOwnWrites(view *mirror.View) bool {
	return !view.AsOf.Before(s.history.wroteAt) || view.Snapshot == s.facts.Snapshot
}

// meaningDiffers returns why the session's upstream might read other tables, apply
// other functions or rules, or refuse the statement. It returns "" if it would not.
func (s *session) meaningDiffers(st *statement, c *compiled, view *mirror.View) string {
	f := s.facts
	for _, local := range c.tables {
		t := view.Table(local.OID)
		if t == nil {
			return mirrorIsBehind
		}
		// A table whose schema is not on the path has been named with it.
		switch may := f.table(t.OID); {
		case !may.Visible && slices.Contains(f.Path, t.Schema):
			return "a table's name means another relation in this session"
		case !may.Usage || !may.Select:
			return "the role may not read the whole of a table"
		case may.RowSecurity:
			return "row security applies"
		}
	}
	if c.listing && len(c.tables) == 0 {
		return ""
	}
	switch {
	case !f.StandardStrings || !f.ArrayNulls || f.NullEquals || f.QuotesAll:
		return "a setting changes how SQL is read or written"
	case !f.catalogFirst:
		return "the search path does not start with pg_catalog"
	case !f.TypesVisible:
		return "a type's name means another type in this session"
	case c.shapes && !st.own && (f.Geometry == 0 || f.Geometry != view.TypeOIDs[types.Geometry] || f.Geography != view.TypeOIDs[types.Geography]):
		return "PostGIS is not on the search path"
	}
	for _, rival := range view.Dialect.Rivals {
		reachable := rival.Schema == catalog.PublicSchema || slices.Contains(f.Path, rival.Schema)
		if reachable && slices.ContainsFunc(c.calls, func(call *function.Func) bool { return mayCapture(rival, call) }) {
			return "the upstream has its own " + rival.Name
		}
	}
	for _, cast := range view.Dialect.Casts {
		if slices.Contains(c.casts, cast) {
			return "the upstream has its own cast from " + cast.From + " to " + cast.To
		}
	}
	return ""
}

// mayCapture reports whether the upstream might choose a rival where this engine chose f.
func mayCapture(rival mirror.Rival, f *function.Func) bool {
	if rival.Name != f.Name || rival.Apart {
		return false
	}
	for i := 0; len(rival.Operands) == len(f.Args) && i < len(f.Args); i++ {
		theirs, ours := types.ByName(rival.Operands[i]), f.Args[i]
		if theirs != nil && theirs.Category != ours.Category && theirs.Category != types.PseudoCategory && ours.Category != types.PseudoCategory {
			return false
		}
	}
	return true
}

// rowsDiffer returns why the session might see other rows than the mirror has, or "".
func (s *session) rowsDiffer(c *compiled, view *mirror.View, now time.Time) string {
	switch f := s.facts; {
	case len(c.tables) == 0:
	case !s.gateway.current(view, now):
		return mirrorIsBehind
	case f.Wrote:
		return transactionWrote
	case !strings.HasPrefix(f.Isolation, "read ") || !strings.HasPrefix(f.DefaultIsolation, "read "):
		return "the transaction keeps a snapshot of its own"
	case !s.hasOwnWrites(view):
		return writesPending
	}
	return ""
}

// textDiffers returns why the upstream might compare, read or print values in another way, or "".
func (s *session) textDiffers(st *statement, c *compiled, view *mirror.View) string {
	f, d := s.facts, view.Dialect
	collated, ownCollation := d.Collated, false
	for i := 0; i < len(c.tables) && (c.ordersText || c.foldsCase); i++ {
		for _, column := range view.Table(c.tables[i].OID).Columns {
			collated, ownCollation = collated || column.Collated, ownCollation || column.OwnCollation
		}
	}
	isoTimes := func() bool {
		return f.DateStyle == "ISO, MDY" && f.IntervalStyle == "postgres" && f.ZoneNames == "Default" && f.zone != nil
	}
	switch {
	case c.listing && len(c.tables) == 0:
	case !isUnicode(f.Encoding) || d.Encoding != "UTF8":
		return "the encoding is not UTF8"
	case c.ordersText && collated:
		return "it orders text by a collation"
	case c.foldsCase && (ownCollation || (!strings.HasPrefix(d.CType, "C.") && !strings.HasPrefix(d.CType, "en_"))):
		return "it treats letters by a locale"
	case c.times && !isoTimes(), c.bytes && f.ByteaOutput != "hex",
		c.unknownTypes && (!isoTimes() || f.ByteaOutput != "hex" || f.FloatDigits <= 0 || !strings.HasSuffix(f.TimeZone, "UTC")):
		return "a setting changes how a value is read or printed"
	case st.description != nil && !sameResult(st.description, &c.description):
		return "its result is not as it was described"
	}
	return ""
}

// valuesDiffer returns why one run's parameters or formats must go upstream, or "".
func (s *session) valuesDiffer(st *statement, view *mirror.View, args arguments, formats []int16) string {
	c := st.compiled
	if len(args.values) != len(c.Params) || (len(args.formats) > 1 && len(args.formats) != len(c.Params)) || (len(formats) > 1 && len(formats) != len(c.columns)) {
		return "its parameters or formats are wrong in number"
	}
	unshared := func(formats []int16, of []*types.Type) bool {
		for i := 0; len(formats) > 0 && i < len(of); i++ {
			if isBinary(formats, i) && !sharesBinary(view, of[i]) {
				return true
			}
		}
		return false
	}
	unknown := func(code int16) bool { return code&^1 != 0 }
	if unshared(args.formats, c.Params) || unshared(formats, c.columns) || slices.ContainsFunc(args.formats, unknown) || slices.ContainsFunc(formats, unknown) {
		return "only the upstream knows a value's binary form"
	}
	if saysNow := func(text []byte) bool { return containsFold(text, "now") }; c.times && (saysNow([]byte(st.text)) || slices.ContainsFunc(args.values, saysNow)) {
		return "it may read the transaction's clock"
	}
	return ""
}
