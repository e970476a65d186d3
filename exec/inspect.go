package exec

import (
	"math"

	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// listing is an operator that computes all its rows when it is opened.
type listing struct {
	replay
	run     *run
	compute func() ([][]types.Value, error)
	store   bufferStore
}

func (x *run) newListing(n planner.Node, compute func() ([][]types.Value, error)) operator {
	cols := n.Base().Cols
	return &listing{run: x, compute: compute, store: bufferStore{newBuffer(len(cols)), cols}}
}

func (op *listing) open() error {
	rows, err := op.compute()
	if err == nil {
		err = op.store.set(op.run, rows)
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

func (x *run) newKNNBounds(n *planner.SearchCall) operator {
	args := x.compileAll(n.Spec.Args, nil)
	return x.newListing(n, func() ([][]types.Value, error) {
		var v [5]types.Value
		if err := evalAll(args, nil, 0, v[:]); err != nil {
			return nil, err
		}
		for i, p := range n.Spec.Func.Params {
			if n.Spec.Args[i] == nil {
				v[i] = types.NewFloat(1)
			}
			if v[i].IsNull() {
				return nil, nil
			}
			least := 0.0
			if p.Name == "n" {
				least = 1
			}
			if number := v[i].Float(); !(number > least) || math.IsInf(number, 1) {
				return nil, pgerr.New(pgerr.InvalidParameterValue, "%s must be a finite number above %g, but is %g", p.Name, least, number)
			}
		}
		lower, upper := costmodel.Bounds(v[0].Float(), v[1].Float(), v[2].Float(), v[3].Float(), v[4].Float())
		return [][]types.Value{floats(lower, upper)}, nil
	})
}

// inspector describes a source.
type inspector struct{ source }

func (x *run) newInspector(n *planner.SearchCall) *inspector {
	return &inspector{x.newSource(n, n.Source)}
}

// tree returns the tree of the source's rows: for a whole table, the one that is searched.
// place is the target or the route, or NULL.
func (in *inspector) tree(place types.Value) (tree *spatial.Index, stats func() *costmodel.Stats, err error) {
	if err := in.load(); err != nil {
		return nil, nil, err
	}
	if err := in.settle(place); err != nil {
		return nil, nil, err
	}
	if in.table != nil && len(in.plan.From.Conds) == 0 {
		tree, err = in.table.Spatial(in.run.env.Context, in.plan.Shape, in.metric)
		return tree, func() *costmodel.Stats { return planner.TreeStats(in.table, in.plan.Shape, tree) }, err
	}
	tree, err = in.temporaryTree(spatial.Spec{})
	return tree, func() *costmodel.Stats { return costmodel.Analyze(tree.RTree) }, err
}

func (in *inspector) fractalDimension() ([][]types.Value, error) {
	tree, stats, err := in.tree(types.Null)
	if err != nil {
		return nil, err
	}
	s := stats()
	row := floats(s.D0, s.D2, 0, s.Fit0, s.Fit2)
	row[2] = types.NewInt(int64(tree.Len()))
	return [][]types.Value{row}, nil
}

func (in *inspector) nodes() (rows [][]types.Value, err error) {
	tree, _, err := in.tree(types.Null)
	if err != nil {
		return nil, err
	}
	for n := range tree.RTree.Nodes() {
		rows = append(rows, []types.Value{
			types.NewInt(int64(n.Level)), types.NewInt(int64(n.Entries)), tree.Outline(n.Box),
			types.NewArray(types.Float8, floats(n.Box.Min...)), types.NewArray(types.Float8, floats(n.Box.Max...)),
		})
	}
	return rows, nil
}

// estimator gives the row of a cost function, for a search of k rows at a target or along a route.
type estimator func(
	in *inspector, tree *spatial.Index, s *costmodel.Stats, k float64, place types.Value,
) ([][]types.Value, error)

// newEstimate makes the operator of a cost function, whose target or route is the argument of that name.
func (x *run) newEstimate(n *planner.SearchCall, name string, estimate estimator) operator {
	in, kArg, placeArg := x.newInspector(n), x.argument(n, "k"), x.argument(n, name)
	return x.newListing(n, func() ([][]types.Value, error) {
		k, err := evalK(kArg, 1)
		if err != nil {
			return nil, err
		}
		place, err := placeArg(nil, 0)
		if err != nil {
			return nil, err
		}
		tree, stats, err := in.tree(place)
		if err != nil {
			return nil, err
		}
		return estimate(in, tree, stats(), float64(k), place)
	})
}

func (x *run) newKNNCost(n *planner.SearchCall) operator {
	return x.newEstimate(n, "target", func(
		in *inspector, tree *spatial.Index, s *costmodel.Stats, k float64, place types.Value,
	) ([][]types.Value, error) {
		e := s.KNN(k)
		if n.Spec.Arg("target") != nil {
			target := spatial.Target{Formula: n.Formula}
			if err := target.Reset(place, in.metric, true); err != nil || !target.Placed() {
				return nil, err
			}
			if err := target.Check(tree); err != nil {
				return nil, err
			}
			e = s.KNNAt(target.Centre(), k)
		}
		e.Distance *= tree.Size()
		return [][]types.Value{floats(e.Lower, e.Upper, e.Leaves, e.Nodes, e.Distance, s.D0, s.D2, float64(s.Fanout))}, nil
	})
}

func (x *run) newCNNCost(n *planner.SearchCall) operator {
	return x.newEstimate(n, "route", func(
		in *inspector, tree *spatial.Index, s *costmodel.Stats, k float64, line types.Value,
	) ([][]types.Value, error) {
		route, err := in.newRoute(line)
		if route == nil {
			return nil, err
		}
		if err := route.Check(tree); err != nil {
			return nil, err
		}
		e := s.CNN(route.Route, k)
		return [][]types.Value{floats(e.Nodes, e.Neighbors, e.Legs)}, nil
	})
}
