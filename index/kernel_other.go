//go:build !amd64 || purego

package index

// These are false wherever there are no kernels in assembly.
var useAVX2, useAVX512 = false, false

func minDist2(n *node, lo, hi, out []float64) { minDist2Go(n, lo, hi, out) }

func extremes(lo, hi []float64) (least, greatest float64) { return extremesGo(lo, hi) }

func makeKeys(d2 []float64, count int, keys []key) key { return makeKeysGo(d2, count, keys) }

func nextKey(keys []key, last key) key { return nextKeyGo(keys, last) }

func nodeKeys(n *node, p []float64, keys []key, firstTag int) (first, second key) {
	return nodeKeysGo(n, p, keys, firstTag)
}

func countWithin(d2 []float64, bound float64) int { return countWithinGo(d2, bound) }

func keysWithin(d2 []float64, bound float64, keys []key) int { return keysWithinGo(d2, bound, keys) }

func sortKeys(keys, _ []key) []key { return sortKeysGo(keys) }

func prefetch(*node) {}
