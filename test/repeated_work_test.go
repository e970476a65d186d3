package test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// step is a node of EXPLAIN (ANALYZE, FORMAT JSON), with what tells how much it did.
type step struct {
	Type     string  `json:"Node Type"`
	Rows     float64 `json:"Actual Rows"`
	Loops    float64 `json:"Actual Loops"`
	Patience float64 `json:"Scans Before Hashing"`
	Filter   string  `json:"Join Filter"`
	Plans    []step
}

// work estimates the rows that a plan touched, if each table has so many.
func (s step) work(tableRows float64) float64 {
	work := s.Rows * s.Loops
	switch {
	case s.Type == "Seq Scan" && s.Patience > 0:
		work = tableRows * min(s.Loops, s.Patience)
	case s.Type == "Seq Scan":
		work = tableRows * s.Loops
	case s.Type == "Nested Loop" && s.Filter != "":
		work = s.Plans[0].Rows * s.Plans[1].Rows * s.Loops
	}
	for _, child := range s.Plans {
		work += child.work(tableRows)
	}
	return work
}

func TestPlansDoNotRepeatWork(t *testing.T) {
	const rows = 2000
	const few, linear = 100, 100 * rows
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, `CREATE TABLE a AS SELECT i AS id, i % 10 AS g, 'N' || i AS name, point(i % 40, i / 40) AS at FROM generate_series(1, 2000) i;
		CREATE TABLE b AS SELECT id, id * 7 % 2000 AS a_id, id - 1 AS previous, lower(name) AS name FROM a;
		ALTER TABLE a ADD PRIMARY KEY (id)`)
	for query, most := range map[string]float64{
		"SELECT FROM a WHERE (id, g) NOT IN (SELECT a_id, id FROM b)":                                          linear,
		"SELECT FROM a WHERE EXISTS (SELECT FROM b WHERE upper(b.name) = a.name)":                              linear,
		"SELECT FROM a WHERE EXISTS (SELECT FROM b JOIN b c ON c.id = b.previous WHERE b.a_id = a.id)":         linear,
		"SELECT FROM a WHERE EXISTS (SELECT FROM (SELECT max(id) FROM b GROUP BY a_id) s WHERE max = a.id)":    linear,
		"SELECT (SELECT count(*) FROM b WHERE b.a_id = a.id) FROM a WHERE id % 1 = 0 AND g * 0 = 0":            linear,
		"SELECT (SELECT id FROM a x WHERE x.id < a.id ORDER BY id DESC LIMIT 1) FROM a":                        linear,
		"SELECT (SELECT max(id) FROM a x WHERE x.id < a.id) FROM a":                                            linear,
		"SELECT FROM a JOIN b ON a.id = b.a_id AND g = 1 OR b.a_id = a.id AND b.id < 9":                        linear,
		"SELECT FROM b JOIN a ON b.a_id = a.id OR b.previous = a.id":                                           linear,
		"WITH RECURSIVE r(n) AS (SELECT 2000 UNION ALL SELECT previous FROM b JOIN r ON id = n) SELECT FROM r": linear,

		"SELECT FROM a WHERE (id, g) IN ((1, 1), (2, 2))":                                             few,
		"SELECT FROM (TABLE a UNION ALL TABLE a) s WHERE id = 5":                                      few,
		"SELECT FROM (SELECT DISTINCT ON (id) * FROM a) s WHERE id = 5":                               few,
		"SELECT FROM (SELECT id, sum(g) OVER (PARTITION BY id) FROM a) s WHERE id = 5":                few,
		"SELECT min(id), max(id) FROM a WHERE id > 500":                                               few,
		"SELECT min(at <-> point(5, 5)), max(at <-> point(5, 5)) FROM a":                              few,
		"SELECT FROM a ORDER BY round(((at <-> point(5, 5)) / 2)::numeric, 1), id LIMIT 3":            few,
		"SELECT FROM (TABLE a UNION ALL TABLE a) s ORDER BY at <-> point(5, 5) LIMIT 3":               few,
		"SELECT x.id, min(x.at <-> y.at) FROM a x, a y WHERE x.id < 4 GROUP BY 1":                     few,
		"SELECT DISTINCT ON (x.id) y.id FROM a x, a y WHERE x.id < 4 ORDER BY x.id, x.at <-> y.at":    few,
		"SELECT FROM a WHERE id < 3 OR at <-> point(5, 5) < 1.5":                                      few,
		"SELECT rank() OVER (ORDER BY at <-> point(5, 5)) FROM a ORDER BY at <-> point(5, 5) LIMIT 3": few,
		"SELECT FROM a WHERE (at <-> point(5, 5) < 1.5) = true":                                       few,
		"SELECT FROM a WHERE (false OR at <-> point(5, 5) < 1.5) IS TRUE":                             few,
		"SELECT name FROM a WHERE id > 500 ORDER BY id LIMIT 10":                                      few,
	} {
		text := texts(t, conn, "EXPLAIN (ANALYZE, FORMAT JSON) "+query)[0]
		var top []struct{ Plan step }
		if err := json.Unmarshal([]byte(text), &top); err != nil {
			t.Fatalf("%v in\n%s", err, text)
		}
		if work := top[0].Plan.work(rows); work == 0 || work > most {
			t.Errorf("%s touches %g rows:\n%s", query, work, strings.Join(texts(t, conn, "EXPLAIN ANALYZE "+query), "\n"))
		}
	}
}

