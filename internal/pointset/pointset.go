// Package pointset generates seeded sets of points for tests and benchmarks.
// A set is flat, one point after another, and lies in the unit cube.
package pointset

import (
	"math"
	"math/rand/v2"
)

// A Generator returns n points of dim coordinates, the same for the same seed.
type Generator func(seed uint64, n, dim int) []float64

// A Kind is a generator with its name.
type Kind struct {
	Name     string
	Generate Generator
}

// Kinds lists every generator.
var Kinds = []Kind{
	{"uniform", Uniform}, {"clustered", Clustered}, {"grid", Grid}, {"collinear", Collinear},
	{"duplicates", Duplicates}, {"sierpinski", Sierpinski}, {"exponential", Exponential},
}

// Rand returns a source of random numbers for a seed.
func Rand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0x9e3779b97f4a7c15)) }

// generate has fill set each point in turn.
func generate(seed uint64, n, dim int, fill func(r *rand.Rand, p []float64)) []float64 {
	r, coords := Rand(seed), make([]float64, n*dim)
	for i := range n {
		fill(r, coords[i*dim:(i+1)*dim])
	}
	return coords
}

// Uniform fills the cube evenly.
func Uniform(seed uint64, n, dim int) []float64 {
	return generate(seed, n, dim, func(r *rand.Rand, p []float64) {
		for a := range p {
			p[a] = r.Float64()
		}
	})
}

// Clustered draws from 20 Gaussian clusters of different widths.
func Clustered(seed uint64, n, dim int) []float64 {
	const clusters = 20
	centres := Uniform(^seed, clusters, dim)
	return generate(seed, n, dim, func(r *rand.Rand, p []float64) {
		c := r.IntN(clusters)
		for a := range p {
			for p[a] = -1; p[a] < 0 || p[a] >= 1; {
				p[a] = centres[c*dim+a] + r.NormFloat64()*0.002*float64(c+1)
			}
		}
	})
}

// Grid gives the first n points of a regular grid, shuffled. The spacing is a
// power of two, so that equal distances are exactly equal.
func Grid(seed uint64, n, dim int) []float64 {
	side := max(1, int(math.Ceil(math.Pow(float64(n), 1/float64(dim))-1e-9)))
	step := math.Exp2(-math.Ceil(math.Log2(float64(side))))
	cells := Rand(seed).Perm(n)
	return generate(seed, n, dim, func(_ *rand.Rand, p []float64) {
		for a := range p {
			p[a] = float64(cells[0]%side) * step
			cells[0] /= side
		}
		cells = cells[1:]
	})
}

// Collinear lies along the cube's diagonal.
func Collinear(seed uint64, n, dim int) []float64 {
	return generate(seed, n, dim, func(r *rand.Rand, p []float64) {
		t := r.Float64()
		for a := range p {
			p[a] = t
		}
	})
}

// Duplicates repeats uniform points about 20 times each.
func Duplicates(seed uint64, n, dim int) []float64 {
	distinct := n/20 + 1
	sites := Uniform(^seed, distinct, dim)
	return generate(seed, n, dim, func(r *rand.Rand, p []float64) { copy(p, sites[r.IntN(distinct)*dim:]) })
}

// Sierpinski fills the Sierpinski simplex, of dimension log₂(dim+1): on the
// plane, the triangle.
func Sierpinski(seed uint64, n, dim int) []float64 {
	return generate(seed, n, dim, func(r *rand.Rand, p []float64) {
		for step := 0.5; step > 1e-9; step /= 2 {
			if corner := r.IntN(dim + 1); corner < dim {
				p[corner] += step
			}
		}
	})
}

// Exponential crowds towards the origin: each coordinate is exponential with
// mean 0.1, cut off at 1.
func Exponential(seed uint64, n, dim int) []float64 {
	return generate(seed, n, dim, func(r *rand.Rand, p []float64) {
		for a := range p {
			p[a] = math.Mod(r.ExpFloat64()/10, 1)
		}
	})
}

// LonLat maps a point of the unit square to degrees of longitude and latitude,
// keeping areas in proportion, so that Uniform covers the globe evenly.
func LonLat(x, y float64) (lon, lat float64) {
	return 360*x - 180, math.Asin(2*y-1) * 180 / math.Pi
}
