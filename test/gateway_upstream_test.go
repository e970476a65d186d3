package test

import (
	"fmt"
	"net/url"
	"strconv"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// These hold a gateway with default settings to whatever its upstream answers, in each version and locale.

const createNamedPlaces = `CREATE TABLE places (id int PRIMARY KEY, name text, day date, geom geometry(Point,4326), geog geography(Point,4326));
	SELECT setseed(0.25);
	INSERT INTO places (id, name, day, geom) SELECT i, (ARRAY['Hauptstraße', 'ISPARTA', 'ÉCOLE', 'école', 'plain'])[1 + i % 5],
		'2024-02-01', ST_SetSRID(ST_Point(2.3 + random() / 10, 48.8 + random() / 10), 4326) FROM generate_series(1, 300) i;
	INSERT INTO places (id, geom) SELECT id, ST_SetSRID(ST_Point(x, y), 4326)
	FROM (VALUES (1001, 0, 0), (1002, 2, 0), (1003, -87, 7), (1004, 130, 48)) v(id, x, y);
	UPDATE places SET geog = geom;`

const (
	paris        = "'SRID=4326;POINT(2.35 48.85)'"
	nearParis    = " FROM places ORDER BY geog <-> " + paris + "::geography LIMIT 10"
	nearestPlace = "SELECT id" + nearParis
)

func placesBehindGateway(t *testing.T, upstream, script string, flags ...string) *gatewayRig {
	mustRun(t, pgtest.Connect(t, upstream), script)
	return gatewayTo(t, upstream, append([]string{"--mirror=places"}, flags...)...)
}

func TestGatewayGivesTheUpstreamsValues(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		w := placesBehindGateway(t, s.Database(t), createNamedPlaces).twinsOf("postgres")
		for _, list := range []string{
			"id, geog <-> " + paris + "::geography",
			"ST_Distance(geog, " + paris + "::geography), ST_Distance(geog, " + paris + "::geography, false)",
			"geom <-> " + paris + "::geometry, ST_DistanceSphere(geom, " + paris + ")",
			"day, day > '2024-01-31T23:00:00+02:00'::timestamptz",
		} {
			w.wantHere("SELECT " + list + nearParis)
		}
		for _, list := range []string{
			"ST_Length('GEOMETRYCOLLECTION(LINESTRING(0 0,1 1),POLYGON((0 0,1 0,1 1,0 0)))'::geography)",
			"ST_Area('POLYGON((0 0,30 0,30 40,0 0))'::geography, false)",
			"extract(year from day)",
			"power(10.0, -20)",
			"extract(quarter from interval '-5 months')",
		} {
			w.both("SELECT " + list + nearParis)
		}
		w.both("SELECT id FROM places WHERE id > 1000 AND ST_Intersects(geog, ST_MakeEnvelope(-96, -17, 10, 46, 4326)) " +
			"ORDER BY geog <-> " + paris + "::geography LIMIT 10")
		w.both("SELECT id FROM places WHERE id > 1000 ORDER BY geom <-> ST_Project(ST_SetSRID(ST_Point(0, 0), 4326), 2, pi() / 2) LIMIT 1")

		// Each page after one from memory is read upstream, and must begin with the next row.
		type key struct {
			Distance float64
			ID       int
		}
		const keys = "SELECT geog <-> " + paris + "::geography, id FROM places"
		all := queryAll[key](t, w.around, keys+" ORDER BY 1, 2")
		for size := 1; size <= 40; size++ {
			last := queryAll[key](t, w.through, keys+" ORDER BY 1, 2 LIMIT $1", size)[size-1]
			next := queryAll[key](t, w.around, keys+" WHERE (geog <-> "+paris+"::geography, id) > ($1, $2) ORDER BY 1, 2 LIMIT 1", last.Distance, last.ID)
			if next[0] != all[size] {
				t.Errorf("after %v comes %v, not %v", last, next[0], all[size])
			}
		}
	})
}

func TestGatewayGivesTheUpstreamsLetters(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		for _, locale := range s.Locales() {
			if s.Major != 18 && locale != pgtest.EnUS {
				continue // the comparison of each function has every version in every locale
			}
			t.Run(locale.String(), func(t *testing.T) {
				w := placesBehindGateway(t, s.DatabaseIn(t, locale, "postgis"), createNamedPlaces).twinsOf("postgres")
				w.wantHere("SELECT name" + nearParis)
				for _, list := range []string{"upper(name)", "lower(name)", "initcap(name)", "name ILIKE 'école'", "name ~* '^é'", "name < 'f'"} {
					w.both("SELECT " + list + nearParis)
				}
				w.both("SELECT name FROM (SELECT name" + nearParis + ") near ORDER BY name")
			})
		}
	})
}

