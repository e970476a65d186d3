package gateway

import "testing"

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
	c.pass()
	if !hasTurn(second) || c.join(1) != second {
		t.Fatal("a round takes members until it starts")
	}
	c.start()
	third := c.join(1)
	if third == nil || third == second {
		t.Fatal("a question that has been sent is too old for a later search")
	}
	c.pass()
	c.leave(third) // with the turn that it has not taken
	if c.join(1) != nil || c.join(2) != nil || c.join(2) == nil {
		t.Errorf("%d questions are under way", c.asking)
	}
}
