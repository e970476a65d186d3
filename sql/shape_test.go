package sql

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// reuse binds first, and tries that binding for second.
func reuse(t *testing.T, first, second string) (reused bool) {
	t.Helper()
	var a, b Shape
	if !a.Scan(first) || !b.Scan(second) || !bytes.Equal(a.Key, b.Key) {
		return false
	}
	cached, err := bind(first)
	if err != nil {
		t.Fatalf("%s: %v", first, err)
	}
	values, ok, err := cached.Lift(nil, &b, &testEnv.Format)
	if !ok {
		return false
	}
	fresh, freshErr := bind(second)
	if !reflect.DeepEqual(err, freshErr) {
		t.Errorf("%s: error %#v, but %#v if bound afresh", second, err, freshErr)
	} else if err == nil && (!slices.Equal(values, fresh.Lifted) || !reflect.DeepEqual(cached.Statement, fresh.Statement)) {
		t.Errorf("%s differs from its binding afresh", second)
	}
	return true
}

func TestOtherLiteralsReuseTheBinding(t *testing.T) {
	for _, pair := range [][2]string{
		{"SELECT * FROM KNN('places', ST_Point(2.35, -48.85), 3)", "SELECT * FROM KNN('places', ST_Point(0.1, -7.0e1), 10)"},
		{"SELECT 1 FROM places ORDER BY geom <-> 'POINT(1 2)' LIMIT 3", "SELECT 2 FROM places ORDER BY geom <-> 'POINT(3 4)' LIMIT 0"},
		{"SELECT 'a', -0, - -5, -(1.50)", "SELECT 'it''s', -7, - -0, -(0.0)"},
		{"SELECT 1 FROM places WHERE size = -1.0", "SELECT 1 FROM places WHERE size = -0.0"},
		{"SELECT id + 1 FROM places GROUP BY id + 1", "SELECT id + 2 FROM places GROUP BY id + 2"},
		{"SELECT 1 FROM places WHERE id IN (1, 2) AND name = $1", "SELECT 1 FROM places WHERE id IN (3, 3) AND name = $1"},
		{"INSERT INTO places VALUES (1, 'a', 2, 'POINT(0 0)')", "INSERT INTO places VALUES (2, '', 007, 'POINT(1 1)')"},
		{"SELECT '1'::int", "SELECT 'one'::int"},
		{"SELECT 1.5::float8", "SELECT 1e999::float8"},
	} {
		if !reuse(t, pair[0], pair[1]) {
			t.Errorf("%s must reuse the binding of %s", pair[1], pair[0])
		}
	}
}

func TestLiteralsThatShapeTheBindingPreventReuse(t *testing.T) {
	for _, pair := range [][2]string{
		{"SELECT id, name FROM places ORDER BY 1", "SELECT id, name FROM places ORDER BY 2"},
		{"SELECT id, id + 1 FROM places GROUP BY 1", "SELECT id, id + 1 FROM places GROUP BY 2"},
		{"SELECT id + 1 FROM places GROUP BY id + 1", "SELECT id + 1 FROM places GROUP BY id + 2"},
		{"SELECT id % 2 FROM places ORDER BY id % 2", "SELECT id % 2 FROM places ORDER BY id % 3"},
		{"SELECT sum(id + 1), sum(id + 01) FROM places", "SELECT sum(id + 1), sum(id + 02) FROM places"},
		{"SELECT (SELECT 1) ORDER BY (SELECT 1)", "SELECT (SELECT 1) ORDER BY (SELECT 2)"},
		{"SELECT generate_series(1, 2), generate_series(1, 2)", "SELECT generate_series(1, 2), generate_series(1, 3)"},
		{"SELECT name::varchar(2) FROM places", "SELECT name::varchar(3) FROM places"},
		{"SELECT 1::float(10)", "SELECT 1::float(40)"},
		{"SELECT interval '1' day", "SELECT interval '2' day"},
		{"SELECT 1 FROM KNN('places', 'POINT(0 0)')", "SELECT 1 FROM KNN('others', 'POINT(0 0)')"},
		{"SELECT 1 FROM KNN(places, 'POINT(0 0)', metric => 'sphere')", "SELECT 1 FROM KNN(places, 'POINT(0 0)', metric => 'plane')"},
		{"SELECT 1", "SELECT 3000000000"},
		{"SELECT 1", "SELECT 1.0"},
		{"SELECT -3000000000", "SELECT -2147483648"},
		{"SELECT E'a'", "SELECT E'b'"},
		{"SELECT 'a'\n'b'", "SELECT 'a'\n'c'"},
	} {
		if reuse(t, pair[0], pair[1]) {
			t.Errorf("%s must not reuse the binding of %s", pair[1], pair[0])
		}
	}
}

// FuzzText holds the scanner to PostgreSQL's lexer, on which the depth guard and
// the shapes rest, and checks that no text makes the binder panic.
func FuzzText(f *testing.F) {
	for _, parts := range nestings {
		f.Add(nest(parts, 2))
	}
	for _, text := range []string{
		`SELECT U&'\0041' UESCAPE '\', U&"a", B'1', x'F', n'a', e'\\', $a$ $$ $a$, 1_0, 0x1F, .5e-3, 1., a$1, "a""b"`,
		"SELECT 1 /* /* */ ' */ <-> -1, a=-1, a@-1, 'a' -- '\n 'b', c[1:2], f(a := 1, b => $1)",
		"WITH RECURSIVE r(n) AS (SELECT 1 UNION SELECT n + 1 FROM r) SELECT DISTINCT ON (n) n, rank() OVER (ORDER BY n) FROM r LIMIT 2",
		"SELECT p, count(*) FILTER (WHERE id > 1) FROM places p FULL JOIN places q USING (id), LATERAL CNN(places, p.geom, 2) c GROUP BY 1",
		"INSERT INTO places (id, name) VALUES (1, DEFAULT) ON CONFLICT DO NOTHING RETURNING *, (ROW(1, 'a')).*",
		"UPDATE places SET (id, size) = (SELECT 1, 2) FROM unnest(ARRAY[1], ARRAY[2]) WITH ORDINALITY u",
		"CREATE TABLE t (a serial PRIMARY KEY, b numeric(4, 1) DEFAULT 1 + 1, c int GENERATED ALWAYS AS IDENTITY (START 2))",
		"COPY places (id) TO STDOUT (FORMAT csv, FORCE_QUOTE *)",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var shape Shape
		shaped := shape.Scan(text)
		if _, err := Parse(text); err != nil {
			return
		}
		if _, err := bind(text); err == nil && shaped && !reuse(t, text, text) {
			t.Error("a text does not fit its own binding")
		}
		scanned, err := pg.Scan(text)
		if err != nil {
			t.Fatal(err)
		}
		in := scanner{text: text}
		for _, token := range scanned.Tokens {
			if token.Token == pg.Token_SQL_COMMENT || token.Token == pg.Token_C_COMMENT {
				continue
			}
			in.next()
			if in.start != int(token.Start) {
				t.Fatalf("token %q starts at %d, and PostgreSQL's at %d", in.token(), in.start, token.Start)
			}
		}
		if in.next() != endToken {
			t.Fatalf("extra token %q", in.token())
		}
	})
}
