package test

// Every kind of search must give the rows that PostGIS finds with no index, and
// must find them in a tree.

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/golang/geo/s2"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/pointset"
)

// spatialTwins are pgknn and PostGIS with the same tables.
type spatialTwins struct {
	ours, postgis spatialDB
	random        *rand.Rand
}

func startSpatialTwins(t *testing.T) spatialTwins {
	return spatialTwins{startSpatialDB(t), spatialDB{pgtest.Connect(t, pgtest.PostGIS(t))}, pointset.Rand(1)}
}

func (w spatialTwins) both(t *testing.T, sql string) {
	t.Helper()
	w.ours.rows(t, sql)
	w.postgis.rows(t, sql)
}

const twinRows = 3000

// fill makes the table t, with its keys in no order, some values twice and some NULL.
func (w spatialTwins) fill(t *testing.T, column string, value func() string) {
	rows, last := make([]string, twinRows), ""
	for i, id := range w.random.Perm(twinRows) {
		if i%20 != 1 {
			last = "'" + value() + "'"
		}
		rows[i] = fmt.Sprintf("(%d, %d, %s)", id, w.random.IntN(4), last)
		if i%500 == 7 {
			rows[i] = fmt.Sprintf("(%d, 0, NULL)", id)
		}
	}
	w.both(t, "DROP TABLE IF EXISTS t CASCADE; CREATE TABLE t (id int PRIMARY KEY, kind int, geom "+column+"); INSERT INTO t VALUES "+strings.Join(rows, ","))
}

// agree checks a query against one in PostGIS, and that it reads under half of t's tree.
func (w spatialTwins) agree(t *testing.T, sql, inPostGIS string) {
	t.Helper()
	want := w.postgis.rows(t, inPostGIS)
	if len(want) == 0 {
		t.Errorf("%s\nhas no rows to compare", inPostGIS)
	}
	w.ours.expect(t, sql, want, 1e-3)
	nodes, _ := strconv.Atoi(w.ours.rows(t, "SELECT count(*) FROM index_nodes('t')")[0])
	w.ours.expectTree(t, sql, nodes/2)
}

// gridPoint gives many equal distances.
func (w spatialTwins) gridPoint() string {
	return fmt.Sprintf("POINT(%d %d)", w.random.IntN(120)-60, w.random.IntN(120)-60)
}

func (w spatialTwins) lonLat() (lon, lat float64) {
	return 360*w.random.Float64() - 180, 176*w.random.Float64() - 88
}

func (w spatialTwins) globePoint() string {
	lon, lat := w.lonLat()
	return fmt.Sprintf("POINT(%v %v)", lon, lat)
}

// smallShape returns a point, a line or a polygon, in the range of longitude and latitude.
func (w spatialTwins) smallShape() string {
	x, y := w.lonLat()
	x, dx, dy := x*0.98, 0.2+3*w.random.Float64(), 0.1+1.5*w.random.Float64()
	corners := fmt.Sprint(x, " ", y, ",", x+dx, " ", y+dy/3, ",", x+dx/4, " ", y+dy)
	return [...]string{
		fmt.Sprintf("POINT(%v %v)", x, y), "LINESTRING(" + corners + ")", fmt.Sprintf("POLYGON((%s,%v %v))", corners, x, y),
	}[w.random.IntN(3)]
}

func TestAlgorithmsOnEveryTree(t *testing.T) {
	w := startSpatialTwins(t)
	for _, data := range []struct {
		name, column string
		value        func() string
	}{
		{"grid", "geometry", w.gridPoint}, {"globe", "geography", w.globePoint},
		{"shapes", "geometry", w.smallShape}, {"shapes on the globe", "geography", w.smallShape},
	} {
		t.Run(data.name, func(t *testing.T) {
			w.fill(t, data.column, data.value)
			trees := []string{"hilbert", "rstar", "quadratic"}
			if data.name == "grid" {
				trees = append(trees, "mqr")
			}
			for round, tree := range trees {
				method, algorithms := "rtree (geom) WITH (fanout = 8, build = '"+tree+"')", "auto best_first depth_first depth_first_minmax promise scan"
				if tree == "mqr" {
					method, algorithms = "mqr (geom)", "auto mqr"
				}
				w.ours.rows(t, "CREATE INDEX ON t USING "+method)
				w.both(t, fmt.Sprintf("DELETE FROM t WHERE id %% 23 = %d; UPDATE t SET geom = '%s' WHERE id %% 701 = %[1]d", round, data.value()))
				for _, k := range []int{1, 7, 40} {
					w.checkAlgorithms(t, strings.Fields(algorithms), "'"+data.value()+"'::"+data.column, k)
				}
			}
		})
	}
}

