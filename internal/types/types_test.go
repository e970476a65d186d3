package types_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/types"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const (
	integers = "0|-0|+7| 42 |32767|32768|-32768|2147483647|-2147483648|2147483648|9223372036854775807|-9223372036854775808|" +
		"9223372036854775808|1.0|1e3|0x10|1_000|- 1||x"
	decimals = "0|-0|0.00|1.50|-.5|5.|007|1e5|1E-7|0.0001|0.00001|1e15|123456789012345678|1e23|0.1|3.4e38|1e39|1e-46|1e308|1e309|" +
		"5e-324|1e-400|10000|12345.678901|NaN|nan|inf|-Infinity|+inf| 1 |1e|.|1,5||1e1000000"
	moments = "2024-02-29|2023-02-29|20240229|2024-1-5|1/2/2024|1/2/24|13/2/2024|Jan 5 2024|5 January 2024|January 5, 2024|" +
		"2024-Jan-05|2024/01/05|2024-01-05T10:11:12|2024-01-05 10:11:12.3456789|2024-01-05T10:11:12Z|2024-01-05 10:11+05:30|" +
		"2024-01-05 10:11:12 -0800|2024-07-05 10:11 Europe/Paris|2024-01-05 10:11 PST|2024-01-05 1:02 PM|2024-01-05 24:00|" +
		"2024-01-05 25:00|2024-01-05 23:59:60|2024-03-10 02:30|2024-11-03 01:30|1850-01-01|0044-03-15 BC|0000-01-01|" +
		"294276-12-31|294277-01-01|4714-11-24 BC|4714-11-23 BC|Fri Jan 5 10:11:12 2024|epoch|infinity|-infinity|2024-01|2024||x|" +
		"2024-01-05 10:11+16|2024-01-05 10:11 Mars/Olympus"
	clocks    = "10:11|10:11:12.5|1:02 PM|12:00 AM|24:00|24:00:01|10:60|101112|10:11+02|10:11:12-05:30|10:11 PST|allballs|x|"
	documents = `null|true| 1.50 |1e3|-0|"a\u00e9\n\/"|"\ud83d\ude00"|[]|{}|[1,[2,{"a":null}]]|{"bb":1,"a":2,"bb":3, "c" : [ ]}|` +
		`01|[1,]|{"a"}|{a:1}|'a'|nul||1 2`
)

// inputs are good and bad text forms, with "|" between them.
var inputs = map[*types.Type]string{
	types.Bool: "t|TRUE| yes |on|1|f|fa|of|o|no|0|2||x",
	types.Int2: integers, types.Int4: integers, types.Int8: integers, types.OID: "0|23|-1|4294967295|4294967296|x|",
	types.Float4: decimals, types.Float8: decimals, types.Numeric: decimals,
	types.Text: "|a|Zoë", types.Varchar: "a ", types.Bpchar: "a ", types.Char: `a|ab||\101|é`, types.Name: "a|" + strings.Repeat("é", 40),
	types.Bytea: `|abc|\x00fF|\x0|\xzz|\x00 01|a\\b\001|\9`,
	types.UUID:  "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11|{a0eebc999c0b4ef8bb6d6bb9bd380a11}|a0ee-bc99-9c0b-4ef8-bb6d-6bb9-bd38-0a11|a0eebc99|",
	types.Date:  moments, types.Timestamp: moments, types.TimestampTZ: moments, types.Time: clocks, types.TimeTZ: clocks + "2024-07-01 10:00",
	types.Interval: "0|1|1 day|1.5 years|1.5 months|1.5 weeks|-1 day +2 hours|1 year 2 mons 3 days 04:05:06.7|1-2|3 4:05|-4:05:06|100:00|" +
		"@ 1 hour ago|2h30m|1 ms|1 century|P1Y2M3DT4H5M6.5S|PT36H|P2W|1 day 1 day|1 fortnight|3000000000 days|x|",
	types.JSON: documents, types.JSONB: documents + `|"\u0000"|"\ud83d"`,
	types.TID: "(0,1)|(4294967295,65535)|(1)", types.Int2Vector: "1 2 3|1|x", types.OIDVector: "23 25",
	types.Int4.Array:   "{}|{1,NULL,3}| { 1 , 2 } |{{1,2},{3,4}}|[0:1]={1,2}|[1:3]={1,2}|{{1},{2,3}}|{1,}|{1|1|{x}|{1}x|{{{{{{{1}}}}}}}|",
	types.Text.Array:   `{a,"b c","",NULL,"NULL","a\"b",a\,b,"{"}|{a b , c}|{"a"b}|{é}`,
	types.Float8.Array: "{1.5,NaN,-0}", types.Numeric.Array: "{1.50,NaN}", types.Bool.Array: "{t,f}", types.Date.Array: "{2024-01-05,infinity}",
	types.TimestampTZ.Array: `{"2024-01-05 10:00+00"}`, types.JSONB.Array: `{"{\"a\": 1}",null}`, types.Bytea.Array: `{"\\x00"}`,
}

