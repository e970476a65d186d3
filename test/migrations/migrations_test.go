package migrations

import "testing"

func TestPreparedResultMayNotChange(t *testing.T) {
	w := start(t, createShops+"CREATE VIEW names AS SELECT 'a'::varchar(5) AS name, at FROM shops", "shops")
	unchanged := w.prepare("id", "SELECT id FROM shops"+byDistance)
	for name, c := range map[string]struct{ query, change string }{
		"length":    {"SELECT name FROM shops", "ALTER TABLE shops ALTER name TYPE varchar(40)"},
		"collation": {"SELECT note FROM shops", `ALTER TABLE shops ALTER note TYPE text COLLATE "C"`},
		"domain":    {"SELECT code FROM shops", "CREATE DOMAIN code AS int; ALTER TABLE shops ALTER code TYPE code"},
		"view":      {"SELECT name FROM names", "DROP VIEW names; CREATE VIEW names AS SELECT 'a'::varchar(9) AS name, at FROM shops"},
	} {
		used, unused := w.prepare(name, c.query+byDistance), w.prepare("unused "+name, c.query+byDistance)
		w.wantHere(used)
		w.migrate(c.change)
		w.check(used, unused)
		w.wantHere(unchanged)
	}
}

// A driver reads the rows by the description that it was given before the change.
func TestUnnamedStatementKeepsItsDescription(t *testing.T) {
	w := start(t, createShops, "shops")
	const text = "SELECT code FROM shops" + byDistance
	w.wantHere(w.query(text))
	unnamed := w.prepare("", text)
	w.migrate("ALTER TABLE shops ALTER code TYPE int8")
	w.same(unnamed)
	w.same(unnamed)
	w.check()
}

func TestPreparedDatesKeepTheirZone(t *testing.T) {
	w := start(t, createShops+"ALTER TABLE shops SET (autovacuum_enabled = off)", "shops") // ANALYZE discards plans
	w.set("SET timezone = 'UTC'")
	local := w.prepare("local", "SELECT id FROM shops WHERE opened > '2020-01-01 10:00'"+byDistance)
	absolute := w.prepare("absolute", "SELECT id, opened FROM shops WHERE opened > '2020-01-01 10:00Z'"+byDistance)
	used := w.prepare("used", "SELECT id FROM shops WHERE opened > '2020-01-01 10:00'"+byDistance)
	w.wantHere(used)
	w.set("SET timezone = 'Asia/Tokyo'")
	w.same(local)
	w.migrate("ALTER TABLE shops SET (fillfactor = 90)") // after which the upstream reads the literal again
	w.check(local, used)
	w.wantHere(absolute)
	w.wantHere(w.prepare("later", "SELECT id FROM shops WHERE opened > '2020-01-01 10:00'"+byDistance))
}

func TestOnlyAPrimaryKeyGroupsItsRow(t *testing.T) {
	w := start(t, createShops+"CREATE UNIQUE INDEX by_id ON shops (id); CREATE UNIQUE INDEX by_code ON shops (code)", "shops")
	byID, byCode := w.query("SELECT name FROM shops GROUP BY id"+byDistance), w.query("SELECT name FROM shops GROUP BY code"+byDistance)
	w.wantHere(byID)
	w.migrate("ALTER TABLE shops REPLICA IDENTITY USING INDEX by_id, DROP CONSTRAINT shops_pkey")
	w.check(byID, byCode)
	w.migrate("ALTER TABLE shops REPLICA IDENTITY USING INDEX by_code, ADD PRIMARY KEY (id)")
	w.check(byID, byCode)
}

