package test

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// A spatialDB is a connection whose errors fail the test.
type spatialDB struct{ conn *pgx.Conn }

func startSpatialDB(t *testing.T, args ...string) spatialDB {
	return spatialDB{pgtest.Connect(t, servertest.Start(t, args...).URL())}
}

// rows runs statements and returns the rows of the last, with spaces between their cells.
func (db spatialDB) rows(t *testing.T, sql string) (rows []string) {
	t.Helper()
	results, err := db.conn.PgConn().Exec(t.Context(), sql).ReadAll()
	if err != nil {
		t.Fatalf("%.300s\n%v", sql, err)
	}
	for _, row := range results[len(results)-1].Rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = formatCell(cell, 0, -1)
		}
		rows = append(rows, strings.Join(cells, " "))
	}
	return rows
}

// expect checks the rows of a query. Numbers may differ by the tolerance.
func (db spatialDB) expect(t *testing.T, sql string, want []string, tolerance float64) {
	t.Helper()
	same := func(a, b string) bool {
		x, errX := strconv.ParseFloat(a, 64)
		y, errY := strconv.ParseFloat(b, 64)
		return a == b || (errX == nil && errY == nil && math.Abs(x-y) <= tolerance)
	}
	got := db.rows(t, sql)
	for i := range max(len(got), len(want)) {
		if i >= min(len(got), len(want)) || !slices.EqualFunc(strings.Fields(got[i]), strings.Fields(want[i]), same) {
			t.Errorf("%.400s\ngave %d rows for %d; from row %d:\n got %.200q\nwant %.200q",
				sql, len(got), len(want), i+1, strings.Join(got[i:], ", "), strings.Join(want[i:], ", "))
			return
		}
	}
}

// treeWork is what EXPLAIN ANALYZE counts, summed over a plan.
type treeWork struct {
	Nodes    int        `json:"Nodes Read"`
	Measured int        `json:"Rows Measured"`
	Rejected int        `json:"Rows Removed by Filter"`
	Plans    []treeWork `json:"Plans"`
}

func (w treeWork) total() treeWork {
	for _, child := range w.Plans {
		child = child.total()
		w.Nodes, w.Measured, w.Rejected = w.Nodes+child.Nodes, w.Measured+child.Measured, w.Rejected+child.Rejected
	}
	return w
}

func (db spatialDB) work(t *testing.T, sql string) treeWork {
	t.Helper()
	var plans []struct{ Plan treeWork }
	text := strings.ReplaceAll(strings.Join(db.rows(t, "EXPLAIN (ANALYZE, FORMAT JSON) "+sql), ""), `\n`, " ")
	if err := json.Unmarshal([]byte(text), &plans); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return plans[0].Plan.total()
}

// expectTree checks that a query is answered from at least one node of a tree, and at most so many.
func (db spatialDB) expectTree(t *testing.T, sql string, most int) {
	t.Helper()
	if w := db.work(t, sql); w.Nodes == 0 || w.Nodes > most || w.Measured > 0 {
		t.Errorf("%.400s\nread %d nodes and measured %d rows without a tree; want 1 to %d nodes\n%s",
			sql, w.Nodes, w.Measured, most, strings.Join(db.rows(t, "EXPLAIN ANALYZE "+sql), "\n"))
	}
}
