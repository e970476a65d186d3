package policy

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// timeNeeds marks the use of types whose text depends on settings. A time of day does on none.
type timeNeeds struct{ dates, intervals bool }

func isDate(t *types.Type) bool {
	return element(t).Category == types.DateTimeCategory && element(t) != types.Time
}

func isInterval(t *types.Type) bool { return element(t) == types.Interval }

func isRow(t *types.Type) bool { return element(t) == types.Record }

func (n *timeNeeds) carryTime(t *types.Type) {
	n.dates = n.dates || isDate(t)
	n.intervals = n.intervals || isInterval(t)
}

func (f *Facts) printsISO() bool { return strings.HasPrefix(f.DateStyle, "ISO") }

func (f *Facts) readsMonthFirst() bool { return strings.HasSuffix(f.DateStyle, "MDY") }

// Lacks returns what this engine does not share with a session of some version of
// PostgreSQL, of the things that can decide what a date means.
func (f *Facts) Lacks(version int) types.Context {
	// A word such as 'now' is read when a statement is prepared, which may be long before it runs.
	lacks := types.Clock
	if !f.readsMonthFirst() {
		lacks |= types.DateOrder
	}
	const zonesHaveAbbreviations = 18_00_00
	if version >= zonesHaveAbbreviations {
		lacks |= types.Abbreviation
	}
	return lacks
}

// timesDiffer reports whether the session would read or print the query's dates or intervals in another
// way. holdsText says that the result has the text of an opaque type. A statement with pgknn's
// own functions is read without Lacks, as its errors go to the client.
func (n *Needs) timesDiffer(own, holdsText bool, f *Facts) bool {
	printsAny := n.Depends&function.OnTextForms != 0 || slices.ContainsFunc(n.result, isRow)
	printsDates := holdsText || (n.dates && printsAny) || slices.ContainsFunc(n.result, isDate)
	printsIntervals := holdsText || (n.intervals && printsAny) || slices.ContainsFunc(n.result, isInterval)
	switch {
	case (n.dates || holdsText) && f.oddZones,
		printsDates && !f.printsISO(),
		n.dates && own && !f.readsMonthFirst(),
		printsIntervals && f.intervalStyle != "postgres",
		n.intervals && f.intervalStyle == "sql_standard": // it alone changes how one is read
		return true
	}
	return false
}
