package types

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// moment is a date, a time or both as they are read from text.
type moment struct {
	typeName, text string
	format         *Format
	rest           string // of text
	timeOnly       bool

	numbers  []string // of the date, in the order written
	month    int      // if it was written by name
	meridiem string
	bc       bool

	date              time.Time // midnight in UTC
	clock             int64
	hasDate, hasClock bool
	zone              *time.Location
	hasOffset         bool  // the zone was written as a number
	infinity          int64 // its sign, or 0
}

func parseDate(text string, f *Format) (Value, error) {
	m := moment{typeName: "date", text: text, format: f}
	if err := m.parse(); err != nil {
		return Null, err
	}
	if m.infinity != 0 {
		return NewInt(math.MaxInt32 ^ m.infinity>>63), nil
	}
	return DateOf(m.date)
}

func parseTimestamp(text string, f *Format, zoned bool) (Value, error) {
	m := moment{typeName: "timestamp", text: text, format: f}
	if zoned {
		m.typeName = "timestamp with time zone"
	}
	if err := m.parse(); err != nil {
		return Null, err
	}
	if m.infinity != 0 {
		return NewInt(math.MaxInt64 ^ m.infinity>>63), nil
	}
	if zoned && m.zone == nil {
		if err := m.consult(SessionZone); err != nil {
			return Null, err
		}
	}
	if zoned {
		return TimestampOf(m.instant())
	}
	return TimestampOf(m.wall())
}

func parseTime(typeName, text string, f *Format, zoned bool) (clock int64, offset int, err error) {
	m := moment{typeName: typeName, text: text, format: f, timeOnly: true}
	if err := m.parse(); err != nil {
		return 0, 0, err
	}
	if zoned && !m.hasOffset {
		if err := m.consult(SessionZone | Clock); err != nil {
			return 0, 0, err
		}
	}
	if !m.hasDate {
		m.date = Wall(f.Started()).Truncate(24 * time.Hour)
	}
	_, offset = m.instant().Zone()
	return m.clock, offset, nil
}

func (m *moment) wall() time.Time { return m.date.Add(time.Duration(m.clock) * time.Microsecond) }

func (m *moment) instant() time.Time { return InZone(m.wall(), cmp.Or(m.zone, m.format.Zone())) }

func errDateSyntax(typeName, text string) error {
	return pgerr.New(pgerr.InvalidDatetimeFormat, `invalid input syntax for type %s: "%s"`, typeName, text)
}

func (m *moment) errSyntax() error { return errDateSyntax(m.typeName, m.text) }

func (m *moment) errField() error {
	return pgerr.New(pgerr.DatetimeFieldOverflow, `date/time field value out of range: "%s"`, m.text)
}

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }

// cutWhile splits s after the bytes that pass test.
func cutWhile(s string, test func(byte) bool) (run, rest string) {
	i := 0
	for i < len(s) && test(s[i]) {
		i++
	}
	return s[:i], s[i:]
}

func isClockByte(c byte) bool { return isDigit(c) || c == ':' || c == '.' }

func (m *moment) parse() error {
	m.rest = trimSpace(m.text)
	if word, negative := cutSign(m.rest); strings.EqualFold(word, "infinity") && !m.timeOnly {
		if m.rest[0] == '+' && m.format.upstreamBefore(16) {
			return ErrDiffers
		}
		m.infinity = 1
		if negative {
			m.infinity = -1
		}
		return nil
	}
	for m.rest != "" {
		var err error
		switch c := m.rest[0]; {
		case isSpace(c) || c == ',':
			m.rest = m.rest[1:]
		case isDigit(c):
			err = m.number()
		case isLetter(c):
			err = m.word()
		case c == '+' || c == '-':
			err = m.offset()
		default:
			err = m.errSyntax()
		}
		if err != nil {
			return err
		}
	}
	if m.meridiem != "" {
		if m.clock >= 13*Hour {
			return m.errField()
		}
		m.clock %= 12 * Hour
		if m.meridiem == "pm" {
			m.clock += 12 * Hour
		}
	}
	if (m.timeOnly && !m.hasClock) || (m.hasDate && m.parts() > 0) {
		return m.errSyntax()
	}
	if m.hasDate || (m.timeOnly && m.parts() == 0) {
		return nil
	}
	return m.assembleDate()
}

// parts counts the parts of the date so far.
func (m *moment) parts() int { return len(m.numbers) + min(1, m.month) }

// skipDelimiter passes the mark between two parts of a date.
func (m *moment) skipDelimiter() {
	if m.parts() < 3 && len(m.rest) > 1 && strings.IndexByte("-/.", m.rest[0]) >= 0 {
		m.rest = m.rest[1:]
	}
}

func (m *moment) number() error {
	digits, rest := cutWhile(m.rest, isDigit)
	compact := len(digits) == 4 || len(digits) == 6
	switch {
	case strings.HasPrefix(rest, ":"):
		digits, m.rest = cutWhile(m.rest, isClockByte)
		return m.setClock(digits)
	case compact && (m.parts() == 3 || (m.timeOnly && m.parts() == 0 && !strings.HasPrefix(rest, "-"))):
		fraction, rest := cutWhile(rest, isClockByte)
		m.rest = rest
		return m.setClock(digits[:2] + ":" + digits[2:4] + ":" + cmp.Or(digits[4:], "00") + fraction)
	case m.parts() == 0 && (len(digits) == 8 || (len(digits) == 6 && rest == "")):
		year := len(digits) - 4
		m.numbers = []string{digits[:year], digits[year : year+2], digits[year+2:]}
		if year == 2 {
			m.numbers = append(m.numbers[1:], m.numbers[0])
		}
	case m.parts() == 3:
		return m.errSyntax()
	default:
		m.numbers = append(m.numbers, digits)
	}
	m.rest = rest
	m.skipDelimiter()
	return nil
}

