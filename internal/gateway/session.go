package gateway

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// flushSize is how many bytes of answers are gathered before a write.
const flushSize = 64 << 10

// session is one client's state in the gateway. One goroutine uses it.
type session struct {
	gateway *Gateway
	client  *wire.Client
	in      *reader
	link    link
	engine  engine
	// ledger is nil for a client that is never served from the mirror.
	ledger *ledger

	// out has answers that the client is owed. It is written before anything more goes upstream.
	out []byte
	// skipping is set from an error of the gateway's making until Sync.
	skipping bool

	history history // the link's, when it was last drained
	facts   *facts
	thrift  thrift

	// statements and portals have the names that the gateway knows.
	statements map[string]*statement
	portals    map[string]*portal
	// unnamed is the client's unnamed statement, and result its unnamed portal if hasResult.
	unnamed   *statement
	result    portal
	hasResult bool
	// The upstream's unnamed statement or portal is stale when the client has replaced it here.
	staleStatement, stalePortal bool
	// bound describes the portal that was last bound upstream.
	bound struct {
		name string
		request
	}
	// strict is set once a statement that may set an isolation level has been prepared.
	strict bool

	// The memory that statements reuse. scanned is the shape of scannedFor.
	simple     statement
	scanned    sql.Shape
	scannedFor *statement
	bind       pgproto3.Bind
}

func (g *Gateway) newSession(l *login, parameters map[string]string) *session {
	s := &session{gateway: g, client: l.client, in: l.fromClient, statements: map[string]*statement{}, portals: map[string]*portal{}}
	s.link.conn, s.link.in, s.link.client, s.link.drained.L = l.conn, l.fromUpstream, l.client, &s.link.mu
	s.link.history = history{status: wire.Idle, encoding: l.encoding}
	s.link.meter = g.newMeter(l.key, parameters)
	if user := parameters["user"]; cmp.Or(parameters["database"], user) == g.Database() && parameters["replication"] == "" {
		s.ledger = g.ledgerOf(user)
	}
	e := &s.engine
	e.store, e.log, e.runners = g.db.NewSession(), g.config.Log, map[*planner.Plan]*exec.Runner{}
	e.env.Session, e.env.Format.Notice, e.env.Memory.Limit = sessionView{s: s}, e.notice, g.config.MaxQueryMemory
	e.renew()
	return s
}

// stop ends the session. Any goroutine may call it.
func (s *session) stop() {
	s.engine.interrupt()
	_ = s.link.conn.SetDeadline(time.Now())
}

// serve handles the client's messages until either side hangs up.
func (s *session) serve() (err error) {
	pumped := make(chan struct{})
	go func() {
		defer close(pumped)
		if !s.link.pump() {
			s.client.HangUp()
		}
	}()
	defer func() {
		s.link.abandon()
		<-pumped
		s.engine.interrupt()
		s.engine.store.Close()
	}()
	for err == nil {
		if m := s.in.next(); m != nil {
			err = s.handle(m)
		} else if err = cmp.Or(s.flush(), s.link.flush()); err == nil {
			err = s.in.fill()
		}
	}
	return err
}

func (s *session) flush() (err error) {
	if len(s.out) > 0 {
		err = s.link.write(s.out)
		s.out = emptied(s.out)
	}
	return err
}

// drain waits until the upstream has answered all that it was sent. It reports
// whether the upstream would run another message.
func (s *session) drain() bool {
	if len(s.link.out) > 0 {
		_ = s.flush() // a failure ends the session at its next write
	}
	return s.link.drain(&s.history)
}

func (s *session) forward(m message) error {
	s.link.send(m, request{})
	return nil
}

