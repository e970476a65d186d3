package exec

import (
	"time"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// ExplainOptions are those of EXPLAIN.
type ExplainOptions = planner.ExplainOptions

// Explain returns the lines of EXPLAIN. With Analyze, it runs the plan.
func Explain(plan *planner.Plan, env *function.Env, snap *storage.Snapshot, txn *storage.Session, params []types.Value, opts ExplainOptions) ([]string, error) {
	var profile *planner.Profile
	if opts.Analyze {
		r := New(plan, env)
		r.analyze = true
		defer r.Stop()
		began := time.Now()
		err := r.Start(snap, txn, params)
		for more := err == nil; more; {
			var b *Batch
			b, err = r.Next(batchSize)
			more = b != nil && err == nil
		}
		if err != nil {
			return nil, err
		}
		profile = &planner.Profile{Time: time.Since(began), Nodes: map[planner.Node]*planner.Actual{}}
		r.run.report(profile)
	}
	return plan.Explain(&planner.Input{Snapshot: snap, Env: env, Params: params}, opts, profile), nil
}

// report adds the counts of x and of its workers to a profile.
func (x *run) report(p *planner.Profile) {
	for n, actual := range x.actuals {
		if p.Nodes[n] == nil {
			p.Nodes[n] = &planner.Actual{}
		}
		p.Nodes[n].Add(actual)
	}
	for _, w := range x.workers {
		w.report(p)
	}
}

// actual returns the counts of a node. Outside EXPLAIN ANALYZE nothing reads them.
func (x *run) actual(n planner.Node) *planner.Actual {
	a := x.actuals[n]
	if a == nil {
		a = &planner.Actual{}
	}
	if x.actuals != nil {
		x.actuals[n] = a
	}
	return a
}

// measured counts and times another operator.
type measured struct {
	operator
	actual  *planner.Actual
	started bool // the scan has given a row, or ended
}

func (op *measured) open() error {
	op.actual.Loops++
	op.started = false
	defer op.spent(time.Now())
	return op.operator.open()
}

func (op *measured) next(want int) (*Batch, error) {
	began := time.Now()
	b, err := op.operator.next(want)
	op.spent(began)
	op.started = true
	if b != nil {
		op.actual.Rows += int64(b.Len)
	}
	return b, err
}

func (op *measured) spent(since time.Time) {
	d := time.Since(since)
	op.actual.Total += d
	if !op.started {
		op.actual.Startup += d
	}
}
