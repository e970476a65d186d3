package geo_test

// These tests call the SQL functions with seeded random shapes, here and in
// PostGIS. For a longer run: go test ./internal/geo -scale 20 -seed 2

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

func TestPlaneDistance(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for i := range 600 * *scale {
			s.place = anywhere
			a := geometry(s.of(s.kind(geo.Collection)))
			dx, dy := s.between(-9, 9), s.between(-9, 9)
			s.place = func(x, y float64) (float64, float64) { return x/float64(1+i%5) + dx, y/float64(1+i%5) + dy }
			b := geometry(s.of(s.kind(geo.Collection)))
			o.check(rounding, "<->", a, b)
			o.check(exactly, "st_dwithin", a, b, float(s.between(0, 5)))
		}
	})
}

// patches are centres on the globe: plain, on the 180th meridian, and by each pole.
var patches = [][2]float64{{10, 45}, {0, 0}, {180, -20}, {-179, 60}, {30, 89}, {-100, -88}}

func TestGlobeDistance(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		for i := range 400 * *scale {
			centre, size := patches[i%len(patches)], math.Pow(10, s.between(-2, 0.3))
			s.place = around(centre[0], centre[1], size)
			a := geography(s.of(s.kind(geo.Collection)))
			lon, lat := s.place(s.between(-12, 12), s.between(-12, 12))
			s.place = around(lon, lat, size*s.between(0.1, 1))
			b := geography(s.of(s.kind(geo.Collection)))
			o.check(tolerance{absolute: 1e-3}, "<->", a, b)
			o.check(tolerance{absolute: 1e-3}, "st_distance", a, b)
			o.check(exactly, "st_dwithin", a, b, float(size*s.between(0, 1e6)), boolean(i%2 == 0))
			o.check(exactly, "st_intersects", a, b)
			o.check(exactly, "&&", a, b)
		}
	})
}

func TestGeodesics(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		point := func(lon, lat float64) argument {
			return geography(fmt.Sprintf("POINT(%v %v)", math.Remainder(lon, 360), max(min(lat, 90), -90)))
		}
		for i := range 900 * *scale {
			lon, lat := s.between(-180, 180), s.between(-90, 90)
			if i%7 == 0 {
				lat = []float64{0, 90, -90, 1e-9, 45}[s.IntN(5)]
			}
			jitter := func() float64 { return float64(s.IntN(3)-1) * math.Pow(10, s.between(-7, 0.5)) }
			a, b := point(lon, lat), [...]argument{
				point(s.between(-180, 180), s.between(-90, 90)),
				point(lon+jitter(), lat+jitter()),
				point(lon+180+jitter(), -lat+jitter()),
			}[i%3]
			o.check(tolerance{absolute: 1e-6}, "st_distance", a, b)
			if i%3 == 0 && math.Abs(lat) < 90 {
				o.check(tolerance{absolute: 1e-6}, "st_distancesphere", geometry(a.text), geometry(b.text))
				o.check(tolerance{absolute: 1e-9}, "st_azimuth", a, b)
				o.check(tolerance{absolute: 1e-9}, "st_project", a, float(s.between(-2.1e7, 2.1e7)), float(s.between(-7, 7)))
			}
		}
	})
}

func TestGlobeMeasures(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for i := range 200 * *scale {
			centre := patches[i%len(patches)]
			s.place = around(centre[0], centre[1], math.Pow(10, s.between(-3, 0.8)))
			// In a collection, PostGIS counts rings as lines and lines as rings.
			g := geography(s.of(s.kind(geo.MultiPolygon)))
			o.check(tolerance{1e-5, 1e-11}, "st_length", g, boolean(i%4 > 0))
			o.check(tolerance{1e-5, 1e-11}, "st_perimeter", g, boolean(i%4 > 0))
			o.check(tolerance{0.1, 1e-10}, "st_area", g)
			o.check(tolerance{10, 1e-6}, "st_area", g, boolean(false)) // PostGIS sums angles, which loses digits
			p := geography(s.of(geo.Point))
			area := geography(s.of(geo.Polygon))
			o.check(exactly, "st_covers", area, p)
			o.check(exactly, "st_coveredby", geography(s.of(geo.LineString)), area)
		}
	})
}