func TestTypesAndCollations(t *testing.T) {
	w := start(t, createShops+`CREATE DOMAIN positive AS int CHECK (VALUE > 0);
		CREATE TYPE source AS (relation regclass); CREATE DOMAIN relation AS regclass;
		ALTER TABLE shops ADD english text COLLATE "en-x-icu" DEFAULT 'a', ADD plain text COLLATE "C" DEFAULT 'a',
			ADD floors positive DEFAULT 1, ADD source source DEFAULT '(shops)', ADD sources relation[] DEFAULT '{shops}';
		CREATE VIEW open AS SELECT id, at FROM shops`, "shops")
	for _, text := range []string{
		"SELECT english, plain FROM shops WHERE english = 'a'",
		`SELECT id FROM shops WHERE note COLLATE "C" = 'shop 2'`,
		"SELECT to_json(s) FROM open s",
		"SELECT ARRAY[name], ARRAY[name, NULL], ARRAY[name]::varchar[], floors + 1 FROM shops",
		"WITH near AS MATERIALIZED (SELECT id, name, at FROM shops) SELECT * FROM near",
	} {
		w.wantHere(w.query(text + byDistance))
	}
	for _, text := range []string{
		"SELECT s FROM open s",
		"SELECT ARRAY[s] FROM open s",
		"SELECT id FROM shops WHERE english = plain",
		"SELECT id FROM shops WHERE english IN (SELECT plain FROM shops)",
		`SELECT id FROM shops WHERE note COLLATE "C" = name COLLATE "POSIX"`,
		`SELECT id FROM shops WHERE note COLLATE public."C" = 'a'`,
		"SELECT lag(floors, 1, '0') OVER () FROM shops",
		"SELECT array_position('{0,1}', floors) FROM shops",
		"SELECT source FROM shops",
		"SELECT sources FROM shops",
	} {
		w.check(w.query(text + byDistance))
	}

	joined := w.query("SELECT id || 'x' FROM shops" + byDistance)
	w.wantHere(joined)
	w.migrate("CREATE CAST (int AS text) WITH INOUT AS IMPLICIT")
	w.check(joined)
	w.wantHere(w.query("SELECT id + 1.5 FROM shops WHERE name <> 'a' AND note || 'a' <> ''" + byDistance))
}

func TestExtensionsComeAndMove(t *testing.T) {
	w := start(t, createShops+"DROP EXTENSION postgis; CREATE SCHEMA other", "shops")
	shapes := w.query("SELECT at::geometry, 'BOX(0 0,1 1)'::box2d FROM shops" + byDistance)
	w.check(shapes)
	w.migrate("CREATE EXTENSION postgis; CREATE EXTENSION earthdistance CASCADE")
	w.wantHere(shapes)
	onEarth := w.query("SELECT earth_distance(ll_to_earth(0, 0), ll_to_earth(id, 0)) FROM shops" + byDistance)
	w.wantHere(onEarth)
	w.migrate("ALTER EXTENSION cube SET SCHEMA other")
	w.check(onEarth, w.query("SELECT NULL::cube IS NULL FROM shops"+byDistance))
	w.migrate("CREATE TABLE other.box2d ()")
	w.set("SET search_path = other, public")
	w.check(shapes)
}

func TestFunctionsKeepTheUpstreamsNames(t *testing.T) {
	w := start(t, createShops+`CREATE SCHEMA other; CREATE TYPE size AS ENUM ('small', 'large');
		ALTER TABLE shops ADD size size;
		CREATE FUNCTION rises() RETURNS SETOF bool SET search_path = other, public LANGUAGE sql
			AS $$ SELECT 'small'::size < 'large' FROM shops`+byDistance+" $$", "shops")
	rises := w.query("SELECT * FROM rises()")
	w.wantHere(rises)
	w.migrate("CREATE TYPE other.size AS ENUM ('large', 'small')")
	w.check(rises)

	const search = "SELECT id FROM knn('shops', point(0, 0), 2)" + byDistance
	w.migrate(`CREATE FUNCTION knn(text, point, int) RETURNS TABLE (id int, at point) LANGUAGE sql AS 'SELECT 7, point(1, 1)';
		CREATE FUNCTION near() RETURNS SETOF int LANGUAGE sql AS $$ ` + search + " $$")
	w.check(w.query(search), w.query("SELECT * FROM near()"))
}

func TestUpdateAfterDroppingTheKey(t *testing.T) {
	w := start(t, createShops, "shops")
	w.wantHere(w.query("SELECT id FROM shops" + byDistance))
	for _, statement := range []string{"BEGIN", "ALTER TABLE shops DROP CONSTRAINT shops_pkey", "COMMIT"} {
		w.run(w.through, statement)
	}
	w.run(w.through, "UPDATE shops SET id = id + 1")
}
