package test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const createStalls = `CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions;
	DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = public, extensions', current_database()); END $$;
	SET search_path = public, extensions;
	CREATE TYPE stage AS ENUM ('draft', 'open', 'so so', 'closed');
	CREATE DOMAIN stars AS int CHECK (VALUE BETWEEN 0 AND 5);
	CREATE DOMAIN email AS citext;
	CREATE DOMAIN sure_stage AS stage NOT NULL;
	CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
	CREATE TABLE stalls (id int PRIMARY KEY, name text, state stage, past stage[], sure sure_stage, rating stars,
		owner citext, mail email, nicks citext[], loose text COLLATE blind, opens time,
		seen timestamptz, geom geometry(Point,4326));
	SELECT setseed(0.5);
	INSERT INTO stalls SELECT i, 'stall ' || i, states[1 + i % 5], states[1 + i % 2 : 1 + i % 4],
		states[1 + i % 4], i % 6,
		(ARRAY['Ann', 'ANN', 'bob', 'Éva', 'éva', 'Cy', NULL])[1 + i % 7],
		'User' || i % 9 || '@Example.com', '{Al,BO}',
		(ARRAY['x', 'X'])[1 + i % 2], time '00:00' + i % 24 * interval '1 hour',
		timestamptz '2024-01-01Z' + i * interval '1 hour',
		ST_Point(random() * 10, random() * 10, 4326)
	FROM generate_series(1, 3000) i, (SELECT enum_range(NULL::stage)) e(states);
	CREATE INDEX ON stalls USING gist (geom);
	CREATE TABLE owners (name citext, state stage, id int, PRIMARY KEY (name, state));
	INSERT INTO owners VALUES ('ann', 'open', 1), ('BOB', 'draft', 2);
	CREATE VIEW anns AS SELECT id, state, geom FROM stalls WHERE owner = 'ann' AND state >= 'open';
	CREATE VIEW strictly_anns AS SELECT id, state, geom FROM stalls WHERE owner::text = 'Ann';`

const (
	nearestFirst = " ORDER BY geom <-> " + centre + " LIMIT 12"
	nearbyStalls = " FROM (SELECT * FROM stalls" + nearestFirst + ") s"
)

// gatewayInEnglish runs a test before each tested version of PostgreSQL, in a database whose locale is en_US.
func gatewayInEnglish(t *testing.T, script, tables string, test func(g *gatewayRig)) {
	for _, major := range []int{15, 18} {
		t.Run(fmt.Sprintf("pg%d", major), func(t *testing.T) {
			upstream := pgtest.Shared(t, major).DatabaseIn(t, pgtest.EnUS, "postgis")
			mustRun(t, pgtest.Connect(t, upstream), script)
			test(gatewayTo(t, upstream, "--mirror="+tables))
		})
	}
}

// part runs a subtest in new sessions.
func (g *gatewayRig) part(name string, test func(w twins)) {
	g.Run(name, func(t *testing.T) { test(g.in(t).twinsOf("postgres")) })
}

func stallsWhere(condition string) string {
	return "SELECT id FROM stalls WHERE " + condition + nearestFirst
}

func stallsWith(columns string) string { return "SELECT " + columns + " FROM stalls" + nearestFirst }

func each(texts []string, wrap func(string) string, check func(string)) {
	for _, text := range texts {
		check(wrap(text))
	}
}

func ofNearby(query string) string { return strings.Replace(query, " FROM s", nearbyStalls, 1) }

