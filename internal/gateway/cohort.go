package gateway

import (
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/gateway/policy"
)

// cohort is the sessions that last gave the same Facts to a question. Those of them that have
// forwarded nothing since can share an answer, so long as it is asked after their searches arrived:
//
//	A arrives, and asks
//	B and C arrive. A's question is older than their searches, so they wait as the next round
//	A is answered, and gives the round its turn. B asks, for C too
//
// A session that has forwarded something must ask for itself, and at once. It takes the waiting round along.
// So the busier the gateway, the fewer questions for each search. If the one who asks
// finds that its Facts have changed, the others each ask for themselves.
type cohort struct {
	row   string
	facts *policy.Facts

	mu     sync.Mutex // guards the rest, and next's fields until it is taken out
	asking int        // the questions that are under way
	next   *round     // or nil
}

// round is the sessions that wait for one question.
type round struct {
	members int
	// turn lets one member ask. It has been sent to if hasTurn.
	turn    chan struct{}
	hasTurn bool
	// done is closed once the rest is set. asked is zero if there is no answer to share.
	done   chan struct{}
	asked  time.Time
	moment policy.Moment
}

const (
	// questionSpacing is the part of a round trip that allows one more question to be under
	// way. With a distant upstream, waiting for a whole trip would cost more than sharing saves.
	questionSpacing = 150 * time.Microsecond
	// roundPatience is how long a session waits for another's question, before it asks its own.
	roundPatience = 50 * time.Millisecond
)

// join returns the round to wait for, or nil if the caller may ask at once and must then call pass.
func (c *cohort) join(maxAsking int) *round {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.asking < maxAsking && c.next == nil {
		c.asking++
		return nil
	}
	if c.next == nil {
		c.next = &round{turn: make(chan struct{}, 1), done: make(chan struct{})}
	}
	c.next.members++
	return c.next
}

// lead lets the caller ask at once, and returns the round that waits, or nil. The caller must then call pass.
func (c *cohort) lead() *round {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.asking++
	r := c.next
	if r == nil || r.hasTurn {
		return nil
	}
	c.next = nil
	return r
}

// pass ends a question. If too few are left under way, it gives the next round a turn.
func (c *cohort) pass(maxAsking int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.next; r != nil && !r.hasTurn && c.asking <= maxAsking {
		r.hasTurn = true
		r.turn <- struct{}{}
		return
	}
	c.asking--
}

// start closes the next round, whose turn the caller has taken, to later arrivals.
func (c *cohort) start() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.next = nil
}

// leave takes out of a round a member that will wait no longer. The last to leave gives up its turn.
func (c *cohort) leave(r *round) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r.members--
	if r.members > 0 || c.next != r {
		return
	}
	c.next = nil
	if r.hasTurn {
		c.asking--
	}
}

// askWithCohort gets a new answer to a question from whichever session of the cohort asks next.
func (s *session) askWithCohort(q *question, inq *inquiry) error {
	c := inq.cohort
	r := c.join(s.gateway.questions.maxAsking())
	if r == nil {
		return s.askForRound(q, inq, nil)
	}
	if s.timer == nil {
		s.timer = time.NewTimer(roundPatience)
	}
	s.timer.Reset(roundPatience)
	defer s.timer.Stop()
	select {
	case <-r.turn:
		c.start()
		return s.askForRound(q, inq, r)
	case <-s.timer.C:
		c.leave(r)
	case <-r.done:
		if !r.asked.IsZero() && inq.followsReload(r.moment.Reloaded) {
			a := &inq.answer
			a.Moment, a.Asked, a.History, a.Reached = r.moment, r.asked, s.link.History, false
			return nil
		}
	}
	return s.askAlone(q, inq)
}

// reloadSpread is how long a reload may take to reach all the upstream's sessions, which are signalled one by one.
const reloadSpread = time.Second

// followsReload reports whether the session's own last answer came after it had the reload that another
// session had at that time. A reload may change this session's settings, and not those that the other has SET.
func (inq *inquiry) followsReload(at time.Time) bool {
	return !inq.own.Reloaded.Before(at) || inq.own.Clock.After(at.Add(reloadSpread))
}

// askForRound asks in the turn that the session holds, for itself and for a round unless that is nil.
func (s *session) askForRound(q *question, inq *inquiry, r *round) error {
	c := inq.cohort
	if r != nil {
		defer close(r.done)
	}
	defer c.pass(s.gateway.questions.maxAsking())
	err := s.askAlone(q, inq)
	if r != nil && err == nil && inq.cohort == c {
		r.asked, r.moment = inq.answer.Asked, inq.answer.Moment
	}
	return err
}

// maxAsking returns how many questions of a cohort may be under way before a session waits to share one.
func (qs *questions) maxAsking() int { return 1 + int(qs.roundTrip.Load()/int64(questionSpacing)) }
