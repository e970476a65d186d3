package geo_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pointset"
)

func decode(t testing.TB, text string) *geo.Shape {
	t.Helper()
	v, err := geo.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return geo.Decode(v)
}

// Searches are exact only if no box is farther than its shape.
func TestBoxesAreLowerBounds(t *testing.T) {
	s := sketcher{Rand: pointset.Rand(*seed)}
	for i := range 3000 * *scale {
		centre := patches[i%len(patches)]
		s.place = around(centre[0], centre[1], math.Pow(10, s.between(-6, 1)))
		text := s.of(s.kind(geo.Collection))
		shape, point := decode(t, text), decode(t, s.of(geo.Point))
		target := point.AppendXY(nil)
		on, space := geo.Plane, index.Plane
		if i%4 > 0 {
			v := index.UnitVector(target[0], target[1])
			on, space, target = geo.Sphere, index.Sphere, v[:]
		}
		corners, distance := shape.AppendBounds(nil, on), on.Distance(shape, point)
		near := func(b index.Box) bool { return space.MinDist(target, b) <= distance }
		if !near(index.Box{Min: corners[:len(target)], Max: corners[len(target):]}) || !slices.ContainsFunc(shape.Cover(on, 16), near) {
			t.Fatalf("on surface %d the boxes of %s are more than %v from %v", on, text, distance, target)
		}
	}
}

// The expected matrices follow from the definition; GEOS 3.11 refuses or misjudges such collections.
func TestCollectionIsAUnion(t *testing.T) {
	const halves = "GEOMETRYCOLLECTION(POLYGON((0 0,2 0,2 4,0 4,0 0)),POLYGON((2 0,4 0,4 4,2 4,2 0)))"
	const overlapping = "GEOMETRYCOLLECTION(POLYGON((0 0,3 0,3 4,0 4,0 0)),POLYGON((1 0,4 0,4 4,1 4,1 0)),LINESTRING(1 1,3 3))"
	for _, whole := range []string{halves, overlapping} {
		for other, want := range map[string]string{
			"POLYGON((0 0,4 0,4 4,0 4,0 0))": "2FFF1FFF2",
			"POLYGON((1 1,3 1,3 3,1 3,1 1))": "212FF1FF2",
			"LINESTRING(2 1,2 3)":            "102FF1FF2",
			"POINT(2 2)":                     "0F2FF1FF2",
			"POINT(2 0)":                     "FF20F1FF2",
		} {
			if got := geo.Plane.Relate(decode(t, whole), decode(t, other)); got != want {
				t.Errorf("%s to %s: got %s, want %s", whole, other, got, want)
			}
		}
	}
}

func TestCacheTellsValuesApart(t *testing.T) {
	var values []string
	for i := range 6 {
		xy := make([]float64, 4+100*(i%3))
		xy[0] = float64(i) // so that pairs differ only far from their middles
		values = append(values, geo.NewLineString(xy, 0))
	}
	var cache geo.Cache
	random, origin := pointset.Rand(*seed), decode(t, "POINT(100 0)")
	for range 200 {
		i := random.IntN(len(values))
		if got, want := geo.Plane.Distance(cache.Decode(values[i]), origin), float64(100-i); got != want {
			t.Fatalf("line %d is at %v, want %v", i, got, want)
		}
	}
}

// BenchmarkPolygonDistance measures from a point to a polygon that is decoded
// for each call, as a table's row is, or only once, as a query's target is.
func BenchmarkPolygonDistance(b *testing.B) {
	for _, n := range []int{20, 10_000} {
		text := "POLYGON(" + list(n+1, func(i int) string {
			sin, cos := math.Sincos(2 * math.Pi * float64(i%n) / float64(n))
			r := 1 + 0.2*math.Sin(float64(i%n)/20)
			return fmt.Sprint(r*cos, " ", 40+r*sin)
		}) + ")"
		values := [...]string{decode(b, text).Encode(), geo.Reverse(decode(b, text).Encode())}
		point := decode(b, "POINT(2 41)")
		for on, surface := range []string{"plane", "sphere"} {
			for step, role := range []string{"target", "row"} {
				b.Run(fmt.Sprint(surface, "/", role, "/", n), func(b *testing.B) {
					var polygon geo.Shape
					for i := 0; b.Loop(); i += step {
						polygon.Reset(values[i%2])
						geo.Surface(on).Distance(&polygon, point)
					}
				})
			}
		}
	}
}
