package session

import (
	"context"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// canceller ends a session's context. One context serves every statement until
// it is cancelled, so a statement that runs to its end pays nothing for it.
type canceller struct {
	parent context.Context
	mu     sync.Mutex // guards cancel
	cancel context.CancelCauseFunc
}

func (c *canceller) renew() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	ctx, cancel := context.WithCancelCause(c.parent)
	c.cancel = cancel
	return ctx
}

// Cancel stops the running statement, if any. Any goroutine may call it.
func (s *Session) Cancel(cause *pgerr.Error) {
	s.canceller.mu.Lock()
	defer s.canceller.mu.Unlock()
	s.canceller.cancel(cause)
}

// alarm is a reusable timeout that never rings once it has been stopped.
type alarm struct {
	timer *time.Timer
	armed bool

	mu    sync.Mutex // guards the rest
	due   time.Time  // zero when stopped
	cause *pgerr.Error
}

// start calls ring, which must be the same each time, after d.
func (a *alarm) start(d time.Duration, cause *pgerr.Error, ring func(*pgerr.Error)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.armed, a.due, a.cause = true, time.Now().Add(d), cause
	if a.timer != nil {
		a.timer.Reset(d)
		return
	}
	a.timer = time.AfterFunc(d, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if !a.due.IsZero() && !time.Now().Before(a.due) {
			ring(a.cause)
		}
	})
}

func (a *alarm) stop() {
	if !a.armed {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.armed, a.due = false, time.Time{}
	a.timer.Stop()
}

var (
	errStatementTimeout = pgerr.From(context.DeadlineExceeded)
	errIdleTimeout      = pgerr.New(pgerr.IdleSessionTimeout, "terminating connection due to idle-session timeout")
	errIdleBlockTimeout = pgerr.New(pgerr.IdleInTransactionSessionTimeout, "terminating connection due to idle-in-transaction timeout")
)

func (s *Session) startStatementAlarm() {
	if d := s.settings.current.statementTimeout; d > 0 {
		s.statementAlarm.start(d, errStatementTimeout, s.Cancel)
	}
}

func (s *Session) startIdleAlarm() {
	d, cause := s.settings.current.idleTimeout, errIdleTimeout
	if s.txn.state != idle {
		d, cause = s.settings.current.idleBlockTimeout, errIdleBlockTimeout
	}
	if d > 0 {
		s.idleAlarm.start(d, cause, s.conn.Terminate)
	}
}
