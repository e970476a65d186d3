package types

import (
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Context is a set of the things, besides its text, that can decide what a date or a time means.
type Context uint8

// The contexts, each with a text that needs it.
const (
	DateOrder    Context = 1 << iota // '01/02/2020'
	SessionZone                      // '2020-01-02 03:04' as a timestamptz
	Abbreviation                     // '2020-01-02 03:04 IST'
	Clock                            // 'today'

	AnyContext = DateOrder | SessionZone | Abbreviation | Clock
)

// NeedsContext reports whether a valid text of type t may mean something else in another session, or later.
func (t *Type) NeedsContext(text string) bool {
	if t.Category != DateTimeCategory && (t.Elem == nil || t.Elem.Category != DateTimeCategory) {
		return false
	}
	_, err := t.Parse(text, &Format{Lacks: AnyContext})
	return err != nil
}

// consult refuses a text that needs a context which its Format lacks.
func (m *moment) consult(needed Context) error {
	if m.format == nil || m.format.Lacks&needed == 0 {
		return nil
	}
	return pgerr.New(pgerr.InvalidDatetimeFormat,
		`the meaning of "%s" as %s depends on the session`, m.text, m.typeName)
}

// zoneContext returns what the name of a zone needs. Any name without a slash may be an abbreviation somewhere.
func zoneContext(name string) Context {
	switch strings.ToUpper(name) {
	case "Z", "UTC", "GMT":
		return 0
	}
	if strings.Contains(name, "/") {
		return 0
	}
	return Abbreviation
}
