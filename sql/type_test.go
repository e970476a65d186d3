package sql

import (
	"testing"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

type pathSession struct {
	function.Session
	path []string
}

func (s pathSession) SearchPath() []string { return s.path }

// typeOfValue returns the type of an expression, or the code of its error.
func typeOfValue(t *testing.T, c *catalog.Catalog, path []string, value string) (*types.Type, pgerr.Code) {
	parsed, err := Parse("SELECT " + value)
	if err != nil {
		t.Fatal(err)
	}
	bound, err := parsed[0].Bind(Options{Env: &function.Env{Catalog: c, Session: pathSession{path: path}}})
	if err != nil {
		return nil, pgerr.From(err).Code
	}
	return bound.Statement.(*ir.Query).Cols[0].T, ""
}

func TestTypesAndPostGISAreFoundThroughTheCatalog(t *testing.T) {
	mood, otherMood := types.NewOpaque(types.Geometry.OID, "mood", 4), types.NewOpaque(30000, "mood", 4)
	otherText := types.NewOpaque(30001, "text", -1)
	plain := catalog.New(nil).WithSchema(catalog.Schema{OID: catalog.InitialOID, Name: "app"})
	own := plain.WithTypes(
		catalog.Type{Type: mood, Schema: "public"}, catalog.Type{Type: otherMood, Schema: "app"},
		catalog.Type{Type: otherText, Schema: "app"})
	moved := plain.WithPostGIS("extensions")
	public := []string{"public"}
	for _, c := range []struct {
		catalog *catalog.Catalog
		path    []string
		value   string
		want    *types.Type
		code    pgerr.Code
	}{
		{own, public, "'ok'::mood", mood, ""},
		{own, []string{"app", "public"}, "'ok'::mood", otherMood, ""},
		{own, public, "'ok'::app.mood", otherMood, ""},
		{own, nil, "'ok'::mood", nil, pgerr.UndefinedObject},
		{plain, public, "'ok'::mood", nil, pgerr.UndefinedObject},
		{own, []string{"app"}, "'a'::text", types.Text, ""},
		{own, []string{"app", "pg_catalog"}, "'a'::text", otherText, ""},
		{plain, public, "public.st_point(1, 2)", types.Geometry, ""},
		{plain, public, "extensions.st_point(1, 2)", nil, pgerr.InvalidSchemaName},
		{moved, public, "extensions.st_point(1, 2)::extensions.geography", types.Geography, ""},
		{moved, public, "st_point(1, 2) OPERATOR(extensions.<->) st_point(2, 3)", types.Float8, ""},
		{moved, public, "public.st_point(1, 2)", nil, pgerr.UndefinedFunction},
		{moved, public, "st_point(1, 2) OPERATOR(public.<->) st_point(2, 3)", nil, pgerr.UndefinedFunction},
		{moved, public, "'POINT(1 2)'::public.geometry", nil, pgerr.UndefinedObject},
		{moved, public, "extensions.abs(1)", nil, pgerr.UndefinedFunction},
	} {
		if got, code := typeOfValue(t, c.catalog, c.path, c.value); got != c.want || code != c.code {
			t.Errorf("%s along %q has type %v and error %q, want %v and %q", c.value, c.path, got, code, c.want, c.code)
		}
	}
	if own.Type(mood.OID) != mood || plain.Type(mood.OID) != types.Geometry || plain.Type(otherMood.OID) != nil {
		t.Error("an OID does not give each catalog's own type")
	}
}
