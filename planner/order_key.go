package planner

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
)

// inKeyOrder returns the plans that need no sort, as they read a table in the order of one of its B-trees.
func (p *planner) inKeyOrder(r *ir.Sort, req request) (plans []Node) {
	scan, conds := storedScan(belowExtends(r.Input))
	if scan == nil {
		return nil
	}
	keys := slices.Clone(r.Keys)
	for i := range keys {
		keys[i].Column = underlying(r.Input, keys[i].Column)
	}
	all := p.tableSelection(scan, conds)
	for i := range scan.Table.Indexes {
		if from := all.orderedBy(&scan.Table.Indexes[i], keys); from != nil {
			plans = append(plans, p.extendsOver(r.Input, from, req))
		}
	}
	return plans
}

// belowExtends returns what lies beneath the Extends at the top of r.
func belowExtends(r ir.Rel) ir.Rel {
	if extend, ok := r.(*ir.Extend); ok {
		return belowExtends(extend.Input)
	}
	return r
}

// orderedBy returns s with a lookup in an index that gives the order of keys, or nil.
func (s *Selection) orderedBy(index *catalog.Index, keys []ir.SortKey) *Selection {
	if index.Method != catalog.BTree {
		return nil
	}
	keyed := s.byKey(index)
	lookup := keyed.Lookup.(*KeyLookup)
	free := index.Columns[len(lookup.Prefix):]
	if lookup.In != nil || len(free) < len(keys) {
		return nil
	}
	keyed.keepOrder(keys[0].Desc)
	for i, key := range keys {
		at := s.Table.Position(free[i])
		if key.Collated {
			return nil
		}
		// A B-tree has its NULLs last.
		nullsFit := key.NullsFirst == key.Desc || s.Table.Columns[at].NotNull
		if key.Column != s.Cols[at] || key.Desc != lookup.Backward || !nullsFit {
			return nil
		}
	}
	return keyed
}

// keepOrder has s give its rows as its index does, if it reads a region or one
// range of keys. It need then not find them all before the first.
func (s *Selection) keepOrder(backward bool) {
	switch lookup := s.Lookup.(type) {
	case *KeyLookup:
		if lookup.In == nil {
			lookup.Ordered, lookup.Backward, s.startup = true, backward, s.descentCost()
		}
	case *RegionLookup:
		lookup.Lazy, s.startup = true, searchCost
	}
}

// extendsOver plans the Extends at the top of r, with a scan of from in place of what lies beneath them.
func (p *planner) extendsOver(r ir.Rel, from *Selection, req request) Node {
	if extend, ok := r.(*ir.Extend); ok {
		return p.project(extend, req, func(below request) Node { return p.extendsOver(extend.Input, from, below) })
	}
	return p.scan(from, req)
}
