package regions

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/planner"
)

const tableRows = 40_000

// startWithTables has points p on a grid, in order of id, and a probe q on each of the first 2,000.
func startWithTables(t *testing.T, args ...string) client {
	if planner.Cores() < 2 {
		t.Skip("it needs two cores")
	}
	c := start(t, args...)
	c.rows(fmt.Sprintf(`CREATE TABLE p AS SELECT id, ST_Point(id %% 200, id / 200) g FROM generate_series(0, %d) id;
		CREATE TABLE q AS SELECT * FROM p WHERE id < 2000`, tableRows-1))
	return c
}

// costly is a condition that is always true, and is worth sharing among cores.
const costly = "ST_Distance(g, 'LINESTRING(-1 -1, -2 -3)') + id > 0"

func TestParallelScansKeepTheirOrder(t *testing.T) {
	c := startWithTables(t)
	check := func(isLive func(id int) bool) {
		t.Helper()
		var ids []string
		var sums [3]float64
		for id := range tableRows {
			if isLive(id) {
				ids, sums[id%3] = append(ids, strconv.Itoa(id)), sums[id%3]+math.Sqrt(float64(id))
			}
		}
		list := "SELECT id FROM p WHERE " + costly
		c.expectPlan(list, "Gather", true)
		c.expect(list, ids...)
		grouped := "SELECT sum(sqrt(id)) FROM p WHERE " + costly + " GROUP BY id % 3 ORDER BY id % 3"
		c.expectPlan(grouped, "Gather", true)
		text := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
		c.expect(grouped, text(sums[0]), text(sums[1]), text(sums[2]))
	}
	check(func(int) bool { return true })
	c.rows("BEGIN; DELETE FROM p WHERE id BETWEEN 3000 AND 17000 OR id % 7 = 0")
	check(func(id int) bool { return (id < 3000 || id > 17000) && id%7 != 0 })
}

func TestSmallOrVolatileWorkStaysOnOneCore(t *testing.T) {
	c := startWithTables(t)
	c.expectPlan("SELECT count(*) FROM q WHERE "+costly, "Gather", false)
	c.expectPlan("SELECT id FROM p WHERE "+costly+" LIMIT 5", "Gather", false)
	c.expectPlan("SELECT count(*) FROM p WHERE random() < 0.5 AND "+costly, "Gather", false)
	const join = "SELECT n FROM q, LATERAL (SELECT %s n FROM p WHERE ST_DWithin(p.g, q.g, 3)) s %s"
	c.expectPlan(fmt.Sprintf(join, "count(*)", ""), "Range Join", true)
	c.expectPlan(fmt.Sprintf(join, "count(*)", "WHERE q.id = 1"), "Range Join", false)
	c.expectPlan(fmt.Sprintf(join, "count(*)", "LIMIT 5"), "Range Join", false)
	c.expectPlan(fmt.Sprintf(join, "sum(random())", ""), "Range Join", false)
}

func TestParallelWorkRaisesOnlyTheFirstErrorThatIsRead(t *testing.T) {
	c := startWithTables(t)
	// Row 1500 divides by zero, and each row after it takes the root of a negative number.
	const faulty = "1 / (%s - 1500) + sqrt(1500 - %[1]s)"
	scan := "SELECT id, " + fmt.Sprintf(faulty, "id") + " FROM p WHERE " + costly
	join := "SELECT q.id, n FROM q, LATERAL (SELECT count(*) + " + fmt.Sprintf(faulty, "q.id") +
		" n FROM p WHERE ST_DWithin(p.g, q.g, 3)) s"
	for node, sql := range map[string]string{"Gather": scan, "Range Join": join} {
		c.expectPlan(sql, node, true)
		c.expectError(sql, "22012")
		rows := c.rows("BEGIN; DECLARE rows CURSOR FOR " + sql + "; FETCH 1500 FROM rows")
		if len(rows) != 1500 || !strings.HasPrefix(rows[1499], "1499 ") {
			t.Errorf("%s gave %d rows before its error", node, len(rows))
		}
		c.expectError("FETCH 1 FROM rows", "22012")
		c.rows("ROLLBACK")
	}
	c.expectError("SELECT (SELECT p.id FROM p WHERE ST_DWithin(p.g, q.g, q.id / 1999)) FROM q", "21000")
	c.expectError("SELECT count(*) FROM q JOIN p ON ST_DWithin(p.g, ST_SetSRID(q.g, q.id / 1999 * 4326), 3)", "XX000")
}

func TestParallelWorkCanBeCancelled(t *testing.T) {
	c := startWithTables(t)
	const endless = "(SELECT count(*) FROM generate_series(p.id, 2000000000))"
	scan := "SELECT count(*) FROM p WHERE " + costly + " AND " + endless + " > 0"
	join := "SELECT count(*) FROM q, LATERAL (SELECT max(" + endless +
		") n FROM p WHERE ST_DWithin(p.g, q.g, 3)) s WHERE n > 0"
	for node, sql := range map[string]string{"Gather": scan, "Range Join": join} {
		c.expectPlan(sql, node, true)
		c.rows("SET statement_timeout = 100")
		c.expectError(sql, "57014")
		c.rows("RESET statement_timeout")
	}
}

func TestParallelWorkKeepsToTheMemoryLimit(t *testing.T) {
	c := startWithTables(t, "--max-query-memory", "16MB")
	// The pairs are far more than fit at once.
	c.expect("SELECT count(p.id + q.id) FROM q JOIN p ON ST_DWithin(p.g, q.g, 1000) WHERE q.id < 100", "4000000")
	// One probe's sort fits, but not two at a time.
	const sorting = `SELECT sum(n) FROM q, LATERAL (SELECT count(t) n FROM (
		SELECT repeat('x', %d) || p.id t FROM p WHERE ST_DWithin(p.g, q.g, 1000) ORDER BY 1) s) s WHERE q.id < 4`
	c.expectPlan(fmt.Sprintf(sorting, 200), "Range Join", true)
	c.expect(fmt.Sprintf(sorting, 200), strconv.Itoa(4*tableRows))
	c.expectError(fmt.Sprintf(sorting, 600), "53200")
}

func TestParallelWorkGivesEachNoticeOnce(t *testing.T) {
	c := startWithTables(t)
	const wrapping = "ST_Point(CASE WHEN %s.id %% 500 = 499 THEN 200 ELSE 0 END, 0)::geography"
	scan := "SELECT count(*) FROM p WHERE " + costly + " AND " + fmt.Sprintf(wrapping, "p") + " IS NOT NULL"
	join := "SELECT count(n) FROM q, LATERAL (SELECT CASE WHEN count(*) > 0 THEN " + fmt.Sprintf(wrapping, "q") +
		" END n FROM p WHERE ST_DWithin(p.g, q.g, 3)) s"
	for _, query := range []struct {
		sql, node string
		rows      int
	}{{scan, "Gather", tableRows}, {join, "Range Join", 2000}} {
		c.expectPlan(query.sql, query.node, true)
		*c.notices = 0
		c.expect(query.sql, strconv.Itoa(query.rows))
		if *c.notices != query.rows/500 {
			t.Errorf("%s gave %d notices for %d wrapped points", query.node, *c.notices, query.rows/500)
		}
	}
}
