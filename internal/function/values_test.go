package function_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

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

	types.Spheroid: `SPHEROID["WGS 84",6378137.0,298.257223563]|SPHEROID("Clarke 1866", 6378206.4, 294.9786982)|` +
		`SPHEROID["GRS 1980",6378137,298.257222101,AUTHORITY["EPSG","7019"]]`,
	types.Cube:  "1|(1, 2)|(0,0,0),(3,3,3)|[(3,1),(1,2.5)]|(1,1,1)|(1,2,0),(1,2,0)|(0,0,6378168)|(-inf,0),(inf,9)|()",
	types.Earth: "(6378168)|(0,0,-6378168)|(4192986.338617358,171427.75384218764,4803176.566149199)|(0,-6378168)|(-6378170,1,2)",

	types.Float8.Array: "{}|{0.25,NULL,1}|{0.5}",
	types.Bpchar:       "a|a  |abc",
	types.Varchar:      "a|a  |12",
	types.Char:         "a|Z",
	types.UUID:         "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11|00000000-0000-0000-0000-000000000000",
	types.TID:          "(0,1)|(7,2)",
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
	"format 0":       "a%%|%s|%%%I|%L and %1$s|%5s.|%-5s.|%s %s|%2$s|%z|%",
	"parse_ident 0":  `a|A.b|"A ""b".c|a..b|"a`,
	"st_asgeojson 1": "|f3",
	"normalize 1":    "NFC|NFD|NFKC|x",
}

// A generator makes the arguments of one call, as text. Its shapes share a scene, so that they often meet.
type generator struct {
	*rand.Rand
	x, y, size float64 // the scene's centre and half its width
	onGrid     bool
	srid       int
	dims       string // "", "Z", "M" or "ZM"
}

