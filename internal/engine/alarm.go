package engine

import (
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Alarm is a reusable timeout that never rings once it has been stopped.
type Alarm struct {
	timer *time.Timer
	armed bool

	mu    sync.Mutex // guards the rest
	due   time.Time  // zero when stopped
	cause *pgerr.Error
}

// Start calls ring, which must be the same each time, after d.
func (a *Alarm) Start(d time.Duration, cause *pgerr.Error, ring func(*pgerr.Error)) {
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

// Stop undoes Start.
func (a *Alarm) Stop() {
	if !a.armed {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.armed, a.due = false, time.Time{}
	a.timer.Stop()
}
