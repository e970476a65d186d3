package load

// Files that are easy to misread. Each must give what its author meant, or say what is in doubt.

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const (
	pointColumn = "geom geography(Point,4326)"
	lonLatHead  = "lon float8|lat float8|" + pointColumn + "\n"
	noGeomNote  = "\nnote: no coordinates"
)

// featuresWith returns a feature at (1 2) for each text of properties.
func featuresWith(properties ...string) (text string) {
	for _, p := range properties {
		text += `{"type":"Feature","properties":{` + p + `},"geometry":{"type":"Point","coordinates":[1,2]}}` + "\n"
	}
	return text
}

func misreadExamples() []example {
	return slices.Concat(encodingExamples(), quoteExamples(), positionExamples(), coordinateExamples(),
		dateExamples(), textExamples(), jsonExamples())
}

func TestMisreadFiles(t *testing.T) { check(t, misreadExamples()) }

func encodingExamples() []example {
	const lodz = "name\nŁódź\n"
	const want = "name text\nŁódź" + noGeomNote
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	return []example{
		{"Windows-1250", encoded(charmap.Windows1250, lodz), Options{}, "error: line 2\n--encoding"},
		{"Windows-1250, named", encoded(charmap.Windows1250, lodz), Options{Encoding: "windows-1250"}, want},
		{"a mark beats the flag", "\ufeff" + lodz, Options{Encoding: "windows-1250"}, want},
		{"UTF-16, named", encoded(utf16, lodz), Options{Encoding: "utf-16le"}, want},
		{"not the named encoding", "a\n\x81 \n", Options{Encoding: "shift_jis"}, "error: line 2\nnot valid shift_jis"},
		{"Latin-1 in a title", "Caf\xe9s\n\na,b\n1,2\n", Options{}, "error: line 1\n--encoding"},
		{"Latin-1 in GeoJSON", featuresWith(`"a":1`, "\n\"a\":\"\xe9\""), Options{}, "error: line 3\n--encoding"},
	}
}

func quoteExamples() []example {
	const stray = "id\talt\tlon\tlat\n1\t\"ashbi,Ashbee\t-1.1\t52.1\n2\tBeksli\t-1.2\t52.2\n3\tKorbi\"\t-1.3\t52.3\n"
	const commas = "name,lon,lat\n\"Ashby,1,2\nCorby\",3,4\n"
	return []example{
		{"stray quotes", stray, Options{}, "error: line 2\njoins 3 lines\n--quote none"},
		{"stray quotes are no bad row", stray, Options{SkipBadRows: true}, "error: --quote none"},
		{"no quotes", stray, Options{Quote: "none"}, "id int8|alt text|" + lonLatHead +
			"1|\"ashbi,Ashbee|-1.1|52.1|POINT(-1.1 52.1)\n2|Beksli|-1.2|52.2|POINT(-1.2 52.2)\n" +
			"3|Korbi\"|-1.3|52.3|POINT(-1.3 52.3)"},
		{"stray quotes among commas", commas, Options{}, "error: line 2\n--quote none"},
		{"stray quotes among words", "a,b\nx,\"y\nz,w\"\n", Options{}, "error: line 2\n--quote none"},
		{"quotes that are meant", commas, Options{Quote: `"`},
			"name text|" + lonLatHead + "Ashby,1,2\nCorby|3|4|POINT(3 4)"},
		{"an address", "name,address\nA,\"1 High St\nLeeds, UK\"\n", Options{},
			"name text|address text\nA|1 High St\nLeeds, UK" + noGeomNote},
		{"two cells joined", "a\tb\tc\nx\ty\tz\n\"x\ty\"\tz\n", Options{PadShortRows: true},
			"error: line 3\n--quote none"},
		{"one stray quote", "a\tb\nx\t\"y\nz\tw\n", Options{}, "error: line 2\n--quote none"},
	}
}

