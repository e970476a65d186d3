package index

import (
	"cmp"
	"math"
	"slices"
)

// HilbertOrder returns the positions of the points of coords in their order
// along the Hilbert curve. Searches made in this order find the nodes that they
// need in the cache. Coordinates that are not finite only make the order worse.
func HilbertOrder(space Space, coords []float64) []uint32 {
	items := hilbertSort(space, coords)
	order := make([]uint32, len(items))
	for i, item := range items {
		order[i] = uint32(item)
	}
	return order
}

// hilbertSort returns one item per point, in the order of the curve. An item
// has the point's position in its low 32 bits, and a key above them.
func hilbertSort(space Space, coords []float64) []uint64 {
	s := hilbertSorter{dim: space.Dim(), coords: coords}
	items := make([]uint64, len(coords)/s.dim)
	s.spare = make([]uint64, len(items))
	for i := range items {
		items[i] = uint64(i)
	}
	if space.sphere {
		for i := range items {
			items[i] |= uint64(cubeKey(coords[3*i], coords[3*i+1], coords[3*i+2])) << 32
		}
	} else if !s.setKeys(items) {
		return items
	}
	s.sort(items)
	return items
}

type hilbertSorter struct {
	dim    int
	coords []float64
	spare  []uint64
}

// sort orders items by key. Keys are short, to sort fast; where many points
// share one, they get a curve of their own. So an outlier does no harm.
func (s *hilbertSorter) sort(items []uint64) {
	const crowd = 4
	radixSort(items, s.spare[:len(items)])
	for i := 0; i < len(items); {
		j := runEnd(items, i)
		if run := items[i:j]; len(run) > crowd && len(run) < len(s.spare) && s.setKeys(run) {
			s.sort(run)
		}
		i = j
	}
}

// setKeys keys items by a curve through the cube around their points. It
// reports whether the keys differ, which they do unless the points are equal.
func (s *hilbertSorter) setKeys(items []uint64) bool {
	if len(items) == 0 {
		return false
	}
	// Halved coordinates keep every difference finite.
	var lo, side [MaxDim]float64
	var axisBuf [MaxDim]int
	axes, widest := axisBuf[:0], 0.0
	for a := range s.dim {
		l, h := math.MaxFloat64, -math.MaxFloat64
		for _, item := range items {
			x := s.coords[int(uint32(item))*s.dim+a]
			if x < l {
				l = x
			}
			if x > h {
				h = x
			}
		}
		if lo[a], side[a] = l/2, h/2-l/2; side[a] > 0 {
			axes, widest = append(axes, a), max(widest, side[a])
		}
	}
	if len(axes) == 0 {
		return false
	}
	if len(axes) > 32 {
		slices.SortStableFunc(axes, func(a, b int) int { return cmp.Compare(side[b], side[a]) })
		axes = axes[:32]
	}
	bits := 32 / len(axes)
	scale := (float64(uint64(1)<<bits) - 1.0/1024) / widest
	var cell [32]uint32
	var differ uint64
	for i, item := range items {
		p := s.coords[int(uint32(item))*s.dim:]
		for j, a := range axes {
			cell[j] = uint32(int64((p[a]/2 - lo[a]) * scale))
		}
		key := cell[0]
		if len(axes) == 2 {
			key = hilbert2(cell[0], cell[1], 0)
		} else if len(axes) > 2 {
			key = hilbertN(cell[:len(axes)], bits)
		}
		items[i] = uint64(key)<<32 | uint64(uint32(item))
		differ |= items[i] ^ items[0]
	}
	return differ>>32 != 0
}

// hilbertSteps takes the curve four levels at a time. It maps an orientation
// and four bits each of x and y to eight bits of key and the next orientation.
// Bit 0 of an orientation swaps the axes, and bit 1 mirrors both.
var hilbertSteps = func() (steps [4 << 8]uint16) {
	for i := range steps {
		turn, key := i>>8, 0
		for b := 3; b >= 0; b-- {
			x, y := i>>(4+b)&1^turn>>1, i>>b&1^turn>>1
			if turn&1 != 0 {
				x, y = y, x
			}
			quadrant := 3*x ^ y
			key = key<<2 | quadrant
			turn ^= [4]int{1, 0, 0, 3}[quadrant]
		}
		steps[i] = uint16(turn<<8 | key)
	}
	return steps
}()

