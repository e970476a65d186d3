package index

import (
	"math/rand/v2"
	"testing"
)

// leavesWith counts the leaves that a deletion of the id may read, among equal points.
func leavesWith(n *node, id uint32) (leaves int) {
	if !n.idRange.has(id) {
		return 0
	}
	if n.isLeaf() {
		return 1
	}
	for _, child := range n.children() {
		leaves += leavesWith(&child, id)
	}
	return leaves
}

func TestDeletionAmongEqualPointsReadsFewLeaves(t *testing.T) {
	const size = 20_000
	for _, build := range []Build{Hilbert, RStar, Quadratic} {
		tree, err := Pack(Plane, nil, make([]float64, 2*size), Options{Build: build})
		if err != nil {
			t.Fatal(err)
		}
		// Points go to and fro between two places.
		e, rng, places := tree.Edit(), rand.New(rand.NewPCG(1, 1)), make([]float64, size)
		for range size {
			id := rng.Uint32N(size)
			if !e.Delete(id, []float64{places[id], 0}) {
				t.Fatalf("%v: %d is not there", build, id)
			}
			places[id] = float64(rng.IntN(2))
			if err := e.Insert(id, []float64{places[id], 0}); err != nil {
				t.Fatal(err)
			}
		}
		tree = e.Tree()
		read := 0
		for id := uint32(0); id < size; id += size / 100 {
			read += leavesWith(&tree.root, id)
		}
		if err := tree.Check(); err != nil || read > 100*10 {
			t.Errorf("%v: 100 deletions may read %d leaves, in a tree of %d (%v)", build, read, tree.leaves, err)
		}
	}
}
