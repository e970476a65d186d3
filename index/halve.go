package index

import (
	"math"
	"slices"
)

// maxHalvedDim is the most dimensions in which entries are packed by halving. In
// more, the few halvings above a leaf would leave most axes uncut.
const maxHalvedDim = 3

// A halver orders points so that full nodes of consecutive ones hardly overlap. It cuts them
// across their widest axis, always between whole subtrees, and then each part likewise (the
// VAMSplit R-tree of White and Jain 1996). A stretch of the Hilbert curve through skewed data
// has a box that covers much of its neighbours, and a search must read them all.
//
// With a fanout of 2, and points that are spread more in x than in y:
//
//	(9,0) (0,3) (1,0) (8,2) (2,3) (1,1)        a subtree has 4, so cut after the 4 least in x
//	(0,3) (1,0) (2,3) (1,1) | (9,0) (8,2)      those are spread more in y, and a leaf has 2
//	(1,0) (1,1) | (0,3) (2,3) | (9,0) (8,2)
type halver struct {
	fanout, dim int
	coords      []float64
	poll        func() error
	random      uint64 // the state of pick
}

// A spot is a point's position in coords, with its offsets from some origin in 32 bits each.
type spot struct {
	offsets  [maxHalvedDim]shortFloat
	position uint32
}

// rank orders spots along an axis. Duplicates go by position, which keeps the idRange of their nodes narrow.
func (s *spot) rank(axis int) uint64 { return uint64(s.offsets[axis])<<32 | uint64(s.position) }

// A shortFloat is the high half of a float64, changed so that it orders as an integer.
type shortFloat uint32

func shorten(x float64) shortFloat {
	high := uint32(math.Float64bits(x) >> 32)
	return shortFloat(high ^ (uint32(int32(high)>>31) | 1<<31))
}

func (s shortFloat) value() float64 {
	high := uint32(s) ^ (uint32(int32(^s)>>31) | 1<<31)
	return math.Float64frombits(uint64(high) << 32)
}

// halvedOrder returns the positions of the points of coords, in the order to pack them.
func halvedOrder(dim, fanout int, coords []float64, poll func() error) ([]uint32, error) {
	h := halver{fanout: fanout, dim: dim, coords: coords, poll: poll}
	spots := make([]spot, len(coords)/dim)
	for i := range spots {
		spots[i].position = uint32(i)
	}
	h.rebase(spots)
	if err := h.halve(spots); err != nil {
		return nil, err
	}
	order := make([]uint32, len(spots))
	for i := range spots {
		order[i] = spots[i].position
	}
	return order, nil
}

// pick returns a random number below n. The same points always give the same tree.
func (h *halver) pick(n int) int {
	// A linear congruential step, with Knuth's constants, is random enough and far cheaper than package rand.
	h.random = h.random*6364136223846793005 + 1442695040888963407
	return int((h.random >> 32) * uint64(n) >> 32)
}

// rebase takes one of the spots as the origin of their offsets. Halved coordinates keep every difference finite.
func (h *halver) rebase(spots []spot) {
	origin := h.coords[int(spots[h.pick(len(spots))].position)*h.dim:][:h.dim]
	for i := range spots {
		point := h.coords[int(spots[i].position)*h.dim:][:h.dim]
		for a, x := range point {
			spots[i].offsets[a] = shorten(x/2 - origin[a]/2)
		}
	}
}

func (h *halver) halve(spots []spot) error {
	if len(spots) <= h.fanout {
		return nil
	}
	const pollSize = 1 << 15
	if len(spots) >= pollSize {
		if err := h.poll(); err != nil {
			return err
		}
	}
	axis, blurred := h.widest(spots)
	if blurred {
		h.rebase(spots)
		axis, _ = h.widest(spots)
	}
	subtree := h.fanout
	for subtree*h.fanout < len(spots) {
		subtree *= h.fanout
	}
	half := (len(spots) + subtree - 1) / subtree / 2 * subtree
	h.selectLeast(spots, half, axis)
	if err := h.halve(spots[:half]); err != nil {
		return err
	}
	return h.halve(spots[half:])
}

// widest returns the axis on which a sample of the spots lie farthest apart. blurred says
// that they are so far from their origin that the offsets can hardly tell them apart.
func (h *halver) widest(spots []spot) (axis int, blurred bool) {
	// An offset has 20 bits of precision, and should leave 8 for the gaps.
	const fewestSamples, mostSamples, sharpness = 16, 256, 1 << 12
	samples := min(max(len(spots)/16, fewestSamples), mostSamples, len(spots))
	step := len(spots) / samples
	var widestGaps, greatestSize float64
	for a := range h.dim {
		var gaps, size float64
		for i := range samples / 2 {
			x, y := spots[i*step].offsets[a].value(), spots[(i+samples/2)*step].offsets[a].value()
			gaps, size = gaps+math.Abs(x-y), size+math.Abs(x)
		}
		if gaps > widestGaps {
			axis, widestGaps = a, gaps
		}
		greatestSize = max(greatestSize, size)
	}
	return axis, widestGaps < greatestSize/sharpness
}

// selectLeast moves the count least spots along an axis to the front (Hoare 1961).
func (h *halver) selectLeast(spots []spot, count, axis int) {
	for count > 0 && count < len(spots) {
		below := partition(spots, axis, h.pivot(spots, count, axis))
		if count <= below {
			spots = spots[:below]
		} else {
			spots, count = spots[below:], count-below
		}
	}
}

// pivot returns the rank of a spot before which there are about count.
func (h *halver) pivot(spots []spot, count, axis int) uint64 {
	random := func() uint64 { return spots[h.pick(len(spots))].rank(axis) }
	const sampledFrom = 1024
	if len(spots) < sampledFrom {
		a, b, c := random(), random(), random()
		sorted := [...]uint64{min(a, b, c), max(min(a, b), min(max(a, b), c)), max(a, b, c)}
		return sorted[bit(5*count > len(spots))+bit(5*count > 4*len(spots))]
	}
	var room [256]uint64
	sample := room[:min(len(spots)/64, len(room))]
	for i := range sample {
		sample[i] = random()
	}
	slices.Sort(sample)
	// Erring towards the middle leaves the next round the smaller part.
	at := count*len(sample)/len(spots) + 1
	if count > len(spots)/2 {
		at -= 2
	}
	return sample[at]
}

// partition moves the spots that rank below a pivot to the front, and returns their number.
// It never branches on them: each goes to the end of the front part, which grows if it belongs there.
func partition(spots []spot, axis int, pivot uint64) (below int) {
	_ = spots[0].offsets[axis]
	// Setting the first aside leaves a gap, so that the others move with no swap.
	first, gap := spots[0], &spots[0]
	for i := 1; i < len(spots); i++ {
		next, end := &spots[i], &spots[below]
		below += bit(next.rank(axis) < pivot)
		*gap = *end
		*end = *next
		gap = next
	}
	*gap = spots[below]
	spots[below] = first
	return below + bit(first.rank(axis) < pivot)
}
