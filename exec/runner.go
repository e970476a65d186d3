// Package exec runs plans. A plan becomes a tree of operators that pull batches
// of columns from each other; the tree can be suspended between batches,
// cancelled, and run again with other parameters.
//
// The package exports only what the session calls.
package exec

import (
	"runtime"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// operator is a plan node at work.
type operator interface {
	// open starts a scan. It may be called again at any point, to start another.
	open() error
	// next returns 1 to want rows, or nil at the end. It evaluates nothing that
	// can fail or has an effect for any later row. The batch is valid until the
	// next call, and the caller must not change it.
	next(want int) (*Batch, error)
}

// statement is what all the goroutines of one run share. Only large,
// differs, wrapped and groups change while it lasts.
type statement struct {
	plan   *planner.Plan
	snap   *storage.Snapshot
	txn    *storage.Session // nil if the statement only reads
	params []types.Value
	// serial numbers the runs from 1, so that a cache knows whether it is of this one.
	serial uint64
	memory *function.Memory
	// large is set once the operators hold too much to be kept for another run.
	large atomic.Bool
	// differs is set once a value has been put in a group where an upstream might not put it.
	differs atomic.Bool
	// wrapped is set once a search function has met a coordinate that is out of range.
	wrapped atomic.Bool
	groups  groupCache
	trace   *Trace // or nil
}

// run is the state of one goroutine in a statement.
type run struct {
	*statement
	env *function.Env
	// slots holds, by Column.ID, the values that operators get from outside.
	slots []types.Value
	ctes  map[*ir.CTE]*cte
	// actuals is nil unless the statement runs under EXPLAIN ANALYZE.
	actuals map[planner.Node]*planner.Actual
	// searches, unless it is nil, notes the operator of each search that is built.
	searches map[*planner.Search]*search
	// releases let go of the snapshot when the statement stops.
	releases []func()
	workers  []*run
	spare    int // bytes that may be charged without asking memory
	granted  int // bytes that have been asked of memory
	polls    int
	affected int64
	// scans has the operator that was last built for each scan.
	scans map[*planner.Scan]*scan
	// isTaskWorker is set if other goroutines of a taskPool already fill the cores.
	isTaskWorker bool
}

func newRun(s *statement, env *function.Env) *run {
	return &run{statement: s, env: env, slots: make([]types.Value, s.plan.NumColumns), scans: map[*planner.Scan]*scan{}}
}

// poll returns an error if the statement has been cancelled.
func (x *run) poll() error {
	x.polls++
	if x.polls == longRun {
		// The thread that waited for the network may be the one that runs this statement,
		// and Go would leave its post empty for 10 ms. Yielding wakes another to take it.
		runtime.Gosched()
	}
	return x.env.Context.Err()
}

// noteWrapped makes the statement give, once, the notice of a cast to geography.
func (x *run) noteWrapped() {
	if !x.wrapped.Load() {
		x.wrapped.Store(true)
	}
}

func (x *run) release() {
	for _, release := range x.releases {
		release()
	}
	for _, w := range x.workers {
		w.release()
	}
}

// A Runner runs one plan, any number of times, and keeps its buffers between
// them. It belongs to one goroutine at a time.
type Runner struct {
	statement statement
	env       *function.Env
	analyze   bool
	run       *run
	root      operator
	noticed   bool // this run has said that coordinates were wrapped
}

// New returns a Runner of the plan. It reads env, and its Context, at each call.
func New(plan *planner.Plan, env *function.Env) *Runner {
	return &Runner{statement: statement{plan: plan, memory: &env.Memory}, env: env}
}

// Start begins a run, which Stop must end even if Start fails. txn is needed
// only by a statement that writes.
func (r *Runner) Start(snap *storage.Snapshot, txn *storage.Session, params []types.Value) error {
	s := &r.statement
	s.snap, s.txn, s.params = snap, txn, params
	s.serial++
	r.noticed = false
	if s.wrapped.Load() {
		s.wrapped.Store(false)
	}
	if r.root == nil {
		r.run = newRun(s, r.env)
		if r.analyze {
			r.run.actuals = map[planner.Node]*planner.Actual{}
		}
		r.root = r.run.build(s.plan.Root)
	}
	r.run.polls, r.run.affected = 0, 0
	return r.root.open()
}

// Next returns 1 to want rows, or nil at the end. They are valid until the next call.
func (r *Runner) Next(want int64) (*Batch, error) {
	b, err := r.root.next(int(min(want, batchSize)))
	if r.statement.wrapped.Load() && !r.noticed && r.env.Format.Notice != nil {
		r.noticed = true
		r.env.Format.Notice(geo.WrappedNotice)
	}
	if r.statement.differs.Load() {
		r.statement.differs.Store(false)
		return nil, function.ErrDiffers
	}
	return b, err
}

// Affected returns the number of rows that the run has changed.
func (r *Runner) Affected() int64 { return r.run.affected }

// longRun is the number of polls beyond which building the operators again costs
// next to nothing, and their buffers are not worth keeping.
const longRun = 32

// Stop ends the run, and lets go of its snapshot and its memory.
func (r *Runner) Stop() {
	s := &r.statement
	s.snap, s.txn, s.params, s.groups.made = nil, nil, nil, nil
	if r.root == nil {
		return
	}
	r.run.release()
	if s.large.Load() || r.run.polls > longRun {
		s.large.Store(false)
		r.root, r.run = nil, &run{affected: r.run.affected}
	}
}

// build makes the operator of a node.
func (x *run) build(n planner.Node) operator {
	if x.trace != nil {
		return x.buildTraced(n)
	}
	op := x.operatorOf(n)
	if x.actuals != nil {
		return &measured{operator: op, actual: x.actual(n)}
	}
	return op
}

func (x *run) operatorOf(n planner.Node) operator {
	switch n := n.(type) {
	case *planner.Values:
		return x.newValues(n)
	case *planner.Scan:
		return x.newScan(n)
	case *planner.Gather:
		return x.newGather(n)
	case *planner.Filter:
		return x.newFilter(n)
	case *planner.Project:
		return x.newProject(n)
	case *planner.Sort:
		return x.newSort(n)
	case *planner.Limit:
		return x.newLimit(n)
	case *planner.Distinct:
		return x.newDistinct(n)
	case *planner.Aggregate:
		return x.newAggregate(n)
	case *planner.Window:
		return x.newWindow(n)
	case *planner.Expand:
		return x.newExpand(n)
	case *planner.Append:
		return x.newAppend(n)
	case *planner.SetOp:
		return x.newSetOp(n)
	case *planner.With:
		return x.newWith(n)
	case *planner.CTEScan:
		return x.newCTEScan(n)
	case *planner.HashJoin:
		return x.newHashJoin(n)
	case *planner.Apply:
		return x.newApply(n)
	case *planner.Search:
		return x.newSearch(n)
	case *planner.FormulaSearch:
		return x.newFormulaSearch(n)
	case *planner.SearchCall:
		return x.newSearchCall(n)
	case *planner.Write:
		return x.newWrite(n)
	}
	panic(pgerr.New(pgerr.InternalError, "cannot run %T", n))
}

// drain scans op from its start, and gives each batch to use.
func (x *run) drain(op operator, use func(*Batch) error) error {
	if err := op.open(); err != nil {
		return err
	}
	for {
		b, err := op.next(batchSize)
		if b == nil {
			return err
		}
		if err := use(b); err != nil {
			return err
		}
	}
}
