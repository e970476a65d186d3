package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

var strategyQueries = flag.Int("strategy-queries", 60, "how many queries TestStrategiesAgree tries on each kind of column")

// placeKind is a kind of column to search. Its SQL reads x and y, which lie on a
// grid so that distances tie.
type placeKind struct {
	name     string
	place    string
	empty    string
	distance string   // between %[1]s and %[2]s
	knnArgs  string   // "-" if KNN() has no such distance
	regions  []string // filters on the place b.place, with the target %[1]s
	far      float64  // a distance within which some of the rows lie
}

var placeKinds = []placeKind{
	{"plane", "ST_Point(x, y)", "'POINT EMPTY'", "%[1]s <-> %[2]s", "", []string{
		"ST_DWithin(b.place, %[1]s, 5)", "ST_DWithin(ST_Point(3, 4), b.place, 5)", "b.place <-> %[1]s >= 13",
		"b.place && ST_MakeEnvelope(0, 0, 9, 9)", "ST_X(b.place) > 20 AND ST_Y(b.place) <= -7",
		"ST_Intersects(b.place, 'POLYGON((0 0, 20 0, 20 20, 0 0))') AND b.place && ST_MakeEnvelope(5, 0, 30, 9)",
	}, 5},
	{"shapes", "CASE id % 3 WHEN 0 THEN ST_Point(x, y) WHEN 1 THEN ST_MakeEnvelope(x, y, x + 2, y + 1) ELSE ST_MakeLine(ST_Point(x, y), ST_Point(x + 3, y - 4)) END",
		"'LINESTRING EMPTY'", "ST_Distance(%[2]s, %[1]s)", "", []string{
			"ST_DWithin(b.place, %[1]s, 5)", "ST_Distance(b.place, %[1]s) > 13",
			"b.place && ST_MakeEnvelope(0, 0, 9, 9) AND b.place && ST_MakeEnvelope(10, 0, 19, 9)",
		}, 5},
	{"sphere", "ST_Point(x * 6, y * 3)::geography", "'POINT EMPTY'", "%[1]s <-> %[2]s", "", []string{
		"ST_DWithin(b.place, %[1]s, 2e6)", "ST_DWithin(b.place, 'POINT(180 60)', 3e6, false)", "ST_Distance(b.place, %[1]s) > 5e6",
		"ST_X(b.place::geometry) >= 120 AND ST_Y(b.place::geometry) < -30", "b.place::geometry && ST_MakeEnvelope(-180, 30, -90, 90, 4326)",
	}, 2e6},
	{"spheroid", "ST_Point(x * 6, y * 3)::geography", "'POINT EMPTY'", "ST_Distance(%[1]s, %[2]s)", "-", []string{
		"ST_DWithin(b.place, %[1]s, 2e6)", "b.place <-> %[1]s < 2e6",
	}, 2e6},
	{"cast", "ST_Point(x * 6, y * 3, 4326)", "'SRID=4326;POINT EMPTY'", "%[1]s::geography <-> %[2]s::geography", ", metric => 'sphere'", []string{
		"ST_DWithin(b.place::geography, %[1]s::geography, 2e6)", "ST_X(b.place) > 120",
	}, 2e6},
	{"vector", "ARRAY[x, y, id % 3, id % 2, x - y]", "NULL", "%[1]s <-> %[2]s", "", []string{"b.place <-> %[1]s <= 9"}, 9},
}

// rowFilters pass many rows, few rows, rows that are all in one corner, or none.
// Those that read a are correlated.
var rowFilters = []string{
	"true", "b.luck < 0.3", "b.luck < 0.004", "b.keyed = 7", "b.keyed BETWEEN 3 AND 5", "b.keyed IN (1, 2, 2, NULL)",
	"b.x < -28 AND b.y > 25", "b.id % 97 = 0", "b.luck > 2", "b.kind IS NULL",
	"b.id <> a.id", "b.kind = a.kind", "b.kind = a.kind AND b.luck > a.luck", "b.keyed = a.keyed", "b.x = a.y AND b.luck < 0.5", "a.luck < 0.5",
}

func (k placeKind) table(name string, rows int) string {
	return fmt.Sprintf(`CREATE TABLE %[1]s AS
		SELECT id, x, y, random() AS luck, floor(random() * 200)::int AS keyed, nullif(floor(random() * 6)::int, 0) AS kind,
			CASE WHEN id %% 41 = 0 THEN NULL WHEN id %% 43 = 0 THEN %[2]s ELSE %[3]s END AS place
		FROM (SELECT id, floor(random() * 61) - 30 AS x, floor(random() * 61) - 30 AS y FROM generate_series(1, %[4]d) id) s
		ORDER BY random();
		ALTER TABLE %[1]s ADD PRIMARY KEY (id);
		CREATE INDEX ON %[1]s (keyed);`, name, k.empty, k.place, rows)
}

