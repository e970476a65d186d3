package gateway

import (
	"bytes"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// statement is a text that a client has sent.
type statement struct {
	text  string
	shape *shape
	class *sql.Class
	// own marks one that the upstream cannot run as it is; search, any that may run here.
	own, search bool
	// hasFallback marks an own one for which a translation has plain SQL at hand.
	hasFallback bool
	// watched marks the query of a watch.
	watched bool
	// chosen has the binding that was last chosen. That is plain, or else expanded, which is under expansion.
	chosen          hold
	plain, expanded hold
	expansion       *expansion

	// The rest is for one that is prepared.
	prepared, deallocated bool
	declared              []uint32
	name                  string
	// validUnder is the mirror's catalog when the upstream last found that it could run the statement.
	validUnder *catalog.Catalog
	// dateChanges is that of the History when it was prepared.
	dateChanges uint64
	// description is what the client may rely on, if it could know.
	description *relay.Description
	// describing gathers it, until the upstream's reply has been seen to arrive.
	describing *relay.Answer
	// decided is the verdict that sent an unnamed statement upstream, which its first Bind follows.
	decided *verdict
}

func (st *statement) paramTypes() []uint32 {
	if st.description != nil {
		return st.description.Params
	}
	return st.declared
}

// scan leaves a statement's shape in s.scanned, and reports whether it has one.
func (s *session) scan(st *statement) bool {
	s.scannedFor = st
	return len(st.text) <= engine.MaxCachedText && s.scanned.Scan(st.text)
}

// recognize fills in what follows from a statement's text.
func (s *session) recognize(st *statement) {
	if s.scan(st) {
		st.shape = s.ledger.find(&s.scanned, st.text)
		st.class = &st.shape.class
	} else {
		st.shape, st.class = &s.ledger.other, new(sql.Classify(st.text, s.gateway.parse))
	}
	st.own = st.class.Qualified || slices.ContainsFunc(st.class.Functions, s.isOwnFunction)
	st.search = st.own || st.class.Spatial || st.class.Routine
}

// isOwnFunction reports whether one of pgknn's names is not known to be a function of the upstream's too.
func (s *session) isOwnFunction(name string) bool {
	dialect := s.gateway.mirror.View().Dialect
	return dialect == nil || !s.inMirroredDatabase() || !dialect.HasFunction(name)
}

// callsUpstreamsOwn reports whether each of pgknn's names in a statement is that of a function of the
// upstream's, which the binder would take for pgknn's. One that was prepared as pgknn's stays so.
func (st *statement) callsUpstreamsOwn(dialect *mirror.Dialect) bool {
	names := st.class.Functions
	if len(names) == 0 || dialect == nil || st.class.Qualified || (st.own && st.description != nil) {
		return false
	}
	return !slices.ContainsFunc(names, func(name string) bool { return !dialect.HasFunction(name) })
}

// maySetIsolation reports whether a statement, whose text is in message, may begin a transaction that keeps its snapshot.
func (s *session) maySetIsolation(st *statement, message []byte) bool {
	return st.shape == &s.ledger.other && (containsFold(message, "repeatable") || containsFold(message, "serializable"))
}

// containsFold reports whether text has a word, which is in lower-case letters, in either case.
func containsFold(text []byte, word string) bool {
	const lowerCase = 0x20
	for i := 0; i+len(word) <= len(text); i++ {
		if text[i]|lowerCase == word[0] && bytes.EqualFold(text[i:i+len(word)], []byte(word)) {
			return true
		}
	}
	return false
}

const preparedQuery = "SELECT name FROM pg_catalog.pg_prepared_statement() WHERE NOT from_sql"

// forgetDeallocated drops the statements that the drained upstream no longer has. SQL
// can deallocate one that the protocol prepared, and give its name to another.
func (s *session) forgetDeallocated() error {
	if s.deallocations == s.link.History.Deallocations {
		return nil
	}
	for _, inq := range s.inquiries {
		inq.prepared = false
	}
	kept := map[string]bool{}
	if len(s.statements) > 0 {
		rows, err := s.link.Fetch(preparedQuery, relay.Arguments{}, nil, true)
		if err != nil {
			return err
		}
		for _, row := range rows {
			name, _ := row.Cut()
			kept[string(name)] = true
		}
	}
	for name, st := range s.statements {
		if !kept[types.ClipName(name)] {
			st.deallocated = true
			delete(s.statements, name)
		}
	}
	s.deallocations = s.link.History.Deallocations
	return nil
}
