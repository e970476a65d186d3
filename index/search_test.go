package index

import (
	"cmp"
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

var (
	searchSeed = flag.Uint64("search.seed", 1, "seed of TestSearchesMatchBruteForce")
	searchSize = flag.Int("search.points", 300, "points in each of its sets")
)

var algorithms = []Algorithm{BestFirst, DepthFirst, DepthFirstMinMax, Promise, Scan}

// randomQuery draws a query with any combination of options. points are the
// points from which s was made.
func randomQuery(r *rand.Rand, s, points *testSet) Query {
	somePoint := func() []float64 { return slices.Clone(points.entry(uint32(r.IntN(points.len())))) }
	someBox := func() Box {
		a, b := somePoint(), somePoint()
		box := rect(slices.Concat(a, a))
		box.extend(slices.Concat(b, b))
		return box.box()
	}
	target := somePoint()
	switch other, how := somePoint(), r.IntN(4); {
	case how == 0: // on the sphere, the antipode
		for a := range target {
			target[a] = -target[a]
		}
	case how == 1 && s.space == Sphere:
		v := UnitVector(pointset.LonLat(r.Float64(), r.Float64()))
		target = v[:]
	case how == 1:
		for a := range target {
			target[a] = target[a]/2 + other[a]/2
		}
	}
	q := Query{Point: target}
	if r.IntN(3) == 0 {
		q.Less = func(a, b uint32) bool { return a*2654435761 < b*2654435761 }
	}
	// The fastest searches take a point and at most a filter, so draw those often.
	switch every := uint32(2 + r.IntN(9)); r.IntN(6) {
	case 0:
		q.Accept = func(id uint32) bool { return id%every != 0 }
		return q
	case 1:
		q.Accept = func(id uint32) bool { return id%every == 0 }
		if every%2 == 0 {
			q.Sift = func(ids []uint32) []uint32 {
				return slices.DeleteFunc(ids, func(id uint32) bool { return id%every != 0 })
			}
		}
		return q
	case 2, 3:
		return q
	}
	sometimes := func() bool { return r.IntN(4) == 0 }
	q.Farthest = sometimes()
	if sometimes() {
		other := somePoint()
		q.Point, q.Boxes = nil, []Box{{target, target}, {other, other}, someBox()}[:1+r.IntN(3)]
	}
	if sometimes() {
		if sometimes() {
			q.Scale = SpheroidScale
		}
		q.Exact = func(id uint32) float64 {
			if id%11 == 0 {
				return math.NaN()
			}
			d := s.space.distance(dist2(target, s.box(id).Max))
			return d * (1 + (1-cmp.Or(q.Scale, 1))*math.Sin(float64(id))*0.99)
		}
	}
	if sometimes() {
		every := uint32(2 + r.IntN(30))
		q.Accept = func(id uint32) bool { return id%every == 1 }
	}
	if sometimes() {
		q.Window = someBox()
		q.Window.Max[0] = math.Inf(1)
	}
	// Limits that fall exactly on an entry test that they are inclusive.
	if all := bruteTopK(s, &q, math.MaxInt); len(all) > 0 {
		if sometimes() {
			q.MinDistance = all[r.IntN(len(all))].Distance
		}
		if sometimes() {
			q.MaxDistance, q.HasMaxDistance = all[r.IntN(1+r.IntN(len(all)))].Distance, true
		}
	}
	return q
}

type iterator interface {
	Reset(*Tree, *Query) error
	Next() (Neighbor, bool)
	Err() error
}

func readAll(t *testing.T, it iterator, tree *Tree, q *Query) []Neighbor {
	t.Helper()
	if err := it.Reset(tree, q); err != nil {
		t.Fatal(err)
	}
	var all []Neighbor
	for found, ok := it.Next(); ok; found, ok = it.Next() {
		all = append(all, found)
	}
	if err := it.Err(); err != nil {
		t.Fatal(err)
	}
	return all
}

func sortedByID(found []Neighbor) []Neighbor {
	return slices.SortedFunc(slices.Values(found), func(a, b Neighbor) int { return cmp.Compare(a.ID, b.ID) })
}

// searchers are reused from one query to the next, as their callers do.
type searchers struct {
	topK   Searcher
	cursor Cursor
	ranged Range
}

func (ss *searchers) compare(t *testing.T, s *testSet, tree *Tree, q Query, k int) {
	t.Helper()
	same := func(what any, got, want []Neighbor) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Fatalf("%v on %s, %+v, k = %d, %+v:\n got %v\nwant %v", what, s.name, tree.opts, k, q, got, want)
		}
	}
	want := bruteTopK(s, &q, math.MaxInt)
	for _, q.Algorithm = range algorithms {
		got, err := ss.topK.TopK(tree, &q, k, []Neighbor{{7, 7}})
		if err != nil {
			t.Fatal(err)
		}
		same(q.Algorithm, got, append([]Neighbor{{7, 7}}, want[:min(k, len(want))]...))
	}
	same("cursor", readAll(t, &ss.cursor, tree, &q), want)
	same("range", sortedByID(readAll(t, &ss.ranged, tree, &q)), sortedByID(want))
}

