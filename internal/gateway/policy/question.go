package policy

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// Question is the one query by which a client's upstream session says what it would
// make of a statement now. Any role may run it, under any search path. It must not
// fail, as it may run inside the client's transaction. It reads no catalog table.
//
// Its row has a Moment, which differs each time, and then the Facts, which seldom do.
// Two sessions that give the same Facts would run the statement alike.
type Question struct {
	Text string
	// Formats are those in which the columns are to be sent.
	Formats wire.Formats
	form    Form
	fields  []field
}

// Form is how much a Question asks. Each function in it costs the upstream a little at every search.
type Form uint8

// The forms.
const (
	// Brief is for a session with no transaction and no temporary schema. It leaves out
	// the settings that the upstream reports unasked, which it has done by the end of the answer.
	Brief Form = iota
	Full
	NumForms
)

// FormFor returns the form for a session. f is nil if it has never answered.
func FormFor(f *Facts, inTransaction bool) Form {
	if inTransaction || (f != nil && f.hasTempSchema) {
		return Full
	}
	return Brief
}

// Facts is what a session has said of itself. It is immutable.
type Facts struct {
	Server, Role string
	// Superuser and ReadsStatistics are asked only for the gateway's own views.
	Superuser, ReadsStatistics bool
	Path                       []string
	// PathKey stands for Path, less the temporary schema, whose name differs between sessions.
	PathKey string
	// Tables has the role's rights, by upstream OID.
	Tables map[uint32]Rights
	// Settings has those of the statement's that are set, and values what its Assumptions are about.
	Settings, values map[string]string

	DateStyle       string
	StandardStrings bool
	Zone            *time.Location // nil if it is unknown here
	FloatDigits     int
	Strategy        planner.Strategy
	Timeout         time.Duration
	// IdleTimeout is the shorter of those after which the upstream ends an idle session, or 0.
	IdleTimeout time.Duration

	// usable has the schemas, of those asked about, that the role may use.
	usable map[string]bool
	// catalogFirst says that nothing on the path can hide a name in pg_catalog.
	catalogFirst                       bool
	typesVisible, postGISVisible       bool
	hasTempSchema, keepsSnapshot       bool
	oddSyntax, oddZones, oddBytes, utc bool
	intervalStyle                      string
	// maxStaleness is pgknn.max_staleness, or nil.
	maxStaleness *time.Duration
}

// Rights is what a session may do with a mirrored table.
type Rights struct{ Visible, Usage, Select, AnyColumn, RowSecurity bool }

// field is one column of the Facts. A NULL is read as "".
type field struct {
	sql  string
	read func(f *Facts, value string)
}

func setting(name string, read func(*Facts, string)) field {
	return field{"pg_catalog.current_setting('" + name + "', true)", read}
}

// onlyCompared is the reader of a column that only tells sessions apart.
func onlyCompared(*Facts, string) {}

// reportedSettings are those that the upstream reports whenever they change.
var reportedSettings = map[string]func(*Facts, string){
	"DateStyle":     func(f *Facts, v string) { f.DateStyle = v },
	"IntervalStyle": func(f *Facts, v string) { f.intervalStyle = v },
	"TimeZone":      readZone,
	"standard_conforming_strings": func(f *Facts, v string) {
		f.StandardStrings = v == "on"
		f.oddSyntax = f.oddSyntax || !f.StandardStrings
	},
}

// startField is the only one of the Facts in binary. The field after it turns it into the name of the server.
var startField = field{"pg_catalog.pg_postmaster_start_time()", func(f *Facts, v string) { f.Server = v }}

var commonFields = []field{
	startField,
	{"pg_catalog.pg_is_in_recovery()", func(f *Facts, v string) { f.Server = mirror.ServerName(v == "t", f.Server) }},
	{"current_user", func(f *Facts, v string) { f.Role = v }},
	// A new role may have the name that an idle session's role had.
	{"pg_catalog.to_regrole(pg_catalog.quote_ident(current_user))::pg_catalog.oid", onlyCompared},
	{"pg_catalog.current_schemas(true)", readPath},
	setting("search_path", onlyCompared),
	setting("default_transaction_isolation", readIsolation),
	setting("timezone_abbreviations", func(f *Facts, v string) { f.oddZones = f.oddZones || v != "Default" }),
	setting("extra_float_digits", func(f *Facts, v string) { f.FloatDigits, _ = strconv.Atoi(v) }),
	setting("bytea_output", func(f *Facts, v string) { f.oddBytes = v != "hex" }),
	setting("array_nulls", func(f *Facts, v string) { f.oddSyntax = f.oddSyntax || v != "on" }),
	setting("transform_null_equals", func(f *Facts, v string) { f.oddSyntax = f.oddSyntax || v == "on" }),
	setting("quote_all_identifiers", func(f *Facts, v string) { f.oddSyntax = f.oddSyntax || v == "on" }),
	setting("statement_timeout", func(f *Facts, v string) { f.Timeout = duration(v) }),
	setting("idle_session_timeout", readIdleTimeout),
	setting("pgknn.strategy", func(f *Facts, v string) { f.Strategy, _ = planner.ParseStrategy(v) }),
	setting("pgknn.max_staleness", readStaleness),
}

