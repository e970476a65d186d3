package load

import (
	"math/bits"
	"regexp"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/types"
)

// lookalikes counts the cells of a text column that a person would take for
// numbers or dates. Such a column sorts in another order than its owner expects.
type lookalikes struct {
	numbers, dates, otherDates, amounts, others int
	codes                                       bool // such as 007, which is text by right

	units                         []string // of the amounts
	otherDate, amount, firstOther cellAt
}

// amount matches a number with a currency before it, or with a currency or a unit after it.
var amount = regexp.MustCompile(`^[-−+(]?(?:([A-Z]{0,3}\p{Sc}|[A-Z]{3}[\pZ])\pZ*[-−(]?\d[\d.,'’\pZ]*|` +
	`\d[\d.,'’\pZ]*([\pL\p{Sc}%°][\pL\p{Sc}²³/.]{0,7}))\)?$`)

// start counts the cells that came before the first misfit.
func (l *lookalikes) start(cells int, areDates bool) {
	if areDates {
		l.dates = cells
	} else {
		l.numbers = cells
	}
}

func (l *lookalikes) alike() int { return l.numbers + l.dates + l.otherDates + l.amounts }

func (l *lookalikes) observe(cell string, line int) {
	const enough = 100 // after which ordinary text costs no more time
	if l.codes || l.others > enough || l.otherDates+l.amounts > enough {
		return
	}
	n := readNumber(cell)
	switch {
	case n.marks != 0:
		l.numbers++
		l.codes = n.code
	case readDate(cell).kinds != 0:
		l.dates++
	case otherDate.MatchString(cell):
		l.otherDates++
		l.otherDate.keepFirst(cell, line)
	case l.admitAmount(cell):
		l.amounts++
		l.amount.keepFirst(cell, line)
	default:
		l.others++
		l.firstOther.keepFirst(cell, line)
	}
}

// admitAmount takes few units, since "12 Elm" and "7 Oak" are not amounts.
func (l *lookalikes) admitAmount(cell string) bool {
	const mostUnits = 3
	m := amount.FindStringSubmatch(cell)
	if m == nil {
		return false
	}
	unit := m[1] + m[2]
	if !slices.Contains(l.units, unit) && len(l.units) < mostUnits {
		l.units = append(l.units, strings.Clone(unit))
	}
	return slices.Contains(l.units, unit)
}

// explainText says why a column that looks like numbers or dates is text.
func (t *Table) explainText(c *textColumn) {
	const start = "the column %s is text, and sorts as text, because %v"
	l := &c.lookalikes
	switch {
	case c.typ != types.Text:
	case c.lacksDateOrder():
		t.note(start+", which may have the day or the month first "+
			"(--date-order dmy or mdy says which)", c.name, t.cite(c.twofold))
	case l.codes || l.alike() < l.others || l.alike() == 0:
	case l.amounts > 0 && l.amounts >= l.others:
		t.note(start+", a number with a unit or a currency (save the file without it to get numbers)",
			c.name, t.cite(l.amount))
	case l.otherDates > 0:
		t.note(start+", whose year has two digits or whose month is not in English "+
			"(write 2024-01-31 to get dates)", c.name, t.cite(l.otherDate))
	case l.others > 0:
		t.note(start, c.name, t.cite(l.firstOther))
	case l.dates > 0:
		t.note(start+", which does not fit the other dates, or --date-order", c.name, t.cite(c.misfit))
	case c.values > 1 && c.misfit.line > 0 && c.fractional.line > 0:
		t.note(start+", and %v", c.name, t.cite(c.misfit), t.cite(c.fractional))
	}
}

// settleMissing deals with the words in columns of text that the file's other columns have for no value.
func (t *Table) settleMissing(columns []textColumn) {
	null := missingWord(copyNull)
	var used wordSet
	for _, c := range columns {
		if c.typ != types.Text {
			used |= c.missing
		} else if c.values == 0 {
			used |= c.missing & null
		}
	}
	for i := range columns {
		c := &columns[i]
		if c.typ != types.Text {
			continue
		}
		c.nullsInText = c.missing&used&null != 0
		kept := c.missing & (used ^ null)
		if c.nullsInText {
			t.note(`took \N in the column %s as NULL, as in the file's other columns (--text %[1]s keeps it)`, c.name)
		}
		if kept != 0 {
			word := missingWords[bits.TrailingZeros16(uint16(kept))]
			t.note("kept %s as text in the column %s, although it may stand for no value "+
				"(NULLIF(%[2]s, '%[1]s') gives NULL)", word, c.name)
		}
	}
}
