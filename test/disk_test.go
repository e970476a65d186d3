package test

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// smallVolume returns a directory on a file system of its own. That is mounted
// in the namespace of a process which waits, and is reached through /proc.
func smallVolume(t *testing.T, megabytes int) string {
	if testing.Short() {
		t.Skip("this takes seconds")
	}
	dir := t.TempDir()
	script := fmt.Sprintf(`mount -t tmpfs -o size=%dm tmpfs "$0" && echo mounted && exec cat`, megabytes)
	holder := exec.Command("unshare", "--map-root-user", "--mount", "sh", "-c", script, dir)
	stdin, _ := holder.StdinPipe()
	stdout, _ := holder.StdoutPipe()
	if err := holder.Start(); err != nil {
		t.Skip("this needs unshare:", err)
	}
	t.Cleanup(func() {
		_ = stdin.Close()
		_ = holder.Wait()
	})
	if line, _ := bufio.NewReader(stdout).ReadString('\n'); line != "mounted\n" {
		t.Skip("this needs a mount namespace")
	}
	return fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, dir)
}

func freeMegabytes(t *testing.T, dir string) int {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(dir, &stat); err != nil {
		t.Fatal(err)
	}
	return int(stat.Bavail * uint64(stat.Bsize) >> 20)
}

// insertMegabyte adds rows of 500 bytes that do not compress.
func insertMegabyte(t *testing.T, conn *pgx.Conn, table string) error {
	text := make([]byte, 1000*1000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	_, err := conn.Exec(t.Context(), "INSERT INTO "+table+
		" (v) SELECT substr($1::bytea, g * 500 + 1, 500) FROM generate_series(0, 1999) g", text)
	return err
}

func TestDeletingOnFullVolume(t *testing.T) {
	const size = 96
	for _, c := range []struct {
		deletion string
		// crowded has another program take the last free byte.
		restart, crowded bool
		leastFree        int
	}{
		{"DROP TABLE b", false, false, 40},
		{"TRUNCATE a, b", true, true, 55},
		{"DELETE FROM b WHERE id % 10 < 4", true, false, 22},
		{"DELETE FROM b", false, true, 25},
	} {
		t.Run(c.deletion, func(t *testing.T) {
			volume := smallVolume(t, size)
			server := servertest.Start(t, "--data", filepath.Join(volume, "data"))
			conn := pgtest.Connect(t, server.URL())
			restart := func() {
				server.Kill()
				if err := server.Restart(); err != nil {
					t.Fatal(err)
				}
				conn = pgtest.Connect(t, server.URL())
			}
			mustRun(t, conn, "CREATE TABLE a (id serial PRIMARY KEY, v bytea); CREATE TABLE b (id serial PRIMARY KEY, v bytea)")
			stored := 0
			for insertMegabyte(t, conn, []string{"a", "b"}[stored%2]) == nil {
				stored++
			}
			wantState(t, conn, pgerr.DiskFull, "INSERT INTO a (v) SELECT v FROM b")
			if stored < size/2 {
				t.Errorf("only %d MB were stored", stored)
			}
			if c.crowded {
				filler, _ := os.Create(filepath.Join(volume, "filler"))
				_, _ = io.Copy(filler, rand.NewChaCha8([32]byte{}))
				_ = filler.Close()
			}
			if c.restart {
				restart()
			}
			mustRun(t, conn, c.deletion)
			for deadline := time.Now().Add(time.Minute); freeMegabytes(t, volume) < c.leastFree; time.Sleep(50 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatalf("%d MB are free after a minute, want %d\n%s", freeMegabytes(t, volume), c.leastFree, server.Output())
				}
			}
			if err := insertMegabyte(t, conn, "a"); err != nil {
				t.Fatal(err, server.Output())
			}
			contents := "SELECT count(*), sum(id), sum(length(v)) FROM (TABLE a UNION ALL TABLE b) t"
			if strings.HasPrefix(c.deletion, "DROP") {
				contents = strings.Replace(contents, " UNION ALL TABLE b", "", 1)
			}
			want := textRows(t, conn, contents)
			restart()
			sameRows(t, "after a restart", textRows(t, conn, contents), want)
		})
	}
}
