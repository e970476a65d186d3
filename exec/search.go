package exec

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// search gives rows in the order of their distance from a target. It has three
// ways to find them, and moves on when one is unfit or proves too costly:
//
//	walk the table's tree ──▶ walk a group's temporary tree ──▶ measure every selected row
//
// All give the same rows in the same order, so the next way skips as many as
// have been given, and the change does not show.
type search struct {
	source
	node *planner.Search
	args struct {
		target, k, maxRank, algorithm, min, max scalar
		limits                                  []region // on the distance itself
	}
	quota   quota
	regions *regions
	// fixed is set if only the target changes within a run. The other arguments are then
	// evaluated once, in the run that evaluated names.
	fixed     bool
	evaluated uint64

	target    spatial.Target
	meeting   *meeting // or nil
	algorithm algorithm
	limit     int
	// Rows lie from low to high. With unplaced, so do those that have no distance.
	low, high float64
	unplaced  bool

	way     way
	walk    walk
	ranking ranking
	// abandoned is the last run in which the table's tree proved too costly for good.
	abandoned uint64

	found     []index.Neighbor // not yet given
	buffer    []index.Neighbor
	distances []float64 // of one batch of rows
	given     int
	ids       []rowID
	fetch     fetcher
	out       Batch
	outputs   struct{ distance, rank int }
}

type way uint8

const (
	byOwnTree way = iota
	byGroupTree
	byMeasuring
	finished
)

func (x *run) newSearch(n *planner.Search) operator {
	op := &search{source: x.newSource(n, n.Source), node: n, quota: x.newQuota(n.Quota), out: newBatch(len(n.Cols))}
	spec, args := n.Spec, &op.args
	args.target, args.k, args.algorithm = x.compile(spec.Target, nil), x.compile(spec.K, nil), x.compile(spec.Algorithm, nil)
	args.min, args.max = x.compile(spec.MinDistance, nil), x.compile(spec.MaxDistance, nil)
	args.maxRank = x.compile(n.MaxRank, nil)
	args.limits, op.regions = x.newRegions(n.Limits).list, x.newRegions(n.Regions)
	others := []ir.Expr{spec.K, spec.Algorithm, spec.MinDistance, spec.MaxDistance, n.MaxRank, n.Quota.Count, n.Quota.Offset}
	for _, limit := range n.Limits {
		others = append(others, limit.Value)
	}
	op.fixed = ir.Uses(others...).Fixed()
	op.fetch = newFetcher(n.Cols, n.From.Cols, n.From.RowID)
	op.outputs.distance, op.outputs.rank = slices.Index(n.Cols, spec.Distance), slices.Index(n.Cols, spec.Rank)
	op.target.Formula, op.meeting = n.Formula, x.newMeeting(n)
	op.walk.init(op)
	if x.searches != nil {
		x.searches[n] = op
	}
	return op
}

// algorithm is a value of the argument of that name.
type algorithm struct {
	method      index.Algorithm
	forced, mqr bool
}

func parseAlgorithm(v types.Value) (algorithm, error) {
	switch name := v.Str(); {
	case v.IsNull() || name == "auto":
		return algorithm{}, nil
	case name == "mqr":
		return algorithm{forced: true, mqr: true}, nil
	}
	for method := index.BestFirst; method <= index.Scan; method++ {
		if v.Str() == method.String() {
			return algorithm{method: method, forced: true}, nil
		}
	}
	return algorithm{}, errAlgorithm(v, "depth_first_minmax, promise, mqr")
}

func errAlgorithm(v types.Value, others string) error {
	return pgerr.New(pgerr.InvalidParameterValue, `unknown algorithm "%s"`, v.Str()).
		WithHint("Use one of auto, best_first, depth_first, %s or scan.", others)
}

// evalK returns the value of an argument k, or otherwise if that is NULL.
func evalK(k scalar, otherwise int) (int, error) {
	v, err := k(nil, 0)
	switch {
	case err != nil || v.IsNull():
		return otherwise, err
	case v.Int() < 0:
		return 0, pgerr.New(pgerr.InvalidParameterValue, "k must not be negative, but is %d", v.Int())
	}
	return int(v.Int()), nil
}

