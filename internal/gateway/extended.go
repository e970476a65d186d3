package gateway

import (
	"encoding/binary"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

// The extended protocol. Every named statement is prepared upstream, so that it
// can run there at any time, and so that the upstream keeps track of the names.
// An unnamed one that can run here is sent only once the upstream needs it.

const (
	// maxTracked bounds the named statements that are remembered only to be counted.
	maxTracked = 10000
	maxPortals = 1000
)

// standIn takes the place, upstream, of a statement that only the gateway can run.
const standIn = `DO $$BEGIN RAISE feature_not_supported USING MESSAGE = 'only a Bind message can run a statement that was prepared with the functions of pgknn'; END$$`

func (st *statement) parseMessage(name string) *pgproto3.Parse {
	if st.own {
		return &pgproto3.Parse{Name: name, Query: standIn, ParameterOIDs: st.paramTypes()}
	}
	return &pgproto3.Parse{Name: name, Query: st.text, ParameterOIDs: st.paramTypes()}
}

// mayReplace reports whether a message that replaces or closes a statement takes
// effect. Only for one that the upstream lacks does it wait to find out.
func (s *session) mayReplace(name []byte) bool {
	st := s.statement(name)
	onlyHere := (st != nil && st.own) || (len(name) == 0 && s.staleStatement)
	return !onlyHere || s.link.Drain()
}

func (s *session) parse(m wire.Message) error {
	var p pgproto3.Parse
	if p.Decode(m.Body()) != nil || !s.mayReplace([]byte(p.Name)) {
		return errBlocked
	}
	st := &statement{
		text: p.Query, prepared: true, declared: p.ParameterOIDs, name: p.Name,
		validUnder: s.gateway.mirror.Published().Snapshot.Catalog(), dateChanges: s.link.History.DateChanges,
	}
	s.recognize(st)
	s.setsIsolation = s.setsIsolation || s.maySetIsolation(st, m)
	if p.Name == "" {
		s.unnamed, s.staleStatement = nil, false
	}
	switch {
	case st.own:
		if err := s.parseOwn(p.Name, st); !errors.Is(err, errNotOwn) {
			return err
		}
		s.staleStatement = s.staleStatement && p.Name != ""
	case st.search && p.Name == "":
		v, err := s.route(st, nil)
		s.staleStatement = v.here() || failed(err)
		if err != nil {
			return err
		}
		if v.here() {
			s.unnamed = st
			s.acknowledge('1')
			return nil
		}
		st.decided = &v
		s.worker.TakeNotices() // the upstream gives its own
	case !st.search:
		st.text = s.meter.shown(st.text)
	}
	s.forwardParse(m, p.Name, st)
	return nil
}

// forwardParse prepares a statement upstream, and remembers it.
func (s *session) forwardParse(m wire.Message, name string, st *statement) {
	s.forward(m)
	if old := s.statements[name]; old != nil && old.own && !s.link.Drain() {
		return // the name is taken, and the old statement stays
	}
	if st.search {
		st.describing = &relay.Answer{}
		s.link.Post(&pgproto3.Describe{ObjectType: 'S', Name: name}, relay.Request{Hidden: true, Answer: st.describing})
	}
	delete(s.statements, name)
	if name == "" {
		s.unnamed = st
	} else if st.search || len(s.statements) < maxTracked {
		s.statements[name] = st
	}
}

// parseOwn prepares a statement that the upstream cannot, and settles its types.
func (s *session) parseOwn(name string, st *statement) error {
	v, err := s.route(st, nil)
	if name == "" {
		s.staleStatement = !errors.Is(err, errBlocked)
	}
	if err != nil {
		return err
	}
	if v.SameMeaning {
		st.description = &st.chosen.description
	} else {
		st.description, err = s.describeTranslated(st)
		if err != nil {
			return err
		}
	}
	if name == "" {
		s.unnamed = st
	} else {
		if _, err := s.link.Ask(true, st.parseMessage(name)); err != nil {
			return err
		}
		s.statements[name] = st
	}
	s.acknowledge('1')
	return nil
}

func (s *session) statement(name []byte) *statement {
	if len(name) == 0 {
		return s.unnamed
	}
	return s.statements[string(name)]
}

// supply makes the upstream's unnamed statement the client's, if that is the one named.
func (s *session) supply(name []byte) {
	if len(name) > 0 || !s.staleStatement {
		return
	}
	// An upstream that is failing will not keep it.
	s.staleStatement = !s.link.Drain() || s.link.History.Failed
	if s.unnamed == nil {
		s.link.Post(&pgproto3.Close{ObjectType: 'S'}, relay.Request{Hidden: true})
	} else {
		s.link.Post(s.unnamed.parseMessage(""), relay.Request{Hidden: true})
	}
}

// errResultChanged is an error that drivers know. They prepare the statement again.
var errResultChanged = pgerr.New(pgerr.FeatureNotSupported, "cached plan must not change result type")

// supplyAsDescribed is supply for a Bind. It fails if the upstream, which prepares the
// statement only now, would give other columns than the client has been told of.
func (s *session) supplyAsDescribed(name []byte, st *statement) error {
	describedHere := len(name) == 0 && s.staleStatement && st != nil && st.description != nil && !st.own
	s.supply(name)
	if !describedHere || s.staleStatement {
		return nil
	}
	a, err := s.link.Ask(true, &pgproto3.Describe{ObjectType: 'S'})
	if err == nil && a.Described && !relay.SameResult(a.Fields, st.description.Fields) {
		err = errResultChanged
	}
	s.staleStatement = err != nil
	return err
}

// revalidate has the upstream look again at a named statement once a table has been loaded again. It
// refuses one whose result has changed, even in a collation or a domain, which no description shows.
func (s *session) revalidate(st *statement) error {
	if st.name == "" || st.own || st.validUnder == st.chosen.Scope.Catalog {
		return nil
	}
	if _, err := s.link.Ask(true, &pgproto3.Describe{ObjectType: 'S', Name: st.name}); err != nil {
		return err
	}
	st.validUnder = st.chosen.Scope.Catalog
	return nil
}

func (s *session) bindPortal(m wire.Message) error {
	portalName, rest := wire.CutString(m.Body())
	name, _ := wire.CutString(rest)
	st := s.statement(name)
	if st != nil {
		s.link.Timing = s.meter.begin(st.text)
	}
	v, wasStale := upstreamFor(policy.NotASearch), s.stalePortal
	if len(portalName) == 0 {
		s.hasResult, s.stalePortal = false, true
	} else if s.portal(portalName) != nil {
		return pgerr.New(pgerr.DuplicateCursor, "cursor %q already exists", portalName)
	}
	switch {
	case st == nil:
	case !st.search:
		s.count(st, v.Reason)
	case st.decided != nil && s.link.Unsynced():
		v, st.decided = *st.decided, nil
		s.count(st, v.Reason)
	case !st.own && len(portalName) > 0:
		v = upstreamFor(policy.NamedPortal)
		s.count(st, v.Reason)
	default:
		var err error
		v, err = s.bindSearch(m, st)
		if v.here() || (st.own && err == nil) || failed(err) {
			return err
		}
	}
	if err := s.supplyAsDescribed(name, st); err != nil {
		return err
	}
	// The Bind may fail, which must not uncover an older portal.
	s.stalePortal = wasStale && (s.link.History.Block || len(portalName) > 0)
	s.forwardToPortal(m, portalName, relay.Request{})
	s.boundRequest = relay.Request{}
	if st != nil {
		s.boundName, s.boundRequest = string(portalName), s.request(st, &v)
	}
	return nil
}

// bindSearch makes a portal here, or upstream for a translation. Any other verdict is left to the caller.
func (s *session) bindSearch(m wire.Message, st *statement) (verdict, error) {
	b := &s.lastBind
	defer b.Release()
	st.decided = nil
	if !s.awaitDescription(st) || b.Decode(m.Body()) != nil || (st.own && len(b.Params) != len(st.paramTypes())) {
		return upstreamFor(policy.WrongParameters), errBlocked
	}
	p, named := &s.result, len(b.Portal) > 0
	if named {
		p = new(portal)
		if len(s.portals) >= maxPortals {
			return verdict{}, pgerr.New(pgerr.ProgramLimitExceeded, "a session may have at most %d open portals of searches", maxPortals)
		}
	}
	v, err := s.attempt(p, st, b)
	switch {
	case err != nil || (!v.here() && !st.own):
		return v, err
	case !v.here():
		if err := s.bindTranslated(st, b); err != nil {
			return v, err
		}
		s.boundName, s.boundRequest = string(b.Portal), s.request(st, &v)
		s.stalePortal = s.stalePortal && named
		return v, nil
	case named:
		s.portals[string(b.Portal)] = p
	default:
		s.hasResult = true
	}
	s.acknowledge('2')
	return v, nil
}

// awaitDescription waits for the upstream's description of a statement, if one is due. It reports false if none came.
func (s *session) awaitDescription(st *statement) bool {
	if st.describing == nil {
		return true
	}
	if !s.link.Drain() || !st.describing.Described {
		return false
	}
	st.description, st.describing = &st.describing.Description, nil
	return true
}

// portal returns the one of that name if it is here, and can be read now.
func (s *session) portal(name []byte) *portal {
	p := s.portals[string(name)]
	if len(name) == 0 && s.hasResult {
		p = &s.result
	}
	if p == nil || (s.link.Drain() && !s.link.History.Failed && p.endings == s.link.History.Endings) {
		return p
	}
	s.dropPortal(name)
	return nil
}

func (s *session) dropPortal(name []byte) {
	s.hasResult = s.hasResult && len(name) > 0
	delete(s.portals, string(name))
}

// forwardToPortal sends on a message about a portal that is not here.
func (s *session) forwardToPortal(m wire.Message, name []byte, r relay.Request) {
	if len(name) == 0 && s.stalePortal {
		s.stalePortal = false
		s.link.Post(&pgproto3.Close{ObjectType: 'P'}, relay.Request{Hidden: true})
	}
	s.link.Send(m, r)
}

func (s *session) execute(m wire.Message) error {
	name, rest := wire.CutString(m.Body())
	if len(rest) != 4 {
		return errBlocked
	}
	if p := s.portal(name); p != nil {
		s.sendRows(p, int32(binary.BigEndian.Uint32(rest)))
		return nil
	}
	var r relay.Request
	if string(name) == s.boundName {
		r = s.boundRequest
		s.boundRequest.Route = ""
	}
	r.SetsIsolation = s.setsIsolation
	s.forwardToPortal(m, name, r)
	return nil
}

// target returns what a Describe or a Close names.
func target(m wire.Message) (kind byte, name []byte) {
	if len(m.Body()) == 0 {
		return 0, nil
	}
	name, _ = wire.CutString(m.Body()[1:])
	return m.Body()[0], name
}

func (s *session) describe(m wire.Message) error {
	kind, name := target(m)
	if kind == 'P' {
		p := s.portal(name)
		if p == nil {
			s.forwardToPortal(m, name, relay.Request{})
			return nil
		}
		s.describeRows(p.binding.heading.Fields, p.formats)
		return nil
	}
	st := s.statement(name)
	isBoundHere := st != nil && len(name) == 0 && s.staleStatement && st.chosen.binding != nil && st.chosen.err == nil
	onlyHere := kind == 'S' && st != nil && (st.own || isBoundHere)
	if !onlyHere || !s.link.Drain() {
		s.supply(name)
		s.forward(m)
		return nil
	}
	if s.link.History.Failed {
		return pgerr.New(pgerr.InFailedSQLTransaction, "current transaction is aborted, commands ignored until end of transaction block")
	}
	if err := s.forgetDeallocated(); err != nil {
		return err
	}
	if st.deallocated {
		return errBlocked
	}
	if st.description == nil {
		st.description = &st.chosen.description
	}
	s.link.Owed = wire.AppendParamDescription(s.link.Owed, st.description.Params)
	s.describeRows(st.description.Fields, nil)
	return nil
}

func (s *session) close(m wire.Message) {
	switch kind, name := target(m); {
	case kind == 'P' && s.portal(name) != nil:
		s.dropPortal(name)
		s.acknowledge('3')
		return
	case kind != 'S' || !s.mayReplace(name):
	case len(name) == 0:
		s.unnamed, s.staleStatement = nil, false
	default:
		delete(s.statements, string(name))
	}
	s.forward(m)
}
