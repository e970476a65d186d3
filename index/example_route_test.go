package index_test

import (
	"fmt"
	"log"

	"github.com/pgknn/pgknn/index"
)

// roadside returns four points, and a straight road past them.
func roadside() (*index.Tree, *index.Route) {
	tree, err := index.Pack(index.Plane, nil, []float64{1, 1, 5, 2, 9, 1, 5, 9}, index.Options{})
	if err != nil {
		log.Fatal(err)
	}
	road, err := index.NewRoute(index.Plane, []float64{0, 0, 10, 0})
	if err != nil {
		log.Fatal(err)
	}
	return tree, road
}

func ExampleRouteSearcher_CNN() {
	tree, road := roadside()
	var s index.RouteSearcher
	legs, err := s.CNN(tree, road, 1, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, leg := range legs {
		nearest := leg.Neighbors[0]
		fmt.Printf("%g to %g: point %d, passed at %g\n", leg.From.Along, leg.To.Along, nearest.ID, nearest.Distance)
	}
	// Output:
	// 0 to 3.375: point 0, passed at 1
	// 3.375 to 6.625: point 1, passed at 2
	// 6.625 to 10: point 2, passed at 1
}

func ExampleRouteSearcher_Corridor() {
	tree, road := roadside()
	var s index.RouteSearcher
	found, err := s.Corridor(tree, road, 2.5, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range found {
		fmt.Printf("after %g: point %d, %g from the road\n", p.At.Along, p.ID, p.Distance)
	}
	// Output:
	// after 1: point 0, 1 from the road
	// after 5: point 1, 2 from the road
	// after 9: point 2, 1 from the road
}

func ExampleMQRTree() {
	tree, err := index.PackMQR(nil, []float64{0, 1, 3, 4, 6, 8})
	if err != nil {
		log.Fatal(err)
	}
	editor := tree.Edit()
	editor.Delete(0, []float64{0, 1})

	var s index.MQRSearcher
	for _, version := range []*index.MQRTree{tree, editor.Tree()} {
		fmt.Println(s.TopK(version, &index.Query{Point: []float64{0, 0}}, 2, nil))
	}
	// Output:
	// [{0 1} {1 5}] <nil>
	// [{1 5} {2 10}] <nil>
}

func ExampleRouteSearcher_CNN_gaps() {
	tree, road := roadside()
	var s index.RouteSearcher
	legs, err := s.CNN(tree, road, 1, &index.RouteQuery{MaxDistance: 1.25, HasMaxDistance: true})
	if err != nil {
		log.Fatal(err)
	}
	for _, leg := range legs {
		if len(leg.Neighbors) == 0 {
			fmt.Printf("nothing in reach from %g to %g\n", leg.From.Along, leg.To.Along)
		}
	}
	// Output:
	// nothing in reach from 0 to 0.25
	// nothing in reach from 1.75 to 8.25
	// nothing in reach from 9.75 to 10
}

func ExampleReverseSearcher_RKNN() {
	customers, _ := roadside()
	shops, err := index.Pack(index.Plane, nil, []float64{0, 1, 5, 8}, index.Options{})
	if err != nil {
		log.Fatal(err)
	}
	var s index.ReverseSearcher
	fmt.Println(s.RKNN(customers, &index.ReverseQuery{Point: []float64{9, 2}, Rivals: shops}, 1))
	// Output: [{2 1} {1 4}] <nil>
}

func ExampleGroupCursor() {
	cafes, _ := roadside()
	var c index.GroupCursor
	if err := c.Reset(cafes, &index.GroupQuery{Points: [][]float64{{1, 5}, {9, 5}}, Aggregate: index.Max}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(c.Next())
	// Output: {1 5} true
}
