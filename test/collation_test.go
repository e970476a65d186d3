package test

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// testdata/sql/collation.txt has the calls that are answered.
func TestLettersInDoubtUnderCollateCAreRefused(t *testing.T) {
	if testing.Short() {
		t.Skip("starts the binary")
	}
	db := spatialDB{pgtest.Connect(t, servertest.Start(t).URL())}
	db.rows(t, `
		CREATE TABLE words (plain text, code text COLLATE "C");
		INSERT INTO words VALUES ('éa', 'éa');
		CREATE VIEW coded AS SELECT plain COLLATE "C" AS x, code || '' AS y FROM words`)
	for _, sql := range []string{
		`SELECT 'É' ~* 'é' COLLATE "C"`,
		`SELECT code ~ '^\w' FROM words`,
		`SELECT code ~ '(?i)É' FROM words`,
		`SELECT regexp_replace(code, 'É', '', 'gi') FROM words`,
		`SELECT regexp_matches(code, '[[:alpha:]]') FROM words`,
		`SELECT * FROM regexp_split_to_table('aÉb' COLLATE "C", 'é', 'i')`,
		`SELECT upper(x) FROM (SELECT plain COLLATE "C" AS x FROM words) s`,
		`SELECT upper(x) FROM (SELECT code COLLATE "default" AS x FROM words) s`,
		`SELECT upper(x) FROM (SELECT plain FROM words UNION ALL SELECT code FROM words) s (x)`,
		`SELECT upper(x) FROM (VALUES ('é' COLLATE "C")) s (x)`,
		`SELECT upper(x) FROM unnest(ARRAY['é' COLLATE "C"]) x`,
		`WITH w AS MATERIALIZED (SELECT code FROM words)
		 SELECT upper(code || '') FROM (SELECT code || '' AS code FROM w) s`,
		`SELECT upper(x) FROM coded`,
		`SELECT upper(y) FROM coded`,
		`SELECT upper((SELECT code FROM words))`,
		`SELECT 'ÉA' ILIKE ANY (SELECT code FROM words)`,
	} {
		_, err := db.conn.Exec(t.Context(), sql)
		e, ok := errors.AsType[*pgconn.PgError](err)
		if !ok || e.Code != "0A000" {
			t.Errorf("%s\ngave %v, not 0A000", sql, err)
		}
	}
}
