package gateway

import (
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/sql"
)

const (
	maxShapeText = 32 << 10
	// ledgerSize bounds the estimated memory of a ledger, in bytes.
	ledgerSize = 16 << 20
)

// ledger has the shapes of one login's statements. Its sessions share it.
type ledger struct {
	mu     sync.RWMutex // guards shapes and size
	shapes map[string]*shape
	size   int
	// other counts the statements that have no shape, such as BEGIN and DDL.
	other shape
}

// shape is what the texts that differ only in their literals share.
type shape struct {
	class sql.Class
	text  string // without its literals, and in UTF-8 whatever its client's encoding
	size  int
	// variants are its bindings, newest first.
	variants atomic.Pointer[[]*compiled]

	here, upstream atomic.Int64
	// reason is that of the last run upstream, if there has been one.
	reason atomic.Pointer[string]
}

func (g *Gateway) ledgerOf(login string) *ledger {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ledgers[login] == nil {
		g.ledgers[login] = &ledger{shapes: map[string]*shape{}, other: shape{text: "(other statements)"}}
	}
	return g.ledgers[login]
}

// find returns the shape of a text that has been scanned. To make room for a new one, it forgets others at random.
func (l *ledger) find(scanned *sql.Shape, text string) *shape {
	l.mu.RLock()
	found := l.shapes[string(scanned.Key)]
	l.mu.RUnlock()
	if found != nil {
		return found
	}
	made := &shape{class: sql.Classify(text), text: printable(sql.Redact(text)), size: 256 + 2*len(text)}
	if c := made.class; c.Distance || c.Qualified || c.Functions != nil {
		made.size = 8192 + 64*len(text)
	}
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

// count records a run.
func (s *shape) count(v verdict) {
	if v.here {
		s.here.Add(1)
		return
	}
	s.upstream.Add(1)
	if last := s.reason.Load(); last == nil || *last != v.reason {
		s.reason.Store(new(v.reason))
	}
}
