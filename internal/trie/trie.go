// Package trie is an immutable ordered map with integer keys: a big-endian
// Patricia tree (Okasaki and Gill, 1998). A change copies one path, so versions
// share the rest, and two versions are compared in the time of their difference.
package trie

import (
	"iter"
	"math/bits"
)

// Map is a value: each change returns another. The zero Map is empty, and the
// zero V stands for no entry.
type Map[V comparable] struct{ root *node[V] }

// A node is a leaf, or a branch on the highest bit in which the keys beneath it
// differ. These are the keys 4, 6 and 7:
//
//	    bit 010
//	   ╱       ╲
//	100        bit 001
//	          ╱       ╲
//	       110         111
type node[V comparable] struct {
	key      uint64 // of a branch, any key with the same bits above bit as those beneath it
	bit      uint64 // 0 in a leaf
	children [2]*node[V]
	value    V
}

// covers reports whether key belongs at or beneath n.
func (n *node[V]) covers(key uint64) bool { return bits.Len64(n.key^key) <= bits.Len64(n.bit) }

// side returns which child of a branch has the key.
func (n *node[V]) side(key uint64) int {
	if key&n.bit == 0 {
		return 0
	}
	return 1
}

// IsEmpty reports whether m has no entries.
func (m Map[V]) IsEmpty() bool { return m.root == nil }

// Get returns the key's value, or the zero V.
func (m Map[V]) Get(key uint64) (value V) {
	n := m.root
	for n != nil && n.bit != 0 {
		n = n.children[n.side(key)]
	}
	if n != nil && n.key == key {
		return n.value
	}
	return value
}

// With returns m with the key's value set.
func (m Map[V]) With(key uint64, value V) Map[V] {
	return Map[V]{m.root.with(&node[V]{key: key, value: value})}
}

func (n *node[V]) with(leaf *node[V]) *node[V] {
	switch {
	case n == nil:
		return leaf
	case !n.covers(leaf.key):
		branch := &node[V]{key: leaf.key, bit: 1 << (bits.Len64(n.key^leaf.key) - 1)}
		side := branch.side(leaf.key)
		branch.children[side], branch.children[1-side] = leaf, n
		return branch
	case n.bit == 0:
		return leaf
	}
	branch, side := *n, n.side(leaf.key)
	branch.children[side] = n.children[side].with(leaf)
	return &branch
}

// Without returns m with no entry for the key.
func (m Map[V]) Without(key uint64) Map[V] { return Map[V]{m.root.without(key)} }

func (n *node[V]) without(key uint64) *node[V] {
	switch {
	case n == nil || !n.covers(key):
		return n
	case n.bit == 0:
		return nil
	}
	side := n.side(key)
	child := n.children[side].without(key)
	if child == nil {
		return n.children[1-side]
	}
	branch := *n
	branch.children[side] = child
	return &branch
}

// All yields the entries in the order of their keys.
func (m Map[V]) All() iter.Seq2[uint64, V] { return m.ChangedSince(Map[V]{}) }

// ChangedSince yields, in order, the entries of m that old lacks or has with
// another value. Those that were removed are among old.ChangedSince(m).
func (m Map[V]) ChangedSince(old Map[V]) iter.Seq2[uint64, V] {
	return func(yield func(uint64, V) bool) { m.root.changedSince(old.root, yield) }
}

func (n *node[V]) changedSince(old *node[V], yield func(uint64, V) bool) bool {
	if n == nil {
		return true
	}
	for old != nil && old.bit > n.bit {
		old = old.children[old.side(n.key)]
	}
	switch {
	case n == old:
		return true
	case n.bit != 0:
		return n.children[0].changedSince(old, yield) && n.children[1].changedSince(old, yield)
	case old != nil && old.key == n.key && old.value == n.value:
		return true
	}
	return yield(n.key, n.value)
}
