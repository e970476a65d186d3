package function

import (
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Places on a shape, and along a line. Their last digits are not PostGIS's, so a gateway forwards nearly all.
func init() {
	yes := types.NewBool(true)
	for name, build := range map[string]func(xy [4]float64, srid int32) string{
		"st_closestpoint": func(xy [4]float64, srid int32) string { return geo.NewPoint(xy[0], xy[1], srid) },
		"st_shortestline": func(xy [4]float64, srid int32) string { return geo.NewLineString(xy[:], srid) },
	} {
		flat := postgis(name, twoGeometries, tGeometry, shortestLine(build)).pure().when(twoPoints).
			named("geom1", "geom2").costs(costShape)
		postgis(name, signature{tText, tText}, tGeometry, viaText(2, flat.Eval)).costs(costShape)
		ofTwoShapes(name, signature{tGeography, tGeography, tBool}, tGeography, shortestArc(build)).
			named("", "", "use_spheroid").defaults(yes)
	}

	locate := ofTwoShapes("st_linelocatepoint", twoGeometries, tFloat8, lineLocatePoint).named("geom1", "geom2")
	postgis("st_linelocatepoint", signature{tText, tText}, tFloat8, viaText(2, locate.Eval)).costs(costShape)
	ofTwoShapes("st_linelocatepoint", signature{tGeography, tGeography, tBool}, tFloat8, lineLocatePoint).
		named("", "", "use_spheroid").defaults(yes)

	// A geography's third argument is use_spheroid, and its fourth says whether to repeat.
	one := ofShape("st_lineinterpolatepoint", signature{tGeometry, tFloat8}, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		return interpolate(geo.Plane, s, a[1], false)
	})
	many := ofShape("st_lineinterpolatepoints", signature{tGeometry, tFloat8, tBool}, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		return interpolate(geo.Plane, s, a[1], len(a) == 2 || a[2].Bool())
	}).named("", "", "repeat").defaults(yes)
	onGlobe := func(s *geo.Shape, a []value) (value, error) {
		if s.IsEmpty() {
			return null, nil
		}
		return interpolate(globe(a[2]), s, a[1], len(a) > 3 && a[3].Bool())
	}
	ofShape(one.Name, signature{tGeography, tFloat8, tBool}, tGeography, onGlobe).named("", "", "use_spheroid").defaults(yes)
	ofShape(many.Name, signature{tGeography, tFloat8, tBool, tBool}, tGeography, onGlobe).
		named("", "", "use_spheroid", "repeat").defaults(yes, yes)

	part := ofShape("st_linesubstring", signature{tGeometry, tFloat8, tFloat8}, tGeometry, substringOn(geo.Plane))
	ofShape(part.Name, signature{tGeography, tFloat8, tFloat8}, tGeography, substringOn(geo.Spheroid))
	postgis(part.Name, signature{tText, tFloat8, tFloat8}, tGeometry, viaText(1, part.Eval)).costs(costShape)
	for _, f := range []*Func{one, many} {
		postgis(f.Name, signature{tText, tFloat8}, tGeometry, viaText(1, f.Eval)).costs(costShape)
	}

	ofShape("st_segmentize", signature{tGeometry, tFloat8}, tGeometry, segmentizeOn(geo.Plane))
	ofShape("st_segmentize", signature{tGeography, tFloat8}, tGeography, segmentizeOn(geo.Sphere)).
		named("geog", "max_segment_length")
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

// shortestArc finds the places on the sphere, as PostGIS does whatever use_spheroid says.
func shortestArc(build func(xy [4]float64, srid int32) string) func(s, t *geo.Shape, _ []value) (value, error) {
	return func(s, t *geo.Shape, _ []value) (value, error) {
		if s.IsEmpty() || t.IsEmpty() {
			return null, nil
		}
		return okStr(build(geo.ShortestArc(s, t), s.SRID))
	}
}

// checkLine returns an error unless s is a line and the fractions lie on it.
func checkLine(s *geo.Shape, fractions ...value) error {
	for _, f := range fractions {
		if !(f.Float() >= 0 && f.Float() <= 1) {
			return geo.Errorf("a fraction of a line must be within [0,1]")
		}
	}
	if s.Kind() != geo.LineString {
		return geo.Errorf("the first argument must be a LineString, not a %v", s.Kind()).
			WithHint("ST_LineMerge joins the parts of a MultiLineString.")
	}
	return nil
}

func lineLocatePoint(line, point *geo.Shape, a []value) (value, error) {
	switch err := checkLine(line); {
	case err != nil:
		return null, err
	case point.Kind() != geo.Point:
		return null, errNotPoint("ST_LineLocatePoint")
	case line.IsEmpty() || point.IsEmpty():
		return null, nil
	case len(a) > 2:
		return okFloat(globe(a[2]).FractionNearest(line, point))
	}
	return okFloat(geo.Plane.FractionNearest(line, point))
}

func interpolate(on geo.Surface, line *geo.Shape, fraction value, repeat bool) (value, error) {
	switch err := checkLine(line, fraction); {
	case err != nil || line.IsEmpty():
		return okGeometry(geo.Empty(geo.Point, line.Dims(), line.SRID), err)
	case repeat:
		return okGeometry(on.Marks(line, fraction.Float()))
	}
	return okGeometry(on.Substring(line, fraction.Float(), fraction.Float()))
}

func substringOn(on geo.Surface) func(*geo.Shape, []value) (value, error) {
	return func(line *geo.Shape, a []value) (value, error) {
		if a[1].Float() > a[2].Float() {
			return null, geo.Errorf("the first fraction must not be greater than the second")
		}
		if err := checkLine(line, a[1:]...); err != nil || line.IsEmpty() {
			return null, err
		}
		return okGeometry(on.Substring(line, a[1].Float(), a[2].Float()))
	}
}

func segmentizeOn(on geo.Surface) func(*geo.Shape, []value) (value, error) {
	return func(s *geo.Shape, a []value) (value, error) {
		switch {
		case s.Dimension() == 0:
			return a[0], nil
		case !(a[1].Float() > 0):
			return null, geo.Errorf("the greatest length of a segment must be positive")
		}
		return okGeometry(on.Segmentize(s, a[1].Float()))
	}
}
