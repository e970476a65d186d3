package gateway

import (
	_ "embed"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/sql"
)

//go:embed facts.sql
var factsQuery string

// facts is what a client's upstream session has said of itself, in facts.sql. It
// holds until the session's history changes, or others' changes may have outdated it.
type facts struct {
	asked time.Time
	// history is the session's when it was asked.
	history history

	Role                       string
	Superuser, ReadsStatistics bool
	Path                       []string
	Geometry, Geography        uint32
	TypesVisible               bool // no temporary table or type hides a built-in one
	Tables                     []rights
	Prepared                   []string

	Wrote                                 bool
	Snapshot, Isolation, DefaultIsolation string

	Encoding, DateStyle, IntervalStyle, TimeZone, ZoneNames, ByteaOutput, Strategy string
	FloatDigits                                                                    int
	StandardStrings, ArrayNulls, NullEquals, QuotesAll                             bool
	TimeoutSeconds                                                                 float64

	// What follows from those.
	pathKey      string
	catalogFirst bool           // nothing on the path can hide a name in pg_catalog
	zone         *time.Location // nil if it is unknown here
	strategy     planner.Strategy
}

// rights is what a session may do with a mirrored table.
type rights struct {
	OID                                            uint32
	Visible, Usage, Select, AnyColumn, RowSecurity bool
}

func (f *facts) table(oid uint32) rights {
	for _, t := range f.Tables {
		if t.OID == oid {
			return t
		}
	}
	return rights{}
}

// misreads reports whether the session's strings may end elsewhere in a text than this parser's.
func (f *facts) misreads(text string) bool { return !f.StandardStrings && strings.Contains(text, `\`) }

// arrayText returns the text form of an array.
func arrayText(elements []string) string {
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	quoted := make([]string, len(elements))
	for i, e := range elements {
		quoted[i] = `"` + escape.Replace(e) + `"`
	}
	return "{" + strings.Join(quoted, ",") + "}"
}

// builtInTypes returns an array of the OIDs of the types in pg_catalog that this engine has, less their arrays.
var builtInTypes = sync.OnceValue(func() string {
	var oids []string
	for _, t := range types.All() {
		if t.OID < types.FirstUserOID && !strings.HasPrefix(t.Name, "_") {
			oids = append(oids, strconv.Itoa(int(t.OID)))
		}
	}
	return arrayText(oids)
})

// learnFacts asks the drained upstream session, unless what it last said still holds.
func (s *session) learnFacts(view *mirror.View, now time.Time) error {
	if f := s.facts; f != nil && f.history.changes == s.history.changes && now.Sub(f.asked) < s.gateway.config.MaxStaleness {
		return nil
	}
	var oids, schemas []string
	for _, t := range view.Tables {
		oids, schemas = append(oids, strconv.Itoa(int(t.OID))), append(schemas, sql.Quote(ir.Name{Name: t.Schema}))
	}
	listsPrepared := s.facts == nil || s.facts.history.deallocations != s.history.deallocations
	f := &facts{asked: now, history: s.history} // a notification that comes with the answer outdates it
	a, err := s.fetch(factsQuery, texts(arrayText(oids), arrayText(schemas), strconv.FormatBool(listsPrepared), builtInTypes()), true)
	if err != nil {
		return err
	}
	if err := json.Unmarshal([]byte(a.rows[0][0].Str()), f); err != nil {
		return err
	}
	if s.history.block && !f.Wrote {
		s.link.acquit()
	}
	lasting := slices.DeleteFunc(slices.Clone(f.Path), func(schema string) bool { return strings.HasPrefix(schema, "pg_temp_") })
	f.pathKey, f.catalogFirst = strings.Join(lasting, "\x00"), slices.Index(lasting, catalog.SystemSchema) == 0
	f.zone, _ = types.LoadZone(f.TimeZone)
	f.strategy, _ = planner.ParseStrategy(f.Strategy)
	if listsPrepared {
		s.keepStatements(f.Prepared)
	}
	s.facts, f.Prepared = f, nil
	s.engine.env.Format.Location, s.engine.env.Format.ExtraFloatDigits = f.zone, f.FloatDigits
	return nil
}

// keepStatements forgets all but some named statements. SQL can deallocate one
// that the protocol prepared, and give its name to another.
func (s *session) keepStatements(names []string) {
	slices.Sort(names)
	maps.DeleteFunc(s.statements, func(name string, st *statement) bool {
		_, found := slices.BinarySearch(names, types.ClipName(name))
		st.deallocated = !found
		return !found
	})
}
