package test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/shopapp"
)

// awaitMirror waits until every table is loaded.
func (g *gatewayRig) awaitMirror() {
	eventually(g.T, "the mirror is loaded", func() bool {
		return len(texts(g.T, g.monitor, "SELECT table_name FROM pgknn.mirrors WHERE state <> 'streaming'")) == 0
	})
}

// rowSet returns a statement's columns and rows. Rows that sort equal have no order, so it sorts them.
func rowSet(t *testing.T, conn *pgx.Conn, text string) string {
	t.Helper()
	results, err := conn.PgConn().Exec(t.Context(), text).ReadAll()
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	var rows []string
	for _, row := range results[0].Rows {
		rows = append(rows, fmt.Sprintf("%q", row))
	}
	slices.Sort(rows)
	return fmt.Sprintln(results[0].FieldDescriptions) + strings.Join(rows, "\n")
}

func TestGatewayServesAnApplication(t *testing.T) {
	upstream := pgtest.Shared(t, 18).DatabaseIn(t, pgtest.EnUS)
	mustRun(t, pgtest.Connect(t, upstream), shopapp.Schema)
	g := gatewayTo(t, upstream, "--mirror", shopapp.Mirrored, "--verify=1")
	g.awaitMirror()
	w := g.twinsOf(shopapp.Role)

	var forwarded []string
	for _, statement := range shopapp.Workload() {
		before := g.ranHere()
		got := rowSet(t, w.through, statement.SQL)
		if g.ranHere() == before {
			plan := texts(t, w.through, "EXPLAIN "+statement.SQL)
			forwarded = append(forwarded, statement.Name+": "+plan[len(plan)-1])
		}
		if want := rowSet(t, w.around, statement.SQL); got != want {
			t.Errorf("%s\n got %.700s\nwant %.700s", statement.Name, got, want)
		}
	}
	t.Logf("%d statements were forwarded:\n%s", len(forwarded), strings.Join(forwarded, "\n"))
	if len(forwarded) > 6 {
		t.Error("that is too many")
	}

	// Verifying must not take a concurrent write for a mismatch.
	writing, stop := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	writer.Go(func() {
		for random := rand.New(rand.NewPCG(1, 2)); writing.Err() == nil; time.Sleep(20 * time.Millisecond) {
			_, err := g.direct.Exec(t.Context(), `WITH rider AS (
					UPDATE riders SET geog = ST_Point(2.34 + $1::float8 / 100, 48.856) WHERE id = 1 + 100 * $1::float8)
				UPDATE shops SET name = 'moved', geog = ST_Point(2.34 + $1::float8 / 100, 48.856) WHERE id = md5('shop' || $2::int)::uuid`,
				float64(random.IntN(100))/100, 1+random.IntN(60000))
			if err != nil {
				t.Error(err)
			}
		}
	})
	for _, statement := range shopapp.Workload() {
		rowSet(t, w.through, statement.SQL)
	}
	stop()
	writer.Wait()
	v := g.verification()
	t.Logf("%+v", v)
	if v.Mismatches > 0 || v.Verified < len(shopapp.Workload()) {
		t.Error(g.server.Output())
	}
}
