package geo

import "math"

// Geodesics on a spheroid, by the method of Karney 2013, "Algorithms for
// geodesics", whose equation numbers and symbols are used here. A geodesic maps
// to a great circle on an auxiliary sphere, where beta is latitude, omega is
// longitude, alpha is azimuth, and sigma is the arc from the equator.

// reducedLatitude returns beta (eq. 6). A pole is moved by far less than
// rounding, so that it keeps its longitude.
func (g *Globe) reducedLatitude(lat float64) angle {
	phi := degrees(lat)
	beta := direction((1-g.flattening)*phi.sin, phi.cos)
	beta.cos = max(beta.cos, 1e-100)
	return beta
}

// A series is scale × (sigma + Σ terms[l-1] × sin 2l sigma), an integral along a geodesic.
type series struct {
	scale float64
	terms [5]float64
}

// periodic returns the sum, by Clenshaw's recurrence.
func (s *series) periodic(sigma angle) float64 {
	twiceCos := 2 * (sigma.cos - sigma.sin) * (sigma.cos + sigma.sin)
	var b1, b2 float64
	for l := len(s.terms) - 1; l >= 0; l-- {
		b1, b2 = s.terms[l]+twiceCos*b1-b2, b1
	}
	return 2 * sigma.sin * sigma.cos * b1
}

// over returns the integral from sigma1 to sigma2, which are arc radians apart.
func (s *series) over(arc float64, sigma1, sigma2 angle) float64 {
	return s.scale * (arc + (s.periodic(sigma2) - s.periodic(sigma1)))
}

// lengthSeries gives distance in polar radii (eq. 17 and 18).
func lengthSeries(e float64) series {
	e2 := e * e
	return series{(1 + e2*(1.0/4+e2/64)) / (1 - e), [...]float64{
		e * (-1.0/2 + e2*(3.0/16-e2/32)),
		e2 * (-1.0/16 + e2/32),
		e * e2 * (-1.0/48 + e2*3/256),
		e2 * e2 * -5 / 512,
		e * e2 * e2 * -7 / 1280,
	}}
}

// lagSeries gives how far longitude falls behind omega (eq. 24 and 25).
func (g *Globe) lagSeries(e float64) series {
	n := g.flattening / (2 - g.flattening)
	e2 := e * e
	return series{1 - e*((1-n)/2+e*((2+n-3*n*n)/8+e*((1+3*n+n*n)/16+e*((3+2*n)/64+e*3/128)))), [...]float64{
		e * ((1-n)/4 + e*((1-n*n)/8+e*((3+3*n-n*n)/64+e*(5+2*n+3*e)/128))),
		e2 * ((2-3*n+n*n)/32 + e*((3-2*n-3*n*n)/64+e*(6+2*n+5*e)/256)),
		e * e2 * ((5-9*n+5*n*n)/192 + e*((9-10*n)/384+e*7/512)),
		e2 * e2 * (7 - 14*n + 7*e) / 512,
		e * e2 * e2 * 21 / 2560,
	}}
}

// A geodesic is a stretch of one, from point 1 to point 2.
type geodesic struct {
	*Globe
	alpha0, alpha1, alpha2 angle // at the equator and at the ends
	sigma1, sigma2         angle
	arc                    float64 // sigma2 - sigma1
	k2, epsilon            float64 // eq. 9 and 16
}

// depart returns the geodesic that leaves a latitude at an azimuth (eq. 10 and 11).
func (g *Globe) depart(beta1, alpha1 angle) geodesic {
	across := alpha1.sin * beta1.sin
	line := geodesic{
		Globe:  g,
		alpha0: angle{alpha1.sin * beta1.cos, math.Sqrt(alpha1.cos*alpha1.cos + across*across)},
		alpha1: alpha1,
		sigma1: direction(beta1.sin, alpha1.cos*beta1.cos),
	}
	line.k2 = g.secondEccentricity2 * line.alpha0.cos * line.alpha0.cos
	line.epsilon = line.k2 / (2*(1+math.Sqrt(1+line.k2)) + line.k2)
	return line
}

// reach ends g where it first meets latitude beta2 going north (eq. 45). It
// needs beta1 <= -|beta2|.
func (g *geodesic) reach(beta1, beta2 angle) {
	// This is cos² beta2 - cos² beta1, from whichever functions vary faster.
	widening := (beta1.sin - beta2.sin) * (beta1.sin + beta2.sin)
	if beta1.cos < -beta1.sin {
		widening = (beta2.cos - beta1.cos) * (beta2.cos + beta1.cos)
	}
	north := g.alpha1.cos * beta1.cos
	north = math.Sqrt(max(north*north+widening, 0))
	g.alpha2 = angle{g.alpha0.sin / beta2.cos, north / beta2.cos}
	g.sigma2 = direction(beta2.sin, north)
	arc := g.sigma2.minus(g.sigma1)
	g.arc = math.Atan2(max(arc.sin, 0), arc.cos)
}

// omega returns the longitude gained on the auxiliary sphere (eq. 12), not normalised.
func (g *geodesic) omega() angle {
	return angle{g.alpha0.sin * g.sigma2.sin, g.sigma2.cos}.minus(angle{g.alpha0.sin * g.sigma1.sin, g.sigma1.cos})
}

// lag returns omega less the longitude gained on the spheroid (eq. 8).
func (g *geodesic) lag() float64 {
	s := g.lagSeries(g.epsilon)
	return g.flattening * g.alpha0.sin * s.over(g.arc, g.sigma1, g.sigma2)
}

