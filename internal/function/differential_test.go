package function_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/types"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

type (
	value     = types.Value
	signature = []*types.Type
)

var callsEach = flag.Int("calls", 12, "how many calls of each function to compare with PostgreSQL")

// samples are ordinary and extreme values of each type, with "|" between them.
var samples = map[*types.Type]string{
	types.Bool:    "t|f",
	types.Int2:    "0|1|-1|7|32767|-32768",
	types.Int4:    "0|1|2|3|-1|-2|5|12|31|2024|2147483647|-2147483648",
	types.Int8:    "0|1|-1|20|-75|123456789|9223372036854775807|-9223372036854775808",
	types.OID:     "0|23|4294967295",
	types.Float4:  "0|1.5|-2.5|0.1|3e38|NaN|Infinity",
	types.Float8:  "0|-0|1|-1|0.5|-0.3|2.5|30|135|1000|-12345.678|1e308|1e-300|NaN|Infinity|-Infinity",
	types.Numeric: "0|1|-1|2|0.5|1.05|-2.50|10|0.000123|99.995|123456789.123456789|1e30|NaN|Infinity|-Infinity",
	types.Text:    `|a|b|,| |abc|a,b,,c|Zoë's café|  Two words |%b_|[a-c]+|(a)(x)?|\|i|g|hex|base64|escape|12|k`,
	types.Name:    "a|UTF8|abc",
	types.Bytea:   `\x|\x00ff5c|abc|b`,
	types.Date:    "2024-02-29|2000-01-01|1999-12-31|2021-01-03|0044-03-15 BC|infinity|-infinity",
	types.Time:    "00:00|12:34:56.789|23:59:59.999999|24:00",
	types.TimeTZ:  "00:00+00|12:34:56.789-05:30|23:00+12",
	types.Timestamp: "2024-01-31 12:34:56.789|2024-03-10 02:30|2024-11-03 01:30|2000-01-01|1969-12-31 23:59:59.5|" +
		"0044-03-15 12:00 BC|infinity|-infinity",
	types.TimestampTZ: "2024-01-31 12:34:56.789+00|2024-03-09 02:30-05|2024-11-03 01:30-04|2024-11-03 01:30-05|1900-12-31 23:00+00|infinity",
	types.Interval:    "0|1 day|1 mon|-1 year -2 mons|36 hours|1 mon -1 sec|3 years 5 mons 45 days 04:05:06.789|-15 min",
	types.JSON:        `null|1.50|"a"|[]| [1, "a" ,null,{"k":[2]}] |{"b":null, "a":{"k":1},"b":"é\n"}`,
	types.JSONB:       `null|true|1.50|"a"|[]|{}|[1,"a",null,{"k":[2]}]|["a"]|{"a":{"k":1}}|{"b":null,"a":{"k":1,"x":[1,2]}}`,
	types.Text.Array:  "{}|{a}|{a,k}|{3,k,0}|{-1}|{a,NULL}|{{a,b},{c,d}}",
	types.Int4.Array:  "{}|{1}|{1,2,3}|{2,NULL,2}|[0:1]={1,5}|{{1,2},{3,4}}",

	types.Float8.Array: "{}|{0.25,NULL,1}|{0.5}",
	types.Bpchar:       "a|a  |abc",
	types.Varchar:      "a|a  |12",
	types.Char:         "a|Z",
	types.UUID:         "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11|00000000-0000-0000-0000-000000000000",
}

const (
	fieldSamples = "microseconds|milliseconds|second|minute|hour|day|week|month|quarter|year|decade|century|millennium|" +
		"epoch|dow|isodow|doy|isoyear|julian|timezone|timezone_hour|timezone_minute|nonsense"
	zoneSamples = "UTC|Asia/Kolkata|America/Los_Angeles|PST|UTC+3|nowhere"
)

// textSamples replace the samples of text for a function's argument that has a language of its own.
var textSamples = map[string]string{
	"extract 0": fieldSamples, "date_part 0": fieldSamples, "date_trunc 0": fieldSamples,
	"timezone 0": zoneSamples, "date_trunc 2": zoneSamples, "make_timestamptz 6": zoneSamples + "|+02",
	"format 0":      "%s|%%%I|%L and %1$s|%5s.|%-5s.|%s %s|%2$s|%z|%",
	"parse_ident 0": `a|A.b|"A ""b".c|a..b|"a`,
	"normalize 1":   "NFC|NFD|NFKC|x",
}

