package geo_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pointset"
)

// nested returns a point within so many collections, as WKT, hex WKB and GeoJSON.
func nested(depth int) []string {
	wrap := func(opening, point, closing string) string {
		return strings.Repeat(opening, depth) + point + strings.Repeat(closing, depth)
	}
	return []string{
		wrap("GEOMETRYCOLLECTION(", "POINT(1 2)", ")"),
		wrap("010700000001000000", "0101000000000000000000F03F0000000000000040", ""),
		wrap(`{"type":"GeometryCollection","geometries":[`, `{"type":"Point","coordinates":[1,2]}`, "]}"),
	}
}

func wantCode(t *testing.T, what string, err error, code pgerr.Code) {
	t.Helper()
	if err == nil || pgerr.From(err).Code != code {
		t.Errorf("%.60s: got %v, want error %s", what, err, code)
	}
}

func TestNestingLimit(t *testing.T) {
	for _, text := range nested(60) {
		if _, err := geo.Parse(text); err != nil {
			t.Errorf("%.60s: %v", text, err)
		}
	}
	for _, text := range append(nested(65), nested(100_000)...) {
		_, err := geo.Parse(text)
		wantCode(t, text, err, pgerr.ProgramLimitExceeded)
	}
	v, err := geo.NewPoint(1, 2, 0), error(nil)
	for i := 0; i < 100 && err == nil; i++ {
		v, err = geo.Collect([]string{v})
	}
	wantCode(t, "repeated ST_Collect", err, pgerr.ProgramLimitExceeded)
}

func TestSizeLimit(t *testing.T) {
	const tooMany = 8<<20 + 1
	for _, text := range []string{
		"LINESTRING(" + strings.Repeat("0 0,", tooMany) + "0 0)",
		`{"type":"LineString","coordinates":[` + strings.Repeat("[0,0],", tooMany) + "[0,0]]}",
	} {
		_, err := geo.Parse(text)
		wantCode(t, text, err, pgerr.ProgramLimitExceeded)
	}
	// A count in WKB is not believed until its bytes have been seen.
	for _, kind := range []string{"02", "03", "04", "07"} {
		_, err := geo.Parse("01" + kind + "000000FFFFFFFF")
		wantCode(t, "kind "+kind, err, pgerr.InternalError)
	}
}

func TestCoordinatesAreFinite(t *testing.T) {
	for _, text := range []string{
		"POINT(1e999 0)", "POINT(NaN 1)", "LINESTRING(0 0,Infinity 1)",
		"0101000000000000000000F07F0000000000000040", `{"type":"Point","coordinates":[null,1]}`,
	} {
		if _, err := geo.Parse(text); err == nil {
			t.Errorf("%s was accepted", text)
		}
	}
}

// FuzzParse checks that whatever is accepted, as text or as WKB, can be written and measured.
func FuzzParse(f *testing.F) {
	s := sketcher{Rand: pointset.Rand(1), place: onGrid, empties: true, emptyMembers: true}
	for i := range 28 {
		s.dims = geo.Dims(i % 4)
		text := s.of(geo.Kind(1 + i%7))
		v, err := geo.Parse(text)
		if err != nil {
			f.Fatal(text, err)
		}
		f.Add([]byte(text))
		f.Add([]byte(v))
		f.Add(geo.Decode(v).AppendGeoJSON(nil, geo.GeoJSONFormat{}))
	}
	for _, text := range []string{
		"POLYGON((-1e308 -1e308,1e308 -1e308,1e308 1e308,-1e308 -1e308))", "LINESTRING(0 0,5e-324 0,1e-200 1e-200)", "LINESTRING(1 1,1 1)",
		`{"type":"Polygon","coordinates":[[],[[1,2]]]}`, `{"type":"MultiLineString","coordinates":[[[1,2]],[]]}`,
		`{"type":"GeometryCollection","geometries":[null]}`, "POLYGON((0 0,90 0,180 0,-90 0,0 0))",
	} {
		f.Add([]byte(text))
	}
	other, _ := geo.Parse("GEOMETRYCOLLECTION(POLYGON((0 0,3 0,3 3,0 0)),LINESTRING(-4 -4,1 4))")
	f.Fuzz(func(t *testing.T, input []byte) {
		_, _ = geo.ParsePolyline(string(input), 5)
		v, err := geo.ParseWKB(input)
		if err != nil {
			if v, err = geo.Parse(string(input)); err != nil {
				return
			}
		}
		shape := geo.Decode(v)
		if again, err := geo.ParseWKB(shape.AppendWKB(nil, geo.WKBFormat{BigEndian: true})); again != v {
			t.Fatalf("%x reads back as %x, %v", v, again, err)
		}
		if text := shape.AppendEWKT(nil, 3); bytes.Count(text, []byte("(")) != bytes.Count(text, []byte(")")) {
			t.Fatalf("the brackets of %s do not pair", text)
		}
		shape.AppendGeoJSON(nil, geo.GeoJSONFormat{Box: true})
		_, _ = shape.Centroid()
		shape.IsClosed()
		for i := range shape.NumMembers() {
			geo.Decode(shape.Member(i))
		}
		vertices := 0
		for next := shape.Vertices(); ; vertices++ {
			if _, vertex := next(); vertex == "" {
				break
			}
		}
		if vertices != shape.NumVertices() {
			t.Fatalf("%x has %d vertices, and %d were dumped", v, shape.NumVertices(), vertices)
		}
		if shape.Kind() == geo.LineString && !shape.IsEmpty() {
			_, _ = geo.Plane.Substring(shape, 0.3, 0.7)
		}
		measure(geo.Plane, shape, geo.Decode(other))
		if v, _, err := geo.ToGeography(v); err == nil {
			measure(geo.Spheroid, geo.Decode(v), geo.Decode(other))
		}
	})
}

func measure(on geo.Surface, a, b *geo.Shape) {
	on.Distance(a, b)
	on.Intersects(a, b)
	on.Relate(a, b)
	on.Area(a)
	on.Length(a)
	if !a.IsEmpty() {
		a.Cover(on, 8)
	}
}
