package index

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

// checkLegs verifies legs against brute force at the ends and middle of each,
// and at every bend. Between those, no other point can come nearer.
func checkLegs(s *testSet, r *Route, q *RouteQuery, k int, legs []Leg) error {
	k = len(bruteTopK(s, &Query{Point: s.entry(0), Accept: q.Accept}, k))
	if (k == 0) != (len(legs) == 0) {
		return fmt.Errorf("%d legs of %d neighbours", len(legs), k)
	}
	var at Position
	for i, leg := range legs {
		ids := idSet(leg.Neighbors)
		switch {
		case leg.From != at || (i == len(legs)-1 && (leg.To.Fraction != 1 || leg.To.Along != r.Length())):
			return fmt.Errorf("leg %d leaves a gap: %+v", i, leg)
		case r.Length() > 0 && leg.To.Along-leg.From.Along < tolerance(s.space)/100:
			return fmt.Errorf("leg %d is a sliver: %+v", i, leg)
		case len(slices.Compact(slices.Clone(ids))) != k || !inResultOrder(q, leg.Neighbors):
			return fmt.Errorf("leg %d has neighbours %v", i, leg.Neighbors)
		case i > 0 && slices.Equal(ids, idSet(legs[i-1].Neighbors)):
			return fmt.Errorf("leg %d repeats the one before", i)
		}
		at = leg.To
		path := r.Path(nil, leg.From, leg.To)
		for _, n := range leg.Neighbors {
			if want := pathDistance(r, path, s.entry(n.ID)); !sameDistance(s.space, n.Distance, want) {
				return fmt.Errorf("leg %d passes %v, want distance %v", i, n, want)
			}
		}
		for _, place := range append(path, r.At((leg.From.Along+leg.To.Along)/2)) {
			p, farthest, nearestOther := r.Point(place), 0.0, math.Inf(1)
			for id := range uint32(s.len()) {
				d := s.space.Distance(p[:], s.entry(id))
				_, member := slices.BinarySearch(ids, id)
				switch qualifies := !s.dead[id] && (q.Accept == nil || q.Accept(id)); {
				case member && !qualifies:
					return fmt.Errorf("leg %d has entry %d, which does not qualify", i, id)
				case member:
					farthest = max(farthest, d)
				case qualifies:
					nearestOther = min(nearestOther, d)
				}
			}
			if farthest > nearestOther+tolerance(s.space) {
				return fmt.Errorf("leg %d at %+v has a neighbour at %v, but another is at %v", i, place, farthest, nearestOther)
			}
		}
	}
	return nil
}

// agreedLegs returns the legs that every algorithm finds on every tree.
func agreedLegs(t *testing.T, trees []*Tree, r *Route, k int, q RouteQuery) []Leg {
	t.Helper()
	want, err := new(RouteSearcher).CNN(trees[0], r, k, &q)
	if err != nil {
		t.Fatal(err)
	}
	var s RouteSearcher
	for _, tree := range trees {
		for _, q.Algorithm = range cnnAlgorithms {
			got, err := s.CNN(tree, r, k, &q)
			if err != nil || len(got) != len(want) {
				t.Fatalf("%v, %+v, k = %d on %v: %d legs and error %v, want %d", q.Algorithm, tree.opts, k, r.vertices, len(got), err, len(want))
			}
			for i, leg := range got {
				if math.Abs(leg.To.Fraction-want[i].To.Fraction) > 1e-9 || !slices.Equal(idsOf(leg.Neighbors), idsOf(want[i].Neighbors)) {
					t.Fatalf("%v, %+v, k = %d on %v: leg %d is\n%+v, want\n%+v", q.Algorithm, tree.opts, k, r.vertices, i, leg, want[i])
				}
			}
		}
	}
	return want
}

func (s *testSet) packEach(t *testing.T, shapes []Options) []*Tree {
	var trees []*Tree
	for _, opts := range shapes {
		trees = append(trees, s.pack(t, opts))
	}
	return trees
}

func TestCNNMatchesBruteForce(t *testing.T) {
	seed := uint64(0)
	eachKernel(t, func(t *testing.T) {
		seed++
		for i, s := range routeSets(seed, 150) {
			t.Run(s.name, func(t *testing.T) {
				r := pointset.Rand(seed<<8 + uint64(i))
				if r.IntN(2) == 0 {
					s.deleteSome(r)
				}
				trees := s.packEach(t, routeTrees)
				for _, k := range []int{1, 1, 2 + r.IntN(4), []int{9, 20, 140, math.MaxInt}[r.IntN(4)]} {
					route, q := mustRoute(t, s.space, randomVertices(r, &s)...), randomRouteQuery(r)
					if err := checkLegs(&s, route, &q, k, agreedLegs(t, trees, route, k, q)); err != nil {
						t.Fatalf("k = %d on %v: %v", k, route.vertices, err)
					}
				}
			})
		}
	})
}

