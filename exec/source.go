package exec

import (
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// source is a selection with a column that is searched.
type source struct {
	*selection
	plan   planner.Source
	metric function.Metric // that of plan, as it has been settled for the current search
	whole  *rowFilter      // for a walk of the table's own tree; nil if there is no table
	actual *planner.Actual
	values []types.Value
	coords [][2]float64
	held   memoryCharge // for a tree that serves one scan
	// piles serves the trees that last for the whole run: the table's and the groups'.
	piles *index.Piles
}

func (x *run) newSource(n planner.Node, plan planner.Source) source {
	s := source{selection: x.newSelection(plan.From), plan: plan, actual: x.actual(n), piles: &index.Piles{}}
	s.metric = plan.Metric.For(0)
	x.releases = append(x.releases, func() { *s.piles = index.Piles{} })
	if plan.From.Stored() {
		s.whole = s.recheck
		if plan.From.Lookup != nil {
			s.whole = x.newRowFilter(plan.From, plan.From.Conds)
		}
	}
	return s
}

// shapes returns the searched values of some rows. They are valid until the next call.
func (s *source) shapes(ids []rowID) []types.Value {
	if len(s.values) < len(ids) {
		s.values = make([]types.Value, max(len(ids), 2*len(s.values)))
	}
	s.store.Fetch(s.plan.Shape, ids, s.values)
	return s.values[:len(ids)]
}

// shapeOf returns the searched value of a row.
func (s *source) shapeOf(id rowID) types.Value { return s.store.Value(s.plan.Shape, id) }

// points is a faster shapes, which returns nil unless they are all plain points with one SRID.
func (s *source) points(ids []rowID) (_ [][2]float64, srid int32) {
	if s.table == nil {
		return nil, 0
	}
	s.coords = slices.Grow(s.coords[:0], len(ids))[:len(ids)]
	if srid, ok := s.table.Points(s.plan.Shape, ids, s.coords); ok {
		return s.coords, srid
	}
	return nil, 0
}

// ownTree returns the table's tree, or nil if there is none.
func (s *source) ownTree() *spatial.Index {
	if s.table == nil {
		return nil
	}
	// If some value is unfit for the metric, the filter may yet leave it out.
	tree, err := s.table.Spatial(s.run.env.Context, s.plan.Shape, s.metric)
	if err != nil {
		return nil
	}
	return tree
}

// treeBytes is the charge for a row of a temporary tree.
const treeBytes = 64

// groupTree returns the tree of a group's rows, which must still pass s.recheck.
func (s *source) groupTree(g *group) (*spatial.Index, error) {
	g.once.Do(func() {
		var held memoryCharge
		g.tree, g.err = s.pack(&held, spatial.Spec{}, len(g.ids), func(use func([]rowID) error) (err error) {
			for ids := g.ids; len(ids) > 0 && err == nil; ids = ids[min(len(ids), batchSize):] {
				err = use(ids[:min(len(ids), batchSize)])
			}
			return err
		})
	})
	return g.tree, g.err
}

// temporaryTree returns a tree of just the rows that are now selected.
func (s *source) temporaryTree(spec spatial.Spec) (*spatial.Index, error) {
	s.held.refund(s.run)
	return s.pack(&s.held, spec, 0, s.each)
}

func (s *source) pack(held *memoryCharge, spec spatial.Spec, rows int, each func(func([]rowID) error) error) (*spatial.Index, error) {
	spec.Metric = s.metric
	b := spatial.NewBuilder(spec, rows)
	b.Poll = s.run.env.Context.Err
	err := each(func(ids []rowID) error {
		if points, srid := s.points(ids); points != nil {
			for i, p := range points {
				b.AddPoint(ids[i], p[0], p[1], srid)
			}
		} else {
			for i, v := range s.shapes(ids) {
				b.Add(ids[i], v)
			}
		}
		if err := s.run.poll(); err != nil {
			return err
		}
		return held.charge(s.run, treeBytes*len(ids))
	})
	if err != nil {
		return nil, err
	}
	s.actual.TemporaryTrees++
	return b.Build()
}

// count adds the work of a search to the node's totals.
func (s *source) count(stats index.Stats) {
	s.actual.Nodes += int64(stats.Nodes)
	s.actual.Leaves += int64(stats.Leaves)
}
