package regions

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

// A world has a table of points p and one of probes q, and conditions between them.
type world struct {
	name       string
	columnType string
	point      func(*rand.Rand) string
	// zone, if set, makes each probe's second shape.
	zone       func(*rand.Rand) string
	radii      []float64
	conditions []string
}

// gridPoint has whole coordinates, so that many lie exactly on edges, vertices and radii.
func gridPoint(r *rand.Rand) string { return fmt.Sprintf("POINT(%d %d)", r.IntN(50), r.IntN(50)) }

// tenthsPoint lies on those to within rounding, on either side.
func tenthsPoint(r *rand.Rand) string {
	return fmt.Sprintf("POINT(%v %v)", float64(r.IntN(50))*0.1, float64(r.IntN(50))*0.1)
}

// gridZone returns a maker of polygons on a grid. Some have holes, cross themselves, overlap or have no area.
func gridZone(step float64) func(*rand.Rand) string {
	ring := func(r *rand.Rand, x, y, reach float64) string {
		vertices := make([]string, 3+r.IntN(12))
		for i := range vertices {
			sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(len(vertices)))
			length := reach * (0.5 + r.Float64()/2)
			vertices[i] = fmt.Sprint(math.Round(x+length*cos)*step, " ", math.Round(y+length*sin)*step)
		}
		if r.IntN(10) == 0 {
			vertices[0], vertices[1] = vertices[1], vertices[0]
		}
		return "(" + strings.Join(vertices, ",") + "," + vertices[0] + ")"
	}
	return func(r *rand.Rand) string {
		x, y, reach := 50*r.Float64(), 50*r.Float64(), 25*r.Float64()*r.Float64()
		shell := ring(r, x, y, reach)
		switch r.IntN(8) {
		case 0, 1:
			return "POLYGON(" + shell + "," + ring(r, x, y, reach/3) + ")"
		case 2, 3:
			return "MULTIPOLYGON((" + shell + "),(" + ring(r, x+reach, y, reach/2) + "))"
		case 4:
			return "LINESTRING" + shell
		}
		return "POLYGON(" + shell + ")"
	}
}

// globePoint lies at or near a pole or the 180th meridian, or anywhere.
func globePoint(r *rand.Rand) string {
	lon, lat := float64(r.IntN(25)*15-180), float64(r.IntN(13)*15-90)
	sign, near := float64(2*r.IntN(2)-1), float64(r.IntN(12))/16
	switch r.IntN(4) {
	case 0:
		lat = sign * (90 - near)
	case 1:
		lon, lat = sign*(180-near), float64(r.IntN(24)-12)/16
	case 2:
		lon, lat = sign*(180-r.Float64()), 45+r.Float64()
	}
	return fmt.Sprintf("SRID=4326;POINT(%v %v)", lon, lat)
}

var planeConditions = []string{
	"ST_DWithin(p.g, q.g, q.r)",
	"ST_Distance(p.g, q.g) < q.r AND p.id % 3 <> 0",
	"p.g && q.zone",
	"q.zone ~ p.g AND ST_DWithin(p.g, q.g, 3 * q.r)",
	"ST_Contains(q.zone, p.g)",
	"ST_Intersects(p.g, q.zone) AND p.id > 100",
	"ST_CoveredBy(p.g, q.zone) AND ST_Covers(ST_Expand(q.g, 3 * q.r), p.g)",
	"ST_Touches(q.zone, p.g)",
	"ST_X(p.g) >= ST_X(q.g) AND ST_Y(p.g) < ST_Y(q.g) AND ST_DWithin(p.g, q.g, q.r)",
}

var worlds = []world{
	{"grid", "geometry", gridPoint, gridZone(1), []float64{0, 1, 5, 13}, planeConditions},
	{"tenths", "geometry", tenthsPoint, gridZone(0.1), []float64{0, 0.1, 0.5, 1.3}, planeConditions},
	{"shapes", "geometry", gridZone(1), gridZone(1), []float64{0, 5}, []string{"p.g && q.zone", "p.g @ q.zone"}},
	{"globe", "geography", globePoint, nil, []float64{0, 7000, 50_000, 3e6, 20_003_000}, []string{
		"ST_DWithin(p.g, q.g, q.r)",
		"ST_DWithin(p.g, q.g, q.r, false)",
		"p.g <-> q.g <= q.r",
	}},
}