// An exactLeg is a set of neighbours and the distance at which it ends.
type exactLeg struct {
	ids []uint32
	to  float64
}

// exactLegs answers a query on small integers without rounding. It ranks all the
// points between each two positions where a bisector crosses the route.
func exactLegs(points, vertices []float64, k int) []exactLeg {
	type ratio struct{ n, d int }
	var legs []exactLeg
	along := 0.0
	for v := vertices; len(v) >= 4; v = v[2:] {
		dx, dy := v[2]-v[0], v[3]-v[1]
		length := math.Hypot(dx, dy)
		if length == 0 && (along > 0 || len(v) > 4) {
			continue
		}
		// Point i is the nearer the less is c[i] - t·m[i], for t from 0 to 1.
		var c, m []int
		var ids []uint32
		cuts := []ratio{{0, 1}, {1, 1}}
		for p := range slices.Chunk(points, 2) {
			x, y, i := p[0]-v[0], p[1]-v[1], len(ids)
			c, m, ids = append(c, int(x*x+y*y)), append(m, int(2*(x*dx+y*dy))), append(ids, uint32(i))
			for j := range i {
				if n, d := c[i]-c[j], m[i]-m[j]; n*d > 0 && n*n < d*d {
					cuts = append(cuts, ratio{max(n, -n), max(d, -d)})
				}
			}
		}
		order := func(a, b ratio) int { return a.n*b.d - b.n*a.d }
		slices.SortFunc(cuts, order)
		cuts = slices.CompactFunc(cuts, func(a, b ratio) bool { return order(a, b) == 0 })
		for i, cut := range cuts[1:] {
			n, d := cuts[i].n+cut.n, cuts[i].d+cut.d // the mediant lies between
			slices.SortFunc(ids, func(a, b uint32) int { return cmp.Or((c[a]-c[b])*d-(m[a]-m[b])*n, cmp.Compare(a, b)) })
			set := slices.Sorted(slices.Values(ids[:k]))
			if len(legs) == 0 || !slices.Equal(set, legs[len(legs)-1].ids) {
				legs = append(legs, exactLeg{ids: set})
			}
			legs[len(legs)-1].to = along + length*float64(cut.n)/float64(cut.d)
		}
		along += length
	}
	return legs
}

// Lattices put many bisectors through one position, and along the route. The
// legs must be the exact ones even after a change of coordinates that rounds.
func TestCNNOnLatticesIsExact(t *testing.T) {
	for seed := range uint64(150) {
		r := pointset.Rand(seed)
		lattice := func(n, step int) (coords []float64) {
			for range 2 * n {
				coords = append(coords, float64(step*r.IntN(12/step)))
			}
			return coords
		}
		points, vertices, k := lattice(40, 2), lattice(2+r.IntN(3), 1), 1+r.IntN(1+r.IntN(12))
		if axis := r.IntN(4); axis < 2 {
			vertices[2+axis] = vertices[axis]
		}
		want := exactLegs(points, vertices, k)
		for _, frame := range []struct{ scale, angle, offset float64 }{{1, 0, 0}, {0.1, 0, -73.9}, {3.3, r.Float64() * 7, 5e5}} {
			place := func(coords []float64) (out []float64) {
				sin, cos := math.Sincos(frame.angle)
				for p := range slices.Chunk(coords, 2) {
					out = append(out, frame.offset+frame.scale*(p[0]*cos-p[1]*sin), frame.offset+frame.scale*(p[0]*sin+p[1]*cos))
				}
				return out
			}
			s := testSet{space: Plane, coords: place(points)}
			got := agreedLegs(t, s.packEach(t, routeTrees[:2]), mustRoute(t, Plane, place(vertices)...), k, RouteQuery{})
			if !slices.EqualFunc(got, want, func(a Leg, b exactLeg) bool {
				return slices.Equal(idSet(a.Neighbors), b.ids) && math.Abs(a.To.Along/frame.scale-b.to) < 1e-7
			}) {
				t.Fatalf("seed %d in %+v, k = %d on %v:\n%+v, want\n%+v", seed, frame, k, vertices, got, want)
			}
		}
	}
}

