package index

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

// somePlace returns one of a set's points, or a place between two.
func somePlace(r *rand.Rand, s *testSet) []float64 {
	p := slices.Clone(s.entry(uint32(r.IntN(s.len()))))
	if r.IntN(2) == 0 {
		return p
	}
	for a, x := range s.entry(uint32(r.IntN(s.len()))) {
		p[a] = p[a]/2 + x/2
	}
	if s.space == Sphere {
		v := toVec3(p).add(vec3{z: 1e-9}).unit()
		return []float64{v.x, v.y, v.z}
	}
	return p
}

// plainDistance is that of an entry from a point, by the definitions in a Query.
func (s *testSet) plainDistance(id uint32, p []float64) float64 {
	if s.boxes {
		return s.space.MinDist(p, s.box(id))
	}
	return s.space.Distance(s.entry(id), p)
}

func TestGroupCursorMatchesBruteForce(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var cursor GroupCursor
	for _, points := range pointSets(5, 250) {
		for _, set := range []testSet{points, points.asBoxes()} {
			tree := set.pack(t, routeTrees[r.IntN(2)])
			for range 6 {
				options := randomRouteQuery(r)
				q := GroupQuery{Aggregate: Aggregate(r.IntN(2)), Accept: options.Accept, Less: options.Less}
				for range 1 + r.IntN(6) {
					q.Points = append(q.Points, somePlace(r, &points))
				}
				brute := Query{Accept: q.Accept, Less: q.Less, Exact: func(id uint32) (total float64) {
					for _, p := range q.Points {
						if q.Aggregate == Sum {
							total += set.plainDistance(id, p)
						} else {
							total = max(total, set.plainDistance(id, p))
						}
					}
					return total
				}}
				if r.IntN(3) == 0 {
					q.MinDistance, q.MaxDistance, q.HasMaxDistance = brute.Exact(1), brute.Exact(2), true
					brute.MinDistance, brute.MaxDistance, brute.HasMaxDistance = q.MinDistance, q.MaxDistance, true
				}
				if err := cursor.Reset(tree, &q); err != nil {
					t.Fatal(err)
				}
				var got []Neighbor
				for found, ok := cursor.Next(); ok; found, ok = cursor.Next() {
					got = append(got, found)
				}
				if want := bruteTopK(&set, &brute, math.MaxInt); !slices.Equal(got, want) {
					t.Fatalf("%s, %+v:\n got %v\nwant %v", set.name, q, got, want)
				}
			}
		}
	}
}

func TestRKNNMatchesBruteForce(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	var searcher ReverseSearcher
	others := pointSets(8, 60)
	for i, points := range pointSets(7, 150) {
		for _, set := range []testSet{points, points.asBoxes()} {
			tree := set.pack(t, routeTrees[r.IntN(2)])
			for round := range 6 {
				options, rivals := randomRouteQuery(r), set
				q := ReverseQuery{
					Point: somePlace(r, &points), Accept: options.Accept, AcceptRival: randomRouteQuery(r).Accept,
					Less: options.Less,
				}
				if round%2 == 0 {
					rivals = others[i]
					q.Rivals = rivals.pack(t, routeTrees[r.IntN(2)])
					q.Point = somePlace(r, &rivals)
				}
				k := []int{1, 1, 2, 5, 60, 1000}[r.IntN(6)]
				want := bruteTopK(&set, &Query{Point: q.Point, Less: q.Less, Accept: func(id uint32) bool {
					nearer, own := 0, set.plainDistance(id, q.Point)
					for rival := range uint32(rivals.len()) {
						if (q.Rivals == nil && rival == id) || (q.AcceptRival != nil && !q.AcceptRival(rival)) {
							continue
						}
						if rivals.boxes {
							nearer += bit(boxDistance(set.space, set.box(id), rivals.box(rival)) < own)
						} else {
							nearer += bit(set.plainDistance(id, rivals.entry(rival)) < own)
						}
					}
					return nearer < k && (q.Accept == nil || q.Accept(id))
				}}, math.MaxInt)
				got, err := searcher.RKNN(tree, &q, k)
				if err != nil || !slices.Equal(got, want) {
					t.Fatalf("%s, k = %d, %+v: error %v\n got %v\nwant %v", set.name, k, q, err, got, want)
				}
			}
		}
	}
}

