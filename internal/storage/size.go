package storage

import (
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// Bytes estimates the size of the table's values from those of its first rows.
func (t *Table) Bytes() int64 {
	const sampleRows = 256
	ids, _ := t.Scan(0, make([]RowID, 0, sampleRows))
	if len(ids) == 0 {
		return 0
	}
	var total int64
	for col, column := range t.rel.Columns {
		for _, id := range ids {
			total += int64(column.Type.Width + len(t.Value(col, id).Str()))
		}
	}
	return max(total*int64(t.Len())/int64(len(ids)), 1)
}

// A size is about what some values take, in memory or uncompressed on the disk.
type size struct {
	bytes int64
	long  int64 // those of the bytes that are in long values, which a copy of the table shares
}

// valueBytes is what a value takes apart from its text.
const valueBytes = 8

func sizeOf(values ...types.Value) size {
	s := size{bytes: valueBytes * int64(len(values))}
	for _, v := range values {
		n := int64(len(v.Str()))
		s.bytes += n
		if n > maxInline {
			s.long += n
		}
	}
	return s
}

func (s size) plus(other size) size  { return size{s.bytes + other.bytes, s.long + other.long} }
func (s size) minus(other size) size { return size{s.bytes - other.bytes, s.long - other.long} }

// columnSize returns the size of a column's values in the live rows.
func (t *Table) columnSize(col int) (total size) {
	if t.columns[col].text() == nil {
		return size{bytes: valueBytes * int64(t.live)}
	}
	values := make([]types.Value, batchRows)
	for ids := range t.batches() {
		t.Fetch(col, ids, values)
		total = total.plus(sizeOf(values[:len(ids)]...))
	}
	return total
}

// rowBytes returns the mean size of a row.
func (t *Table) rowBytes() int64 { return t.size.bytes / int64(max(t.live, 1)) }

// What work on a table takes for each row, in bytes, for as long as it runs.
const (
	keyBuildBytes = 28 // the entries to sort, their order, and the leaves
	deleteBytes   = 16 // the lists of the deleted rows
)

// buildBytes returns the memory that building the tree takes for each row of t.
func (tr *tree) buildBytes(t *Table) int64 {
	const idBytes, sortBytes, mqrBytes = 4, 16, 96
	col := t.columns[t.rel.Position(tr.column)]
	dim := int64(3)
	switch tr.spec.Metric {
	case function.Plane:
		dim = 2
	case function.Vector:
		dim = max(t.rowBytes()/8, 1) // no vector is longer than its row
	}
	coords := 8 * dim
	if shapes, ok := col.(*shapeColumn); ok && len(shapes.others.directories) > 0 {
		coords = 20 * dim // boxes, and half of their centres
	}
	// The entries are held twice: as they are gathered, and in the nodes.
	bytes := 2*(idBytes+coords) + sortBytes + coords/4
	if tr.spec.MQR {
		bytes += mqrBytes
	}
	return bytes
}

// indexBytes returns the memory that building all the table's indexes takes for each row.
func (t *Table) indexBytes() (bytes int64) {
	for _, tr := range t.trees {
		if tr.required || tr.wanted.Load() {
			bytes += tr.buildBytes(t)
		}
	}
	const leafBytes = 5
	if len(t.keys) > 0 {
		bytes = max(bytes, keyBuildBytes) + leafBytes*int64(len(t.keys)-1)
	}
	return bytes
}

// workBytes returns the memory that must stay free for the table to be opened or deleted from.
func (t *Table) workBytes() int64 { return int64(t.live) * max(t.indexBytes(), deleteBytes) }

// grow asks for memory that the writer is going to keep. What is left must do for the work on any one table.
func (w *Writer) grow(bytes int64) error {
	return w.table.memory.GrowLeaving(bytes, func() int64 {
		most := w.table.workBytes()
		for _, t := range w.session.Snapshot().shared.tables.All() {
			most = max(most, t.workBytes())
		}
		return most
	})
}
