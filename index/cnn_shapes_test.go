package index

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/golang/geo/r3"
	"github.com/golang/geo/s2"
)

// A testShape is a point, a line or a triangle, measured without the package's own geometry.
type testShape struct {
	space    Space
	vertices []vec3
	filled   bool
}

func s2Point(v vec3) s2.Point { return s2.Point{Vector: r3.Vector{X: v.x, Y: v.y, Z: v.z}} }

func (s *testShape) contains(point []float64) bool {
	p, left := toVec3(point), 0
	for i, a := range s.vertices[:3] {
		b := s.vertices[i+1]
		if s.space == Sphere {
			left += bit(s2.RobustSign(s2Point(a), s2Point(b), s2Point(p)) > 0)
		} else {
			left += bit(b.sub(a).cross(p.sub(a)).z > 0)
		}
	}
	if s.space == Sphere && p.dot(s.vertices[0].add(s.vertices[1]).add(s.vertices[2])) < 0 {
		return false
	}
	return left%3 == 0
}

func (s *testShape) distance(p vec3) float64 {
	if s.filled && s.contains([]float64{p.x, p.y, p.z}) {
		return 0
	}
	least := math.Inf(1)
	for i, a := range s.vertices {
		b := s.vertices[min(i+1, len(s.vertices)-1)]
		if s.space == Sphere {
			least = min(least, EarthRadius*s2.DistanceFromSegment(s2Point(p), s2Point(a), s2Point(b)).Radians())
			continue
		}
		d, t := b.sub(a), 0.0
		if a != b {
			t = min(max(p.sub(a).dot(d)/d.norm2(), 0), 1)
		}
		least = min(least, math.Sqrt(a.add(d.times(t)).sub(p).norm2()))
	}
	return least
}

// A scene is some shapes and a route among them.
type scene struct {
	name   string
	shapes []testShape
	tree   *Tree
	route  *Route
	query  RouteQuery
	unit   float64 // about the distance between shapes
}

var sceneries = []struct {
	name  string
	space Space
	unit  float64
	place func(x, y float64) (float64, float64) // of a point from (0 0) to (8 8)
}{
	{"plane", Plane, 1, func(x, y float64) (float64, float64) { return x, y }},
	{"projected", Plane, 100, func(x, y float64) (float64, float64) { return 5e5 + 100*x, 5e6 + 100*y }},
	{"180th meridian", Sphere, 1e4, func(x, y float64) (float64, float64) { return 179.6 + x/10, y/10 - 0.4 }},
	{"pole", Sphere, 1e5, func(x, y float64) (float64, float64) { return 40 * x, 90 - y }},
	{"globe", Sphere, 2e6, func(x, y float64) (float64, float64) { return 37*x + 1, 19*y - 75 }},
}

