package load

import "testing"

func geoJSONExamples() []example {
	const (
		first  = `{"type":"Feature","id":7,"properties":{"Name":"A \u00e9","n":1,"tags":["x"]},"geometry":{"type":"Point","coordinates":[1,2]}}`
		second = `{"geometry":null,"properties":{"n":2.5,"open":true},"type":"Feature"}`
		table  = "id int8|name text|n float8|tags jsonb|open bool|geom geography(Point,4326)\n" +
			"7|A é|1|[\"x\"]|NULL|POINT(1 2)\nNULL|NULL|2.5|NULL|t|NULL\nnote: geom is NULL in 1 row"
		swapped = `{"type":"LineString","coordinates":[[37,-122],[38,-121]]}`
	)
	collection := func(features string) string {
		return "{\"type\":\"FeatureCollection\",\"features\":[\n" + features + "\n]}"
	}
	var none Options
	return []example{
		{"collection", collection(first + ",\n" + second), none, table},
		{"gzip", gzipped(collection(first + "," + second)), none, table},
		{"list", "\ufeff[" + first + "," + second + "]", none, table},
		{"a feature a line", first + "\r\n" + second + "\r\n", none, table},
		{"RFC 8142", "\x1e" + first + "\n\x1e" + second + "\n", none, table},
		{"no features", collection(""), none, "geom geography(Geometry,4326)"},
		{"projected", `{"features":[{"type":"Point","coordinates":[5000,6000]}],"crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::3857"}}}`,
			none, "geom geometry(Point,3857)\nPOINT(5000 6000)"},
		{"swapped", collection(first + ",\n" + swapped), none, "error: line 3 (feature 2)\n--swap-axes"},
		{"swapped back", swapped, Options{SwapAxes: true, Edges: greatCircleEdges},
			"geom geography(LineString,4326)\nLINESTRING(-122 37,-121 38)"},
		{"bad geometry", first + "\n" + `{"type":"Point","coordinates":"x"}`, none, "error: line 2 (feature 2)\n--skip-bad-rows"},
		{"quoted coordinates", `{"type":"Point","coordinates":["1","2"]}`, none,
			"geom geography(Point,4326)\nPOINT(1 2)"},
		{"Z on some positions", `{"type":"LineString","coordinates":[[1,2],[1,2,3]]}`, none, "error: same number of coordinates"},
		{"properties in a list", `{"type":"Feature","properties":[1]}`, none, `error: "properties" is not an object`},
		{"members beside properties", `{"name":"A","properties":[],"geometry":{"type":"Point","coordinates":[1,2]}}`, none,
			"geom geography(Point,4326)\nPOINT(1 2)\nnote: left out members that are not within \"properties\", such as \"name\""},
		{"unknown system", `{"crs":{"type":"link"},"features":[{"type":"Point","coordinates":[1,2]}]}`, none,
			"geom geometry(Point)\nPOINT(1 2)\nnote: the file names no reference system"},
		{"named axes", `{"type":"Feature","properties":{"a":3,"b":4},"geometry":{"type":"Point","coordinates":[1,2]}}`, Options{Lon: "a", Lat: "b"},
			"a int8|b int8|geom geography(Point,4326)\n3|4|POINT(1 2)\nnote: geom is the features' own geometry"},
		{"bad JSON", collection(first + ",\n{\"type\":\n\"Feature\" 1}"), none, "error: line 4\nJSON is wrong"},
		{"cut short", collection(first + ",\n" + second)[:190], none, "error: line 3\ncut short"},
		{"comment", "// shops\n" + collection(first), none, "error: line 1\nJSON is wrong"},
		{"other JSON", `[{"a":1}]`, none, "error: not a GeoJSON feature"},
	}
}

func TestGeoJSON(t *testing.T) { check(t, geoJSONExamples()) }
