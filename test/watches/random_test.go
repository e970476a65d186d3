package watches

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

var (
	seed         = flag.Uint64("seed", 1, "of the random writes")
	transactions = flag.Int("transactions", 200, "how many the random writes make")
)

// The plane has whole coordinates, and so many ties. The globe's rows lie around a pole and the 180th meridian.
const fleet = `CREATE TABLE couriers (id int PRIMARY KEY, free boolean, team text, geom geometry(Point), lon float8, lat float8,
		globe geography(Point), mapped geometry(Point, 4326));
	CREATE TABLE zones (id int PRIMARY KEY, geom geometry);
	CREATE TABLE depots (id int PRIMARY KEY, geom geometry(Point));
	INSERT INTO depots SELECT i, ST_Point(5 * i, 20 - 4 * i) FROM generate_series(0, 4) i;
	CREATE VIEW free_couriers AS SELECT id, geom FROM couriers WHERE free;`

// A watched query has its meaning in PostGIS's SQL beside it, if that differs.
type watched struct{ query, plain string }

const (
	middle   = "'POINT(10 10)'::geometry"
	dateLine = "'POINT(179.9 80)'::geography"
)

var queries = []watched{
	{
		"SELECT id FROM KNN('couriers', ST_Point(10, 10), geom_column => 'geom') WHERE free ORDER BY distance LIMIT 3",
		"SELECT id FROM couriers WHERE free AND NOT ST_IsEmpty(geom) ORDER BY geom <-> " + middle + ", id LIMIT 3",
	},
	{
		"SELECT id, rank FROM KNN('couriers', 'LINESTRING(0 20, 5 15)', 4, max_distance => 2.5, geom_column => 'geom')",
		`SELECT id, row_number() OVER (ORDER BY d, id) AS rank FROM couriers, ST_Distance(geom, 'LINESTRING(0 20, 5 15)') d
			WHERE d <= 2.5 ORDER BY 2 LIMIT 4`,
	},
	{
		"SELECT id FROM KFN('couriers', ST_Point(3, 4), 2, geom_column => 'geom')",
		"SELECT id FROM couriers WHERE NOT ST_IsEmpty(geom) ORDER BY geom <-> ST_Point(3, 4) DESC, id LIMIT 2",
	},
	{
		"SELECT id FROM KNN('couriers', " + dateLine + ", 3, geom_column => 'mapped')",
		"SELECT id FROM couriers WHERE globe IS NOT NULL ORDER BY globe <-> " + dateLine + ", id LIMIT 3",
	},
	{
		"SELECT id FROM CORRIDOR('couriers', 'LINESTRING(0 0, 20 3)', 1.3, geom_column => 'geom')",
		"SELECT id FROM couriers WHERE ST_DWithin(geom, 'LINESTRING(0 0, 20 3)', 1.3)",
	},
	{
		"SELECT id FROM KNN('couriers', 'MULTIPOINT(1 1, 9 2, 4 12)', 3, aggregate => 'max', geom_column => 'geom')",
		`SELECT id FROM couriers WHERE NOT ST_IsEmpty(geom)
			ORDER BY greatest(geom <-> 'POINT(1 1)', geom <-> 'POINT(9 2)', geom <-> 'POINT(4 12)'), id LIMIT 3`,
	},
	{
		"SELECT id FROM KNN('couriers', 'MULTIPOINT(170 80, -170 85)', 2, aggregate => 'sum', geom_column => 'globe')",
		"SELECT id FROM couriers WHERE globe IS NOT NULL ORDER BY (globe <-> 'POINT(170 80)') + (globe <-> 'POINT(-170 85)'), id LIMIT 2",
	},
	{
		"SELECT id FROM RKNN('couriers', ST_Point(10.3, 10.1), rivals => 'depots', geom_column => 'geom')",
		`SELECT id FROM couriers c WHERE NOT ST_IsEmpty(geom)
			AND NOT EXISTS (SELECT FROM depots d WHERE d.geom <-> c.geom < c.geom <-> ST_Point(10.3, 10.1))`,
	},
	{query: "SELECT id FROM couriers ORDER BY geom <-> " + middle + " FETCH FIRST 2 ROWS WITH TIES"},
	{query: "SELECT d.id, count(*) AS n FROM depots d JOIN couriers c ON ST_DWithin(d.geom, c.geom, 3) GROUP BY 1"},
	{query: "SELECT id, team, geom FROM couriers ORDER BY geom <-> " + middle + ", id DESC LIMIT 4 OFFSET 1"},
	{query: "SELECT team FROM couriers WHERE id % 7 = 0 ORDER BY geom <-> " + middle + ", id LIMIT 6"},
	{query: "SELECT id FROM couriers ORDER BY geom <-> " + middle + " NULLS FIRST, id LIMIT 5"},
	{query: "SELECT id FROM free_couriers ORDER BY geom <-> 'POINT(20 0)', id LIMIT 2"},
	{query: "SELECT id FROM couriers ORDER BY globe <-> " + dateLine + ", id LIMIT 3"},
	{query: "SELECT id FROM couriers ORDER BY ST_Distance(globe, 'POINT(0 90)'), id LIMIT 3"},
	{query: "SELECT id FROM couriers ORDER BY mapped <-> 'SRID=4326;POINT(179 81)', id LIMIT 3"},
	{query: "SELECT id FROM couriers ORDER BY (lon - 179) ^ 2 + (lat - 80) ^ 2, id LIMIT 3"},
	{query: "SELECT id FROM couriers WHERE ST_DWithin(globe, " + dateLine + ", 150000)"},
	{query: "SELECT id FROM couriers WHERE ST_DWithin(mapped::geography, " + dateLine + ", 150000)"},
	{query: "SELECT count(*) AS n FROM couriers WHERE ST_DWithin(geom, " + middle + ", 5)"},
	{query: "SELECT id FROM couriers WHERE geom && ST_MakeEnvelope(2, 2, 6, 9)"},
	{query: "SELECT id FROM couriers WHERE NOT ST_DWithin(geom, " + middle + ", 12)"},
	{query: "SELECT id FROM couriers WHERE team = 'red' AND free"},
	{query: "SELECT id FROM zones ORDER BY geom <-> " + middle + ", id LIMIT 2"},
	{query: "SELECT id FROM zones WHERE ST_Intersects(geom, " + middle + ")"},
	{query: "SELECT z.id, count(*) AS n FROM zones z JOIN couriers c ON ST_Intersects(z.geom, c.geom) GROUP BY 1"},
	{query: `SELECT z.id AS zone, c.id FROM zones z,
		LATERAL (SELECT id FROM couriers c ORDER BY c.geom <-> z.geom, id LIMIT 1) c WHERE z.id < 4`},
	{query: `SELECT id FROM zones z WHERE NOT EXISTS (SELECT FROM couriers c WHERE free AND ST_DWithin(c.geom, z.geom, 0.5))`},
	{query: "SELECT id FROM couriers WHERE id <> 5 ORDER BY geom <-> (SELECT geom FROM couriers WHERE id = 5), id LIMIT 2"},
	{query: "SELECT team, count(*) AS n FROM couriers GROUP BY team"},
}

