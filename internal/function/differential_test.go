package function_test

import (
	"flag"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/types"
)

var callsEach = flag.Int("calls", 12, "how many calls of each function to compare with PostgreSQL")

// scripted are the functions that the SQL scripts test instead. They need a session,
// or arguments that fit each other.
var scripted = strings.Fields(`current_setting current_schemas to_char to_number to_date to_timestamp(text,text) age(timestamp)
	age(timestamptz) to_regclass to_regtype to_regproc to_regprocedure to_regoper to_regnamespace to_regrole`)

// concrete returns arguments for f, or false if there are no samples for them.
func concrete(f *function.Func) (args signature, ok bool) {
	key := f.Name + "("
	for _, t := range f.Args {
		key += t.Name + ","
		switch t {
		case types.AnyArray, types.AnyCompatibleArray:
			t = types.Int4.Array
		case types.Any:
			t = types.Text
		case types.AnyElement, types.AnyNonArray, types.AnyCompatible:
			t = types.Int4
		}
		args = append(args, t)
		if samples[t] == "" {
			return nil, false
		}
	}
	return args, len(args) > 0 && !slices.Contains(scripted, f.Name) && !slices.Contains(scripted, strings.TrimSuffix(key, ",")+")")
}

// TestAgainstPostgreSQL calls every function, operator, cast and aggregate on sampled
// arguments, and expects PostgreSQL's result, type and SQLSTATE.
func TestAgainstPostgreSQL(t *testing.T) {
	url := pgtest.PostGIS(t)
	newPeer(t, url).rows(t, "CREATE EXTENSION earthdistance CASCADE")
	p := newPeer(t, url)
	funcs := function.All()
	for _, c := range function.Conversions() {
		if samples[c.Func.Result] != "" {
			funcs = append(funcs, c.Func)
		}
	}
	compared := 0
	for _, f := range funcs {
		args, ok := concrete(f)
		if !ok || f.Schema == "public" || f.Volatility == function.Volatile || needsSession(f) {
			continue
		}
		g := newGenerator(rand.New(rand.NewPCG(uint64(f.OID), 0)))
		for faults, n := 0, 0; n < *callsEach && faults < 3; n++ {
			c, err := resolve(f, f.OID == 0, args[:len(args)-g.IntN(len(f.Defaults)+1)])
			for more := true; more && err == nil; more = c.takesRows() && g.IntN(3) > 0 {
				err = c.addRow(g, g.sample, p.env)
			}
			if err != nil {
				t.Fatal(f, err)
			}
			query, got := c.query(), c.ours(p.env)
			if strings.HasPrefix(got, "error:") {
				continue
			}
			compared++
			want := p.answer(t, query, textForm)
			outcome := strings.ReplaceAll(query, `"(`, "(") + " => " + got + " => " + want
			if got != want && !excused.MatchString(outcome) {
				faults++
				mismatch(t, query, got, want)
			}
		}
	}
	t.Logf("compared %d calls", compared)
}

// needsSession reports whether f is one of the functions of the system catalogs.
func needsSession(f *function.Func) bool {
	return f.Volatility == function.Stable && (strings.HasPrefix(f.Name, "pg_") || strings.HasPrefix(f.Name, "has_") || slices.Contains(f.Args, types.OID))
}

// excused lists the differences that stand. Each pattern is matched against "query => ours => theirs".
var excused = regexp.MustCompile(`(?s)` + strings.Join([]string{
	// Refused, as docs/functions.md says.
	`(convert_to|convert_from|substring|regexp_\w+)\(.* => error 0A000`,
	`(exp|power|pow|\^).* => error 54000`,
	`point\(.*(NaN|Infinity).* => error 22023`,
	// PostgreSQL 15 overflows: unnoticed, or in a sum of squares that avg does not need.
	`(make_interval|age)\(.* => error 22008`,
	`right\(.*-2147483648`,
	`avg\(.*e308.* => error 22003$`,
	// PostgreSQL 15 rounds or overflows on its way to a bucket, and estimates a scale from few digits.
	`width_bucket\(.*'1e30`, `1e30.*'0.5'.* => '1000000000000000.00'`,
	// PostgreSQL describes a value of a domain as one of its base type.
	` => .*earth\W* => .*cube\W*$`,
	// The arguments have two faults, or one that PostgreSQL finds only if it has work to do.
	`(array_agg|array_fill|date_bin|regexp_\w+)\(.* => error \w+ => error`,
	`array_position\(.*NULL::pg_catalog.int4\) => error 22004`,
	`(jsonb_set\(|SELECT )'\[\]'.* => error 22P02 => '\[\]'`,
	`infinity.*nowhere.* => error 22023`,
	`(regr_|covar_|corr).*(NaN|Infinity).*error 22003`,
}, "|"))

// TestPatternsAgainstPostgreSQL compares how much a pattern matches, which its first quantifier decides.
func TestPatternsAgainstPostgreSQL(t *testing.T) {
	p := newPeer(t, pgtest.PostGIS(t))
	compare := func(name string, texts ...string) {
		c := p.literalCall(t, name, slices.Repeat(signature{types.Text}, len(texts)), texts...)
		got, want := c.ours(p.env), p.answer(t, c.query(), textForm)
		if got != want && got != "error 0A000" {
			mismatch(t, c.query(), got, want)
		}
	}
	compare("substring", "ab123cd45", `%#"[0-9]+#"%`, "#")
	compare("regexp_match", "abc01234xyz", `(.*?)(\d+)(.*)`)
	compare("regexp_match", "abc01234xyz", `(?:(.*?)(\d+)(.*)){1,1}`)
	compare("regexp_match", "XY1234Z", `Y*?([0-9]{1,3})`)
	compare("regexp_match", "key: some value ", `^(.*?):\s*(.*)$`)
	g := newGenerator(rand.New(rand.NewPCG(*seed, 0)))
	parts := []string{
		"a", "é", "1", ".", ".*", ".*?", ".+?", "a*", "a*?", "b??", `\d+`, `\d+?`, `\s`, `\S+`, `[\S]`, "a{1,2}?", "a{2}", "^", "$",
		"(?:a|ab)", "(?:b+){2}", "(?:a+){1,1}?", "[[:punct:]]", "[[:print:]]+", "[[:upper:]]", "[[:space:]]", "[[:graph:]]",
	}
	for range 50 * *callsEach {
		text := g.several(1, 8, "", func() string { return g.oneOf("a|a|b|b|é|1|1| |\v|\u2003|東|—|$") })
		pattern := g.several(1, 4, "", func() string { return pick(g.Rand, parts...) })
		compare("regexp_replace", text, pattern, `<\&>`, g.oneOf("g|gi|"))
	}
}
