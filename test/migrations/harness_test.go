// Package migrations compares a gateway with its upstream while definitions and settings change.
package migrations

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

const (
	createShops = `CREATE TABLE shops (id int PRIMARY KEY, code int NOT NULL, name varchar(20), note text, opened timestamptz, at point);
		INSERT INTO shops SELECT i, -i, 'shop ' || i, 'shop ' || i, '2020-01-01Z'::timestamptz + i * interval '1 hour', point(i, 0)
		FROM generate_series(1, 50) i;`
	byDistance = " ORDER BY at <-> point(0, 0) LIMIT 3"
)

// twins is one session through a gateway, and one around it.
type twins struct {
	*testing.T
	through, around *pgx.Conn
	// migrator goes around the gateway too. monitor only reads the gateway's views.
	migrator, monitor *pgx.Conn
}

// start runs a script in a new database, and returns once a gateway has loaded some tables, which have commas between them.
func start(t *testing.T, script, tables string, flags ...string) twins {
	upstream := pgtest.PostGIS(t)
	w := twins{T: t, migrator: pgtest.Connect(t, upstream)}
	w.migrate(script)
	gateway, err := url.Parse(upstream)
	if err != nil {
		t.Fatal(err)
	}
	gateway.Host = servertest.Start(t, append(flags, "--upstream", upstream, "--mirror", tables)...).Addr()
	w.through, w.around, w.monitor = pgtest.Connect(t, gateway.String()), pgtest.Connect(t, upstream), pgtest.Connect(t, gateway.String())
	w.eventually("the tables are loaded", func() bool { return w.count("SELECT count(*) FROM pgknn.mirrors WHERE state = 'loading'") == 0 })
	return w
}

func (w twins) run(conn *pgx.Conn, script string) {
	w.Helper()
	if _, err := conn.Exec(w.Context(), script); err != nil {
		w.Fatalf("%s: %v", script, err)
	}
}

func (w twins) migrate(script string) {
	w.Helper()
	w.run(w.migrator, script)
}

// set runs a script in both sessions.
func (w twins) set(script string) {
	w.Helper()
	w.run(w.through, script)
	w.run(w.around, script)
}

func (w twins) count(query string) (n int) {
	w.Helper()
	if err := w.monitor.QueryRow(w.Context(), query).Scan(&n); err != nil {
		w.Fatal(err)
	}
	return n
}

func (w twins) eventually(what string, holds func() bool) {
	w.Helper()
	for deadline := time.Now().Add(60 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatalf("never: %s", what)
		}
	}
}

// request is something that a client does in a session.
type request struct {
	text string
	send func(*pgconn.PgConn) ([]*pgconn.Result, error)
}

func (w twins) query(text string) request {
	return request{text, func(conn *pgconn.PgConn) ([]*pgconn.Result, error) { return conn.Exec(w.Context(), text).ReadAll() }}
}

// prepare prepares a statement in both sessions, and returns the request that runs it.
func (w twins) prepare(name, text string) request {
	w.Helper()
	for _, conn := range []*pgx.Conn{w.through, w.around} {
		if _, err := conn.PgConn().Prepare(w.Context(), name, text, nil); err != nil {
			w.Fatalf("%s: %v", text, err)
		}
	}
	return request{"prepared " + text, func(conn *pgconn.PgConn) ([]*pgconn.Result, error) {
		result := conn.ExecPrepared(w.Context(), name, nil, nil, nil).Read()
		return []*pgconn.Result{result}, result.Err
	}}
}

// outcome returns the columns and rows that a request gives, or the SQLSTATE.
func (w twins) outcome(conn *pgx.Conn, r request) string {
	w.Helper()
	results, err := r.send(conn.PgConn())
	if fault, ok := errors.AsType[*pgconn.PgError](err); ok {
		return "error " + fault.Code
	} else if err != nil {
		w.Fatalf("%s: %v", r.text, err)
	}
	var out strings.Builder
	for _, result := range results {
		fmt.Fprintf(&out, "%v %q", result.FieldDescriptions, result.Rows)
	}
	return out.String()
}

// same checks that a request has one outcome in both sessions, and reports whether it ran in the gateway.
func (w twins) same(r request) (here bool) {
	w.Helper()
	const ranHere = "SELECT coalesce(sum(here), 0)::int FROM pgknn.statements WHERE statement NOT LIKE '%pgknn.%'"
	before := w.count(ranHere)
	if got, want := w.outcome(w.through, r), w.outcome(w.around, r); got != want {
		w.Errorf("%s\n got %s\nwant %s", r.text, got, want)
	}
	return w.count(ranHere) > before
}

// wantHere checks each outcome of a request, until the gateway gives one itself.
func (w twins) wantHere(r request) {
	w.Helper()
	w.eventually("runs in the gateway: "+r.text, func() bool { return w.same(r) || w.Failed() })
}

// check compares some requests at once, and again when the gateway serves the shops from memory.
func (w twins) check(requests ...request) {
	w.Helper()
	for range 2 {
		for _, r := range requests {
			w.same(r)
		}
		w.wantHere(w.query("SELECT id FROM shops" + byDistance))
	}
}
