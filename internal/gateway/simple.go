package gateway

import (
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// noArguments is the Bind of a statement in a simple query.
var noArguments = &wire.Bind{}

// query handles a simple query.
func (s *session) query(m wire.Message) error {
	text, rest := wire.CutString(m.Body())
	if len(rest) > 0 || (s.link.Unsynced() && !s.mayReplace(nil)) {
		return errBlocked
	}
	st := &s.simple
	*st = statement{text: string(text), plain: hold{lifted: st.plain.lifted}, expanded: hold{lifted: st.expanded.lifted}}
	defer func() { st.text = "" }()
	s.link.Timing = s.meter.begin(st.text)
	s.unnamed, s.hasResult, s.boundRequest = nil, false, relay.Request{}
	s.staleStatement, s.stalePortal = true, true
	s.recognize(st)

	v, err := upstreamFor(policy.NotASearch), error(nil)
	switch {
	case !st.search:
		s.count(st, v.Reason)
	case st.class.Several:
		err = s.runSeveral(st.text)
	default:
		v, err = s.runSimple(st)
	}
	switch {
	case err != nil:
		return err
	case v.here() || st.own:
		s.sync()
	default:
		r := s.request(st, &v)
		r.SetsIsolation = s.maySetIsolation(st, m)
		s.staleStatement, s.stalePortal = false, false
		s.link.Send(m, r)
	}
	return nil
}

// runSimple sends a statement's result, or has the upstream run its translation. It leaves
// the statement to the caller if it does not run here and is not, in the end, pgknn's own.
func (s *session) runSimple(st *statement) (verdict, error) {
	v, err := s.attempt(&s.result, st, noArguments)
	switch {
	case err != nil:
	case v.here():
		s.describeRows(s.result.binding.heading.Fields, nil)
		s.sendRows(&s.result, 0)
	case st.own:
		err = s.bindTranslated(st, noArguments)
		if err == nil {
			s.runUnnamedPortal(s.request(st, &v))
		}
	}
	if errors.Is(err, errNotOwn) {
		return v, nil
	}
	return v, err
}

func (s *session) runUnnamedPortal(r relay.Request) {
	s.link.Post(&pgproto3.Describe{ObjectType: 'P'}, relay.Request{InSimpleQuery: true})
	s.link.Post(&pgproto3.Execute{}, r)
}

// runSeveral runs a text of which some statement is pgknn's own. With no Sync
// between them, they share a transaction as those of a simple query do.
func (s *session) runSeveral(text string) error {
	if !s.link.Drain() {
		return errBlocked
	}
	if strings.Contains(text, `\`) {
		if err := s.ask(s.gateway.questions.about(unbound, s.gateway.mirror.View(), policy.Full), false); err != nil {
			return err
		}
		if s.facts.Misreads(text) {
			return errBlocked
		}
	}
	all, err := s.gateway.parse(text)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(all, (*sql.Parsed).CopiesIn) {
		return pgerr.Unsupported("COPY FROM STDIN in one query with a search").WithHint("Send it as a query of its own.")
	}
	for _, parsed := range all {
		if !s.link.Drain() {
			break
		}
		if err := s.runOneOfSeveral(&statement{text: parsed.Text}); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) runOneOfSeveral(st *statement) error {
	s.recognize(st)
	s.link.Timing = s.meter.begin(st.text)
	v := upstreamFor(policy.NotASearch)
	if st.own && !s.link.History.Failed {
		var err error
		v, err = s.runSimple(st)
		if err != nil {
			return err
		}
		if st.own {
			s.meter.Finish(&s.link.Timing, pgerr.SuccessfulCompletion)
			return nil
		}
	} else {
		s.count(st, v.Reason)
	}
	r := s.request(st, &v)
	r.SetsIsolation = true
	s.link.Post(&pgproto3.Parse{Query: st.text}, relay.Request{Hidden: true})
	s.link.Post(&pgproto3.Bind{}, relay.Request{Hidden: true})
	s.runUnnamedPortal(r)
	return nil
}
