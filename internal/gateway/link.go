package gateway

import (
	"bytes"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

// request is a message that was sent upstream and awaits its replies.
type request struct {
	kind byte
	// hidden keeps all replies but an error from the client.
	hidden bool
	// harmless marks a statement that changes nothing; strict, one that may set an isolation level.
	harmless, strict bool
	// simple marks a Describe that stands in a simple query, which has no NoData.
	simple bool
	// answer, if set, gathers the replies. It takes the error of a hidden request that is asked.
	answer *answer
	// note is the route, to add to the result of EXPLAIN.
	note   string
	timing timing
}

// link is a session's connection to the upstream. The goroutine that runs pump
// reads it, and the session's goroutine calls the other methods.
type link struct {
	conn net.Conn
	in   *reader

	// out and unsent are the messages that are not yet written. unsynced is set
	// while the upstream is amid an extended query.
	out      []byte
	unsent   []request
	unsynced bool
	// timing is the client's latest statement, until it ends here or a request takes it upstream.
	timing timing
	meter  *meter

	client  io.Writer
	writing sync.Mutex // is held, before mu, from taking replies until the client has them

	mu      sync.Mutex // guards the rest
	drained sync.Cond
	history history
	waiting []request // from waiting[head], oldest first
	head    int
	// skipping is set while the upstream discards messages until a Sync, and
	// copying while it ignores Sync until the end of the data.
	skipping, copying bool
	closed, abandoned bool
}

// send queues a message.
func (l *link) send(m message, r request) {
	l.out = append(l.out, m...)
	r.kind = m.kind()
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
	if (r.kind == 'Q' || r.kind == 'E') && !r.hidden {
		r.timing, l.timing = l.timing, timing{}
	}
	l.unsent = append(l.unsent, r)
}

// post is send, for a message of the gateway's making.
func (l *link) post(m pgproto3.FrontendMessage, r request) { l.send(encode(nil, m), r) }

func (l *link) flush() error {
	if len(l.out) == 0 {
		return nil
	}
	l.mu.Lock()
	for _, r := range l.unsent {
		switch {
		case r.kind == 'c' && (l.copying || l.head == len(l.waiting)):
			l.copying = false
		case r.kind == 'S' && l.copying, r.kind != 'S' && l.skipping:
		default:
			l.waiting, l.skipping = append(l.waiting, r), false
		}
	}
	l.mu.Unlock()
	_, err := l.conn.Write(l.out)
	clear(l.unsent)
	l.out, l.unsent = emptied(l.out), l.unsent[:0]
	return err
}

// drain waits for every reply, and copies the history. It reports whether the
// upstream would now run another message.
func (l *link) drain(h *history) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.out) > 0 || l.head < len(l.waiting) {
		if l.unsynced {
			l.out = signal(l.out, 'H')
		}
		l.mu.Unlock()
		err := l.flush()
		l.mu.Lock()
		for err == nil && l.head < len(l.waiting) && !l.copying && !l.closed {
			l.drained.Wait()
		}
		l.closed = l.closed || err != nil
	}
	*h = l.history
	return !l.skipping && !l.copying && !l.closed
}

// idle reports, without waiting, whether the upstream owes nothing and awaits no Sync.
func (l *link) idle() (wire.Status, bool) {
	if l.unsynced || len(l.out) > 0 {
		return 0, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.history.status, l.head == len(l.waiting) && !l.skipping
}

// state returns the last transaction status, and whether a reply is awaited. Any goroutine may call it.
func (l *link) state() (_ wire.Status, waits bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.history.status, l.head < len(l.waiting)
}

func (l *link) isClosed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.closed
}

// acquit records that the open transaction has written nothing so far. The link must be drained.
func (l *link) acquit() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.history.mayWrite = false
}

// write sends whole messages to the client, after any replies that have been taken.
func (l *link) write(messages []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	_, err := l.client.Write(messages)
	return err
}

// abandon makes pump return, so that the client can be told why the session ends.
func (l *link) abandon() {
	l.mu.Lock()
	l.abandoned = true
	l.mu.Unlock()
	_ = l.conn.SetDeadline(time.Now())
}

