package index

import (
	"errors"
	"maps"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

// holdsExactly checks a tree's structure and entries against its model.
func holdsExactly(t *testing.T, tree *Tree, s *testSet) {
	t.Helper()
	if err := tree.Check(); err != nil {
		t.Fatalf("%s, %+v: %v", s.name, tree.opts, err)
	}
	seen := map[uint32]bool{}
	for id, coords := range tree.All() {
		if s.dead[id] || seen[id] || !slices.Equal(coords, s.entry(id)) {
			t.Fatalf("%s, %+v: stray entry %d at %v", s.name, tree.opts, id, coords)
		}
		seen[id] = true
	}
	if want := s.len() - len(s.dead); len(seen) != want || tree.Len() != want {
		t.Fatalf("%s, %+v: %d entries, Len %d, want %d", s.name, tree.opts, len(seen), tree.Len(), want)
	}
}

func TestEditsLeaveOldTreesAlone(t *testing.T) {
	r := pointset.Rand(1)
	for i, points := range pointSets(3, 200) {
		s := points
		if i%5 == 0 {
			s = points.asBoxes()
		}
		s.dead = map[uint32]bool{}
		tree := s.pack(t, Options{Fanout: []int{3, 4, 7, 32}[r.IntN(4)], Build: Build(r.IntN(3))})
		history, e := map[*Tree]testSet{}, tree.Edit()
		// The tree shrinks to nothing, and then grows again.
		for step := range 2400 {
			id, grow := uint32(r.IntN(s.len())), step >= 1600
			if step >= 1400 && !grow {
				id = uint32(step - 1400)
			}
			if s.dead[id] && (grow || (step < 1400 && r.IntN(3) == 0)) {
				if err := e.Insert(id, s.entry(id)); err != nil {
					t.Fatal(err)
				}
				delete(s.dead, id)
			} else if !grow {
				if e.Delete(id, s.entry(id)) == s.dead[id] {
					t.Fatalf("%s: Delete(%d) = %v", s.name, id, s.dead[id])
				}
				s.dead[id] = true
			}
			if r.IntN(40) == 0 || step == 1599 {
				model := s
				model.dead, tree = maps.Clone(s.dead), e.Tree()
				history[tree] = model
				// An editor that is dropped leaves no trace.
				_ = tree.Edit().Insert(id, s.entry(id))
				tree.Edit().Delete(id, s.entry(id))
			}
		}
		for old, model := range history {
			holdsExactly(t, old, &model)
		}
		holdsExactly(t, e.Tree().Repack(), &s)
	}
}

func TestReadersDuringEdits(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 2000, 2)}
	e, q := s.pack(t, Options{Fanout: 8}).Edit(), Query{Point: []float64{0.5, 0.5}}
	var readers sync.WaitGroup
	for i, gone := range bruteTopK(&s, &q, 200) {
		tree := e.Tree()
		readers.Go(func() {
			if got, err := new(Searcher).TopK(tree, &q, 1, nil); err != nil || got[0] != gone {
				t.Errorf("version %d: got %v, %v; want %v", i, got, err, gone)
			}
		})
		e.Delete(gone.ID, s.entry(gone.ID))
	}
	readers.Wait()
}

func TestDeleteNeedsIDAndPlace(t *testing.T) {
	s := testSet{space: Plane, coords: []float64{0, 0, 1, 1}}
	e := s.pack(t, Options{}).Edit()
	if e.Delete(0, s.entry(1)) || e.Delete(2, s.entry(1)) || e.Delete(0, nil) || e.Len() != 2 {
		t.Error("deleted an entry that is not there")
	}
}

func TestWear(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 1000, 2)}
	for build := range Quadratic + 1 {
		fresh := s.pack(t, Options{Build: build})
		e := fresh.Edit()
		for id := range uint32(250) {
			e.Delete(id, s.entry(id))
			_ = e.Insert(id, s.entry(id))
		}
		if worn := e.Tree(); fresh.Wear() != 0 || worn.Wear() != 0.5 || worn.Repack().Wear() != 0 {
			t.Errorf("%v: wear %g, then %g, then %g", build, fresh.Wear(), worn.Wear(), worn.Repack().Wear())
		}
	}
}

// Papadopoulos and Manolopoulos (1997) measure 2.03 leaves at fanout 50, and
// bound the mean by 4.66. A tree with poor heuristics is exact, but reads more.
func TestTreesAreWellShaped(t *testing.T) {
	square := pointset.Uniform(1, 20000, 2)
	for _, s := range []testSet{
		{name: "square", space: Plane, coords: square},
		{name: "outlier", space: Plane, coords: append(slices.Clone(square), 1e30, 1e30)},
		{name: "line", space: Plane, coords: onAxis(square)},
		{name: "globe", space: Sphere, coords: onSphere(square, pointset.LonLat)},
	} {
		for build, most := range map[Build]float64{Hilbert: 2.4, RStar: 2, Quadratic: 4.66} {
			tree, leaves := s.pack(t, Options{Fanout: 50, Build: build}), 0
			var searcher Searcher
			for id := range uint32(500) {
				_, _ = searcher.TopK(tree, &Query{Point: s.entry(id)}, 2, nil)
				leaves += searcher.Stats().Leaves
			}
			if mean := float64(leaves) / 500; mean > most {
				t.Errorf("%s, %v: %g leaves a search", s.name, build, mean)
			}
		}
	}
}

func onAxis(square []float64) []float64 {
	line := slices.Clone(square)
	for i := 1; i < len(line); i += 2 {
		line[i] = 0
	}
	return line
}

func TestBadEntriesAndOptions(t *testing.T) {
	errOf := func(_ *Tree, err error) error { return err }
	empty, _ := Pack(Plane, nil, nil, Options{})
	_, noSpace := Euclidean(MaxDim + 1)
	for i, c := range []struct{ got, want error }{
		{errOf(Pack(Plane, nil, []float64{0, math.NaN()}, Options{})), ErrCoordinate},
		{errOf(Pack(Plane, nil, []float64{math.Inf(-1), 0}, Options{Build: RStar})), ErrCoordinate},
		{errOf(Pack(Sphere, nil, []float64{1, 1, 1}, Options{})), ErrCoordinate},
		{errOf(PackBoxes(Plane, nil, []float64{1, 1, 0, 2}, Options{})), ErrCoordinate},
		{empty.Edit().Insert(0, []float64{math.NaN(), 0}), ErrCoordinate},
		{empty.Edit().Insert(0, []float64{0, 0, 0}), ErrDimension},
		{errOf(Pack(Plane, nil, []float64{1, 2, 3}, Options{})), ErrDimension},
		{errOf(Pack(Plane, []uint32{1, 2}, []float64{1, 2}, Options{})), ErrDimension},
		{errOf(Pack(Space{}, nil, nil, Options{})), ErrDimension},
		{noSpace, ErrDimension},
		{errOf(Pack(Plane, nil, nil, Options{Fanout: MinFanout - 1})), ErrOption},
		{errOf(Pack(Plane, nil, nil, Options{Fanout: MaxFanout + 1})), ErrOption},
		{errOf(Pack(Plane, nil, nil, Options{Fanout: 10, MinFill: 6})), ErrOption},
		{errOf(Pack(Plane, nil, nil, Options{Build: Quadratic + 1})), ErrOption},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("case %d: got %v, want %v", i, c.got, c.want)
		}
	}
}

func TestCheckFindsALooseBox(t *testing.T) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 100, 2)}
	tree := s.pack(t, Options{})
	tree.root.hi(0)[0]++
	if tree.Check() == nil {
		t.Error("no error")
	}
}
