package types

import "math"

// Value is one SQL value. Its Type is kept beside it, and says which accessor
// applies. The zero Value is NULL. Values are immutable, so they may be kept
// and shared freely.
//
// Booleans, integers, OIDs, dates and timestamps are an Int; float4 and float8
// are a Float; every other type is a Str in the flat form that its type
// defines. Two Values are == when they are identical, which implies SQL
// equality but does not follow from it (1.0 and 1.00, 0 and -0).
type Value struct {
	s     string
	n     int64
	valid bool
}

// Null is the SQL NULL of every type.
var Null Value

// NewInt returns a value of an integer-like type.
func NewInt(n int64) Value { return Value{n: n, valid: true} }

// NewFloat returns a float8, or a float4 if f has been rounded to one.
func NewFloat(f float64) Value { return NewInt(int64(math.Float64bits(f))) }

// NewStr returns a value of a variable-length type.
func NewStr(s string) Value { return Value{s: s, valid: true} }

// NewBool returns a boolean.
func NewBool(b bool) Value {
	if b {
		return NewInt(1)
	}
	return NewInt(0)
}

// IsNull reports whether v is NULL.
func (v Value) IsNull() bool { return !v.valid }

// Int returns the number held by an integer-like value, or the bits of a Float.
func (v Value) Int() int64 { return v.n }

// Float returns the number held by a float4 or float8.
func (v Value) Float() float64 { return math.Float64frombits(uint64(v.n)) }

// Bool reports whether v is the boolean true. It is false for NULL.
func (v Value) Bool() bool { return v.n != 0 }

// Str returns the bytes of a variable-length value.
func (v Value) Str() string { return v.s }
