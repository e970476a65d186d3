package storage

import (
	"unsafe"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// shapeColumn holds geometry, geography or point values. A point of two
// dimensions with its chunk's SRID is kept as x and y, and any other value as
// its bytes. The chunks of either kind exist only where they are used.
type shapeColumn struct {
	xy     pages[[chunkRows][2]float64]
	points pages[pointChunk]
	others textColumn
}

// pointChunk says which rows of a chunk of xy are points.
type pointChunk struct {
	present bitmap
	srid    int32
}

// maxPointSize is the length of a point's EWKB with an SRID.
const maxPointSize = 25

func (col *shapeColumn) value(id RowID) types.Value {
	var v [1]types.Value
	col.fetch([]RowID{id}, v[:])
	return v[0]
}

// point returns the row's value if it is kept as x and y.
func (col *shapeColumn) point(id RowID) (x, y float64, srid int32, ok bool) {
	c := col.points.chunk(id)
	if c == nil || !c.present.has(slot(id)) {
		return 0, 0, 0, false
	}
	p := &col.xy.chunk(id)[slot(id)]
	return p[0], p[1], c.srid, true
}

// fetchPoints is Table.Points. The coordinates are seldom in the processor's cache,
// so they have a loop of their own, short enough for many loads to wait at once.
func (col *shapeColumn) fetchPoints(ids []RowID, dst [][2]float64) (srid int32, ok bool) {
	for i, id := range ids {
		xy := col.xy.chunk(id)
		if xy == nil {
			return 0, false
		}
		dst[i] = xy[slot(id)]
	}
	for i, id := range ids {
		c := col.points.chunk(id)
		if c == nil || !c.present.has(slot(id)) || (i > 0 && c.srid != srid) {
			return 0, false
		}
		srid = c.srid
	}
	return srid, true
}

func (col *shapeColumn) fetch(ids []RowID, dst []types.Value) {
	var buf []byte
	for i, id := range ids {
		x, y, srid, ok := col.point(id)
		if !ok {
			dst[i] = col.others.value(id)
			continue
		}
		if buf == nil {
			buf = make([]byte, 0, (len(ids)-i)*maxPointSize)
		}
		start := len(buf)
		buf = geo.AppendPoint(buf, x, y, srid)
		dst[i] = types.NewStr(unsafe.String(&buf[start], len(buf)-start))
	}
}

func (col *shapeColumn) filter(c function.Comparison, v types.Value, ids []RowID) []RowID {
	return filterValues(col, col.others.typ, c, v, ids)
}

func (col *shapeColumn) text() *textColumn { return &col.others }

func (col *shapeColumn) fork() column { return new(*col) }

func (col *shapeColumn) set(e epoch, id RowID, values []types.Value) {
	for i, v := range values {
		other := v
		if col.setPoint(e, id, v) {
			other = types.Null
		}
		if !other.IsNull() {
			col.others.setInChunk(e, id, values[i:i+1])
		} else if !col.others.value(id).IsNull() {
			col.others.setInChunk(e, id, []types.Value{types.Null})
		}
		id++
	}
}

// setPoint stores v as x and y if it can, and otherwise clears the row's point.
func (col *shapeColumn) setPoint(e epoch, id RowID, v types.Value) bool {
	x, y, srid, ok := plainPoint(v)
	c := col.points.chunk(id)
	if ok && (c == nil || c.srid == srid || c.present == bitmap{}) {
		xy, _ := col.xy.edit(e, id)
		xy[slot(id)] = [2]float64{x, y}
		if c == nil || !c.present.has(slot(id)) {
			c, _ = col.points.edit(e, id)
			c.srid = srid
			c.present.put(slot(id), true)
		}
		return true
	}
	if c != nil && c.present.has(slot(id)) {
		c, _ = col.points.edit(e, id)
		c.present.put(slot(id), false)
	}
	return false
}

// plainPoint takes apart a value that geo.AppendPoint would put together again.
func plainPoint(v types.Value) (x, y float64, srid int32, ok bool) {
	if v.IsNull() || geo.DimsOf(v.Str()) != geo.XY {
		return 0, 0, 0, false
	}
	x, y, ok = geo.PointXY(v.Str())
	return x, y, geo.SRID(v.Str()), ok
}
