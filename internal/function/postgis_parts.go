package function

import (
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// What a geometry is, and its parts.
func init() {
	describe := func(name string, t, result *types.Type, of func(v string) value) *Func {
		return postgis(name, signature{t}, result, func(_ *Call, a []value) (value, error) { return of(a[0].Str()), nil })
	}
	for _, t := range (signature{tGeometry, tGeography}) {
		describe("geometrytype", t, tText, func(v string) value {
			name := strings.ToUpper(geo.KindOf(v).String())
			if geo.DimsOf(v) == geo.XYM {
				name += "M"
			}
			return types.NewStr(name)
		}).pure()
	}
	describe("st_geometrytype", tGeometry, tText, func(v string) value {
		return types.NewStr("ST_" + geo.KindOf(v).String())
	}).pure()
	describe("st_ndims", tGeometry, tInt2, func(v string) value {
		return types.NewInt(int64(geo.DimsOf(v).Len()))
	}).pure().alias("st_coorddim")
	describe("st_zmflag", tGeometry, tInt2, func(v string) value { return types.NewInt(int64(geo.DimsOf(v))) }).pure()
	describe("st_isempty", tGeometry, tBool, func(v string) value { return types.NewBool(geo.IsEmpty(v)) }).pure()
	describe("st_iscollection", tGeometry, tBool, func(v string) value {
		return types.NewBool(geo.KindOf(v).HasMembers())
	}).pure()
	ofShape("st_isclosed", oneGeometry, tBool, func(s *geo.Shape, _ []value) (value, error) {
		return okBool(s.IsClosed())
	}).pure()

	// Each of these gives NULL for another kind.
	only := func(kind geo.Kind, name string, args signature, result *types.Type, eval func(*geo.Shape, []value) (value, error)) *Func {
		return ofShape(name, args, result, func(s *geo.Shape, a []value) (value, error) {
			if kind != geo.AnyKind && s.Kind() != kind {
				return null, nil
			}
			return eval(s, a)
		})
	}
	count := func(kind geo.Kind, name string, of func(*geo.Shape) int) *Func {
		return only(kind, name, oneGeometry, tInt4, func(s *geo.Shape, _ []value) (value, error) { return okInt(of(s)) })
	}
	count(geo.AnyKind, "st_dimension", (*geo.Shape).Dimension).pure()
	count(geo.AnyKind, "st_npoints", (*geo.Shape).NumVertices).pure()
	count(geo.LineString, "st_numpoints", (*geo.Shape).NumVertices).pure()
	count(geo.AnyKind, "st_nrings", (*geo.Shape).NumRings).pure()
	count(geo.Polygon, "st_numinteriorrings", numHoles).pure().alias("st_numinteriorring")
	count(geo.AnyKind, "st_numgeometries", func(s *geo.Shape) int {
		if s.IsEmpty() {
			return 0
		}
		return s.NumMembers()
	}).pure()

	numbered := signature{tGeometry, tInt4}
	ofShape("st_geometryn", numbered, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		if s.IsEmpty() {
			return null, nil
		}
		return nthPart(s.Member, int(a[1].Int()), s.NumMembers())
	}).pure().when(wholeShapes)
	ofShape("st_startpoint", oneGeometry, tGeometry, func(s *geo.Shape, _ []value) (value, error) {
		return nthPart(s.Vertex, 1, s.NumVertices())
	}).pure().when(either(sincePostGIS(3_02_00), oneLine))
	only(geo.LineString, "st_endpoint", oneGeometry, tGeometry, func(s *geo.Shape, _ []value) (value, error) {
		return nthPart(s.Vertex, s.NumVertices(), s.NumVertices())
	}).pure()
	only(geo.LineString, "st_pointn", numbered, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		n := int(a[1].Int())
		if n < 0 {
			n += s.NumVertices() + 1
		}
		return nthPart(s.Vertex, n, s.NumVertices())
	}).pure()
	only(geo.Polygon, "st_exteriorring", oneGeometry, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		if s.IsEmpty() {
			return okStr(geo.Empty(geo.LineString, geo.DimsOf(a[0].Str()), s.SRID))
		}
		return okStr(s.Ring(0))
	}).pure()
	only(geo.Polygon, "st_interiorringn", numbered, tGeometry, func(s *geo.Shape, a []value) (value, error) {
		return nthPart(func(i int) string { return s.Ring(i + 1) }, int(a[1].Int()), numHoles(s))
	}).pure()

	dump("st_dump", (*geo.Shape).Parts).pure()
	dump("st_dumppoints", (*geo.Shape).Vertices).pure().when(either(sincePostGIS(3_03_00), notCollection))
}

// dump registers a function that returns a row for each part of a geometry.
func dump(name string, start func(*geo.Shape) geo.Dump) *Func {
	return define(&Func{
		Schema: "public", Name: name, Args: oneGeometry, Columns: []Column{{"path", tInt4.Array}, {"geom", tGeometry}}, Cost: costShape,
		Rows: func(_ *Call, a []value) (RowSource, error) {
			next := start(geo.Decode(a[0].Str()))
			return func(row []value) (bool, error) {
				position, part := next()
				path := make([]value, len(position))
				for i, n := range position {
					path[i] = types.NewInt(int64(n))
				}
				row[0], row[1] = types.NewArray(tInt4, path), types.NewStr(part)
				return part != "", nil
			}, nil
		},
	})
}

func numHoles(s *geo.Shape) int { return max(s.NumRings()-1, 0) }

// nthPart returns the n-th, from 1, of so many parts, or NULL if there is none.
func nthPart(part func(i int) string, n, count int) (value, error) {
	if n < 1 || n > count {
		return null, nil
	}
	return okStr(part(n - 1))
}
