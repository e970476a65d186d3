package spatial

import (
	"math"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/geo"
)

// A spheroidShell bounds a radius on the globe by chords, so that few geodesics need be solved.
//
// Chords of the unit sphere settle all but a shell of 0.6% of the radius either way. There, the chord c
// through the spheroid itself settles nearly all the rest. A geodesic is no shorter than its chord. It also
// bends no more than a circle of the least radius of curvature ρ, so by Schur's comparison theorem it is no
// longer than that circle's arc over the chord, 2ρ asin(c / 2ρ). At 20 km the two differ by 8 mm.
type spheroidShell struct {
	// The next fields are kept for as long as these stay the same.
	globe  *geo.Globe
	on     geo.Surface
	radius float64

	// inner2 and outer2 are squared chords of the unit sphere. test is side, or nil if that does not apply.
	inner2, outer2 float64
	test           func(unit []float64) index.Side
	// inside2 and outside2 are squared chords of the spheroid, in units of its major axis.
	inside2, outside2 float64
	eccentricity2     float64

	centre []float64 // a unit vector
	placed bool      // origin is its place on the spheroid
	origin [3]float64
}

// aim sets the shell to a radius around a point.
func (s *spheroidShell) aim(t *Target, radius float64) {
	s.centre, s.placed = t.point, false
	if t.globe == s.globe && t.on == s.on && radius == s.radius {
		return
	}
	s.globe, s.on, s.radius, s.test = t.globe, t.on, radius, nil
	least, most := radius-metreRounding, radius+metreRounding
	// Towards the antipode a chord hardly grows, so it needs a margin of its own.
	const slack = 1e-11
	chord2 := func(arc, sphere float64) float64 { return signedSquare(2 * math.Sin(min(arc/sphere, math.Pi)/2)) }
	shrink, stretch := 1/t.globe.Size(), 1/t.globe.Size()
	if t.on == geo.Spheroid {
		shrink, stretch = t.globe.Scale(t.on), 1/t.globe.Scale(t.on)
	}
	s.inner2 = chord2(least*shrink, index.EarthRadius) * (1 - slack)
	s.outer2 = chord2(most*stretch, index.EarthRadius) * (1 + slack)

	spheroid := crs.SpheroidOf(t.srid)
	curvature := spheroid.Minor * spheroid.Minor / spheroid.Major
	// The theorem is of arcs that are less than a circle, and long before that the chord says little.
	if t.on == geo.Spheroid && most*stretch/shrink < curvature {
		s.inside2 = chord2(least, curvature) * signedSquare(curvature/spheroid.Major)
		s.outside2 = signedSquare(most / spheroid.Major)
		s.eccentricity2, s.test = 1-curvature/spheroid.Major, s.side
	}
}

// place returns the point of the spheroid whose normal is a unit vector.
func (s *spheroidShell) place(unit []float64) [3]float64 {
	normal := 1 / math.Sqrt(1-s.eccentricity2*unit[2]*unit[2])
	return [3]float64{normal * unit[0], normal * unit[1], normal * (1 - s.eccentricity2) * unit[2]}
}

func (s *spheroidShell) side(unit []float64) index.Side {
	if !s.placed {
		s.origin, s.placed = s.place(s.centre), true
	}
	p := s.place(unit)
	x, y, z := p[0]-s.origin[0], p[1]-s.origin[1], p[2]-s.origin[2]
	switch chord2 := x*x + y*y + z*z; {
	case chord2 < s.inside2:
		return index.Inside
	case chord2 > s.outside2:
		return index.Outside
	}
	return index.Unsure
}
