package test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// The points lie on a small grid, so that distances tie and are exact. Some are NULL or EMPTY.
const createGrids = `
	CREATE TABLE big AS SELECT i * 7 % 3001 AS id, nullif(i % 9, 8) AS g, nullif(i * i % 101, 0) AS v, 'n' || i * 13 % 500 AS name,
		CASE WHEN i % 40 = 0 THEN 'POINT EMPTY'::geometry WHEN i % 40 > 1 THEN ST_Point(i * i % 47, i * 11 % 43) END AS geom
		FROM generate_series(1, 3000) i;
	CREATE TABLE few AS SELECT id + 5000 AS id, g, v, name, ST_Translate(geom, 0.5, 0) AS geom FROM big WHERE id < 25 OR id = 280;
	ALTER TABLE big ADD PRIMARY KEY (id);
	CREATE INDEX ON big (v);
	CREATE INDEX ON big (g, name);
	ANALYZE big, few`

// orderTemplates are the spellings of a limit on ordered rows that the planner may move
// to an index. Each has one right answer, whatever stands for its words in capitals.
var orderTemplates = []string{
	"SELECT id, TO_PLACE AS d FROM big b WHERE FILTER ORDER BY d WAY, id WAY LIMIT COUNT",
	"SELECT TO_PLACE FROM big b WHERE FILTER ORDER BY 1 WAY LIMIT COUNT",
	"SELECT id FROM (SELECT id, ST_Distance(geom, PLACE) AS d FROM big b WHERE FILTER) s ORDER BY floor(d) WAY, id LIMIT COUNT",
	"SELECT id FROM (TABLE big UNION ALL TABLE few) b WHERE FILTER ORDER BY TO_PLACE WAY, id LIMIT COUNT",
	"SELECT id, TO_PLACE FROM big b WHERE FILTER UNION ALL SELECT -id, TO_PLACE FROM few b UNION ALL SELECT 0, 1 ORDER BY 2 WAY, 1 LIMIT COUNT",
	"SELECT v, id FROM big b WHERE FILTER UNION ALL SELECT g, -id FROM big b WHERE FILTER ORDER BY 1 WAY, 2 WAY LIMIT COUNT",
	"SELECT a.id, b.id FROM few a JOIN big b ON PAIR WHERE FILTER ORDER BY BETWEEN WAY, a.g, b.v WAY, 1, 2 LIMIT COUNT",
	"SELECT DISTINCT ON (a.id) a.id, b.id FROM few a JOIN big b ON PAIR WHERE FILTER ORDER BY a.id WAY, BETWEEN WAY, b.id WAY",
	"SELECT DISTINCT ON (GROUPING) GROUPING, a.id, b.id FROM few a, big b WHERE PAIR AND FILTER ORDER BY GROUPING, BETWEEN, 2, 3",
	"SELECT GROUPING, EXTREME(BETWEEN) FROM few a, big b WHERE PAIR AND FILTER GROUP BY 1 ORDER BY 1",
	"SELECT EXTREME(BETWEEN) FROM few a, big b WHERE PAIR AND FILTER",
	"SELECT EXTREME(TO_PLACE), EXTREME(v), EXTREME(id), EXTREME(name) FROM big b WHERE FILTER",
	"SELECT a.id, (SELECT EXTREME(BETWEEN) FROM big b WHERE PAIR AND FILTER) FROM few a ORDER BY 1",
	"SELECT id, row_number() OVER w, dense_rank() OVER w FROM big b WHERE FILTER WINDOW w AS (ORDER BY SAME, id) ORDER BY SAME, id LIMIT COUNT",
	"SELECT SAME, rank() OVER (ORDER BY SAME WAY) FROM big b WHERE FILTER ORDER BY 1 WAY LIMIT COUNT",
	"SELECT SAME, rank() OVER (ORDER BY SAME), cume_dist() OVER (ORDER BY SAME), count(*) OVER () FROM big b WHERE FILTER ORDER BY 1 LIMIT COUNT",
	"SELECT SAME, rank() OVER (ORDER BY v), row_number() OVER (ORDER BY SAME, id) FROM big b WHERE FILTER ORDER BY 1, id LIMIT COUNT",
	`SELECT a.id, n.* FROM few a, LATERAL (SELECT id, row_number() OVER (ORDER BY ST_Distance(b.geom, a.geom), id) FROM big b
		WHERE PAIR AND FILTER ORDER BY ST_Distance(b.geom, a.geom), id LIMIT COUNT) n ORDER BY 1, 2`,
	"SELECT id FROM few a WHERE EXISTS (SELECT FROM big b WHERE ST_DWithin(a.geom, b.geom, 4) AND FILTER) ORDER BY 1",
	"SELECT count(*), count(DISTINCT id) FROM (SELECT id FROM big b WHERE FILTER LIMIT 40) s",
	"SELECT v FROM big b WHERE FILTER ORDER BY v WAY LIMIT COUNT",
	"SELECT id FROM big b WHERE FILTER ORDER BY g WAY, name WAY, v::float8 - 50 WAY, id",
}

