package mirror

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

//go:embed dialect.sql
var dialectQuery string

// Dialect is what makes SQL mean something else in this database than in a new one. It is immutable.
type Dialect struct {
	Upstream function.Upstream
	// Encoding is the database's. Collated is set unless it orders text by its bytes.
	Encoding string
	Collated bool
	// Rivals are those of the watched names.
	Rivals []Rival
	// Casts are those that a user has made, but for WITH INOUT, which is what happens anyway.
	Casts []Cast
	// ImplicitCasts are those that a user has made AS IMPLICIT, by any method.
	ImplicitCasts []Cast

	watched  map[string]bool
	postGIS  string
	typeOIDs map[*types.Type]uint32
	// source is the text that it was made from. The stamp needs the OIDs of the schemas
	// that it names, and of the functions that it rests on but does not watch, such as operators'.
	source             string
	schemas, functions []uint32
}

// Cast has the names of two types.
type Cast struct{ From, To string }

// userCast is a row of pg_cast.
type userCast struct {
	Cast
	Implicit, InOut bool
}

// watchPatience is how long Watch waits for the upstream.
const watchPatience = 250 * time.Millisecond

// Watch makes the Dialect cover the rivals of these calls from now on. If it does not yet, Watch
// waits a moment for it to be read again. Only names that are in use are watched, since a check
// looks each one up.
func (m *Mirror) Watch(calls []*function.Func) {
	view := m.View()
	var fresh []string
	for _, call := range calls {
		if name := upstreamName(call); name != "" && (view.Dialect == nil || !view.Dialect.watched[name]) {
			fresh = append(fresh, name)
		}
	}
	if len(fresh) == 0 {
		return
	}
	m.mu.Lock()
	for _, name := range fresh {
		m.outdated = m.outdated || !m.watched[name]
		m.watched[name] = true
	}
	m.mu.Unlock()
	m.checkWanted.send()
	ctx, cancel := context.WithTimeout(context.Background(), watchPatience)
	defer cancel()
	_ = m.await(ctx, func() bool {
		unread := func(name string) bool { return !m.facts.dialect.watched[name] }
		return m.facts.server == "" || !slices.ContainsFunc(fresh, unread)
	})
}

// postGISTypes returns the names of PostGIS's types that this engine has, with their arrays.
func postGISTypes() (names []string) {
	for _, t := range types.All() {
		if t.OID >= types.FirstUserOID {
			names = append(names, t.Name)
		}
	}
	return names
}

// readDialect returns the dialect for some names. That is old, which may be nil, if it says the same.
func readDialect(ctx context.Context, conn *pgx.Conn, names []string, old *Dialect) (*Dialect, error) {
	var text string
	if err := conn.QueryRow(ctx, dialectQuery, names, postGISTypes()).Scan(&text); err != nil {
		return nil, err
	}
	if old != nil && old.source == text && len(old.watched) == len(names) {
		return old, nil
	}
	var read struct {
		Version                          int
		Encoding, CType, Collate, Locale string
		Provider                         function.Provider
		PostGISVersion, PostGISSchema    string
		Extensions                       map[string]function.Extension
		Types                            map[string]uint32
		Schemas, Functions               []uint32
		Casts                            []userCast
		Rivals                           []Rival
	}
	if err := json.Unmarshal([]byte(text), &read); err != nil {
		return nil, err
	}
	d := &Dialect{
		Upstream: function.Upstream{
			Version: read.Version, PostGIS: versionNumber(read.PostGISVersion),
			Provider: read.Provider, Locale: read.Locale, CType: read.CType, Extensions: read.Extensions,
		},
		Encoding: read.Encoding, Collated: collates(read.Provider, read.Collate),
		Rivals:  read.Rivals,
		watched: map[string]bool{}, postGIS: read.PostGISSchema, typeOIDs: map[*types.Type]uint32{},
		source: text, schemas: read.Schemas, functions: read.Functions,
	}
	for _, c := range read.Casts {
		if !c.InOut {
			d.Casts = append(d.Casts, c.Cast)
		}
		if c.Implicit {
			d.ImplicitCasts = append(d.ImplicitCasts, c.Cast)
		}
	}
	for _, name := range names {
		d.watched[name] = true
	}
	for name, oid := range read.Types {
		d.typeOIDs[types.ByName(name)] = oid
	}
	return d, nil
}

// versionNumber returns 30302 for "3.3.2", and 0 for "".
func versionNumber(text string) int {
	var major, minor, patch int
	_, _ = fmt.Sscanf(strings.ReplaceAll(text, ".", " "), "%d %d %d", &major, &minor, &patch)
	return major*1_00_00 + minor*1_00 + patch
}

// collates reports whether a collation orders text otherwise than by its bytes.
func collates(provider function.Provider, libcLocale string) bool {
	if provider == function.Libc {
		return !slices.Contains([]string{"C", "POSIX", "C.UTF-8", "C.utf8"}, libcLocale)
	}
	return provider != function.Builtin
}
