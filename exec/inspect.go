package exec

import (
	"math"

	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// listing is an operator that computes all its rows when it is opened.
type listing struct {
	replay
	x       *run
	compute func() ([][]types.Value, error)
	store   bufferStore
}

func (x *run) newListing(n planner.Node, compute func() ([][]types.Value, error)) operator {
	cols := n.Base().Cols
	return &listing{x: x, compute: compute, store: bufferStore{newBuffer(len(cols)), cols}}
}

func (op *listing) open() error {
	rows, err := op.compute()
	if err == nil {
		err = op.store.set(op.x, rows)
	}
	op.start(&op.store.rows.Batch)
	return err
}

func floats(numbers ...float64) []types.Value {
	row := make([]types.Value, len(numbers))
	for i, number := range numbers {
		row[i] = types.NewFloat(number)
	}
	return row
}

func (x *run) newKNNBounds(n *planner.KNNBounds) operator {
	args := x.compileAll(n.Args, nil)
	return x.newListing(n, func() ([][]types.Value, error) {
		var v [5]types.Value
		if err := evalAll(args, nil, 0, v[:]); err != nil {
			return nil, err
		}
		for i, name := range [...]string{"n", "fanout", "d0", "d2", "k"} {
			least := 0.0
			if name == "n" {
				least = 1
			}
			if v[i].IsNull() {
				return nil, nil
			} else if number := v[i].Float(); !(number > least) || math.IsInf(number, 1) {
				return nil, pgerr.New(pgerr.InvalidParameterValue, "%s must be a finite number above %g, but is %g", name, least, number)
			}
		}
		return [][]types.Value{floats(costmodel.Bounds(v[0].Float(), v[1].Float(), v[2].Float(), v[3].Float(), v[4].Float()))}, nil
	})
}

// inspector describes a source.
type inspector struct {
	source
	spec      *ir.Inspect
	k, target scalar
}

func (x *run) newInspect(n *planner.Inspect) operator {
	in := &inspector{x.newSource(n, n.Source), n.Spec, x.compile(n.Spec.K, nil), x.compile(n.Spec.Target, nil)}
	return x.newListing(n, in.rows)
}

// tree returns the tree of the source's rows: for a whole table, the one that is searched.
func (in *inspector) tree() (tree *spatial.Index, stats func() *costmodel.Stats, err error) {
	if err := in.load(); err != nil {
		return nil, nil, err
	}
	if in.table != nil && len(in.plan.From.Conds) == 0 {
		tree, err = in.table.Spatial(in.plan.Shape, in.plan.Metric)
		return tree, func() *costmodel.Stats { return planner.TreeStats(in.table, in.plan.Shape, tree) }, err
	}
	tree, err = in.temporaryTree(spatial.Spec{})
	return tree, func() *costmodel.Stats { return costmodel.Analyze(tree.RTree) }, err
}

func (in *inspector) rows() ([][]types.Value, error) {
	k, err := evalK(in.k, 1)
	if err != nil {
		return nil, err
	}
	target, err := in.target(nil, 0)
	if err != nil {
		return nil, err
	}
	tree, stats, err := in.tree()
	if err != nil {
		return nil, err
	}
	switch in.spec.Kind {
	case ir.IndexNodes:
		return nodeRows(tree), nil
	case ir.KNNCost:
		return in.knnCost(tree, stats(), float64(k), target)
	case ir.CNNCost:
		return in.cnnCost(tree, stats(), float64(k), target)
	}
	s := stats()
	row := floats(s.D0, s.D2, 0, s.Fit0, s.Fit2)
	row[2] = types.NewInt(int64(tree.Len()))
	return [][]types.Value{row}, nil
}

func (in *inspector) knnCost(tree *spatial.Index, s *costmodel.Stats, k float64, place types.Value) ([][]types.Value, error) {
	e := s.KNN(k)
	if in.spec.Target != nil {
		var target spatial.Target
		if err := target.Reset(place, in.plan.Metric, true); err != nil || !target.Placed() {
			return nil, err
		}
		if err := target.Check(tree); err != nil {
			return nil, err
		}
		e = s.KNNAt(target.Centre(), k)
	}
	return [][]types.Value{floats(e.Lower, e.Upper, e.Leaves, e.Nodes, e.Distance, s.D0, s.D2, float64(s.Fanout))}, nil
}

func (in *inspector) cnnCost(tree *spatial.Index, s *costmodel.Stats, k float64, line types.Value) ([][]types.Value, error) {
	route, err := spatial.NewRoute(line, in.plan.Metric)
	if route == nil {
		return nil, err
	}
	if err := route.Check(tree); err != nil {
		return nil, err
	}
	e := s.CNN(route.Route, k)
	return [][]types.Value{floats(e.Nodes, e.Neighbors, e.Legs)}, nil
}

func nodeRows(tree *spatial.Index) (rows [][]types.Value) {
	for n := range tree.RTree.Nodes() {
		rows = append(rows, []types.Value{
			types.NewInt(int64(n.Level)), types.NewInt(int64(n.Entries)), tree.Outline(n.Box),
			types.NewArray(types.Float8, floats(n.Box.Min...)), types.NewArray(types.Float8, floats(n.Box.Max...)),
		})
	}
	return rows
}
