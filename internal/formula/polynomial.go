package formula

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// This file handles the formulas that people write out in sines and cosines.
//
// On the unit sphere a row lies at u = (cos φ cos λ, cos φ sin λ, sin φ). The law of
// cosines is t·u for a target t, and the haversine is (1 − t·u)/2. So both, and any other
// way to write them, are α + v·u for some number α and vector v. To see if an expression
// is, multiply it out as a Fourier series in φ and λ, which is unique. The few terms of
// α + v·u give α and v, and what is left over joins the rounding in the margin of error.

// algebra returns the step of a call that makes an angle or a polynomial of its arguments, or nil.
func (m *matcher) algebra(e *ir.Call, args []*step) *step {
	if !function.IsReal(e.T) || len(args) > 2 {
		return nil
	}
	first, last := args[0], args[len(args)-1]
	varying := first
	if first.kind == leaf {
		varying = last
	}
	alone := len(args) == 1 || first.kind == leaf || last.kind == leaf
	polynomials := first.kind == polynomial && last.kind == polynomial
	if (varying.kind != angle && varying.kind != polynomial) || (!alone && !polynomials) {
		return nil
	}
	s := &step{kind: varying.kind, call: e, args: args, column: varying.column}
	switch e.Func.Operation {
	case function.Add, function.Subtract:
		s.supports = distinct(slices.Concat(first.terms(), last.terms()))
	case function.Negate, function.Widen, function.ToRadians, function.ToDegrees:
		s.supports = first.supports
	case function.Multiply:
		s.supports = products(first.terms(), last.terms())
	case function.Divide:
		if last.kind != leaf {
			return nil
		}
		s.supports = first.supports
	case function.Power:
		if first.kind != polynomial || last.kind != leaf {
			return nil
		}
		s.supports = products(first.supports, first.supports)
	case function.Sine, function.Cosine, function.SineOfDegrees, function.CosineOfDegrees:
		if first.kind != angle || !function.IsReal(first.column.T) {
			return nil
		}
		if !slices.Contains(m.angles, first.column) {
			m.angles = append(m.angles, first.column)
		}
		s.kind, s.supports = polynomial, []support{1 << min(slices.Index(m.angles, first.column), 2)}
	default:
		return nil
	}
	return s
}

// terms returns the supports of a polynomial, or that of a leaf.
func (s *step) terms() []support {
	if s.kind == leaf {
		return []support{0}
	}
	return s.supports
}

func products(a, b []support) (all []support) {
	for _, x := range a {
		for _, y := range b {
			all = append(all, x|y)
		}
	}
	return distinct(all)
}

func distinct(list []support) []support {
	slices.Sort(list)
	return slices.Compact(list)
}

// placeWaves sets the Place of a formula whose measures are polynomials, and reports
// whether it has one. Latitude is the column that has a term to itself, as in sin φ.
func (m *matcher) placeWaves() bool {
	if len(m.angles) == 0 {
		return true
	}
	if len(m.angles) != 2 || m.Metric != 0 {
		return false
	}
	supports := m.measures[0].args[0].supports
	first, second := slices.Contains(supports, 1), slices.Contains(supports, 2)
	m.Place = Place{X: m.angles[0], Y: m.angles[1], Metric: function.Sphere}
	if first {
		m.X, m.Y = m.Y, m.X
	}
	return first != second
}

// roundoff returns the most by which one operation is off, as a share of its result.
// It allows for our own arithmetic too, and for the 16 digits of a numeric's quotient.
func roundoff(t *types.Type) float64 {
	if t == types.Float4 {
		return 0x1p-22
	}
	return 0x1p-50
}

// line is an angle: slope × a column's degrees + offset, to within err.
type line struct{ slope, offset, err float64 }

// series is a polynomial: the sum of its terms, to within err.
type series struct {
	terms []term
	err   float64
}

