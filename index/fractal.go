package index

import (
	"math"
	"math/bits"
	"slices"
)

// Fractal describes how a set of points fills space: about 1 along a line, and
// 2 over an area, whatever the number of coordinates (Belussi and Faloutsos
// 1995). Equal points count once. Fewer than two distinct points have dimension 0.
type Fractal struct {
	// N is the number of points, and Distinct the number of places that they take.
	N, Distinct int
	// D0 is the box-counting dimension: the slope of log(occupied cells) over
	// grids of halving side, or D2 if that is greater.
	D0 float64
	// D2 is the correlation dimension: the slope of -log(pairs that share a cell).
	D2 float64
	// Fit0 and Fit2 are the R² of the two fits, 1 for a straight line. They are
	// 0 if the points are too few to fill three grids, as is usual in high
	// dimensions; D0 and D2 are then rough, and may be too low.
	Fit0, Fit2 float64
}

// FractalOf measures the points of coords, which is as for Pack.
func FractalOf(space Space, coords []float64) (Fractal, error) {
	if err := (&Tree{space: space, points: true}).checkEntries(nil, coords); err != nil {
		return Fractal{}, err
	}
	return fractalOf(space, coords), nil
}

// Fractal measures the tree's points, or the centres of its boxes.
func (t *Tree) Fractal() Fractal {
	_, coords := t.flatten()
	return fractalOf(t.space, t.centres(coords))
}

// gridLevels is the number of times that the grid is halved. Points that are
// still together count as equal.
const gridLevels = 52

func fractalOf(space Space, coords []float64) Fractal {
	dim := space.Dim()
	f := Fractal{N: len(coords) / dim}
	if f.N == 0 {
		return f
	}
	cells, pairs := boxCounts(dim, coords)
	if f.Distinct = int(cells[gridLevels]); f.Distinct == 1 {
		return f
	}

	// Grids with few points to a cell flatten the plot, and coarse ones see only
	// the outline of the set. Fit what lies between, or three grids if that is more.
	const pointsPerCell, cellsPerAxis = 8, 12
	whole := 0 // the finest grid that has all the points in one cell
	for cells[whole+1] == 1 {
		whole++
	}
	last := whole + 1
	for cells[last+1] <= float64(f.Distinct)/pointsPerCell {
		last++
	}
	first := last - 1
	for first > whole+1 && (first > last-2 || cells[first-1] >= float64(cellsPerAxis*dim)) {
		first--
	}
	f.D0, f.Fit0 = logSlope(cells[first : last+1])
	f.D2, f.Fit2 = logSlope(pairs[first : last+1])
	if space.sphere {
		dim = 2
	}
	// No set has D0 below D2. A fit does where sparse regions have run out of
	// points, which stalls the count of cells but not that of pairs.
	f.D0, f.D2 = min(max(f.D0, f.D2), float64(dim)), min(f.D2, float64(dim))
	return f
}

// logSlope fits a line to log₂ of the counts, and returns the size of its slope and R².
func logSlope(counts []float64) (slope, fit float64) {
	n := float64(len(counts))
	var sy, sxy, sxx, syy float64
	for i, c := range counts {
		x, y := float64(i)-(n-1)/2, math.Log2(max(c, 1)/counts[0])
		sy, sxy, sxx, syy = sy+y, sxy+x*y, sxx+x*x, syy+y*y
	}
	if syy -= sy * sy / n; len(counts) > 2 && syy > 0 {
		fit = min(sxy*sxy/(sxx*syy), 1)
	}
	return math.Abs(sxy / sxx), fit
}

// boxCounts returns, for the cube around the points and each halving of it, the
// number of occupied cells and of pairs of distinct points that share one.
func boxCounts(dim int, coords []float64) (cells, pairs [gridLevels + 1]float64) {
	z := zSorter{dim: dim, grid: quantise(dim, coords)}
	n := len(coords) / dim
	items, shared := make([]uint64, n), make([]uint8, n)
	z.spare = make([]uint64, n)
	for i := range items {
		items[i] = uint64(i)
	}
	z.sort(items, shared, 0)

	// In Z-order every cell is a run, which ends where the next point shares
	// too few levels. The last point shares none.
	var start [gridLevels + 1]int
	distinct := 0
	for _, levels := range shared {
		if levels > gridLevels {
			continue
		}
		distinct++
		for l := int(levels); l <= gridLevels; l++ {
			count := float64(distinct - start[l])
			cells[l]++
			pairs[l] += count * (count - 1) / 2
			start[l] = distinct
		}
	}
	return cells, pairs
}

// quantise returns each coordinate's cell in the finest grid. One factor scales every axis.
func quantise(dim int, coords []float64) []uint64 {
	bounds := rect(slices.Concat(coords[:dim], coords[:dim]))
	lo, hi := bounds.lo(), bounds.hi()
	for p := range slices.Chunk(coords, dim) {
		for a, x := range p {
			lo[a], hi[a] = min(lo[a], x), max(hi[a], x)
		}
	}
	// Halved coordinates keep every difference finite.
	side := math.SmallestNonzeroFloat64
	for a := range dim {
		side = max(side, hi[a]/2-lo[a]/2)
	}
	grid := make([]uint64, 0, len(coords))
	for p := range slices.Chunk(coords, dim) {
		for a, x := range p {
			grid = append(grid, uint64(int64((x/2-lo[a]/2)/side*(1<<gridLevels-1))))
		}
	}
	return grid
}

// A zSorter sorts points by their interleaved bits, 32 bits at a time.
type zSorter struct {
	dim   int
	grid  []uint64
	spare []uint64
}

func (z *zSorter) point(item uint64) []uint64 { return z.grid[int(uint32(item))*z.dim:][:z.dim] }

// sort orders items, which agree before the given bit. For each but the last,
// it sets shared to the number of grids in which it shares a cell with the next.
func (z *zSorter) sort(items []uint64, shared []uint8, bit int) {
	if p := z.point(items[0]); !slices.ContainsFunc(items[1:], func(o uint64) bool { return !slices.Equal(z.point(o), p) }) {
		for i := range items[1:] {
			shared[i] = gridLevels + 1
		}
		return
	}
	var axes, shifts [32]uint8
	for b := range axes {
		// Past the last level the shift wraps round to bits that are zero.
		axes[b], shifts[b] = uint8((bit+b)%z.dim), uint8(gridLevels-1-min((bit+b)/z.dim, gridLevels))
	}
	for i, item := range items {
		p, key := z.point(item), uint64(0)
		for b, a := range axes {
			key = key<<1 | p[a]>>(shifts[b]&63)&1
		}
		items[i] = key<<32 | uint64(uint32(item))
	}
	radixSort(items, z.spare[:len(items)])
	for i := 0; i < len(items); {
		j := runEnd(items, i)
		if j < len(items) {
			shared[j-1] = uint8((bit+bits.LeadingZeros64(items[j-1]^items[j]))/z.dim + 1)
		}
		if j-i > 1 {
			z.sort(items[i:j], shared[i:j], bit+32)
		}
		i = j
	}
}
