package watch

import (
	"errors"
	"runtime/debug"
	"time"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/wire"
)

// Query is a watch's statement, as its session runs it.
type Query interface {
	// Run returns its rows on the hub's version, or on another that has been published.
	// Any error but ErrLater ends the watch, and is sent to the client.
	Run(seen *storage.Snapshot) (Result, error)
}

// ErrLater says that a Query cannot run now, and should stay woken.
var ErrLater = errors.New("the watch cannot run now")

// Result is what one run gave.
type Result struct {
	Snapshot *storage.Snapshot
	// Rows has each as a JSON object, and then rowEnd. It is valid until the session's next run.
	Rows  []byte
	Reads []exec.Read
}

// A round ends once it has so many bytes to send, or has taken so long.
const (
	roundBytes = 64 << 10
	roundTime  = 20 * time.Millisecond
)

// Round is the outcome of running some woken watches.
type Round struct {
	// Messages are their notifications, which must be sent before the next round.
	Messages []byte
	// Taken counts the watches, and Postponed those of them that are still to run.
	Taken, Postponed int
}

// run is one watch's part in a round. snapshot is nil if it has not run.
type run struct {
	watch    *Watch
	snapshot *storage.Snapshot
	reads    []exec.Read
	failed   bool
}

// roundBuffers is the memory that a subscriber's rounds reuse.
type roundBuffers struct {
	messages []byte
	runs     []run
	differ   differ
}

// Round runs the watches that have been woken longest. It keeps no version of the tables
// once it returns, so the caller may then wait for a slow client.
func (s *Subscriber) Round() Round {
	h, b := s.hub, &s.rounds
	h.mu.Lock()
	woken, seen := s.woken, h.seen // the hub only appends to woken
	h.mu.Unlock()

	var r Round
	b.messages = wire.Emptied(b.messages)
	for began := time.Now(); r.Taken < len(woken); {
		w := woken[r.Taken]
		r.Taken++
		if w.ended {
			continue
		}
		done := s.run(w, seen)
		b.runs = append(b.runs, done)
		if done.snapshot == nil && !done.failed {
			r.Postponed++
		}
		if len(b.messages) >= roundBytes || time.Since(began) >= roundTime {
			break
		}
	}
	s.settle(r.Taken, seen)
	r.Messages = b.messages
	return r
}

// run runs a watch, and appends its notification if it has one.
func (s *Subscriber) run(w *Watch, seen *storage.Snapshot) run {
	b := &s.rounds
	result, err := s.hub.safely(w, seen)
	if errors.Is(err, ErrLater) {
		return run{watch: w}
	}
	w.runs.Add(1)
	if more := len(result.Rows) - len(w.rows); err == nil && more > 0 {
		err = s.hub.db.Memory().Grow(int64(more))
	}
	if err != nil {
		b.messages = appendError(b.messages, w, pgerr.From(err))
		return run{watch: w, failed: true}
	}
	if w.sequence.Load() == 0 || w.rows != string(result.Rows) {
		rows := string(result.Rows)
		b.messages = b.differ.appendChange(b.messages, w, rows)
		w.rows = rows
	}
	return run{watch: w, snapshot: result.Snapshot, reads: result.Reads}
}

// safely turns a panic in a watch's query into its error.
func (h *Hub) safely(w *Watch, seen *storage.Snapshot) (_ Result, err error) {
	defer func() {
		if r := recover(); r != nil {
			h.log.Error("panic", "value", r, "stack", string(debug.Stack()))
			err = pgerr.New(pgerr.InternalError, "internal error: %v", r).WithHint("The server's log has the details.")
		}
	}()
	return w.Query.Run(seen)
}

// settle takes so many watches off woken, and gives the hub what their runs have read.
//
// The hub did not know those reads when it looked at the commits since a run's version, so
// it looks at these again. That needs the hub's version to be no earlier than the run's.
func (s *Subscriber) settle(taken int, seen *storage.Snapshot) {
	h, runs := s.hub, s.rounds.runs
	for _, r := range runs {
		if r.snapshot != nil && r.snapshot != seen {
			h.CatchUp()
			break
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(s.woken[:taken])
	s.woken = s.woken[taken:]
	for len(runs) > 0 {
		n := 1
		for n < len(runs) && runs[n].snapshot == runs[0].snapshot {
			n++
		}
		s.settleTogether(runs[:n])
		runs = runs[n:]
	}
	clear(s.rounds.runs)
	s.rounds.runs = s.rounds.runs[:0]
}

// settleTogether is the part of settle for runs that have one snapshot, or none. It needs the hub's mu.
func (s *Subscriber) settleTogether(runs []run) {
	h := s.hub
	for _, r := range runs {
		switch w := r.watch; {
		case r.failed:
			s.end(w)
		case r.snapshot == nil:
			s.woken = append(s.woken, w)
		default:
			h.setReads(w, r.reads)
			w.woken, w.ranOnOlder = false, true
		}
	}
	if runs[0].snapshot == nil {
		return
	}
	h.compare(runs[0].snapshot, h.seen, func(w *Watch) {
		if w.ranOnOlder {
			w.wake()
		}
	})
	for _, r := range runs {
		r.watch.ranOnOlder = false
	}
}
