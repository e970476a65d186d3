package session

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// Session is one client's state. It is a wire.Session and a function.Session.
// One goroutine uses it.
type Session struct {
	engine         *Engine
	store          *storage.Session
	conn           *wire.Conn // nil within the process
	out            output
	user, database string
	readOnly       bool // the login may not write, whatever its settings
	connected      time.Time
	env            function.Env
	worker         *engine.Worker

	settings    settingState
	initial     *settings // what RESET restores
	reported    *settings // what the client was last told
	customNames map[string]bool

	txn            transaction
	savepointsMade int

	statements       map[string]*prepared
	unnamedStatement *prepared
	portals          map[string]*portal
	unnamedPortal    portal
	running          *portal // the one that an error would break

	idleAlarm engine.Alarm
	// notifier is nil until the session watches. Any goroutine may load it.
	notifier atomic.Pointer[notifier]

	activity               activity
	cacheHits, cacheMisses uint64

	// The memory that statements reuse.
	simple prepared
	shape  sql.Shape
}

func (e *Engine) newSession(ctx context.Context, user, database string) *Session {
	s := &Session{
		engine: e, store: e.db.NewSession(), user: user, database: database, initial: defaultSettings(user),
		customNames: map[string]bool{}, statements: map[string]*prepared{}, portals: map[string]*portal{},
		connected: time.Now(),
	}
	s.worker = engine.NewWorker(ctx, &s.env)
	s.env.Session, s.env.Memory.Limit = s, e.config.MaxQueryMemory
	s.env.Format.Names = function.NewNames(&s.env)
	s.useSettings(settingState{s.initial, s.initial})
	return s
}

// Close rolls back what is not committed, and frees the session.
func (s *Session) Close() {
	defer s.store.Close()
	s.engine.roster.remove(s)
	s.notifier.Load().close()
	s.worker.StopTimeout()
	s.idleAlarm.Stop()
	s.closePortals(func(*portal) bool { return true })
	s.Cancel(pgerr.From(context.Canceled))
}

// enter begins work on a client's request. A cancel that came between
// statements is forgotten, as it was meant for the earlier one.
func (s *Session) enter() {
	s.idleAlarm.Stop()
	s.notifier.Load().pause()
	if !s.activity.timing {
		s.worker.Begin()
	}
	s.beginStatement()
}

// Fail aborts the transaction, or its last savepoint, and returns the error to report.
func (s *Session) Fail(err error) *pgerr.Error {
	s.worker.StopTimeout()
	s.breakRunning()
	s.sendNotices()
	s.abort()
	e := s.worker.Cause(err)
	s.finish(e)
	if shard := s.settings.current.shard; shard != "" {
		// postgres_fdw passes an error on without saying which of its servers gave it.
		named := *e
		named.Message = "shard " + shard + ": " + e.Message
		return &named
	}
	return e
}

// Ready reports the settings that have changed, and returns the transaction's state.
func (s *Session) Ready() wire.Status {
	s.reportSettings()
	s.idleAlarm.Stop()
	if s.txn.state == idle {
		s.notifier.Load().rest(s.engine.watches)
	}
	s.startIdleAlarm()
	status := wire.Idle
	switch s.txn.state {
	case block:
		status = wire.InTransaction
	case failed:
		status = wire.Failed
	}
	s.rest(status)
	return status
}

func (s *Session) User() string         { return s.user }
func (s *Session) Database() string     { return s.database }
func (s *Session) ReadOnly() bool       { return s.readOnly }
func (s *Session) SearchPath() []string { return s.settings.current.searchPath }

func (s *Session) ProcessID() uint32 {
	if s.conn == nil {
		return 0
	}
	return s.conn.ProcessID()
}

func (s *Session) maxConnections() int {
	if s.conn == nil {
		return 1
	}
	return s.conn.MaxConnections()
}

func (s *Session) NextValue(sequence uint32) (int64, error) { return s.store.NextValue(sequence) }

func (s *Session) CurrentValue(sequence uint32) (int64, error) { return s.store.CurrentValue(sequence) }

func (s *Session) SetValue(sequence uint32, value int64, called bool) error {
	return s.store.SetValue(sequence, value, called)
}
