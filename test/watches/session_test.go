package watches

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgerr"
)

func TestSessions(t *testing.T) {
	const others = `CREATE TABLE notes (id int PRIMARY KEY, body text); CREATE TABLE doomed (id int PRIMARY KEY, n int);
		CREATE TABLE places (id int PRIMARY KEY, geom geometry(Point, 4326), globe geography(Point));`
	eitherWay(t, couriers+others, "couriers,notes,doomed,places", func(r *rig) {
		for name, test := range map[string]func(*rig){
			"transactions": testTransactions, "unwatch": testUnwatch, "parameters": testParameters, "refusals": testRefusals,
			"errors": testErrors, "large change": testLargeChange, "slow reader": testSlowReader, "far commits": testFarCommits,
		} {
			r.write("UPDATE couriers SET free = true; DELETE FROM notes")
			r.run(name, test)
		}
	})
}

// wantSilent checks that some watches have had no notification. A later watch's first shows that none is on its way.
func (c *client) wantSilent(watches ...int64) {
	c.Helper()
	c.wantRows(c.watch("SELECT 1 AS id"), ids("1"))
	for _, watch := range watches {
		if p := c.replica(watch); p.sequence > 0 {
			c.Errorf("watch %d was sent %s", watch, p)
		}
		if c.number("SELECT count(*) FROM pgknn.watches WHERE watch = $1", watch) > 0 {
			c.Errorf("watch %d is listed", watch)
		}
	}
}

func testTransactions(r *rig) {
	c := r.connect()
	c.exec("BEGIN")
	rolledBack := c.watch(nearestTwo)
	c.exec("ROLLBACK; BEGIN")
	failed := c.watch(nearestTwo)
	c.wantState(pgerr.DivisionByZero, "SELECT 1 / 0")
	c.exec("COMMIT")
	c.exec("BEGIN")
	kept := c.watch(nearestTwo)
	c.exec("SAVEPOINT s")
	undone := c.watch(nearestTwo)
	c.exec(fmt.Sprintf("SELECT pgknn.unwatch(%d)", kept))
	c.exec("ROLLBACK TO s; UPDATE couriers SET free = false WHERE id = 1")
	afterWrite := c.watch(nearestTwo)
	if len(c.replicas) > 0 {
		r.Error("a notification came before the commit")
	}
	c.exec("COMMIT")
	for _, watch := range []int64{kept, afterWrite} {
		if p := c.wantRows(watch, ids("2", "3")); p.sequence != 1 {
			r.Errorf("the first rows were from before the commit: %q", p.states)
		}
	}
	c.wantSilent(rolledBack, failed, undone)

	c.exec("BEGIN")
	beforeReset := c.watch(nearestTwo)
	c.exec("RESET ALL; COMMIT")
	c.wantRows(beforeReset, ids("2", "3"))

	// A transaction's own writes never show, and others' wait for its end.
	c.exec("BEGIN; UPDATE couriers SET free = false WHERE id = 2")
	c.exec("ROLLBACK; BEGIN")
	r.write("UPDATE couriers SET free = true WHERE id = 1")
	c.exec("COMMIT")
	if p := c.wantRows(kept, ids("1", "2")); p.sequence != 2 {
		r.Errorf("got %q", p.states)
	}
}

func testUnwatch(r *rig) {
	c, other := r.connect(), r.connect()
	ended, discarded := c.watch(nearestTwo), c.watch(nearestTwo)
	c.wantRows(ended, ids("1", "2"))
	const unwatch = "SELECT pgknn.unwatch($1)::int"
	if other.number(unwatch, ended) != 0 || c.number(unwatch, ended) != 1 || c.number(unwatch, ended) != 0 {
		r.Error("unwatch must be true once, and only in the watch's session")
	}
	r.write("UPDATE couriers SET free = false WHERE id = 1")
	c.wantRows(discarded, ids("2", "3"))
	c.exec("DISCARD ALL")
	if err := c.conn.DeallocateAll(r.Context()); err != nil {
		r.Fatal(err)
	}
	r.write("UPDATE couriers SET free = false WHERE id = 2")
	last := c.watch(nearestTwo)
	c.wantRows(last, ids("3", "4"))
	if c.replica(ended).sequence != 1 || c.replica(discarded).sequence != 2 {
		r.Errorf("notifications came after the end: %q, %q", c.replica(ended).states, c.replica(discarded).states)
	}

	const listed = "SELECT count(*) FROM pgknn.watches WHERE pid = $1 AND channel = 'near' AND query = $2 AND role = 'postgres'"
	pid := c.conn.PgConn().PID()
	if n := other.number(listed, pid, nearestTwo); n != 1 {
		r.Errorf("%d watches are listed", n)
	}
	_ = c.conn.Close(r.Context())
	eventually(r.T, "the watch ends with its session", func() bool { return other.number(listed, pid, nearestTwo) == 0 })
}