func TestSearchesMatchBruteForce(t *testing.T) {
	shapes := [][]Options{
		Hilbert:   {{}, {}, {Fanout: 3}, {Fanout: 10}, {Fanout: 6, CurveOnly: true}, {Fanout: 70}, {Fanout: 200}},
		RStar:     {{Fanout: 5, Build: RStar}, {Fanout: 16, Build: RStar}},
		Quadratic: {{Fanout: 4, Build: Quadratic}, {Fanout: 10, MinFill: 5, Build: Quadratic}},
	}
	eachKernel(t, func(t *testing.T) {
		r := pointset.Rand(*searchSeed)
		var ss searchers
		for _, points := range pointSets(*searchSeed+1, *searchSize) {
			// The points go in every kind of tree, and their boxes in one.
			for i, s := range []testSet{points, points, points, points.asBoxes()} {
				build := shapes[i%len(shapes)]
				if s.boxes {
					build = shapes[r.IntN(len(shapes))]
				}
				if r.IntN(2) == 0 {
					s.dead = map[uint32]bool{}
					for range s.len() / 2 {
						s.dead[uint32(r.IntN(s.len()))] = true
					}
				}
				tree := s.pack(t, build[r.IntN(len(build))])
				for range 10 {
					k := []int{1, 1, 2, 3, 7, 8, 10, 31, 100, 1 << 62}[r.IntN(10)]
					ss.compare(t, &s, tree, randomQuery(r, &s, &points), k)
				}
			}
		}
	})
}

func TestTinyTrees(t *testing.T) {
	var ss searchers
	for n := range 40 {
		s := testSet{space: Plane, coords: pointset.Grid(1, n, 2)}
		for k := range 4 {
			ss.compare(t, &s, s.pack(t, Options{Fanout: 4}), Query{Point: []float64{0.25, 0.25}}, k)
		}
	}
}

func TestDistancesThatRoundAlikeAreTied(t *testing.T) {
	// The squares are 1 + 2⁻⁵² and 1, and both roots are 1.
	s := testSet{space: Plane, coords: []float64{1, 0x1p-26, 1, 0}}
	q := Query{Point: []float64{0, 0}}
	if want := bruteTopK(&s, &q, 1); want[0].ID != 0 {
		t.Fatalf("the entries are not tied: %v", want)
	}
	new(searchers).compare(t, &s, s.pack(t, Options{}), q, 1)
}

func TestVeryManyTies(t *testing.T) {
	s := testSet{space: Plane, coords: make([]float64, 2*5000)}
	q := Query{Point: []float64{3, 4}, Less: func(a, b uint32) bool { return a > b }}
	new(searchers).compare(t, &s, s.pack(t, Options{}), q, 3)
}

func TestWindowWithoutTarget(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Grid(1, 4096, 2)}
	q := Query{Window: Box{[]float64{0.25, math.Inf(-1)}, []float64{0.5, 0.125}}}
	var r Range
	got := sortedByID(readAll(t, &r, s.pack(t, Options{}), &q))
	if want := bruteTopK(&s, &q, math.MaxInt); len(want) != 17*9 || !slices.Equal(got, want) {
		t.Errorf("got %d entries, want %d", len(got), len(want))
	}
	if leaves := r.Stats().Leaves; leaves > 16 {
		t.Errorf("read %d leaves", leaves)
	}
}

func TestNodesRead(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 10000, 2)}
	tree := s.pack(t, Options{Fanout: 8, Build: Quadratic})
	var ss searchers
	saved := 0
	for target := range slices.Chunk(pointset.Uniform(2, 100, 2), 2) {
		for _, k := range []int{1, 5, 31} {
			read := map[Algorithm]Stats{}
			var found []Neighbor
			for _, a := range algorithms {
				found, _ = ss.topK.TopK(tree, &Query{Point: target, Algorithm: a}, k, nil)
				read[a] = ss.topK.Stats()
			}
			// Any exact search must read every node within the k-th distance.
			var optimal Stats
			for n := range tree.Nodes() {
				if Plane.MinDist(target, n.Box) <= found[k-1].Distance {
					optimal.Nodes++
					optimal.Leaves += 1 - min(n.Level, 1)
				}
			}
			_ = ss.cursor.Reset(tree, &Query{Point: target})
			for range k {
				ss.cursor.Next()
			}
			if read[BestFirst] != optimal || ss.cursor.Stats() != optimal {
				t.Fatalf("best-first read %v and the cursor %v, want %v", read[BestFirst], ss.cursor.Stats(), optimal)
			}
			if read[Promise].Nodes > read[DepthFirst].Nodes {
				t.Fatalf("promise pruning read %v, and plain depth-first %v", read[Promise], read[DepthFirst])
			}
			if read[Scan] != (Stats{tree.NumNodes(), tree.NumLeaves()}) {
				t.Fatalf("the scan read %v", read[Scan])
			}
			saved += read[DepthFirst].Nodes - read[Promise].Nodes
		}
	}
	if saved == 0 {
		t.Error("promise pruning saved nothing")
	}
}

