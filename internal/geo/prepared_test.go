package geo_test

// These tests compare the SQL functions with brute force. Each shape comes many times, and in
// turn with others, so that it is measured in place, decoded afresh, and as a prepared shape.

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/golang/geo/s2"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pointset"
	"github.com/pgknn/pgknn/internal/types"
)

type place = [2]float64

// A figure is a line, or polygons that lie apart, with the paths that brute force reads.
type figure struct {
	paths  [][]place
	isArea bool
	value  types.Value
}

// star returns a ring of n vertices, whose distances from a centre wander between two radii.
func star(random *rand.Rand, n int, x, inner, outer float64, to func(x, y float64) (float64, float64)) []place {
	ring, step := make([]place, n+1), float64(1-2*random.IntN(2))*2*math.Pi/float64(n)
	for i := range n {
		sin, cos := math.Sincos(step * float64(i))
		r := inner + (outer-inner)*random.Float64()
		ring[i][0], ring[i][1] = to(x+r*cos, r*sin)
	}
	ring[n] = ring[0]
	return ring
}

func newFigure(t *testing.T, random *rand.Rand, of *types.Type, to func(x, y float64) (float64, float64)) figure {
	n, x := []int{6, 9, 17, 40, 300}[random.IntN(5)], 4*random.Float64()-2
	shell := star(random, n, x, 2, 3, to)
	f, format := figure{paths: [][]place{shell}, isArea: true}, "POLYGON(%s)"
	switch random.IntN(4) {
	case 0:
		f, format = figure{paths: [][]place{shell[:n]}}, "LINESTRING%s"
	case 1:
		f.paths, format = append(f.paths, star(random, n, x, 0.5, 1.5, to)), "POLYGON(%s,%s)"
	case 2:
		f.paths = append(f.paths, star(random, n, x, 1, 1.5, to), star(random, n, x, 0.3, 0.7, to))
		format = "MULTIPOLYGON((%s,%s),(%s))" // an island in a lake
	}
	var texts []any
	for _, path := range f.paths {
		texts = append(texts, list(len(path), func(i int) string { return fmt.Sprint(path[i][0], " ", path[i][1]) }))
	}
	var err error
	if f.value, err = of.Parse(fmt.Sprintf(format, texts...), nil); err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *figure) edges(yield func(a, b place) bool) {
	for _, path := range f.paths {
		for i := range len(path) - 1 {
			if !yield(path[i], path[i+1]) {
				return
			}
		}
	}
}

func (f *figure) someEdge(random *rand.Rand) (a, b place) {
	path := f.paths[random.IntN(len(f.paths))]
	i := random.IntN(len(path) - 1)
	return path[i], path[i+1]
}

// A caller calls SQL functions of two shapes as one query does, with a Call that lasts for each.
type caller struct {
	t     *testing.T
	of    *types.Type
	calls map[string]func(a, b types.Value) types.Value
}

func newCaller(t *testing.T, of *types.Type) *caller {
	return &caller{t, of, map[string]func(a, b types.Value) types.Value{}}
}

func (c *caller) call(name string, a, b types.Value) types.Value {
	if c.calls[name] == nil {
		match, err := function.Resolve("", name, []*types.Type{c.of, c.of}, nil)
		if !strings.HasPrefix(name, "st_") {
			match, err = function.ResolveOperator("", name, c.of, c.of)
		}
		if err != nil {
			c.t.Error(err)
			return types.Null
		}
		call := &function.Call{Args: match.Args, Result: match.Result}
		c.calls[name] = func(a, b types.Value) types.Value {
			v, err := match.Func.Eval(call, []types.Value{a, b})
			if err != nil {
				c.t.Error(name, err)
			}
			return v
		}
	}
	return c.calls[name](a, b)
}

func (c *caller) want(name string, a, b types.Value, want bool) {
	if got := c.call(name, a, b).Bool(); got != want {
		c.t.Errorf("%s(%s, %s) is %v", name, wkt(a), wkt(b), got)
	}
}

// wantDistance checks both orders, and that a copy of a, which has no prepared shape, gives the same bits.
func (c *caller) wantDistance(a, b types.Value, want, tolerance float64) {
	got, reversed := c.call("<->", a, b).Float(), c.call("<->", b, a).Float()
	afresh := c.call("<->", types.NewStr(strings.Clone(a.Str())), b).Float()
	if !(math.Abs(got-want) <= tolerance && math.Abs(reversed-want) <= tolerance) || got != afresh {
		c.t.Errorf("%s <-> %s is %v, reversed %v and afresh %v; want %v", wkt(a), wkt(b), got, reversed, afresh, want)
	}
}

func wkt(v types.Value) []byte { return geo.Decode(v.Str()).AppendWKT(nil, 17) }

// inParallel runs so many trials on each of a few goroutines, which share the prepared shapes.
func inParallel(t *testing.T, of *types.Type, trials int, try func(c *caller, random *rand.Rand)) {
	var running sync.WaitGroup
	for worker := range uint64(3) {
		running.Go(func() {
			c, random := newCaller(t, of), pointset.Rand(*seed+worker)
			for i := 0; i < trials**scale && !t.Failed(); i++ {
				try(c, random)
			}
		})
	}
	running.Wait()
	if geo.PreparedBytes() == 0 {
		t.Error("no shape was prepared")
	}
}

