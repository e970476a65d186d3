package test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
)

var formulaSeed = flag.Uint64("formula-seed", 0, "of the places that formulas are compared on")

// A distanceFormula is in kilometres, from the place at LAT and LNG to a row.
type distanceFormula struct {
	text string
	// makesPoint marks one that refuses a NaN here, and not in PostGIS.
	makesPoint bool
}

const (
	lawOfCosines = "cos(radians(LAT)) * cos(radians(lat)) * cos(radians(lng) - radians(LNG)) + " +
		"sin(radians(LAT)) * sin(radians(lat))"
	haversine = "(sin(radians(lat - LAT) / 2) ^ 2 + " +
		"cos(radians(LAT)) * cos(radians(lat)) * sin(radians(lng - LNG) / 2) ^ 2)"
	geogTarget = "ST_SetSRID(ST_MakePoint(LNG, LAT), 4326)"
)

var distanceFormulas = []distanceFormula{
	{text: "6371 * acos(" + lawOfCosines + ")"},
	{text: "6371 * acos(least(1, " + lawOfCosines + "))"},
	{text: "acos(greatest(-1, least(" + lawOfCosines + ", 1.0))) * 3959 * 1.609344"},
	{text: "111.045 * degrees(acos(least(1, sind(lat) * sind(LAT) + cosd(LNG - lng) * cosd(lat) * cosd(LAT))))"},
	{text: "6371 * acos(least(1, sin(lat / 57.29577951) * sin(LAT / 57.29577951) + " +
		"cos(lat / 57.29577951) * cos(LAT / 57.29577951) * cos(LNG / 57.29577951 - lng / 57.29577951)))"},
	{text: "6371.0 * 2 * ASIN(SQRT(POWER(SIN((LAT - lat) * PI() / 180 / 2), 2) + " +
		"COS(LAT * PI() / 180) * COS(lat * PI() / 180) * POWER(SIN((LNG - lng) * PI() / 180 / 2), 2)))"},
	{text: "2 * atan2(sqrt(" + haversine + "), sqrt(1 - " + haversine + ")) * 6371"},
	{text: "12742 * asin(least(1, sqrt(" + haversine + ")))"},
	{text: "12742 * asin(sqrt(greatest(0, 0.5 - cos((lat - LAT) * pi() / 180) / 2 + " +
		"cos(LAT * pi() / 180) * cos(lat * pi() / 180) * (1 - cos((lng - LNG) * pi() / 180)) / 2)))"},
	{text: "earth_distance(ll_to_earth(LAT, LNG), ll_to_earth(lat, lng)) / 1000"},
	{text: "(ll_to_earth(lat, lng) <-> ll_to_earth(LAT, LNG)) / 1000"},
	{text: "(point(lng, lat) <@> point(LNG, LAT)) * 1.609344", makesPoint: true},
	{text: "(point(lng, lat) <-> point(LNG, LAT)) * 111", makesPoint: true},
	{text: "ST_Distance(ST_MakePoint(lng, lat)::geography, " + geogTarget + "::geography) / 1000", makesPoint: true},
	{text: "(" + geogTarget + "::geography <-> ST_SetSRID(ST_Point(lng, lat), 4326)::geography) / 1000", makesPoint: true},
	{text: "ST_DistanceSphere(ST_MakePoint(lng, lat), ST_MakePoint(LNG, LAT)) / 1000", makesPoint: true},
	{text: "ST_DistanceSphere(geom, " + geogTarget + ") / 1000"},
	{text: "ST_Distance(geom::geography(Point, 4326), " + geogTarget + ") * 0.001"},
	{text: "ST_DistanceSpheroid(geom, " + geogTarget + `, 'SPHEROID["WGS 84",6378137.0,298.257223563]') / 1000`},
	{text: "ST_DistanceSpheroid(" + geogTarget + `, geom, 'SPHEROID["Mars",3396190,169.8]') / 500`},
	{text: "(spot <@> point(LNG, LAT)) * 1.609344"},
}

// falseFormulas look like distances and are none, or fall as the distance grows.
var falseFormulas = []distanceFormula{
	{text: "6371 * acos(least(1, cos(radians(LAT)) * cos(radians(lat)) * cos(radians(lng - LNG)) + " +
		"0.5 * sin(radians(lat)) ^ 2))"},
	{text: "6371 * acos(least(1, cos(LAT) * cos(lat) * cos(lng - LNG) + sin(LAT) * sin(lat)))"},
	{text: "20000 - 12742 * asin(least(1, sqrt(" + haversine + ")))"},
	{text: "12742 * asin(least(1, sqrt(sin(radians(lat - LAT) / 2) ^ 2 + " +
		"0.3 * cos(radians(lat)) * sin(radians(lng - LNG) / 2) ^ 2)))"},
}