// evalDistance returns the value of a limit on distance, or otherwise if that is NULL.
func evalDistance(name string, limit scalar, otherwise float64) (float64, error) {
	v, err := limit(nil, 0)
	switch {
	case err != nil || v.IsNull():
		return otherwise, err
	case !(v.Float() >= 0):
		return 0, pgerr.New(pgerr.InvalidParameterValue, "%s must be 0 or more, but is %g", name, v.Float())
	}
	return v.Float(), nil
}

func (op *search) open() error {
	op.way, op.found, op.given = finished, nil, 0
	if !op.fixed || op.evaluated != op.run.serial {
		if err := op.evalArgs(); err != nil {
			return err
		}
		op.evaluated = op.run.serial
	}
	place, err := op.args.target(nil, 0)
	if err == nil && op.node.Spec.OrderBy {
		err = op.run.env.CheckTarget(place, op.plan.Metric)
	}
	if err != nil {
		return op.targetFault(err)
	}
	wanted := op.limit > 0 && op.low <= op.high
	settles := wanted && !op.node.Spec.OrderBy && !place.IsNull() && op.unsettled()
	if settles {
		if err := op.load(); err != nil {
			return err
		}
		if err := op.settle(place); err != nil {
			return err
		}
	}
	op.target.Context = op.run.env.Context
	if err := op.target.Reset(place, op.metric, !op.node.Spec.OrderBy); err != nil {
		return op.targetFault(err)
	}
	if op.meeting != nil {
		if err := op.meeting.reset(op); err != nil {
			return err
		}
	}
	if !wanted || (!op.target.Placed() && !op.unplaced) {
		return nil
	}
	if !settles {
		if err := op.load(); err != nil {
			return err
		}
	}
	op.actual.Searches++
	return op.choose(byOwnTree)
}

func (op *search) evalArgs() (err error) {
	spec := op.node.Spec
	if op.limit, err = evalK(op.args.k, unbounded); err != nil {
		return err
	}
	if op.node.Quota.Count != nil {
		total, err := op.quota.total()
		op.limit = min(op.limit, total)
		if err != nil {
			return err
		}
	}
	if op.node.MaxRank != nil {
		v, err := op.args.maxRank(nil, 0)
		op.limit = clamp(int(v.Int()), op.limit)
		if err != nil {
			return err
		}
	}
	if spec.Algorithm != nil {
		v, err := op.args.algorithm(nil, 0)
		if err == nil {
			op.algorithm, err = parseAlgorithm(v)
		}
		if err != nil {
			return err
		}
	}
	return op.evalRange()
}

// targetFault returns a fault of the target. That of an ORDER BY counts only if some
// row passes the filter, which may be there to guard it.
func (op *search) targetFault(fault error) error {
	if !op.node.Spec.OrderBy {
		return fault
	}
	if err := op.load(); err != nil {
		return err
	}
	return op.each(func([]rowID) error { return fault })
}

func (op *search) evalRange() (err error) {
	if op.low, err = evalDistance("min_distance", op.args.min, 0); err != nil {
		return err
	}
	if op.high, err = evalDistance("max_distance", op.args.max, math.Inf(1)); err != nil {
		return err
	}
	op.unplaced = op.node.Spec.OrderBy && len(op.args.limits) == 0
	for i := range op.args.limits {
		limit := &op.args.limits[i]
		switch v, err := limit.value(nil, 0); {
		case err != nil || v.IsNull():
			op.limit = 0
			return err
		case math.IsNaN(v.Float()):
		case limit.Kind == planner.Near:
			op.high = min(op.high, v.Float())
		default:
			op.low = max(op.low, v.Float())
		}
	}
	return nil
}

// smallGroup is the most rows that are measured, as a tree of them would save nothing.
const smallGroup = 12

