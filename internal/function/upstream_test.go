package function_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	seed       = flag.Uint64("seed", 0, "of the values that are compared with an upstream")
	onlyCalled = flag.String("functions", "", "compare only those whose signatures match this pattern")
)

// newUpstream is newPeer, with our side set up as a gateway's.
func newUpstream(t *testing.T, url string) *peer {
	p := newPeer(t, url)
	row := p.rows(t, `SELECT current_setting('server_version_num'),
		coalesce((SELECT extversion FROM pg_extension WHERE extname = 'postgis'), '0.0.0'),
		coalesce(j ->> 'datlocprovider', 'c'), coalesce(j ->> 'datlocale', j ->> 'daticulocale', datcollate), datctype
		FROM pg_database d, to_jsonb(d) j WHERE datname = current_database()`)[0]
	u := &function.Upstream{Provider: function.Provider(row[2]), Locale: row[3], CType: row[4]}
	u.Version, _ = strconv.Atoi(row[0])
	for part := range strings.SplitSeq(row[1], ".") {
		n, _ := strconv.Atoi(part)
		u.PostGIS = 100*u.PostGIS + n
	}
	u.Extensions = map[string]function.Extension{}
	for _, row := range p.rows(t, "SELECT extname, extversion, extnamespace::regnamespace FROM pg_extension") {
		u.Extensions[row[0]] = function.Extension{Version: row[1], Schema: row[2]}
	}
	p.env.Upstream, p.env.Format.UpstreamVersion = u, u.Version
	return p
}

// withEarthDistance returns the URL of a new database that has all the extensions that the registry has.
func withEarthDistance(t *testing.T, s *pgtest.Server) string {
	url := s.Database(t)
	newPeer(t, url).rows(t, "CREATE EXTENSION earthdistance CASCADE")
	return url
}

// An entry is a function, an operator or a cast.
type entry struct {
	*function.Func
	isCast bool
}

// entries returns the registry, with the casts to and from text and between some arrays.
func entries() (all []entry) {
	for _, f := range function.All() {
		all = append(all, entry{Func: f})
	}
	casts := []*function.Func{
		function.Cast(types.Int4.Array, types.Float8.Array, function.Explicit),
		function.Cast(types.Float8.Array, types.Text.Array, function.Explicit),
		function.Cast(types.Geometry.Array, types.Geography.Array, function.Explicit),
	}
	for _, c := range function.Conversions() {
		casts = append(casts, c.Func)
	}
	for _, t := range types.All() {
		if canGenerate(t) {
			casts = append(casts, function.Cast(t, types.Text, function.Explicit))
			casts = append(casts, function.Cast(types.Text, t, function.Explicit))
		}
	}
	for _, f := range casts {
		if e := (entry{f, true}); !slices.Contains(all, e) {
			all = append(all, e)
		}
	}
	wanted := regexp.MustCompile(*onlyCalled)
	return slices.DeleteFunc(all, func(e entry) bool { return !wanted.MatchString(e.String()) })
}

// instantiate returns args with types in place of the polymorphic ones, and whether there were any.
func instantiate(args signature, element *types.Type) (concrete signature, polymorphic bool) {
	for _, t := range args {
		switch t {
		case types.AnyArray, types.AnyCompatibleArray:
			t, polymorphic = element.Array, true
		case types.Any, types.AnyElement, types.AnyNonArray, types.AnyCompatible, types.AnyCompatibleNonArray:
			t, polymorphic = element, true
		}
		concrete = append(concrete, t)
	}
	return concrete, polymorphic
}

var elementTypes = signature{
	types.Int4, types.Int4, types.Text, types.Text, types.Float8, types.Numeric, types.Bool, types.Bytea, types.Date,
	types.TimestampTZ, types.Interval, types.JSONB, types.Bpchar, types.Geometry, types.Geography,
}

