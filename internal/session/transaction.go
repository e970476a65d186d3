package session

import (
	"slices"
	"time"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
)

const maxSavepoints = 10000

// txnState is where a session stands:
//
//	idle ──any statement──▶ implicit ──BEGIN──▶ block ◀──ROLLBACK TO──┐
//	  ▲                        │                  │ └─────error──▶ failed
//	  └── Sync, error ─────────┴── COMMIT, ROLLBACK ──────────────────┘
type txnState uint8

const (
	idle txnState = iota
	implicit
	block
	failed
)

type modes struct {
	isolation            ir.Isolation
	readOnly, deferrable bool
}

type transaction struct {
	state txnState
	// several is set while an implicit transaction runs a text of several
	// statements, which counts as a block for most purposes.
	several    bool
	modes      modes
	access     storage.Access // the most that its statements have needed
	fresh      bool           // it began with the current message
	queried    bool           // it has taken a snapshot
	settings   *settings      // as it found them
	savepoints []savepoint
}

type savepoint struct {
	name     string
	number   int // Session.savepointsMade, counting this one
	store    storage.Savepoint
	settings settingState
	modes    modes
	access   storage.Access
	watches  int // a mark in their journal
}

func (t *transaction) inBlock() bool { return t.state >= block || t.several }

var errFailedTransaction = pgerr.New(pgerr.InFailedSQLTransaction,
	"current transaction is aborted, commands ignored until end of transaction block")

func errOutsideBlock(what string) *pgerr.Error {
	return pgerr.New(pgerr.NoActiveSQLTransaction, "%s can only be used in transaction blocks", what)
}

func (s *Session) warnOutsideBlock(what string) {
	if !s.txn.inBlock() {
		s.warn(errOutsideBlock(what))
	}
}

func (s *Session) refuseInBlock(what string) error {
	if s.txn.inBlock() {
		return pgerr.New(pgerr.ActiveSQLTransaction, "%s cannot run inside a transaction block", what)
	}
	return nil
}

// beginStatement starts a transaction if there is none, and gives env the catalog
// that a statement would see now. That does not fix a transaction's snapshot.
func (s *Session) beginStatement() {
	t := &s.txn
	fresh := t.state == idle
	if fresh {
		s.begin(implicit, s.settings.current.modes)
	} else if t.queried && t.access < storage.Writes && t.state != failed {
		_, _ = s.store.Statement(s.env.Context, storage.Reads) // only a writer can fail
	}
	t.fresh, s.env.Catalog = fresh, s.store.Snapshot().Catalog()
}

func (s *Session) begin(state txnState, m modes) {
	s.txn = transaction{state: state, modes: m, settings: s.settings.current}
	s.env.Format.Now = time.Now()
	_ = s.store.SetMode(s.storageMode(m)) // any mode is allowed before the first query
}

func (s *Session) storageMode(m modes) storage.Mode {
	mode := storage.Mode{ReadOnly: m.readOnly || s.readOnly}
	switch m.isolation {
	case ir.RepeatableRead:
		mode.Isolation = storage.RepeatableRead
	case ir.Serializable:
		mode.Isolation = storage.Serializable
	}
	return mode
}

// snapshot starts a statement that needs that access. Every change to the
// database is allowed here, or not at all.
func (s *Session) snapshot(access storage.Access, command string) (*storage.Snapshot, error) {
	t := &s.txn
	switch {
	case access == storage.Reads:
	case t.modes.readOnly && (access >= storage.Writes || s.readOnly):
		return nil, pgerr.New(pgerr.ReadOnlySQLTransaction, "cannot execute %s in a read-only transaction", command)
	case s.readOnly:
		return nil, s.errMayOnlyRead(command)
	default:
		s.store.LockTimeout = s.settings.current.lockTimeout
		s.activity.setWaiting(true)
		defer s.activity.setWaiting(false)
	}
	snap, err := s.store.Statement(s.env.Context, access)
	if err != nil {
		return nil, err
	}
	t.queried, t.access, s.env.Catalog = true, max(t.access, access), snap.Catalog()
	return snap, nil
}

// LockRow makes s a sql.RowLocker.
func (s *Session) LockRow(table, row uint32) error { return s.store.LockRow(table, row) }

func (s *Session) errMayOnlyRead(command string) error {
	return pgerr.New(pgerr.InsufficientPrivilege, "permission denied for %s", command).WithDetail("User %q may only read.", s.user)
}

func (m modes) with(change ir.TransactionModes) modes {
	if change.Isolation != "" {
		m.isolation = change.Isolation
	}
	if change.ReadOnly != nil {
		m.readOnly = *change.ReadOnly
	}
	if change.Deferrable != nil {
		m.deferrable = *change.Deferrable
	}
	return m
}

func (s *Session) setModes(change ir.TransactionModes) error {
	t := &s.txn
	m := t.modes.with(change)
	if len(t.savepoints) > 0 && (m.isolation != t.modes.isolation || (t.modes.readOnly && !m.readOnly)) {
		return pgerr.New(pgerr.ActiveSQLTransaction, "the modes of a transaction must be set before any savepoint")
	}
	if err := s.store.SetMode(s.storageMode(m)); err != nil {
		return err
	}
	t.modes = m
	return nil
}

