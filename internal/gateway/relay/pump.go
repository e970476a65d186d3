package relay

import (
	"slices"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

// Pump passes replies to the client until either connection fails. It reports whether it was abandoned.
func (l *Link) Pump() (abandoned bool) {
	var out []byte
	for err := error(nil); err == nil; {
		l.writing.Lock()
		out = l.takeAll(wire.Emptied(out))
		if len(out) > 0 {
			_, err = l.client.Write(out)
		}
		l.writing.Unlock()
		if err == nil {
			err = l.in.Fill()
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	l.drained.Signal()
	return l.abandoned
}

// takeAll appends to out those of the replies at hand that the client is to see.
func (l *Link) takeAll(out []byte) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	for m := l.in.Next(); m != nil; m = l.in.Next() {
		out = l.take(out, m)
	}
	if l.head > len(l.waiting)/2 {
		l.waiting, l.head = slices.Delete(l.waiting, 0, l.head), 0
	}
	if !l.awaitsReply() || l.phase == copying {
		l.drained.Signal()
	}
	return out
}

func (l *Link) take(out []byte, m wire.Message) []byte {
	kind := m.Kind()
	if kind == 'S' || kind == 'A' || kind == 'N' || !l.awaitsReply() {
		l.takeUnasked(m)
		return append(out, m...)
	}
	r := &l.waiting[l.head]
	if r.Answer != nil {
		r.Answer.add(m)
	}
	shown := !r.Hidden && (kind != 'n' || !r.InSimpleQuery)
	if kind == 'E' {
		failure := decodeError(m)
		shown = r.Answer == nil || !r.Answer.awaited || failure.SeverityUnlocalized == "FATAL"
		if shown {
			l.Meter.Fail(failure.State())
			l.Meter.Finish(l.failing(), failure.State())
		}
	}
	if shown && r.Route != "" {
		out = annotate(out, m, &r.Route)
	} else if shown {
		out = append(out, m...)
	}
	if kind != 'D' {
		l.advance(r, m)
	}
	return out
}

// takeUnasked records a message that is the reply to no request.
func (l *Link) takeUnasked(m wire.Message) {
	switch m.Kind() {
	case 'N':
	case 'A':
		l.history.notified()
	case 'S':
		l.history.reported(m)
	case 'Z':
		l.history.ran()
		l.history.ready(wire.Status(m.Body()[0]), false)
	case 'E': // such as the one that ends an idle session
		l.history.ran()
		l.Meter.Fail(decodeError(m).State())
	default:
		l.history.ran()
	}
}

// failing returns the timing of the statement that an error ends. Its Parse or Bind may be what failed.
func (l *Link) failing() *Timing {
	i := l.head
	for i+1 < len(l.waiting) && strings.IndexByte("PBDC", l.waiting[i].kind) >= 0 {
		i++
	}
	return &l.waiting[i].timing
}

// advance records a reply to the oldest request, and drops the requests that will get no more.
func (l *Link) advance(r *Request, m wire.Message) {
	extended := r.kind != 'Q' && r.kind != 'F' && r.kind != 'S'
	done := false
	switch m.Kind() {
	case '1', '2', '3', 'n', 'T', 'I':
		done = extended
	case 'C':
		done = extended
		if !r.Harmless {
			tag, _ := wire.CutString(m.Body())
			l.history.completed(tag, r.SetsIsolation)
		}
	case 's', 'V':
		done = extended
		if !r.Harmless {
			l.history.ran()
		}
	case 'Z':
		l.history.ready(wire.Status(m.Body()[0]), r.Hidden)
		done = true
	case 'G', 'W':
		l.beginCopy()
	case 'E':
		l.history.Undoings++
		l.history.ran()
		l.phase = running
		if extended {
			l.skipToSync()
		}
	}
	if done {
		l.finish(r)
		l.head++
	}
	for l.awaitsReply() && l.waiting[l.head].kind == 'c' {
		l.head++
	}
}

func (l *Link) finish(r *Request) {
	l.Meter.Finish(&r.timing, pgerr.SuccessfulCompletion)
	if r.Stopwatch != nil {
		now := time.Now()
		r.Stopwatch.Add(min(now.Sub(r.sent), now.Sub(l.lastEnd)))
		l.lastEnd = now
	}
}

// skipToSync drops the requests that the upstream discards after an error.
func (l *Link) skipToSync() {
	for l.awaitsReply() && l.waiting[l.head].kind != 'S' {
		l.head++
	}
	if !l.awaitsReply() {
		l.phase = discarding
	}
}

// beginCopy drops each Sync that was sent before the end of the data, and that end.
func (l *Link) beginCopy() {
	l.phase = copying
	rest := slices.DeleteFunc(l.waiting[l.head+1:], func(r Request) bool {
		dropped := l.phase == copying && (r.kind == 'S' || r.kind == 'c')
		if r.kind == 'c' {
			l.phase = running
		}
		return dropped
	})
	l.waiting = l.waiting[:l.head+1+len(rest)]
}
