package session

import (
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

const maxStatements = 100000

// Query runs the statements of a text, in one transaction unless they say otherwise.
func (s *Session) Query(text string) error {
	s.enter()
	s.track(text)
	err := s.query(text)
	if err == nil {
		s.finish(nil)
	}
	return err
}

func (s *Session) query(text string) error {
	s.unnamedStatement = nil
	if err := types.CheckText(text); err != nil {
		return err
	}
	p := &s.simple
	*p = prepared{text: text, lifted: p.lifted}
	defer func() { *p = prepared{lifted: p.lifted} }()
	several, err := s.compile(p, nil, false)
	switch {
	case err != nil:
		return err
	case p.compiled != nil:
		return s.runSimple(p, true)
	case len(several) == 0:
		s.out.Empty()
		return s.Sync()
	}
	for i, parsed := range several {
		s.beginStatement()
		s.txn.several = true
		*p = prepared{text: text, parsed: parsed, lifted: p.lifted}
		if _, err := s.compile(p, nil, false); err != nil {
			return err
		}
		if err := s.runSimple(p, i == len(several)-1); err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) runSimple(statement *prepared, last bool) error {
	if err := s.env.Context.Err(); err != nil {
		return err
	}
	p, _ := s.newPortal("")
	p.statement = statement
	end, err := s.run(p, all, true)
	if err != nil {
		return err
	}
	s.closePortal(p)
	if last { // before the tag, which a client takes for success
		if err := s.Sync(); err != nil {
			return err
		}
	}
	s.out.Complete(end.tag, end.count)
	return nil
}

// Parse prepares a statement.
func (s *Session) Parse(name []byte, text string, paramTypes []uint32) error {
	s.enter()
	s.track(text)
	if len(name) == 0 {
		s.unnamedStatement = nil
	}
	if err := types.CheckText(text); err != nil {
		return err
	}
	var declared []*types.Type
	for _, oid := range paramTypes {
		t := s.store.Snapshot().Catalog().Type(oid)
		if t == nil && oid != 0 {
			return pgerr.New(pgerr.UndefinedObject, "type with OID %d does not exist", oid)
		}
		declared = append(declared, t)
	}
	if err := s.prepare(string(name), &prepared{text: text}, declared); err != nil {
		return err
	}
	s.activity.pause() // the client may never run it
	return nil
}

// prepare makes a prepared statement, for the protocol or for PREPARE.
func (s *Session) prepare(name string, p *prepared, declared []*types.Type) error {
	p.described, p.created = true, s.activity.queryStart
	several, err := s.compile(p, declared, true)
	s.sendNotices()
	switch {
	case err != nil:
		return err
	case len(several) > 0:
		return pgerr.New(pgerr.SyntaxError, "cannot insert multiple commands into a prepared statement")
	case name == "":
		s.unnamedStatement = p
	case s.statements[name] != nil:
		return pgerr.New(pgerr.DuplicatePreparedStatement, "prepared statement %q already exists", name)
	case len(s.statements) >= maxStatements:
		return pgerr.New(pgerr.ProgramLimitExceeded, "a session may have at most %d prepared statements", maxStatements).
			WithHint("Deallocate some.")
	default:
		if err = s.engine.Memory().Admit(); err == nil {
			s.statements[name] = p
		}
	}
	return err
}

func (s *Session) statement(name []byte) (*prepared, error) {
	if len(name) > 0 {
		if p := s.statements[string(name)]; p != nil {
			return p, nil
		}
		return nil, pgerr.New(pgerr.InvalidSQLStatementName, "prepared statement %q does not exist", string(name))
	}
	if s.unnamedStatement == nil {
		return nil, pgerr.New(pgerr.InvalidSQLStatementName, "unnamed prepared statement does not exist")
	}
	return s.unnamedStatement, nil
}

func (s *Session) preparedParams(name string) ([]*types.Type, bool) {
	p := s.statements[name]
	if p == nil || p.compiled == nil {
		return nil, false
	}
	return p.Params, true
}

func (p *prepared) paramTypes() []*types.Type {
	if p.compiled == nil {
		return nil
	}
	return p.Params
}

// checkUsable refuses a statement that a failed transaction cannot run.
func (s *Session) checkUsable(p *prepared) error {
	if s.txn.state != failed {
		return nil
	}
	if p.compiled != nil {
		switch p.Statement.(type) {
		case *ir.Commit, *ir.Rollback, *ir.RollbackTo:
			return nil
		}
	}
	return errFailedTransaction
}

// Bind makes a portal. A query that only reads takes its snapshot now, as in PostgreSQL.
func (s *Session) Bind(b *wire.Bind) error {
	s.enter()
	statement, err := s.statement(b.Statement)
	if err != nil {
		return err
	}
	s.track(statement.text)
	paramTypes := statement.paramTypes()
	if len(b.Params) != len(paramTypes) {
		return pgerr.New(pgerr.ProtocolViolation, "bind message supplies %d parameters, but prepared statement %q requires %d",
			len(b.Params), b.Statement, len(paramTypes))
	}
	if err := s.checkUsable(statement); err != nil {
		return err
	}
	p, err := s.newPortal(string(b.Portal))
	if err != nil {
		return err
	}
	s.running, p.statement = p, statement
	p.params, err = engine.AppendParams(p.params, paramTypes, b.Params, b.ParamFormats, &s.env.Format)
	if err != nil {
		return err
	}
	if statement.compiled != nil && statement.heading != nil && !statement.Writes {
		s.startStatementAlarm() // planning may build a tree
		err = s.start(p)
		s.worker.StopTimeout()
	} else if err = s.refresh(statement); err == nil {
		p.heading = s.headingOf(statement)
	}
	if err != nil {
		return err
	}
	if n := len(b.ResultFormats); n > 1 && p.heading != nil && n != len(p.heading.Fields) {
		return pgerr.New(pgerr.ProtocolViolation, "bind message has %d result formats but query has %d columns", n, len(p.heading.Fields))
	}
	s.running, p.formats = nil, append(p.formats, b.ResultFormats...)
	s.sendNotices()
	return nil
}

// DescribeStatement sends a prepared statement's parameters and columns.
func (s *Session) DescribeStatement(name []byte) error {
	s.enter()
	p, err := s.statement(name)
	if err != nil {
		return err
	}
	h := s.headingOf(p)
	if h != nil && s.txn.state == failed {
		return errFailedTransaction
	}
	if h != nil {
		if err := s.refresh(p); err != nil {
			return err
		}
	}
	oids := make([]uint32, 0, 16)
	for _, t := range p.paramTypes() {
		oids = append(oids, t.OID)
	}
	s.conn.DescribeParams(oids)
	s.out.describe(h, nil)
	return nil
}

// DescribePortal sends a portal's columns.
func (s *Session) DescribePortal(name []byte) error {
	s.idleAlarm.Stop()
	p, err := s.portal(name)
	if err != nil {
		return err
	}
	if p.heading != nil && s.txn.state == failed {
		return errFailedTransaction
	}
	s.out.describe(p.heading, p.formats)
	return nil
}

// Execute runs a portal, or goes on with one that was suspended.
func (s *Session) Execute(name []byte, maxRows int) error {
	s.enter()
	p, err := s.portal(name)
	if err != nil {
		return err
	}
	s.track(p.statement.text)
	if p.state == bound && p.statement.compiled == nil {
		s.out.Empty()
		return nil
	}
	if s.txn.state == failed {
		if p.state != bound {
			return errFailedTransaction
		}
		if err := s.checkUsable(p.statement); err != nil {
			return err
		}
	}
	limit := int64(maxRows)
	if limit <= 0 {
		limit = all
	}
	switch end, err := s.run(p, limit, false); {
	case err != nil:
		return err
	case end.tag == "":
		s.conn.Suspend()
	default:
		s.out.Complete(end.tag, end.count)
	}
	s.finish(nil)
	return nil
}

// CloseStatement drops a prepared statement, if it exists.
func (s *Session) CloseStatement(name []byte) {
	if len(name) == 0 {
		s.unnamedStatement = nil
	}
	delete(s.statements, string(name))
}

// ClosePortal drops a portal, if it exists.
func (s *Session) ClosePortal(name []byte) {
	if p, err := s.portal(name); err == nil {
		s.closePortal(p)
	}
}