func positionExamples() []example {
	const xy = "X,Y\n11,60\n10,60.8\n"
	const british = "lat,lon\n51.5,-0.1\n53.4,-2.2\n"
	const blamed = "error: line 4\nlatitudes 51.5 to 53.4\n--skip-bad-rows\nnever --swap-axes"
	const zeros = "lon,lat\n2,48\n0,0\n0,0\n"
	return []example{
		{"x and y", xy, Options{}, "error: --lon x --lat y\n--planar"},
		{"x and y, as degrees", xy, Options{Lon: "x", Lat: "y"},
			"x float8|y float8|" + pointColumn + "\n11|60|POINT(11 60)\n10|60.8|POINT(10 60.8)"},
		{"x and y, as planar", xy, Options{Planar: true},
			"x float8|y float8|geom geometry(Point)\n11|60|POINT(11 60)\n10|60.8|POINT(10 60.8)"},
		{"x is the latitude", "x,y\n37.7,-122.4\n", Options{}, "error: --lon y --lat x"},
		{"x and y, not all degrees", "x,y\n1,2\n1,200\n", Options{},
			"x float8|y float8|geom geometry(Point)\n1|2|POINT(1 2)\n1|200|POINT(1 200)"},

		{"one placeholder", british + "99.999999,0\n", Options{}, blamed},
		{"many placeholders", british + strings.Repeat("99.999999,0\n", 5), Options{}, blamed},
		{"one wild row", british + "5150,-12\n", Options{}, blamed + "\nnever --planar"},
		{"one placeholder in WKT", "wkt\nPOINT(0 51.5)\nPOINT(-2 53.4)\nPOINT(0 99.9)\n", Options{}, blamed},
		{"all swapped", "lon,lat\n40.7,-74\n41.9,-87.6\n34,-118.2\n", Options{},
			"error: line 4\n--swap-axes\nnever --skip-bad-rows"},

		{"one wild row in WKT", "wkt\n" + strings.Repeat("POINT(0 51.5)\n", 10) + "POINT(9999 9999)\n", Options{},
			"error: line 12\n--skip-bad-rows\n--planar"},
		{"WKT from 0 to 360", "wkt\nPOINT(350 51.5)\n", Options{}, "error: line 2\n--srid 4326\n--planar"},
		{"--planar on what is not degrees", "lon,lat\n580000,4500000\n", Options{Planar: true},
			"lon float8|lat float8|geom geometry(Point)\n580000|4500000|POINT(580000 4500000)"},
		{"--planar on degrees", "lon,lat\n1,2\n", Options{Planar: true},
			"lon float8|lat float8|geom geometry(Point,4326)\n1|2|POINT(1 2)"},

		{"rows at 0,0", zeros, Options{},
			lonLatHead + "2|48|POINT(2 48)\n0|0|POINT(0 0)\n0|0|POINT(0 0)\nnote: found 2 rows at exactly 0,0"},
		{"rows at 0,0, left out", zeros, Options{ZeroIsNull: true},
			lonLatHead + "2|48|POINT(2 48)\n0|0|NULL\n0|0|NULL\nnote: geom is NULL in 2 rows"},
		{"0,0 among its neighbours", "lon,lat\n0,1\n0,0\n0,0\n", Options{},
			lonLatHead + "0|1|POINT(0 1)\n0|0|POINT(0 0)\n0|0|POINT(0 0)"},

		{"degrees under a projected SRID", british, Options{SRID: 26918},
			"error: --srid 26918 is not a system in degrees"},
		{"GeoJSON under a projected SRID", featuresWith(""), Options{SRID: 26918}, "error: not a system in degrees"},
		{"metres called lon and lat", "lon,lat\n580000,4500000\n", Options{SRID: 26918},
			"lon float8|lat float8|geom geometry(Point,26918)\n580000|4500000|POINT(580000 4500000)"},
	}
}

