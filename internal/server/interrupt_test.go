package server

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/session"
)

// points makes a table p of n points.
func points(n int) string {
	return fmt.Sprintf(`CREATE TABLE p (id int PRIMARY KEY, geom geometry);
		INSERT INTO p SELECT g, ST_Point(random(), random())
		FROM generate_series(1, %d) g`, n)
}

// slowly takes many milliseconds for each row.
const slowly = "md5(repeat('x', 20000000 + id))"

// tangle is a line whose every segment passes near many of the points.
const tangle = "(SELECT ST_MakeLine(geom) FROM p)"

// Each of these would keep one operator busy for far longer than patience.
var longQueries = []string{
	endless,
	"SELECT g FROM generate_series(1, 1000000000000) g WHERE g < 0",
	"SELECT g FROM generate_series(1, 1000000000000) g ORDER BY -g LIMIT 1",
	"SELECT g FROM generate_series(1, 1000000000000) g OFFSET 999999999999",
	"SELECT DISTINCT g % 2 FROM generate_series(1, 1000000000000) g",
	"SELECT 1 FROM p a, p b, p c WHERE a.id + b.id + c.id < 0",
	"SELECT count(*) FROM p a JOIN p b ON a.id % 1 = b.id % 1 JOIN p c ON b.id % 1 = c.id % 1",
	"SELECT (SELECT sum((SELECT sum(a.id + b.id + c.id) FROM p c)) FROM p b) FROM p a",
	"WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r",
	"SELECT sum(c.distance) FROM p a, LATERAL KNN('p', a.geom, 10000) b, LATERAL KNN('p', b.geom, 10000) c",
	"SELECT count(*) FROM p a, p b, LATERAL CNN('p', ST_MakeLine(a.geom, b.geom), 50) c",
	"SELECT 1 FROM (SELECT id FROM p GROUP BY id OFFSET 0) s WHERE " + slowly + " = ''",
	"SELECT 1 FROM p WHERE " + slowly + " = '' LIMIT 1",
	"SELECT 1 FROM p WHERE " + slowly + " = '' ORDER BY geom <-> ST_Point(0, 0) LIMIT 1",
	"SELECT count(*) FROM p JOIN p b (n) ON " + slowly + " = md5(repeat('y', 20000000 + n))",
	"SELECT count(*) FROM CORRIDOR('p', " + tangle + ", 1)",
	"SELECT count(*) FROM KNN('p', " + tangle + ")",
	"UPDATE p SET id = (" + endless + ")",
	"COPY (" + endless + ") TO STDOUT",
	"EXPLAIN ANALYZE " + endless,
	"CREATE TABLE never AS " + endless,
	"DECLARE c CURSOR FOR SELECT generate_series(1, 1000000000000); MOVE ALL IN c",
}

func TestTimeoutStopsEveryOperator(t *testing.T) {
	conn := start(t).connect()
	must(t, conn, points(20000))
	for _, query := range longQueries {
		wantRefusal(t, conn, "SET LOCAL statement_timeout = 30; "+query, pgerr.QueryCanceled)
	}
}

func TestCancel(t *testing.T) {
	f := start(t)
	conn, holder := f.connect(), f.connect()
	must(t, holder, "CREATE TABLE t (n int); COMMIT; BEGIN; INSERT INTO t VALUES (1)")
	for _, query := range []string{endless, "SET lock_timeout = 0; DELETE FROM t"} {
		done := background(conn, query)
		f.await("active", 1)
		if err := conn.PgConn().CancelRequest(t.Context()); err != nil {
			t.Fatal(err)
		}
		wantCode(t, <-done, pgerr.QueryCanceled)
	}
	// A cancel that finds nothing running is forgotten.
	if err := conn.PgConn().CancelRequest(t.Context()); err != nil {
		t.Fatal(err)
	}
	wantValue(t, conn, "SELECT 1", "1")
}

