package searches

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/index"
)

// A trial is one frame of a rig.
type trial struct {
	*rig
	*frame
	random *rand.Rand
}

func TestSearchesAgreeWithPlainSQL(t *testing.T) {
	var script string
	var mirrored []string
	for _, f := range frames {
		script, mirrored = script+f.script(), append(mirrored, f.name+".homes", f.name+".shops")
	}
	g := startRig(t, script, mirrored...)
	for _, f := range frames {
		for _, conn := range []*pgx.Conn{g.postgis, g.standalone, g.gateway} {
			mustRun(t, conn, "SET search_path = "+f.name+", public")
		}
		for name, check := range map[string]func(trial, *testing.T){
			"legs": trial.legs, "passes": trial.passes, "reverse": trial.reverse, "meeting": trial.meeting, "ties": trial.ties,
		} {
			t.Run(f.name+"/"+name, func(t *testing.T) { check(trial{g, &f, rand.New(rand.NewPCG(2, 19))}, t) })
		}
	}
}

// placed returns the rows of a relation that are someone's neighbour, for PostGIS.
func (c trial) placed(relation string) string {
	return fmt.Sprintf("(SELECT id, geom%s FROM %s WHERE NOT ST_IsEmpty(geom::geometry))", c.cast, relation)
}

// shown returns a distance as it is compared. Those of points have PostGIS's bits.
func shown(distance, relation string) string {
	if strings.HasPrefix(relation, "parks") {
		return "round((" + distance + ")::numeric, 2)"
	}
	return distance
}

func (c trial) reverse(t *testing.T) {
	won := 0
	for _, pair := range [][2]string{
		{"homes", "shops"}, {"homes", ""}, {"homes_some", "shops_some"}, {"homes_some", ""}, {"shops", "homes"},
		{"homes", "homes"}, {"parks", "shops"}, {"homes", "parks"}, {"parks", ""},
	} {
		source, argument, rivals, others := pair[0], ", rivals => '"+pair[1]+"'", pair[1], ""
		if rivals == "" {
			argument, rivals, others = "", source, " AND r.id <> s.id"
		}
		wins := func(target, k string) string {
			return fmt.Sprintf("(SELECT count(*) FROM %s r WHERE s.geom <-> r.geom < s.geom <-> %s%s) < %s",
				c.placed(rivals), target, others, k)
		}
		for _, k := range []string{"1", "4"} {
			target := c.text("POINT", c.vertices(c.random, 1, !strings.Contains(source+rivals, "parks"))...)
			won += len(c.like(t,
				fmt.Sprintf("SELECT id, %s FROM RKNN('%s', $1, $2%s) WHERE id <> 7", shown("distance", source), source, argument),
				fmt.Sprintf("SELECT id, %s FROM %s s WHERE id <> 7 AND %s ORDER BY geom <-> $1%s, id",
					shown("geom <-> $1"+c.cast, source), c.placed(source), wins("$1"+c.cast, "$2"), c.cast),
				target, k))
		}
		c.like(t,
			fmt.Sprintf("SELECT o.id, count(s.id) FROM shops o LEFT JOIN LATERAL RKNN(%s, o.geom, 2%s) s ON true "+
				"WHERE o.id IN (0, 1, 2, 3) GROUP BY 1 ORDER BY 1", source, argument),
			fmt.Sprintf("SELECT o.id, (SELECT count(*) FROM %s s WHERE %s) FROM shops o WHERE o.id IN (0, 1, 2, 3) ORDER BY 1",
				c.placed(source), wins("o.geom"+c.cast, "2")))
	}
	if won < 500 {
		t.Errorf("the rows that were won come to only %d bytes", won)
	}
	c.like(t, "WITH few AS (SELECT * FROM shops WHERE id > 99) SELECT count(*) FROM RKNN(homes, $1, rivals => few)",
		"SELECT count(*) FROM "+c.placed("homes")+" s WHERE $1::text IS NOT NULL", c.text("POINT", c.vertex(1, 1)))
}

