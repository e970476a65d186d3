package index

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// latticeTree returns a tree of points or boxes whose coordinates are small integers, so that
// many lie exactly on the sides and radii of a latticeRegion. Some have been deleted.
func latticeTree(t *testing.T, r *rand.Rand, dim int) *Tree {
	space, _ := Euclidean(dim)
	points, pack := r.IntN(2) == 0, PackBoxes
	if points {
		pack = Pack
	}
	var entries [][]float64
	for range r.IntN(3000) {
		entry := make([]float64, dim)
		for a := range dim {
			entry[a] = float64(r.IntN(40))
			if !points {
				entry = append(entry, entry[a]+float64(r.IntN(3)))
			}
		}
		entries = append(entries, entry)
	}
	fanouts := []int{3, 7, 32, 64, 65, 200}
	tree, err := pack(space, nil, slices.Concat(entries...), Options{Fanout: fanouts[r.IntN(len(fanouts))]})
	if err != nil {
		t.Fatal(err)
	}
	editor := tree.Edit()
	for id := 0; id < len(entries); id += 7 {
		editor.Delete(uint32(id), entries[id])
	}
	return editor.Tree()
}

// halfSpace is the figure in which the first coordinate is below a limit.
type halfSpace float64

func (h halfSpace) SideOfPoint(p []float64) Side { return h.SideOfBox(Box{p, p}) }

func (h halfSpace) SideOfBox(b Box) Side {
	switch {
	case b.Max[0] < float64(h):
		return Inside
	case b.Min[0] > float64(h):
		return Outside
	}
	return Unsure
}

func latticeRegion(r *rand.Rand, dim int) *Region {
	region := &Region{}
	boxed, round := r.IntN(2) == 0, r.IntN(2) == 0
	for range dim {
		if boxed {
			low, high := float64(r.IntN(25)), []float64{float64(15 + r.IntN(25)), math.Inf(1)}[r.IntN(4)/3]
			region.Window.Min, region.Window.Max = append(region.Window.Min, low), append(region.Window.Max, high)
			region.Core.Min, region.Core.Max = append(region.Core.Min, low+1), append(region.Core.Max, high)
		}
		if round {
			region.Centre = append(region.Centre, float64(r.IntN(40)))
		}
	}
	region.Inner2 = float64(r.IntN(600))
	region.Outer2 = region.Inner2 + float64(r.IntN(20))
	if r.IntN(3) == 0 {
		region.Figure = halfSpace(r.IntN(40))
	}
	return region
}

// sideByDefinition places one entry as the comments of Region say.
func sideByDefinition(r *Region, b Box) Side {
	meets, within := true, true
	for a := range r.Window.Min {
		meets = meets && b.Max[a] >= r.Window.Min[a] && b.Min[a] <= r.Window.Max[a]
		within = within && b.Min[a] >= r.Core.Min[a] && b.Max[a] <= r.Core.Max[a]
	}
	if r.Centre != nil {
		var least, greatest float64
		for a, c := range r.Centre {
			least += math.Pow(c-min(max(c, b.Min[a]), b.Max[a]), 2)
			greatest += math.Pow(max(math.Abs(c-b.Min[a]), math.Abs(c-b.Max[a])), 2)
		}
		meets, within = meets && least <= r.Outer2, within && greatest <= r.Inner2
	}
	if r.Figure != nil {
		meets, within = meets && r.Figure.SideOfBox(b) != Outside, within && r.Figure.SideOfBox(b) == Inside
	}
	switch {
	case !meets:
		return Outside
	case within:
		return Inside
	}
	return Unsure
}

func findAll(t *testing.T, tree *Tree, region *Region, countOnly bool, stride int) (Matches, Stats) {
	var s RegionSearcher
	m := Matches{CountOnly: countOnly}
	err := s.Reset(tree, region)
	for err == nil && !s.Done() {
		err = s.Find(&m, stride)
	}
	if err != nil {
		t.Fatal(err)
	}
	return m, s.Stats()
}