// fillOrder fills in one of orderTemplates.
func (g *generator) fillOrder(template string) string {
	number := func(below int) string { return strconv.Itoa(g.IntN(below)) }
	place := func() string { return "ST_Point(" + number(60) + ", " + number(50) + ")" }
	distance := func(to string) string {
		form := g.pick("%s", "%s", "%s / 4", "0.25 * %s", "round(%s / 8)", "round((%s * 3)::numeric, -1)", "(%s)::int", "%s * 0", "%s / -2")
		return fmt.Sprintf(form, "ST_Distance(b.geom, "+to+")")
	}
	test := func() string {
		return g.pick("true", "b.g = "+number(9), "b.v > "+number(101), "b.v IS NULL", "b.id < "+number(300), "b.geom IS NULL",
			"b.v = "+number(101), "ST_DWithin(b.geom, "+place()+", "+number(6)+")", "b.geom && ST_Expand("+place()+", 2)",
			"b.geom @ ST_SetSRID(ST_Expand("+place()+", 4), 3857)")
	}
	words := map[string]func() string{
		"TO_PLACE": func() string { return distance(place()) },
		"BETWEEN":  func() string { return distance("a.geom") },
		"PLACE":    place,
		"FILTER": func() string {
			return "(" + g.pick(test(), test(), "("+test()+") "+g.pick("= true", "= false", "IS TRUE", "IS NOT TRUE", "OR false"),
				test()+" OR "+test(), test()+" OR "+test()+" AND "+test()) + ")"
		},
		"PAIR": func() string {
			return g.pick("true", "true", "a.g = b.g", "a.v < b.v", "ST_DWithin(a.geom, b.geom, 3)")
		},
		"WAY":     func() string { return g.pick("", "", "DESC", "NULLS FIRST", "DESC NULLS LAST") },
		"COUNT":   func() string { return g.pick("1", "3", "70", "0", "5 OFFSET 4") },
		"EXTREME": func() string { return g.pick("min", "min", "max") },
	}
	text := strings.ReplaceAll(template, "GROUPING", g.pick("a.id", "a.g", "a.g + b.g", "b.g"))
	text = strings.ReplaceAll(text, "SAME", distance(place()))
	for _, word := range []string{"TO_PLACE", "BETWEEN", "PLACE", "FILTER", "PAIR", "WAY", "COUNT", "EXTREME"} {
		for strings.Contains(text, word) {
			text = strings.Replace(text, word, words[word](), 1)
		}
	}
	return text
}

// TestRandomOrders compares with PostGIS, which has no spatial index here and so sorts every row.
func TestRandomOrders(t *testing.T) {
	theirs, ours := pgtest.Connect(t, pgtest.PostGIS(t)), pgtest.Connect(t, servertest.Start(t).URL())
	mustRun(t, theirs, createGrids)
	mustRun(t, ours, createGrids)
	g := newGenerator(*selectSeed)
	for i := range *selects {
		text := g.fillOrder(orderTemplates[i%len(orderTemplates)])
		want, err := answerOf(t, theirs.PgConn(), text, true)
		if err != nil {
			t.Fatalf("%s\n%v", text, err)
		}
		if got, err := answerOf(t, ours.PgConn(), text, true); err != nil || !slices.Equal(got, want) {
			t.Fatalf("%s\nerror: %v\npgknn:   %.400s\nPostGIS: %.400s", text, err, strings.Join(got, "; "), strings.Join(want, "; "))
		}
	}
}