func coordinateExamples() []example {
	const santiago = "POINT(-70.67 -33.87)"
	const park = "POLYGON((4 52,5 52,5 53,4 53,4 52))"
	examples := []example{
		{"a shape and its centre", "boundary;lng;lat\n" + park + ";4.5;52.5\n", Options{Edges: greatCircleEdges},
			"boundary text|lng float8|lat float8|geom geography(Polygon,4326)\n" + park + "|4.5|52.5|" + park +
				"\nnote: boundary has no SRID"},
		{"columns of hemispheres", "lat,lat_dir,lon,lon_dir\n33.87,S,70.67,W\n-1,s,2,East\n", Options{},
			"lat float8|lat_dir text|lon float8|lon_dir text|" + pointColumn +
				"\n-33.87|S|-70.67|W|" + santiago + "\n-1|s|2|East|POINT(2 -1)"},
		{"hemispheres as in Exif", "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\n" +
			"S,33.87,W,70.67\n", Options{},
			"gpslatituderef text|gpslatitude float8|gpslongituderef text|gpslongitude float8|" + pointColumn +
				"\nS|-33.87|W|-70.67|" + santiago},
		{"hemispheres with no names", "lat,,lon,\n33.87,S,70.67,W\n", Options{},
			"lat float8|column_2 text|lon float8|column_4 text|" + pointColumn + "\n-33.87|S|-70.67|W|" + santiago},
		{"hemispheres in the names", "Latitude (S),Longitude (W)\n33.87,70.67\n", Options{},
			"latitude_s float8|longitude_w float8|" + pointColumn + "\n-33.87|-70.67|" + santiago},
		{"the positive hemispheres in the names", "lat_n,lon_e\n-33.87,-70.67\n", Options{},
			"lat_n float8|lon_e float8|" + pointColumn + "\n-33.87|-70.67|" + santiago},
		{"s for start", "lat_s,lon_s\n1,2\n", Options{}, "lat_s float8|lon_s float8|" + pointColumn + "\n1|2|POINT(2 1)"},
		{"minutes beside plain names", "lat,lat_min,lon,lon_min\n33,52,70,40\n", Options{}, "error: separate columns"},
		{"a heading is no hemisphere", "lon,lat,direction\n1,2,S\n", Options{},
			"lon float8|lat float8|direction text|" + pointColumn + "\n1|2|S|POINT(1 2)"},
		{"sign and hemisphere differ", "lat,N/S,lon,E/W\n-1,N,2,E\n", Options{}, "error: line 2\nnegative"},
		{"the other axis's letter", "lat,lon\n70.67W,33.87S\n", Options{}, "error: line 2\nneither E nor W"},
		{"61 minutes", "lat,lon\n33°61'S,1\n", Options{}, "error: line 2\nnot a number"},
		{"minutes apart", "lat_deg,lat_min,lon_deg,lon_min\n33,52,70,40\n", Options{},
			"error: separate columns\nnever --lon"},

		{"one column", "location\n\"(37.79, -122.43)\"\n\"(37.75, -89.5)\"\n", Options{},
			"location text|" + pointColumn + "\n" +
				"(37.79, -122.43)|POINT(-122.43 37.79)\n(37.75, -89.5)|POINT(-89.5 37.75)"},
		{"one column, either way", "a;at\nx;48.85,2.35\n", Options{},
			"a text|at text\nx|48.85,2.35\nnote: the column at may hold both coordinates" + noGeomNote},
		{"--lat-lon", "a;at\nx;48.85,2.35\n", Options{LatLon: "at"},
			"a text|at text|" + pointColumn + "\nx|48.85,2.35|POINT(2.35 48.85)"},
		{"--lon-lat", "a;at\nx;2,35 48,85\n", Options{LonLat: "at"},
			"a text|at text|" + pointColumn + "\nx|2,35 48,85|POINT(2.35 48.85)"},
		{"one column, by its name", "a;LatLng\nx;48.85 2.35\n", Options{},
			"a text|latlng text|" + pointColumn + "\nx|48.85 2.35|POINT(2.35 48.85)"},
		{"only WKT", "geometry\nLINESTRING (0 0, 0 1)\n", Options{},
			"geometry text|geom geography(LineString,4326)\n" +
				"LINESTRING (0 0, 0 1)|LINESTRING(0 0,0 1)\nnote: geometry has no SRID"},
	}
	for _, row := range []string{
		"33.87S;70.67W", "S 33,87;W 70,67", "33.87° S;70.67° W", `33°52'12"S;70°40'12"W`, "33 52 12 S;70 40 12 W",
		"-33°52.2′;−70°40.2′", "33:52:12s;70:40:12w", `33 deg 52' 12.0" South;70 deg 40' 12.0" West`,
	} {
		examples = append(examples, example{row, "name;lat;lon\nB;" + row, Options{},
			"name text|lat float8|lon float8|" + pointColumn + "\nB|-33.87|-70.67|" + santiago})
	}
	return examples
}