func testParameters(r *rig) {
	c := r.connect()
	const query = "SELECT id FROM KNN('couriers', ST_Point($1, 0)) WHERE free OR $3::text IS NOT NULL ORDER BY distance LIMIT $2"
	watch := c.number("SELECT pgknn.watch('near', $1, $2::float8, 2, NULL::text)", query, 8.9)
	c.wantRows(watch, ids("8", "9"))
	r.write("UPDATE couriers SET free = false WHERE id = 9")
	c.wantRows(watch, ids("7", "8"))

	// One statement may start many, and queries that differ only in their literals stay apart.
	rows, _ := c.conn.Query(r.Context(),
		"SELECT pgknn.watch('near', 'SELECT id FROM KNN(''couriers'', ST_Point(' || x || ', 0), 1)') FROM generate_series(1, 3) x")
	watches, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil || len(watches) != 3 {
		r.Fatal(watches, err)
	}
	for i, watch := range watches {
		c.wantRows(watch, ids(fmt.Sprint(i+1)))
	}
}

func testRefusals(r *rig) {
	c := r.connect()
	c.exec("CREATE TEMP TABLE mine (id int)")
	for query, want := range map[string]pgerr.Code{
		"SELEC 1":                                         pgerr.SyntaxError,
		"SELECT id FROM couriers WHERE id = $1":           pgerr.SyntaxError,
		"SELECT id FROM nowhere":                          pgerr.UndefinedTable,
		"SELECT nothing FROM couriers":                    pgerr.UndefinedColumn,
		"SELECT 1 / (id - 1) FROM couriers":               pgerr.DivisionByZero,
		"":                                                pgerr.FeatureNotSupported,
		"SELECT 1; SELECT 2":                              pgerr.FeatureNotSupported,
		"DELETE FROM couriers RETURNING id":               pgerr.FeatureNotSupported,
		"DROP TABLE couriers":                             pgerr.FeatureNotSupported,
		"EXPLAIN SELECT id FROM couriers":                 pgerr.FeatureNotSupported,
		"SELECT id FROM couriers FOR UPDATE":              pgerr.FeatureNotSupported,
		"SELECT id, now() FROM couriers":                  pgerr.FeatureNotSupported,
		"SELECT id FROM couriers WHERE random() < 0.5":    pgerr.FeatureNotSupported,
		"SELECT (SELECT random()) FROM couriers":          pgerr.FeatureNotSupported,
		"SELECT pgknn.watch('near', 'SELECT 1')":          pgerr.FeatureNotSupported,
		"SELECT watch FROM pgknn.watches":                 pgerr.FeatureNotSupported,
		"WITH d AS (DELETE FROM couriers) SELECT 1 AS id": pgerr.FeatureNotSupported,
	} {
		c.wantState(want, "SELECT pgknn.watch('near', $1)", query)
	}
	if _, err := c.conn.Exec(r.Context(), "SELECT pgknn.watch('near', 'SELECT id FROM mine')"); err == nil {
		r.Error("a temporary table is watched")
	}
	c.wantState(pgerr.NullValueNotAllowed, "SELECT pgknn.watch('near', NULL)")
	c.wantState(pgerr.InvalidParameterValue, "SELECT pgknn.watch('', 'SELECT 1')")
	c.wantState(pgerr.InvalidParameterValue, "SELECT pgknn.watch(repeat('x', 64), 'SELECT 1')")
	c.wantState(pgerr.DivisionByZero, "SELECT pgknn.watch('near', 'SELECT 1'), 1 / x FROM generate_series(1, 0, -1) x")
	c.wantSilent()
	if len(c.replicas) != 1 || c.number("SELECT count(*) FROM couriers") != 9 {
		r.Error("a refused watch has run")
	}
}

func testErrors(r *rig) {
	c := r.connect()
	r.write("INSERT INTO doomed VALUES (1, 1)")
	divides, whole := c.watch("SELECT 6 / n AS id FROM doomed"), c.watch("SELECT * FROM doomed")
	survivor := c.watch(nearestTwo)
	c.wantRows(divides, ids("6"))
	r.write("UPDATE doomed SET n = 0")
	c.wantEnd(divides, pgerr.DivisionByZero)
	r.write("ALTER TABLE doomed DROP COLUMN n")
	c.wantRows(whole, ids("1"))
	r.write("DROP TABLE doomed")
	c.wantEnd(whole, pgerr.UndefinedTable)
	r.write("UPDATE couriers SET free = false WHERE id = 2")
	c.wantRows(survivor, ids("1", "3"))
}

// PostgreSQL's own payloads end at 8000 bytes.
func testLargeChange(r *rig) {
	c := r.connect()
	watch := c.watch("SELECT id, body FROM notes")
	c.wantRows(watch, "")
	r.write("INSERT INTO notes SELECT i, repeat('é', 500) FROM generate_series(1, 2000) i")
	p := c.await(watch, "rows", func(p *replica) bool { return p.sequence == 2 })
	if len(p.rows) != 2000 || !strings.Contains(p.rows[1999], strings.Repeat("é", 500)) {
		r.Errorf("the change has %d rows", len(p.rows))
	}
}