func TestRegionsReadFewLeaves(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, "CREATE TABLE p AS SELECT ST_Point(i % 200, i / 200, 3857) AS geom FROM generate_series(1, 40000) i")
	for _, query := range []string{
		"SELECT FROM p WHERE geom && ST_MakeEnvelope(5, 5, 7, 7)", // the box has no SRID
		"SELECT FROM p WHERE ST_DWithin(geom, ST_Point(99, 99, 3857), 30) LIMIT 1",
	} {
		text := texts(t, conn, "EXPLAIN (ANALYZE, FORMAT JSON) "+query)[0]
		var top []struct{ Plan planned }
		if err := json.Unmarshal([]byte(text), &top); err != nil {
			t.Fatalf("%v in\n%s", err, text)
		}
		scan := top[0].Plan
		for len(scan.Plans) > 0 {
			scan = scan.Plans[0]
		}
		if scan.Leaves < 1 || scan.Leaves > 10 {
			t.Errorf("%s reads %g leaves:\n%s", query, scan.Leaves, text)
		}
	}
}

// Each of these is small, but a rewrite that copied or planned a level twice would never finish it.
func TestNestingDoesNotMultiplyPlanning(t *testing.T) {
	conn := pgtest.Connect(t, servertest.StartWith(t, servertest.Options{MaxMegabytes: refusalMegabytes}).URL())
	mustRun(t, conn, "CREATE TABLE t AS SELECT i AS x, point(i, 0) AS at FROM generate_series(1, 9) i")
	nest := func(core, level string) string {
		for range 20 {
			core = strings.Replace(level, "…", core, 1)
		}
		return core
	}
	const wide = "SELECT greatest(x, x, x, x, x, x, x, x) AS x FROM (…) s"
	for _, query := range []string{
		nest("SELECT x FROM t UNION ALL SELECT x FROM t", wide) + " ORDER BY 1 DESC LIMIT 1",
		nest("SELECT x FROM t", wide) + " WHERE x > 8",
		nest("TABLE t", "SELECT DISTINCT ON (a.x) a.* FROM (…) a, t b ORDER BY a.x, a.at <-> b.at") + " OFFSET 8",
		nest("SELECT x FROM t", "SELECT a.x, min(point(a.x, 0) <-> b.at) FROM (…) a, t b GROUP BY 1") + " HAVING a.x = 9",
	} {
		sameText(t, strings.Join(texts(t, conn, "SELECT x::text FROM ("+query+") q"), " "), "9")
	}
}

func TestLimitBoundsASortOfTiedDistances(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t, "--max-query-memory", "8MB").URL())
	mustRun(t, conn, "CREATE TABLE t (x int, at point)")
	for range 10 {
		mustRun(t, conn, "INSERT INTO t SELECT i + (SELECT count(*) FROM t), point(i, 0) FROM generate_series(1, 20000) i")
	}
	got := texts(t, conn, "SELECT x::text FROM t ORDER BY floor((at <-> point(0, 0)) / 1e6), t.x DESC LIMIT 2")
	sameText(t, strings.Join(got, " "), "200000 199999")
}

func TestNearestOfAComputedGroupIsHashed(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, `CREATE TABLE m AS SELECT i AS id, 'K' || i % 10000 AS code, ST_Point(i * 7919 % 10007, i * 4729 % 8009) AS geom
		FROM generate_series(1, 30000) i`)
	plan := strings.Join(texts(t, conn, `EXPLAIN SELECT DISTINCT ON (a.id) a.id, b.id FROM m a JOIN m b ON lower(a.code) = lower(b.code)
		AND a.id <> b.id WHERE a.id <= 300 ORDER BY a.id, ST_Distance(a.geom, b.geom), b.id`), "\n")
	if !strings.Contains(plan, "Hash Join") {
		t.Errorf("each probe would walk a third of the tree:\n%s", plan)
	}
}
