package mirror

import (
	"testing"
	"time"
)

// Each script changes a table's rows, or their text, with no word of it in the
// stream, and is one transaction that leaves the table defined as it was.
func TestChangesThatTheStreamOmits(t *testing.T) {
	b := newFixture(t, 15)
	b.exec(`CREATE TYPE mood AS ENUM ('calm', 'busy');
		CREATE TYPE size AS ENUM ('small');
		CREATE TYPE tone AS ENUM ('low', 'high');
		CREATE TYPE visit AS (n int, mood mood);
		CREATE DOMAIN some_size AS size;
		CREATE TYPE tones AS RANGE (subtype = tone);
		CREATE SCHEMA open;
		CREATE TABLE open.wide (id int PRIMARY KEY, visits visit[] DEFAULT '{"(1,calm)"}',
		sizes some_size[] DEFAULT '{small}',
			tones tones_multirange DEFAULT '{[low,high]}');
		CREATE TABLE open.narrow (id int PRIMARY KEY);
		CREATE TABLE split (id int PRIMARY KEY) PARTITION BY RANGE (id);
		CREATE TABLE middle PARTITION OF split DEFAULT PARTITION BY RANGE (id);
		CREATE TABLE part PARTITION OF middle DEFAULT;
		INSERT INTO open.wide VALUES (0);
		CREATE PUBLICATION given FOR TABLE split, TABLES IN SCHEMA open`)
	b.startAs("postgres", Config{Tables: []string{"open.wide", "open.narrow", "part"}, Publication: "given"})
	for _, script := range []string{
		"ALTER TABLE open.wide SET UNLOGGED; INSERT INTO open.wide VALUES (1); ALTER TABLE open.wide SET LOGGED",
		"ALTER TABLE open.narrow SET UNLOGGED; INSERT INTO open.narrow VALUES (1); ALTER TABLE open.narrow SET LOGGED",
		"ALTER TABLE open.wide SET SCHEMA public; INSERT INTO wide VALUES (2); ALTER TABLE wide SET SCHEMA open",
		"ALTER PUBLICATION given DROP TABLES IN SCHEMA open; INSERT INTO open.wide VALUES (3); " +
			"ALTER PUBLICATION given ADD TABLES IN SCHEMA open",
		"ALTER TABLE split DETACH PARTITION middle; INSERT INTO part VALUES (1); " +
			"ALTER TABLE split ATTACH PARTITION middle DEFAULT",
		"ALTER PUBLICATION given SET (publish = 'update'); INSERT INTO part VALUES (2); " +
			"ALTER PUBLICATION given SET (publish = 'insert, update, delete, truncate')",
		"ALTER TYPE mood RENAME VALUE 'calm' TO 'quiet'",
		"ALTER TYPE size RENAME VALUE 'small' TO 'tiny'",
		"ALTER TYPE tone RENAME VALUE 'low' TO 'deep'",
		"ALTER TYPE visit ADD ATTRIBUTE note text",
	} {
		b.exec(script)
		b.compare(script)
	}
	b.exec("CREATE TABLE heir () INHERITS (open.narrow); INSERT INTO heir VALUES (9)")
	if _, obstacle := b.at("narrow"); obstacle == NoObstacle {
		t.Error("a table's first child goes unnoticed")
	}
}

// A load has locked one table and waits for another, and a migration does the reverse.
func TestGivesWayToAMigration(t *testing.T) {
	b := newFixture(t, 15)
	b.configure("deadlock_timeout", "1h")
	b.exec("CREATE TABLE one (id int PRIMARY KEY); CREATE TABLE two (id int PRIMARY KEY)")
	b.exec("BEGIN; SET LOCAL lock_timeout = '1min'; LOCK two")
	b.launch("postgres", Config{Tables: []string{"one", "two"}, Refresh: 50 * time.Millisecond})
	b.awaitLockWait()
	b.exec("ALTER TABLE one ADD n int; INSERT INTO one VALUES (1, 2); COMMIT")
	b.awaitLoaded()
	b.compare("the migration")
}

// To a snapshot that is older than TRUNCATE, the table looks empty.
func TestRefreshOutlastsTruncation(t *testing.T) {
	b := newFixture(t, 15)
	b.exec("CREATE TABLE reloaded (note text); INSERT INTO reloaded VALUES ('old')")
	b.exec("BEGIN; TRUNCATE reloaded; INSERT INTO reloaded VALUES ('new')")
	b.launch("postgres", Config{Tables: []string{"reloaded"}, Refresh: time.Hour})
	b.awaitLockWait()
	b.exec("COMMIT")
	b.awaitLoaded()
	if rows := rowsOf(b.mirror.Latest(), "reloaded"); len(rows) != 1 {
		t.Errorf("got %q", rows)
	}
}