// wantHereWith is wantHere for the extended protocol, with results in binary and in text. Each
// parameter is in text unless it is a []byte, and has the type that is declared, if any.
func (w twins) wantHereWith(text string, declared []uint32, params ...any) {
	w.Helper()
	var values [][]byte
	var formats []int16
	for _, p := range params {
		if binary, ok := p.([]byte); ok {
			values, formats = append(values, binary), append(formats, pgx.BinaryFormatCode)
		} else {
			values, formats = append(values, fmt.Append(nil, p)), append(formats, pgx.TextFormatCode)
		}
	}
	for _, resultFormat := range []int16{pgx.TextFormatCode, pgx.BinaryFormatCode} {
		run := func(conn *pgconn.PgConn) string {
			described, err := conn.Prepare(w.Context(), "", text, declared)
			if err != nil {
				w.Fatalf("%s: %v", text, err)
			}
			r := conn.ExecPrepared(w.Context(), "", values, formats, []int16{resultFormat}).Read()
			return fmt.Sprintf("%v %v %q %v", described.ParamOIDs, r.FieldDescriptions, r.Rows, r.Err)
		}
		eventually(w.T, "runs in the gateway: "+text, func() bool {
			before := w.ranHere()
			if got, want := run(w.through.PgConn()), run(w.around.PgConn()); got != want {
				w.Fatalf("%s\n got %.1500s\nwant %.1500s", text, got, want)
			}
			return w.ranHere() > before
		})
	}
}

func (w twins) typeOID(name string) (oid uint32) {
	if err := w.around.QueryRow(w.Context(), "SELECT $1::text::regtype::oid", name).Scan(&oid); err != nil {
		w.Fatal(err)
	}
	return oid
}

func TestGatewayComputesWithUpstreamTypes(t *testing.T) {
	gatewayInEnglish(t, createStalls, "stalls,owners", func(g *gatewayRig) {
		g.part("enums", checkEnums)
		g.part("domains", checkDomains)
		g.part("citext", checkCitext)
		g.part("keys, views and KNN", checkTypesElsewhere)
		g.part("clock", checkClock)
		g.part("date styles", checkDateStyles)
		g.part("rivals", checkRivalsOfTypes)
		g.part("altered enums", checkAlteredEnums)
	})
}

func checkEnums(w twins) {
	each([]string{
		"state = 'open'", "'open'::stage <> state", "state > 'open'", "state BETWEEN 'open' AND 'so so'",
		"state IN ('draft', 'closed')", "state NOT IN ('open')", "state = ANY ('{open,\"so so\"}')",
		"state = ANY (ARRAY['open', 'closed']::stage[])", `state = CAST('open'::text AS "public"."stage")`,
		"state::text LIKE 'o%'", "state IS DISTINCT FROM 'open'",
		"state IS NULL", "past @> '{open}'", "'open' = ANY (past)",
		"past && ARRAY[state]", "(state, id) > ('open', 1500)", "coalesce(state, 'draft') = 'draft'", "past[1] < state",
	}, stallsWhere, w.wantHere)
	each([]string{
		"state, past, sure", "state::text, state::varchar(2), past::text[], past::text",
		"state || '!', concat(state, past)",
		"greatest(state, 'open'), nullif(state, 'open')", "CASE state WHEN 'open' THEN 1 ELSE 0 END",
		"to_json(state), json_build_object('a', state, 'b', past), to_jsonb(past)",
		"ROW(id, state)", "ARRAY[state, 'open']",
	}, stallsWith, w.wantHere)
	each([]string{
		"SELECT id, state FROM s ORDER BY state DESC, id",
		"SELECT min(state), max(state), count(DISTINCT state) FROM s",
		"SELECT state, count(*) FROM s GROUP BY 1 ORDER BY 1",
		"SELECT array_agg(state ORDER BY state), array_agg(DISTINCT state) FROM s",
		"SELECT json_agg(t) FROM (SELECT id, state, past, owner FROM s) t", "SELECT id FROM s ORDER BY past, id",
		"SELECT id, rank() OVER (PARTITION BY state ORDER BY id) FROM s ORDER BY id",
	}, ofNearby, w.wantHere)
	each([]string{
		"state = 'OPEN'", "state = 'open'::text", "state LIKE 'o%'", "state::int = 1", "state = enum_first(state)",
		"name::stage = 'open'", "sure = 'open'", "sure = state",
	}, stallsWhere, w.wantUpstream)

	search := "SELECT id, state, past FROM stalls WHERE %s" + nearestFirst
	w.wantHereWith(fmt.Sprintf(search, "state = $1"), nil, "so so")
	w.wantHereWith(fmt.Sprintf(search, "state >= $1"), []uint32{w.typeOID("stage")}, []byte("open"))
	w.wantHereWith(fmt.Sprintf(search, "state = $1::stage"), []uint32{w.typeOID("varchar")}, "open")
	w.wantHereWith(fmt.Sprintf(search, "state IN ($1, $2)"), nil, "open", []byte("draft"))
	array := w.around.PgConn().ExecParams(w.Context(), "SELECT '{closed,draft}'::stage[]",
		nil, nil, nil, []int16{1}).Read()
	w.wantHereWith(fmt.Sprintf(search, "state = ANY ($1)"), nil, array.Rows[0][0])
	w.wantHereWith(fmt.Sprintf(search, "state = ANY ($1)"), []uint32{w.typeOID("stage[]")}, "{open}")

	w.both("CREATE TEMP TABLE stage (a text)")
	w.wantUpstream(stallsWhere("state = 'open'::stage"))
}