// writes makes random SQL.
type writes struct {
	*rand.Rand
	// empties allows POINT EMPTY, on which PostGIS's releases differ, so that a gateway gives no answer of its own.
	empties bool
}

const fleetSize = 80

// place returns the columns from geom on.
func (w writes) place() string {
	switch n := w.IntN(25); {
	case n == 0:
		return "NULL, NULL, NULL, NULL, NULL"
	case n == 1 && w.empties:
		return "'POINT EMPTY', NULL, NULL, NULL, NULL"
	}
	lon, lat := 180-12*w.Float64(), 90-14*w.Float64()
	if w.IntN(2) == 0 {
		lon = -lon
	}
	return fmt.Sprintf("'POINT(%d %d)', %v, %v, 'POINT(%[3]v %[4]v)', 'SRID=4326;POINT(%[3]v %[4]v)'", w.IntN(21), w.IntN(21), lon, lat)
}

func (w writes) team() string { return []string{"'red'", "'blue'", "'say \"é\"'", "NULL"}[w.IntN(4)] }

func (w writes) courier(id int) string {
	return fmt.Sprintf("INSERT INTO couriers VALUES (%d, %t, %s, %s) ON CONFLICT DO NOTHING;", id, w.IntN(3) > 0, w.team(), w.place())
}

func (w writes) zone(id int) string {
	x, y := w.IntN(18), w.IntN(18)
	return fmt.Sprintf("INSERT INTO zones VALUES (%d, ST_MakeEnvelope(%d, %d, %d, %d)) ON CONFLICT (id) DO UPDATE SET geom = excluded.geom;",
		id, x, y, x+1+w.IntN(8), y+1+w.IntN(3))
}

func (w writes) fill() (script string) {
	for id := range fleetSize {
		script += w.courier(id)
	}
	for id := range 6 {
		script += w.zone(id)
	}
	return script
}

