package gateway

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"runtime/debug"
	"slices"
	"time"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// maxPlainResult is the size from which a result that the upstream can give is left to it.
const maxPlainResult = 16 << 20

var errLargeResult = errors.New("the result is large")

// portal is the whole result of a statement that ran here. Nothing of it reaches the
// client until it has succeeded, so that a statement that fails can still go upstream.
type portal struct {
	binding *binding
	formats wire.Formats
	rows    []byte // DataRow messages
	sent    int    // bytes of rows
	// endings is the History's when it was made. It lasts until that changes.
	endings uint64
}

// attempt runs a statement into a portal if it can run here, and counts it either
// way. An error is the statement's, and it is not to go upstream.
func (s *session) attempt(p *portal, st *statement, b *wire.Bind) (verdict, error) {
	v, err := s.route(st, b)
	if v.here() {
		var objection policy.Reason
		objection, err = s.runHere(p, st, &v, b)
		if objection.Exists() {
			v.Action, v.Reason = policy.Upstream, objection
		}
		err = cmp.Or(err, s.finishJournal(err == nil && v.here()))
	}
	for _, text := range s.worker.TakeNotices() {
		if v.here() { // else the upstream gives its own
			s.link.Owed = wire.AppendNotice(s.link.Owed, "NOTICE", &pgerr.Error{Code: pgerr.SuccessfulCompletion, Message: text})
		}
	}
	s.count(st, v.Reason)
	return v, err
}

// runHere fills a portal, or returns why this run must go upstream after all.
func (s *session) runHere(p *portal, st *statement, v *verdict, b *wire.Bind) (policy.Reason, error) {
	if st.description != nil && !st.resultIsAsDescribed() {
		return policy.Reason{Cause: policy.DescriptionDiffers}, nil
	}
	if err := s.revalidate(st); err != nil {
		return policy.Reason{Cause: policy.DescriptionDiffers}, err
	}
	run := policy.Run{
		Own: st.own, Explain: st.chosen.explain != nil, SharesClock: s.sharesClock(st), Text: st.text,
		ParamTypes: st.chosen.Params, Params: b.Params, ParamFormats: b.ParamFormats, ResultFormats: b.ResultFormats,
	}
	if objection := st.chosen.needs.RunDiffers(&run, v.version.View); objection.Exists() {
		return objection, nil
	}
	if err := s.prepareViews(&st.chosen.needs); err != nil {
		return policy.Reason{}, err
	}
	if st.chosen.needs.OnlyLists() {
		s.env.Upstream = nil // it has no answer to match
	}
	s.env.TextSortsByBytes = st.chosen.needs.TextSortsByBytes(v.version.View)
	s.env.Format.Now = v.clock
	s.readDatesFor(st)
	began := time.Now()
	var err error
	if probe := st.chosen.probe; probe != nil {
		err = s.run(st, probe, v.version.Snapshot, b, func(*exec.Batch) error { return nil })
	}
	if err == nil {
		err = s.fill(p, st, st.chosen.query, v.version.Snapshot, b)
	}
	st.shape.hereTime.Add(time.Since(began))
	switch {
	case errors.Is(err, function.ErrDiffers):
		return policy.Reason{Cause: policy.ValueDiffers}, nil
	case st.own && st.chosen.needs.Assumes == nil, err != nil && s.worker.Cause(err).Code == pgerr.QueryCanceled:
		return policy.Reason{}, err
	case errors.Is(err, errLargeResult):
		return policy.Reason{Cause: policy.LargeResult}, nil
	case err != nil, s.worker.HasNotices():
		return policy.Reason{Cause: policy.ErrorHere}, nil
	case s.gateway.verifies() && !st.own && st.chosen.explain == nil:
		return s.verify(p, st, v, b)
	}
	return policy.Reason{}, nil
}

func (s *session) sharesClock(st *statement) bool {
	readsClock := st.chosen.needs.Depends&function.OnClock != 0
	return readsClock && st.prepared && !s.link.InTransaction() && !s.in.ComesBefore('S', 'B')
}

func (st *statement) resultIsAsDescribed() bool {
	ours := &st.chosen.description
	if st.description == ours {
		return true
	}
	// A translation's columns need not have the modifiers of the same statement here.
	sameMod := func(a, b wire.Field) bool { return a.Mod == b.Mod || st.own }
	return relay.SameResult(st.description.Fields, ours.Fields) && slices.EqualFunc(st.description.Fields, ours.Fields, sameMod)
}

// fill runs q, which is a statement's query or a variant of it, into a portal.
func (s *session) fill(p *portal, st *statement, q *ir.Query, snap *storage.Snapshot, b *wire.Bind) error {
	heading, env := st.chosen.heading, &s.env
	*p = portal{
		binding: st.chosen.binding, formats: append(p.formats[:0], b.ResultFormats...),
		rows: wire.Emptied(p.rows), endings: s.link.History.Endings,
	}
	return s.run(st, q, snap, b, func(batch *exec.Batch) error {
		before := len(p.rows)
		for i := range batch.Len {
			row := wire.AppendRowHeader(p.rows, len(heading.Types))
			row, err := heading.AppendValues(row, batch.Cols, i, p.formats, &env.Format)
			if err != nil {
				return err
			}
			p.rows = wire.SetLength(row, len(p.rows))
		}
		if !st.own && len(p.rows) > maxPlainResult {
			return errLargeResult
		}
		if err := env.Context.Err(); err != nil {
			return err
		}
		return env.Memory.Grow(len(p.rows) - before)
	})
}

