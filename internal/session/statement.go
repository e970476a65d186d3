package session

import (
	"slices"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// start runs a portal's statement as far as its first row, or to its end if it has none.
func (s *Session) start(p *portal) (err error) {
	p.state, p.tag = started, p.statement.Statement.Tag()
	switch stmt := p.statement.Statement.(type) {
	case *ir.Query, ir.Definition, *ir.Declare, *ir.Explain, *ir.Execute, *ir.CopyFrom, *ir.CopyTo, *ir.NoOp:
		return s.startOnSnapshot(p)
	case *ir.Show:
		p.heading = s.headingOf(p.statement)
		p.rows.batch, err = s.show(stmt.Name)
	case *ir.Fetch:
		p.heading = s.headingOf(p.statement)
		err = s.fetch(p, stmt)
	case *ir.Close:
		err = s.closeCursor(p, stmt.Cursor)
	case *ir.Begin:
		err = s.beginBlock(stmt)
	case *ir.Commit:
		p.tag, err = s.endBlock(true, stmt.Chain, p.tag)
	case *ir.Rollback:
		p.tag, err = s.endBlock(false, stmt.Chain, p.tag)
	case *ir.Savepoint:
		err = s.savepoint(stmt.Name)
	case *ir.Release:
		err = s.release(stmt.Name)
	case *ir.RollbackTo:
		err = s.rollbackTo(stmt.Name)
	case *ir.SetTransaction:
		err = s.setTransaction(stmt)
	case *ir.Set:
		err = s.set(stmt)
	case *ir.Reset:
		err = s.reset(stmt.Name, false)
	case *ir.Prepare:
		err = s.prepare(stmt.Name, &prepared{text: stmt.SQL, command: p.statement.text}, stmt.Params)
	case *ir.Deallocate:
		err = s.deallocate(stmt.Name)
	case *ir.Discard:
		err = s.discard(p, stmt.What)
	default:
		err = pgerr.Unsupported("%s", p.tag)
	}
	return err
}

// acquire takes the snapshot that a statement runs on, after any wait for other
// writers, and binds the statement to that snapshot's catalog.
func (s *Session) acquire(p *prepared) (*storage.Snapshot, error) {
	for {
		c, access, stmt := p.compiled, storage.Reads, p.Statement
		switch outer := stmt.(type) {
		case *ir.CopyTo:
			stmt = outer.Query
		case *ir.Declare:
			stmt = outer.Query
		case *ir.Explain:
			stmt = outer.Statement
		}
		if c.Writes {
			access = exec.Access(stmt, &s.env)
			if err := s.admitWrite(stmt); err != nil {
				return nil, err
			}
		}
		snap, err := s.snapshot(access, stmt.Tag())
		if err != nil {
			return nil, err
		}
		// Bound anew, it may mean another table, and need more access.
		if err := s.refresh(p); err != nil || p.compiled == c || !p.Writes || access >= storage.Writes {
			return snap, err
		}
	}
}

func (s *Session) startOnSnapshot(p *portal) error {
	snap, err := s.acquire(p.statement)
	if err != nil {
		return err
	}
	s.env.Memory.Reset(0)
	c := p.statement.compiled
	p.params = append(p.params, p.statement.lifted...)
	p.tag, p.heading = c.Statement.Tag(), s.headingOf(p.statement)
	switch stmt := c.Statement.(type) {
	case *ir.Query:
		p.counted = true
		if stmt.Command == "INSERT" {
			p.tag = "INSERT 0"
		}
		err = s.open(&p.rows, c, stmt, snap, p.params, c.Writes)
		p.count = p.rows.affected
	case *ir.Execute:
		if p.statement, p.params, err = s.target(stmt, snap, p.params); err == nil {
			err = s.start(p)
		}
	case *ir.Declare:
		err = s.declare(p, stmt, snap)
	case *ir.Explain:
		p.rows.batch, err = s.explain(stmt, snap, p.params)
	case *ir.CopyFrom:
		p.counted = true
		p.count, err = s.copyFrom(stmt, snap)
	case *ir.CopyTo:
		p.counted = true
		p.count, err = s.copyTo(p, stmt, snap)
	case *ir.NoOp:
		if stmt.Notice != "" {
			s.worker.Notice(stmt.Notice)
		}
	case ir.Definition:
		p.count, err = s.define(stmt, p.params)
		if p.tag == "SELECT" && p.count == exec.Skipped {
			p.tag = "CREATE TABLE AS"
		}
		p.counted = p.tag == "SELECT"
	}
	return err
}

func (s *Session) define(def ir.Definition, params []types.Value) (int64, error) {
	if s.readOnly { // ANALYZE gets this far, as it writes nothing
		return 0, s.errMayOnlyRead(def.Tag())
	}
	if m, ok := def.(*ir.Maintain); ok && m.Vacuum {
		if err := s.refuseInBlock("VACUUM"); err != nil {
			return 0, err
		}
	}
	return exec.Define(def, s.store, &s.env, params)
}

// evaluate returns all the rows of a query that only reads.
func (s *Session) evaluate(c *compiled, q *ir.Query, snap *storage.Snapshot, params []types.Value) (batch, error) {
	var r rows
	defer s.stop(&r, false)
	err := s.open(&r, c, q, snap, params, false)
	if err == nil {
		err = s.storeRows(&r)
	}
	return r.batch, err
}

// target returns the statement that an EXECUTE names, and the values of its arguments.
func (s *Session) target(stmt *ir.Execute, snap *storage.Snapshot, params []types.Value) (*prepared, []types.Value, error) {
	target, err := s.statement([]byte(stmt.Name))
	if err != nil {
		return nil, nil, err
	}
	if target.compiled == nil {
		return nil, nil, pgerr.Unsupported("EXECUTE of an empty statement")
	}
	if _, ok := target.Statement.(*ir.Query); !ok {
		return nil, nil, pgerr.Unsupported("EXECUTE of %s", target.Statement.Tag())
	}
	var args []types.Value
	if stmt.Args != nil {
		row, err := s.evaluate(nil, stmt.Args, snap, params)
		if err != nil {
			return nil, nil, err
		}
		for i, col := range row.cols {
			if i < len(target.Params) && stmt.Args.Cols[i].T == target.Params[i] {
				args = append(args, col[0])
			}
		}
	}
	if len(args) != len(target.Params) { // the name has been given to another statement since
		return nil, nil, pgerr.New(pgerr.SyntaxError, "wrong parameters for prepared statement %q", stmt.Name)
	}
	return target, args, nil
}

func (s *Session) explain(stmt *ir.Explain, snap *storage.Snapshot, params []types.Value) (batch, error) {
	inner := stmt.Statement
	if execute, ok := inner.(*ir.Execute); ok {
		target, args, err := s.target(execute, snap, params)
		if err == nil && stmt.Analyze {
			snap, err = s.acquire(target)
		} else if err == nil {
			err = s.refresh(target)
		}
		if err != nil {
			return batch{}, err
		}
		inner, params = target.Statement, slices.Concat(args, target.lifted)
	}
	s.worker.Strategy = s.settings.current.strategy
	lines, err := s.worker.Explain(stmt, inner.(*ir.Query), snap, s.store, params)
	return textColumn(lines...), err
}

func (s *Session) deallocate(name string) error {
	if name == "" {
		clear(s.statements)
		return nil
	}
	_, err := s.statement([]byte(name))
	delete(s.statements, name)
	return err
}

func (s *Session) discard(p *portal, what string) error {
	everything := what == "ALL"
	if everything {
		if err := s.refuseInBlock("DISCARD ALL"); err != nil {
			return err
		}
		s.closePortals(func(other *portal) bool { return other != p })
		clear(s.statements)
		s.notifier.Load().discard()
		s.useSettings(settingState{s.initial, s.initial})
	}
	if everything || what == "SEQUENCES" {
		s.store.DiscardSequences()
	}
	if everything || what == "TEMP" {
		s.store.DropTemporary()
	}
	return nil
}
