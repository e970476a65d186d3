package index_test

import (
	"fmt"
	"log"
	"math"

	"github.com/pgknn/pgknn/index"
)

func Example() {
	names := []string{"Paris", "London", "Brussels", "Berlin"}
	coords := index.UnitVectors([]float64{2.35, 48.85, -0.13, 51.51, 4.35, 50.85, 13.4, 52.5})
	tree, err := index.Pack(index.Sphere, nil, coords, index.Options{})
	if err != nil {
		log.Fatal(err)
	}

	var s index.Searcher
	lille := index.UnitVector(3.06, 50.63)
	nearest, err := s.TopK(tree, &index.Query{Point: lille[:]}, 2, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, n := range nearest {
		fmt.Printf("%s %.0f km\n", names[n.ID], n.Distance/1000)
	}
	// Output:
	// Brussels 94 km
	// Paris 204 km
}

// row returns a tree of the points (0 0) to (9 0), with x as the id.
func row() *index.Tree {
	var coords []float64
	for x := range 10 {
		coords = append(coords, float64(x), 0)
	}
	tree, err := index.Pack(index.Plane, nil, coords, index.Options{})
	if err != nil {
		log.Fatal(err)
	}
	return tree
}

func ExampleCursor() {
	var c index.Cursor
	odd := func(id uint32) bool { return id%2 == 1 }
	if err := c.Reset(row(), &index.Query{Point: []float64{4, 0}, Accept: odd}); err != nil {
		log.Fatal(err)
	}
	for n, ok := c.Next(); ok && n.Distance < 4; n, ok = c.Next() {
		fmt.Println(n.ID, n.Distance)
	}
	// Output:
	// 3 1
	// 5 1
	// 1 3
	// 7 3
}

func ExampleRange() {
	var r index.Range
	east := index.Box{Min: []float64{7.5, -1}, Max: []float64{math.Inf(1), 1}}
	if err := r.Reset(row(), &index.Query{Window: east}); err != nil {
		log.Fatal(err)
	}
	for n, ok := r.Next(); ok; n, ok = r.Next() {
		fmt.Println(n.ID)
	}
	// Unordered output:
	// 8
	// 9
}

func ExampleEditor() {
	before := row()
	e := before.Edit()
	e.Delete(3, []float64{3, 0})
	if err := e.Insert(3, []float64{30, 0}); err != nil {
		log.Fatal(err)
	}
	after := e.Tree()

	var s index.Searcher
	farthest := &index.Query{Point: []float64{0, 0}, Farthest: true}
	fmt.Println(s.TopK(before, farthest, 1, nil))
	fmt.Println(s.TopK(after, farthest, 1, nil))
	// Output:
	// [{9 9}] <nil>
	// [{3 30}] <nil>
}

// A tree of boxes finds the nearest shape when Exact measures the shape itself.
// Many searches run fastest in Hilbert order. Each goroutine needs its own Searcher.
func ExampleHilbertOrder() {
	tree := row()
	targets := []float64{8.2, 0, 0.9, 0, 5.4, 0}
	nearest := make([]uint32, len(targets)/2)
	var searcher index.Searcher
	var found []index.Neighbor
	for _, i := range index.HilbertOrder(index.Plane, targets) {
		var err error
		if found, err = searcher.TopK(tree, &index.Query{Point: targets[2*i:][:2]}, 1, found[:0]); err != nil {
			log.Fatal(err)
		}
		nearest[i] = found[0].ID
	}
	fmt.Println(nearest)
	// Output: [8 1 5]
}

func ExamplePackBoxes() {
	circles := []struct{ x, y, radius float64 }{{6, 8, 5}, {5, 0, 1}}
	var boxes []float64
	for _, c := range circles {
		boxes = append(boxes, c.x-c.radius, c.y-c.radius, c.x+c.radius, c.y+c.radius)
	}
	tree, err := index.PackBoxes(index.Plane, nil, boxes, index.Options{})
	if err != nil {
		log.Fatal(err)
	}

	var s index.Searcher
	q := &index.Query{Point: []float64{0, 0}, Exact: func(id uint32) float64 {
		c := circles[id]
		return max(0, math.Hypot(c.x, c.y)-c.radius)
	}}
	fmt.Println(s.TopK(tree, q, 2, nil))
	// Output: [{1 4} {0 5}] <nil>
}