func TestCNNCases(t *testing.T) {
	const degree = math.Pi / 180 * EarthRadius
	var bisector []float64
	for i := range 200 {
		bisector = append(bisector, 10.3, 40+float64(i)/100)
	}
	for _, c := range []struct {
		name          string
		space         Space
		points, route []float64
		ids           []uint32
		ends          []float64
	}{
		{"three legs", Plane, []float64{1, 1, 5, 2, 9, 1, 5, 9}, []float64{0, 0, 10, 0}, []uint32{0, 1, 2}, []float64{3.375, 6.625, 10}},
		{"zero length", Plane, []float64{9, 9, 0, 5, 3, 4}, []float64{0, 0, 0, 0, 0, 0}, []uint32{1}, []float64{0}},
		{"doubling back", Plane, []float64{0, 1, 4, 1}, []float64{0, 0, 4, 0, 4, 0, 0, 0}, []uint32{0, 1, 0}, []float64{2, 6, 8}},
		{"touching a bisector", Plane, []float64{0.4, 1, 0, 1}, []float64{0, 0, 0.2, 0, 0, 0}, []uint32{1}, []float64{0.4}},
		{"close points, long route", Plane, []float64{0.016, -0.012, 0.008, -0.006}, []float64{-3e6, -4e6, 3e6, 4e6}, []uint32{1}, []float64{1e7}},
		{"huge coordinates", Plane, []float64{1e300, -1e300, 1, 1, -1e200, 0, 3, 1}, []float64{0, 0, 4, 0}, []uint32{1, 3}, []float64{2, 4}},
		{"along a meridian", Sphere, degrees(10.4, 41, 10.2, 41), degrees(bisector...), []uint32{0}, []float64{1.99 * degree}},
		{"across 180°", Sphere, degrees(179, 1, -179.5, 1), degrees(178, 0, -178, 0), []uint32{0, 1}, []float64{1.75 * degree, 4 * degree}},
		{"over the pole", Sphere, degrees(20, 88, 0, 90, -160, 86), degrees(20, 80, -160, 80), []uint32{0, 1, 2}, []float64{9 * degree, 12 * degree, 20 * degree}},
		{"nearly to the antipode", Sphere, degrees(0, 30, 100, 30, -100, 30), degrees(0, 0, 179.999999, 0), []uint32{0, 1}, []float64{50 * degree, 179.999999 * degree}},
		{"from the far side", Sphere, degrees(179, 0, -179, 0), degrees(-1, 0, 2, 0), []uint32{1, 0}, []float64{degree, 3 * degree}},
		{"centimetres apart", Sphere, degrees(5, 0, 5+2e-7, 0, 5+6e-7, 0), degrees(0, 0, 9, 0), []uint32{0, 1, 2}, []float64{(5 + 1e-7) * degree, (5 + 4e-7) * degree, 9 * degree}},
	} {
		t.Run(c.name, func(t *testing.T) {
			// Copies lose every tie, and give the trees several levels.
			for _, copies := range []int{1, 40} {
				s := testSet{space: c.space, coords: slices.Repeat(c.points, copies)}
				legs := agreedLegs(t, s.packEach(t, routeTrees[:2]), mustRoute(t, c.space, c.route...), 1, RouteQuery{})
				if len(legs) != len(c.ids) {
					t.Fatalf("legs are %+v", legs)
				}
				for i, leg := range legs {
					if leg.Neighbors[0].ID != c.ids[i] || math.Abs(leg.To.Along-c.ends[i]) > 1e-6 {
						t.Errorf("leg %d is %+v, want %d to %v", i, leg, c.ids[i], c.ends[i])
					}
				}
			}
		})
	}
}

// wander returns the vertices of a smooth random walk in the unit square.
func wander(seed uint64, n int, step float64) []float64 {
	r := pointset.Rand(seed)
	coords, x, y, heading := make([]float64, 0, 2*n), 0.5, 0.5, r.Float64()*7
	for range n {
		coords = append(coords, x, y)
		heading += r.NormFloat64() / 5
		if max(math.Abs(x-0.5), math.Abs(y-0.5)) > 0.45 {
			heading = math.Atan2(0.5-y, 0.5-x)
		}
		x, y = x+step*math.Cos(heading), y+step*math.Sin(heading)
	}
	return coords
}

func TestCNNOnALongRoute(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Clustered(1, 2000, 2)}
	trees, route := s.packEach(t, routeTrees[:1]), mustRoute(t, Plane, wander(1, 500, 0.004)...)
	for _, q := range []RouteQuery{{}, {Accept: func(id uint32) bool { return id%400 == 0 }}} {
		for _, k := range []int{1, 6} {
			if err := checkLegs(&s, route, &q, k, agreedLegs(t, trees, route, k, q)); err != nil {
				t.Error(err)
			}
		}
	}
}

