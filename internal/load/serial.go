package load

import (
	"math"
	"regexp"
	"time"

	"github.com/pgknn/pgknn/internal/types"
)

// A spreadsheet stores a date as a number of days, its serial: 45322.5 is noon on 31 January 2024.

// The words of a name that leave no doubt that it is a date's. Many others do: sales_to_date and
// valued_at are amounts, date_id is a key, julian_date counts otherwise, and a datum may be EPSG's 27700.
const (
	datedEvents = `start|end|birth|open|close|closing|due|order|ship|delivery|invoice|payment|purchase|sale|` +
		`transaction|event|visit|inspection|survey|hire|join|signup|issue|expiry|expiration|creation|registration`
	recordActs = `created|updated|modified|edited|deleted|inserted|imported|uploaded|published|registered|submitted`
)

var (
	// dateName matches the names of columns that hold dates, and likelyDateName those that may.
	dateName = regexp.MustCompile(`^(date|date_?time|fecha|birthday|dob|` +
		`(` + datedEvents + `|` + recordActs + `)_?date|date_(of_)?(` + datedEvents + `|` + recordActs + `)|` +
		`(last_)?(` + recordActs + `)_(at|on))$`)
	likelyDateName = regexp.MustCompile(
		`date|datum|fecha|(^|_)(day|birthday|dob|since|until|start|end)$|[a-z]{3}[^e]ed$|_(at|on)$`)
)

func mayNameDates(name string) bool {
	return dateName.MatchString(name) || likelyDateName.MatchString(name)
}

// serialTime returns the time of a serial, to the millisecond. It fails past the year 9999.
func serialTime(serial float64, from1904 bool) (_ time.Time, ok bool) {
	const (
		falseLeapDay = 60 // spreadsheets count 29 February 1900
		to1904       = 1462
		first, end   = -693593, 2958466
		dayMillis    = 86400e3
	)
	if from1904 {
		serial += to1904
	} else if serial >= 1 && serial < falseLeapDay {
		serial++
	}
	zero := time.Date(1899, time.December, 30, 0, 0, 0, 0, time.UTC)
	millis := int64(math.Round(serial * dayMillis))
	return time.UnixMilli(zero.UnixMilli() + millis).UTC(), serial >= first && serial < end
}

// settleSerials makes dates of a column of numbers, if a flag says so or its name and its values do.
func (t *Table) settleSerials(c *textColumn) error {
	listed := t.in.options.SerialDates
	areNumbers := c.typ == types.Int8 || c.typ == types.Float8
	switch {
	case isListed(listed, c.name) && areNumbers:
	case isListed(listed, c.name) && c.typ == types.Text && c.misfit.line > 0:
		return atLine(fault("%s in the column %s is not a spreadsheet's number for a date",
			excerpt(c.misfit.text), c.name).advise("correct it, or leave the column out of --serial-dates"), c.misfit.line)
	case len(listed) > 0 || !areNumbers || !c.mayBeSerials:
		return nil
	case dateName.MatchString(c.name):
		t.note("took the numbers in the column %s as a spreadsheet's dates, which count from 1900 "+
			"(--serial-dates none keeps them)", c.name)
	default:
		t.note("the column %s holds numbers, which may be a spreadsheet's dates (if so, pass --serial-dates %[1]s)",
			c.name)
		return nil
	}
	c.areSerials = true
	if c.typ == types.Int8 {
		c.typ = types.Date
	} else {
		c.typ = types.Timestamp
	}
	return nil
}

func (c *textColumn) convertSerial(cell string) (types.Value, error) {
	serial, err := parseFloat(cell, c.way)
	when, ok := serialTime(serial, false)
	if err != nil || !ok {
		return types.Null, fault("%s in the column %s is not a spreadsheet's number for a date", excerpt(cell), c.name)
	}
	if c.typ == types.Date {
		return types.DateOf(when)
	}
	// A file shows too few digits for the milliseconds to mean anything.
	return types.TimestampOf(when.Round(time.Second))
}
