package storage

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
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
	// text returns the part of the column that holds values of any length, or nil.
	text() *textColumn
}

func newColumn(t *types.Type) column {
	switch {
	case t.IsShape():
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
	return &fixedColumn[int64]{float: t.IsFloat()}
}

// filterValues is filter for any column, by the type's own comparison.
func filterValues(col column, t *types.Type, c function.Comparison, v types.Value, ids []RowID) []RowID {
	return slices.DeleteFunc(ids, func(id RowID) bool {
		x := col.value(id)
		return x.IsNull() || !c.Holds(t.Compare(x, v))
	})
}

type integer interface{ int8 | int16 | int32 | int64 }

// fixedColumn holds integers, or the bits of floats. The marks of the rows that
// are not NULL are kept apart, so that a chunk is a size that the allocator has.
type fixedColumn[T integer] struct {
	values  pages[fixedChunk[T]]
	present pages[bitmap]
	// No row before dense is NULL, so their marks need not be read.
	dense RowID
	float bool
}

type fixedChunk[T integer] [chunkRows]T

func (col *fixedColumn[T]) isPresent(id RowID) bool {
	present := col.present.chunk(id)
	return present != nil && present.has(slot(id))
}

func (col *fixedColumn[T]) value(id RowID) types.Value {
	if id < col.dense || col.isPresent(id) {
		return types.NewInt(int64(col.values.chunk(id)[slot(id)]))
	}
	return types.Null
}

func (col *fixedColumn[T]) fetch(ids []RowID, dst []types.Value) {
	dst = dst[:len(ids)]
	for i, id := range ids {
		if id < col.dense || col.isPresent(id) {
			dst[i] = types.NewInt(int64(col.values.chunk(id)[slot(id)]))
		} else {
			dst[i] = types.Null
		}
	}
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (*fixedColumn[T]) text() *textColumn { return nil }

func (col *fixedColumn[T]) fork() column { return new(*col) }

func (col *fixedColumn[T]) set(e epoch, id RowID, values []types.Value) {
	var c *fixedChunk[T]
	var present *bitmap
	for _, v := range values {
		if c == nil || slot(id) == 0 {
			c, _ = col.values.edit(e, id)
			present = col.present.chunk(id)
		}
		c[slot(id)] = T(v.Int())
		if v.IsNull() == (present != nil && present.has(slot(id))) {
			present, _ = col.present.edit(e, id)
			present.put(slot(id), !v.IsNull())
		}
		if v.IsNull() {
			col.dense = min(col.dense, id)
		} else if id == col.dense {
			col.dense++
		}
		id++
	}
}