// The changes are several times what the sockets hold.
func testSlowReader(r *rig) {
	const commits = 120
	slow, quick := r.connect(), r.connect()
	r.write("INSERT INTO notes VALUES (1, '0')")
	stalled := slow.watch("SELECT body, repeat('x', 400000) AS padding FROM notes")
	prompt := quick.watch("SELECT body::int AS id FROM notes")
	for n := 1; n <= commits; n++ {
		r.write(fmt.Sprintf("UPDATE notes SET body = '%d'", n))
		quick.wantRows(prompt, ids(fmt.Sprint(n)))
	}
	latest := fmt.Sprintf(`{"body":"%d"`, commits)
	p := slow.await(stalled, latest, func(p *replica) bool { return strings.HasPrefix(p.String(), latest) })
	if p.sequence > commits/2 {
		r.Errorf("%d notifications were kept for a client that did not read", p.sequence)
	}
}

func testFarCommits(r *rig) {
	c := r.connect()
	r.write(`INSERT INTO places SELECT i, ST_Point(i / 10.0, 0, 4326), ST_Point(i / 10.0, 0, 4326) FROM generate_series(1, 500) i`)
	const origin = "ST_Point(0, 0, 4326)"
	var watches []int64
	for _, query := range []string{
		"SELECT id FROM KNN('places', ST_Point(0, 0), 2, geom_column => 'geom')",
		"SELECT id FROM KNN('places', ST_Point(0, 0), geom_column => 'globe') WHERE id > 0 ORDER BY distance LIMIT 2",
		"SELECT id FROM places ORDER BY geom <-> " + origin + " LIMIT 2",
		"SELECT id FROM places WHERE ST_DWithin(globe, " + origin + "::geography, 25000)",
		"SELECT id FROM places WHERE geom && ST_MakeEnvelope(0, -1, 0.25, 1, 4326)",
		"SELECT n.id FROM places p, KNN('places', p.geom, 2, geom_column => 'geom') n WHERE p.id = 1",
	} {
		watches = append(watches, c.watch(query))
		c.wantRows(watches[len(watches)-1], ids("1", "2"))
	}
	witness := c.watch("SELECT count(*) AS id FROM places")
	runs := func(watch int64) int64 { return c.number("SELECT runs FROM pgknn.watches WHERE watch = $1", watch) }
	var before []int64
	for _, watch := range watches {
		before = append(before, runs(watch))
	}
	const commits = 12
	for n := 1; n <= commits; n++ {
		r.write(fmt.Sprintf("DELETE FROM places WHERE id = %d; UPDATE places SET geom = ST_Point(9, %[1]d, 4326) WHERE id = 99", 20+n))
		c.wantRows(witness, ids(fmt.Sprint(500-n)))
	}
	for i, watch := range watches {
		// A gateway also runs its watches when its knowledge of the upstream's definitions is renewed.
		if more := runs(watch) - before[i]; more >= commits/2 || (more > 0 && !r.gateway) {
			r.Errorf("query %d ran %d times for commits that were far away", i, more)
		}
	}
}

// The default login has the name of pgknn's own schema, which its search path must not find.
func TestOwnSchemaHidesNoTable(t *testing.T) {
	c := standalone(t, "CREATE TABLE watches (id int); INSERT INTO watches VALUES (7)").connectAs("pgknn")
	c.wantRows(c.watch("SELECT id FROM watches"), ids("7"))
	c.wantState(pgerr.UndefinedFunction, "SELECT unwatch(1)")
	if n := c.number("SELECT count(*) FROM pg_namespace WHERE nspname = 'pgknn'"); n != 0 {
		t.Error("the schema is listed, and so would be dumped")
	}
}

// The query would count for hours once the row says so. A timeout ends it, and so can its session.
func TestEndlessQuery(t *testing.T) {
	const query = "SELECT count(*) AS id FROM sizes, generate_series(1, n) a, generate_series(1, n) b WHERE a + b > 0"
	eitherWay(t, "CREATE TABLE sizes (id int PRIMARY KEY, n int); INSERT INTO sizes VALUES (1, 1)", "sizes", func(r *rig) {
		timed, unwatched := r.connect(), r.connect()
		timed.exec("SET statement_timeout = '1s'")
		first, second := timed.watch(query), unwatched.watch(query)
		timed.wantRows(first, ids("1"))
		unwatched.wantRows(second, ids("1"))
		r.write("UPDATE sizes SET n = 1000000")
		timed.wantEnd(first, pgerr.QueryCanceled)
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		var found bool
		if err := unwatched.conn.QueryRow(ctx, "SELECT pgknn.unwatch($1)", second).Scan(&found); err != nil || !found {
			r.Errorf("unwatch gave %t, %v", found, err)
		}
	})
}
