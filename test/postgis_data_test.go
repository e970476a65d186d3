package test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// PostGIS reads the data files by its own means, so that it also checks pgknn's loader.
const (
	citiesFile   = "../internal/demo/cities.csv.gz"
	airportsFile = "../internal/demo/airports.csv"
	countiesFile = "testdata/counties.geojson.gz"
)

// readData returns the content of a file, decompressed if need be.
func readData(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err == nil && strings.HasSuffix(path, ".gz") {
		var r io.Reader
		if r, err = gzip.NewReader(bytes.NewReader(data)); err == nil {
			data, err = io.ReadAll(r)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// demoTemplate is a PostGIS database with the demo tables, made on first use.
var demoTemplate struct {
	sync.Mutex
	name   string
	copies int
}

// postGISWithDemo returns the URL of a new PostGIS database with the demo tables.
func postGISWithDemo(t testing.TB) string {
	t.Helper()
	demoTemplate.Lock()
	defer demoTemplate.Unlock()
	if demoTemplate.name == "" {
		conn := pgtest.Connect(t, pgtest.PostGIS(t))
		copyPoints(t, conn, citiesFile, "cities", "lon, lat",
			"id bigint PRIMARY KEY, name text, country text, population bigint, lon float8, lat float8")
		copyPoints(t, conn, airportsFile, "airports", "longitude, latitude",
			"iata text PRIMARY KEY, name text, city text, state text, country text, latitude float8, longitude float8")
		demoTemplate.name = conn.Config().Database
		_ = conn.Close(t.Context()) // a template may have no connections
	}
	url := pgtest.PostGIS(t)
	conn := pgtest.Connect(t, url)
	demoTemplate.copies++
	name := fmt.Sprint("demo", demoTemplate.copies)
	if _, err := conn.Exec(t.Context(), "CREATE DATABASE "+name+" TEMPLATE "+demoTemplate.name); err != nil {
		t.Fatal(err)
	}
	return strings.Replace(url, "/"+conn.Config().Database+"?", "/"+name+"?", 1)
}

func copyPoints(t testing.TB, conn *pgx.Conn, path, table, coordinates, columns string) {
	t.Helper()
	_, err := conn.PgConn().CopyFrom(t.Context(), bytes.NewReader(readData(t, path)), fmt.Sprintf(`
		CREATE TABLE %[1]s (%[2]s, geom geography(Point, 4326) GENERATED ALWAYS AS (ST_Point(%[3]s)::geography) STORED);
		COPY %[1]s FROM STDIN (FORMAT csv, HEADER);
		ALTER TABLE %[1]s ALTER geom DROP EXPRESSION;
		CREATE INDEX ON %[1]s USING gist (geom);
		ANALYZE %[1]s`, table, columns, coordinates))
	if err != nil {
		t.Fatal(err)
	}
}

// loadCountiesIntoPostGIS makes the table counties(fips, name, geom geography).
func loadCountiesIntoPostGIS(t testing.TB, url string) {
	t.Helper()
	_, err := pgtest.Connect(t, url).Exec(t.Context(), `
		CREATE TABLE counties AS
		SELECT f->'properties'->>'fips' AS fips, f->'properties'->>'name' AS name,
			ST_GeomFromGeoJSON(f->>'geometry')::geography AS geom
		FROM json_array_elements($1::json->'features') f`, string(readData(t, countiesFile)))
	if err != nil {
		t.Fatal(err)
	}
}
