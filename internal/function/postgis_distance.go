package function

import (
	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// spatial sets what the planner knows of f, and the cost that goes with the metric.
func (f *Func) spatial(relation Relation, metric Metric) *Func {
	f.Spatial, f.Metric = relation, metric
	f.Cost = [...]float64{Plane: costPlane, Sphere: costSphere, Spheroid: costSpheroid, Vector: costSphere}[metric]
	return f
}

// spatialOperator registers an operator of PostGIS on two values of one type.
func spatialOperator(symbol string, t, result *types.Type, eval evaluator) *Func {
	return define(&Func{Schema: "public", Name: symbol, Operator: true, Args: signature{t, t}, Result: result, Eval: eval})
}

func init() {
	onPlane := distanceOn(geo.Plane)
	operator("<->", signature{tPoint, tPoint}, tFloat8, onPlane).pure().spatial(Distance, Plane)
	spatialOperator("<->", tGeometry, tFloat8, onPlane).pure().spatial(Distance, Plane)
	spatialOperator("<->", tGeography, tFloat8, distanceOn(geo.Sphere)).pure().spatial(Distance, Sphere)
	spatialOperator("<->", tFloat8.Array, tFloat8, vectorDistance).pure().own().spatial(Distance, Vector)

	postgis("st_distance", twoGeometries, tFloat8, onPlane).pure().named("geom1", "geom2").spatial(Distance, Plane)
	postgis("st_distance", signature{tText, tText}, tFloat8, viaText(2, onPlane)).pure().costs(costShape)
	postgis("st_distance", signature{tGeography, tGeography, tBool}, tFloat8, func(c *Call, a []value) (value, error) {
		return shapeDistance(c, a, globe(a[2]))
	}).pure().named("geog1", "geog2", "use_spheroid").defaults(types.NewBool(true)).spatial(Distance, Spheroid).SpheroidArg = 2
	postgis("st_distancesphere", twoGeometries, tFloat8, distanceSphere).pure().named("geom1", "geom2").spatial(Distance, Sphere)

	postgis("st_dwithin", signature{tGeometry, tGeometry, tFloat8}, tBool, withinOnPlane).pure().spatial(Within, Plane)
	postgis("st_dwithin", signature{tText, tText, tFloat8}, tBool, viaText(2, withinOnPlane)).pure().costs(costShape)
	postgis("st_dwithin", signature{tGeography, tGeography, tFloat8, tBool}, tBool, withinOnGlobe).pure().
		named("geog1", "geog2", "tolerance", "use_spheroid").defaults(types.NewBool(true)).spatial(Within, Spheroid).SpheroidArg = 3

	postgis("mindist", twoGeometries, tFloat8, toBox("mindist", index.Plane.MinDist)).pure().own()
	postgis("minmaxdist", twoGeometries, tFloat8, toBox("minmaxdist", index.Plane.MinMaxDist)).pure().own()
}

// globe returns the surface that a use_spheroid argument asks for.
func globe(useSpheroid value) geo.Surface {
	if useSpheroid.Bool() {
		return geo.Spheroid
	}
	return geo.Sphere
}

func distanceOn(on geo.Surface) evaluator {
	return func(c *Call, a []value) (value, error) { return shapeDistance(c, a, on) }
}

// shapeDistance returns the distance between the first two arguments, or NULL if one is empty.
func shapeDistance(c *Call, a []value, on geo.Surface) (value, error) {
	if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
		return null, err
	}
	if x1, y1, ok := geo.PointXY(a[0].Str()); ok {
		if x2, y2, ok := geo.PointXY(a[1].Str()); ok {
			return okFloat(on.PointDistance(x1, y1, x2, y2))
		}
	}
	s, t := c.shape(a, 0), c.shape(a, 1)
	if s.IsEmpty() || t.IsEmpty() {
		return null, nil
	}
	return okFloat(on.Distance(s, t))
}

func distanceSphere(c *Call, a []value) (_ value, err error) {
	var args [2]value
	for i := range args {
		if args[i], err = toGeography(c, a[i:]); err != nil {
			return null, err
		}
	}
	return shapeDistance(c, args[:], geo.Sphere)
}

func shapesWithin(c *Call, a []value, on geo.Surface, limit float64) (value, error) {
	d, err := shapeDistance(c, a, on)
	return types.NewBool(!d.IsNull() && d.Float() <= limit), err
}

func withinOnPlane(c *Call, a []value) (value, error) {
	if a[2].Float() < 0 {
		return null, geo.Errorf("Tolerance cannot be less than zero")
	}
	return shapesWithin(c, a, geo.Plane, a[2].Float())
}

// withinOnGlobe turns to the spheroid only where the sphere leaves a doubt.
func withinOnGlobe(c *Call, a []value) (value, error) {
	const rounding = 1e-7 // of a distance on the spheroid, in metres
	d, err := shapeDistance(c, a, geo.Sphere)
	switch limit := a[2].Float(); {
	case d.IsNull():
		return types.NewBool(false), err
	case !a[3].Bool() || d.Float()*index.SpheroidScale > limit+rounding || d.Float() < (limit-rounding)*index.SpheroidScale:
		return okBool(d.Float() <= limit)
	default:
		return shapesWithin(c, a, geo.Spheroid, limit)
	}
}

func vectorDistance(_ *Call, a []value) (value, error) {
	var buf [2][index.MaxDim]float64
	p, okP := types.Floats(a[0], buf[0][:0])
	q, okQ := types.Floats(a[1], buf[1][:0])
	if !okP || !okQ {
		return null, pgerr.New(pgerr.InvalidParameterValue, "a point must be an array of one dimension with no nulls")
	}
	if len(p) != len(q) {
		return null, pgerr.New(pgerr.InvalidParameterValue, "points have different dimensions: %d and %d", len(p), len(q))
	}
	space, err := index.Euclidean(len(p))
	if err != nil {
		return null, pgerr.New(pgerr.InvalidParameterValue, "a point must have 1 to %d dimensions, not %d", index.MaxDim, len(p))
	}
	return okFloat(space.Distance(p, q))
}

// toBox returns a measure from a point to the bounding box of a geometry.
func toBox(name string, measure func([]float64, index.Box) float64) evaluator {
	return func(c *Call, a []value) (value, error) {
		if kind := geo.KindOf(a[0].Str()); kind != geo.Point {
			return null, pgerr.New(pgerr.InvalidParameterValue, "the first argument of %s must be a point, not a %v", name, kind)
		}
		if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
			return null, err
		}
		x, y, ok := geo.PointXY(a[0].Str())
		s := c.shape(a, 1)
		if !ok || s.IsEmpty() {
			return null, nil
		}
		corners := s.AppendBounds(nil, geo.Plane)
		return okFloat(measure([]float64{x, y}, index.Box{Min: corners[:2], Max: corners[2:]}))
	}
}
