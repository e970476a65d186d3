package storage

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
)

// tree is the spatial index of one column under one metric. The versions of a
// table in which the column has the same rows share it.
type tree struct {
	column int16 // its number
	spec   spatial.Spec
	// required is set on a natural or a declared index, which is always built. A
	// write that it cannot take fails. Any other is built when it is first searched.
	required bool
	// wanted is set once an index that is not required has been searched, and makes
	// writers keep it up. All versions share it, because the reader may be behind.
	wanted *atomic.Bool

	// building is open while a reader builds the index. The others wait for it, and
	// one of them takes over if that reader is cancelled.
	building chan struct{}
	mu       sync.Mutex // guards building

	once  sync.Once
	index *spatial.Index
	err   error
	ready atomic.Bool // index may be read
}

// Spatial returns the index of a geometry, geography, point or float8[] column under a metric.
// Under BySRID it is that on the plane, unless all the rows have one geographic SRID.
// The end of ctx stops a build, or the wait for one.
func (t *Table) Spatial(ctx context.Context, col int, metric function.Metric) (*spatial.Index, error) {
	c := &t.rel.Columns[col]
	switch metric {
	case function.Spheroid:
		metric = function.Sphere
	case function.BySRID, function.LonLat:
		metric = t.treeMetric(c, metric)
	}
	for _, tr := range t.trees {
		if tr.column == c.Number && tr.spec.Metric == metric {
			return tr.get(ctx, t)
		}
	}
	return nil, pgerr.New(pgerr.DatatypeMismatch, `column "%s" of type %s cannot be searched under this metric`, c.Name, c.Type.SQLName)
}

// treeMetric returns the metric of the tree that serves BySRID or LonLat. Points in
// degrees lie alike under LonLat and Sphere, so a declared tree is not built twice.
func (t *Table) treeMetric(c *catalog.Column, metric function.Metric) function.Metric {
	for _, tr := range t.trees {
		if tr.column != c.Number || !tr.required || len(tr.index.SRIDs) != 1 {
			continue
		}
		srid := tr.index.SRIDs[0].SRID
		metric = metric.For(srid)
		shared := metric == function.LonLat && tr.spec.Metric == function.Sphere
		if shared && tr.index.Extended == 0 && crs.InDegrees(srid) {
			return function.Sphere
		}
	}
	return metric.For(0)
}

func (tr *tree) get(ctx context.Context, t *Table) (*spatial.Index, error) {
	if tr.ready.Load() {
		return tr.index, nil
	}
	if err := tr.takeTurn(ctx); err != nil {
		return nil, err
	}
	defer tr.endTurn()
	if tr.index != nil || tr.err != nil {
		return tr.index, tr.err
	}
	if err := tr.fit(t); err != nil {
		return nil, err
	}
	index, err := tr.build(ctx, t)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx) // no fault of the rows, so it is not kept
	}
	tr.settle(func() (*spatial.Index, error) { return index, err })
	return index, err
}

