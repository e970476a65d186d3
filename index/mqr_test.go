package index

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

func mustMQR(t testing.TB, ids []uint32, coords []float64) *MQRTree {
	t.Helper()
	tree, err := PackMQR(ids, coords)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

// mqrShape lists the boxes of a tree, leaving out piles, whose shape depends on order.
func mqrShape(tree *MQRTree) (boxes []string) {
	for n := range tree.Nodes() {
		if !slices.Equal(n.Box.Min, n.Box.Max) {
			boxes = append(boxes, fmt.Sprint(n.Entries, n.Box))
		}
	}
	return boxes
}

func TestMQRMatchesBruteForce(t *testing.T) {
	var searcher MQRSearcher
	for i, s := range pointSets(5, 200) {
		if s.space != Plane {
			continue
		}
		r, e := pointset.Rand(uint64(i)), mustMQR(t, nil, nil).Edit()
		// Every version is checked after all the edits, which must not disturb it.
		var versions []*MQRTree
		var models []testSet
		present := make([]bool, s.len())
		for round := range 5 {
			model := s
			model.dead = map[uint32]bool{}
			for _, j := range r.Perm(s.len()) {
				id, want := uint32(j), round == 0 || (round < 4 && r.IntN(round+1) == 0)
				if want && !present[id] {
					if err := e.Insert(id, s.entry(id)); err != nil {
						t.Fatal(err)
					}
				} else if !want && e.Delete(id, s.entry(id)) != present[id] {
					t.Fatalf("%s: deleting %d did not give %v", s.name, id, present[id])
				}
				present[id], model.dead[id] = want, !want
			}
			versions, models = append(versions, e.Tree()), append(models, model)
		}
		for v, tree := range versions {
			model := &models[v]
			ids := idsOf(bruteTopK(model, &Query{}, math.MaxInt))
			var coords []float64
			for _, id := range ids {
				coords = append(coords, s.entry(id)...)
			}
			if err := tree.Check(); err != nil || tree.Len() != len(ids) {
				t.Fatalf("%s: %d of %d points, error %v", s.name, tree.Len(), len(ids), err)
			}
			if !slices.Equal(mqrShape(tree), mqrShape(mustMQR(t, ids, coords))) {
				t.Fatalf("%s: edits and packing give different trees", s.name)
			}
			for range 25 {
				q, k := randomQuery(r, model, &s), []int{0, 1, 1, 3, 17, math.MaxInt}[r.IntN(6)]
				q.Farthest, q.Exact = false, nil
				if q.Point == nil {
					q.Point, q.Boxes = q.Boxes[0].Min, nil
				}
				want := bruteTopK(model, &q, k)
				for _, search := range []func(*MQRTree, *Query, int, []Neighbor) ([]Neighbor, error){searcher.TopK, searcher.Published} {
					if got, err := search(tree, &q, k, nil); err != nil || !slices.Equal(got, want) {
						t.Fatalf("%s, k = %d, %+v: got %v and error %v, want %v", s.name, k, q, got, err, want)
					}
				}
			}
		}
	}
}

func TestMQROfEqualPoints(t *testing.T) {
	place := []float64{1, 1}
	tree := mustMQR(t, nil, slices.Repeat(place, 20_000))
	for n := range tree.Nodes() {
		if n.Level > 10 {
			t.Fatalf("a pile has %d levels", n.Level)
		}
	}
	e := tree.Edit()
	if e.Delete(5, []float64{1, 2}) || e.Delete(20_000, place) || !e.Delete(0, place) || e.Delete(0, place) {
		t.Error("a deletion must match both id and place")
	}
	// Neighbouring floats must be parted, though no value lies between them.
	if err := errors.Join(e.Insert(0, []float64{math.Nextafter(1, 2), 1}), e.Tree().Check()); err != nil {
		t.Fatal(err)
	}
	got, err := new(MQRSearcher).TopK(e.Tree(), &Query{Point: place}, 3, nil)
	if err != nil || !slices.Equal(idsOf(got), []uint32{1, 2, 3}) || e.Len() != 20_000 {
		t.Errorf("got %v and error %v from %d points", got, err, e.Len())
	}
}

func TestMQRDoesNotFallBack(t *testing.T) {
	tree := mustMQR(t, nil, pointset.Exponential(1, 20_000, 2))
	var s MQRSearcher
	for _, target := range [][]float64{{0, 0}, {0.99, 0.99}, {-5, 0.1}} {
		q := Query{Point: target}
		if _, err := s.Published(tree, &q, 3, nil); err != nil || !s.Stats().WholeTree {
			t.Errorf("at %v the published search did %+v, with error %v", target, s.Stats(), err)
		}
		if _, err := s.TopK(tree, &q, 3, nil); err != nil || s.Stats().Nodes > 200 {
			t.Errorf("at %v the search did %+v, with error %v", target, s.Stats(), err)
		}
	}
}

func TestMQRErrors(t *testing.T) {
	tree, origin, stop := mustMQR(t, nil, pointset.Uniform(1, 1000, 2)), []float64{0, 0}, errors.New("stop")
	var s MQRSearcher
	for _, c := range []struct {
		q    Query
		k    int
		want error
	}{
		{Query{}, 1, ErrOption},
		{Query{Point: origin}, -1, ErrOption},
		{Query{Point: origin, Farthest: true}, 1, ErrOption},
		{Query{Point: []float64{0, 0, 0}}, 1, ErrDimension},
		{Query{Point: origin, Poll: func() error { return stop }}, 900, stop},
	} {
		found, err := s.TopK(tree, &c.q, c.k, nil)
		found, published := s.Published(tree, &c.q, c.k, found)
		if !errors.Is(err, c.want) || !errors.Is(published, c.want) || found != nil {
			t.Errorf("%+v: got %v and errors %v and %v, want %v", c, found, err, published, c.want)
		}
	}
	nan := []float64{0, math.NaN()}
	if _, err := PackMQR(nil, nan); !errors.Is(err, ErrCoordinate) || !errors.Is(tree.Edit().Insert(0, nan), ErrCoordinate) {
		t.Errorf("NaN gives %v", err)
	}
	slots := &tree.root.child.slots
	slots[0], slots[1] = slots[1], slots[0]
	if tree.Check() == nil {
		t.Error("Check misses entries in the wrong quadrants")
	}
}

func BenchmarkMQR(b *testing.B) {
	const n = 200_000
	set := testSet{space: Plane, coords: pointset.Uniform(1, n, 2)}
	tree := mustMQR(b, nil, set.coords)
	b.Run("pack", func(b *testing.B) {
		for b.Loop() {
			mustMQR(b, nil, set.coords)
		}
	})
	b.Run("k=10", func(b *testing.B) {
		var s MQRSearcher
		var found []Neighbor
		eachTarget(b, &set, func(q *Query) { found, _ = s.TopK(tree, q, 10, found[:0]) })
	})
	b.Run("move", func(b *testing.B) {
		e := tree.Edit()
		for id := uint32(0); b.Loop(); id = (id + 1) % n {
			e.Delete(id, set.entry(id))
			_ = e.Insert(id, set.entry(id))
		}
	})
}