// draw returns a call with the name of e and the given types, or nil if a gateway would forward it unrun.
func (p *peer) draw(g *generator, e entry, declared signature) *call {
	args, _ := instantiate(declared, pick(g.Rand, elementTypes...))
	for e.Variadic && g.IntN(2) == 0 {
		args = append(args, args[len(args)-1])
	}
	plain := !e.isCast && e.NewAggregate == nil && e.Window == nil
	if plain && len(args) > 0 && g.IntN(4) == 0 {
		args[g.IntN(len(args))] = types.Unknown
	}
	c, err := resolve(e.Func, e.isCast, args)
	if err != nil || !c.Func.AgreesWith(p.env.Upstream) || c.ordersShapes() || (p.only != nil && c.Func != p.only) {
		return nil
	}
	for more := true; more; more = c.takesRows() && g.IntN(4) > 0 {
		if c.addRow(g, g.argument, p.env) != nil {
			return nil
		}
	}
	return c
}

// ordersShapes reports whether the call needs PostGIS's order of shapes, which a gateway knows that it lacks.
func (c *call) ordersShapes() bool {
	if c.Func.Depends&function.OnOrder == 0 {
		return false
	}
	t := c.Args[len(c.Args)-1]
	return t == types.Record || t.OID >= types.FirstUserOID
}

// compare makes calls with the name of e until so many have had an answer here, and
// expects the same of the upstream. It returns how many had one.
func (p *peer) compare(t *testing.T, e entry, args signature, calls int, form int16) (compared int) {
	random := rand.New(rand.NewPCG(uint64(e.OID), *seed))
	for tries, faults := 0, 0; compared < calls && faults < 2 && tries < 200+20*calls; tries++ {
		g := newGenerator(random)
		c := p.draw(g, e, args[:len(args)-g.IntN(len(e.Defaults)+1)])
		if c == nil || (form == binaryForm && !sharesBinaryForm(c.Result)) {
			continue
		}
		if c.Func.Depends&function.OnClock != 0 {
			p.rows(t, "BEGIN")
			now, _ := types.TimestampTZ.Parse(p.rows(t, "SELECT now()")[0][0], nil)
			p.env.Format.Now = types.TimestampTime(now)
		}
		noticed := false
		p.env.Format.Notice = func(string) { noticed = true }
		got := strings.Replace(c.ours(p.env), "::earth ", "::cube ", 1) // a domain is described as its base type
		if !noticed && !strings.HasPrefix(got, "error") {
			compared++
			if want := p.answer(t, c.query(), form); got != want && !c.isExcused(got, want) {
				faults++
				mismatch(t, c.query(), got, want)
			}
		}
		if c.Func.Depends&function.OnClock != 0 {
			p.rows(t, "ROLLBACK")
		}
	}
	return compared
}

// isExcused allows the two differences that a gateway keeps. It answers a call with a bare literal which
// an overload for some type that we lack makes ambiguous upstream. And a distance to an edge may be rounded otherwise.
func (c *call) isExcused(got, want string) bool {
	if want == "error 42725" {
		return slices.Contains(c.written, types.Unknown)
	}
	isPoint := func(v value) bool { return geo.KindOf(v.Str()) == geo.Point }
	if c.Func.Spatial != function.Distance || (isPoint(c.rows[0][0]) && isPoint(c.rows[0][1])) {
		return false
	}
	ours, theirs := floatIn(got), floatIn(want)
	slack := 1e-6 // metres
	if c.Func.Metric == function.Plane {
		slack = 1e-13 // of coordinates up to 180
	}
	return math.Abs(ours-theirs) <= slack
}

// floatIn returns the number in the description of one float8, or else NaN.
func floatIn(cell string) float64 {
	data := strings.TrimSuffix(strings.TrimPrefix(cell, "'"), "'::float8 ")
	v, err := types.Float8.Parse(data, nil)
	if err != nil {
		return math.NaN()
	}
	return v.Float()
}

