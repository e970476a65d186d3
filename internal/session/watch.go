package session

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/watch"
	"github.com/pgknn/pgknn/wire"
)

// notifier sends a session's notifications. As in PostgreSQL, they come only between
// transactions: from the session's goroutine just before it says that it is ready, and
// from the notifier's own while the client is silent.
type notifier struct {
	subscriber *watch.Subscriber
	conn       *wire.Conn
	// resting is set while the session is between transactions, and waits for its client.
	resting atomic.Bool
	stop    context.CancelFunc
	// roundBegan is the UnixNano at which the running round began, or 0.
	roundBegan atomic.Int64

	// sending is held from the start of a round until the client has its messages, and to
	// end a watch. So no notification follows the commit of an unwatch. It guards runner.
	sending sync.Mutex
	runner  *watchRunner
}

const (
	// restPatience is about the longest that a statement's result waits for its session's watches.
	restPatience = time.Second
	// retryInterval is that between tries to take sending.
	retryInterval = 200 * time.Microsecond
)

func (s *Session) startNotifier() *notifier {
	if n := s.notifier.Load(); n != nil {
		return n
	}
	ctx, stop := context.WithCancel(context.Background())
	n := &notifier{
		subscriber: s.engine.watches.Subscribe(s.ProcessID()), conn: s.conn, stop: stop,
		runner: s.engine.newWatchRunner(ctx),
	}
	s.notifier.Store(n)
	go n.serve(ctx)
	return n
}

// Watch makes s a function.Watcher. It runs the query once, so that a fault is the caller's error.
func (s *Session) Watch(channel, text string, params [][]byte) (int64, error) {
	if s.conn == nil {
		return 0, pgerr.Unsupported("a watch without a client").WithHint("Connect to pgknn serve.")
	}
	if err := watch.CheckChannel(channel); err != nil {
		return 0, err
	}
	trial, end := context.WithCancel(s.env.Context)
	defer end()
	q := s.newWatchedQuery(text, params, s.engine.newWatchRunner(trial))
	if err := q.try(s.store.Snapshot()); err != nil {
		return 0, err
	}
	n := s.startNotifier()
	q.runner = n.runner
	return n.subscriber.Watch(watch.Spec{Channel: channel, Text: q.text, Role: s.user, Query: q})
}

// Unwatch is the other method of a function.Watcher.
func (s *Session) Unwatch(id int64) (bool, error) {
	n := s.notifier.Load()
	return n != nil && n.subscriber.Unwatch(id), nil
}

// Watches lists the server's. A read-only login sees those of its own sessions only.
func (s *Session) Watches() []catalog.Watch {
	return s.engine.watches.List(func(w *watch.Watch) bool { return !s.readOnly || w.Role == s.user })
}

// The methods below allow a nil notifier, which is that of a session that has never watched.

// serve runs on the notifier's goroutine, until the session ends.
func (n *notifier) serve(ctx context.Context) {
	defer func() {
		n.sending.Lock()
		defer n.sending.Unlock()
		n.subscriber.EndAll()
	}()
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.subscriber.Signalled:
		}
		if n.sendWhileResting() != nil {
			<-ctx.Done() // the session finds the fault for itself
			return
		}
	}
}

func (n *notifier) sendWhileResting() error {
	n.sending.Lock()
	defer n.sending.Unlock()
	if !n.resting.Load() {
		return nil
	}
	err := n.send(n.round())
	n.signalIfWoken()
	return err
}

func (n *notifier) round() watch.Round {
	n.runner.worker.Begin()
	n.roundBegan.Store(time.Now().UnixNano())
	defer n.roundBegan.Store(0)
	return n.subscriber.Round()
}

func (n *notifier) send(r watch.Round) error {
	if len(r.Messages) == 0 {
		return nil
	}
	return n.conn.Notify(r.Messages)
}

