package geodata

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

const manyTypes = `SET timezone = 'Asia/Tokyo';
	SELECT '=Zoë' AS name, 2::int2 AS n, 0.1::float8 + 0.2 AS f, 1.50 AS d, true AS b, NULL::int AS nothing,
		date '2024-01-31' AS day, timestamptz '2024-01-31 10:00+00' AS at, ARRAY[1, 2] AS list, '{"a": 1}'::jsonb AS j,
		'LINESTRING(2 48,3 49)'::geography AS geog, ARRAY['POINT(1 2)'::geometry] AS shapes`

// expectLocalOutput checks that a server's result is formatted as that of the engine in the process.
func expectLocalOutput(t *testing.T, url string) {
	for _, format := range []string{"table", "csv", "json", "geojson", "svg", "xlsx"} {
		want := query(t, "", "--format", format, manyTypes)
		if got := query(t, "", "--format", format, "--connect", url, manyTypes); got != want {
			t.Errorf("%s: got\n%q\nwant\n%q", format, got, want)
		}
	}
}

func TestConnect(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t)
	url := "--connect=" + server.URL()
	expectLocalOutput(t, server.URL())
	query(t, "", url, "CREATE TABLE kept AS SELECT 7 AS n")
	if got := query(t, "", url, "--format=csv", "TABLE kept"); got != "n\n7\n" {
		t.Errorf("the table has %q", got)
	}
	for want, args := range map[string][]string{
		"(SQLSTATE 42703)\nline 1: SELECT 1; SELECT m": {url, "SELECT 1; SELECT m FROM kept"},
		"cannot COPY":      {url, "COPY kept FROM STDIN"},
		"takes no files":   {url, "SELECT 1", "a.csv"},
		"it takes a URL":   {"--connect=5433", "SELECT 1"},
		"add --format svg": {url, "--color=n", "SELECT 1"},
	} {
		expectRefusal(t, queryCommand(t, args...), want)
	}
}

func TestConnectToPostGIS(t *testing.T) {
	t.Parallel()
	url := pgtest.PostGIS(t)
	expectLocalOutput(t, url)
	gateway := servertest.Start(t, "--upstream", url)
	direct := query(t, "", "--format=geojson", "--connect", url, manyTypes)
	relayed := regexp.MustCompile(`@[^/]+`).ReplaceAllString(url, "@"+gateway.Addr())
	if got := query(t, "", "--format=geojson", "--connect", relayed, manyTypes); got != direct {
		t.Errorf("through a gateway: %s", got)
	}
	const foreign = `SELECT '10.0.0.0/8'::cidr AS net, date '01/02/2024' AS day`
	got := query(t, "", "--format=json", "--connect", url+"&DateStyle=SQL,DMY", foreign)
	if !strings.Contains(got, `{"net":"10.0.0.0/8","day":"2024-02-01"}`) {
		t.Errorf("got %s", got)
	}
}

func TestInterruptCancelsTheRemoteStatement(t *testing.T) {
	t.Parallel()
	url := pgtest.PostGIS(t)
	watcher := pgtest.Connect(t, url)
	cmd := queryCommand(t, "--connect", url, "SELECT pg_sleep(600)")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	const isAsleep = "SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
	deadline := time.Now().Add(time.Minute)
	for asleep := false; !asleep; time.Sleep(10 * time.Millisecond) {
		if err := watcher.QueryRow(t.Context(), isAsleep).Scan(&asleep); err != nil || time.Now().After(deadline) {
			t.Fatalf("the statement did not start: %v", err)
		}
	}
	_ = cmd.Process.Signal(os.Interrupt)
	if err := cmd.Wait(); err == nil || !strings.Contains(stderr.String(), "57014") {
		t.Errorf("%v: %s", err, stderr.String())
	}
}
