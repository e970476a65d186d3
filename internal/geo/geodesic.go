package geo

import "math"

// Geodesics on a spheroid, by the method of Karney 2013, "Algorithms for
// geodesics", whose equation numbers and symbols are used here. A geodesic maps
// to a great circle on an auxiliary sphere, where beta is latitude, omega is
// longitude, alpha is azimuth, and sigma is the arc from the equator.

// reducedLatitude returns beta (eq. 6). A pole is moved by far less than
// rounding, so that it keeps its longitude.
func (g *Globe) reducedLatitude(lat float64) angle {
	rest, quarters := quarterTurns(lat)
	return g.reduce(radians(rest * radiansPerDegree).turned(quarters))
}

func (g *Globe) reduce(phi angle) angle {
	beta := direction((1-g.flattening)*phi.sin, phi.cos)
	beta.cos = max(beta.cos, tiny)
	return beta
}

// A series is scale × (sigma + Σ terms[l-1] × sin 2l sigma), an integral along a geodesic.
type series struct {
	scale float64
	terms [6]float64
}

// periodic returns how much the sum gains from one sigma to another, by Clenshaw's recurrence.
// The two recurrences share a loop, as each step of one must wait for the last.
func (s *series) periodic(from, to angle) float64 {
	twiceCosFrom := 2 * (from.cos - from.sin) * (from.cos + from.sin)
	twiceCosTo := 2 * (to.cos - to.sin) * (to.cos + to.sin)
	var a1, a2, b1, b2 float64
	for l := len(s.terms) - 1; l >= 0; l-- {
		a1, a2 = twiceCosFrom*a1-a2+s.terms[l], a1
		b1, b2 = twiceCosTo*b1-b2+s.terms[l], b1
	}
	return 2*to.sin*to.cos*b1 - 2*from.sin*from.cos*a1
}

// over returns the integral along a geodesic, but for the scale.
func (s *series) over(g *geodesic) float64 {
	return g.arc + s.periodic(g.sigma1, g.sigma2)
}

// horner returns a polynomial in x, given its coefficients from the highest power.
func horner(x float64, coefficients ...float64) (sum float64) {
	for _, c := range coefficients {
		sum = sum*x + c
	}
	return sum
}

// powers returns the first six powers of e.
func powers(e float64) (e1, e2, e3, e4, e5, e6 float64) {
	return e, e * e, e * e * e, e * e * e * e, e * e * e * e * e, e * e * e * e * e * e
}

// lengthSeries gives distance in polar radii (eq. 17 and 18), and by how much its scale exceeds 1.
func lengthSeries(epsilon float64) (_ series, excess float64) {
	e, e2, e3, e4, e5, e6 := powers(epsilon)
	excess = (((e2+4)*e2+64)*e2/256 + e) / (1 - e)
	return series{1 + excess, [...]float64{
		e * ((6-e2)*e2 - 16) / 32,
		e2 * ((64-9*e2)*e2 - 128) / 2048,
		e3 * (9*e2 - 16) / 768,
		e4 * (3*e2 - 5) / 512,
		e5 * -7 / 1280,
		e6 * -7 / 2048,
	}}, excess
}

// reducedLengthSeries is the like for the second integral of the reduced length (eq. 42 and 43).
func reducedLengthSeries(epsilon float64) (_ series, excess float64) {
	e, e2, e3, e4, e5, e6 := powers(epsilon)
	excess = (((-11*e2-28)*e2-192)*e2/256 - e) / (1 + e)
	return series{1 + excess, [...]float64{
		e * ((e2+2)*e2 + 16) / 32,
		e2 * ((35*e2+64)*e2 + 384) / 2048,
		e3 * (15*e2 + 80) / 768,
		e4 * (7*e2 + 35) / 512,
		e5 * 63 / 1280,
		e6 * 77 / 2048,
	}}, excess
}

// setLagCoefficients evaluates the parts of eq. 24 and 25 that depend only on the spheroid.
func (g *Globe) setLagCoefficients() {
	of := func(divisor float64, coefficients ...float64) float64 {
		return horner(g.thirdFlattening, coefficients...) / divisor
	}
	g.lagScale = [...]float64{of(128, -3), of(64, -2, -3), of(16, -1, -3, -1), of(8, 3, -1, -2), of(2, 1, -1), 1}
	g.lagTerms = [...][]float64{
		{of(128, 3), of(128, 2, 5), of(64, -1, 3, 3), of(8, -1, 0, 1), of(4, -1, 1)},
		{of(256, 5), of(128, 1, 3), of(64, -3, -2, 3), of(32, 1, -3, 2)},
		{of(512, 7), of(384, -10, 9), of(192, 5, -9, 5)},
		{of(512, 7), of(512, -14, 7)},
		{of(2560, 21)},
	}
}

