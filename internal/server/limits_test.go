package server

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/session"
)

func TestConnectionLimit(t *testing.T) {
	const limit = 5
	f := listen(t, session.Config{}, Config{MaxConnections: limit}).serve()
	var conns []*pgx.Conn
	for range limit {
		conns = append(conns, f.connect())
	}
	for range 20 * limit {
		wantCode(t, f.login("owner", ""), pgerr.TooManyConnections)
	}
	// A full server still takes a cancel request.
	done := background(conns[0], endless)
	f.await("active", 1)
	if err := conns[0].PgConn().CancelRequest(t.Context()); err != nil {
		t.Fatal(err)
	}
	wantCode(t, <-done, pgerr.QueryCanceled)
	_ = conns[0].Close(t.Context())
	eventually(t, "a freed place was given out", func() bool { return f.login("owner", "") == nil })
}

func TestAuthTimeoutEndsAtLogin(t *testing.T) {
	const timeout = 300 * time.Millisecond
	f := listen(t, session.Config{}, Config{AuthTimeout: timeout}).serve()
	var conn *pgx.Conn
	eventually(t, "a client logged in", func() bool {
		conn, _ = pgx.Connect(t.Context(), f.url("owner", ""))
		return conn != nil
	})
	time.Sleep(timeout)
	wantValue(t, conn, "SELECT 1", "1")
}

func TestMessageLimit(t *testing.T) {
	const limit = 1 << 20
	conn := listen(t, session.Config{}, Config{MaxMessageSize: limit}).serve().connect()
	query := func(n int) string { return "SELECT length('" + strings.Repeat("x", n) + "')" }
	wantValue(t, conn, query(limit-20), fmt.Sprint(limit-20))
	wantRefusal(t, conn, query(30*limit), pgerr.ProgramLimitExceeded)
	_, err := conn.Exec(t.Context(), "SELECT length($1::text)", strings.Repeat("x", 30*limit))
	wantCode(t, err, pgerr.ProgramLimitExceeded)
	wantValue(t, conn, "SELECT 1", "1")
}

// pipeline sends n messages and a Sync, and returns how many were answered before an error.
func pipeline(t *testing.T, conn *pgx.Conn, n int, message func(name string) pgproto3.FrontendMessage) (answered int, code pgerr.Code) {
	client := conn.PgConn().Frontend()
	var data []byte
	for i := range n {
		data, _ = message(fmt.Sprint("n", i)).Encode(data)
	}
	data, _ = (&pgproto3.Sync{}).Encode(data)
	go func() { _, _ = conn.PgConn().Conn().Write(data) }()
	for {
		switch m, err := client.Receive(); m := m.(type) {
		case nil:
			t.Fatal(err)
		case *pgproto3.ErrorResponse:
			code = pgerr.Code(m.Code)
		case *pgproto3.ReadyForQuery:
			return answered, code
		case *pgproto3.ParseComplete, *pgproto3.BindComplete, *pgproto3.CommandComplete:
			answered++
		}
	}
}

func TestCountLimits(t *testing.T) {
	conn := start(t).connect()
	must(t, conn, "PREPARE one AS SELECT 1")
	for _, c := range []struct {
		limit   int
		message func(name string) pgproto3.FrontendMessage
	}{
		{10000, func(name string) pgproto3.FrontendMessage {
			return &pgproto3.Bind{DestinationPortal: name, PreparedStatement: "one"}
		}},
		{100000 - 1, func(name string) pgproto3.FrontendMessage { return &pgproto3.Parse{Name: name, Query: "SELECT 1"} }},
	} {
		if answered, code := pipeline(t, conn, 3*c.limit, c.message); answered != c.limit || code != pgerr.ProgramLimitExceeded {
			t.Errorf("%T: %d were accepted and then came error %q, want %d", c.message(""), answered, code, c.limit)
		}
		wantValue(t, conn, "SELECT 1", "1")
	}

	must(t, conn, "BEGIN;"+strings.Repeat("SAVEPOINT s;", 10000))
	wantRefusal(t, conn, strings.Repeat("SAVEPOINT s;", 1000), pgerr.ProgramLimitExceeded)

	variables := "SELECT count(set_config('app.v' || g, '', false)) FROM generate_series(1, %d) g"
	wantValue(t, conn, fmt.Sprintf(variables, 1000), "1000")
	wantRefusal(t, conn, fmt.Sprintf(variables, 1000000), pgerr.ProgramLimitExceeded)
}

