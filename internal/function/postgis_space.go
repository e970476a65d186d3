package function

import (
	"math"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Distances between points in space. None is less than that in x and y, so a tree of the plane serves them.
func init() {
	postgis("st_3ddistance", twoGeometries, tFloat8, distanceInSpace).named("geom1", "geom2").
		pure().when(pointsWithHeights).computes(SpaceLength)
	postgis("st_3ddwithin", signature{tGeometry, tGeometry, tFloat8}, tBool, func(c *Call, a []value) (value, error) {
		if a[2].Float() < 0 {
			return null, geo.Errorf("Tolerance cannot be less than zero")
		}
		d, err := distanceInSpace(c, a)
		return types.NewBool(!d.IsNull() && d.Float() <= a[2].Float()), err
	}).named("geom1", "geom2", "").pure().when(pointsWithHeights).computes(WithinSpace)
	spatialOperator("<<->>", tGeometry, tFloat8, func(_ *Call, a []value) (value, error) {
		return pointsApart(a, geo.XYZM)
	}).costs(costPlane).pure().when(pointsWithHeights).computes(SpaceLength)
}

// pointsWithHeights is the condition that the shapes are two points with z and no m, at a finite distance.
func pointsWithHeights(_ *Call, a []value) bool {
	d, _ := pointsApart(a, geo.XYZ)
	return !d.IsNull() && geo.DimsOf(a[0].Str()) == geo.XYZ && geo.DimsOf(a[1].Str()) == geo.XYZ
}

func distanceInSpace(c *Call, a []value) (value, error) {
	if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
		return null, err
	}
	lacksZ := !geo.DimsOf(a[0].Str()).HasZ() || !geo.DimsOf(a[1].Str()).HasZ()
	if format := c.format(); lacksZ && format != nil && format.Notice != nil {
		format.Notice(`One or both of the geometries is missing z-value. The unknown z-value will be regarded as "any value"`)
	}
	return pointsApart(a, geo.XYZ)
}

// pointsApart returns the distance between two points, in those of some dimensions that both have.
func pointsApart(a []value, dims geo.Dims) (value, error) {
	first, second := a[0].Str(), a[1].Str()
	switch {
	case geo.IsEmpty(first) || geo.IsEmpty(second):
		return null, nil
	case geo.KindOf(first) != geo.Point || geo.KindOf(second) != geo.Point:
		return null, pgerr.Unsupported("a distance in three dimensions from a %v to a %v", geo.KindOf(first), geo.KindOf(second)).
			WithHint("Both must be points. ST_DumpPoints gives the vertices of a shape.")
	}
	dims &= geo.DimsOf(first) & geo.DimsOf(second)
	p, q := geo.PointXYZM(first), geo.PointXYZM(second)
	squared := func(axis int) float64 { return float64((p[axis] - q[axis]) * (p[axis] - q[axis])) }
	sum := squared(0) + squared(1)
	if dims.HasZ() {
		sum += squared(2)
	}
	d := math.Sqrt(sum)
	if dims.HasM() {
		d = math.Sqrt(float64(d*d) + squared(3))
	}
	if d < math.MaxFloat32 {
		return okFloat(d)
	}
	return null, nil // as in PostGIS
}
