// Package geometry tests, on a running server, the functions that need GEOS or PROJ and those that go with them.
package geometry

import (
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/geos"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// needLibraries skips the test unless the system has GEOS and PROJ.
func needLibraries(t *testing.T) {
	_, noGEOS := geos.Version(t.Context())
	_, noPROJ := proj.Version()
	if err := errors.Join(noGEOS, noPROJ); err != nil {
		pgtest.Missing(t, err)
	}
}

// try returns the rows of some statements as text, with "|" between cells and ";" between rows.
func try(t *testing.T, conn *pgx.Conn, sql string) (string, error) {
	results, err := conn.PgConn().Exec(t.Context(), sql).ReadAll()
	var rows []string
	for _, result := range results {
		for _, row := range result.Rows {
			var cells []string
			for _, cell := range row {
				cells = append(cells, string(cell))
			}
			rows = append(rows, strings.Join(cells, "|"))
		}
	}
	return strings.Join(rows, ";"), err
}

func run(t *testing.T, conn *pgx.Conn, sql string) string {
	t.Helper()
	rows, err := try(t, conn, sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return rows
}

func expect(t *testing.T, conn *pgx.Conn, sql, want string) {
	t.Helper()
	if got, err := try(t, conn, sql); err != nil || got != want {
		t.Errorf("%s\n got %s (%v)\nwant %s", sql, got, err, want)
	}
}

// expectError wants an SQLSTATE, and some words in the message, the detail or the hint.
func expectError(t *testing.T, conn *pgx.Conn, sql, code, words string) {
	t.Helper()
	rows, err := try(t, conn, sql)
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Code != code || !strings.Contains(e.Message+e.Detail+e.Hint, words) {
		t.Errorf("%s\n got %.200s %#v\nwant %s with %q", sql, rows, err, code, words)
	}
}

// depots is a table of 400 points around Paris.
const depots = `CREATE TABLE depots (id int PRIMARY KEY, geom geometry(Point, 4326));
	INSERT INTO depots SELECT i, ST_Point(2 + i * 37 % 401 / 500.0, 48.5 + i * i % 397 / 500.0, 4326) FROM generate_series(1, 400) i;`