// lagSeries gives how far longitude falls behind omega (eq. 24 and 25).
func (g *Globe) lagSeries(epsilon float64) series {
	s, power := series{scale: horner(epsilon, g.lagScale[:]...)}, 1.0
	for l, coefficients := range &g.lagTerms {
		power *= epsilon
		s.terms[l] = power * horner(epsilon, coefficients...)
	}
	return s
}

// A geodesic is a stretch of one, from point 1 to point 2.
type geodesic struct {
	*Globe
	alpha0, alpha2 angle // at the equator and at the end
	sigma1, sigma2 angle
	arc            float64 // sigma2 - sigma1
	k2, epsilon    float64 // eq. 9 and 16
}

func epsilonOf(k2 float64) float64 { return k2 / (2*(1+math.Sqrt(1+k2)) + k2) }

// depart returns the geodesic that leaves a latitude at an azimuth (eq. 10 and 11).
func (g *Globe) depart(beta1, alpha1 angle) geodesic {
	line := geodesic{
		Globe:  g,
		alpha0: angle{alpha1.sin * beta1.cos, hypot(alpha1.cos, alpha1.sin*beta1.sin)},
		sigma1: direction(beta1.sin, alpha1.cos*beta1.cos),
	}
	line.k2 = square(line.alpha0.cos) * g.secondEccentricity2
	line.epsilon = epsilonOf(line.k2)
	return line
}

// omega returns the longitude gained on the auxiliary sphere (eq. 12), not normalised.
func (g *geodesic) omega() angle {
	return angle{g.alpha0.sin * g.sigma2.sin, g.sigma2.cos}.minus(angle{g.alpha0.sin * g.sigma1.sin, g.sigma1.cos})
}

// lag returns omega less the longitude gained on the spheroid (eq. 8).
func (g *geodesic) lag() float64 {
	s := g.lagSeries(g.epsilon)
	return g.flattening * s.scale * g.alpha0.sin * s.over(g)
}

func (g *geodesic) length() float64 {
	s, _ := lengthSeries(g.epsilon)
	return s.scale * s.over(g) * g.minor
}

// follow returns the geodesic of a course from a latitude.
func (g *Globe) follow(beta1 angle, c course) geodesic {
	line := g.depart(beta1, c.azimuth)
	// Each of Newton's steps doubles the digits, from three.
	line.arc = c.length / g.minor
	for range 4 {
		line.sigma2 = line.sigma1.plus(radians(line.arc))
		line.arc -= (line.length() - c.length) / (g.minor * math.Sqrt(1+line.k2*square(line.sigma2.sin)))
	}
	line.sigma2 = line.sigma1.plus(radians(line.arc))
	return line
}

// solveDirect returns the place, in degrees, at the end of a course.
func (g *Globe) solveDirect(lon, lat float64, c course) (float64, float64) {
	line := g.follow(g.reducedLatitude(lat), c)
	sinBeta := line.alpha0.cos * line.sigma2.sin
	cosBeta := math.Hypot(line.alpha0.sin, line.alpha0.cos*line.sigma2.cos)
	return wrapLongitude(lon + (line.omega().radians()-line.lag())/radiansPerDegree),
		math.Atan2(sinBeta, (1-g.flattening)*cosBeta) / radiansPerDegree
}

// areaToEquator returns the signed area between a geodesic and the equator (eq. 59 and 65).
func (g *Globe) areaToEquator(lon1, lat1, lon2, lat2 float64) float64 {
	beta1, beta2 := g.reducedLatitude(lat1), g.reducedLatitude(lat2)
	line := g.follow(beta1, g.solveInverse(lon1, lat1, lon2, lat2))
	half := radians((math.Remainder(lon2-lon1, 360)*radiansPerDegree + line.lag()) / 2)
	tan1, tan2 := beta1.sin/(1+beta1.cos), beta2.sin/(1+beta2.cos)
	excess := 2 * math.Atan2(half.sin*(tan1+tan2), half.cos*(1+tan1*tan2))

	// In u = cos sigma the integrand of eq. 61 is all but a quadratic, so Gauss's
	// three-point rule is enough. It is a divided difference of the series of t.
	integrand := func(u float64) float64 {
		var t, difference float64
		for _, term := range [...]float64{128.0 / 3465, -16.0 / 315, 8.0 / 105, -2.0 / 15, 4.0 / 3} {
			t = t*g.secondEccentricity2 + term
			difference = difference*line.k2*(1-u*u) + t
		}
		return difference / 2
	}
	mid, reach := (line.sigma2.cos+line.sigma1.cos)/2, (line.sigma2.cos-line.sigma1.cos)/2
	offset := reach * math.Sqrt(0.6)
	integral := reach * (5*integrand(mid-offset) + 8*integrand(mid) + 5*integrand(mid+offset)) / 9
	return g.authalicRadius2*excess + g.eccentricity2*square(g.major)*line.alpha0.cos*line.alpha0.sin*integral
}
