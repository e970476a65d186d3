package storage

import (
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/pgknn/pgknn/internal/types"
)

const (
	maxLeafRows = 128
	maxChildren = 32
)

// keyNode is a node of a copy-on-write B+tree. A leaf holds RowIDs alone and
// reads their keys from the table, which keeps an index to about 5 bytes a row.
// So a row must leave the tree before its key changes.
type keyNode struct {
	owner    epoch
	rows     []RowID    // of a leaf
	children []*keyNode // of any other node
	// low is no greater than any entry in the node, and greater than all those in
	// the nodes to its left. It is nil in the leftmost nodes.
	low *separator
}

type separator struct {
	values []types.Value
	row    RowID
}

func newSeparator(k *key, t *Table, id RowID) *separator {
	s := &separator{k.values(t, id, nil), id}
	for i, v := range s.values {
		if v.Str() != "" {
			s.values[i] = types.NewStr(strings.Clone(v.Str())) // do not keep the chunk alive
		}
	}
	return s
}

// A place is a position in a key's order: among the rows that start with values,
// that of row.
type place struct {
	key    *key
	table  *Table
	values []types.Value
	row    int64
}

const (
	beforeAll = -1
	afterAll  = math.MaxInt64
)

// follows reports whether p comes after the row.
func (p *place) follows(id RowID) bool {
	order := p.key.compareRow(p.table, id, p.values)
	return order < 0 || (order == 0 && int64(id) < p.row)
}

func (p *place) precedes(s *separator) bool {
	for j, v := range p.values {
		if order := p.key.types[j].CompareNullable(v, s.values[j]); order != 0 {
			return order < 0
		}
	}
	return p.row < int64(s.row)
}

func (n *keyNode) isLeaf() bool { return len(n.children) == 0 }

// search returns the index of the child that p falls in, or of the first row that it does not follow.
func (n *keyNode) search(p *place) int {
	if n.isLeaf() {
		return sort.Search(len(n.rows), func(i int) bool { return !p.follows(n.rows[i]) })
	}
	return sort.Search(len(n.children)-1, func(i int) bool { return p.precedes(n.children[i+1].low) })
}

// ascend calls visit on each row from p on, or on all if p is nil, until it returns false.
func (n *keyNode) ascend(p *place, visit func(RowID) bool) bool {
	first := 0
	if p != nil {
		first = n.search(p)
	}
	if n.isLeaf() {
		for _, id := range n.rows[first:] {
			if !visit(id) {
				return false
			}
		}
		return true
	}
	for _, child := range n.children[first:] {
		if !child.ascend(p, visit) {
			return false
		}
		p = nil
	}
	return true
}

// appendRange appends the rows from one place up to another, or backward, until
// dst is full; nil is no bound. It reads keys only at the two ends, as each is
// likely to miss the cache.
func (n *keyNode) appendRange(dst []RowID, from, to *place, full int, backward bool) []RowID {
	first, last := 0, max(len(n.rows), len(n.children)-1)
	if from != nil {
		first = n.search(from)
	}
	if to != nil {
		last = n.search(to)
	}
	if n.isLeaf() {
		count := min(max(last-first, 0), full-len(dst))
		if !backward {
			return append(dst, n.rows[first:first+count]...)
		}
		dst = append(dst, n.rows[last-count:last]...)
		slices.Reverse(dst[len(dst)-count:])
		return dst
	}
	for step := 0; step <= last-first && len(dst) < full; step++ {
		i := first + step
		if backward {
			i = last - step
		}
		var start, end *place
		if i == first {
			start = from
		}
		if i == last {
			end = to
		}
		dst = n.children[i].appendRange(dst, start, end, full, backward)
	}
	return dst
}

func (n *keyNode) own(e epoch) *keyNode {
	if n.owner == e {
		return n
	}
	return &keyNode{e, slices.Clone(n.rows), slices.Clone(n.children), n.low}
}

// fill returns how full n is, where 1 is the most that it may hold.
func (n *keyNode) fill() float64 {
	return float64(len(n.rows))/maxLeafRows + float64(len(n.children))/maxChildren
}

// insert adds a row whose key is values.
func (k *key) insert(e epoch, t *Table, id RowID, values []types.Value) {
	k.root = k.root.own(e)
	if right := k.root.insert(e, &place{k, t, values, int64(id)}); right != nil {
		k.root = &keyNode{owner: e, children: []*keyNode{k.root, right}}
	}
}

// insert adds the row of p to n, which e owns, and returns what had to be split off.
func (n *keyNode) insert(e epoch, p *place) *keyNode {
	i := n.search(p)
	if n.isLeaf() {
		n.rows = slices.Insert(n.rows, i, RowID(p.row))
		if n.fill() <= 1 {
			return nil
		}
		cut := len(n.rows) / 2
		if i == maxLeafRows {
			cut = maxLeafRows * 7 / 8 // rising keys leave the leaves nearly full
		}
		right := &keyNode{owner: e, rows: slices.Clone(n.rows[cut:]), low: newSeparator(p.key, p.table, n.rows[cut])}
		n.rows = slices.Clone(n.rows[:cut])
		return right
	}
	n.children[i] = n.children[i].own(e)
	if right := n.children[i].insert(e, p); right != nil {
		n.children = slices.Insert(n.children, i+1, right)
	}
	if n.fill() <= 1 {
		return nil
	}
	cut := len(n.children) / 2
	right := &keyNode{owner: e, children: slices.Clone(n.children[cut:]), low: n.children[cut].low}
	n.children = slices.Delete(n.children, cut, len(n.children))
	return right
}

// remove takes out a row whose key is values.
func (k *key) remove(e epoch, t *Table, id RowID, values []types.Value) {
	k.root = k.root.own(e)
	k.root.remove(e, &place{k, t, values, int64(id)})
	for len(k.root.children) == 1 {
		k.root = k.root.children[0]
	}
}

func (n *keyNode) remove(e epoch, p *place) {
	i := n.search(p)
	if n.isLeaf() {
		n.rows = slices.Delete(n.rows, i, i+1)
		return
	}
	n.children[i] = n.children[i].own(e)
	n.children[i].remove(e, p)
	// Merging neighbours that fit in one node with room to spare keeps the tree dense.
	if i = min(i, len(n.children)-2); i >= 0 && n.children[i].fill()+n.children[i+1].fill() <= 0.75 {
		left, right := n.children[i].own(e), n.children[i+1]
		left.rows, left.children = append(left.rows, right.rows...), append(left.children, right.children...)
		n.children = slices.Replace(n.children, i, i+2, left)
	}
}

// packKeys returns a tree of rows that are in order.
func packKeys(k *key, t *Table, ids []RowID) *keyNode {
	if len(ids) == 0 {
		return &keyNode{}
	}
	var level []*keyNode
	for rows := range slices.Chunk(ids, maxLeafRows) {
		leaf := &keyNode{rows: slices.Clone(rows)}
		if level != nil {
			leaf.low = newSeparator(k, t, rows[0])
		}
		level = append(level, leaf)
	}
	for len(level) > 1 {
		var parents []*keyNode
		for children := range slices.Chunk(level, maxChildren) {
			parents = append(parents, &keyNode{children: slices.Clone(children), low: children[0].low})
		}
		level = parents
	}
	return level[0]
}