func (w spatialTwins) checkAlgorithms(t *testing.T, algorithms []string, target string, k int) {
	nodes, _ := strconv.Atoi(w.ours.rows(t, "SELECT count(*) FROM index_nodes('t')")[0])
	for _, search := range [][2]string{
		{"KNN('t', %s, %d, algorithm => '%s')", "ORDER BY 2, id"},
		{"KNN('t', %s, algorithm => '%[3]s') WHERE kind = 1 LIMIT %[2]d", "AND kind = 1 ORDER BY 2, id"},
		{"KFN('t', %s, %d, algorithm => '%s')", "ORDER BY 2 DESC, id"},
	} {
		want := w.postgis.rows(t, fmt.Sprintf("SELECT id, geom <-> %s FROM t WHERE geom IS NOT NULL %s LIMIT %d", target, search[1], k))
		for _, algorithm := range algorithms {
			sql := "SELECT id, distance FROM " + fmt.Sprintf(search[0], target, k, algorithm)
			if algorithm == "mqr" && strings.Contains(sql, "KFN") {
				continue
			}
			w.ours.expect(t, sql, want, 1e-3)
			if algorithm != "scan" && k < 10 && !strings.Contains(sql, "WHERE") {
				w.ours.expectTree(t, sql, nodes/3)
			}
		}
	}
}

func TestSpellingsOfDistance(t *testing.T) {
	w := startSpatialTwins(t)
	orderBy := func(t *testing.T, distances ...string) {
		t.Helper()
		for _, distance := range distances {
			sql := "SELECT id, " + distance + " FROM t ORDER BY 2"
			w.agree(t, sql+" LIMIT 12", sql+", id LIMIT 12")
		}
	}
	t.Run("longitude and latitude as geometry", func(t *testing.T) {
		w.fill(t, "geometry(Point, 4326)", w.globePoint)
		for _, place := range []string{"POINT(179.9 10)", "POINT(0 90)", "LINESTRING(170 -50, -170 -55)", "POLYGON((0 0, 2 0, 1 2, 0 0))"} {
			flat, round := "'SRID=4326;"+place+"'::geometry", "'"+place+"'::geography"
			orderBy(t, flat+" <-> geom", "ST_Distance(geom, "+flat+")", "geom::geography <-> "+round, "ST_DistanceSphere(geom, "+flat+")",
				"ST_Distance(geom::geography, "+round+")", "ST_Distance("+round+", geography(geom), false)")
			w.agree(t, "SELECT id, distance FROM KNN('t', '"+place+"', 5, metric => 'sphere', min_distance => 3e5, max_distance => 2e6)",
				"SELECT * FROM (SELECT id, geom::geography <-> "+round+" AS d FROM t) m WHERE d BETWEEN 3e5 AND 2e6 ORDER BY d, id LIMIT 5")
		}
	})
	t.Run("shapes on the spheroid", func(t *testing.T) {
		w.fill(t, "geography", w.smallShape)
		for range 5 {
			orderBy(t, "ST_Distance(geom, '"+w.smallShape()+"'::geography)")
		}
	})
	t.Run("point", func(t *testing.T) {
		w.fill(t, "point", func() string { return fmt.Sprint(w.random.Float64()*100, ",", w.random.Float64()*100) })
		orderBy(t, "geom <-> point(20, 30.5)", "'(-5,7)' <-> geom")
	})
	for _, dim := range []int{1, 3, 6, 64} {
		t.Run(fmt.Sprint("float8[", dim, "]"), func(t *testing.T) {
			// Only three coordinates vary much, or no tree could help.
			vector := func() string {
				coords := make([]string, dim)
				for i := range coords {
					coords[i] = strconv.Itoa(w.random.IntN(2 + 1000*max(3-i, 0)))
				}
				return "{" + strings.Join(coords, ",") + "}"
			}
			w.fill(t, "float8[]", vector)
			target := "'" + vector() + "'::float8[]"
			bruteForce := "SELECT id, (SELECT sqrt(sum((a - b) ^ 2)) FROM unnest(geom, " + target + ") u(a, b)) FROM t ORDER BY 2, id LIMIT 9"
			w.agree(t, "SELECT id, distance FROM KNN('t', "+target+", 9)", bruteForce)
			w.agree(t, "SELECT id, geom <-> "+target+" FROM t ORDER BY 2 LIMIT 9", bruteForce)
		})
	}
}