func TestRegionSearcherAgreesWithBruteForce(t *testing.T) {
	r := rand.New(rand.NewPCG(17, 1))
	for round := range 60 {
		dim := 1 + round%5
		tree := latticeTree(t, r, dim)
		for range 8 {
			region := latticeRegion(r, dim)
			want := map[Side][]uint32{}
			for id, coords := range tree.All() {
				side := sideByDefinition(region, Box{coords[:dim], coords[len(coords)-dim:]})
				want[side] = append(want[side], id)
			}
			listed, _ := findAll(t, tree, region, false, 1+r.IntN(100))
			if !slices.Equal(listed.Certain, want[Inside]) || !slices.Equal(listed.Doubtful, want[Unsure]) {
				t.Fatalf("%+v: found %v, want %v and %v", region, listed, want[Inside], want[Unsure])
			}
			counted, _ := findAll(t, tree, region, true, 1+r.IntN(100))
			if counted.Count != len(want[Inside]) || counted.Certain != nil || !slices.Equal(counted.Doubtful, want[Unsure]) {
				t.Fatalf("%+v: counted %v, want %d and %v", region, counted, len(want[Inside]), want[Unsure])
			}
		}
	}
}

func TestRegionKernelsAgreeWithTheirTwins(t *testing.T) {
	r := rand.New(rand.NewPCG(17, 2))
	for range 3000 {
		dim, count, scale := 1+r.IntN(6), 1+r.IntN(150), []float64{1, 1e-160, 1e160}[r.IntN(3)]
		number := func() float64 { return scale * []float64{r.NormFloat64(), float64(r.IntN(3) - 1)}[r.IntN(2)] }
		numbers := func(n int) (list []float64) {
			for range n {
				list = append(list, number())
			}
			return list
		}
		n := newNode(dim, 0, r.IntN(2) == 0, count)
		n.count = uint16(count)
		for i := range count {
			entry := numbers(dim)
			for a := range dim {
				entry = append(entry, entry[a]+math.Abs(number()))
			}
			n.setCoords(i, entry)
		}
		b := blockOf(&n, r.IntN(count)&^(maskBits-1))
		used := ^uint64(0) >> (maskBits - b.count)
		check := func(kernel string, got, want masks) {
			if (masks{got.possible & used, got.certain & used}) != want {
				t.Fatalf("%s of %+v gives %x, and its twin %x", kernel, b, got, want)
			}
		}
		sides, centre, corner := numbers(4*dim), numbers(dim), make([]float64, dim)
		check("boxMasks", boxMasks(&b, sides), boxMasksGo(&b, sides))
		// A limit that some entry lies exactly on shows any difference in rounding.
		n.point(r.IntN(count), corner)
		for _, limit := range []float64{dist2(centre, corner), math.Nextafter(dist2(centre, corner), -1)} {
			check("ballMasks", ballMasks(&b, centre, limit, limit), ballMasksGo(&b, centre, limit, limit))
		}
	}
}

func TestCountingReadsOnlyTheBorder(t *testing.T) {
	const side = 400
	var coords []float64
	for i := range side * side {
		coords = append(coords, float64(i/side), float64(i%side))
	}
	tree, _ := Pack(Plane, nil, coords, Options{})
	window := Box{[]float64{10.5, 10.5}, []float64{390.5, 390.5}}
	m, stats := findAll(t, tree, &Region{Window: window, Core: window}, true, 1)
	if m.Count != 380*380 || stats.Leaves > tree.NumLeaves()/10 {
		t.Errorf("counted %d in %d of %d leaves", m.Count, stats.Leaves, tree.NumLeaves())
	}

	var s RegionSearcher
	stop := errors.New("stop")
	err := errors.Join(s.Reset(tree, &Region{Poll: func() error { return stop }}), s.Find(&Matches{}, side*side))
	if !errors.Is(err, stop) || s.Stats().Nodes > PollInterval {
		t.Errorf("a cancelled search gave %v after %d nodes", err, s.Stats().Nodes)
	}
	if err := s.Reset(tree, &Region{Window: window}); !errors.Is(err, ErrDimension) {
		t.Errorf("a window with no core gave %v", err)
	}
}