func TestGatewayFindsPostGISInItsSchema(t *testing.T) {
	upstream := pgtest.Shared(t, pgtest.Oracle).DatabaseIn(t, pgtest.C)
	script := "CREATE SCHEMA extensions; CREATE EXTENSION postgis SCHEMA extensions; SET search_path = public, extensions;" + createNamedPlaces
	w := placesBehindGateway(t, upstream, script).twinsOf("postgres")
	w.wantUpstream(nearestPlace)
	w.both("SET search_path = public, extensions")
	w.wantHere(nearestPlace)
	w.wantHere("SELECT id FROM places ORDER BY geog OPERATOR(extensions.<->) extensions.st_point(2.35, 48.85)::extensions.geography LIMIT 3")
	w.wantUpstream("SELECT id FROM places ORDER BY geog <-> public.st_point(2.35, 48.85)::geography LIMIT 3")
}

func TestGatewayIgnoresSettingsInItsURL(t *testing.T) {
	upstream := pgtest.PostGIS(t)
	mustRun(t, pgtest.Connect(t, upstream), createNamedPlaces)
	g := gatewayTo(t, upstream, "--mirror=places", "--upstream", upstream+"&DateStyle=SQL,DMY")
	w := g.twinsOf("postgres")
	w.wantHere("SELECT day" + nearParis)
	mustRun(t, g.direct, "UPDATE places SET day = '2024-03-04'")
	w.wantHere("SELECT day" + nearParis)
}

func TestGatewayGivesStoredGeneratedValues(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		w := placesBehindGateway(t, s.Database(t), createNamedPlaces+`
			CREATE FUNCTION scale(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 2';
			ALTER TABLE places ADD scaled int GENERATED ALWAYS AS (scale(id)) STORED`).twinsOf("postgres")
		w.wantHere(nearestPlace)
		mustRun(t, w.direct, "CREATE OR REPLACE FUNCTION scale(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 3'")
		mustRun(t, w.direct, "UPDATE places SET name = 'new'")
		w.wantHere("SELECT name" + nearParis)
		w.both("SELECT scaled" + nearParis)
	})
}

// Every search after a change shows it, and still comes from memory.
func TestGatewayShowsEachChangeAtOnce(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		g := placesBehindGateway(t, s.Database(t), createNamedPlaces+"CREATE TABLE visits (n int)")
		w, pooled := g.twinsOf("postgres"), g.connect()
		const rounds, search = 60, "SELECT name" + nearParis
		w.wantHere(search)
		here := 0
		for round := range rounds {
			mustRun(t, []*pgx.Conn{g.direct, pooled, w.through}[round%3], fmt.Sprintf("UPDATE places SET name = '%d' WHERE id %% 4 = 0", round))
			mustRun(t, w.through, "INSERT INTO visits VALUES (1)")
			if w.both(search) {
				here++
			}
		}
		if here < rounds/2 {
			t.Errorf("only %d of %d searches ran in the gateway", here, rounds)
		}
	})
}

