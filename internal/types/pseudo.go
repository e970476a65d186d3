package types

import "github.com/pgknn/pgknn/internal/pgerr"

// The pseudo-types stand in signatures. In one call every AnyElement, AnyNonArray
// and element of an AnyArray is the same type, while the AnyCompatible family
// is cast to a common one. Any takes each argument as it comes.
var (
	Any                   = pseudo(2276, "any", `"any"`)
	AnyArray              = pseudo(2277, "anyarray", "")
	AnyElement            = pseudo(2283, "anyelement", "")
	AnyNonArray           = pseudo(2776, "anynonarray", "")
	AnyCompatible         = pseudo(5077, "anycompatible", "")
	AnyCompatibleArray    = pseudo(5078, "anycompatiblearray", "")
	AnyCompatibleNonArray = pseudo(5079, "anycompatiblenonarray", "")
	Internal              = pseudo(2281, "internal", "")
	CString               = register(textual(&Type{OID: 2275, Name: "cstring", Category: PseudoCategory, Len: -2}), 1263)

	// Void is the result of a function that has none. Its one value is an empty Str.
	Void = register(unordered(textual(&Type{
		OID: 2278, Name: "void", Category: PseudoCategory, Len: 4,
		Parse: func(string, *Format) (Value, error) { return NewStr(""), nil },
	})), 0)
)

func pseudo(oid uint32, name, sqlName string) *Type {
	return register(unordered(textual(&Type{
		OID: oid, Name: name, SQLName: sqlName, Category: PseudoCategory, Len: 4,
		Parse: func(string, *Format) (Value, error) {
			return Null, pgerr.New(pgerr.FeatureNotSupported, "cannot accept a value of type %s", name)
		},
	})), 0)
}
