package test

import (
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestStatementsOnHugeShapesTimeOut(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for timeouts")
	}
	server := servertest.Start(t)
	db, other := spatialDB{pgtest.Connect(t, server.URL())}, spatialDB{pgtest.Connect(t, server.URL())}
	db.rows(t, `
		CREATE TABLE shapes (id int PRIMARY KEY, geom geometry);
		INSERT INTO shapes SELECT 1, ST_MakeLine(ST_Point(i % 2 + i * 1e-8, i % 2)) FROM generate_series(1, 200000) i;
		INSERT INTO shapes SELECT 2, ST_Translate(geom, 0.1, 0) FROM shapes;
		INSERT INTO shapes SELECT 3, ST_MakeLine(ST_Point(1 - i % 2 + i * 1e-6, i % 2))
		FROM generate_series(1, 20000) i;
		CREATE TABLE second AS SELECT * FROM shapes WHERE id = 2;
		CREATE TABLE dots AS SELECT ST_Point(i % 300 / 300.0, i / 300 / 300.0) AS geom FROM generate_series(1, 90000) i;
		CREATE TABLE log (found bool);
		SET statement_timeout = 200`)
	const first, third = "(SELECT geom FROM shapes WHERE id = 1)", "(SELECT geom FROM shapes WHERE id = 3)"
	for _, sql := range []string{
		"INSERT INTO log SELECT ST_Crosses(" + first + ", " + third + ")",
		"SELECT id FROM second ORDER BY geom <-> " + first + " LIMIT 1",
		"SELECT id FROM second WHERE ST_DWithin(geom::geography, " + first + "::geography, 1)",
		"SELECT id FROM KNN('second', " + first + ", 1)",
		"SELECT id FROM KFN('second', " + first + "::geography, 1, algorithm => 'scan')",
		"SELECT count(*) FROM KNN('dots', " + first + ")",
		"SELECT count(*) FROM CORRIDOR('second', " + first + ", 1)",
		"SELECT count(*) FROM CORRIDOR('dots', " + first + ", 1)",
		"SELECT count(*) FROM CNN('dots', " + first + ", 3)",
		"SELECT count(*) FROM CNN('dots', " + first + "::geography, 3)",
		"SELECT count(*) FROM CNN('dots', " + first + ", algorithm => 'tp')",
		"SELECT count(*) FROM CNN('dots', " + first + ", algorithm => 'scan')",
		"SELECT count(*) FROM CNN('dots', " + first + ", algorithm => 'depth_first')",
		"SELECT count(*) FROM CNN('dots', 'LINESTRING(0 0, 1 1)', 40000)",
		"SELECT count(*) FROM CNN('second', " + third + ")",
		"SELECT count(*) FROM CORRIDOR('second', " + first + ", 1, passes => 'all')",
		"SELECT count(*) FROM RKNN('dots', 'POINT(0 0)', 40000)",
		"SELECT count(*) FROM KNN('dots', (SELECT ST_Collect(geom) FROM dots), aggregate => 'sum')",
		"SELECT * FROM generate_series(1, 1000) k, cnn_cost('dots', " + first + ", k)",
	} {
		before := userTime(server)
		_, err := db.conn.Exec(t.Context(), sql)
		if e, ok := errors.AsType[*pgconn.PgError](err); !ok || e.Code != "57014" {
			t.Errorf("%s\ngave %v, not a timeout", sql, err)
		}
		if spent := userTime(server) - before; spent > 700*time.Millisecond {
			t.Errorf("%s\nran for %v", sql, spent)
		}
		other.rows(t, "SET statement_timeout = '10s'; INSERT INTO log VALUES (true)")
	}
}
