//go:build !purego

package index

import "golang.org/x/sys/cpu"

// useAVX2 and useAVX512 choose between the kernels and their twins. Only tests change them.
var (
	useAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasPOPCNT
	// VBMI2 marks the processors, from Ice Lake and Zen 4 on, whose clock these instructions do not slow.
	useAVX512 = useAVX2 && cpu.X86.HasBMI2 && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL &&
		cpu.X86.HasAVX512VBMI2
)

// group is the number of values that an AVX-512 kernel takes at once.
const group = 32

// fitsGroup reports whether an AVX-512 kernel can take so many values, and has room to write a whole group.
func fitsGroup(count, room int) bool { return useAVX512 && count <= group && room >= group }

// The assembly checks no bounds, so each function here does it for its kernel.

func minDist2(n *node, lo, hi, out []float64) {
	if !useAVX2 {
		minDist2Go(n, lo, hi, out)
		return
	}
	_, _, _ = lo[n.dim-1], hi[n.dim-1], out[roundUp(n.len())-1]
	switch {
	case !n.points || &lo[0] != &hi[0]:
		minDist2AVX2(n, &lo[0], &hi[0], &out[0])
	case fitsGroup(n.len(), len(out)):
		pointDist2AVX512(n, &lo[0], &out[0])
	default:
		pointDist2AVX2(n, &lo[0], &out[0])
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
	if fitsGroup(len(keys), group) {
		return nextKeyAVX512(&keys[0], len(keys), last)
	}
	return nextKeyAVX2(&keys[0], len(keys), last)
}

func nodeKeys(n *node, p []float64, keys []key, firstTag int) (first, second key) {
	if !useAVX2 {
		return nodeKeysGo(n, p, keys, firstTag)
	}
	_, _ = p[n.dim-1], keys[roundUp(n.len())-1]
	if fitsGroup(n.len(), len(keys)) {
		return nodeKeysAVX512(n, &p[0], &keys[0], firstTag)
	}
	return nodeKeysAVX2(n, &p[0], &keys[0], firstTag)
}

func countWithin(d2 []float64, bound float64) int {
	if !useAVX2 {
		return countWithinGo(d2, bound)
	}
	if useAVX512 {
		return countWithinAVX512(&d2[0], len(d2), bound)
	}
	return countWithinAVX2(&d2[0], len(d2), bound)
}

func keysWithin(d2 []float64, bound float64, keys []key) int {
	if !useAVX2 {
		return keysWithinGo(d2, bound, keys)
	}
	_ = keys[len(d2)+2*lanes-1]
	if useAVX512 {
		return keysWithinAVX512(&d2[0], len(d2), bound, &keys[0])
	}
	return keysWithinAVX2(&d2[0], len(d2), bound, &keys[0])
}

// maxRanked is the most keys for which comparing every pair beats a usual sort.
const maxRanked = 512

func sortKeys(keys, spare []key) []key {
	if !useAVX2 || len(keys) < 2 || len(keys) > maxRanked {
		return sortKeysGo(keys)
	}
	_, _ = keys[:len(keys)+padding], spare[len(keys)-1]
	if fitsGroup(len(keys), len(spare)) {
		sortKeysAVX512(&keys[0], len(keys), &spare[0])
	} else {
		sortKeysAVX2(&keys[0], len(keys), &spare[0])
	}
	return spare[:len(keys)]
}

// packLanes has, for each mask of four lanes, the permutation of eight words
// that moves the lanes in the mask to the front.
//
//nolint:unused // keysWithinAVX2 reads it.
var packLanes = func() (table [1 << lanes][2 * lanes]uint32) {
	for mask := range table {
		words := table[mask][:0]
		for lane := range uint32(lanes) {
			if mask>>lane&1 != 0 {
				words = append(words, 2*lane, 2*lane+1)
			}
		}
	}
	return table
}()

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
func nodeKeysAVX2(n *node, p *float64, keys *key, firstTag int) (first, second key)

//go:noescape
func countWithinAVX2(d2 *float64, count int, bound float64) int

//go:noescape
func keysWithinAVX2(d2 *float64, count int, bound float64, keys *key) int

//go:noescape
func sortKeysAVX2(keys *key, count int, sorted *key)

//go:noescape
func pointDist2AVX512(n *node, p, out *float64)

//go:noescape
func nextKeyAVX512(keys *key, count int, last key) key

//go:noescape
func nodeKeysAVX512(n *node, p *float64, keys *key, firstTag int) (first, second key)

//go:noescape
func countWithinAVX512(d2 *float64, count int, bound float64) int

//go:noescape
func keysWithinAVX512(d2 *float64, count int, bound float64, keys *key) int

//go:noescape
func sortKeysAVX512(keys *key, count int, sorted *key)

// prefetch starts to bring a node's entries into the cache.
//
//go:noescape
func prefetch(n *node)
