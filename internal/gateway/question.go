package gateway

import (
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/mirror"
)

// maxInquiries bounds the questions that one session keeps prepared upstream.
const maxInquiries = 64

// question is a policy.Question as the sessions share it.
type question struct {
	*policy.Question
	prepared *relay.Prepared
	name     string
}

// questions has each question once. Any goroutine may use it.
type questions struct {
	byText engine.Cache[*question]
	serial atomic.Uint64
	// cohorts is by a question's name, and then what the Facts were read from.
	cohorts engine.Cache[*cohort]
	// roundTrip is about the least time that one has taken lately, in nanoseconds.
	roundTrip atomic.Int64
}

// definitions tells apart the views whose tables or dialect differ. Views that differ only in their rows share both.
type definitions struct {
	tables  *mirror.Table
	dialect *mirror.Dialect
}

func definitionsOf(view *mirror.View) definitions {
	if len(view.Tables) == 0 {
		return definitions{nil, view.Dialect}
	}
	return definitions{&view.Tables[0], view.Dialect}
}

// judgement is what follows from a binding under some definitions, and then from the Facts that were last met.
type judgement struct {
	definitions definitions
	question    *question
	facts       *policy.Facts
	own         bool
	difference  policy.Reason
}

// about returns the question that a binding needs answered.
func (qs *questions) about(b *binding, view *mirror.View, form policy.Form) *question {
	if j := b.judgements[form].Load(); j != nil && j.definitions == definitionsOf(view) {
		return j.question
	}
	made := policy.NewQuestion(&b.needs, view, form)
	q, found := qs.byText.Get([]byte(made.Text))
	if !found {
		name := "pgknn question " + strconv.FormatUint(qs.serial.Add(1), 10)
		q = &question{Question: made, prepared: relay.NewPrepared(name, made.Text, made.Formats), name: name}
		qs.byText.Put(made.Text, q, 4*len(made.Text))
	}
	b.judgements[form].Store(&judgement{definitions: definitionsOf(view), question: q})
	return q
}

// difference is that of the binding's Needs, under Facts that answer its question.
func (b *binding) difference(st *statement, facts *policy.Facts, view *mirror.View, form policy.Form) policy.Reason {
	j := *b.judgements[form].Load()
	if j.definitions != definitionsOf(view) { // another session has a newer view
		return b.needs.Difference(st.own, facts, view)
	}
	if j.facts != facts || j.own != st.own {
		difference := b.needs.Difference(st.own, facts, view)
		b.judgements[form].Store(&judgement{j.definitions, j.question, facts, st.own, difference})
		return difference
	}
	return j.difference
}

// cohortOf returns the cohort of the sessions whose Facts are read from those bytes and reports.
func (qs *questions) cohortOf(q *question, facts relay.Row, reported *relay.Reports) *cohort {
	key := q.name + "\x00" + policy.ReportsKey(reported) + string(facts)
	c, found := qs.cohorts.Get([]byte(key))
	if !found {
		c = &cohort{row: string(facts), facts: q.ReadFacts(facts.Values(), reported)}
		qs.cohorts.Put(key, c, 1024+4*len(key))
	}
	return c
}

// inquiry is one session's dealings with a question.
type inquiry struct {
	// prepared says that the upstream session had the question when its History had so many runs.
	prepared bool
	runs     uint64
	// cohort is nil until there is an answer. It was found with those reports.
	cohort  *cohort
	reports *relay.Reports
	answer  policy.Answer
	// own is when the session itself last answered.
	own policy.Moment
}

func (s *session) form() policy.Form { return policy.FormFor(s.facts, s.link.InTransaction()) }

// ask gets the drained session a new answer to a question: its own or, if it may share, that of its cohort.
func (s *session) ask(q *question, mayShare bool) (err error) {
	inq := s.inquiries[q]
	if inq == nil {
		if err := s.makeRoomForInquiry(); err != nil {
			return err
		}
		inq = &inquiry{}
		s.inquiries[q] = inq
	}
	switch {
	case inq.cohort == nil || s.link.InTransaction():
		err = s.askAlone(q, inq)
	case mayShare:
		err = s.askWithCohort(q, inq)
	default:
		err = s.askForRound(q, inq, inq.cohort.lead())
	}
	if err == nil {
		s.useFacts(inq.answer.Facts)
	}
	return err
}

func (s *session) makeRoomForInquiry() error {
	if len(s.inquiries) < maxInquiries {
		return nil
	}
	var prepared []*relay.Prepared
	for q := range s.inquiries {
		prepared = append(prepared, q.prepared)
	}
	clear(s.inquiries)
	return s.link.Forget(prepared)
}

func (s *session) useFacts(f *policy.Facts) {
	s.facts = f
	s.env.Format.Location, s.env.Format.ExtraFloatDigits = f.Zone, f.FloatDigits
	s.worker.Strategy = f.Strategy
}

// askAlone puts a question in the session's own upstream session.
func (s *session) askAlone(q *question, inq *inquiry) error {
	// Any statement may have called a function that deallocates the question.
	state := relay.Unprepared
	if inq.prepared && inq.runs == s.link.History.Runs {
		state = relay.StillPrepared
	} else if inq.prepared {
		state = relay.LikelyPrepared
	}
	asked, history := time.Now(), s.link.History // a notification that comes with the answer outdates it
	row, err := s.link.Run(q.prepared, state)
	inq.prepared, inq.runs = err == nil, s.link.History.Runs
	if errors.Is(err, relay.ErrRecovered) && state != relay.Unprepared {
		return s.askAlone(q, inq)
	}
	if err != nil {
		return err
	}
	s.gateway.questions.timed(time.Since(asked))

	moment, row := q.CutMoment(row)
	reports := s.link.History.Reports
	if inq.cohort == nil || inq.cohort.row != string(row) || inq.reports != reports {
		inq.cohort, inq.reports = s.gateway.questions.cohortOf(q, row, reports), reports
	}
	facts := inq.cohort.facts
	moment.Horizon.Server = facts.Server
	inq.answer = policy.Answer{Facts: facts, Moment: moment, Asked: asked, Touched: asked, History: history}
	inq.own = moment
	if history.Block && !inq.answer.Wrote {
		s.link.NoteUnwritten()
	}
	return nil
}

// timed notes how long a question took. The least time creeps up, so that it follows an upstream that has moved away.
func (qs *questions) timed(d time.Duration) {
	least := qs.roundTrip.Load()
	if least == 0 {
		least = int64(d)
	}
	qs.roundTrip.Store(min(int64(d), least+least/1024))
}
