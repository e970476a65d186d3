// Command papers reruns the experiments of the five papers behind pgknn's
// searches, and writes docs/papers.md with its plots. It fails if one of the
// claims on that page does not hold. Run it from the root of the repository:
//
//	go run ./bench/papers
package main

import (
	"flag"
	"log"
	"time"

	"github.com/pgknn/pgknn/internal/pointset"
)

// experiments fill in the page, in its order.
var experiments = []struct {
	name string
	run  func(*lab)
}{
	{"branch and bound", branchAndBound},
	{"cost bounds", costBounds},
	{"continuous search", continuousSearch},
	{"growth of CNN", routeGrowth},
	{"promise pruning", promisePruning},
	{"mqr-tree", mqrTree},
}

func main() {
	dir := flag.String("out", "docs", "the directory for papers.md and papers/*.svg")
	full := flag.Bool("full", false, "run every query of the papers, where the default takes a sample (several minutes)")
	flag.Parse()
	log.SetFlags(0)
	log.SetPrefix("papers: ")
	if err := run(*dir, *full); err != nil {
		log.Fatal(err)
	}
}

func run(dir string, full bool) error {
	cities, err := pointset.ReadPlaces(pointset.CitiesFile)
	if err != nil {
		return err
	}
	l := &lab{page: newPage(), cities: cities, full: full}
	for _, e := range experiments {
		start := time.Now()
		e.run(l)
		log.Printf("%s: %.1f s", e.name, time.Since(start).Seconds())
	}
	if err := l.write(dir, pageTemplate); err != nil {
		return err
	}
	return l.verdict()
}
