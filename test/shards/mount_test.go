package shards

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

const createSites = `CREATE TABLE "My sites" (id int GENERATED ALWAYS AS IDENTITY, "50% code" text, seen timestamptz,
	tags jsonb, geom geometry(Point), PRIMARY KEY ("50% code", id))`

func fillSites(from, to int) string {
	return fmt.Sprintf(`INSERT INTO "My sites" OVERRIDING SYSTEM VALUE
		SELECT i, 'a\''' || i %% 4, CASE WHEN i %% 2 = 0 THEN timestamptz '2020-02-03 04:05:06.7Z' END, jsonb_build_object('i', i),
			ST_Point(sin(i), cos(i)) FROM generate_series(%d, %d) i`, from, to)
}

func TestMountRefusesShardsThatDoNotMatch(t *testing.T) {
	c := startCluster(t, pgtest.PostGIS(t), createSites)
	for _, fault := range []struct{ change, undo string }{
		{`ALTER TABLE "My sites" ADD more int`, `ALTER TABLE "My sites" DROP more`},
		{`ALTER TABLE "My sites" RENAME TO other`, `ALTER TABLE other RENAME TO "My sites"`},
		{`ALTER TABLE "My sites" DROP CONSTRAINT "My sites_pkey"`, `ALTER TABLE "My sites" ADD PRIMARY KEY ("50% code", id)`},
		{`CREATE TABLE extra (id int)`, `DROP TABLE extra`},
	} {
		run(t, c.shards[1], fault.change)
		expectError(t, c.tryMount(t, 3), "42P16", c.servers[1].Addr())
		run(t, c.shards[1], fault.undo)
	}

	alias := strings.Replace(c.servers[0].Addr(), "127.0.0.1", "localhost", 1)
	expectError(t, c.tryMount(t, 2, "--shard", alias), "22023", alias, "are one server")

	run(t, c.shards[0], fillSites(1, 10))
	run(t, c.shards[2], fillSites(10, 20)+`; UPDATE "My sites" SET tags = NULL`)
	expectError(t, c.tryMount(t, 3), "23505", c.servers[0].Addr(), c.servers[2].Addr())
	expectError(t, c.tryMount(t, 3, "--rebalance"), "23505", c.servers[0].Addr(), c.servers[2].Addr())

	c.servers[2].Kill()
	expectError(t, c.tryMount(t, 3), "08", c.servers[2].Addr())
	expect(t, c.hub, "SELECT count(*) FROM pg_foreign_server", "0")
}

// The rows start wherever they were loaded, in a database that orders text otherwise than pgknn.
func TestAddingAShard(t *testing.T) {
	for _, major := range []int{15, 18} {
		t.Run(fmt.Sprintf("pg%d", major), func(t *testing.T) {
			c := startCluster(t, pgtest.Shared(t, major).DatabaseIn(t, pgtest.ICUEnUS), createSites)
			run(t, c.shards[0], fillSites(1, 3500))
			run(t, c.shards[1], fillSites(3501, 4000))
			c.mount(t, 2, "--name", "All of it")
			run(t, c.hub, `SET DateStyle = 'SQL, DMY'; CREATE TABLE wanted AS TABLE "All of it"."My sites"`)
			c.checkSites(t, 2)

			// A move that was cut short has left some rows on two shards.
			run(t, c.shards[2], fillSites(1, 30))
			run(t, c.hub, `CREATE TABLE texts AS SELECT w::text FROM wanted w; DROP TABLE wanted; CALL "All of it".unmount()`)
			c.mount(t, 3, "--name", "All of it", "--rebalance")
			run(t, c.hub, `CREATE TABLE wanted AS SELECT (w::"All of it"."My sites").* FROM texts`)
			c.checkSites(t, 1)
			for i, shard := range c.shards {
				if has := number(t, shard, `SELECT count(*) FROM "My sites"`); has < 1200 || has > 1470 {
					t.Errorf("shard %d has %v of 4,000 rows", i+1, has)
				}
			}
		})
	}
}

// checkSites compares the shards' rows with the table "wanted", and finds some by key, each on so many shards.
func (c *cluster) checkSites(t *testing.T, shardsRead int) {
	t.Helper()
	const sites = `"All of it"."My sites"`
	expect(t, c.hub, "SELECT count(*), count(w.id) FROM "+sites+" s LEFT JOIN wanted w ON s::text = w::text", "4000|4000")
	for _, id := range []int{1, 2, 3, 4, 5, 3998, 3999, 4000} {
		key := fmt.Sprintf(`%d, 'a\''%d'`, id, id%4)
		lookUp := "SELECT tags FROM " + sites + ` WHERE (id, "50% code") = (` + key + ")"
		expect(t, c.hub, lookUp, fmt.Sprintf(`{"i": %d}`, id))
		if scans := c.foreignScans(t, lookUp); len(scans) != shardsRead {
			t.Errorf("%s reads %d shards, want %d", lookUp, len(scans), shardsRead)
		}
	}
}

func TestNewRowsKeepKeysUniqueWhereverOldOnesLie(t *testing.T) {
	c := startCluster(t, pgtest.PostGIS(t), "CREATE TABLE t (id int PRIMARY KEY)")
	run(t, c.shards[0], "INSERT INTO t SELECT generate_series(1, 10)")
	c.mount(t, 3)
	for id := 1; id <= 10; id++ {
		refused(t, c.hub, fmt.Sprintf("INSERT INTO pgknn.t VALUES (%d)", id), "23505")
	}
	run(t, c.hub, "INSERT INTO pgknn.t SELECT generate_series(11, 40)")
	expect(t, c.hub, "SELECT count(*), count(DISTINCT tableoid) FROM pgknn.t", "40|3")
}

func TestBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--shard a:1 --shard a:1":   "listed twice",
		"--shard a":                 "a host and a port",
		"--shard a$$:1":             "not the address of a shard",
		"--shard a:1 --address b:2": "address",
		"--rebalance":               "no shards",
	} {
		out, err := servertest.Command(t, append([]string{"fdw"}, strings.Fields(flags)...)...).CombinedOutput()
		if err == nil || !strings.Contains(string(out), want) {
			t.Errorf("%s gave %v and %q, want a failure with %q", flags, err, out, want)
		}
	}
}