// Each of these holds something for each of the rows of its "%s".
var hungryQueries = []string{
	"SELECT g FROM %s ORDER BY -g OFFSET 1000",
	"SELECT count(*) FROM (SELECT g FROM %s GROUP BY g) x",
	"SELECT count(*) FROM (SELECT DISTINCT g FROM %s) x",
	"SELECT count(DISTINCT g) FROM %s",
	"SELECT cardinality(array_agg(g)) FROM %s",
	"SELECT length(string_agg(g::text, ',')) FROM %s",
	"SELECT max(n) FROM (SELECT count(*) OVER () AS n FROM %s) x",
	"SELECT count(*) FROM %[1]s JOIN (SELECT g AS h FROM %[1]s) x ON g = h",
	"WITH m AS MATERIALIZED (SELECT g FROM %s) SELECT (SELECT count(*) FROM m), (SELECT max(g) FROM m)",
	"DECLARE c SCROLL CURSOR FOR SELECT g FROM %s; FETCH LAST FROM c",
}

func TestQueryMemoryLimit(t *testing.T) {
	conn := listen(t, session.Config{MaxQueryMemory: 4 << 20}, Config{}).serve().connect()
	for _, query := range hungryQueries {
		for range 3 { // what one run counted is not held against the next
			must(t, conn, fmt.Sprintf(query, "generate_series(1, 15000) g"))
		}
		wantRefusal(t, conn, fmt.Sprintf(query, "generate_series(1, 5000000) g"), pgerr.OutOfMemory)
	}
}

func TestQueryMemoryCoversLargeValuesAndRoutes(t *testing.T) {
	conn := listen(t, session.Config{MaxQueryMemory: 4 << 20}, Config{}).serve().connect()
	must(t, conn, points(20000))
	const widest = "SELECT max(repeat('x', 100000 + id)) FROM p WHERE id <= 200"
	must(t, conn, widest)
	wantRefusal(t, conn, widest+" GROUP BY id", pgerr.OutOfMemory)
	const legs = "SELECT count(*) FROM CNN('p', 'LINESTRING(0 0, 1 1, 1 0, 0 1)', %d)"
	must(t, conn, fmt.Sprintf(legs, 3))
	wantRefusal(t, conn, fmt.Sprintf(legs, 300), pgerr.OutOfMemory)
}

func TestKNNJoinFitsItsChunksToTheLimit(t *testing.T) {
	conn := listen(t, session.Config{MaxQueryMemory: 8 << 20}, Config{}).serve().connect()
	must(t, conn, points(20000))
	must(t, conn, "CREATE TABLE wide AS SELECT geom, repeat('x', 2000) AS note FROM p WHERE id <= 100")
	const join = "SELECT sum(length(note)) FROM p, LATERAL (SELECT note FROM wide ORDER BY wide.geom <-> p.geom LIMIT 2) n"
	var length int
	if err := conn.QueryRow(t.Context(), join).Scan(&length); err != nil || length != 20000*2*2000 {
		t.Errorf("the notes have %d characters (%v), want 80,000,000", length, err)
	}
}

// A batch is not charged for, so it must end before it holds many large values.
func TestLargeValuesDoNotPileUp(t *testing.T) {
	conn := start(t).connect()
	const large = "(SELECT g, repeat('x', 1000000 + g) AS v FROM generate_series(1, 200) g OFFSET 0) s"
	for _, from := range []string{
		"generate_series(1, 200) g, LATERAL (SELECT repeat('x', 1000000 + g) AS v OFFSET 0) s",
		large + " LEFT JOIN generate_series(1, 200) n ON n = g",
		large + ", LATERAL (SELECT g + 1 OFFSET 0) n",
		"(SELECT v, generate_series(1, 1) FROM " + large + ") e",
	} {
		before := liveHeap()
		must(t, conn, "BEGIN; DECLARE c CURSOR FOR SELECT length(v) FROM "+from+"; FETCH c")
		if after := liveHeap(); after > before+32<<20 {
			t.Errorf("%s: the heap grew from %d to %d bytes", from, before, after)
		}
		must(t, conn, "ROLLBACK")
	}
}

func TestSlowReaderCostsLittleMemory(t *testing.T) {
	f := start(t)
	conn := f.connect().PgConn()
	before := liveHeap()
	conn.Frontend().Send(&pgproto3.Query{String: "SELECT repeat('x', 1000) || g FROM generate_series(1, 1000000000000) g"})
	if err := conn.Frontend().Flush(); err != nil {
		t.Fatal(err)
	}
	f.await("active", 1)
	time.Sleep(300 * time.Millisecond)
	if after := liveHeap(); after > before+8<<20 {
		t.Errorf("the heap grew from %d to %d bytes", before, after)
	}
	wantValue(t, f.connect(), "SELECT 1", "1")
	_ = conn.Conn().Close()
	f.await("active", 0)
}
