package gateway

import (
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/sql"
)

func (s *session) query(m message) error {
	text, rest := cut(m.body())
	if s.link.unsynced && !s.mayReplace(nil) {
		return errBlocked
	}
	st := &s.simple
	*st = statement{text: string(text), lifted: st.lifted}
	s.link.timing = s.link.meter.begin(st.text)
	defer func() { st.text, st.compiled = "", nil }()
	s.unnamed, s.hasResult, s.bound.request = nil, false, request{}
	s.staleStatement, s.stalePortal = true, true
	v := verdict{reason: notASearch}
	s.recognize(st)
	if len(rest) > 0 || !st.search {
		st.shape.count(v)
	} else {
		var err error
		if st.class.Several {
			err = s.runSeveral(st.text)
		} else if v, err = s.attempt(&s.result, st, arguments{}, nil); err == nil {
			if !v.here && !st.own {
				s.link.send(m, v.upstream(st))
				return nil
			}
			err = s.runSimple(st, v)
		}
		if err == nil {
			s.sync()
		}
		return err
	}
	s.staleStatement, s.stalePortal = false, false
	s.link.send(m, request{strict: s.setsIsolation(st, m)})
	return nil
}

// runSimple sends the result of a statement of a simple query, or has the upstream run its translation.
func (s *session) runSimple(st *statement, v verdict) error {
	if v.here {
		s.describeRows(s.result.compiled.description.fields, nil)
		s.sendRows(&s.result, 0)
		return nil
	}
	if err := s.bindTranslated(st, arguments{}, "", nil); err != nil {
		return err
	}
	s.runUnnamedPortal(v.upstream(st))
	return nil
}

func (s *session) runUnnamedPortal(r request) {
	s.link.post(&pgproto3.Describe{ObjectType: 'P'}, request{simple: true})
	s.link.post(&pgproto3.Execute{}, r)
}

// runSeveral runs a text of which some statement is pgknn's own. With no Sync
// between them, they share a transaction as those of a simple query do.
func (s *session) runSeveral(text string) error {
	if !s.drain() {
		return errBlocked
	}
	if strings.Contains(text, `\`) {
		if err := s.learnFacts(s.gateway.mirror.View(), time.Now()); err != nil {
			return err
		}
		if s.facts.misreads(text) {
			return errBlocked
		}
	}
	all, err := sql.Parse(text)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(all, (*sql.Parsed).CopiesIn) {
		return pgerr.Unsupported("COPY FROM STDIN in one query with a search").WithHint("Send it as a query of its own.")
	}
	for _, parsed := range all {
		st := &statement{text: parsed.Text}
		s.recognize(st)
		if !s.drain() {
			break
		}
		s.link.timing = s.link.meter.begin(st.text)
		if st.own && !s.history.failed {
			v, err := s.attempt(&s.result, st, arguments{}, nil)
			if err == nil {
				err = s.runSimple(st, v)
			}
			if err != nil {
				return err
			}
			s.link.meter.finish(&s.link.timing, pgerr.SuccessfulCompletion)
			continue
		}
		st.shape.count(verdict{reason: notASearch})
		s.link.post(&pgproto3.Parse{Query: st.text}, request{hidden: true})
		s.link.post(&pgproto3.Bind{}, request{hidden: true})
		s.runUnnamedPortal(request{strict: true})
	}
	return nil
}
