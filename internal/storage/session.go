package storage

import (
	"context"
	"runtime"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/trie"
)

// Isolation is an isolation level.
type Isolation uint8

// The isolation levels.
const (
	// ReadCommitted gives each statement the latest snapshot.
	ReadCommitted Isolation = iota
	// RepeatableRead keeps the first statement's snapshot. A write to a row that
	// has changed since fails with 40001.
	RepeatableRead
	// Serializable is RepeatableRead in which a write fails if anything has changed.
	Serializable
)

// Mode is how a transaction runs.
type Mode struct {
	Isolation Isolation
	ReadOnly  bool
}

// Access says what a statement may change.
type Access uint8

// The kinds of access.
const (
	Reads Access = iota
	// WritesTemporary changes only temporary relations, so it neither waits for
	// other writers nor holds them up.
	WritesTemporary
	// Writes changes anything.
	Writes
	// Locks is Writes for a statement that relies on what it reads staying so until
	// the transaction ends, and cannot name those rows to LockRow. It fails on a stale snapshot.
	Locks
)

// DefaultLockTimeout is how long a writer waits for another, unless it is told otherwise.
const DefaultLockTimeout = 10 * time.Second

// Session is one client's handle on a DB. It owns that client's temporary
// relations and its transaction, which starts with the first Statement and lasts
// until Commit or Rollback. One goroutine uses it at a time.
type Session struct {
	// LockTimeout is how long a writer waits for another before it fails with
	// 55P03. Zero means for ever.
	LockTimeout time.Duration

	db            *DB
	ctx           context.Context // of the current statement; it ends the building of an index
	temp          *version
	committedTemp *version
	view          *Snapshot // the last snapshot that had temporary relations
	current       map[uint32]int64
	tx            transaction
}

type transaction struct {
	Mode
	shared *version // with its own changes; nil before the first statement
	origin *version // shared without them
	// base is the latest committed version, and is set while the transaction holds the writer lock.
	base *version
	// pending is the group that will make base durable, if it is not yet.
	pending *group
	// merged has base's version of each stale table that the transaction has changed, with those changes.
	merged   trie.Map[*Table]
	added    int64 // about how many bytes it adds to the disk
	touched  []touch
	advanced bool // it has moved a shared sequence
}

// touch lists rows that were updated or deleted. It may list more, or repeat some.
type touch struct {
	table uint32
	rows  []RowID
}

// NewSession returns a session, which the caller must Close.
func (db *DB) NewSession() *Session {
	return &Session{LockTimeout: DefaultLockTimeout, db: db, ctx: context.Background(), temp: noTemporaries, committedTemp: noTemporaries}
}

// Close rolls back the transaction, and drops the temporary relations.
func (s *Session) Close() {
	s.committedTemp, s.view = noTemporaries, nil
	s.Rollback()
}

// SetMode sets the mode of the current transaction, or of the one about to
// start. Each transaction starts from the zero Mode.
func (s *Session) SetMode(m Mode) error {
	switch started := s.tx.shared != nil; {
	case started && m.Isolation != s.tx.Isolation:
		return pgerr.New(pgerr.ActiveSQLTransaction, "SET TRANSACTION ISOLATION LEVEL must be called before any query")
	case started && s.tx.ReadOnly && !m.ReadOnly:
		return pgerr.New(pgerr.ActiveSQLTransaction, "transaction read-write mode must be set before any query")
	}
	s.tx.Mode = m
	return nil
}

// Statement starts a statement, and returns its snapshot. It may be called again
// for the same statement with more access. A transaction's first Writes takes
// the database's one writer lock, and holds it to the end.
func (s *Session) Statement(ctx context.Context, access Access) (*Snapshot, error) {
	tx := &s.tx
	s.ctx = ctx
	switch {
	case access >= Writes && tx.ReadOnly:
		return nil, errReadOnly()
	case tx.base != nil:
		// A writer builds on commits that are still being synced. A query does not show them until they are.
		if access < Writes {
			s.db.expedite(tx.pending)
			if err := tx.pending.wait(); err != nil {
				return nil, err
			}
		}
	case access >= Writes:
		if err := s.lock(ctx); err != nil {
			return nil, err
		}
	case tx.shared == nil || tx.Isolation == ReadCommitted:
		tx.shared = s.db.visible.Load()
		tx.origin = tx.shared
	}
	if access == Locks && tx.origin != tx.base {
		return nil, errConcurrentUpdate()
	}
	return s.Snapshot(), nil
}

// Snapshot returns the current statement's snapshot, with the changes that it has
// finished so far. Between transactions it returns the latest, and starts none.
func (s *Session) Snapshot() *Snapshot {
	shared := s.tx.shared
	if shared == nil {
		shared = s.db.visible.Load()
	}
	switch last := s.view; {
	case s.temp == noTemporaries:
		s.view = nil
		return &shared.alone
	case last == nil || last.shared.catalog != shared.catalog || last.temp.catalog != s.temp.catalog:
		s.view = &Snapshot{shared.catalog.WithTemporary(s.temp.catalog), shared, s.temp}
	case last.shared != shared || last.temp != s.temp:
		s.view = &Snapshot{last.catalog, shared, s.temp}
	}
	return s.view
}