// fullFields returns what the Full form adds.
func fullFields() []field {
	fields := []field{
		setting("transaction_isolation", readIsolation),
		setting("idle_in_transaction_session_timeout", readIdleTimeout),
		typesField(),
	}
	for _, name := range slices.Sorted(maps.Keys(reportedSettings)) {
		fields = append(fields, setting(name, reportedSettings[name]))
	}
	return fields
}

var listingFields = []field{
	setting("is_superuser", func(f *Facts, v string) { f.Superuser = v == "on" }),
	// That setting outlasts ALTER ROLE … NOSUPERUSER. The rights of the first superuser, whose OID is 10, do not.
	{"pg_catalog.pg_has_role('10'::pg_catalog.oid, 'USAGE')", func(f *Facts, v string) { f.Superuser = f.Superuser && v == "t" }},
	{"pg_catalog.pg_has_role('pg_read_all_stats', 'USAGE')", func(f *Facts, v string) { f.ReadsStatistics = v == "t" }},
}

func readPath(f *Facts, text string) {
	if array, err := types.Text.Array.Parse(text, nil); err == nil {
		for _, schema := range types.Elements(types.Text, array, nil) {
			f.Path = append(f.Path, schema.Str())
		}
	}
	lasting := slices.DeleteFunc(slices.Clone(f.Path), func(schema string) bool { return strings.HasPrefix(schema, "pg_temp_") })
	f.hasTempSchema = len(lasting) < len(f.Path)
	f.typesVisible = !f.hasTempSchema
	f.PathKey = strings.Join(lasting, "\x00")
	f.catalogFirst = slices.Index(lasting, catalog.SystemSchema) == 0
}

func readIsolation(f *Facts, level string) {
	f.keepsSnapshot = f.keepsSnapshot || !strings.HasPrefix(level, "read ")
}

func readZone(f *Facts, name string) {
	f.Zone, _ = types.LoadZone(name)
	f.oddZones = f.oddZones || f.Zone == nil
	f.utc = strings.HasSuffix(name, "UTC")
}

func readIdleTimeout(f *Facts, text string) {
	if d := duration(text); d > 0 && (f.IdleTimeout == 0 || d < f.IdleTimeout) {
		f.IdleTimeout = d
	}
}

func readStaleness(f *Facts, text string) {
	if text != "" {
		f.maxStaleness = new(duration(text))
	}
}

var goUnits = strings.NewReplacer(" ", "", "min", "m")

// duration reads a setting of time, whose unit is the millisecond unless it has one. Anything else gives 0.
func duration(text string) time.Duration {
	if days, found := strings.CutSuffix(text, "d"); found {
		return 24 * duration(days+"h")
	}
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "ms"
	}
	d, _ := time.ParseDuration(goUnits.Replace(text))
	return max(d, 0)
}

// builtInTypes returns an array of the OIDs of the types in pg_catalog that this engine has, less their arrays.
var builtInTypes = sync.OnceValue(func() string {
	var oids []string
	for _, t := range types.All() {
		if t.OID < types.FirstUserOID && !t.IsArray() {
			oids = append(oids, strconv.Itoa(int(t.OID)))
		}
	}
	return "'{" + strings.Join(oids, ",") + "}'::pg_catalog.oid[]"
})

// typesField says that no temporary table or type hides a built-in type.
func typesField() field {
	text := "pg_catalog.pg_my_temp_schema() OPERATOR(pg_catalog.=) '0' OR " +
		"(SELECT pg_catalog.bool_and(pg_catalog.pg_type_is_visible(t)) FROM pg_catalog.unnest(" + builtInTypes() + ") t)"
	return field{text, func(f *Facts, v string) { f.typesVisible = v == "t" }}
}

func usageSQL(schema string) string {
	name := types.QuoteLiteral(sql.Quote(ir.Name{Name: schema}))
	return "pg_catalog.has_schema_privilege(pg_catalog.to_regnamespace(" + name + ")::pg_catalog.oid, 'USAGE')"
}

// askUsage adds a field that says whether the role may use a schema, unless q has it.
func (q *Question) askUsage(schema string) {
	usage := field{usageSQL(schema), func(f *Facts, v string) { f.usable[schema] = v == "t" }}
	if !slices.ContainsFunc(q.fields, func(asked field) bool { return asked.sql == usage.sql }) {
		q.fields = append(q.fields, usage)
	}
}

// postGISField says that the names of PostGIS's types mean no others.
func (n *Needs) postGISField(view *mirror.View) field {
	var visible []string
	for _, t := range append([]*types.Type{types.Geometry, types.Geography}, n.namedShapes...) {
		if t != types.Cube && t != types.Earth {
			visible = append(visible, fmt.Sprintf("pg_catalog.pg_type_is_visible('%d')", view.TypeOIDs[t]))
		}
	}
	return field{strings.Join(visible, " AND "), func(f *Facts, v string) { f.postGISVisible = v == "t" }}
}

