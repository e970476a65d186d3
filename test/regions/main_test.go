// Package regions tests searches of radii, boxes and polygons, and the work that runs on every core.
package regions

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// A client is a connection whose errors fail the test.
type client struct {
	t       *testing.T
	conn    *pgconn.PgConn
	notices *int
}

func start(t *testing.T, args ...string) client {
	c := client{t: t, notices: new(int)}
	config, err := pgconn.ParseConfig(servertest.Start(t, args...).URL())
	if err != nil {
		t.Fatal(err)
	}
	config.OnNotice = func(*pgconn.PgConn, *pgconn.Notice) { *c.notices++ }
	if c.conn, err = pgconn.ConnectConfig(t.Context(), config); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.conn.Close(t.Context()) })
	return c
}

// try runs statements, and returns the rows of the last, with spaces between their cells.
func (c client) try(sql string) (rows []string, err error) {
	results, err := c.conn.Exec(c.t.Context(), sql).ReadAll()
	if err != nil {
		return nil, err
	}
	for _, row := range results[len(results)-1].Rows {
		rows = append(rows, string(bytes.Join(row, []byte(" "))))
	}
	return rows, nil
}

func (c client) rows(sql string) []string {
	c.t.Helper()
	rows, err := c.try(sql)
	if err != nil {
		c.t.Fatalf("%.400s\n%v", sql, err)
	}
	return rows
}

func (c client) expect(sql string, want ...string) {
	c.t.Helper()
	got := c.rows(sql)
	if slices.Equal(got, want) {
		return
	}
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	c.t.Errorf("%.400s\ngave %d rows for %d; from row %d:\n got %.200q\nwant %.200q",
		sql, len(got), len(want), same+1, strings.Join(got[same:], ", "), strings.Join(want[same:], ", "))
}

func (c client) expectError(sql, code string) {
	c.t.Helper()
	_, err := c.try(sql)
	var fault *pgconn.PgError
	if !errors.As(err, &fault) || fault.Code != code {
		c.t.Errorf("%.400s\ngave error %v, want %s", sql, err, code)
	}
}

// expectPlan checks whether the plan of a query has some text.
func (c client) expectPlan(sql, text string, want bool) {
	c.t.Helper()
	plan := strings.Join(c.rows("EXPLAIN "+sql), "\n")
	if strings.Contains(plan, text) != want {
		c.t.Errorf("%.400s\nwhether its plan has %q should be %v:\n%s", sql, text, want, plan)
	}
}
