package session

import (
	"github.com/pgknn/pgknn/internal/pgerr"
)

var (
	errIdleTimeout      = pgerr.New(pgerr.IdleSessionTimeout, "terminating connection due to idle-session timeout")
	errIdleBlockTimeout = pgerr.New(pgerr.IdleInTransactionSessionTimeout, "terminating connection due to idle-in-transaction timeout")
)

// Cancel stops the running statement, if any. Any goroutine may call it.
func (s *Session) Cancel(cause *pgerr.Error) {
	s.worker.Cancel(cause)
	s.notifier.Load().cancel(cause)
}

func (s *Session) startStatementAlarm() { s.worker.StartTimeout(s.settings.current.statementTimeout) }

func (s *Session) startIdleAlarm() {
	d, cause := s.settings.current.idleTimeout, errIdleTimeout
	if s.txn.state != idle {
		d, cause = s.settings.current.idleBlockTimeout, errIdleBlockTimeout
	}
	if d > 0 {
		s.idleAlarm.Start(d, cause, s.conn.Terminate)
	}
}