func newGenerator(random *rand.Rand) *generator {
	g := &generator{Rand: random, srid: pick(random, 4326, 4326, 4326, 4326, 4326, 0, 3857, 4269, 4267)}
	g.dims = pick(random, "", "", "", "", "", "Z", "M", "ZM")
	g.size = pick(random, 0.001, 0.01, 0.1, 1, 2, 8, 30, 80)
	g.onGrid = random.IntN(3) == 0
	if random.IntN(4) > 0 {
		g.x, g.y = g.between(-180+g.size, 180-g.size), g.between(-89+g.size, 89-g.size)
	}
	if g.onGrid {
		g.x, g.y = math.Trunc(g.x), math.Trunc(g.y)
	}
	return g
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func (g *generator) oneOf(list string) string { return pick(g.Rand, strings.Split(list, "|")...) }

func (g *generator) between(low, high float64) float64 { return low + (high-low)*g.Float64() }

// several joins from least to most results of each.
func (g *generator) several(least, most int, separator string, each func() string) string {
	parts := make([]string, least+g.IntN(most-least+1))
	for i := range parts {
		parts[i] = each()
	}
	return strings.Join(parts, separator)
}

// sample returns one of the samples for an argument of f.
func (g *generator) sample(f *function.Func, i int, t *types.Type) string {
	if special, ok := textSamples[fmt.Sprint(f.Name, " ", i)]; ok && t == types.Text {
		return g.oneOf(special)
	}
	return g.oneOf(samples[t])
}

// argument returns a sample or a random value for an argument of f.
func (g *generator) argument(f *function.Func, i int, t *types.Type) string {
	key := fmt.Sprint(f.Name, " ", i)
	isText := t.Category == types.StringCategory
	switch {
	case isText && textSamples[key] != "":
		return g.oneOf(textSamples[key])
	case isText && f.Schema == "public", t == types.Bytea && f.Schema == "public" && i == 0:
		return g.spatialText(f, i, t)
	case isText && f.Name == f.Result.Name && f.Result.Category != types.StringCategory: // a cast
		return g.input(f.Result)
	case isText && f.Name == "convert_to" && i == 1, isText && f.Name == "convert_from":
		return "UTF8"
	case isText && i == 1 && (f.Name == "encode" || f.Name == "decode"):
		return g.oneOf("hex|base64|escape")
	case isText && i == 1 && strings.HasSuffix(f.Name, "escape"), isText && i == 2 && f.Name == "substring":
		return g.oneOf(`#|\|`)
	case isText && f.Depends&function.OnLetters != 0 && i == 1, f.Name == "similar_to_escape":
		return g.pattern()
	case isText && strings.HasPrefix(f.Name, "regexp_") && i == len(f.Args)-1:
		return g.oneOf("||i|g|gi|n|x")
	case f.Name == "st_geomfromgeojson":
		return g.geoJSON()
	case f.Name == "st_makepolygon" && i == 0:
		return "LINESTRING" + g.dims + g.ring(0.7, 1)
	case f.Name == "st_makepolygon":
		return `{"LINESTRING` + g.dims + g.ring(0.1, 0.3) + `"}`
	case t == types.Int4 && f.Schema == "public":
		return g.oneOf("0|1|2|3|-1|4|5|8|9|15|20|4326|4326|3857")
	case t == types.Float8 && f.Schema == "public" && g.IntN(8) > 0:
		return pick(g.Rand, number(g.Float64()), number(g.Float64()), number(g.size*1e5*g.Float64()), "0", "1", "-2.5")
	case t == types.Int4 && strings.HasPrefix(f.Name, "make_") && g.IntN(8) > 0:
		return strconv.Itoa(1 + g.IntN(12))
	case t == types.Float8 && (strings.HasPrefix(f.Name, "make_") || f.OrderedSet) && g.IntN(2) > 0:
		return number(g.Float64())
	}
	return g.value(t)
}

func number(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }

// value returns a value of t, or "" with no way to make one.
func (g *generator) value(t *types.Type) string {
	if samples[t] != "" && g.IntN(2) == 0 {
		return g.oneOf(samples[t])
	}
	if t.IsArray() {
		return "{" + g.several(0, 4, delimiter(t.Elem), func() string { return g.element(t.Elem) }) + "}"
	}
	moment := time.Unix(g.Int64N(6e9)-2e9, 1000*g.Int64N(1e6)).UTC()
	switch t {
	case types.Int2, types.Int4, types.Int8:
		return strconv.Itoa(g.IntN(41) - 10)
	case types.Float4, types.Float8:
		return number(g.NormFloat64() * math.Pow10(g.IntN(9)-4))
	case types.Numeric:
		return strconv.FormatFloat(g.NormFloat64()*math.Pow10(g.IntN(9)-4), 'f', g.IntN(12), 64)
	case types.Text, types.Varchar, types.Bpchar, types.Name:
		return g.text()
	case types.Date:
		return moment.Format(time.DateOnly)
	case types.Time:
		return moment.Format("15:04:05.999999")
	case types.Timestamp:
		return moment.Format("2006-01-02 15:04:05.999999")
	case types.TimestampTZ:
		return moment.Format("2006-01-02 15:04:05.999999-07")
	case types.Interval:
		return fmt.Sprintf("%+d mons %+d days %+.3f secs", g.IntN(61)-30, g.IntN(121)-60, g.between(-2e5, 2e5))
	case types.Geometry, types.Geography:
		return fmt.Sprintf("SRID=%d;%s", g.srid, g.shape(2))
	case types.Point:
		return "(" + strings.Replace(g.xy(), " ", ",", 1) + ")"
	case types.Box2D:
		return "BOX(" + g.xy() + "," + g.xy() + ")"
	case types.Box3D:
		return "BOX3D(" + g.place(-g.Float64(), -1) + " 1," + g.place(1, g.Float64()) + g.oneOf(" 1| 5") + ")"
	}
	return g.oneOf(samples[t])
}

func canGenerate(t *types.Type) bool {
	if t.IsArray() {
		t = t.Elem
	}
	return samples[t] != "" || t.IsShape() || t == types.Box2D || t == types.Box3D
}

func delimiter(t *types.Type) string {
	if t == types.Geometry || t == types.Geography {
		return ":"
	}
	return ","
}

func (g *generator) element(t *types.Type) string {
	if g.IntN(10) == 0 {
		return "NULL"
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(g.value(t)) + `"`
}

// oddInputs are spellings that some version might read in another way, or refuse.
var oddInputs = map[*types.Type]string{
	types.Bool:    "yes| on |TRUE|0|of",
	types.Int4:    " 12 |+5|1_000|0x1F|1e3",
	types.Int8:    " 12 |+5|1_000|0b11",
	types.Float8:  " 1.5 |.5|5.|1e-320|inf|-INF|nan|0x10|1_0",
	types.Numeric: " 1.5 |.5|5.|1e-20|1E+5|inf|nan|0x10|1_0|-0.00",
	types.Date:    "Jan 5 2020|5 January 2020|1/2/2020|20200105|2020-1-5|99-01-02|epoch|J2451187|2020.100|today",
	types.Time:    "4:05 PM|040506|04:05:06.7891239|allballs|T04:05|23:59:60|04:05+02",
	types.Timestamp: "2020-01-05T04:05:06|2020-01-05 24:00|epoch|+infinity|Jan 5 2020 4:05 pm|2020-01-05 04:05+02|" +
		"20200105T040506|now|epoch 04:05",
	types.TimestampTZ: "2020-01-05T04:05:06Z|2020-07-05 04:05|2020-07-05 04:05 EST|1880-01-01|2020-07-05 04:05 +0530|" +
		"2020-07-05 04:05 Europe/Paris|2500-07-01|2020-07-05 04:05 IST|2020-07-05 04:05 MSK|tomorrow",
	types.Interval: "1.5 years|1.99 years|0.7 months|1.5 weeks|P1Y2M3DT4H5M6S|P1.3Y|1-2|3 4:05:06|@ 1 day ago|1 ago day|" +
		"1 day ago ago|100:00|1.55 decades|infinity|0.0000005 sec|1 day day",
	types.JSONB:      `1e2|"\u00e9"|{"a":1,"a":2}|-0|1.0E-3`,
	types.UUID:       "{A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11}|a0eebc999c0b4ef8bb6d6bb9bd380a11",
	types.Bytea:      `\000a\\|\x 00 FF|é`,
	types.Char:       `é|\303||ab`,
	types.Int4.Array: "{ 1 , 2 }|{{},{}}|[1:2]={1,2}|[2]={1,2}|{{1},2}|{{1},{{2}}}|[ 1:1]={1}|[1:0]={}",
	types.Text.Array: `{a b,"c"}|{a\,b}|{"a"b}|{null,"null"}|{a"b"}`,
	types.Point:      "1,2| ( 1 , 2 ) ",
	types.Geometry: "point(1 2)|POINT(1 2 3)|POINTM(1 2 3)|MULTIPOINT(1 2,3 4)|MULTIPOINT((1 2),EMPTY)|POINT(1e2 .5)|" +
		`SRID=-1;POINT(1 2)|SRID=1000000;POINT(1 2)|{"type":"Point","coordinates":[1,2]}|POINT(-0 0)|` +
		`{"type":"Polygon","coordinates":[[[0,0],[1,0],[1,1],[0,0]],[]]}|POLYGON((0 0,1 1,0 0))|LINESTRING(1 1)`,
	types.Geography: `POINT(180 90)|POINT(-180 -90)|POINT(180.00000000001 0)|{"type":"Point","coordinates":[1,2]}`,
}

// input returns a text to be read as a t.
func (g *generator) input(t *types.Type) string {
	if oddInputs[t] != "" && g.IntN(2) == 0 {
		return g.oneOf(oddInputs[t])
	}
	return g.value(t)
}

func (g *generator) text() string {
	pieces := "a|b|A|I|i|k|ab|1|_| |-|'|.|$|\n|\v|École|łódź|Москва|東京|’"
	if g.IntN(4) == 0 {
		pieces += "|Hauptstraße|ISPARTA|İ|ı|ΟΔΟΣ|ǅ|ﬁ|ſ|K|٣|\u00a0|e\u0301"
	}
	return g.several(0, 4, "", func() string { return g.oneOf(pieces) })
}

// pattern returns one for LIKE, SIMILAR TO or a regular expression.
func (g *generator) pattern() string {
	return g.several(1, 3, "", func() string {
		return pick(g.Rand, "a", "b", "i", "É", "école", "МОСКВА", "ß", "%", "%", "_", ".", ".*", ".+?", "a*", "b?", "^", "$",
			"(a|ab)", "(b*)", "(.)", "(a*)*", "(?:a|b)+", "a{1,2}", "[a-k]", "[^a]", "[à-ÿ]", `\w+`, `\W`, `\d`, `\s`, `\S`,
			`\y`, `\m\w`, "[[:alpha:]]", "[[:upper:]]", "[[:punct:]]", "[[:space:]]", "[[:print:]]", `#"%#"`, "|")
	})
}

// spatialText returns an argument of a function of PostGIS that is text or bytes.
func (g *generator) spatialText(f *function.Func, i int, t *types.Type) string {
	switch {
	case f.Name == "st_relate":
		return g.oneOf("T********|FF*FF****|2*2***2**|0********")
	case f.Name == "st_geomfromgeojson":
		return g.geoJSON()
	case f.Name == "st_linefromencodedpolyline":
		return g.oneOf("_p~iF~ps@U_ulLnnqC_mqNvxq`@|_ibE_seK_seK_seK|??|")
	case f.Name == "st_asgeojson" && i == 1:
		return ""
	case i > 0 && f.Args[0] != t:
		return g.oneOf("NDR|XDR|xdr|other")
	case t == types.Bytea:
		v, _ := types.Geometry.Parse(g.value(types.Geometry), nil)
		return types.Bytea.Text(v, nil)
	}
	return g.input(types.Geometry)
}

func (g *generator) geoJSON() string {
	v, err := types.Geometry.Parse(g.value(types.Geometry), nil)
	if err == nil {
		v, _ = function.Cast(types.Geometry, types.JSON, function.Explicit).Eval(nil, []value{v})
	}
	return v.Str()
}

// place returns a position in the scene, given from -1 to 1 on each axis.
func (g *generator) place(x, y float64) string {
	if g.onGrid {
		x, y = math.Round(2*x)/2, math.Round(2*y)/2
	}
	return number(g.x+g.size*x) + " " + number(g.y+g.size*y)
}

func (g *generator) xy() string { return g.place(g.between(-1, 1), g.between(-1, 1)) }

// heights returns a vertex's Z and M.
func (g *generator) heights() string {
	return g.several(len(g.dims), len(g.dims), "", func() string { return " " + number(float64(g.IntN(100))/4) })
}

func (g *generator) vertex() string { return g.xy() + g.heights() }

// ring goes once around the centre, either way, between two distances from it.
func (g *generator) ring(near, far float64) string {
	vertices := make([]string, 4+g.IntN(4))
	turn := pick(g.Rand, 2*math.Pi, -2*math.Pi) / float64(len(vertices))
	for i := range vertices {
		sin, cos := math.Sincos(turn * (float64(i) + g.between(0, 0.3)))
		radius := g.between(near, far)
		vertices[i] = g.place(radius*cos, radius*sin) + g.heights()
	}
	return "(" + strings.Join(vertices, ",") + "," + vertices[0] + ")"
}

// body returns what follows the name of a kind in WKT.
func (g *generator) body(kind string, depth int) string {
	member, isMulti := strings.CutPrefix(kind, "MULTI")
	switch {
	case g.IntN(25) == 0:
		return "EMPTY"
	case kind == "POINT":
		return "(" + g.vertex() + ")"
	case kind == "LINESTRING":
		return "(" + g.several(2, 5, ",", g.vertex) + ")"
	case isMulti:
		return "(" + g.several(1, 3, ",", func() string { return g.body(member, depth) }) + ")"
	case kind == "GEOMETRYCOLLECTION":
		return "(" + g.several(1, 3, ",", func() string { return g.shape(depth - 1) }) + ")"
	}
	switch g.IntN(8) {
	case 0: // it may cross itself
		first := g.vertex()
		return "((" + first + "," + g.several(2, 4, ",", g.vertex) + "," + first + "))"
	case 1, 2:
		return "(" + g.ring(0.7, 1) + "," + g.ring(0.1, 0.3) + ")"
	case 3, 4:
		x, y, z := g.between(0.3, 1), g.between(0.3, 1), g.heights()
		corners := []string{g.place(-x, -y), g.place(-x, y), g.place(x, y), g.place(x, -y), g.place(-x, -y)}
		return "((" + strings.Join(corners, z+",") + z + "))"
	}
	return "(" + g.ring(0.3, 1) + ")"
}

func (g *generator) shape(depth int) string {
	kinds := "POINT|POINT|POINT|POINT|LINESTRING|LINESTRING|POLYGON|POLYGON|POLYGON|MULTIPOINT|MULTILINESTRING|MULTIPOLYGON"
	if depth > 0 {
		kinds += "|GEOMETRYCOLLECTION"
	}
	kind := g.oneOf(kinds)
	return kind + " " + g.dims + " " + g.body(kind, depth)
}
