package gateway

import (
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// statement is a text that a client has sent.
type statement struct {
	text  string
	shape *shape
	class sql.Class
	// own marks one that the upstream cannot run as it is; search, any that may run here.
	own, search bool
	// rewritable marks a call for which a translation has plain SQL at hand.
	rewritable bool
	compiled   *compiled
	lifted     []types.Value

	// The rest is for one that is prepared.
	prepared, deallocated bool
	declared              []uint32
	// description is what the client may rely on, if it could know.
	description *answer
	settled     bool // the description has arrived
	// decided is the verdict that sent an unnamed statement upstream, which its first Bind follows.
	decided *verdict
}

func (st *statement) paramTypes() []uint32 {
	if st.description != nil {
		return st.description.params
	}
	return st.declared
}

func (s *session) scan(st *statement) bool {
	s.scannedFor = st
	return len(st.text) <= maxShapeText && s.scanned.Scan(st.text)
}

// recognize fills in what follows from a statement's text.
func (s *session) recognize(st *statement) {
	if s.scan(st) {
		st.shape = s.ledger.find(&s.scanned, st.text)
		st.class = st.shape.class
	} else {
		st.shape, st.class = &s.ledger.other, sql.Classify(st.text)
	}
	// A function that the upstream has under one of pgknn's names stays the upstream's.
	st.own = st.class.Qualified || slices.ContainsFunc(st.class.Functions, func(name string) bool {
		return !slices.ContainsFunc(s.gateway.mirror.View().Dialect.Rivals, func(r mirror.Rival) bool { return r.Name == name })
	})
	st.search = st.own || st.class.Distance
}

// setsIsolation reports whether a statement, whose text is in m, may begin a transaction that keeps its snapshot.
func (s *session) setsIsolation(st *statement, m message) bool {
	return st.shape == &s.ledger.other && (containsFold(m, "repeatable") || containsFold(m, "serializable"))
}

// attempt runs a statement into a portal if it can run here, and counts it either
// way. An error is the statement's, and it is not to go upstream.
func (s *session) attempt(p *portal, st *statement, args arguments, formats []int16) (v verdict, err error) {
	if v, err = s.route(st); v.here {
		if reason := s.valuesDiffer(st, v.view, args, formats); reason != "" {
			v.here, v.reason = false, reason
		} else {
			err = s.fill(p, st, v.snap, args, formats)
		}
	}
	notices := s.engine.takeNotices()
	switch {
	case !v.here:
	case st.own || (err != nil && pgerr.From(err).Code == pgerr.QueryCanceled):
		for _, text := range notices {
			s.out = encode(s.out, &pgproto3.NoticeResponse{Severity: "NOTICE", SeverityUnlocalized: "NOTICE", Code: string(pgerr.SuccessfulCompletion), Message: text})
		}
	case errors.Is(err, errLargeResult):
		v.here, v.reason, err = false, err.Error(), nil
	case err != nil || notices != nil:
		v.here, v.reason, err = false, "it raised an error or a notice here", nil
	}
	st.shape.count(v)
	return v, err
}

// upstream returns the request that runs a statement there.
func (v verdict) upstream(st *statement) request {
	r := request{harmless: v.harmless && !st.own}
	if st.class.Explain && st.search {
		r.note = v.String()
	}
	return r
}
