package policy

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
)

// sortBy notes the keys of an ORDER BY. Text after the first key may run here under any
// collation, as the sort fails with function.ErrDiffers if that has a say.
func (w *needsWalk) sortBy(keys []ir.SortKey) {
	for i, key := range keys {
		switch t := key.Column.T; {
		case i > 0 && function.IsCollatable(t) && element(t) != types.Record:
			w.textBreaksTies = true
		default:
			w.order(t)
		}
	}
}

// collated reports whether the upstream might order some of the query's text otherwise than by its bytes.
func (n *Needs) collated(view *mirror.View) bool {
	return view.Dialect.Collated || slices.ContainsFunc(n.columns, func(read tableColumn) bool {
		t := view.Table(read.table.OID)
		return t == nil || t.Columns[read.position].Collated
	})
}

// TextSortsByBytes returns function.Env's field of that name.
func (n *Needs) TextSortsByBytes(view *mirror.View) bool {
	return !n.textBreaksTies || !n.collated(view)
}
