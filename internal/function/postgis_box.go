package function

import (
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Bounding boxes, as box2d, box3d and geometry.
func init() {
	spatialCast(Implicit, tGeometry, tBox2D, geometryToBox).pure().when(boxedByShells)
	spatialCast(Implicit, tGeometry, tBox3D, geometryToBox3D).pure().when(boxedByShells)
	spatialCast(Implicit, tBox2D, tGeometry, func(_ *Call, a []value) (value, error) {
		return okStr(types.RectOf(a[0]).Geometry(0))
	}).pure()
	spatialCast(Implicit, tBox3D, tGeometry, box3DToGeometry).pure()
	spatialCast(Implicit, tBox2D, tBox3D, func(_ *Call, a []value) (value, error) {
		return types.NewBox3D(types.RectOf(a[0]), 0, 0)
	}).pure()
	spatialCast(Implicit, tBox3D, tBox2D, func(_ *Call, a []value) (value, error) {
		return types.NewBox2D(types.RectOf(a[0]))
	}).pure()
	for i, name := range [...]string{"st_xmin", "st_ymin", "st_xmax", "st_ymax", "st_zmin", "st_zmax"} {
		postgis(name, signature{tBox3D}, tFloat8, func(_ *Call, a []value) (value, error) {
			r := types.RectOf(a[0])
			lo, hi := types.HeightsOf(a[0])
			return okFloat([...]float64{r.MinX, r.MinY, r.MaxX, r.MaxY, lo, hi}[i])
		}).pure()
	}

	postgis("st_makeenvelope", signature{tFloat8, tFloat8, tFloat8, tFloat8, tInt4}, tGeometry, func(_ *Call, a []value) (value, error) {
		x0, y0, x1, y1 := a[0].Float(), a[1].Float(), a[2].Float(), a[3].Float()
		return okGeometry(geo.NewEnvelope(x0, y0, x1, y1, sridArg(a, 4)), geo.CheckFinite(x0, y0, x1, y1))
	}).pure().defaults(types.NewInt(0))
	ofTwoShapes("st_makebox2d", twoGeometries, tBox2D, func(s, t *geo.Shape, _ []value) (value, error) {
		switch {
		case s.Kind() != geo.Point || t.Kind() != geo.Point:
			return null, errNotPoint("ST_MakeBox2D")
		case s.IsEmpty() || t.IsEmpty():
			return null, errEmptyPoint("ST_MakeBox2D")
		}
		return types.NewBox2D(s.Rect().Union(t.Rect()))
	}).pure().named("geom1", "geom2")
	ofShape("st_envelope", oneGeometry, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		if s.IsEmpty() {
			return a[0], nil
		}
		return okStr(s.Rect().Geometry(s.SRID))
	}).pure().when(boxedByShells)

	zero := types.NewFloat(0)
	ofShape("st_expand", signature{tGeometry, tFloat8}, tGeometry, expandGeometry).pure().when(boxedByShells)
	ofShape("st_expand", signature{tGeometry, tFloat8, tFloat8, tFloat8, tFloat8}, tGeometry, expandGeometry).pure().
		when(boxedByShells).
		named("geom", "dx", "dy", "dz", "dm").defaults(zero, zero)
	postgis("st_expand", signature{tBox2D, tFloat8}, tBox2D, expandBox).pure()
	postgis("st_expand", signature{tBox2D, tFloat8, tFloat8}, tBox2D, expandBox).pure().named("box", "dx", "dy")
	postgis("st_expand", signature{tBox3D, tFloat8}, tBox3D, expandBox3D).pure()
	postgis("st_expand", signature{tBox3D, tFloat8, tFloat8, tFloat8}, tBox3D, expandBox3D).pure().
		named("box", "dx", "dy", "dz").defaults(zero)
	define(&Func{Schema: "public", Name: "st_extent", Args: oneGeometry, Result: tBox2D, NewAggregate: func(*Call) Aggregate {
		return new(extent)
	}}).pure().when(boxedByShells)
}

func geometryToBox(c *Call, a []value) (value, error) {
	s := c.shape(a, 0)
	if s.IsEmpty() {
		return null, nil
	}
	return types.NewBox2D(s.Rect())
}

func geometryToBox3D(c *Call, a []value) (value, error) {
	s := c.shape(a, 0)
	if s.IsEmpty() {
		return null, nil
	}
	lo, hi, _ := s.Range(geo.XYZ)
	return types.NewBox3D(s.Rect(), lo, hi)
}

func box3DToGeometry(_ *Call, a []value) (value, error) {
	lo, hi := types.HeightsOf(a[0])
	if lo != hi {
		return null, pgerr.Unsupported("a cast to geometry of a box3d with height").WithHint("Cast it to box2d first.")
	}
	return okStr(geo.WithDims(types.RectOf(a[0]).Geometry(0), geo.XYZ, lo, 0))
}

// expandGeometry takes one margin for every axis, or one for each.
func expandGeometry(s *geo.Shape, a []value) (value, error) {
	if s.IsEmpty() {
		return a[0], nil
	}
	margin := func(axis int) float64 { return a[min(axis, len(a)-1)].Float() }
	return okGeometry(s.Expand(margin(1), margin(2), margin(3), margin(4)))
}

func expandBox(_ *Call, a []value) (value, error) {
	r, dx, dy := types.RectOf(a[0]), a[1].Float(), a[len(a)-1].Float()
	return types.NewBox2D(geo.Rect{MinX: r.MinX - dx, MinY: r.MinY - dy, MaxX: r.MaxX + dx, MaxY: r.MaxY + dy})
}

// expandBox3D takes one margin for every axis, or one for each.
func expandBox3D(_ *Call, a []value) (value, error) {
	dx, dy, dz := a[1].Float(), a[min(2, len(a)-1)].Float(), a[len(a)-1].Float()
	r := types.RectOf(a[0])
	lo, hi := types.HeightsOf(a[0])
	return types.NewBox3D(geo.Rect{MinX: r.MinX - dx, MinY: r.MinY - dy, MaxX: r.MaxX + dx, MaxY: r.MaxY + dy}, lo-dz, hi+dz)
}

type extent struct {
	shape geo.Shape
	rect  geo.Rect
	found bool
}

func (e *extent) Add(a []value) error {
	e.shape.Reset(a[0].Str())
	if e.shape.IsEmpty() {
		return nil
	}
	r := e.shape.Rect()
	if e.found {
		r = r.Union(e.rect)
	}
	e.rect, e.found = r, true
	return nil
}

func (e *extent) Result() (value, error) {
	if !e.found {
		return null, nil
	}
	return types.NewBox2D(e.rect)
}
