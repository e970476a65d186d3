package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// batchSize is the most rows in a batch that an operator returns.
const batchSize = 1024

// Batch is some rows, as columns. A column may be longer than Len.
type Batch struct {
	Len  int
	Cols [][]types.Value
}

func newBatch(columns int) Batch { return Batch{Cols: make([][]types.Value, columns)} }

// resize makes b hold n rows, keeping those that it has.
func (b *Batch) resize(n int) {
	b.Len = n
	for i, col := range b.Cols {
		if n > len(col) {
			col = slices.Grow(col, max(n, 2*len(col))-len(col))
			b.Cols[i] = col[:cap(col)]
		}
	}
}

// view makes b, which owns no rows, show n rows of src from a position on.
func (b *Batch) view(src *Batch, from, n int) *Batch {
	b.Len = n
	for i, col := range src.Cols {
		b.Cols[i] = col[from : from+n]
	}
	return b
}

// gather fills b with the given rows of src.
func (b *Batch) gather(src *Batch, rows []int32) *Batch {
	b.resize(len(rows))
	for i, col := range src.Cols {
		dst := b.Cols[i]
		for j, row := range rows {
			dst[j] = col[row]
		}
	}
	return b
}

// bytes returns the size of the strings in n rows from a position on.
func (b *Batch) bytes(from, n int) (size int) {
	for _, col := range b.Cols {
		for i := range col[from : from+n] {
			size += len(col[from+i].Str())
		}
	}
	return size
}

// orNil returns b, or nil if it is empty.
func (b *Batch) orNil() *Batch {
	if b.Len == 0 {
		return nil
	}
	return b
}

// valueBytes is the charge for a Value without its string: its size, and as
// much again for the room that its slice has to grow.
const valueBytes = 64

// buffer is any number of rows that an operator keeps, and is charged for.
type buffer struct {
	Batch
	memoryCharge
}

func newBuffer(columns int) buffer { return buffer{Batch: newBatch(columns)} }

func (b *buffer) reset(x *run) {
	b.Len = 0
	b.refund(x)
}

// add appends n rows of src from a position on.
func (b *buffer) add(x *run, src *Batch, from, n int) error {
	if err := b.charge(x, n*(1+valueBytes*len(b.Cols))+src.bytes(from, n)); err != nil {
		return err
	}
	at := b.Len
	b.resize(at + n)
	for i, col := range src.Cols {
		copy(b.Cols[i][at:], col[from:from+n])
	}
	return nil
}

// fill makes b hold all the rows of op.
func (b *buffer) fill(x *run, op operator) error {
	b.reset(x)
	return x.drain(op, func(src *Batch) error { return b.add(x, src, 0, src.Len) })
}

// replay returns the rows of a batch of any size, a few at a time.
type replay struct {
	rows *Batch
	at   int
	out  Batch
}

func (r *replay) start(rows *Batch) {
	r.rows, r.at = rows, 0
	if len(r.out.Cols) != len(rows.Cols) {
		r.out = newBatch(len(rows.Cols))
	}
}

func (r *replay) next(want int) (*Batch, error) {
	n := min(want, r.rows.Len-r.at)
	r.at += n
	return r.out.view(r.rows, r.at-n, n).orNil(), nil
}

// positions returns where each of cols is in a layout, or -1.
func positions(layout, cols []*ir.Column) []int {
	at := make([]int, len(cols))
	for i, c := range cols {
		at[i] = slices.Index(layout, c)
	}
	return at
}
