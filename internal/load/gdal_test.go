package load

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const depotFeatures = `{"type":"FeatureCollection","name":"depots","features":[{"type":"Feature",
	"properties":{"name":"Zoë","zip":"01234","since":"2024-01-31","bays":3,"area":2.0},
	"geometry":{"type":"Point","coordinates":[652469.02,6862035.26]}}]}`

const depotLoaded = "name text|zip text|since date|bays int8|area float8|geom geometry(Point,2154)\n" +
	"Zoë|01234|2024-01-31|3|2|POINT(652469.02 6862035.26)"

// runGDAL runs one of GDAL's programs in a folder.
func runGDAL(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("runs GDAL, which -short leaves out")
	}
	cmd := exec.Command(pgtest.Program(t, program), args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
	return string(out)
}

// writeDepots has ogr2ogr write depotFeatures, and returns the folder of the file.
func writeDepots(t *testing.T, name string, args ...string) string {
	t.Helper()
	source := writeFile(t, "source.json", depotFeatures)
	runGDAL(t, filepath.Dir(source), "ogr2ogr", append([]string{name, source, "-a_srs", "EPSG:2154"}, args...)...)
	return filepath.Dir(source)
}

func contentOf(t *testing.T, dir, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestShapefile(t *testing.T) {
	t.Parallel()
	dir := writeDepots(t, "d.shp", "-lco", "ENCODING=CP1252")
	zipped := func(ends ...string) string {
		var members []string
		for _, end := range ends {
			members = append(members, "gis/Depots."+strings.ToUpper(end), contentOf(t, dir, "d."+end))
		}
		return archiveOf(members...)
	}
	shapes := contentOf(t, dir, "d.shp")
	noRows := contentOf(t, writeDepots(t, "d.shp", "-where", "bays = 0"), "d.dbf")
	check(t, []example{
		{"in an archive", zipped("shp", "shx", "dbf", "prj", "cpg"), Options{}, depotLoaded},
		{"no encoding", zipped("shp", "shx", "dbf", "prj"), Options{}, "error: not valid UTF-8\n--encoding"},
		{"--encoding", zipped("shp", "dbf", "prj"), Options{Encoding: "windows-1252"}, depotLoaded},
		{"alone", shapes, Options{},
			"geom geometry(Point)\nPOINT(652469.02 6862035.26)\nnote: no .dbf\nnote: the geometry has no SRID, taken as planar"},
		{"a .dbf that has lost a row", archiveOf("d.shp", shapes, "d.dbf", noRows), Options{}, "error: 1 shape\n0 rows"},
		{"cut short", archiveOf("d.shp", shapes[:len(shapes)-8], "d.shx", contentOf(t, dir, "d.shx")), Options{}, "error: GDAL cannot read it"},
	})
}

func TestFingerprintCoversAShapefilesParts(t *testing.T) {
	dir := filepath.Dir(writeFile(t, "d.shp", shapefile.mark))
	seen := map[string]bool{}
	for _, content := range []string{"a", "b"} {
		if err := os.WriteFile(filepath.Join(dir, "d.dbf"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		tables, err := Open([]string{filepath.Join(dir, "d.shp")}, Options{})
		if err != nil {
			t.Fatal(err)
		}
		fingerprint, err := tables[0].Fingerprint()
		tables[0].Close()
		if err != nil || seen[fingerprint] {
			t.Fatalf("a change to the .dbf went unseen: %v", err)
		}
		seen[fingerprint] = true
	}
}

func TestGeoPackageLayers(t *testing.T) {
	t.Parallel()
	dir := writeDepots(t, "d.gpkg")
	runGDAL(t, dir, "ogr2ogr", "d.gpkg", "source.json", "-update", "-nln", "other", "-nlt", "NONE", "-select", "bays")
	runGDAL(t, dir, "ogrinfo", "d.gpkg", "-sql", `ALTER TABLE other RENAME TO "-overwrite"`)
	file := contentOf(t, dir, "d.gpkg")
	check(t, []example{
		{"several", file, Options{}, "error: several layers\n--layer"},
		{"--layer", file, Options{Layer: "depots"}, "fid int8|" + strings.Replace(depotLoaded, "\n", "\n1|", 1)},
		{"named like an option, with no geometry", file, Options{Layer: "-overwrite"}, "fid int8|bays int8\n1|3" + noGeomNote},
	})
}

func TestTextBetweenBracketsStaysText(t *testing.T) {
	t.Parallel()
	dir := filepath.Dir(writeFile(t, "d.csv", "n,a: Date b,c,WKT\n1,[1] Main St [rear],.x,POINT(1 2)\n2,[007],,POINT(3 4)\n"))
	runGDAL(t, dir, "ogr2ogr", "d.gpkg", "d.csv", "-a_srs", "EPSG:4326", "-nln", "Joe's d.e",
		"-oo", "KEEP_GEOM_COLUMNS=NO", "-oo", "EMPTY_STRING_AS_NULL=YES", "-oo", "AUTODETECT_TYPE=YES")
	runGDAL(t, dir, "ogr2ogr", "e.gpkg", "d.gpkg", "-nln", `a\`)
	check(t, []example{
		{"a name that SQL cannot hold", contentOf(t, dir, "e.gpkg"), Options{}, "error: cannot be passed to GDAL"},
		{"GeoPackage", contentOf(t, dir, "d.gpkg"), Options{},
			"fid int8|n int8|a_date_b text|c text|" + pointColumn + "\n1|1|[1] Main St [rear]|.x|POINT(1 2)\n2|2|[007]|NULL|POINT(3 4)"},
		{"KML", kmlOf(placemark("<description>{'a':1}</description>", "1,2")), Options{},
			"name text|description text|" + pointColumn + "\n007|{'a':1}|POINT(1 2)"},
	})
}

func kmlOf(body string) string {
	return `<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>` + body + "</Document></kml>"
}

func placemark(content, position string) string {
	return "<Placemark><name>007</name>" + content + "<Point><coordinates>" + position + "</coordinates></Point></Placemark>"
}

func TestKML(t *testing.T) {
	t.Parallel()
	runGDAL(t, "", "ogrinfo", "--version")
	index := kmlOf("<NetworkLink><Link><href>layers/a.kml</href></Link></NetworkLink>")
	data := `<ExtendedData><Data name="bays"><value>3</value></Data></ExtendedData>`
	check(t, []example{
		{"on the ground", kmlOf(placemark(data, "2.35,48.85,0")), Options{},
			"name text|bays int8|" + pointColumn + "\n007|3|POINT(2.35 48.85)"},
		{"KMZ, with an altitude", archiveOf("doc.kml", index, "layers/a.kml", kmlOf(placemark("", "2,48,0.5"))), Options{},
			"name text|geom geography(PointZ,4326)\n007|POINT Z (2 48 0.5)"},
		{"only a link", index, Options{}, "error: does not follow"},
	})
}

func TestKMLLosesNothing(t *testing.T) {
	t.Parallel()
	runGDAL(t, "", "ogrinfo", "--version")
	data := func(element string, pairs ...string) (xml string) {
		for i := 0; i < len(pairs); i += 2 {
			xml += fmt.Sprintf(element, pairs[i], pairs[i+1])
		}
		return xml
	}
	const (
		untypedData = `<Data name="%s"><value>%s</value></Data>`
		simpleData  = `<SimpleData name="%s">%s</SimpleData>`
		simpleField = `<SimpleField name="%s" type="%s"/>`
	)
	typed := func(pairs ...string) string {
		return placemark(`<ExtendedData><SchemaData schemaUrl="#s">`+data(simpleData, pairs...)+"</SchemaData></ExtendedData>", "1,2")
	}
	ring := func(positions string) string {
		return "<LinearRing><coordinates>" + positions + "</coordinates></LinearRing>"
	}
	check(t, []example{
		{"names that GDAL would merge", kmlOf(placemark("<address>Elm</address><ExtendedData>"+
			data(untypedData, "name", "a", "名前", "b", "住所", "c", "icon", "d", "icon", "e")+"</ExtendedData>", "1.5, 2.5")), Options{},
			"name text|address text|name_2 text|名前 text|住所 text|icon text|icon_2 text|" + pointColumn + "\n007|Elm|a|b|c|d|e|POINT(1.5 2.5)"},
		{"a schema", kmlOf(`<Schema id="s">` + data(simpleField, "n", "int", "f", "double", "b", "bool", "s", "string") + "</Schema>" +
			typed("b", "true", "s", "12", "undeclared", "2024/01/31") + typed("n", "5000000000", "f", "2", "b", "0")), Options{},
			"name text|n int8|f float8|b bool|s text|undeclared date|" + pointColumn +
				"\n007|NULL|NULL|t|12|2024-01-31|POINT(1 2)\n007|5000000000|2|f|NULL|NULL|POINT(1 2)"},
		{"a schema of KML 2.0", kmlOf(`<Schema name="S" parent="Placemark">` + data(simpleField, "bays", "int") + "</Schema>" +
			"<S><bays>3</bays><Point><coordinates>1,2</coordinates></Point></S>"), Options{}, "bays int8|" + pointColumn + "\n3|POINT(1 2)"},
		{"two holes in one boundary", kmlOf("<Placemark><Polygon><outerBoundaryIs>" + ring("0,0 9,0 9,9 0,0") +
			"</outerBoundaryIs><innerBoundaryIs>" + ring("2,1 3,1 3,2 2,1") + ring("5,1 6,1 6,2 5,1") +
			"</innerBoundaryIs></Polygon></Placemark>"), Options{Planar: true},
			"geom geometry(Polygon,4326)\nPOLYGON((0 0,9 0,9 9,0 0),(2 1,3 1,3 2,2 1),(5 1,6 1,6 2,5 1))"},
		{"decimal commas", kmlOf(placemark("", "1,2") + placemark("", "1,5,2,5")), Options{}, "error: feature 2\n1,5,2,5\n--skip-bad-rows"},
	})
}

func TestNameOfFileReachesNoShell(t *testing.T) {
	dir := writeDepots(t, "d.fgb")
	t.Chdir(dir)
	const name = "-overwrite $(touch made); `touch made` 'a\".fgb"
	if err := os.Rename("d.fgb", name); err != nil {
		t.Fatal(err)
	}
	got, err := loadPath(name, Options{})
	if err != nil || !strings.HasSuffix(got, "|3|2|POINT(652469.02 6862035.26)") {
		t.Errorf("got %v\n%s", err, got)
	}
	if _, err := os.Stat("made"); err == nil {
		t.Error("the name was run")
	}
}

// listenOnLoopback returns the URL of a server that only counts its connections.
func listenOnLoopback(t *testing.T) (string, *atomic.Int32) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	var connections atomic.Int32
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			connections.Add(1)
			conn.Close()
		}
	}()
	return "http://" + listener.Addr().String(), &connections
}

func TestGDALOpensNothingElse(t *testing.T) {
	t.Parallel()
	const secret = "in-another-file"
	other := writeFile(t, "other.csv", "name,bays\n"+secret+",1\n")
	otherKML := writeFile(t, "other.kml", kmlOf(placemark("<description>"+secret+"</description>", "1,2")))
	url, connections := listenOnLoopback(t)

	dir := writeDepots(t, "d.gpkg")
	runGDAL(t, dir, "ogrinfo", "d.gpkg", "-sql", "CREATE VIRTUAL TABLE linked USING VirtualText('"+other+"', 'UTF-8', 1, POINT, NONE, ',')")
	runGDAL(t, dir, "ogrinfo", "d.gpkg", "-sql", "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('linked', 'attributes')")
	virtual := func(source string) string {
		return `<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>` + source + "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
	}
	link := func(target string) string {
		return "<NetworkLink><Link><href>" + target + "</href></Link></NetworkLink>"
	}
	for name, c := range map[string]struct {
		content, layer string
		loads          bool
	}{
		"virtual table.gpkg": {content: contentOf(t, dir, "d.gpkg"), layer: "linked"},
		"file.vrt":           {content: virtual(other)},
		"address.shp":        {content: virtual("/vsicurl/" + url + "/a.csv")},
		"in a comment.kml":   {content: kmlOf("<!--" + virtual(other) + "-->" + placemark("", "1,2")), loads: true},
		"links.kml": {loads: true, content: kmlOf(link(url+"/a.kml") + link(otherKML) +
			placemark("<styleUrl>"+url+`/s.kml#a</styleUrl><ExtendedData><SchemaData schemaUrl="`+url+`/s.kml#b"/></ExtendedData>`, "1,2"))},
		"entity.kml": {content: `<!DOCTYPE kml [<!ENTITY a SYSTEM "file://` + other + `">]><kml>` +
			placemark("<description>&a;</description>", "1,2") + "</kml>"},
	} {
		got, err := loadPath(writeFile(t, name, c.content), Options{Layer: c.layer})
		if err != nil {
			got = err.Error()
		}
		if (err == nil) != c.loads || strings.Contains(got, secret) {
			t.Errorf("%s: %s", name, got)
		}
	}
	if _, err := loadPath("t=/vsicurl/"+url+"/a.gpkg", Options{}); err == nil || !strings.Contains(err.Error(), "no such file") {
		t.Errorf("a path of GDAL's own: %v", err)
	}
	if n := connections.Load(); n > 0 {
		t.Errorf("%d connections were made", n)
	}
}

func TestWithoutGDAL(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	var examples []example
	for name, content := range map[string]string{
		"Shapefile": shapefile.mark, "GeoPackage": geoPackage.mark, "FlatGeobuf": flatGeobuf.mark, "KML": kmlOf(placemark("", "1,2")),
	} {
		examples = append(examples, example{name, content, Options{}, "error: " + name + "\ninstall the package gdal-bin"})
	}
	check(t, append(examples, example{"GTFS", gtfsFeed(), Options{Layer: "stops"}, gtfsStops}))
}
