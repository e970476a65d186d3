package test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// What a refusal may cost.
const (
	refusalTime      = 2 * time.Second
	refusalMegabytes = 2048
)

// userTime returns the processor time that the server's own code has had, where
// Linux tells it. Other programs on the machine hardly disturb it.
func userTime(server *servertest.Server) time.Duration {
	const utime, tick = 13, 10 * time.Millisecond
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", server.Pid()))
	if fields := strings.Fields(string(stat)); len(fields) > utime {
		ticks, _ := strconv.Atoi(fields[utime])
		return time.Duration(ticks) * tick
	}
	return 0
}

// Each limit is at its default here, which for memory follows from the cap. Package server tests those that a flag sets.
func TestLimitsOfStatementsAndValues(t *testing.T) {
	const tooLarge, tooDeep = pgerr.ProgramLimitExceeded, pgerr.StatementTooComplex
	repeat := strings.Repeat
	nested := func(opening, core, closing, cast string) func(int) string {
		return func(n int) string {
			return fmt.Sprintf("SELECT (repeat('%s', %d) || '%s' || repeat('%s', %[2]d))::%[5]s IS NULL", opening, n, core, closing, cast)
		}
	}
	for _, c := range []struct {
		name        string
		under, over int
		code        pgerr.Code
		text        func(n int) string
	}{
		{"tokens", 999_000, 20_000_000, tooLarge, func(n int) string { return "SELECT 1 IN (0" + repeat(",0", n) + ")" }},
		{"operators", 3990, 200_000, tooDeep, func(n int) string { return "SELECT 1" + repeat("+1", n) }},
		{"brackets", 990, 200_000, tooDeep, func(n int) string { return "SELECT " + repeat("(", n) + "1" + repeat(")", n) }},
		{"joins", 200, 3000, tooDeep, func(n int) string { return "SELECT FROM (SELECT)" + repeat(", (SELECT)", n) }},
		{"nesting of JSON", 1000, 10_000_000, tooDeep, nested("[", "1", "]", "jsonb")},
		{"nesting of WKT", 63, 1_000_000, tooLarge, nested("GEOMETRYCOLLECTION(", "POINT(1 2)", ")", "geometry")},
		{"nesting of WKB", 64, 1_000_000, tooLarge, nested("010700000001000000", "010200000000000000", "", "geometry")},
		{"nesting of GeoJSON", 63, 1_000_000, tooLarge,
			nested(`{"type":"GeometryCollection","geometries":[`, `{"type":"Point","coordinates":[1,2]}`, "]}", "geometry")},
		{"vertices in WKT", 8<<20 - 1, 50_000_000, tooLarge, func(n int) string {
			return fmt.Sprintf("SELECT ST_NPoints(('LINESTRING(' || repeat('0 0,', %d) || '1 1)')::geometry)", n)
		}},
		{"vertices in WKB", 8 << 20, 15 << 20, tooLarge, func(n int) string {
			return fmt.Sprintf(`SELECT ST_NPoints(ST_GeomFromWKB('\x0000000002%08x'::bytea || convert_to(repeat('@', %d), 'UTF8')))`, n, 16*n)
		}},
		{"size of a value", 255 << 20, 2_000_000_000, tooLarge, func(n int) string { return fmt.Sprintf("SELECT octet_length(repeat('x', %d))", n) }},
		{"memory of a query", 2_500_000, 1_000_000_000, pgerr.OutOfMemory, func(n int) string {
			return fmt.Sprintf("SELECT g FROM generate_series(1, %d) g ORDER BY -g OFFSET %[1]d", n)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			server := servertest.StartWith(t, servertest.Options{MaxMegabytes: refusalMegabytes})
			conn := pgtest.Connect(t, server.URL())
			wantState(t, conn, c.code, c.text(c.over))
			// Filling the memory takes as long as the machine needs.
			t.Logf("refused in %v", userTime(server))
			if userTime(server) > refusalTime && c.code != pgerr.OutOfMemory {
				t.Errorf("that is over %v", refusalTime)
			}
			wantState(t, conn, pgerr.SuccessfulCompletion, c.text(c.under))
		})
	}
}

// endlessFile returns a small gzipped file that expands to a start and then 32 GiB of filler.
func endlessFile(t *testing.T, start, filler string) string {
	member := func(text string) string {
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		_, _ = w.Write([]byte(text))
		_ = w.Close()
		return zipped.String()
	}
	return saveFile(t, "t.gz", member(start)+strings.Repeat(member(strings.Repeat(filler, 8<<20/len(filler))), 4096))
}

func TestLimitsOfFiles(t *testing.T) {
	for _, c := range []struct{ want, start, filler, flag string }{
		{"expands to more than 8 MiB", "x,y\n", "1,2\n", "--max-file-mib=8"},
		{"row is longer than", "x,y\n1,\"", "a", "--delimiter=,"},
		{"more than 1600 cells", "x,y\n", ",", "--delimiter=,"},
		{"feature is longer than", `{"type":"Feature","id":"`, "a", "--planar"},
	} {
		words := servertest.Capped(refusalMegabytes, servertest.Binary(t), "query", c.flag, "SELECT 1", endlessFile(t, c.start, c.filler))
		cmd := exec.Command(words[0], words[1:]...)
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), c.want) {
			t.Fatalf("want %q, got %v: %.200s", c.want, err, out)
		}
		t.Logf("%s: refused in %v", c.want, cmd.ProcessState.UserTime())
	}
}
