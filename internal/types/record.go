package types

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Record is the type of every row value. Each value carries the names and types
// of its fields. A field whose type has no order is compared by its text.
var Record = register(&Type{
	OID: 2249, Name: "record", Category: PseudoCategory, Len: -1,
	Parse:      func(string, *Format) (Value, error) { return Null, errRecordInput() },
	Decode:     func([]byte, *Format) (Value, error) { return Null, errRecordInput() },
	AppendText: appendRecordText,
	AppendBinary: func(dst []byte, v Value) []byte {
		fields := Fields(v)
		dst = appendInt(dst, int64(len(fields)), 4)
		for _, field := range fields {
			dst = appendField(appendInt(dst, int64(field.Type.OID), 4), field.Type, field.Value)
		}
		return dst
	},
	Compare: func(a, b Value) int {
		return slices.CompareFunc(Fields(a), Fields(b), func(x, y Field) int {
			x, y = x.ordered(), y.ordered()
			if x.Type != y.Type {
				return cmp.Compare(x.Type.OID, y.Type.OID)
			}
			return x.Type.CompareNullable(x.Value, y.Value)
		})
	},
	AppendKey: func(dst []byte, v Value) []byte {
		for _, field := range Fields(v) {
			field = field.ordered()
			dst = appendNullableKey(appendInt(dst, int64(field.Type.OID), 4), field.Type, field.Value)
		}
		return appendInt(dst, 0, 4)
	},
}, 2287)

func errRecordInput() error {
	return pgerr.New(pgerr.FeatureNotSupported, "input of anonymous composite types is not implemented")
}

// Field is one field of a record.
type Field struct {
	Name  string
	Type  *Type
	Value Value
}

// ordered returns the field, as text if its type has no order.
func (f Field) ordered() Field {
	if f.Type.Compare == nil {
		if f.Value.valid {
			f.Value = NewStr(f.Type.Text(f.Value, nil))
		}
		f.Type = Text
	}
	return f
}

// NewRecord returns the record with those fields.
func NewRecord(fields []Field) Value {
	var flat []byte
	for _, f := range fields {
		flat = appendFlat(appendSized(appendInt(flat, int64(f.Type.tag), 4), f.Name), f.Type, f.Value, true)
	}
	return NewStr(string(flat))
}

// Fields returns the fields of a record.
func Fields(v Value) []Field {
	var fields []Field
	for flat := v.s; flat != ""; {
		f := Field{Type: byTag(uint32(readInt(flat[:4])))}
		f.Name, flat = cutSized(flat[4:])
		f.Value, flat = cutFlat(flat, f.Type, true)
		fields = append(fields, f)
	}
	return fields
}

func appendRecordText(dst []byte, v Value, f *Format) []byte {
	dst = append(dst, '(')
	for i, field := range Fields(v) {
		if i > 0 {
			dst = append(dst, ',')
		}
		if field.Value.IsNull() {
			continue
		}
		start := len(dst)
		dst = field.Type.AppendText(dst, field.Value, f)
		if text := dst[start:]; len(text) == 0 || bytes.ContainsAny(text, `"\(),`+spaces) {
			dst = appendQuoted(dst[:start], string(text), '"')
		}
	}
	return append(dst, ')')
}
