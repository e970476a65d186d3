package index

import (
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

func TestKernelsMatchTheirTwins(t *testing.T) { eachKernel(t, compareKernels) }

func compareKernels(t *testing.T) {
	// The widest kernels run only where they have room to write 32 values.
	roomy := func(size int) []key { return make([]key, size+32) }
	r := pointset.Rand(1)
	for _, s := range pointSets(1, 400) {
		boxes := s.asBoxes()
		for _, fanout := range []int{3, 5, 14, 32, 67, 133} {
			s.pack(t, Options{Fanout: fanout}).root.walk(func(n *node) bool {
				size, target := roundUp(n.len()), boxes.box(uint32(r.IntN(s.len())))
				if r.IntN(2) == 0 {
					target.Max = target.Min
				}
				d2, d2Go := make([]float64, size+32), make([]float64, size)
				minDist2(n, target.Min, target.Max, d2)
				d2 = d2[:size]
				minDist2Go(n, target.Min, target.Max, d2Go)
				keys, keysGo := make([]key, size), make([]key, size)
				k := makeKeys(d2, n.len(), keys)
				same := k == makeKeysGo(d2Go, n.len(), keysGo) && slices.Equal(d2[:n.count], d2Go[:n.count]) && slices.Equal(keys, keysGo)
				for ; same && k != noKey; k = nextKey(keys, k) {
					same = nextKey(keys, k) == nextKeyGo(keys, k)
				}

				keys = roomy(size)
				first, second := nodeKeys(n, target.Min, keys, 96)
				firstGo, secondGo := nodeKeysGo(n, target.Min, keysGo, 96)
				same = same && first == firstGo && second == secondGo && slices.Equal(keys[:size], keysGo)

				bound := d2[r.IntN(n.len())]
				d2[r.IntN(n.len())] = math.NaN()
				keys = roomy(size)
				keys, keysGo = keys[:keysWithin(d2, bound, keys)], keysGo[:keysWithinGo(d2, bound, keysGo)]
				same = same && slices.Equal(keys, keysGo) && countWithin(d2, bound) == len(keys) && countWithinGo(d2, bound) == len(keys) &&
					slices.Equal(sortKeys(keys, roomy(size)), sortKeysGo(keysGo))

				lo, hi := extremes(n.lo(0), n.hi(0))
				loGo, hiGo := extremesGo(n.lo(0), n.hi(0))
				if !same || lo != loGo || hi != hiGo {
					t.Fatalf("%s, fanout %d: a node of %d at level %d differs", s.name, fanout, n.count, n.level)
				}
				return true
			})
		}
	}
}
