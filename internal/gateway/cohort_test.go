package gateway

import (
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/gateway/policy"
)

func hasTurn(r *round) bool {
	select {
	case <-r.turn:
		return true
	default:
		return false
	}
}

func TestCohortGathersArrivalsWhileAQuestionIsUnderWay(t *testing.T) {
	var c cohort
	if c.join(1) != nil {
		t.Fatal("the first must ask at once")
	}
	second := c.join(1)
	if second == nil || c.join(1) != second || hasTurn(second) {
		t.Fatal("the next two must wait together")
	}
	c.pass(1)
	if !hasTurn(second) || c.join(1) != second {
		t.Fatal("a round takes members until it starts")
	}
	c.start()
	third := c.join(1)
	if third == nil || third == second {
		t.Fatal("a question that has been sent is too old for a later search")
	}
	c.pass(1)
	c.leave(third) // with the turn that it has not taken
	if c.join(1) != nil || c.join(2) != nil || c.join(2) == nil {
		t.Errorf("%d questions are under way", c.asking)
	}
}

func TestCohortRidesOnTheQuestionOfASessionThatMustAsk(t *testing.T) {
	var c cohort
	if c.lead() != nil {
		t.Fatal("nobody waits yet")
	}
	waiting := c.join(1)
	if waiting == nil || c.lead() != waiting {
		t.Fatal("the next who must ask takes the round along")
	}
	later := c.join(1)
	if later == nil || later == waiting {
		t.Fatal("a question that has been sent is too old for a later search")
	}
	c.pass(1)
	if hasTurn(later) {
		t.Fatal("one question is still under way")
	}
	c.pass(1)
	if !hasTurn(later) || c.lead() != nil {
		t.Fatal("a round that has its turn asks for itself")
	}
}

func TestSessionSharesOnlyAfterItsOwnReload(t *testing.T) {
	at := func(milliseconds int64) time.Time { return time.UnixMilli(milliseconds) }
	const theirs = 5000
	for _, c := range []struct {
		name               string
		reloaded, answered int64
		want               bool
	}{
		{"both have the same configuration", theirs, 5001, true},
		{"it was signalled after the other", 5002, 5003, true},
		{"it answered before the reload", 0, 4000, false},
		{"it answered before its signal came", 0, 5001, false},
		{"it was signalled first, and has answered long since", 4999, 9000, true},
	} {
		inq := inquiry{own: policy.Moment{Reloaded: at(c.reloaded), Clock: at(c.answered)}}
		if got := inq.followsReload(at(theirs)); got != c.want {
			t.Errorf("%s: got %t", c.name, got)
		}
	}
}