func TestGlobeBorders(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, _ *sketcher) {
		const triangle = "POLYGON((0 0,2 0,2 2,0 0))"
		for _, pair := range [][2]string{
			{"LINESTRING(0 0,2 0)", "POINT(1 0)"}, {"LINESTRING(0 0,2 0)", "POINT(1 1e-11)"}, {"LINESTRING(5 0,5 3)", "POINT(5 1)"},
			{"POINT(180 1)", "POINT(-180 1)"}, {"POINT(10 90)", "POINT(-70 90)"}, {"LINESTRING(10 80,-170 80)", "POINT(0 90)"},
			{triangle, "POINT(2 1)"}, {triangle, "POINT(2 2)"}, {triangle, "POLYGON((2 0,4 0,2 2,2 0))"}, {triangle, "POINT(-178.5 -0.5)"},
			{"POLYGON((0 -60,120 -60,-120 -60,0 -60))", "POINT(0 -90)"}, {"POLYGON((0 -60,120 -60,-120 -60,0 -60))", "POINT(0 90)"},
		} {
			o.check(exactly, "st_intersects", geography(pair[0]), geography(pair[1]))
			o.check(tolerance{absolute: 1e-3}, "<->", geography(pair[0]), geography(pair[1]))
		}
	})
}

func TestPredicates(t *testing.T) {
	names := strings.Fields(`st_intersects st_disjoint st_contains st_within st_covers st_coveredby
		st_containsproperly st_equals st_touches st_crosses st_overlaps`)
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		// On a grid, shapes share vertices and edges.
		shapes := o.valid(300**scale, func() string {
			s.place, s.empties = onGrid, s.IntN(4) == 0
			if s.IntN(5) == 0 {
				s.place = anywhere
			}
			return s.of(s.kind(geo.MultiPolygon))
		})
		for i := range 1500 * *scale {
			a, b := geometry(shapes[s.IntN(len(shapes))]), geometry(shapes[s.IntN(len(shapes))])
			if i%20 == 0 {
				b = a
			}
			o.check(exactly, "st_relate", a, b)
			for range 3 {
				o.check(exactly, names[s.IntN(len(names))], a, b)
			}
		}
	})
}

func TestBoxOperators(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		s.empties = true
		// The steps are about those of a float32.
		s.place = func(x, y float64) (float64, float64) { return 100 + x*4e-6, -50 + y*2e-6 }
		for range 100 * *scale {
			a, b := geometry(s.of(s.kind(geo.Polygon))), geometry(s.of(s.kind(geo.Polygon)))
			for symbol := range strings.FieldsSeq("&& ~ @ ~= << &< >> &> <<| &<| |>> |&>") {
				o.check(exactly, symbol, a, b)
			}
			o.check(rounding, "<#>", a, b)
		}
	})
}

func TestTextForms(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		s.empties, s.emptyMembers = true, true
		coordinate := func() float64 {
			x := s.between(-10, 10) * math.Pow(10, float64(s.IntN(40)-20))
			return [...]float64{x, s.between(-180, 180), math.Round(s.between(-1e4, 1e4)) / 1e3, math.Round(x)}[s.IntN(4)]
		}
		s.place = func(float64, float64) (float64, float64) { return coordinate(), coordinate() }
		for range 200 * *scale {
			s.dims = geo.Dims(s.IntN(4))
			g := geometry([]string{"", "SRID=4326;", "SRID=3857;"}[s.IntN(3)] + s.of(s.kind(geo.Collection)))
			for name := range strings.FieldsSeq("st_astext st_asewkt st_asbinary st_asewkb st_ashexewkb") {
				o.check(exactly, name, g)
			}
			o.check(exactly, "st_astext", g, integer(s.IntN(20)))
			// For an empty point in a multipoint, PostGIS writes what is not JSON.
			if !strings.Contains(g.text, "MULTIPOINT") || !strings.Contains(g.text, ",EMPTY") {
				o.check(exactly, "st_asgeojson", g)
				o.check(exactly, "st_asgeojson", g, integer(s.IntN(16)), integer(2*s.IntN(3)))
			}
			o.check(exactly, "st_asbinary", g, text("XDR"))
			v, err := geo.Parse(g.text)
			if err != nil {
				continue // which the calls above have compared
			}
			shape := geo.Decode(v)
			wkb := shape.AppendWKB(nil, geo.WKBFormat{ISO: s.IntN(2) == 0, BigEndian: s.IntN(2) == 0})
			o.check(exactly, "st_geomfromewkb", argument{types.Bytea, fmt.Sprintf(`\x%x`, wkb)})
			o.check(exactly, "st_geomfromtext", text(string(shape.AppendEWKT(nil, 15))))
			o.check(exactly, "st_geomfromgeojson", text(string(shape.AppendGeoJSON(nil, geo.GeoJSONFormat{Places: 9}))))
		}
	})
}

