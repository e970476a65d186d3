package load

import (
	"encoding/binary"
	"math"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// describeGeometry applies what GeoParquet's metadata says of a column.
func (c *parquetColumn) describeGeometry(field parquet.Field, described geoColumn) error {
	c.srid = sridOf(string(described.CRS))
	c.greatCircles = described.greatCircles()
	if described.Encoding == "WKB" && field.Leaf() {
		c.readWKB()
		return nil
	}
	native := newNativeGeometry(described.Encoding, newNested(field, c.leaf, 0, 0))
	if native == nil {
		return fault("the column %s does not have the geometry encoding %q, or pgknn does not read that one",
			field.Name(), described.Encoding).advise("write the file with the WKB encoding")
	}
	c.typ = types.Geometry
	srid := c.srid
	c.value = func(leaves [][]parquet.Value) (types.Value, error) {
		xs := leaves[native.axes[0]]
		if xs[0].DefinitionLevel() < native.present {
			return types.Null, nil
		}
		return parseWKB(native.appendShape(nil, leaves, native.kind, 0, 0, len(xs)), srid)
	}
	return nil
}

// readLogicalGeometry reads a column of Parquet's own type GEOMETRY or GEOGRAPHY.
func (c *parquetColumn) readLogicalGeometry(logical format.LogicalTypeValue) {
	switch l := logical.(type) {
	case *format.GeometryType:
		c.system = l.CRS
	case *format.GeographyType:
		c.system, c.greatCircles = l.CRS, true
	}
	c.srid = sridOf(c.system)
	c.readWKB()
}

// resolveSystem follows a logical type's reference to a key of the file's metadata.
func (c *parquetColumn) resolveSystem(file *parquet.File) {
	key, isReference := strings.CutPrefix(c.system, "projjson:")
	if text, ok := file.Lookup(key); isReference && ok {
		c.srid = sridOf(text)
		c.readWKB()
	}
}

func (c *parquetColumn) readWKB() {
	c.typ = types.Geometry
	srid := c.srid
	c.readLeaf(func(v parquet.Value) (types.Value, error) { return parseWKB(v.ByteArray(), srid) })
}

func parseWKB(wkb []byte, srid int32) (types.Value, error) {
	shape, err := geo.ParseWKB(wkb)
	if err != nil {
		return types.Null, errGeometry(err)
	}
	return types.NewStr(geo.WithSRID(shape, srid)), nil
}

// nativeGeometry turns GeoParquet's native encodings, which are lists within lists
// of coordinates, into WKB. A value's repetition level says which list it starts
// a new element of. For a polygon with two rings:
//
//	x            0 4 4 0   1 2 2 1
//	repetition   0 2 2 2   1 2 2 2
type nativeGeometry struct {
	kind    geo.Kind
	axes    []int  // the leaves of x, y, and any z and m
	dimCode uint32 // what those add to the number of a kind in ISO's WKB
	present int    // the definition level from which the geometry is not NULL
	filled  []int  // for each list, outermost first, the level from which it is not empty
}

var nativeEncodings = map[string]struct {
	kind  geo.Kind
	lists int
}{
	"point": {geo.Point, 0}, "linestring": {geo.LineString, 1}, "polygon": {geo.Polygon, 2},
	"multipoint": {geo.MultiPoint, 1}, "multilinestring": {geo.MultiLineString, 2},
	"multipolygon": {geo.MultiPolygon, 3},
}

// newNativeGeometry returns nil if a column does not have the form of that encoding.
func newNativeGeometry(name string, node *nested) *nativeGeometry {
	encoding, known := nativeEncodings[name]
	g := &nativeGeometry{kind: encoding.kind, present: node.definition}
	for {
		if node.node.Repeated() {
			g.filled = append(g.filled, node.definition)
		}
		if len(node.fields) != 1 {
			break
		}
		node = node.fields[0]
	}
	for i, axis := range []string{"x", "y", "z", "m"} {
		for _, field := range node.fields {
			if field.name == axis && field.scalar.typ == types.Float8 && !field.node.Repeated() {
				g.axes = append(g.axes, field.leaf)
				g.dimCode += []uint32{0, 0, 1000, 2000}[i]
			}
		}
		if axis == "y" && len(g.axes) != 2 {
			return nil
		}
	}
	if !known || len(g.filled) != encoding.lists || len(g.axes) != len(node.fields) {
		return nil
	}
	return g
}

var memberKinds = map[geo.Kind]geo.Kind{
	geo.MultiPoint: geo.Point, geo.MultiLineString: geo.LineString, geo.MultiPolygon: geo.Polygon,
}

func (g *nativeGeometry) appendShape(dst []byte, leaves [][]parquet.Value, kind geo.Kind, depth, from, to int) []byte {
	const littleEndian = 1
	dst = binary.LittleEndian.AppendUint32(append(dst, littleEndian), uint32(kind)+g.dimCode)
	return g.appendList(dst, leaves, memberKinds[kind], depth, from, to)
}

// appendList appends the values from one place up to another, which are one list
// at that depth, or one vertex. Its elements are shapes if their kind is given.
func (g *nativeGeometry) appendList(
	dst []byte, leaves [][]parquet.Value, elements geo.Kind, depth, from, to int,
) []byte {
	if depth == len(g.filled) {
		for _, leaf := range g.axes {
			coordinate := math.NaN()
			if v := leaves[leaf][from]; !v.IsNull() {
				coordinate = v.Double()
			}
			dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(coordinate))
		}
		return dst
	}
	xs, countAt := leaves[g.axes[0]], len(dst)
	dst = append(dst, 0, 0, 0, 0)
	if xs[from].DefinitionLevel() < g.filled[depth] {
		return dst
	}
	var count uint32
	for start := from; start < to; count++ {
		end := start + 1
		for end < to && xs[end].RepetitionLevel() > depth+1 {
			end++
		}
		if elements == geo.AnyKind {
			dst = g.appendList(dst, leaves, geo.AnyKind, depth+1, start, end)
		} else {
			dst = g.appendShape(dst, leaves, elements, depth+1, start, end)
		}
		start = end
	}
	binary.LittleEndian.PutUint32(dst[countAt:], count)
	return dst
}