func TestWindowsAndRadii(t *testing.T) {
	w := startSpatialTwins(t)
	where := func(t *testing.T, area string, conditions ...string) {
		t.Helper()
		for _, condition := range conditions {
			sql := "SELECT id FROM t WHERE " + strings.ReplaceAll(condition, "area", area) + " ORDER BY id"
			w.agree(t, sql, sql)
		}
	}
	for name, value := range map[string]func() string{"grid": w.gridPoint, "shapes": w.smallShape} {
		t.Run(name, func(t *testing.T) {
			w.fill(t, "geometry", value)
			where(t, "'POLYGON((0 0, 20 0, 20 20, 10 10, 0 20, 0 0), (4 2, 8 2, 8 6, 4 2))'::geometry",
				"geom && area", "area ~ geom", "geom @ area", "ST_Intersects(geom, area)", "ST_Contains(area, geom)", "ST_Within(geom, area)",
				"ST_Covers(area, geom)", "ST_CoveredBy(geom, area)", "ST_DWithin(geom, area, 3)", "ST_Distance(area, geom) <= 2 AND kind = 2")
			// The boxes of && are rounded outward to float32.
			where(t, "ST_MakeEnvelope(10.0000001, 10.0000001, 29.9999999, 29.9999999)", "geom && area", "ST_Intersects(area, geom)")
			where(t, "ST_Point(5, 5)", "ST_DWithin(area, geom, 13)", "geom <-> area < 13")
			w.both(t, "INSERT INTO t VALUES (-1, 0, 'POINT EMPTY'), (-2, 0, 'LINESTRING(7 7, 9 9)')")
			where(t, "'LINESTRING(9 9, 7 7)'::geometry", "ST_Equals(geom, area)", "geom ~= area")
			// No tree holds an EMPTY value, yet one equals another.
			for _, order := range []string{"", " ORDER BY geom <-> 'POINT(0 0)' LIMIT 5"} {
				for _, strategy := range []string{"index", "auto"} {
					w.ours.expect(t, "SET pgknn.strategy = "+strategy+"; SELECT id FROM t WHERE ST_Equals(geom, 'POLYGON EMPTY')"+order, []string{"-1"}, 0)
				}
			}
			join := `SELECT i, count(id) FROM generate_series(1, 3) i LEFT JOIN t ON ST_DWithin(geom, ST_Point(10 * i, 0), 5) GROUP BY i ORDER BY i`
			w.agree(t, join, join)
		})
	}
	for name, value := range map[string]func() string{"globe": w.globePoint, "shapes on the globe": w.smallShape} {
		t.Run(name, func(t *testing.T) {
			w.fill(t, "geography", value)
			for _, area := range []string{"POLYGON((170 -10, -170 -10, -170 15, 170 15, 170 -10))", "POLYGON((0 80, 120 81, -120 82, 0 80))"} {
				where(t, "'"+area+"'::geography", "ST_Intersects(geom, area)", "ST_DWithin(geom, area, 2e5)", "geom && area")
			}
			where(t, "'POINT(180 40)'::geography", "ST_DWithin(geom, area, 1e6)", "ST_DWithin(area, geom, 1e6, false)", "ST_Distance(geom, area) < 1e6")
		})
	}
}

