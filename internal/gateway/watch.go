package gateway

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/watch"
)

// notifier keeps a session's watches. Their rights are those of its upstream session, so
// a round of them runs as a statement of the client's would: with working held, between
// transactions, and on an answer that the upstream gave after the round began.
//
// Only the upstream knows whether a transaction has committed, and which of its savepoints
// were rolled back. So the place in the subscriber's journal is kept there, in a setting:
//
//	BEGIN; watch           the journal has +1        the setting is 1
//	SAVEPOINT; watch       +1 +2                     2
//	ROLLBACK TO; COMMIT    +1 +2                     1, so only the first watch starts
//
// RESET ALL clears that too, so it is read only if something has been undone since it was set.
type notifier struct {
	subscriber *watch.Subscriber
	runner     *watch.Runner
	closed     chan struct{}
	// patience is how long the client's messages wait for a watch's query. Only the session's goroutine uses it.
	patience time.Duration

	// The session's working guards the rest.

	// journalling is set once the running statement has changed the journal, from statementMark on.
	// unchecked has its new watches.
	journalling   bool
	statementMark int
	unchecked     []*watchedQuery
	// discards is that of the History when it was last looked at, and undoings when the journal last agreed with the upstream.
	discards, undoings uint64
	// checkAt is when to look for changes that no commit to a mirrored table tells of.
	checkAt time.Time
	// waits is set while work is due that the session's transaction holds back.
	waits bool
}

const (
	// checkInterval is how often a session with watches is asked for its rights and settings, if no row changes.
	checkInterval = time.Second
	// A round is followed by a pause, which doubles while watches are postponed.
	leastPause, mostPause = time.Millisecond, time.Second
)

const (
	readMarkQuery = "/* pgknn */ SELECT pg_catalog.current_setting('pgknn.watch_journal', true)"
	setMarkQuery  = "/* pgknn */ SELECT pg_catalog.set_config('pgknn.watch_journal', $1, false)"
)

// Watch makes a session a function.Watcher. finishJournal checks the query, once the calling statement has run.
func (v sessionView) Watch(channel, text string, params [][]byte) (int64, error) {
	if err := watch.CheckChannel(channel); err != nil {
		return 0, err
	}
	n, err := v.s.beginJournal()
	if err != nil {
		return 0, err
	}
	q := v.s.newWatchedQuery(text, params)
	n.unchecked = append(n.unchecked, q)
	return n.subscriber.Watch(watch.Spec{Channel: channel, Text: q.statement.text, Role: q.role, Query: q})
}

// Unwatch is the other method of a function.Watcher.
func (v sessionView) Unwatch(id int64) (bool, error) {
	n, err := v.s.beginJournal()
	if err != nil {
		return false, err
	}
	return n.subscriber.Unwatch(id), nil
}

// Watches lists those whose queries pg_stat_activity would show the role. The runs
// of a watch can tell of rows that a policy hides, so only a superuser sees them.
func (v sessionView) Watches() []catalog.Watch {
	facts := v.s.facts
	listed := v.s.gateway.watches.List(func(w *watch.Watch) bool { return w.Role == facts.Role || facts.ReadsStatistics })
	for i := 0; i < len(listed) && !facts.Superuser; i++ {
		listed[i].Runs = -1
	}
	return listed
}

// beginJournal readies the journal for the changes of the running statement.
func (s *session) beginJournal() (*notifier, error) {
	if s.notifier == nil {
		s.notifier = &notifier{
			subscriber: s.gateway.watches.Subscribe(s.key.ProcessID), runner: watch.NewRunner(&s.env, s.worker),
			closed: make(chan struct{}), patience: time.Second, discards: s.link.History.Discards,
		}
		go s.notify(s.notifier)
	}
	n := s.notifier
	if n.journalling {
		return n, nil
	}
	err := s.alignJournal()
	n.journalling, n.statementMark = true, n.subscriber.Mark()
	return n, err
}

// alignJournal forgets the changes that the drained upstream has rolled back, and all watches after DISCARD ALL.
func (s *session) alignJournal() error {
	n := s.notifier
	if n.discards != s.link.History.Discards {
		n.discards = s.link.History.Discards
		n.subscriber.EndAll()
	}
	if !n.subscriber.HasChanges() || n.undoings == s.link.History.Undoings {
		return nil
	}
	rows, err := s.link.Fetch(readMarkQuery, relay.Arguments{}, nil, true)
	if err != nil {
		return err
	}
	text, _ := rows[0].Cut()
	mark, _ := strconv.Atoi(string(text)) // it is empty if no transaction has kept it
	n.subscriber.RollBack(mark)
	n.undoings = s.link.History.Undoings
	return nil
}

