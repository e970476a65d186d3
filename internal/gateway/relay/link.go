// Package relay carries protocol messages between a gateway's client and its
// upstream session, and lets the gateway put in messages of its own. It knows no SQL.
//
// Each Link has two goroutines. The session's sends requests. The pump reads the
// upstream, matches each reply with the oldest request, and passes it on:
//
//	Send(Parse), Send(Bind), Send(Execute), Send(Sync)    waiting: P B E S
//	ParseComplete arrives                                 waiting: B E S
//	an error arrives, so the upstream skips to the Sync   waiting: S
//	ReadyForQuery arrives                                 drained
//
// The gateway answers a client itself only when the link is drained, which keeps replies in order.
package relay

import (
	"cmp"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

// Request is a message that is sent upstream, and awaits its replies.
type Request struct {
	// Hidden keeps all replies but an error from the client.
	Hidden bool
	// Harmless marks a statement that changes nothing; SetsIsolation, one that may set an isolation level.
	Harmless, SetsIsolation bool
	// InSimpleQuery marks a Describe that stands in a simple query, which has no NoData.
	InSimpleQuery bool
	// Answer, if set, gathers the replies.
	Answer *Answer
	// Route, if set, is added to the result of an EXPLAIN.
	Route string
	// Stopwatch, if set, is given the time that the upstream takes.
	Stopwatch *Stopwatch

	kind   byte
	sent   time.Time
	timing Timing
}

// Stopwatch adds up the time of some runs. Any goroutine may use it.
type Stopwatch struct{ runs, nanoseconds atomic.Int64 }

// Add counts a run.
func (s *Stopwatch) Add(d time.Duration) {
	s.runs.Add(1)
	s.nanoseconds.Add(int64(d))
}

// Total returns the time of all the runs.
func (s *Stopwatch) Total() time.Duration { return time.Duration(s.nanoseconds.Load()) }

// Mean returns the time of one, or 0 if there has been none.
func (s *Stopwatch) Mean() time.Duration { return s.Total() / time.Duration(max(1, s.runs.Load())) }

// Timing is a client's statement that has been read and not yet answered. The zero Timing is none.
type Timing struct {
	Began time.Time
	Text  string
}

// Meter is told how the client's statements end, by either goroutine.
type Meter interface {
	// Finish counts a statement, if t has one, and clears t.
	Finish(t *Timing, code pgerr.Code)
	// Fail counts an error that the client is sent.
	Fail(code pgerr.Code)
}

// phase is what the upstream does with the messages that it reads.
type phase uint8

const (
	running    phase = iota
	discarding       // it drops all until a Sync, after an error in an extended query
	copying          // it ignores Sync until the end of a COPY's data
)

// Link is a client's connection to the upstream. The goroutine that runs Pump reads
// it. The session's goroutine has the exported fields and, unless they say otherwise, the other methods.
type Link struct {
	// Owed has the gateway's own answers to the client. They are written before anything more goes upstream.
	Owed []byte
	// History is that of the session when the link was last found drained.
	History History
	// Timing is the client's latest statement, until it ends in the gateway or a request takes it upstream.
	Timing Timing
	// Meter must be set before Pump runs.
	Meter Meter
	// AnswerLimit bounds the memory of an Answer's rows.
	AnswerLimit int64

	conn net.Conn
	in   *wire.Reader
	// out and unsent are the messages that are not yet written.
	out    []byte
	unsent []Request
	// unsynced is set while the upstream is amid an extended query.
	unsynced bool

	client  io.Writer
	writing sync.Mutex // is held, before mu, from taking replies until the client has them

	mu      sync.Mutex // guards the rest
	drained sync.Cond
	history History
	waiting []Request // from waiting[head], oldest first
	head    int
	phase   phase
	// lastEnd is when the last request with a Stopwatch ended. One behind it in a pipeline starts then.
	lastEnd           time.Time
	closed, abandoned bool
}

func newLink(conn net.Conn, in *wire.Reader, client io.Writer, atLogin *History) *Link {
	l := &Link{conn: conn, in: in, client: client}
	l.drained.L = &l.mu
	l.history = History{Status: wire.Idle, Encoding: atLogin.Encoding, Reports: atLogin.Reports}
	l.History = l.history
	return l
}

// Send queues a message.
func (l *Link) Send(m wire.Message, r Request) {
	l.out = append(l.out, m...)
	r.kind = m.Kind()
	switch r.kind {
	case 'P', 'B', 'D', 'E', 'C':
		l.unsynced = true
	case 'Q', 'F', 'S':
		l.unsynced = false
	case 'c', 'f':
		r.kind = 'c'
	default:
		return // it has no reply
	}
	if (r.kind == 'Q' || r.kind == 'E') && !r.Hidden {
		r.timing, l.Timing = l.Timing, Timing{}
	}
	l.unsent = append(l.unsent, r)
}

// Post is Send, for a message of the gateway's making.
func (l *Link) Post(m pgproto3.FrontendMessage, r Request) { l.Send(encode(nil, m), r) }

// Unsynced reports whether the upstream is amid an extended query, and so in a transaction.
func (l *Link) Unsynced() bool { return l.unsynced }

// InTransaction reports whether the drained upstream is in one, be it implicit.
func (l *Link) InTransaction() bool { return l.History.Block || l.unsynced }

// Pay writes what the client is owed.
func (l *Link) Pay() error {
	if len(l.Owed) == 0 {
		return nil
	}
	err := l.Write(l.Owed)
	l.Owed = wire.Emptied(l.Owed)
	return err
}

// Write sends whole messages to the client, after any replies that have been taken.
func (l *Link) Write(messages []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	_, err := l.client.Write(messages)
	return err
}

// Flush writes what the client is owed, and then what is queued for the upstream.
func (l *Link) Flush() error { return cmp.Or(l.Pay(), l.flushUpstream()) }

func (l *Link) flushUpstream() error {
	if len(l.out) == 0 {
		return nil
	}
	now := time.Now()
	l.mu.Lock()
	for i := range l.unsent {
		l.unsent[i].sent = now
		l.expect(&l.unsent[i])
	}
	l.mu.Unlock()
	_, err := l.conn.Write(l.out)
	clear(l.unsent)
	l.out, l.unsent = wire.Emptied(l.out), l.unsent[:0]
	return err
}

// expect adds a request to those that wait, unless the upstream will not reply to it.
func (l *Link) expect(r *Request) {
	switch {
	case l.phase == copying && r.kind == 'c':
		l.phase = running
	case l.phase == copying && r.kind == 'S':
	case l.phase == discarding && r.kind == 'S':
		l.phase = running
		l.waiting = append(l.waiting, *r)
	case l.phase == discarding:
	case r.kind == 'c' && !l.awaitsReply():
	default:
		l.waiting = append(l.waiting, *r)
	}
}

func (l *Link) awaitsReply() bool { return l.head < len(l.waiting) }

// Drain waits for every reply, and updates History. It reports whether the
// upstream would now run another message.
func (l *Link) Drain() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.out) > 0 || l.awaitsReply() {
		if l.unsynced {
			l.out = wire.AppendSignal(l.out, 'H')
		}
		l.mu.Unlock()
		err := l.Flush()
		l.mu.Lock()
		for err == nil && l.awaitsReply() && l.phase != copying && !l.closed {
			l.drained.Wait()
		}
		l.closed = l.closed || err != nil
	}
	l.History = l.history
	return l.phase == running && !l.closed
}

