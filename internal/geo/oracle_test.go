package geo_test

import (
	"flag"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/pointset"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	seed  = flag.Uint64("seed", 1, "of the random shapes")
	scale = flag.Int("scale", 1, "how many times more random shapes to try")
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// An argument is the text of a value of some type.
type argument struct {
	t    *types.Type
	text string
}

func geometry(text string) argument  { return argument{types.Geometry, text} }
func geography(text string) argument { return argument{types.Geography, text} }
func text(text string) argument      { return argument{types.Text, text} }
func float(x float64) argument       { return argument{types.Float8, fmt.Sprint(x)} }
func integer(n int) argument         { return argument{types.Int4, fmt.Sprint(n)} }
func boolean(b bool) argument        { return argument{types.Bool, fmt.Sprint(b)} }

// A tolerance is how far each number in a result may be from PostGIS's.
type tolerance struct{ absolute, relative float64 }

var (
	exactly  = tolerance{}
	rounding = tolerance{1e-11, 1e-12}
)

// An oracle gathers calls of SQL functions, and compares their results with
// PostGIS's when the test ends. Any error agrees with any other.
type oracle struct {
	t          *testing.T
	conn       *pgx.Conn
	calls      map[*function.Func]*function.Call // kept, as in a query, so that stale caches show
	sql, got   []string
	tolerances []tolerance
}

func compareWithPostGIS(t *testing.T, gather func(o *oracle, s *sketcher)) {
	compareWith(t, pgtest.PostGIS(t), gather)
}

func compareWith(t *testing.T, url string, gather func(o *oracle, s *sketcher)) {
	o := &oracle{t: t, conn: pgtest.Connect(t, url), calls: map[*function.Func]*function.Call{}}
	gather(o, &sketcher{Rand: pointset.Rand(*seed), place: anywhere})
	_, err := o.conn.Exec(t.Context(), `SET client_min_messages = error;
		CREATE FUNCTION try(expression text, OUT result text) LANGUAGE plpgsql AS $$ BEGIN
			EXECUTE 'SELECT coalesce((' || expression || ')::text, ''NULL'')' INTO result;
		EXCEPTION WHEN OTHERS THEN
			result := CASE WHEN SQLSTATE LIKE '42%' THEN SQLERRM ELSE 'error' END;
		END $$`)
	var want []string
	if err == nil {
		err = o.conn.QueryRow(t.Context(), "SELECT array_agg(try(e) ORDER BY n) FROM unnest($1::text[]) WITH ORDINALITY u(e, n)", o.sql).Scan(&want)
	}
	if err != nil {
		t.Fatal(err)
	}
	// For each function, show the shortest call that differs.
	shortest, counts := map[string]int{}, map[string]int{}
	for i, sql := range o.sql {
		if !o.tolerances[i].agree(o.got[i], want[i]) {
			name := literal.ReplaceAllString(sql, "")
			counts[name]++
			if counts[name] == 1 || len(sql) < len(o.sql[shortest[name]]) {
				shortest[name] = i
			}
		}
	}
	for name, i := range shortest {
		t.Errorf("%d like %s\n got %s\nwant %s", counts[name], o.sql[i], o.got[i], want[i])
	}
	t.Logf("%d calls", len(o.sql))
}

var (
	literal = regexp.MustCompile(`'[^']*'::`)
	number  = regexp.MustCompile(`-?\d+(\.\d+)?(e[-+]?\d+)?`)
)

func (tol tolerance) agree(got, want string) bool {
	if got == want || tol == exactly || number.ReplaceAllString(got, "0") != number.ReplaceAllString(want, "0") {
		return got == want
	}
	wanted := number.FindAllString(want, -1)
	for i, word := range number.FindAllString(got, -1) {
		x, _ := strconv.ParseFloat(word, 64)
		y, _ := strconv.ParseFloat(wanted[i], 64)
		if math.Abs(x-y) > tol.absolute+tol.relative*math.Abs(y) {
			return false
		}
	}
	return true
}

// check adds a call of a function or an operator.
func (o *oracle) check(tol tolerance, name string, args ...argument) {
	argTypes, literals := make([]*types.Type, len(args)), make([]string, len(args))
	for i, a := range args {
		argTypes[i], literals[i] = a.t, "'"+a.text+"'::"+a.t.Name
	}
	sql := name + "(" + strings.Join(literals, ", ") + ")"
	match, err := function.Resolve("", name, argTypes, nil)
	if !unicode.IsLetter(rune(name[0])) {
		sql = literals[0] + " " + name + " " + literals[1]
		match, err = function.ResolveOperator("", name, argTypes[0], argTypes[1])
	}
	if err != nil {
		o.t.Fatal(err)
	}
	var got string
	spatial := match.Result == types.Geometry || match.Result == types.Geography
	switch v, err := o.evaluate(match, args); {
	case err != nil && pgerr.From(err).Code == pgerr.FeatureNotSupported:
		return
	case err != nil:
		got = "error"
	case v.IsNull():
		got = "NULL"
	case spatial:
		got = string(geo.Decode(v.Str()).AppendEWKT(nil, 25))
	case match.Result == types.Bool:
		got = fmt.Sprint(v.Bool())
	default:
		got = string(match.Result.AppendText(nil, v, nil))
	}
	if spatial {
		sql = "ST_AsEWKT(" + sql + ", 25)"
	}
	o.sql, o.got, o.tolerances = append(o.sql, sql), append(o.got, got), append(o.tolerances, tol)
}

func (o *oracle) evaluate(m *function.Match, args []argument) (_ types.Value, err error) {
	values := make([]types.Value, len(m.Args))
	for i, source := range m.Source {
		if source < 0 {
			values[i] = m.Default(i)
			continue
		}
		a := args[source]
		if values[i], err = a.t.Parse(a.text, nil); err == nil && a.t != m.Args[i] {
			values[i], err = function.Cast(a.t, m.Args[i], function.Implicit).Eval(new(function.Call), values[i:i+1])
		}
		if err != nil || values[i].IsNull() {
			return types.Null, err
		}
	}
	if o.calls[m.Func] == nil {
		o.calls[m.Func] = &function.Call{Args: m.Args, Result: m.Result}
	}
	return m.Func.Eval(o.calls[m.Func], values)
}

// valid returns those of n geometries that PostGIS finds valid and simple. On
// others the predicates are undefined, or GEOS rounds where a line crosses itself.
func (o *oracle) valid(n int, sketch func() string) (found []string) {
	for range n {
		found = append(found, sketch())
	}
	if err := o.conn.QueryRow(o.t.Context(), "SELECT array_agg(g) FROM unnest($1::text[]) g WHERE ST_IsValid(g::geometry, 0) AND ST_IsSimple(g)", found).Scan(&found); err != nil {
		o.t.Fatal(err)
	}
	return found
}
