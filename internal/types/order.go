package types

import (
	"encoding/binary"
	"math"
)

// IsFloat reports whether t is real or double precision.
func (t *Type) IsFloat() bool { return t == Float4 || t == Float8 }

// OrdersAsBytes reports whether t compares its values' bytes.
func (t *Type) OrdersAsBytes() bool { return t == Text || t == Varchar || t == Bytea || t == UUID }

// Abbreviate returns a number that never orders two values against their order,
// with NULL last. For a type that has a Width, only equal values share a number,
// but for the greatest, which NULL has too.
func (t *Type) Abbreviate(v Value) uint64 {
	switch {
	case v.IsNull() || (t.IsFloat() && math.IsNaN(v.Float())):
		return math.MaxUint64
	case t.IsFloat() && v.Float() < 0:
		return ^uint64(v.Int())
	case t.IsFloat():
		return uint64(v.Int()) | 1<<63 // the same for 0 and -0
	case t.Width > 0:
		return uint64(v.Int()) ^ 1<<63
	case t.OrdersAsBytes():
		var first [8]byte
		copy(first[:], v.Str())
		return binary.BigEndian.Uint64(first[:])
	}
	return 0
}
