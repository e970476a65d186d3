package exec

import (
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/planner"
)

// runAggregate is an aggregate whose input comes in the order of one grouping column. It
// groups a few whole runs of that column at a time, and so reads little more than it gives.
type runAggregate struct {
	runs    *runReader
	groups  *aggregate
	started bool
}

// runReader gives, in each of its scans, the next few runs of its input.
type runReader struct {
	*sorter
	want int
}

func (r *runReader) open() error                   { return r.refill(r.want) }
func (r *runReader) next(want int) (*Batch, error) { return r.give(want), nil }

func (x *run) newRunAggregate(n *planner.Aggregate) operator {
	byRuns := &planner.Sort{Props: *n.Input.Base(), Input: n.Input, Keys: []ir.SortKey{*n.Runs}, Presorted: true}
	runs := &runReader{sorter: x.newSort(byRuns).(*sorter)} // a distance has no collation
	return &runAggregate{runs: runs, groups: x.aggregateOver(runs, n)}
}

func (op *runAggregate) open() error {
	op.started = false
	return op.runs.sorter.open()
}

func (op *runAggregate) next(want int) (*Batch, error) {
	for {
		if op.started {
			if b, err := op.groups.next(want); b != nil || err != nil || op.runs.ended {
				return b, err
			}
		}
		op.started, op.runs.want = true, want
		if err := op.groups.open(); err != nil {
			return nil, err
		}
	}
}
