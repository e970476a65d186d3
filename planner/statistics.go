package planner

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/costmodel"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// statsKey names some statistics in a table's Memo. The metric is 0 for those of values.
type statsKey struct {
	column int
	metric function.Metric
}

// kept holds statistics, and gathers them again when the table has changed enough.
type kept[T any] struct {
	gathering sync.Mutex // is held by the one goroutine that does
	last      atomic.Pointer[gathered[T]]
}

type gathered[T any] struct {
	stats   *T
	rows    int
	changes int64
}

// staleShare is the part of a table that may change before its statistics are gathered again.
const staleShare = 0.2

func (g *gathered[T]) describes(t *storage.Table) bool {
	if g == nil {
		return false
	}
	fewChanges := float64(t.Changes()-g.changes) <= staleShare*float64(g.rows)
	likeSize := t.Len() <= 2*g.rows && g.rows <= 2*t.Len()
	return fewChanges && likeSize
}

// statsOf returns statistics of t. While another goroutine gathers fresh ones, the old serve.
func statsOf[T any](t *storage.Table, key statsKey, gather func() *T) *T {
	entry, ok := t.Memo().Load(key)
	if !ok {
		entry, _ = t.Memo().LoadOrStore(key, &kept[T]{})
	}
	k := entry.(*kept[T])
	last := k.last.Load()
	switch {
	case last == nil:
		k.gathering.Lock()
	case last.describes(t) || !k.gathering.TryLock():
		return last.stats
	}
	defer k.gathering.Unlock()
	if last = k.last.Load(); !last.describes(t) {
		last = &gathered[T]{gather(), t.Len(), t.Changes()}
		k.last.Store(last)
	}
	return last.stats
}

// TreeStats returns the statistics of tree, which is that of a column of t.
func TreeStats(t *storage.Table, column int, tree *spatial.Index) *costmodel.Stats {
	return statsOf(t, statsKey{column, tree.Metric}, func() *costmodel.Stats { return costmodel.Analyze(tree.RTree) })
}

// GatherTreeStats makes ready the statistics of the tree that each spatial column of t has.
func GatherTreeStats(t *storage.Table) {
	for i, c := range t.Relation().Columns {
		if !c.Type.IsShape() {
			continue
		}
		if tree, err := t.Spatial(context.Background(), i, spatial.Metrics(c.Type)[0]); err == nil {
			TreeStats(t, i, tree)
		}
	}
}

const (
	sampleRows = 30_000
	// maxCommon bounds the common values, and maxBounds those of a histogram.
	maxCommon, maxBounds = 200, 201
	// maxStatsWidth is the length to which sampled strings are cut.
	maxStatsWidth = 256
	maxExamples   = 2000
)

// valueStats describes the values of a column. Shares are of all its rows.
type valueStats struct {
	compare  func(a, b types.Value) int // nil if the type has no order, and only nulls is known
	nulls    float64
	distinct float64
	common   []commonValue // in order
	// other is the share of one value that is not common.
	other float64
	// bounds cut the values into parts with equal numbers of rows.
	bounds []types.Value
	// examples are some of the strings of a column of text, in random order.
	examples []types.Value
}

type commonValue struct {
	value types.Value
	share float64
}

func valueStatsOf(t *storage.Table, column int) *valueStats {
	return statsOf(t, statsKey{column: column}, func() *valueStats {
		ids := sample(t)
		values := make([]types.Value, len(ids))
		t.Fetch(column, ids, values)
		return summarize(values, t.Relation().Columns[column].Type, float64(t.Len()))
	})
}

// sample picks about sampleRows rows, one from each stretch of the table. The same rows give the same sample.
func sample(t *storage.Table) (ids []storage.RowID) {
	random := rand.New(rand.NewPCG(1, 1))
	stretch := max(int(t.End())/sampleRows, 1)
	var one [1]storage.RowID
	for start, next := 0, storage.RowID(0); start < int(t.End()); start += stretch {
		if from := storage.RowID(start + random.IntN(stretch)); from >= next {
			var found []storage.RowID
			found, next = t.Scan(from, one[:])
			ids = append(ids, found...)
		}
	}
	return ids
}

