package watch

import (
	"cmp"
	"math"
	"time"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/wire"
)

// MaxResult bounds the JSON of one watch's rows, in bytes. A notification has at most twice that.
const MaxResult = 128 << 20

// Statement is a bound query that can be watched. It is immutable.
type Statement struct {
	binding *engine.Binding
	query   *ir.Query
	scans   []*ir.Scan
	keys    []string // what comes before each column in a row's JSON
}

// ErrNotSelect refuses a text that is not one query, or one that writes or locks.
var ErrNotSelect = pgerr.New(pgerr.FeatureNotSupported, "a watch takes one SELECT, which neither writes nor locks rows")

// NewStatement refuses a query whose rows could change without a commit. With
// readsSettings it may read those, and its session then runs it again when they change.
func NewStatement(b *engine.Binding, readsSettings bool) (*Statement, error) {
	q, isQuery := b.Statement.(*ir.Query)
	if !isQuery || q.Command != "SELECT" || q.Locks || b.Writes {
		return nil, ErrNotSelect
	}
	walk := &statementWalk{readsSettings: readsSettings}
	walk.mapper = ir.Mapper{Expr: walk.expr, Rel: walk.rel}
	walk.rel(q.Rel)
	st := &Statement{binding: b, query: q, scans: walk.scans}
	for i, field := range q.Fields {
		var key []byte
		if i > 0 {
			key = append(key, ", "...)
		}
		st.keys = append(st.keys, string(types.AppendJSONString(key, field.Name))+": ")
	}
	return st, walk.refusal
}

// statementWalk lists a query's scans, and finds the first reason not to watch it.
type statementWalk struct {
	readsSettings bool
	mapper        ir.Mapper
	scans         []*ir.Scan
	refusal       error
}

func (w *statementWalk) refuse(e *pgerr.Error) { w.refusal = cmp.Or[error](w.refusal, e) }

func (w *statementWalk) call(f *function.Func) {
	readsCatalog := f.Volatility == function.Stable && f.Depends == 0 // the other stable functions say what they read
	switch {
	case f.Steady, f.ReadsSetting && w.readsSettings:
	case f.Depends&function.OnClock != 0:
		w.refuse(pgerr.Unsupported("%s() in a watched query", f.Name).
			WithDetail("Its rows would change as time passes, with no commit.").
			WithHint("Have a periodic UPDATE or DELETE mark the rows that have expired."))
	case f.Volatility == function.Volatile || f.Depends&function.OnSession != 0 || readsCatalog:
		w.refuse(pgerr.Unsupported("%s() in a watched query", f.Name).
			WithDetail("Its rows could change with no commit.").
			WithHint("Pass the value to pgknn.watch as a parameter."))
	}
}

func (w *statementWalk) expr(e ir.Expr) ir.Expr {
	if call, ok := e.(*ir.Call); ok {
		w.call(call.Func)
	}
	w.mapper.Operands(e)
	return e
}

func (w *statementWalk) rel(r ir.Rel) ir.Rel {
	switch r := r.(type) {
	case *ir.Scan:
		w.scans = append(w.scans, r)
		if r.Table.Rows != nil || r.Table.Temporary() {
			w.refuse(pgerr.Unsupported("watching %q, a temporary or system relation,", r.Table.Name))
		}
	case *ir.Expand:
		for _, call := range r.Calls {
			w.call(call.Func)
		}
	case *ir.With:
		w.rel(r.CTE.Body.Rel)
		if r.CTE.Step != nil {
			w.rel(r.CTE.Step.Rel)
		}
	}
	w.mapper.Parts(r)
	return r
}

// Runner runs Statements in one Env, for one goroutine at a time.
type Runner struct {
	env     *function.Env
	worker  *engine.Worker
	trace   exec.Trace
	runners map[*planner.Plan]*exec.Runner
	rows    []byte
}

// maxRunners bounds the plans whose operators a Runner keeps.
const maxRunners = 16

// NewRunner returns one that plans by the worker of env.
func NewRunner(env *function.Env, worker *engine.Worker) *Runner {
	return &Runner{env: env, worker: worker, runners: map[*planner.Plan]*exec.Runner{}}
}

// Run runs a statement within a timeout, unless that is 0. A cancel was meant for some other
// statement of the session, or is to end the wait for this one, so it gives ErrLater.
func (r *Runner) Run(st *Statement, snap *storage.Snapshot, params []types.Value, timeout time.Duration) (Result, error) {
	began := time.Now()
	r.worker.StartTimeout(timeout)
	defer r.worker.StopTimeout()
	r.env.Catalog = snap.Catalog()
	r.env.Memory.Reset(0)
	r.trace.Reset()
	r.rows = wire.Emptied(r.rows)

	err := r.collect(st, snap, params)
	r.worker.TakeNotices()
	if err == nil {
		return Result{snap, r.rows, r.trace.Reads(st.scans)}, nil
	}
	if r.env.Context.Err() == nil {
		return Result{}, err
	}
	cause := r.worker.Cause(err)
	if timedOut := timeout > 0 && time.Since(began) >= timeout; cause.Code == pgerr.QueryCanceled && !timedOut {
		return Result{}, ErrLater
	}
	return Result{}, cause
}

func (r *Runner) collect(st *Statement, snap *storage.Snapshot, params []types.Value) error {
	plan, err := r.worker.Plan(st.binding, st.query, snap, params)
	if err != nil {
		return err
	}
	runner := r.runners[plan]
	if runner == nil {
		runner = exec.NewTraced(plan, r.env, &r.trace)
	}
	delete(r.runners, plan) // one that fails is not kept
	defer runner.Stop()
	err = runner.Start(snap, nil, params)
	for err == nil {
		var batch *exec.Batch
		if batch, err = runner.Next(math.MaxInt64); batch == nil {
			break
		}
		err = cmp.Or(err, r.appendRows(st, batch))
	}
	if err != nil {
		return err
	}
	if len(r.runners) == maxRunners {
		clear(r.runners)
	}
	r.runners[plan] = runner
	return nil
}

func (r *Runner) appendRows(st *Statement, batch *exec.Batch) (err error) {
	for i := range batch.Len {
		before := len(r.rows)
		r.rows = append(r.rows, '{')
		for j, key := range st.keys {
			r.rows, err = function.AppendJSON(append(r.rows, key...), r.env, st.query.Cols[j].T, batch.Cols[j][i])
			if err != nil {
				return err
			}
		}
		r.rows = append(r.rows, "}"+rowEnd...)
		if len(r.rows) > MaxResult {
			return pgerr.New(pgerr.ProgramLimitExceeded, "a watch's rows may have at most %d MB of JSON", MaxResult>>20).
				WithHint("Select fewer rows or columns.")
		}
		if err := r.env.Memory.Grow(len(r.rows) - before); err != nil {
			return err
		}
	}
	return r.env.Context.Err()
}

// ReadParams decodes the arguments that were given for a watched query's parameters.
func ReadParams(of []*types.Type, arguments [][]byte, f *types.Format) ([]types.Value, error) {
	if len(arguments) != len(of) {
		return nil, pgerr.New(pgerr.SyntaxError, "the watched query has %d parameters, but %d are given", len(of), len(arguments)).
			WithHint("Give their values to pgknn.watch, after the query.")
	}
	return engine.AppendParams(nil, of, arguments, nil, f)
}

// InQuery returns an error of a watched query, which may be nil, as that of the statement that gave the query.
func InQuery(err error) error {
	if err == nil {
		return nil
	}
	e := *pgerr.From(err)
	e.Position, e.Where = 0, cmp.Or(e.Where, "the watched query")
	return &e
}