// TestFormsAgainstPostgreSQL expects the same text, binary form or SQLSTATE for each input.
func TestFormsAgainstPostgreSQL(t *testing.T) {
	const zone = "America/New_York"
	conn := pgtest.Connect(t, pgtest.PostGIS(t)).PgConn()
	if err := conn.Exec(t.Context(), "SET TimeZone = '"+zone+"'").Close(); err != nil {
		t.Fatal(err)
	}
	format := &types.Format{ExtraFloatDigits: 1}
	format.Location, _ = types.LoadZone(zone)
	for typ, list := range inputs {
		for input := range strings.SplitSeq(list, "|") {
			var got, want string
			result := conn.ExecParams(t.Context(), "SELECT $1, $1", [][]byte{[]byte(input)}, []uint32{typ.OID}, nil, []int16{0, 1}).Read()
			if e, ok := errors.AsType[*pgconn.PgError](result.Err); ok {
				want = "error " + e.Code
			} else if result.Err != nil {
				t.Fatal(result.Err)
			} else {
				want = fmt.Sprintf("%s %x", result.Rows[0][0], result.Rows[0][1])
			}
			if v, err := typ.Parse(input, format); err != nil {
				got = "error " + string(pgerr.From(err).Code)
			} else {
				got = fmt.Sprintf("%s %x", typ.Text(v, format), typ.AppendBinary(nil, v))
				checkRoundTrip(t, typ, v)
			}
			if got != want {
				t.Errorf("%s %q: got %s, want %s", typ.Name, input, got, want)
			}
		}
	}
}

// checkRoundTrip checks that a value can be printed, compared, and read back from its binary form.
func checkRoundTrip(t *testing.T, typ *types.Type, v types.Value) {
	text, binary := typ.Text(v, nil), typ.AppendBinary(nil, v)
	back, err := typ.Decode(binary, nil)
	if err != nil || typ.Text(back, nil) != text {
		t.Fatalf("%s %q changes in binary: %v", typ.Name, text, err)
	}
	if typ.Compare != nil && (typ.Compare(v, back) != 0 || !bytes.Equal(typ.AppendKey(nil, v), typ.AppendKey(nil, back))) {
		t.Fatalf("%s %q differs from itself", typ.Name, text)
	}
}

// FuzzInput gives any bytes to any type, as text and as binary.
func FuzzInput(f *testing.F) {
	all := types.All()
	for i, typ := range all {
		for input := range strings.SplitSeq(inputs[typ], "|") {
			f.Add(uint8(i), []byte(input))
			if v, err := typ.Parse(input, nil); err == nil {
				f.Add(uint8(i), typ.AppendBinary(nil, v))
			}
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, input []byte) {
		typ := all[int(which)%len(all)]
		check := func(v types.Value, err error) {
			if err == nil {
				checkRoundTrip(t, typ, v)
			} else if _, ok := errors.AsType[*pgerr.Error](err); !ok {
				t.Fatalf("%s: %v has no SQLSTATE", typ.Name, err)
			}
		}
		check(typ.Parse(string(input), nil))
		check(typ.Decode(input, nil))
	})
}
