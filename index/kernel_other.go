//go:build !amd64 || purego

package index

// useAVX2 is false wherever there are no kernels in assembly.
var useAVX2 = false

func minDist2(n *node, lo, hi, out []float64) { minDist2Go(n, lo, hi, out) }

func extremes(lo, hi []float64) (least, greatest float64) { return extremesGo(lo, hi) }

func makeKeys(d2 []float64, count int, keys []key) key { return makeKeysGo(d2, count, keys) }

func nextKey(keys []key, last key) key { return nextKeyGo(keys, last) }

func offer(list []key, d2 []float64, first int, bound float64) { offerGo(list, d2, first, bound) }

func prefetch(*node) {}