// A term is weight × exp(i (lat φ + lng λ) / 2). Halves are there for the haversine.
type term struct {
	lat, lng int
	weight   complex128
}

// size bounds the magnitude of the terms' sum.
func (p series) size() (sum float64) {
	for _, t := range p.terms {
		sum += math.Abs(real(t.weight)) + math.Abs(imag(t.weight))
	}
	return sum
}

func (p *series) add(t term) {
	for i := range p.terms {
		if own := &p.terms[i]; own.lat == t.lat && own.lng == t.lng {
			own.weight += t.weight
			return
		}
	}
	p.terms = append(p.terms, t)
}

// expander multiplies out polynomials for the current values of the leaves.
type expander struct {
	formula *Formula
	leaves  []types.Value
	unfit   bool // some leaf does not suit its position
}

// number returns the value of the i-th argument of s, which is a leaf. One that is so
// large or small that a row might overflow or underflow is unfit.
func (x *expander) number(s *step, i int) float64 {
	n, ok := floatOf(x.leaves[s.args[i].index], s.call.Args[i].Type())
	size := math.Abs(n)
	x.unfit = x.unfit || !ok || !(size < 1e20) || (size != 0 && size < 1e-20)
	return n
}

// floatOf returns the nearest float to a number of any type.
func floatOf(v types.Value, t *types.Type) (_ float64, ok bool) {
	switch {
	case v.IsNull():
		return 0, false
	case t == types.Numeric:
		x, err := types.Float8.Parse(v.Str(), nil)
		return x.Float(), err == nil
	case function.IsReal(t):
		return v.Float(), true
	}
	return float64(v.Int()), true
}

// affine reads a step with one argument that varies as factor × that + shift.
func (x *expander) affine(s *step) (inner *step, factor, shift float64) {
	at := 0
	if s.args[0].kind == leaf {
		at = 1
	}
	inner = s.args[at]
	switch s.call.Func.Operation {
	case function.Add:
		return inner, 1, x.number(s, 1-at)
	case function.Subtract:
		if at == 0 {
			return inner, 1, -x.number(s, 1)
		}
		return inner, -1, x.number(s, 0)
	case function.Multiply:
		return inner, x.number(s, 1-at), 0
	case function.Divide:
		return inner, 1 / x.number(s, 1), 0
	case function.Negate:
		return inner, -1, 0
	case function.ToRadians:
		return inner, math.Pi / 180, 0
	case function.ToDegrees:
		return inner, 180 / math.Pi, 0
	}
	return inner, 1, 0
}

// line returns an angle, whose column is at most so many degrees from 0.
func (x *expander) line(s *step, most float64) line {
	if s.call == nil {
		return line{slope: 1}
	}
	inner, factor, shift := x.affine(s)
	l := x.line(inner, most)
	l = line{l.slope * factor, l.offset * factor, l.err * math.Abs(factor)}
	l.err += roundoff(s.call.T) * (math.Abs(l.slope)*most + math.Abs(l.offset) + math.Abs(shift))
	l.offset += shift
	return l
}

// sine returns the series of a sine or a cosine.
func (x *expander) sine(s *step) series {
	const halfDegree, mostHalves = math.Pi / 360, 4
	isLatitude := s.args[0].column == x.formula.Y
	most := 180.0
	if isLatitude {
		most = 90
	}
	l, op := x.line(s.args[0], most), s.call.Func.Operation
	if op == function.SineOfDegrees || op == function.CosineOfDegrees {
		l = line{l.slope * 2 * halfDegree, l.offset * 2 * halfDegree, l.err * 2 * halfDegree}
	}
	// A slope such as 1/57.2958 is a little off a whole number of halves, which adds to the error.
	halves := math.Round(l.slope / halfDegree)
	if !(math.Abs(halves) <= mostHalves) {
		x.unfit = true
		return series{}
	}
	t := term{weight: cmplx.Rect(0.5, l.offset)}
	if op == function.Sine || op == function.SineOfDegrees {
		t.weight *= -1i
	}
	if isLatitude {
		t.lat = int(halves)
	} else {
		t.lng = int(halves)
	}
	err := l.err + math.Abs(l.slope-halves*halfDegree)*most + roundoff(s.call.T)*(1+math.Abs(l.offset))
	return series{[]term{t, {-t.lat, -t.lng, cmplx.Conj(t.weight)}}, err}
}

