package watches

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const debianPython = "/usr/bin/python3"

// Each program watches a query, sends nothing more, and prints the payloads as they come.
func TestDrivers(t *testing.T) {
	eitherWay(t, couriers, "couriers", func(r *rig) {
		r.run("psql", testPsql)
		for _, module := range []string{"psycopg", "psycopg2", "asyncpg"} {
			r.run(module, func(r *rig) {
				if exec.CommandContext(r.Context(), pgtest.Program(r, debianPython), "-c", "import "+module).Run() != nil {
					pgtest.Missing(r, fmt.Errorf("Debian's python3-%s is %w", module, pgtest.ErrNotInstalled))
				}
				r.follow(exec.Command(debianPython, "-u", filepath.Join("testdata", "watch.py"), module, r.url, paddedTwo))
			})
		}
		r.run("node-postgres", func(r *rig) {
			modules, _ := filepath.Abs(filepath.Join("..", "testdata", "clients", "node_modules"))
			if _, err := os.Stat(filepath.Join(modules, "pg")); err != nil {
				pgtest.Missing(r, errors.New("node-postgres is not installed: run npm install in test/testdata/clients"))
			}
			cmd := exec.Command(pgtest.Program(r, "node"), filepath.Join("testdata", "watch.js"), r.url, paddedTwo)
			cmd.Env = append(os.Environ(), "NODE_PATH="+modules)
			r.follow(cmd)
		})
	})
}

// paddedTwo has rows that PostgreSQL's own notifications could not hold.
var paddedTwo = strings.Replace(nearestTwo, "id", "id, repeat('x', 100000) AS padding", 1)

// psql looks for notifications only after a command, so it is given one now and then.
func testPsql(r *rig) {
	cmd := exec.Command(pgtest.Program(r, "psql"), "--no-psqlrc", "--quiet", r.url)
	input, err := cmd.StdinPipe()
	if err != nil {
		r.Fatal(err)
	}
	go func() {
		_, err := io.WriteString(input, "SELECT pgknn.watch('near', $$"+paddedTwo+"$$);\n")
		for ; err == nil; time.Sleep(20 * time.Millisecond) {
			_, err = io.WriteString(input, "SET application_name = 'psql';\n")
		}
	}()
	r.follow(cmd)
}

var payload = regexp.MustCompile(`\{"watch".*\}`)

// follow runs a program that watches paddedTwo, and checks what it prints of two commits and a rollback.
func (r *rig) follow(cmd *exec.Cmd) {
	r.write("UPDATE couriers SET free = true")
	output, err := cmd.StdoutPipe()
	cmd.Stderr = os.Stderr
	if err := errors.Join(err, cmd.Start()); err != nil {
		r.Fatal(err)
	}
	deadline := time.AfterFunc(patience, func() { _ = cmd.Process.Kill() })
	defer func() {
		deadline.Reset(0)
		_ = cmd.Wait()
	}()
	lines, rows := bufio.NewReader(output), &replica{}
	want := func(expected string) {
		r.Helper()
		var found []byte
		for found == nil {
			line, err := lines.ReadBytes('\n')
			if err != nil {
				r.Fatalf("no notification of %s: %v", expected, err)
			}
			found = payload.Find(line)
		}
		var n notification
		if err := json.Unmarshal(found, &n); err != nil {
			r.Fatal(err)
		}
		rows.apply(r.T, n)
		if got := strings.ReplaceAll(rows.String(), `,"padding":"`+strings.Repeat("x", 100000)+`"`, ""); got != expected {
			r.Fatalf("got %.200s, want %s", got, expected)
		}
	}
	want(ids("1", "2"))
	r.write("UPDATE couriers SET free = false WHERE id = 1")
	want(ids("2", "3"))
	r.write("BEGIN; DELETE FROM couriers; ROLLBACK; UPDATE couriers SET free = false WHERE id = 3")
	want(ids("2", "4"))
}