func TestMildFiltersAreAskedLittle(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 10000, 2)}
	tree := s.pack(t, Options{})
	var searcher Searcher
	for self := range uint32(200) {
		for _, k := range []int{1, 10} {
			asked := 0
			q := Query{Point: s.entry(self), Accept: func(id uint32) bool { asked++; return id != self }}
			if found, err := searcher.TopK(tree, &q, k, nil); err != nil || len(found) != k || asked != k+1 {
				t.Fatalf("asked %d times to find %v; error %v", asked, found, err)
			}
		}
	}
}

func TestLimitsPrune(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 20000, 2)}
	tree, centre := s.pack(t, Options{}), []float64{0.5, 0.5}
	never := func(uint32) bool { return false }
	for name, q := range map[string]Query{
		"maximum":  {Point: centre, MaxDistance: 0.01, HasMaxDistance: true, Accept: never},
		"minimum":  {Point: centre, MinDistance: 0.69, Accept: never},
		"window":   {Point: centre, Window: Box{[]float64{0, 0}, []float64{0.05, 0.05}}, Accept: never},
		"farthest": {Point: centre, Farthest: true},
		"exact":    {Point: centre, Exact: func(id uint32) float64 { return Plane.Distance(centre, s.entry(id)) }},
	} {
		for _, q.Algorithm = range []Algorithm{BestFirst, DepthFirst, Promise} {
			var searcher Searcher
			if _, err := searcher.TopK(tree, &q, 5, nil); err != nil || searcher.Stats().Leaves > 20 {
				t.Errorf("%s, %v: read %v of %d leaves; error %v", name, q.Algorithm, searcher.Stats(), tree.NumLeaves(), err)
			}
		}
	}
}

func TestPollEndsASearch(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 20000, 2)}
	tree, stop := s.pack(t, Options{}), errors.New("stop")
	q := Query{Point: []float64{0, 0}, Accept: func(uint32) bool { return false }, Poll: func() error { return stop }}
	var ss searchers
	for _, q.Algorithm = range algorithms {
		if _, err := ss.topK.TopK(tree, &q, 1, nil); !errors.Is(err, stop) || ss.topK.Stats().Nodes != PollInterval {
			t.Errorf("%v: error %v after %v", q.Algorithm, err, ss.topK.Stats())
		}
	}
	for _, it := range []iterator{&ss.cursor, &ss.ranged} {
		_ = it.Reset(tree, &q)
		if _, ok := it.Next(); ok || !errors.Is(it.Err(), stop) {
			t.Errorf("%T: error %v", it, it.Err())
		}
	}
	ss.compare(t, &s, tree, Query{Point: q.Point}, 3)
}

func TestBadQueries(t *testing.T) {
	s := testSet{space: Plane, coords: []float64{1, 2}}
	tree, origin, nan := s.pack(t, Options{}), []float64{0, 0}, math.NaN()
	for i, c := range []struct {
		q    Query
		k    int
		want error
	}{
		{Query{}, 1, ErrOption},
		{Query{Point: origin}, -1, ErrOption},
		{Query{Point: origin, Algorithm: Scan + 1}, 1, ErrOption},
		{Query{Point: origin, MinDistance: nan}, 1, ErrOption},
		{Query{Point: origin, MaxDistance: nan, HasMaxDistance: true}, 1, ErrOption},
		{Query{Point: origin, Scale: 2}, 1, ErrOption},
		{Query{Point: origin, Boxes: []Box{{origin, origin}}}, 1, ErrOption},
		{Query{Point: []float64{0}}, 1, ErrDimension},
		{Query{Point: origin, Window: Box{Min: origin}}, 1, ErrDimension},
		{Query{Point: []float64{0, nan}}, 1, ErrCoordinate},
		{Query{Point: []float64{math.Inf(1), 0}}, 1, ErrCoordinate},
		{Query{Boxes: []Box{{[]float64{1, 1}, origin}}}, 1, ErrCoordinate},
		{Query{Point: origin, Window: Box{origin, []float64{1, nan}}}, 1, ErrCoordinate},
	} {
		if _, err := new(Searcher).TopK(tree, &c.q, c.k, nil); !errors.Is(err, c.want) {
			t.Errorf("case %d: got %v, want %v", i, err, c.want)
		}
	}
}

func TestWarmSearchesAllocateNothing(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Grid(1, 5000, 2)}
	tree := s.pack(t, Options{})
	var ss searchers
	dst := make([]Neighbor, 0, 100)
	for _, q := range []Query{{}, {Farthest: true}, {Accept: func(id uint32) bool { return id%9 == 0 }}} {
		q.Point = []float64{0.25, 0.25}
		allocs := testing.AllocsPerRun(3, func() {
			for _, q.Algorithm = range algorithms {
				dst, _ = ss.topK.TopK(tree, &q, 100, dst[:0])
			}
			for _, it := range []iterator{&ss.cursor, &ss.ranged} {
				_ = it.Reset(tree, &q)
				for range 100 {
					it.Next()
				}
			}
		})
		if allocs != 0 {
			t.Errorf("%+v: %v allocations", q, allocs)
		}
	}
}
