// Package largevalues tests that no single value ends a server whose memory is capped.
package largevalues

import (
	"debug/buildinfo"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// A statement is SQL, with its data if it is a COPY FROM.
type statement struct{ text, data string }

// statements returns some that each work on a value of about size bytes, or make one of ten times that.
func statements(size int) []statement {
	text, commas := fmt.Sprintf("repeat('x', %d)", size), fmt.Sprintf("repeat('1,', %d)", size/2)
	line := fmt.Sprintf("('LINESTRING(' || repeat('1 2,', %d) || '3 4)')::geometry", size/4)
	return []statement{
		{text: "SELECT " + text + "::bytea"},
		{text: "SELECT a, a, a, a, a, a FROM " + text + " a"},
		{text: "COPY (SELECT a, a, a, a, a FROM " + text + " a) TO STDOUT"},
		{text: "SELECT length(encode(" + text + "::bytea, 'hex'))"},
		{text: "SELECT length(to_json(" + text + ")::text)"},
		{text: "SELECT cardinality(string_to_array(" + commas + ", ','))"},
		{text: "SELECT cardinality(('{' || " + commas + " || '1}')::int[])"},
		{text: "SELECT jsonb_array_length(('[' || " + commas + " || '1]')::jsonb)"},
		{text: fmt.Sprintf("SELECT array_fill(1, ARRAY[%d])", size/2)},
		{text: fmt.Sprintf("SELECT length(regexp_replace(repeat('x', 100), 'x', repeat('y', %d), 'g'))", size/10)},
		{text: fmt.Sprintf("SELECT string_agg(repeat('x', 1000), '') FROM generate_series(1, %d)", size/1000)},
		{text: "SELECT ST_AsText(" + line + ")"},
		{text: "SELECT " + line + "::geography <-> 'POINT(0 0)'"},
		{"COPY t (note) FROM STDIN", strings.Repeat("xxxx", size)},
		{"COPY t (geom) FROM STDIN", "LINESTRING(" + strings.Repeat("1 2,", size/4) + "3 4)"},
		{"COPY t (geom) FROM STDIN", fmt.Sprintf("0000000002%08X", size/32) + strings.Repeat("00", size/32*16)},
	}
}

func (s statement) run(t *testing.T, conn *pgconn.PgConn) (err error) {
	switch {
	case s.data != "":
		_, err = conn.CopyFrom(t.Context(), strings.NewReader(s.data), s.text)
	case strings.HasPrefix(s.text, "COPY"):
		_, err = conn.CopyTo(t.Context(), io.Discard, s.text)
	default:
		err = conn.Exec(t.Context(), s.text).Close()
	}
	return err
}

func TestLargeValuesWorkOrAreRefused(t *testing.T) {
	if testing.Short() || runtime.GOOS != "linux" {
		t.Skip("this takes seconds, and needs Linux's ulimit -d")
	}
	info, err := buildinfo.ReadFile(servertest.Binary(t))
	if err == nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector needs more memory than the cap")
	}
	const small = 300_000 // which must work
	server := servertest.StartWith(t, servertest.Options{MaxMegabytes: 256})
	conn := pgtest.Connect(t, server.URL()).PgConn()
	if err := (statement{text: "CREATE TABLE t (note text, geom geometry)"}).run(t, conn); err != nil {
		t.Fatal(err)
	}
	for _, size := range []int{small, 3_000_000, 12_000_000, 36_000_000, small} {
		for _, s := range append(statements(size), statement{text: "TRUNCATE t"}) {
			err := s.run(t, conn)
			e, ok := errors.AsType[*pgconn.PgError](err)
			isRefusal := ok && (pgerr.Code(e.Code) == pgerr.OutOfMemory || pgerr.Code(e.Code) == pgerr.ProgramLimitExceeded)
			if err != nil && (size == small || !isRefusal) {
				t.Fatalf("%s, at %d bytes: %v", s.text, size, err)
			}
		}
	}
}