func TestGatewayFollowsAPromotedStandby(t *testing.T) {
	t.Parallel()
	primary := pgtest.Private(t, "wal_level=logical")
	mustRun(t, pgtest.Connect(t, primary.URL("postgres")), createNamedPlaces)
	standby := primary.Standby(t, "wal_level=logical")
	proxy, err := pgtest.StartProxy(primary.Port, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer proxy.Close()
	address := changeURL(t, primary.URL("postgres"), func(u *url.URL) { u.Host = "127.0.0.1:" + strconv.Itoa(proxy.Port) })
	g := gatewayTo(t, address, "--mirror=places")
	const search = "SELECT name" + nearParis
	old := g.twinsOf("postgres")
	old.wantHere(search)

	standby.Promote(t)
	proxy.Redirect(standby.Port)
	promoted := g.twinsOf("postgres")
	promoted.both("UPDATE places SET name = 'new primary'")
	old.both("UPDATE places SET name = 'old primary'")
	promoted.wantHere(search)
	old.wantUpstream(search)
	promoted.wantHere(search)
}

func TestSessionMayAllowStaleRowsButNotStaleRights(t *testing.T) {
	t.Parallel()
	primary := pgtest.Private(t, "wal_level=logical")
	g := placesBehindGateway(t, primary.URL("postgres"), createNamedPlaces+"CREATE ROLE guest LOGIN; GRANT SELECT, UPDATE ON places TO guest")
	w := g.twinsOf("guest")
	const search = "SELECT name" + nearParis
	w.both("SET pgknn.max_staleness = '1h'")
	w.wantHere(search)
	mustRun(t, w.through, "UPDATE places SET name = 'its own'")
	w.wantHere(search)

	mustRun(t, g.direct, "REVOKE EXECUTE ON FUNCTION geography_distance_knn FROM PUBLIC")
	w.wantUpstream(search)
	mustRun(t, g.direct, "GRANT EXECUTE ON FUNCTION geography_distance_knn TO PUBLIC")
	w.wantHere(search)
	mustRun(t, g.direct, "REVOKE SELECT ON places FROM guest")
	w.wantUpstream(search)
}

// The gateway's question must not fail a client's transaction, whatever has become of it upstream.
func TestGatewayQuestionHarmsNoTransaction(t *testing.T) {
	t.Parallel()
	primary := pgtest.Private(t, "wal_level=logical")
	g := placesBehindGateway(t, primary.URL("postgres"), createNamedPlaces+`CREATE ROLE guest LOGIN; GRANT SELECT ON places TO guest;
		CREATE FUNCTION forget() RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE ''DEALLOCATE ALL''; END'`)
	w := g.twinsOf("guest")
	for _, forget := range []string{"SELECT forget()", "DISCARD ALL", "BEGIN; SELECT forget()", "DEALLOCATE ALL"} {
		w.wantHere(nearestPlace)
		w.both(forget)
	}
	w.wantHere(nearestPlace)
	w.both("ROLLBACK")

	mustRun(t, g.direct, "REVOKE EXECUTE ON FUNCTION row_security_active(oid) FROM PUBLIC")
	w = g.twinsOf("guest")
	w.both("BEGIN")
	w.wantUpstream(nearestPlace)
}

// Sessions that share a question must still follow a setting that a reload gives only some of them.
func TestGatewayFollowsReloadedSettings(t *testing.T) {
	t.Parallel()
	primary := pgtest.Private(t, "wal_level=logical")
	g := placesBehindGateway(t, primary.URL("postgres"), createNamedPlaces)
	const search = "SELECT ST_X(geom)" + nearParis
	pinned, following := g.twinsOf("postgres"), g.twinsOf("postgres")
	pinned.both("SET extra_float_digits = 1")
	pinned.wantHere(search)
	following.wantHere(search)
	g.reloadWith("extra_float_digits", "-5")
	pinned.wantHere(search)
	following.wantHere(search)
}

func TestGatewayMeasuresInMetresWithoutTheMirror(t *testing.T) {
	g := startGateway(t, `CREATE TABLE typed (name text PRIMARY KEY, geom geometry(Point,4326));
		INSERT INTO typed VALUES ('east', 'SRID=4326;POINT(11 60)'), ('north', 'SRID=4326;POINT(10 60.8)');
		CREATE TABLE untyped AS SELECT name, geom::geometry FROM typed;
		CREATE TABLE bare AS SELECT name, ST_SetSRID(geom, 0) AS geom FROM typed;
		CREATE TABLE zones AS SELECT 'band' AS name, ST_MakeEnvelope(-60, 50, 80, 60.1, 4326) AS geom`)
	w := g.twinsOf("postgres")
	const metres = "SELECT name, round(geom::geography <-> ST_Point(10, 60)::geography) FROM typed ORDER BY 2 LIMIT 1"
	const degrees = "SELECT name, round(geom <-> ST_Point(10, 60, 4326)) FROM typed ORDER BY geom <-> ST_Point(10, 60, 4326) LIMIT 1"
	for call, want := range map[string]string{
		"'typed', ST_Point(10, 60), 1":                    metres,
		"'untyped', ST_Point(10, 60), 1":                  metres,
		"'bare', ST_Point(10, 60)::geography, 1":          metres,
		"'bare', ST_Point(10, 60), 1":                     degrees,
		"'typed', ST_Point(10, 60), 1, metric => 'plane'": degrees,
		"'zones', ST_Point(10, 60), 1":                    "SELECT name, round(0::float8) FROM zones",
	} {
		w.like("SELECT name, round(distance) FROM KNN("+call+")", want)
	}
}