// formulaQueries read TABLE, and each has one right answer.
var formulaQueries = []string{
	"SELECT id, KM AS d FROM TABLE ORDER BY d, id LIMIT 7",
	"SELECT id, KM AS d FROM TABLE WHERE kind = 1 ORDER BY 2, 1 LIMIT 40 OFFSET 3",
	"SELECT id FROM TABLE WHERE id % 97 = 0 ORDER BY KM, id DESC LIMIT 30",
	"SELECT id FROM TABLE ORDER BY round((KM)::numeric / 10, 1), id LIMIT 9",
	"SELECT id FROM TABLE WHERE KM < RADIUS ORDER BY id",
	"SELECT count(*) FROM TABLE WHERE RADIUS >= floor(KM) AND kind > 0",
	"SELECT id, KM AS d FROM TABLE WHERE KM BETWEEN 0.5 AND RADIUS ORDER BY d, id LIMIT 20",
	"SELECT id, d FROM (SELECT *, KM AS d FROM TABLE) s WHERE d <= RADIUS ORDER BY d, id LIMIT 20",
	"SELECT id FROM TABLE WHERE KM <= reach * 2 ORDER BY KM, id LIMIT 50",
	"SELECT id FROM TABLE WHERE (KM, id) > (RADIUS, 100) ORDER BY KM, id LIMIT 10",
}

var circleQueries = []string{
	"SELECT id FROM TABLE WHERE ST_DWithin(geom, ST_SetSRID(" + geogTarget +
		", ST_SRID(geom)), RADIUS / 100.0) ORDER BY id",
	"SELECT id FROM TABLE WHERE earth_box(ll_to_earth(LAT, LNG), RADIUS * 1000) @> ll_to_earth(lat, lng) ORDER BY id",
	"SELECT id FROM TABLE WHERE ll_to_earth(lat, lng) <@ earth_box(ll_to_earth(LAT, LNG), RADIUS * 1000) ORDER BY id",
	"SELECT id FROM TABLE WHERE ST_DWithin(ST_MakePoint(lng, lat)::geography, " + geogTarget +
		", RADIUS * 1000) ORDER BY id",
	"SELECT id FROM TABLE WHERE ST_DWithin(geom::geography, " + geogTarget + ", reach * 1000) ORDER BY id",
}

// hardPlaces are where the rows cluster: a city, the poles, 180°, the origin, and the city's antipode.
var hardPlaces = [][2]float64{
	{2.3412, 48.8566}, {0, 90}, {77, -90}, {180, -17}, {-180, 65}, {0, 0}, {-177.6588, -48.8566},
}

type placeMaker struct {
	*rand.Rand
	rows int
}

// place returns a longitude and a latitude, which is often exactly one of hardPlaces.
func (m *placeMaker) place() (lng, lat string) {
	p, spread := hardPlaces[m.IntN(len(hardPlaces))], []float64{0, 1e-6, 0.01, 0.3, 0.3, 20}[m.IntN(6)]
	near := func(x, most float64) string {
		return strconv.FormatFloat(min(max(x+spread*m.NormFloat64(), -most), most), 'f', 7, 64)
	}
	return near(p[0], 180), near(p[1], 90)
}

// insert returns a statement that adds rows. Some lack a coordinate, and with odd some have one out of range.
func (m *placeMaker) insert(table string, rows int, odd []string) string {
	var values []string
	for range rows {
		lng, lat := m.place()
		point := fmt.Sprintf("ST_SetSRID(ST_Point(%s, %s), 4326), point(%[1]s, %[2]s)", lng, lat)
		switch n := m.IntN(60); {
		case n == 0:
			lat, point = "NULL", "NULL, NULL"
		case n == 1:
			lng = "NULL"
		case n == 2 && odd != nil:
			lat = odd[m.IntN(len(odd))]
		case n == 3 && odd != nil:
			lng = odd[m.IntN(len(odd))]
		}
		m.rows++
		row := fmt.Sprintf("(%d, %d, nullif(%d, 0), %s, %s, %s)", m.rows, m.IntN(4), m.IntN(30), lng, lat, point)
		values = append(values, row)
	}
	return "INSERT INTO " + table + " VALUES " + strings.Join(values, ", ")
}

