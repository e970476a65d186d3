package function

import "github.com/pgknn/pgknn/internal/crs"

// Metric is a way to measure distance.
type Metric uint8

// The metrics. The sphere and the spheroid are those of the values' SRID.
const (
	Plane    Metric = iota + 1 // Euclidean in x and y
	Sphere                     // metres on the mean sphere, with a geometry cast to geography
	Spheroid                   // the same on the spheroid
	Vector                     // Euclidean on float8[]
	// LonLat is how pgknn's own functions measure a geometry on the sphere. Unlike the
	// cast, it keeps edges straight in longitude and latitude, and converts grads.
	LonLat
	// BySRID is their default for a geometry. It is settled by For when the search runs.
	BySRID
)

// For returns the metric that m stands for among rows with an SRID.
func (m Metric) For(srid int32) Metric {
	switch {
	case m != BySRID:
		return m
	case crs.IsGeographic(srid):
		return LonLat
	}
	return Plane
}

// OnGlobe reports whether m measures in metres on a sphere or a spheroid.
func (m Metric) OnGlobe() bool { return m == Sphere || m == Spheroid || m == LonLat }

// A Formula says just how a distance under some Metric is computed. A search must
// give, and order by, the very number that the function it stands for would.
type Formula struct {
	// TargetFirst is set if the target is the function's first argument. On the globe
	// that changes the last digits.
	TargetFirst bool
	// Rounded is set if metres are rounded by geo.RoundDistance.
	Rounded bool
	// Scaled is set if a distance on the Plane is geo.ScaledHypot, as for the type point.
	Scaled bool
	// ArcTarget is set if the target's edges are great circles even under LonLat.
	ArcTarget bool
	// NeedsSRID is set if a row with no SRID is not taken to be in WGS 84.
	NeedsSRID bool
}
