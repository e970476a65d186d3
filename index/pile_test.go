package index

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// piledSet returns n entries, of which most lie at one of three places.
func piledSet(space Space, boxes bool, n int) *testSet {
	s, random := &testSet{space: space, boxes: boxes}, rand.New(rand.NewPCG(1, uint64(n)))
	for range n {
		x, y := float64(random.IntN(3)), 1.0
		if random.IntN(20) == 0 {
			x, y = 3*random.Float64(), 3*random.Float64()
		}
		s.coords = append(s.coords, placeIn(space, x, y)...)
		if boxes {
			s.coords = append(s.coords, x+0.5, y+0.5)
		}
	}
	return s
}

func placeIn(space Space, x, y float64) []float64 {
	if space == Sphere {
		v := UnitVector(x, y)
		return v[:]
	}
	return []float64{x, y}
}

// scrambled is an order of ids that has nothing to do with that of the tree.
func scrambled(a, b uint32) bool { return a*2654435761 < b*2654435761 }

func TestPilesKeepTheOrderOfTies(t *testing.T) {
	for _, s := range []*testSet{piledSet(Plane, false, 1500), piledSet(Sphere, false, 1500), piledSet(Plane, true, 1500)} {
		for _, opts := range []Options{{}, {Fanout: 4}, {Fanout: 8, Build: RStar}} {
			tree, piles := s.pack(t, opts), &Piles{}
			random := rand.New(rand.NewPCG(2, 3))
			var searcher Searcher
			for range 60 {
				q := Query{Point: placeIn(s.space, float64(random.IntN(6))/2, 1), Less: scrambled, Piles: piles}
				q.Farthest = random.IntN(4) == 0
				if random.IntN(2) == 0 {
					q.Accept = func(id uint32) bool { return id%5 == 0 }
				}
				distance := func(id uint32) float64 { return s.space.MinDist(q.Point, s.box(id)) }
				if random.IntN(2) == 0 {
					// A few entries differ from those at their place, which only Same can tell.
					near := distance
					distance = func(id uint32) float64 { return near(id) * (1 + 0.001*float64(bit(id%400 == 0))) }
					q.Exact, q.Scale = distance, 0.99
					q.Same = func(a, b uint32) bool { return (a%400 == 0) == (b%400 == 0) }
				}
				var want []uint32
				for id := range uint32(s.len()) {
					if q.Accept == nil || q.Accept(id) {
						want = append(want, id)
					}
				}
				slices.SortFunc(want, func(a, b uint32) int {
					order := cmp.Compare(distance(a), distance(b))
					if q.Farthest {
						order = -order
					}
					return cmp.Or(order, bit(scrambled(b, a))-bit(scrambled(a, b)))
				})
				k := []int{1, 2, 40, 700}[random.IntN(4)]
				found, err := searcher.TopK(tree, &q, k, nil)
				same := func(n Neighbor, id uint32) bool { return n.ID == id }
				if err != nil || !slices.EqualFunc(found, want[:min(k, len(want))], same) {
					t.Fatalf("%v, %+v, k = %d, %+v: wrong neighbours, error %v", s.space, opts, k, q, err)
				}
			}
		}
	}
}

func TestPilesKeepTheLegs(t *testing.T) {
	for _, space := range []Space{Plane, Sphere} {
		tree := piledSet(space, false, 1500).pack(t, Options{Fanout: 8})
		route := routeThrough(t, space, -1, 0.9, 1, 1, 4, 1.2)
		for _, k := range []int{1, 3, 40} {
			for algorithm := CNNBestFirst; algorithm <= CNNScan; algorithm++ {
				q := RouteQuery{Less: scrambled, Accept: func(id uint32) bool { return id%3 != 0 }}
				members := func() (sets [][]uint32) {
					legs, err := new(RouteSearcher).CNN(tree, route, k, &q)
					if err != nil {
						t.Fatal(err)
					}
					for _, leg := range legs {
						var ids []uint32
						for _, n := range leg.Neighbors {
							ids = append(ids, n.ID)
						}
						sets = append(sets, ids)
					}
					return sets
				}
				want := members()
				q.Piles, q.Algorithm = &Piles{}, algorithm
				if got := members(); !slices.EqualFunc(got, want, slices.Equal) {
					t.Errorf("%v, k = %d, %v: got %v, want %v", space, k, algorithm, got, want)
				}
			}
		}
	}
}

func routeThrough(t *testing.T, space Space, xy ...float64) *Route {
	var coords []float64
	for p := range slices.Chunk(xy, 2) {
		coords = append(coords, placeIn(space, p[0], p[1])...)
	}
	route, err := NewRoute(space, coords)
	if err != nil {
		t.Fatal(err)
	}
	return route
}

// The work is that of all the callbacks: Poll stands for the nodes read, those of abandoned attempts too.
func TestSearchesAmongDuplicatesCostNoSquare(t *testing.T) {
	for _, space := range []Space{Plane, Sphere} {
		for _, kind := range []string{"k=1", "k=2", "others", "farthest", "exact", "route"} {
			work := func(n int) (calls int) {
				tree := (&testSet{space: space, coords: slices.Repeat(placeIn(space, 1, 1), n)}).pack(t, Options{})
				q := Query{
					Piles: &Piles{},
					Less:  func(a, b uint32) bool { calls++; return scrambled(a, b) },
					Poll:  func() error { calls += PollInterval; return nil },
				}
				var searcher Searcher
				var router RouteSearcher
				for i := range uint32(n) {
					k := 2
					q.Point = placeIn(space, float64(i)/float64(n), 0)
					switch kind {
					case "k=1":
						k = 1
					case "others":
						q.Accept = func(id uint32) bool { calls++; return id != i }
					case "farthest":
						q.Farthest = true
					case "exact":
						q.Exact = func(uint32) float64 { calls++; return space.Distance(q.Point, placeIn(space, 1, 1)) }
						q.Same = func(_, _ uint32) bool { calls++; return true }
					case "route":
						along := RouteQuery{Piles: q.Piles, Less: q.Less, Poll: q.Poll}
						if legs, err := router.CNN(tree, routeThrough(t, space, 0, 0, 2, 1), k, &along); err != nil || len(legs) != 1 {
							t.Fatal(legs, err)
						}
						continue
					}
					if found, err := searcher.TopK(tree, &q, k, nil); err != nil || len(found) != k {
						t.Fatal(found, err)
					}
				}
				return calls
			}
			t.Run(fmt.Sprint(space, " ", kind), func(t *testing.T) {
				if few, many := work(800), work(8000); many > 15*few {
					t.Errorf("800 searches among as many duplicates take %d calls, and 8,000 take %d", few, many)
				}
			})
		}
	}
}
