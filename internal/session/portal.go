package session

import (
	"time"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

const maxPortals = 10000

type portalState uint8

const (
	closed   portalState = iota
	bound                // it has its parameters
	started              // its rows can be read
	finished             // it returns no rows, and has run
	broken               // it met an error
)

// portal is one run of a statement: a portal of the protocol, or a cursor.
type portal struct {
	name      string
	created   time.Time // if it has a name
	state     portalState
	statement *prepared
	params    []types.Value // the client's; once started, the lifted literals too
	formats   wire.Formats
	heading   *engine.Heading

	rows rows
	// source is the cursor through which a FETCH may still read left rows.
	source *portal
	left   int64

	tag     string
	counted bool  // the tag ends with a count: of the rows sent, or else count
	count   int64 // of a statement that returns no rows

	// savepoint is the number of savepoints that the session had made before it.
	savepoint int
	// hold is WITH HOLD; held is set once its transaction has committed.
	hold, held bool
	noScroll   bool
}

func errCannotRun(p *portal) error {
	return pgerr.New(pgerr.ObjectNotInPrerequisiteState, "portal %q cannot be run", p.name)
}

// newPortal returns an empty portal. The unnamed one replaces the last, and reuses its memory.
func (s *Session) newPortal(name string) (*portal, error) {
	p := &s.unnamedPortal
	switch {
	case name == "":
		s.closePortal(p)
	case s.portals[name] != nil:
		return nil, pgerr.New(pgerr.DuplicateCursor, "cursor %q already exists", name)
	case len(s.portals) >= maxPortals:
		return nil, pgerr.New(pgerr.ProgramLimitExceeded, "a session may have at most %d open cursors", maxPortals).WithHint("Close some.")
	default:
		if err := s.engine.Memory().Admit(); err != nil {
			return nil, err
		}
		p = &portal{name: name, created: s.activity.queryStart}
		s.portals[name] = p
	}
	p.state, p.savepoint = bound, s.savepointsMade
	return p, nil
}

func (s *Session) portal(name []byte) (*portal, error) {
	if len(name) == 0 && s.unnamedPortal.state != closed {
		return &s.unnamedPortal, nil
	}
	if p := s.portals[string(name)]; p != nil {
		return p, nil
	}
	return nil, pgerr.New(pgerr.InvalidCursorName, "portal %q does not exist", name)
}

// closePortal frees a portal. It may be the one that is running, as for COMMIT.
func (s *Session) closePortal(p *portal) {
	if p.state == closed {
		return
	}
	s.stop(&p.rows, p.state != broken)
	if p.name != "" {
		delete(s.portals, p.name)
	}
	clear(p.params)
	*p = portal{name: p.name, params: p.params[:0], formats: p.formats[:0], tag: p.tag}
}

func (s *Session) closePortals(which func(*portal) bool) {
	if which(&s.unnamedPortal) {
		s.closePortal(&s.unnamedPortal)
	}
	if len(s.portals) == 0 {
		return
	}
	for _, p := range s.portals {
		if which(p) {
			s.closePortal(p)
		}
	}
}

// headingOf returns the columns that a statement would return now.
func (s *Session) headingOf(p *prepared) *engine.Heading {
	if p.compiled == nil {
		return nil
	}
	switch stmt := p.Statement.(type) {
	case *ir.Explain:
		return engine.ExplainHeading(stmt)
	case *ir.Show:
		return engine.UniformHeading(types.Text, showColumns(stmt.Name)...)
	case *ir.Fetch:
		if cursor := s.portals[stmt.Cursor]; cursor != nil && !stmt.Move {
			return cursor.heading
		}
	case *ir.Execute:
		if target := s.statements[stmt.Name]; target != nil && target.compiled != nil {
			return target.heading
		}
	}
	return p.heading
}

// outcome is how a run of a portal ended.
type outcome struct {
	tag   string // empty if the portal is suspended
	count int64
}

// run starts a portal if need be, and sends up to limit of its rows. In the
// simple protocol it also describes them, in a format of the statement's choice.
func (s *Session) run(p *portal, limit int64, simple bool) (outcome, error) {
	s.running = p
	s.startStatementAlarm()
	switch p.state {
	case bound:
		if err := s.start(p); err != nil {
			return outcome{}, err
		}
	case finished, broken:
		return outcome{}, errCannotRun(p)
	}
	s.sendNotices()
	end := outcome{p.tag, p.count}
	if p.heading != nil {
		formats := p.formats
		if simple {
			if fetch, ok := p.statement.Statement.(*ir.Fetch); ok {
				formats = s.portals[fetch.Cursor].formats
			}
			s.out.describe(p.heading, formats)
		}
		var err error
		if end.count, err = s.send(p, formats, limit); err != nil {
			return outcome{}, err
		}
		if end.count == limit {
			end.tag = ""
		}
	} else if p.state != closed {
		p.state = finished
	}
	if !p.counted {
		end.count = noCount
	}
	s.running = nil
	s.worker.StopTimeout()
	return end, nil
}

func (s *Session) send(p *portal, formats wire.Formats, limit int64) (int64, error) {
	r := &p.rows
	if p.source != nil {
		if p.source.state != started {
			return 0, errCannotRun(p.source)
		}
		r, limit = &p.source.rows, min(limit, p.left)
	}
	n, err := s.drain(r, limit, func(cols [][]types.Value, from, to int) error {
		return s.out.rows(p.heading, formats, cols, from, to)
	})
	p.left -= n
	return n, err
}

// breakRunning marks the portal that met an error, and the cursor that it read.
func (s *Session) breakRunning() {
	for p := s.running; p != nil && p.state != closed; p = p.source {
		p.state = broken
		s.stop(&p.rows, false)
	}
	s.running = nil
}
