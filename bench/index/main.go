//go:build unix

// Command index compares package index with Boost.Geometry's packed R-tree and
// nanoflann, on one thread. It needs g++ and the headers of both (in Debian,
// libboost-dev and libnanoflann-dev).
//
//	go run ./bench/index
//
// It checks that all give the same answers, alternates their runs, and prints
// a Markdown table of median CPU times with their spread. Each peer runs with
// several node sizes, and its fastest is shown.
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/index"
)

var (
	size   = flag.Int("points", 1_000_000, "number of uniform points")
	probes = flag.Int("probes", 50_000, "searches in a run")
	runs   = flag.Int("runs", 7, "runs of each measurement")
	fanout = flag.Int("fanout", index.DefaultFanout, "fanout of pgknn's tree")
	mostK  = flag.Int("k", 100, "greatest number of neighbours to time")
	keep   = flag.String("dir", "", "directory in which to keep the compiled peers for next time")
)

// neighbors lists the values of k.
var neighbors = []int{1, 10, 100}

// A contestant is one library with one setting, on one data set.
type contestant interface {
	// name is the library, and after a slash its node size.
	name() string
	// time returns the CPU seconds to search every probe, or for k = 0 to build the tree.
	time(k int) (float64, error)
	// answers returns each probe's sum of squared distances to its k nearest.
	answers(k int) ([]float64, error)
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	if *size < slices.Max(neighbors) || *probes < 1 || *runs < 1 {
		log.Fatalf("need at least %d points, 1 probe and 1 run", slices.Max(neighbors))
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	scratch, err := os.MkdirTemp("", "pgknn-bench-index")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	sets, err := dataSets(*size, *probes)
	if err != nil {
		return err
	}
	fmt.Println("| Data | Work | pgknn | Boost | nanoflann | Faster peer ÷ pgknn |")
	fmt.Println("|---|---|---|---|---|---|")
	for _, set := range sets {
		if err := compare(set, scratch); err != nil {
			return fmt.Errorf("%s: %w", set.name, err)
		}
	}
	return nil
}

func compare(set dataSet, scratch string) error {
	process, err := startPeers(set, scratch)
	if err != nil {
		return err
	}
	defer process.stop()
	all := append([]contestant{&ours{set: set}}, process.peers()...)
	for _, k := range append([]int{0}, neighbors...) {
		if k > *mostK {
			break
		}
		if k > 0 {
			if err := checkAnswers(all, k); err != nil {
				return err
			}
		}
		times := make([][]float64, len(all))
		for range *runs {
			for i, c := range all {
				seconds, err := c.time(k)
				if err != nil {
					return err
				}
				times[i] = append(times[i], seconds)
			}
		}
		printRow(set, k, all, times)
	}
	return nil
}

// checkAnswers compares distances, because the peers break ties in their own ways.
func checkAnswers(all []contestant, k int) error {
	var want []float64
	for _, c := range all {
		got, err := c.answers(k)
		if err != nil {
			return err
		}
		if want == nil {
			want = got
		}
		if !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) <= 1e-12*b }) {
			return fmt.Errorf("%s and %s disagree at k = %d", c.name(), all[0].name(), k)
		}
	}
	return nil
}

func printRow(set dataSet, k int, all []contestant, times [][]float64) {
	work, unit, scale := "build", "ms", 1e3
	if k > 0 {
		work, unit, scale = fmt.Sprint("k = ", k), "µs", 1e6/float64(*probes)
	}
	fmt.Printf("| %s | %s |", set.name, work)
	var medians []float64
	for _, library := range []string{"pgknn", "boost", "nanoflann"} {
		best, cell := math.Inf(1), ""
		for i, c := range all {
			t := slices.Sorted(slices.Values(times[i]))
			median := t[len(t)/2]
			if nodeSize, ok := strings.CutPrefix(c.name(), library+"/"); ok && median < best {
				best = median
				cell = fmt.Sprintf("%.3g %s (%.3g–%.3g; nodes of %s)", median*scale, unit, t[0]*scale, t[len(t)-1]*scale, nodeSize)
			}
		}
		medians = append(medians, best)
		fmt.Printf(" %s |", cell)
	}
	fmt.Printf(" %.2f |\n", slices.Min(medians[1:])/medians[0])
}