func (w *world) insertPoints(c client, r *rand.Rand, first, count int) {
	rows := make([]string, count)
	for i := range rows {
		rows[i] = fmt.Sprintf("(%d, '%s')", first+i, w.point(r))
	}
	c.rows("INSERT INTO p VALUES " + strings.Join(rows, ","))
}

func (w *world) load(c client, r *rand.Rand, points, probes int) {
	c.rows(fmt.Sprintf(`CREATE TABLE p (id int PRIMARY KEY, g %s);
		CREATE TABLE q (id int PRIMARY KEY, g %[1]s, zone geometry, r float8)`, w.columnType))
	w.insertPoints(c, r, 0, points)
	rows := []string{"(-1, NULL, NULL, 1)"}
	for id := range probes {
		zone := "POLYGON EMPTY"
		if w.zone != nil && id > 0 {
			zone = w.zone(r)
		}
		rows = append(rows, fmt.Sprintf("(%d, '%s', '%s', %v)", id, w.point(r), zone, w.radii[r.IntN(len(w.radii))]))
	}
	c.rows("INSERT INTO q VALUES " + strings.Join(rows, ","))
	// These radii pass exactly through a point.
	c.rows("UPDATE q SET r = ST_Distance(q.g, p.g) FROM p WHERE p.id = q.id AND q.id % 3 = 0")
	c.rows("INSERT INTO p VALUES (-1, NULL), (-2, 'POINT EMPTY')")
}

// check compares each way to join by a condition with testing every pair.
func (w *world) check(c client, condition string) {
	c.t.Helper()
	everyPair := "SELECT q.id, p.id FROM q, p WHERE (" + condition + ")::int = 1 ORDER BY 1, 2"
	c.expectPlan(everyPair, "R-tree", false)
	pairs := c.rows(everyPair)
	if len(pairs) == 0 {
		c.t.Errorf("no pair passes %s", condition)
	}
	lateral := "SELECT q.id, p.id FROM q, LATERAL (SELECT id FROM p WHERE " + condition + " OFFSET 0) p ORDER BY 1, 2"
	c.expectPlan(lateral, "R-tree", true)
	c.expect(lateral, pairs...)
	c.expect("SELECT count(*) FROM q JOIN p ON "+condition, strconv.Itoa(len(pairs)))

	matches := map[string]int{}
	for _, pair := range pairs {
		probe, _, _ := strings.Cut(pair, " ")
		matches[probe]++
	}
	var counts, matched []string
	outer := 0
	for _, probe := range c.rows("SELECT id FROM q ORDER BY 1") {
		counts, outer = append(counts, fmt.Sprint(probe, " ", matches[probe])), outer+max(matches[probe], 1)
		if matches[probe] > 0 {
			matched = append(matched, probe)
		}
	}
	c.expect("SELECT id, (SELECT count(*) FROM p WHERE "+condition+") FROM q ORDER BY 1", counts...)
	c.expect("SELECT id FROM q WHERE EXISTS (SELECT FROM p WHERE "+condition+") ORDER BY 1", matched...)
	c.expect("SELECT count(*) FROM q LEFT JOIN p ON "+condition, strconv.Itoa(outer))
}

// checkNearest compares the nearest rows within a radius with those of sorting every row.
func (w *world) checkNearest(c client) {
	c.t.Helper()
	const nearest = `SELECT q.id, n.* FROM q, LATERAL (
		SELECT id, ST_Distance(p.g, q.g) FROM p WHERE %s ORDER BY %s LIMIT 7) n WHERE q.id < 30 ORDER BY 1, 3, 2`
	for _, within := range []string{w.conditions[0], w.conditions[1], "q.id >= 0"} {
		c.expect(fmt.Sprintf(nearest, within, "2"),
			c.rows(fmt.Sprintf(nearest, "("+within+")::int = 1", "abs(ST_Distance(p.g, q.g)), id"))...)
	}
}