// choose takes the first way, from the given one on, that is fit.
func (op *search) choose(first way) error {
	if op.meets() && op.meeting.scans(op) {
		first = byMeasuring
	}
	n, forced := op.node, op.algorithm.forced
	walks := n.Strategy == planner.Index || (n.Strategy == planner.FullScan && op.limit <= planner.MaxTopK)
	if first == byOwnTree && op.target.Placed() && (forced || (walks && op.abandoned != op.run.serial)) {
		if tree := op.ownTree(); tree != nil && op.fits(tree, op.store.Len()) {
			op.way = byOwnTree
			return op.walk.start(tree, op.whole, op.store.Len())
		}
	}
	if first <= byGroupTree && op.target.Placed() && (forced || op.grouper != nil) {
		tree, filter, rows, err := op.otherTree()
		if err != nil {
			return err
		}
		if tree != nil && op.fits(tree, rows) {
			op.way = byGroupTree
			return op.walk.start(tree, filter, rows)
		}
	}
	op.way = byMeasuring
	return op.ranking.measure(op)
}

// fits reports whether the tree of so many rows can begin the search.
func (op *search) fits(tree *spatial.Index, rows int) bool {
	lacksFirstRows := op.unplaced && op.node.Spec.NullsFirst && tree.Len() < rows
	return op.target.Fits(tree) && !lacksFirstRows
}

// otherTree returns a temporary tree, or nil if there is none, with the filter that its rows must pass.
func (op *search) otherTree() (tree *spatial.Index, filter *rowFilter, rows int, err error) {
	if op.algorithm.mqr || op.grouper == nil {
		tree, err = op.temporaryTree(spatial.Spec{MQR: op.algorithm.mqr})
		return tree, &rowFilter{}, 0, err
	}
	g, err := op.currentGroup()
	if g == nil || (len(g.ids) <= smallGroup && !op.algorithm.forced) {
		return nil, nil, 0, err
	}
	if tree, err = op.groupTree(g); err != nil && pgerr.From(err).Code == pgerr.OutOfMemory {
		return nil, nil, 0, err
	}
	// Of any other fault, measuring will tell if it lies in a row that passes the filter.
	return tree, op.recheck, len(g.ids), nil
}

// firstRows is the least number of rows that a search with no limit looks for at first.
const firstRows = 8

func (op *search) next(want int) (*Batch, error) {
	for len(op.found) == 0 {
		if op.way == finished || op.given == op.limit {
			return nil, nil
		}
		// Rows are found in growing numbers, so that little is done for those that are never read.
		n := min(want, op.limit-op.given, max(op.given, int(min(op.node.Expect, batchSize)), firstRows))
		if err := op.find(n); err != nil {
			return nil, err
		}
	}
	found := op.found[:min(want, len(op.found))]
	op.found = op.found[len(found):]
	op.emit(found)
	return &op.out, nil
}

// find looks for about n more rows. It may find none, and only change its way.
func (op *search) find(n int) (err error) {
	if err := op.run.poll(); err != nil {
		return err
	}
	if op.way == byMeasuring {
		if op.found = op.ranking.take(n); len(op.found) == 0 {
			op.way = finished
		}
		return nil
	}
	switch outcome, err := op.walk.advance(n); {
	case err != nil:
		return err
	case outcome == tooCostly:
		op.actual.Changes++
		if op.way == byOwnTree && op.grouper != nil {
			op.abandoned = op.run.serial
		}
		return op.choose(op.way + 1)
	case outcome == exhausted && op.unplaced && op.walk.lacksRows && !op.regions.placed:
		return op.choose(byMeasuring)
	case outcome == exhausted:
		op.way = finished
	}
	return nil
}

func (op *search) emit(found []index.Neighbor) {
	op.ids = op.ids[:0]
	if len(op.fetch) > 0 {
		for _, f := range found {
			op.ids = append(op.ids, f.ID)
		}
		op.fetch.fill(&op.out, op.store, op.ids)
	}
	op.out.resize(len(found))
	if at := op.outputs.distance; at >= 0 {
		dst := op.out.Cols[at]
		for i, f := range found {
			dst[i] = types.NewFloat(f.Distance)
			if math.IsNaN(f.Distance) {
				dst[i] = types.Null
			}
		}
	}
	if at := op.outputs.rank; at >= 0 {
		for i := range found {
			op.out.Cols[at][i] = types.NewInt(int64(op.given + i + 1))
		}
	}
	op.given += len(found)
}