func TestOddText(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, _ *sketcher) {
		for _, odd := range []string{
			"", " ", "point(1 2)", " POINT ( 1  2 ) ", "POINT(1 2 3)", "POINT(1 2 3 4)", "POINTM(1 2 3)", "POINTZ(1 2 3)", "POINT Z(1 2)", "POINT(1)",
			"POINT(1,2)", "POINT(1 2", "POINT(1 2))", "POINT(1 2) x", "POINT(1e3 -.5)", "POINT(1. 2E-2)", "POINT(+1 2)", "POINT(1 2 3 4 5)", "POINT(- 1)",
			"POINT(1-2)", "POINT(0x10 1)", "POINT(1_0 1)", "POINT\t(1\n2)", "srid=4326;POINT(1 2)", "SRID=-1;POINT(1 2)", "SRID=4326 ; POINT(1 2)", "SRID=x;POINT(1 2)",
			"MULTIPOINT(1 2,3 4)", "MULTIPOINT((1 2),3 4)", "MULTIPOINT(EMPTY,1 2)", "LINESTRING(1 2)", "LINESTRING(1 2,3 4 5)", "LINESTRING()",
			"POLYGON((0 0,1 0,1 1))", "POLYGON((0 0,1 0,1 1,0 1))", "POLYGON((0 0,1 0,0 0))", "POLYGON(EMPTY)",
			"GEOMETRYCOLLECTION(POINT(1 2),POINT(1 2 3))", "GEOMETRYCOLLECTION(POINT(1 2 3),POINT EMPTY)", "GEOMETRYCOLLECTION(GEOMETRYCOLLECTION EMPTY)",
			"GEOMETRYCOLLECTIONM(POINTM(1 2 3))", "GEOMETRYCOLLECTION Z(POINT(1 2 3))", "01", "0101000000", "0101000000000000000000F03F000000000000004",
			"0101000000000000000000f03f0000000000000040", "SRID=3857;0101000000000000000000F03F0000000000000040", "0102000000FFFFFFFF",
			`{"type":"Point","coordinates":[1,2]}`, `{"type":"point","coordinates":[1,2,3,4]}`, `{"type":"Point","coordinates":[1]}`, `{"type":"Point"}`, `{}`,
			`{"type":"Point","coordinates":[]}`, `{"type":"Feature","geometry":null}`,
			`{"type":"Point","coordinates":[1,2],"crs":{"type":"name","properties":{"name":"EPSG:3857"}}}`, `{"type":"GeometryCollection","geometries":[]}`,
			"POINT(190 100)", "POINT(-180 -90)", "POINT(-540 200)", "SRID=3857;POINT(1 2)", "SRID=4269;POINT(1 2)",
		} {
			o.check(exactly, "st_asewkt", geometry(odd))
			if !strings.HasPrefix(odd, "{") {
				o.check(exactly, "st_asewkt", geography(odd))
			}
		}
	})
}

