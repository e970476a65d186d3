package function

import (
	"slices"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Points, their coordinates, and SRIDs.
func init() {
	floats := func(n int) signature { return slices.Repeat(signature{tFloat8}, n) }
	noSRID := types.NewInt(0)
	postgis("st_point", floats(2), tGeometry, makePoint(geo.XY)).pure().alias("st_makepoint")
	postgis("st_point", append(floats(2), tInt4), tGeometry, makePoint(geo.XY)).pure().on(sincePostGIS(3_02_00)).
		named("", "", "srid")
	postgis("st_makepoint", floats(3), tGeometry, makePoint(geo.XYZ)).pure()
	postgis("st_makepoint", floats(4), tGeometry, makePoint(geo.XYZM)).pure()
	postgis("st_makepointm", floats(3), tGeometry, makePoint(geo.XYM)).pure()
	postgis("st_pointz", append(floats(3), tInt4), tGeometry, makePoint(geo.XYZ)).pure().on(sincePostGIS(3_02_00)).
		named("xcoordinate", "ycoordinate", "zcoordinate", "srid").defaults(noSRID)
	postgis("st_pointm", append(floats(3), tInt4), tGeometry, makePoint(geo.XYM)).pure().on(sincePostGIS(3_02_00)).
		named("xcoordinate", "ycoordinate", "mcoordinate", "srid").defaults(noSRID)
	postgis("st_pointzm", append(floats(4), tInt4), tGeometry, makePoint(geo.XYZM)).pure().on(sincePostGIS(3_02_00)).
		named("xcoordinate", "ycoordinate", "zcoordinate", "mcoordinate", "srid").defaults(noSRID)

	postgis("st_x", oneGeometry, tFloat8, planeCoordinate("ST_X", 0)).pure().costs(2).Axis = 1
	postgis("st_y", oneGeometry, tFloat8, planeCoordinate("ST_Y", 1)).pure().costs(2).Axis = 2
	ofShape("st_z", oneGeometry, tFloat8, extraCoordinate("ST_Z", geo.XYZ)).pure()
	ofShape("st_m", oneGeometry, tFloat8, extraCoordinate("ST_M", geo.XYM)).pure()

	srid := func(_ *Call, a []value) (value, error) { return okInt(int(geo.SRID(a[0].Str()))) }
	setSRID := func(_ *Call, a []value) (value, error) { return okStr(geo.WithSRID(a[0].Str(), sridArg(a, 1))) }
	postgis("st_srid", oneGeometry, tInt4, srid).pure().named("geom")
	postgis("st_srid", oneGeography, tInt4, srid).pure().named("geog")
	postgis("st_setsrid", signature{tGeometry, tInt4}, tGeometry, setSRID).pure().named("geom", "srid")
	postgis("st_setsrid", signature{tGeography, tInt4}, tGeography, thenGeography(setSRID)).pure().when(namesSRID).
		named("geog", "srid")

	// PostgreSQL's own point.
	scalar("point", floats(2), tPoint, func(_ *Call, a []value) (value, error) {
		return types.NewPoint(a[0].Float(), a[1].Float())
	}).pure()
	operator("~=", signature{tPoint, tPoint}, tBool, func(c *Call, a []value) (value, error) {
		const tolerance = 1e-6 // PostgreSQL's, on each axis
		x1, y1, _ := geo.PointXY(a[0].Str())
		x2, y2, _ := geo.PointXY(a[1].Str())
		return okBool(max(x1-x2, x2-x1, y1-y2, y2-y1) <= tolerance)
	}).pure()
}

func namesSRID(_ *Call, a []value) bool { return a[1].Int() > 0 }

// sridArg returns the SRID at a position, or 0 if the arguments end before it.
func sridArg(a []value, i int) int32 {
	if i >= len(a) {
		return 0
	}
	return geo.ClampSRID(a[i].Int())
}

func makePoint(dims geo.Dims) evaluator {
	return func(_ *Call, a []value) (value, error) {
		var coords [4]float64
		n := dims.Len()
		for i := range n {
			coords[i] = a[i].Float()
		}
		return okGeometry(geo.MakePoint(dims, coords[:n], sridArg(a, n)))
	}
}

func errNotPoint(name string) error { return geo.Errorf("Argument to %s() must have type POINT", name) }

func planeCoordinate(name string, axis int) evaluator {
	return func(_ *Call, a []value) (value, error) {
		if x, y, ok := geo.PointXY(a[0].Str()); ok {
			return okFloat([...]float64{x, y}[axis])
		}
		if geo.KindOf(a[0].Str()) != geo.Point {
			return null, errNotPoint(name)
		}
		return null, nil
	}
}

func extraCoordinate(name string, axis geo.Dims) func(*geo.Shape, []value) (value, error) {
	return func(s *geo.Shape, _ []value) (value, error) {
		if s.Kind() != geo.Point {
			return null, errNotPoint(name)
		}
		if x, _, ok := s.Range(axis); ok {
			return okFloat(x)
		}
		return null, nil
	}
}
