// Package geodata tests files in and out of the pgknn binary.
package geodata

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// try runs a command in a folder, and returns its standard output and its standard error.
func try(cmd *exec.Cmd, dir string) (stdout, stderr string, err error) {
	var out, errs strings.Builder
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &errs
	err = cmd.Run()
	return out.String(), errs.String(), err
}

func output(t *testing.T, cmd *exec.Cmd, dir string) string {
	t.Helper()
	stdout, stderr, err := try(cmd, dir)
	if err != nil {
		t.Fatalf("%q: %v\n%s", cmd.Args, err, stderr)
	}
	return stdout
}

func queryCommand(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	return servertest.Command(t, append([]string{"query"}, args...)...)
}

func query(t *testing.T, dir string, args ...string) string {
	t.Helper()
	return output(t, queryCommand(t, args...), dir)
}

func expectRefusal(t *testing.T, cmd *exec.Cmd, want string) {
	t.Helper()
	stdout, stderr, err := try(cmd, t.TempDir())
	if err == nil || stdout != "" || !strings.Contains(stderr, want) {
		t.Errorf("%q: want an error with %q, got %v\n%s%s", cmd.Args, want, err, stdout, stderr)
	}
}

// needLibrary skips a test unless a call into PROJ or GEOS works.
func needLibrary(t *testing.T, call string) {
	t.Helper()
	if _, stderr, err := try(queryCommand(t, "SELECT "+call), ""); err != nil {
		pgtest.Missing(t, errors.New(stderr))
	}
}

const (
	callsPROJ = "ST_Transform(ST_Point(2, 48, 4326), 2154)"
	callsGEOS = "ST_Buffer(ST_Point(0, 0), 1)"
)

func save(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}