func (s *Session) lock(ctx context.Context) error {
	// This may be the thread that waited for the network. Yielding wakes another to
	// take its place, so that new reads are seen while it writes.
	runtime.Gosched()
	if err := s.db.lock(ctx, s.LockTimeout); err != nil {
		return err
	}
	tx := &s.tx
	head, pending := s.db.latest()
	if tx.shared == nil || tx.Isolation == ReadCommitted {
		tx.shared, tx.origin = head, head
	}
	if tx.Isolation == Serializable && tx.origin != head {
		s.db.unlock()
		return errConcurrentUpdate()
	}
	tx.base, tx.pending = head, pending
	return nil
}

// A Savepoint is a moment in a transaction. Releasing one is to forget it.
type Savepoint struct {
	shared, temp *version // shared is nil if the transaction had not written
	readOnly     bool
	touched      int
	merged       trie.Map[*Table]
	added        int64
}

// Savepoint marks the present moment.
func (s *Session) Savepoint() Savepoint {
	p := Savepoint{temp: s.temp, readOnly: s.tx.ReadOnly, touched: len(s.tx.touched), merged: s.tx.merged, added: s.tx.added}
	if s.tx.base != nil {
		p.shared = s.tx.shared
	}
	return p
}

// RollbackTo undoes what the transaction has done since p. If that is all its
// writes, it lets other writers go on.
func (s *Session) RollbackTo(p Savepoint) {
	tx := &s.tx
	s.temp, tx.ReadOnly, tx.touched = p.temp, p.readOnly, tx.touched[:p.touched]
	tx.merged, tx.added = p.merged, p.added
	if p.shared != nil {
		tx.shared = p.shared
	} else if tx.base != nil {
		tx.shared, tx.base = tx.origin, nil
		s.db.unlock()
		// What the transaction saw, such as a duplicate key, must not be news to the next.
		_ = tx.pending.wait()
		tx.pending = nil
	}
}

// Rollback ends the transaction, if there is one, and undoes it.
func (s *Session) Rollback() {
	s.RollbackTo(Savepoint{temp: s.committedTemp})
	s.tx = transaction{}
}

// Commit ends the transaction, if there is one. When it returns nil the changes
// are durable and every later snapshot has them. Otherwise they are undone.
func (s *Session) Commit() error {
	if s.tx.base == nil && !s.tx.advanced && s.temp == s.committedTemp {
		s.tx = transaction{}
		return nil
	}
	err := s.commit()
	s.Rollback()
	return err
}

func (s *Session) commit() error {
	tx := &s.tx
	temp := s.compacted(s.temp, s.committedTemp)
	var err error
	g := tx.pending
	if tx.base != nil && tx.shared != tx.origin {
		if err := s.db.admit(s.ctx, tx); err != nil {
			return err
		}
		next := s.compacted(tx.rebased(), tx.base)
		if g, err = s.db.commit(tx, next); err != nil {
			return err
		}
	} else if tx.advanced {
		if g, err = s.db.commit(tx, nil); err != nil {
			return err
		}
	}
	if tx.base != nil {
		tx.base = nil
		s.db.unlock()
	}
	if err := g.wait(); err != nil {
		return err
	}
	s.committedTemp = temp
	return nil
}

// Write returns a Writer for the table with that OID, as the transaction has it now.
func (s *Session) Write(oid uint32) (*Writer, error) {
	t, err := s.writableTable(oid)
	if err != nil {
		return nil, err
	}
	w := newWriter(s, t)
	if !t.rel.Temporary() {
		w.twin, err = s.newTwin(oid)
	}
	return w, err
}

func (s *Session) writableTable(oid uint32) (*Table, error) {
	t := s.Snapshot().Table(oid)
	if t == nil {
		return nil, pgerr.New(pgerr.WrongObjectType, "relation with OID %d is not a stored table", oid)
	}
	_, err := s.writable(t.rel.Temporary())
	return t, err
}

// writable returns where the transaction keeps its temporary or its shared
// relations, if it may change them.
func (s *Session) writable(temporary bool) (**version, error) {
	switch tx := &s.tx; {
	case temporary:
		return &s.temp, nil
	case tx.ReadOnly:
		return nil, errReadOnly()
	case tx.base == nil:
		return nil, errUndeclaredWrite()
	}
	return &s.tx.shared, nil
}

// install replaces old by its next version.
func (s *Session) install(old, next *Table) error {
	oid := old.rel.OID
	v, err := s.writable(old.rel.Temporary())
	if err != nil {
		return err
	}
	if (*v).table(oid) != old {
		return pgerr.Unsupported(`changing table "%s" twice in one statement`, old.rel.Name)
	}
	*v = (*v).next((*v).catalog)
	(*v).put(next)
	return nil
}