// run passes each batch of q's result to use.
func (s *session) run(st *statement, q *ir.Query, snap *storage.Snapshot, b *wire.Bind, use func(*exec.Batch) error) (err error) {
	defer s.rescue(&err)
	s.runningSince.Store(s.arrived.UnixNano())
	defer s.runningSince.Store(0)
	s.worker.StartTimeout(s.facts.Timeout)
	defer s.worker.StopTimeout()
	s.env.Catalog = snap.Catalog()
	s.env.Memory.Reset(0)

	if err := s.readParams(st, b); err != nil {
		return err
	}
	if x := st.chosen.explain; x != nil && q == st.chosen.query {
		lines, err := s.worker.Explain(x, q, snap, nil, s.params)
		if err != nil {
			return err
		}
		lines = relay.WithRoute(lines, x.JSON, policy.Reason{Cause: policy.MirrorServes}.Route())
		return use(&exec.Batch{Len: len(lines), Cols: [][]types.Value{engine.TextColumn(lines...)}})
	}
	plan, err := s.worker.Plan(st.chosen.keeperOf(q), q, snap, s.params)
	if err != nil {
		return err
	}
	runner := s.worker.TakeRunner(plan)
	err = pull(runner, snap, s.params, use)
	if err == nil {
		s.worker.KeepRunner(runner)
	}
	return err
}

// readParams sets s.params to a client's arguments and a statement's literals.
func (s *session) readParams(st *statement, b *wire.Bind) (err error) {
	s.params, err = engine.AppendParams(s.params[:0], st.chosen.Params, b.Params, b.ParamFormats, &s.env.Format)
	s.params = append(s.params, st.chosen.lifted...)
	return err
}

// keeperOf returns the Binding that keeps the plans of a query, or nil.
func (b *binding) keeperOf(q *ir.Query) *engine.Binding {
	switch q {
	case b.query:
		return &b.Binding
	case b.probe:
		return &b.probePlans
	}
	return nil
}

// beatsUpstream reports whether a statement's plan for some arguments is worth running here.
func (s *session) beatsUpstream(st *statement, snap *storage.Snapshot, b *wire.Bind) bool {
	var err error
	defer s.rescue(&err)
	if len(b.Params) != len(st.chosen.Params) || s.readParams(st, b) != nil {
		return false
	}
	s.worker.StartTimeout(s.facts.Timeout) // planning may build a tree
	defer s.worker.StopTimeout()
	plan, err := s.worker.Plan(&st.chosen.Binding, st.chosen.query, snap, s.params)
	return err == nil && plan.BeatsUpstream()
}

func pull(runner engine.Runner, snap *storage.Snapshot, params []types.Value, use func(*exec.Batch) error) error {
	defer runner.Stop()
	if err := runner.Start(snap, nil, params); err != nil {
		return err
	}
	for {
		batch, err := runner.Next(math.MaxInt64)
		if batch == nil || err != nil {
			return err
		}
		if err := use(batch); err != nil {
			return err
		}
	}
}

// rescue, when it is deferred, turns a panic into an error.
func (s *session) rescue(err *error) {
	if r := recover(); r != nil {
		s.gateway.config.Log.Error("panic", "value", r, "stack", string(debug.Stack()))
		*err = pgerr.New(pgerr.InternalError, "internal error: %v", r).WithHint("The gateway's log has the details.")
	}
}

// next returns the portal's next row, or nil.
func (p *portal) next() wire.Message {
	if p.sent == len(p.rows) {
		return nil
	}
	start := p.sent
	p.sent += 1 + int(binary.BigEndian.Uint32(p.rows[start+1:]))
	return p.rows[start:p.sent]
}

// sendRows sends the rest of a portal, or at most limit rows if that is positive.
func (s *session) sendRows(p *portal, limit int32) {
	from, n := p.sent, int64(0)
	for (limit <= 0 || n < int64(limit)) && p.next() != nil {
		n++
	}
	if rows := p.rows[from:p.sent]; len(rows) > flushSize {
		_ = cmp.Or(s.link.Pay(), s.link.Write(rows)) // a failure ends the session at its next write
	} else {
		s.link.Owed = append(s.link.Owed, rows...)
	}
	switch {
	case limit > 0 && n == int64(limit):
		s.acknowledge('s')
		return
	case p.binding.explain != nil:
		s.link.Owed = wire.AppendComplete(s.link.Owed, "EXPLAIN", -1)
	default:
		s.link.Owed = wire.AppendComplete(s.link.Owed, "SELECT", n)
	}
	p.rows, p.sent = wire.Emptied(p.rows), 0
}

// describeRows sends the columns of a result, or NoData if fields is nil.
func (s *session) describeRows(fields []wire.Field, formats wire.Formats) {
	s.link.Owed = wire.AppendRowDescription(s.link.Owed, fields, formats)
}
