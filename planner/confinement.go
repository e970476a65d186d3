package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// Confinement is a condition that only a small part of a table can pass, whatever
// lookup serves it. A change to any other row leaves a selection as it is.
type Confinement struct {
	Column int
	// Key, if set, is the value that the column must have, bit for bit. Otherwise the
	// column must lie in Region, which is Near or Overlaps.
	Key    ir.Expr
	Region Region
}

// Confinement returns the condition of a stored table's filter that passes the fewest rows, if one confines them.
func (s *Selection) Confinement() (best Confinement, found bool) {
	var byKey *Cond
	for i := range s.Conds {
		c := &s.Conds[i]
		if s.testsIdentity(c.Test) && (byKey == nil || c.selectivity < byKey.selectivity) {
			byKey = c
		}
		column, region, ok := regionOf(c.Expr, s.own())
		if ok && !found && (region.Kind == Near || region.Kind == Overlaps) {
			best, found = Confinement{Column: slices.Index(s.Cols, column), Region: region}, true
		}
	}
	// A table may grow, so only a key's own lookup counts for more than a region.
	_, looksUpKey := s.Lookup.(*KeyLookup)
	if byKey != nil && (!found || looksUpKey) {
		return Confinement{Column: byKey.Test.Column, Key: byKey.Test.Value}, true
	}
	return best, found
}

// testsIdentity reports whether t, which may be nil, is an equality that only identical values pass.
func (s *Selection) testsIdentity(t *Test) bool {
	if t == nil || t.Compare != function.Equal {
		return false
	}
	isPlain := func(t *types.Type) bool { return t.OrdersAsBytes() || (t.Width > 0 && !t.IsFloat()) }
	return isPlain(s.Cols[t.Column].T) && isPlain(t.Value.Type())
}