func checkDomains(w twins) {
	each([]string{
		"rating > 3", "rating IN (1, 2)", "rating + 0.5 < 2", "mail = 'user3@example.COM'",
	}, stallsWhere, w.wantHere)
	w.wantHere(stallsWith("rating, mail, coalesce(rating, 0), to_json(rating), rating::text"))
	w.wantHere(ofNearby("SELECT max(rating), sum(rating), array_agg(id::int8) FROM s"))
	w.wantHereWith("SELECT rating, mail FROM stalls WHERE rating = $1 AND mail <> $2"+nearestFirst,
		nil, 4, "USER1@example.com")
	each([]string{"rating = 3::stars", "rating = 9::stars", "ARRAY[rating] = ARRAY[1]"}, stallsWhere, w.wantUpstream)
	each([]string{"ARRAY[rating]", "ARRAY(SELECT rating)", "id::stars"}, stallsWith, w.wantUpstream)
	w.wantUpstream(ofNearby("SELECT array_agg(rating) FROM s"))
}

func checkCitext(w twins) {
	each([]string{
		"owner = 'ann'", "owner <> 'ÉVA'", "owner IN ('aNN', 'BOB')",
		"owner NOT IN ('ann', 'cy')", "owner = ANY ('{CY,éVA}')",
		"owner LIKE 'a%'", "owner NOT LIKE 'B_B'", "owner ILIKE 'É%'",
		"owner LIKE 'a%'::text", "owner ~ '^an'", "owner !~ 'B'",
		"owner SIMILAR TO '(ann|cy)'", "owner IS DISTINCT FROM 'ann'",
		"owner = 'ann'::text::citext", "'al' = ANY (nicks)",
		"owner OPERATOR(extensions.=) 'ann'", "upper(owner::text) = 'ANN'", "CASE owner WHEN 'ann' THEN true END",
		// These heed case.
		"owner = 'Ann'::text", "owner = 'Ann'::varchar", "owner::text LIKE 'AN%'", "owner OPERATOR(pg_catalog.=) 'Ann'",
		"starts_with(owner, 'AN')", "position('N' IN owner) > 0",
		"owner || '' = 'Ann'", "owner IN ('Ann', 'bob'::text)",
	}, stallsWhere, w.wantHere)
	w.wantHere(stallsWith("owner, nicks, lower(owner), length(owner), owner::char(4), " +
		"'a  '::char(3)::citext, true::citext, owner || name, " +
		"coalesce(owner, 'none'), coalesce(owner, name), nullif(owner, 'ann'), to_json(owner), to_json(nicks)"))
	each([]string{
		"SELECT count(DISTINCT owner) FROM s", "SELECT min(id), count(*) FROM s GROUP BY owner ORDER BY 1",
		"SELECT count(*) FROM (SELECT DISTINCT owner FROM s) d",
		"SELECT count(*) FROM (SELECT owner FROM s UNION SELECT 'ann') u",
		"SELECT count(*) FROM s JOIN (VALUES ('ann'::citext)) v(owner) USING (owner)",
		"SELECT count(*) FROM s WHERE owner IN (SELECT 'ann'::citext)",
	}, ofNearby, w.wantHere)
	w.wantHereWith("SELECT owner, nicks FROM stalls WHERE owner = $1 OR owner LIKE $2"+nearestFirst,
		nil, "ann", []byte("C%"))

	each([]string{
		"owner < 'b'", "strpos(owner, 'n') > 0", "replace(owner, 'n', '') = 'A'", "split_part(owner, 'n', 1) = 'A'",
		"regexp_replace(owner, 'n', '') = 'AN'",
		"translate(owner, 'n', 'x') = 'Axx'", "nicks @> '{al}'", "nicks = '{al,bo}'",
		"array_position(nicks, 'al') = 1", "owner <> 'İsa'", "owner OPERATOR(public.=) 'ann'",
		"owner OPERATOR(extensions.=) 'ann'::text", `owner COLLATE "C" LIKE 'é%'`,
		"loose = 'x'", "loose::text = 'x'",
	}, stallsWhere, w.wantUpstream)
	each([]string{
		"SELECT lower(max(owner)) FROM s", "SELECT id FROM s ORDER BY owner, id",
		"SELECT count(DISTINCT ROW(owner)) FROM s",
		"SELECT count(*) OVER (PARTITION BY owner) FROM s ORDER BY id", "SELECT count(DISTINCT loose) FROM s",
		"SELECT greatest(owner, 'b') FROM s", "SELECT count(DISTINCT ARRAY[owner]) FROM s",
	}, ofNearby, w.wantUpstream)
	w.wantHere(stallsWith("(owner || 'İ')::citext"))
	w.wantUpstream(ofNearby("SELECT count(DISTINCT (owner || 'İ')::citext) FROM s"))

	// Off the path, the extension's operators are not found.
	w.both("SET search_path = public")
	each([]string{"owner = 'ANN'", "owner LIKE 'AN%'", "owner OPERATOR(extensions.=) 'ann'"}, stallsWhere, w.wantHere)
	w.wantHere(ofNearby("SELECT count(DISTINCT owner) FROM s"))
}