// scripted are the functions that the SQL scripts test instead. They need a session,
// or arguments that fit each other.
var scripted = strings.Fields(`current_setting current_schemas to_char to_number to_date to_timestamp(text,text) age(timestamp)
	age(timestamptz) to_regclass to_regtype to_regproc to_regprocedure to_regoper to_regnamespace to_regrole`)

// call is one use of a function, to be made here and in PostgreSQL.
type call struct {
	*function.Match
	isCast bool
	rows   [][]value // one, except for an aggregate
	sql    [][]string
}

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

func (c *call) addRow(t *testing.T, random *rand.Rand, format *types.Format) {
	var row []value
	var sql []string
	for i, argType := range c.Args {
		list := samples[argType]
		if special, ok := textSamples[fmt.Sprint(c.Func.Name, " ", i)]; ok && argType == types.Text {
			list = special
		}
		choices := strings.Split(list, "|")
		text := choices[random.IntN(len(choices))]
		v, err := argType.Parse(text, format)
		switch {
		case err != nil:
			t.Fatal(err)
		case c.Source[i] < 0:
			row = append(row, c.Default(i))
			continue
		case c.Func.OrderedSet && i < len(c.Args)-1 && len(c.rows) > 0:
			v, text = c.rows[0][i], c.sql[0][i]
		case c.Func.CallOnNull && random.IntN(8) == 0:
			v, text = types.Null, "NULL::pg_catalog."+argType.Name
		default:
			text = types.QuoteLiteral(text) + "::pg_catalog." + argType.Name
		}
		row, sql = append(row, v), append(sql, text)
	}
	c.rows, c.sql = append(c.rows, row), append(c.sql, sql)
}

func (c *call) query() string {
	f, args := c.Func, c.sql[0]
	name := f.Schema + "." + f.Name
	switch {
	case c.isCast:
		return "SELECT (" + args[0] + ")::pg_catalog." + f.Result.Name
	case f.Operator:
		return "SELECT " + strings.Join(slices.Insert(slices.Clone(args), len(args)-1, f.Name), " ")
	case f.NewAggregate == nil:
		return "SELECT * FROM " + name + "(" + strings.Join(args, ", ") + ") LIMIT 20"
	}
	var rows []string
	for _, row := range c.sql {
		rows = append(rows, "("+strings.Join(row, ", ")+")")
	}
	columns := []string{"column1", "column2"}[:len(args)]
	if last := len(args) - 1; f.OrderedSet {
		name, columns = name+"("+strings.Join(args[:last], "")+") WITHIN GROUP ", []string{"ORDER BY " + columns[last]}
	}
	return "SELECT " + name + "(" + strings.Join(columns, ", ") + ") FROM (VALUES " + strings.Join(rows, ", ") + ") t"
}

func (c *call) evaluate(env *function.Env) (rows [][]value, err error) {
	site := &function.Call{Env: env, Args: c.Args, Result: c.Result}
	var result value
	switch f := c.Func; {
	case f.Eval != nil:
		result, err = f.Eval(site, c.rows[0])
	case f.Rows != nil:
		next, err := f.Rows(site, c.rows[0])
		for more := true; err == nil && more && len(rows) < 20; {
			row := make([]value, max(1, len(c.Columns)))
			if more, err = next(row); more {
				rows = append(rows, row)
			}
		}
		return rows, err
	default:
		if last := len(c.Args) - 1; f.OrderedSet {
			slices.SortStableFunc(c.rows, func(x, y []value) int { return c.Args[last].Compare(x[last], y[last]) })
		}
		state := f.NewAggregate(site)
		for _, row := range c.rows {
			if err := state.Add(row); err != nil {
				return nil, err
			}
		}
		result, err = state.Result()
	}
	return [][]value{{result}}, err
}

// ours describes the outcome as theirs does.
func (c *call) ours(env *function.Env) string {
	rows, err := c.evaluate(env)
	if err != nil {
		return "error " + string(pgerr.From(err).Code)
	}
	var out strings.Builder
	for _, row := range rows {
		for i, v := range row {
			t, text := c.Result, "NULL"
			if c.Columns != nil {
				t = c.Columns[i].Type
			}
			if !v.IsNull() {
				text = "'" + t.Text(v, &env.Format) + "'"
			}
			fmt.Fprintf(&out, "%s::%d ", text, t.OID)
		}
	}
	return out.String()
}

