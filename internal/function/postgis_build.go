package function

import (
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Geometries made from others.
func init() {
	for name, build := range map[string]func([]string) (string, error){"st_collect": geo.Collect, "st_makeline": geo.MakeLine} {
		postgis(name, signature{tGeometry.Array}, tGeometry, func(_ *Call, a []value) (value, error) {
			return okGeometry(build(geometries(types.Elements(tGeometry, a[0], nil))))
		}).pure().costs(costShape)
		define(&Func{Schema: "public", Name: name, Args: oneGeometry, Result: tGeometry, NewAggregate: func(*Call) Aggregate {
			return &gathered{build: build}
		}}).pure().collects()
	}
	postgis("st_collect", twoGeometries, tGeometry, func(_ *Call, a []value) (value, error) {
		both := geometries(a)
		if len(both) == 1 {
			return okStr(both[0])
		}
		return okGeometry(geo.Collect(both))
	}).pure().named("geom1", "geom2").onNull().costs(costShape)
	postgis("st_makeline", twoGeometries, tGeometry, func(_ *Call, a []value) (value, error) {
		if geo.KindOf(a[0].Str()) > geo.LineString || geo.KindOf(a[1].Str()) > geo.LineString {
			return null, geo.Errorf("Input geometries must be points or lines")
		}
		return okGeometry(geo.MakeLine(geometries(a)))
	}).pure().named("geom1", "geom2").costs(costShape)
	for _, args := range []signature{{tGeometry}, {tGeometry, tGeometry.Array}} {
		postgis("st_makepolygon", args, tGeometry, func(_ *Call, a []value) (value, error) {
			rings := []value{a[0]}
			if len(a) > 1 {
				rings = types.Elements(tGeometry, a[1], rings)
			}
			return okGeometry(geo.MakePolygon(geometries(rings)))
		}).pure().costs(costShape)
	}

	edit := func(name string, extra signature, change func(v string, a []value) (string, error)) *Func {
		return postgis(name, append(signature{tGeometry}, extra...), tGeometry, func(_ *Call, a []value) (value, error) {
			return okGeometry(change(a[0].Str(), a[1:]))
		}).costs(costShape)
	}
	edit("st_multi", nil, func(v string, _ []value) (string, error) { return geo.Multi(v) }).pure()
	edit("st_reverse", nil, func(v string, _ []value) (string, error) { return geo.Reverse(v), nil }).pure()
	edit("st_flipcoordinates", nil, func(v string, _ []value) (string, error) {
		return geo.Move(v, func(x, y float64) (float64, float64) { return y, x })
	}).pure()
	edit("st_translate", signature{tFloat8, tFloat8}, func(v string, by []value) (string, error) {
		return geo.Move(v, func(x, y float64) (float64, float64) { return x + by[0].Float(), y + by[1].Float() })
	}).pure()

	zero := types.NewFloat(0)
	force := func(dims geo.Dims) func(string, []value) (string, error) {
		return func(v string, a []value) (string, error) {
			return geo.WithDims(v, dims, a[0].Float(), a[len(a)-1].Float()), nil
		}
	}
	edit("st_force2d", nil, func(v string, _ []value) (string, error) {
		return geo.WithDims(v, geo.XY, 0, 0), nil
	}).pure().when(wholeShapes)
	edit("st_force3dz", signature{tFloat8}, force(geo.XYZ)).pure().when(wholeShapes).named("geom", "zvalue").
		defaults(zero).alias("st_force3d")
	edit("st_force3dm", signature{tFloat8}, force(geo.XYM)).pure().when(wholeShapes).named("geom", "mvalue").
		defaults(zero)
	edit("st_force4d", signature{tFloat8, tFloat8}, force(geo.XYZM)).pure().when(wholeShapes).
		named("geom", "zvalue", "mvalue").defaults(zero, zero)
	// No value has a curve, so there is never one to straighten.
	postgis("st_curvetoline", signature{tGeometry, tFloat8, tInt4, tInt4}, tGeometry, firstArg).pure().
		when(wholeShapes).
		named("geom", "tol", "toltype", "flags").defaults(types.NewFloat(32), types.NewInt(0), types.NewInt(0))
}

// geometries returns the values that are not NULL.
func geometries(values []value) (found []string) {
	for _, v := range values {
		if !v.IsNull() {
			found = append(found, v.Str())
		}
	}
	return found
}

// gathered is an aggregate that builds one geometry from all of its input.
type gathered struct {
	build func([]string) (string, error)
	parts []string
	size  int
}

func (g *gathered) Add(a []value) error {
	g.parts, g.size = append(g.parts, a[0].Str()), g.size+len(a[0].Str())
	return checkSize(g.size)
}

func (g *gathered) Result() (value, error) {
	if err := admitCopies(g.parts...); err != nil {
		return null, err
	}
	return okGeometry(g.build(g.parts))
}
