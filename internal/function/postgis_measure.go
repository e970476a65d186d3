package function

import (
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Sizes, directions, and places on a shape.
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
	postgis("st_closestpoint", twoGeometries, tGeometry, shortestLine(func(xy [4]float64, srid int32) string {
		return geo.NewPoint(xy[0], xy[1], srid)
	})).pure().when(twoPoints).named("geom1", "geom2").costs(costShape)
	postgis("st_shortestline", twoGeometries, tGeometry, shortestLine(func(xy [4]float64, srid int32) string {
		return geo.NewLineString(xy[:], srid)
	})).pure().when(twoPoints).named("geom1", "geom2").costs(costShape)

	ofTwoShapes("st_linelocatepoint", twoGeometries, tFloat8, lineLocatePoint).named("geom1", "geom2")
	ofShape("st_lineinterpolatepoint", signature{tGeometry, tFloat8}, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		if err := checkLine(s, a[1:]); err != nil || s.IsEmpty() {
			return okGeometry(geo.Empty(geo.Point, geo.DimsOf(a[0].Str()), s.SRID), err)
		}
		return okGeometry(s.Substring(a[1].Float(), a[1].Float()))
	})
	ofShape("st_linesubstring", signature{tGeometry, tFloat8, tFloat8}, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		if a[1].Float() > a[2].Float() {
			return null, geo.Errorf("the first fraction must not be greater than the second")
		}
		if err := checkLine(s, a[1:]); err != nil || s.IsEmpty() {
			return null, err
		}
		return okGeometry(s.Substring(a[1].Float(), a[2].Float()))
	})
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

func shortestLine(build func(xy [4]float64, srid int32) string) evaluator {
	return func(c *Call, a []value) (value, error) {
		if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
			return null, err
		}
		xy, isSmall := geo.ShortestLineOfSmall(a[0].Str(), a[1].Str())
		if !isSmall {
			s, t := c.shape(a, 0), c.shape(a, 1)
			if s.IsEmpty() || t.IsEmpty() {
				return null, nil
			}
			xy = geo.ShortestLine(s, t)
		}
		return c.unlessInterrupted(okGeometry(build(xy, geo.SRID(a[0].Str())), geo.CheckFinite(xy[:]...)))
	}
}

// checkLine returns an error unless s is a line and the fractions lie on it.
func checkLine(s *geo.Shape, fractions []value) error {
	for _, f := range fractions {
		if !(f.Float() >= 0 && f.Float() <= 1) {
			return geo.Errorf("a fraction of a line must be within [0,1]")
		}
	}
	if s.Kind() != geo.LineString {
		return geo.Errorf("the first argument must be a LineString, not a %v", s.Kind())
	}
	return nil
}

func lineLocatePoint(line, point *geo.Shape, _ []value) (value, error) {
	switch err := checkLine(line, nil); {
	case err != nil:
		return null, err
	case point.Kind() != geo.Point:
		return null, errNotPoint("ST_LineLocatePoint")
	case line.IsEmpty() || point.IsEmpty():
		return null, nil
	}
	_, along, length := geo.Plane.Locate(line, point)
	if length == 0 {
		return okFloat(0)
	}
	return okFloat(along / length)
}
