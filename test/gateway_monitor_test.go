package test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

func freeAddress(t *testing.T) string {
	port, err := pgtest.FreePort()
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprint("127.0.0.1:", port)
}

// getPage returns a page of a server's monitoring address, which must be found.
func getPage(t *testing.T, address, path string) string {
	t.Helper()
	response, err := http.Get("http://" + address + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s, %v", path, response.Status, err)
	}
	return string(body)
}

func TestGatewayMetricsAndSlowQueries(t *testing.T) {
	address := freeAddress(t)
	g := startGateway(t, createShops, "--mirror=shops", patientBound, "--monitor", address, "--slow-query=1ns")
	first, second := g.connect(), g.connect()
	outcome(t, first, nearestShops)
	outcome(t, first, "SELECT 'secret'")
	outcome(t, first, "SELECT 1 / 0")
	outcome(t, first, "SELECT * FROM KNN('shops', ST_Point(1, 1), -1)")
	texts(t, first, "SELECT name FROM KNN('shops', ST_Point(1, 1), 1)")
	texts(t, first, "SELECT upper('secret')")
	_ = first.Close(t.Context())
	mustRun(t, second, "BEGIN")

	for _, line := range []string{
		`pgknn_sessions{state="idle in transaction"} 1`,
		`pgknn_sessions{state="idle"} 1`,
		`pgknn_sessions_total 3`,
		`pgknn_statement_duration_seconds_count 7`,
		`pgknn_errors_total{sqlstate="22012"} 1`,
		`pgknn_errors_total{sqlstate="22023"} 1`,
		`pgknn_table_rows{table="shops"} 300`,
	} {
		eventually(t, line, func() bool { return strings.Contains(getPage(t, address, "/metrics"), "\n"+line+"\n") })
	}
	for _, entry := range []string{`sqlstate=22012 statement="SELECT ? / ?"`, `statement="SELECT upper(?)"`, `statement="SELECT name FROM KNN(?, `, "statement=BEGIN"} {
		eventually(t, entry, func() bool { return strings.Contains(g.server.Output(), entry) })
	}
	if log := g.server.Output(); strings.Contains(log, "secret") {
		t.Errorf("a value is in the log:\n%s", log)
	}
}
