package gateway

import (
	"encoding/binary"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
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
	return !onlyHere || s.drain()
}

func (s *session) parse(m message) error {
	var p pgproto3.Parse
	if p.Decode(m.body()) != nil || !s.mayReplace([]byte(p.Name)) {
		return errBlocked
	}
	st := &statement{text: p.Query, prepared: true, declared: p.ParameterOIDs}
	s.recognize(st)
	s.strict = s.strict || s.setsIsolation(st, m)
	if p.Name == "" {
		s.unnamed, s.staleStatement = nil, false
	}
	switch {
	case st.own:
		return s.parseOwn(p.Name, st)
	case st.search && p.Name == "":
		v, err := s.route(st)
		s.staleStatement = v.here || failed(err)
		if err != nil {
			return err
		}
		if v.here {
			s.unnamed, s.out = st, signal(s.out, '1')
			return nil
		}
		st.decided = &v
		s.engine.takeNotices() // the upstream gives its own
	case !st.search:
		st.text = s.link.meter.shown(st.text)
	}
	s.link.send(m, request{})
	if old := s.statements[p.Name]; old != nil && old.own && !s.drain() {
		return nil // the name is taken, and the old statement stays
	}
	if st.search {
		st.description = &answer{}
		s.link.post(&pgproto3.Describe{ObjectType: 'S', Name: p.Name}, request{hidden: true, answer: st.description})
	}
	delete(s.statements, p.Name)
	if p.Name == "" {
		s.unnamed = st
	} else if st.search || len(s.statements) < maxTracked {
		s.statements[p.Name] = st
	}
	return nil
}

// parseOwn prepares a statement that the upstream cannot, and settles its types.
func (s *session) parseOwn(name string, st *statement) error {
	v, err := s.route(st)
	if name == "" {
		s.staleStatement = !errors.Is(err, errBlocked)
	}
	if err != nil {
		return err
	}
	if v.harmless {
		st.description = &st.compiled.description
	} else if st.description, err = s.describeTranslated(st); err != nil {
		return err
	}
	if name == "" {
		s.unnamed = st
	} else if _, err := s.ask(true, st.parseMessage(name)); err != nil {
		return err
	} else {
		s.statements[name] = st
	}
	s.out = signal(s.out, '1')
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
	s.staleStatement = !s.drain() || s.history.failed
	if s.unnamed == nil {
		s.link.post(&pgproto3.Close{ObjectType: 'S'}, request{hidden: true})
	} else {
		s.link.post(s.unnamed.parseMessage(""), request{hidden: true})
	}
}

func (s *session) bindPortal(m message) error {
	portalName, rest := cut(m.body())
	name, _ := cut(rest)
	st := s.statement(name)
	if st != nil {
		s.link.timing = s.link.meter.begin(st.text)
	}
	v := verdict{reason: notASearch}
	stale := s.stalePortal
	if len(portalName) == 0 {
		s.hasResult, s.stalePortal = false, true
	} else if s.portal(portalName) != nil {
		return pgerr.New(pgerr.DuplicateCursor, "cursor %q already exists", portalName)
	}
	switch {
	case st == nil:
	case !st.search:
		st.shape.count(v)
	case st.decided != nil && s.link.unsynced:
		v, st.decided = *st.decided, nil
		st.shape.count(v)
	case !st.own && len(portalName) > 0:
		v.reason = "it is bound to a named portal, which SQL can read"
		st.shape.count(v)
	default:
		var err error
		if v, err = s.bindSearch(m, st); v.here || (st.own && err == nil) || failed(err) {
			return err
		}
	}
	s.supply(name)
	// The Bind may fail, which must not uncover an older portal.
	s.stalePortal = stale && (s.history.block || len(portalName) > 0)
	_ = s.forwardToPortal(m, portalName, request{})
	s.bound.request = (request{})
	if st != nil && st.search {
		s.bound.name, s.bound.request = string(portalName), v.upstream(st)
	}
	return nil
}

