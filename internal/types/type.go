// Package types defines SQL values and their types: for each type its OID, its
// name, its text and binary forms, and its order.
package types

import "time"

// Type describes a SQL type. There is one Type for each, so pointers compare.
// None of its functions takes a NULL.
type Type struct {
	OID      uint32
	Name     string // as in pg_type: "int4"
	SQLName  string // as in messages: "integer"
	Category byte   // as in pg_type; it steers implicit casts
	// Preferred marks the type that its category resolves to.
	Preferred bool
	// Len is the length that the protocol reports, or -1 if it varies.
	Len int16
	// Width is 1, 2, 4 or 8 for a type whose Value.Int fits, sign-extended, in
	// that many bytes, and 0 for a type held in Value.Str.
	Width int

	// Kind is that of the element, in an array type.
	Kind Kind
	tag  uint32 // names it in a record: a registered type's is its OID

	Elem  *Type // of an array type
	Array *Type // the array of this type, if there is one

	// Parse and Decode read the text and binary forms. Decode does not keep src.
	Parse  func(text string, f *Format) (Value, error)
	Decode func(src []byte, f *Format) (Value, error)
	// AppendText and AppendBinary write them.
	AppendText   func(dst []byte, v Value, f *Format) []byte
	AppendBinary func(dst []byte, v Value) []byte

	// Compare orders two values. It is nil for a type with no order or equality.
	Compare func(a, b Value) int
	// AppendKey writes self-delimiting bytes that are equal just when Compare
	// gives 0, for hashing. It is nil when Compare is.
	AppendKey func(dst []byte, v Value) []byte

	// Modifier handles arguments such as those of varchar(10), or is nil.
	Modifier *Modifier
}

// IsShape reports whether the values are shapes, as package geo has them.
func (t *Type) IsShape() bool { return t == Geometry || t == Geography || t == Point }

// NoMod is the modifier of a type that was given no arguments.
const NoMod int32 = -1

// Modifier packs, prints and enforces a type's arguments, with the packed
// values that PostgreSQL and PostGIS use.
type Modifier struct {
	Pack func(args []string) (int32, error)
	// Format returns the arguments in their brackets: "(Point,4326)".
	Format func(mod int32) string
	// Apply makes v fit or refuses it. An explicit cast may lose more than an assignment.
	Apply func(v Value, mod int32, explicit bool) (Value, error)
}

// Format is the part of a session on which text forms depend. A nil *Format
// means the defaults.
type Format struct {
	Location         *time.Location
	ExtraFloatDigits int
	// Now is the start of the transaction, for inputs such as 'now'.
	Now time.Time
	// Lacks is what is not known for sure. A date or a time that needs it cannot be read.
	Lacks Context
	// Notice, if set, receives remarks such as that a coordinate was wrapped.
	Notice func(message string)
	// Names, if set, resolves regclass and its kin.
	Names Names
	// UpstreamVersion is the server_version_num behind a gateway, or else 0. Parse refuses a
	// text with ErrDiffers if that version might read it in another way.
	UpstreamVersion int
}

// Names converts between the OIDs and the names of catalog objects. The type
// is the reg* type that is being read or printed.
type Names interface {
	OID(t *Type, name string) (uint32, error)
	Name(t *Type, oid uint32) (string, bool)
}
