package test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// planned is a node of EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON).
type planned struct {
	Type      string   `json:"Node Type"`
	Strategy  string   `json:"Strategy"`
	Index     string   `json:"Index Name"`
	Lower     float64  `json:"Leaf Lower Bound"`
	Upper     float64  `json:"Leaf Upper Bound"`
	Estimated float64  `json:"Estimated Leaves"`
	Searches  float64  `json:"Searches"`
	Leaves    float64  `json:"Leaves Read"`
	Nodes     float64  `json:"Nodes Read"`
	Rejected  float64  `json:"Rows Removed by Filter"`
	Measured  float64  `json:"Rows Measured"`
	Changes   float64  `json:"Changes to filter_first"`
	Trees     float64  `json:"Temporary Trees"`
	Lost      []string `json:"Rejected Plans"`
	Plans     []planned
	// joined is set beneath a KNN join.
	joined bool
}

// searchIn returns the one search node in the plan of a query that it runs.
func searchIn(t *testing.T, conn *pgx.Conn, query string) planned {
	t.Helper()
	text := texts(t, conn, "EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) "+query)[0]
	var top []struct{ Plan planned }
	if err := json.Unmarshal([]byte(text), &top); err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	for nodes := []planned{top[0].Plan}; len(nodes) > 0; nodes = nodes[1:] {
		if strings.HasSuffix(nodes[0].Type, " Search") {
			return nodes[0]
		}
		for _, child := range nodes[0].Plans {
			child.joined = nodes[0].joined || nodes[0].Type == "KNN Join"
			nodes = append(nodes, child)
		}
	}
	t.Fatalf("no search in\n%s", text)
	return planned{}
}

