package storage

import (
	"math"
	"math/bits"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// span is a comparison of numbers with a value, as one test with no branch: a
// number passes if its rank is from low to low+width, or with outside, if it is not.
type span struct {
	low     int64
	width   uint64
	outside int
	// flip makes the bits of a negative float into its rank. It is 0 for integers.
	flip int64
}

func (s *span) rank(x int64) int64 { return x ^ x>>63&s.flip }

func (s *span) inside(x int64) int { return count(uint64(s.rank(x)-s.low) <= s.width) }

// newSpan returns the span of "x cmp v". Every NaN ranks beyond the infinities, so
// it is outside any span, and passes just where the greatest number would.
func newSpan(cmp function.Comparison, v types.Value, float bool) (s span) {
	const all = function.Less | function.Equal | function.Greater
	// first and last are the ranks that equal v, and least that of the least number.
	least, first, last := int64(math.MinInt64), v.Int(), v.Int()
	if float {
		s.flip = math.MaxInt64
		rank := func(f float64) int64 { return s.rank(types.NewFloat(f).Int()) }
		least, first, last = rank(math.Inf(-1)), rank(v.Float()), rank(v.Float())
		switch {
		case v.Float() == 0:
			first, last = rank(math.Copysign(0, -1)), rank(0)
		case math.IsNaN(v.Float()): // it equals what is greater than +Inf
			first, last = rank(math.Inf(1)), rank(math.Inf(1))
			cmp = function.LessOrEqual*(cmp&function.Less) | cmp&function.Equal<<1
		}
	}
	if cmp&function.Greater != 0 {
		cmp, s.outside = cmp^all, 1
	}
	if cmp&function.Less != 0 {
		s.low = least
	} else {
		s.low = first
	}
	switch {
	case cmp&function.Equal != 0:
		s.width = uint64(last - s.low)
	case s.low < first:
		s.width = uint64(first - 1 - s.low)
	default: // nothing is inside, which is to say that everything is, reversed
		s.width, s.outside = math.MaxUint64, s.outside^1
	}
	return s
}

func (col *fixedColumn[T]) filter(cmp function.Comparison, v types.Value, ids []RowID) []RowID {
	s, kept := newSpan(cmp, v, col.float), 0
	for _, id := range ids {
		if id < col.dense || col.isPresent(id) {
			ids[kept] = id
			kept += s.inside(int64(col.values.chunk(id)[slot(id)])) ^ s.outside
		}
	}
	return ids[:kept]
}

// numberColumn is a fixedColumn of any width.
type numberColumn interface {
	// scan appends the live rows that pass, in the chunks from that of one row up to another.
	scan(cmp function.Comparison, v types.Value, dead *pages[bitmap], from, to RowID, dst []RowID) []RowID
}

func (col *fixedColumn[T]) scan(cmp function.Comparison, v types.Value, dead *pages[bitmap], from, to RowID, dst []RowID) []RowID {
	s := newSpan(cmp, v, col.float)
	for ; from < to; from += chunkRows {
		present, values, gone := col.present.chunk(from), col.values.chunk(from), dead.chunk(from)
		for word := 0; present != nil && word < len(present); word++ {
			var passing uint64
			for _, x := range (*[64]T)(values[64*word:]) {
				passing = passing<<1 | uint64(s.inside(int64(x)))
			}
			passing = (bits.Reverse64(passing) ^ -uint64(s.outside)) & present[word]
			if gone != nil {
				passing &^= gone[word]
			}
			for ; passing != 0; passing &= passing - 1 {
				dst = append(dst, from+RowID(64*word+bits.TrailingZeros64(passing)))
			}
		}
	}
	return dst
}

// ScanWhere is Scan and then Filter, but faster. It starts from 0, or where it
// last said to go on, and may return no rows before the end, where next is from.
func (t *Table) ScanWhere(col int, cmp function.Comparison, v types.Value, from RowID, dst []RowID) (ids []RowID, next RowID) {
	numbers, ok := t.columns[col].(numberColumn)
	if !ok || v.IsNull() || cap(dst) < chunkRows {
		ids, next = t.Scan(from, dst)
		return t.Filter(col, cmp, v, ids), next
	}
	next = max(from, min(from+RowID(cap(dst))/chunkRows*chunkRows, t.end))
	return numbers.scan(cmp, v, &t.dead, from, next, dst[:0]), next
}
