package exec

import (
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/formula"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// gauge is a formula.Gauge with the means to aim it.
type gauge struct {
	*formula.Gauge
	run     *run
	plan    *planner.Gauged
	leaves  []scalar
	values  []types.Value
	spreads [][2]types.Value
}

// newGauge returns nil for a nil plan.
func (x *run) newGauge(plan *planner.Gauged) *gauge {
	if plan == nil {
		return nil
	}
	return &gauge{
		Gauge: formula.NewGauge(plan.Formula), run: x, plan: plan,
		leaves: x.compileAll(plan.Leaves, nil), values: make([]types.Value, len(plan.Leaves)),
	}
}

// aim reports whether a tree can serve the formula in this scan. If a leaf fails, then
// so will the formula, on any row that it is evaluated for.
func (g *gauge) aim() bool {
	g.spreads = g.spreads[:0]
	for _, c := range g.Spreads {
		g.spreads = append(g.spreads, g.run.snap.Table(g.plan.Table).Span(slices.Index(g.plan.Cols, c)))
	}
	if g.Wary && !g.shapesAreOrdinary() {
		return false
	}
	return evalAll(g.leaves, nil, 0, g.values) == nil && g.Aim(g.values, g.spreads)
}

// shapesAreOrdinary reports whether none of the formula's is EMPTY, or out of the range of degrees.
func (g *gauge) shapesAreOrdinary() bool {
	natural := spatial.Metrics(g.Shape.T)[0]
	table := g.run.snap.Table(g.plan.Table)
	shapes, err := table.Spatial(g.run.env.Context, slices.Index(g.plan.Cols, g.Shape), natural)
	if err != nil {
		return false
	}
	box, hasRows := shapes.RTree.Bounds()
	if shapes.Empty > 0 || !hasRows {
		return false
	}
	return g.AnyRange || (max(-box.Min[0], box.Max[0]) <= 180 && max(-box.Min[1], box.Max[1]) <= 90)
}

// pairs returns the index of the formula's two columns, for a gauge that has been aimed.
// It returns nil if there is none, or if some row might fail unseen, near the centre's antipode.
func (g *gauge) pairs(ranger *index.Range) *spatial.Pairs {
	cols := g.plan.Cols
	pairs, err := g.run.snap.Table(g.plan.Table).Pairs(slices.Index(cols, g.X), slices.Index(cols, g.Y), g.Metric)
	if err != nil || g.Antipode() == 0 {
		return pairs
	}
	c := g.Centre()
	antipode := index.Query{Point: []float64{-c[0], -c[1], -c[2]}, MaxDistance: g.Antipode(), HasMaxDistance: true}
	if ranger.Reset(pairs.Placed, &antipode) != nil {
		return nil
	}
	if _, found := ranger.Next(); found {
		return nil
	}
	return pairs
}

// appendUnplaced appends the rows that are not in pairs.Placed, and that the formula may be anything on.
func (g *gauge) appendUnplaced(dst []rowID, pairs *spatial.Pairs) []rowID {
	for id := range pairs.Odd.All() {
		dst = append(dst, id)
	}
	if !g.Strict {
		for id := range pairs.Null.All() {
			dst = append(dst, id)
		}
	}
	return dst
}

func (s *selection) newPairLookup(l *planner.PairLookup) lookup {
	circle, walk, poll := s.run.newGauge(l.Circle), s.run.newWalkerLease(), s.run.poll
	var query index.Query
	return func(dst []rowID) ([]rowID, bool, error) {
		if !circle.aim() {
			return dst, true, nil
		}
		ranger := &walk.get().ranger
		pairs := circle.pairs(ranger)
		if pairs == nil {
			return dst, true, nil
		}
		query = index.Query{Point: circle.Centre(), MaxDistance: circle.Reach(), HasMaxDistance: true, Poll: poll}
		if err := ranger.Reset(pairs.Placed, &query); err != nil {
			return dst, false, err
		}
		for found, ok := ranger.Next(); ok; found, ok = ranger.Next() {
			dst = append(dst, found.ID)
		}
		if stats := ranger.Stats(); s.walks != nil {
			s.walks.Add(&planner.Actual{Searches: 1, Nodes: int64(stats.Nodes), Leaves: int64(stats.Leaves)})
		}
		return circle.appendUnplaced(dst, pairs), false, ranger.Err()
	}
}
