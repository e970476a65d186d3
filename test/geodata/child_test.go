//go:build linux

package geodata

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// The file's only layer is a view that gathers endless rows.
func TestGDALHasALimitOnMemory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	save(t, filepath.Join(dir, "a.csv"), "a,b\n1,2\n")
	output(t, exec.Command(pgtest.Program(t, "ogr2ogr"), "a.gpkg", "a.csv"), dir)
	for _, sql := range []string{
		"CREATE VIEW v AS WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) " +
			"SELECT length(group_concat(hex(zeroblob(1000 + i)))) AS a FROM n",
		"UPDATE gpkg_contents SET table_name = 'v'",
		"DROP TABLE a",
	} {
		output(t, exec.Command(pgtest.Program(t, "ogrinfo"), "a.gpkg", "-sql", sql), dir)
	}
	cmd := queryCommand(t, "SELECT 1", filepath.Join(dir, "a.gpkg"))
	cmd.Env = append(cmd.Env, "GOMEMLIMIT=300MiB")
	expectRefusal(t, cmd, "GDAL needs more than 150 MiB")
}

// GDAL is a script here, which opens a pipe and holds it until it is killed.
func TestSignalEndsGDAL(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		dir, temporary := t.TempDir(), t.TempDir()
		pipe := filepath.Join(dir, "pipe")
		script := fmt.Appendf(nil, "#!/bin/sh\nexec sleep 3600 >'%s'\n", pipe)
		err := errors.Join(syscall.Mkfifo(pipe, 0o600),
			os.WriteFile(filepath.Join(dir, "ogr2ogr"), script, 0o700),
			os.WriteFile(filepath.Join(dir, "ogrinfo"), script, 0o700))
		if err != nil {
			t.Fatal(err)
		}
		save(t, filepath.Join(dir, "a.fgb"), "fgb\x03fgb")

		var stderr strings.Builder
		cmd := queryCommand(t, "SELECT 1", filepath.Join(dir, "a.fgb"))
		cmd.Env = append(cmd.Env, "PATH="+dir+":"+os.Getenv("PATH"), "TMPDIR="+temporary)
		cmd.Stderr = &stderr
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		child, err := os.Open(pipe)
		if err != nil {
			t.Fatal(err)
		}
		if err := cmd.Process.Signal(signal); err != nil {
			t.Fatal(err)
		}
		_, err = io.Copy(io.Discard, child)
		if err := errors.Join(err, child.Close()); err != nil {
			t.Fatal(err)
		}
		if err := cmd.Wait(); err == nil || cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() != signal {
			t.Errorf("after %v, pgknn ended with %v", signal, err)
		}
		left, _ := os.ReadDir(temporary)
		if signal == syscall.SIGTERM && (len(left) > 0 || stderr.String() != "pgknn: the load was interrupted\n") {
			t.Errorf("pgknn left %v, and said %q", left, stderr.String())
		}
	}
}
