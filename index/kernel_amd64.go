//go:build !purego

package index

import "golang.org/x/sys/cpu"

// useAVX2 chooses between the kernels and their twins. Only tests change it.
var useAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2

// The assembly checks no bounds, so each function here does it for its kernel.

func minDist2(n *node, lo, hi, out []float64) {
	if !useAVX2 {
		minDist2Go(n, lo, hi, out)
		return
	}
	_, _, _ = lo[n.dim-1], hi[n.dim-1], out[roundUp(n.len())-1]
	if n.points && &lo[0] == &hi[0] {
		pointDist2AVX2(n, &lo[0], &out[0])
	} else {
		minDist2AVX2(n, &lo[0], &hi[0], &out[0])
	}
}

func extremes(lo, hi []float64) (least, greatest float64) {
	if !useAVX2 || len(lo) < lanes {
		return extremesGo(lo, hi)
	}
	_ = hi[len(lo)-1]
	least, greatest = extremesAVX2(&lo[0], &hi[0], len(lo))
	return least + 0, greatest + 0
}

func makeKeys(d2 []float64, count int, keys []key) key {
	if !useAVX2 {
		return makeKeysGo(d2, count, keys)
	}
	_, _ = d2[roundUp(count)-1], keys[roundUp(count)-1]
	return makeKeysAVX2(&d2[0], count, &keys[0])
}

func nextKey(keys []key, last key) key {
	if !useAVX2 {
		return nextKeyGo(keys, last)
	}
	return nextKeyAVX2(&keys[0], len(keys), last)
}

func offer(list []key, d2 []float64, first int, bound float64) {
	if !useAVX2 {
		offerGo(list, d2, first, bound)
		return
	}
	_ = d2[:roundUp(len(d2))]
	offerAVX2(&list[0], len(list), &d2[0], len(d2), first, bound)
}

//go:noescape
func pointDist2AVX2(n *node, p, out *float64)

//go:noescape
func minDist2AVX2(n *node, lo, hi, out *float64)

//go:noescape
func extremesAVX2(lo, hi *float64, count int) (least, greatest float64)

//go:noescape
func makeKeysAVX2(d2 *float64, count int, keys *key) key

//go:noescape
func nextKeyAVX2(keys *key, count int, last key) key

//go:noescape
func offerAVX2(list *key, size int, d2 *float64, count, first int, bound float64)

// prefetch starts to bring a node's entries into the cache.
//
//go:noescape
func prefetch(n *node)
