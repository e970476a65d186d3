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
				"a polygon's outer ring encloses %.0f%% of the globe, and a geography's "+
					"must be smaller than a hemisphere",
				100*share).
				WithHint("Cut it into smaller polygons, or keep it as a geometry with SRID 4326.")
		}
	}
	straight, err := s.straightened()
	if err != nil || straight == s {
		return v, err
	}
	return straight.Encode(), nil
}

// straightened returns s with the vertices that keep its edges straight. They do not
// depend on an edge's direction, so shapes that share a border still do. It returns s
// itself if there are none, or too many.
func (s *Shape) straightened() (*Shape, error) {
	stride, added := s.dims.Len(), 0.0
	for _, p := range s.paths {
		for i := p.start + stride; i < p.end; i += stride {
			added += arcsOfEdge(s.coords[i-stride:], s.coords[i:]) - 1
		}
	}
	if added == 0 {
		return s, nil
	}
	if total := added + float64(s.NumVertices()); !(total <= maxVertices) {
		return s, pgerr.New(pgerr.ProgramLimitExceeded,
			"following a shape's straight edges on the sphere takes more than %d vertices", maxVertices).
			WithHint("If its edges are great circles, make it a geography. If it is not in degrees, correct its SRID.")
	}
	straight := &Shape{SRID: s.SRID, dims: s.dims, nodes: s.nodes}
	straight.coords = make([]float64, 0, len(s.coords)+int(added)*stride)
	for _, p := range s.paths {
		start := len(straight.coords)
		for i := p.start; i < p.end; i += stride {
			b := s.coords[i : i+stride]
			if i > p.start {
				a := s.coords[i-stride : i]
				straight.coords = appendCuts(straight.coords, a, b, arcsOfEdge(a, b))
			}
			straight.coords = append(straight.coords, b...)
		}
		straight.closePath(start)
	}
	return straight, nil
}

// placePole is choosePole for a Straight shape. A polygon holds the pole if it does so
// on the map, where its rings then cross the pole's meridian an odd number of times to
// the north. So it may be of any size.
func (m *mesh) placePole(s *Shape) {
	m.pole, m.outside = remotePole, false
	lon, lat := Sphere.xy(m.pole)
	stride, next := s.dims.Len(), 0
	for _, n := range s.nodes {
		if n.kind != Polygon {
			continue
		}
		crossings, empty := 0.0, true
		for i := range n.count {
			ring := s.path(n, i)
			empty = empty && len(ring) == 0
			for j := 0; j < len(ring); j += stride {
				a, b := ring[j:], ring[(j+stride)%len(ring):]
				turnA, turnB := math.Floor((a[0]-lon)/360), math.Floor((b[0]-lon)/360)
				meridian := lon + 360*max(turnA, turnB)
				if turnA != turnB && a[1]+(b[1]-a[1])*(meridian-a[0])/(b[0]-a[0]) > lat {
					crossings += turnB - turnA
				}
			}
		}
		if !empty {
			m.polygons[next].holdsPole = math.Mod(crossings, 2) != 0
			next++
		}
	}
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
func arcsOfEdge(a, b []float64) float64 {
	// Over the longest arc, the sphere's own curvature adds less than a tenth.
	const longestArc, curvature = math.Pi / 4, 1.1
	const allowed = 8 * StraightTolerance / index.EarthRadius / curvature
	lon, lat := math.Abs(b[0]-a[0])*radiansPerDegree, math.Abs(b[1]-a[1])*radiansPerDegree
	atPole := lat == 0 && math.Abs(a[1]) == 90
	if atPole || (lon*(lon/2+2*lat) <= allowed && lat <= longestArc) {
		return 1
	}
	sin := math.Sin(min(max(math.Abs(a[1]), math.Abs(b[1]))*radiansPerDegree, math.Pi/2))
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
