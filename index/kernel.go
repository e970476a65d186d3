package index

import (
	"math"
	"slices"
	"unsafe"
)

// The kernels scan one node. Each has a twin in assembly that gives the same
// bits; these are the definition. Slices of results are a whole number of
// vectors long, and the values past the node's count mean nothing.

// minDist2Go sets out[i] to the squared distance between entry i and the box
// from lo to hi. For a point, lo and hi are the same.
func minDist2Go(n *node, lo, hi, out []float64) {
	out = out[:n.count]
	clear(out)
	for a := range int(n.dim) {
		l, h, mins, maxs := lo[a], hi[a], n.lo(a), n.hi(a)
		for i := range out {
			d := max(mins[i]-h, l-maxs[i], 0)
			out[i] += float64(d * d)
		}
	}
}

// maxDist2 raises out[i] to the greatest squared distance between a point of
// entry i and a point of the box from lo to hi.
func maxDist2(n *node, lo, hi, out []float64) {
	c, stride, dim := n.coords(), int(n.stride), int(n.dim)
	upper := n.columns() - dim
	for i := range n.len() {
		sum := 0.0
		for a := range dim {
			d := max(c[(upper+a)*stride+i]-lo[a], hi[a]-c[a*stride+i])
			sum += float64(d * d)
		}
		out[i] = max(out[i], sum)
	}
}

// extremesGo returns the least of lo and the greatest of hi, which are equally
// long and not empty.
func extremesGo(lo, hi []float64) (least, greatest float64) {
	least, greatest = lo[0], hi[0]
	for i, x := range lo {
		if x < least {
			least = x
		}
		if hi[i] > greatest {
			greatest = hi[i]
		}
	}
	return least + 0, greatest + 0
}

// A key is a squared distance whose lowest bits are replaced by a tag, which
// says whose distance it is. So keys are distinct, and finding the least key
// also finds its owner, without a branch. Keys order alike as integers and as
// floats.
//
// For entry 5, at a squared distance of 2.5:
//
//	2.5   0x4004_0000_0000_0000
//	key   0x4004_0000_0000_0005   tag 5, floor 2.5, ceil 2.5 + 2⁻³¹
type key uint64

const (
	tagMask key = 1<<20 - 1
	// maxKey has the bits of the greatest finite float.
	maxKey key = 0x7fef_ffff_ffff_ffff
	// noKey comes after every key. It has the bits of +Inf.
	noKey = maxKey + 1
)

func makeKey(d2 float64, tag int) key {
	return min(key(math.Float64bits(d2)), maxKey)&^tagMask | key(tag)
}

func (k key) tag() int { return int(k & tagMask) }

// floor returns a value that is not above the squared distance.
func (k key) floor() float64 { return math.Float64frombits(uint64(k &^ tagMask)) }

// ceil returns a value that is not below the squared distance.
func (k key) ceil() float64 { return math.Float64frombits(uint64(min((k|tagMask)+1, noKey))) }

// makeKeysGo tags the first count of d2 with their positions, pads keys with
// noKey, and returns the least. The two slices may share their memory.
func makeKeysGo(d2 []float64, count int, keys []key) key {
	least := noKey
	for i := range roundUp(count) {
		k := noKey
		if i < count {
			k = makeKey(d2[i], i)
		}
		keys[i], least = k, min(least, k)
	}
	return least
}

// nextKeyGo returns the least of the keys after last, or noKey.
func nextKeyGo(keys []key, last key) key {
	// Keys up to last wrap round to be the greatest.
	least := noKey - last - 1
	for _, k := range keys {
		least = min(least, k-last-1)
	}
	return least + last + 1
}

// nodeKeysGo sets keys to the keys of a node's entries by their squared distance
// from p, and returns the least two. The tags start at firstTag.
func nodeKeysGo(n *node, p []float64, keys []key, firstTag int) (first, second key) {
	keys = keys[:roundUp(n.len())]
	d2 := unsafe.Slice((*float64)(unsafe.Pointer(&keys[0])), len(keys))
	minDist2Go(n, p, p, d2)
	first = makeKeysGo(d2, n.len(), keys) + key(firstTag)
	for i := range n.len() {
		keys[i] += key(firstTag)
	}
	return first, nextKeyGo(keys, first)
}

// countWithinGo returns how many of d2 are at most bound.
func countWithinGo(d2 []float64, bound float64) int {
	count := 0
	for _, x := range d2 {
		if x <= bound {
			count++
		}
	}
	return count
}

// padding is how far past their results keysWithin and sortKeys may write.
const padding = 4 * lanes

// keysWithinGo puts in keys those of d2 that are at most bound, tagged with
// their positions, and returns their number.
func keysWithinGo(d2 []float64, bound float64, keys []key) int {
	count := 0
	for i, x := range d2 {
		if x <= bound {
			keys[count] = makeKey(x, i)
			count++
		}
	}
	return count
}

// sortKeysGo returns keys in order. Its twin puts them in spare.
func sortKeysGo(keys []key) []key {
	slices.Sort(keys)
	return keys
}
