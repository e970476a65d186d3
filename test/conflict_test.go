package test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// staleOutcome runs one statement on a snapshot that another has made stale. It
// returns the statement's tag or SQLSTATE, and the rows that are committed after it.
func staleOutcome(t *testing.T, stale, other *pgx.Conn, theirs, mine string) []string {
	mustRun(t, other, `DROP TABLE IF EXISTS t; CREATE TABLE t (id int PRIMARY KEY, code text UNIQUE, n int);
		INSERT INTO t VALUES (1, 'a', 0), (2, 'b', 0), (3, 'c', 0)`)
	mustRun(t, stale, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	mustRun(t, other, theirs)
	tag, err := stale.Exec(t.Context(), mine)
	outcome := tag.String()
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		outcome = e.Code
	}
	mustRun(t, stale, "COMMIT")
	return append(textRows(t, other, "SELECT * FROM t ORDER BY id"), outcome)
}

func TestWriteConflictsAreThoseOfPostgreSQL(t *testing.T) {
	if testing.Short() {
		t.Skip("this starts PostgreSQL")
	}
	ours, oracle := servertest.Start(t).URL(), pgtest.PostGIS(t)
	conns := []*pgx.Conn{pgtest.Connect(t, ours), pgtest.Connect(t, ours), pgtest.Connect(t, oracle), pgtest.Connect(t, oracle)}
	statements := []string{
		"UPDATE t SET n = n + 1 WHERE id = 1",
		"UPDATE t SET n = n WHERE id = 2",
		"UPDATE t SET code = 'z' WHERE id = 3",
		"DELETE FROM t WHERE id = 1",
		"INSERT INTO t VALUES (4, 'z', 5)",
		"INSERT INTO t VALUES (4, 'y', 6) ON CONFLICT DO NOTHING",
		"INSERT INTO t VALUES (2, 'x', 7) ON CONFLICT (id) DO UPDATE SET n = t.n + 7",
		"INSERT INTO t VALUES (5, 'w', 0); SAVEPOINT s; DELETE FROM t WHERE id = 5; ROLLBACK TO s; UPDATE t SET n = 9 WHERE id = 5",
		"SELECT FROM t WHERE id + n = 2 FOR UPDATE",
		"SELECT FROM t a JOIN t b ON b.id = a.id - 1 WHERE b.code = 'a' FOR SHARE OF a",
		"SELECT FROM t ORDER BY id DESC LIMIT 1 FOR UPDATE",
	}
	for _, theirs := range statements[:5] {
		for _, mine := range statements {
			got, want := staleOutcome(t, conns[0], conns[1], theirs, mine), staleOutcome(t, conns[2], conns[3], theirs, mine)
			if !slices.Equal(got, want) {
				t.Errorf("%s\nafter another's %s\ngot  %q\nwant %q", mine, theirs, got, want)
			}
		}
	}
}

func TestForeignSessionsUpdateTheirOwnRows(t *testing.T) {
	if testing.Short() {
		t.Skip("this starts PostgreSQL")
	}
	const sessions, updates = 4, 50
	m := mount(t)
	mustRun(t, m.remote, "UPDATE places SET distance = 0")
	var wg sync.WaitGroup
	for id := 1; id <= sessions; id++ {
		conn := pgtest.Connect(t, m.local.Config().ConnString())
		wg.Go(func() {
			for i := range updates {
				// postgres_fdw sends the first whole. For the second it locks the row, and then updates it by its ctid.
				step := []string{"1", "ceil(random() / 2 + 0.1)"}[i%2]
				text := fmt.Sprintf("UPDATE pgknn.places SET distance = distance + %s WHERE id = %d", step, id)
				if _, err := conn.Exec(t.Context(), text); err != nil {
					t.Errorf("%s: %v", text, err)
					return
				}
			}
		})
	}
	wg.Wait()
	got := textRows(t, m.remote, "SELECT count(*), min(distance), max(distance) FROM places WHERE distance > 0")
	sameRows(t, "the counts", got, []string{fmt.Sprintf("%d|%d|%[2]d", sessions, updates)})
}