func TestRouteSearches(t *testing.T) {
	w := startSpatialTwins(t)
	const route = "'LINESTRING(150 10, 178 30, -160 25, -165 50)'"
	var arcs s2.Polyline
	for _, v := range [][2]float64{{150, 10}, {178, 30}, {-160, 25}, {-165, 50}} {
		arcs = append(arcs, s2.PointFromLatLng(s2.LatLngFromDegrees(v[1], v[0])))
	}
	onGlobe := func(fraction float64) string {
		p, _ := arcs.Interpolate(fraction)
		return fmt.Sprintf("ST_Point(%v, %v)::geography", s2.LatLngFromPoint(p).Lng.Degrees(), s2.LatLngFromPoint(p).Lat.Degrees())
	}
	const flatRoute = "'LINESTRING(0 0, 20 5, 15 25, 10 -5)'"
	onPlane := func(fraction float64) string {
		return fmt.Sprintf("ST_LineInterpolatePoint(%s, %v)", flatRoute, fraction)
	}

	t.Run("plane", func(t *testing.T) {
		w.fill(t, "geometry", w.globePoint)
		w.checkCNN(t, flatRoute, "", onPlane)
		for _, value := range []func() string{w.globePoint, w.smallShape} {
			w.fill(t, "geometry", value)
			w.agree(t, "SELECT id, distance FROM CORRIDOR('t', "+flatRoute+", 6) ORDER BY id",
				"SELECT id, geom <-> "+flatRoute+" FROM t WHERE ST_DWithin(geom, "+flatRoute+", 6) ORDER BY id")
		}
		w.fill(t, "geometry", w.globePoint)
		w.agree(t, "SELECT id, fraction, along FROM CORRIDOR('t', "+flatRoute+", 6)", fmt.Sprintf(`SELECT id, f, f * ST_Length(%s)
			FROM t, ST_LineLocatePoint(%[1]s, geom) f WHERE ST_DWithin(geom, %[1]s, 6) ORDER BY round(f::numeric, 12), geom <-> %[1]s, id`, flatRoute))
	})
	for _, c := range [][2]string{{"geography", ""}, {"geometry(Point, 4326)", ", metric => 'sphere'"}} {
		t.Run(c[0], func(t *testing.T) {
			w.fill(t, c[0], w.globePoint)
			w.checkCNN(t, route, c[1], onGlobe)
			w.agree(t, "SELECT id, distance FROM CORRIDOR('t', "+route+", 4e5"+c[1]+") ORDER BY id",
				"SELECT id, geom::geography <-> "+route+" FROM t WHERE ST_DWithin(geom::geography, "+route+", 4e5, false) ORDER BY id")
		})
	}
}

// checkCNN checks that the legs tile a route, and that just inside each end of a
// leg PostGIS finds its neighbours. The set of places with given neighbours is
// convex, so on a straight stretch that settles what lies between.
func (w spatialTwins) checkCNN(t *testing.T, route, options string, place func(fraction float64) string) {
	w.both(t, "CREATE VIEW chosen AS SELECT * FROM t WHERE kind = 1")
	for _, c := range []struct {
		with, source, filter string
		k                    int
	}{
		{"", "t", "true", 1}, {"", "t", "true", 4}, {"", "chosen", "kind = 1", 2},
		{"WITH few AS (SELECT id, geom FROM t WHERE id % 5 = 0) ", "few", "id % 5 = 0", 3},
	} {
		legs := func(algorithm string) string {
			return fmt.Sprintf(`%sSELECT leg, from_fraction, to_fraction, array_agg(id ORDER BY id) FROM CNN('%s', %s, %d, algorithm => '%s'%s)
				GROUP BY 1, 2, 3 ORDER BY 1`, c.with, c.source, route, c.k, algorithm, options)
		}
		found := w.ours.rows(t, legs("auto"))
		var probes, want []string
		reached, before := 0.0, ""
		for i, row := range found {
			var leg int
			var from, to float64
			var ids string
			if _, err := fmt.Sscan(row, &leg, &from, &to, &ids); err != nil || leg != i+1 || from != reached || to <= from || ids == before {
				t.Fatalf("%s\nhas the leg %s after %v and %s (%v)", legs("auto"), row, reached, before, err)
			}
			for _, share := range []float64{0.001, 0.999} {
				probes, want = append(probes, "("+place(from+share*(to-from))+")"), append(want, ids)
			}
			reached, before = to, ids
		}
		if reached != 1 {
			t.Fatalf("%s\nends at %v", legs("auto"), reached)
		}
		w.postgis.expect(t, fmt.Sprintf(`SELECT (SELECT array_agg(id ORDER BY id) FROM (SELECT id FROM t WHERE %s ORDER BY geom <-> p, id LIMIT %d) n)
			FROM (VALUES %s) v(p)`, c.filter, c.k, strings.Join(probes, ",")), want, 0)
		for algorithm := range strings.FieldsSeq("best_first depth_first tp scan") {
			w.ours.expect(t, legs(algorithm), found, 1e-9)
		}
		if c.source == "t" {
			w.ours.expectTree(t, legs("auto"), 40)
		}
	}
}