func summarize(values []types.Value, t *types.Type, rows float64) *valueStats {
	sampled := float64(len(values))
	values = slices.DeleteFunc(values, types.Value.IsNull)
	s := &valueStats{nulls: (sampled - float64(len(values))) / max(sampled, 1), distinct: rows}
	tooWide := func(v types.Value) bool { return len(v.Str()) > maxStatsWidth }
	if t.Compare == nil || len(values) == 0 || slices.ContainsFunc(values, tooWide) {
		return s
	}
	s.compare = t.Compare
	if t.Category == types.StringCategory {
		s.examples = examplesOf(values)
	}
	slices.SortFunc(values, t.Compare)
	var distinct, singles float64
	for start, end := 0, 0; start < len(values); start = end {
		for end < len(values) && t.Compare(values[start], values[end]) == 0 {
			end++
		}
		distinct++
		if end-start == 1 {
			singles++
		} else {
			s.common = append(s.common, commonValue{values[start], float64(end-start) / sampled})
		}
	}
	// The estimator Duj1 of Haas and Stokes (1998).
	n, all := float64(len(values)), rows*(1-s.nulls)
	s.distinct = n * distinct / (n - singles + singles*n/max(all, n))

	slices.SortStableFunc(s.common, func(a, b commonValue) int { return cmp.Compare(b.share, a.share) })
	s.common = slices.Clone(s.common[:min(len(s.common), maxCommon)])
	slices.SortFunc(s.common, func(a, b commonValue) int { return t.Compare(a.value, b.value) })
	rest := 1 - s.nulls
	for _, c := range s.common {
		rest -= c.share
	}
	s.other = max(rest, 0.5/sampled) / max(s.distinct-float64(len(s.common)), 1)
	for i := range maxBounds {
		s.bounds = append(s.bounds, values[i*(len(values)-1)/(maxBounds-1)])
	}
	return s
}

// examplesOf shuffles some strings, and returns copies of the first. Those keep no part of a table alive.
func examplesOf(values []types.Value) []types.Value {
	random := rand.New(rand.NewPCG(1, 2))
	random.Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] })
	examples := make([]types.Value, min(len(values), maxExamples))
	for i := range examples {
		examples[i] = types.NewStr(strings.Clone(values[i].Str()))
	}
	return examples
}

// equal returns the share of rows that equal v.
func (s *valueStats) equal(v types.Value) float64 {
	i, found := slices.BinarySearchFunc(s.common, v, func(c commonValue, v types.Value) int { return s.compare(c.value, v) })
	if found {
		return s.common[i].share
	}
	return s.other
}

// below returns the share of rows that are less than v, or with orEqual, not greater.
func (s *valueStats) below(v types.Value, t *types.Type, orEqual bool) float64 {
	i, _ := slices.BinarySearchFunc(s.bounds, v, func(bound, v types.Value) int {
		return cmp.Or(s.compare(bound, v), pick(orEqual, -1, 1))
	})
	if i == 0 || i == len(s.bounds) {
		return float64(i/len(s.bounds)) * (1 - s.nulls)
	}
	within := 0.5
	if t.Width > 0 {
		number := func(v types.Value) float64 {
			return pick(t == types.Float8 || t == types.Float4, v.Float(), float64(v.Int()))
		}
		if part := (number(v) - number(s.bounds[i-1])) / (number(s.bounds[i]) - number(s.bounds[i-1])); part >= 0 && part <= 1 {
			within = part
		}
	}
	return (float64(i-1) + within) / (maxBounds - 1) * (1 - s.nulls)
}

// share returns the share of rows for which "column compare v" is true.
func (s *valueStats) share(compare function.Comparison, v types.Value, t *types.Type) float64 {
	switch compare {
	case function.Equal:
		return s.equal(v)
	case function.NotEqual:
		return 1 - s.nulls - s.equal(v)
	case function.Less, function.LessOrEqual:
		return s.below(v, t, compare == function.LessOrEqual)
	}
	return 1 - s.nulls - s.below(v, t, compare == function.Greater)
}
