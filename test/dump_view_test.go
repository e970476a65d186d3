package test

import (
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

func TestDumpedViewsAndDefaultsKeepTheirMeaning(t *testing.T) {
	const script = `
		CREATE TABLE shops (id int PRIMARY KEY, name text, owner text, tags int[], geom geometry DEFAULT ST_Point(1, 2)::geometry);
		INSERT INTO shops VALUES (1, 'a', 'x', '{1}', 'POINT(0 0)'), (2, 'b', 'y', '{2}', 'POINT(3 4)');
		CREATE VIEW every_column AS SELECT * FROM shops;
		CREATE VIEW near AS WITH s AS (SELECT shops.id, name, tags, geom FROM shops)
			SELECT name, (geom <-> 'POINT(0 0)'::geometry) * 2 AS d, ST_X(geom) FROM s WHERE tags && '{1, 2}' AND geom && geom;
		CREATE VIEW grouped AS SELECT tags, count(*) FROM shops s GROUP BY s.tags;
		ALTER TABLE shops RENAME TO stores;
		ALTER TABLE stores RENAME name TO title;
		ALTER TABLE stores RENAME owner TO name;
		ALTER TABLE stores ADD COLUMN rent int;
		CREATE TABLE shops (id int, name text, owner text, tags int[], geom geometry)`
	s := startStops(t)
	restored, original := pgtest.PostGIS(t), pgtest.PostGIS(t)
	mustRun(t, pgtest.Connect(t, s.url), script)
	mustRun(t, pgtest.Connect(t, original), script)
	runPsql(t, restored, s.run(t, "pg_dump"), "--set=ON_ERROR_STOP=1")

	const contents = `INSERT INTO stores (id, tags) VALUES (3, '{1}');
		TABLE every_column ORDER BY 1; TABLE near ORDER BY 1; TABLE grouped ORDER BY 1;`
	sameText(t, runPsql(t, restored, contents), runPsql(t, original, contents))
}
