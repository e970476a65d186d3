package test

import (
	"debug/buildinfo"
	"errors"
	"flag"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

var allCaps = flag.Bool("all-caps", false, "run TestUnderMemoryCap with every cap, shape of row and kind of storage")

// A rowShape is a table, and how to make its row number g.
type rowShape struct {
	name, columns, values string
	bytes                 int                // about what a row takes
	line                  func(g int) string // for COPY
}

var rowShapes = []rowShape{
	{"wide", "v text", "repeat(md5(g::text), 125)", 4000, func(g int) string {
		return fmt.Sprintf("%d\t%s\n", g, strings.Repeat(fmt.Sprintf("%08x", g), 500))
	}},
	{"points", "geom geography", "ST_Point(g % 3600 / 10.0 - 180, g % 1700 / 10.0 - 85)", 100, func(g int) string {
		return fmt.Sprintf("%d\tPOINT(%d %d)\n", g, g%360-180, g%170-85)
	}},
	{"medium", "v text", "repeat(md5(g::text), 6)", 200, func(g int) string {
		return fmt.Sprintf("%d\t%s\n", g, strings.Repeat(fmt.Sprintf("%08x", g), 24))
	}},
}

// cappedTable is the table t of a server whose memory is capped, with a count of the rows that were acknowledged.
type cappedTable struct {
	*testing.T
	rowShape
	conn *pgx.Conn
	rows int64
	last int // the highest id that has been tried
}

// succeeded reports whether there was no error. Any but a refusal fails the test, as does a wrong count after one.
func (c *cappedTable) succeeded(what string, change int64, err error) bool {
	c.Helper()
	if err == nil {
		c.rows += change
		return true
	}
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || (pgerr.Code(e.Code) != pgerr.OutOfMemory && pgerr.Code(e.Code) != pgerr.ProgramLimitExceeded) {
		c.Fatalf("%s: %v", what, err)
	}
	c.checkCount(what)
	return false
}

func (c *cappedTable) checkCount(after string) {
	c.Helper()
	var rows int64
	if err := c.conn.QueryRow(c.Context(), "SELECT count(*) FROM t").Scan(&rows); err != nil || rows != c.rows {
		c.Fatalf("after %s there are %d rows (%v), want %d", after, rows, err, c.rows)
	}
}

func (c *cappedTable) insert(bytes int) bool {
	first := c.last + 1
	c.last += bytes / c.bytes
	text := fmt.Sprintf("INSERT INTO t SELECT g, %s FROM generate_series(%d, %d) g", c.values, first, c.last)
	tag, err := c.conn.Exec(c.Context(), text)
	return c.succeeded("INSERT", tag.RowsAffected(), err)
}

func (c *cappedTable) copyIn(bytes int) bool {
	first, last := c.last+1, c.last+bytes/c.bytes
	c.last = last
	r, w := io.Pipe()
	defer r.Close()
	go func() {
		var lines []byte
		var err error
		for g := first; g <= last && err == nil; g++ {
			lines = append(lines, c.line(g)...)
			if len(lines) > 1<<16 || g == last {
				_, err = w.Write(lines)
				lines = lines[:0]
			}
		}
		_ = w.Close()
	}()
	tag, err := c.conn.PgConn().CopyFrom(c.Context(), r, "COPY t FROM STDIN")
	return c.succeeded("COPY", tag.RowsAffected(), err)
}

func (c *cappedTable) try(what, text string) bool {
	_, err := c.conn.Exec(c.Context(), text)
	return c.succeeded(what, 0, err)
}

func (c *cappedTable) delete(condition string) {
	tag, err := c.conn.Exec(c.Context(), "DELETE FROM t WHERE "+condition)
	if !c.succeeded("DELETE", -tag.RowsAffected(), err) {
		c.Fatalf("DELETE WHERE %s: %v", condition, err)
	}
	c.checkCount("DELETE")
}

// tryLargeStatements runs some that may or may not fit.
func (c *cappedTable) tryLargeStatements() {
	for _, values := range []int{30_000, 150_000, 900_000} {
		c.try("an IN list", "SELECT 1 IN (0"+strings.Repeat(",12345", values)+")")
	}
	for _, megabytes := range []int{6, 40} {
		c.try("a long literal", "SELECT length('"+strings.Repeat("x", megabytes<<20)+"')")
	}
	c.try("a large value", "SELECT length(repeat('x', 250000000))")
	c.try("a sort", "SELECT g FROM generate_series(1, 100000000) g ORDER BY -g OFFSET 100000000")
}

func needMemoryCap(t *testing.T) {
	if testing.Short() || runtime.GOOS != "linux" {
		t.Skip("this takes seconds, and needs Linux's ulimit -d")
	}
	info, err := buildinfo.ReadFile(servertest.Binary(t))
	if err == nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector needs more memory than the cap")
	}
}

