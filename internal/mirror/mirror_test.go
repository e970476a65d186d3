package mirror

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/storage"
)

var steps = flag.Int("steps", 150, "how many random transactions TestFollowsUpstream runs")

// bench is an upstream, and perhaps a mirror of it.
type bench struct {
	*testing.T
	server *pgtest.Server
	conn   *pgx.Conn
	db     *storage.DB
	mirror *Mirror
}

func newBench(t *testing.T, settings ...string) *bench {
	t.Parallel()
	server := pgtest.Private(t, settings...)
	return &bench{T: t, server: server, conn: pgtest.Connect(t, server.URL("postgres"))}
}

func (b *bench) exec(script string) {
	b.Helper()
	if _, err := b.conn.Exec(b.Context(), script); err != nil {
		b.Fatalf("%s\n%v", script, err)
	}
}

func (b *bench) start(user string, config Config) (err error) {
	config.URL = strings.Replace(b.server.URL("postgres"), "//postgres@", "//"+user+"@", 1)
	config.Poll, config.Log = 50*time.Millisecond, slog.New(slog.NewTextHandler(b.Output(), nil))
	if b.db, err = storage.Open(storage.Options{}); err != nil {
		return err
	}
	if b.mirror, err = Start(b.Context(), b.db, config); err == nil {
		b.Cleanup(b.mirror.Close)
	}
	return err
}

func (b *bench) await(what string, holds func() bool) {
	b.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("never: %s", what)
		}
	}
}

// upstreamRows returns the sorted text of the rows of a query.
func (b *bench) upstreamRows(query string) (rows []string) {
	b.Helper()
	result := b.conn.PgConn().ExecParams(b.Context(), query, nil, nil, nil, nil).Read()
	if result.Err != nil {
		b.Fatal(result.Err)
	}
	for _, row := range result.Rows {
		var cells []string
		for _, cell := range row {
			cells = append(cells, fmt.Sprintf("%t:%s", cell == nil, cell))
		}
		rows = append(rows, strings.Join(cells, "|"))
	}
	slices.Sort(rows)
	return rows
}

func localRows(t *storage.Table) (rows []string) {
	ids, _ := t.Scan(0, make([]storage.RowID, t.Len()))
	for _, id := range ids {
		var cells []string
		for i, c := range t.Relation().Columns {
			if v := t.Value(i, id); v.IsNull() {
				cells = append(cells, "true:")
			} else {
				cells = append(cells, "false:"+c.Type.Text(v, nil))
			}
		}
		rows = append(rows, strings.Join(cells, "|"))
	}
	slices.Sort(rows)
	return rows
}

// compare waits until the mirror claims to be current, and checks that claim.
func (b *bench) compare(after string) {
	b.Helper()
	since := time.Now()
	for ; time.Since(since) < 2*time.Minute; time.Sleep(5 * time.Millisecond) {
		v := b.mirror.Await(since, time.Second)
		snap := b.db.NewSession().Snapshot()
		if v.AsOf.Before(since) || slices.ContainsFunc(v.Tables, func(t Table) bool { return t.Local == nil || snap.Table(t.Local.OID) == nil }) {
			continue
		}
		for _, t := range v.Tables {
			got, want := localRows(snap.Table(t.Local.OID)), b.upstreamRows("SELECT * FROM "+tableName{t.Schema, t.Name}.quoted())
			for i := range max(len(got), len(want)) {
				if i >= min(len(got), len(want)) || got[i] != want[i] {
					b.Fatalf("after %s\n%s has %d rows, not %d:\n%.300q\n%.300q", after, t.Name, len(got), len(want), got[i:min(i+1, len(got))], want[i:min(i+1, len(want))])
				}
			}
		}
		return
	}
	b.Fatalf("after %s\nthe mirror stays behind: %+v", after, b.mirror.View())
}

