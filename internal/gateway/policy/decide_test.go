package policy

import (
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/mirror"
)

// situation is all that Decide reads.
type situation struct {
	Statement
	Session
	Mirror
	flags Staleness
}

var arrival = time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)

func ago(d time.Duration) time.Time { return arrival.Add(-d) }

// answered is a search whose session has answered since it arrived, and whose mirror was current 300 ms before.
func answered() *situation {
	history := relay.History{Encoding: "UTF8"}
	return &situation{
		Statement: Statement{Needs: &Needs{Tables: []*catalog.Relation{{}}}},
		Session: Session{
			Arrived: arrival, Drained: true, History: &history,
			Answer: &Answer{Facts: &Facts{Server: "a"}, Asked: arrival, Touched: arrival, History: history},
		},
		Mirror: Mirror{View: &mirror.View{Server: "a", AsOf: ago(300 * time.Millisecond)}},
	}
}

type change func(*situation)

func askedAgo(d time.Duration) change {
	return func(s *situation) { s.Answer.Asked, s.Answer.Touched = ago(d), ago(d) }
}

func consulted(o mirror.Obstacle) change {
	return func(s *situation) { s.Consulted, s.Obstacle, s.Answer.Reached = true, o, o == mirror.NoObstacle }
}

func sessionAllows(d time.Duration) change { return func(s *situation) { s.Answer.maxStaleness = &d } }

var (
	aMomentAgo  = askedAgo(time.Millisecond)
	flagAllows  = func(s *situation) { s.flags = Staleness{time.Second, time.Second} }
	forwarded   = func(s *situation) { s.History.Changes++ }
	committed   = func(s *situation) { s.History.WroteAt = ago(time.Millisecond) }
	refused     = func(s *situation) { s.Difference = Reason{NoRight, "shops"} }
	own         = func(s *situation) { s.Own = true }
	readsClock  = func(s *situation) { s.Needs.Depends = function.OnClock }
	endsIfIdle  = func(s *situation) { s.Answer.IdleTimeout = 700 * time.Millisecond }
	wroteByTag  = func(s *situation) { s.History.Wrote = true }
	wroteUnseen = func(s *situation) { s.Answer.Wrote = true }
)