// splitClock reads "h:m", "h:m:s[.f]" or "m:s.f", and gives what follows the hours in microseconds.
func splitClock(text string) (hours, micros int64, inRange, ok bool) {
	text, fraction, hasFraction := strings.Cut(text, ".")
	parts := strings.Split(text, ":")
	if len(parts) == 2 && hasFraction {
		parts = []string{"0", parts[0], parts[1]}
	}
	if len(parts) < 2 || len(parts) > 3 || !allDigits(fraction) {
		return 0, 0, false, false
	}
	var n [3]int64
	for i, part := range parts {
		n[i], _ = strconv.ParseInt(part, 10, 64) // too many digits give the largest number
	}
	if fraction != "" {
		seconds, _ := strconv.ParseFloat("0."+fraction, 64)
		micros = int64(math.RoundToEven(seconds * 1e6))
	}
	return n[0], n[1]*Minute + n[2]*Second + micros, n[1] < 60 && n[2] <= 60, true
}

func (m *moment) setClock(text string) error {
	hours, micros, inRange, ok := splitClock(text)
	if !ok || m.hasClock {
		return m.errSyntax()
	}
	if m.clock, m.hasClock = hours*Hour+micros, true; !inRange || hours > 24 || m.clock > Day {
		return m.errField()
	}
	return nil
}

func (m *moment) offset() error {
	rest, negative := cutSign(m.rest)
	text, rest := cutWhile(strings.TrimLeft(rest, spaces), func(c byte) bool { return isDigit(c) || c == ':' })
	parts := strings.Split(text, ":")
	if len(parts) == 1 && len(text) > 2 {
		parts = []string{text[:len(text)-2], text[len(text)-2:]}
	}
	if text == "" || len(parts) > 3 || m.zone != nil {
		return m.errSyntax()
	}
	var n [3]int
	for i, part := range parts {
		n[i], _ = strconv.Atoi(part)
	}
	if n[0] > 15 || n[1] > 59 || n[2] > 59 {
		return pgerr.New(pgerr.InvalidTimeZoneDisplacementValue, `time zone displacement out of range: "%s"`, m.text)
	}
	offset := n[0]*3600 + n[1]*60 + n[2]
	if negative {
		offset = -offset
	}
	m.zone, m.hasOffset, m.rest = time.FixedZone("", offset), true, rest
	return nil
}

// namesWord reports whether a lower-case word is name, or its first three letters.
func namesWord(word, name string) bool {
	return strings.EqualFold(word, name) || strings.EqualFold(word, name[:3])
}

func (m *moment) word() error {
	start := m.rest
	word, rest := cutWhile(start, isLetter)
	word, m.rest = strings.ToLower(word), rest
	switch word {
	case "t", "at", "on", "ad", "tues", "weds", "thur", "thurs":
		return nil
	case "am", "pm":
		m.meridiem = word
		return nil
	case "bc":
		m.bc = true
		return nil
	case "allballs":
		m.zone = time.UTC
		return m.setClock("0:0")
	case "epoch", "now", "today", "tomorrow", "yesterday":
		return m.special(word)
	case "sept":
		word = "sep"
	}
	for month := time.January; month <= time.December; month++ {
		if namesWord(word, month.String()) && m.month == 0 {
			m.month = int(month)
			m.skipDelimiter()
			return nil
		}
	}
	for day := range time.Weekday(7) {
		if namesWord(word, day.String()) {
			return nil
		}
	}
	name, rest := cutWhile(start, func(c byte) bool { return !isSpace(c) && c != ',' })
	zone, err := LookUpZone(name)
	if err != nil && strings.Contains(name, "/") {
		return err
	}
	if err != nil || m.zone != nil {
		return m.errSyntax()
	}
	m.zone, m.rest = zone, rest
	return m.consult(zoneContext(name))
}

func (m *moment) special(word string) error {
	if m.hasDate {
		return m.errSyntax()
	}
	now := m.format.Started()
	m.date, m.hasDate = Wall(now).Truncate(24*time.Hour), true
	switch word {
	case "epoch":
		if !strings.EqualFold(trimSpace(m.text), word) {
			return m.errSyntax()
		}
		m.date, m.zone = time.Unix(0, 0).UTC(), time.UTC
		return nil
	case "now":
		m.clock, m.hasClock, m.zone = ClockOf(now), true, time.FixedZone(now.Zone())
	case "tomorrow":
		m.date = m.date.AddDate(0, 0, 1)
	case "yesterday":
		m.date = m.date.AddDate(0, 0, -1)
	}
	return m.consult(Clock)
}

// assembleDate reads the numbers as year, month and day if the first is long, and otherwise with the year last.
func (m *moment) assembleDate() error {
	if m.parts() != 3 {
		return m.errSyntax()
	}
	yearText, others := m.numbers[len(m.numbers)-1], m.numbers[:len(m.numbers)-1]
	if len(m.numbers[0]) > 2 {
		yearText, others = m.numbers[0], m.numbers[1:]
	} else if err := m.consult(DateOrder); err != nil {
		return err
	}
	year, _ := strconv.Atoi(yearText)
	day, _ := strconv.Atoi(others[len(others)-1])
	if m.month == 0 {
		m.month, _ = strconv.Atoi(others[0])
	}
	switch {
	case len(yearText) <= 2 && !m.bc:
		year = 1970 + (year+30)%100
	case year == 0 || year > math.MaxInt32:
		return m.errField()
	case m.bc:
		year = 1 - year
	}
	if m.date, m.hasDate = Civil(year, m.month, day); !m.hasDate {
		return m.errField()
	}
	return nil
}
