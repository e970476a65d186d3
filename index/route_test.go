package index

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

func TestBadRoutes(t *testing.T) {
	for _, c := range []struct {
		space  Space
		coords []float64
		want   error
	}{
		{Plane, nil, ErrDimension},
		{Plane, []float64{1, 2}, ErrDimension},
		{Plane, []float64{1, 2, 3, 4, 5}, ErrDimension},
		{Space{dim: 3}, make([]float64, 6), ErrDimension},
		{Plane, []float64{0, 0, math.NaN(), 0}, ErrCoordinate},
		{Plane, []float64{0, 0, 1e200, 0}, ErrCoordinate},
		{Sphere, []float64{1, 0, 0, 0, 2, 0}, ErrCoordinate},
		{Sphere, degrees(0, 90, 10, -90), ErrAntipodal},
		{Sphere, degrees(0, 0, 10.1, 20.7, -169.9, -20.7), ErrAntipodal},
	} {
		if _, err := NewRoute(c.space, c.coords); !errors.Is(err, c.want) {
			t.Errorf("%v in %v: got %v, want %v", c.coords, c.space, err, c.want)
		}
	}
}

func TestRoutePositions(t *testing.T) {
	r := mustRoute(t, Plane, 0, 0, 4, 0, 4, 0, 4, 4, 0, 4)
	for _, c := range []struct {
		from, to float64
		want     [][3]float64
	}{
		{1, 3, [][3]float64{{1, 0}, {3, 0}}},
		{4, 8, [][3]float64{{4, 0}, {4, 4}}},
		{6, 9, [][3]float64{{4, 2}, {4, 4}, {3, 4}}},
		{-1, 99, [][3]float64{{0, 0}, {4, 0}, {4, 0}, {4, 4}, {0, 4}}},
	} {
		var got [][3]float64
		for _, p := range r.Path(nil, r.At(c.from), r.At(c.to)) {
			got = append(got, r.Point(p))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("path from %v to %v is %v, want %v", c.from, c.to, got, c.want)
		}
	}
	// The centre is equally far from three sides.
	if at, d, err := r.Locate([]float64{2, 2}); at != (Position{0, 0.5, 2, 2.0 / 12}) || d != 2 || err != nil {
		t.Errorf("located at %+v, %v away, with error %v", at, d, err)
	}
	if _, _, err := r.Locate([]float64{2}); !errors.Is(err, ErrDimension) {
		t.Errorf("got %v, want ErrDimension", err)
	}

	polar := mustRoute(t, Sphere, degrees(30, 10, -150, 10)...)
	lon, lat := LonLat(polar.Point(polar.At(polar.Length() * 3 / 4)))
	if math.Abs(polar.Length()-EarthRadius*math.Pi*160/180) > 1e-6 || math.Hypot(lon+150, lat-50) > 1e-12 {
		t.Errorf("the route is %v long, and three quarters along is at %v %v", polar.Length(), lon, lat)
	}
}

func TestCorridorMatchesBruteForce(t *testing.T) {
	var searcher RouteSearcher
	for i, s := range routeSets(3, 200) {
		r := pointset.Rand(uint64(i))
		boxes, order := s.asBoxes(), HilbertOrder(s.space, s.coords)
		s.deleteSome(r)
		for _, opts := range routeTrees {
			route, q := mustRoute(t, s.space, randomVertices(r, &s)...), randomRouteQuery(r)
			whole := route.Path(nil, Position{}, route.finish())
			distance := func(p []float64) float64 { return pathDistance(route, whole, p) }
			limit := distance(s.entry(uint32(r.IntN(s.len())))) * []float64{0, 0.3, 1, 1e3}[r.IntN(4)]

			found, err := searcher.Corridor(s.pack(t, opts), route, limit, &q)
			if err != nil {
				t.Fatal(err)
			}
			seen := map[uint32]bool{}
			for j, p := range found {
				at := route.Point(p.At)
				switch {
				case seen[p.ID] || s.dead[p.ID] || (q.Accept != nil && !q.Accept(p.ID)) || p.Distance > limit:
					t.Fatalf("%s: %+v does not belong", s.name, p)
				case !sameDistance(s.space, p.Distance, distance(s.entry(p.ID))) || !sameDistance(s.space, p.Distance, s.space.Distance(at[:], s.entry(p.ID))):
					t.Fatalf("%s: %+v is misplaced", s.name, p)
				case j > 0 && (p.At.Along < found[j-1].At.Along || (p.At == found[j-1].At && !inResultOrder(&q, []Neighbor{found[j-1].Neighbor, p.Neighbor}))):
					t.Fatalf("%s: %+v follows %+v", s.name, p, found[j-1])
				}
				seen[p.ID] = true
			}
			candidates, err := searcher.Corridor(boxes.pack(t, opts), route, limit, &q)
			if err != nil {
				t.Fatal(err)
			}
			for id := range uint32(s.len()) {
				if d := distance(s.entry(id)); d > limit || sameDistance(s.space, d, limit) || (q.Accept != nil && !q.Accept(id)) {
					continue
				}
				if !seen[id] && !s.dead[id] {
					t.Fatalf("%s: point %d is missing", s.name, id)
				}
				// Box i of the set holds point i of the Hilbert order.
				box := uint32(slices.Index(order, id))
				if q.Accept == nil && !slices.ContainsFunc(candidates, func(p Passing) bool { return p.ID == box }) {
					t.Fatalf("%s: box %d is missing", s.name, box)
				}
			}
		}
	}
}

func TestCorridorIncludesItsBorder(t *testing.T) {
	// Points 0 and 2 lie on the route, and 1 and 3 at 0.5 to either side of 2.
	s := testSet{space: Plane, coords: []float64{0.9, 1.2, 0.7, 0.1, 0.3, 0.4, -0.1, 0.7}}
	s.coords = append(s.coords, slices.Repeat([]float64{9, -9}, 100)...)
	var searcher RouteSearcher
	for limit, want := range map[float64][]uint32{-1: nil, 0: {2, 0}, 0.5: {2, 1, 3, 0}} {
		found, err := searcher.Corridor(s.pack(t, routeTrees[1]), mustRoute(t, Plane, 0, 0, 3, 4, 0, 0), limit, nil)
		if err != nil || !slices.EqualFunc(found, want, func(p Passing, id uint32) bool { return p.ID == id && p.At.Segment == 0 }) {
			t.Errorf("within %v: got %+v and error %v, want %v", limit, found, err, want)
		}
		if leaves := searcher.Stats().Leaves; leaves > 3 {
			t.Errorf("within %v: read %d leaves", limit, leaves)
		}
	}
}
