package gateway

import (
	"errors"
	"time"

	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/wire"
)

// verdict is where a statement runs, and the version that it runs on if that is here.
type verdict struct {
	policy.Verdict
	version mirror.Version
	// clock is the upstream's now(), as of the session's answer.
	clock time.Time
}

func (v *verdict) here() bool { return v.Action == policy.Here }

func upstreamFor(cause policy.Cause) verdict {
	return verdict{Verdict: policy.Verdict{Action: policy.Upstream, Reason: policy.Reason{Cause: cause}}}
}

// maxSteps bounds those of routing. It takes more than a few only while definitions keep changing.
const maxSteps = 16

// routing is the state of one statement on its way to a verdict.
type routing struct {
	statement policy.Statement
	session   policy.Session
	mirror    policy.Mirror
	version   mirror.Version
	// question is the statement's, and consultedOn the one on whose answer the mirror was last consulted.
	question, consultedOn *question
	// boundBefore says that the statement came with a binding, whose literals are settled.
	boundBefore bool
	// arguments is nil until the statement has them. unprofitable is the verdict on the plan of plannedFor.
	arguments    *wire.Bind
	plannedFor   *binding
	unprofitable bool
}

// use takes a version about which the mirror has not been consulted.
func (r *routing) use(version mirror.Version) { r.version, r.consultedOn = version, nil }

// latest returns the mirror's latest version. Only where its age matters does the mirror spend questions on knowing that.
func (s *session) latest() mirror.Version {
	if s.gateway.config.staleness().AllowsStaleRows(s.facts) {
		return s.gateway.mirror.Latest()
	}
	return s.gateway.mirror.Published()
}

// route does what the policy asks until it has a verdict. If that is Here, st.chosen has its binding.
// arguments is nil for one that is only being prepared.
func (s *session) route(st *statement, arguments *wire.Bind) (verdict, error) {
	g := s.gateway
	s.worker.Begin()
	s.env.Format.Now = s.arrived
	switch {
	case !st.own && !s.inMirroredDatabase():
		return upstreamFor(policy.OtherDatabase), nil
	case !st.own && s.arrived.Before(s.unaskedUntil):
		return upstreamFor(policy.CannotAsk), nil
	}
	r := routing{
		statement:   policy.Statement{Own: st.own, Explain: st.class.Explain},
		session:     policy.Session{Arrived: s.arrived, Drained: s.link.TryDrain(), History: &s.link.History},
		mirror:      policy.Mirror{Lagging: g.lagging.skips()},
		version:     s.latest(),
		boundBefore: st.chosen.binding != nil,
		arguments:   arguments,
	}
	for range maxSteps {
		if err := s.observe(st, &r); err != nil {
			return upstreamFor(policy.TransactionFailed), err
		}
		switch decided := policy.Decide(&r.statement, &r.session, &r.mirror, g.config.staleness()); decided.Action {
		case policy.Ask:
			if err := s.learn(st, &r); err != nil {
				return s.unanswered(err)
			}
		case policy.Fetch:
			if err := s.fetchDefinitions(st, &r); err != nil {
				return upstreamFor(policy.CannotAsk), unlessRecovered(err)
			}
		case policy.Wait:
			s.awaitMirror(st, &r)
		case policy.Confirm:
			s.confirmDefinitions(st, &r)
		default:
			return s.conclude(decided, &r)
		}
	}
	return upstreamFor(policy.DefinitionChanged), nil
}

// conclude returns the verdict, and has the engine follow the answer that it rests on.
func (s *session) conclude(decided policy.Verdict, r *routing) (verdict, error) {
	v := verdict{Verdict: decided, version: r.version}
	if v.here() {
		s.useFacts(r.session.Answer.Facts)
		v.clock = r.session.Answer.Clock
	} else if r.session.Drained {
		return v, s.env.Context.Err() // an idle upstream has ignored a cancel that came on the way
	}
	return v, nil
}

// observe brings up to date all that the policy reads.
func (s *session) observe(st *statement, r *routing) error {
	if r.session.Drained {
		r.session.Fragile = !s.link.CanTry()
		r.session.Alone = st.watched && !s.link.InTransaction()
		if s.link.History.Failed {
			return errBlocked
		}
		if err := s.forgetDeallocated(); err != nil {
			return err
		}
		if st.deallocated {
			return errBlocked
		}
	}
	if dialect := r.version.View.Dialect; dialect != nil {
		s.env.Upstream, s.env.Format.UpstreamVersion = &dialect.Upstream, dialect.Upstream.Version
	}
	if s.facts == nil || !s.inMirroredDatabase() {
		s.judge(st, r, unbound)
		return nil
	}
	for s.bind(st, &st.plain, r.version, nil) {
		r.use(s.latest()) // which knows of the new binding's functions
	}
	st.chosen = st.plain
	s.judge(st, r, st.plain.binding)
	if st.callsUpstreamsOwn(r.version.View.Dialect) {
		r.statement.Difference = policy.Reason{Cause: policy.RivalFunction, Subject: st.class.Functions[0]}
		return nil
	}
	if x := s.expansionFor(st, r.statement.Difference); x != nil {
		s.observeExpanded(st, r, x)
	}
	if !r.statement.Difference.Exists() && !r.statement.Unread && s.leavesUpstream(st, r) {
		r.statement.Needs, r.statement.Difference = &asFast, asFast.Refusal
	}
	return nil
}

