package types

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The categories of pg_type.
const (
	ArrayCategory    = 'A'
	BoolCategory     = 'B'
	DateTimeCategory = 'D'
	ShapeCategory    = 'G'
	NumberCategory   = 'N'
	PseudoCategory   = 'P'
	StringCategory   = 'S'
	TimespanCategory = 'T'
	UserCategory     = 'U'
	UnknownCategory  = 'X'
	InternalCategory = 'Z'
)

// FirstUserOID is the lowest OID that PostgreSQL does not keep for its own objects.
const FirstUserOID = 16384

// MaxSize is the most bytes that a function may put in one value.
const MaxSize = 1 << 28

// MaxElements is the most elements in an array or a JSON document. Each takes
// a Value or a Member while it is built or read.
const MaxElements = 1 << 24

// checkSeparators refuses a text that may have too many elements, before memory is spent on them.
func checkSeparators(text string, separator byte) error {
	if len(text) > MaxElements && strings.Count(text, string(separator)) >= MaxElements {
		return pgerr.New(pgerr.ProgramLimitExceeded, "number of elements exceeds the maximum allowed (%d)", MaxElements)
	}
	return nil
}

// The registry is filled while the package initializes, and only read afterwards.
var (
	byOID  = map[uint32]*Type{}
	byName = map[string]*Type{}
)

// register adds t and, unless arrayOID is 0, its array type. SQLName defaults to Name.
func register(t *Type, arrayOID uint32) *Type {
	if byOID[t.OID] != nil || byName[t.Name] != nil {
		panic("types: " + t.Name + " is registered twice")
	}
	t.SQLName = cmp.Or(t.SQLName, t.Name)
	t.tag = t.OID
	if t.Parse != nil && (t.Elem != nil || t.Name == "json" || t.Name == "jsonb") {
		t.admitInput()
	}
	byOID[t.OID], byName[t.Name] = t, t
	if arrayOID != 0 {
		t.Array = register(arrayOf(t, arrayOID), 0)
	}
	return t
}

// ByOID returns the type with that OID, or nil.
func ByOID(oid uint32) *Type { return byOID[oid] }

// ByName returns the type with that name in pg_type ("int4", "_text"), or nil.
func ByName(name string) *Type { return byName[name] }

// All returns every type, in the order of their OIDs.
func All() []*Type {
	all := make([]*Type, 0, len(byOID))
	for _, t := range byOID {
		all = append(all, t)
	}
	slices.SortFunc(all, func(a, b *Type) int { return cmp.Compare(a.OID, b.OID) })
	return all
}

// Schema returns the schema that holds t: PostGIS's types are in "public".
func (t *Type) Schema() string {
	if t.OID >= FirstUserOID {
		return "public"
	}
	return "pg_catalog"
}

// IsArray reports whether t is the array type of its element. It is false for
// int2vector and oidvector, which have an Elem and the flat form of an array too.
func (t *Type) IsArray() bool { return t.Elem != nil && t.Elem.Array == t }

// Format returns the name that format_type gives, without a schema: "numeric(5,2)[]".
func (t *Type) Format(mod int32) string {
	switch {
	case t.IsArray():
		return t.Elem.Format(mod) + "[]"
	case mod < 0 || t.Modifier == nil:
		return t.SQLName
	}
	if i := strings.Index(t.SQLName, " with"); i >= 0 {
		return t.SQLName[:i] + t.Modifier.Format(mod) + t.SQLName[i:]
	}
	return t.SQLName + t.Modifier.Format(mod)
}

// Text returns v, which must not be NULL, in its text form.
func (t *Type) Text(v Value, f *Format) string { return string(t.AppendText(nil, v, f)) }

func errSyntax(typeName, text string) *pgerr.Error {
	return pgerr.New(pgerr.InvalidTextRepresentation, `invalid input syntax for type %s: "%s"`, typeName, text)
}

func errBinary(typeName string) *pgerr.Error {
	return pgerr.New(pgerr.InvalidBinaryRepresentation, "incorrect binary data format for type %s", typeName)
}

// spaces are the characters that C's isspace accepts.
const spaces = " \t\n\r\v\f"

func isSpace(c byte) bool { return c == ' ' || (c >= '\t' && c <= '\r') }

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func trimSpace(s string) string { return strings.Trim(s, spaces) }
