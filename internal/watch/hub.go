// Package watch keeps queries current, and tells their sessions what each commit has
// changed in their rows. It serves a standalone server and a gateway alike.
//
//	writer ─ commit ─▶ storage.Feed ─▶ Hub ─ wakes ─▶ Subscriber ─ Round ─▶ notifications
//	                                    ▲                │ runs the Query again
//	                                    └──── what that run has read ◀┘
//
// A writer only signals the feed. The hub finds the rows that differ from the version that
// it last saw, and wakes the watches that had read where those were or are. A woken watch
// is one mark, however many commits wake it, and its session runs it when the client can
// take the result. So nothing queues for a slow reader, and its changes merge.
package watch

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
)

// MaxWatches bounds those of a server, with the ones whose transactions are still open.
const MaxWatches = 100_000

// lookInterval is the least time between two looks at the feed. The commits
// of that time share one comparison, and their notifications one write to each client.
const lookInterval = 3 * time.Millisecond

// Hub has the watches of one database. It follows the feed only while there are any.
// Any goroutine may use it.
type Hub struct {
	db    *storage.DB
	log   *slog.Logger
	limit int

	// mu guards the rest, each Subscriber's woken, and the fields of a Watch that say so. No writer takes it.
	mu       sync.Mutex
	lastID   int64
	admitted int
	running  map[int64]*Watch
	// seen is a version on which each watch that is not woken has the rows that its client was sent.
	seen   *storage.Snapshot
	tables map[uint32]*tableReads
	finder finder
	stop   chan struct{} // closing it ends follow
}

// NewHub returns a hub with no watches. Nothing else may follow db's feed.
func NewHub(db *storage.DB, log *slog.Logger) *Hub {
	return &Hub{
		db: db, log: cmp.Or(log, slog.Default()), limit: MaxWatches,
		running: map[int64]*Watch{}, tables: map[uint32]*tableReads{},
	}
}

// admit returns the number of a new watch, which counts against the limit until it is released.
func (h *Hub) admit() (int64, error) {
	if err := h.db.Memory().Admit(); err != nil {
		return 0, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.admitted >= h.limit {
		return 0, pgerr.New(pgerr.ProgramLimitExceeded, "a server may have at most %d watches", h.limit).
			WithHint("End some with pgknn.unwatch. The view pgknn.watches lists them.")
	}
	h.admitted++
	h.lastID++
	return h.lastID, nil
}

// start makes an admitted watch run, with its first notification due. It needs mu.
func (h *Hub) start(w *Watch) {
	if len(h.running) == 0 {
		feed := h.db.Follow() // first, so that no commit falls between the two
		h.seen, h.stop = h.db.Visible(), make(chan struct{})
		go h.follow(feed, h.stop)
	}
	h.running[w.ID] = w
	w.wake()
}

// release forgets a watch, whether it has started or not. It needs mu.
func (h *Hub) release(w *Watch) {
	if w.ended {
		return
	}
	w.ended = true
	h.admitted--
	if h.running[w.ID] == nil {
		return
	}
	h.setReads(w, nil)
	delete(h.running, w.ID)
	if len(h.running) == 0 {
		h.db.Unfollow()
		close(h.stop)
		h.seen, h.finder = nil, finder{}
	}
}

func (h *Hub) follow(feed *storage.Feed, stop <-chan struct{}) {
	for {
		select {
		case <-feed.Moved:
			h.CatchUp()
			time.Sleep(lookInterval)
		case <-stop:
			return
		}
	}
}

// CatchUp wakes the watches that the commits so far can have affected.
func (h *Hub) CatchUp() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.seen == nil {
		return
	}
	latest := h.db.Visible()
	h.compare(h.seen, latest, (*Watch).wake)
	h.seen = latest
}

// compare calls affected for each watch that has read where two versions differ, perhaps more than once. It needs mu.
func (h *Hub) compare(old, next *storage.Snapshot, affected func(*Watch)) {
	if old == next {
		return
	}
	if old.Catalog() != next.Catalog() { // any name may now mean something else
		for _, w := range h.running {
			affected(w)
		}
		return
	}
	for oid, reads := range h.tables {
		if before, after := old.Table(oid), next.Table(oid); before != after {
			h.finder.find(reads, before, after, affected)
		}
	}
}

// List returns the running watches that shows accepts, by number.
func (h *Hub) List(shows func(*Watch) bool) (listed []catalog.Watch) {
	h.mu.Lock()
	for _, w := range h.running {
		if shows(w) {
			listed = append(listed, catalog.Watch{
				ID: w.ID, ProcessID: w.owner.processID, Role: w.Role, Channel: w.Channel, Query: w.Text,
				Created: w.created, Sequence: w.sequence.Load(), Runs: w.runs.Load(),
			})
		}
	}
	h.mu.Unlock()
	slices.SortFunc(listed, func(a, b catalog.Watch) int { return cmp.Compare(a.ID, b.ID) })
	return listed
}
