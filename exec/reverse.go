package exec

import (
	"cmp"
	"errors"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// reverse is RKNN().
type reverse struct {
	source
	callOutput
	node         *planner.SearchCall
	targetArg, k scalar
	// rivals is &source unless the call names others.
	rivals *source
	// A row is measured from the target and from a rival by one formula, so that equal distances are equal.
	target, rival spatial.Target
	searcher      index.ReverseSearcher

	err   error // raised in a callback
	found memoryCharge
	rows  []index.Neighbor // still to give
}

func (x *run) newReverse(n *planner.SearchCall) operator {
	op := &reverse{
		source: x.newSource(n, n.Source), callOutput: newCallOutput(n), node: n,
		targetArg: x.argument(n, "target"), k: x.argument(n, "k"),
	}
	op.rivals = &op.source
	op.target.Formula, op.rival.Formula = n.Formula, n.Formula
	op.rival.Formula.ArcTarget = false
	if n.Rivals.From != nil {
		op.rivals, op.rival.Formula = new(x.newSource(n, n.Rivals)), n.Rivals.Formula
	}
	x.releases = append(x.releases, func() {
		op.rows = nil
		op.searcher.Release()
	})
	return op
}

func (op *reverse) open() error {
	op.rows = nil
	op.found.refund(op.run)
	k, err := evalK(op.k, 1)
	if err != nil {
		return err
	}
	own, err := op.prepare()
	if err != nil || own.Index == nil || own.Len() == 0 {
		return err
	}
	rivals, err := op.rivalsTree(own)
	if err != nil {
		return err
	}
	if err = op.find(own, rivals, k); !errors.Is(err, errTooCostly) {
		return err
	}
	op.actual.Changes++
	rivals.filter = nil
	if rivals.Index, err = op.rivals.temporaryTree(spatial.Spec{}); err != nil {
		return err
	}
	if !op.hasRivals() {
		own = rivals
	}
	return op.find(own, rivals, k)
}

func (op *reverse) hasRivals() bool { return op.rivals != &op.source }

// prepare sets the target, and returns the tree of the source. It has none if no row can be won.
func (op *reverse) prepare() (none filteredTree, err error) {
	place, err := op.targetArg(nil, 0)
	if err != nil || place.IsNull() {
		return none, err
	}
	if err := op.load(); err != nil {
		return none, err
	}
	if err := op.settle(place); err != nil {
		return none, err
	}
	op.target.Context, op.rival.Context = op.run.env.Context, op.run.env.Context
	if err := op.target.Reset(place, op.metric, true); err != nil || !op.target.Placed() {
		return none, err
	}
	if op.target.Wrapped() {
		op.run.noteWrapped()
	}
	return op.fittingTree(&op.source, op.node.Strategy)
}

// fittingTree returns the tree of a loaded source, and fails unless its rows can be measured from the target.
func (op *reverse) fittingTree(s *source, strategy planner.Strategy) (filteredTree, error) {
	tree, err := s.chooseTree(strategy != planner.FilterFirst, op.target.Fits)
	if tree.Index == nil {
		return tree, err
	}
	return tree, op.target.Check(tree.Index)
}

func (op *reverse) rivalsTree(own filteredTree) (filteredTree, error) {
	if !op.hasRivals() {
		return own, nil
	}
	if op.rivals.plan.Metric != function.Sphere {
		op.rivals.metric = op.metric
	}
	if err := op.rivals.load(); err != nil {
		return filteredTree{}, err
	}
	tree, err := op.fittingTree(op.rivals, op.node.RivalsStrategy)
	if tree.Index == nil {
		tree.Index = spatial.EmptyIndex(own.RTree.Space())
	}
	return tree, err
}

// find sets op.rows. It fails with errTooCostly if a tree of just the rivals that pass their filter would be faster.
func (op *reverse) find(own, rivals filteredTree, k int) (err error) {
	op.err = nil
	q := index.ReverseQuery{
		Accept: op.acceptor(own, &op.err), AcceptRival: op.rivalAcceptor(rivals),
		Exact: op.fromTarget, ExactRival: op.fromRival, Less: op.store.Less, Poll: op.poll,
	}
	if op.hasRivals() {
		q.Rivals = rivals.RTree
	}
	op.target.AimReverse(&q, own.Index)
	op.actual.Searches++
	op.rows, err = op.searcher.RKNN(own.RTree, &q, k)
	op.count(op.searcher.Stats())
	return cmp.Or(op.err, err)
}

// rivalAcceptor is acceptor with a credit. The search may ask about a rival many times, so it
// stops once it has met more rejections than there are rows.
func (op *reverse) rivalAcceptor(rivals filteredTree) func(id uint32) bool {
	accept, credit := op.rivals.acceptor(rivals, &op.err), rivals.Len()
	if accept == nil {
		return nil
	}
	return func(id uint32) bool {
		if accept(id) {
			return true
		}
		op.actual.Rejected++
		credit--
		if credit < 0 && op.err == nil {
			op.err = errTooCostly
		}
		return false
	}
}

func (op *reverse) fromTarget(id uint32) (d float64) {
	if op.err == nil {
		d, op.err = op.target.Distance(op.shapeOf(id))
	}
	return d
}

func (op *reverse) fromRival(id, rival uint32) (d float64) {
	if op.err == nil {
		op.err = op.rival.Reset(op.rivals.shapeOf(rival), op.metric, false)
	}
	if op.err == nil {
		d, op.err = op.rival.Distance(op.shapeOf(id))
	}
	return d
}

// poll also charges for the rows that have been found.
func (op *reverse) poll() error {
	if op.err == nil {
		op.err = op.found.charge(op.run, max(neighborBytes*op.searcher.Found()-op.found.bytes, 0))
	}
	return cmp.Or(op.err, op.run.poll())
}

func (op *reverse) next(want int) (*Batch, error) {
	rows := op.rows[:min(want, len(op.rows))]
	op.rows, op.ids = op.rows[len(rows):], op.ids[:0]
	op.out.resize(len(rows))
	for row, won := range rows {
		op.ids = append(op.ids, won.ID)
		op.put(0, row, types.NewFloat(won.Distance))
	}
	return op.finish(&op.source)
}