func TestUnderMemoryCap(t *testing.T) {
	needMemoryCap(t)
	for _, megabytes := range []int{256, 1024} {
		for _, durable := range []bool{true, false} {
			for _, shape := range rowShapes {
				if *allCaps || (megabytes == 256 && durable && shape.name != "medium") {
					t.Run(fmt.Sprintf("%dMB,durable=%v,%s", megabytes, durable, shape.name), func(t *testing.T) {
						testUnderCap(t, megabytes, durable, shape)
					})
				}
			}
		}
	}
}

func testUnderCap(t *testing.T, megabytes int, durable bool, shape rowShape) {
	options := servertest.Options{MaxMegabytes: megabytes}
	if durable {
		options.Args = []string{"--data", t.TempDir()}
	}
	server := servertest.StartWith(t, options)
	c := &cappedTable{T: t, rowShape: shape, conn: pgtest.Connect(t, server.URL())}
	restart := func() {
		if !durable {
			return
		}
		server.Kill()
		if err := server.Restart(); err != nil {
			t.Fatal(err)
		}
		c.conn = pgtest.Connect(t, server.URL())
		c.checkCount("a restart")
	}
	capBytes := megabytes << 20
	c.try("CREATE TABLE", "CREATE TABLE t (id int PRIMARY KEY, "+shape.columns+")")
	c.tryLargeStatements()
	if c.copyIn(2*capBytes) || c.insert(2*capBytes) {
		t.Fatal("more than the cap was stored")
	}
	if !c.copyIn(capBytes / 16) {
		t.Fatal("a COPY of a sixteenth of the cap was refused")
	}
	for _, bytes := range []int{capBytes / 32, 1 << 20, 1 << 16} {
		for c.insert(bytes) {
		}
	}
	t.Logf("it is full with %d rows", c.rows)
	c.tryLargeStatements()
	c.try("UPDATE", "UPDATE t SET "+strings.Fields(shape.columns)[0]+" = (SELECT "+shape.values+" FROM (SELECT 1 g) x)")
	restart()
	c.delete("id % 10 < 3")
	restart()
	c.delete("id % 10 < 9")
	if !c.insert(capBytes / 64) {
		t.Fatal("deleting nine rows in ten made no room")
	}
	restart()
}

func TestFileTooLargeForMemoryCap(t *testing.T) {
	needMemoryCap(t)
	for _, c := range []struct {
		megabytes, rows int
		durable         bool
	}{{256, 2_500_000, true}, {256, 2_500_000, false}, {1024, 12_000_000, true}, {1024, 12_000_000, false}} {
		text := []byte("lon,lat,name\n")
		for g := range c.rows {
			text = fmt.Appendf(text, "%d.5,%d.25,place number %d\n", g%170, g%80, g)
		}
		args := []string{servertest.Binary(t), "query", "SELECT count(*) FROM t", saveFile(t, "t.csv", string(text))}
		if c.durable {
			args = append(args, "--data", filepath.Join(t.TempDir(), "data"))
		}
		words := servertest.Capped(c.megabytes, args...)
		out, err := exec.Command(words[0], words[1:]...).CombinedOutput()
		if err == nil || !strings.Contains(string(out), "--max-memory") || strings.Count(string(out), "\n") > 2 {
			t.Errorf("%+v: want a short refusal, got %v: %.500s", c, err, out)
		}
		if !*allCaps {
			return
		}
	}
}
