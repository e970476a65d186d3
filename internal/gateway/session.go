package gateway

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// flushSize is how many bytes of answers are gathered before a write.
const flushSize = 64 << 10

// session is one client's state in the gateway. One goroutine uses it, except where a field says otherwise.
type session struct {
	gateway        *Gateway
	client         *wire.Client
	in             *wire.Reader
	link           *relay.Link
	key            relay.Key
	user, database string
	meter          *meter
	// ledger is nil for a replication connection, which only passes through.
	ledger *ledger

	// working is held except while the session waits for its client. It guards the
	// session against Drain, which sets ended.
	working sync.Mutex
	ended   bool
	// arrived is when the messages at hand were read.
	arrived time.Time
	// midQuery is set from a message of an extended query until its Sync, and skipping
	// from an error of the gateway's making until then.
	midQuery, skipping bool

	env    function.Env
	worker *engine.Worker
	store  *storage.Session
	// runningSince is the UnixNano at which a query began to run here, or 0. Any goroutine may read it.
	runningSince atomic.Int64

	// facts are those of the last answer, to whichever question.
	facts *policy.Facts
	// inquiries has the questions that the session has been put.
	inquiries map[*question]*inquiry
	// unaskedUntil is when a session that has failed to answer a question is next put one.
	unaskedUntil time.Time
	// deallocations is that of the History when the prepared statements were last listed.
	deallocations uint64
	// alterations is that of the History when the mirror last caught up with them.
	alterations uint64
	// advice is the rows of pgknn.advice, for the statement that is reading them.
	advice [][]types.Value
	// notifier is nil until the session watches. Its goroutine uses the session too, with working held.
	notifier *notifier

	// statements and portals have the names that the gateway knows.
	statements map[string]*statement
	portals    map[string]*portal
	// unnamed is the client's unnamed statement, and result its unnamed portal if hasResult.
	unnamed   *statement
	result    portal
	hasResult bool
	// The upstream's unnamed statement or portal is stale when the client has replaced it here.
	staleStatement, stalePortal bool
	// boundName is that of the portal that was last bound upstream, and boundRequest will execute it.
	boundName    string
	boundRequest relay.Request
	// setsIsolation is set once a statement that may set an isolation level has been prepared.
	setsIsolation bool

	// The memory that statements reuse. scanned is the shape of scannedFor.
	simple     statement
	scanned    sql.Shape
	scannedFor *statement
	lastBind   wire.Bind
	params     []types.Value
	timer      *time.Timer
}

func (g *Gateway) newSession(client *wire.Client, login *relay.Session, parameters map[string]string) *session {
	user := parameters["user"]
	s := &session{
		gateway: g, client: client, in: login.FromClient, link: login.Link, key: login.Key,
		user: user, database: cmp.Or(parameters["database"], user),
		meter: g.newMeter(login.Key, parameters), store: g.db.NewSession(),
		inquiries: map[*question]*inquiry{}, statements: map[string]*statement{}, portals: map[string]*portal{},
	}
	if parameters["replication"] == "" {
		s.ledger = g.ledgerOf(user, s.inMirroredDatabase())
	}
	s.link.Meter, s.link.AnswerLimit = s.meter, g.config.MaxQueryMemory
	s.worker = engine.NewWorker(context.Background(), &s.env)
	s.env.Session, s.env.Memory.Limit = sessionView{s: s}, g.config.MaxQueryMemory
	return s
}

func (s *session) inMirroredDatabase() bool { return s.database == s.gateway.Database() }

// stop ends the session. Any goroutine may call it.
func (s *session) stop() {
	s.worker.Cancel(pgerr.From(context.Canceled))
	s.link.Interrupt()
}

// serve handles the client's messages until either side hangs up.
func (s *session) serve() (err error) {
	if s.link.Pay() != nil {
		return nil
	}
	var pump sync.WaitGroup
	pump.Go(func() {
		if abandoned := s.link.Pump(); !abandoned {
			s.client.HangUp()
		}
	})
	defer pump.Wait()
	defer s.link.Abandon()
	s.working.Lock()
	defer s.working.Unlock()
	defer s.closeWatches()
	for err == nil {
		if m := s.in.Next(); m != nil {
			err = s.handle(m)
		} else {
			err = s.receive()
		}
	}
	return err
}

