package session

import (
	"context"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/memory"
)

// defaultQueryMemory applies where it is under a quarter of MaxMemory.
const defaultQueryMemory = 1 << 30

// admitWrite notes the effect of a statement that writes, and refuses one that a full heap has no room for.
func (s *Session) admitWrite(stmt ir.Statement) error {
	effect := memory.AddsData
	switch stmt := stmt.(type) {
	case *ir.Drop, *ir.Truncate, *ir.Maintain:
		effect = memory.FreesData
	case *ir.Query:
		if stmt.Command == "DELETE" {
			effect = memory.FreesData
		}
	}
	s.activity.mu.Lock()
	s.activity.effect = effect
	s.activity.mu.Unlock()
	if effect == memory.FreesData {
		return nil
	}
	return s.engine.Memory().Admit()
}

// Memory returns the guard of the process's memory.
func (e *Engine) Memory() *memory.Guard { return e.config.Memory }

// GuardMemory runs the guard, with the sessions' statements among its sources, until ctx ends.
func (e *Engine) GuardMemory(ctx context.Context) {
	defer e.Memory().Register(e.running)()
	e.Memory().Run(ctx)
}

// running is a memory.Source.
func (e *Engine) running() (statements []memory.Statement) {
	e.roster.each(func(s *Session) {
		a := &s.activity
		if a.timing && !a.waiting {
			statements = append(statements, memory.Statement{
				ProcessID: s.ProcessID(), User: s.user, Began: a.queryStart, Used: s.env.Memory.Used(), Effect: a.effect,
				Cancel: s.Cancel, Terminate: s.conn.Terminate,
			})
		}
		if round, runs := s.notifier.Load().running(s); runs {
			statements = append(statements, round)
		}
	})
	return statements
}
