package policy

import "strings"

// Cause is a kind of reason for where a statement runs.
type Cause uint8

// The causes. All but the first two send a statement upstream.
const (
	None Cause = iota
	MirrorServes

	// Of the statement.
	NotASearch
	UpstreamIsAsFast
	NotMirrored
	UnknownSQL
	UnknownFunction
	WritesOrLocks
	SystemColumn
	UsesOnly
	SessionConstant
	SessionFunction
	UnknownType
	UnprintableType
	TypeOrder
	ArrayOfDomain
	WholeRow
	NoPROJ

	// Of the upstream's database.
	OtherDatabase
	FunctionDiffers
	RivalFunction
	RivalCast
	NoPrimaryKey
	Collation
	MixedCollations
	Locale
	Encoding

	// Of the session.
	CannotAsk
	HiddenTable
	HiddenType
	NoRight
	RowSecurity
	SyntaxSetting
	FormatSetting
	CatalogNotFirst
	NoPostGIS
	TransactionWrote
	TransactionFailed
	OwnSnapshot

	// Of the mirror.
	MirrorBehind
	MirrorAhead
	MirrorLoading
	MissingColumn
	CommitHidden
	DefinitionChanged
	OtherServer

	// Of one run.
	NamedPortal
	DescriptionDiffers
	WrongParameters
	BinaryForm
	ReadsClock
	ValueDiffers
	ErrorHere
	LargeResult
	Mismatch
	SharedClock
	PlanWouldTell

	// NumCauses is one more than the highest.
	NumCauses
)

// causes has a label for metrics, and a text in which %s stands for the subject.
var causes = [NumCauses]struct{ label, text string }{
	MirrorServes: {"mirror", "the mirror has what this session would read"},

	NotASearch:       {"not_a_search", "it is not a neighbour search"},
	UpstreamIsAsFast: {"as_fast", "the upstream would be as fast"},
	NotMirrored:      {"not_mirrored", "it reads a relation that is not mirrored"},
	UnknownSQL:       {"unknown_sql", "it uses something that only the upstream has"},
	UnknownFunction:  {"unknown_function", "it calls %s(), which only the upstream can run"},
	WritesOrLocks:    {"writes_or_locks", "it writes or locks rows"},
	SystemColumn:     {"system_column", "it reads a system column"},
	UsesOnly:         {"only", "it uses ONLY"},
	SessionConstant:  {"session_constant", "a constant depends on the session"},
	SessionFunction:  {"session_function", "it calls %s(), which depends on the session"},
	UnknownType:      {"unknown_type", "it computes with type %s, which only the upstream knows"},
	UnprintableType:  {"unprintable_type", "only the upstream can print type %s"},
	TypeOrder:        {"type_order", "it sorts by type %s"},
	ArrayOfDomain:    {"array_of_domain", "it may make an array or a value of the domain of column %s"},
	WholeRow:         {"whole_row", "its result may have the row type of a table or a view"},
	NoPROJ:           {"no_proj", "%s() on the spheroid needs PROJ in the gateway: install libproj25"},

	OtherDatabase:   {"other_database", "this database is not the one that is mirrored"},
	FunctionDiffers: {"function_differs", "the upstream's %s may give another result"},
	RivalFunction:   {"rival_function", "the upstream has its own %s"},
	RivalCast:       {"rival_cast", "the upstream has its own cast from %s"},
	NoPrimaryKey:    {"no_primary_key", "it groups by a key, and that of %s is not primary"},
	Collation:       {"collation", "it orders text by a collation"},
	MixedCollations: {"mixed_collations", "the upstream must choose between collations"},
	Locale:          {"locale", "it treats letters by a locale"},
	Encoding:        {"encoding", "the encoding is not UTF8"},

	CannotAsk:         {"cannot_ask", "the upstream session could not be asked"},
	HiddenTable:       {"hidden_table", "the name of %s means another relation in this session"},
	HiddenType:        {"hidden_type", "a type's name means another type in this session"},
	NoRight:           {"no_right", "the role lacks a right to %s"},
	RowSecurity:       {"row_security", "row security applies"},
	SyntaxSetting:     {"syntax_setting", "a setting changes how SQL is read or written"},
	FormatSetting:     {"format_setting", "a setting changes how a value is read or printed"},
	CatalogNotFirst:   {"search_path", "the search path does not start with pg_catalog"},
	NoPostGIS:         {"no_postgis", "PostGIS is not on the search path"},
	TransactionWrote:  {"transaction_wrote", "the transaction has written"},
	TransactionFailed: {"transaction_failed", "the upstream's transaction has failed"},
	OwnSnapshot:       {"isolation", "the transaction keeps a snapshot of its own"},

	MirrorBehind:      {"mirror_behind", "the mirror is not current"},
	MirrorAhead:       {"mirror_ahead", "the mirror has passed the session's snapshot"},
	MirrorLoading:     {"mirror_loading", "a table is being loaded"},
	MissingColumn:     {"missing_column", "the mirror lacks the values of column %s"},
	CommitHidden:      {"commit_hidden", "the upstream still hides a commit"},
	DefinitionChanged: {"definition_changed", "a definition has just changed"},
	OtherServer:       {"other_server", "the session is on another server than the mirror follows"},

	NamedPortal:        {"named_portal", "it is bound to a named portal, which SQL can read"},
	DescriptionDiffers: {"description", "its result is not as it was described"},
	WrongParameters:    {"parameters", "its parameters or formats are wrong in number"},
	BinaryForm:         {"binary_form", "only the upstream knows a value's binary form"},
	ReadsClock:         {"clock", "a constant may read the transaction's clock"},
	ValueDiffers:       {"value_differs", "it met a value that the upstream may treat in another way"},
	ErrorHere:          {"error", "it raised an error or a notice here"},
	LargeResult:        {"large_result", "its result is large"},
	Mismatch:           {"mismatch", "the upstream gave other rows"},
	SharedClock:        {"shared_clock", "it reads the clock of a transaction that other statements share"},
	PlanWouldTell:      {"explain", "the plan is the upstream's, as the gateway's could tell of hidden rows"},
}

// Label returns the cause's name in metrics.
func (c Cause) Label() string { return causes[c].label }

// Reason is a cause, and the name of the thing that it is about. It quotes no value. The zero Reason is none.
type Reason struct {
	Cause   Cause
	Subject string
}

// Exists reports whether there is a reason.
func (r Reason) Exists() bool { return r.Cause != None }

func (r Reason) String() string { return strings.Replace(causes[r.Cause].text, "%s", r.Subject, 1) }

// Route returns what EXPLAIN says of a statement that has the reason.
func (r Reason) Route() string {
	if r.Cause == MirrorServes || r.Cause == PlanWouldTell {
		return "here (" + r.String() + ")"
	}
	return "upstream (" + r.String() + ")"
}
