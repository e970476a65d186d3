package index

import (
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

func TestFractalDimensions(t *testing.T) {
	const n = 50000
	square := pointset.Uniform(1, n, 2)
	slanted, direction := pointset.Collinear(1, n, 20), pointset.Uniform(2, 1, 20)
	for i := range slanted {
		slanted[i] *= direction[i%20] - 0.5
	}
	for _, c := range []struct {
		set  testSet
		want float64
	}{
		{testSet{name: "line", space: Plane, coords: pointset.Collinear(1, n, 2)}, 1},
		{testSet{name: "triangle", space: Plane, coords: pointset.Sierpinski(1, n, 2)}, math.Log2(3)},
		{testSet{name: "square", space: Plane, coords: square}, 2},
		{testSet{name: "small square", space: Plane, coords: square[:2000]}, 2},
		{testSet{name: "grid", space: Plane, coords: pointset.Grid(1, n, 2)}, 2},
		{testSet{name: "duplicates", space: Plane, coords: pointset.Duplicates(1, n, 2)}, 2},
		{testSet{name: "outlier", space: Plane, coords: append(slices.Clone(square), 1<<20, 1<<20)}, 2},
		{testSet{name: "globe", space: Sphere, coords: onSphere(square, pointset.LonLat)}, 2},
		{testSet{name: "parallel", space: Sphere, coords: onSphere(square, func(x, _ float64) (float64, float64) { return 360 * x, 40 })}, 1},
		{testSet{name: "cube", space: Space{dim: 3}, coords: pointset.Uniform(1, n, 3)}, 3},
		{testSet{name: "10-D cube", space: Space{dim: 10}, coords: pointset.Uniform(1, n, 10)}, 10},
		{testSet{name: "line in 1-D", space: Space{dim: 1}, coords: square}, 1},
		{testSet{name: "line in 20-D", space: Space{dim: 20}, coords: slanted}, 1},
	} {
		f, err := FractalOf(c.set.space, c.set.coords)
		if err != nil || f.N != c.set.len() || math.Abs(f.D0-c.want) > 0.05 || math.Abs(f.D2-c.want) > 0.05 {
			t.Errorf("%s: got %+v, %v; want %g", c.set.name, f, err, c.want)
		}
		if c.want <= 3 && min(f.Fit0, f.Fit2) < 0.99 {
			t.Errorf("%s: poor fit: %+v", c.set.name, f)
		}
		if fromTree := c.set.pack(t, Options{}).Fractal(); fromTree != f {
			t.Errorf("%s: the tree gives %+v, and its points %+v", c.set.name, fromTree, f)
		}
	}
}

func TestFractalOfHighDimensions(t *testing.T) {
	for _, dim := range []int{20, 64} {
		if f, _ := FractalOf(Space{dim: uint8(dim)}, pointset.Uniform(1, 5000, dim)); f.D0 < 18 || f.D2 < 18 {
			t.Errorf("%d dimensions: %+v", dim, f)
		}
	}
}

func TestFractalOfFewPoints(t *testing.T) {
	for _, n := range []int{0, 1, 2, 3, 9, 50} {
		for _, s := range pointSets(1, n) {
			f, err := FractalOf(s.space, s.coords)
			if dim := float64(s.space.Dim()); err != nil || f.N != n || f.Distinct > n || !(f.D0 >= 0 && f.D0 <= dim && f.D2 >= 0 && f.D2 <= dim) {
				t.Errorf("%d of %s: %+v, %v", n, s.name, f, err)
			}
		}
	}
	if f, _ := FractalOf(Plane, make([]float64, 2000)); f != (Fractal{N: 1000, Distinct: 1}) {
		t.Errorf("equal points: %+v", f)
	}
}

func BenchmarkFractal(b *testing.B) {
	coords := pointset.Uniform(1, 1_000_000, 2)
	for b.Loop() {
		_, _ = FractalOf(Plane, coords)
	}
}
