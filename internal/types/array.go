package types

import (
	"cmp"
	"encoding/binary"
	"iter"
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The flat form of an array, which is stored, is:
//
//	a byte: the number of dimensions, plus hasNulls
//	for each dimension, its length and its lower bound in four bytes each
//	the elements in row-major order
//
// With hasNulls each element starts with a byte that is 0 for NULL. An element
// is its type's Width in bytes, or else a uvarint length and its Str. Integers
// are big-endian. An empty array has no dimensions.
const hasNulls = 0x80

// MaxDims is the most dimensions that an array can have.
const MaxDims = 6

// Dim is one dimension of an array.
type Dim struct{ Len, Lower int }

// NewArray returns the one-dimensional array of values, which have type elem.
func NewArray(elem *Type, values []Value) Value {
	return NewArrayDims(elem, []Dim{{len(values), 1}}, values)
}

// NewArrayDims returns an array with those dimensions, which values must fill.
func NewArrayDims(elem *Type, dims []Dim, values []Value) Value {
	if len(values) == 0 {
		return NewStr("\x00")
	}
	flags := byte(len(dims))
	nullable := slices.ContainsFunc(values, Value.IsNull)
	if nullable {
		flags |= hasNulls
	}
	flat := append(make([]byte, 0, 1+8*len(dims)+8*len(values)), flags)
	for _, d := range dims {
		flat = appendInt(appendInt(flat, int64(d.Len), 4), int64(d.Lower), 4)
	}
	for _, v := range values {
		flat = appendFlat(flat, elem, v, nullable)
	}
	return NewStr(string(flat))
}

func appendFlat(dst []byte, t *Type, v Value, nullable bool) []byte {
	if nullable {
		if v.IsNull() {
			return append(dst, 0)
		}
		dst = append(dst, 1)
	}
	if t.Width == 0 {
		return appendSized(dst, v.s)
	}
	return appendInt(dst, v.n, t.Width)
}

func cutFlat(src string, t *Type, nullable bool) (v Value, rest string) {
	if nullable {
		if src[0] == 0 {
			return Null, src[1:]
		}
		src = src[1:]
	}
	if t.Width == 0 {
		s, rest := cutSized(src)
		return NewStr(s), rest
	}
	return NewInt(readInt(src[:t.Width])), src[t.Width:]
}

// arrayBody splits an array into its header's dimensions and its elements.
func arrayBody(v Value) (dims, body string, nullable bool) {
	end := 1 + 8*int(v.s[0]&^hasNulls)
	return v.s[1:end], v.s[end:], v.s[0]&hasNulls != 0
}

// Dims appends an array's dimensions to dst. An empty array has none.
func Dims(v Value, dst []Dim) []Dim {
	for dims, _, _ := arrayBody(v); dims != ""; dims = dims[8:] {
		dst = append(dst, Dim{int(readInt(dims[:4])), int(readInt(dims[4:8]))})
	}
	return dst
}

// Cardinality returns the number of an array's elements.
func Cardinality(v Value) int {
	dims, _, _ := arrayBody(v)
	n := min(1, len(dims))
	for ; dims != ""; dims = dims[8:] {
		n *= int(readInt(dims[:4]))
	}
	return n
}

// Each yields the elements of an array of elem, in row-major order.
func Each(elem *Type, v Value) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		var e Value
		for _, body, nullable := arrayBody(v); body != ""; {
			if e, body = cutFlat(body, elem, nullable); !yield(e) {
				return
			}
		}
	}
}

// Element returns the element at an offset in that order, which the array must have.
// It reads those before it only if they may differ in size.
func Element(elem *Type, v Value, offset int) (e Value) {
	_, body, nullable := arrayBody(v)
	if elem.Width > 0 && !nullable {
		body, offset = body[offset*elem.Width:], 0
	}
	for range offset + 1 {
		e, body = cutFlat(body, elem, nullable)
	}
	return e
}

// Elements appends the elements of an array of elem to dst, in row-major order.
func Elements(elem *Type, v Value, dst []Value) []Value {
	for e := range Each(elem, v) {
		dst = append(dst, e)
	}
	return dst
}

// Floats appends the elements of a float8[] to dst. It reports false, and appends
// nothing, if the array has a NULL or more than one dimension.
func Floats(v Value, dst []float64) ([]float64, bool) {
	dims, body, nullable := arrayBody(v)
	if nullable || len(dims) > 8 {
		return dst, false
	}
	for ; body != ""; body = body[8:] {
		dst = append(dst, math.Float64frombits(binary.BigEndian.Uint64([]byte(body[:8]))))
	}
	return dst, true
}