func (w writes) statement() string {
	id := w.IntN(fleetSize)
	switch n := w.IntN(100); {
	case n < 45:
		return fmt.Sprintf("UPDATE couriers SET (geom, lon, lat, globe, mapped) = (%s) WHERE id = %d;", w.place(), id)
	case n < 55:
		return fmt.Sprintf("UPDATE couriers SET free = NOT free, team = %s WHERE id %% 20 = %d;", w.team(), id%20)
	case n < 65:
		return fmt.Sprintf("DELETE FROM couriers WHERE id = %d;", id)
	case n < 81:
		return w.courier(id)
	case n < 86:
		return fmt.Sprintf("UPDATE depots SET geom = ST_Point(%d, %d) WHERE id = %d;", w.IntN(21), w.IntN(21), id%5)
	case n < 93:
		return w.zone(id % 6)
	case n < 95:
		return fmt.Sprintf("DELETE FROM zones WHERE id = %d;", id%6)
	case n < 99:
		return "SAVEPOINT s;" + w.statement() + "ROLLBACK TO s;"
	}
	return "TRUNCATE couriers;" + w.fill()
}

func (w writes) transaction() string {
	script := "BEGIN;"
	for range 1 + w.IntN(4) {
		script += w.statement()
	}
	if w.IntN(5) == 0 {
		return script + "ROLLBACK"
	}
	return script + "COMMIT"
}

// step is a transaction, and each query's rows in PostGIS after it.
type step struct {
	script string
	rows   []string
}

func stepsOnPostGIS(t *testing.T, empties bool) (steps []step) {
	oracle, w := pgtest.Connect(t, pgtest.PostGIS(t)), writes{rand.New(rand.NewPCG(*seed, 0)), empties}
	var results []string
	for _, q := range queries {
		if q.plain == "" {
			q.plain = q.query
		}
		results = append(results, "ARRAY(SELECT to_json(q)::text FROM ("+q.plain+") q)")
	}
	for script := fleet + w.fill(); len(steps) <= *transactions; script = w.transaction() {
		if _, err := oracle.Exec(t.Context(), script); err != nil {
			t.Fatalf("%s: %v", script, err)
		}
		lists, targets := make([][]string, len(queries)), make([]any, len(queries))
		for i := range lists {
			targets[i] = &lists[i]
		}
		if err := oracle.QueryRow(t.Context(), "SELECT "+strings.Join(results, ", ")).Scan(targets...); err != nil {
			t.Fatal(err)
		}
		s := step{script: script}
		for _, rows := range lists {
			for i, row := range rows {
				rows[i] = canonical(t, []byte(row))
			}
			slices.Sort(rows)
			s.rows = append(s.rows, strings.Join(rows, " "))
		}
		steps = append(steps, s)
	}
	return steps
}

func TestRandomWrites(t *testing.T) {
	t.Run("standalone", func(t *testing.T) {
		steps := stepsOnPostGIS(t, true)
		standalone(t, steps[0].script).replay(steps)
	})
	t.Run("gateway", func(t *testing.T) {
		steps := stepsOnPostGIS(t, false)
		behindGateway(t, steps[0].script, "couriers,zones,depots").replay(steps)
	})
}

// replay awaits most transactions, so that no later one can make up for a watch that was not woken.
// The others come in bursts, which race with the watches' runs.
func (r *rig) replay(steps []step) {
	clients := []*client{r.connect(), r.connect()}
	var watches []int64
	for i, q := range queries {
		watches = append(watches, clients[i%2].watch(q.query))
	}
	for n, s := range steps {
		if n > 0 {
			r.write(s.script)
		}
		if inBurst := n%50 > 30; inBurst && n < len(steps)-1 {
			continue
		}
		for i, watch := range watches {
			want := fmt.Sprintf("%s\nof %s\nafter %s", s.rows[i], queries[i].query, s.script)
			clients[i%2].await(watch, want, func(p *replica) bool { return p.String() == s.rows[i] })
		}
	}
	for i, watch := range watches {
		states, left := clients[i%2].replica(watch).states, steps
		for _, state := range states {
			at := slices.IndexFunc(left, func(s step) bool { return s.rows[i] == state })
			if at < 0 {
				r.Fatalf("%s\nhas had rows of no commit, or of an earlier one: %s", queries[i].query, state)
			}
			left = left[at:]
		}
		if len(states) < 2 {
			r.Errorf("%s\nhas never changed, and so tests nothing", queries[i].query)
		}
	}
}