func TestGroupAndReverseSearchesPrune(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	uniform := pointset.Kinds[0]
	for _, space := range []Space{Plane, Sphere} {
		generate := func(seed uint64, n int) *testSet {
			set := &testSet{space: space, coords: uniform.Generate(seed, n, 2)}
			if space == Sphere {
				set.coords = onSphere(set.coords, func(x, y float64) (float64, float64) { return 175 + 10*x, 40 + 10*y })
			}
			return set
		}
		set := generate(1, 50_000)
		tree, rivals := set.pack(t, Options{}), generate(2, 500).pack(t, Options{})
		const rounds = 20
		work := map[string]int{}
		for range rounds {
			var cursor GroupCursor
			var searcher ReverseSearcher
			var group [][]float64
			for range 5 {
				group = append(group, somePlace(r, set))
			}
			for name, aggregate := range map[string]Aggregate{"sum": Sum, "max": Max} {
				_ = cursor.Reset(tree, &GroupQuery{Points: group, Aggregate: aggregate})
				if _, ok := cursor.Next(); !ok {
					t.Fatal(cursor.Err())
				}
				work[name] += cursor.Stats().Nodes
			}
			for name, others := range map[string]*Tree{"rivals": rivals, "no rivals": nil} {
				if _, err := searcher.RKNN(tree, &ReverseQuery{Point: group[0], Rivals: others}, 1); err != nil {
					t.Fatal(err)
				}
				work[name] += searcher.Stats().Nodes
			}
		}
		for name, nodes := range work {
			t.Logf("%v, %s: %d nodes", space, name, nodes/rounds)
			if nodes/rounds > tree.NumNodes()/25 {
				t.Errorf("%v, %s: a search reads %d of %d nodes", space, name, nodes/rounds, tree.NumNodes())
			}
		}
	}
}

// Each entry ties with every rival, so none can be ruled out by its distance alone.
func TestRKNNAmongDuplicatesCostsNoSquare(t *testing.T) {
	set := testSet{space: Plane, coords: pointset.Kinds[0].Generate(1, 100, 2)}
	pile := testSet{space: Plane, coords: make([]float64, 2*20_000)}
	var searcher ReverseSearcher
	won, err := searcher.RKNN(set.pack(t, Options{}), &ReverseQuery{Point: []float64{0, 0}, Rivals: pile.pack(t, Options{})}, 1)
	if nodes := searcher.Stats().Nodes; err != nil || len(won) != set.len() || nodes > 50*set.len() {
		t.Errorf("%d are won, after %d nodes, with error %v", len(won), nodes, err)
	}
}

func TestGroupAndReverseSearchesStop(t *testing.T) {
	set := testSet{space: Plane, coords: pointset.Kinds[0].Generate(1, 20_000, 2)}
	tree, stop := set.pack(t, Options{}), errors.New("stop")
	poll, here := func() error { return stop }, []float64{0.5, 0.5}
	var cursor GroupCursor
	_ = cursor.Reset(tree, &GroupQuery{Points: [][]float64{here}, Poll: poll, Accept: func(uint32) bool { return false }})
	if _, ok := cursor.Next(); ok || !errors.Is(cursor.Err(), stop) {
		t.Errorf("a group search ends with %v", cursor.Err())
	}
	var searcher ReverseSearcher
	if _, err := searcher.RKNN(tree, &ReverseQuery{Point: here, Poll: poll}, 5000); !errors.Is(err, stop) {
		t.Errorf("a reverse search ends with %v", err)
	}
	if err := cursor.Reset(tree, &GroupQuery{}); !errors.Is(err, ErrOption) {
		t.Errorf("a group of none gives %v", err)
	}
	if _, err := searcher.RKNN(tree, &ReverseQuery{Point: []float64{1, math.NaN()}}, 1); !errors.Is(err, ErrCoordinate) {
		t.Errorf("a target with NaN gives %v", err)
	}
}
