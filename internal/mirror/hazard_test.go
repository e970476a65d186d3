package mirror

import (
	"testing"
	"time"
)

// Each script changes a table's rows, or their text, with no word of it in the
// stream, and is one transaction that leaves the table defined as it was.
func TestChangesThatTheStreamOmits(t *testing.T) {
	b := newBench(t, "wal_level=logical")
	b.exec(`CREATE TYPE mood AS ENUM ('calm', 'busy');
		CREATE TYPE size AS ENUM ('small');
		CREATE TYPE tone AS ENUM ('low', 'high');
		CREATE TYPE visit AS (n int, mood mood);
		CREATE DOMAIN some_size AS size;
		CREATE TYPE tones AS RANGE (subtype = tone);
		CREATE SCHEMA open;
		CREATE TABLE open.wide (id int PRIMARY KEY, visits visit[] DEFAULT '{"(1,calm)"}', sizes some_size[] DEFAULT '{small}',
			tones tones_multirange DEFAULT '{[low,high]}');
		CREATE TABLE open.narrow (id int PRIMARY KEY);
		CREATE TABLE split (id int PRIMARY KEY) PARTITION BY RANGE (id);
		CREATE TABLE middle PARTITION OF split DEFAULT PARTITION BY RANGE (id);
		CREATE TABLE part PARTITION OF middle DEFAULT;
		INSERT INTO open.wide VALUES (0);
		CREATE PUBLICATION given FOR TABLE split, TABLES IN SCHEMA open`)
	if err := b.start("postgres", Config{Tables: []string{"open.wide", "open.narrow", "part"}, Publication: "given"}); err != nil {
		t.Fatal(err)
	}
	for _, script := range []string{
		"ALTER TABLE open.wide SET UNLOGGED; INSERT INTO open.wide VALUES (1); ALTER TABLE open.wide SET LOGGED",
		"ALTER TABLE open.narrow SET UNLOGGED; INSERT INTO open.narrow VALUES (1); ALTER TABLE open.narrow SET LOGGED",
		"ALTER TABLE open.wide SET SCHEMA public; INSERT INTO wide VALUES (2); ALTER TABLE wide SET SCHEMA open",
		"ALTER PUBLICATION given DROP TABLES IN SCHEMA open; INSERT INTO open.wide VALUES (3); ALTER PUBLICATION given ADD TABLES IN SCHEMA open",
		"ALTER TABLE split DETACH PARTITION middle; INSERT INTO part VALUES (1); ALTER TABLE split ATTACH PARTITION middle DEFAULT",
		"ALTER TYPE mood RENAME VALUE 'calm' TO 'quiet'",
		"ALTER TYPE size RENAME VALUE 'small' TO 'tiny'",
		"ALTER TYPE tone RENAME VALUE 'low' TO 'deep'",
		"ALTER TYPE visit ADD ATTRIBUTE note text",
	} {
		b.exec(script)
		b.compare(script)
	}
}

// The mirror locks one table and waits for another, and a migration does the reverse.
func TestGivesWayToAMigration(t *testing.T) {
	for name, refresh := range map[string]time.Duration{"publishing": 0, "loading": 50 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, "wal_level=logical", "deadlock_timeout=1h")
			b.exec("CREATE TABLE one (id int PRIMARY KEY); CREATE TABLE two (id int PRIMARY KEY)")
			b.exec("BEGIN; SET LOCAL lock_timeout = '1min'; LOCK two")
			started := make(chan error, 1)
			go func() { started <- b.start("postgres", Config{Tables: []string{"one", "two"}, Refresh: refresh}) }()
			b.await("the mirror waits", func() bool { return len(b.upstreamRows("SELECT 1 FROM pg_locks WHERE NOT granted")) > 0 })
			b.exec("ALTER TABLE one ADD n int; INSERT INTO one VALUES (1, 2); COMMIT")
			if err := <-started; err != nil {
				t.Fatal(err)
			}
			b.compare("the migration")
		})
	}
}

// To a snapshot that is older than TRUNCATE, the table looks empty.
func TestRefreshOutlastsTruncation(t *testing.T) {
	b := newBench(t)
	b.exec("CREATE TABLE reloaded (note text); INSERT INTO reloaded VALUES ('old')")
	b.exec("BEGIN; TRUNCATE reloaded; INSERT INTO reloaded VALUES ('new')")
	started := make(chan error, 1)
	go func() { started <- b.start("postgres", Config{Tables: []string{"reloaded"}, Refresh: time.Hour}) }()
	b.await("the mirror waits", func() bool { return len(b.upstreamRows("SELECT 1 FROM pg_locks WHERE NOT granted")) > 0 })
	b.exec("COMMIT")
	if err := <-started; err != nil {
		t.Fatal(err)
	}
	if rows := b.db.NewSession().Snapshot().Table(b.mirror.View().Tables[0].Local.OID).Len(); rows != 1 {
		t.Errorf("got %d rows", rows)
	}
}

func TestFunctionsInGeneratedColumns(t *testing.T) {
	b := newBench(t, "wal_level=logical")
	b.exec(`CREATE FUNCTION place(x float8) RETURNS geometry IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN ST_Point(x, 0); END';
		CREATE TABLE made (x float8 PRIMARY KEY, geom geometry GENERATED ALWAYS AS (place(x)) STORED);
		INSERT INTO made VALUES (1);
		CREATE ROLE reader LOGIN REPLICATION; GRANT SELECT ON made TO reader;
		CREATE PUBLICATION given FOR TABLE made;
		REVOKE EXECUTE ON FUNCTION place FROM PUBLIC`)
	config := Config{Tables: []string{"made"}, Publication: "given"}
	b.refuses("reader", config, "generated columns", "permission denied")
	b.exec("GRANT EXECUTE ON FUNCTION place TO reader")
	if err := b.start("reader", config); err != nil {
		t.Fatal(err)
	}
	first := b.mirror.View().Tables[0].Local
	b.exec("INSERT INTO made VALUES (2)")
	b.compare("an insertion")
	if b.mirror.View().Tables[0].Local != first {
		t.Error("an insertion made the mirror load again")
	}
}

func TestSetsItsOwnTimeouts(t *testing.T) {
	b := newBench(t)
	b.exec("CREATE TABLE bare (id int); ALTER ROLE postgres SET idle_session_timeout = '1h'; ALTER ROLE postgres SET statement_timeout = '1h'")
	if err := b.start("postgres", Config{Tables: []string{"bare"}, Refresh: time.Hour}); err != nil {
		t.Fatal(err)
	}
	const query = `SELECT concat_ws(' ', current_setting('idle_session_timeout'), current_setting('statement_timeout'),
		current_setting('tcp_keepalives_idle')::int + current_setting('tcp_keepalives_interval')::int * current_setting('tcp_keepalives_count')::int)`
	conn, err := b.mirror.connect(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer hangUp(conn.PgConn())
	var got string
	if err := conn.QueryRow(t.Context(), query).Scan(&got); err != nil || got != "0 0 120" {
		t.Errorf("got %q, %v", got, err)
	}
}
