package function

import (
	"math"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Distances between geometries in degrees, on a spheroid that is given and not that of their SRID.
func init() {
	postgis("st_distancespheroid", signature{tGeometry, tGeometry, types.Spheroid}, tFloat8, distanceSpheroid).pure().
		when(pointsInRange).named("geom1", "geom2", "").costs(costSpheroid).computes(SpheroidLength)
	postgis("st_distancespheroid", twoGeometries, tFloat8, distanceSpheroid).pure().on(sincePostGIS(3_03_00)).
		when(pointsInRange).named("geom1", "geom2").costs(costSpheroid).computes(SpheroidLength)
}

// SpheroidArgument returns the spheroid of a SpheroidLength, given its arguments after the shapes.
func SpheroidArgument(rest []types.Value) crs.Spheroid {
	if len(rest) == 0 {
		return crs.SpheroidOf(geo.WGS84)
	}
	return types.SpheroidOf(rest[0])
}

// pointsInRange is the condition that the shapes are two points that need no wrapping.
func pointsInRange(_ *Call, a []value) bool {
	for _, v := range a[:2] {
		if x, y, ok := geo.PointXY(v.Str()); !ok || math.Abs(x) > 180 || math.Abs(y) > 90 {
			return false
		}
	}
	return true
}

// spheroidMemo is what a call of ST_DistanceSpheroid keeps between rows.
type spheroidMemo struct {
	spheroid crs.Spheroid
	globe    *geo.Globe
	// shapes is a call whose own Memo has the decoded shapes.
	shapes Call
}

func distanceSpheroid(c *Call, a []value) (value, error) {
	if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
		return null, err
	}
	spheroid := SpheroidArgument(a[2:])
	memo, ok := c.Memo.(*spheroidMemo)
	if !ok || memo.spheroid != spheroid {
		// The series that give a geodesic hold for a small flattening.
		const flattest = 1.0 / 50
		if f := spheroid.Flattening(); !(spheroid.Major > 0 && f >= 0 && f <= flattest) {
			return null, errParameter("a spheroid needs a positive radius, and an inverse flattening of at least 50")
		}
		memo = &spheroidMemo{spheroid: spheroid, globe: geo.NewGlobe(spheroid)}
		c.Memo = memo
	}
	if pointsInRange(c, a) {
		x1, y1, _ := geo.PointXY(a[0].Str())
		x2, y2, _ := geo.PointXY(a[1].Str())
		return okFloat(memo.globe.Distance(geo.Spheroid, x1, y1, x2, y2))
	}
	var wrapped [2]value
	for i := range wrapped {
		geography, _, err := geo.ToGeography(geo.WithSRID(a[i].Str(), geo.WGS84))
		if err != nil {
			return null, err
		}
		wrapped[i] = types.NewStr(geography)
	}
	memo.shapes.Env = c.Env
	from, to := memo.shapes.shape(wrapped[:], 0), memo.shapes.shape(wrapped[:], 1)
	if from.IsEmpty() || to.IsEmpty() {
		return okFloat(-1) // as in PostGIS
	}
	return c.unlessInterrupted(okFloat(memo.globe.Between(from, to)))
}