func (g *geodesic) length() float64 {
	s := lengthSeries(g.epsilon)
	return g.minor * s.over(g.arc, g.sigma1, g.sigma2)
}

// stretch returns the rate of distance, in polar radii, against sigma.
func (g *geodesic) stretch(sigma angle) float64 { return math.Sqrt(1 + g.k2*sigma.sin*sigma.sin) }

// slope returns the rate of longitude against alpha1 (eq. 38 and 46). It only
// steers Newton's method, so J is taken to the first order.
func (g *geodesic) slope(beta2 angle) float64 {
	s1, s2 := g.sigma1, g.sigma2
	j := 2 * g.epsilon * (g.arc - s2.sin*s2.cos + s1.sin*s1.cos)
	reduced := g.stretch(s2)*s1.cos*s2.sin - g.stretch(s1)*s1.sin*s2.cos - s1.cos*s2.cos*j
	return (1 - g.flattening) * reduced / (g.alpha2.cos * beta2.cos)
}

// A course is the shortest way from one place to another.
type course struct {
	length  float64
	azimuth angle // at the start, clockwise from north
}

// solveInverse returns the course between two places given in degrees.
func (g *Globe) solveInverse(lon1, lat1, lon2, lat2 float64) course {
	// By symmetry, start in the south, at least as far from the equator as the
	// end, and go east (eq. 44).
	lon := math.Remainder(lon2-lon1, 360)
	swapped := math.Abs(lat1) < math.Abs(lat2)
	if swapped {
		lat1, lat2, lon = lat2, lat1, -lon
	}
	mirrored := lat1 >= 0
	if mirrored {
		lat1, lat2 = -lat1, -lat2
	}
	c := course{math.Abs(lon) * radiansPerDegree * g.major, angle{1, 0}}
	// The equator is the shortest way up to this longitude.
	if lat1 < -1e-20 || math.Abs(lon) > 180*(1-g.flattening) {
		line := g.aim(g.reducedLatitude(min(lat1, -1e-20)), g.reducedLatitude(lat2), degrees(math.Abs(lon)))
		c = course{max(line.length(), 0), line.alpha1}
		if swapped {
			c.azimuth = line.alpha2
		}
	}
	if (lon < 0) != swapped {
		c.azimuth.sin = -c.azimuth.sin
	}
	if mirrored != swapped {
		c.azimuth.cos = -c.azimuth.cos
	}
	return c
}

// aim finds the geodesic between two latitudes that gains the longitude lambda.
// That gain rises with alpha1 from 0 to π, so Newton's method is kept within a
// bracket. Where it leaves it, as it does near the antipode, bisection takes over.
func (g *Globe) aim(beta1, beta2, lambda angle) geodesic {
	if lambda.sin == 0 || (beta1.sin == -1 && beta1.cos < 1e-50) {
		line := g.depart(beta1, lambda)
		line.reach(beta1, beta2)
		return line
	}
	// Start from the great circle, with longitude scaled at the mean latitude (eq. 48 and 49).
	meanCos := (beta1.cos + beta2.cos) / 2
	omega := radians(min(lambda.radians()/math.Sqrt(1-g.eccentricity2*meanCos*meanCos), math.Pi))
	alpha := direction(beta2.cos*omega.sin, beta1.cos*beta2.sin-beta1.sin*beta2.cos*omega.cos)
	lo, hi := angle{1e-100, 1}, angle{1e-100, -1}
	const newtonSteps, maxSteps, tolerance = 20, 200, 0x1p-52
	for step := 0; ; step++ {
		line := g.depart(beta1, alpha)
		line.reach(beta1, beta2)
		omega = line.omega()
		omega.sin = max(omega.sin, 0)
		miss := omega.minus(lambda).radians() - line.lag()
		if math.Abs(miss) <= tolerance*float64(1+step/2) || step == maxSteps {
			return line
		}
		if miss > 0 {
			hi = alpha
		} else {
			lo = alpha
		}
		turn := miss / line.slope(beta2)
		alpha = alpha.minus(direction(turn, 1))
		if step >= newtonSteps || !(alpha.minus(lo).sin > 0 && hi.minus(alpha).sin > 0) {
			alpha = angle{lo.sin + hi.sin, lo.cos + hi.cos}
		}
		alpha = direction(alpha.sin, alpha.cos)
	}
}

// follow returns the geodesic of a course from a latitude.
func (g *Globe) follow(beta1 angle, c course) geodesic {
	line := g.depart(beta1, c.azimuth)
	// Each of Newton's steps doubles the digits, from three.
	line.arc = c.length / g.minor
	for range 4 {
		line.sigma2 = line.sigma1.plus(radians(line.arc))
		line.arc -= (line.length() - c.length) / (g.minor * line.stretch(line.sigma2))
	}
	line.sigma2 = line.sigma1.plus(radians(line.arc))
	return line
}

// solveDirect returns the place, in degrees, at the end of a course.
func (g *Globe) solveDirect(lon, lat float64, c course) (float64, float64) {
	line := g.follow(g.reducedLatitude(lat), c)
	sinBeta, cosBeta := line.alpha0.cos*line.sigma2.sin, math.Hypot(line.alpha0.sin, line.alpha0.cos*line.sigma2.cos)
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
	return g.authalicRadius2*excess + g.eccentricity2*g.major*g.major*line.alpha0.cos*line.alpha0.sin*integral
}