func (c trial) meeting(t *testing.T) {
	for _, source := range []string{"homes", "homes_some", "parks"} {
		for _, people := range []int{1, 2, 5} {
			members := c.vertices(c.random, people, source != "parks")
			var distances []string
			for _, m := range members {
				distances = append(distances, fmt.Sprintf("(geom <-> '%s'%s)", c.text("POINT", m), c.cast))
			}
			list, group := strings.Join(distances, ", "), c.text("MULTIPOINT", members...)
			for aggregate, figure := range map[string]string{"sum": strings.Join(distances, " + "), "max": "greatest(" + list + ")"} {
				plain := fmt.Sprintf("SELECT id, %s FROM %s s WHERE $1::text || $2::text IS NOT NULL AND %%s ORDER BY %s, id LIMIT 6",
					shown(figure, source), c.placed(source), figure)
				search := fmt.Sprintf("SELECT id, %s FROM KNN('%s', $1%%s, aggregate => $2) %%s", shown("distance", source), source)
				c.like(t, fmt.Sprintf(search, ", 6", ""), fmt.Sprintf(plain, "true"), group, aggregate)
				least := fmt.Sprint(2.1 * c.unit)
				c.like(t, fmt.Sprintf(search, "", "WHERE id % 7 = 0 AND distance > "+least+" ORDER BY distance LIMIT 6"),
					fmt.Sprintf(plain, "id % 7 = 0 AND "+figure+" > "+least), group, aggregate)
			}
		}
	}
	const pairs = " FROM shops a JOIN shops b ON b.id = a.id + 1 AND a.id >= 0, LATERAL "
	c.like(t, "SELECT a.id, m.id"+pairs+"KNN(homes, ST_Collect(a.geom::geometry, b.geom::geometry), 2, aggregate => 'max') m "+
		"WHERE a.id >= 0 AND b.id >= 0 ORDER BY 1, rank",
		fmt.Sprintf("SELECT a.id, m.id"+pairs+"(SELECT id, greatest(geom <-> a.geom%s, geom <-> b.geom%[1]s) d FROM %s h "+
			"ORDER BY 2, 1 LIMIT 2) m ORDER BY 1, d, 2", c.cast, c.placed("homes")))
}

func (c trial) ties(t *testing.T) {
	tied := 0
	for _, clause := range []string{
		"FETCH FIRST ROW WITH TIES", "FETCH FIRST 7 ROWS WITH TIES", "OFFSET 3 FETCH FIRST 2 ROWS WITH TIES",
		"FETCH FIRST 0 ROWS WITH TIES", "OFFSET 999 FETCH FIRST 2 ROWS WITH TIES", "FETCH FIRST 151 ROWS WITH TIES",
	} {
		target := c.text("POINT", c.vertices(c.random, 1, true)...)
		list := "id"
		if strings.HasPrefix(clause, "OFFSET") {
			list = "count(*)" // as SQL does not say which of equal rows are skipped
		}
		sorted := func(query string) string {
			return "SELECT " + list + " FROM (" + query + " " + clause + ") s ORDER BY 1"
		}
		plain := sorted("SELECT id FROM homes WHERE id <> -2 ORDER BY geom" + c.cast + " <-> $1")
		tied += strings.Count(c.like(t, plain, plain, target), ",")
		c.like(t, sorted("SELECT id FROM KNN(homes, $1) WHERE id % 2 = 0 ORDER BY distance"),
			sorted("SELECT id FROM "+c.placed("homes")+" h WHERE id % 2 = 0 ORDER BY geom <-> $1"), target)
		for _, query := range []string{
			sorted("SELECT id FROM homes ORDER BY nullif(id % 5, 0) DESC, id % 2"),
			sorted("SELECT DISTINCT ON (id / 2) id FROM homes ORDER BY id / 2, id"),
			fmt.Sprintf("SELECT s.id, count(*) FROM shops s, LATERAL (SELECT id FROM homes WHERE id >= 0 ORDER BY geom%s <-> s.geom%[1]s %s) h "+
				"WHERE s.id >= 0 GROUP BY 1 ORDER BY 1", c.cast, clause),
		} {
			c.like(t, query, query)
		}
	}
	if tied <= 150+6 {
		t.Error("no rows tied")
	}
}

// route returns a random route as text, and as the places along it.
func (c trial) route(t *testing.T, vertices []string) (string, *index.Route) {
	var xy []float64
	for _, number := range strings.Fields(strings.Join(vertices, " ")) {
		x, _ := strconv.ParseFloat(number, 64)
		xy = append(xy, x)
	}
	if c.space == index.Sphere {
		xy = index.UnitVectors(xy)
	}
	route, err := index.NewRoute(c.space, xy)
	if err != nil {
		t.Fatal(err)
	}
	return c.text("LINESTRING", vertices...), route
}

type leg struct {
	From, To float64
	Members  []*int32
}