// onEvenGrid gives even integers, so that the middle of an edge is exact, and so is turn.
func onEvenGrid(x, y float64) (float64, float64) {
	return 2 * math.Round(x*1000), 2 * math.Round(y*1000)
}

func turn(a, b, c place) float64 { return (b[0]-a[0])*(c[1]-a[1]) - (b[1]-a[1])*(c[0]-a[0]) }

func liesOn(p, a, b place) bool {
	return turn(a, b, p) == 0 && (p[0]-a[0])*(p[0]-b[0])+(p[1]-a[1])*(p[1]-b[1]) <= 0
}

// locate finds p by the angle that the edges subtend there.
func (f *figure) locate(p place) geo.Location {
	line := f.paths[0]
	if !f.isArea && (p == line[0] || p == line[len(line)-1]) {
		return geo.Boundary
	}
	angle := 0.0
	for a, b := range f.edges {
		switch onEdge := liesOn(p, a, b); {
		case onEdge && f.isArea:
			return geo.Boundary
		case onEdge:
			return geo.Interior
		}
		angle += math.Atan2(turn(p, a, b), (a[0]-p[0])*(b[0]-p[0])+(a[1]-p[1])*(b[1]-p[1]))
	}
	if turns := int(math.Round(angle / (2 * math.Pi))); f.isArea && turns%2 != 0 {
		return geo.Interior
	}
	return geo.Exterior
}

func (f *figure) distanceToEdges(p place) float64 {
	least := math.Inf(1)
	for a, b := range f.edges {
		dx, dy := b[0]-a[0], b[1]-a[1]
		along := min(max(((p[0]-a[0])*dx+(p[1]-a[1])*dy)/(dx*dx+dy*dy), 0), 1)
		least = min(least, math.Hypot(a[0]+along*dx-p[0], a[1]+along*dy-p[1]))
	}
	return least
}

func planeFigures(t *testing.T, spread float64) []figure {
	random := pointset.Rand(*seed)
	figures := make([]figure, 40)
	for i := range figures {
		dx, dy := spread*random.Float64(), spread*random.Float64()
		size := []float64{1, 1, 0.25}[i%3]
		figures[i] = newFigure(t, random, types.Geometry, func(x, y float64) (float64, float64) {
			return onEvenGrid(x*size+dx, y*size+dy)
		})
	}
	return figures
}

func TestPointsAgainstShapesOnThePlane(t *testing.T) {
	figures := planeFigures(t, 0)
	inParallel(t, types.Geometry, 1500, func(c *caller, random *rand.Rand) {
		f := &figures[random.IntN(len(figures))]
		a, b := f.someEdge(random)
		x, y := onEvenGrid(10*random.Float64()-5, 7*random.Float64()-3.5)
		middle := place{(a[0] + b[0]) / 2, (a[1] + b[1]) / 2}
		p := []place{{x, y}, a, middle, {middle[0] + 1, middle[1]}, {x, a[1]}}[random.IntN(5)]
		point, at := types.NewStr(geo.NewPoint(p[0], p[1], 0)), f.locate(p)

		c.want("st_contains", f.value, point, at == geo.Interior)
		c.want("st_containsproperly", f.value, point, at == geo.Interior)
		c.want("st_within", point, f.value, at == geo.Interior)
		c.want("st_within", f.value, point, false)
		c.want("st_covers", f.value, point, at != geo.Exterior)
		c.want("st_coveredby", point, f.value, at != geo.Exterior)
		for _, pair := range [][2]types.Value{{f.value, point}, {point, f.value}} {
			c.want("st_intersects", pair[0], pair[1], at != geo.Exterior)
			c.want("st_disjoint", pair[0], pair[1], at == geo.Exterior)
			c.want("st_touches", pair[0], pair[1], at == geo.Boundary)
		}

		distance, tolerance := 0.0, 0.0
		if at == geo.Exterior {
			distance, tolerance = f.distanceToEdges(p), 1e-9
		}
		c.wantDistance(f.value, point, distance, tolerance)
		x, y, _ = geo.PointXY(c.call("st_closestpoint", f.value, point).Str())
		isOff := at == geo.Exterior && f.distanceToEdges(place{x, y}) > 1e-9
		if isOff || math.Abs(math.Hypot(x-p[0], y-p[1])-distance) > tolerance {
			t.Errorf("the closest point of %s to %v is (%v %v)", wkt(f.value), p, x, y)
		}
	})
}

func (f *figure) meets(g *figure) bool {
	for a, b := range f.edges {
		for c, d := range g.edges {
			crosses := turn(a, b, c)*turn(a, b, d) < 0 && turn(c, d, a)*turn(c, d, b) < 0
			if crosses || liesOn(a, c, d) || liesOn(b, c, d) || liesOn(c, a, b) || liesOn(d, a, b) {
				return true
			}
		}
	}
	return slices.ContainsFunc(f.paths, func(path []place) bool { return g.locate(path[0]) != geo.Exterior }) ||
		slices.ContainsFunc(g.paths, func(path []place) bool { return f.locate(path[0]) != geo.Exterior })
}