func (s *Session) setTransaction(stmt *ir.SetTransaction) error {
	if !stmt.Session {
		s.warnOutsideBlock("SET TRANSACTION")
		return s.setModes(stmt.Modes)
	}
	m := s.settings.current.modes.with(stmt.Modes)
	for name, value := range map[string]string{
		"isolation": string(m.isolation), "read_only": onOff(m.readOnly), "deferrable": onOff(m.deferrable),
	} {
		if err := s.SetSetting("default_transaction_"+name, value, false); err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) beginBlock(stmt *ir.Begin) error {
	if s.txn.state == block {
		s.warn(pgerr.New(pgerr.ActiveSQLTransaction, "there is already a transaction in progress"))
	}
	if err := s.setModes(stmt.Modes); err != nil {
		return err
	}
	s.txn.state = block
	return nil
}

// endBlock is COMMIT or ROLLBACK. It returns the tag of the one that happened.
func (s *Session) endBlock(commit, chain bool, tag string) (string, error) {
	m := s.txn.modes
	if s.txn.state < block {
		if chain {
			return "", errOutsideBlock(tag + " AND CHAIN")
		}
		s.warn(pgerr.New(pgerr.NoActiveSQLTransaction, "there is no transaction in progress"))
	}
	if !commit || s.txn.state == failed {
		tag = "ROLLBACK"
		s.rollback()
	} else if err := s.commit(); err != nil {
		return "", err
	}
	if chain {
		s.begin(block, m)
	}
	return tag, nil
}

// Sync commits the implicit transaction, if there is one.
func (s *Session) Sync() error {
	if s.txn.state != implicit {
		return nil
	}
	return s.commit()
}

func (s *Session) commit() error {
	if err := s.store.Commit(); err != nil {
		s.rollback()
		return err
	}
	s.notifier.Load().commit()
	s.closePortals(func(p *portal) bool {
		p.held = p.hold && p.state != broken
		return !p.held
	})
	s.end(s.settings.lasting)
	return nil
}

func (s *Session) rollback() {
	s.store.Rollback()
	s.notifier.Load().rollBack(0)
	s.closePortals(func(p *portal) bool { return !p.held })
	s.end(s.txn.settings)
}

func (s *Session) end(kept *settings) {
	s.useSettings(settingState{kept, kept})
	s.txn = transaction{}
}

// abort undoes what an error makes void. It does so at once, so that a failed
// block holds up no other writer.
func (s *Session) abort() {
	switch t := &s.txn; {
	case t.state == implicit:
		s.rollback()
	case t.state != block:
	case len(t.savepoints) > 0:
		s.restore(&t.savepoints[len(t.savepoints)-1])
		t.state = failed
	default:
		s.store.Rollback()
		s.useSettings(settingState{t.settings, t.settings})
		t.state = failed
	}
}

func (s *Session) restore(p *savepoint) {
	s.store.RollbackTo(p.store)
	s.notifier.Load().rollBack(p.watches)
	s.useSettings(p.settings)
	s.txn.modes, s.txn.access = p.modes, p.access
}

func (s *Session) savepoint(name string) error {
	t := &s.txn
	if t.state != block {
		return errOutsideBlock("SAVEPOINT")
	}
	if len(t.savepoints) == maxSavepoints {
		return pgerr.New(pgerr.ProgramLimitExceeded, "a transaction may have at most %d savepoints", maxSavepoints).WithHint("Release some.")
	}
	s.savepointsMade++
	t.savepoints = append(t.savepoints, savepoint{
		name, s.savepointsMade, s.store.Savepoint(), s.settings, t.modes, t.access, s.notifier.Load().mark(),
	})
	return nil
}

func (s *Session) findSavepoint(name, command string) (int, error) {
	if s.txn.state < block {
		return 0, errOutsideBlock(command)
	}
	for i := range slices.Backward(s.txn.savepoints) {
		if s.txn.savepoints[i].name == name {
			return i, nil
		}
	}
	return 0, pgerr.New(pgerr.InvalidSavepointSpecification, "savepoint %q does not exist", name)
}

func (s *Session) release(name string) error {
	i, err := s.findSavepoint(name, "RELEASE SAVEPOINT")
	if err == nil {
		s.txn.savepoints = slices.Delete(s.txn.savepoints, i, len(s.txn.savepoints))
	}
	return err
}

func (s *Session) rollbackTo(name string) error {
	i, err := s.findSavepoint(name, "ROLLBACK TO SAVEPOINT")
	if err != nil {
		return err
	}
	t := &s.txn
	s.restore(&t.savepoints[i])
	s.closePortals(func(p *portal) bool { return p.savepoint >= t.savepoints[i].number })
	t.savepoints, t.state = slices.Delete(t.savepoints, i+1, len(t.savepoints)), block
	return nil
}
