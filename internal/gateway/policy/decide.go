// Package policy decides where a gateway's statement runs. It does no I/O and reads
// no clock: Decide says what it must know next, and the gateway finds that out and calls it again.
//
//	a search arrives at 10.000     Decide: Ask
//	the session answers at 10.001  Decide: Wait   its rights and settings allow the search
//	the mirror has that snapshot   Decide: Here
//
// What a forwarded statement did cannot be read from its text, and a commit or a REVOKE can
// reach the upstream without passing the gateway. So a search rests on an answer that the
// upstream gave after the search arrived, like the read index of Raft (Ongaro, 2014).
// Only the decision to go upstream, which is never wrong, may rest on an older one.
package policy

import (
	"time"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/mirror"
)

// Action is what the gateway is to do next.
type Action uint8

// The actions.
const (
	Upstream Action = iota // forward the statement, or its translation
	Here                   // run it on the mirror
	Ask                    // drain the link or, if that is done, put the statement's Question
	Fetch                  // read, in the session, the definitions that the statement needs
	Wait                   // ask the mirror for the rows and the definitions that go with the answer
	Confirm                // the same, but older rows will do
)

// Verdict is an action, and the reason if it is Upstream or Here.
type Verdict struct {
	Action Action
	Reason Reason
	// SameMeaning says that the statement means upstream what it does here.
	SameMeaning bool
}

// Statement is what is known of one that may be a search.
type Statement struct {
	// Own marks one that calls pgknn's functions, and Explain an EXPLAIN.
	Own, Explain bool
	Needs        *Needs
	// Difference is that of Needs, under the Facts of the session's Answer if it has one.
	Difference Reason
	// Unread says that it may run here once the upstream's views, policies and functions have been read, or read again.
	Unread bool
}

// Answer is a session's last answer to the statement's Question.
type Answer struct {
	*Facts
	Moment
	// Asked is a time before the question was sent. Touched is when the session itself last gave the answer.
	Asked, Touched time.Time
	// History is the session's at Asked.
	History relay.History
	// Reached is set once the mirror has had the rows that go with the Moment.
	Reached bool
}

// Session is the state of a client's session.
type Session struct {
	// Arrived is when the statement was read.
	Arrived time.Time
	// Drained says that the upstream owes the session nothing, so that History is complete.
	Drained bool
	History *relay.History
	// Fragile says that a query of the gateway's, if it failed, would undo the client's work.
	Fragile bool
	// Alone says that no other statement can share the statement's transaction, whose level then makes no difference.
	Alone bool
	// Answer is nil if the question has not been put.
	Answer *Answer
}

// Mirror is the state of the mirror.
type Mirror struct {
	View *mirror.View
	// Consulted says that it has been asked, by Wait or Confirm, since the Answer. Obstacle is what it said.
	Consulted bool
	Obstacle  mirror.Obstacle
	// Lagging says that recent searches have waited for it in vain.
	Lagging bool
}

// Staleness is what the gateway's flags allow.
type Staleness struct {
	// Rights is how old an Answer may be, and Rows how old the mirror.
	Rights, Rows time.Duration
}

const (
	// refusalLife is how long an answer that sends a search upstream spares the next a question.
	refusalLife = 100 * time.Millisecond
	// pathLife is the same for a statement that is refused whatever the answer, unless the search path has changed.
	pathLife = 10 * time.Second
	// idleShare of the upstream's idle timeout is the longest that a busy session leaves it unasked.
	idleShare = 100
)

// IsUnicode reports whether a client with that encoding gets a UTF8 database's bytes as they are.
func IsUnicode(encoding string) bool { return encoding == "UTF8" || encoding == "SQL_ASCII" }

func goUpstream(reason Reason) Verdict { return Verdict{Action: Upstream, Reason: reason} }

// Decide returns the next step for a statement.
func Decide(st *Statement, s *Session, m *Mirror, flags Staleness) Verdict {
	if reason := knownUnasked(st, s, m); reason.Exists() {
		return goUpstream(reason)
	}
	if !s.Drained {
		return Verdict{Action: Ask}
	}
	if !IsUnicode(s.History.Encoding) {
		return goUpstream(Reason{Cause: Encoding})
	}
	allowed := flags.under(s.Answer)
	if !s.answerHolds(st.Needs, allowed.Rights) {
		return Verdict{Action: Ask}
	}
	if st.Unread {
		return s.decideToFetch()
	}
	if st.Difference.Exists() {
		return goUpstream(st.Difference)
	}
	if len(st.Needs.Tables) == 0 {
		return Verdict{Action: Here, Reason: Reason{Cause: MirrorServes}, SameMeaning: true}
	}
	if reason := s.transactionDiffers(); reason.Exists() {
		return Verdict{Action: Upstream, Reason: reason, SameMeaning: true}
	}
	return decideOnRows(s, m, allowed)
}

// decideToFetch allows that only where the session sees the definitions that any other would, and prints them alike.
func (s *Session) decideToFetch() Verdict {
	switch a := s.Answer; {
	case !s.answerIsCurrent():
		return Verdict{Action: Ask}
	case s.transactionDiffers().Exists():
		return goUpstream(s.transactionDiffers())
	case !a.printsExactly():
		return goUpstream(Reason{Cause: FormatSetting})
	case s.Fragile:
		return goUpstream(Reason{Cause: CannotAsk})
	}
	return Verdict{Action: Fetch}
}

