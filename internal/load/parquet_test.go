package load

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/pgknn/pgknn/internal/geo"
)

func parquetOf[Row any](t *testing.T, metadata string, rows ...Row) string {
	var options []parquet.WriterOption
	if metadata != "" {
		options = append(options, parquet.KeyValueMetadata("geo", metadata))
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, rows, options...); err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func TestParquet(t *testing.T) {
	type box struct {
		XMin float64 `parquet:"xmin"`
	}
	type place struct {
		Name     *string
		Price    int64     `parquet:"price,decimal(2:10)"`
		Seen     time.Time `parquet:"seen,timestamp(millisecond)"`
		Tags     []string  `parquet:"tags,list"`
		Bbox     box       `parquet:"bbox"`
		Geometry []byte    `parquet:"geometry,optional"`
	}
	type xy struct {
		X float64 `parquet:"x"`
		Y float64 `parquet:"y"`
	}
	describe := func(column string) string {
		return `{"primary_column":"geometry","columns":{"geometry":{` + column + `}}}`
	}
	const wkb = `"encoding":"WKB","covering":{"bbox":{"xmin":["bbox","xmin"]}}`
	seen := time.Date(2024, 2, 29, 12, 0, 0, 0, time.UTC)
	places := []place{{new("A"), -1250, seen, []string{"x", "y"}, box{1}, []byte(geo.NewPoint(1, 2, 0))}, {Seen: seen}}
	table := func(geom string) string {
		return "name text|price numeric|seen timestamptz|tags jsonb|geom " + geom + "\n" +
			"A|-12.50|2024-02-29 12:00:00+00|[\"x\", \"y\"]|POINT(1 2)\nNULL|0.00|2024-02-29 12:00:00+00|[]|NULL\nnote: geom is NULL in 1 row"
	}
	file := parquetOf(t, describe(wkb), places...)
	var none Options
	check(t, []example{
		{"WKB", file, none, table("geography(Point,4326)")},
		{"gzip", gzipped(file), none, table("geography(Point,4326)")},
		{"projected", parquetOf(t, describe(wkb+`,"crs":{"id":{"authority":"EPSG","code":27700}}`), places...), none, table("geometry(Point,27700)")},
		{"unknown system", parquetOf(t, describe(wkb+`,"crs":null`), places...), none,
			strings.Replace(table("geometry(Point)"), "note: ", "note: the file names no reference system\nnote: ", 1)},
		{"far dates", parquetOf(t, describe(wkb), struct {
			Day int32 `parquet:"day,date"`
			At  int64 `parquet:"at,timestamp(microsecond)"`
		}{-719529, 253402300800e6}), none, "day date|at timestamptz\n0002-12-31 BC|10000-01-01 00:00:00+00\nnote: no coordinates"},
		{"native points", parquetOf(t, describe(`"encoding":"point"`), struct {
			Geometry xy `parquet:"geometry"`
		}{xy{1, 2}}), none, "geom geography(Point,4326)\nPOINT(1 2)"},
		{"plain", parquetOf(t, "", xy{1, 2}), Options{Planar: true},
			"x float8|y float8|geom geometry(Point)\n1|2|POINT(1 2)"},
		{"other encoding", parquetOf(t, describe(`"encoding":"polygon"`), places...), none, "error: \"polygon\"\nWKB"},
		{"bad geometry", parquetOf(t, describe(wkb), places[0], place{Geometry: []byte("junk")}), none, "error: row 2\ngeometry is wrong"},
		{"cut short", file[:len(file)-20], none, "error: damaged"},
	})
}

// GeoPandas 1.2 wrote this file, with to_parquet(write_covering_bbox=True).
func TestParquetFromGeoPandas(t *testing.T) {
	got, err := loadPath("testdata/geopandas.parquet", Options{Edges: greatCircleEdges})
	const want = `name text|kind text|day date|tags jsonb|more jsonb|geom geography(Polygon,4326)
Café|a|2024-02-29|[1, null]|{"a": 1.5, "b": ["x"]}|POLYGON((0 0,1 0,1 1,0 0))
NULL|b|NULL|[]|NULL|NULL
note: geom is NULL in 1 row with no coordinates`
	if err != nil || got != want {
		t.Errorf("got %v\n%s", err, got)
	}
}