// pump passes replies to the client until either connection fails. It reports whether it was abandoned.
func (l *link) pump() (abandoned bool) {
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.closed, abandoned = true, l.abandoned
		l.drained.Signal()
	}()
	var out []byte
	for err := error(nil); err == nil; {
		l.writing.Lock()
		if out = l.takeAll(emptied(out)); len(out) > 0 {
			_, err = l.client.Write(out)
		}
		l.writing.Unlock()
		if err == nil {
			err = l.in.fill()
		}
	}
	return false
}

// takeAll appends to out those of the replies at hand that the client is to see.
func (l *link) takeAll(out []byte) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	for m := l.in.next(); m != nil; m = l.in.next() {
		out = l.take(out, m)
	}
	if l.head > len(l.waiting)/2 {
		l.waiting, l.head = slices.Delete(l.waiting, 0, l.head), 0
	}
	if l.head == len(l.waiting) || l.copying {
		l.drained.Signal()
	}
	return out
}

func (l *link) take(out []byte, m message) []byte {
	kind := m.kind()
	switch kind {
	case 'S':
		if encoding := reportedEncoding(m); encoding != "" {
			l.history.encoding = encoding
		}
		return append(out, m...)
	case 'A':
		l.history.notified()
		return append(out, m...)
	case 'N':
		return append(out, m...)
	}
	if l.head == len(l.waiting) { // such as the error that ends an idle session
		l.history.ran()
		if kind == 'Z' && len(m) > headerSize {
			l.history.ready(wire.Status(m.body()[0]), false)
		} else if kind == 'E' {
			l.meter.fail(m)
		}
		return append(out, m...)
	}
	r := &l.waiting[l.head]
	shown := !r.hidden && (kind != 'n' || !r.simple)
	if kind == 'E' {
		shown = r.answer == nil || !r.answer.asked || bytes.Contains(m, []byte("\x00VFATAL\x00"))
	}
	if r.answer != nil {
		r.answer.add(m)
	}
	if shown && r.note != "" {
		out = annotate(out, m, &r.note)
	} else if shown {
		out = append(out, m...)
	}
	if kind == 'E' && shown {
		l.meter.finish(l.failing(), l.meter.fail(m))
	}
	if kind != 'D' {
		l.advance(r, m)
	}
	return out
}

// failing returns the timing of the statement that an error ends. Its Parse or Bind may be what failed.
func (l *link) failing() *timing {
	i := l.head
	for i+1 < len(l.waiting) && strings.IndexByte("PBDC", l.waiting[i].kind) >= 0 {
		i++
	}
	return &l.waiting[i].timing
}

// advance records a reply to the oldest request, and drops the requests that will get no more.
func (l *link) advance(r *request, m message) {
	extended := r.kind != 'Q' && r.kind != 'F' && r.kind != 'S'
	done := false
	switch m.kind() {
	case '1', '2', '3', 'n', 'T', 'I':
		done = extended
	case 'C':
		if tag, _ := cut(m.body()); !r.harmless {
			l.history.completed(tag, r.strict)
		}
		done = extended
	case 's', 'V':
		done = extended
		if !r.harmless {
			l.history.ran()
		}
	case 'Z':
		l.history.ready(wire.Status(m.body()[0]), r.hidden)
		done = true
	case 'G', 'W':
		l.beginCopy()
	case 'E':
		l.history.ran()
		l.copying = false
		if extended {
			for l.head < len(l.waiting) && l.waiting[l.head].kind != 'S' {
				l.head++
			}
			l.skipping = l.head == len(l.waiting)
		}
	}
	if done {
		l.meter.finish(&r.timing, pgerr.SuccessfulCompletion)
	}
	for ; l.head < len(l.waiting) && (done || l.waiting[l.head].kind == 'c'); done = false {
		l.head++
	}
}

// beginCopy drops each Sync that was sent before the end of the data, and that end.
func (l *link) beginCopy() {
	l.copying = true
	rest := slices.DeleteFunc(l.waiting[l.head+1:], func(r request) bool {
		dropped := l.copying && (r.kind == 'S' || r.kind == 'c')
		l.copying = l.copying && r.kind != 'c'
		return dropped
	})
	l.waiting = l.waiting[:l.head+1+len(rest)]
}