func (m *placeMaker) fill(query, formula string) string {
	lng, lat := m.place()
	radius := []string{"0", "0.001", "2", "50", "3000", "30000"}[m.IntN(6)]
	query = strings.ReplaceAll(query, "KM", formula)
	return strings.NewReplacer("LAT", "("+lat+")", "LNG", "("+lng+")", "RADIUS", radius).Replace(query)
}

// outcome returns the rows of a query, or its error's code.
func (db spatialDB) outcome(t *testing.T, sql string) string {
	results, err := db.conn.PgConn().Exec(t.Context(), sql).ReadAll()
	if fault := new(pgconn.PgError); errors.As(err, &fault) {
		if strings.HasPrefix(fault.Code, "42") {
			t.Fatalf("%s\n%v", sql, err)
		}
		return "error " + fault.Code
	}
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%s", results[0].Rows)
}

const createCoordinates = "CREATE TABLE %s (id int PRIMARY KEY, kind int, reach int, " +
	"lng %s, lat %[2]s, geom geometry, spot point)"

// TestFormulasAgreeWithFullScans compares the values, order and errors of each formula, while its table is written.
func TestFormulasAgreeWithFullScans(t *testing.T) {
	theirs := spatialDB{pgtest.Connect(t, pgtest.PostGIS(t))}
	theirs.rows(t, "CREATE EXTENSION IF NOT EXISTS earthdistance CASCADE; SET jit = off")
	ours, m := startSpatialDB(t), &placeMaker{Rand: rand.New(rand.NewPCG(15, *formulaSeed))}
	both := func(sql string) {
		ours.rows(t, sql)
		theirs.rows(t, sql)
	}
	answered := 0
	for i, table := range []struct {
		numbers string
		odd     []string
	}{
		{"float8", nil}, {"real", nil}, {"numeric(10, 7)", nil},
		{"float8", []string{"131.1434", "-200", "362.3412", "1e-30"}},
		{"numeric", []string{"'NaN'", "95"}},
	} {
		name := "places" + strconv.Itoa(i)
		both(fmt.Sprintf(createCoordinates, name, table.numbers))
		both(m.insert(name, 500, table.odd))
		check := func(query string, comparable bool) {
			indexed := strings.ReplaceAll(query, "TABLE", name)
			got := ours.outcome(t, indexed)
			if want := ours.outcome(t, strings.ReplaceAll(query, "TABLE", "(TABLE "+name+" OFFSET 0) t")); got != want {
				t.Fatalf("%s\n got %.600s\nscan %.600s", indexed, got, want)
			}
			if want := theirs.outcome(t, indexed); comparable && got != want {
				t.Fatalf("%s\n    got %.600s\nPostGIS %.600s", indexed, got, want)
			}
			if strings.HasPrefix(got, "[[") {
				answered++
			}
		}
		hasNaN := slices.Contains(table.odd, "'NaN'")
		for _, formula := range slices.Concat(distanceFormulas, falseFormulas) {
			for _, at := range m.Perm(len(formulaQueries))[:4] {
				check(m.fill(formulaQueries[at], formula.text), !hasNaN || !formula.makesPoint)
			}
			check(m.fill(circleQueries[m.IntN(len(circleQueries))], ""), !hasNaN)
			lng, lat := m.place()
			both(m.insert(name, 3, table.odd))
			both(fmt.Sprintf("UPDATE %s SET lat = %s, reach = reach + 9 WHERE id %% 211 = %d", name, lat, m.IntN(211)))
			both(fmt.Sprintf("UPDATE %s SET lng = %s WHERE id %% 211 = %d", name, lng, m.IntN(211)))
			both(fmt.Sprintf("DELETE FROM %s WHERE id %% 211 = %d", name, m.IntN(211)))
		}
	}
	if answered < 400 {
		t.Errorf("only %d queries had rows to compare", answered)
	}
}

