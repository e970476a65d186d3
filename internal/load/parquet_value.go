package load

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/pgknn/pgknn/internal/types"
)

// parquetColumn reads one of a file's outermost fields.
type parquetColumn struct {
	typ          *types.Type
	leaf, leaves int // the first of its leaf columns, and their number
	value        func(leaves [][]parquet.Value) (types.Value, error)

	// Of a geometry.
	system       string // as its logical type names it
	srid         int32
	greatCircles bool
}

func newParquetColumn(node parquet.Node, leaf int) parquetColumn {
	c := parquetColumn{leaf: leaf, leaves: 1}
	if node.Leaf() && !node.Repeated() {
		c.chooseType(node.Type())
		return c
	}
	nested := newNested(node, leaf, 0, 0)
	c.typ, c.leaves = types.JSONB, nested.leaves
	c.value = func(leaves [][]parquet.Value) (types.Value, error) {
		text, err := nested.appendJSON(nil, leaves)
		if err != nil || string(text) == "null" {
			return types.Null, err
		}
		return types.JSONB.Parse(string(text), nil)
	}
	return c
}

// readLeaf makes c read a single value, which convert sees unless it is NULL.
func (c *parquetColumn) readLeaf(convert func(parquet.Value) (types.Value, error)) {
	leaf := c.leaf
	c.value = func(leaves [][]parquet.Value) (types.Value, error) {
		if v := leaves[leaf][0]; !v.IsNull() {
			return convert(v)
		}
		return types.Null, nil
	}
}

// as makes c read values that need no check.
func (c *parquetColumn) as(typ *types.Type, convert func(parquet.Value) types.Value) {
	c.typ = typ
	c.readLeaf(func(v parquet.Value) (types.Value, error) { return convert(v), nil })
}

// byText makes c read values through their SQL text, which checks them.
func (c *parquetColumn) byText(typ *types.Type, text func(parquet.Value) string) {
	c.typ = typ
	c.readLeaf(func(v parquet.Value) (types.Value, error) {
		s := text(v)
		if err := types.CheckText(s); err != nil {
			return types.Null, err
		}
		return typ.Parse(s, nil)
	})
}

func bytesOf(v parquet.Value) string { return string(v.ByteArray()) }

func integerOf(v parquet.Value) int64 {
	if v.Kind() == parquet.Int32 {
		return int64(v.Int32())
	}
	return v.Int64()
}

// timestampText writes a time in UTC as SQL does, which has no year 0. A date may be read from it too.
func timestampText(t time.Time) string {
	year, era := t.Year(), ""
	if year < 1 {
		year, era = 1-year, " BC"
	}
	return fmt.Sprintf("%04d%s%s", year, t.Format("-01-02 15:04:05.999999Z"), era)
}

func (c *parquetColumn) chooseType(t parquet.Type) {
	var logical format.LogicalTypeValue
	if t.LogicalType() != nil {
		logical = t.LogicalType().Value
	}
	switch l := logical.(type) {
	case *format.StringType, *format.EnumType, *format.NullType:
		c.byText(types.Text, bytesOf)
	case *format.JsonType:
		c.byText(types.JSONB, bytesOf)
	case *format.UUIDType:
		c.typ = types.UUID
		c.readLeaf(func(v parquet.Value) (types.Value, error) { return types.UUID.Decode(v.ByteArray(), nil) })
	case *format.GeometryType, *format.GeographyType:
		c.readLogicalGeometry(l)
	case *format.DecimalType:
		c.byText(types.Numeric, func(v parquet.Value) string { return unscaled(v) + "e" + strconv.Itoa(-int(l.Scale)) })
	case *format.DateType:
		c.byText(types.Date, func(v parquet.Value) string { return timestampText(time.Unix(integerOf(v)*86400, 0).UTC()) })
	case *format.TimeType:
		c.byText(types.Time, func(v parquet.Value) string { return instant(v, l.Unit).Format("15:04:05.999999") })
	case *format.TimestampType:
		typ := types.Timestamp
		if l.IsAdjustedToUTC {
			typ = types.TimestampTZ
		}
		c.byText(typ, func(v parquet.Value) string { return timestampText(instant(v, l.Unit)) })
	case *format.IntType:
		switch {
		case l.IsSigned || l.BitWidth < 32:
			c.choosePhysical(t.Kind())
		case l.BitWidth == 32:
			c.as(types.Int8, func(v parquet.Value) types.Value { return types.NewInt(int64(v.Uint32())) })
		default:
			c.byText(types.Numeric, func(v parquet.Value) string { return strconv.FormatUint(v.Uint64(), 10) })
		}
	default:
		c.choosePhysical(t.Kind())
	}
}