func theirs(t *testing.T, conn *pgconn.PgConn, query string) string {
	result := conn.ExecParams(t.Context(), query, nil, nil, nil, nil).Read()
	if e, ok := errors.AsType[*pgconn.PgError](result.Err); ok {
		return "error " + e.Code
	} else if result.Err != nil {
		t.Fatal(query, result.Err)
	}
	var out strings.Builder
	for _, row := range result.Rows {
		for i, cell := range row {
			text := "NULL"
			if cell != nil {
				text = "'" + string(cell) + "'"
			}
			fmt.Fprintf(&out, "%s::%d ", text, result.FieldDescriptions[i].DataTypeOID)
		}
	}
	return out.String()
}

// TestAgainstPostgreSQL calls every function, operator, cast and aggregate on sampled
// arguments, and expects PostgreSQL's result, type and SQLSTATE.
func TestAgainstPostgreSQL(t *testing.T) {
	const zone = "America/New_York"
	conn := pgtest.Connect(t, pgtest.PostGIS(t)).PgConn()
	theirs(t, conn, "SET TimeZone = '"+zone+"'")
	env := &function.Env{Context: t.Context(), Format: types.Format{ExtraFloatDigits: 1}}
	env.Format.Location, _ = types.LoadZone(zone)

	funcs := function.All()
	for _, c := range function.Conversions() {
		if samples[c.Func.Result] != "" {
			funcs = append(funcs, c.Func)
		}
	}
	compared := 0
	for _, f := range funcs {
		args, ok := concrete(f)
		if !ok || f.Schema == "public" || f.Volatility == function.Volatile || f.Window != nil || needsSession(f) {
			continue
		}
		random := rand.New(rand.NewPCG(uint64(f.OID), 0))
		for faults, n := 0, 0; n < *callsEach && faults < 3; n++ {
			c := newCall(t, f, args[:len(args)-random.IntN(len(f.Defaults)+1)])
			for c.addRow(t, random, &env.Format); f.NewAggregate != nil && random.IntN(3) > 0; {
				c.addRow(t, random, &env.Format)
			}
			query := c.query()
			if c.vast() {
				continue
			}
			compared++
			if got, want := c.ours(env), theirs(t, conn, query); got != want && !excused.MatchString(query+" => "+got+" => "+want) {
				faults++
				t.Errorf("%s\n got %.200s\nwant %.200s", strings.ReplaceAll(query, "pg_catalog.", ""), got, want)
			}
		}
	}
	t.Logf("compared %d calls", compared)
}

// needsSession reports whether f is one of the functions of the system catalogs.
func needsSession(f *function.Func) bool {
	return f.Volatility == function.Stable && (strings.HasPrefix(f.Name, "pg_") || strings.HasPrefix(f.Name, "has_") || slices.Contains(f.Args, types.OID))
}

// newCall resolves a call of f, which must find it.
func newCall(t *testing.T, f *function.Func, args signature) *call {
	var m *function.Match
	var err error
	switch {
	case f.OID == 0:
		return &call{Match: &function.Match{Func: f, Args: args, Source: []int{0}, Result: f.Result}, isCast: true}
	case !f.Operator:
		m, err = function.Resolve(f.Schema, f.Name, args, nil)
	case len(args) == 1:
		m, err = function.ResolveOperator(f.Schema, f.Name, nil, args[0])
	default:
		m, err = function.ResolveOperator(f.Schema, f.Name, args[0], args[1])
	}
	if err != nil {
		t.Fatal(f, err)
	}
	return &call{Match: m}
}

// vast reports whether the call is one for which PostgreSQL might build millions of rows.
func (c *call) vast() bool {
	if c.Func.Name != "generate_series" {
		return false
	}
	rows, _ := c.evaluate(&function.Env{})
	return len(rows) == 20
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
	// The arguments have two faults, or one that PostgreSQL finds only if it has work to do.
	`(array_agg|array_fill|date_bin|regexp_\w+)\(.* => error \w+ => error`,
	`array_position\(.*NULL::pg_catalog.int4\) .* => error 22004`,
	`(jsonb_set\(|SELECT )'\[\]'.* => error 22P02 => '\[\]'`,
	`infinity.*nowhere.* => error 22023`,
	`(regr_|covar_|corr).*(NaN|Infinity).*error 22003`,
}, "|"))
