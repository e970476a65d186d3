package test

import (
	"strings"
	"testing"
)

// TestNearestRowsStopEarly checks that joins, DISTINCT, GROUP BY and a page's start leave a search its limit.
func TestNearestRowsStopEarly(t *testing.T) {
	db := startSpatialDB(t)
	// Each place has two shops, so that distances tie.
	db.rows(t, `CREATE TABLE shops (id int PRIMARY KEY, name text, reach int, geom geometry);
		INSERT INTO shops SELECT i, 'n' || i % 7, i % 3, CASE WHEN i > 5 THEN ST_Point(i / 2 % 100, i / 200) END
			FROM generate_series(1, 20000) i;
		CREATE TABLE hours (shop int, dow smallint, opens int, PRIMARY KEY (shop, dow));
		INSERT INTO hours SELECT i, d, (i + d) % 12 FROM generate_series(1, 20000, 3) i, generate_series(0, 6) d`)
	const joined = " FROM SHOPS s JOIN hours h ON h.shop = s.id"
	for _, query := range []string{
		"SELECT s.id" + joined + " AND dow = 5 AND opens < 9 ORDER BY KM, s.id LIMIT 10",
		"SELECT s.id" + joined + " AND dow = extract(dow FROM date '2026-01-01') ORDER BY KM, s.id LIMIT 10",
		"SELECT DISTINCT s.id, name, KM AS d" + joined + " WHERE opens > 3 ORDER BY d, s.id LIMIT 10",
		"SELECT DISTINCT id, d FROM (SELECT s.id, KM AS d" + joined + ") j ORDER BY d, id LIMIT 10",
		"SELECT s.id, KM AS d, count(dow) FROM SHOPS s LEFT JOIN hours ON shop = s.id " +
			"GROUP BY s.id, geom ORDER BY d, 1 LIMIT 11",
		"SELECT s.id, KM AS d, sum(opens)" + joined + " GROUP BY 1, 2 HAVING min(opens) > 0 ORDER BY d, 1 LIMIT 11 OFFSET 4",
		"SELECT round(KM), count(*) FROM SHOPS s GROUP BY 1 ORDER BY 1 LIMIT 4",
		"SELECT KM, count(*), min(name) FROM SHOPS s WHERE geom IS NOT NULL GROUP BY geom ORDER BY 1, 3 LIMIT 9",
		"SELECT id, KM FROM SHOPS s WHERE (KM, id) > (30, 9000) ORDER BY 2, id LIMIT 20",
		"SELECT id FROM SHOPS s WHERE KM <= reach ORDER BY KM, id LIMIT 100",
		"SELECT id FROM SHOPS s WHERE KM / 2 BETWEEN 0.5 AND 1 ORDER BY id",
	} {
		query = strings.ReplaceAll(query, "KM", "ST_Distance(geom, ST_SetSRID(ST_MakePoint(50.25, 40), 0))")
		indexed := strings.ReplaceAll(query, "SHOPS", "shops")
		db.expect(t, indexed, db.rows(t, strings.ReplaceAll(query, "SHOPS", "(TABLE shops OFFSET 0)")), 0)
		plan := strings.Join(db.rows(t, "EXPLAIN ANALYZE "+indexed), "\n")
		w := db.work(t, indexed)
		if w.Nodes > 150 || w.Measured > 200 || w.Rejected > 200 || strings.Contains(plan, "Seq Scan") {
			t.Errorf("%s does too much:\n%s", indexed, plan)
		}
	}
	// All the groups, and those with no distance at either end.
	for _, way := range []string{"", "DESC", "NULLS FIRST"} {
		query := "SELECT geom <-> 'POINT(3 3)' AS d, count(*) FROM SHOPS s WHERE id < 900 " +
			"GROUP BY 1 ORDER BY 1 " + way + " LIMIT 400"
		want := db.rows(t, strings.ReplaceAll(query, "SHOPS", "(TABLE shops OFFSET 0)"))
		db.expect(t, strings.ReplaceAll(query, "SHOPS", "shops"), want, 0)
	}
}
