package policy

import (
	"cmp"
	"slices"

	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
)

// LocalType returns the type that an upstream OID stands for, or nil.
func LocalType(view *mirror.View, oid uint32) *types.Type {
	if oid < types.FirstUserOID {
		return types.ByOID(oid)
	}
	for t, upstream := range view.TypeOIDs {
		if upstream == oid {
			return t
		}
	}
	return adoptedType(view, oid)
}

// UpstreamType returns the upstream's OID for a type. Without PostGIS there, a shape is text.
func UpstreamType(view *mirror.View, t *types.Type) uint32 {
	if !isPostGIS(t) {
		return t.OID
	}
	return cmp.Or(view.TypeOIDs[t], types.Text.OID)
}

// sharesBinary reports whether a type's binary form here is that of its OID upstream.
func sharesBinary(view *mirror.View, t *types.Type) bool {
	if isOpaque(t) || element(t) == types.Record {
		return false
	}
	return !isPostGIS(t) || (t.Elem == nil && view.PostGIS != "")
}

func element(t *types.Type) *types.Type { return cmp.Or(t.Elem, t) }

// isOpaque reports whether the mirror holds a type's values only as their text.
func isOpaque(t *types.Type) bool { return t.Kind == types.Opaque }

// isPostGIS reports whether a type is one of this engine's that has another OID upstream.
func isPostGIS(t *types.Type) bool { return t.Kind == types.Registered && t.OID >= types.FirstUserOID }

func isEnum(view *mirror.View, t *types.Type) bool {
	return slices.ContainsFunc(view.Tables, func(table mirror.Table) bool {
		return slices.ContainsFunc(table.Columns, func(c mirror.Column) bool { return c.TypeOID == t.OID && c.Enum })
	})
}
