package session

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/wire"
)

var allBinary = wire.Formats{true}

// declare opens a cursor. It is a portal, as in PostgreSQL, so FETCH and the
// protocol's Execute work on either.
func (s *Session) declare(p *portal, stmt *ir.Declare, snap *storage.Snapshot) error {
	if !stmt.Hold && !s.txn.inBlock() {
		return errOutsideBlock("DECLARE CURSOR")
	}
	cursor, err := s.newPortal(stmt.Name)
	if err != nil {
		return err
	}
	cursor.statement, cursor.heading = &prepared{compiled: p.statement.compiled, text: p.statement.text}, engine.QueryHeading(stmt.Query)
	cursor.tag, cursor.counted = "SELECT", true
	cursor.hold, cursor.noScroll = stmt.Hold, stmt.NoScroll
	if stmt.Binary {
		cursor.formats = allBinary
	}
	cursor.state = broken
	if err := s.open(&cursor.rows, nil, stmt.Query, snap, slices.Clone(p.params), false); err != nil {
		return err
	}
	cursor.state = started
	return nil
}

func (s *Session) cursor(name string) (*portal, error) {
	if cursor := s.portals[name]; cursor != nil {
		return cursor, nil
	}
	return nil, pgerr.New(pgerr.InvalidCursorName, "cursor %q does not exist", name)
}

func (s *Session) closeCursor(p *portal, name string) error {
	if name == "" {
		s.closePortals(func(other *portal) bool { return other != p })
		return nil
	}
	cursor, err := s.cursor(name)
	if err == nil && cursor != p {
		s.closePortal(cursor)
	}
	return err
}

// fetch starts FETCH, or runs MOVE. Going forward is lazy: p reads through the cursor.
func (s *Session) fetch(p *portal, stmt *ir.Fetch) error {
	cursor, err := s.cursor(stmt.Cursor)
	if err != nil {
		return err
	}
	if cursor.state != started || cursor.heading == nil || cursor.source != nil {
		return errCannotRun(cursor)
	}
	p.source, p.counted = cursor, true
	if p.left, err = s.position(cursor, stmt, &p.rows.batch); err != nil {
		return err
	}
	if stmt.Move {
		p.count, err = s.drain(&cursor.rows, p.left, nil)
		p.count += int64(p.rows.batch.len)
	} else if p.left == 0 {
		p.source = nil
	}
	return err
}

// position moves a cursor, and either returns how many rows are then to be read
// forward from it, or puts the rows that it passed in found.
func (s *Session) position(cursor *portal, stmt *ir.Fetch, found *batch) (forward int64, err error) {
	r := &cursor.rows
	direction, n := stmt.Direction, max(stmt.Count, -math.MaxInt64)
	switch {
	case direction == ir.Backward:
		direction, n = ir.Forward, -n
	case direction == ir.Absolute && n > r.position:
		direction, n = ir.Relative, n-r.position
	}
	switch {
	case direction == ir.Forward && n > 0:
		return n, nil
	case direction == ir.Relative && n > 0:
		_, err := s.drain(r, n-1, nil)
		return 1, err
	case direction != ir.Absolute && n == 0: // the current row again
		if r.position > 0 && !r.ended {
			if cursor.noScroll && !stmt.Move {
				return 0, errNoScroll
			}
			found.append(r.batch.cols, r.next-1, r.next)
		}
		return 0, nil
	case cursor.noScroll && (r.position > 0 || (n != 0 && n != -all)):
		return 0, errNoScroll
	case direction == ir.Absolute && n == 0:
		s.rewind(r)
		return 0, nil
	case direction == ir.Forward && n == -all && stmt.Move:
		found.len = int(max(r.position-1, 0))
		s.rewind(r)
		return 0, nil
	}
	return 0, s.goBack(r, direction, n, found)
}

var errNoScroll = pgerr.New(pgerr.ObjectNotInPrerequisiteState, "cursor can only scan forward").
	WithHint("Declare it with SCROLL option to enable backward scan.")

// goBack serves the moves that need the whole result, which it stores.
func (s *Session) goBack(r *rows, direction ir.Direction, n int64, found *batch) error {
	at := r.position
	if r.plan != nil {
		s.rewind(r)
		if err := s.storeRows(r); err != nil {
			return err
		}
	}
	size, target := int64(r.batch.len), at+n
	if direction == ir.Absolute {
		target = n
		if n < 0 {
			target = size + 1 + n
		}
	}
	first := target
	if direction == ir.Forward {
		first = at - 1
	}
	for row := min(first, size); row >= max(target, 1); row-- {
		found.append(r.batch.cols, int(row-1), int(row))
	}
	r.seek(target)
	return nil
}
