package index

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

// eachKernel runs test with the pure Go kernels, and with each other set that the processor has.
func eachKernel(t *testing.T, test func(t *testing.T)) {
	hasAVX2, hasAVX512 := useAVX2, useAVX512
	defer func() { useAVX2, useAVX512 = hasAVX2, hasAVX512 }()
	useAVX2, useAVX512 = false, false
	t.Run("go", test)
	if hasAVX2 {
		useAVX2 = true
		t.Run("avx2", test)
	}
	if hasAVX512 {
		useAVX512 = true
		t.Run("avx512", test)
	}
}

// A testSet is the plain model of a tree: entry i has the id i.
type testSet struct {
	name   string
	space  Space
	boxes  bool
	coords []float64
	dead   map[uint32]bool
}

func (s *testSet) width() int {
	if s.boxes {
		return 2 * s.space.Dim()
	}
	return s.space.Dim()
}

func (s *testSet) len() int                  { return len(s.coords) / s.width() }
func (s *testSet) entry(id uint32) []float64 { return s.coords[int(id)*s.width():][:s.width()] }

func (s *testSet) box(id uint32) Box {
	if s.boxes {
		return rect(s.entry(id)).box()
	}
	return Box{s.entry(id), s.entry(id)}
}

func (s *testSet) pack(t testing.TB, opts Options) *Tree {
	t.Helper()
	pack := Pack
	if s.boxes {
		pack = PackBoxes
	}
	tree, err := pack(s.space, nil, s.coords, opts)
	if err != nil {
		t.Fatal(err)
	}
	if len(s.dead) > 0 {
		e := tree.Edit()
		for id := range uint32(s.len()) {
			if s.dead[id] && !e.Delete(id, s.entry(id)) {
				t.Fatalf("%s: entry %d is missing", s.name, id)
			}
		}
		tree = e.Tree()
	}
	if err := tree.Check(); err != nil {
		t.Fatalf("%s, %+v: %v", s.name, opts, err)
	}
	return tree
}

// onSphere maps points of the unit square to unit vectors.
func onSphere(square []float64, place func(x, y float64) (lon, lat float64)) []float64 {
	var coords []float64
	for p := range slices.Chunk(square, 2) {
		v := UnitVector(place(p[0], p[1]))
		coords = append(coords, v[:]...)
	}
	return coords
}

// pointSets returns n points of every kind, in several spaces and at several scales.
func pointSets(seed uint64, n int) []testSet {
	var sets []testSet
	for i, kind := range pointset.Kinds {
		add := func(where string, space Space, coords []float64) {
			sets = append(sets, testSet{name: kind.Name + " " + where, space: space, coords: coords})
		}
		square := kind.Generate(seed, n, 2)
		add("plane", Plane, square)
		add("globe", Sphere, onSphere(square, pointset.LonLat))
		add("pole", Sphere, onSphere(square, func(x, y float64) (float64, float64) { return 360 * x, 90 - y }))
		add("180th meridian", Sphere, onSphere(square, func(x, y float64) (float64, float64) { return 179.5 + x, y - 0.5 }))
		dim := []int{1, 5, 3, 20, 4, 33, 64}[i]
		add(fmt.Sprint(dim, "-D"), Space{dim: uint8(dim)}, kind.Generate(seed, n, dim))
		scale := []float64{1e200, 1e-200, 1e-160, 1e154, math.MaxFloat64, 1e-320, 1e-150}[i]
		scaled := slices.Clone(square)
		for j, x := range scaled {
			scaled[j] = (2*x - 1) * scale
		}
		add(fmt.Sprint("times ", scale), Plane, scaled)
	}
	return sets
}

// asBoxes returns a set of the boxes around each point and a neighbour of it.
func (s testSet) asBoxes() testSet {
	out := testSet{name: s.name + " boxes", space: s.space, boxes: true}
	order := HilbertOrder(s.space, s.coords)
	for i, id := range order {
		r := rect(slices.Concat(s.entry(id), s.entry(id)))
		other := s.entry(order[(i+i%4)%len(order)])
		r.extend(slices.Concat(other, other))
		out.coords = append(out.coords, r...)
	}
	return out
}

// boxDistance is the least distance between two boxes.
func boxDistance(space Space, a, b Box) float64 {
	nearest := make([]float64, space.Dim())
	for i := range nearest {
		nearest[i] = min(max(b.Min[i], a.Min[i]), a.Max[i])
	}
	return space.MinDist(nearest, b)
}

// bruteTopK answers a query from its definition.
func bruteTopK(s *testSet, q *Query, k int) []Neighbor {
	var all []Neighbor
entries:
	for id := range uint32(s.len()) {
		b := s.box(id)
		if s.dead[id] || (q.Accept != nil && !q.Accept(id)) {
			continue
		}
		for a := range q.Window.Min {
			if b.Max[a] < q.Window.Min[a] || b.Min[a] > q.Window.Max[a] {
				continue entries
			}
		}
		d := 0.0
		switch {
		case q.Exact != nil:
			d = q.Exact(id)
		case q.Point != nil && s.boxes:
			d = s.space.MinDist(q.Point, b)
		case q.Point != nil:
			d = s.space.Distance(b.Min, q.Point)
		case q.Boxes != nil:
			d = math.Inf(1)
			for _, target := range q.Boxes {
				d = min(d, boxDistance(s.space, target, b))
			}
		}
		if !math.IsNaN(d) && d >= q.MinDistance && (!q.HasMaxDistance || d <= q.MaxDistance) {
			all = append(all, Neighbor{id, d})
		}
	}
	slices.SortFunc(all, func(a, b Neighbor) int {
		first := a.ID < b.ID
		if a.Distance != b.Distance {
			first = (q.Farthest && a.Distance > b.Distance) || (!q.Farthest && a.Distance < b.Distance)
		} else if q.Less != nil {
			first = q.Less(a.ID, b.ID)
		}
		if first {
			return -1
		}
		return 1
	})
	return all[:min(k, len(all))]
}
