package load

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// PyArrow wrote the files in testdata/arrow: see write.py there.
func TestParquetFromArrow(t *testing.T) {
	const null = "\nNULL\nnote: geom is NULL in 1 row with no coordinates"
	const ring, hole = "(0 0,4 0,4 4,0 0)", "(2 1,3 1,3 2,2 1)"
	for name, want := range map[string]string{
		"point-m":         "geom geography(PointM,4326)\nPOINT M (1 2 4)\nPOINT M EMPTY" + null,
		"point-zm":        "geom geography(PointZM,4326)\nPOINT ZM (1 2 3 4)" + null,
		"linestring":      "geom geography(LineStringZ,4326)\nLINESTRING Z (1 2 3,4 5 6)\nLINESTRING Z EMPTY" + null,
		"polygon":         "geom geography(Polygon,4326)\nPOLYGON(" + ring + "," + hole + ")\nPOLYGON EMPTY" + null,
		"multipoint":      "geom geography(MultiPoint,4326)\nMULTIPOINT((1 2),(3 4))" + null,
		"multilinestring": "geom geography(MultiLineString,4326)\nMULTILINESTRING(" + ring + "," + hole + ")" + null,
		"multipolygon":    "geom geography(MultiPolygon,4326)\nMULTIPOLYGON((" + ring + "," + hole + "),(" + hole + "))" + null,
		"no-rows":         strings.TrimSpace(lonLatHead),
		"empty-group":     lonLatHead + "1|2|POINT(1 2)\n1|2|POINT(1 2)",
	} {
		got, err := loadPath(filepath.Join("testdata", "arrow", name+".parquet"), Options{})
		if err != nil || got != want {
			t.Errorf("%s: got %v\n%s\nwant\n%s", name, err, got, want)
		}
	}
}

func TestParquetDirectory(t *testing.T) {
	type place struct{ Lon, Lat float64 }
	dir := t.TempDir()
	write := func(name, content string) {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("year=2023/city=Le%20Mans/part-0.parquet", parquetOf(t, "", place{1, 2}, place{3, 4}))
	write("year=2024/city=__HIVE_DEFAULT_PARTITION__/000000_0", parquetOf(t, "", place{5, 6}))
	write("_temporary/part-1.parquet", parquetOf(t, "", place{7, 8}))
	write("_SUCCESS", "")
	write("README.txt", "Places")
	const want = "lon float8|lat float8|city text|year int8|" + pointColumn +
		"\n1|2|Le Mans|2023|POINT(1 2)\n3|4|Le Mans|2023|POINT(3 4)\n5|6|NULL|2024|POINT(5 6)" +
		"\nnote: left out what is not Parquet: 1 file, such as README.txt"
	if got, err := loadPath("places="+dir, Options{}); err != nil || got != want {
		t.Errorf("got %v\n%s", err, got)
	}
	for want, content := range map[string]string{
		"z.parquet: its columns":             parquetOf(t, "", struct{ Lat, Lon float64 }{1, 2}),
		"z.parquet, row 1: the latitude":     parquetOf(t, "", place{1, 200}),
		"z.parquet: the file is not Parquet": "",
	} {
		write("z.parquet", content)
		if _, err := loadPath("places="+dir, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
