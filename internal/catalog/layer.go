package catalog

import (
	"hash/maphash"
	"slices"

	"github.com/pgknn/pgknn/internal/trie"
)

type qualifiedName struct{ schema, name string }

var nameSeed = maphash.MakeSeed()

func (n qualifiedName) hash() uint64 { return maphash.Comparable(nameSeed, n) }

// named is an entry in a list of the names that have one hash.
type named struct {
	name qualifiedName
	oid  uint32
	next *named
}

// without returns the list that starts at n, less one name.
func (n *named) without(name qualifiedName) *named {
	switch {
	case n == nil:
		return nil
	case n.name == name:
		return n.next
	}
	return &named{n.name, n.oid, n.next.without(name)}
}

// layer is an immutable set of relations. A change takes time for that relation, and not for the others.
type layer struct {
	byOID  trie.Map[*Relation] // an index's OID gives its table
	byName trie.Map[*named]
}

// resolve returns the OID of a relation or an index, or 0.
func (l layer) resolve(name qualifiedName, hash uint64) uint32 {
	for n := l.byName.Get(hash); n != nil; n = n.next {
		if n.name == name {
			return n.oid
		}
	}
	return 0
}

// changedSince appends the relations that old lacks or has in another form, in the order of their OIDs.
func (l layer) changedSince(old layer, dst []*Relation) []*Relation {
	for oid, r := range l.byOID.ChangedSince(old.byOID) {
		if oid == uint64(r.OID) {
			dst = append(dst, r)
		}
	}
	return dst
}

// names returns the names that r and its indexes take.
func (r *Relation) names() []named {
	names := slices.Grow([]named{{name: qualifiedName{r.Schema, r.Name}, oid: r.OID}}, len(r.Indexes))
	for _, x := range r.Indexes {
		names = append(names, named{name: qualifiedName{r.Schema, x.Name}, oid: x.OID})
	}
	return names
}

// with returns l with r in place of any relation that has its OID.
func (l layer) with(r *Relation) layer {
	l = l.without(r.OID)
	for _, n := range r.names() {
		hash := n.name.hash()
		n.next = l.byName.Get(hash).without(n.name)
		l = layer{l.byOID.With(uint64(n.oid), r), l.byName.With(hash, &n)}
	}
	return l
}

func (l layer) without(oid uint32) layer {
	r := l.byOID.Get(uint64(oid))
	if r == nil {
		return l
	}
	for _, n := range r.names() {
		l.byOID = l.byOID.Without(uint64(n.oid))
		hash := n.name.hash()
		if others := l.byName.Get(hash).without(n.name); others != nil {
			l.byName = l.byName.With(hash, others)
		} else {
			l.byName = l.byName.Without(hash)
		}
	}
	return l
}
