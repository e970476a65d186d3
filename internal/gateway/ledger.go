package gateway

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// ledgerSize bounds the estimated memory of a ledger, in bytes. shapeSize is that of a shape, less its text.
const (
	ledgerSize = 16 << 20
	shapeSize  = 512
)

// ledger has the shapes of one login's statements in the mirrored database. Its sessions share it.
type ledger struct {
	mu     sync.RWMutex // guards shapes and size
	shapes map[string]*shape
	size   int
	// other counts the statements that have no shape, such as BEGIN and DDL.
	other shape
}

// shape is what the texts that differ only in their literals share. Any goroutine may use it.
type shape struct {
	class sql.Class
	text  string // without its literals, and in UTF-8 whatever its client's encoding
	size  int

	hereTime, upstreamTime relay.Stopwatch
	verified, mismatches   atomic.Int64

	mu sync.Mutex // guards the rest
	// runs has a count for each reason that has been given. lastUpstream is that of the last run there.
	runs         []runCount
	lastUpstream policy.Reason
}

type runCount struct {
	reason policy.Reason
	count  int64
}

// maxReasons bounds those of one shape. Beyond it they lose their subjects.
const maxReasons = 32

// ledgerOf returns a login's ledger. All the clients of other databases share one, which no view shows.
func (g *Gateway) ledgerOf(login string, inMirroredDatabase bool) *ledger {
	if !inMirroredDatabase {
		login = ""
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ledgers[login] == nil {
		g.trimLedgers()
		g.ledgers[login] = &ledger{shapes: map[string]*shape{}, other: shape{text: "(other statements)"}}
	}
	return g.ledgers[login]
}

// trimLedgers forgets, at random, those of logins that have no session, until the rest
// of them would fit in one. Logins that are made for an hour would otherwise pile up. The caller holds g.mu.
func (g *Gateway) trimLedgers() {
	inUse := map[*ledger]bool{}
	for _, s := range g.sessions {
		inUse[s.ledger] = true
	}
	room := ledgerSize
	maps.DeleteFunc(g.ledgers, func(_ string, l *ledger) bool {
		if inUse[l] {
			return false
		}
		l.mu.RLock()
		defer l.mu.RUnlock()
		room -= shapeSize + l.size
		return room < 0
	})
}

// find returns the shape of a text that has been scanned. To make room for a new one, it forgets others at random.
func (l *ledger) find(scanned *sql.Shape, text string) *shape {
	l.mu.RLock()
	found := l.shapes[string(scanned.Key)]
	l.mu.RUnlock()
	if found != nil {
		return found
	}
	made := &shape{class: sql.Classify(text, sql.Parse), text: wire.Printable(sql.Redact(text)), size: shapeSize + 2*len(text)}
	l.mu.Lock()
	defer l.mu.Unlock()
	if found := l.shapes[string(scanned.Key)]; found != nil {
		return found
	}
	l.size += made.size
	for key, old := range l.shapes {
		if l.size <= ledgerSize {
			break
		}
		l.size -= old.size
		delete(l.shapes, key)
	}
	l.shapes[string(scanned.Key)] = made
	return made
}

func (l *ledger) all() []*shape {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return append(slices.Collect(maps.Values(l.shapes)), &l.other)
}

// count records a run of a statement.
func (s *session) count(st *statement, reason policy.Reason) {
	if !reason.Exists() {
		return
	}
	s.gateway.totals.statements[reason.Cause].Add(1)
	st.shape.count(reason)
}

func (s *shape) count(reason policy.Reason) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reason.Cause != policy.MirrorServes {
		s.lastUpstream = reason
	}
	if len(s.runs) >= maxReasons {
		reason.Subject = "…"
	}
	for i := range s.runs {
		if s.runs[i].reason == reason {
			s.runs[i].count++
			return
		}
	}
	s.runs = append(s.runs, runCount{reason, 1})
}

func (s *shape) counts() (runs []runCount, lastUpstream policy.Reason) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.runs), s.lastUpstream
}