// sharesBinaryForm is false of PostGIS's boxes, which have none, and of the forms that may hold an OID of PostGIS's.
func sharesBinaryForm(t *types.Type) bool {
	isArrayOfOwn := t.Elem != nil && t.Elem.OID >= types.FirstUserOID
	return !isArrayOfOwn && t != types.Box2D && t != types.Box3D && t != types.Spheroid && t != types.Record
}

// callsFor gives more calls to the functions of shapes, whose arguments vary most.
func callsFor(e entry) int {
	if e.Schema == "public" {
		return 3 * *callsEach
	}
	return *callsEach / 2
}

// TestAgreesWithUpstreams walks the registry. Wherever an entry claims to agree
// with an upstream, each value that it gives must be the upstream's, in text and type.
func TestAgreesWithUpstreams(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		t.Parallel()
		p := newUpstream(t, withEarthDistance(t, s))
		agreeing, compared := 0, 0
		for _, e := range entries() {
			if !e.AgreesWith(p.env.Upstream) {
				continue
			}
			args, _ := instantiate(e.Args, types.Int4)
			if slices.ContainsFunc(args, func(t *types.Type) bool { return !canGenerate(t) && t != types.Record }) {
				t.Errorf("no values can be made for %s", e)
				continue
			}
			n := p.compare(t, e, e.Args, callsFor(e), textForm)
			if n == 0 {
				t.Errorf("%s never gave an answer to compare", e)
			}
			agreeing, compared = agreeing+1, compared+n
		}
		t.Logf("compared %d calls of %d entries", compared, agreeing)
	})
}

// TestDependsOnNoOtherSetting changes settings upstream alone, and compares the entries that claim to ignore them.
func TestDependsOnNoOtherSetting(t *testing.T) {
	url := pgtest.PostGIS(t)
	for ignored, settings := range map[function.Dependence][]string{
		function.OnZone:      {"TimeZone = 'Asia/Kolkata'"},
		function.OnTextForms: {"DateStyle = 'German'", "IntervalStyle = 'iso_8601'", "extra_float_digits = -3", "bytea_output = 'escape'"},
	} {
		p := newUpstream(t, url)
		for _, setting := range settings {
			p.rows(t, "SET "+setting)
		}
		for _, e := range entries() {
			if e.AgreesWith(p.env.Upstream) && e.Depends&(ignored|function.OnClock) == 0 {
				p.compareTyped(t, e, *callsEach/4)
			}
		}
	}
}

// compareTyped compares binary results, which no setting changes.
func (p *peer) compareTyped(t *testing.T, e entry, calls int) {
	p.only = e.Func
	p.compare(t, e, e.Args, calls, binaryForm)
}

// TestLettersAgreeInEachLocale compares what depends on letters, and then every letter that we claim to know.
func TestLettersAgreeInEachLocale(t *testing.T) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		t.Parallel()
		for _, locale := range s.Locales() {
			t.Run(locale.String(), func(t *testing.T) {
				p := newUpstream(t, s.DatabaseIn(t, locale))
				for _, e := range entries() {
					if e.Depends&function.OnLetters != 0 && e.AgreesWith(p.env.Upstream) {
						p.compare(t, e, e.Args, *callsEach, textForm)
					}
				}
				p.compareAlphabet(t)
				text, texts := signature{types.Text}, signature{types.Text, types.Text}
				p.expectNoOtherAnswer(t, p.literalCall(t, "upper", text, "Hauptstraße"))
				p.expectNoOtherAnswer(t, p.literalCall(t, "lower", text, "ISPARTA"))
				p.expectNoOtherAnswer(t, p.literalCall(t, "~~*", texts, "ÉCOLE", "école"))
			})
		}
	})
}

// literalCall returns a call of a function, or of an operator on two arguments, with the given values.
func (p *peer) literalCall(t *testing.T, name string, args signature, texts ...string) *call {
	c, err := resolve(&function.Func{Name: name, Operator: function.Named(name) == nil}, false, args)
	if err == nil {
		g := newGenerator(rand.New(rand.NewPCG(1, 1)))
		err = c.addRow(g, func(_ *function.Func, i int, _ *types.Type) string { return texts[i] }, p.env)
	}
	if err != nil {
		t.Fatal(name, texts, err)
	}
	return c
}

