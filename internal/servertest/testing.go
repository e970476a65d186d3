package servertest

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// built is the one pgknn of a test binary, compiled on first use.
var built struct {
	once      sync.Once
	dir, path string
	err       error
}

// Main is pgtest.Main for packages that also run pgknn. Call it from TestMain.
func Main(m *testing.M) {
	pgtest.Main(m)
	if built.dir != "" {
		_ = os.RemoveAll(built.dir)
	}
}

// Binary returns the path of a pgknn built from the working tree, or the one
// that PGKNN_TEST_BINARY names, such as a build with the race detector.
func Binary(t testing.TB) string {
	t.Helper()
	if testing.Short() && os.Getenv("PGKNN_TEST_NO_SKIP") == "" {
		t.Skip("runs the binary, which -short leaves out")
	}
	if path := os.Getenv("PGKNN_TEST_BINARY"); path != "" {
		return path
	}
	built.once.Do(func() {
		if built.err = dependOnSources(); built.err != nil {
			return
		}
		if built.dir, built.err = os.MkdirTemp("", "servertest"); built.err == nil {
			built.path, built.err = Build(context.Background(), built.dir, "-buildvcs=false", "-ldflags=-w")
		}
	})
	if built.err != nil {
		t.Fatal(built.err)
	}
	return built.path
}

// dependOnSources lists the binary's source directories. The go command watches
// what a test opens, and would otherwise replay a cached result after a change
// to a package that the test does not import.
func dependOnSources() error {
	out, err := exec.Command("go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", mainPackage).Output()
	if err != nil {
		return err
	}
	for dir := range strings.Lines(string(out)) {
		if _, err := os.ReadDir(strings.TrimSpace(dir)); err != nil {
			return err
		}
	}
	return nil
}

// Start runs "pgknn serve" with the given arguments until the test ends.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	return StartWith(t, Options{Args: args})
}

// StartWith is Start with all the options. The test fails if the server crashes
// or does not stop cleanly, unless Kill ended it.
func StartWith(t testing.TB, options Options) *Server {
	t.Helper()
	s, err := Launch(Binary(t), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Stop(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// Command prepares a run of pgknn that ends by itself, such as "query".
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), Binary(t), args...)
	cmd.Env = environment(nil)
	return cmd
}