func dateExamples() (examples []example) {
	const textNote = "\nnote: the column d is text, and sorts as text, because "
	for _, c := range []struct{ first, second, order, want, note string }{
		{"31 Jan 2024", "5 Feb 2024", "", "date 2024-01-31 2024-02-05", ""},
		{"January 31st, 2024", "Mon, 05-FEB-2024", "", "date 2024-01-31 2024-02-05", ""},
		{"31/01/2024", "05/02/2024", "", "date 2024-01-31 2024-02-05", ""},
		{"2/5/2024", "1/31/2024", "", "date 2024-02-05 2024-01-31", ""},
		{"31.01.2024", "5.2.2024", "", "date 2024-01-31 2024-02-05", ""},
		{"2024/01/31", "2024-02-05", "", "date 2024-01-31 2024-02-05", ""},
		{"01/02/2024", "03/04/2024", "dmy", "date 2024-02-01 2024-04-03", ""},
		{"01/02/2024", "03/04/2024", "mdy", "date 2024-01-02 2024-03-04", ""},
		{"1/31/2024 1:05 PM", "2/5/2024", "", "timestamp 2024-01-31_13:05:00 2024-02-05_00:00:00", ""},
		{"2024/01/31 10:00:00+02", "5 Feb 2024 10:00 UTC", "", "timestamptz 2024-01-31_08:00:00+00 2024-02-05_10:00:00+00", ""},
		{"01/02/2024", "03/04/2024", "", "text 01/02/2024 03/04/2024", `line 2 has "01/02/2024", which may have the day or the month first (--date-order`},
		{"31/01/2024", "1/31/2024", "", "text 31/01/2024 1/31/2024", `line 3 has "1/31/2024", which does not fit`},
		{"31/01/2024", "01/02/2024", "mdy", "text 31/01/2024 01/02/2024", `line 2 has "31/01/2024", which does not fit`},
		{"31/01/24", "1/2/24", "", "text 31/01/24 1/2/24", `line 2 has "31/01/24", whose year has two digits`},
		{"5 Mär 2024", "5 Okt 2024", "", "text 5_Mär_2024 5_Okt_2024", `line 2 has "5 Mär 2024", whose year`},
		{"31/02/2024", "28/02/2024", "", "text 31/02/2024 28/02/2024", `line 2 has "31/02/2024"`},
	} {
		want := strings.Fields(c.want)
		typ, first, second := want[0], strings.ReplaceAll(want[1], "_", " "), strings.ReplaceAll(want[2], "_", " ")
		note := ""
		if c.note != "" {
			note = textNote + c.note
		}
		name, options := c.first+" "+c.order, Options{DateOrder: c.order}
		examples = append(examples,
			example{name, fmt.Sprintf("d\n%q\n%q\n", c.first, c.second), options,
				fmt.Sprintf("d %s\n%s\n%s", typ, first, second) + note + noGeomNote},
			example{name + " in GeoJSON", "\n" + featuresWith(`"d":"`+c.first+`"`, `"d":"`+c.second+`"`), options,
				fmt.Sprintf("d %s|%s\n%s|POINT(1 2)\n%s|POINT(1 2)", typ, pointColumn, first, second) + note})
	}
	return examples
}

