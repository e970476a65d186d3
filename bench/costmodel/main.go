//go:build unix

// Command costmodel compares the estimates of internal/costmodel with the nodes
// that real searches read, and prints the Markdown tables of docs/cost-model.md.
// All but the last are counts, and the same on every machine.
//
//	go run ./bench/costmodel
package main

import (
	"flag"
	"fmt"
	"log"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

var (
	size    = flag.Int("points", 100_000, "number of points in a generated set")
	large   = flag.Int("large", 2_000_000, "number of points in the set that outgrows the histogram")
	queries = flag.Int("queries", 4000, "searches in a mean")
	routes  = flag.Int("routes", 200, "routes in a mean")
	only    = flag.String("tables", "rows,shapes,dimensions,targets,routes,analyze", "tables to print")
)

type dataSet struct {
	name   string
	space  index.Space
	points []float64
}

func (d dataSet) len() int { return len(d.points) / d.space.Dim() }

func (d dataSet) point(i int) []float64 { return d.points[i*d.space.Dim():][:d.space.Dim()] }

// holdOut sets apart one point in so many.
func (d dataSet) holdOut(oneIn int) (rest, apart dataSet) {
	rest = dataSet{name: d.name, space: d.space}
	apart = rest
	for i := range d.len() {
		part := &rest
		if i%oneIn == 0 {
			part = &apart
		}
		part.points = append(part.points, d.point(i)...)
	}
	return rest, apart
}

func (d dataSet) pack(opts index.Options) *index.Tree {
	return must(index.Pack(d.space, nil, d.points, opts))
}

func generated(name string, generate pointset.Generator, n, dim int) dataSet {
	return dataSet{name, must(index.Euclidean(dim)), generate(1, n, dim)}
}

func places(name, path string) dataSet {
	return dataSet{name, index.Plane, must(pointset.ReadPlaces(path))}
}

func onSphere(d dataSet) dataSet {
	return dataSet{d.name + ", sphere", index.Sphere, index.UnitVectors(d.points)}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	if min(*size, *large) < 1000 || *queries < 1 || *routes < 1 {
		log.Fatal("need at least 1000 points, 1 query and 1 route")
	}
	tables := map[string]func(){
		"rows": rowsTable, "shapes": shapesTable, "dimensions": dimensionsTable,
		"targets": targetsTable, "routes": routesTable, "analyze": analyzeTable,
	}
	for name := range strings.SplitSeq(*only, ",") {
		if tables[name] == nil {
			log.Fatalf("there is no table %q", name)
		}
		tables[name]()
		fmt.Println()
	}
}

func printHeader(columns ...string) {
	printRow(columns...)
	fmt.Printf("|%s|\n", strings.Join(slices.Repeat([]string{"---"}, len(columns)), "|"))
}

func printRow(cells ...string) { fmt.Printf("| %s |\n", strings.Join(cells, " | ")) }

// versus shows a count, and the error of its estimate.
func versus(counted, estimated float64) string {
	digits := 0
	for x := counted; x < 100 && digits < 2; x *= 10 {
		digits++
	}
	return fmt.Sprintf("%.*f (%+.0f%%)", digits, counted, 100*(estimated/counted-1))
}
