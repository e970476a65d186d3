package session

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// activity is the part of a session that other goroutines read. Only the
// session's own goroutine changes it, and so may read it without the lock.
type activity struct {
	mu sync.Mutex // guards the rest
	// active is set from a request's first statement until the client is told that the session is ready.
	active bool
	// timing is set while a statement that began at queryStart runs.
	timing           bool
	waiting          bool // for another writer
	effect           memory.Effect
	status           wire.Status
	application      string
	query            string
	transactionStart time.Time
	queryStart       time.Time
	elapsed          time.Duration // from queryStart to the statement's end
	counts           engine.Counts
}

// track shows that a statement is running. Its time counts from the first call after the last finish.
func (s *Session) track(text string) {
	a := &s.activity
	start := a.queryStart
	if !a.timing {
		// The first statement of a transaction need not read the clock again.
		start = s.env.Format.Now
		if !s.txn.fresh {
			start = time.Now()
		}
		s.txn.fresh = false
	}
	text = engine.Shown(text)
	a.mu.Lock()
	a.active, a.timing, a.query, a.queryStart, a.transactionStart = true, true, text, start, s.env.Format.Now
	a.mu.Unlock()
}

// finish counts the statement that was tracked, and logs it if it was slow.
func (s *Session) finish(failure *pgerr.Error) {
	a := &s.activity
	var elapsed time.Duration
	timed := a.timing
	if timed {
		elapsed = time.Since(a.queryStart)
	}
	a.mu.Lock()
	if timed {
		a.timing, a.elapsed, a.effect = false, elapsed, memory.LeavesData
		a.counts.Observe(elapsed)
	}
	if failure != nil {
		a.counts.Fail(failure.Code)
	}
	a.mu.Unlock()
	if slow := s.engine.config.SlowQuery; slow > 0 && elapsed >= slow {
		code := pgerr.SuccessfulCompletion
		if failure != nil {
			code = failure.Code
		}
		s.engine.config.Log.Warn("slow query", "duration", elapsed, "pid", s.ProcessID(), "user", s.user,
			"application", a.application, "sqlstate", code, "statement", sql.Redact(a.query))
	}
}

// rest shows that the session waits for its client.
func (s *Session) rest(status wire.Status) {
	a := &s.activity
	a.mu.Lock()
	a.active, a.timing, a.status, a.application = false, false, status, s.settings.current.application
	a.counts.CacheHits, a.counts.CacheMisses = s.cacheHits, s.cacheMisses
	a.mu.Unlock()
}

// pause forgets the statement that was tracked.
func (a *activity) pause() {
	a.mu.Lock()
	a.timing = false
	a.mu.Unlock()
}

func (a *activity) setWaiting(waiting bool) {
	a.mu.Lock()
	a.waiting = waiting
	a.mu.Unlock()
}

// roster is the sessions that have clients.
type roster struct {
	mu       sync.Mutex // guards the rest; it is taken before any activity's
	sessions map[uint32]*Session
	departed engine.Counts
}

func (r *roster) add(s *Session) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sessions[s.ProcessID()] = s
	r.departed.Sessions++
}

func (r *roster) remove(s *Session) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sessions[s.ProcessID()] == s {
		delete(r.sessions, s.ProcessID())
		r.departed.Add(&s.activity.counts)
	}
}

// each calls visit for each session by process ID, with its activity locked.
func (r *roster) each(visit func(*Session)) (departed engine.Counts) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(r.sessions)) {
		s := r.sessions[id]
		s.activity.mu.Lock()
		visit(s)
		s.activity.mu.Unlock()
	}
	departed.Add(&r.departed)
	return departed
}

// Activity lists the sessions. A read-only login sees the details of its own sessions only.
func (s *Session) Activity() (rows []catalog.Activity) {
	s.engine.roster.each(func(other *Session) {
		a := &other.activity
		row := catalog.Activity{ProcessID: other.ProcessID(), User: other.user, Database: other.database, Application: a.application}
		if !s.maySee(other) {
			row.Query = "<insufficient privilege>"
			rows = append(rows, row)
			return
		}
		row.Client, row.Encrypted, row.Connected = other.conn.Client(), other.conn.Encrypted(), other.connected
		row.State, row.Query = engine.State(a.active, a.status), strings.ToValidUTF8(a.query, "?")
		row.QueryStart, row.StateChange = a.queryStart, a.queryStart
		if a.active || a.status != wire.Idle {
			row.TransactionStart = a.transactionStart
		}
		if !a.active {
			row.StateChange = cmp.Or(a.queryStart, other.connected).Add(a.elapsed)
			row.WaitEventType, row.WaitEvent = "Client", "ClientRead"
		} else if a.waiting {
			row.WaitEventType, row.WaitEvent = "Lock", "transactionid"
		}
		rows = append(rows, row)
	})
	return rows
}

func (s *Session) maySee(other *Session) bool { return !s.readOnly || other.readOnly }

// Signal cancels another session's statement, or ends that session.
func (s *Session) Signal(processID uint32, terminate bool) (bool, error) {
	r := &s.engine.roster
	r.mu.Lock()
	other := r.sessions[processID]
	r.mu.Unlock()
	switch {
	case other == nil:
		return false, nil
	case !s.maySee(other):
		return false, pgerr.New(pgerr.InsufficientPrivilege, "permission denied to signal process %d", processID).
			WithDetail("User %q may signal only its own sessions.", s.user)
	case terminate:
		other.conn.Terminate(wire.ErrShutdown)
	default:
		other.Cancel(pgerr.From(context.Canceled))
	}
	return true, nil
}

// Counts returns the totals of all the clients' sessions so far, and how many
// are now in each state of pg_stat_activity.
func (e *Engine) Counts() (total engine.Counts, states map[string]int) {
	states = engine.NoStates()
	departed := e.roster.each(func(s *Session) {
		total.Add(&s.activity.counts)
		states[engine.State(s.activity.active, s.activity.status)]++
	})
	total.Add(&departed)
	return total, states
}