// randomScene draws shapes that share vertices and borders, repeat, and lie on the route, if onGrid.
func randomScene(t *testing.T, r *rand.Rand, onlyPoints bool) *scene {
	scenery, onGrid := sceneries[r.IntN(len(sceneries))], r.IntN(2) == 0
	space := scenery.space
	vertex := func(x, y float64) vec3 {
		if onGrid {
			x, y = math.Round(x), math.Round(y)
		}
		x, y = scenery.place(min(max(x, 0), 8), min(max(y, 0), 8))
		if space == Sphere {
			v := UnitVector(x, y)
			return toVec3(v[:])
		}
		return vec3{x: x, y: y}
	}
	flat := func(vertices []vec3) (coords []float64) {
		for _, v := range vertices {
			coords = append(coords, []float64{v.x, v.y, v.z}[:space.Dim()]...)
		}
		return coords
	}
	s := &scene{name: fmt.Sprint(scenery.name, ", on a grid: ", onGrid), query: randomRouteQuery(r), unit: scenery.unit}
	set := testSet{space: space, boxes: !onlyPoints}
	var shapes []*Shape
	for range []int{1, 3, 10, 40, 120}[r.IntN(5)] {
		shape, x, y := testShape{space: space}, 8*r.Float64(), 8*r.Float64()
		for n := 1 + r.IntN(4)*bit(!onlyPoints); len(shape.vertices) < n; {
			shape.vertices = append(shape.vertices, vertex(x+3*r.Float64()-1.5, y+3*r.Float64()-1.5))
		}
		if v := shape.vertices; len(v) == 3 && v[1].sub(v[0]).cross(v[2].sub(v[0])).norm2() > 0 {
			isFlat := space == Sphere && math.Abs(v[0].dot(v[1].sub(v[0]).cross(v[2].sub(v[0])))) < 1e-12
			shape.vertices, shape.filled = append(v, v[0]), !isFlat
		}
		if len(s.shapes) > 0 && r.IntN(8) == 0 {
			shape = s.shapes[r.IntN(len(s.shapes))]
		}
		var contains func([]float64) bool
		if shape.filled {
			contains = shape.contains
		}
		made, err := NewShape(space, [][]float64{flat(shape.vertices)}, contains)
		if err != nil {
			t.Fatal(err)
		}
		s.shapes, shapes = append(s.shapes, shape), append(shapes, made)
		if onlyPoints {
			set.coords = append(set.coords, flat(shape.vertices)...)
		} else {
			set.coords = append(set.coords, flat([]vec3{made.boxes[0].lo, made.boxes[0].hi})...)
		}
	}
	s.tree = set.pack(t, routeTrees[r.IntN(len(routeTrees))])
	s.query.Shape = func(id uint32) (*Shape, error) { return shapes[id], nil }
	var route []vec3
	for n := 2 + r.IntN(3); len(route) < n; {
		route = append(route, vertex(8*r.Float64(), 8*r.Float64()))
		if r.IntN(8) == 0 {
			route = append(route, route[r.IntN(len(route))])
		}
	}
	s.route = mustRoute(t, space, flat(route)...)
	return s
}

func (s *scene) distance(id uint32, along float64) float64 {
	p := s.route.Point(s.route.At(along))
	return s.shapes[id].distance(toVec3(p[:]))
}

// tolerance is the error allowed in a distance. S2 loses digits from a quarter of the way round.
func (s *scene) tolerance(distance float64) float64 {
	if s.route.space == Sphere && distance > 0.49*math.Pi*EarthRadius {
		return 0.5
	}
	return s.route.size * 2e-13
}

