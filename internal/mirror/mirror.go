// Package mirror keeps copies of an upstream PostgreSQL's tables in storage, and says
// which version of them a search may read. It knows nothing of clients or their rights.
//
// Its parts nest, and each starts again by itself when it fails:
//
//	link             the connections to one running server
//	├─ watcher       "in snapshot S, before position P, the definitions were these" ─┐
//	└─ replication   one slot and its stream                                         ▼
//	   ├─ applier    "these transactions give this version, up to position Q" ─▶ timeline ─▶ At, Latest
//	   └─ attempts   one for each table: publish it, load it, hand it to the applier
//
// With Config.Refresh, a loop that loads all the tables takes the place of replication.
package mirror

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
)

// Config says what to mirror.
type Config struct {
	URL string
	// Tables are names as SQL writes them, which the URL's role resolves once. There may be none.
	Tables []string
	// Publication names one that exists. Without it the mirror makes its own.
	Publication string
	// Refresh, if not 0, is how often to load a snapshot, in place of replication.
	Refresh time.Duration
	// MaxStaleness, if not 0, says that View.AsOf is in use, and should stay well within that.
	MaxStaleness time.Duration
	// MaxRetainedLog is how many bytes of log the slot may hold before it is given up.
	// If it is 0, that is the upstream's max_wal_size.
	MaxRetainedLog int64
	// Functions are names to Watch from the start. Each makes every check a little dearer.
	Functions []string
	Log       *slog.Logger
}

// Mirror is a running mirror. Its methods may be called from any goroutine.
type Mirror struct {
	config Config
	conn   *pgx.ConnConfig
	db     *storage.DB

	// published is all that a search reads while no transaction ends.
	published atomic.Pointer[published]
	// askedLatest is set by Latest, and cleared by the watcher.
	askedLatest atomic.Bool
	retainedLog atomic.Int64

	// These wake the goroutines of the link.
	checkWanted, flushWanted, probeWanted, commitArrived, tablesChanged signal

	mu      sync.Mutex // guards what follows, and the entries' fields
	entries []*entry
	tables  []Table // the entries' descriptions, or nil if one has changed
	timeline
	facts    facts
	watched  map[string]bool // the names of functions and operators
	outdated bool            // the next check must read the definitions, whatever their stamp
	checks   uint64          // how many have begun
	// progressed is closed at the next change to any of this. It is nil while nobody waits.
	progressed chan struct{}
	loaded     chan struct{}

	stop    context.CancelFunc
	stopped chan struct{}
}

// signal wakes one goroutine. Sends that it has not yet received count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func (s signal) clear() {
	select {
	case <-s:
	default:
	}
}

// Start begins to mirror the tables into db, in which nothing else may write but to
// temporary tables. It returns at once, and fails only if the Config is unusable.
// The mirror recovers from any fault by itself, until Close.
func Start(db *storage.DB, config Config) (*Mirror, error) {
	conn, err := ParseURL(config.URL)
	switch {
	case err != nil:
		return nil, err
	case config.Refresh < 0 || config.MaxStaleness < 0 || config.MaxRetainedLog < 0:
		return nil, errors.New("a mirror's intervals and limits cannot be negative")
	case config.Refresh > 0 && config.Publication != "":
		return nil, errors.New("--refresh uses no publication")
	case config.Log == nil:
		config.Log = slog.Default()
	}
	m := &Mirror{
		config: config, conn: conn, db: db, watched: map[string]bool{},
		checkWanted: newSignal(), flushWanted: newSignal(), probeWanted: newSignal(),
		commitArrived: newSignal(), tablesChanged: newSignal(),
		loaded: make(chan struct{}), stopped: make(chan struct{}),
	}
	for _, name := range config.Functions {
		m.watched[name] = true
	}
	for i, name := range config.Tables {
		m.entries = append(m.entries, newEntry(i, name))
	}
	empty := db.NewSession().Snapshot()
	m.timeline = timeline{rows: empty}
	m.publish()

	var ctx context.Context
	ctx, m.stop = context.WithCancel(context.Background())
	go m.run(ctx, empty)
	return m, nil
}

// Loaded is closed once the upstream has been tried, and each table has been loaded or has failed.
func (m *Mirror) Loaded() <-chan struct{} { return m.loaded }

// Close stops the mirror, and removes its slot and its publication.
func (m *Mirror) Close() {
	m.stop()
	<-m.stopped
}

// run follows one server after another, until ctx ends. empty is the database with no tables.
func (m *Mirror) run(ctx context.Context, empty *storage.Snapshot) {
	defer close(m.stopped)
	retry := backoff{shortest: 50 * time.Millisecond, longest: time.Second}
	var said string
	for {
		began := time.Now()
		err := m.follow(ctx, empty)
		if ctx.Err() != nil {
			return
		}
		if err.Error() != said || time.Since(began) > time.Minute {
			said = err.Error()
			m.config.Log.Warn("the mirror will connect to the upstream again", "reason", err)
		}
		if !sleep(ctx, retry.after(time.Since(began))) {
			return
		}
	}
}

// backoff gives the pauses between tries. They double, until a try lasts a while.
type backoff struct{ shortest, longest, last time.Duration }

func (b *backoff) after(lasted time.Duration) time.Duration {
	if lasted > 5*time.Second {
		b.last = 0
	}
	b.last = min(max(2*b.last, b.shortest), b.longest)
	return b.last
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// await calls holds, with mu held, after each change until it is true or ctx ends.
func (m *Mirror) await(ctx context.Context, holds func() bool) error {
	for {
		m.mu.Lock()
		if holds() {
			m.mu.Unlock()
			return nil
		}
		progressed := m.nextProgress()
		m.mu.Unlock()
		select {
		case <-progressed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// nextProgress returns a channel that the next change closes. It needs mu.
func (m *Mirror) nextProgress() <-chan struct{} {
	if m.progressed == nil {
		m.progressed = make(chan struct{})
	}
	return m.progressed
}

// update changes what mu guards, and publishes what follows from that.
func (m *Mirror) update(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
	m.settle()
	m.publish()
	if m.flushHelps() {
		m.flushWanted.send()
	}
	if m.progressed != nil {
		close(m.progressed)
		m.progressed = nil
	}
}

// refusal returns an error that says what to do about it.
func refusal(hint, format string, args ...any) error {
	return pgerr.New(pgerr.ObjectNotInPrerequisiteState, format, args...).WithHint("%s", hint)
}
