package pgtest

import (
	"context"
	"errors"
	"os"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
)

// shared is the one server of a test binary, started on first use.
var shared struct {
	once   sync.Once
	server *Server
	err    error
}

// Main runs a package's tests and then stops the server that PostGIS started.
// Call it from TestMain.
func Main(m *testing.M) {
	m.Run()
	if shared.server != nil {
		shared.server.Stop()
	}
}

// Missing skips a test that lacks another program. With PGKNN_TEST_NO_SKIP set,
// as in CI, it fails the test instead.
func Missing(t testing.TB, why error) {
	t.Helper()
	if os.Getenv("PGKNN_TEST_NO_SKIP") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Program returns the path of a program that the test needs.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := Find(name)
	if err != nil {
		Missing(t, err)
	}
	return path
}

// PostGIS returns the URL of a new, empty database with PostGIS.
func PostGIS(t testing.TB) string {
	t.Helper()
	shared.once.Do(func() {
		shared.server, shared.err = Start(context.Background(), "fsync=off", "jit=off", "wal_level=logical")
	})
	mustHaveStarted(t, shared.err)
	url, err := shared.server.newDatabase(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return url
}

// Private starts a server for one test alone, with "name=value" settings.
func Private(t testing.TB, settings ...string) *Server {
	t.Helper()
	server, err := Start(t.Context(), append([]string{"fsync=off", "jit=off"}, settings...)...)
	mustHaveStarted(t, err)
	t.Cleanup(server.Stop)
	return server
}

func mustHaveStarted(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, ErrNotInstalled) {
		Missing(t, err)
	} else if err != nil {
		t.Fatal(err)
	}
}

// Connect opens a connection that lasts until the test ends.
func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}