// inMemory returns what a gateway would answer by itself, or false if it would forward the call.
func (p *peer) inMemory(c *call) (string, bool) {
	got := c.ours(p.env)
	return got, c.Func.AgreesWith(p.env.Upstream) && !strings.HasPrefix(got, "error")
}

func (p *peer) compareAlphabet(t *testing.T) {
	upper := function.Named("upper")[0]
	site := &function.Call{Env: p.env, Args: upper.Args}
	var known []rune
	for r := ' '; r < 0xD800; r++ {
		if _, err := upper.Eval(site, []value{types.NewStr(string(r))}); err == nil {
			known = append(known, r, ' ')
		}
	}
	// The tables of ideographs and syllables are uniform, and long.
	all := string(slices.DeleteFunc(known, func(r rune) bool { return r > 0x4E00 && r%64 != 0 }))
	all = strings.Join(strings.Fields(all), " ")
	for _, args := range [][]string{
		{"upper", all}, {"lower", all}, {"initcap", all},
		{"regexp_replace", all, `\w`, "", "g"}, {"regexp_replace", all, `[\s\d]`, "", "g"},
		{"regexp_replace", all, `[a-z]`, "", "gi"},
	} {
		c := p.literalCall(t, args[0], slices.Repeat(signature{types.Text}, len(args)-1), args[1:]...)
		got, ok := p.inMemory(c)
		if want := p.answer(t, c.query(), textForm); ok && got != want {
			same := 0
			for same < min(len(got), len(want)) && got[same] == want[same] {
				same++
			}
			mismatch(t, fmt.Sprint(args[0], args[2:]), got[max(0, same-2):], want[max(0, same-2):])
		}
	}
}

// TestNoCallFallsToAnotherOverload makes a call for each of the upstream's overloads of a name that we have.
// One that we lack must be refused, or else have the upstream's type and value by way of casts.
func TestNoCallFallsToAnotherOverload(t *testing.T) {
	const overloads = `
		SELECT 'false ' || proname, array_to_string((proargtypes::oid[])[:n - 1], ' '), prorettype
		FROM pg_proc, generate_series(pronargs - pronargdefaults, pronargs::int) n
		UNION ALL
		SELECT 'true ' || oprname, concat_ws(' ', nullif(oprleft, 0), oprright), oprresult
		FROM pg_operator WHERE oprright > 0`
	ours := map[string]*function.Func{}
	for _, f := range function.All() {
		ours[fmt.Sprint(f.Operator, " ", f.Name)] = f
	}
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		t.Parallel()
		p := newUpstream(t, withEarthDistance(t, s))
		for _, row := range p.rows(t, overloads) {
			var args signature
			for oid := range strings.FieldsSeq(row[1]) {
				args = append(args, types.ByName(p.typeNames[oid]))
			}
			f := ours[row[0]]
			if f == nil || slices.ContainsFunc(args, func(t *types.Type) bool { return t == nil || !canGenerate(t) }) {
				continue
			}
			c, err := resolve(f, false, args)
			if err != nil || slices.Equal(args, c.Args[:len(args)]) {
				continue // refused, or one that we have
			}
			// A standalone server follows the oracle.
			if s.Major != pgtest.Oracle && !c.Func.AgreesWith(p.env.Upstream) {
				continue
			}
			losesShape := args[0].IsShape() && !c.Args[0].IsShape()
			if losesShape || c.Result.Name != p.typeNames[row[2]] {
				t.Errorf("%s falls to %s", &function.Func{Name: f.Name, Args: args}, c.Func)
			}
			p.compare(t, entry{Func: &function.Func{Name: f.Name, Operator: f.Operator}}, args, *callsEach, textForm)
		}
	})
}