// TestFormulasReadFewRows checks that a tree serves each formula, after writes too.
func TestFormulasReadFewRows(t *testing.T) {
	db := startSpatialDB(t)
	for i, numbers := range []string{"float8", "real", "numeric(10, 7)"} {
		name := "places" + strconv.Itoa(i)
		db.rows(t, fmt.Sprintf(createCoordinates, name, numbers))
		db.rows(t, "INSERT INTO "+name+` SELECT i, i % 4, i % 9, x, y, ST_Point(x, y, 4326), point(x, y)
			FROM generate_series(1, 20000) i, LATERAL (SELECT i % 200 / 5.0 AS x, 30 + i / 200 / 5.0 AS y) p`)
		fill := strings.NewReplacer("TABLE", name, "LAT", "40.01", "LNG", "20.03", "RADIUS", "40").Replace
		check := func(query string) {
			query = fill(query)
			w, plan := db.work(t, query), strings.Join(db.rows(t, "EXPLAIN "+query), "\n")
			if (w.Nodes == 0 && !strings.Contains(plan, "R-tree")) || w.Nodes > 100 || w.Measured > 400 {
				t.Fatalf("%s\nread %d nodes and measured %d rows:\n%s", query, w.Nodes, w.Measured, plan)
			}
		}
		for _, formula := range distanceFormulas {
			for _, at := range []int{0, 1, 3, 4, 5, 6, 7, 8, 9} {
				check(strings.ReplaceAll(formulaQueries[at], "KM", formula.text))
			}
			db.rows(t, "UPDATE "+name+" SET lat = lat + 0.01 WHERE id < 9")
		}
		for _, query := range circleQueries {
			check(query)
		}
	}
}

func TestFormulaWithParametersAndJoins(t *testing.T) {
	db := startSpatialDB(t)
	db.rows(t, `CREATE TABLE t AS SELECT i AS id, (i % 100)::float8 AS lng, (i / 100)::float8 AS lat
		FROM generate_series(0, 8999) i`)
	formula := func(lat, lng string) string {
		return strings.NewReplacer("LAT", lat, "LNG", lng).Replace(distanceFormulas[1].text)
	}
	// A plan that is made for NULLs must serve the values that follow.
	db.rows(t, "PREPARE near(float8, float8) AS SELECT id FROM t ORDER BY "+formula("$1", "$2")+", id LIMIT 1")
	db.expect(t, "EXECUTE near(NULL, NULL)", []string{"0"}, 0)
	db.expect(t, "EXECUTE near(12.1, 33.9)", []string{"1234"}, 0)
	db.expect(t, "EXECUTE near(5, 7.2)", []string{"507"}, 0)

	each := "SELECT n.id FROM (VALUES (12.1::float8, 33.9::float8), (5, 7.2)) v (y, x), " +
		"LATERAL (SELECT id FROM t ORDER BY " + formula("y", "x") + " LIMIT 1) n"
	db.expect(t, each, []string{"1234", "507"}, 0)
	if w := db.work(t, each); w.Measured > 50 {
		t.Errorf("the join measured %d rows", w.Measured)
	}
}

func TestWebMercatorDistances(t *testing.T) {
	db, m := startSpatialDB(t), &placeMaker{Rand: rand.New(rand.NewPCG(15, *formulaSeed))}
	db.rows(t, fmt.Sprintf(createCoordinates, "t", "float8"))
	db.rows(t, m.insert("t", 3000, nil))
	const distance = "ST_Distance(ST_Transform(geom, 3857), ST_Transform(" + geogTarget + ", 3857)) / 1000"
	for range 3 {
		for _, query := range formulaQueries {
			query = m.fill(query, distance)
			scan := strings.ReplaceAll(query, "TABLE", "(TABLE t OFFSET 0) t")
			db.expect(t, strings.ReplaceAll(query, "TABLE", "t"), db.rows(t, scan), 0)
		}
	}
	near := strings.NewReplacer("KM", distance, "TABLE", "t").Replace(formulaQueries[0])
	if w := db.work(t, strings.NewReplacer("LAT", "48.7", "LNG", "2.2").Replace(near)); w.Nodes == 0 || w.Measured > 200 {
		t.Errorf("read %d nodes and measured %d rows", w.Nodes, w.Measured)
	}
}

// The values are PostGIS's and earthdistance's.
func TestSpheroidAndEarthValues(t *testing.T) {
	startSpatialDB(t).expect(t, `SELECT ST_DistanceSpheroid(ST_Point(-2.3, 53.56), ST_Point(-2.21, 53.56)),
		point(-2.3, 53.56) <@> point(-2.21, 53.56), ST_DistanceSpheroid('POINT EMPTY', 'POINT(1 1)'),
		ST_DistanceSpheroid('POINT(10 100)', 'POINT(1 1)'), earth()`,
		[]string{"5963.879 3.6936 -1 8788509.513 6378168"}, 5e-4)
}
