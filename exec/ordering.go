package exec

import (
	"cmp"
	"math"
	"slices"
	"unsafe"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// ordering compares rows of one layout.
type ordering []orderKey

type orderKey struct {
	ir.SortKey
	at int
}

func newOrdering(layout []*ir.Column, keys []ir.SortKey) ordering {
	order := make(ordering, len(keys))
	for i, key := range keys {
		order[i] = orderKey{key, slices.Index(layout, key.Column)}
	}
	return order
}

// compare orders row i of a and row j of b.
func (order ordering) compare(a *Batch, i int, b *Batch, j int) int {
	for k := range order {
		key := &order[k]
		v, w := a.Cols[key.at][i], b.Cols[key.at][j]
		switch {
		case v.IsNull() && w.IsNull():
		case v.IsNull() || w.IsNull():
			if v.IsNull() == key.NullsFirst {
				return -1
			}
			return 1
		default:
			if key.Desc {
				v, w = w, v
			}
			if c := key.Column.T.Compare(v, w); c != 0 {
				return c
			}
		}
	}
	return 0
}

// sorted appends to dst the numbers of b's rows in order, with equal ones as they came.
func (order ordering) sorted(x *run, b *Batch, dst []int32) ([]int32, error) {
	for row := range b.Len {
		dst = append(dst, int32(row))
	}
	if len(dst) < minAbbreviated {
		return dst, order.sortByComparing(x, b, dst)
	}
	var scratch memoryCharge
	defer scratch.refund(x)
	if err := scratch.charge(x, len(dst)*int(unsafe.Sizeof(abbreviated{}))); err != nil {
		return dst, err
	}
	return dst, order.sortByAbbreviating(x, b, dst, make([]abbreviated, len(dst)))
}

func (order ordering) sortByComparing(x *run, b *Batch, rows []int32) error {
	return sortPolling(x, rows, func(i, j int32) int {
		return cmp.Or(order.compare(b, int(i), b, int(j)), int(i-j))
	})
}

// minAbbreviated is the fewest rows whose keys are worth abbreviating.
const minAbbreviated = 64

// abbreviated is a row with a number for one of its keys. Comparing those reads no other memory.
type abbreviated struct {
	key uint64
	row int32
}

// sortByAbbreviating sorts rows by a number for the first key, and then each run
// of equal numbers. scratch is as long as rows.
func (order ordering) sortByAbbreviating(x *run, b *Batch, rows []int32, scratch []abbreviated) error {
	if len(order) == 0 || len(rows) < minAbbreviated {
		return order.sortByComparing(x, b, rows)
	}
	for i, row := range rows {
		scratch[i] = abbreviated{order[0].abbreviate(b.Cols[order[0].at][row]), row}
	}
	err := sortPolling(x, scratch, func(p, q abbreviated) int {
		if p.key != q.key {
			return cmp.Compare(p.key, q.key)
		}
		return int(p.row - q.row)
	})
	for start, end := 0, 0; start < len(rows) && err == nil; start = end {
		key := scratch[start].key
		for ; end < len(rows) && scratch[end].key == key; end++ {
			rows[end] = scratch[end].row
		}
		switch {
		case end-start == 1:
			continue
		case order[0].Column.T.Width > 0 && key != 0 && key != math.MaxUint64:
			err = order[1:].sortByAbbreviating(x, b, rows[start:end], scratch[start:end])
		default:
			err = order.sortByComparing(x, b, rows[start:end])
		}
		if err == nil && start/batchSize != end/batchSize {
			err = x.poll()
		}
	}
	return err
}

// abbreviate is Type.Abbreviate in the key's direction. A NULL is at one end or the other.
func (key *orderKey) abbreviate(v types.Value) uint64 {
	n := key.Column.T.Abbreviate(v)
	if (v.IsNull() && key.NullsFirst) || (!v.IsNull() && key.Desc) {
		return ^n
	}
	return n
}

// sortPolling is slices.SortFunc, but gives up if the statement is cancelled.
func sortPolling[T any](x *run, list []T, compare func(a, b T) int) (err error) {
	const interval = 1 << 14
	if len(list) < interval {
		slices.SortFunc(list, compare)
		return nil
	}
	calls := 0
	slices.SortFunc(list, func(a, b T) int {
		calls++
		if calls%interval == 0 && err == nil {
			err = x.poll()
		}
		if err != nil {
			return 0 // with all equal, the sort ends in one pass
		}
		return compare(a, b)
	})
	return err
}