// takeTurn waits until no other reader is building the index.
func (tr *tree) takeTurn(ctx context.Context) error {
	for {
		tr.mu.Lock()
		other := tr.building
		if other == nil {
			tr.building = make(chan struct{})
			tr.mu.Unlock()
			return nil
		}
		tr.mu.Unlock()
		select {
		case <-other:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (tr *tree) endTurn() {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	close(tr.building)
	tr.building = nil
}

// fit fails unless there is memory to build the tree.
func (tr *tree) fit(t *Table) error { return t.memory.Fit(tr.buildBytes(t) * int64(t.live)) }

// settle gives tr its index, unless it has one.
func (tr *tree) settle(build func() (*spatial.Index, error)) {
	tr.once.Do(func() {
		tr.index, tr.err = build()
		tr.wanted.Store(tr.err == nil)
		tr.ready.Store(tr.err == nil)
	})
}

func (tr *tree) build(ctx context.Context, t *Table) (*spatial.Index, error) {
	b := spatial.NewBuilder(tr.spec, t.Len())
	b.Poll = ctx.Err
	col := t.columns[t.rel.Position(tr.column)]
	shapes, _ := col.(*shapeColumn)
	for ids := range t.batches() {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		for _, id := range ids {
			if shapes != nil {
				if x, y, srid, ok := shapes.point(id); ok {
					b.AddPoint(id, x, y, srid)
					continue
				}
			}
			if ctx.Err() != nil { // one shape may be huge
				return nil, context.Cause(ctx)
			}
			b.Add(id, col.value(id))
		}
	}
	return b.Build()
}

// buildTrees is the part of buildIndexes that makes the spatial indexes.
func (t *Table) buildTrees(ctx context.Context, old *Table) error {
	t.trees = nil
	for _, c := range t.rel.Columns {
		for i, metric := range spatial.Metrics(c.Type) {
			tr := &tree{column: c.Number, spec: spatial.Spec{Metric: metric}, wanted: new(atomic.Bool)}
			declared := tr.declare(t.rel, c.Type)
			tr.required = declared || (i == 0 && c.Type.IsShape())
			if old != nil {
				if j := slices.IndexFunc(old.trees, tr.sameAs); j >= 0 {
					tr = old.trees[j]
				}
			}
			if tr.required && !tr.ready.Load() {
				if err := tr.fit(t); err != nil {
					return err
				}
				tr.settle(func() (*spatial.Index, error) { return tr.build(ctx, t) })
				if tr.err != nil {
					return cmp.Or(context.Cause(ctx), tr.err)
				}
			}
			t.trees = append(t.trees, tr)
		}
	}
	return nil
}

func (tr *tree) sameAs(other *tree) bool {
	return tr.column == other.column && tr.spec == other.spec && tr.required == other.required
}

// declare takes the options of the indexes that rel declares on tr's column, and
// reports whether there are any. The newest R-tree wins.
func (tr *tree) declare(rel *catalog.Relation, t *types.Type) (declared bool) {
	for i := range rel.Indexes {
		def := &rel.Indexes[i]
		switch {
		case def.Method == catalog.BTree || def.Columns[0] != tr.column:
		case spatial.DeclaredMetric(def, t) == tr.spec.Metric:
			tr.spec, declared = tr.spec.With(def), true
		case tr.spec.Metric == function.LonLat && def.Method != catalog.MQR:
			tr.spec = tr.spec.With(def) // no index names this tree, which pgknn's own functions search
		}
	}
	return declared
}

// cheaperToRebuild reports whether making an index of size rows afresh takes less
// time than changing some of its rows one by one.
func cheaperToRebuild(changed, size int) bool { return changed > 32 && changed > size/8 }

// follow returns the tree of next, a later version of old, which tr belongs to.
// They differ in the changed rows, each listed once, and in those appended.
func (tr *tree) follow(ctx context.Context, old, next *Table, changed []RowID) (*tree, error) {
	n := len(changed) + int(next.end-old.end)
	if n == 0 {
		return tr, nil
	}
	after := &tree{column: tr.column, spec: tr.spec, required: tr.required, wanted: tr.wanted}
	edits := tr.ready.Load() && !cheaperToRebuild(n, next.Len())
	err := after.fitChange(next, n, edits)
	if err != nil && !edits && tr.ready.Load() && next.live < old.live {
		// Edits are slower, but need about half the memory, and a delete must work when there is little.
		edits = true
		err = after.fitChange(next, n, edits)
	}
	if err != nil {
		return nil, err
	}
	switch {
	case edits:
		after.settle(func() (*spatial.Index, error) {
			index, err := tr.edit(ctx, old, next, changed)
			if err != nil {
				return after.build(ctx, next) // the rows may yet agree with each other
			}
			return index, nil
		})
	case tr.required || tr.wanted.Load():
		after.settle(func() (*spatial.Index, error) { return after.build(ctx, next) })
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if tr.required {
		return after, after.err
	}
	return after, nil
}

// fitChange fails unless there is memory to follow n changes to t, by edits or else by a build.
func (tr *tree) fitChange(t *Table, n int, edits bool) error {
	const leafBytes = 1 << 10 // each edit may copy a leaf
	switch {
	case edits:
		return t.memory.Fit(min(leafBytes*int64(n), tr.buildBytes(t)/2*int64(t.live)))
	case tr.required || tr.wanted.Load():
		return tr.fit(t)
	}
	return nil
}

func (tr *tree) edit(ctx context.Context, old, next *Table, changed []RowID) (*spatial.Index, error) {
	col, ed := old.rel.Position(tr.column), tr.index.Edit()
	for id := old.end; id < next.end; id++ {
		changed = append(changed, id)
	}
	for _, id := range changed {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if id < old.end {
			ed.Remove(id, old.Value(col, id))
		}
		if next.isLive(id) {
			ed.Add(id, next.Value(col, id))
		}
	}
	return ed.Index()
}
