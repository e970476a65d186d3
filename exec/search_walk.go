package exec

import (
	"errors"
	"math"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/planner"
)

// walk is a search's way through a tree.
type walk struct {
	search   *search
	walker   *walkerLease
	tree     *spatial.Index
	filter   *rowFilter
	query    index.Query
	onSphere index.Query // see findBySphere
	// blank is a query with the callbacks that every search has.
	blank  index.Query
	accept func(id uint32) bool
	sift   func(ids []uint32) []uint32
	exact  func(id uint32) float64

	// lacksRows is set if some rows are not in the tree, being NULL or EMPTY.
	lacksRows bool
	cursor    neighborCursor // nil until one is in use
	ended     bool
	read      index.Stats // by the cursor, and counted
	// credit is how many more rows the filter may reject. If the table is grouped, it
	// carries over between the searches of the run that serial names.
	credit float64
	serial uint64
	err    error // raised in a callback
}

// outcome is how a step of a walk ended.
type outcome uint8

const (
	advanced outcome = iota
	exhausted
	tooCostly
)

var errTooCostly = errors.New("the walk has used up its credit")

func (w *walk) init(op *search) {
	w.search, w.walker = op, op.run.newWalkerLease()
	w.blank = index.Query{
		Farthest: op.node.Spec.Farthest,
		Less:     func(a, b uint32) bool { return op.store.Less(a, b) },
		Same: func(a, b uint32) bool {
			return op.store.Value(op.plan.Shape, a) == op.store.Value(op.plan.Shape, b)
		},
		Poll: func() error {
			if w.err != nil {
				return w.err
			}
			return op.run.poll()
		},
	}
	// After a fault the callbacks let everything pass, which ends the search soonest.
	w.accept = func(id uint32) (ok bool) {
		if w.err != nil {
			return true
		}
		if ok, w.err = w.filter.passes(op.store, id); !ok && w.err == nil {
			w.reject(1)
		}
		return ok
	}
	w.sift = func(ids []uint32) []uint32 {
		if w.err != nil {
			return ids
		}
		kept, err := w.filter.sift(op.store, w.filter.narrow(op.store, ids))
		w.err = err
		if err == nil {
			w.reject(len(ids) - len(kept))
		}
		return kept
	}
	w.exact = func(id uint32) (d float64) {
		if w.err == nil {
			d, w.err = op.target.Distance(op.store.Value(op.plan.Shape, id))
		}
		return d
	}
	op.run.releases = append(op.run.releases, func() {
		w.tree, w.cursor, w.blank.Candidates, w.query.Candidates = nil, nil, nil, nil
	})
}

func (w *walk) reject(rows int) {
	w.search.actual.Rejected += int64(rows)
	if w.credit -= float64(rows); w.credit < 0 {
		w.err = errTooCostly
	}
}

// start begins a walk of the tree of so many rows.
func (w *walk) start(tree *spatial.Index, filter *rowFilter, rows int) error {
	op := w.search
	w.tree, w.filter, w.lacksRows, w.cursor, w.err = tree, filter, tree.Len() < rows, nil, nil
	w.ended = true
	if (tree.Wrapped > 0 || op.target.Wrapped()) && !op.node.Spec.OrderBy {
		op.run.noteWrapped()
	}
	if rows == 0 && tree.Len() == 0 {
		return nil
	}
	if err := filter.prepare(); err != nil || filter.rejectsAll {
		return err
	}
	q := &w.query
	*q = w.blank
	q.MinDistance, q.MaxDistance, q.HasMaxDistance = op.low, op.high, !math.IsInf(op.high, 1)
	q.Algorithm = op.algorithm.method
	if op.way == byOwnTree || (op.grouper != nil && !op.algorithm.mqr) {
		q.Piles = op.piles
	}
	if !op.algorithm.forced && op.node.Strategy == planner.FullScan {
		q.Algorithm = index.Scan
	}
	if !filter.trivial() {
		q.Accept, q.Sift = w.accept, w.sift
		w.grantCredit(rows)
	}
	if op.meets() {
		w.ended = math.IsInf(op.low, 1)
		return nil
	}
	if needsExact := op.target.Aim(q, tree); needsExact && (!op.algorithm.mqr || !q.Refines) {
		q.Exact = w.exact
	}
	if op.algorithm.mqr {
		if err := w.checkMQR(); err != nil {
			return err
		}
	}
	possible, err := op.regions.apply(q, tree, &op.target)
	w.ended = !possible || math.IsInf(op.low, 1)
	return err
}

