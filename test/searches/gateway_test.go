package searches

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const street = `CREATE TABLE homes (id int PRIMARY KEY, geom geometry);
	INSERT INTO homes SELECT i, ST_Point(i, 0) FROM generate_series(1, 9) i;
	CREATE TABLE shops (id int PRIMARY KEY, secret text, geom geometry);
	INSERT INTO shops VALUES (1, 'a', 'POINT(9 0)');
	CREATE SCHEMA other;
	CREATE TABLE other.homes (id int PRIMARY KEY, entrance geometry, geom geometry);
	INSERT INTO other.homes VALUES (1, 'POINT(3 0)', 'POINT(5 0)');`

func TestGatewayChecksTheRivals(t *testing.T) {
	g := startRig(t, street, "homes", "shops")
	const won = "SELECT count(*) FROM RKNN('homes', ST_Point(1, 0), rivals => 'shops')"
	mustRun(t, g.postgis, "CREATE ROLE planner_of_shops LOGIN; GRANT SELECT ON homes, shops TO planner_of_shops")
	user := pgtest.Connect(t, changeURL(t, g.gatewayURL, func(u *url.URL) { u.User = url.User("planner_of_shops") }))
	want := func(conn *pgx.Conn, query, rows string) {
		t.Helper()
		if got := answer(t, conn, query); got != rows {
			t.Fatalf("%s gives %s, want %s", query, got, rows)
		}
	}
	// wantHere checks every answer, until the gateway has given one from its mirror.
	wantHere := func(query, rows string) {
		t.Helper()
		const count = "SELECT coalesce(sum(here), 0) FROM pgknn.statements WHERE statement NOT LIKE '%pgknn.%'"
		before, deadline := answer(t, g.gateway, count), time.Now().Add(time.Minute)
		for want(user, query, rows); answer(t, g.gateway, count) == before; want(user, query, rows) {
			if time.Now().After(deadline) {
				t.Fatalf("%s never runs in the gateway: %s", query, answer(t, g.gateway, "SELECT reasons FROM pgknn.statements"))
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
	wantHere(won, "5")
	wantHere("SELECT id FROM KNN('homes', 'MULTIPOINT(1 0, 2 0, 9 0)', 1, aggregate => 'max')", "5")
	wantHere("SELECT id FROM homes ORDER BY geom <-> 'POINT(1.5 0)' FETCH FIRST ROW WITH TIES", "1, 2")
	wantHere("SELECT id, to_along FROM CNN('shops', 'LINESTRING(0 0, 9 0)', max_distance => 2)", "|7, 1|9")
	wantHere("SELECT along FROM CORRIDOR('shops', 'LINESTRING(9 0, 0 0, 9 0)', 1, passes => 'all')", "0, 18")

	for x := 3; x <= 9; x += 2 {
		mustRun(t, g.postgis, fmt.Sprintf("UPDATE shops SET geom = ST_Point(%d, 0)", x))
		want(user, won, fmt.Sprint((1+x)/2))
	}
	for _, step := range []struct{ change, rows string }{
		{"REVOKE SELECT ON shops FROM planner_of_shops", "error 42501"},
		{"GRANT SELECT (id) ON shops TO planner_of_shops", "error 42501"},
		{"GRANT SELECT (geom) ON shops TO planner_of_shops", "5"},
		{"GRANT SELECT ON shops TO planner_of_shops; INSERT INTO shops VALUES (2, 'b', 'POINT(3 0)')", "2"},
		{"ALTER TABLE shops ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON shops USING (secret = 'a')", "5"},
		{"ALTER POLICY own ON shops USING (false)", "9"},
	} {
		mustRun(t, g.postgis, step.change)
		want(user, won, step.rows)
		if step.rows != "error 42501" {
			wantHere(won, step.rows)
		}
		want(user, won+", pg_database d WHERE d.datname = 'template0'", step.rows) // which runs upstream
	}

	mustRun(t, g.gateway, "BEGIN; DELETE FROM shops WHERE id = 2")
	want(g.gateway, won, "5")
	mustRun(t, g.gateway, "ROLLBACK")
	want(g.gateway, won, "2")
	const namesake = "SELECT count(*) FROM RKNN('homes', ST_Point(1, 0), rivals => 'other.homes'%s)"
	want(g.gateway, fmt.Sprintf(namesake, ", rivals_column => 'entrance'"), "2")
	want(g.gateway, fmt.Sprintf(namesake, ", rivals_column => 'geom'"), "3")
	want(g.gateway, fmt.Sprintf(namesake, ""), "error 42702")
}

func TestGatewayCopiesSourceAndRivalsFromOneSnapshot(t *testing.T) {
	g := startRig(t, street, "shops")
	// Reading the source takes a lock, for which the test makes it wait.
	mustRun(t, g.postgis, `CREATE TABLE rival (geom geometry); INSERT INTO rival VALUES ('POINT(9 0)');
		CREATE VIEW slow_homes AS SELECT * FROM homes WHERE pg_advisory_xact_lock_shared(1)::text = '';
		SELECT pg_advisory_lock(1)`)
	var won int
	searched := make(chan error)
	go func() {
		const search = "SELECT count(*) FROM RKNN('slow_homes', ST_Point(1, 0), rivals => 'rival')"
		searched <- g.gateway.QueryRow(t.Context(), search).Scan(&won)
	}()
	for answer(t, g.postgis, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted AND objid = 1") == "0" {
		select {
		case err := <-searched:
			t.Fatalf("the search did not wait: %v", err)
		case <-time.After(5 * time.Millisecond):
		}
	}
	mustRun(t, g.postgis, "UPDATE rival SET geom = 'POINT(3 0)'")
	mustRun(t, g.postgis, "SELECT pg_advisory_unlock(1)")
	if err := <-searched; err != nil || won != 5 {
		t.Errorf("%d homes are won (%v), and 5 were when the search began", won, err)
	}
}