// TryDrain is Drain if that need not wait. Otherwise it reports false.
func (l *Link) TryDrain() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.out) > 0 || l.awaitsReply() {
		return false
	}
	l.History = l.history
	return l.phase == running && !l.closed
}

// Idle reports, without waiting, whether the upstream owes nothing and awaits no Sync.
func (l *Link) Idle() (wire.Status, bool) {
	if l.unsynced || len(l.out) > 0 {
		return 0, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.history.Status, !l.awaitsReply() && l.phase != discarding
}

// State returns the last transaction status, and whether a reply is awaited. Any goroutine may call it.
func (l *Link) State() (_ wire.Status, waits bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.history.Status, l.awaitsReply()
}

func (l *Link) isClosed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.closed
}

// NoteUnwritten records that the open transaction has written nothing so far. The link must be drained.
func (l *Link) NoteUnwritten() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.mayWrite = false
}

// Interrupt makes every wait for the upstream fail. Any goroutine may call it.
func (l *Link) Interrupt() { _ = l.conn.SetDeadline(time.Now()) }

// Abandon makes Pump return, so that the client can be told why the session ends.
func (l *Link) Abandon() {
	l.mu.Lock()
	l.abandoned = true
	l.mu.Unlock()
	l.Interrupt()
}

// Close hangs up on the upstream.
func (l *Link) Close() { _ = l.conn.Close() }
