package test

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// wantState runs a text, and checks its SQLSTATE and that the next query works.
func wantState(t *testing.T, conn *pgx.Conn, want pgerr.Code, text string) {
	t.Helper()
	got := pgerr.SuccessfulCompletion
	err := conn.PgConn().Exec(t.Context(), text).Close()
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		got = pgerr.Code(e.Code)
	}
	if got != want {
		t.Errorf("%.100s: got error %v, want SQLSTATE %s", text, err, want)
	}
	if err := conn.PgConn().Exec(t.Context(), "SELECT 1").Close(); err != nil {
		t.Fatalf("after %.100s: %v", text, err)
	}
}

// wantPeakUnder checks the highest resident size that the server has had, where Linux tells it.
func wantPeakUnder(t *testing.T, server *servertest.Server, megabytes int) {
	t.Helper()
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", server.Pid()))
	if m := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); m != nil {
		peak, _ := strconv.Atoi(string(m[1]))
		t.Logf("peak resident size: %d MB", peak>>10)
		if peak>>10 > megabytes {
			t.Errorf("that is over %d MB", megabytes)
		}
	}
}

func TestServerMemoryLimit(t *testing.T) {
	server := servertest.Start(t, "--max-memory", "128MB", "--max-query-memory", "1TB")
	conn := pgtest.Connect(t, server.URL())
	fill := func(megabytes int) string {
		return fmt.Sprintf("INSERT INTO t SELECT g || repeat('x', 1000) FROM generate_series(1, %d) g", megabytes*1000)
	}
	wantState(t, conn, pgerr.SuccessfulCompletion, "CREATE TABLE t (v text);"+fill(60))
	wantState(t, conn, pgerr.OutOfMemory, fill(1500))
	wantState(t, conn, pgerr.OutOfMemory, "SELECT g FROM generate_series(1, 30000000) g ORDER BY -g")

	// Statements that are too short to be cancelled are refused once the heap is full.
	wantState(t, conn, pgerr.OutOfMemory, strings.Repeat(fill(1)+"; COMMIT;", 1500))
	wantState(t, conn, pgerr.SuccessfulCompletion, "TRUNCATE t")
	wantState(t, conn, pgerr.SuccessfulCompletion, fill(60))
	wantPeakUnder(t, server, 512)
}

func TestStalledClientCannotKeepMemoryFull(t *testing.T) {
	server := servertest.Start(t, "--max-memory", "128MB", "--max-query-memory", "1TB")
	stalled, other := pgtest.Connect(t, server.URL()).PgConn(), pgtest.Connect(t, server.URL())
	wantState(t, other, pgerr.SuccessfulCompletion, "CREATE TABLE t (n int)")
	// One value and its copy fill the heap, and then its write blocks, where no cancel reaches it.
	stalled.Exec(t.Context(), "SELECT repeat('x', 56000000)")
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		// This is refused for as long as the heap is full.
		tag, _ := other.Exec(t.Context(), "INSERT INTO t SELECT 1 FROM pg_stat_activity HAVING count(*) = 1")
		if tag.RowsAffected() == 1 {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal("the stalled session was not ended")
		}
	}
}

func TestSIGTERMKeepsOnlyWhatWasCommitted(t *testing.T) {
	server := servertest.Start(t, "--data", t.TempDir())
	conn := pgtest.Connect(t, server.URL())
	wantState(t, conn, pgerr.SuccessfulCompletion, "CREATE TABLE t AS SELECT 1 AS n; COMMIT; BEGIN; INSERT INTO t VALUES (2)")
	if err := server.Restart(); err != nil {
		t.Fatal(err)
	}
	_, err := conn.PgConn().ReceiveMessage(t.Context())
	if e, ok := errors.AsType[*pgconn.PgError](err); !ok || pgerr.Code(e.Code) != pgerr.AdminShutdown {
		t.Errorf("the client was told %v", err)
	}
	var sum int
	if err := pgtest.Connect(t, server.URL()).QueryRow(t.Context(), "SELECT sum(n) FROM t").Scan(&sum); err != nil || sum != 1 {
		t.Errorf("got %d, %v", sum, err)
	}
}