// finishJournal ends a statement that has run here, and returns its error. If it has
// changed the journal and has not failed, it makes that a part of the upstream's transaction.
func (s *session) finishJournal(succeeded bool) error {
	n := s.notifier
	if n == nil || !n.journalling {
		return nil
	}
	unchecked := n.unchecked
	n.journalling, n.unchecked = false, nil
	if !succeeded {
		n.subscriber.RollBack(n.statementMark)
		return nil
	}
	for _, q := range unchecked {
		if err := q.check(); err != nil {
			n.subscriber.RollBack(n.statementMark)
			return err
		}
	}
	n.undoings = s.link.History.Undoings
	s.link.BeginImplicit()
	_, err := s.link.Fetch(setMarkQuery, relay.Texts(strconv.Itoa(n.subscriber.Mark())), nil, true)
	return err
}

// notify runs on the notifier's goroutine, until the session ends.
func (s *session) notify(n *notifier) {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for pause := leastPause; ; {
		select {
		case <-n.closed:
			return
		case <-n.subscriber.Signalled:
		case <-ticker.C:
		}
		postponed := s.notifyIfAtRest(n)
		pause = min(2*pause, mostPause)
		if !postponed {
			pause = leastPause
		}
		time.Sleep(pause)
	}
}

// notifyIfAtRest does the work that is due, unless the session is in a transaction.
// It reports whether some has to be tried again.
func (s *session) notifyIfAtRest(n *notifier) (postponed bool) {
	s.working.Lock()
	defer s.working.Unlock()
	running, woken := n.subscriber.Counts()
	checks := running > 0 && !time.Now().Before(n.checkAt)
	if s.ended || (woken == 0 && !checks && !n.subscriber.HasChanges()) {
		return false
	}
	// To wait for the reply to a whole query holds up nothing, as the upstream would finish that first.
	n.waits = s.midQuery || s.link.Unsynced() || !s.link.Drain() || !s.betweenTransactions()
	if n.waits {
		return false
	}
	postponed = s.runWatches(n, checks)
	if _, woken := n.subscriber.Counts(); woken > 0 || n.subscriber.HasChanges() {
		n.subscriber.Signal()
	}
	return postponed
}

// runWatches commits the journal, and sends a round of notifications. The session must be between transactions.
func (s *session) runWatches(n *notifier, checks bool) (postponed bool) {
	var err error
	defer s.rescue(&err)
	if s.alignJournal() != nil {
		return true
	}
	n.subscriber.Commit()
	s.gateway.mirror.Latest() // which makes the mirror show each commit soon, although no search waits for it
	s.askAnew()
	if checks {
		n.checkAt = s.arrived.Add(checkInterval / 2)
		s.wakeOutdated(n)
	}
	round := n.subscriber.Round()
	if len(round.Messages) > 0 && errors.Join(s.link.Pay(), s.link.Write(round.Messages)) != nil {
		s.client.HangUp()
	}
	return round.Postponed > 0
}

// askAnew makes the next searches rest on new answers, whatever staleness is allowed.
func (s *session) askAnew() {
	s.arrived = time.Now()
	for _, inq := range s.inquiries {
		inq.answer.Asked = time.Time{}
	}
}

// resumeWatches is called when the session has sent on all its client's messages. They may end a transaction.
func (s *session) resumeWatches() {
	if n := s.notifier; n != nil && (n.waits || n.subscriber.HasChanges()) {
		n.subscriber.Signal()
	}
}

// resumeWork takes working, for the client's next messages. It interrupts a watch whose query holds
// that for long. The next is given twice the time, so that a busy client cannot keep one from ever finishing.
func (s *session) resumeWork() {
	n := s.notifier
	if n == nil {
		s.working.Lock()
		return
	}
	const leastWait, mostWait = 100 * time.Microsecond, 10 * time.Millisecond
	interrupted := false
	for began := time.Now(); !s.working.TryLock(); {
		waited := time.Since(began)
		if waited > n.patience && s.runningSince.Load() != 0 {
			s.worker.Cancel(pgerr.From(context.Canceled))
			interrupted = true
		}
		time.Sleep(min(leastWait+waited/8, mostWait))
	}
	if interrupted {
		n.patience *= 2
		s.worker.Begin()
	}
}

// commitWatches is called before the session handles more messages, so that they find the last transaction's watches.
func (s *session) commitWatches() {
	n := s.notifier
	if n == nil || !s.betweenTransactions() || !s.link.TryDrain() {
		return
	}
	if n.subscriber.HasChanges() || n.discards != s.link.History.Discards {
		s.runWatches(n, false)
	}
}

// closeWatches ends the session's watches. It needs working.
func (s *session) closeWatches() {
	if n := s.notifier; n != nil {
		n.subscriber.EndAll()
		close(n.closed)
	}
}