func TestDroppedClientLeavesNothing(t *testing.T) {
	f := start(t)
	other := f.connect()
	must(t, other, "CREATE TABLE t (n int)")
	for last, state := range map[string]string{"SELECT 1": "idle in transaction", endless: "active", "COPY t FROM STDIN": "active"} {
		conn := f.connect().PgConn()
		conn.Frontend().Send(&pgproto3.Query{String: "BEGIN; INSERT INTO t VALUES (1); " + last})
		if err := conn.Frontend().Flush(); err != nil {
			t.Fatal(err)
		}
		f.await(state, 1)
		_ = conn.Conn().Close()
		f.await(state, 0)
		wantValue(t, other, "DELETE FROM t RETURNING n", "")
	}
}

func TestIdleTransactionTimesOut(t *testing.T) {
	f := start(t)
	idler, writer := f.connect(), f.connect()
	must(t, idler, "SET idle_in_transaction_session_timeout = 20; BEGIN; CREATE TABLE t (n int)")
	must(t, writer, "CREATE TABLE t (n int)")
	_, err := idler.PgConn().ReceiveMessage(t.Context())
	wantCode(t, err, pgerr.IdleInTransactionSessionTimeout)
}

func TestPanicEndsOneStatement(t *testing.T) {
	f := start(t)
	conn := f.connect()
	must(t, conn, "CREATE TABLE t (n int); COMMIT; BEGIN; INSERT INTO t VALUES (1); SAVEPOINT s")
	for _, query := range []string{"SELECT * FROM pgknn.faulty", "INSERT INTO t SELECT n FROM pgknn.faulty"} {
		_, err := run(conn, query)
		wantCode(t, err, pgerr.InternalError)
		must(t, conn, "ROLLBACK TO s")
	}
	wantValue(t, conn, "COMMIT; SELECT count(*) FROM t", "1")
	if !strings.Contains(f.log.String(), "a fault") {
		t.Errorf("the log does not have the panic:\n%s", &f.log)
	}
}

func TestSignal(t *testing.T) {
	f := listen(t, logins, Config{}).serve()
	owner := pgtest.Connect(t, f.url("owner", logins.Password))
	viewer := pgtest.Connect(t, f.url("viewer", logins.ReadOnlyPassword))
	wantRefusal(t, viewer, fmt.Sprintf("SELECT pg_terminate_backend(%d)", owner.PgConn().PID()), pgerr.InsufficientPrivilege)
	for _, c := range []struct {
		function string
		want     pgerr.Code
	}{{"pg_cancel_backend", pgerr.QueryCanceled}, {"pg_terminate_backend", pgerr.AdminShutdown}} {
		pid := viewer.PgConn().PID()
		done := background(viewer, endless)
		f.await("active", 1)
		wantValue(t, owner, fmt.Sprintf("SELECT %s(%d)", c.function, pid), "t")
		wantCode(t, <-done, c.want)
	}
	wantValue(t, owner, "SELECT pg_cancel_backend(0)", "f")
}

func TestStopTellsEveryClient(t *testing.T) {
	f := listen(t, session.Config{}, Config{}).serve()
	idle, busy, deaf := f.connect(), f.connect(), f.connect().PgConn()
	must(t, idle, "BEGIN; CREATE TABLE uncommitted (n int)")
	done := background(busy, endless)
	deaf.Frontend().Send(&pgproto3.Query{String: "SELECT generate_series(1, 1000000000000)"})
	if err := deaf.Frontend().Flush(); err != nil {
		t.Fatal(err)
	}
	f.await("active", 2)
	f.stop()
	wantCode(t, <-done, pgerr.AdminShutdown)
	_, err := idle.PgConn().ReceiveMessage(t.Context())
	wantCode(t, err, pgerr.AdminShutdown)
	if tables := f.engine.Tables(); len(tables) > 0 {
		t.Errorf("the tables are %v", tables)
	}
}