func TestRegionsAgreeWithEveryPair(t *testing.T) {
	for seed, w := range worlds {
		t.Run(w.name, func(t *testing.T) {
			const points, probes = 1000, 200
			c, r := start(t), rand.New(rand.NewPCG(uint64(seed), 17))
			w.load(c, r, points, probes)
			for _, condition := range w.conditions {
				w.check(c, condition)
			}
			w.checkNearest(c)

			c.rows("BEGIN; DELETE FROM q WHERE id > 40; DELETE FROM p WHERE id % 4 = 1")
			c.rows("UPDATE p SET g = q.g FROM q WHERE p.id % 200 = q.id")
			w.insertPoints(c, r, points, 200)
			for _, condition := range w.conditions {
				w.check(c, condition)
			}
			w.checkNearest(c)

			c.rows("ROLLBACK; DELETE FROM q WHERE id > 60; DELETE FROM p WHERE id % 4 = 2")
			w.check(c, w.conditions[0])
		})
	}
}

func TestCountsTakeWholeSubtrees(t *testing.T) {
	c := start(t)
	c.rows("CREATE TABLE p AS SELECT ST_Point(x, y) g FROM generate_series(1, 300) x, generate_series(1, 300) y")
	leaves := func(sql string) (read int) {
		_, rest, _ := strings.Cut(strings.Join(c.rows("EXPLAIN ANALYZE "+sql), " "), "Leaves Read: ")
		if _, err := fmt.Sscan(rest, &read); err != nil {
			t.Fatal(sql, err)
		}
		return read
	}
	for condition, count := range map[string]string{
		"g && ST_MakeEnvelope(20, 20, 279, 279)":            "67600",
		"ST_Contains(ST_MakeEnvelope(20, 20, 279, 279), g)": "66564",
		"ST_DWithin(g, ST_Point(150, 150), 100)":            "31417", // Gauss's circle problem
	} {
		c.expect("SELECT count(*) FROM p WHERE "+condition, count)
		counted, listed := leaves("SELECT count(*) FROM p WHERE "+condition), leaves("SELECT g FROM p WHERE "+condition)
		if counted > listed/2 {
			t.Errorf("%s: counting read %d leaves, and listing %d", condition, counted, listed)
		}
	}
}

func TestCoordinatesComeFromPointsOfEveryForm(t *testing.T) {
	c := start(t)
	c.rows(`CREATE TABLE p AS SELECT id, ST_Point(id, -id) g, ST_Point(1, id) h FROM generate_series(1, 5000) id;
		UPDATE p SET g = NULL WHERE id = 1500; UPDATE p SET g = 'POINT EMPTY' WHERE id = 1501;
		UPDATE p SET g = ST_MakePoint(id, -id, 7) WHERE id = 3000`)
	const sums = "4998 24998998 -12499499 12502500" // of 1 to 5,000, less 1,500 and 1,501
	c.expect("SELECT count(ST_X(g)), sum(2 * ST_X(g)), sum(ST_Y(g)), sum(ST_Y(h)) FROM p", sums)
	c.expect("SELECT ST_X(g), ST_AsText(g) FROM p WHERE id = 2", "2 POINT(2 -2)")
	c.expect("SELECT ST_X(g), (SELECT ST_Y(g) + n FROM generate_series(1, 1) n) FROM p WHERE id = 3", "3 -2")
	c.rows("UPDATE p SET g = 'LINESTRING(0 0, 1 1)' WHERE id = 4000")
	c.expectError("SELECT sum(ST_X(g)) FROM p", "XX000")
}

func TestPolygonsWithManyEdges(t *testing.T) {
	c := start(t)
	c.rows("CREATE TABLE p AS SELECT ST_Point(x / 2.0, y) g FROM generate_series(0, 400) x, generate_series(0, 10) y")
	// A saw has its teeth on the line y = 1, with their tips at odd x and y = 9. Most of them lie beyond the points.
	for _, teeth := range []int{100, 9000} {
		saw := []string{fmt.Sprint(2*teeth, " 0"), "0 0"}
		for x := range 2*teeth + 1 {
			saw = append(saw, fmt.Sprint(x, " ", 1+8*(x%2)))
		}
		polygon := fmt.Sprintf("'POLYGON((%s,%s))'::geometry", strings.Join(saw, ","), saw[0])
		inside, covered := 0, 0
		for x := range 401 {
			height := [...]int{1, 5, 9, 5}[x%4]
			covered += height + 1
			inside += height - 1
		}
		c.expect("SELECT count(*) FROM p WHERE ST_Covers("+polygon+", g)", strconv.Itoa(covered))
		c.expect("SELECT count(*) FROM p WHERE ST_Contains("+polygon+", g)", strconv.Itoa(inside))
	}
}
