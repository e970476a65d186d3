package test

import (
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/servertest"
)

func TestSearchesSayThatTheyWrapCoordinates(t *testing.T) {
	if testing.Short() {
		t.Skip("starts the binary")
	}
	config, err := pgconn.ParseConfig(servertest.Start(t).URL())
	if err != nil {
		t.Fatal(err)
	}
	var notices []string
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { notices = append(notices, n.Message) }
	conn, err := pgconn.ConnectConfig(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())

	wrapped := []string{"Coordinate values were coerced into range [-180 -90, 180 90] for GEOGRAPHY"}
	const joined = "SELECT count(*) FROM generate_series(1, 5000) i, KNN('swapped', ST_Point(i / 100.0, 0), 1)"
	for _, c := range []struct {
		sql  string
		want []string
	}{
		{`CREATE TABLE swapped AS SELECT i AS id, ST_Point(37, i, 4326) AS geom FROM generate_series(1, 122) i;
		  CREATE TABLE sound AS SELECT * FROM swapped WHERE id <= 90;
		  CREATE TABLE lines AS SELECT 'SRID=4326;LINESTRING(37 122, 38 121)'::geometry AS geom`, nil},
		{"SELECT * FROM KNN('sound', ST_Point(0, 0), 1)", nil},
		{"SELECT * FROM KNN('sound', ST_Point(37, 122, 4326), 1)", wrapped},
		{"SELECT * FROM KNN('sound', ST_Point(0, 0), 1)", nil},
		{"SELECT * FROM KNN('swapped', ST_Point(0, 0), 1)", wrapped},
		{"SELECT * FROM KNN('swapped', ST_Point(0, 0), 1)", wrapped},
		{"SELECT * FROM KNN('swapped', ST_Point(0, 0), 1, metric => 'plane')", nil},
		{"SELECT * FROM KFN('swapped', ST_Point(0, 0), 1)", wrapped},
		{"SELECT * FROM CNN('swapped', 'LINESTRING(0 0, 1 1)')", wrapped},
		{"SELECT * FROM KNN('lines', ST_Point(0, 0), 1)", wrapped},
		{"WITH w AS MATERIALIZED (SELECT * FROM swapped) SELECT * FROM KNN(w, ST_Point(0, 0), 1)", wrapped},
		{joined, wrapped},
		{"DELETE FROM swapped WHERE id > 91", nil},
		{"DELETE FROM swapped WHERE id = 91", nil},
		{joined, nil},
	} {
		notices = nil
		if _, err := conn.Exec(t.Context(), c.sql).ReadAll(); err != nil {
			t.Fatalf("%s: %v", c.sql, err)
		}
		if !slices.Equal(notices, c.want) {
			t.Errorf("%s\ngave the notices %q, want %q", c.sql, notices, c.want)
		}
	}
}
