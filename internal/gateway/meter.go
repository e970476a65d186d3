package gateway

import (
	"encoding/binary"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	standalone "github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/sql"
)

// meter counts a session's statements and errors, and logs the slow statements.
// Any goroutine may use it. A nil meter does nothing, and never reads the clock.
type meter struct {
	slow time.Duration
	log  *slog.Logger

	mu     sync.Mutex // guards counts
	counts standalone.Counts
}

// timing is a statement that has been read and not yet answered. The zero timing is none.
type timing struct {
	began time.Time
	text  string
}

func (g *Gateway) newMeter(key string, parameters map[string]string) *meter {
	if !g.config.Monitored && g.config.SlowQuery <= 0 {
		return nil
	}
	var pid [4]byte
	copy(pid[:], key)
	log := g.config.Log.With("pid", binary.BigEndian.Uint32(pid[:]), "user", parameters["user"], "application", parameters["application_name"])
	return &meter{slow: g.config.SlowQuery, log: log}
}

// shown returns as much of a text as the log may need, in memory of its own.
func (m *meter) shown(text string) string {
	switch {
	case m == nil || m.slow <= 0:
		return ""
	case len(text) > 1024:
		return strings.Clone(text[:1024])
	}
	return text
}

func (m *meter) begin(text string) timing {
	if m == nil {
		return timing{}
	}
	return timing{time.Now(), m.shown(text)}
}

// finish counts a statement, if t has one, and clears t.
func (m *meter) finish(t *timing, code pgerr.Code) {
	if t.began.IsZero() {
		return
	}
	elapsed := time.Since(t.began)
	m.mu.Lock()
	m.counts.Observe(elapsed)
	m.mu.Unlock()
	if m.slow > 0 && elapsed >= m.slow {
		m.log.Warn("slow query", "duration", elapsed, "sqlstate", code, "statement", printable(sql.Redact(t.text)))
	}
	*t = timing{}
}

// fail counts an ErrorResponse that the client is sent, and returns its SQLSTATE.
func (m *meter) fail(response message) pgerr.Code {
	var e pgproto3.ErrorResponse
	if m == nil || e.Decode(response.body()) != nil {
		return pgerr.InternalError
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.counts.Fail(pgerr.Code(e.Code))
	return pgerr.Code(e.Code)
}

func (m *meter) addTo(total *standalone.Counts) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		total.Add(&m.counts)
	}
}

// Counts returns the totals of all the sessions so far, and how many are now in each state.
func (g *Gateway) Counts() (total standalone.Counts, states map[string]int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	total.Add(&g.departed)
	states = standalone.NoStates()
	for _, s := range g.sessions {
		s.link.meter.addTo(&total)
		status, waits := s.link.state()
		states[standalone.State(waits || s.engine.running.Load(), status)]++
	}
	return total, states
}
