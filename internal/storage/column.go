package storage

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
)

// A column holds one value for each RowID. A row that was never set is NULL.
type column interface {
	value(id RowID) types.Value
	fetch(ids []RowID, dst []types.Value)
	// filter keeps the ids whose value is not NULL and compares to v as c asks.
	filter(c function.Comparison, v types.Value, ids []RowID) []RowID
	// fork returns a copy that set may change.
	fork() column
	// set stores values in the rows from first on.
	set(e epoch, first RowID, values []types.Value)
}

func newColumn(t *types.Type) column {
	switch {
	case spatial.IsShape(t):
		return &shapeColumn{others: textColumn{typ: t}}
	case t.Width == 0:
		return &textColumn{typ: t}
	case t.Width == 1:
		return &fixedColumn[int8]{}
	case t.Width == 2:
		return &fixedColumn[int16]{}
	case t.Width == 4:
		return &fixedColumn[int32]{}
	}
	return &fixedColumn[int64]{float: isFloat(t)}
}

func isFloat(t *types.Type) bool { return t == types.Float4 || t == types.Float8 }

// filterValues is filter for any column, by the type's own comparison.
func filterValues(col column, t *types.Type, c function.Comparison, v types.Value, ids []RowID) []RowID {
	return slices.DeleteFunc(ids, func(id RowID) bool {
		x := col.value(id)
		return x.IsNull() || !c.Holds(t.Compare(x, v))
	})
}

type integer interface{ int8 | int16 | int32 | int64 }

// fixedColumn holds integers, or the bits of floats.
type fixedColumn[T integer] struct {
	pages[fixedChunk[T]]
	float bool
}

type fixedChunk[T integer] struct {
	present bitmap
	values  [chunkRows]T
}

func (col *fixedColumn[T]) value(id RowID) types.Value {
	if c := col.chunk(id); c != nil && c.present.has(slot(id)) {
		return types.NewInt(int64(c.values[slot(id)]))
	}
	return types.Null
}

func (col *fixedColumn[T]) fetch(ids []RowID, dst []types.Value) {
	dst = dst[:len(ids)]
	for i, id := range ids {
		if c := col.chunk(id); c != nil && c.present.has(slot(id)) {
			dst[i] = types.NewInt(int64(c.values[slot(id)]))
		} else {
			dst[i] = types.Null
		}
	}
}

func (col *fixedColumn[T]) filter(cmp function.Comparison, v types.Value, ids []RowID) []RowID {
	var c *fixedChunk[T]
	kept, current := 0, ^RowID(0)
	for _, id := range ids {
		if id>>chunkShift != current {
			c, current = col.chunk(id), id>>chunkShift
		}
		if c == nil || !c.present.has(slot(id)) {
			continue
		}
		x := int64(c.values[slot(id)])
		// The outcome is a bit of cmp, found without a branch on the data.
		var shift int
		if col.float {
			shift = 1 + types.CompareFloats(types.NewInt(x).Float(), v.Float())
		} else {
			shift = count(x >= v.Int()) + count(x > v.Int())
		}
		ids[kept] = id
		kept += int(cmp >> (shift & 3) & 1)
	}
	return ids[:kept]
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (col *fixedColumn[T]) fork() column { return new(*col) }

func (col *fixedColumn[T]) set(e epoch, id RowID, values []types.Value) {
	var c *fixedChunk[T]
	for _, v := range values {
		if c == nil || slot(id) == 0 {
			c, _ = col.edit(e, id)
		}
		c.values[slot(id)] = T(v.Int())
		c.present.put(slot(id), !v.IsNull())
		id++
	}
}
