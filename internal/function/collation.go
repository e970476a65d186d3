package function

import (
	"cmp"

	"github.com/pgknn/pgknn/internal/types"
)

// IsCollatable reports whether a collation has a say in the order of t's values.
func IsCollatable(t *types.Type) bool {
	t = cmp.Or(t.Elem, t)
	return t.Category == types.StringCategory || t == types.JSONB || t == types.Record
}

// LacksOrderOf reports whether only the upstream knows the order of two values of t that differ.
func (e *Env) LacksOrderOf(t *types.Type) bool {
	if e == nil || e.Upstream == nil {
		return false
	}
	return t.Kind == types.Citext || (IsCollatable(t) && !e.TextSortsByBytes)
}