// knownUnasked returns a reason to go upstream that needs no question, which would cost a fair part of the search.
func knownUnasked(st *Statement, s *Session, m *Mirror) Reason {
	a, h := s.Answer, s.History
	switch {
	case st.Own, st.Explain:
		return Reason{} // a translation needs the answer, and EXPLAIN the true reason
	case s.Drained && h.Wrote:
		return Reason{Cause: TransactionWrote}
	case a == nil || a.History.Settings != h.Settings:
	case st.Needs.Refusal.Exists() && !st.Unread && s.Arrived.Sub(a.Asked) < pathLife:
		return st.Needs.Refusal
	case s.Arrived.Sub(a.Asked) > refusalLife:
	case st.Difference.Exists() && !st.Unread:
		return st.Difference
	case s.Drained && a.History.Endings == h.Endings && s.transactionDiffers().Exists():
		return s.transactionDiffers()
	}
	if m.Lagging {
		return Reason{Cause: MirrorBehind}
	}
	return Reason{}
}

// under returns what is allowed to a session that may have set pgknn.max_staleness. That never loosens rights.
func (flags Staleness) under(a *Answer) Staleness {
	if a == nil || a.maxStaleness == nil {
		return flags
	}
	return Staleness{Rights: min(flags.Rights, *a.maxStaleness), Rows: *a.maxStaleness}
}

// AllowsStaleRows reports whether the flags, or the session's setting, let the mirror's age matter.
func (flags Staleness) AllowsStaleRows(f *Facts) bool {
	return flags.Rows > 0 || (f != nil && f.maxStaleness != nil && *f.maxStaleness > 0)
}

// answerIsCurrent reports whether the answer was given after the statement arrived.
func (s *Session) answerIsCurrent() bool { return !s.Answer.Asked.Before(s.Arrived) }

func (s *Session) answerHolds(n *Needs, maxAge time.Duration) bool {
	a, h := s.Answer, s.History
	switch {
	case a == nil || a.History.Changes != h.Changes:
		return false
	case n.Depends&function.OnClock != 0:
		return s.answerIsCurrent() && a.History.Endings == h.Endings && a.History.Block == h.Block
	}
	return s.answerIsCurrent() || (s.Arrived.Sub(a.Asked) < maxAge && !s.seemsIdle())
}

// seemsIdle reports whether the upstream must hear from the session, lest it end that as idle.
func (s *Session) seemsIdle() bool {
	a := s.Answer
	return a.IdleTimeout > 0 && s.Arrived.Sub(a.Touched) > a.IdleTimeout/idleShare
}

// MayShare reports whether another session's answer will do, if it has the same Facts as this
// one's last. Nothing else can have changed in a session that has forwarded nothing since.
func (s *Session) MayShare() bool {
	a := s.Answer
	return a != nil && a.History.Changes == s.History.Changes && !s.History.Block && !s.seemsIdle()
}

func (s *Session) transactionDiffers() Reason {
	switch a := s.Answer; {
	case a.Wrote:
		return Reason{Cause: TransactionWrote}
	case a.keepsSnapshot && !s.Alone:
		return Reason{Cause: OwnSnapshot}
	}
	return Reason{}
}

// decideOnRows is the rest of Decide, for a statement that lacks only the right rows.
func decideOnRows(s *Session, m *Mirror, allowed Staleness) Verdict {
	a, asOf := s.Answer, m.View.AsOf
	here := Verdict{Action: Here, Reason: Reason{Cause: MirrorServes}, SameMeaning: true}
	hasOwnWrites := a.Reached || !asOf.Before(s.History.WroteAt)
	recentEnough := allowed.Rows > 0 && s.Arrived.Sub(asOf) < allowed.Rows && hasOwnWrites && a.Server == m.View.Server
	switch {
	case m.Consulted && m.Obstacle != mirror.NoObstacle:
		reason := obstacleReason(m.Obstacle)
		return Verdict{Action: Upstream, Reason: reason, SameMeaning: reason.Cause == MirrorBehind}
	case m.Consulted && (a.Reached || recentEnough):
		return here
	case recentEnough && allowed.Rights > 0:
		return here
	case recentEnough:
		return Verdict{Action: Confirm}
	case !s.answerIsCurrent():
		return Verdict{Action: Ask}
	}
	return Verdict{Action: Wait}
}

func obstacleReason(o mirror.Obstacle) Reason {
	switch o {
	case mirror.Ahead:
		return Reason{Cause: MirrorAhead}
	case mirror.CommitHidden:
		return Reason{Cause: CommitHidden}
	case mirror.DefinitionChanged:
		return Reason{Cause: DefinitionChanged}
	case mirror.TableLoading:
		return Reason{Cause: MirrorLoading}
	case mirror.TableFailed, mirror.NotMirrored:
		return Reason{Cause: NotMirrored}
	case mirror.AnotherServer:
		return Reason{Cause: OtherServer}
	}
	return Reason{Cause: MirrorBehind}
}
