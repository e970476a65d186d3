package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

var (
	gatewayRounds = flag.Int("gateway-rounds", 150, "how many writes TestGatewayReadsOwnWrites makes")
	gatewaySteps  = flag.Int("gateway-steps", 40, "how many changes TestGatewayOutlastsFaults makes")
)

func TestGatewayReadsOwnWrites(t *testing.T) {
	g := startGateway(t, createShops+`CREATE FUNCTION rename(text) RETURNS void LANGUAGE sql AS 'UPDATE shops SET name = $1 WHERE id = 1';
		UPDATE shops SET geom = ST_Point(50, 50, 4326) WHERE id = 1`, "--mirror=shops")
	conn, random := g.connect(), rand.New(rand.NewPCG(1, 2))
	writes := []string{"UPDATE shops SET name = $1 WHERE id = 1", "SELECT rename($1)"}
	reads := []string{"SELECT name FROM KNN('shops', ST_Point(50, 50), 1)", "SELECT name FROM shops ORDER BY geom <-> ST_Point(50, 50, 4326) LIMIT 1"}
	for round := range *gatewayRounds {
		want, write, read := fmt.Sprint(round), writes[random.IntN(2)], reads[random.IntN(2)]
		check := func(row pgx.Row) error {
			var got string
			if err := row.Scan(&got); err != nil || got != want {
				t.Fatalf("round %d: after %s, %s gave %q, %v", round, write, read, got, err)
			}
			return nil
		}
		// The write is alone, in a block, committed asynchronously, or in a pipeline with the read.
		var batch pgx.Batch
		style := random.IntN(4)
		if style == 1 || style == 2 {
			batch.Queue("BEGIN")
		}
		if style == 2 {
			batch.Queue("SET LOCAL synchronous_commit = off")
		}
		batch.Queue(write, want)
		if style > 0 {
			batch.Queue(read).QueryRow(check)
		}
		if style == 1 || style == 2 {
			batch.Queue("COMMIT")
		}
		if err := conn.SendBatch(t.Context(), &batch).Close(); err != nil {
			t.Fatal(err)
		}
		for range 2 {
			_ = check(conn.QueryRow(t.Context(), read))
		}
	}
	if n := g.ranHere(); n == 0 {
		t.Error("nothing ran in the gateway")
	} else {
		t.Logf("%d reads ran in the gateway", n)
	}
}

// Every answer must be a state that the table had within the bound.
func TestGatewayOutlastsFaults(t *testing.T) {
	t.Parallel()
	const bound, everyRow = 300 * time.Millisecond, "SELECT * FROM shops ORDER BY geom <-> " + centre + ", id LIMIT 10000"
	upstream := startOwnUpstream(t)
	mustRun(t, pgtest.Connect(t, upstream.URL("postgres")), createShops)
	g := gatewayTo(t, upstream.URL("postgres"), "--mirror=shops", "--max-staleness", bound.String())
	type state struct {
		rows  string
		ended time.Time // at the latest; zero for the present one
	}
	states, reader, random := []state{{rows: outcome(t, g.direct, everyRow)}}, g.connect(), rand.New(rand.NewPCG(3, 4))
	for step := range *gatewaySteps {
		id := 1 + random.IntN(300)
		changes := []string{
			fmt.Sprintf("UPDATE shops SET geom = ST_Point(random() * 10, random() * 10, 4326) WHERE id %% 30 = %d", id%30),
			fmt.Sprintf("DELETE FROM shops WHERE id = %d; INSERT INTO shops (id, geom) VALUES (%d, ST_Point(random(), 1, 4326))", id, 1000+step),
			"BEGIN; DELETE FROM shops; ROLLBACK",
		}
		switch step % 20 {
		case 4:
			changes = []string{fmt.Sprintf("ALTER TABLE shops ADD c%d int DEFAULT %[1]d", step)}
		case 8:
			changes = []string{"SELECT pg_terminate_backend(pid) FROM pg_stat_replication; " + changes[0]}
		case 12:
			changes = []string{"ALTER TABLE shops ALTER name TYPE text USING name || '!'"}
		case 16:
			if err := upstream.Restart(t.Context()); err != nil {
				t.Fatal(err)
			}
			if reader.Ping(t.Context()) == nil {
				t.Fatal("a session outlived its upstream")
			}
			g.direct, g.monitor, reader = pgtest.Connect(t, g.upstream), g.connect(), g.connect()
		}
		mustRun(t, g.direct, changes[random.IntN(len(changes))])
		states[len(states)-1].ended = time.Now()
		states = append(states, state{rows: outcome(t, g.direct, everyRow)})
		for range 3 {
			oldest := time.Now().Add(-bound)
			got := outcome(t, reader, everyRow)
			if !slices.ContainsFunc(states, func(s state) bool { return s.rows == got && (s.ended.IsZero() || s.ended.After(oldest)) }) {
				t.Fatalf("step %d: the answer is no recent state of the table: %.300s", step, got)
			}
			time.Sleep(15 * time.Millisecond)
		}
	}
	time.Sleep(bound)
	twins{g, reader, g.direct}.wantHere(everyRow)
}

func TestTwoGateways(t *testing.T) {
	first := startGateway(t, createShops, "--mirror=shops").twinsOf("postgres")
	second := gatewayTo(t, first.upstream, "--mirror=shops").twinsOf("postgres")
	mustRun(t, first.through, "UPDATE shops SET name = 'one'")
	time.Sleep(time.Second) // the bound
	first.wantHere(nearestShops)
	second.wantHere(nearestShops)

	first.server.Kill()
	mustRun(t, second.through, "UPDATE shops SET name = 'two'")
	second.wantHere(nearestShops)
	eventually(t, "the killed gateway's slot is gone", func() bool {
		return queryAll[struct{ Count int }](t, second.direct, "SELECT count(*) FROM pg_replication_slots WHERE database = current_database()")[0].Count == 1
	})
}

// A listener that is told of a row must find it, although another session wrote it.
func TestGatewayReadsWhatItIsNotifiedOf(t *testing.T) {
	w := startGateway(t, createShops, "--mirror=shops", patientBound).twinsOf("postgres")
	w.both("LISTEN news")
	for round := range 10 {
		w.wantHere(nearestShops)
		// The rows that are added take the mirror a moment.
		mustRun(t, w.direct, fmt.Sprintf(`INSERT INTO shops (id) SELECT max(id) + generate_series(1, 2000) FROM shops;
			UPDATE shops SET name = '%d' WHERE id <= 300; NOTIFY news`, round))
		if _, err := w.through.WaitForNotification(t.Context()); err != nil {
			t.Fatal(err)
		}
		sameText(t, outcome(t, w.through, nearestShops), outcome(t, w.around, nearestShops))
	}
}
