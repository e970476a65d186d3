package render

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// result makes a Result from the text of its values.
func result(t *testing.T, names string, columnTypes []*types.Type, rows ...[]string) Result {
	var r Result
	for i, name := range strings.Fields(names) {
		r.Columns = append(r.Columns, catalog.Column{Name: name, Type: columnTypes[i]})
	}
	for _, texts := range rows {
		row := make([]types.Value, len(texts))
		for i, text := range texts {
			var err error
			if text == "NULL" {
				continue
			} else if row[i], err = columnTypes[i].Parse(text, nil); err != nil {
				t.Fatal(err)
			}
		}
		r.Rows = append(r.Rows, row)
	}
	return r
}

func printed(t *testing.T, name string, results ...Result) string {
	t.Helper()
	var out strings.Builder
	format, err := Named(name)
	if err == nil {
		err = format(&out, results)
	}
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestTextFormats(t *testing.T) {
	r := result(t, "name n geom", []*types.Type{types.Text, types.Float8, types.Geography},
		[]string{"東京", "1.5", "POINT(1 2)"}, []string{"a,\"b\"\n\x1b[2J", "NaN", "NULL"}, []string{"", "NULL", "NULL"})
	for format, want := range map[string]string{
		"table": `SET
  name   |  n  |    geom
---------+-----+------------
 東京    | 1.5 | POINT(1 2)
 a,"b"  +| NaN |
 \x1b[2J |     |
         |     |
(3 rows)
`,
		"csv": "name,n,geom\n東京,1.5,0101000020E6100000000000000000F03F0000000000000040\n\"a,\"\"b\"\"\n\x1b[2J\",NaN,\n\"\",,\n",
		"json": `[
{"name":"東京","n":1.5,"geom":{"type":"Point","coordinates":[1,2]}},
{"name":"a,\"b\"\n\u001b[2J","n":"NaN","geom":null},
{"name":"","n":null,"geom":null}
]
`,
		"geojson": `{"type":"FeatureCollection","features":[
{"type":"Feature","geometry":{"type":"Point","coordinates":[1,2]},"properties":{"name":"東京","n":1.5}},
{"type":"Feature","geometry":null,"properties":{"name":"a,\"b\"\n\u001b[2J","n":"NaN"}},
{"type":"Feature","geometry":null,"properties":{"name":"","n":null}}
]}
`,
	} {
		if got := printed(t, format, Result{Tag: "SET"}, r); got != want {
			t.Errorf("%s: got\n%s\nwant\n%s", format, got, want)
		}
	}
}

func TestJSONValues(t *testing.T) {
	r := result(t, "a a a_2 t", []*types.Type{types.Int4.Array, types.JSON, types.Bool, types.TimestampTZ},
		[]string{"{{1,2},{3,NULL}}", "{\"k\":\n 1}", "t", "2024-02-29 12:00+01"})
	want := "[\n" + `{"a":[[1,2],[3,null]],"a_3":{"k":1},"a_2":true,"t":"2024-02-29T11:00:00+00:00"}` + "\n]\n"
	if got := printed(t, "json", r); got != want {
		t.Errorf("got %s", got)
	}
}

func TestJSONKeepsEveryDigit(t *testing.T) {
	const x, y = "0.00000012345678901234566", "2.3456789012345673"
	if got := printed(t, "geojson", places(t, types.Geography, "POINT("+x+" "+y+")")); !strings.Contains(got, "["+x+","+y+"]") {
		t.Errorf("got %s", got)
	}
}

func TestMapsNeedGeometry(t *testing.T) {
	for _, name := range []string{"svg", "geojson"} {
		if err := formats[name](nil, []Result{result(t, "n", []*types.Type{types.Int4})}); err == nil || !strings.Contains(err.Error(), "no geometry") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestErrorPointsAtItsPlace(t *testing.T) {
	e := &pgerr.Error{Code: pgerr.UndefinedColumn, Message: "no x", Hint: "try y", Position: 15}
	want := "no x (SQLSTATE 42703)\nline 2:  '東京', x FROM t\n                 ^\nhint: try y"
	if got := Error(e, "SELECT\n\t'東京', x FROM t\nLIMIT 1"); got != want {
		t.Errorf("got\n%s", got)
	}
}

type drawing struct {
	Dots []struct {
		X     float64 `xml:"cx,attr"`
		Y     float64 `xml:"cy,attr"`
		Fill  string  `xml:"fill,attr"`
		Title string  `xml:"title"`
	} `xml:"circle"`
	Paths []struct {
		D      string `xml:"d,attr"`
		Stroke string `xml:"stroke,attr"`
	} `xml:"path"`
	Texts []string `xml:"text"`
}

func draw(t *testing.T, results ...Result) (d drawing) {
	t.Helper()
	svg := printed(t, "svg", results...)
	if err := xml.Unmarshal([]byte(svg), &d); err != nil || strings.Contains(svg, "NaN") || strings.Contains(svg, "Inf") {
		t.Fatalf("%v\n%s", err, svg)
	}
	return d
}

func places(t *testing.T, typ *types.Type, shapes ...string) Result {
	var rows [][]string
	for _, shape := range shapes {
		rows = append(rows, []string{shape})
	}
	return result(t, "geom", []*types.Type{typ}, rows...)
}

func TestMapOfLegs(t *testing.T) {
	const name = `</text><script>&"`
	d := draw(t, places(t, types.Geography, "POINT(1 1)", "POINT(40 40)", "POINT(-179 -0.3)"),
		result(t, "code name geom leg path", []*types.Type{types.Text, types.Text, types.Geography, types.Int8, types.Geography},
			[]string{"\x01", name, "POINT(0 1)", "1", "LINESTRING(0 0, 1 0)"},
			[]string{"", "B", "POINT(2 1)", "2", "LINESTRING(1 0, 2 0)"}))
	if !slices.Contains(d.Texts, name) || !slices.Contains(d.Texts, "B") || !strings.Contains(d.Dots[0].Title, name) {
		t.Errorf("labels %q, title %q", d.Texts, d.Dots[0].Title)
	}
	if d.Paths[0].Stroke != grey || strings.Count(d.Paths[0].D, "M") != 1 {
		t.Errorf("the backdrop must have just the dot that is on the page: %+v", d.Paths[0])
	}
	// Each row draws a tie and a leg.
	if a, b := d.Dots[0].Fill, d.Dots[1].Fill; a == b || d.Paths[2].Stroke != a || d.Paths[4].Stroke != b {
		t.Errorf("a leg must share its own colour with its neighbour: %+v", d)
	}
}

func TestMapKeepsProportionsAcross180(t *testing.T) {
	// At 60°, two degrees of longitude are as long as one of latitude.
	d := draw(t, places(t, types.Geography, "POINT(179 60)", "POINT(-179 60)", "POINT(179 61)"))
	east, north := d.Dots[1].X-d.Dots[0].X, d.Dots[0].Y-d.Dots[2].Y
	if north < 100 || math.Abs(east/north-1) > 0.01 {
		t.Errorf("%g pixels east and %g north", east, north)
	}
}

func TestWorldMapCutsLinesAtTheSeam(t *testing.T) {
	d := draw(t, places(t, types.Geography, "LINESTRING(170 0, -170 0)", "MULTIPOINT(-85 0, 0 0, 85 0)"))
	if strings.Count(d.Paths[0].D, "M") != 2 {
		t.Errorf("got %s", d.Paths[0].D)
	}
}

func TestMapOfOddShapes(t *testing.T) {
	for _, typ := range []*types.Type{types.Geometry, types.Geography} {
		for _, shapes := range [][]string{
			{}, {"NULL", "POINT EMPTY"}, {"POINT(1 1)"}, {"POINT(0 90)", "POINT(0 -90)"}, {"LINESTRING(1 1, 1 1)"},
			{"GEOMETRYCOLLECTION(POINT EMPTY, MULTIPOLYGON(((0 0, 1 0, 1 1, 0 0))), MULTILINESTRING(EMPTY, (0 0, 2 2)))", "POINT Z(1 2 3)"},
		} {
			draw(t, places(t, typ, shapes...))
		}
	}
	draw(t, places(t, types.Geometry, "POINT(-1.7e308 0)", "POINT(1.7e308 0)"))
}
