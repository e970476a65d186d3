package storage

import (
	"context"
	"iter"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/types"
)

// batchRows is how many rows are handled at a time in a pass over a table.
const batchRows = 1024

// Table is one version of a table. It never changes, and any number of
// goroutines may read it. A column is named by its position in Relation.Columns.
type Table struct {
	rel     *catalog.Relation
	columns []column
	keys    []key
	trees   []*tree
	dead    pages[bitmap]
	end     RowID // one more than the last row, dead or alive
	live    int
	changes int64
	// numbering is the same in versions whose RowIDs mean the same rows.
	numbering epoch
	lineage   *lineage
	history   history
	size      size          // of the live rows
	memory    *memory.Guard // or nil
	summaries *sync.Map     // from a summaryKey to a *summary of this version
}

// lineage is shared by the versions of a table that have the same columns and kinds of tree.
type lineage struct {
	memo       sync.Map
	summarized sync.Map // has each summaryKey that writers keep up
	analyses   atomic.Int64
	postponed  atomic.Pointer[postponement]
}

// bigChange is what ANALYZE and TRUNCATE add to Changes.
const bigChange = 1 << 32

// Relation returns the table's definition.
func (t *Table) Relation() *catalog.Relation { return t.rel }

// Len returns the number of rows.
func (t *Table) Len() int { return t.live }

// Changes counts the rows ever inserted, updated or deleted on the way to this
// version. Analyze and TRUNCATE add more than any table's size.
func (t *Table) Changes() int64 { return t.changes + t.lineage.analyses.Load()*bigChange }

// Analyze makes Changes jump in every version, so that statistics are gathered again.
func (t *Table) Analyze() { t.lineage.analyses.Add(1) }

// Memo is where the planner keeps statistics. All versions of the table share
// it, until its columns or its trees are defined otherwise.
func (t *Table) Memo() *sync.Map { return &t.lineage.memo }

// End returns a number that is greater than every row's RowID.
func (t *Table) End() RowID { return t.end }

// firstMark makes the marks of one process unlike those of the one before.
var firstMark = epoch(rand.Uint32())

// AddressMark returns the bits that a ctid has above its RowID. They change when
// the rows are numbered anew, so that a ctid that a client has kept names no row
// and not another. Two numberings have the same mark once in 32,768 times.
func (t *Table) AddressMark() int64 { return int64((firstMark+t.numbering)&(1<<15-1)) << 32 }

func (t *Table) isLive(id RowID) bool {
	dead := t.dead.chunk(id)
	return id < t.end && (dead == nil || !dead.has(slot(id)))
}

// Scan fills dst, from its start to its capacity, with the rows from a RowID on,
// and returns them and where to go on. It returns none only at the end.
func (t *Table) Scan(from RowID, dst []RowID) (ids []RowID, next RowID) {
	dst = dst[:cap(dst)]
	n := 0
	for from < t.end && n < len(dst) {
		stop := from + min(chunkRows-slot(from), t.end-from, RowID(len(dst)-n))
		dead := t.dead.chunk(from)
		if dead == nil {
			for i := range dst[n : n+int(stop-from)] {
				dst[n+i] = from + RowID(i)
			}
			n, from = n+int(stop-from), stop
		}
		for ; from < stop; from++ {
			dst[n] = from
			n += count(!dead.has(slot(from)))
		}
	}
	return dst[:n], from
}

// batches yields all the rows, in a slice that it reuses.
func (t *Table) batches() iter.Seq[[]RowID] {
	return func(yield func([]RowID) bool) {
		ids, next := t.Scan(0, make([]RowID, min(batchRows, t.live)))
		for len(ids) > 0 && yield(ids) {
			ids, next = t.Scan(next, ids)
		}
	}
}

// Fetch sets dst[i] to the column's value in row ids[i]. The values stay valid for ever.
func (t *Table) Fetch(col int, ids []RowID, dst []types.Value) { t.columns[col].fetch(ids, dst) }

// Points is Fetch for rows of a spatial column that are all plain points with one
// SRID. It reports false if they are not.
func (t *Table) Points(col int, ids []RowID, dst [][2]float64) (srid int32, ok bool) {
	shapes, ok := t.columns[col].(*shapeColumn)
	if !ok {
		return 0, false
	}
	return shapes.fetchPoints(ids, dst)
}

