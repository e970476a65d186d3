package geo

import (
	"math"
	"sync"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/libm"
	"github.com/pgknn/pgknn/internal/proj"
)

// A Globe is the spheroid of a coordinate system, and the sphere that stands for it.
//
// Its distances between points have the same bits as PostGIS's, so that a page of
// results from one server can be continued on the other. That fixes the formulas,
// the order of their operations, and the library that gives their sines. Like
// PostGIS's, they may differ in the last digits when the points are swapped.
//
// On the spheroid only PROJ, which PostGIS calls, gives those bits. Without it they are within a micrometre.
type Globe struct {
	radius       float64 // of the sphere
	major, minor float64
	flattening   float64
	// The squares of the first and second eccentricities.
	eccentricity2, secondEccentricity2 float64
	// authalicRadius2 is the squared radius of the sphere with the spheroid's area.
	authalicRadius2 float64
	// inPROJ returns the spheroid as PROJ has it, or nil without PROJ.
	inPROJ func() *proj.Spheroid
}

var (
	earth  = newGlobe(crs.SpheroidOf(WGS84))
	globes sync.Map // from a crs.Spheroid to its *Globe
)

// GlobeOf returns the Globe of a geographic SRID, and that of WGS 84 for any other.
func GlobeOf(srid int32) *Globe {
	if srid == WGS84 || srid == 0 {
		return earth
	}
	spheroid := crs.SpheroidOf(srid)
	g, ok := globes.Load(spheroid)
	if !ok {
		g, _ = globes.LoadOrStore(spheroid, newGlobe(spheroid))
	}
	return g.(*Globe)
}

func newGlobe(s crs.Spheroid) *Globe {
	f := s.Flattening()
	g := &Globe{radius: s.Radius(), major: s.Major, minor: s.Major * (1 - f), flattening: f}
	g.eccentricity2 = f * (2 - f)
	g.secondEccentricity2 = g.eccentricity2 / square(1-f)
	g.inPROJ = sync.OnceValue(func() *proj.Spheroid { return proj.NewSpheroid(s.Major, f) })
	g.authalicRadius2 = square(g.major)
	if e := math.Sqrt(g.eccentricity2); e > 0 {
		g.authalicRadius2 = (square(g.major) + square(g.minor)*math.Atanh(e)/e) / 2
	}
	return g
}

// Size returns the radius of g's sphere as a multiple of that on which trees measure.
func (g *Globe) Size() float64 {
	if g == earth {
		return 1 // to within 0.1 µm
	}
	return g.radius / index.EarthRadius
}

// Scale returns the index.Query.Scale of distances on the Sphere or the Spheroid of g.
func (g *Globe) Scale(on Surface) float64 {
	if on != Spheroid {
		return min(g.Size(), 1/g.Size())
	}
	const margin = 0.9996
	// These are the least and the greatest radius of curvature.
	least, greatest := square(g.minor)/g.major, square(g.major)/g.minor
	return margin * min(least/index.EarthRadius, index.EarthRadius/greatest)
}

// samePlace is the angle in radians, about 0.3 µm, up to which PostGIS takes two
// longitudes or latitudes as equal.
const samePlace = 5e-14

func toRadians(degrees float64) float64 { return math.Pi * degrees / 180 }
func toDegrees(radians float64) float64 { return radians * 180 / math.Pi }

// longitudeRadians is toRadians, with one number for the 180th meridian.
func longitudeRadians(lon float64) float64 {
	if lon == -180 {
		return math.Pi
	}
	return toRadians(lon)
}

// Distance returns the metres from one point to another, on the Sphere or the Spheroid.
func (g *Globe) Distance(on Surface, lon1, lat1, lon2, lat2 float64) float64 {
	lon1, lat1, lon2, lat2 = longitudeRadians(lon1), toRadians(lat1), longitudeRadians(lon2), toRadians(lat2)
	switch {
	case math.Abs(lon2-lon1) <= samePlace && math.Abs(lat2-lat1) <= samePlace:
		return 0
	case on == Sphere || g.flattening == 0:
		return g.radius * libm.CentralAngle(lat1, lat2, lon2-lon1)
	}
	lon1, lat1, lon2, lat2 = toDegrees(lon1), toDegrees(lat1), toDegrees(lon2), toDegrees(lat2)
	if spheroid := g.inPROJ(); spheroid != nil {
		return spheroid.Distance(lon1, lat1, lon2, lat2)
	}
	return g.solveInverse(lon1, lat1, lon2, lat2).length
}

// SphereDistances sets dst to the Distance on the Sphere from each of some points to
// one, or if outward, from that to them. It overwrites points.
func (g *Globe) SphereDistances(dst []float64, points [][2]float64, lon, lat float64, outward bool) {
	lon, lat = longitudeRadians(lon), toRadians(lat)
	for i, p := range points {
		east := lon - longitudeRadians(p[0])
		if outward {
			east = -east
		}
		points[i] = [2]float64{east, toRadians(p[1])}
		dst[i] = g.radius
		if math.Abs(east) <= samePlace && math.Abs(points[i][1]-lat) <= samePlace {
			dst[i] = 0
		}
	}
	libm.CentralAngles(points, lat, outward)
	for i := range points {
		dst[i] *= points[i][0]
	}
}

// RoundDistance rounds metres to 10 nm, as ST_Distance of geographies does.
func RoundDistance(d float64) float64 { return math.Round(d*1e8) / 1e8 }

// ScaledHypot returns the length of a vector as PostgreSQL's type point has it,
// which does not overflow unless the result does.
func ScaledHypot(x, y float64) float64 {
	long, short := math.Abs(x), math.Abs(y)
	if long < short {
		long, short = short, long
	}
	if short == 0 || math.IsInf(long, 1) {
		return long
	}
	return long * math.Sqrt(1+square(short/long))
}

// square forbids a fused multiply-add, which would round differently.
func square(x float64) float64 { return float64(x * x) }