// legs has PostGIS measure every row from the middle of each leg, and from just inside its ends.
func (c trial) legs(t *testing.T) {
	gaps := 0
	for _, source := range []string{"shops", "homes_some", "parks", "parks_some"} {
		for _, search := range []struct {
			k     int
			reach float64
		}{{1, 0.8 * c.unit}, {3, 1.3 * c.unit}, {2, math.Inf(1)}} {
			text, route := c.route(t, c.vertices(c.random, 3, false))
			query := "SELECT min(from_fraction), min(to_fraction), array_agg(id) FROM CNN('" + source +
				"', $1::text::" + c.cast[2:] + ", $2, max_distance => nullif($3::float8, 'Infinity')) GROUP BY leg ORDER BY leg"
			c.everywhere(t, func(where string, conn *pgx.Conn) {
				rows, _ := conn.Query(t.Context(), query, text, search.k, search.reach)
				legs, err := pgx.CollectRows(rows, pgx.RowToStructByPos[leg])
				if err != nil || len(legs) == 0 || legs[0].From != 0 || legs[len(legs)-1].To != 1 {
					t.Fatalf("%s: %s gives %v, error %v", where, query, legs, err)
				}
				if where != "auto" && where != "gateway" {
					legs = legs[:min(len(legs), 2)]
				}
				for _, l := range legs {
					l.Members = slices.DeleteFunc(l.Members, func(id *int32) bool { return id == nil })
					if len(l.Members) == 0 {
						gaps++
					}
					if fault := c.checkLeg(t, source, route, l, search.k, search.reach); fault != "" {
						t.Errorf("%s: %s, %s, %+v, from %v to %v: %s", where, source, text, search, l.From, l.To, fault)
					}
				}
			})
		}
	}
	if gaps == 0 {
		t.Error("no route had a gap")
	}
}

func (c trial) checkLeg(t *testing.T, source string, route *index.Route, l leg, k int, reach float64) string {
	var places []string
	margin := min(1e-6, (l.To-l.From)/2)
	for _, fraction := range []float64{l.From + margin, (l.From + l.To) / 2, l.To - margin} {
		p := route.Point(route.At(fraction * route.Length()))
		if c.space == index.Sphere {
			p[0], p[1] = index.LonLat(p)
		}
		places = append(places, c.text("POINT", fmt.Sprint(p[0], " ", p[1])))
	}
	rows, _ := c.postgis.Query(t.Context(), fmt.Sprintf(`
		SELECT ARRAY(SELECT geom <-> p%s FROM %s s WHERE id = ANY ($2) ORDER BY 1),
			ARRAY(SELECT geom <-> p%[1]s FROM %[2]s s WHERE geom <-> p%[1]s <= $4 ORDER BY 1 LIMIT $3)
		FROM unnest($1::text[]) p`, c.cast, c.placed(source)), places, l.Members, k, reach)
	measured, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Ours, Best []float64 }])
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range measured {
		if !slices.EqualFunc(m.Ours, m.Best, func(a, b float64) bool { return math.Abs(a-b) < 1e-8*c.unit }) {
			return fmt.Sprintf("the neighbours are %v away, and the nearest %v", m.Ours, m.Best)
		}
	}
	return ""
}

// passes counts those of convex rows. Each segment in reach makes one, and each bend in reach joins two.
func (c trial) passes(t *testing.T) {
	repeats := 0
	for _, source := range []string{"homes", "homes_some", "parks"} {
		vertices := c.vertices(c.random, 7, false)
		var terms []string
		for i := 1; i < len(vertices); i++ {
			terms = append(terms, fmt.Sprintf("(geom <-> '%s'%s <= $2)::int", c.text("LINESTRING", vertices[i-1:i+1]...), c.cast))
			if i > 1 {
				terms = append(terms, fmt.Sprintf("-(geom <-> '%s'%s <= $2)::int", c.text("POINT", vertices[i-1]), c.cast))
			}
		}
		found := c.like(t,
			"SELECT id, count(*), round(min(distance)::numeric, 2) FROM CORRIDOR('"+source+"', $1, $2, passes => 'all') GROUP BY 1 ORDER BY 1",
			fmt.Sprintf("SELECT id, %s, round((geom <-> $1%s)::numeric, 2) FROM %s s WHERE geom <-> $1%[2]s <= $2 ORDER BY 1",
				strings.Join(terms, " + "), c.cast, c.placed(source)),
			c.text("LINESTRING", vertices...), fmt.Sprint(0.7*c.unit))
		repeats += strings.Count(found, "|2|")
	}
	if repeats == 0 {
		t.Error("no row was passed twice")
	}
}
