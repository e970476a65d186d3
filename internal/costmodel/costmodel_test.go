package costmodel

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func checkNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s: estimated %.4g, but it is %.4g", what, got, want)
	}
}

// counted returns the mean work of real searches.
func counted(tree *index.Tree, targets []float64, k int) (mean Estimate) {
	var s index.Searcher
	n := float64(len(targets) / tree.Space().Dim())
	for p := range slices.Chunk(targets, tree.Space().Dim()) {
		found := must(s.TopK(tree, &index.Query{Point: p}, k, nil))
		mean.Leaves += float64(s.Stats().Leaves) / n
		mean.Nodes += float64(s.Stats().Nodes) / n
		mean.Distance += found[len(found)-1].Distance / n
	}
	return mean
}

func shuffledCities() []float64 {
	coords := must(pointset.ReadPlaces("../../" + pointset.CitiesFile))
	pointset.Rand(1).Shuffle(len(coords)/2, func(i, j int) {
		a, b := (*[2]float64)(coords[2*i:]), (*[2]float64)(coords[2*j:])
		*a, *b = *b, *a
	})
	return coords
}

// The table of uniform data in Papadopoulos and Manolopoulos (1997).
func TestBoundsMatchThePaper(t *testing.T) {
	for _, row := range [][3]float64{{5, 2.26, 6.27}, {10, 1.84, 5.55}, {20, 1.56, 5.07}, {50, 1.34, 4.66}, {100, 1.23, 4.46}, {200, 1.16, 4.32}} {
		if lower, upper := Bounds(50_000, row[0], 2, 2, 1); math.Abs(lower-row[1]) > 0.01 || math.Abs(upper-row[2]) > 0.01 {
			t.Errorf("fanout %g: got %g and %g, want %v", row[0], lower, upper, row[1:])
		}
	}
}

func TestKNNMatchesSearches(t *testing.T) {
	const n = 20_000
	cities := shuffledCities()[:2*n]
	for _, c := range []struct {
		name   string
		space  index.Space
		coords []float64
		opts   index.Options
	}{
		{"uniform", index.Plane, pointset.Uniform(1, n, 2), index.Options{Fanout: 10}},
		{"clustered", index.Plane, pointset.Clustered(1, n, 2), index.Options{Fanout: 50}},
		{"sierpinski", index.Plane, pointset.Sierpinski(1, n, 2), index.Options{Fanout: 200}},
		{"quadratic", index.Plane, cities, index.Options{Build: index.Quadratic}},
		{"sphere", index.Sphere, index.UnitVectors(cities), index.Options{}},
		{"5-D", must(index.Euclidean(5)), pointset.Uniform(1, n, 5), index.Options{}},
		{"20-D line", must(index.Euclidean(20)), pointset.Collinear(1, n, 20), index.Options{}},
		{"20-D cube", must(index.Euclidean(20)), pointset.Uniform(1, n, 20), index.Options{}},
	} {
		tree := must(index.Pack(c.space, nil, c.coords, c.opts))
		stats := Analyze(tree)
		for _, k := range []int{1, 10, 100, 2000} {
			targets := c.coords[:1200/(1+k/500)/c.space.Dim()*c.space.Dim()]
			got, want := stats.KNN(float64(k)), counted(tree, targets, k+1)
			what := fmt.Sprint(c.name, ", k = ", k)
			checkNear(t, what+", leaves", got.Leaves, want.Leaves, 0.15)
			checkNear(t, what+", nodes", got.Nodes, want.Nodes, 0.15)
			checkNear(t, what+", distance", got.Distance, want.Distance, 0.3)
		}
	}
}

// The miniature replaces probes only in trees too large for a quick test, so
// this asks it directly.
func TestMiniatureMatchesSearches(t *testing.T) {
	coords := pointset.Uniform(1, 30_000, 12)
	tree := must(index.Pack(must(index.Euclidean(12)), nil, coords, index.Options{}))
	got, want := newMiniature(tree, sampleRows(tree)).at(10), counted(tree, coords[:12*100], 11)
	checkNear(t, "leaves", got.leaves, want.Leaves, 0.25)
	checkNear(t, "distance", got.distance, want.Distance, 0.1)
}

func TestKNNAtFollowsThePlace(t *testing.T) {
	tree := must(index.Pack(index.Sphere, nil, index.UnitVectors(shuffledCities()), index.Options{}))
	stats := Analyze(tree)
	for name, place := range map[string][]float64{"Paris": {2.35, 48.85}, "Sahara": {10, 24}, "Pacific": {-125, -48}, "pole": {0, 90}} {
		target := index.UnitVectors(place)
		got, want := stats.KNNAt(target, 100), counted(tree, target, 100)
		checkNear(t, name+", distance", got.Distance, want.Distance, 0.25)
		checkNear(t, name+", nodes", got.Nodes, want.Nodes, 0.25)
	}
}

func TestWithinMatchesTheArea(t *testing.T) {
	const n = 50_000
	coords := pointset.Uniform(1, n, 2)
	tree := must(index.Pack(index.Plane, nil, coords, index.Options{}))
	stats := Analyze(tree)
	for _, r := range []float64{0, 0.01, 0.1, 0.5} {
		// The chance that two points of the unit square lie within r.
		want := 1 + (n-1)*(math.Pi*r*r-8*r*r*r/3+r*r*r*r/2)
		rows, leaves := stats.Within(r)
		checkNear(t, fmt.Sprint("rows within ", r), rows, want, 0.3)
		checkNear(t, fmt.Sprint("leaves within ", r), leaves, counted(tree, coords[:100], int(want)).Leaves, 0.3)
	}
}

