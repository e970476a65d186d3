package storage

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/types"
)

// A Bound is one end of a range. One whose Value is NULL is no bound.
type Bound struct {
	Value     types.Value
	Inclusive bool
}

// A KeyRange gives the rows of part of a B-tree, some at a time. The zero KeyRange has none.
type KeyRange struct {
	// The rows to come lie between from and to.
	from, to place
	more     bool
	// single is set if the range is one value of a unique key, which a single descent finds.
	single bool
}

// Reset sets r to the rows whose leading key columns equal prefix and whose next
// column is between low and high. A NULL equals nothing and is in no range. index
// is the OID of one of t's B-tree indexes.
func (r *KeyRange) Reset(t *Table, index uint32, prefix []types.Value, low, high Bound) {
	k := t.key(index)
	r.more = !slices.ContainsFunc(prefix, types.Value.IsNull)
	r.single = k.def.Unique && len(prefix) == len(k.columns)
	r.from = place{k, t, append(r.from.values[:0], prefix...), beforeAll}
	r.to = place{k, t, append(r.to.values[:0], prefix...), afterAll}
	if !low.Value.IsNull() {
		r.from.values = append(r.from.values, low.Value)
		if !low.Inclusive {
			r.from.row = afterAll
		}
	}
	if !low.Value.IsNull() || !high.Value.IsNull() {
		// With no upper bound the range stops short of the NULLs, which come last.
		r.to.values = append(r.to.values, high.Value)
		if high.Value.IsNull() || !high.Inclusive {
			r.to.row = beforeAll
		}
	}
}

// Release empties r, and lets go of its table.
func (r *KeyRange) Release() {
	clear(r.from.values[:cap(r.from.values)])
	clear(r.to.values[:cap(r.to.values)])
	*r = KeyRange{from: place{values: r.from.values}, to: place{values: r.to.values}}
}

// Rest appends all the rows to come, in the index's order.
func (r *KeyRange) Rest(dst []RowID) []RowID { return r.Take(dst, math.MaxInt-len(dst), false) }

// Take appends the first n rows to come, or if backward the last n in reverse. It
// appends fewer only if there are no more.
func (r *KeyRange) Take(dst []RowID, n int, backward bool) []RowID {
	if !r.more {
		return dst
	}
	k, t := r.from.key, r.from.table
	if r.single {
		r.more = false
		if id, found := k.find(t, r.from.values); found {
			dst = append(dst, id)
		}
		return dst
	}
	full := len(dst) + n
	dst = k.root.appendRange(dst, &r.from, &r.to, full, backward)
	if r.more = len(dst) == full; !r.more {
		return dst
	}
	if last := dst[full-1]; backward {
		r.to.values, r.to.row = k.values(t, last, r.to.values[:0]), int64(last)
	} else {
		r.from.values, r.from.row = k.values(t, last, r.from.values[:0]), int64(last)+1
	}
	return dst
}
