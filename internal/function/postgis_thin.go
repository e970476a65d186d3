package function

import (
	"github.com/pgknn/pgknn/internal/geo"
)

// Geometries with fewer vertices or parts. PostGIS's releases differ in these, so a gateway forwards them.
func init() {
	for _, args := range []signature{{tGeometry, tFloat8}, {tGeometry, tFloat8, tBool}} {
		ofShape("st_simplify", args, tGeometry, func(s *geo.Shape, a []value) (value, error) {
			return okGeometry(s.Simplify(a[1].Float(), len(a) > 2 && a[2].Bool()), admitCopies(a[0].Str()))
		})
	}

	// The sizes for x and y come last, and may be one. An origin may come before them.
	for _, numbers := range []signature{{tFloat8}, {tFloat8, tFloat8}, {tFloat8, tFloat8, tFloat8, tFloat8}} {
		ofShape("st_snaptogrid", append(signature{tGeometry}, numbers...), tGeometry, func(s *geo.Shape, a []value) (value, error) {
			grid := geo.Grid{Size: [4]float64{a[max(len(a)-2, 1)].Float(), a[len(a)-1].Float()}}
			if len(numbers) == 4 {
				grid.Origin = [4]float64{a[1].Float(), a[2].Float()}
			}
			return snapToGrid(s, a[0], grid)
		})
	}
	withOrigin := signature{tGeometry, tGeometry, tFloat8, tFloat8, tFloat8, tFloat8}
	ofShape("st_snaptogrid", withOrigin, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		if _, _, ok := geo.PointXY(a[1].Str()); !ok && !s.IsEmpty() {
			return null, geo.Errorf("Offset geometry must be a point")
		}
		grid := geo.Grid{Origin: geo.PointXYZM(a[1].Str())}
		for axis := range grid.Size {
			grid.Size[axis] = a[2+axis].Float()
		}
		return snapToGrid(s, a[0], grid)
	})

	for _, args := range []signature{oneGeometry, {tGeometry, tInt4}} {
		ofShape("st_collectionextract", args, tGeometry, collectionExtract)
	}
}

// snapToGrid takes a shape and its value.
func snapToGrid(s *geo.Shape, v value, grid geo.Grid) (value, error) {
	if s.IsEmpty() || grid.Size == [4]float64{} {
		return v, nil
	}
	return okGeometry(s.SnapToGrid(grid))
}

func collectionExtract(s *geo.Shape, a []value) (value, error) {
	kind := geo.AnyKind
	if len(a) > 1 {
		if n := a[1].Int(); n < 0 || n > int64(geo.Polygon) {
			return null, geo.Errorf("ST_CollectionExtract takes 1 for points, 2 for lines or 3 for polygons, not %d", n)
		}
		kind = geo.Kind(a[1].Int())
	}
	switch {
	case s.Kind().HasMembers():
		return okStr(s.Extract(kind))
	case kind == geo.AnyKind || kind == s.Kind():
		return a[0], nil
	}
	return okStr(geo.Empty(kind, s.Dims(), s.SRID))
}