func checkTypesElsewhere(w twins) {
	joined := ofNearby("SELECT s.id, o.name, o.id FROM s JOIN owners o ON o.name = s.owner ORDER BY 1, 3")
	w.wantHere(joined)
	mustRun(w.T, w.around, "UPDATE owners SET name = upper(name), state = 'closed'; UPDATE owners SET id = id + 2")
	w.wantHere(joined)

	for _, path := range []string{"public, extensions", "public"} {
		w.both("SET search_path = " + path)
		w.wantHere("SELECT id, state FROM anns" + nearestFirst)
		w.wantHere("SELECT id, state FROM strictly_anns" + nearestFirst)
	}
	w.both("RESET search_path")

	const knn = " FROM KNN('stalls', " + centre + ", 12, metric => 'plane') s"
	for query, wantHere := range map[string]bool{
		"SELECT id, state FROM s WHERE state > 'open' AND owner <> 'ann' ORDER BY id": true,
		"SELECT id FROM s ORDER BY state, name":                                       false,
		"SELECT lower(max(owner)) FROM s":                                             false,
	} {
		search := strings.Replace(query, " FROM s", knn, 1)
		eventually(w.T, query, func() bool { return w.like(search, ofNearby(query)) == wantHere })
	}
}

func checkClock(w twins) {
	w.both("SET TimeZone = 'Asia/Kolkata'")
	each([]string{
		"'12:30' BETWEEN opens AND opens + interval '3 hours'",
		"seen > now() - interval '100 years'", "seen::date < current_date",
		"seen >= '2024-02-03T04:05:06.7+01:00'::timestamptz",
		"seen >= E'2024-02-03 04:05:06Z'", "seen >= '2024-02-03 04:05'",
		"opens <= localtime OR opens > localtime", "extract(dow FROM current_date) < 7 AND age(seen) > '0'",
	}, stallsWhere, w.wantHere)
	w.wantHereWith(stallsWhere("seen >= '2024-02-03T04:05:06+01:00'::timestamptz AND opens > $1"), nil, "12:30")
	w.wantHereWith(stallsWhere("seen >= $1"), nil, "2024-02-03 04:05:06")
	each([]string{
		"seen < 'now'", "seen < 'today'::date", "seen < statement_timestamp()", "seen < clock_timestamp()",
	}, stallsWhere, w.wantUpstream)

	w.both(stallsWith("'2024-02-03 04:05 IST'::timestamptz"))

	// One kept plan reads each transaction's own start.
	const clocks = "now(), current_timestamp(2), transaction_timestamp(), current_date AS today, " +
		"localtime, localtimestamp, current_time, now() - interval '1 day', now() AT TIME ZONE 'UTC'"
	here := 0
	eventually(w.T, "the clock is read here", func() bool {
		mustRun(w.T, w.through, "BEGIN")
		time.Sleep(2 * time.Millisecond)
		before := w.ranHere()
		got := outcome(w.T, w.through, stallsWith(clocks))
		here += w.ranHere() - before
		if want := outcome(w.T, w.through, "SELECT "+clocks+" FROM generate_series(1, 12)"); got != want {
			w.Fatalf("got %.600s\nwant %.600s", got, want)
		}
		mustRun(w.T, w.through, "COMMIT")
		return here >= 3
	})
}