func (c *parquetColumn) choosePhysical(kind parquet.Kind) {
	switch kind {
	case parquet.Boolean:
		c.as(types.Bool, func(v parquet.Value) types.Value { return types.NewBool(v.Boolean()) })
	case parquet.Int32:
		c.as(types.Int4, func(v parquet.Value) types.Value { return types.NewInt(integerOf(v)) })
	case parquet.Int64:
		c.as(types.Int8, func(v parquet.Value) types.Value { return types.NewInt(integerOf(v)) })
	case parquet.Float:
		c.as(types.Float4, func(v parquet.Value) types.Value { return types.NewFloat(float64(v.Float())) })
	case parquet.Double:
		c.as(types.Float8, func(v parquet.Value) types.Value { return types.NewFloat(v.Double()) })
	case parquet.Int96: // Spark's timestamps: nanoseconds within a Julian day
		c.byText(types.Timestamp, func(v parquet.Value) string {
			const unixEpoch = 2440588
			parts := v.Int96()
			return timestampText(time.Unix((int64(parts[2])-unixEpoch)*86400, int64(parts[1])<<32|int64(parts[0])).UTC())
		})
	default:
		c.as(types.Bytea, func(v parquet.Value) types.Value { return types.NewStr(bytesOf(v)) })
	}
}

func instant(v parquet.Value, unit format.TimeUnit) time.Time {
	switch n := integerOf(v); unit.Value.(type) {
	case *format.MilliSeconds:
		return time.UnixMilli(n).UTC()
	case *format.MicroSeconds:
		return time.UnixMicro(n).UTC()
	default:
		return time.Unix(0, n).UTC()
	}
}

// unscaled returns the digits of a decimal: an integer, or big-endian two's complement.
func unscaled(v parquet.Value) string {
	if v.Kind() == parquet.Int32 || v.Kind() == parquet.Int64 {
		return strconv.FormatInt(integerOf(v), 10)
	}
	b := v.ByteArray()
	n := new(big.Int).SetBytes(b)
	if len(b) > 0 && b[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
	}
	return n.String()
}

// nested rebuilds a list, a map or a struct as JSON from the levels of its
// leaves (Melnik et al. 2010). It consumes the leaves' values as it goes.
type nested struct {
	node         parquet.Node
	name         string
	leaf, leaves int
	// definition is the level from which the node is present, and repetition the
	// one at which a value starts another element of it.
	definition, repetition int
	fields                 []*nested
	scalar                 parquetColumn
	// bare marks a group that only wraps its one field, as those of a list do.
	bare bool
}

func newNested(node parquet.Node, leaf, definition, repetition int) *nested {
	if node.Optional() || node.Repeated() {
		definition++
	}
	if node.Repeated() {
		repetition++
	}
	n := &nested{node: node, leaf: leaf, definition: definition, repetition: repetition}
	if node.Leaf() {
		n.leaves, n.scalar.leaf = 1, leaf
		n.scalar.chooseType(node.Type())
		return n
	}
	for _, field := range node.Fields() {
		child := newNested(field, leaf+n.leaves, definition, repetition)
		child.name = field.Name()
		n.fields, n.leaves = append(n.fields, child), n.leaves+child.leaves
	}
	if len(n.fields) == 1 && n.fields[0].node.Repeated() && node.Type().LogicalType() != nil {
		n.bare, n.fields[0].bare = true, len(n.fields[0].fields) == 1 && n.fields[0].name != "array"
	}
	return n
}

func (n *nested) appendJSON(dst []byte, leaves [][]parquet.Value) (_ []byte, err error) {
	if n.leaves == 0 {
		return append(dst, "null"...), nil
	}
	if leaves[n.leaf][0].DefinitionLevel() < n.definition {
		for i := n.leaf; i < n.leaf+n.leaves; i++ {
			leaves[i] = leaves[i][1:]
		}
		if n.node.Repeated() {
			return append(dst, "[]"...), nil
		}
		return append(dst, "null"...), nil
	}
	if !n.node.Repeated() {
		return n.appendElement(dst, leaves)
	}
	for separator := byte('['); ; separator = ',' {
		if dst, err = n.appendElement(append(dst, separator), leaves); err != nil {
			return nil, err
		}
		if rest := leaves[n.leaf]; len(rest) == 0 || rest[0].RepetitionLevel() < n.repetition {
			return append(dst, ']'), nil
		}
	}
}

func (n *nested) appendElement(dst []byte, leaves [][]parquet.Value) (_ []byte, err error) {
	if n.bare {
		return n.fields[0].appendJSON(dst, leaves)
	}
	if n.node.Leaf() {
		v, err := n.scalar.value(leaves)
		leaves[n.leaf] = leaves[n.leaf][1:]
		if err != nil {
			return nil, err
		}
		return appendScalar(dst, n.scalar.typ, v), nil
	}
	separator := byte('{')
	for _, field := range n.fields {
		dst = append(appendScalar(append(dst, separator), types.Text, types.NewStr(field.name)), ':')
		if dst, err = field.appendJSON(dst, leaves); err != nil {
			return nil, err
		}
		separator = ','
	}
	return append(dst, '}'), nil
}

func appendScalar(dst []byte, t *types.Type, v types.Value) []byte {
	isFloat := t == types.Float4 || t == types.Float8
	switch {
	case v.IsNull(), isFloat && (math.IsNaN(v.Float()) || math.IsInf(v.Float(), 0)):
		return append(dst, "null"...)
	case t == types.Bool:
		return strconv.AppendBool(dst, v.Bool())
	case t.Category == types.NumberCategory, t == types.JSONB:
		return t.AppendText(dst, v, nil)
	}
	quoted, _ := json.Marshal(string(t.AppendText(nil, v, nil)))
	return append(dst, quoted...)
}
