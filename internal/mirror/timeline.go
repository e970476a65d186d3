package mirror

import (
	"maps"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"

	"github.com/pgknn/pgknn/internal/storage"
)

// timeline decides which version of the rows to hand out, and what it is known to
// have. It does no I/O.
//
// The stream gives commits in the order of the log. The upstream shows each a little
// later, or much later if it waits for a synchronous standby. So a version waits, as a
// step, until a check has found all of its commits in a snapshot:
//
//	rows ◀── step {7} ◀── step {9} ◀── step {8}        a check's snapshot shows 7 and 8
//	         rows ◀────── step {9} ◀── step {8 shown}
//
// Searches of the table that 8 wrote now go upstream until 9 shows. Others read rows.
//
// The other question is whether the stream has given all that a snapshot shows. It has
// once it passes a position that was read after the snapshot, or once it has named every
// transaction that has ended since the last such snapshot. A check waits for that as a mark.
type timeline struct {
	rows  *storage.Snapshot
	asOf  time.Time
	steps []step
	past  history

	// confirmed is the snapshot of the last check, and lastCheck is that check's number.
	confirmed snapshot
	lastCheck uint64
	flushed   pglogrepl.LSN
	layout    logLayout

	// complete is a snapshot all of whose commits are in rows or in steps.
	complete snapshot
	marks    []mark
	source   rowSource
	applied  pglogrepl.LSN
	// accounted has those transactions, not shown by complete, that are applied or have nothing to apply.
	accounted map[xid]bool

	// awaited is the furthest position that somebody has waited for, and flushAsked
	// the furthest for which a flush has been tried.
	awaited, flushAsked pglogrepl.LSN
}

// rowSource is what keeps the tables current.
type rowSource uint8

const (
	noSource rowSource = iota // no table is Streaming
	fromStream
	fromSnapshots
)

// tableSet has a bit for each entry. Beyond 64, entries share bits, which only makes a search wait more.
type tableSet uint64

// commit is a transaction that has changed some tables, and ends at a position. With
// an xid of 0 it stands for many, such as all that a load has seen.
type commit struct {
	xid    xid
	tables tableSet
	end    pglogrepl.LSN
}

// step is a version that has not yet been handed out.
type step struct {
	rows    *storage.Snapshot
	commits []commit
	// hidden lists those of its commits that no check has shown, and shown has the tables of the others.
	hidden []commit
	shown  tableSet
	// unfinished says that some rows lack their generated columns. A later step will have them.
	unfinished bool
	asOf       time.Time
}

// mark says that whatever was committed before a time is in a snapshot, and lies before a position.
type mark struct {
	time     time.Time
	snapshot snapshot
	position pglogrepl.LSN
}

// These bound what waits for a stalled standby, and for an applier that is far behind.
const maxSteps, maxMarks = 64, 64

// confirm takes the result of a check.
func (t *timeline) confirm(number uint64, at mark, flushed pglogrepl.LSN) {
	t.confirmed, t.lastCheck, t.flushed = at.snapshot, number, flushed
	for i := range t.steps {
		t.steps[i].reveal(at.snapshot)
	}
	at.position = t.layout.recordEnd(at.position)
	last := len(t.marks) - 1
	switch {
	case t.source == fromSnapshots:
	case last >= 0 && t.marks[last].snapshot.text == at.snapshot.text:
		// The earlier position holds for it too, and may be flushed where this one is not.
	case last+1 == maxMarks:
		t.marks[last] = at
	default:
		t.marks = append(t.marks, at)
	}
}

func (s *step) reveal(confirmed snapshot) {
	s.hidden = slices.DeleteFunc(s.hidden, func(c commit) bool {
		if !confirmed.shows(c.xid) {
			return false
		}
		s.shown |= c.tables
		return true
	})
}

// add takes the applier's next version.
func (t *timeline) add(next step) {
	for _, c := range next.commits {
		t.account(c.xid)
	}
	next.commits = slices.DeleteFunc(next.commits, func(c commit) bool { return c.tables == 0 })
	next.hidden = slices.Clone(next.commits)
	next.reveal(t.confirmed)
	if len(t.steps) < maxSteps {
		t.steps = append(t.steps, next)
		return
	}
	last := &t.steps[maxSteps-1]
	last.rows, last.unfinished = next.rows, next.unfinished
	last.hidden, last.shown = append(last.hidden, next.hidden...), last.shown|next.shown
	var merged commit
	for _, c := range slices.Concat(last.commits, next.commits) {
		merged.tables, merged.end = merged.tables|c.tables, max(merged.end, c.end)
	}
	last.commits = []commit{merged}
}

// account notes that the stream owes nothing more of a transaction.
func (t *timeline) account(x xid) {
	if t.accounted == nil {
		t.accounted = map[xid]bool{}
	}
	if !t.complete.shows(x) {
		t.accounted[x] = true
	}
}

