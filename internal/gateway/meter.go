package gateway

import (
	"log/slog"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// meter is a relay.Meter. It counts a session's statements and errors, and logs the slow
// statements. Any goroutine may use it. A nil meter does nothing, and never reads the clock.
type meter struct {
	slow time.Duration
	log  *slog.Logger

	mu     sync.Mutex // guards counts
	counts engine.Counts
}

func (g *Gateway) newMeter(key relay.Key, parameters map[string]string) *meter {
	if !g.config.Monitored && g.config.SlowQuery <= 0 {
		return nil
	}
	log := g.config.Log.With("pid", key.ProcessID, "user", parameters["user"], "application", parameters["application_name"])
	return &meter{slow: g.config.SlowQuery, log: log}
}

// shown returns as much of a text as the log may need.
func (m *meter) shown(text string) string {
	if m == nil || m.slow <= 0 {
		return ""
	}
	return engine.Shown(text)
}

func (m *meter) begin(text string) relay.Timing {
	if m == nil {
		return relay.Timing{}
	}
	return relay.Timing{Began: time.Now(), Text: m.shown(text)}
}

func (m *meter) Finish(t *relay.Timing, code pgerr.Code) {
	if t.Began.IsZero() {
		return
	}
	elapsed := time.Since(t.Began)
	m.mu.Lock()
	m.counts.Observe(elapsed)
	m.mu.Unlock()
	if m.slow > 0 && elapsed >= m.slow {
		m.log.Warn("slow query", "duration", elapsed, "sqlstate", code, "statement", wire.Printable(sql.Redact(t.Text)))
	}
	*t = relay.Timing{}
}

func (m *meter) Fail(code pgerr.Code) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.counts.Fail(code)
	}
}

func (m *meter) addTo(total *engine.Counts) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		total.Add(&m.counts)
	}
}

// Counts returns the totals of all the sessions so far, and how many are now in each state.
func (g *Gateway) Counts() (total engine.Counts, states map[string]int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	total.Add(&g.departed)
	states = engine.NoStates()
	for _, s := range g.sessions {
		s.meter.addTo(&total)
		status, waits := s.link.State()
		states[engine.State(waits || s.runningSince.Load() != 0, status)]++
	}
	return total, states
}