const schema = `
	CREATE TYPE mood AS ENUM ('calm', 'busy');
	CREATE DOMAIN degrees AS float8;
	CREATE TABLE plain (id int PRIMARY KEY, n int, note text, geom geography, mood mood DEFAULT 'calm', net inet DEFAULT '10.0.0.1', at timestamptz DEFAULT now());
	CREATE INDEX ON plain (n);
	ALTER TABLE plain ALTER note SET STORAGE EXTERNAL;
	CREATE SCHEMA "odd ""one""";
	CREATE TABLE "odd ""one""".made (id int PRIMARY KEY, n int, note text, "l""on" degrees DEFAULT random(),
		geom geometry GENERATED ALWAYS AS (ST_Transform(ST_Point("l""on", n % 80, 4326), 3857)) STORED,
		size int GENERATED ALWAYS AS (length(note)) STORED);
	ALTER TABLE "odd ""one""".made ALTER note SET STORAGE EXTERNAL;
	CREATE TABLE keyless (id int, n int, note text, place point DEFAULT '(1,2)');
	ALTER TABLE keyless REPLICA IDENTITY FULL, ALTER note SET STORAGE EXTERNAL;
	CREATE TABLE split (id int PRIMARY KEY, n int, note text) PARTITION BY RANGE (id);
	CREATE TABLE low PARTITION OF split FOR VALUES FROM (MINVALUE) TO (50);
	CREATE TABLE high (note text, n int, id int NOT NULL);
	ALTER TABLE split ATTACH PARTITION high FOR VALUES FROM (50) TO (MAXVALUE);
	CREATE TABLE unmirrored (id int);
	INSERT INTO plain (id, n, geom) SELECT i, i, ST_Point(i % 90, 1) FROM generate_series(1, 3000) i`

var tables = []string{"plain", `"odd ""one""".made`, "keyless", "split"}

func randomWrite(r *rand.Rand) string {
	table, id := tables[r.IntN(len(tables))], r.IntN(100)
	note := []string{"NULL", "''", "'x'", "repeat(md5(random()::text), 100)"}[r.IntN(4)]
	return []string{
		fmt.Sprintf("INSERT INTO %s (id, n, note) SELECT i, 1, %s FROM generate_series(%d, %[3]d + 20) i ON CONFLICT DO NOTHING", table, note, id),
		fmt.Sprintf("INSERT INTO %s (id, n) SELECT i, 2 FROM generate_series(0, 700) i ON CONFLICT DO NOTHING", table),
		fmt.Sprintf("UPDATE %s SET n = n + 1 WHERE id %% 7 = %d", table, id%7),
		fmt.Sprintf("UPDATE %s SET note = %s WHERE id %% 30 = %d", table, note, id%30),
		fmt.Sprintf("DELETE FROM %s WHERE id = 99 - %d; UPDATE %[1]s SET id = 99 - id WHERE id = %[2]d", table, id),
		fmt.Sprintf("DELETE FROM %s WHERE id > %d", table, id),
		fmt.Sprintf("SAVEPOINT s; DELETE FROM %s; ROLLBACK TO s", table),
		fmt.Sprintf("UPDATE plain SET geom = ST_Buffer(ST_Point(%d, 3), 1, 60) WHERE id = %[1]d", id),
		"SET LOCAL synchronous_commit = off; INSERT INTO unmirrored VALUES (1)",
	}[r.IntN(9)]
}

var upheavals = []string{
	"TRUNCATE plain, keyless", "TRUNCATE split", "TRUNCATE low", "VACUUM FULL plain",
	"ALTER TABLE plain ADD extra int DEFAULT 7", "ALTER TABLE plain RENAME extra TO more", "ALTER TABLE plain DROP more",
	"ALTER TABLE plain ALTER n TYPE int USING n + 1000; UPDATE plain SET note = 'y' WHERE id = 1",
	"ALTER TYPE mood RENAME VALUE 'calm' TO 'quiet'",
	"ALTER TABLE split DETACH PARTITION low; DELETE FROM low; ALTER TABLE split ATTACH PARTITION low FOR VALUES FROM (MINVALUE) TO (50)",
	"CREATE TABLE fresh (LIKE keyless INCLUDING ALL); ALTER TABLE fresh REPLICA IDENTITY FULL; DROP TABLE keyless; ALTER TABLE fresh RENAME TO keyless",
	"SELECT pg_terminate_backend(pid) FROM pg_stat_replication; UPDATE plain SET n = 0",
	"restart",
}

func TestFollowsUpstream(t *testing.T) {
	b := newBench(t, "wal_level=logical")
	b.exec(schema)
	if err := b.start("postgres", Config{Tables: tables}); err != nil {
		t.Fatal(err)
	}
	b.compare("the start")
	r := rand.New(rand.NewPCG(7, 7))
	between := *steps / (len(upheavals) + 1)
	for step := range *steps {
		script := "BEGIN; " + randomWrite(r) + "; " + randomWrite(r) + []string{"; COMMIT", "; COMMIT", "; ROLLBACK"}[r.IntN(3)]
		upheaval := step%between == between-1 && step/between < len(upheavals)
		if upheaval {
			script = upheavals[step/between]
		}
		first := b.mirror.View().Tables[0].Local
		if script != "restart" {
			b.exec(script)
		} else if err := b.server.Restart(t.Context()); err != nil {
			t.Fatal(err)
		} else {
			b.conn = pgtest.Connect(t, b.server.URL("postgres"))
		}
		// Loading everything again would hide a fault in following the stream.
		b.compare(script)
		if !upheaval && b.mirror.View().Tables[0].Local != first {
			t.Fatalf("%s\nmade the mirror load again", script)
		}
	}
	b.mirror.Close()
	b.await("no slot or publication is left", func() bool {
		return len(b.upstreamRows("SELECT slot_name FROM pg_replication_slots UNION ALL SELECT pubname FROM pg_publication")) == 0
	})
}

