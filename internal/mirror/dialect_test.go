package mirror

import (
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/types"
)

// dialect returns the one that goes with the present moment.
func (b *fixture) dialect() *Dialect {
	b.Helper()
	v, obstacle := b.at()
	if obstacle != NoObstacle {
		b.Fatal(obstacle)
	}
	return v.View.Dialect
}

func resolve(t *testing.T, name string, args ...*types.Type) *function.Func {
	t.Helper()
	match, err := function.Resolve("", name, args, nil)
	if err != nil {
		match, err = function.ResolveOperator("", name, args[0], args[len(args)-1])
	}
	if err != nil {
		t.Fatal(err)
	}
	return match.Func
}

func TestExtensionsAreNoRivals(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec(`CREATE EXTENSION btree_gist; CREATE EXTENSION postgis_topology; CREATE EXTENSION citext;
			CREATE EXTENSION pg_trgm; CREATE EXTENSION cube; CREATE EXTENSION earthdistance`)
		b.start()
		b.mirror.Watch(function.All())
		b.await("every name is watched", func() bool { return b.dialect().watched["st_srid"] })
		d := b.dialect()
		for _, f := range function.All() {
			// The topology's ST_Simplify(topogeometry, float8) makes a call with a literal shape ambiguous.
			isContested := f.Name == "st_simplify" && len(f.Args) == 2
			if name, found := d.Rival(f, []string{"public", "topology"}); found != isContested {
				b.Errorf("%s, with OID %d, has a rival: %t", name, f.OID, found)
			}
		}
		if len(d.Rivals) < 10 {
			b.Errorf("only %d rivals were considered", len(d.Rivals))
		}
	})
}

func TestDialectIsCurrent(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec("CREATE SCHEMA aside")
		b.start()
		x, round := resolve(b.T, "st_x", types.Geometry), resolve(b.T, "sqrt", types.Float8)
		distance := resolve(b.T, "<->", types.Geography, types.Geography)
		calls := []*function.Func{x, round, distance}
		if _, found := b.dialect().Rival(x, nil); !found {
			b.Error("a name that is not watched passes for safe")
		}
		b.mirror.Watch(calls)
		b.await("the names are watched", func() bool { return b.dialect().watched["st_x"] })
		const body = " RETURNS float8 LANGUAGE sql AS 'SELECT 1.0::float8'"
		for _, step := range []struct {
			script string
			want   []string
		}{
			{"CREATE FUNCTION st_x(geometry, int)" + body + "; CREATE FUNCTION sqrt(date)" + body, nil},
			{"CREATE FUNCTION sqrt(int)" + body, []string{"sqrt"}},
			{"ALTER FUNCTION sqrt(int) SET SCHEMA aside", nil},
			{"ALTER SCHEMA aside RENAME TO app", []string{"sqrt"}},
			{"ALTER FUNCTION app.sqrt(int) RENAME TO root", nil},
			{"CREATE FUNCTION app.st_x(text)" + body, []string{"st_x"}},
			{"DROP FUNCTION app.st_x(text); REVOKE EXECUTE ON FUNCTION st_x(geometry) FROM PUBLIC", []string{"st_x"}},
			{"GRANT EXECUTE ON FUNCTION st_x(geometry) TO PUBLIC; " +
				"REVOKE EXECUTE ON FUNCTION sqrt(float8) FROM PUBLIC", []string{"sqrt"}},
			{"GRANT EXECUTE ON FUNCTION sqrt(float8) TO PUBLIC; CREATE FUNCTION far(geography, geometry)" + body, nil},
			{"CREATE OPERATOR <-> (LEFTARG = geography, RIGHTARG = geometry, FUNCTION = far)", []string{"<->"}},
			{"DROP FUNCTION far CASCADE", nil},
			{"REVOKE EXECUTE ON FUNCTION geography_distance_knn FROM PUBLIC", []string{"<->"}},
		} {
			b.exec(step.script)
			d, got := b.dialect(), []string(nil)
			for _, call := range calls {
				if name, found := d.Rival(call, []string{"app", "public"}); found {
					got = append(got, name)
				}
			}
			if !slices.Equal(got, step.want) {
				b.Errorf("after %s: the rivals are %q", step.script, got)
			}
		}
		before := b.dialect()
		b.exec("CREATE TABLE unrelated (id int); CREATE FUNCTION day(int) RETURNS date LANGUAGE sql " +
			"AS 'SELECT current_date'")
		if b.dialect() != before {
			b.Error("an unrelated change made a new Dialect")
		}
		b.exec("CREATE CAST (int AS date) WITH FUNCTION day")
		if casts := b.dialect().Casts; !slices.Equal(casts, []Cast{{"int4", "date"}}) {
			b.Errorf("the casts are %v", casts)
		}
	})
}

func TestDescribesTheUpstream(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		locale := pgtest.ICUTurkish
		if s.Major < locale.Since {
			locale = pgtest.EnUS
		}
		b := fixtureAt(t, s, s.DatabaseIn(t, locale))
		b.start()
		d := b.dialect()
		u := d.Upstream
		if u.Version/1_00_00 != s.Major || u.PostGIS != 0 || u.Locale != locale.Name || !d.Collated ||
			(u.Provider == function.ICU) != (locale == pgtest.ICUTurkish) {
			t.Errorf("got %+v", d)
		}

		b.exec("CREATE SCHEMA extensions; CREATE EXTENSION postgis SCHEMA extensions; " +
			"CREATE EXTENSION earthdistance CASCADE")
		var v Version
		b.await("PostGIS is seen", func() bool {
			var obstacle Obstacle
			v, obstacle = b.at()
			return obstacle == NoObstacle
		})
		u = v.View.Dialect.Upstream
		want := map[int]int{13: 3_01, 15: 3_03, 18: 3_06}[s.Major]
		if u.PostGIS/1_00 != want || v.View.PostGIS != "extensions" || v.Snapshot.Catalog().PostGIS() != "extensions" ||
			v.View.TypeOIDs[types.Geography] == 0 || u.Extensions["earthdistance"].Schema != "public" {
			t.Errorf("got %+v in %+v", u, v.View)
		}

		// earthdistance's manual says to change its units so.
		b.exec("CREATE OR REPLACE FUNCTION earth() RETURNS float8 IMMUTABLE LANGUAGE sql " +
			"AS 'SELECT 6378168::float8 / 1609.344'")
		if extensions := b.dialect().Upstream.Extensions; extensions["earthdistance"].Schema != "" ||
			extensions["cube"].Version == "" {
			t.Errorf("with an earth in miles: %v", extensions)
		}
	})
}
