package storage

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
)

// A summary is something that no definition declares, and that a reader has asked of a
// table: the tree of two columns of numbers, or the span of one. It is made on demand, and
// from then on each writer carries it over to the next version.
type summary struct {
	once  sync.Once
	ready atomic.Bool // the rest may be read
	pairs *spatial.Pairs
	err   error
	span  [2]types.Value
	// wear counts the rows that have changed since span was exact.
	wear int
}

// summaryKey names a summary by the positions of its columns. That of a span has no metric, and y is x.
type summaryKey struct {
	x, y   int
	metric function.Metric
}

// Pairs returns the index of the points that two columns of real numbers make, under Plane or Sphere.
func (t *Table) Pairs(x, y int, metric function.Metric) (*spatial.Pairs, error) {
	s, err := t.summary(summaryKey{x, y, metric})
	if err != nil {
		return nil, err
	}
	return s.pairs, s.err
}

// Span returns two values between which all those of a column lie, or NULLs if it has none.
// They may be a little wider than the least and the greatest.
func (t *Table) Span(col int) [2]types.Value {
	s, _ := t.summary(summaryKey{x: col, y: col}) // only a tree can lack memory
	return s.span
}

func (t *Table) summary(key summaryKey) (*summary, error) {
	found, ok := t.summaries.Load(key)
	if !ok {
		found, _ = t.summaries.LoadOrStore(key, new(summary))
	}
	s := found.(*summary)
	if s.ready.Load() {
		return s, nil
	}
	if key.metric != 0 {
		const rowBytes = 100 // of its coordinates while they are gathered and sorted, and in the tree
		if err := t.memory.Fit(rowBytes * int64(t.live)); err != nil {
			return nil, err
		}
	}
	s.once.Do(func() {
		s.build(t, key)
		s.ready.Store(true)
		t.lineage.summarized.Store(key, true)
	})
	return s, nil
}

func (s *summary) build(t *Table, key summaryKey) {
	columns := t.rel.Columns
	b := spatial.PairBuilder{Spec: spatial.PairSpec{Metric: key.metric, X: columns[key.x].Type, Y: columns[key.y].Type}}
	s.span = [2]types.Value{types.Null, types.Null}
	for ids := range t.batches() {
		for _, id := range ids {
			if key.metric == 0 {
				s.widen(columns[key.x].Type, t.Value(key.x, id))
			} else {
				b.Add(id, t.Value(key.x, id), t.Value(key.y, id))
			}
		}
	}
	if key.metric != 0 {
		s.pairs, s.err = b.Build()
	}
}

func (s *summary) widen(t *types.Type, v types.Value) {
	switch {
	case v.IsNull():
	case s.span[0].IsNull():
		s.span = [2]types.Value{v, v}
	case t.Compare(v, s.span[0]) < 0:
		s.span[0] = v
	case t.Compare(v, s.span[1]) > 0:
		s.span[1] = v
	}
}

// followSummaries gives the writer's table the summaries that readers of any version have asked for.
func (w *Writer) followSummaries() {
	w.table.summaries.Clear()
	for k := range w.table.lineage.summarized.Range {
		key := k.(summaryKey)
		if next := w.editSummary(key); next != nil {
			w.table.summaries.Store(key, next)
		} else if _, err := w.table.summary(key); err != nil {
			w.table.lineage.summarized.Delete(key) // a write must not fail for it
		}
	}
}

// editSummary returns a summary of the writer's table, or nil if it must be built.
func (w *Writer) editSummary(key summaryKey) *summary {
	old, next := w.base, w.table
	found, _ := old.summaries.Load(key)
	before, _ := found.(*summary)
	if before == nil || !before.ready.Load() || before.err != nil {
		return nil
	}
	changed := distinct(slices.Concat(w.deleted, w.updated[key.x], w.updated[key.y]))
	changed = slices.DeleteFunc(changed, func(id RowID) bool { return id >= old.end })
	if cheaperToRebuild(len(changed)+int(next.end-old.end), next.live) {
		return nil
	}
	for id := old.end; id < next.end; id++ {
		changed = append(changed, id)
	}
	if len(changed) == 0 {
		return before
	}
	after := &summary{span: before.span, wear: before.wear + len(changed)}
	after.ready.Store(true)
	if key.metric == 0 {
		for _, id := range slices.DeleteFunc(changed, func(id RowID) bool { return !next.isLive(id) }) {
			after.widen(next.rel.Columns[key.x].Type, next.Value(key.x, id))
		}
		if after.wear > next.live {
			return nil
		}
		return after
	}
	editor := before.pairs.Edit()
	for _, id := range changed {
		if id < old.end {
			editor.Remove(id, old.Value(key.x, id), old.Value(key.y, id))
		}
		if next.isLive(id) {
			editor.Add(id, next.Value(key.x, id), next.Value(key.y, id))
		}
	}
	after.pairs = editor.Pairs()
	if after.pairs == nil {
		return nil
	}
	return after
}