// queries returns a search, and the same by brute force: its distance and filter
// are wrapped, so that no tree or index can serve them.
func (k placeKind) queries(r *rand.Rand) (search, bruteForce string) {
	choose := func(from ...string) string { return from[r.IntN(len(from))] }
	filter := choose(rowFilters...)
	if r.IntN(3) == 0 {
		filter += " AND " + strings.ReplaceAll(choose(k.regions...), "%[1]s", "a.place")
	}
	probes := choose(fmt.Sprintf("= %d", 39+r.IntN(6)), fmt.Sprintf("= %d", 1+r.IntN(30)), "<= 6", "<= 44")
	limit := choose("LIMIT 1", "LIMIT 5", "LIMIT 3 OFFSET 4", "LIMIT 40")
	if strings.HasPrefix(probes, "=") {
		limit = choose(limit, limit, "", "OFFSET 20")
	}
	direction, distance := choose("", "", "", " DESC", " DESC NULLS LAST"), fmt.Sprintf(k.distance, "b.place", "a.place")
	inner := fmt.Sprintf("SELECT b.id, %s AS d FROM t b WHERE %s ORDER BY d%s%s %s", distance, filter, direction, choose("", ", b.id", ", b.id + 0"), limit)
	if k.knnArgs != "-" && r.IntN(2) == 0 {
		args := k.knnArgs
		within := choose("true", "true", fmt.Sprintf("distance < %g", k.far), fmt.Sprintf("distance >= %g", k.far))
		inner = fmt.Sprintf("SELECT b.id, distance AS d FROM %s('t', a.place, geom_column => 'place'%s) b WHERE %s AND %s ORDER BY distance%s %s",
			map[bool]string{false: "KNN", true: "KFN"}[direction != ""], args, filter, within, direction, limit)
		filter += fmt.Sprintf(" AND (%s) IS NOT NULL AND %s", distance, strings.Replace(within, "distance", "("+distance+")", 1))
	}
	outer := "SELECT concat_ws(' ', a.id, s.id, s.d) FROM probes a " + choose("LEFT ", "") + "JOIN LATERAL (%s) s ON true WHERE a.id " + probes
	return fmt.Sprintf(outer, inner),
		fmt.Sprintf(outer, fmt.Sprintf("SELECT b.id, (%s) + 0 AS d FROM t b WHERE coalesce(%s, false) ORDER BY d%s, b.id %s", distance, filter, direction, limit))
}

func texts(t *testing.T, conn *pgx.Conn, query string) []string {
	t.Helper()
	rows, _ := conn.Query(t.Context(), query, pgx.QueryExecModeSimpleProtocol)
	list, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		t.Fatalf("%s\n%v", query, err)
	}
	return list
}

func mustRun(t *testing.T, conn *pgx.Conn, script string) {
	t.Helper()
	if _, err := conn.Exec(t.Context(), script); err != nil {
		t.Fatalf("%s\n%v", script, err)
	}
}

func TestClosestPairs(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, conn, "SELECT setseed(0.25);"+placeKinds[0].table("t", 1500)+placeKinds[0].table("probes", 30))
	for _, filter := range rowFilters {
		for _, order := range []string{"LIMIT 40", "DESC NULLS LAST LIMIT 7"} {
			query := "SELECT coalesce(d::text, '') FROM (SELECT (a.place <-> b.place)%s AS d FROM t b, probes a WHERE %s ORDER BY d " + order + ") s"
			got, want := texts(t, conn, fmt.Sprintf(query, "", filter)), texts(t, conn, fmt.Sprintf(query, " + 0", filter))
			if !slices.Equal(got, want) {
				t.Errorf("with %s and %s: %v, not %v", filter, order, got, want)
			}
		}
	}
}

func TestStrategiesAgree(t *testing.T) {
	conn := pgtest.Connect(t, servertest.Start(t).URL())
	for seed, kind := range placeKinds {
		t.Run(kind.name, func(t *testing.T) {
			mustRun(t, conn, "SELECT setseed(0.25); DROP TABLE IF EXISTS t, probes;"+kind.table("t", 1500)+kind.table("probes", 50))
			r := rand.New(rand.NewPCG(uint64(seed), 5))
			for range *strategyQueries {
				search, bruteForce := kind.queries(r)
				want := texts(t, conn, bruteForce)
				for _, strategy := range []string{"auto", "index", "filter_first", "scan"} {
					mustRun(t, conn, "SET pgknn.strategy = "+strategy)
					got := texts(t, conn, search)
					for i := range max(len(got), len(want)) {
						if i >= min(len(got), len(want)) || got[i] != want[i] {
							t.Fatalf("under %s, %s\ngives %d rows, not %d; from row %d on: %q, not %q\n%s", strategy, search, len(got), len(want), i,
								got[i:min(i+3, len(got))], want[i:min(i+3, len(want))], strings.Join(texts(t, conn, "EXPLAIN ANALYZE "+search), "\n"))
						}
					}
				}
			}
		})
	}
}