// Value returns one value.
func (t *Table) Value(col int, id RowID) types.Value { return t.columns[col].value(id) }

// Filter keeps, in place and in order, the rows in which "column cmp v" is true.
// The ids are distinct. v has the column's type, or one that holds its values alike.
func (t *Table) Filter(col int, cmp function.Comparison, v types.Value, ids []RowID) []RowID {
	if v.IsNull() {
		return ids[:0]
	}
	return t.columns[col].filter(cmp, v, ids)
}

// Less orders rows that are otherwise equal: by primary key, or else by insertion.
func (t *Table) Less(a, b RowID) bool {
	for i := range t.keys {
		if k := &t.keys[i]; k.def.Primary {
			return k.compareRows(t, a, b) < 0
		}
	}
	return a < b
}

// fork returns a copy that shares its columns, and whose own slices may be changed.
func (t *Table) fork() *Table {
	c := *t
	c.summaries = new(sync.Map)
	c.columns, c.keys, c.trees = slices.Clone(t.columns), slices.Clone(t.keys), slices.Clone(t.trees)
	return &c
}

// blankTable returns a table with no rows, and as yet no keys or trees.
func blankTable(rel *catalog.Relation, guard *memory.Guard) *Table {
	t := &Table{rel: rel, numbering: newEpoch(), lineage: &lineage{}, memory: guard, summaries: new(sync.Map)}
	for _, c := range rel.Columns {
		t.columns = append(t.columns, newColumn(c.Type))
	}
	return t
}

// buildIndexes gives t the keys and trees of its definition. It shares those
// that are the same in old, a version with the same rows, unless that is nil.
func (t *Table) buildIndexes(ctx context.Context, old *Table) error {
	t.keys = nil
	for i := range t.rel.Indexes {
		def := &t.rel.Indexes[i]
		if def.Method != catalog.BTree {
			continue
		}
		k := newKey(t.rel, def)
		if old != nil && slices.ContainsFunc(old.keys, func(k key) bool { return k.def.OID == def.OID }) {
			k.root = old.key(def.OID).root
		} else if id, found, err := k.build(ctx, t); err != nil {
			return err
		} else if found {
			return errDuplicated(t, &k, id)
		}
		t.keys = append(t.keys, k)
	}
	return t.buildTrees(ctx, old)
}

// redefined returns t's rows under another definition. New columns are NULL.
func (t *Table) redefined(ctx context.Context, rel *catalog.Relation) (*Table, error) {
	next := blankTable(rel, t.memory)
	next.dead, next.end, next.live, next.changes, next.numbering = t.dead, t.end, t.live, t.changes, t.numbering
	next.history, next.size = t.history, t.size
	for i, c := range t.rel.Columns {
		if rel.Position(c.Number) < 0 {
			next.size = next.size.minus(t.columnSize(i))
		}
	}
	for i, c := range rel.Columns {
		j := t.rel.Position(c.Number)
		if j >= 0 {
			next.columns[i] = t.columns[j]
		} else {
			next.size.bytes += valueBytes * int64(t.live)
		}
		if c.NotNull && (j < 0 || !t.rel.Columns[j].NotNull) && next.hasNull(i) {
			return nil, errContainsNull(rel, c.Name)
		}
	}
	err := next.buildIndexes(ctx, t)
	if slices.Equal(rel.Columns, t.rel.Columns) && slices.Equal(next.trees, t.trees) {
		next.lineage = t.lineage // the statistics still hold
	}
	return next, err
}

func (t *Table) hasNull(col int) bool {
	values := make([]types.Value, batchRows)
	for ids := range t.batches() {
		t.Fetch(col, ids, values)
		if slices.ContainsFunc(values[:len(ids)], types.Value.IsNull) {
			return true
		}
	}
	return false
}

// emptied returns the version after t that has no rows, keys or trees.
func (t *Table) emptied() *Table {
	next := blankTable(t.rel, t.memory)
	next.changes, next.lineage = t.changes, t.lineage
	next.history.reclaimed = t.history.ordinal(t.end)
	return next
}