func TestOptimizerChoices(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	vector := func(name, coordinate string) string {
		return fmt.Sprintf("CREATE TABLE %s AS SELECT ARRAY[%sx] AS v FROM (SELECT random() AS x FROM generate_series(1, 20000)) s;", name, strings.Repeat(coordinate+", ", 19))
	}
	mustRun(t, conn, `SELECT setseed(0.5);
		CREATE TABLE t AS SELECT id, x, random() AS luck, id % 5000 AS keyed, id % 50 AS kind, ST_Point(x, random()) AS geom
			FROM (SELECT id, random() AS x FROM generate_series(1, 100000) id) s;
		ALTER TABLE t ADD PRIMARY KEY (id);
		CREATE INDEX t_keyed ON t (keyed);
		CREATE TABLE probes AS SELECT * FROM t WHERE id <= 5000;`+vector("cloud", "random()")+vector("line", "x"))
	const nearest = "SELECT id FROM t b WHERE %s ORDER BY geom <-> ST_Point(0.9, 0.5) LIMIT 10"
	const join = "SELECT count(*) FROM probes a, LATERAL (SELECT id FROM t b WHERE %s ORDER BY b.geom <-> a.geom LIMIT 3) s"
	centre := "ARRAY[0.5" + strings.Repeat(", 0.5", 19) + "]::float8[]"
	fewNodes := func(s planned) bool { return s.Strategy == "index" && s.Nodes < 40 && s.Changes == 0 }
	for _, c := range []struct {
		name, query string
		holds       func(planned) bool
	}{
		{"no filter", fmt.Sprintf(nearest, "true"), func(s planned) bool {
			estimated := s.Leaves-1 <= s.Estimated && s.Estimated <= s.Leaves+1 && s.Estimated < s.Upper
			return fewNodes(s) && s.Searches == 1 && s.Leaves < s.Nodes && 1 < s.Lower && s.Lower < s.Upper && estimated && len(s.Lost) == 2
		}},
		{"a mild filter", fmt.Sprintf(nearest, "luck < 0.5"), fewNodes},
		{"a rare filter", fmt.Sprintf(nearest, "luck < 0.0001"), func(s planned) bool { return s.Strategy == "filter_first" && s.Measured < 30 }},
		{"a key", fmt.Sprintf(nearest, "keyed = 7"), func(s planned) bool { return s.Strategy == "filter_first" && s.Index == "t_keyed" && s.Measured == 20 }},
		{"matches that are all far away", fmt.Sprintf(nearest, "x < 0.05"), func(s planned) bool { return s.Strategy == "index" && s.Changes == 1 && s.Rejected < 10_000 }},
		{"a direction", fmt.Sprintf(nearest, "ST_X(geom) < 0.1"), fewNodes},
		{"a box", fmt.Sprintf(nearest, "geom && ST_MakeEnvelope(0, 0, 0.3, 0.3)"), fewNodes},
		{"a ring", fmt.Sprintf(nearest, "geom <-> ST_Point(0.9, 0.5) > 0.95"), func(s planned) bool { return s.Strategy == "index" && s.Nodes < 100 }},
		{"a limit on distance", "SELECT id FROM KNN('t', ST_Point(0.9, 0.5)) WHERE distance < 0.004", fewNodes},
		{"a limit on rank", "SELECT id FROM KNN('t', ST_Point(0.9, 0.5)) WHERE rank <= 3", fewNodes},
		{"one rank", "SELECT id FROM KNN('t', ST_Point(0.9, 0.5)) WHERE rank = 2", fewNodes},
		{"an algorithm on computed rows", "WITH m AS MATERIALIZED (TABLE probes) SELECT count(*) FROM probes a, KNN(m, a.geom, 2, algorithm => 'depth_first')",
			func(s planned) bool { return s.Trees == 1 }},
		{"a corridor through computed shapes", `WITH m AS MATERIALIZED (SELECT ST_Expand(geom, 0.01) FROM probes)
			SELECT count(*) FROM probes a, CORRIDOR(m, ST_MakeLine(a.geom, a.geom), 0)`, func(s planned) bool { return s.Trees == 1 }},
		{"a target from a join", "SELECT b.id FROM t b, probes a WHERE a.id = 5 AND b.id <> a.id ORDER BY a.geom <-> b.geom LIMIT 3", fewNodes},
		{"a second sort key", "SELECT id FROM t ORDER BY geom <-> ST_Point(0.9, 0.5), luck LIMIT 10", fewNodes},
		{"a join with itself", fmt.Sprintf(join, "b.id <> a.id"), func(s planned) bool { return s.joined && s.Strategy == "index" && s.Searches == 5000 && s.Trees == 0 }},
		{"a join with a rare filter", fmt.Sprintf(join, "b.luck < 0.01"), func(s planned) bool { return s.joined && s.Strategy == "filter_first" && s.Trees == 1 }},
		{"a join within groups", fmt.Sprintf(join, "b.kind = a.kind"), func(s planned) bool { return s.joined && s.Trees == 50 }},
		{"a join with matches far away", fmt.Sprintf(join, "b.x < 0.4"), func(s planned) bool { return s.Trees == 1 && s.Rejected < 1_000_000 }},
		{"a scalar subquery", "SELECT (SELECT id FROM t b WHERE b.id <> a.id ORDER BY b.geom <-> a.geom LIMIT 1) FROM probes a", func(s planned) bool { return s.joined }},
		{"a line in 20 dimensions", "SELECT distance FROM KNN('line', " + centre + ", 10)", fewNodes},
		{"a cloud in 20 dimensions", "SELECT distance FROM KNN('cloud', " + centre + ", 10)", func(s planned) bool { return s.Strategy == "scan" }},
	} {
		t.Run(c.name, func(t *testing.T) {
			if s := searchIn(t, conn, c.query); !c.holds(s) {
				t.Errorf("%+v", s)
			}
		})
	}
}

// A plan that is kept must change with its parameters, and with the table.
func TestKeptPlansFollow(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, `SELECT setseed(0.5);
		CREATE TABLE t AS SELECT id, (id % 1000 = 0)::int AS kind, ST_Point(random(), random()) AS geom FROM generate_series(1, 20000) id;
		CREATE INDEX ON t (kind);
		PREPARE nearest(int) AS SELECT id FROM t WHERE kind = $1 ORDER BY geom <-> ST_Point(0.5, 0.5) LIMIT 5`)
	strategies := func() []string {
		return []string{searchIn(t, conn, "EXECUTE nearest(0)").Strategy, searchIn(t, conn, "EXECUTE nearest(1)").Strategy}
	}
	if got := strategies(); !slices.Equal(got, []string{"index", "filter_first"}) {
		t.Errorf("for the common and the rare kind: %v", got)
	}
	mustRun(t, conn, "UPDATE t SET kind = 1 - kind")
	if got := strategies(); !slices.Equal(got, []string{"filter_first", "index"}) {
		t.Errorf("after the kinds have changed places: %v", got)
	}
}