// groupShare is the part of a group that a walk of its tree may reject.
const groupShare = 0.5

func (w *walk) grantCredit(rows int) {
	op := w.search
	switch {
	case op.algorithm.forced || op.node.Strategy == planner.FullScan:
		w.credit = math.Inf(1)
	case op.way == byGroupTree:
		w.credit = groupShare * float64(rows)
	case op.grouper == nil:
		w.credit = op.node.Allowance
	default:
		if w.serial != op.run.serial {
			w.serial, w.credit = op.run.serial, op.node.Budget
		}
		w.credit = min(w.credit, op.node.Budget) + op.node.Allowance
	}
}

func (w *walk) checkMQR() error {
	if w.tree.MQRTree == nil {
		return pgerr.New(pgerr.ObjectNotInPrerequisiteState, `algorithm "mqr" needs an mqr index on the column`).
			WithHint("Make one with CREATE INDEX ON table USING mqr (column). It holds planar points, " +
				"so longitudes and latitudes need metric => 'plane' too.")
	}
	if w.query.Farthest || w.query.Exact != nil {
		return pgerr.New(pgerr.InvalidParameterValue, `algorithm "mqr" finds only the nearest rows to a point`)
	}
	return nil
}

// advance sets the search's found to about n rows that follow those given.
func (w *walk) advance(n int) (outcome, error) {
	op := w.search
	if w.ended {
		return exhausted, nil
	}
	var err error
	if op.meets() || (w.query.Algorithm == index.BestFirst && !op.algorithm.mqr && op.limit > planner.MaxTopK) {
		err = w.stream(n)
	} else {
		err = w.topK()
	}
	if w.err != nil {
		err = w.err
	}
	if err == nil && w.query.Refines && op.outputs.distance >= 0 {
		err = op.refine()
	}
	if err == nil {
		return advanced, nil
	}
	op.found = nil
	if errors.Is(err, errTooCostly) {
		return tooCostly, nil
	}
	return exhausted, err
}

func (w *walk) topK() (err error) {
	op, walker := w.search, w.walker.get()
	k := op.limit
	if k == unbounded {
		k = max(4*op.given, firstRows) // these algorithms cannot resume, so they start again for more
	}
	if op.algorithm.mqr {
		op.buffer, err = walker.mqr.TopK(w.tree.MQRTree, &w.query, k, op.buffer[:0])
		op.count(walker.mqr.Stats().Stats)
	} else {
		err = w.findFirst(k)
	}
	op.found, w.ended = op.buffer[min(op.given, len(op.buffer)):], len(op.buffer) < k
	return err
}

// neighborCursor is an index.Cursor or an index.GroupCursor.
type neighborCursor interface {
	Next() (index.Neighbor, bool)
	Stats() index.Stats
	Err() error
}

func (w *walk) startCursor() error {
	if op := w.search; op.meets() {
		w.cursor = &op.meeting.cursor
		return op.meeting.start(w)
	}
	cursor := &w.walker.get().cursor
	w.cursor = cursor
	return cursor.Reset(w.tree.RTree, &w.query)
}

func (w *walk) stream(n int) error {
	op, skip := w.search, 0
	if w.cursor == nil {
		w.read, skip = index.Stats{}, op.given
		if err := w.startCursor(); err != nil {
			return err
		}
	}
	cursor := w.cursor
	op.buffer = op.buffer[:0]
	for len(op.buffer) < n && w.err == nil {
		found, ok := cursor.Next()
		if w.ended = !ok; w.ended {
			break
		}
		skip--
		if skip < 0 {
			op.buffer = append(op.buffer, found)
		}
	}
	stats := cursor.Stats()
	op.count(index.Stats{Nodes: stats.Nodes - w.read.Nodes, Leaves: stats.Leaves - w.read.Leaves})
	op.found, w.read = op.buffer, stats
	return cursor.Err()
}
