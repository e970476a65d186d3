package exec

import (
	"errors"
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// formulaSearch gives rows in the order of a formula. It takes them from a tree, nearest
// first, evaluates the formula on each, and holds them in a heap. The gauge says how
// small the formula can still be on the rows to come, and those below that are given:
//
//	read so far:  0.8  1.3  1.2  │  the rest are at least 1.25  ──▶  give 0.8 and 1.2
//
// When the tree will not do, it evaluates every selected row, and skips those already given.
type formulaSearch struct {
	*selection
	node    *planner.FormulaSearch
	actual  *planner.Actual
	gauge   *gauge
	circles []*gauge
	filter  *rowFilter // the whole of it
	key     condition  // the formula, and the columns that it reads

	walker *walkerLease
	target spatial.Target
	query  index.Query
	accept func(id uint32) bool
	sift   func(ids []uint32) []uint32
	poll   func() error
	// lacksRows is set if some rows with a NULL key may be left when the tree ends.
	lacksRows bool
	credit    float64     // how many more rows the filter may reject
	read      index.Stats // by the cursor, and counted
	taken     int         // from the cursor, or -1 before it starts

	heap []keyedRow
	held memoryCharge
	// floor is the least key of a row that is not yet in the heap, or NULL if that is
	// not known. complete is set once there is no such row.
	floor    types.Value
	complete bool
	given    int

	ids   []rowID
	keys  []types.Value
	fetch fetcher
	out   Batch
}

type keyedRow struct {
	key types.Value
	id  rowID
}

func (x *run) newFormulaSearch(n *planner.FormulaSearch) operator {
	from := n.From
	op := &formulaSearch{
		selection: x.newSelection(from), node: n, actual: x.actual(n), gauge: x.newGauge(n.Key),
		filter: x.newRowFilter(from, from.Conds), walker: x.newWalkerLease(),
		fetch: newFetcher(n.Cols, from.Cols, from.RowID), out: newBatch(len(n.Cols)),
	}
	for _, circle := range n.Circles {
		op.circles = append(op.circles, x.newGauge(circle))
	}
	layout := ir.Uses(n.Spec.Target).Columns.Keep(from.Cols)
	op.key = condition{eval: x.compile(n.Spec.Target, layout), fetch: newFetcher(layout, from.Cols, nil), values: newBatch(len(layout))}
	// The tree is asked only the tests, which are cheap and cannot fail.
	op.sift = func(ids []uint32) []uint32 {
		kept := op.filter.narrow(op.store, ids)
		op.reject(len(ids) - len(kept))
		return kept
	}
	var one [1]rowID
	op.accept = func(id uint32) bool {
		one[0] = id
		return len(op.sift(one[:])) > 0
	}
	op.poll = func() error {
		if op.credit < 0 {
			return errTooCostly
		}
		return x.poll()
	}
	return op
}

func (op *formulaSearch) reject(rows int) {
	op.actual.Rejected += int64(rows)
	op.credit -= float64(rows)
}

func (op *formulaSearch) open() error {
	op.heap, op.floor, op.complete, op.given = op.heap[:0], types.Null, true, 0
	op.held.refund(op.run)
	if err := op.load(); err != nil || op.store.Len() == 0 {
		return err
	}
	if err := op.filter.prepare(); err != nil || op.filter.rejectsAll {
		return err
	}
	op.actual.Searches++
	op.complete, op.taken, op.read, op.credit = false, -1, index.Stats{}, op.node.Allowance
	return nil
}

// startWalk sets the cursor going, and ranks the rows that the tree lacks. It reports false if no tree will do.
func (op *formulaSearch) startWalk() (bool, error) {
	if op.node.Strategy != planner.Index || !op.gauge.aim() {
		return false, nil
	}
	tree := op.tree()
	if tree == nil {
		return false, nil
	}
	op.lacksRows = tree.Len()+len(op.ids) < op.store.Len()
	q := &op.query
	*q = index.Query{Point: op.gauge.Centre(), MaxDistance: math.Inf(1), Poll: op.poll}
	if len(op.filter.tests) > 0 {
		q.Accept, q.Sift = op.accept, op.sift
	}
	for _, circle := range op.circles {
		if !circle.aim() {
			continue
		}
		if circle.Antipode() > 0 && circle.pairs(&op.walker.get().ranger) == nil {
			return false, nil
		}
		reach := circle.Reach() + tree.Space().Distance(q.Point, circle.Centre())
		q.MaxDistance, q.HasMaxDistance = min(q.MaxDistance, reach), true
		op.lacksRows = op.lacksRows && !circle.Strict
	}
	if err := op.walker.get().cursor.Reset(tree, q); err != nil {
		return false, err
	}
	for ids := range slices.Chunk(op.ids, batchSize) {
		if err := op.rankPassing(op.filter.narrow(op.store, ids)); err != nil {
			return false, err
		}
	}
	return true, nil
}

// tree returns that of the formula's place, or nil. It sets op.ids to the other rows that may have a key.
func (op *formulaSearch) tree() *index.Tree {
	g := op.gauge
	op.ids = op.ids[:0]
	if g.Shape == nil {
		pairs := g.pairs(&op.walker.get().ranger)
		if pairs == nil {
			return nil
		}
		op.ids = g.appendUnplaced(op.ids, pairs)
		return pairs.Placed
	}
	shapes, err := op.table.Spatial(op.run.env.Context, slices.Index(op.plan.Cols, g.Shape), g.Metric)
	if err != nil {
		return nil
	}
	if op.target.Reset(g.Origin(), g.Metric, false) != nil || !op.target.Fits(shapes) {
		return nil
	}
	return shapes.RTree
}

// advance ranks more rows, about enough for want.
func (op *formulaSearch) advance(want int) error {
	if op.taken < 0 {
		op.taken = 0
		walks, err := op.startWalk()
		if err != nil {
			return err
		}
		if !walks {
			return op.rankAll()
		}
	}
	cursor := &op.walker.get().cursor
	n := max(min(want, int(min(op.node.Expect, batchSize)))+1-len(op.heap), op.taken/4, 2)
	var last index.Neighbor
	more := true
	op.ids = op.ids[:0]
	for more && len(op.ids) < min(n, batchSize) {
		if last, more = cursor.Next(); more {
			op.ids = append(op.ids, last.ID)
		}
	}
	stats := cursor.Stats()
	op.actual.Add(&planner.Actual{Nodes: int64(stats.Nodes - op.read.Nodes), Leaves: int64(stats.Leaves - op.read.Leaves)})
	op.read, op.taken = stats, op.taken+len(op.ids)
	switch err := cursor.Err(); {
	case errors.Is(err, errTooCostly) || (err == nil && op.credit < 0):
		op.actual.Changes++
		return op.rankAll()
	case err != nil:
		return err
	case more:
		op.floor = op.gauge.Least(last.Distance)
	case op.lacksRows:
		return op.rankAll()
	default:
		op.complete = true
	}
	return op.rankPassing(op.ids)
}

// rankAll fills the heap with all the selected rows that have not been given.
func (op *formulaSearch) rankAll() error {
	op.heap, op.complete = op.heap[:0], true
	op.held.refund(op.run)
	if err := op.each(op.rank); err != nil {
		return err
	}
	for range min(op.given, len(op.heap)) {
		op.pop()
	}
	return nil
}

// rankPassing is rank for those of some rows that pass the filter, all of which have passed its tests.
func (op *formulaSearch) rankPassing(ids []rowID) error {
	passing, err := op.filter.sift(op.store, ids)
	if err != nil {
		return err
	}
	op.reject(len(ids) - len(passing))
	return op.rank(passing)
}

// rank evaluates the formula on some rows, and adds them to the heap.
func (op *formulaSearch) rank(ids []rowID) error {
	op.actual.Measured += int64(len(ids))
	op.key.fetch.fill(&op.key.values, op.store, ids)
	for row, id := range ids {
		key, err := op.key.eval(&op.key.values, row)
		if err != nil {
			return err
		}
		op.push(keyedRow{key, id})
	}
	const rowBytes = 2 * valueBytes
	if err := op.held.charge(op.run, rowBytes*len(ids)); err != nil {
		return err
	}
	return op.run.poll()
}

// before orders rows by their keys with NULL last, and then as every search does.
func (op *formulaSearch) before(a, b keyedRow) bool {
	if a.key.IsNull() != b.key.IsNull() {
		return b.key.IsNull()
	}
	if !a.key.IsNull() {
		if order := op.node.Spec.Distance.T.Compare(a.key, b.key); order != 0 {
			return order < 0
		}
	}
	return op.store.Less(a.id, b.id)
}

func (op *formulaSearch) push(row keyedRow) {
	i := len(op.heap)
	op.heap = append(op.heap, row)
	for ; i > 0 && op.before(row, op.heap[(i-1)/2]); i = (i - 1) / 2 {
		op.heap[i] = op.heap[(i-1)/2]
	}
	op.heap[i] = row
}

func (op *formulaSearch) pop() keyedRow {
	h := op.heap
	first, row, end := h[0], h[len(h)-1], len(h)-1
	i := 0
	for child := 1; child < end; child = 2*i + 1 {
		if child+1 < end && op.before(h[child+1], h[child]) {
			child++
		}
		if !op.before(h[child], row) {
			break
		}
		h[i], i = h[child], child
	}
	h[i], op.heap = row, h[:end]
	return first
}

// settled reports whether the heap's first row comes before all that are not yet in it.
func (op *formulaSearch) settled() bool {
	if len(op.heap) == 0 || op.complete {
		return len(op.heap) > 0
	}
	key := op.heap[0].key
	return !key.IsNull() && !op.floor.IsNull() && op.node.Spec.Distance.T.Compare(key, op.floor) < 0
}

func (op *formulaSearch) next(want int) (*Batch, error) {
	for !op.settled() {
		if op.complete {
			return nil, nil
		}
		if err := op.advance(want); err != nil {
			return nil, err
		}
	}
	op.ids, op.keys = op.ids[:0], op.keys[:0]
	for len(op.ids) < want && op.settled() {
		row := op.pop()
		op.ids, op.keys = append(op.ids, row.id), append(op.keys, row.key)
	}
	op.given += len(op.ids)
	op.fetch.fill(&op.out, op.store, op.ids)
	if at := slices.Index(op.node.Cols, op.node.Spec.Distance); at >= 0 {
		copy(op.out.Cols[at], op.keys)
	}
	return &op.out, nil
}
