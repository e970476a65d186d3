package index

import (
	"cmp"
	"math"
	"slices"
)

// An idRange bounds the ids beneath a node. Boxes cannot tell equal entries apart,
// so a deletion among many of them would read them all. Packing, choosing and
// splitting keep such entries in the order of their ids, and a deletion skips the
// children whose range lacks its id:
//
//	three leaves of one point    ids 0…31    ids 32…63    ids 64…80
//	delete id 40                 skipped     read         skipped
//
// A range may be wider than its ids. Searches do not read it.
type idRange struct{ low, high uint32 }

var noIDs = idRange{low: math.MaxUint32}

func (r idRange) has(id uint32) bool { return r.low <= id && id <= r.high }

func (r idRange) union(other idRange) idRange {
	return idRange{min(r.low, other.low), max(r.high, other.high)}
}

// growth returns how much wider r would be with other in it.
func (r idRange) growth(other idRange) float64 {
	both := r.union(other)
	return float64(r.low-both.low) + float64(both.high-r.high)
}

func (x *entry) idRange() idRange {
	if x.level == 0 {
		return idRange{x.id, x.id}
	}
	return x.child.idRange
}

// fitIDRange makes the range of n that of its entries.
func (n *node) fitIDRange() {
	r := noIDs
	if n.isLeaf() {
		for _, id := range n.ids() {
			r = r.union(idRange{id, id})
		}
	} else {
		for _, child := range n.children() {
			r = r.union(child.idRange)
		}
	}
	n.idRange = r
}

// orderIfEqual sorts entries by their ids if they all have one box, and reports whether they do.
func orderIfEqual(all []entry) bool {
	if slices.ContainsFunc(all, func(x entry) bool { return !slices.Equal(x.rect, all[0].rect) }) {
		return false
	}
	slices.SortFunc(all, func(x, y entry) int { return cmp.Compare(x.idRange().low, y.idRange().low) })
	return true
}
