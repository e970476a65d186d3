package load

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func encoded(e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return out
}

func csvExamples() []example {
	const (
		clean  = "name,zip,lon,lat\nCafé,01234,2.5,48.25\n\"A, \"\"B\"\"\",75001,-3,0.5\n"
		german = "name;zip;lon;lat\r\nCafé;01234;2,5;48,25\r\n\"A, \"\"B\"\"\";75001;-3;0,5\r\n"
		point  = "geom geography(Point,4326)"
		table  = "name text|zip text|lon float8|lat float8|" + point + "\nCafé|01234|2.5|48.25|POINT(2.5 48.25)\nA, \"B\"|75001|-3|0.5|POINT(-3 0.5)"
		lonLat = "lon float8|lat float8|" + point + "\n"
		noGeom = "\nnote: no coordinates"
	)
	var none Options
	return []example{
		{"clean", clean, none, table},
		{"gzip", gzipped(clean), none, table},
		{"semicolons and decimal commas", german, none, table},
		{"tabs", strings.ReplaceAll(german, ";", "\t"), none, table},
		{"sep line", "sep=;\r\n" + german, none, table},
		{"byte-order mark", "\ufeff" + clean, none, table},
		{"UTF-16", encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), german), none, table},
		{"UTF-16 with no mark", encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean), none,
			"error: line 1\n--encoding utf-16be"},
		{"Windows-1252", encoded(charmap.Windows1252, german), Options{Encoding: "windows-1252"}, table},
		{"CR", strings.ReplaceAll(clean, "\n", "\r"), none, table},
		{"no last line end", strings.TrimSpace(clean), none, table},
		{"empty rows", strings.ReplaceAll(clean, "\n", "\n\n,,,\n"), none, table},
		{"empty last column", strings.ReplaceAll(clean, "\n", ",\n"), none, table},
		{"padding", strings.ReplaceAll(german, ";", " ; "), none, table},
		{"titles", "Our shops;;;\nAs of May;;;\n;;;\n" + german, none, table + "\nnote: took line 4 as the header"},
		{"no header", clean[strings.Index(clean, "\n")+1:], none, "error: line 1\n--columns"},
		{"named columns", clean[strings.Index(clean, "\n")+1:], Options{Columns: []string{"name", "zip", "lon", "lat"}}, table},
		{"Cyrillic", encoded(charmap.Windows1251, "a\nМосква\n"), none, "error: line 2\n--encoding"},
		{"named encoding", encoded(charmap.Windows1251, "a\nМосква\n"), Options{Encoding: "windows-1251"}, "a text\nМосква" + noGeom},
		{"two encodings", "a\né\n\xe9\n", none, "error: line 3\nnot valid UTF-8"},

		{"names", "Order,Unit Price (€),,a,A,2nd\n1,2,3,4,5,6\n", none,
			"order_ int8|unit_price int8|column_3 int8|a int8|a_2 int8|_2nd int8\n1|2|3|4|5|6" + noGeom},
		{"types", "b,d,t,z,n,f,e\ntrue,2024-02-29,2024-01-01 10:00,2024-01-01T10:00+02,12345678901234567890,1,\nFALSE,NA,2024-01-02,,1,2.5,\n", none,
			"b bool|d date|t timestamp|z timestamptz|n numeric|f float8|e text\n" +
				"t|2024-02-29|2024-01-01 10:00:00|2024-01-01 08:00:00+00|12345678901234567890|1|NULL\nf|NULL|2024-01-02 00:00:00|NULL|1|2.5|NULL" + noGeom},
		{"long number in groups", "n;m\n1'234'567'890'123'456'789'012;1'234'567'890'123'456.5\n", Options{HeaderLine: 1},
			"n numeric|m numeric\n1234567890123456789012|1234567890123456.5" + noGeom},
		{"codes with an E", "a,b,c\n12E3,12E3,1e+05\n14,1.5,14\n", none, "a text|b float8|c float8\n12E3|12000|100000\n14|1.5|14" + noGeom},
		{"Namibia", "c\nNA\nFR\n", none, "c text\nNA\nFR" + noGeom},
		{"kept as text", "n\n1\n", Options{Text: []string{"N"}}, "n text\n1" + noGeom},
		{"thousands by the file's mark", "n;lon;lat\n1.234;1,5;2\n", none, "n int8|" + lonLat + "1234|1.5|2|POINT(1.5 2)"},
		{"ambiguous number", "a;n\nx;1,234\n", none, "error: line 2\n\"1,234\"\n--decimal"},
		{"named decimal mark", "a;n\nx;1,234\n", Options{Decimal: ","}, "a text|n float8\nx|1.234" + noGeom},
		{"totals", "a,n\nx,1\ny,2\nTotal,3\n", none, "a text|n int8\nx|1\ny|2" + "\nnote: left out line 4" + noGeom},
		{"a shop called Total", "a,n\nx,1\ny,2\nTotal,7\n", none, "a text|n int8\nx|1\ny|2\nTotal|7" + noGeom},

		{"latitude first", "Stop Lat,Stop Lon\n48,2\n", none, "stop_lat float8|stop_lon float8|" + point + "\n48|2|POINT(2 48)"},
		{"capitals between words", "StopLat,StopLon\n48,2\n", none, "stoplat float8|stoplon float8|" + point + "\n48|2|POINT(2 48)"},
		{"after an acronym", "GPSLongitude,GPSLatitude\n2,48\n", none, "gpslongitude float8|gpslatitude float8|" + point + "\n2|48|POINT(2 48)"},
		{"an axis inside a word", "Salon,Salat\n2,48\n", none, "salon int8|salat int8\n2|48" + noGeom},
		{"planar", "Y,X\n1000,2000\n", none, "y float8|x float8|geom geometry(Point)\n1000|2000|POINT(2000 1000)"},
		{"named axes", "e,n\n1,2\n", Options{X: "e", Y: "n", SRID: 27700}, "e float8|n float8|geom geometry(Point,27700)\n1|2|POINT(1 2)"},
		{"two pairs", "a_lon,a_lat,b_lon,b_lat\n1,2,3,4\n", none, "error: --lon and --lat"},
		{"empty coordinates", "lon,lat\n1,\n1,2\n", none, lonLat + "1|NULL|NULL\n1|2|POINT(1 2)\nnote: geom is NULL in 1 row"},
		{"0 to 360", "lon,lat\n350,1\n", none, lonLat + "350|1|POINT(-10 1)\nnote: coordinates were wrapped"},
		{"swapped", "lon,lat\n1,2\n37,-122\n", none, "error: line 3\n-122\n--swap-axes"},
		{"swapped back", "lon,lat\n37,-122\n", Options{SwapAxes: true}, lonLat + "37|-122|POINT(-122 37)"},
		{"not degrees", "lon,lat\n500000,400000\n", none, "error: line 2\n--planar"},
		{"WKT", "WKT\n\"LINESTRING(0 0,0 1)\"\n", none,
			"wkt text|geom geography(LineString,4326)\nLINESTRING(0 0,0 1)|LINESTRING(0 0,0 1)\n" +
				"note: wkt has no SRID, taken as longitude"},
		{"hex WKB", "id,geom\n1,0101000020110F0000000000000000F03F0000000000000040\n", none, "id int8|geom geometry(Point,3857)\n1|POINT(1 2)"},
		{"two SRIDs", "geom\nSRID=3857;POINT(1 2)\nSRID=27700;POINT(1 2)\n", Options{Delimiter: ","}, "error: line 3\n--srid"},
		{"edge between antipodes", "id,wkt\n1,POINT Z(1 2 3)\n2,\"LINESTRING(0 0,180 0)\"\n", Options{Edges: greatCircleEdges},
			"error: line 3\n(0 0) to (180 0)\n--skip-bad-rows"},
		{"underscore in degrees", "lon,lat\n1,2\n1_0,2\n", none, "error: line 3\nnot a number"},
		{"hexadecimal degrees", "lon,lat\n1,2\n0x1p2,2\n", none, "error: line 3\nnot a number"},
		{"bad WKT", "geom\nPOINT(1 2)\nPOINT(1\n", none, "error: line 3\nnot a geometry"},

		{"bad coordinate after a cell of two lines", "a,lon,lat\n\"x\ny\",1,2\nz,east,2\n", none, "error: line 4\n\"east\"\n--skip-bad-rows"},
		{"skipped", "lon,lat\n1,2\neast,2\n1,2,3\n", Options{SkipBadRows: true}, lonLat + "1|2|POINT(1 2)\nnote: skipped 2 bad rows; the first is line 3"},
		{"short row", "lon,lat,a\n1,2,x\n1,2\n", none, "error: line 3\n--pad-short-rows"},
		{"padded row", "a,b\nx,y\nx,y\nz\n", Options{PadShortRows: true}, "a text|b text\nx|y\nx|y\nz|NULL" + noGeom},
		{"open quote", "a,b\n1,2\n\"3,4\n5,6\n", none, "error: line 3\nnot closed"},
	}
}

func TestCSV(t *testing.T) { check(t, csvExamples()) }

// The last line decides a type, and rows straddle the scanner's blocks at every offset.
func TestLongCSV(t *testing.T) {
	var content, want strings.Builder
	content.WriteString("code,remark\r\n")
	want.WriteString("code text|remark text\n")
	for i := 0; content.Len() < 5*blockSize; i++ {
		filler := strings.Repeat("é", i%23)
		fmt.Fprintf(&content, "%d,\"%s\"\"\r\n\"\r\n", i, filler)
		fmt.Fprintf(&want, "%d|%s\"\r\n\n", i, filler)
	}
	check(t, []example{{"long", content.String() + "A1,x", Options{},
		want.String() + "A1|x\nnote: the column code is text, and sorts as text, because line\nnote: no coordinates"}})
}
