package function

import (
	"math"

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
	operator("<->", signature{tPoint, tPoint}, tFloat8, pointDistance).pure().
		spatial(Distance, Plane).Formula.Scaled = true
	spatialOperator("<->", tGeometry, tFloat8, onPlane).pure().when(measurableOnPlane).spatial(Distance, Plane)
	spatialOperator("<->", tGeography, tFloat8, distanceOn(geo.Sphere)).pure().when(measurableOnGlobe).
		spatial(Distance, Sphere)
	spatialOperator("<->", tFloat8.Array, tFloat8, vectorDistance).pure().own().spatial(Distance, Vector)

	postgis("st_distance", twoGeometries, tFloat8, onPlane).pure().when(measurableOnPlane).named("geom1", "geom2").
		spatial(Distance, Plane)
	postgis("st_distance", signature{tText, tText}, tFloat8, viaText(2, onPlane)).costs(costShape)
	onGlobe := postgis("st_distance", signature{tGeography, tGeography, tBool}, tFloat8, func(c *Call, a []value) (value, error) {
		return roundedDistance(c, a, globe(a[2]))
	}).pure().when(measurableOnGlobe).named("geog1", "geog2", "use_spheroid").defaults(types.NewBool(true)).
		spatial(Distance, Spheroid)
	onGlobe.SpheroidArg, onGlobe.Formula.Rounded = 2, true
	postgis("st_distancesphere", twoGeometries, tFloat8, distanceSphere).pure().when(measurableOnGlobe).
		named("geom1", "geom2").
		spatial(Distance, Sphere).Formula.Rounded = true

	postgis("st_dwithin", signature{tGeometry, tGeometry, tFloat8}, tBool, withinOnPlane).pure().
		when(clearOfLimit(geo.Plane)).spatial(Within, Plane)
	postgis("st_dwithin", signature{tText, tText, tFloat8}, tBool, viaText(2, withinOnPlane)).costs(costShape)
	postgis("st_dwithin", signature{tGeography, tGeography, tFloat8, tBool}, tBool, withinOnGlobe).pure().
		when(clearOfLimit(geo.Sphere)).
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
			return okFloat(on.PointDistance(geo.SRID(a[0].Str()), x1, y1, x2, y2))
		}
	}
	if on == geo.Plane {
		if xy, ok := geo.ShortestLineOfSmall(a[0].Str(), a[1].Str()); ok {
			return okFloat(on.PointDistance(0, xy[0], xy[1], xy[2], xy[3]))
		}
	}
	s, t := c.shape(a, 0), c.shape(a, 1)
	if s.IsEmpty() || t.IsEmpty() {
		return null, nil
	}
	return c.unlessInterrupted(okFloat(on.Distance(s, t)))
}

func roundedDistance(c *Call, a []value, on geo.Surface) (value, error) {
	d, err := shapeDistance(c, a, on)
	if d.IsNull() {
		return null, err
	}
	return okFloat(geo.RoundDistance(d.Float()))
}

func pointDistance(_ *Call, a []value) (value, error) {
	x1, y1, _ := geo.PointXY(a[0].Str())
	x2, y2, _ := geo.PointXY(a[1].Str())
	d := geo.ScaledHypot(x1-x2, y1-y2)
	if math.IsInf(d, 1) {
		return null, pgerr.New(pgerr.NumericValueOutOfRange, "value out of range: overflow")
	}
	return okFloat(d)
}

func distanceSphere(c *Call, a []value) (_ value, err error) {
	var args [2]value
	for i := range args {
		if args[i], err = toGeography(c, a[i:]); err != nil {
			return null, err
		}
	}
	return roundedDistance(c, args[:], geo.Sphere)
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

// withinOnGlobe turns to the exact formula only where an estimate leaves a doubt.
func withinOnGlobe(c *Call, a []value) (value, error) {
	const rounding = 1e-5 // of the estimate, in metres
	estimate, err := estimateDistance(c, a)
	if estimate.IsNull() {
		return types.NewBool(false), err
	}
	d, limit, on := estimate.Float(), a[2].Float(), globe(a[3])
	switch scale := geo.GlobeOf(geo.SRID(a[0].Str())).Scale(on); {
	case d*scale > limit+rounding:
		return okBool(false)
	case d < (limit-rounding)*scale:
		return okBool(true)
	}
	return shapesWithin(c, a, on, limit)
}

// estimateDistance returns the distance between two geographies as a tree would.
func estimateDistance(c *Call, a []value) (value, error) {
	x1, y1, firstIsPoint := geo.PointXY(a[0].Str())
	x2, y2, secondIsPoint := geo.PointXY(a[1].Str())
	if firstIsPoint && secondIsPoint && geo.SRID(a[0].Str()) == geo.SRID(a[1].Str()) {
		p, q := index.UnitVector(x1, y1), index.UnitVector(x2, y2)
		return okFloat(index.Sphere.Distance(p[:], q[:]))
	}
	d, err := shapeDistance(c, a, geo.Sphere)
	if d.IsNull() {
		return null, err
	}
	return okFloat(d.Float() / geo.GlobeOf(geo.SRID(a[0].Str())).Size())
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
