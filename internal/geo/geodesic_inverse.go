package geo

import (
	"math"

	"github.com/pgknn/pgknn/internal/libm"
)

// The inverse problem: the shortest way between two places (Karney 2013, sections 4
// and 5). The last bit of a length depends on every operation on the way, the first guess
// included. So this file, and the series in geodesic.go, are adapted step by step from
// GeographicLib, which PostGIS calls, and not from the paper alone. See License.

// License credits the code that this package has adapted.
const License = `Geodesics on the spheroid are adapted from GeographicLib (https://geographiclib.sourceforge.io/).
Copyright (c) 2008-2023, Charles Karney. It is under the MIT licence, as pgknn is.
`

const (
	ulp  = 0x1p-52  // of 1
	tiny = 0x1p-511 // the least number whose square is normal
)

// A course is the shortest way from one place to another.
type course struct {
	length  float64
	azimuth angle // at the start, clockwise from north
}

// An inverse is the problem in its canonical form (eq. 44): it starts in the south,
// at least as far from the equator as it ends, and goes east.
type inverse struct {
	*Globe
	beta1, beta2 angle
	lambda       angle   // the longitude to gain
	east         float64 // the same, in radians
}

// solveInverse returns the course between two places given in degrees.
func (g *Globe) solveInverse(lon1, lat1, lon2, lat2 float64) course {
	lon, residue := longitudeBetween(lon1, lon2)
	westward := math.Signbit(lon)
	if westward {
		lon, residue = -lon, -residue
	}
	lat1, lat2 = snap(lat1), snap(lat2)
	swapped := math.Abs(lat1) < math.Abs(lat2)
	if swapped {
		lat1, lat2 = lat2, lat1
	}
	mirrored := !math.Signbit(lat1)
	if mirrored {
		lat1, lat2 = -lat1, -lat2
	}
	p := g.newInverse(lat1, lat2, lon, residue)

	var length float64
	var alpha1, alpha2 angle
	switch {
	case lat1 == -90 || p.lambda.sin == 0:
		length, alpha1, alpha2 = p.alongMeridian(), p.lambda, angle{0, 1}
	case p.beta1.sin == 0 && (180-lon)-residue >= 180*g.flattening: // the equator is the shortest way
		length, alpha1, alpha2 = g.major*p.east, angle{1, 0}, angle{1, 0}
	default:
		length, alpha1, alpha2 = p.solve()
	}
	c := course{length, alpha1}
	if swapped {
		c.azimuth = alpha2
	}
	if westward {
		c.azimuth.sin = -c.azimuth.sin
	}
	if mirrored != swapped {
		c.azimuth.cos = -c.azimuth.cos
	}
	return c
}

// newInverse takes degrees in the canonical form, with the longitude as longitudeBetween gives it.
func (g *Globe) newInverse(lat1, lat2, lon, residue float64) inverse {
	rest1, quarters1 := quarterTurns(lat1)
	rest2, quarters2 := quarterTurns(lat2)
	rest, quarters := quarterTurns(lon)
	sin, cos := libm.SincosOfThree(rest1*radiansPerDegree, rest2*radiansPerDegree, snap(rest+residue)*radiansPerDegree)
	p := inverse{
		Globe:  g,
		beta1:  g.reduce(angle{sin[0], cos[0]}.turned(quarters1)),
		beta2:  g.reduce(angle{sin[1], cos[1]}.turned(quarters2)),
		lambda: angle{sin[2], cos[2]}.turned(quarters),
		east:   lon * radiansPerDegree,
	}
	// Latitudes that agree in the function that varies faster are made to agree in the other.
	if steep := p.beta1.cos < -p.beta1.sin; steep && p.beta2.cos == p.beta1.cos {
		p.beta2.sin = math.Copysign(p.beta1.sin, p.beta2.sin)
	} else if !steep && math.Abs(p.beta2.sin) == -p.beta1.sin {
		p.beta2.cos = p.beta1.cos
	}
	return p
}

// longitudeBetween returns the degrees east from one longitude to another, within
// half a turn, and what rounding has left out of that.
func longitudeBetween(from, to float64) (east, residue float64) {
	east, residue = exactSum(-withinHalfTurn(from), withinHalfTurn(to))
	east, residue = exactSum(withinHalfTurn(east), residue)
	if math.Abs(east) == 180 && residue != 0 {
		east = math.Copysign(180, -residue)
	}
	return east, residue
}

func withinHalfTurn(degrees float64) float64 {
	if math.Abs(degrees) <= 180 {
		return degrees
	}
	return math.Remainder(degrees, 360)
}

// exactSum returns a + b and its rounding error (Knuth 1969, section 4.2.2).
func exactSum(a, b float64) (sum, residue float64) {
	sum = a + b
	partA := sum - b
	partB := sum - partA
	return sum, (a - partA) + (b - partB)
}

