package index

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/golang/geo/r3"
	"github.com/golang/geo/s2"
)

var (
	cnnAlgorithms = []CNNAlgorithm{CNNBestFirst, CNNDepthFirst, CNNTP, CNNScan}
	routeTrees    = []Options{{}, {Fanout: 4}, {Fanout: 7, Build: RStar}, {Fanout: 5, Build: Quadratic}}
)

func mustRoute(t testing.TB, space Space, coords ...float64) *Route {
	t.Helper()
	r, err := NewRoute(space, coords)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// degrees converts pairs of longitude and latitude to unit vectors.
func degrees(lonLat ...float64) []float64 {
	return onSphere(lonLat, func(lon, lat float64) (float64, float64) { return lon, lat })
}

// routeSets returns the point sets among which a route can run.
func routeSets(seed uint64, n int) []testSet {
	return slices.DeleteFunc(pointSets(seed, n), func(s testSet) bool {
		size := slices.Max(s.coords)
		return s.space != Sphere && (s.space != Plane || size > 2 || size < 1e-3)
	})
}

// randomVertices draws a route among a set's points: through them and between
// them, with repeated vertices and doubling back.
func randomVertices(r *rand.Rand, s *testSet) []float64 {
	dim := s.space.Dim()
	somePoint := func() vec3 { return toVec3(s.entry(uint32(r.IntN(s.len())))) }
	var vertices []vec3
	for n := 2 + r.IntN(4); len(vertices) < n; {
		v, last := somePoint(), len(vertices)-1
		switch how := r.IntN(6); {
		case how <= 1 && last >= how:
			v = vertices[last-how]
		case how <= 4:
			v = v.add(somePoint()).times(0.5)
			if s.space == Sphere {
				v = v.add(vec3{z: 1e-9}).unit()
			}
		}
		if last < 0 || s.space == Plane || v.add(vertices[last]).norm2() > 1e-6 {
			vertices = append(vertices, v)
		}
	}
	var coords []float64
	for _, v := range vertices {
		coords = append(coords, []float64{v.x, v.y, v.z}[:dim]...)
	}
	return coords
}

// randomRouteQuery draws a filter and an order of ties.
func randomRouteQuery(r *rand.Rand) RouteQuery {
	var q RouteQuery
	if r.IntN(2) == 0 {
		q.Less = func(a, b uint32) bool { return a*2654435761 < b*2654435761 }
	}
	if r.IntN(3) == 0 {
		every := uint32(2 + r.IntN(20))
		q.Accept = func(id uint32) bool { return id%every == 1 }
	}
	return q
}

func (s *testSet) deleteSome(r *rand.Rand) {
	s.dead = map[uint32]bool{}
	for range s.len() / 3 {
		s.dead[uint32(r.IntN(s.len()))] = true
	}
}

// tolerance is the error allowed in a distance: 1e-11 of the plane, or 0.06 mm.
func tolerance(space Space) float64 {
	if space == Sphere {
		return 1e-11 * EarthRadius
	}
	return 1e-11
}

// pathDistance is the distance from p to a line through positions, by S2 on the sphere.
func pathDistance(r *Route, path []Position, p []float64) float64 {
	least := math.Inf(1)
	for i := range path[1:] {
		a, b := r.Point(path[i]), r.Point(path[i+1])
		if r.Space() == Sphere {
			point := func(v []float64) s2.Point { return s2.Point{Vector: r3.Vector{X: v[0], Y: v[1], Z: v[2]}} }
			least = min(least, EarthRadius*s2.DistanceFromSegment(point(p), point(a[:]), point(b[:])).Radians())
			continue
		}
		dx, dy, t := b[0]-a[0], b[1]-a[1], 0.0
		if dx != 0 || dy != 0 {
			t = min(max(((p[0]-a[0])*dx+(p[1]-a[1])*dy)/(dx*dx+dy*dy), 0), 1)
		}
		least = min(least, math.Hypot(a[0]+t*dx-p[0], a[1]+t*dy-p[1]))
	}
	return least
}

// sameDistance compares two distances. Chords, and so S2, lose half their
// digits near the antipode, and S2 does at a quarter of the way round.
func sameDistance(space Space, a, b float64) bool {
	if space == Sphere && a > 0.49*math.Pi*EarthRadius {
		return math.Abs(a-b) < 0.5
	}
	return math.Abs(a-b) <= tolerance(space)
}

func idsOf(found []Neighbor) []uint32 {
	var ids []uint32
	for _, n := range found {
		ids = append(ids, n.ID)
	}
	return ids
}

func idSet(found []Neighbor) []uint32 { return slices.Sorted(slices.Values(idsOf(found))) }

// inResultOrder reports whether neighbours are sorted by distance and then by q.
func inResultOrder(q *RouteQuery, found []Neighbor) bool {
	return slices.IsSortedFunc(found, func(a, b Neighbor) int {
		if (&Query{Less: q.Less}).before(a, b) {
			return -1
		}
		return 1
	})
}
