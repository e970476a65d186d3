package geo

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// StraightTolerance is how far, in metres on the Earth, the arcs that stand for
// an edge that is straight in longitude and latitude may stray from it.
const StraightTolerance = 0.1

// KeepStraight takes a value in degrees whose edges are straight in longitude and
// latitude, as those of GeoJSON and of a geometry are. It returns one that is the
// same set of places when its edges are read as great circles, as a geography's are.
// It only adds vertices, and none to an edge of less than about a kilometre.
//
// A ring of a geography encloses the smaller side of the globe, so a polygon that
// covers half of it or more is an error.
func KeepStraight(v string) (string, error) {
	if KindOf(v) == Point || KindOf(v) == MultiPoint {
		return v, nil
	}
	s := Decode(v)
	stride := s.dims.Len()
	for _, ring := range s.pathsOf(Polygon) {
		if share := globeShare(ring, stride); share > 0.5-1e-9 {
			return "", pgerr.New(pgerr.InvalidParameterValue,
				"a polygon's outer ring encloses %.0f%% of the globe, and a geography's must be smaller than a hemisphere",
				100*share).
				WithHint("Cut it into smaller polygons, or keep it as a geometry with SRID 4326.")
		}
	}
	added, err := s.addedVertices(1)
	if err != nil || added == 0 {
		return v, err
	}
	coords := make([]float64, 0, len(s.coords)+added*stride)
	for i, p := range s.paths {
		start := len(coords)
		coords = appendStraight(coords, s.coords[p.start:p.end], stride, 1)
		s.paths[i] = path{start, len(coords)}
	}
	s.coords = coords
	return s.checked()
}

// addedVertices returns how many vertices it takes to keep the edges of s
// straight, if a unit of x and y is so many degrees.
func (s *Shape) addedVertices(unit float64) (int, error) {
	stride, added := s.dims.Len(), 0.0
	for _, p := range s.paths {
		for i := p.start + stride; i < p.end; i += stride {
			added += arcsOfEdge(s.coords[i-stride:], s.coords[i:], unit) - 1
		}
	}
	if total := added + float64(s.NumVertices()); !(total <= maxVertices) {
		return 0, pgerr.New(pgerr.ProgramLimitExceeded,
			"following a shape's straight edges on the sphere takes more than %d vertices", maxVertices).
			WithHint("If its edges are great circles, make it a geography. If it is not in degrees, correct its SRID.")
	}
	return int(added), nil
}

// appendStraight appends a path, with the vertices that keep its edges straight.
// They do not depend on an edge's direction, so shapes that share a border still do.
func appendStraight(dst, coords []float64, stride int, unit float64) []float64 {
	for i := 0; i < len(coords); i += stride {
		b := coords[i : i+stride]
		if i > 0 {
			a := coords[i-stride : i]
			dst = appendCuts(dst, a, b, arcsOfEdge(a, b, unit))
		}
		dst = append(dst, b...)
	}
	return dst
}

// appendCuts appends the vertices that cut the edge from a to b into equal parts.
func appendCuts(dst, a, b []float64, parts float64) []float64 {
	reversed := parts > 1 && slices.Compare(a[:2], b[:2]) > 0
	if reversed {
		a, b = b, a
	}
	for cut := 1.0; cut < parts; cut++ {
		t := cut / parts
		if reversed {
			t = (parts - cut) / parts
		}
		for axis := range a {
			dst = append(dst, a[axis]+(b[axis]-a[axis])*t)
		}
	}
	return dst
}

// arcsOfEdge returns how many arcs follow a straight edge to within StraightTolerance.
//
// A point that moves evenly in longitude λ and latitude φ turns off its great circle
// with an acceleration of sin φ cos φ Δλ² to the north and 2 sin φ Δλ Δφ to the east.
// Over one nth of the way, an acceleration g takes it g / 8n² from the chord.
func arcsOfEdge(a, b []float64, unit float64) float64 {
	// Over the longest arc, the sphere's own curvature adds less than a tenth.
	const longestArc, curvature = math.Pi / 4, 1.1
	const allowed = 8 * StraightTolerance / index.EarthRadius / curvature
	toRadians := unit * radiansPerDegree
	lon, lat := math.Abs(b[0]-a[0])*toRadians, math.Abs(b[1]-a[1])*toRadians
	atPole := lat == 0 && math.Abs(a[1]*unit) == 90
	if atPole || (lon*(lon/2+2*lat) <= allowed && lat <= longestArc) {
		return 1
	}
	sin := math.Sin(min(max(math.Abs(a[1]), math.Abs(b[1]))*toRadians, math.Pi/2))
	turning := lon * math.Hypot(min(sin, 0.5)*lon, 2*sin*lat)
	return math.Ceil(max(math.Sqrt(turning/allowed), math.Hypot(lon, lat)/longestArc))
}

// globeShare returns the share of the globe inside a ring with straight edges: the
// integral of sin φ over λ, in parts of 4π.
func globeShare(ring []float64, stride int) float64 {
	area := 0.0
	for i := 0; i < len(ring); i += stride {
		a, b := ring[i:], ring[(i+stride)%len(ring):]
		meanSin := math.Sin((a[1] + b[1]) / 2 * radiansPerDegree)
		if half := (b[1] - a[1]) / 2 * radiansPerDegree; half != 0 {
			meanSin *= math.Sin(half) / half
		}
		area += meanSin * (b[0] - a[0]) * radiansPerDegree
	}
	return math.Abs(area) / (4 * math.Pi)
}
