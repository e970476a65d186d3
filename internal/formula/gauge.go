package formula

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

const (
	halfCircle = math.Pi * index.EarthRadius
	// planeSize is more than any distance on the plane that a formula is bounded at.
	planeSize = 1e120
)

// A Gauge bounds a Formula for one set of values of its leaves. Its distances are
// those of a tree under the formula's Metric. It belongs to one goroutine.
type Gauge struct {
	*Formula
	leaves  []types.Value
	spreads [][2]types.Value

	centre []float64
	origin types.Value // the centre as a shape, if the Place is one
	// The formula cannot fail for a row whose distance is from near to far.
	near, far float64
	size      float64 // of the target's sphere, as a multiple of the tree's
	ruler     ruler
	waves     []cosine // one for each measure, if those are polynomials

	call   function.Call
	stack  []types.Value // the arguments of the calls that are being bounded
	failed bool          // a function has raised an error, or has no bounds
}

// cosine is a measure's value at an angle θ from the centre: mean + amplitude × cos θ, to within err.
type cosine struct{ mean, amplitude, err float64 }

// NewGauge returns a Gauge of f, which must be aimed before it is read.
func NewGauge(f *Formula) *Gauge { return &Gauge{Formula: f} }

// Aim takes the values of the Leaves, and the least and greatest of each of the Spreads,
// and keeps both. It reports whether the formula then grows with the distance from a
// centre or, if it is a condition, is false half way to its antipode. If not, every row must be read.
func (g *Gauge) Aim(leaves []types.Value, spreads [][2]types.Value) bool {
	g.leaves, g.spreads = leaves, spreads
	g.near, g.far, g.size = 0, halfCircle, 1
	if g.measures[0].kind == distance {
		return g.aimAt(g.measures[0]) && g.facesCentre()
	}
	if !g.aimWaves() {
		return false
	}
	if g.facesCentre() {
		return true
	}
	// A polynomial gives an axis, but not which end of it is the centre.
	for i := range g.centre {
		g.centre[i] = -g.centre[i]
	}
	for i := range g.waves {
		g.waves[i].amplitude = -g.waves[i].amplitude
	}
	return g.facesCentre()
}

func (g *Gauge) aimWaves() bool {
	x := expander{formula: g.Formula, leaves: g.leaves}
	var axis vector
	g.waves = g.waves[:0]
	for i, measure := range g.measures {
		mean, v, err := x.series(measure.args[0]).project()
		if i == 0 {
			axis = v.times(1 / v.length())
		}
		amplitude := v.dot(axis)
		// The second part is for the rounding of the tree's distance and of its cosine.
		err += v.minus(axis.times(amplitude)).length() + 4*roundoff(nil)*(math.Abs(mean)+math.Abs(amplitude))
		g.waves = append(g.waves, cosine{mean, amplitude, err})
		// Within this angle of either end, the error can take the value out of its range.
		g.near = max(g.near, math.Sqrt(4*err/math.Abs(amplitude))*index.EarthRadius)
	}
	g.centre, g.far = append(g.centre[:0], axis[:]...), halfCircle-g.near
	const widest = halfCircle / 20
	return !x.unfit && g.near < widest
}

// facesCentre reports whether the formula has bounds everywhere, and favours the rows near the centre.
func (g *Gauge) facesCentre() bool {
	g.failed = false
	all, last := g.bounds(g.root, g.near), g.bounds(g.root, g.far/2)
	switch {
	case g.failed || all.low.IsNull():
		return false
	case g.isCondition:
		return !last.high.Bool()
	}
	return g.keyType().Compare(all.low, last.low) < 0
}

func (g *Gauge) keyType() *types.Type {
	if g.root.kind == wave {
		return g.root.args[0].call.T
	}
	return g.root.call.T
}

// Centre returns the point of the tree's space from which distances are measured.
func (g *Gauge) Centre() []float64 { return g.centre }

// Origin returns the centre as a value of the kind that the formula's Shape has.
func (g *Gauge) Origin() types.Value { return g.origin }

// Antipode returns the radius around the centre's antipode within which a row may make
// the formula fail, as in the arccosine of a number just below −1. It may be 0.
func (g *Gauge) Antipode() float64 { return 2 * g.near }

// Least returns a value that the formula does not fall below for any row at a distance
// of d or more, or else NULL.
func (g *Gauge) Least(d float64) types.Value {
	if d < g.near {
		return types.Null
	}
	g.failed = false
	least := g.bounds(g.root, min(d, g.far)).low
	if g.failed {
		return types.Null
	}
	return least
}