// bindSearch makes a portal here, or upstream for a translation. Any other verdict is left to the caller.
func (s *session) bindSearch(m message, st *statement) (verdict, error) {
	b := &s.bind
	defer func() { *b = pgproto3.Bind{} }()
	st.decided = nil
	// A description is not to be read while the link may be writing it.
	if st.description != nil && !st.settled {
		if st.settled = s.drain() && st.description.described; !st.settled {
			return verdict{}, errBlocked
		}
	}
	if b.Decode(m.body()) != nil {
		return verdict{}, errBlocked
	}
	args, p := arguments{st.paramTypes(), b.Parameters, b.ParameterFormatCodes}, &s.result
	if st.own && (len(args.values) != len(args.types) || (len(args.formats) > 1 && len(args.formats) != len(args.values))) {
		return verdict{}, errBlocked // for the stand-in to refuse
	}
	if b.DestinationPortal != "" {
		p = (&portal{})
		if len(s.portals) >= maxPortals {
			return verdict{}, pgerr.New(pgerr.ProgramLimitExceeded, "a session may have at most %d open portals of searches", maxPortals)
		}
	}
	v, err := s.attempt(p, st, args, b.ResultFormatCodes)
	switch {
	case err != nil || (!v.here && !st.own):
		return v, err
	case !v.here:
		if err := s.bindTranslated(st, args, b.DestinationPortal, b.ResultFormatCodes); err != nil {
			return v, err
		}
		s.bound.name, s.bound.request = b.DestinationPortal, v.upstream(st)
		s.stalePortal = s.stalePortal && b.DestinationPortal != ""
		return v, nil
	case b.DestinationPortal == "":
		s.hasResult = true
	default:
		s.portals[b.DestinationPortal] = p
	}
	s.out = signal(s.out, '2')
	return v, nil
}

// portal returns the one of that name if it is here, and can be read now.
func (s *session) portal(name []byte) *portal {
	p := s.portals[string(name)]
	if len(name) == 0 && s.hasResult {
		p = &s.result
	}
	if p == nil || (s.drain() && !s.history.failed && p.endings == s.history.endings) {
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
func (s *session) forwardToPortal(m message, name []byte, r request) error {
	if len(name) == 0 && s.stalePortal {
		s.stalePortal = false
		s.link.post(&pgproto3.Close{ObjectType: 'P'}, request{hidden: true})
	}
	s.link.send(m, r)
	return nil
}

func (s *session) execute(m message) error {
	name, rest := cut(m.body())
	if len(rest) != 4 {
		return errBlocked
	}
	if p := s.portal(name); p != nil {
		s.sendRows(p, int32(binary.BigEndian.Uint32(rest)))
		return nil
	}
	r := request{}
	if string(name) == s.bound.name {
		r, s.bound.note = s.bound.request, ""
	}
	r.strict = s.strict
	return s.forwardToPortal(m, name, r)
}

// target returns what a Describe or a Close names.
func target(m message) (kind byte, name []byte) {
	if len(m.body()) == 0 {
		return 0, nil
	}
	name, _ = cut(m.body()[1:])
	return m.body()[0], name
}

func (s *session) describe(m message) error {
	kind, name := target(m)
	if kind == 'P' {
		p := s.portal(name)
		if p == nil {
			return s.forwardToPortal(m, name, request{})
		}
		s.describeRows(p.compiled.description.fields, p.formats)
		return nil
	}
	st := s.statement(name)
	onlyHere := kind == 'S' && st != nil && (st.own || (len(name) == 0 && s.staleStatement && st.compiled != nil && st.compiled.err == nil))
	if !onlyHere || !s.drain() {
		s.supply(name)
		return s.forward(m)
	}
	if s.history.failed {
		return pgerr.New(pgerr.InFailedSQLTransaction, "current transaction is aborted, commands ignored until end of transaction block")
	}
	if st.own && len(name) > 0 {
		if _, err := s.route(st); err != nil { // which finds out if it has been deallocated
			return err
		}
	}
	if st.description == nil {
		st.description = &st.compiled.description
	}
	s.out = encode(s.out, &pgproto3.ParameterDescription{ParameterOIDs: st.description.params})
	s.describeRows(st.description.fields, nil)
	return nil
}

func (s *session) close(m message) error {
	switch kind, name := target(m); {
	case kind == 'P' && s.portal(name) != nil:
		s.dropPortal(name)
		s.out = signal(s.out, '3')
		return nil
	case kind != 'S' || !s.mayReplace(name):
	case len(name) == 0:
		s.unnamed, s.staleStatement = nil, false
	default:
		delete(s.statements, string(name))
	}
	return s.forward(m)
}
