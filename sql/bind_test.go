package sql

import (
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// What statements answer is tested against PostGIS, in test/. These tests are for
// what a client cannot easily see.

type publicSession struct{ function.Session }

func (publicSession) SearchPath() []string { return []string{catalog.PublicSchema} }
func (publicSession) Database() string     { return "db" }

// testEnv has the table places(id, name, size, geom).
var testEnv = func() *function.Env {
	places := &catalog.Relation{OID: catalog.InitialOID, Schema: catalog.PublicSchema, Name: "places", Kind: catalog.Table}
	for i, t := range []*types.Type{types.Int4, types.Text, types.Float8, types.Geography} {
		name := []string{"id", "name", "size", "geom"}[i]
		places.Columns = append(places.Columns, catalog.Column{Number: int16(i + 1), Name: name, Type: t, Mod: types.NoMod})
	}
	return &function.Env{Catalog: catalog.New(nil).With(places), Session: publicSession{}}
}()

// bind binds the last statement of a text.
func bind(text string) (bound *Bound, err error) {
	statements, err := Parse(text)
	if err != nil || len(statements) == 0 {
		return nil, err
	}
	return statements[len(statements)-1].Bind(Options{Env: testEnv, InferParams: true, Lift: true})
}

func codeOf(err error) pgerr.Code {
	if err == nil {
		return ""
	}
	return pgerr.From(err).Code
}

func TestParametersAreInferred(t *testing.T) {
	for text, want := range map[string][]string{
		"SELECT $1": {"text"},
		"SELECT 1 FROM places WHERE id = $1 AND size < $2 LIMIT $3":          {"int4", "float8", "int8"},
		"SELECT 1 FROM places WHERE id = ANY($1) OR name IN ($2, $3)":        {"_int4", "text", "text"},
		"SELECT $1::int8 FROM places WHERE id = $1":                          {"int8"},
		"SELECT id FROM places UNION SELECT $1":                              {"int4"},
		"INSERT INTO places (geom, size) SELECT $1, $2":                      {"geography", "float8"},
		"UPDATE places SET size = $2 WHERE id BETWEEN $1 AND $3":             {"int4", "float8", "int4"},
		"SELECT 1 FROM KNN('places', $1, $2, max_distance => $3)":            {"geography", "int8", "float8"},
		"SELECT 1 FROM places ORDER BY geom <-> ST_Point($1, $2)::geography": {"float8", "float8"},
	} {
		bound, err := bind(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
			continue
		}
		var got []string
		for _, p := range bound.Params {
			got = append(got, p.Name)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: parameters are %v, want %v", text, got, want)
		}
	}
}

func TestErrorsPointAtTheFault(t *testing.T) {
	for _, c := range []struct {
		text string // ^ marks the position
		code pgerr.Code
		hint string
	}{
		{"SELECT 'é' FORM ^places", pgerr.SyntaxError, ""},
		{"SELECT 1; SELECT ^nme FROM places", pgerr.UndefinedColumn, `"places.name"`},
		{"SELECT 1 FROM ^place", pgerr.UndefinedTable, `"public.places"`},
		{"SELECT ^places.id FROM places p", pgerr.UndefinedTable, `alias "p"`},
		{"SELECT ^lowr(name) FROM places", pgerr.UndefinedFunction, `"lower"`},
		{"SELECT id ^+ name FROM places", pgerr.UndefinedFunction, "casts"},
		{"SELECT ^name, count(*) FROM places", pgerr.GroupingError, ""},
		{"SELECT 1 FROM places WHERE id = ^'x'", pgerr.InvalidTextRepresentation, ""},
		{"SELECT 1 FROM KNN(^'plces', 'POINT(0 0)')", pgerr.UndefinedTable, "places"},
		{"SELECT 1 FROM KNN(places, 'POINT(0 0)', ^count => 3)", pgerr.UndefinedFunction, "max_distance"},
		{"SELECT ^KNN(places, 'POINT(0 0)')", pgerr.FeatureNotSupported, "FROM"},
	} {
		_, err := bind(strings.ReplaceAll(c.text, "^", ""))
		if codeOf(err) != c.code {
			t.Errorf("%s: got %v, want %s", c.text, err, c.code)
		} else if e := pgerr.From(err); e.Position != strings.Index(c.text, "^")+1 || !strings.Contains(e.Hint, c.hint) {
			t.Errorf("%s: position %d, hint %q", c.text, e.Position, e.Hint)
		}
	}
}

func TestWhatIsNotRunIsNamed(t *testing.T) {
	for text, name := range map[string]string{
		"SELECT 1 FROM places FOR UPDATE NOWAIT":                                "NOWAIT",
		"SELECT 1 FROM places GROUP BY ROLLUP (id)":                             "ROLLUP",
		"SELECT sum(id) OVER (ROWS CURRENT ROW EXCLUDE TIES) FROM places":       "EXCLUDE",
		"DELETE FROM places WHERE CURRENT OF c":                                 "CURRENT OF",
		"CREATE TABLE t (a int REFERENCES places)":                              "FOREIGN KEY",
		"CREATE TABLE t (a int UNIQUE DEFERRABLE)":                              "DEFERRABLE",
		"CREATE TABLE t (a int, b int GENERATED ALWAYS AS (a) STORED)":          "generated",
		"CREATE INDEX ON places (id) WHERE id > 0":                              "partial",
		"ALTER TABLE places ALTER id TYPE bigint":                               "ALTER COLUMN TYPE",
		"CREATE TRIGGER g AFTER INSERT ON places EXECUTE FUNCTION f()":          "CREATE TRIGGER",
		"MERGE INTO places USING places s ON true WHEN MATCHED THEN DO NOTHING": "MERGE",
		"COPY places FROM STDIN WHERE id > 0":                                   "WHERE",
	} {
		if _, err := bind(text); codeOf(err) != pgerr.FeatureNotSupported || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v, want 0A000 that names %s", text, err, name)
		}
	}
}