func (s *session) handle(m message) (err error) {
	switch kind := m.kind(); {
	case kind == 'X':
		s.link.send(m, request{})
		return cmp.Or(s.flush(), s.link.flush(), io.EOF)
	case s.ledger == nil:
		s.link.out = append(s.link.out, m...)
	case kind == 'S':
		s.sync()
	case s.skipping:
	case kind == 'Q':
		err = s.query(m)
	case kind == 'P':
		err = s.parse(m)
	case kind == 'B':
		err = s.bindPortal(m)
	case kind == 'D':
		err = s.describe(m)
	case kind == 'E':
		err = s.execute(m)
	case kind == 'C':
		err = s.close(m)
	case kind != 'H' || s.link.unsynced:
		err = s.forward(m)
	}
	if errors.Is(err, errBlocked) {
		err = s.forward(m)
	} else if err != nil && !errors.Is(err, io.ErrClosedPipe) {
		s.fail(err)
		if m.kind() == 'Q' {
			s.sync()
		}
		err = nil
	}
	if m.kind() == 'Q' || m.kind() == 'E' {
		s.link.meter.finish(&s.link.timing, pgerr.SuccessfulCompletion)
	}
	if err == nil && (len(s.out) > flushSize || (len(s.out) > 0 && m.kind() == 'H')) {
		err = s.flush()
	}
	return err
}

// sync ends a simple or an extended query. The upstream hears of it only if it took part.
func (s *session) sync() {
	s.skipping = false
	status, idle := s.link.idle()
	if !idle {
		s.link.send(signal(nil, 'S'), request{})
		return
	}
	s.out = append(s.out, 'Z', 0, 0, 0, 5, byte(status))
	if status == wire.Idle {
		s.hasResult = false
		clear(s.portals)
	}
}

// fail reports an error that the upstream has not sent the client, and aborts its transaction.
func (s *session) fail(err error) {
	s.skipping = true
	if e, ok := errors.AsType[*upstreamError](err); ok {
		s.report(&e.ErrorResponse)
		return
	}
	if s.drain() && (s.history.block || s.link.unsynced) {
		s.abortUpstream()
	}
	e := pgerr.From(err)
	s.report(&pgproto3.ErrorResponse{
		Severity: "ERROR", SeverityUnlocalized: "ERROR", Code: string(e.Code), Message: printable(e.Message), Detail: printable(e.Detail), Hint: printable(e.Hint),
	})
}

func (s *session) report(e *pgproto3.ErrorResponse) {
	response := encode(nil, e)
	s.out = append(s.out, response...)
	s.link.meter.finish(&s.link.timing, s.link.meter.fail(response))
}

// describeRows sends the columns of a result, or NoData if fields is nil.
func (s *session) describeRows(fields []pgproto3.FieldDescription, formats []int16) {
	if fields == nil {
		s.out = signal(s.out, 'n')
		return
	}
	start := len(s.out)
	out := binary.BigEndian.AppendUint16(signal(s.out, 'T'), uint16(len(fields)))
	for i := range fields {
		f := &fields[i]
		out = binary.BigEndian.AppendUint32(append(append(out, f.Name...), 0), f.TableOID)
		out = binary.BigEndian.AppendUint16(out, f.TableAttributeNumber)
		out = binary.BigEndian.AppendUint32(out, f.DataTypeOID)
		out = binary.BigEndian.AppendUint16(out, uint16(f.DataTypeSize))
		out = append(binary.BigEndian.AppendUint32(out, uint32(f.TypeModifier)), 0, 0)
		if isBinary(formats, i) {
			out[len(out)-1] = 1
		}
	}
	setLength(out, start)
	s.out = out
}

// sendRows sends the rest of a portal, or at most limit rows if that is positive.
func (s *session) sendRows(p *portal, limit int32) {
	from, n := p.sent, int64(0)
	for ; p.sent < len(p.rows) && (limit <= 0 || n < int64(limit)); n++ {
		p.sent += 1 + int(binary.BigEndian.Uint32(p.rows[p.sent+1:]))
	}
	if rows := p.rows[from:p.sent]; len(rows) > flushSize {
		_ = cmp.Or(s.flush(), s.link.write(rows)) // a failure ends the session at its next write
	} else {
		s.out = append(s.out, rows...)
	}
	if limit > 0 && n == int64(limit) {
		s.out = signal(s.out, 's')
		return
	}
	start := len(s.out)
	s.out = signal(s.out, 'C')
	if p.compiled.explain != nil {
		s.out = append(s.out, "EXPLAIN\x00"...)
	} else {
		s.out = append(strconv.AppendInt(append(s.out, "SELECT "...), n, 10), 0)
	}
	setLength(s.out, start)
	p.rows, p.sent = emptied(p.rows), 0
}
