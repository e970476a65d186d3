package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
)

// standard is whose answers a plan must give. Its constants are folded, and its sort keys marked, for that alone.
type standard struct {
	upstream         *function.Upstream
	textSortsByBytes bool
}

func standardOf(env *function.Env) standard {
	if env == nil {
		return standard{}
	}
	return standard{env.Upstream, env.TextSortsByBytes}
}

// markCollated returns the keys of an ORDER BY, with those marked whose order only an upstream knows.
func (p *planner) markCollated(keys []ir.SortKey) []ir.SortKey {
	keys = slices.Clone(keys)
	for i := range keys {
		keys[i].Collated = p.in.Env.LacksOrderOf(keys[i].Column.T)
	}
	return keys
}

// markSkipped tells the sort right beneath a Limit, if there is one, that no one sees the rows before the offset.
func markSkipped(input Node) {
	switch n := input.(type) {
	case *Project:
		markSkipped(n.Input)
	case *Sort:
		n.Quota.OffsetUnseen = true
	}
}
