package server

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/session"
)

func (f *fixture) get(path string) (status int, body string) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + f.monitor.Addr + path)
	if err != nil {
		f.t.Fatal(err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		f.t.Fatal(err)
	}
	return response.StatusCode, string(data)
}

func TestReadyOnlyWhileServing(t *testing.T) {
	f := listen(t, session.Config{}, Config{Monitor: "127.0.0.1:0"})
	want := func(when string, want int) {
		if status, _ := f.get("/readyz"); status != want {
			t.Errorf("%s: status %d, want %d", when, status, want)
		}
	}
	want("while loading", http.StatusServiceUnavailable)
	f.serve().connect()
	want("while serving", http.StatusOK)
	f.stop()
	want("once stopped", http.StatusServiceUnavailable)
}

func TestMetrics(t *testing.T) {
	f := listen(t, session.Config{}, Config{Monitor: "127.0.0.1:0"}).serve()
	first, second := f.connect(), f.connect()
	must(t, first, "CREATE TABLE t (n int)")
	must(t, first, "INSERT INTO t VALUES (1)")
	must(t, second, "INSERT INTO t VALUES (2)")
	must(t, second, "BEGIN")
	_, _ = run(first, "DROP TABLE nope")
	_ = first.Close(t.Context())
	f.await("idle", 0)
	_, metrics := f.get("/metrics")
	for _, line := range []string{
		`pgknn_sessions{state="idle in transaction"} 1`,
		`pgknn_sessions_total 2`,
		`pgknn_statement_duration_seconds_count 5`,
		`pgknn_statement_duration_seconds_bucket{le="60"} 5`,
		`pgknn_errors_total{sqlstate="42P01"} 1`,
		`pgknn_statement_cache_lookups_total{result="hit"} 1`,
		`pgknn_statement_cache_lookups_total{result="miss"} 1`,
		`pgknn_table_rows{table="t"} 2`,
	} {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			t.Errorf("no line %s", line)
		}
	}
	if t.Failed() {
		t.Log(metrics)
	}
}

func TestActivity(t *testing.T) {
	f := listen(t, logins, Config{}).serve()
	owner := func(name string) string { return f.url("owner", logins.Password, "application_name="+name) }
	holder, waiter, watcher := pgtest.Connect(t, owner("holder")), pgtest.Connect(t, owner("waiter")), pgtest.Connect(t, owner("watcher"))
	viewer := pgtest.Connect(t, f.url("viewer", logins.ReadOnlyPassword))
	must(t, holder, "BEGIN; CREATE TABLE a (n int)")
	done := background(waiter, "CREATE TABLE b (n int)")
	row := func(name string) string {
		return fmt.Sprintf(`SELECT concat_ws('|', usename, state, wait_event_type, xact_start <= query_start, query)
			FROM pg_stat_activity WHERE application_name = '%s'`, name)
	}
	eventually(t, "the waiter showed", func() bool { return must(t, watcher, row("waiter")) == "owner|active|Lock|t|CREATE TABLE b (n int)" })
	wantValue(t, watcher, row("holder"), "owner|idle in transaction|Client|t|BEGIN; CREATE TABLE a (n int)")
	wantValue(t, viewer, row("holder"), "owner|<insufficient privilege>")
	wantValue(t, viewer, "SELECT state FROM pg_stat_activity WHERE pid = pg_backend_pid()", "active")
	must(t, holder, "COMMIT")
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	wantValue(t, watcher, row("holder"), "owner|idle|Client|COMMIT")
}

func TestSlowQueryLogHasNoValues(t *testing.T) {
	f := listen(t, session.Config{SlowQuery: time.Nanosecond}, Config{}).serve()
	conn := f.connect()
	must(t, conn, "SELECT 'secret', E'secret', $x$secret$x$, 42 /* secret */ FROM (VALUES (1)) v")
	must(t, conn, "SELECT 'secret"+strings.Repeat(".", 5000)+"'")
	wantRefusal(t, conn, "ALTER ROLE x PASSWORD 'secret'", pgerr.FeatureNotSupported)
	if _, err := conn.Exec(t.Context(), "SELECT $1::text", "secret"); err != nil {
		t.Fatal(err)
	}
	log := f.log.String()
	for _, want := range []string{`statement="SELECT ?, ?, ?, ? FROM (VALUES (?)) v"`, `sqlstate=0A000 statement="ALTER ROLE x PASSWORD ?"`, "$1::text"} {
		if !strings.Contains(log, want) || strings.Contains(log, "secret") {
			t.Fatalf("want %s and no secret in:\n%s", want, log)
		}
	}

	quiet := listen(t, session.Config{SlowQuery: time.Hour}, Config{}).serve()
	must(t, quiet.connect(), "SELECT 1")
	if quiet.log.String() != "" {
		t.Errorf("a quick query was logged: %s", &quiet.log)
	}
}