// receive sends all that is due, and waits for the client's next messages.
func (s *session) receive() error {
	if err := s.link.Flush(); err != nil {
		return err
	}
	s.resumeWatches()
	s.working.Unlock()
	err := s.in.Fill()
	s.resumeWork()
	s.commitWatches()
	s.awaitRelease()
	s.arrived = time.Now()
	if s.ended || (s.gateway.draining.Load() && s.betweenTransactions()) {
		return wire.ErrShutdown
	}
	return err
}

// awaitRelease lets a migration that has committed the loss of a table's key go on to update that table.
func (s *session) awaitRelease() {
	if !s.link.TryDrain() || s.alterations == s.link.History.Alterations || s.link.InTransaction() {
		return
	}
	s.alterations = s.link.History.Alterations
	if s.inMirroredDatabase() {
		s.gateway.mirror.AwaitRelease()
	}
}

func (s *session) forward(m wire.Message) { s.link.Send(m, relay.Request{}) }

// errBlocked says that a message is to be forwarded as it is, for the upstream to refuse or to discard.
var errBlocked = errors.New("the upstream would not run the statement now")

// failed reports whether an error is a statement's, and is for the gateway to send.
func failed(err error) bool { return err != nil && !errors.Is(err, errBlocked) }

func (s *session) handle(m wire.Message) error {
	kind := m.Kind()
	switch {
	case kind == 'X':
		s.forward(m)
		return cmp.Or(s.link.Flush(), io.EOF)
	case s.ledger == nil:
		s.forward(m)
		return nil
	}
	switch err := s.dispatch(m); {
	case errors.Is(err, io.ErrClosedPipe):
		return err
	case errors.Is(err, errBlocked):
		s.forward(m)
	case err != nil:
		s.fail(err)
		if kind == 'Q' {
			s.sync()
		}
	}
	if kind == 'Q' || kind == 'E' {
		s.meter.Finish(&s.link.Timing, pgerr.SuccessfulCompletion)
	}
	if len(s.link.Owed) > flushSize || kind == 'H' {
		return s.link.Pay()
	}
	return nil
}

func (s *session) dispatch(m wire.Message) error {
	kind := m.Kind()
	s.midQuery = kind == 'P' || kind == 'B' || kind == 'D' || kind == 'E' || (kind == 'H' && s.midQuery)
	switch {
	case kind == 'S':
		s.sync()
	case s.skipping:
	case kind == 'Q':
		return s.query(m)
	case kind == 'P':
		return s.parse(m)
	case kind == 'B':
		return s.bindPortal(m)
	case kind == 'D':
		return s.describe(m)
	case kind == 'E':
		return s.execute(m)
	case kind == 'C':
		s.close(m)
	case kind != 'H' || s.link.Unsynced():
		s.forward(m)
	}
	return nil
}

// sync ends a simple or an extended query. The upstream hears of it only if it took part.
func (s *session) sync() {
	s.skipping = false
	status, idle := s.link.Idle()
	if !idle {
		s.forward(relay.Sync)
		return
	}
	s.link.Owed = wire.AppendReady(s.link.Owed, status)
	if status == wire.Idle {
		s.hasResult = false
		clear(s.portals)
	}
}

// acknowledge sends the client a message with no body.
func (s *session) acknowledge(kind byte) { s.link.Owed = wire.AppendSignal(s.link.Owed, kind) }

// fail reports an error that the upstream has not sent the client, and aborts its transaction.
func (s *session) fail(err error) {
	s.skipping = true
	var code pgerr.Code
	if e, ok := errors.AsType[*relay.Error](err); ok {
		code = e.State()
		s.link.Owed = e.Append(s.link.Owed)
	} else {
		if s.link.Drain() && s.link.InTransaction() {
			s.link.Abort()
		}
		e := *s.worker.Cause(err)
		e.Position, code = 0, e.Code // the position may be in a text that the client has not seen
		s.link.Owed = wire.AppendError(s.link.Owed, "ERROR", &e)
	}
	s.meter.Fail(code)
	s.meter.Finish(&s.link.Timing, code)
}