// TestKnownDifferences checks calls on which some upstream is known to differ from a standalone server.
func TestKnownDifferences(t *testing.T) {
	geography, geometry, float8 := types.Geography, types.Geometry, types.Float8
	const wide = "POLYGON((-96 -17,-96 46,10 46,10 -17,-96 -17))"
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		t.Parallel()
		p := newUpstream(t, s.Database(t))
		for _, c := range []*call{
			p.literalCall(t, "st_length", signature{geography}, "GEOMETRYCOLLECTION(POLYGON((0 0,1 0,1 1,0 0)))"),
			p.literalCall(t, "st_intersects", signature{geography, geography}, "POINT(-87 7)", wide),
			p.literalCall(t, "st_intersects", signature{geography, geography}, "POINT(130 48)", wide),
			p.literalCall(t, "st_covers", signature{geography, geography}, "MULTIPOINT(0 0,1 1)", "MULTIPOINT(0 0,1 1)"),
			p.literalCall(t, "st_area", signature{geography, types.Bool}, "POLYGON((0 0,9 0,9 9,0 0))", "f"),
			p.literalCall(t, "st_project", signature{geometry, float8, float8}, "SRID=4326;POINT(0 0)", "2", "1.5707963"),
			p.literalCall(t, "st_linelocatepoint", signature{geometry, geometry}, "LINESTRING EMPTY", "POINT(0 0)"),
			p.literalCall(t, "extract", signature{types.Text, types.Date}, "year", "2024-02-01"),
			p.literalCall(t, "extract", signature{types.Text, types.Interval}, "quarter", "-5 months"),
			p.literalCall(t, "date_part", signature{types.Text, types.Interval}, "quarter", "-5 months"),
			p.literalCall(t, "power", signature{types.Numeric, types.Numeric}, "10.0", "-20"),
		} {
			p.expectNoOtherAnswer(t, c)
		}
	})
}

func (p *peer) expectNoOtherAnswer(t *testing.T, c *call) {
	t.Helper()
	if got, ok := p.inMemory(c); ok {
		if want := p.answer(t, c.query(), textForm); got != want {
			mismatch(t, c.query(), got, want)
		}
	}
}

// TestCommonCallsStayInMemory keeps the conditions from growing so cautious that a gateway forwards everything.
func TestCommonCallsStayInMemory(t *testing.T) {
	geographies, geometries := signature{types.Geography, types.Geography}, signature{types.Geometry, types.Geometry}
	texts := signature{types.Text, types.Text}
	const shop, district = "POINT(13.41 52.52)", "POLYGON((13.3 52.4,13.5 52.4,13.5 52.6,13.3 52.6,13.3 52.4))"
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		t.Parallel()
		p := newUpstream(t, s.Database(t))
		for _, c := range []*call{
			p.literalCall(t, "<->", geometries, shop, "POINT(13 52)"),
			p.literalCall(t, "st_distance", geometries, shop, district),
			p.literalCall(t, "st_distance", geographies, shop, "POINT(13 52)"),
			p.literalCall(t, "st_dwithin", append(geographies, types.Float8), shop, "POINT(13 52)", "500"),
			p.literalCall(t, "st_dwithin", append(geographies, types.Float8), district, "POINT(13 52)", "500"),
			p.literalCall(t, "st_intersects", geographies, shop, district),
			p.literalCall(t, "st_covers", geographies, district, shop),
			p.literalCall(t, "st_contains", geometries, district, shop),
			p.literalCall(t, "st_intersects", geometries, district, "LINESTRING(13 52,14 53)"),
			p.literalCall(t, "&&", geometries, shop, district),
			p.literalCall(t, "st_asgeojson", geographies[:1], shop),
			p.literalCall(t, "~~*", texts, "Café Łódź", "%CAFÉ%"),
			p.literalCall(t, "~*", texts, "Bakery", `^bak\w+`),
		} {
			if got, ok := p.inMemory(c); !ok {
				t.Errorf("%s is forwarded: %s", c.query(), got)
			}
			p.expectNoOtherAnswer(t, c)
		}
	})
}
