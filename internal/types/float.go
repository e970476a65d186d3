package types

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The floating-point types. A float4 is held as the float8 that equals it.
var (
	Float4 = register(floating(&Type{OID: 700, Name: "float4", SQLName: "real", Len: 4}), 1021)
	Float8 = register(floating(&Type{OID: 701, Name: "float8", SQLName: "double precision", Len: 8, Preferred: true}), 1022)
)

// NaN is the NaN whose bits PostgreSQL sends.
var NaN = math.Float64frombits(0x7FF8 << 48)

func floating(t *Type) *Type {
	bits := 8 * int(t.Len)
	t.Category, t.Width = NumberCategory, 8
	t.Parse = func(text string, _ *Format) (Value, error) { return parseFloat(text, t.SQLName, bits) }
	t.Decode = func(src []byte, _ *Format) (Value, error) {
		switch {
		case len(src) != int(t.Len):
			return Null, errBinary(t.SQLName)
		case bits == 32:
			return NewFloat(float64(math.Float32frombits(binary.BigEndian.Uint32(src)))), nil
		}
		return NewInt(int64(binary.BigEndian.Uint64(src))), nil
	}
	t.AppendText = func(dst []byte, v Value, f *Format) []byte { return appendFloat(dst, v.Float(), bits, f) }
	t.AppendBinary = appendIntKey
	if bits == 32 {
		t.AppendBinary = func(dst []byte, v Value) []byte {
			return binary.BigEndian.AppendUint32(dst, math.Float32bits(float32(v.Float())))
		}
	}
	t.Compare = func(a, b Value) int { return CompareFloats(a.Float(), b.Float()) }
	t.AppendKey = func(dst []byte, v Value) []byte {
		if x := v.Float(); x == 0 {
			v.n = 0
		} else if math.IsNaN(x) {
			v = NewFloat(NaN)
		}
		return appendIntKey(dst, v)
	}
	return t
}

// CompareFloats orders as PostgreSQL does: NaN equals NaN and follows everything else.
func CompareFloats(a, b float64) int {
	switch {
	case a < b:
		return -1
	case a > b:
		return 1
	case a == b || (math.IsNaN(a) && math.IsNaN(b)):
		return 0
	case math.IsNaN(a):
		return 1
	}
	return -1
}

func parseFloat(text, typeName string, bits int) (Value, error) {
	s := trimSpace(text)
	x, err := strconv.ParseFloat(s, bits)
	switch {
	case errors.Is(err, strconv.ErrSyntax) || strings.IndexByte(s, '_') >= 0:
		return Null, errSyntax(typeName, text)
	case err != nil || (x == 0 && underflowed(s)):
		return Null, pgerr.New(pgerr.NumericValueOutOfRange, `"%s" is out of range for type %s`, text, typeName)
	case math.IsNaN(x):
		x = NaN
	}
	return NewFloat(x), nil
}

// underflowed reports whether a number that was read as 0 has a digit that is not.
func underflowed(s string) bool {
	if i := strings.IndexAny(s, "eEpP"); i >= 0 {
		s = s[:i]
	}
	return strings.ContainsAny(s, "123456789")
}

// appendFloat writes the shortest digits that read back as x, unless
// extra_float_digits asks for fewer.
func appendFloat(dst []byte, x float64, bits int, f *Format) []byte {
	digits, limit, exact := 15, 1e15, float64(1<<53)
	if bits == 32 {
		digits, limit, exact = 6, 1e6, 1<<24
	}
	size := math.Abs(x)
	switch {
	case math.IsNaN(x):
		return append(dst, "NaN"...)
	case math.IsInf(x, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(x, -1):
		return append(dst, "-Infinity"...)
	case f != nil && f.ExtraFloatDigits <= 0:
		return strconv.AppendFloat(dst, x, 'g', max(1, digits+f.ExtraFloatDigits), 64)
	case x == 0 || (size < limit && (size >= 1e-4 || (bits == 32 && float32(size) >= 1e-4))):
		return strconv.AppendFloat(dst, x, 'f', -1, bits)
	case size > exact:
		return appendLargeFloat(dst, x, bits)
	}
	return strconv.AppendFloat(dst, x, 'e', -1, bits)
}

// appendLargeFloat differs from strconv where the shortest digits lie exactly
// halfway between two floats, as those of 1e23 do: PostgreSQL then writes more.
func appendLargeFloat(dst []byte, x float64, bits int) []byte {
	text := strconv.AppendFloat(nil, x, 'e', -1, bits)
	for precision := max(0, bytes.IndexByte(text, 'e')-bytes.IndexByte(text, '.')-1); !strictlyNearest(string(text), x, bits); precision++ {
		if bytes.IndexByte(text, '.') < 0 {
			precision = 1
		}
		text = strconv.AppendFloat(text[:0], x, 'e', precision, bits)
	}
	return append(dst, text...)
}

// strictlyNearest reports whether text still reads as x when it is moved a little either way.
func strictlyNearest(text string, x float64, bits int) bool {
	mantissa, exponent, _ := strings.Cut(text, "e")
	point := "."
	if strings.Contains(mantissa, ".") {
		point = ""
	}
	above, _ := strconv.ParseFloat(mantissa+point+strings.Repeat("0", 40)+"1e"+exponent, bits)
	less := []byte(mantissa)
	for i := len(less) - 1; ; i-- {
		if less[i] > '0' {
			less[i]--
			break
		} else if less[i] == '0' {
			less[i] = '9'
		}
	}
	below, _ := strconv.ParseFloat(string(less)+point+strings.Repeat("9", 40)+"e"+exponent, bits)
	return above == x && below == x
}