// Reach returns a distance beyond which a condition is not true. It is within 2% of the
// least that the formula's bounds allow.
func (g *Gauge) Reach() float64 {
	const tolerance, least = 1.02, 1e-9
	inside, outside := max(g.near, least), g.far
	for outside > inside*tolerance {
		middle := math.Sqrt(inside * outside)
		g.failed = false
		if possible := g.bounds(g.root, middle).high.Bool(); possible || g.failed {
			inside = middle
		} else {
			outside = middle
		}
	}
	return outside
}

// Radius is Reach on the sphere of the Target's SRID, or on the plane.
func (g *Gauge) Radius() float64 { return g.Reach() * g.size }

// interval is the least and the greatest value of a step. False is less than true.
type interval struct{ low, high types.Value }

// bounds returns the interval of s among the rows at a distance of from or more.
func (g *Gauge) bounds(s *step, from float64) interval {
	switch s.kind {
	case leaf:
		return interval{g.leaves[s.index], g.leaves[s.index]}
	case spread:
		return interval{g.spreads[s.index][0], g.spreads[s.index][1]}
	case distance:
		return g.distanceBounds(s, from)
	case wave:
		return g.waveBounds(s, from)
	case conjunction:
		possible := true
		for _, arg := range s.args {
			possible = g.bounds(arg, from).high.Bool() && possible
		}
		return interval{types.NewBool(false), types.NewBool(possible)}
	}
	return g.monotoneBounds(s, from)
}

func (g *Gauge) waveBounds(s *step, from float64) interval {
	w := g.waves[s.index]
	a, b := w.amplitude*math.Cos(from/index.EarthRadius), w.amplitude*math.Cos(g.far/index.EarthRadius)
	return interval{types.NewFloat(w.mean + min(a, b) - w.err), types.NewFloat(w.mean + max(a, b) + w.err)}
}

// monotoneBounds calls the step's own function at two corners of its arguments' intervals.
// One that takes both ends of an interval takes all between, so no row can make it fail.
func (g *Gauge) monotoneBounds(s *step, from float64) interval {
	base, n := len(g.stack), len(s.args)
	g.stack = slices.Grow(g.stack, 2*n)[:base+2*n]
	for i, arg := range s.args {
		bounds := g.bounds(arg, from)
		g.stack[base+i], g.stack[base+n+i] = bounds.low, bounds.high
	}
	lows, highs := g.stack[base:base+n], g.stack[base+n:]
	g.stack = g.stack[:base]
	g.failed = g.failed || slices.ContainsFunc(lows, types.Value.IsNull)
	if g.failed {
		return interval{types.Null, types.Null}
	}
	if s.call.Func.Operation == function.ArcTangent2 {
		g.failed = !(lows[0].Float() >= 0 && lows[1].Float() >= 0) // it is monotone within a quadrant
	}
	for i := range s.args {
		if s.args[i].kind != leaf && g.falls(s, i, lows) {
			lows[i], highs[i] = highs[i], lows[i]
		}
	}
	return interval{g.evaluate(s, lows), g.evaluate(s, highs)}
}

// falls reports whether the function of s falls as its i-th argument rises.
func (g *Gauge) falls(s *step, i int, args []types.Value) bool {
	f := s.call.Func
	switch f.Operation {
	case function.Negate, function.ArcCosine:
		return true
	case function.Subtract, function.ArcTangent2:
		return i == 1
	case function.Multiply, function.Divide:
		factor, ok := floatOf(args[1-i], s.call.Args[1-i].Type())
		size := math.Abs(factor)
		g.failed = g.failed || !ok || !(size > 1e-20 && size < 1e20) // some row might underflow
		return factor < 0
	}
	return (f.Compare&function.Less != 0 && i == 0) || (f.Compare&function.Greater != 0 && i == 1)
}

func (g *Gauge) evaluate(s *step, args []types.Value) types.Value {
	g.call.Result, g.call.Args, g.call.Memo = s.call.T, g.call.Args[:0], nil
	for _, arg := range s.call.Args {
		g.call.Args = append(g.call.Args, arg.Type())
	}
	v, err := s.call.Func.Eval(&g.call, args)
	// NaN counts as the greatest number, but arithmetic does not keep that order.
	isNaN := v == types.NumericNaN || (function.IsReal(s.call.T) && s.call.T != types.Numeric && math.IsNaN(v.Float()))
	g.failed = g.failed || err != nil || v.IsNull() || isNaN
	return v
}