// maxTerms is more than any formula for a distance needs.
const maxTerms = 64

func (x *expander) series(s *step) (p series) {
	op := s.call.Func.Operation
	both := len(s.args) == 2 && s.args[0].kind == s.args[1].kind
	switch {
	case s.args[0].kind == angle:
		return x.sine(s)
	case op == function.Power:
		x.unfit = x.number(s, 1) != 2 || x.unfit
		base := x.series(s.args[0])
		p = x.product(base, base)
	case both && op == function.Multiply:
		p = x.product(x.series(s.args[0]), x.series(s.args[1]))
	case both && op == function.Subtract:
		p = sum(x.series(s.args[0]), scaled(x.series(s.args[1]), -1))
	case both:
		p = sum(x.series(s.args[0]), x.series(s.args[1]))
	default:
		inner, factor, shift := x.affine(s)
		p = scaled(x.series(inner), factor)
		p.err += roundoff(s.call.T) * math.Abs(shift)
		if shift != 0 {
			p.add(term{weight: complex(shift, 0)})
		}
	}
	p.err += roundoff(s.call.T) * p.size()
	return p
}

// scaled and sum use up their first argument.
func scaled(p series, factor float64) series {
	for i := range p.terms {
		p.terms[i].weight *= complex(factor, 0)
	}
	p.err *= math.Abs(factor)
	return p
}

func sum(p, q series) series {
	for _, t := range q.terms {
		p.add(t)
	}
	p.err += q.err
	return p
}

func (x *expander) product(p, q series) series {
	if len(p.terms)*len(q.terms) > maxTerms {
		x.unfit = true
		return series{}
	}
	a, b := p.size(), q.size()
	r := series{make([]term, 0, len(p.terms)*len(q.terms)), a*q.err + b*p.err + p.err*q.err + roundoff(nil)*a*b}
	for _, s := range p.terms {
		for _, t := range q.terms {
			r.add(term{s.lat + t.lat, s.lng + t.lng, s.weight * t.weight})
		}
	}
	return r
}

// project returns α and v such that p is α + v·u at every u on the unit sphere, to within err.
func (p series) project() (alpha float64, v vector, err float64) {
	for _, t := range p.terms {
		switch [2]int{t.lat, t.lng} {
		case [2]int{0, 0}:
			alpha += real(t.weight)
		case [2]int{2, 0}:
			v[2] -= 2 * imag(t.weight)
		case [2]int{2, 2}:
			v[0] += 4 * real(t.weight)
			v[1] -= 4 * imag(t.weight)
		}
	}
	around, up := complex(v[0], -v[1])/4, complex(0, -v[2]/2)
	rest := sum(scaled(p, -1), series{terms: []term{
		{0, 0, complex(alpha, 0)},
		{2, 0, up}, {-2, 0, cmplx.Conj(up)},
		{2, 2, around}, {-2, 2, around}, {2, -2, cmplx.Conj(around)}, {-2, -2, cmplx.Conj(around)},
	}})
	return alpha, v, rest.err + rest.size()
}

type vector [3]float64

func (v vector) dot(w vector) float64   { return v[0]*w[0] + v[1]*w[1] + v[2]*w[2] }
func (v vector) length() float64        { return math.Sqrt(v.dot(v)) }
func (v vector) times(k float64) vector { return vector{k * v[0], k * v[1], k * v[2]} }
func (v vector) minus(w vector) vector  { return vector{v[0] - w[0], v[1] - w[1], v[2] - w[2]} }