func TestAccessors(t *testing.T) {
	names := strings.Fields(`geometrytype st_geometrytype st_ndims st_coorddim st_zmflag st_isempty st_iscollection st_isclosed
		st_dimension st_npoints st_numpoints st_nrings st_numinteriorrings st_numgeometries st_startpoint st_endpoint
		st_exteriorring st_multi st_reverse st_flipcoordinates st_force2d st_force3d st_force3dm st_force4d
		st_envelope box2d box3d st_xmin st_ymin st_zmin st_xmax st_ymax st_zmax st_x st_y st_z st_m st_srid json`)
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		s.empties, s.place = true, onGrid
		for range 80 * *scale {
			s.dims = geo.Dims(s.IntN(4))
			g := geometry("SRID=4326;" + s.of(s.kind(geo.Collection)))
			for _, name := range names {
				o.check(exactly, name, g)
			}
			for name := range strings.FieldsSeq("st_geometryn st_pointn st_interiorringn") {
				o.check(exactly, name, g, integer(s.IntN(6)-2))
			}
			o.check(exactly, "st_force4d", g, float(7), float(8))
			o.check(exactly, "st_translate", g, float(0.1), float(-3))
			o.check(exactly, "st_expand", g, float(0.5))
			o.check(exactly, "st_expand", g, float(1), float(2), float(3), float(4))
			o.check(tolerance{absolute: 1e-6}, "st_transform", g, integer(3857))
		}
		for _, mod := range []int{-1, 0, 4, 1107460, 1107483, 987407} {
			for name := range strings.FieldsSeq("postgis_typmod_srid postgis_typmod_type postgis_typmod_dims") {
				o.check(exactly, name, integer(mod))
			}
		}
		for _, box := range []string{"BOX3D(1 2,3 4)", "BOX3D(3 4 5,1 2 5)", "BOX3D(1 2,1 2)", "BOX3D(1 2,1 4)", "BOX3D(1,2)"} {
			o.check(exactly, "st_setsrid", argument{types.Box3D, box}, integer(4326))
		}
		o.check(exactly, "st_expand", argument{types.Box2D, "BOX(3 4,1 2)"}, float(1), float(2))
		o.check(tolerance{absolute: 1e-9}, "st_transform", geometry("SRID=3857;LINESTRING(1e6 2e6,-2e7 -1.5e7,3e7 0)"), integer(4326))
	})
}

func TestConstructions(t *testing.T) {
	compareWithPostGIS(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for range 150 * *scale {
			s.dims = geo.Dims(s.IntN(4))
			a, b := geometry(s.of(s.kind(geo.Collection))), geometry(s.of(s.kind(geo.Collection)))
			line, point := geometry(s.of(geo.LineString)), geometry(s.of(geo.Point))
			for name := range strings.FieldsSeq("st_length st_perimeter st_area st_centroid") {
				o.check(rounding, name, a)
			}
			o.check(exactly, "st_collect", a, b)
			o.check(exactly, "st_makeline", a, line)
			for name := range strings.FieldsSeq("st_collect st_makeline") {
				o.check(exactly, name, argument{types.Geometry.Array, fmt.Sprintf(`{"%s":NULL:"%s":"%s"}`, a.text, b.text, point.text)})
			}
			o.check(exactly, "st_makepolygon", geometry("LINESTRING "+s.dims.String()+s.ring(0, 0, 1, 2)))
			o.check(rounding, "st_closestpoint", a, point)
			o.check(rounding, "st_shortestline", point, a)
			if !strings.Contains(line.text+point.text, "EMPTY") {
				o.check(rounding, "st_linelocatepoint", line, point)
			}
			from, to := max(s.between(-0.2, 0.6), 0), min(s.between(0.5, 1.2), 1)
			o.check(rounding, "st_lineinterpolatepoint", line, float(to))
			o.check(rounding, "st_linesubstring", line, float(from), float(to))
			o.check(rounding, "st_azimuth", point, geometry(s.of(geo.Point)))
			o.check(exactly, "st_makebox2d", point, geometry(s.of(geo.Point)))
			o.check(exactly, "st_makeenvelope", float(from), float(to), float(s.Float64()), float(s.Float64()), integer(4326))
		}
	})
}