func checkDateStyles(w twins) {
	ambiguous, unambiguous := stallsWhere("seen > '03/02/2024 00:00Z'"), stallsWhere("seen > '2024-03-02 00:00Z'")
	recent, ages := stallsWhere("seen > now() - interval '100 years'"), stallsWith("seen - '2024-01-01Z'")
	w.wantHere(ambiguous)
	w.both("SET DateStyle = 'ISO, DMY'")
	w.wantUpstream(ambiguous)
	w.wantUpstream(stallsWhere("seen > (id % 2 + 3 || '/02/2024')::date"))
	for _, text := range []string{unambiguous, recent, ages, stallsWith("seen, seen::date, seen::text, opens")} {
		w.wantHere(text)
	}
	w.both("SET DateStyle = 'German'")
	for _, text := range []string{unambiguous, recent, stallsWith("opens")} {
		w.wantHere(text)
	}
	each([]string{"seen", "seen::text", "ROW(seen)", "concat(seen)", "ARRAY[seen::date]"}, stallsWith, w.wantUpstream)
	w.both("RESET DateStyle; SET IntervalStyle = iso_8601")
	w.wantHere(recent)
	w.wantHere(stallsWith("seen"))
	w.wantUpstream(ages)
	w.both("SET IntervalStyle = sql_standard")
	w.wantUpstream(stallsWhere("seen > timestamptz '2024-03-02Z' + interval '-30 200:00:00'"))
}

func checkRivalsOfTypes(w twins) {
	for _, c := range []struct{ condition, create, drop string }{
		{"state > 'open'", "CREATE CAST (stage AS text) WITH INOUT AS IMPLICIT", "DROP CAST (stage AS text)"},
		{
			"state = 'open'",
			"CREATE FUNCTION f(stage, text) RETURNS bool RETURN true; " +
				"CREATE OPERATOR = (FUNCTION = f, LEFTARG = stage, RIGHTARG = text)",
			"DROP FUNCTION f CASCADE",
		},
		{"length(owner) = 2", "CREATE FUNCTION length(citext) RETURNS int RETURN 2", "DROP FUNCTION length(citext)"},
		{"abs(rating) = 2", "CREATE FUNCTION abs(stars) RETURNS int RETURN 2", "DROP FUNCTION abs(stars)"},
		{
			"rating = 2",
			"CREATE FUNCTION f(stars, int) RETURNS bool RETURN true; " +
				"CREATE OPERATOR = (FUNCTION = f, LEFTARG = stars, RIGHTARG = int)",
			"DROP FUNCTION f CASCADE",
		},
	} {
		w.wantHere(stallsWhere(c.condition))
		mustRun(w.T, w.around, c.create)
		w.both(stallsWhere(c.condition))
		w.wantHere(stallsWith("id"))
		w.wantUpstream(stallsWhere(c.condition))
		mustRun(w.T, w.around, c.drop)
	}
}

