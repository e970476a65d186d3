package types

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The boolean and integer types. An OID or an XID is an Int from 0 to 2^32-1.
var (
	Bool = register(fixed(1, &Type{
		OID: 16, Name: "bool", SQLName: "boolean", Category: BoolCategory, Preferred: true,
		Parse: parseBool,
		Decode: func(src []byte, _ *Format) (Value, error) {
			if len(src) != 1 {
				return Null, errBinary("boolean")
			}
			return NewBool(src[0] != 0), nil
		},
		AppendText: func(dst []byte, v Value, _ *Format) []byte { return append(dst, "ft"[v.n&1]) },
	}), 1000)
	Int2 = register(integer(21, "int2", "smallint", 2), 1005)
	Int4 = register(integer(23, "int4", "integer", 4), 1007)
	Int8 = register(integer(20, "int8", "bigint", 8), 1016)
	OID  = register(unsigned(&Type{OID: 26, Name: "oid", Category: NumberCategory, Preferred: true}), 1028)
	XID  = register(unsigned(&Type{OID: 28, Name: "xid", Category: UserCategory}), 1011)
	CID  = register(unsigned(&Type{OID: 29, Name: "cid", Category: UserCategory}), 1012)
)

// fixed completes a type whose binary form is its Int in size bytes, and whose
// order is that of the Int. It keeps a Decode that t already has.
func fixed(size int, t *Type) *Type {
	t.Len, t.Width = int16(size), size
	t.Compare = func(a, b Value) int { return cmp.Compare(a.n, b.n) }
	t.AppendKey = appendIntKey
	t.AppendBinary = func(dst []byte, v Value) []byte { return appendInt(dst, v.n, size) }
	if t.Decode == nil {
		t.Decode = func(src []byte, _ *Format) (Value, error) {
			if len(src) != size {
				return Null, errBinary(t.SQLName)
			}
			return NewInt(readInt(src)), nil
		}
	}
	return t
}

// appendIntKey writes eight bytes whatever the width, so that integers of
// different types that are equal have the same key.
func appendIntKey(dst []byte, v Value) []byte { return binary.BigEndian.AppendUint64(dst, uint64(v.n)) }

// appendInt writes the low size bytes of n, big-endian.
func appendInt(dst []byte, n int64, size int) []byte {
	switch size {
	case 1:
		return append(dst, byte(n))
	case 2:
		return binary.BigEndian.AppendUint16(dst, uint16(n))
	case 4:
		return binary.BigEndian.AppendUint32(dst, uint32(n))
	}
	return binary.BigEndian.AppendUint64(dst, uint64(n))
}

// readInt reads all of src, which is not empty, as a signed big-endian number.
func readInt[S string | []byte](src S) int64 {
	n := int64(int8(src[0]))
	for i := 1; i < len(src); i++ {
		n = n<<8 | int64(src[i])
	}
	return n
}

func appendIntText(dst []byte, v Value, _ *Format) []byte { return strconv.AppendInt(dst, v.n, 10) }

func integer(oid uint32, name, sqlName string, size int) *Type {
	return fixed(size, &Type{
		OID: oid, Name: name, SQLName: sqlName, Category: NumberCategory,
		Parse: func(text string, _ *Format) (Value, error) {
			limit := int64(math.MaxInt64) >> (64 - 8*size)
			return parseInt(text, sqlName, ^limit, limit)
		},
		AppendText: appendIntText,
	})
}

func parseInt(text, typeName string, low, high int64) (Value, error) {
	n, err := strconv.ParseInt(trimSpace(text), 10, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return Null, errSyntax(typeName, text)
	case err != nil || n < low || n > high:
		return Null, pgerr.New(pgerr.NumericValueOutOfRange, `value "%s" is out of range for type %s`, text, typeName)
	}
	return NewInt(n), nil
}

// unsigned completes a type of 32 bits with no sign.
func unsigned(t *Type) *Type {
	t.Parse = func(text string, _ *Format) (Value, error) {
		v, err := parseInt(text, t.Name, math.MinInt32, math.MaxUint32)
		return NewInt(int64(uint32(v.n))), err
	}
	t.Decode = func(src []byte, _ *Format) (Value, error) {
		if len(src) != 4 {
			return Null, errBinary(t.Name)
		}
		return NewInt(int64(binary.BigEndian.Uint32(src))), nil
	}
	t.AppendText = appendIntText
	fixed(4, t).Width = 8
	return t
}

func parseBool(text string, _ *Format) (Value, error) {
	s := strings.ToLower(trimSpace(text))
	switch {
	case s == "":
	case s == "1", s == "on", strings.HasPrefix("true", s), strings.HasPrefix("yes", s):
		return NewBool(true), nil
	case s == "0", s == "of", s == "off", strings.HasPrefix("false", s), strings.HasPrefix("no", s):
		return NewBool(false), nil
	}
	return Null, errSyntax("boolean", text)
}

// AddInts returns x + y, and whether it is free of overflow.
func AddInts(x, y int64) (int64, bool) { return x + y, (x+y > x) == (y > 0) }

// SubInts returns x - y, and whether it is free of overflow.
func SubInts(x, y int64) (int64, bool) { return x - y, (x-y < x) == (y > 0) }

// MulInts returns x * y, and whether it is free of overflow.
func MulInts(x, y int64) (int64, bool) {
	if (x == int64(int32(x)) && y == int64(int32(y))) || y == 0 {
		return x * y, true
	}
	return x * y, x*y/y == x && (x != math.MinInt64 || y != -1)
}