// unaccounted lists the transactions that a snapshot shows and that the stream may still owe, unless they are many.
func (t *timeline) unaccounted(s snapshot) (owed []xid, few bool) {
	owed, few = s.endedSince(t.complete)
	return slices.DeleteFunc(owed, func(x xid) bool { return t.accounted[x] }), few
}

// has reports whether every commit that a snapshot shows is in rows or in steps. They all lie before the position.
func (t *timeline) has(s snapshot, position pglogrepl.LSN) bool {
	switch {
	case t.source == fromSnapshots:
		return t.complete.covers(s)
	case t.source == noSource, t.applied >= position:
		return true
	}
	owed, few := t.unaccounted(s)
	return few && len(owed) == 0
}

// expect is has for somebody who will wait, so that the log is flushed if nothing else will do.
// The last check must cover the snapshot.
func (t *timeline) expect(s snapshot, position pglogrepl.LSN) bool {
	position = t.layout.recordEnd(position)
	for _, earlier := range t.marks {
		if earlier.snapshot.covers(s) {
			position = min(position, earlier.position)
		}
	}
	if t.has(s, position) {
		return true
	}
	t.awaited = max(t.awaited, position)
	return false
}

// flushHelps reports whether somebody waits for log that the upstream has not flushed, and
// so does not send. That can be an asynchronous commit, or only the work of a reader or
// of an open transaction that came after the last commit.
func (t *timeline) flushHelps() bool {
	if len(t.marks) == 0 || t.awaited <= max(t.applied, t.flushed, t.flushAsked) {
		return false
	}
	// What has been flushed may account for everything. But a flush of whole pages can end inside a record.
	return t.applied >= t.flushed || t.layout.endsPage(t.flushed)
}

// settle passes the marks that have been reached, and then the steps that may be handed out.
func (t *timeline) settle() {
	for i, reached := range slices.Backward(t.marks) {
		if t.has(reached.snapshot, reached.position) {
			t.marks = slices.Delete(t.marks, 0, i+1)
			t.reach(reached)
			break
		}
	}
	ready := 0
	for i := 0; i < len(t.steps) && len(t.steps[i].hidden) == 0; i++ {
		if !t.steps[i].unfinished {
			ready = i + 1
		}
	}
	var commits []commit
	for _, s := range t.steps[:ready] {
		commits = append(commits, s.commits...)
		if !s.unfinished {
			t.past.add(t.rows, commits)
			t.rows, commits = s.rows, nil
		}
		if s.asOf.After(t.asOf) {
			t.asOf = s.asOf
		}
	}
	t.steps = slices.Delete(t.steps, 0, ready)
	t.past.trim()
}

func (t *timeline) reach(reached mark) {
	t.complete = reached.snapshot
	maps.DeleteFunc(t.accounted, func(x xid, _ bool) bool { return t.complete.shows(x) })
	for i := range slices.Backward(t.steps) {
		if t.steps[i].shown != 0 {
			t.steps[i].asOf = reached.time
			return
		}
	}
	t.asOf = reached.time
}

// withheld returns the tables with a commit that the upstream shows and rows lacks.
func (t *timeline) withheld() (tables tableSet) {
	for i := range t.steps {
		tables |= t.steps[i].shown
	}
	return tables
}

// hides reports whether a step waits for the upstream to show a commit.
func (t *timeline) hides() bool {
	return slices.ContainsFunc(t.steps, func(s step) bool { return len(s.hidden) > 0 })
}

// settledText returns the text of the last check's snapshot if rows has all that it shows, or else "".
func (t *timeline) settledText() string {
	if t.complete.text != t.confirmed.text || t.withheld() != 0 {
		return ""
	}
	return t.confirmed.text
}

func (t *timeline) lag() (time.Duration, int64) {
	switch {
	case t.source == fromSnapshots && !t.asOf.IsZero():
		return time.Since(t.asOf), 0
	case len(t.marks) == 0 || t.applied >= t.flushed:
		return 0, 0
	}
	return time.Since(t.marks[0].time), int64(t.flushed - t.applied)
}

// logLayout has the sizes of the upstream's log pages and segments.
type logLayout struct{ page, segment pglogrepl.LSN }

// recordEnd returns where the last record ends, given where the next will start. If that
// is on a new page, the page's header lies between them, and no flush includes it.
func (l logLayout) recordEnd(insert pglogrepl.LSN) pglogrepl.LSN {
	const pageHeader, segmentHeader = 24, 40
	switch {
	case insert%l.segment == segmentHeader:
		return insert - segmentHeader
	case insert%l.page == pageHeader:
		return insert - pageHeader
	}
	return insert
}

func (l logLayout) endsPage(position pglogrepl.LSN) bool { return position%l.page == 0 }