// snap rounds a small angle in degrees to a multiple of 2⁻⁵⁷, which is less than a
// picometre. So an angle is either 0 or far from underflow.
func snap(degrees float64) float64 {
	const small = 1.0 / 16
	if gap := small - math.Abs(degrees); gap > 0 {
		return math.Copysign(small-gap, degrees)
	}
	return degrees
}

func (p *inverse) alongMeridian() float64 {
	line := geodesic{
		Globe: p.Globe, epsilon: p.thirdFlattening,
		sigma1: angle{p.beta1.sin, p.lambda.cos * p.beta1.cos}, sigma2: p.beta2,
	}
	line.arc = line.sigma2.after(line.sigma1).radians()
	if line.arc < 3*tiny {
		return 0
	}
	return max(line.length(), 0)
}

// solve finds the geodesic that gains the longitude lambda. That gain rises with
// alpha1 from 0 to π, so Newton's method is kept within a bracket. Where it leaves
// it, as it may near the antipode, bisection takes over.
func (p *inverse) solve() (length float64, alpha1, alpha2 angle) {
	alpha, shortLength, isShort := p.guess()
	if isShort {
		// The azimuth turns by the convergence of the meridians.
		return shortLength, alpha, alpha.plus(radians(p.east * (p.beta1.sin + p.beta2.sin) / 2))
	}
	const newtonSteps, maxSteps = 20, 83
	low, high := angle{tiny, 1}, angle{tiny, -1}
	tolerance := ulp
	for step := 0; ; step++ {
		line, miss := p.try(alpha)
		if !(math.Abs(miss) >= tolerance) || step == maxSteps {
			return line.length(), alpha, line.alpha2
		}
		bisecting := step > newtonSteps
		if miss > 0 && (bisecting || alpha.cot() > high.cot()) {
			high = alpha
		} else if miss < 0 && (bisecting || alpha.cot() < low.cot()) {
			low = alpha
		}
		tolerance = ulp
		if slope := p.slope(&line); step < newtonSteps && slope > 0 && math.Abs(miss/slope) < math.Pi {
			if next := alpha.plus(radians(-miss / slope)); next.sin > 0 {
				alpha = direction(next.sin, next.cos)
				if math.Abs(miss) <= 16*ulp { // what is left is noise
					tolerance = 8 * ulp
				}
				continue
			}
		}
		alpha = direction((low.sin+high.sin)/2, (low.cos+high.cos)/2)
		if low.gap(alpha) < ulp || alpha.gap(high) < ulp {
			tolerance = math.Inf(1)
		}
	}
}

// try returns the geodesic that leaves at an azimuth, up to where it first meets
// latitude beta2 going north (eq. 45), and by how much it overshoots in longitude.
func (p *inverse) try(alpha1 angle) (_ geodesic, miss float64) {
	beta1, beta2 := p.beta1, p.beta2
	if beta1.sin == 0 && alpha1.cos == 0 {
		alpha1.cos = -tiny // leave the equator
	}
	line := p.depart(beta1, alpha1)
	line.alpha2 = angle{alpha1.sin, math.Abs(alpha1.cos)}
	if beta2.cos != beta1.cos {
		line.alpha2.sin = line.alpha0.sin / beta2.cos
	}
	if beta2.cos != beta1.cos || math.Abs(beta2.sin) != -beta1.sin {
		// This is cos² beta2 - cos² beta1, from whichever functions vary faster.
		widening := (beta1.sin - beta2.sin) * (beta1.sin + beta2.sin)
		if beta1.cos < -beta1.sin {
			widening = (beta2.cos - beta1.cos) * (beta2.cos + beta1.cos)
		}
		line.alpha2.cos = math.Sqrt(square(alpha1.cos*beta1.cos)+widening) / beta2.cos
	}
	omega1 := angle{line.alpha0.sin * beta1.sin, alpha1.cos * beta1.cos}
	omega2 := angle{line.alpha0.sin * beta2.sin, line.alpha2.cos * beta2.cos}
	line.sigma2 = direction(beta2.sin, omega2.cos)
	arc, excess := line.sigma2.after(line.sigma1), omega2.after(omega1).minus(p.lambda)
	line.arc, miss = libm.Atan2OfTwo(arc.sin, arc.cos, excess.sin, excess.cos)
	return line, miss - line.lag()
}

// stretch returns the rate of distance, in polar radii, against sigma at a latitude.
func (p *inverse) stretch(beta angle) float64 {
	return math.Sqrt(1 + p.secondEccentricity2*square(beta.sin))
}

