package main

import (
	"compress/gzip"
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/jackc/pgx/v5"
)

const countiesFile = "test/testdata/counties.geojson.gz"

// surveyTables are those that have the columns geom and geog, each with an index.
var surveyTables = []string{"pts", "roads", "counties", "coast"}

// surveyDefinitions returns the statements that make the survey's tables from one named raw. For a million
// points there are 20,000 probes and 200,000 roads. The counties and the five coasts are the same at any size.
func surveyDefinitions(points int) []string {
	const place = "ST_Point(-120 + random()*45, 30 + random()*17, 4326)"
	const pointColumns = "geom geometry(Point,4326), geog geography(Point,4326)"
	return []string{
		"SELECT setseed(0.31)",
		"CREATE TABLE pts (id int PRIMARY KEY, kind int, name text, " + pointColumns + ")",
		fmt.Sprintf(`INSERT INTO pts SELECT i, i %% 100, 'p' || i, g, g::geography
			FROM (SELECT i, %s g FROM generate_series(1, %d) i) s`, place, points),
		"CREATE TABLE qs (id int PRIMARY KEY, " + pointColumns + ")",
		fmt.Sprintf(`INSERT INTO qs SELECT i, g, g::geography
			FROM (SELECT i, %s g FROM generate_series(1, %d) i) s`, place, points/50),
		"CREATE TABLE roads (id int PRIMARY KEY, geom geometry(LineString,4326), geog geography(LineString,4326))",
		fmt.Sprintf(`INSERT INTO roads SELECT i, g, g::geography FROM (
			SELECT i, (
				SELECT ST_MakeLine(ST_Point(x + j*0.004*cos(a) + sin(j*i)*0.001, y + j*0.004*sin(a), 4326) ORDER BY j)
				FROM generate_series(0, 11) j) g
			FROM (SELECT i, -120 + random()*45 x, 30 + random()*17 y, random()*6.28 a
				FROM generate_series(1, %d) i) r) s`, points/5),
		`CREATE TABLE counties AS SELECT row_number() OVER () id, g geom, g::geography geog
			FROM (SELECT ST_SetSRID(ST_GeomFromGeoJSON(doc), 4326) g FROM raw) s`,
		`CREATE TABLE coast AS SELECT k id, g geom, g::geography geog FROM (
			SELECT k, (
				SELECT ST_MakeLine(ST_Point(-120 + j*0.0009, 30 + k*4 + sin(j/300.0) + sin(j/7.0)*0.02, 4326) ORDER BY j)
				FROM generate_series(0, 49999) j) g
			FROM generate_series(0, 4) k) s`,
		"CREATE INDEX ON pts (kind)",
	}
}

// readCounties returns a row for each county, with its geometry as GeoJSON.
func readCounties() (rows [][]any, err error) {
	file, err := os.Open(countiesFile)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	var collection struct {
		Features []struct{ Geometry *json.RawMessage }
	}
	if err := json.NewDecoder(text).Decode(&collection); err != nil {
		return nil, err
	}
	for _, feature := range collection.Features {
		if feature.Geometry != nil {
			rows = append(rows, []any{string(*feature.Geometry)})
		}
	}
	return rows, nil
}

// loadSurvey makes the survey's tables with their indexes, and brings PostGIS's to their best state.
func (b *bench) loadSurvey(db *database, points int) error {
	log.Println("loading the survey into", db.name, "with", grouped(points), "points")
	counties, err := readCounties()
	if err != nil {
		return err
	}
	if err := b.exec(db, "CREATE TABLE raw (doc text)"); err != nil {
		return err
	}
	if _, err := db.CopyFrom(b.ctx, pgx.Identifier{"raw"}, []string{"doc"}, pgx.CopyFromRows(counties)); err != nil {
		return err
	}
	statements := surveyDefinitions(points)
	isPostGIS := db.process == nil
	for _, table := range surveyTables {
		index := "CREATE INDEX %s_%s ON %[1]s USING gist (%[2]s)"
		statements = append(statements, fmt.Sprintf(index, table, "geom"))
		if isPostGIS && b.gist != "" {
			statements = append(statements, fmt.Sprintf("ALTER INDEX %s_geom SET (%s)", table, b.gist))
			index += " WITH (" + b.gist + ")"
		}
		if isPostGIS {
			// CLUSTER also builds the index anew, with those options.
			statements = append(statements, fmt.Sprintf("CLUSTER %s USING %[1]s_geom", table))
		}
		statements = append(statements, fmt.Sprintf(index, table, "geog"))
	}
	statements = append(statements, "ANALYZE")
	if isPostGIS {
		statements = append(statements, "VACUUM FREEZE", "CHECKPOINT", "CREATE EXTENSION pg_prewarm",
			"SELECT pg_prewarm(oid) FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'i')")
	}
	return b.exec(db, statements...)
}
