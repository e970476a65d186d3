package storage

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// Options say where a DB lives.
type Options struct {
	// Dir is the data directory, which is made if it is missing. Without one,
	// tables last until the process ends.
	Dir string
	// System lists the system relations.
	System []*catalog.Relation
	// Memory, if set, refuses rows that do not fit.
	Memory *memory.Guard

	fs vfs.FS // tests put a faulty one here
}

// DB is a database. Its methods may be called from any goroutine.
type DB struct {
	// visible is what readers see: the latest version that is durable.
	visible atomic.Pointer[version]
	feed    atomic.Pointer[Feed] // nil while nobody follows
	nextOID atomic.Uint32
	// writer holds a token while a transaction writes. Its waiters are served in order.
	writer chan struct{}
	memory *memory.Guard // or nil

	disk *disk         // nil in memory; only the syncer uses it
	wake chan struct{} // tells the syncer to look at the open group; Close closes it
	// reclaim asks the syncer for one step towards more space. It answers whether there was one to take.
	reclaim chan chan bool
	stopped chan struct{} // closed when the syncer has ended

	mu     sync.Mutex // guards what follows
	head   *version   // the latest committed version
	open   *group     // the commits that the syncer has not yet taken, or nil
	last   *group     // the group that has head, if head is not visible
	closed bool
	// expected is how many commits the open group waits for.
	expected int
}

// A group is the commits that one sync makes durable.
type group struct {
	commits int
	urgent  bool // it waits for no more commits
	touched []touch
	added   int64 // about how many bytes they add to the disk
	done    chan struct{}
	err     error // set before done is closed
}

// wait returns the group's outcome. A nil group is durable.
func (g *group) wait() error {
	if g == nil {
		return nil
	}
	<-g.done
	return g.err
}

// Open returns a database, with all that its directory holds in memory.
func Open(opts Options) (*DB, error) {
	db := &DB{writer: make(chan struct{}, 1), head: new(version).next(catalog.New(opts.System)), memory: opts.Memory}
	db.nextOID.Store(catalog.InitialOID)
	if opts.Dir != "" {
		if err := db.memory.Reserve(storeMemory); err != nil {
			return nil, err
		}
		var err error
		if db.disk, err = openDisk(opts, db.head); err != nil {
			db.memory.Release(storeMemory)
			return nil, err
		}
		db.nextOID.Store(db.disk.meta.NextOID)
		db.wake, db.stopped = make(chan struct{}, 1), make(chan struct{})
		db.reclaim = make(chan chan bool)
		go db.sync()
	}
	db.visible.Store(db.head)
	return db, nil
}

// Close waits for the commits that are under way, and releases the directory.
// Later commits fail; snapshots stay readable.
func (db *DB) Close() error {
	db.mu.Lock()
	wasClosed := db.closed
	db.closed = true
	db.mu.Unlock()
	if wasClosed || db.disk == nil {
		return nil
	}
	close(db.wake)
	<-db.stopped
	defer db.memory.Release(storeMemory)
	return db.disk.close()
}

func (db *DB) lock(ctx context.Context, timeout time.Duration) error {
	select {
	case db.writer <- struct{}{}:
		return nil
	default:
	}
	var expired <-chan time.Time
	if timeout > 0 {
		timer := time.NewTimer(timeout)
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case db.writer <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-expired:
		return pgerr.New(pgerr.LockNotAvailable, "canceling statement due to lock timeout").
			WithDetail("Another transaction has written, and has not ended in %v. One transaction writes at a time.", timeout).
			WithHint("End that transaction, or raise lock_timeout.")
	}
}

func (db *DB) unlock() { <-db.writer }

// latest returns the latest committed version, and the group that will make it durable, if any.
func (db *DB) latest() (*version, *group) {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.head, db.last
}