func TestCNNMatchesSearches(t *testing.T) {
	cities := shuffledCities()
	for _, c := range []struct {
		name            string
		coords          []float64
		fanout          int
		step, tolerance float64
	}{
		{"uniform", pointset.Uniform(1, 50_000, 2), 32, 0.125, 0.05},
		{"beyond the histogram", pointset.Uniform(1, 600_000, 2), 8, 0.02, 0.05},
		{"cities", cities, 32, 20, 0.1},
	} {
		tree := must(index.Pack(index.Plane, nil, c.coords, index.Options{Fanout: c.fanout}))
		stats, random := Analyze(tree), pointset.Rand(2)
		var searcher index.RouteSearcher
		var got, want RouteEstimate
		for p := range slices.Chunk(c.coords[:200], 2) {
			sin, cos := math.Sincos(2 * math.Pi * random.Float64())
			route := must(index.NewRoute(index.Plane, []float64{p[0], p[1], p[0] + c.step*cos/2, p[1], p[0] + c.step*cos, p[1] + c.step*sin}))
			e := stats.CNN(route, 3)
			got.Nodes, got.Legs = got.Nodes+e.Nodes, got.Legs+e.Legs
			want.Legs += float64(len(must(searcher.CNN(tree, route, 3, nil))))
			want.Nodes += float64(searcher.Stats().Nodes)
		}
		checkNear(t, c.name+", nodes", got.Nodes, want.Nodes, c.tolerance)
		checkNear(t, c.name+", legs", got.Legs, want.Legs, 0.15)
	}
}

// awkwardTrees returns trees that are empty, tiny, degenerate, or of boxes.
func awkwardTrees() map[string]*index.Tree {
	trees := map[string]*index.Tree{}
	for _, n := range []int{0, 1, 2, 3, 33, 700} {
		unit := pointset.Uniform(1, n, 2)
		huge, tiny, boxes := slices.Clone(unit), slices.Clone(unit), []float64(nil)
		for i, x := range unit {
			huge[i], tiny[i] = (x-0.5)*math.MaxFloat64, x*1e-300
			if i%2 == 1 {
				boxes = append(boxes, unit[i-1], x, unit[i-1]+0.3, x+0.1)
			}
		}
		for name, tree := range map[string]*index.Tree{
			"equal":  must(index.Pack(index.Plane, nil, make([]float64, 2*n), index.Options{})),
			"huge":   must(index.Pack(index.Plane, nil, huge, index.Options{})),
			"tiny":   must(index.Pack(index.Plane, nil, tiny, index.Options{})),
			"grid":   must(index.Pack(index.Plane, nil, pointset.Grid(1, n, 2), index.Options{Fanout: 3})),
			"1-D":    must(index.Pack(must(index.Euclidean(1)), nil, unit[:n], index.Options{})),
			"64-D":   must(index.Pack(must(index.Euclidean(64)), nil, pointset.Duplicates(1, n, 64), index.Options{})),
			"sphere": must(index.Pack(index.Sphere, nil, index.UnitVectors(unit), index.Options{})),
			"boxes":  must(index.PackBoxes(index.Plane, nil, boxes, index.Options{})),
			"globes": must(index.PackBoxes(index.Sphere, nil, slices.Repeat([]float64{-1, -1, -1, 1, 1, 1}, n), index.Options{})),
		} {
			trees[fmt.Sprint(n, " ", name)] = tree
		}
	}
	return trees
}

func TestEstimatesStayWithinTheTree(t *testing.T) {
	for name, tree := range awkwardTrees() {
		stats, dim := Analyze(tree), tree.Space().Dim()
		check := func(what string, x float64, most int) {
			t.Helper()
			if !(x >= 0 && x <= float64(most)) {
				t.Errorf("%s: %s is %g of %d", name, what, x, most)
			}
		}
		var last Estimate
		for _, k := range []float64{-1, 0, 0.5, 1, 2, 30, 500, 1e12, math.Inf(1), math.NaN()} {
			e := stats.KNN(k)
			if e.Leaves < last.Leaves || e.Distance < last.Distance {
				t.Errorf("%s: %+v at k = %g follows %+v", name, e, k, last)
			}
			last = e
			all := []Estimate{e, stats.KNNAt(nil, k)}
			for _, x := range []float64{0, 0.5, -1e150, 1e300, math.NaN()} {
				all = append(all, stats.KNNAt(slices.Repeat([]float64{x}, dim), k))
			}
			for _, e := range all {
				check("Lower", e.Lower, int(math.Ceil(e.Upper)))
				check("Upper", e.Upper, tree.NumLeaves())
				check("Leaves", e.Leaves, tree.NumLeaves())
				check("Nodes", e.Nodes, tree.NumNodes())
				check("the sign of Distance", min(e.Distance, 0), 0)
			}
			rows, leaves := stats.Within(k)
			check("rows within", rows, tree.Len())
			check("leaves within", leaves, tree.NumLeaves())
			for _, path := range [][]float64{{0, 0, 0, 0}, {0, 0, 1, 1, 1, 1, 50, 0}} {
				route := must(index.NewRoute(index.Plane, path))
				if tree.Space() == index.Sphere {
					route = must(index.NewRoute(index.Sphere, index.UnitVectors(path)))
				}
				r := stats.CNN(route, k)
				check("CNN's nodes", r.Nodes, tree.NumNodes())
				check("CNN's neighbours", r.Neighbors, tree.Len())
				check("CNN's legs", r.Legs, math.MaxInt32)
			}
		}
		if tree.Len() > 0 && last.Nodes != float64(tree.NumNodes()) {
			t.Errorf("%s: all rows take %g of %d nodes", name, last.Nodes, tree.NumNodes())
		}
	}
}