func textExamples() (examples []example) {
	const textNote = "\nnote: the column a is text, and sorts as text, because line "
	for _, cell := range []string{"$98.25", "12 km", "98,25 €", "USD 5", "12%", "-£1,200.50"} {
		examples = append(examples, example{cell, "a;b\n" + cell + ";x\n", Options{},
			"a text|b text\n" + cell + "|x" + textNote + fmt.Sprintf("2 has %q, a number with a unit", cell) + noGeomNote})
	}
	return append(examples, []example{
		{"a price in GeoJSON", featuresWith(`"a":"$98.25"`), Options{},
			"a text|" + pointColumn + "\n$98.25|POINT(1 2)" + textNote + `1 has "$98.25", a number with a unit`},
		{"a word above numbers", "a\nfree\n1\n2\n", Options{},
			"a text\nfree\n1\n2" + textNote + `2 has "free"` + noGeomNote},
		{"a string among numbers", featuresWith(`"a":1`, `"a":"2"`), Options{},
			"a text|" + pointColumn + "\n1|POINT(1 2)\n2|POINT(1 2)" + textNote + `2 has "2"`},
		{"an empty string among numbers", featuresWith(`"a":1`, `"a":""`), Options{},
			"a int8|" + pointColumn + "\n1|POINT(1 2)\nNULL|POINT(1 2)"},
		{"a spreadsheet's dates, by their name", "order_date,created_at\n45322,45322.5\n", Options{},
			"order_date date|created_at timestamp\n2024-01-31|2024-01-31 12:00:00\n" +
				"note: took the numbers in the column order_date\nnote: took the numbers" + noGeomNote},
		{"--serial-dates", "born\n59\n61\n", Options{SerialDates: []string{"born"}},
			"born date\n1900-02-28\n1900-03-01" + noGeomNote},
		{"--serial-dates none", "date\n45322\n", Options{SerialDates: []string{"none"}}, "date int8\n45322" + noGeomNote},
		{"an amount to date", "sales_to_date\n45322\n", Options{},
			"sales_to_date int8\n45322\nnote: the column sales_to_date holds numbers" + noGeomNote},
		{"codes that are equal as numbers", "stop_id,code,zone_id,price\n1.1,1E5,12.0,1.10\n1.10,1.5,,1.1\n", Options{},
			"stop_id text|code text|zone_id float8|price float8\n1.1|1E5|12|1.1\n1.10|1.5|NULL|1.1" + noGeomNote},
		{"names that leave doubt", "valued_at,date_id,datum,julian_date,price_on_date,updated_count,start\n" +
			"45000,45322,27700,26123,30000,45322,45322\n", Options{},
			"valued_at int8|date_id int8|datum int8|julian_date int8|price_on_date int8|updated_count int8|start int8\n" +
				"45000|45322|27700|26123|30000|45322|45322" + strings.Repeat("\nnote: the column", 7) + noGeomNote},
		{"a spreadsheet's dates", "opened,pay\n45322,45322\n", Options{},
			"opened int8|pay int8\n45322|45322\nnote: the column opened holds numbers, which may be" + noGeomNote},
		{"a footer", "a,b,c\n1,2,3\n1,2,3\nSource: us\n", Options{}, "error: line 4\nonly \"Source: us\""},
		{"COPY's NULL", "a,n\nx,\\N\n\\N,1\n", Options{},
			"a text|n int8\nx|NULL\nNULL|1\nnote: took \\N in the column a as NULL" + noGeomNote},
		{"NA elsewhere", "a,n\nFR,NA\nNA,1\n", Options{},
			"a text|n int8\nFR|NULL\nNA|1\nnote: kept NA as text in the column a" + noGeomNote},
	}...)
}

