package function

import (
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	tGeometry, tGeography, tPoint = types.Geometry, types.Geography, types.Point
	tBox2D, tBox3D                = types.Box2D, types.Box3D

	oneGeometry, twoGeometries   = signature{tGeometry}, signature{tGeometry, tGeometry}
	oneGeography, twoGeographies = signature{tGeography}, signature{tGeography, tGeography}
)

// The costs of spatial functions: on points, and of one that decodes a whole shape.
const (
	costPlane    = 5
	costSphere   = 20
	costSpheroid = 100
	costShape    = 50
)

// postgis registers a function of PostGIS, which is immutable and gives NULL for NULL.
func postgis(name string, args signature, result *types.Type, eval evaluator) *Func {
	return define(&Func{Schema: "public", Name: name, Args: args, Result: result, Eval: eval, Cost: costPlane})
}

// ofShape registers a function that decodes its first argument.
func ofShape(name string, args signature, result *types.Type, eval func(s *geo.Shape, a []value) (value, error)) *Func {
	return postgis(name, args, result, func(c *Call, a []value) (value, error) {
		return c.unlessInterrupted(eval(c.shape(a, 0), a))
	}).costs(costShape)
}

// okGeometry wraps the result of a function of package geo, where "" is NULL.
func okGeometry(v string, err error) (value, error) {
	if err != nil || v == "" {
		return null, err
	}
	return okStr(v)
}

// spatialCast registers a cast that is also a function named after its result, as in PostGIS.
func spatialCast(context CastContext, from, to *types.Type, eval evaluator) *Func {
	f := postgis(to.Name, signature{from}, to, eval)
	registerCast(context, f)
	return f
}

func init() {
	registerComparisons(tGeometry, tGeometry)
	registerComparisons(tGeography, tGeography)

	spatialCast(Implicit, tGeometry, tGeography, toGeography).pure().KeepsShape = true
	spatialCast(Explicit, tGeography, tGeometry, firstArg).pure().KeepsShape = true
	spatialCast(Explicit, tPoint, tGeometry, firstArg).pure().KeepsShape = true
	spatialCast(Explicit, tGeometry, tPoint, geometryToPoint).pure()
	spatialCast(Implicit, tText, tGeometry, geometryFromText).pure()
	spatialCast(Implicit, tGeometry, tText, asHex).pure()
	spatialCast(Implicit, tBytea, tGeometry, geometryFromWKB).pure()
	spatialCast(Implicit, tBytea, tGeography, thenGeography(geometryFromWKB)).pure()
	spatialCast(Implicit, tGeometry, tBytea, firstArg).pure()
	spatialCast(Implicit, tGeography, tBytea, firstArg).pure()
}

func toGeography(c *Call, a []value) (value, error) {
	return types.NewGeography(a[0].Str(), c.format())
}

// thenGeography returns eval with its result cast to geography.
func thenGeography(eval evaluator) evaluator {
	return func(c *Call, a []value) (value, error) {
		v, err := eval(c, a)
		if err != nil {
			return null, err
		}
		return types.NewGeography(v.Str(), c.format())
	}
}

// viaText returns eval with its first n arguments cast from text to geometry.
// PostGIS has such overloads so that bare literals are not ambiguous.
func viaText(n int, eval evaluator) evaluator {
	return func(c *Call, a []value) (_ value, err error) {
		args := append([]value(nil), a...)
		for i := range n {
			if args[i], err = geometryFromText(c, a[i:]); err != nil {
				return null, err
			}
		}
		return eval(c, args)
	}
}

func geometryToPoint(_ *Call, a []value) (value, error) {
	if geo.KindOf(a[0].Str()) != geo.Point {
		return null, geo.Errorf("geometry_to_point only accepts Points")
	}
	x, y, ok := geo.PointXY(a[0].Str())
	if !ok {
		return null, nil
	}
	return types.NewPoint(x, y)
}