func (b *bench) refuses(user string, config Config, words ...string) {
	b.Helper()
	err := b.start(user, config)
	if err == nil {
		b.Fatalf("%+v is accepted", config)
	}
	for _, word := range words {
		if e := pgerr.From(err); !strings.Contains(e.Message+e.Hint, word) {
			b.Errorf("%q with the hint %q lacks %q", e.Message, e.Hint, word)
		}
	}
}

func TestRefusals(t *testing.T) {
	b := newBench(t, "wal_level=logical")
	b.exec(`CREATE TABLE good (id int PRIMARY KEY, geom geometry); CREATE TABLE bare (id int); INSERT INTO bare VALUES (1);
		CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY); CREATE VIEW seen AS TABLE good; CREATE ROLE reader LOGIN`)
	good := Config{Tables: []string{"good"}}
	b.refuses("postgres", Config{Tables: []string{"absent"}}, "absent")
	b.refuses("postgres", Config{Tables: []string{"seen"}}, "not a table")
	b.refuses("postgres", Config{Tables: []string{"scratch"}}, "logged")
	b.refuses("postgres", Config{Tables: []string{"good", "bare"}}, "bare", "REPLICA IDENTITY FULL")
	b.exec("UPDATE bare SET id = 2")
	b.refuses("reader", good, "ALTER ROLE reader REPLICATION")
	b.exec("ALTER ROLE reader REPLICATION")
	b.refuses("reader", good, "CREATE PUBLICATION", "--publication")
	good.Publication = "given"
	b.exec("CREATE PUBLICATION given FOR TABLE good WHERE (id > 0)")
	b.refuses("reader", good, "row filter")
	b.exec("ALTER PUBLICATION given SET TABLE good")
	b.refuses("reader", good, "GRANT SELECT ON public.good TO reader")
	b.exec("GRANT SELECT ON good TO reader; ALTER TABLE good ENABLE ROW LEVEL SECURITY")
	b.refuses("reader", good, "BYPASSRLS")
	b.exec("ALTER ROLE reader BYPASSRLS")
	if err := b.start("reader", good); err != nil {
		t.Fatal(err)
	}
	b.exec("INSERT INTO good VALUES (1, 'POINT(1 2)')")
	b.compare("an insertion")

	// A value that pgknn cannot hold fails the table, which is never served without it.
	b.exec("INSERT INTO good VALUES (2, 'CIRCULARSTRING(0 0, 1 1, 2 0)')")
	for since := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		if v := b.mirror.Await(since, time.Second); !v.AsOf.Before(since) {
			if v.Tables[0].State != Failed {
				t.Fatalf("with a curve: %+v", v.Tables[0])
			}
			break
		}
	}
}

func TestRefresh(t *testing.T) {
	b := newBench(t)
	b.exec("DROP EXTENSION postgis; CREATE TABLE bare (id int, place point); INSERT INTO bare VALUES (1, '(1,2)')")
	b.refuses("postgres", Config{Tables: []string{"bare"}}, "wal_level", "--refresh")
	if err := b.start("postgres", Config{Tables: []string{"bare"}, Refresh: 50 * time.Millisecond}); err != nil {
		t.Fatal(err)
	}
	for _, script := range []string{"INSERT INTO bare VALUES (2, '(3,4)')", "ALTER TABLE bare ADD note text DEFAULT 'x'", "TRUNCATE bare"} {
		b.exec(script)
		b.compare(script)
	}
}

func TestNeverASynchronousStandby(t *testing.T) {
	b := newBench(t, "wal_level=logical", "synchronous_commit=local")
	b.exec("CREATE TABLE good (id int PRIMARY KEY)")
	good := Config{Tables: []string{"good"}}
	if err := b.start("postgres", good); err != nil {
		t.Fatal(err)
	}
	b.exec("ALTER SYSTEM SET synchronous_standby_names = 'ANY 1 (*)'")
	b.exec("SELECT pg_reload_conf()")
	b.await("the mirror stops", func() bool { return b.mirror.View().Tables[0].State == Failed })
	b.refuses("postgres", good, "synchronous_standby_names", "--refresh")
}
