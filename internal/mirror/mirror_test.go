package mirror

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgtest"
)

var steps = flag.Int("steps", 70, "how many random transactions TestFollowsUpstream runs")

const schema = `
	CREATE TYPE mood AS ENUM ('calm', 'busy');
	CREATE DOMAIN degrees AS float8;
	CREATE TABLE plain (id int PRIMARY KEY, n int, note text, geom geography, mood mood DEFAULT 'calm',
	net inet DEFAULT '10.0.0.1', at timestamptz DEFAULT now());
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
		fmt.Sprintf("INSERT INTO %s (id, n, note) SELECT i, 1, %s FROM generate_series(%d, "+
			"%[3]d + 20) i ON CONFLICT DO NOTHING", table, note, id),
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
	"ALTER TABLE plain ADD extra int DEFAULT 7", "ALTER TABLE plain RENAME extra TO more",
	"ALTER TABLE plain DROP more",
	"ALTER TABLE plain ALTER n TYPE int USING n + 1000; UPDATE plain SET note = 'y' WHERE id = 1",
	"ALTER TYPE mood RENAME VALUE 'calm' TO 'quiet'",
	"ALTER TABLE split DETACH PARTITION low; DELETE FROM low; " +
		"ALTER TABLE split ATTACH PARTITION low FOR VALUES FROM (MINVALUE) TO (50)",
	"CREATE TABLE fresh (LIKE keyless INCLUDING ALL); ALTER TABLE fresh REPLICA IDENTITY FULL; DROP TABLE keyless; " +
		"ALTER TABLE fresh RENAME TO keyless",
	"SELECT pg_terminate_backend(pid) FROM pg_stat_replication; UPDATE plain SET n = 0",
	"restart",
}

func TestFollowsUpstream(t *testing.T) {
	eachPrivateVersion(t, func(b *fixture) {
		b.exec(schema)
		b.start(tables...)
		b.compare("the start")
		r := rand.New(rand.NewPCG(7, 7))
		between := *steps / (len(upheavals) + 1)
		for step := range *steps {
			if step%between != between-1 || step/between >= len(upheavals) {
				// Loading a table again would hide a fault in following the stream.
				ending := []string{"; COMMIT", "; COMMIT", "; ROLLBACK"}[r.IntN(3)]
				b.follows("BEGIN; " + randomWrite(r) + "; " + randomWrite(r) + ending)
				continue
			}
			script := upheavals[step/between]
			if script != "restart" {
				b.exec(script)
			} else if err := b.server.Restart(b.Context()); err != nil {
				b.Fatal(err)
			} else {
				b.conn = pgtest.Connect(b.T, b.url)
			}
			b.compare(script)
		}
		b.mirror.Close()
		b.awaitNothingLeft()
	})
}

func TestRefusals(t *testing.T) {
	b := newFixture(t, 15)
	b.exec(`CREATE TABLE good (id int PRIMARY KEY, geom geometry); CREATE TABLE bare (id int);
		INSERT INTO bare VALUES (1);
		CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY); CREATE VIEW seen AS TABLE good; CREATE ROLE reader LOGIN`)
	b.launch("postgres", Config{Tables: []string{"absent", "seen", "scratch", "good", "bare", "public.good",
		"not a name"}})
	b.awaitLoaded()
	b.awaitFailure("absent", "no table absent")
	b.awaitFailure("not a name", "no table")
	b.awaitFailure("seen", "not a table")
	b.awaitFailure("scratch", "logged")
	b.awaitFailure("bare", "bare", "REPLICA IDENTITY FULL")
	b.follows("UPDATE bare SET id = 2; INSERT INTO good VALUES (0)", "good")
	if _, obstacle := b.at("good", "bare"); obstacle != TableFailed || len(b.mirror.View().Tables) != 6 {
		t.Errorf("got %q and %+v", obstacle, b.mirror.View().Tables)
	}
	b.exec("ALTER TABLE bare REPLICA IDENTITY FULL; CREATE TABLE absent (id int PRIMARY KEY); " +
		"ALTER TABLE scratch SET LOGGED")
	b.compare("the remedies", "absent", "scratch", "good", "bare")

	good := Config{Tables: []string{"good"}}
	b.launch("reader", good)
	b.awaitFailure("good", "ALTER ROLE reader REPLICATION")
	b.exec("ALTER ROLE reader REPLICATION")
	b.awaitFailure("good", "CREATE PUBLICATION", "--publication")
	good.Publication = "given"
	b.exec("CREATE PUBLICATION given FOR TABLE good WHERE (id > 0)")
	b.launch("reader", good)
	b.awaitFailure("good", "row filter")
	b.exec("ALTER PUBLICATION given SET TABLE good")
	b.awaitFailure("good", "GRANT SELECT ON public.good TO reader")
	b.exec("GRANT SELECT ON good TO reader; ALTER TABLE good ENABLE ROW LEVEL SECURITY")
	b.awaitFailure("good", "BYPASSRLS")
	b.exec("ALTER ROLE reader BYPASSRLS; INSERT INTO good VALUES (1, 'POINT(1 2)')")
	b.compare("the remedies")

	// A shape that pgknn cannot hold fails the table, which is never served without it.
	b.exec("INSERT INTO good VALUES (2, 'CIRCULARSTRING(0 0, 1 1, 2 0)')")
	if _, obstacle := b.at("good"); obstacle != TableFailed {
		t.Errorf("with a curve: %q", obstacle)
	}
	b.awaitFailure("good", "column geom", "cannot hold")
	b.exec("DELETE FROM good WHERE id = 2")
	b.compare("the curve has gone")

	b.exec("ALTER TABLE good OWNER TO reader; GRANT CREATE ON DATABASE " + b.conn.Config().Database + " TO reader")
	b.startAs("reader", Config{Tables: []string{"good"}})
	b.follows("SET synchronous_commit = off; UPDATE good SET id = id + 10")
}

func TestRefresh(t *testing.T) {
	t.Parallel()
	server := pgtest.Private(t)
	b := fixtureAt(t, server, server.URL("postgres"))
	b.exec(`CREATE TABLE curved AS SELECT 'CIRCULARSTRING(0 0, 1 1, 2 0)'::geometry AS geom FROM generate_series(1,
		5000);
		CREATE TABLE bare (id int, place point); INSERT INTO bare VALUES (1, '(1,2)')`)
	b.launch("postgres", Config{Tables: []string{"bare"}})
	b.awaitFailure("bare", "wal_level", "--refresh")
	b.launch("postgres", Config{Tables: []string{"curved", "bare"}, Refresh: 50 * time.Millisecond})
	b.awaitFailure("curved", "cannot hold")
	for _, script := range []string{
		"INSERT INTO bare VALUES (2, '(3,4)')", "DROP EXTENSION postgis CASCADE",
		"ALTER TABLE bare ADD note text DEFAULT 'x'", "TRUNCATE bare",
	} {
		b.exec(script)
		b.compare(script, "bare")
		since := time.Now()
		b.await("AsOf moves", func() bool { return b.mirror.Latest().View.AsOf.After(since) })
	}
}

func TestNeverASynchronousStandby(t *testing.T) {
	b := newFixture(t, 15)
	b.exec("CREATE TABLE good (id int PRIMARY KEY)")
	b.start("good")
	b.configure("synchronous_standby_names", "ANY 1 (*)")
	b.awaitFailure("good", "synchronous_standby_names", "--refresh")
	b.awaitNothingLeft()
}