func jsonExamples() []example {
	system := func(name string) string { return `"crs":{"type":"name","properties":{"name":"` + name + `"}}` }
	const point = `"type":"Point","coordinates":[1,2]`
	const line = `"type":"LineString","coordinates":[[1,2],[1,3]]`
	return []example{
		{"a foreign member", `{` + point + `,"Coordinates":[3,4]}`, Options{},
			pointColumn + "\nPOINT(1 2)\nnote: left out members"},
		{"a foreign member in a collection",
			`{"type":"Feature","geometry":{"type":"GeometryCollection","geometries":[{` + line + `,"Coordinates":[],"TYPE":1}]}}`,
			Options{}, "geom geography(GeometryCollection,4326)\nGEOMETRYCOLLECTION(LINESTRING(1 2,1 3))"},
		{"NaN", featuresWith(`"a":1`, `"a": NaN`), Options{}, "error: line 2\nNaN is not a JSON value"},
		{"-Infinity", featuresWith(`"a":-Infinity`), Options{}, "error: Infinity is not a JSON value"},
		{"a decimal comma", `{"type":"Point","coordinates":["1,5","2"]}`, Options{}, `error: "1,5" is a string`},
		{"a key twice", featuresWith(`"a":1,"a":2`), Options{}, `error: the key "a" twice`},
		{"another datum", `{` + system("urn:ogc:def:crs:EPSG::6668") + `,"features":[{` + point + `}]}`, Options{},
			"geom geography(Point,6668)\nPOINT(1 2)"},
		{"a feature's own system", `[{"type":"Feature",` + system("EPSG:3857") + `,"geometry":{` + point + `}}]`, Options{},
			"geom geometry(Point,3857)\nPOINT(1 2)"},
		{"one geometry in another system", `[{` + point + `},{` + point + `,` + system("EPSG:3857") + `}]`, Options{},
			"error: feature 2\nSRID 3857"},
		{"two collections", `{"features":[]}` + "\n" + `{"features":[],` + system("EPSG:3857") + `}`, Options{},
			"error: line 2\nSRID 3857"},
	}
}

func TestEdgeAcrossTheMeridianIsRemarked(t *testing.T) {
	for coordinates, remarked := range map[string]bool{
		"[[[179,1],[-179,1]]]":                    true,
		"[[[179,1],[180,1]],[[-179,1],[-180,1]]]": false,
		"[[[-180,1],[180,1]]]":                    false,
	} {
		got, err := loadPath(writeFile(t, "f", `{"type":"MultiLineString","coordinates":`+coordinates+`}`), Options{})
		if err != nil || strings.Contains(got, "180th meridian") != remarked {
			t.Errorf("%s: %v %s", coordinates, err, got[strings.LastIndex(got, "\n")+1:])
		}
	}
}

func TestReferenceSystems(t *testing.T) {
	const crs84 = `{"type":"GeographicCRS","id":{"authority":"OGC","code":"CRS84"}}`
	for text, want := range map[string]int32{
		crs84: 4326,
		`{"type":"ProjectedCRS","base_crs":` + crs84 + `}`:                           0,
		`{"type":"BoundCRS","source_crs":{"id":{"authority":"EPSG","code":27700}}}`:  27700,
		`{"type":"CompoundCRS","components":[` + crs84 + `,{"type":"VerticalCRS"}]}`: 4326,
		`{"type":"GeographicCRS","datum":{"ellipsoid":{"semi_major_axis":6378137}}}`: 4326,
		`{"type":"GeographicCRS","datum":{"ellipsoid":{"semi_major_axis":3396190}}}`: 0,
		`{"type":"EPSG","properties":{"code":2154}}`:                                 2154,
		`"PROJCRS[\"a\",BASEGEOGCRS[\"b\",ID[\"EPSG\",4326]],ID[\"EPSG\",32631]]"`:   32631,
		"srid:5070": 5070,
		"null":      0,
	} {
		if got := sridOf(text); got != want {
			t.Errorf("%s is %d, want %d", text, got, want)
		}
	}
}
