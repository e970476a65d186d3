package test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

var (
	selects    = flag.Int("selects", 400, "how many random SELECTs to compare with PostgreSQL")
	selectRows = flag.Int("select-rows", 12, "the size of their largest table")
	selectSeed = flag.Uint64("select-seed", 1, "the seed of those SELECTs and their tables")
)

// TestRandomSelects compares names, types and rows with PostgreSQL's.
//
//	go test ./test -run RandomSelects -selects 10000
func TestRandomSelects(t *testing.T) {
	theirs := pgtest.Connect(t, pgtest.PostGIS(t)).PgConn()
	ours := pgtest.Connect(t, servertest.Start(t).URL()).PgConn()
	g := newGenerator(*selectSeed)
	for _, statement := range g.schema(*selectRows) {
		for _, conn := range []*pgconn.PgConn{theirs, ours} {
			if err := conn.Exec(t.Context(), statement).Close(); err != nil {
				t.Fatalf("%s: %v", statement, err)
			}
		}
	}
	// PostgreSQL cannot plan some full joins, and over a large table some queries run too long.
	if err := theirs.Exec(t.Context(), "SET statement_timeout = '1s'").Close(); err != nil {
		t.Fatal(err)
	}
	compared, withRows, faults, refused := 0, 0, 0, 0
	compare := func(text string, ordered bool) (rows int, err error) {
		want, err := answerOf(t, theirs, text, ordered)
		if err != nil {
			return 0, err
		}
		if got, err := answerOf(t, ours, text, ordered); err != nil || !slices.Equal(got, want) {
			faults++
			t.Errorf("%s\nerror: %v\npgknn:      %.400s\nPostgreSQL: %.400s", text, err, strings.Join(got, "; "), strings.Join(want, "; "))
		}
		return len(want) - 1, nil
	}
	for compared < *selects && faults < 20 {
		text, ordered := g.statement()
		rows, err := compare(text, ordered)
		if err != nil {
			refused++
			if refused > 20+compared/10 {
				t.Fatalf("PostgreSQL refuses too many queries, such as\n%s\n%v", text, err)
			}
			continue
		}
		compared, withRows = compared+1, withRows+min(rows, 1)
		if sibling := g.sibling(text); sibling != text {
			_, _ = compare(sibling, ordered) // it may no longer match its GROUP BY
		}
	}
	t.Logf("%d queries compared, %d with rows; PostgreSQL refused %d more", compared, withRows, refused)
	if withRows < compared/3 {
		t.Error("too few queries give rows to show much")
	}
}

// answerOf returns a line for the columns, and one for each row.
func answerOf(t *testing.T, conn *pgconn.PgConn, text string, ordered bool) ([]string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	result := read(conn.ExecParams(ctx, text, nil, nil, nil, nil))
	if _, ok := errors.AsType[*pgconn.PgError](result.Err); !ok && result.Err != nil {
		t.Fatalf("%s\n%v", text, result.Err)
	}
	lines := make([]string, 1+len(result.Rows))
	for _, field := range result.FieldDescriptions {
		lines[0] += fmt.Sprintf("%s:%d ", field.Name, field.DataTypeOID)
	}
	for i, row := range result.Rows {
		for _, value := range row {
			lines[i+1] += formatCell(value, 0, -1) + " "
		}
	}
	if !ordered {
		slices.Sort(lines[1:])
	}
	return lines, result.Err
}