func (s *scene) accepted() (ids []uint32) {
	for id := range uint32(len(s.shapes)) {
		if s.query.Accept == nil || s.query.Accept(id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// checkPosition compares a leg's neighbours with the distances at one of its positions. With
// strict, a shape that ties with a neighbour here and at the other position must not be preferred.
func (s *scene) checkPosition(leg Leg, k int, along, other float64, strict bool) error {
	reach := math.Inf(1)
	if s.query.HasMaxDistance {
		reach = s.query.MaxDistance
	}
	members := idsOf(leg.Neighbors)
	for _, n := range leg.Neighbors {
		if d := s.distance(n.ID, along); d > reach+s.tolerance(d) || d < n.Distance-s.tolerance(d) {
			return fmt.Errorf("at %v, neighbour %v is %v away", along, n, d)
		}
	}
	for _, id := range s.accepted() {
		d := s.distance(id, along)
		if slices.Contains(members, id) || d >= reach-s.tolerance(d) {
			continue
		}
		if len(members) < k {
			return fmt.Errorf("at %v, shape %d is missing at %v", along, id, d)
		}
		for _, m := range members {
			own := s.distance(m, along)
			ties := math.Abs(own-d) < s.route.size*1e-15 && s.distance(m, other) == s.distance(id, other)
			if own > d+s.tolerance(d) || (strict && ties && s.query.compare(id, m) < 0) {
				return fmt.Errorf("at %v, shape %d at %v comes before neighbour %d at %v", along, id, d, m, own)
			}
		}
	}
	return nil
}

func (s *scene) checkLegs(legs []Leg, k int) error {
	if len(s.accepted()) == 0 && !s.query.HasMaxDistance {
		if len(legs) > 0 {
			return errors.New("there are legs, but no shapes")
		}
		return nil
	}
	if len(legs) == 0 || legs[0].From.Fraction != 0 || legs[len(legs)-1].To.Fraction != 1 {
		return errors.New("the legs do not cover the route")
	}
	for i, leg := range legs {
		from, length := leg.From.Along, leg.To.Along-leg.From.Along
		switch {
		case i > 0 && (leg.From != legs[i-1].To || slices.Equal(idSet(leg.Neighbors), idSet(legs[i-1].Neighbors))):
			return fmt.Errorf("leg %d does not follow the last", i)
		case len(leg.Neighbors) > k || !inResultOrder(&s.query, leg.Neighbors):
			return fmt.Errorf("leg %d has the neighbours %v", i, leg.Neighbors)
		case length < 1e-9*s.route.Length():
			return fmt.Errorf("leg %d is a sliver: %v", i, legs[max(i-1, 0):min(i+2, len(legs))])
		}
		// The first and last of these hold the split points to 1e-9 of the route.
		margin := min(1e-9*s.route.Length(), length/2)
		for j, at := range []float64{margin, length - margin, 0.137 * length, 0.519 * length, 0.871 * length} {
			if err := s.checkPosition(leg, k, from+at, from+0.313*length, j > 1); err != nil {
				return fmt.Errorf("leg %d of %d, %v: %w", i, len(legs), leg, err)
			}
		}
		for _, n := range leg.Neighbors[:min(len(leg.Neighbors), 2)] {
			const samples = 16
			least := math.Inf(1)
			for j := range samples + 1 {
				least = min(least, s.distance(n.ID, from+length*float64(j)/samples))
			}
			if n.Distance > least+s.tolerance(least) || n.Distance < least-length/samples-s.tolerance(least) {
				return fmt.Errorf("leg %d has %v, but comes within about %v", i, n, least)
			}
		}
	}
	return nil
}

var sceneCount = 300

func TestCNNOfShapesAndWithinReachMatchesBruteForce(t *testing.T) {
	var searcher RouteSearcher
	for seed := range uint64(sceneCount) {
		r := rand.New(rand.NewPCG(seed, 1))
		onlyPoints := seed%3 == 0
		s := randomScene(t, r, onlyPoints)
		k := []int{1, 1, 2, 3, 200}[r.IntN(5)]
		s.query.Algorithm = cnnAlgorithms[r.IntN(len(cnnAlgorithms))]
		if onlyPoints || r.IntN(2) == 0 {
			s.query.HasMaxDistance, s.query.MaxDistance = true, s.unit*[]float64{0, 0.3, 1, 1, 2, 9.5}[r.IntN(6)]
		}
		legs, err := searcher.CNN(s.tree, s.route, k, &s.query)
		if err = cmp.Or(err, s.checkLegs(legs, k)); err != nil {
			t.Errorf("seed %d, %s, k = %d, %+v: %v", seed, s.name, k, s.query, err)
		}
	}
}

// checkPasses compares the passes of one shape with its distances at many positions.
func (s *scene) checkPasses(id uint32, passes []Passing, reach float64) error {
	const samples = 200
	var alongs []float64
	for i := range samples + 1 {
		alongs = append(alongs, s.route.Length()*float64(i)/samples)
	}
	for i, p := range passes {
		if d := s.distance(id, p.At.Along); math.Abs(d-p.Distance) > s.tolerance(d) || p.Distance > reach {
			return fmt.Errorf("pass %v is at %v", p, d)
		}
		if i > 0 && !s.leavesReach(id, passes[i-1].At.Along, p.At.Along, reach) {
			return fmt.Errorf("passes %v and %v are one", passes[i-1], p)
		}
	}
	// From each position in reach, the route stays so up to a pass that is at least as near.
	for _, along := range alongs {
		d := s.distance(id, along)
		covers := func(p Passing) bool {
			stays := true
			for i := 0.0; i < 20 && stays; i++ {
				stays = s.distance(id, along+(p.At.Along-along)*i/20) <= reach+s.tolerance(reach)
			}
			return stays && p.Distance <= d+s.tolerance(d)
		}
		if d < reach-s.tolerance(d) && !slices.ContainsFunc(passes, covers) {
			return fmt.Errorf("at %v it is %v away, but the passes are %v", along, d, passes)
		}
	}
	return nil
}

// leavesReach reports whether a shape is out of reach somewhere between two positions.
func (s *scene) leavesReach(id uint32, from, to, reach float64) bool {
	for samples := 2.0; samples < 1e5; samples *= 2 {
		for i := 1.0; i < samples; i += 2 {
			if s.distance(id, from+(to-from)*i/samples) > reach {
				return true
			}
		}
	}
	return false
}

func TestPassesMatchBruteForce(t *testing.T) {
	var searcher RouteSearcher
	repeated := 0
	for seed := range uint64(sceneCount / 3) {
		r := rand.New(rand.NewPCG(seed, 2))
		s := randomScene(t, r, seed%2 == 0)
		reach := s.unit * []float64{0, 0.3, 1, 1, 2, 9.5}[r.IntN(6)]
		all, err := searcher.Passes(s.tree, s.route, reach, &s.query)
		if err != nil || !slices.IsSortedFunc(all, func(p, q Passing) int { return cmp.Compare(p.At.Along, q.At.Along) }) {
			t.Fatalf("seed %d: error %v, passes %v", seed, err, all)
		}
		seen := 0
		for _, id := range s.accepted() {
			passes := slices.DeleteFunc(slices.Clone(all), func(p Passing) bool { return p.ID != id })
			seen, repeated = seen+len(passes), repeated+bit(len(passes) > 1)
			if err := s.checkPasses(id, passes, reach); err != nil {
				t.Errorf("seed %d, %s, within %v, shape %d: %v", seed, s.name, reach, id, err)
			}
		}
		if seen != len(all) {
			t.Errorf("seed %d: some passes are of shapes that the filter rejects", seed)
		}
	}
	if repeated == 0 {
		t.Error("no shape was passed twice")
	}
}

// streets returns the sides of the blocks of a square town, each so many times.
func streets(t *testing.T, side, copies int) (*Tree, *RouteQuery) {
	set := testSet{space: Plane, boxes: true}
	for i := range side * side * copies {
		x, y := float64(i%side), float64(i/side%side)
		set.coords = append(set.coords, x, y, x+1, y, x, y, x, y+1)
	}
	return set.pack(t, Options{}), &RouteQuery{Shape: func(id uint32) (*Shape, error) {
		return NewShape(Plane, [][]float64{set.entry(id)}, nil)
	}}
}

func TestCNNOfShapesPrunesAndStops(t *testing.T) {
	var searcher RouteSearcher
	for _, town := range []struct{ side, copies, mostShapes int }{{150, 1, 3000}, {3, 300, 5400}} {
		tree, q := streets(t, town.side, town.copies)
		shape, shapes, polls := q.Shape, 0, 0
		q.Shape = func(id uint32) (*Shape, error) { shapes++; return shape(id) }
		q.Poll = func() error { polls++; return nil }
		route := mustRoute(t, Plane, 0.1, 0.3, float64(town.side)-0.2, float64(town.side)/2)
		legs, err := searcher.CNN(tree, route, 1, q)
		t.Log(len(legs), shapes, polls, searcher.Stats())
		if err != nil || len(legs) < town.side || shapes > town.mostShapes || polls > 200 {
			t.Errorf("%+v: %d legs from %d shapes, with %d polls, and error %v", town, len(legs), shapes, polls, err)
		}
		stop := errors.New("stop")
		q.Poll = func() error { return stop }
		if _, err := searcher.CNN(tree, route, 1, q); !errors.Is(err, stop) {
			t.Errorf("CNN ends with %v", err)
		}
		if _, err := searcher.Passes(tree, route, 5, q); !errors.Is(err, stop) {
			t.Errorf("Passes ends with %v", err)
		}
	}
}

func TestCNNReadsNothingOutOfReach(t *testing.T) {
	set := testSet{space: Plane}
	for i := range 10_000 {
		set.coords = append(set.coords, float64(i), 100)
	}
	var searcher RouteSearcher
	q := &RouteQuery{MaxDistance: 99, HasMaxDistance: true}
	legs, err := searcher.CNN(set.pack(t, Options{}), mustRoute(t, Plane, 0, 0, 10_000, 0), 1, q)
	if err != nil || len(legs) != 1 || len(legs[0].Neighbors) != 0 || searcher.Stats().Leaves > 0 {
		t.Errorf("the legs are %v, after %+v, with error %v", legs, searcher.Stats(), err)
	}
}
