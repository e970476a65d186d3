package index

import (
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

func metres(lon1, lat1, lon2, lat2 float64) float64 {
	p, q := UnitVector(lon1, lat1), UnitVector(lon2, lat2)
	return Sphere.Distance(p[:], q[:])
}

func TestSphereDistance(t *testing.T) {
	// The figures are those of PostGIS's <-> on geography.
	for _, c := range [][5]float64{
		{10, 70, 12, 70, 76058.5}, {10, 70, 10, 71, 111195.1}, {179.9, 0, -179.8, 0, 33358.5},
		{0, 0, 0, 1.003, 111528.7}, {0, 0, 180, 0, 20015114.4}, {10, 20, -170, -20, 20015114.4},
	} {
		if got := metres(c[0], c[1], c[2], c[3]); math.Abs(got-c[4]) > 0.05 {
			t.Errorf("%v: got %f", c, got)
		}
	}
	if metres(180, 12, -180, 12) != 0 || metres(5, 90, -77, 90) != 0 || metres(370, 1, 10, 1) != 0 {
		t.Error("two names of one place are apart")
	}
	// Along the equator the distance is in proportion to the longitude.
	for i := range 18001 {
		for _, lon := range []float64{float64(i) / 100, float64(i) / 1e7, 180 - float64(i)/1e7} {
			if got, want := metres(0, 0, lon, 0), lon*math.Pi/180*EarthRadius; math.Abs(got-want) > 1e-14*want {
				t.Fatalf("%g°: got %.9f, want %.9f", lon, got, want)
			}
		}
	}
}

func TestLonLat(t *testing.T) {
	for p := range slices.Chunk(pointset.Uniform(1, 1000, 2), 2) {
		lon, lat := pointset.LonLat(p[0], p[1])
		if x, y := LonLat(UnitVector(lon, lat)); math.Abs(x-lon) > 1e-12 || math.Abs(y-lat) > 1e-12 {
			t.Fatalf("(%g %g) came back as (%g %g)", lon, lat, x, y)
		}
	}
}

func TestMinDistAndMinMaxDist(t *testing.T) {
	b := Box{[]float64{3, 4}, []float64{5, 12}}
	for _, c := range [][4]float64{{0, 0, 5, math.Sqrt(41)}, {4, 5, 0, math.Sqrt(2)}, {0, 8, 3, 5}} {
		if lo, hi := Plane.MinDist(c[:2], b), Plane.MinMaxDist(c[:2], b); lo != c[2] || hi != c[3] {
			t.Errorf("%v: got %g and %g", c, lo, hi)
		}
	}
	// Subtracting the far term from a total would lose the 1.
	if got := Plane.MinMaxDist([]float64{0, 0}, Box{[]float64{0, 1}, []float64{1e10, 1}}); got != 1 {
		t.Errorf("got %g, want 1", got)
	}
}

func TestHilbertOrderStepsToNeighbors(t *testing.T) {
	for dim, n := range map[int]int{1: 64, 2: 4096, 3: 4096, 4: 4096, 10: 1024} {
		s := testSet{space: Space{dim: uint8(dim)}, coords: pointset.Grid(1, n, dim)}
		order, step := HilbertOrder(s.space, s.coords), 1/math.Round(math.Pow(float64(n), 1/float64(dim)))
		for i := 1; i < n; i++ {
			if d := s.space.Distance(s.entry(order[i-1]), s.entry(order[i])); d != step {
				t.Fatalf("%d-D: step %d is %g long, want %g", dim, i, d, step)
			}
		}
	}
	s := testSet{space: Sphere, coords: onSphere(pointset.Uniform(1, 50000, 2), pointset.LonLat)}
	order := HilbertOrder(Sphere, s.coords)
	for i := 1; i < len(order); i++ {
		if d := Sphere.Distance(s.entry(order[i-1]), s.entry(order[i])); d > 800e3 {
			t.Fatalf("sphere: step %d is %g m long", i, d)
		}
	}
}

func TestHilbertOrderOfBadCoordinates(t *testing.T) {
	for _, space := range []Space{{dim: 1}, Plane, Sphere, {dim: 40}} {
		coords := pointset.Duplicates(1, 500, space.Dim())
		for i := 0; i < len(coords); i += 7 {
			coords[i] = []float64{math.NaN(), math.Inf(1), math.Inf(-1)}[i%3]
		}
		if order := slices.Compact(slices.Sorted(slices.Values(HilbertOrder(space, coords)))); len(order) != 500 {
			t.Errorf("%v: %d positions", space, len(order))
		}
	}
}