// customField tells a setting that is empty from one that is not set.
func customField(name string) field {
	text := "pg_catalog.textcat('=', pg_catalog.current_setting(" + types.QuoteLiteral(name) + ", true))"
	return field{text, func(f *Facts, v string) {
		if value, isSet := strings.CutPrefix(v, "="); isSet {
			f.Settings[name] = value
		}
	}}
}

// rightsField has a letter for each of the Rights but Usage, which must have been asked before.
// A table that is gone gives fewer, and has none. Only a listing asks about columns.
func rightsField(t *mirror.Table, listing bool) field {
	oid, schema := t.OID, t.Schema
	calls := []string{"pg_table_is_visible(%s)", "has_table_privilege(%s, 'SELECT')", "row_security_active(%s)"}
	if listing {
		calls = append(calls, "has_any_column_privilege(%s, 'SELECT')")
	}
	for i, call := range calls {
		calls[i] = "pg_catalog." + fmt.Sprintf(call, fmt.Sprintf("'%d'::pg_catalog.oid", oid))
	}
	return field{"pg_catalog.concat(" + strings.Join(calls, ", ") + ")", func(f *Facts, v string) {
		if len(v) == len(calls) {
			f.Tables[oid] = Rights{
				Visible: v[0] == 't', Usage: f.usable[schema], Select: v[1] == 't',
				RowSecurity: v[2] == 't', AnyColumn: listing && v[3] == 't',
			}
		}
	}}
}

// NewQuestion returns the question about a query. The zero Needs gives the least that any session is asked.
func NewQuestion(n *Needs, view *mirror.View, form Form) *Question {
	q := &Question{form: form, fields: slices.Clone(commonFields)}
	if form == Full {
		q.fields = append(q.fields, fullFields()...)
	}
	if n.shapes && view.PostGIS != "" {
		q.askUsage(view.PostGIS)
		q.fields = append(q.fields, n.postGISField(view))
	}
	q.fields = append(q.fields, n.adoptedFields(view)...)
	if len(n.Listings) > 0 {
		q.fields = append(q.fields, listingFields...)
	}
	for _, name := range n.Settings {
		q.fields = append(q.fields, customField(name))
	}
	if n.Assumes != nil {
		for _, expression := range slices.Sorted(maps.Keys(n.Assumes.Values)) {
			q.fields = append(q.fields, field{expression, func(f *Facts, v string) { f.values[expression] = v }})
		}
	}
	for i := 0; n.Assumes == nil && i < len(view.Tables); i++ {
		t := &view.Tables[i]
		isRead := t.Local != nil && slices.ContainsFunc(n.Tables, func(r *catalog.Relation) bool { return r.OID == t.Local.OID })
		if isRead || len(n.Listings) > 0 {
			q.askUsage(t.Schema)
			q.fields = append(q.fields, rightsField(t, len(n.Listings) > 0))
		}
	}
	columns, formats := momentColumns(form)
	for _, f := range q.fields {
		columns = append(columns, f.sql)
		formats = append(formats, f.sql == startField.sql)
	}
	q.Text, q.Formats = "/* pgknn */ SELECT "+strings.Join(columns, ", "), formats
	return q
}

// ReadFacts reads the columns that follow the Moment, and what the session had reported by the end of its answer.
func (q *Question) ReadFacts(values [][]byte, reported *relay.Reports) *Facts {
	f := &Facts{
		Tables: map[uint32]Rights{}, Settings: map[string]string{},
		values: map[string]string{}, usable: map[string]bool{},
	}
	for i, field := range q.fields {
		field.read(f, string(values[i]))
	}
	if q.form == Brief {
		for name, read := range reportedSettings {
			read(f, reported.Value(name))
		}
	}
	return f
}

// ReportsKey stands for those of a session's reports that ReadFacts reads.
func ReportsKey(reported *relay.Reports) (key string) {
	for _, name := range slices.Sorted(maps.Keys(reportedSettings)) {
		key += reported.Value(name) + "\x00"
	}
	return key
}

// SameScope reports whether a text binds alike in two sessions.
func (f *Facts) SameScope(other *Facts) bool {
	return f == other || (f.PathKey == other.PathKey && f.Role == other.Role)
}

// printsExactly reports whether the constants in a definition that the session prints can be read back here.
func (f *Facts) printsExactly() bool {
	timesAreExact := !f.oddZones && f.printsISO() && f.intervalStyle != "sql_standard"
	return !f.oddSyntax && timesAreExact && !f.oddBytes && f.FloatDigits > 0
}

// Misreads reports whether the session's strings may end elsewhere in a text than this parser's.
func (f *Facts) Misreads(text string) bool { return !f.StandardStrings && strings.Contains(text, `\`) }