// admit fails if the disk has no room for what a transaction adds, even with the
// space of deleted rows. It needs the writer lock.
func (db *DB) admit(ctx context.Context, tx *transaction) error {
	for tx.added > 0 && db.disk != nil {
		err := db.disk.volume.admit(tx.added, tx.base.rows)
		if err == nil {
			break
		}
		progress := make(chan bool)
		select {
		case db.reclaim <- progress:
			if !<-progress {
				return err
			}
		case <-db.stopped:
			return errClosed()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// commit makes next the head, and returns the group to wait for. With a nil next
// it only has the sequences saved, and needs no writer lock.
func (db *DB) commit(tx *transaction, next *version) (*group, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	switch {
	case db.closed:
		return nil, errClosed()
	case tx.base != nil && tx.base != db.head:
		return nil, tx.pending.wait() // the commits that it built on have failed
	case db.disk == nil:
		if next != nil {
			db.head = next
			db.publish(next)
		}
		return nil, nil
	}
	if db.open == nil {
		db.open = &group{done: make(chan struct{})}
	}
	db.open.commits++
	if db.open.commits == 1 || db.open.commits == db.expected {
		db.wakeSyncer()
	}
	if next != nil {
		db.head, db.last = next, db.open
		db.open.touched = append(db.open.touched, tx.touched...)
		db.open.added += tx.added
	}
	return db.open, nil
}

// wakeSyncer needs mu, and a DB that is not closed.
func (db *DB) wakeSyncer() {
	select {
	case db.wake <- struct{}{}:
	default:
	}
}

// expedite has g wait for no more commits. The holder of the writer lock calls it before it waits, as none can come.
func (db *DB) expedite(g *group) {
	db.mu.Lock()
	defer db.mu.Unlock()
	if g != nil && g == db.open && !db.closed {
		g.urgent = true
		db.wakeSyncer()
	}
}

// sync is the syncer, which runs until Close. While it writes one group, the next gathers.
func (db *DB) sync() {
	defer close(db.stopped)
	var deadline time.Time
	var usual time.Duration // a moving mean of the time to save a group
	maintenance := time.NewTimer(idlePause)
	defer maintenance.Stop()
	for {
		select {
		case <-maintenance.C:
			maintenance.Reset(db.disk.maintain())
		case progress := <-db.reclaim:
			progress <- db.disk.reclaim(true)
		case _, open := <-db.wake:
			if !open {
				return
			}
			g, next := db.gather(deadline)
			if g == nil {
				continue
			}
			began := time.Now()
			err := db.disk.save(db.visible.Load(), next, g, db.nextOID.Load())
			usual += (time.Since(began) - usual) / 16
			db.settle(g, next, err, usual)
			deadline = time.Now().Add(min(max(usual, fastSync), maxGathering))
		}
	}
}

const (
	// maxGathering is the longest that a commit waits for others to join it.
	maxGathering = 5 * time.Millisecond
	// fastSync is the time under which a sync costs more in processor time than in
	// waiting. A group then leaves out the slowest quarter of the busy sessions,
	// which run their statements while it is synced.
	fastSync = time.Millisecond
	// briefSync is the time under which a sync takes less than a session does to
	// commit again. A group then waits for nobody.
	briefSync = 250 * time.Microsecond
)

// gather takes the open group, if there is one, and its version. Until the
// deadline it first waits for the sessions of the last group to commit again.
// Otherwise busy sessions settle into two groups that take turns, and each commit
// lasts two syncs. A session that is alone never waits.
func (db *DB) gather(deadline time.Time) (*group, *version) {
	db.mu.Lock()
	defer db.mu.Unlock()
	for db.open != nil && db.open.commits < db.expected && !db.open.urgent && !db.closed && time.Now().Before(deadline) {
		db.mu.Unlock()
		select {
		case <-db.wake:
		case <-time.After(time.Until(deadline)):
		}
		db.mu.Lock()
	}
	g := db.open
	db.open = nil
	return g, db.head
}

// settle publishes the group's version, or undoes it and all that was built on it.
// usual is the time that a sync takes.
func (db *DB) settle(g *group, next *version, err error, usual time.Duration) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.expected = g.commits
	if db.open != nil {
		db.expected += db.open.commits
	}
	switch {
	case usual < briefSync:
		db.expected = 0
	case usual < fastSync:
		db.expected = db.expected * 3 / 4
	}
	if err == nil {
		db.publish(next)
		if db.last == g {
			db.last = nil
		}
	} else {
		if db.open != nil {
			db.open.err = err
			close(db.open.done)
		}
		db.head, db.open, db.last = db.visible.Load(), nil, nil
	}
	g.touched, g.err = nil, err
	close(g.done)
}