// MapElements returns the array of to that has the shape of v, an array of from,
// and convert of each element that is not NULL.
func MapElements(from, to *Type, v Value, convert func(Value) (Value, error)) (Value, error) {
	values := Elements(from, v, nil)
	if err := convertEach(values, convert); err != nil {
		return Null, err
	}
	return NewArrayDims(to, Dims(v, nil), values), nil
}

// convertEach replaces the values that are not NULL. A short one can become long, as 1e100000 does.
func convertEach(values []Value, convert func(Value) (Value, error)) (err error) {
	size := 0
	for i, e := range values {
		if e.IsNull() {
			continue
		}
		if values[i], err = convert(e); err != nil {
			return err
		}
		size += len(values[i].s)
		if size > MaxSize {
			return pgerr.New(pgerr.ProgramLimitExceeded, "array size exceeds the maximum allowed (%d bytes)", MaxSize)
		}
	}
	return nil
}

// CheckDims refuses too many dimensions, and bounds that do not fit an integer.
func CheckDims(dims []Dim) error {
	if len(dims) > MaxDims {
		return errTooManyDims(len(dims))
	}
	for _, d := range dims {
		if d.Lower < math.MinInt32 || d.Lower+d.Len > math.MaxInt32 {
			return pgerr.New(pgerr.ProgramLimitExceeded, "array lower bound is too large: %d", d.Lower)
		}
	}
	return nil
}

func errTooManyDims(n int) error {
	return pgerr.New(pgerr.ProgramLimitExceeded, "number of array dimensions (%d) exceeds the maximum allowed (%d)", n, MaxDims)
}

func arrayOf(elem *Type, oid uint32) *Type {
	t := &Type{
		OID: oid, Name: "_" + elem.Name, SQLName: elem.SQLName + "[]", Category: ArrayCategory, Len: -1, Elem: elem,
		Parse:        func(text string, f *Format) (Value, error) { return parseArray(elem, text, f) },
		Decode:       func(src []byte, f *Format) (Value, error) { return decodeArray(elem, src, f) },
		AppendText:   func(dst []byte, v Value, f *Format) []byte { return appendArrayText(dst, elem, v, f) },
		AppendBinary: func(dst []byte, v Value) []byte { return appendArrayBinary(dst, elem, v) },
	}
	if elem.Compare != nil {
		t.Compare = func(a, b Value) int { return compareArrays(elem, a, b) }
		t.AppendKey = func(dst []byte, v Value) []byte {
			dims, _, _ := arrayBody(v)
			dst = appendSized(dst, dims)
			for e := range Each(elem, v) {
				dst = appendNullableKey(dst, elem, e)
			}
			return dst
		}
	}
	if m := elem.Modifier; m != nil {
		t.Modifier = &Modifier{Pack: m.Pack, Format: m.Format, Apply: func(v Value, mod int32, explicit bool) (Value, error) {
			return MapElements(elem, elem, v, func(e Value) (Value, error) { return m.Apply(e, mod, explicit) })
		}}
	}
	return t
}

func appendNullableKey(dst []byte, t *Type, v Value) []byte {
	if v.IsNull() {
		return append(dst, 0)
	}
	return t.AppendKey(append(dst, 1), v)
}

// CompareNullable is t.Compare extended to NULL, which equals NULL and follows everything else.
func (t *Type) CompareNullable(a, b Value) int {
	switch {
	case a.valid && b.valid:
		return t.Compare(a, b)
	case a.valid:
		return -1
	case b.valid:
		return 1
	}
	return 0
}

func compareArrays(elem *Type, a, b Value) int {
	aDims, aBody, aNullable := arrayBody(a)
	bDims, bBody, bNullable := arrayBody(b)
	for aBody != "" && bBody != "" {
		var x, y Value
		x, aBody = cutFlat(aBody, elem, aNullable)
		y, bBody = cutFlat(bBody, elem, bNullable)
		if order := elem.CompareNullable(x, y); order != 0 {
			return order
		}
	}
	if order := cmp.Or(cmp.Compare(len(aBody), len(bBody)), cmp.Compare(len(aDims), len(bDims))); order != 0 || aDims == bDims {
		return order
	}
	x, y := Dims(a, nil), Dims(b, nil)
	return cmp.Or(
		slices.CompareFunc(x, y, func(p, q Dim) int { return cmp.Compare(p.Len, q.Len) }),
		slices.CompareFunc(x, y, func(p, q Dim) int { return cmp.Compare(p.Lower, q.Lower) }))
}