func TestShapesMeetOnThePlane(t *testing.T) {
	figures := planeFigures(t, 6)
	inParallel(t, types.Geometry, 200, func(c *caller, random *rand.Rand) {
		f, g := &figures[random.IntN(len(figures))], &figures[random.IntN(len(figures))]
		c.want("st_intersects", f.value, g.value, f.meets(g))
		c.want("st_disjoint", f.value, g.value, !f.meets(g))

		// A short line that ends on an edge, or just beside it.
		a, b := f.someEdge(random)
		x, y := (a[0]+b[0])/2+float64(random.IntN(3)-1), (a[1]+b[1])/2
		stub := figure{paths: [][]place{{{x, y}, {x + 5, y + 1}}}}
		c.want("st_intersects", f.value, types.NewStr(geo.NewLineString([]float64{x, y, x + 5, y + 1}, 0)), f.meets(&stub))
	})
}

// Small values are read in place. On a coarse grid they often only touch, and their rings may be invalid.
func TestSmallValuesMeetAsTheirShapesDo(t *testing.T) {
	s := sketcher{Rand: pointset.Rand(*seed), place: onGrid, empties: true, emptyMembers: true}
	outcomes := map[bool]int{}
	for i := range 1200 * *scale {
		s.dims = geo.Dims(i % 4)
		var values [2]types.Value
		for j := range values {
			var err error
			if values[j], err = types.Geometry.Parse(s.of(s.kind(geo.Collection)), nil); err != nil {
				t.Fatal(err)
			}
		}
		a, b := values[0].Str(), values[1].Str()
		got, ok := geo.SmallOnesIntersect(a, b)
		if !ok {
			continue
		}
		outcomes[got]++
		if got != geo.Plane.Matches(geo.Decode(a), geo.Decode(b), "T********", "*T*******", "***T*****", "****T****") {
			t.Fatalf("%s and %s: got %v", wkt(values[0]), wkt(values[1]), got)
		}
	}
	if min(outcomes[true], outcomes[false]) < 120 {
		t.Errorf("the outcomes are %v", outcomes)
	}
}

func s2Point(p place) s2.Point { return s2.PointFromLatLng(s2.LatLngFromDegrees(p[1], p[0])) }

// onSphere returns whether p is inside f, and the metres to its edges, as package s2 has them.
func (f *figure) onSphere(p place) (inside bool, metres float64) {
	to, metres := s2Point(p), math.Inf(1)
	for a, b := range f.edges {
		metres = min(metres, s2.DistanceFromSegment(to, s2Point(a), s2Point(b)).Radians()*index.EarthRadius)
	}
	for i := 0; i < len(f.paths) && f.isArea; i++ {
		var vertices []s2.Point
		for _, v := range f.paths[i][1:] {
			vertices = append(vertices, s2Point(v))
		}
		loop := s2.LoopFromPoints(vertices)
		loop.Normalize()
		inside = inside != loop.ContainsPoint(to)
	}
	return inside, metres
}

func TestPointsAgainstShapesOnTheSphere(t *testing.T) {
	centres := append([][2]float64{{0, 90}, {0, -90}, {180, 0}}, patches...)
	random := pointset.Rand(*seed)
	figures, maps := make([]figure, 36), make([]func(x, y float64) (float64, float64), 36)
	for i := range figures {
		centre := centres[i%len(centres)]
		maps[i] = around(centre[0], centre[1], math.Pow(10, 4*random.Float64()-3))
		figures[i] = newFigure(t, random, types.Geography, maps[i])
	}
	inParallel(t, types.Geography, 500, func(c *caller, random *rand.Rand) {
		i := random.IntN(len(figures))
		f := &figures[i]
		a, b := f.someEdge(random)
		lon, lat := maps[i](10*random.Float64()-5, 7*random.Float64()-3.5)
		middle := s2.LatLngFromPoint(s2.Interpolate(0.5, s2Point(a), s2Point(b)))
		p := []place{
			{lon, lat}, {lon, lat}, a, {middle.Lng.Degrees(), middle.Lat.Degrees()},
			{180, lat}, {-180, a[1]}, {lon, 90}, {lon, -90}, {math.Remainder(lon+180, 360), -lat},
		}[random.IntN(9)]
		point := types.NewStr(geo.NewPoint(p[0], p[1], geo.WGS84))

		const tolerance = 1e-4 // metres
		inside, distance := f.onSphere(p)
		if distance > tolerance || p == a {
			c.want("st_intersects", f.value, point, inside || p == a)
			c.want("st_covers", f.value, point, inside || p == a)
		}
		if inside {
			distance = 0
		}
		// Near the antipode, a chord says little about its arc.
		c.wantDistance(f.value, point, distance, tolerance+math.Pow(distance/2e7, 8))
	})
}
