package index

import (
	"errors"
	"fmt"
	"math"
)

const (
	// MaxDim is the largest number of dimensions of a Space.
	MaxDim = 64
	// EarthRadius is the radius of Sphere in metres: the mean radius of WGS 84.
	EarthRadius = 6371008.771415
)

var (
	// ErrCoordinate marks a coordinate that is NaN or infinite, a box that is
	// inside out, and a point of Sphere that is not a unit vector.
	ErrCoordinate = errors.New("invalid coordinate")
	// ErrDimension marks coordinates that do not suit the space in number.
	ErrDimension = errors.New("wrong number of dimensions")
	// ErrOption marks a value of Options or Query that is out of range.
	ErrOption = errors.New("invalid option")
)

// A Space is a number of coordinates and a way to measure distance. Spaces can
// be compared with ==.
type Space struct {
	dim    uint8
	sphere bool
}

var (
	// Plane is Euclidean space of two dimensions.
	Plane = Space{dim: 2}
	// Sphere is the surface of the Earth. Its points are unit vectors (see
	// UnitVector), and its distances are metres along a great circle.
	Sphere = Space{dim: 3, sphere: true}
)

// Euclidean returns the Euclidean space of 1 to MaxDim dimensions.
func Euclidean(dim int) (Space, error) {
	if dim < 1 || dim > MaxDim {
		return Space{}, fmt.Errorf("%w: %d is not between 1 and %d", ErrDimension, dim, MaxDim)
	}
	return Space{dim: uint8(dim)}, nil
}

// Dim returns the number of coordinates of a point.
func (s Space) Dim() int { return int(s.dim) }

func (s Space) String() string {
	switch s {
	case Plane:
		return "plane"
	case Sphere:
		return "sphere"
	}
	return fmt.Sprintf("euclidean(%d)", s.dim)
}

// UnitVector returns the point of Sphere at a longitude and latitude in
// degrees. One place has one vector: 180° is -180°, and a pole has no longitude.
func UnitVector(lon, lat float64) [3]float64 {
	sinLon, cosLon := sincosDegrees(lon)
	sinLat, cosLat := sincosDegrees(lat)
	// Adding zero turns -0 into 0.
	return [3]float64{cosLat*cosLon + 0, cosLat*sinLon + 0, sinLat + 0}
}

// UnitVectors is UnitVector for many points: it turns pairs of longitude and
// latitude into coordinates for Pack or NewRoute.
func UnitVectors(lonLat []float64) []float64 {
	coords := make([]float64, 0, len(lonLat)/2*3)
	for i := 0; i+1 < len(lonLat); i += 2 {
		v := UnitVector(lonLat[i], lonLat[i+1])
		coords = append(coords, v[:]...)
	}
	return coords
}

// LonLat returns the longitude and latitude in degrees of a vector of any length.
func LonLat(v [3]float64) (lon, lat float64) {
	const degrees = 180 / math.Pi
	return math.Atan2(v[1], v[0]) * degrees, math.Atan2(v[2], math.Hypot(v[0], v[1])) * degrees
}

// sincosDegrees reduces the angle while it is in degrees, where that is exact.
func sincosDegrees(deg float64) (sin, cos float64) {
	if math.Abs(deg) > 360 {
		deg = math.Mod(deg, 360)
	}
	quarter := math.RoundToEven(deg / 90)
	sin, cos = math.Sincos((deg - 90*quarter) * (math.Pi / 180))
	switch int(quarter) & 3 {
	case 1:
		return cos, -sin
	case 2:
		return -sin, -cos
	case 3:
		return -cos, sin
	}
	return sin, cos
}

// Distance returns the distance between two points of s.Dim() coordinates.
// Searches report exactly this value, on every processor. A Euclidean distance
// whose square overflows is +Inf, and one whose square underflows is 0.
func (s Space) Distance(p, q []float64) float64 {
	p, q = p[:s.dim], q[:s.dim]
	d2 := dist2(p, q)
	if s.sphere && d2 > antipodal2 {
		opposite := [3]float64{-q[0], -q[1], -q[2]}
		return math.Pi*EarthRadius - s.distance(dist2(p, opposite[:]))
	}
	return s.distance(d2)
}