// Poll is called in proportion to work, which makes it a clock without noise.
func TestCNNWorkFollowsOutput(t *testing.T) {
	tree := (&testSet{space: Plane, coords: pointset.Uniform(1, 100_000, 2)}).pack(t, Options{})
	var s RouteSearcher
	for _, algorithm := range cnnAlgorithms[:2] {
		work := func(vertices int) (polls int) {
			q := RouteQuery{Algorithm: algorithm, Poll: func() error { polls++; return nil }}
			if _, err := s.CNN(tree, mustRoute(t, Plane, wander(1, vertices, 0.001)...), 3, &q); err != nil {
				t.Fatal(err)
			}
			if nodes := s.Stats().Nodes; nodes > tree.NumNodes()*3/4 {
				t.Errorf("%v read %d of %d nodes", algorithm, nodes, tree.NumNodes())
			}
			return polls
		}
		if short, long := work(1000), work(10_000); long > 15*short {
			t.Errorf("%v did %d units of work, then %d for 10 times the route", algorithm, short, long)
		}
	}
}

func TestRouteSearchErrors(t *testing.T) {
	set := testSet{space: Plane, coords: pointset.Uniform(1, 20_000, 2)}
	tree, route := set.pack(t, Options{}), mustRoute(t, Plane, wander(1, 300, 0.01)...)
	boxes := (&testSet{space: Plane, boxes: true, coords: []float64{0, 0, 1, 1}}).pack(t, Options{})
	var s RouteSearcher
	expect := func(want error, found int, err error) {
		t.Helper()
		if !errors.Is(err, want) || found != 0 {
			t.Errorf("got %d results and error %v, want %v", found, err, want)
		}
	}
	cnn := func(want error, tree *Tree, r *Route, k int, q *RouteQuery) {
		t.Helper()
		legs, err := s.CNN(tree, r, k, q)
		expect(want, len(legs), err)
	}
	cnn(ErrNotPoints, boxes, route, 1, nil)
	cnn(ErrOption, tree, route, -1, nil)
	cnn(ErrOption, tree, route, 1, &RouteQuery{Algorithm: CNNScan + 1})
	cnn(ErrDimension, tree, mustRoute(t, Sphere, degrees(0, 0, 1, 1)...), 1, nil)
	cnn(nil, tree, route, 0, nil)
	cnn(nil, (&testSet{space: Plane}).pack(t, Options{}), route, 1, nil)
	found, err := s.Corridor(tree, route, math.NaN(), nil)
	expect(ErrOption, len(found), err)

	stop := errors.New("stop")
	q := RouteQuery{Poll: func() error { return stop }}
	found, err = s.Corridor(tree, route, 1, &q)
	expect(stop, len(found), err)
	for _, q.Algorithm = range cnnAlgorithms {
		for _, k := range []int{1, 500, math.MaxInt} {
			cnn(stop, tree, route, k, &q)
		}
		cnn(nil, tree, route, 1, &RouteQuery{Algorithm: q.Algorithm, Accept: func(uint32) bool { return false }})
	}
	// The searcher is sound after a search that it gave up.
	cnn(stop, tree, route, 2, &q)
	short := mustRoute(t, Plane, 0.5, 0.5, 0.52, 0.51)
	legs, err := s.CNN(tree, short, 2, nil)
	if err := errors.Join(err, checkLegs(&set, short, &RouteQuery{}, 2, legs)); err != nil {
		t.Error(err)
	}
}

func TestWarmCNNAllocatesNothing(t *testing.T) {
	tree := (&testSet{space: Plane, coords: pointset.Uniform(1, 20_000, 2)}).pack(t, Options{})
	route := mustRoute(t, Plane, wander(1, 10, 0.02)...)
	var s RouteSearcher
	if n := testing.AllocsPerRun(5, func() { _, _ = s.CNN(tree, route, 3, nil) }); n != 0 {
		t.Errorf("a search allocates %v times", n)
	}
}

func BenchmarkCNN(b *testing.B) {
	tree := (&testSet{space: Plane, coords: pointset.Uniform(1, 1_000_000, 2)}).pack(b, Options{})
	var s RouteSearcher
	run := func(name string, k, vertices int, step float64) {
		var routes []*Route
		for seed := range uint64(1 + 400/vertices) {
			routes = append(routes, mustRoute(b, Plane, wander(seed, vertices, step)...))
		}
		b.Run(fmt.Sprintf("%s/k=%d", name, k), func(b *testing.B) {
			total := 0
			for i := 0; b.Loop(); i++ {
				legs, _ := s.CNN(tree, routes[i%len(routes)], k, nil)
				total += len(legs)
			}
			b.ReportMetric(float64(total)/float64(b.N), "legs")
			b.ReportMetric(float64(s.Stats().Nodes), "nodes")
		})
	}
	for _, k := range []int{1, 5, 100} {
		run("segment", k, 2, 0.125)
	}
	for _, vertices := range []int{100, 1000, 10_000} {
		run(fmt.Sprint("vertices=", vertices), 1, vertices, 0.001)
	}
}
