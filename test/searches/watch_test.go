package searches

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// A watch takes the functions whose values only a commit can change, even those that a gateway forwards.
func TestFunctionsInAWatchedSearch(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, street)
	watch := func(value string) string {
		query := "SELECT " + value + " AS value FROM KNN(homes, 'POINT(0 0)', 1)"
		return answer(t, conn, "SELECT pgknn.watch('near', $1) > 0", query)
	}
	for value, want := range map[string]string{
		"round(ST_X(ST_Transform(ST_SetSRID(geom, 4326), 3857)))":   "111319",
		"to_char(distance, 'FM0.00')":                               `"1.00"`,
		"to_number(id || '5', '99')":                                "15",
		"to_char(to_date(id || '/2/2020', 'DD/MM/YYYY'), 'Mon DD')": `"Feb 01"`,
		"quote_ident('order')":                                      `"\"order\""`,
	} {
		if got := watch(value); got != "t" {
			t.Errorf("%s: got %s", value, got)
			continue
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		first, err := conn.WaitForNotification(ctx)
		cancel()
		if err != nil {
			t.Fatal(value, err)
		}
		if !strings.Contains(first.Payload, `"added": [{"value": `+want+`}]`) {
			t.Errorf("%s: got %s, want %s", value, first.Payload, want)
		}
	}
	for _, value := range []string{
		"pg_table_size('homes')", "has_table_privilege('homes', 'INSERT')", "pg_my_temp_schema()", "pg_backend_pid()",
	} {
		if got := watch(value); got != "error 0A000" {
			t.Errorf("%s: got %s, want error 0A000", value, got)
		}
	}
}
