package engine

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

const (
	// maxRunners bounds those that a Worker keeps for reuse.
	maxRunners = 32
	// maxNotices bounds what a statement that remarks on every row can pile up.
	maxNotices = 4096
)

// Worker runs one session's statements. One goroutine uses it, except where a method says otherwise.
type Worker struct {
	// Strategy is the session's pgknn.strategy.
	Strategy planner.Strategy

	env     *function.Env
	input   planner.Input // is set only while a plan is sought
	runners []Runner      // least recently used first
	timeout Alarm

	// One context serves every statement until it is cancelled, so a statement that
	// runs to its end pays nothing for it. Each is a child of parent.
	parent context.Context

	// hasNotices spares the lock to a statement that has raised none.
	hasNotices atomic.Bool
	mu         sync.Mutex // guards the rest
	cancel     context.CancelCauseFunc
	notices    []string
}

// NewWorker returns a worker for the session that has env. It takes charge of env's context and notices.
func NewWorker(parent context.Context, env *function.Env) *Worker {
	w := &Worker{env: env, parent: parent}
	env.Context, w.cancel = context.WithCancelCause(parent)
	env.Format.Notice = w.Notice
	return w
}

// Begin forgets a cancel that came between statements, as it was meant for the earlier one.
func (w *Worker) Begin() {
	if w.env.Context.Err() == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.env.Context, w.cancel = context.WithCancelCause(w.parent)
}

// Cancel stops the running statement, if any. Any goroutine may call it.
func (w *Worker) Cancel(cause *pgerr.Error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cancel(cause)
}

// Cause returns the error to report for a statement's: if that is a cancel, the reason for it.
func (w *Worker) Cause(err error) *pgerr.Error {
	e := pgerr.From(err)
	if cause, ok := errors.AsType[*pgerr.Error](context.Cause(w.env.Context)); ok && e.Code == pgerr.QueryCanceled {
		return cause
	}
	return e
}

var errStatementTimeout = pgerr.From(context.DeadlineExceeded)

// StartTimeout cancels the statement after d, unless d is 0 or StopTimeout comes first.
func (w *Worker) StartTimeout(d time.Duration) {
	if d > 0 {
		w.timeout.Start(d, errStatementTimeout, w.Cancel)
	}
}

// StopTimeout undoes StartTimeout.
func (w *Worker) StopTimeout() { w.timeout.Stop() }

// Notice queues a notice until the session can send it. A function may raise one
// on any goroutine, or while a row is half written.
func (w *Worker) Notice(message string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.notices) < maxNotices {
		w.notices = append(w.notices, message)
	}
	w.hasNotices.Store(true)
}

// HasNotices reports whether any is queued.
func (w *Worker) HasNotices() bool { return w.hasNotices.Load() }

// TakeNotices empties the queue.
func (w *Worker) TakeNotices() []string {
	if !w.hasNotices.Load() {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	notices := w.notices
	w.notices = nil
	w.hasNotices.Store(false)
	return notices
}

// Plan returns a plan for q. If b is not nil, q is its statement, and b keeps the plan.
func (w *Worker) Plan(b *Binding, q *ir.Query, snap *storage.Snapshot, params []types.Value) (*planner.Plan, error) {
	in := &w.input
	*in = planner.Input{Snapshot: snap, Env: w.env, Params: params, Strategy: w.Strategy}
	defer func() { *in = planner.Input{} }()
	if b == nil {
		return planner.New(q, in)
	}
	var plans []*planner.Plan
	if kept := b.plans.Load(); kept != nil {
		plans = *kept
	}
	for _, plan := range plans {
		if plan.Fits(in) {
			return plan, nil
		}
	}
	plan, err := planner.New(q, in)
	if err == nil {
		b.plans.Store(new(newest(plan, plans, maxPlans)))
	}
	return plan, err
}

// Runner is a plan's operators, which a Worker keeps between runs.
type Runner struct {
	*exec.Runner
	plan *planner.Plan
}

// TakeRunner returns a runner for the plan that nothing else uses.
func (w *Worker) TakeRunner(plan *planner.Plan) Runner {
	for i, r := range slices.Backward(w.runners) {
		if r.plan == plan {
			w.runners = slices.Delete(w.runners, i, i+1)
			return r
		}
	}
	return Runner{exec.New(plan, w.env), plan}
}

// KeepRunner keeps one that has stopped and has not failed, in place of the one unused for longest.
func (w *Worker) KeepRunner(r Runner) {
	if len(w.runners) == maxRunners {
		w.runners = slices.Delete(w.runners, 0, 1)
	}
	w.runners = append(w.runners, r)
}

// Explain returns the lines of an EXPLAIN of q. txn is needed only by a statement that writes.
func (w *Worker) Explain(x *ir.Explain, q *ir.Query, snap *storage.Snapshot, txn *storage.Session, params []types.Value) ([]string, error) {
	began := time.Now()
	plan, err := w.Plan(nil, q, snap, params)
	if err != nil {
		return nil, err
	}
	return exec.Explain(plan, w.env, snap, txn, params, exec.ExplainOptions{
		Analyze: x.Analyze, Verbose: x.Verbose, Costs: x.Costs, Timing: x.Timing,
		Summary: x.Summary, JSON: x.JSON, Planning: time.Since(began),
	})
}
