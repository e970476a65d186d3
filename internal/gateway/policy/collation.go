package policy

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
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

// collations notes those of the COLLATE clauses. One that every database has may run here, if no letter depends on it.
func (w *needsWalk) collations(names []ir.Name) {
	if len(names) == 0 {
		return
	}
	name := names[0]
	isBuiltIn := name.Schema == "" || name.Schema == catalog.SystemSchema
	switch {
	case len(names) > 1:
		w.refuse(MixedCollations, "")
	case !isBuiltIn || !slices.Contains([]string{"C", "POSIX", "default"}, name.Name):
		w.refuse(UnknownSQL, "")
	case w.Depends&function.OnLetters != 0:
		w.refuse(Locale, "")
	}
}

// mixesCollations reports whether two columns may meet that each have a collation of their own, which
// the upstream refuses in most places.
func (n *Needs) mixesCollations(view *mirror.View) bool {
	own := map[uint32]bool{}
	for _, read := range n.columns {
		if column := view.Table(read.table.OID).Columns[read.position]; column.OwnCollation {
			own[column.Collation] = true
		}
	}
	return len(own) > 1 && len(n.texts) > 1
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
