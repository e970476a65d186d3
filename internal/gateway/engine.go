package gateway

import (
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/wire"
)

const (
	maxRunners = 16
	maxNotices = 64
	// maxPlainResult is the size from which a result that the upstream can give is left to it.
	maxPlainResult = 16 << 20
)

// engine runs one session's queries in this process.
type engine struct {
	env   function.Env
	store *storage.Session
	log   *slog.Logger

	input   planner.Input
	params  []types.Value
	runners map[*planner.Plan]*exec.Runner
	// running is set while a query runs, and the upstream therefore runs none.
	running atomic.Bool

	mu      sync.Mutex // guards the rest
	cancel  context.CancelFunc
	notices []string
}

func (e *engine) renew() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.env.Context, e.cancel = context.WithCancel(context.Background())
}

// begin starts a statement. A cancel that came before it was meant for another.
func (e *engine) begin(now time.Time) {
	e.env.Format.Now = now
	if e.env.Context.Err() != nil {
		e.renew()
	}
}

// interrupt cancels the running query, if any. Any goroutine may call it.
func (e *engine) interrupt() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.cancel()
}

func (e *engine) notice(message string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.notices) < maxNotices {
		e.notices = append(e.notices, message)
	}
}

func (e *engine) takeNotices() (notices []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	notices, e.notices = e.notices, nil
	return notices
}

// rescue, when it is deferred, turns a panic into an error.
func (e *engine) rescue(err *error) {
	if r := recover(); r != nil {
		e.log.Error("panic", "value", r, "stack", string(debug.Stack()))
		*err = pgerr.New(pgerr.InternalError, "internal error: %v", r).WithHint("The gateway's log has the details.")
	}
}

// plan reads a statement's parameters into e.params, and returns a plan for them.
func (e *engine) plan(st *statement, snap *storage.Snapshot, args arguments, strategy planner.Strategy) (_ *planner.Plan, err error) {
	c := st.compiled
	e.params = e.params[:0]
	for i, t := range c.Params {
		var v types.Value
		if data := args.values[i]; data != nil && isBinary(args.formats, i) {
			v, err = t.Decode(data, &e.env.Format)
		} else if text := string(data); data != nil {
			if err = types.CheckText(text); err == nil {
				v, err = t.Parse(text, &e.env.Format)
			}
		}
		if err != nil {
			return nil, err
		}
		e.params = append(e.params, v)
	}
	e.params = append(e.params, st.lifted...)
	e.input = planner.Input{Snapshot: snap, Env: &e.env, Params: e.params, Strategy: strategy}
	defer func() { e.input = planner.Input{} }()
	plans := c.plans.Load()
	if plans != nil {
		if i := slices.IndexFunc(*plans, func(p *planner.Plan) bool { return p.Fits(&e.input) }); i >= 0 {
			return (*plans)[i], nil
		}
	}
	plan, err := planner.New(c.query, &e.input)
	if err == nil {
		c.plans.Store(newest(plan, plans))
	}
	return plan, err
}

// run passes each batch of a compiled statement's result to use.
func (s *session) run(st *statement, snap *storage.Snapshot, args arguments, use func(*exec.Batch) error) (err error) {
	e := &s.engine
	defer e.rescue(&err)
	e.running.Store(true)
	defer e.running.Store(false)
	if seconds := s.facts.TimeoutSeconds; seconds > 0 {
		outer := e.env.Context
		var cancel context.CancelFunc
		e.env.Context, cancel = context.WithTimeout(outer, time.Duration(seconds*float64(time.Second)))
		defer func() { cancel(); e.env.Context = outer }()
	}
	e.env.Catalog = snap.Catalog()
	e.env.Memory.Reset(0)
	began := e.env.Format.Now
	plan, err := e.plan(st, snap, args, s.facts.strategy)
	if err != nil {
		return err
	}
	if x := st.compiled.explain; x != nil {
		lines, err := exec.Explain(plan, &e.env, snap, nil, e.params, exec.ExplainOptions{
			Analyze: x.Analyze, Verbose: x.Verbose, Costs: x.Costs, Timing: x.Timing, Summary: x.Summary, JSON: x.JSON, Planning: time.Since(began),
		})
		if err != nil {
			return err
		}
		return use(explained(lines, x.JSON))
	}
	runner := e.runners[plan]
	delete(e.runners, plan)
	if runner == nil {
		runner = exec.New(plan, &e.env)
	}
	if err = pull(runner, snap, e.params, use); err == nil { // one that has failed is not kept
		if len(e.runners) == maxRunners {
			clear(e.runners)
		}
		e.runners[plan] = runner
	}
	return err
}

func pull(runner *exec.Runner, snap *storage.Snapshot, params []types.Value, use func(*exec.Batch) error) error {
	defer runner.Stop()
	err := runner.Start(snap, nil, params)
	for err == nil {
		var b *exec.Batch
		if b, err = runner.Next(1 << 30); b == nil || err != nil {
			break
		}
		err = use(b)
	}
	return err
}

// portal is the whole result of a statement that ran here.
type portal struct {
	compiled *compiled
	formats  []int16
	rows     []byte // DataRow messages
	sent     int    // bytes of rows
	// endings is the history's when it was made. It lasts until that changes.
	endings uint64
}

var errLargeResult = errors.New("its result is large")

// fill runs a statement into a portal. Nothing reaches the client until it has succeeded.
func (s *session) fill(p *portal, st *statement, snap *storage.Snapshot, args arguments, formats []int16) error {
	c, env := st.compiled, &s.engine.env
	*p = portal{compiled: c, formats: append(p.formats[:0], formats...), rows: emptied(p.rows), endings: s.history.endings}
	return s.run(st, snap, args, func(b *exec.Batch) error {
		rows, before := p.rows, len(p.rows)
		for i := range b.Len {
			start := len(rows)
			rows = binary.BigEndian.AppendUint16(signal(rows, 'D'), uint16(len(c.columns)))
			for j, t := range c.columns {
				v := b.Cols[j][i]
				if v.IsNull() {
					rows = wire.AppendNull(rows)
					continue
				}
				rows = wire.BeginValue(rows)
				value := len(rows)
				if isBinary(formats, j) {
					rows = t.AppendBinary(rows, v)
				} else {
					rows = t.AppendText(rows, v, &env.Format)
				}
				wire.EndValue(rows, value)
			}
			setLength(rows, start)
		}
		p.rows = rows
		if !st.own && len(rows) > maxPlainResult {
			return errLargeResult
		}
		if err := env.Context.Err(); err != nil {
			return err
		}
		return env.Memory.Grow(len(rows) - before)
	})
}
