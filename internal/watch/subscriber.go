package watch

import (
	"iter"
	"maps"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Spec is what a session asks to watch.
type Spec struct {
	Channel, Text, Role string
	Query               Query
}

// Watch is a query that is kept current.
type Watch struct {
	Spec
	ID      int64
	owner   *Subscriber
	created time.Time
	// rows are those that the client has been sent, as a Result has them.
	rows           string
	sequence, runs atomic.Int64

	// The hub's mu guards the rest. Only the owner sets ended, and so may read it without.
	ended bool
	// woken is set from when the watch joins its owner's woken until the reads of its next run are in the hub.
	woken bool
	// ranOnOlder is set while the hub looks for commits that a run has missed.
	ranOnOlder bool
	entries    []*entry
}

// wake needs the hub's mu.
func (w *Watch) wake() {
	if w.woken {
		return
	}
	w.woken = true
	w.owner.woken = append(w.owner.woken, w)
	w.owner.Signal()
}

// Subscriber is one session's watches. Unless a method says otherwise, its session must
// call one at a time. Watch, Unwatch, Mark and RollBack may also run beside Round.
//
// Watch and Unwatch are only noted, in a journal, until Commit:
//
//	Watch → 7, Watch → 8      journal: +7 +8      Mark is 2
//	Unwatch 7                 journal: +7 +8 -7
//	RollBack to 2             journal: +7 +8
//	Commit                    7 and 8 run; Mark is still 2
type Subscriber struct {
	// Signalled has a signal if a watch has been woken since the last was received.
	Signalled chan struct{}

	hub       *Hub
	processID uint32
	journal   []change
	committed int // the changes that came before the journal
	// staged has the watches that the journal starts, and leaving those that it ends.
	staged, leaving map[int64]*Watch

	// The hub's mu guards these.
	watches map[int64]*Watch
	woken   []*Watch // oldest first

	rounds roundBuffers
}

type change struct {
	watch *Watch
	ends  bool
}

// Subscribe returns a subscriber, which must be closed.
func (h *Hub) Subscribe(processID uint32) *Subscriber {
	return &Subscriber{
		Signalled: make(chan struct{}, 1), hub: h, processID: processID,
		staged: map[int64]*Watch{}, leaving: map[int64]*Watch{}, watches: map[int64]*Watch{},
	}
}

// Signal sends to Signalled. Any goroutine may call it.
func (s *Subscriber) Signal() {
	select {
	case s.Signalled <- struct{}{}:
	default:
	}
}

// CheckChannel refuses a name that PostgreSQL's pg_notify would.
func CheckChannel(name string) error {
	switch {
	case name == "":
		return pgerr.New(pgerr.InvalidParameterValue, "channel name cannot be empty")
	case types.ClipName(name) != name:
		return pgerr.New(pgerr.InvalidParameterValue, "channel name too long")
	}
	return nil
}

// Watch notes a new watch, and returns its number.
func (s *Subscriber) Watch(spec Spec) (int64, error) {
	id, err := s.hub.admit()
	if err != nil {
		return 0, err
	}
	w := &Watch{Spec: spec, ID: id, owner: s, created: time.Now()}
	s.journal, s.staged[id] = append(s.journal, change{watch: w}), w
	return id, nil
}

// Unwatch notes the end of a watch, and reports whether the session has it.
func (s *Subscriber) Unwatch(id int64) bool {
	w := s.staged[id]
	if w == nil {
		s.hub.mu.Lock()
		w = s.watches[id]
		s.hub.mu.Unlock()
	}
	if w == nil || s.leaving[id] != nil {
		return false
	}
	s.journal, s.leaving[id] = append(s.journal, change{w, true}), w
	return true
}

// Mark returns the present place in the journal.
func (s *Subscriber) Mark() int { return s.committed + len(s.journal) }

// HasChanges reports whether Commit has anything to do.
func (s *Subscriber) HasChanges() bool { return len(s.journal) > 0 }

// RollBack forgets the changes since a Mark, but for those that are committed.
func (s *Subscriber) RollBack(mark int) {
	kept := max(mark-s.committed, 0)
	if kept >= len(s.journal) {
		return
	}
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	for _, c := range s.journal[kept:] {
		if c.ends {
			delete(s.leaving, c.watch.ID)
		} else {
			delete(s.staged, c.watch.ID)
			s.hub.release(c.watch)
		}
	}
	clear(s.journal[kept:])
	s.journal = s.journal[:kept]
}

// Commit starts and ends the watches of the journal.
func (s *Subscriber) Commit() {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	for _, c := range s.journal {
		if c.ends {
			s.end(c.watch)
		} else {
			s.watches[c.watch.ID] = c.watch
			s.hub.start(c.watch)
		}
	}
	s.committed, s.journal = s.Mark(), nil
	clear(s.staged)
	clear(s.leaving)
}

// end needs the hub's mu.
func (s *Subscriber) end(w *Watch) {
	delete(s.watches, w.ID)
	s.hub.release(w)
}

// EndAll ends every watch at once, and empties the journal. It may run beside a Round's write, but not beside Round.
func (s *Subscriber) EndAll() {
	s.RollBack(0)
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	for _, w := range s.watches {
		s.end(w)
	}
	s.woken = nil
}

// Running yields the session's watches. Its caller may Wake them.
func (s *Subscriber) Running() iter.Seq[*Watch] { return maps.Values(s.watches) }

// Wake has a watch run again, although no row may have changed.
func (s *Subscriber) Wake(w *Watch) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	w.wake()
}

// Counts returns how many watches run, and how many wait for a Round. Any goroutine may call it.
func (s *Subscriber) Counts() (running, woken int) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	return len(s.watches), len(s.woken)
}
