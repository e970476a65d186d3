package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgcatalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/session"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

const (
	// patience bounds the wait for what must happen.
	patience = 20 * time.Second
	// endless runs until it is stopped, in little memory.
	endless = "SELECT count(*) FROM generate_series(1, 1000000000000)"
)

// fixture is a server within the test's process, on loopback.
type fixture struct {
	*Server
	t    testing.TB
	log  logBuffer
	stop func() // waits until Serve has returned
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// faulty is a relation that panics when it is read.
var faulty = &catalog.Relation{
	OID: 19999, Schema: "pgknn", Name: "faulty", Kind: catalog.View,
	Columns: []catalog.Column{{Number: 1, Name: "n", Type: types.Int4, Mod: types.NoMod}},
	Rows:    func(*catalog.Catalog, catalog.Session) [][]types.Value { panic("a fault") },
}

// listen returns a server that does not serve yet.
func listen(t testing.TB, logins session.Config, c Config) *fixture {
	t.Helper()
	db, err := storage.Open(storage.Options{System: append(pgcatalog.Relations(), faulty)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	f := &fixture{t: t}
	c.Listen, c.Log = "127.0.0.1:0", slog.New(slog.NewTextHandler(&f.log, nil))
	logins.Log = c.Log
	engine, err := session.NewEngine(db, logins)
	if err == nil {
		f.Server, err = Listen(c, engine)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.Close)
	return f
}

func (f *fixture) serve() *fixture {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- f.Serve(ctx) }()
	f.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			f.t.Error(err)
		}
	})
	f.t.Cleanup(f.stop)
	return f
}

func start(t testing.TB) *fixture { return listen(t, session.Config{}, Config{}).serve() }

// url returns an address. It asks for no TLS unless the options do.
func (f *fixture) url(user, password string, options ...string) string {
	if !strings.Contains(strings.Join(options, ""), "sslmode") {
		options = append(options, "sslmode=disable")
	}
	return fmt.Sprintf("postgres://%s@%s/db?%s", url.UserPassword(user, password), f.Addr(), strings.Join(options, "&"))
}

func (f *fixture) connect() *pgx.Conn { return pgtest.Connect(f.t, f.url("owner", "")) }

// login connects and disconnects.
func (f *fixture) login(user, password string, options ...string) error {
	conn, err := pgconn.Connect(f.t.Context(), f.url(user, password, options...))
	if err != nil {
		return err
	}
	return conn.Close(f.t.Context())
}

// await waits until that many sessions are in a state.
func (f *fixture) await(state string, n int) {
	f.t.Helper()
	eventually(f.t, fmt.Sprint(n, " sessions are ", state), func() bool {
		_, states := f.engine.Counts()
		return states[state] == n
	})
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never happened that", what)
		}
	}
}

// run sends a simple query, and returns the first value of its last result, if there is one.
func run(conn *pgx.Conn, text string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	results, err := conn.PgConn().Exec(ctx, text).ReadAll()
	if n := len(results); err == nil && n > 0 && len(results[n-1].Rows) > 0 {
		return string(results[n-1].Rows[0][0]), nil
	}
	return "", err
}

func must(t testing.TB, conn *pgx.Conn, text string) string {
	t.Helper()
	value, err := run(conn, text)
	if err != nil {
		t.Fatalf("%.200s: %v", text, err)
	}
	return value
}

func wantValue(t testing.TB, conn *pgx.Conn, text, want string) {
	t.Helper()
	if got := must(t, conn, text); got != want {
		t.Errorf("%.200s: got %q, want %q", text, got, want)
	}
}

// background starts a query, and returns where its error will come.
func background(conn *pgx.Conn, text string) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := run(conn, text)
		done <- err
	}()
	return done
}

func codeOf(err error) pgerr.Code {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return pgerr.Code(e.Code)
	}
	return ""
}

func wantCode(t testing.TB, err error, want pgerr.Code) {
	t.Helper()
	if codeOf(err) != want {
		t.Errorf("got error %v, want SQLSTATE %s", err, want)
	}
}

// wantRefusal runs a query that must fail, and then one that must work.
func wantRefusal(t testing.TB, conn *pgx.Conn, text string, want pgerr.Code) {
	t.Helper()
	if _, err := run(conn, text); codeOf(err) != want {
		t.Errorf("%.200s: got error %v, want SQLSTATE %s", text, err, want)
	}
	wantValue(t, conn, "ROLLBACK; SELECT 1", "1")
}
