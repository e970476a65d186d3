package storage

import (
	"math"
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

// fixedColumn holds integers, or the bits of floats. The marks of the rows that
// are not NULL are kept apart, so that a chunk is a size that the allocator has.
type fixedColumn[T integer] struct {
	values  pages[fixedChunk[T]]
	present pages[bitmap]
	float   bool
}

type fixedChunk[T integer] [chunkRows]T

func (col *fixedColumn[T]) value(id RowID) types.Value {
	if present := col.present.chunk(id); present != nil && present.has(slot(id)) {
		return types.NewInt(int64(col.values.chunk(id)[slot(id)]))
	}
	return types.Null
}

func (col *fixedColumn[T]) fetch(ids []RowID, dst []types.Value) {
	dst = dst[:len(ids)]
	for i, id := range ids {
		if present := col.present.chunk(id); present != nil && present.has(slot(id)) {
			dst[i] = types.NewInt(int64(col.values.chunk(id)[slot(id)]))
		} else {
			dst[i] = types.Null
		}
	}
}

// span is a comparison with a value, in a form that needs no branch on the data: a
// number passes if it is from low to high, or with outside, if it is not. So a NaN,
// which is greater than any number, passes just the comparisons that it should.
type span[N int64 | float64] struct {
	low, high N
	outside   int
}

// newSpan takes the least number, and the greatest that is below v, if there is one.
func newSpan[N int64 | float64](cmp function.Comparison, v, least, below N) (s span[N]) {
	if cmp&function.Greater != 0 {
		cmp, s.outside = cmp^(function.Less|function.Equal|function.Greater), 1
	}
	switch s.low, s.high = least, v; {
	case cmp == function.Equal:
		s.low = v
	case cmp == function.Less && v == least:
		s.low, s.high = 1, 0
	case cmp == function.Less:
		s.high = below
	}
	return s
}

func (s span[N]) has(x N) int { return count(x >= s.low)&count(x <= s.high) ^ s.outside }

func (col *fixedColumn[T]) filter(cmp function.Comparison, v types.Value, ids []RowID) []RowID {
	if col.float && math.IsNaN(v.Float()) {
		return filterValues(col, types.Float8, cmp, v, ids)
	}
	var ints span[int64]
	var floats span[float64]
	if col.float {
		floats = newSpan(cmp, v.Float(), math.Inf(-1), math.Nextafter(v.Float(), math.Inf(-1)))
	} else {
		ints = newSpan(cmp, v.Int(), math.MinInt64, v.Int()-1)
	}
	kept := 0
	for i := 0; i < len(ids); i++ {
		id := ids[i]
		switch c, present := col.values.chunk(id), col.present.chunk(id); {
		case present == nil:
		case slot(id) == 0 && i+chunkRows <= len(ids) && ids[i+chunkRows-1] == id+chunkRows-1 && *present == full:
			kept += c.filter(col.float, floats, ints, id, (*[chunkRows]RowID)(ids[kept:]))
			i += chunkRows - 1
		case present.has(slot(id)):
			x := int64(c[slot(id)])
			if ids[kept] = id; col.float {
				kept += floats.has(math.Float64frombits(uint64(x)))
			} else {
				kept += ints.has(x)
			}
		}
	}
	return ids[:kept]
}

var full = bitmap{math.MaxUint64, math.MaxUint64}

// filter lists the rows that pass in a chunk with no NULL, and returns how many.
func (c *fixedChunk[T]) filter(float bool, floats span[float64], ints span[int64], first RowID, dst *[chunkRows]RowID) int {
	var kept uint
	if float {
		for i, x := range c {
			dst[kept%chunkRows] = first + RowID(i)
			kept += uint(floats.has(math.Float64frombits(uint64(x))))
		}
		return int(kept)
	}
	for i, x := range c {
		dst[kept%chunkRows] = first + RowID(i)
		kept += uint(ints.has(int64(x)))
	}
	return int(kept)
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
	var present *bitmap
	for _, v := range values {
		if c == nil || slot(id) == 0 {
			c, _ = col.values.edit(e, id)
			present = col.present.chunk(id)
		}
		if c[slot(id)] = T(v.Int()); v.IsNull() == (present != nil && present.has(slot(id))) {
			present, _ = col.present.edit(e, id)
			present.put(slot(id), !v.IsNull())
		}
		id++
	}
}