func TestNearestCounty(t *testing.T) {
	url := pgtest.PostGIS(t)
	loadCountiesIntoPostGIS(t, url)
	w := spatialTwins{startSpatialDB(t, countiesFile, "--edges=great-circle"), spatialDB{pgtest.Connect(t, url)}, pointset.Rand(1)}
	// Most probes fall on or around the contiguous states, and the others anywhere.
	probes := make([]string, 1000)
	for i := range probes {
		lon, lat := w.lonLat()
		if i%5 > 0 {
			lon, lat = lon/5-96, lat/6+37
		}
		probes[i] = fmt.Sprintf("(%d, 'SRID=4326;POINT(%v %v)')", i, lon, lat)
	}
	w.both(t, "CREATE TABLE probes (id int, geom geometry); INSERT INTO probes VALUES "+strings.Join(probes, ","))
	for column, tolerance := range map[string]float64{"geometry": 1e-9, "geography": 1e-3} {
		t.Run(column, func(t *testing.T) {
			w.both(t, fmt.Sprintf(`DROP TABLE IF EXISTS t; CREATE TABLE t (fips text PRIMARY KEY, geom %s);
				INSERT INTO t SELECT fips, geom::%[1]s FROM counties; CREATE INDEX ON t USING gist (geom)`, column))
			// Counties that share their nearest vertex tie, to within rounding, so PostGIS lists all that are that near.
			metric := map[string]string{"geometry": "plane", "geography": "sphere"}[column]
			nearest := fmt.Sprintf(`SELECT p.id, n.distance FROM probes p,
				LATERAL KNN('t', p.geom::%s, 1, metric => '%s') n ORDER BY 1`, column, metric)
			candidates := w.postgis.rows(t, fmt.Sprintf(`SELECT id, least, string_agg(fips, ',') FILTER (WHERE d <= least + %v) FROM (
				SELECT p.id, n.*, min(d) OVER (PARTITION BY p.id) AS least FROM probes p,
				LATERAL (SELECT fips, geom <-> p.geom::%s AS d FROM t ORDER BY 2 LIMIT 3) n) m GROUP BY 1, 2 ORDER BY 1`, tolerance, column))
			want := make([]string, len(candidates))
			for i, county := range w.ours.rows(t, strings.Replace(nearest, "p.id, n.distance", "p.id, n.fips", 1)) {
				fields := strings.Fields(candidates[i])
				want[i] = fields[0] + " " + fields[1]
				if !strings.Contains(fields[2], strings.Fields(county)[1]) {
					t.Errorf("probe and county %s; PostGIS has %s", county, candidates[i])
				}
			}
			w.ours.expect(t, nearest, want, tolerance)
			w.ours.expectTree(t, nearest, 15*len(probes))
			joins := []string{fmt.Sprintf("SELECT p.id, fips FROM probes p JOIN t ON ST_Intersects(t.geom, p.geom::%s) ORDER BY 1, 2", column)}
			if column == "geometry" {
				// Real borders, which neighbours share vertex for vertex. Those of Kansas are all valid.
				joins = append(joins, `SELECT a.fips, b.fips, ST_Relate(a.geom, b.geom) FROM t a JOIN t b ON ST_Touches(a.geom, b.geom)
					WHERE a.fips LIKE '20%' ORDER BY 1, 2`)
			}
			for _, join := range joins {
				w.ours.expect(t, join, w.postgis.rows(t, join), 0)
			}
		})
	}
}
