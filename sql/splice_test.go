package sql

import (
	"reflect"
	"strings"
	"testing"
)

func TestClassify(t *testing.T) {
	for text, want := range map[string]Class{
		"SELECT a <-> b FROM t":                           {Spatial: true},
		"SELECT FROM t WHERE ST_DWithin(a, b, 1)":         {Spatial: true},
		"SELECT FROM t WHERE a&&b ORDER BY id":            {Spatial: true},
		"DELETE FROM t WHERE a && b":                      {},
		"SELECT st_intersects, ST_X(a) FROM t ORDER BY 1": {},
		"SELECT FROM t ORDER BY ST_DistanceSphere(a, b)":  {Spatial: true},
		`SELECT "mindist"(a, gis.f(b::e.t, 1::int))`:      {Functions: []string{"mindist"}},
		"SELECT 'knn(' /* ORDER BY a <-> b */":            {},
		"INSERT INTO corridor (a) VALUES (1)":             {},
		"SELECT * FROM other.knn(1)":                      {},
		"SELECT * FROM t, LATERAL app.near(t.geom)":       {Routine: true},
		"SELECT near(1) FROM t, unnest(t.a)":              {},
		"SET pgknn.strategy = scan":                       {},
		"SELECT FROM t ORDER BY a OPERATOR(gis.<->)b":     {Spatial: true},
		"EXPLAIN SELECT FROM ONLY t ORDER BY a <-> b":     {Spatial: true, Explain: true, Only: true},
		`SELECT 1; TABLE "pgknn".mirrors`:                 {Qualified: true, Several: true},
		"DELETE FROM t USING Knn (t, $1, 1) k":            {Functions: []string{"knn"}},
	} {
		got := Classify(text, Parse)
		got.Relations = nil
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", text, got, want)
		}
	}
}

func TestFirstSearch(t *testing.T) {
	for _, c := range []struct{ text, replaced, from string }{
		{"SELECT * FROM knn(t, f(')'), 1) WHERE true", "SELECT * FROM LATERAL (X) AS knn WHERE true", ""},
		{"SELECT FROM a, b JOIN LATERAL cnn(t, b.r) c ON true WHERE b.n = 1 AND a.n = b.n AND c.n = 2",
			"SELECT FROM a, b JOIN LATERAL (X) c ON true WHERE b.n = 1 AND a.n = b.n AND c.n = 2", "FROM b WHERE b.n = 1"},
		{"SELECT (SELECT 1 FROM cnn(t, r) c) FROM a, b", "SELECT (SELECT 1 FROM LATERAL (X) c) FROM a, b", "FROM a, b"},
		{"SELECT FROM cnn(t, (SELECT g FROM knn(t, $1) k)) c", "SELECT FROM cnn(t, (SELECT g FROM LATERAL (X) k)) c", ""},
		{"WITH w AS (SELECT * FROM knn(t, $1) k) SELECT FROM cnn(w, $2) c", "WITH w AS (SELECT * FROM LATERAL (X) k) SELECT FROM cnn(w, $2) c", ""},
	} {
		s, err := FirstSearch(c.text, nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(strings.Fields(s.Replace("X")), " "); got != c.replaced || strings.TrimSpace(s.From) != c.from {
			t.Errorf("%s\n got %s, for the rows %s", c.text, got, s.From)
		}
	}
}