func checkAlteredEnums(w twins) {
	after := "SELECT id, state FROM stalls WHERE state > 'open'::stage" + nearestFirst
	for _, change := range []string{
		"ALTER TYPE stage ADD VALUE 'paused' AFTER 'open'",
		"UPDATE stalls SET state = 'paused' WHERE id % 3 = 0",
		"ALTER TYPE stage RENAME VALUE 'open' TO 'x'; ALTER TYPE stage RENAME VALUE 'draft' TO 'open'",
	} {
		w.wantHere(after)
		mustRun(w.T, w.around, change)
		w.both(after)
	}
	w.wantHere(after)
	mustRun(w.T, w.around, "ALTER TYPE stage RENAME TO phase")
	w.wantUpstream(after)
	w.wantHere(stallsWhere("state > 'open'::phase"))
	mustRun(w.T, w.around, "ALTER TYPE phase SET SCHEMA extensions")
	w.wantUpstream(stallsWhere("state > 'open'::public.phase"))
	w.wantHere(stallsWhere("state > 'open'::extensions.phase"))
}

// sign is a row of the table signs. Those with one x tie on their distance from the origin.
type sign struct {
	x    int
	name string // or "" for NULL
}

// collationDecides reports whether some row from first to before end ties with one of another name.
// The signs are in the order of x, and then of name with NULL last.
func collationDecides(signs []sign, first, end int) bool {
	return slices.ContainsFunc(signs[first:end], func(seen sign) bool {
		return seen.name != "" && slices.ContainsFunc(signs, func(other sign) bool {
			return other.x == seen.x && other.name != "" && other.name != seen.name
		})
	})
}

func TestGatewayLeavesOnlyCollatedTiesUpstream(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 5))
	var signs []sign
	for x := 1; x <= 1500; x++ {
		names := [][]string{{"m"}, {"z"}, {"a"}, {"q"}, {"b", "b"}, {"c", ""}, {"a", "a", "a", "B"}}[r.IntN(7)]
		for _, name := range names {
			signs = append(signs, sign{x, name})
		}
	}
	var rows []string
	for id, i := range r.Perm(len(signs)) {
		rows = append(rows, fmt.Sprintf("(%d, %d, '%s')", id, signs[i].x, signs[i].name))
	}
	script := `CREATE TABLE signs (code text PRIMARY KEY, x int, name varchar(9), geom geometry(Point));
		INSERT INTO signs SELECT name || id, x, nullif(name, ''), ST_Point(x, 0)
		FROM (VALUES ` + strings.Join(rows, ", ") + `) v(id, x, name);
		CREATE INDEX ON signs (x, name); CREATE INDEX ON signs USING gist (geom)`

	gatewayInEnglish(t, script, "signs", func(g *gatewayRig) {
		w := g.twinsOf("postgres")
		const distance = "geom <-> 'POINT(0 0)'"
		for _, query := range []string{
			"SELECT x, name FROM signs ORDER BY " + distance + ", name LIMIT %d OFFSET %d",
			"SELECT x, name FROM signs WHERE ST_DWithin(geom, 'POINT(0 0)', 900) ORDER BY x, name LIMIT %d OFFSET %d",
			"SELECT x, name FROM signs ORDER BY round((" + distance + ")::numeric, 1), name LIMIT %d OFFSET %d",
			"WITH near AS MATERIALIZED (SELECT x, name FROM signs ORDER BY " + distance +
				", name LIMIT %d OFFSET %d) TABLE near",
		} {
			for range 20 {
				count, offset := 1+r.IntN(5), r.IntN(60)
				if text := fmt.Sprintf(query, count, offset); collationDecides(signs, offset, offset+count) {
					w.wantUpstream(text)
				} else {
					w.wantHere(text)
				}
			}
		}
		for _, text := range []string{
			"SELECT code FROM signs ORDER BY " + distance + ", code LIMIT 60",
			"SELECT DISTINCT name, " + distance + " FROM signs ORDER BY 2, 1 LIMIT 60",
			"SELECT name FROM signs GROUP BY code ORDER BY " + distance + ", name LIMIT 60",
			"SELECT name FROM signs WHERE name > 'a' ORDER BY " + distance + " LIMIT 1",
			"SELECT min(name) FROM signs WHERE ST_DWithin(geom, 'POINT(0 0)', 60)",
			"SELECT name FROM signs WHERE ST_DWithin(geom, 'POINT(0 0)', 60) ORDER BY name LIMIT 30",
			"SELECT array_agg(name ORDER BY x, name) FROM signs WHERE ST_DWithin(geom, 'POINT(0 0)', 60)",
		} {
			w.wantUpstream(text)
		}
	})
}
