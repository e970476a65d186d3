package storage

import (
	"math"
	"strings"
	"unsafe"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// maxInline is the length of the longest value that shares its chunk's bytes. A
// longer one has its own, so that changing its neighbour does not copy it.
const maxInline = 255

// textColumn holds values of any length.
type textColumn struct {
	pages[textChunk]
	typ *types.Type
	// sharesLong is set while the values come from another column, so that long ones need no copy.
	sharesLong bool
}

type textChunk struct {
	// data is only ever appended to, or replaced, because Values point into it.
	data    []byte
	long    *[chunkRows]string // "" where a value is not long
	present bitmap
	start   [chunkRows]uint16
	length  [chunkRows]uint8
}

func (c *textChunk) value(i uint32) types.Value {
	switch {
	case c == nil || !c.present.has(i):
		return types.Null
	case c.length[i] > 0:
		return types.NewStr(unsafe.String(&c.data[c.start[i]], c.length[i]))
	case c.long != nil:
		return types.NewStr(c.long[i])
	}
	return types.NewStr("")
}

// reallocate moves the inline values to new memory with room for more bytes,
// and leaves behind those that were overwritten.
func (c *textChunk) reallocate(more int) {
	size := more
	for _, n := range c.length {
		size += int(n)
	}
	data := make([]byte, 0, size)
	for i, n := range c.length {
		if n > 0 {
			old := c.data[c.start[i]:][:n]
			c.start[i], data = uint16(len(data)), append(data, old...)
		}
	}
	c.data = data
}

// The longest that data can be fits start.
const _ uint = math.MaxUint16 - 2*chunkRows*maxInline

func (col *textColumn) value(id RowID) types.Value { return col.chunk(id).value(slot(id)) }

func (col *textColumn) fetch(ids []RowID, dst []types.Value) {
	dst = dst[:len(ids)]
	for i, id := range ids {
		dst[i] = col.chunk(id).value(slot(id))
	}
}

func (col *textColumn) filter(c function.Comparison, v types.Value, ids []RowID) []RowID {
	if !col.typ.OrdersAsBytes() || (c != function.Equal && c != function.NotEqual) {
		return filterValues(col, col.typ, c, v, ids)
	}
	kept := 0
	for _, id := range ids {
		x := col.chunk(id).value(slot(id))
		ids[kept] = id
		kept += count(!x.IsNull() && (x.Str() == v.Str()) == (c == function.Equal))
	}
	return ids[:kept]
}

func (col *textColumn) text() *textColumn { return col }

// isLong reports whether a row's value has memory of its own. col may be nil.
func (col *textColumn) isLong(id RowID) bool {
	return col != nil && len(col.value(id).Str()) > maxInline
}

func (col *textColumn) fork() column { return new(*col) }

func (col *textColumn) set(e epoch, id RowID, values []types.Value) {
	for len(values) > 0 {
		n := min(len(values), int(chunkRows-slot(id)))
		col.setInChunk(e, id, values[:n])
		id, values = id+RowID(n), values[n:]
	}
}

func (col *textColumn) setInChunk(e epoch, id RowID, values []types.Value) {
	c, copied := col.edit(e, id)
	if copied && c.long != nil {
		c.long = new(*c.long)
	}
	first, inline := slot(id), 0
	for i, v := range values {
		c.length[first+uint32(i)] = 0
		if n := len(v.Str()); n <= maxInline {
			inline += n
		}
	}
	// A copy shares data's spare room with other versions, so it gives that up.
	if copied {
		c.data = c.data[:len(c.data):len(c.data)]
	}
	if len(c.data)+inline > cap(c.data) {
		// Rows that come one at a time in one epoch get room for a few more.
		spare := 0
		if !copied && len(values) == 1 {
			spare = inline * min(chunkRows-1-int(first), 16)
		}
		c.reallocate(inline + spare)
	}
	for i, v := range values {
		j, s := first+uint32(i), v.Str()
		c.present.put(j, !v.IsNull())
		if len(s) > maxInline {
			if c.long == nil {
				c.long = new([chunkRows]string)
			}
			if !col.sharesLong {
				s = strings.Clone(s) // it may be part of a large buffer
			}
			c.long[j] = s
			continue
		}
		if c.long != nil {
			c.long[j] = ""
		}
		c.start[j], c.length[j], c.data = uint16(len(c.data)), uint8(len(s)), append(c.data, s...)
	}
}
