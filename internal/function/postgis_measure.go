package function

import (
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Sizes, directions and centres.
func init() {
	for name, measure := range map[string]func(geo.Surface, *geo.Shape) float64{
		"st_length": geo.Surface.Length, "st_perimeter": geo.Surface.Perimeter, "st_area": geo.Surface.Area,
	} {
		exact := wholeShapes
		if name == "st_area" { // a sum in another order
			exact = hasNoArea
		}
		flat := ofShape(name, oneGeometry, tFloat8, func(s *geo.Shape, _ []value) (value, error) {
			return okFloat(measure(geo.Plane, s))
		}).pure().when(exact).alias(name + "2d")
		postgis(name, signature{tText}, tFloat8, viaText(1, flat.Eval)).costs(costShape)
		ofShape(name, signature{tGeography, tBool}, tFloat8, func(s *geo.Shape, a []value) (value, error) {
			return okFloat(measure(globe(a[1]), s))
		}).named("geog", "use_spheroid").defaults(types.NewBool(true)).costs(10 * costSpheroid)
	}
	postgis("st_azimuth", twoGeometries, tFloat8, azimuth(geo.Plane)).named("geom1", "geom2")
	postgis("st_azimuth", twoGeographies, tFloat8, azimuth(geo.Spheroid)).named("geog1", "geog2").costs(costSpheroid)
	postgis("st_project", signature{tGeography, tFloat8, tFloat8}, tGeography, project).
		named("geog", "distance", "azimuth").onNull().costs(costSpheroid)

	centroid := ofShape("st_centroid", oneGeometry, tGeometry, func(s *geo.Shape, _ []value) (value, error) {
		return okGeometry(s.Centroid())
	}).pure().when(onePoint)
	postgis("st_centroid", signature{tText}, tGeometry, viaText(1, centroid.Eval)).costs(costShape)
	ofTwoShapes("st_maxdistance", twoGeometries, tFloat8, func(s, t *geo.Shape, _ []value) (value, error) {
		if s.IsEmpty() || t.IsEmpty() {
			return null, nil
		}
		return okFloat(geo.MaxDistance(s, t))
	}).named("geom1", "geom2")
}

func azimuth(on geo.Surface) evaluator {
	return func(_ *Call, a []value) (value, error) {
		p, q := a[0].Str(), a[1].Str()
		if geo.KindOf(p) != geo.Point || geo.KindOf(q) != geo.Point {
			return null, errNotPoint("ST_Azimuth")
		}
		x1, y1, ok1 := geo.PointXY(p)
		x2, y2, ok2 := geo.PointXY(q)
		if !ok1 || !ok2 {
			return null, errEmptyPoint("ST_Azimuth")
		}
		angle, ok := on.Azimuth(geo.SRID(p), x1, y1, x2, y2)
		if err := geo.SameSRID(p, q); err != nil || !ok {
			return null, err
		}
		return okFloat(angle)
	}
}

func errEmptyPoint(name string) error { return geo.Errorf("Argument to %s() must not be empty", name) }

// project takes a NULL azimuth as north.
func project(_ *Call, a []value) (value, error) {
	if a[0].IsNull() || a[1].IsNull() {
		return null, nil
	}
	lon, lat, ok := geo.PointXY(a[0].Str())
	switch {
	case geo.KindOf(a[0].Str()) != geo.Point:
		return null, errNotPoint("ST_Project")
	case !ok:
		return null, errEmptyPoint("ST_Project")
	case a[1].Float() == 0:
		return a[0], nil
	}
	lon, lat, err := geo.GlobeOf(geo.SRID(a[0].Str())).Project(lon, lat, a[1].Float(), a[2].Float())
	return okGeometry(geo.NewPoint(lon, lat, geo.SRID(a[0].Str())), err)
}