// judge has the policy look at a binding.
func (s *session) judge(st *statement, r *routing, b *binding) {
	view, form := r.version.View, s.form()
	r.question = s.gateway.questions.about(b, view, form)
	r.statement.Needs, r.statement.Difference, r.statement.Unread = &b.needs, b.needs.Refusal, false
	r.session.Answer = nil
	// An answer under another path or role than the binding's is of no use.
	if inq := s.inquiries[r.question]; inq != nil && inq.cohort != nil && inq.answer.SameScope(s.facts) {
		r.session.Answer = &inq.answer
		r.statement.Difference = b.difference(st, inq.answer.Facts, view, form)
	}
	r.mirror.View, r.mirror.Consulted = view, r.consultedOn == r.question
}

// asFast stands for the needs of a statement that is not worth running here.
var asFast = policy.Needs{Refusal: policy.Reason{Cause: policy.UpstreamIsAsFast}}

// leavesUpstream reports whether a statement's plan is no better than the upstream's would be.
// An order by distance with a LIMIT needs no plan to say.
func (s *session) leavesUpstream(st *statement, r *routing) bool {
	b := st.chosen.binding
	if st.own || b.needs.Search {
		return false
	}
	if r.plannedFor != b {
		r.plannedFor, r.unprofitable = b, b.unprofitable.skips()
		if !r.unprofitable && r.arguments != nil {
			s.env.TextSortsByBytes = b.needs.TextSortsByBytes(r.version.View)
			r.unprofitable = !s.beatsUpstream(st, r.version.Snapshot, r.arguments)
			b.unprofitable.note(r.unprofitable)
		}
	}
	return r.unprofitable
}

// unbound stands for the binding of a statement until the session's path is known, and for ever in another database.
var unbound = &binding{needs: policy.Needs{Refusal: policy.Reason{Cause: policy.OtherDatabase}}}

// learn drains the link or, if that is done, puts the statement's question.
func (s *session) learn(st *statement, r *routing) error {
	if !r.session.Drained {
		r.session.Drained = s.link.Drain()
		s.worker.Begin() // a cancel during that wait was for a statement ahead in the pipeline
		if !r.session.Drained {
			return errBlocked
		}
		return nil
	}
	before := s.facts
	if err := s.ask(r.question, r.session.MayShare()); err != nil {
		return err
	}
	if !r.boundBefore && before != nil && (before.Zone != s.facts.Zone || before.DateStyle != s.facts.DateStyle) {
		st.plain.binding, st.expanded.binding = nil, nil // its literals were read in another time zone, or order of dates
	}
	r.use(s.latest())
	return nil
}

// unansweredPause keeps a role that may not call a question's functions from filling the upstream's log.
const unansweredPause = time.Minute

// unanswered returns the verdict on a statement whose question has failed.
func (s *session) unanswered(err error) (verdict, error) {
	if errors.Is(err, relay.ErrRecovered) {
		s.unaskedUntil = s.arrived.Add(unansweredPause)
	}
	return upstreamFor(policy.CannotAsk), unlessRecovered(err)
}

// awaitMirror seeks the version that goes with the session's answer.
func (s *session) awaitMirror(st *statement, r *routing) {
	answer := r.session.Answer
	version, obstacle := s.gateway.mirror.At(answer.Horizon, st.chosen.tables, patienceFor(st))
	s.gateway.lagging.note(obstacle == mirror.Behind)
	r.mirror.Obstacle, r.consultedOn = obstacle, r.question
	if obstacle == mirror.NoObstacle {
		r.version, answer.Reached = version, true
	}
}

// confirmDefinitions seeks a version that has the definitions of the session's answer, and no later rows.
func (s *session) confirmDefinitions(st *statement, r *routing) {
	m, horizon := s.gateway.mirror, r.session.Answer.Horizon
	version, obstacle := m.At(horizon, nil, patienceFor(st))
	if obstacle == mirror.NoObstacle {
		version, obstacle = m.At(horizon, st.chosen.tables, 0)
		if obstacle == mirror.Behind || obstacle == mirror.CommitHidden {
			obstacle = mirror.NoObstacle
		}
	}
	r.version, r.mirror.Obstacle, r.consultedOn = version, obstacle, r.question
}

// A search waits for the mirror about as long as the upstream has taken to run it, within these bounds.
// One that the upstream cannot run as it is, and would have to copy a table for, waits the longest.
const (
	leastPatience = 5 * time.Millisecond
	mostPatience  = 200 * time.Millisecond
)

func patienceFor(st *statement) time.Duration {
	if st.own && !st.hasFallback {
		return mostPatience
	}
	return min(max(st.shape.upstreamTime.Mean(), leastPatience), mostPatience)
}

// request returns the one that runs a statement upstream.
func (s *session) request(st *statement, v *verdict) relay.Request {
	// With staleness allowed, a search that counted as a write would keep the next upstream too.
	harmless := v.SameMeaning && !st.own && s.gateway.config.staleness().Rows > 0
	r := relay.Request{Harmless: harmless, Stopwatch: &st.shape.upstreamTime}
	if st.class.Explain && st.search {
		r.Route = v.Reason.Route()
	}
	return r
}