// hilbert2 returns the position of a cell on the curve through a grid of side 2¹⁶.
func hilbert2(x, y, turn uint32) uint32 {
	a := uint32(hilbertSteps[turn&3<<8|x>>8&0xf0|y>>12&15])
	b := uint32(hilbertSteps[a&0x300|x>>4&0xf0|y>>8&15])
	c := uint32(hilbertSteps[b&0x300|x&0xf0|y>>4&15])
	d := uint32(hilbertSteps[c&0x300|x<<4&0xf0|y&15])
	return a<<24 | b&0xff<<16 | c&0xff<<8 | d&0xff
}

// hilbertN returns the position of a cell on the curve through a grid of side
// 2^bits in any dimension (Skilling 2004). It overwrites cell.
func hilbertN(cell []uint32, bits int) uint32 {
	first := cell[0]
	for b := bits - 1; b > 0; b-- {
		low := uint32(1)<<b - 1
		first ^= low & -(first >> b & 1)
		for i := 1; i < len(cell); i++ {
			set := -(cell[i] >> b & 1)
			swap := (first ^ cell[i]) & low &^ set
			first ^= low&set | swap
			cell[i] ^= swap
		}
	}
	cell[0] = first
	var key uint32
	for b := bits - 1; b >= 0; b-- {
		for _, c := range cell {
			key = key<<1 | c>>b&1
		}
	}
	// What is left is a Gray code.
	for shift := 1; shift < 32; shift *= 2 {
		key ^= key >> shift
	}
	return key
}

// cubeKey returns the position of a direction on a curve that runs unbroken
// over the six faces of a cube, as in the S2 library. A curve through space
// would leave the sphere and come back elsewhere, which makes long leaves.
func cubeKey(x, y, z float64) uint32 {
	var face uint32
	var u, v float64
	switch ax, ay, az := math.Abs(x), math.Abs(y), math.Abs(z); {
	case ax >= ay && ax >= az && x >= 0:
		face, u, v = 0, y/x, z/x
	case ax >= ay && ax >= az:
		face, u, v = 3, z/x, y/x
	case ay >= az && y >= 0:
		face, u, v = 1, -x/y, z/y
	case ay >= az:
		face, u, v = 4, z/y, -x/y
	case z >= 0:
		face, u, v = 2, -x/z, -y/z
	default:
		face, u, v = 5, -y/z, -x/z
	}
	const half = 1<<15 - 1.0/1024
	return face<<29 | hilbert2(uint32(int64((u+1)*half)), uint32(int64((v+1)*half)), face&1)>>3
}

// runEnd returns the end of the run of items that have the key of items[i].
func runEnd(items []uint64, i int) int {
	j := i + 1
	for j < len(items) && items[j]>>32 == items[i]>>32 {
		j++
	}
	return j
}

// radixSort orders items by their high halves. Ties stay in order if their low
// halves ascend.
func radixSort(items, spare []uint64) {
	if len(items) < 256 {
		slices.Sort(items)
		return
	}
	const digit, mask = 11, 1<<11 - 1
	var starts [3][1 << digit]uint32
	for _, item := range items {
		starts[0][item>>32&mask]++
		starts[1][item>>(32+digit)&mask]++
		starts[2][item>>(32+2*digit)]++
	}
	from, to := items, spare
	for pass := range starts {
		start, sum := &starts[pass], uint32(0)
		for d, count := range start {
			start[d], sum = sum, sum+count
		}
		shift := uint(32+pass*digit) & 63
		for _, item := range from {
			d := item >> shift & mask
			to[start[d]] = item
			start[d]++
		}
		from, to = to, from
	}
	copy(items, from)
}
