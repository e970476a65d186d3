package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
)

// shared holds the servers of a test binary by major version. Each starts on first use.
var shared struct {
	sync.Mutex
	servers map[int]*Server
}

// Main runs a package's tests and then stops the shared servers. Call it from TestMain.
func Main(m *testing.M) {
	m.Run()
	for _, server := range shared.servers {
		server.Stop()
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

// skipIfShort skips under -short, unless nothing may be skipped.
func skipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() && os.Getenv("PGKNN_TEST_NO_SKIP") == "" {
		t.Skip("it starts PostgreSQL")
	}
}

// PostGIS returns the URL of a new, empty database with PostGIS, on the shared Oracle.
func PostGIS(t testing.TB) string {
	t.Helper()
	return Shared(t, Oracle).Database(t)
}

// Shared returns the server of a major version that all tests of this binary use. It has wal_level=logical.
func Shared(t testing.TB, major int) *Server {
	t.Helper()
	skipIfShort(t)
	shared.Lock()
	defer shared.Unlock()
	if server := shared.servers[major]; server != nil {
		return server
	}
	server, err := StartVersion(context.Background(), major, "fsync=off", "jit=off", "wal_level=logical")
	mustHaveStarted(t, err)
	if shared.servers == nil {
		shared.servers = map[int]*Server{}
	}
	shared.servers[major] = server
	return server
}

// EachVersion runs a subtest, named like "pg15", on the shared server of each of Versions.
func EachVersion(t *testing.T, test func(t *testing.T, s *Server)) {
	t.Helper()
	for _, major := range Versions {
		t.Run(fmt.Sprintf("pg%d", major), func(t *testing.T) {
			_, err := installed(major)
			if err != nil && major == optionalVersion {
				t.Skip(err)
			}
			test(t, Shared(t, major))
		})
	}
}

// Private starts an Oracle for one test alone, with "name=value" settings.
func Private(t testing.TB, settings ...string) *Server {
	t.Helper()
	return PrivateVersion(t, Oracle, settings...)
}

// PrivateVersion is Private for any major version.
func PrivateVersion(t testing.TB, major int, settings ...string) *Server {
	t.Helper()
	skipIfShort(t)
	server, err := StartVersion(t.Context(), major, append([]string{"fsync=off", "jit=off"}, settings...)...)
	mustHaveStarted(t, err)
	t.Cleanup(server.Stop)
	return server
}

// Database returns the URL of a new, empty database with PostGIS. It is a copy
// of the database "postgres", to which nobody may be connected.
func (s *Server) Database(t testing.TB) string {
	t.Helper()
	url, err := s.createDatabase(t.Context(), "TEMPLATE postgres")
	mustHaveStarted(t, err)
	return url
}

// DatabaseIn returns the URL of a new, empty database in a locale, with the given
// extensions, such as "postgis". It skips the test if the server's version is too old.
func (s *Server) DatabaseIn(t testing.TB, locale Locale, extensions ...string) string {
	t.Helper()
	if s.Major < locale.Since {
		t.Skipf("PostgreSQL %d has no databases in %s", s.Major, locale)
	}
	url, err := s.CreateDatabaseIn(t.Context(), locale)
	mustHaveStarted(t, err)
	conn := Connect(t, url)
	defer conn.Close(context.Background())
	for _, name := range extensions {
		if _, err := conn.Exec(t.Context(), "CREATE EXTENSION "+name); err != nil {
			t.Fatal(err)
		}
	}
	return url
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