func TestDecide(t *testing.T) {
	for _, c := range []struct {
		name    string
		changes []change
		action  Action
		cause   Cause
	}{
		{"never asked", []change{func(s *situation) { s.Answer = nil }}, Ask, None},
		{"replies are due", []change{func(s *situation) { s.Drained = false }}, Ask, None},
		{"asked before it arrived", []change{aMomentAgo}, Ask, None},
		{"a statement ahead in the pipeline", []change{forwarded}, Ask, None},
		{"answered", nil, Wait, None},
		{"the mirror has the snapshot", []change{consulted(mirror.NoObstacle)}, Here, MirrorServes},
		{"the mirror had it for the last search", []change{func(s *situation) { s.Answer.Reached = true }, aMomentAgo}, Ask, None},
		{"the mirror is behind", []change{consulted(mirror.Behind)}, Upstream, MirrorBehind},
		{"a commit waits for a standby", []change{consulted(mirror.CommitHidden)}, Upstream, CommitHidden},
		{"another server", []change{consulted(mirror.AnotherServer)}, Upstream, OtherServer},
		{"no table to wait for", []change{func(s *situation) { s.Needs.Tables = nil }}, Here, MirrorServes},
		{"waits have been in vain", []change{aMomentAgo, func(s *situation) { s.Lagging = true }}, Upstream, MirrorBehind},
		{"another encoding", []change{func(s *situation) { s.History.Encoding = "LATIN1" }}, Upstream, Encoding},

		{"no right", []change{refused}, Upstream, NoRight},
		{"no right a moment ago", []change{refused, aMomentAgo, forwarded}, Upstream, NoRight},
		{"no right a while ago", []change{refused, askedAgo(time.Second)}, Ask, None},
		{"no right before SET ROLE", []change{refused, aMomentAgo, func(s *situation) { s.History.Settings++ }}, Ask, None},
		{"a translation needs an answer", []change{own, refused, aMomentAgo}, Ask, None},

		{"an UPDATE in the transaction", []change{wroteByTag, aMomentAgo}, Upstream, TransactionWrote},
		{"a function has written", []change{own, wroteUnseen}, Upstream, TransactionWrote},
		{"the last transaction wrote", []change{wroteUnseen, aMomentAgo, func(s *situation) { s.History.Endings++ }}, Ask, None},
		{"repeatable read", []change{func(s *situation) { s.Answer.keepsSnapshot = true }}, Upstream, OwnSnapshot},

		{"staleness allowed", []change{flagAllows, aMomentAgo}, Here, MirrorServes},
		{"an answer past the bound", []change{flagAllows, askedAgo(2 * time.Second)}, Ask, None},
		{"a mirror past the bound", []change{flagAllows, func(s *situation) { s.View.AsOf = ago(time.Minute) }}, Wait, None},
		{"a role may have changed", []change{flagAllows, aMomentAgo, forwarded}, Ask, None},
		{"its own write", []change{flagAllows, committed}, Wait, None},
		{"a promoted standby", []change{flagAllows, func(s *situation) { s.Answer.Server = "b" }}, Wait, None},
		{"the clock is never stale", []change{flagAllows, aMomentAgo, readsClock}, Ask, None},
		{"the upstream would think it idle", []change{flagAllows, askedAgo(50 * time.Millisecond), endsIfIdle}, Ask, None},

		{"a setting loosens no right", []change{sessionAllows(time.Hour), aMomentAgo}, Ask, None},
		{"nor a definition", []change{sessionAllows(time.Hour)}, Confirm, None},
		{"but it loosens rows", []change{sessionAllows(time.Hour), func(s *situation) { s.Consulted = true }}, Here, MirrorServes},
		{"a setting tightens the flag", []change{flagAllows, sessionAllows(0), aMomentAgo}, Ask, None},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := answered()
			for _, change := range c.changes {
				change(s)
			}
			if v := Decide(&s.Statement, &s.Session, &s.Mirror, s.flags); v.Action != c.action || v.Reason.Cause != c.cause {
				t.Errorf("got action %d (%v), want %d (%v)", v.Action, v.Reason, c.action, Reason{Cause: c.cause})
			}
		})
	}
}

func TestOnlyAnUnchangedSessionShares(t *testing.T) {
	for name, c := range map[string]struct {
		change change
		shares bool
	}{
		"unchanged":        {aMomentAgo, true},
		"never asked":      {func(s *situation) { s.Answer = nil }, false},
		"it has forwarded": {forwarded, false},
		"in a transaction": {func(s *situation) { s.History.Block = true }, false},
		"it seems idle":    {func(s *situation) { askedAgo(time.Second)(s); endsIfIdle(s) }, false},
	} {
		s := answered()
		c.change(s)
		if s.MayShare() != c.shares {
			t.Errorf("%s: want %t", name, c.shares)
		}
	}
}

func TestEveryCauseHasItsOwnWords(t *testing.T) {
	seen := map[string]bool{"": true}
	for cause := MirrorServes; cause < NumCauses; cause++ {
		for _, words := range []string{cause.Label(), Reason{Cause: cause}.String()} {
			if seen[words] {
				t.Errorf("cause %d has %q", cause, words)
			}
			seen[words] = true
		}
	}
}

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"": 0, "0": 0, "700": 700 * time.Millisecond, "700ms": 700 * time.Millisecond, "1.5 s": 1500 * time.Millisecond,
		"2min": 2 * time.Minute, "1d": 24 * time.Hour, "-1s": 0, "soon": 0,
	} {
		if got := duration(text); got != want {
			t.Errorf("%q is %v, not %v", text, got, want)
		}
	}
}

func TestNamesMoment(t *testing.T) {
	for text, want := range map[string]bool{
		"seen > 'now'": true, "day = ' Today '": true, "yesterday": true,
		"seen > now()": false, "known = 'snow'": false, "": false,
	} {
		if namesMoment(text) != want {
			t.Errorf("%q: want %t", text, want)
		}
	}
}
