package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// packedRows is a buffer in which a number takes 8 bytes, a quarter of a Value,
// and needs no visit from the garbage collector. Its rows are read by copying.
type packedRows struct {
	memoryCharge
	len      int
	cols     []packedColumn
	rowBytes int
}

type packedColumn struct {
	fixed   bool // the rows are in numbers, and not in values
	numbers []int64
	null    []bool // of numbers, as far as the last NULL
	values  []types.Value
}

// numberBytes is the charge for a packed number, with the room that its slice has to grow.
const numberBytes = 18

// packedBytes returns the charge for a row without its strings.
func packedBytes(layout []*ir.Column) int {
	size := 1
	for _, c := range layout {
		if c.T.Width > 0 {
			size += numberBytes
		} else {
			size += valueBytes
		}
	}
	return size
}

func newPackedRows(layout []*ir.Column) packedRows {
	p := packedRows{cols: make([]packedColumn, len(layout)), rowBytes: packedBytes(layout)}
	for i, c := range layout {
		p.cols[i].fixed = c.T.Width > 0
	}
	return p
}

// reset empties p, and makes room for so many rows.
func (p *packedRows) reset(x *run, rows int) {
	p.len = 0
	p.refund(x)
	for i := range p.cols {
		if c := &p.cols[i]; c.fixed {
			c.numbers, c.null = slices.Grow(c.numbers[:0], rows), c.null[:0]
		} else {
			c.values = slices.Grow(c.values[:0], rows)
		}
	}
}

// add appends the rows of b.
func (p *packedRows) add(x *run, b *Batch) error {
	size := b.Len * p.rowBytes
	for i := range p.cols {
		size += p.cols[i].add(b.Cols[i][:b.Len])
	}
	p.len += b.Len
	return p.charge(x, size)
}

// add returns the size of the strings that it has added.
func (c *packedColumn) add(values []types.Value) (size int) {
	if !c.fixed {
		c.values = append(c.values, values...)
		for i := range values {
			size += len(values[i].Str())
		}
		return size
	}
	at := len(c.numbers)
	c.numbers = slices.Grow(c.numbers, len(values))[:at+len(values)]
	for i, numbers := 0, c.numbers[at:]; i < len(values); i++ {
		numbers[i] = values[i].Int()
		if values[i].IsNull() {
			c.null = append(append(c.null, make([]bool, at+i-len(c.null))...), true)
		}
	}
	return 0
}

// read fills dst with the rows from a position on.
func (c *packedColumn) read(dst []types.Value, from int) {
	if !c.fixed {
		copy(dst, c.values[from:])
		return
	}
	for i, n := range c.numbers[from:][:len(dst)] {
		dst[i] = types.NewInt(n)
	}
	for i := from; i < min(from+len(dst), len(c.null)); i++ {
		if c.null[i] {
			dst[i-from] = types.Null
		}
	}
}

// touch reads a row, so that it is in the cache when it is wanted.
func (c *packedColumn) touch(row int) byte {
	if c.fixed {
		return byte(c.numbers[row])
	}
	return byte(c.values[row].Int())
}
