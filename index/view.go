package index

// A Node is a read-only view of one node of a Tree, for code that studies the
// tree's shape.
type Node struct{ n *node }

// Root returns the top node. That of an empty tree is a leaf with no entries.
func (t *Tree) Root() Node { return Node{&t.root} }

// Level returns the node's height above the leaves: 0 for a leaf.
func (n Node) Level() int { return int(n.n.level) }

// Len returns the number of children, or in a leaf of entries.
func (n Node) Len() int { return n.n.len() }

// Child returns child i of a node that is not a leaf.
func (n Node) Child(i int) Node { return Node{&n.n.children()[i]} }

// AppendBox appends to dst the minimum and then the maximum corner of child or
// entry i. For a point the two are the same.
func (n Node) AppendBox(dst []float64, i int) []float64 {
	first := len(dst)
	dst = append(dst, make([]float64, 2*int(n.n.dim))...)
	n.n.rect(i, dst[first:])
	return dst
}
