package watches

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// A loss takes courier 7 from a role's sight, in the transaction that makes it the nearest.
// With no code, the watch goes on with the rows that are left.
type loss struct {
	name, before, query, change string
	code                        pgerr.Code
}

// In these, TABLE stands for a table like couriers, and WATCHER for a member of READERS, who may read that.
var losses = []loss{
	{name: "table", change: "REVOKE SELECT ON TABLE FROM READERS", code: pgerr.InsufficientPrivilege},
	{name: "membership", change: "REVOKE READERS FROM WATCHER", code: pgerr.InsufficientPrivilege},
	{
		name: "column", before: "REVOKE SELECT ON TABLE FROM READERS; GRANT SELECT (id, geom) ON TABLE TO READERS",
		change: "REVOKE SELECT (geom) ON TABLE FROM READERS", code: pgerr.InsufficientPrivilege,
	},
	{
		name:   "view",
		before: "CREATE VIEW TABLE_view AS TABLE TABLE; REVOKE SELECT ON TABLE FROM READERS; GRANT SELECT ON TABLE_view TO READERS",
		query:  "TABLE_view", change: "REVOKE SELECT ON TABLE_view FROM READERS", code: pgerr.InsufficientPrivilege,
	},
	{
		name: "view's definition", before: "CREATE VIEW TABLE_view AS TABLE TABLE; GRANT SELECT ON TABLE_view TO READERS",
		query: "TABLE_view", change: "CREATE OR REPLACE VIEW TABLE_view AS SELECT * FROM TABLE WHERE id IN (2, 3)",
	},
	{name: "row security", change: "ALTER TABLE TABLE ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON TABLE USING (id IN (2, 3))"},
	{
		name: "policy", before: "ALTER TABLE TABLE ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON TABLE USING (current_user <> 'nobody')",
		change: "ALTER POLICY p ON TABLE USING (id IN (2, 3))",
	},
}

func TestGatewayRights(t *testing.T) {
	for _, staleness := range []string{"0s", "1h"} {
		t.Run(staleness, func(t *testing.T) { testRights(t, staleness) })
	}
}

// No staleness that the flag allows applies to a watch's rights.
func testRights(t *testing.T, staleness string) {
	var schema string
	var tables []string
	spell := func(i int, script string) string {
		table := fmt.Sprintf("t%d_%s", i, staleness)
		return strings.NewReplacer("ALTER TABLE TABLE", "ALTER TABLE "+table, "TABLE TABLE", "TABLE "+table, "TABLE", table,
			"WATCHER", "watcher_"+table, "READERS", "readers_"+table).Replace(script)
	}
	for i, l := range losses {
		tables = append(tables, spell(i, "TABLE"))
		schema += strings.ReplaceAll(couriers, "couriers", tables[i])
		schema += spell(i, "CREATE ROLE READERS; CREATE ROLE WATCHER LOGIN IN ROLE READERS; GRANT SELECT ON TABLE TO READERS;"+l.before+";")
	}
	r := behindGateway(t, schema, strings.Join(tables, ","), "--max-staleness", staleness)
	for i, l := range losses {
		r.run(l.name, func(r *rig) {
			c, source := r.connectAs(spell(i, "WATCHER")), "TABLE"
			if l.query != "" {
				source = l.query
			}
			query := spell(i, "SELECT id FROM "+source+" ORDER BY geom <-> ST_Point(0, 0) LIMIT 2")
			watch := c.watch(query)
			c.wantRows(watch, ids("1", "2"))
			r.write(spell(i, l.change+"; UPDATE TABLE SET geom = ST_Point(0, 0) WHERE id = 7"))
			if l.code == "" {
				c.wantRows(watch, ids("2", "3"))
			} else {
				c.wantEnd(watch, l.code)
				c.wantState(l.code, "SELECT pgknn.watch('near', $1)", query)
			}
			if states := c.replica(watch).states; strings.Contains(strings.Join(states, ""), "7") {
				r.Errorf("a hidden row was sent: %q", states)
			}
		})
	}
}

func TestGatewaySessionChanges(t *testing.T) {
	r := behindGateway(t, couriers+`CREATE TABLE unmirrored (id int);
		CREATE ROLE dispatcher LOGIN; CREATE ROLE guest; GRANT guest TO dispatcher; GRANT SELECT ON couriers TO dispatcher, guest;
		ALTER TABLE couriers ENABLE ROW LEVEL SECURITY;
		CREATE POLICY shift ON couriers USING (id % 2 = current_setting('app.shift')::int)`, "couriers")
	c, admin := r.connectAs("dispatcher"), r.connect()
	admin.wantState(pgerr.UndefinedTable, "SELECT pgknn.watch('near', 'SELECT id FROM unmirrored')")
	admin.wantRows(admin.watch(nearestTwo), ids("1", "2"))

	c.exec("SET app.shift = 0")
	watch := c.watch(nearestTwo)
	c.wantRows(watch, ids("2", "4"))
	if n := c.number("SELECT count(*) FROM pgknn.watches WHERE runs IS NULL"); n != 1 || admin.number("SELECT count(runs) FROM pgknn.watches") != 2 {
		t.Errorf("a role sees %d watches, or their runs", n)
	}
	c.exec("SET app.shift = 1")
	c.wantRows(watch, ids("1", "3"))
	c.exec("SET ROLE guest")
	c.wantEnd(watch, pgerr.InsufficientPrivilege)

	// A right is missed although no row changes.
	watch = c.watch(nearestTwo)
	c.wantRows(watch, ids("1", "3"))
	r.write("REVOKE SELECT ON couriers FROM guest")
	c.wantEnd(watch, pgerr.InsufficientPrivilege)
}

// Each run of a watch is a transaction of its own.
func TestGatewayWatchesAtAnyIsolationLevel(t *testing.T) {
	r := behindGateway(t, couriers+"CREATE VIEW on_duty AS TABLE couriers", "couriers")
	c := r.connect()
	c.exec("SET default_transaction_isolation = 'repeatable read'")
	alone := c.watch(nearestTwo)
	c.exec("BEGIN")
	inBlock := c.watch(strings.ReplaceAll(nearestTwo, "couriers", "on_duty"))
	c.exec("COMMIT")
	c.wantRows(alone, ids("1", "2"))
	r.write("DELETE FROM couriers WHERE id = 1")
	c.wantRows(alone, ids("2", "3"))
	c.wantRows(inBlock, ids("2", "3"))
}

// A watch finds PostGIS's functions off the search path, as pgknn's own functions do. A plain statement must not.
func TestGatewayKeepsAWatchsBindingApart(t *testing.T) {
	r := behindGateway(t, couriers+"CREATE SCHEMA app", "couriers")
	const nearest = "SELECT id FROM public.couriers ORDER BY ST_Distance(geom, ST_Point(0, 0)) LIMIT 2"
	c := r.connect()
	c.exec("SET search_path = app")
	c.wantState(pgerr.UndefinedFunction, nearest)
	c.wantRows(c.watch(nearest), ids("1", "2"))
	c.wantState(pgerr.UndefinedFunction, nearest)
}