func (n *notifier) signalIfWoken() {
	if _, woken := n.subscriber.Counts(); woken > 0 {
		n.subscriber.Signal()
	}
}

// rest sends what the commits so far have changed, and leaves later ones to the notifier's
// goroutine. It leaves these too if they take long, so that no watch can hold up its session.
func (n *notifier) rest(hub *watch.Hub) {
	if n == nil {
		return
	}
	deadline := time.Now().Add(restPatience)
	if n.takeSendingBy(deadline) {
		n.sendDue(hub, deadline)
		n.sending.Unlock()
	}
	if _, left := n.subscriber.Counts(); left > 0 {
		_ = n.conn.Flush() // a watch's number comes before its first notification; the session finds any fault
	}
	n.resting.Store(true)
	n.signalIfWoken()
}

// takeSendingBy gives up at once on a round that has already taken long.
func (n *notifier) takeSendingBy(deadline time.Time) bool {
	for !n.sending.TryLock() {
		began := n.roundBegan.Load()
		if time.Now().After(deadline) || (began != 0 && time.Since(time.Unix(0, began)) > restPatience) {
			return false
		}
		time.Sleep(retryInterval)
	}
	return true
}

// sendDue needs sending.
func (n *notifier) sendDue(hub *watch.Hub, deadline time.Time) {
	if running, _ := n.subscriber.Counts(); running > 0 {
		hub.CatchUp()
	}
	_, due := n.subscriber.Counts()
	if due == 0 {
		return
	}
	alarm := time.AfterFunc(time.Until(deadline), func() { n.cancel(pgerr.From(context.Canceled)) })
	defer alarm.Stop()
	for due > 0 && time.Now().Before(deadline) {
		r := n.round()
		if len(r.Messages) > 0 && (n.conn.Flush() != nil || n.send(r) != nil) {
			return
		}
		if r.Postponed > 0 {
			return
		}
		due -= r.Taken
	}
}

// pause holds notifications back, as a request has begun.
func (n *notifier) pause() {
	if n != nil {
		n.resting.Store(false)
	}
}

func (n *notifier) mark() int {
	if n == nil {
		return 0
	}
	return n.subscriber.Mark()
}

func (n *notifier) rollBack(mark int) {
	if n != nil {
		n.subscriber.RollBack(mark)
	}
}

func (n *notifier) commit() {
	if n != nil && n.subscriber.HasChanges() {
		n.interrupt()
		defer n.sending.Unlock()
		n.subscriber.Commit()
	}
}

// discard ends every watch, so that a pool's next user of the connection gets none of them.
func (n *notifier) discard() {
	if n != nil {
		n.interrupt()
		defer n.sending.Unlock()
		n.subscriber.EndAll()
	}
}

// interrupt takes sending without waiting for a long query, which may be that of the watch that is to end.
func (n *notifier) interrupt() {
	for !n.sending.TryLock() {
		n.cancel(pgerr.From(context.Canceled))
		time.Sleep(retryInterval)
	}
}

// running returns the round that is under way, if any, for the memory guard. Any goroutine may call it.
func (n *notifier) running(s *Session) (_ memory.Statement, runs bool) {
	if n == nil {
		return memory.Statement{}, false
	}
	began := n.roundBegan.Load()
	return memory.Statement{
		ProcessID: s.ProcessID(), User: s.user, Began: time.Unix(0, began), Used: n.runner.env.Memory.Used(),
		Cancel: n.cancel, Terminate: n.conn.Terminate,
	}, began != 0
}

// cancel interrupts the query of a watch, for which the session may be waiting. Any goroutine may call it.
func (n *notifier) cancel(cause *pgerr.Error) {
	if n != nil {
		n.runner.worker.Cancel(cause)
	}
}

// close has the notifier's goroutine end the watches, once the connection's end has freed it from any write.
func (n *notifier) close() {
	if n != nil {
		n.resting.Store(false)
		n.stop()
	}
}