// slope returns the rate of longitude against alpha1 (eq. 38, 40 and 46).
func (p *inverse) slope(line *geodesic) float64 {
	if line.alpha2.cos == 0 {
		return -2 * (1 - p.flattening) * p.stretch(p.beta1) / p.beta1.sin
	}
	first, firstExcess := lengthSeries(line.epsilon)
	second, secondExcess := reducedLengthSeries(line.epsilon)
	var both series
	for l := range both.terms {
		both.terms[l] = first.scale*first.terms[l] - second.scale*second.terms[l]
	}
	s1, s2 := line.sigma1, line.sigma2
	j := (firstExcess-secondExcess)*line.arc + both.periodic(s1, s2)
	reduced := p.stretch(p.beta2)*(s1.cos*s2.sin) - p.stretch(p.beta1)*(s1.sin*s2.cos) - s1.cos*s2.cos*j
	return reduced * ((1 - p.flattening) / (line.alpha2.cos * p.beta2.cos))
}

// guess returns the azimuth of the great circle, with longitude scaled at the mean
// latitude (eq. 48 and 49). Over a few centimetres that is the answer, with its length.
func (p *inverse) guess() (alpha angle, length float64, isShort bool) {
	beta1, beta2, f := p.beta1, p.beta2, p.flattening
	north := beta2.minus(beta1)
	near := north.cos >= 0 && north.sin < 0.5 && beta2.cos*p.east < 0.5
	omega, stretch := p.lambda, 1.0
	if near {
		meanSin2 := square(beta1.sin + beta2.sin)
		meanSin2 /= meanSin2 + square(beta1.cos+beta2.cos)
		stretch = math.Sqrt(1 + p.secondEccentricity2*meanSin2)
		omega = radians(p.east / ((1 - f) * stretch))
	}
	alpha = p.greatCircle(omega)
	sigma := angle{hypot(alpha.sin, alpha.cos), beta1.sin*beta2.sin + beta1.cos*beta2.cos*omega.cos}
	switch short := 0.1 * 0x1p-26 / math.Sqrt(max(f, 0.001)*(1-f/2)/2); {
	case near && sigma.sin < short:
		return direction(alpha.sin, alpha.cos), sigma.radians() * p.minor * stretch, true
	case sigma.cos < 0 && p.thirdFlattening <= 0.1 && sigma.sin < 6*p.thirdFlattening*math.Pi*square(beta1.cos):
		alpha = p.guessNearAntipode()
	}
	if alpha.sin <= 0 {
		return angle{1, 0}, 0, false
	}
	return direction(alpha.sin, alpha.cos), 0, false
}

// greatCircle returns the azimuth, not normalised, of the great circle that gains omega.
func (p *inverse) greatCircle(omega angle) angle {
	bend := p.beta2.cos * p.beta1.sin * square(omega.sin)
	if omega.cos >= 0 {
		return angle{p.beta2.cos * omega.sin, p.beta2.minus(p.beta1).sin + bend/(1+omega.cos)}
	}
	return angle{p.beta2.cos * omega.sin, p.beta2.plus(p.beta1).sin - bend/(1-omega.cos)}
}

// guessNearAntipode works in coordinates around the antipode, in which the geodesics
// are the tangents of an astroid (eq. 53 to 57).
func (p *inverse) guessNearAntipode() angle {
	lag := p.lagSeries(epsilonOf(square(p.beta1.sin) * p.secondEccentricity2))
	unit := p.flattening * p.beta1.cos * lag.scale * math.Pi
	x := angle{-p.lambda.sin, -p.lambda.cos}.radians() / unit
	y := p.beta2.plus(p.beta1).sin / (unit * p.beta1.cos)
	if y > -200*ulp && x > -1-1000*0x1p-26 {
		sin := min(1, -x)
		return angle{sin, -math.Sqrt(1 - square(sin))}
	}
	mu := astroidRoot(square(x), square(y))
	shortfall := radians(unit * (-x * mu / (1 + mu)))
	return p.greatCircle(angle{shortfall.sin, -shortfall.cos})
}

// astroidRoot returns the positive root of eq. 55, given x² and y², by way of the
// resolvent cubic (Vermeille 2002).
func astroidRoot(x2, y2 float64) float64 {
	r := (x2 + y2 - 1) / 6
	if y2 == 0 && r <= 0 {
		return 0
	}
	s, cube := x2*y2/4, r*square(r)
	u := r
	if discriminant := s * (s + 2*cube); discriminant < 0 {
		u += 2 * r * radians(angle{math.Sqrt(-discriminant), -(s + cube)}.radians()/3).cos
	} else if t := libm.OfOne["cbrt"](s + cube + math.Copysign(math.Sqrt(discriminant), s+cube)); t != 0 {
		u += t + square(r)/t
	}
	v := math.Sqrt(square(u) + y2)
	sum := u + v
	if u < 0 {
		sum = y2 / (v - u)
	}
	w := (sum - y2) / (2 * v)
	return sum / (math.Sqrt(sum+square(w)) + w)
}