const (
	// antipodal2 is the squared chord above which a chord says too little about
	// its arc, and Distance measures from the antipode. Up to it, and in every
	// Euclidean space, Distance(p, q) is distance(dist2(p, q)).
	antipodal2 = 3.999
	// slack is the relative margin by which a bound on a squared distance is
	// widened. It covers rounding in distance and squared, and unitTolerance.
	slack = 1.0 / (1 << 36)
	// unitTolerance is how far from 1 the squared length of a point of Sphere may be.
	unitTolerance = 1e-12
)

// dist2 returns the squared Euclidean distance: on the sphere, of the chord.
// The kernels add the same terms in the same order. Here and in them, the
// conversion to float64 forbids a fused multiply-add.
func dist2(p, q []float64) float64 {
	sum := 0.0
	for i, x := range p {
		d := x - q[i]
		sum += float64(d * d)
	}
	return sum
}

// distance converts a squared Euclidean distance to the space's own measure.
// It is monotone to within rounding.
func (s Space) distance(d2 float64) float64 {
	if s.sphere {
		return arc(d2)
	}
	return math.Sqrt(d2)
}

// squared is the inverse of distance, to within rounding.
func (s Space) squared(d float64) float64 {
	if s.sphere {
		d = 2 * math.Sin(min(d/(2*EarthRadius), math.Pi/2))
	}
	return d * d
}

// arc returns the length in metres of the arc over a squared chord. It does
// not use math.Asin, whose last bit depends on the processor.
func arc(d2 float64) float64 {
	switch {
	case d2 <= 1.0/256: // about 400 km
		return float64(EarthRadius*math.Sqrt(d2)) * asinRatio(d2, 6)
	case d2 <= 1:
		return float64(EarthRadius*math.Sqrt(d2)) * asinRatio(d2, len(asinSeries))
	case d2 >= 4:
		return math.Pi * EarthRadius
	case d2 >= 3:
		return math.Pi*EarthRadius - float64(arc(4-d2))
	}
	// The cosine of the angle is 1 - d2/2, which lies within ±1/2.
	c := 2 - d2
	return math.Pi/2*EarthRadius - float64(float64(EarthRadius/2*c)*asinRatio(c*c, len(asinSeries)))
}

// asinSeries holds the Taylor coefficients of asin(c/2) / (c/2) in c².
var asinSeries = func() (a [25]float64) {
	a[0] = 1
	for i := 1; i < len(a); i++ {
		a[i] = a[i-1] * float64((2*i-1)*(2*i-1)) / float64(8*i*(2*i+1))
	}
	return a
}()

func asinRatio(c2 float64, terms int) float64 {
	sum := asinSeries[terms-1]
	for i := terms - 2; i >= 0; i-- {
		sum = float64(sum*c2) + asinSeries[i]
	}
	return sum
}

// checkPoint reports whether p is a point of the space.
func (s Space) checkPoint(p []float64) error {
	if err := s.checkFinite(p); err != nil {
		return err
	}
	if s.sphere && !isUnit(p) {
		return fmt.Errorf("%w: (%g, %g, %g) is not a unit vector", ErrCoordinate, p[0], p[1], p[2])
	}
	return nil
}

// allValid is checkPoint for many points, without the cost of naming a fault.
func (s Space) allValid(coords []float64) bool {
	if s.sphere {
		for ; len(coords) >= 3; coords = coords[3:] {
			if !isUnit(coords) {
				return false
			}
		}
		return true
	}
	for _, x := range coords {
		if x-x != 0 {
			return false
		}
	}
	return true
}

// isUnit is false also for coordinates that are not finite.
func isUnit(p []float64) bool { return math.Abs(p[0]*p[0]+p[1]*p[1]+p[2]*p[2]-1) <= unitTolerance }

// checkBox reports whether lo and hi are the corners of a finite box.
func (s Space) checkBox(lo, hi []float64) error {
	if err := s.checkFinite(lo); err != nil {
		return err
	}
	if err := s.checkFinite(hi); err != nil {
		return err
	}
	for a := range lo {
		if lo[a] > hi[a] {
			return fmt.Errorf("%w: minimum %g is above maximum %g", ErrCoordinate, lo[a], hi[a])
		}
	}
	return nil
}

func (s Space) checkFinite(p []float64) error {
	if len(p) != s.Dim() {
		return fmt.Errorf("%w: %d coordinates in a space of %d", ErrDimension, len(p), s.dim)
	}
	for _, x := range p {
		if x-x != 0 {
			return fmt.Errorf("%w: %g", ErrCoordinate, x)
		}
	}
	return nil
}
