package function

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// to_char, to_date and to_timestamp for dates and times.

var timeKeywords = strings.Fields(`FM FX TM TH HH24 HH12 HH MI SSSSS SSSS SS MS US FF1 FF2 FF3 FF4 FF5 FF6 AM PM A.M. P.M.
	AD BC A.D. B.C. Y,YYY YYYY YYY YY Y IYYY IYY IY IDDD ID IW I Month Mon MM Day Dy DDD DD D WW W CC J Q RM TZH TZM TZ OF`)

func init() {
	for _, t := range (signature{tTimestamp, tTimestampTZ, tInterval}) {
		scalar("to_char", signature{t, tText}, tText, timeToChar).depends(OnSession | OnZone).steady().stable().costs(30)
	}
	scalar("to_date", signature{tText, tText}, tDate, timeFromChar).depends(OnSession | OnZone).steady().stable().costs(30)
	scalar("to_timestamp", signature{tText, tText}, tTimestampTZ, timeFromChar).depends(OnSession | OnZone).steady().
		stable().costs(30)
}

// shown is a timestamp or an interval as a template sees it.
type shown struct {
	year, month, day int
	clock            int64
	moment           *time.Time // nil for an interval
	zone             string
}

func timeToChar(c *Call, a []value) (value, error) {
	parts, err := c.template(a[1], timeKeywords)
	if t := c.Args[0]; err != nil || len(parts) == 0 || (t != tInterval && types.IsInfinite(t, a[0])) {
		return null, err
	}
	var s shown
	if c.Args[0] == tInterval {
		span := types.SpanOf(a[0])
		s = shown{year: int(span.Months / 12), month: int(span.Months % 12), day: int(span.Days), clock: span.Micros}
	} else {
		m := c.moment(c.Args[0], a[0])
		s = shown{year: max(m.Year(), 1-m.Year()), month: int(m.Month()), day: m.Day(), clock: types.ClockOf(m), moment: &m}
		if c.Args[0] == tTimestampTZ {
			s.zone, _ = m.Zone()
		}
	}
	var out []byte
	fill := true
	for i := 0; i < len(parts); i++ {
		part := parts[i]
		if part.keyword == "FM" || part.keyword == "TM" || part.keyword == "FX" {
			fill = part.keyword == "FX"
			continue
		}
		if n, width, ok := s.number(part.keyword); ok {
			if !fill && part.keyword != "MS" && part.keyword != "US" && !strings.HasPrefix(part.keyword, "FF") {
				width = 0
			} else if n < 0 && part.keyword != "DD" {
				width++
			}
			out = fmt.Appendf(out, "%0*d", width, n)
			if i+1 < len(parts) && parts[i+1].keyword == "TH" {
				i++
				out = append(out, inCaseOf(parts[i].text, ordinalSuffix(n))...)
			}
		} else if text, err := s.words(part, fill); err != nil {
			return null, err
		} else {
			out = append(out, text...)
		}
		fill = true
	}
	return okStr(string(out))
}

func ordinalSuffix(n int) string {
	if n = max(n, -n); n%10 > 3 || n/10%10 == 1 {
		return "th"
	}
	return [...]string{"th", "st", "nd", "rd"}[n%10]
}

// inCaseOf gives text the case in which a keyword was written.
func inCaseOf(keyword, text string) string {
	switch keyword {
	case strings.ToUpper(keyword):
		return strings.ToUpper(text)
	case strings.ToLower(keyword):
		return strings.ToLower(text)
	}
	return text
}

// lastDigits keeps as many digits of a year as a keyword has letters, or all for four.
func lastDigits(year int, keyword string) (n, width int, ok bool) {
	if len(keyword) < 4 {
		year %= int(math.Pow10(len(keyword)))
	}
	return year, len(keyword), true
}

// number returns the field that a keyword prints as a number, and its width.
func (s *shown) number(keyword string) (n, width int, ok bool) {
	hour, fraction := int(s.clock/types.Hour), int(s.clock%types.Second)
	switch keyword {
	case "HH24":
		return hour, 2, true
	case "HH12", "HH":
		return cmp.Or(hour%12, 12), 2, true
	case "MI":
		return int(s.clock / types.Minute % 60), 2, true
	case "SS":
		return int(s.clock / types.Second % 60), 2, true
	case "SSSS", "SSSSS":
		return int(s.clock / types.Second), 0, true
	case "MS", "US", "FF1", "FF2", "FF3", "FF4", "FF5", "FF6":
		width = fractionDigits(keyword)
		return fraction / int(math.Pow10(6-width)), width, true
	case "YYYY", "YYY", "YY", "Y":
		return lastDigits(s.year, keyword)
	case "MM":
		return s.month, 2, true
	case "DD":
		return s.day, 2, true
	case "Q":
		return (s.month + 2) / 3, 0, true
	case "W":
		return (s.day + 6) / 7, 0, true
	}
	if s.moment == nil {
		return 0, 0, false
	}
	m := *s.moment
	year, week := m.ISOWeek()
	switch keyword {
	case "IYYY", "IYY", "IY", "I":
		return lastDigits(max(year, 1-year), keyword)
	case "IW":
		return week, 2, true
	case "ID":
		return isoWeekday(m), 0, true
	case "IDDD":
		return 7*(week-1) + isoWeekday(m), 3, true
	case "D":
		return int(m.Weekday()) + 1, 0, true
	case "DDD":
		return m.YearDay(), 3, true
	case "WW":
		return (m.YearDay() + 6) / 7, 2, true
	case "CC":
		return ordinalEra(m.Year(), 100), 2, true
	case "J":
		return int(numericFloat(momentField("julian", m))), 0, true
	}
	return 0, 0, false
}

func fractionDigits(keyword string) int {
	switch keyword {
	case "MS":
		return 3
	case "US":
		return 6
	}
	return int(keyword[2] - '0')
}

// words returns what any other part prints. With fill, names are padded to the longest.
func (s *shown) words(part templatePart, fill bool) (string, error) {
	choose := func(second bool, x, y string) (string, error) {
		if second {
			x = y
		}
		if len(part.keyword) == 4 {
			x = x[:1] + "." + x[1:] + "."
		}
		return inCaseOf(part.text, x), nil
	}
	switch part.keyword {
	case "", "TH":
		return part.text, nil
	case "AM", "PM", "A.M.", "P.M.":
		return choose(s.clock%types.Day >= types.Day/2, "AM", "PM")
	}
	if s.moment == nil {
		return "", pgerr.New(pgerr.InvalidDatetimeFormat, "invalid format specification for an interval value")
	}
	m, text, width := *s.moment, "", 0
	_, offset := m.Zone()
	switch part.keyword {
	case "AD", "BC", "A.D.", "B.C.":
		return choose(m.Year() <= 0, "AD", "BC")
	case "Y,YYY":
		text = fmt.Sprintf("%d,%03d", s.year/1000, s.year%1000)
	case "MONTH":
		text, width = m.Month().String(), 9
	case "MON":
		text = m.Month().String()[:3]
	case "DAY":
		text, width = m.Weekday().String(), 9
	case "DY":
		text = m.Weekday().String()[:3]
	case "RM":
		text, width = [...]string{"I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"}[s.month-1], 4
	case "TZ":
		text = s.zone
	case "TZH":
		text = string(types.AppendOffset(nil, offset, true)[:3])
	case "TZM":
		text = string(types.AppendOffset(nil, offset, true)[4:6])
	case "OF":
		text = string(types.AppendOffset(nil, offset/60*60, false))
	}
	if fill {
		text = fmt.Sprintf("%-*s", width, text)
	}
	return inCaseOf(part.text, text), nil
}

// timeScanner reads a text by a template.
type timeScanner struct {
	rest   string
	fields map[string]int // by keyword; those that mean the same share the first one's entry
	// negative is set if the last separator was a minus, which may be the sign of TZH.
	negative bool
}

// scannedWidths are the digits that a numeric keyword takes when another follows it directly.
var scannedWidths = map[string]int{
	"YYYY": 4, "YY": 2, "MM": 2, "DD": 2, "DDD": 3, "HH24": 2, "HH12": 2, "HH": 2, "MI": 2, "SS": 2, "TZH": 2, "TZM": 2,
	"MS": 3, "US": 6, "FF1": 1, "FF2": 2, "FF3": 3, "FF4": 4, "FF5": 5, "FF6": 6, "IYYY": 4, "IW": 2, "ID": 1, "Q": 1, "D": 1,
}

func timeFromChar(c *Call, a []value) (value, error) {
	parts, err := c.template(a[1], timeKeywords)
	s := timeScanner{rest: a[0].Str(), fields: map[string]int{}}
	for i := 0; i < len(parts) && err == nil && strings.Trim(s.rest, spaces) != ""; i++ {
		packed := i+1 < len(parts) && scannedWidths[parts[i+1].keyword] > 0 && (i == 0 || parts[i-1].keyword != "FM")
		err = s.scan(parts[i], packed)
	}
	if err != nil {
		return null, err
	}
	m, err := s.wall()
	if err != nil {
		return null, err
	}
	hours, zoned := s.fields["TZH"]
	if !zoned || c.Result == tDate {
		return c.fromMoment(c.Result, m)
	}
	offset := time.Duration(hours)*time.Hour + time.Duration(s.fields["TZM"])*time.Minute
	if offset >= 16*time.Hour {
		return null, pgerr.New(pgerr.InvalidTimeZoneDisplacementValue, "time zone displacement out of range")
	}
	return types.TimestampOf(m.Add(-time.Duration(s.fields["sign"]) * offset))
}

func isAlphanumeric(c byte) bool { return isDigit(c) || (c|0x20 >= 'a' && c|0x20 <= 'z') }

func (s *timeScanner) scan(part templatePart, packed bool) error {
	if part.keyword == "" {
		s.negative = s.rest[0] == '-'
		if isAlphanumeric(part.text[0]) || !isAlphanumeric(s.rest[0]) {
			s.rest = afterRune(s.rest)
		}
		return nil
	}
	s.rest = strings.TrimLeft(s.rest, spaces)
	var months, days []string
	for i := range 12 {
		months, days = append(months, time.Month(i+1).String()), append(days, time.Weekday(i%7).String())
	}
	switch part.keyword {
	case "FM", "TM":
		return nil
	case "TH":
		s.rest = afterRune(afterRune(s.rest))
		return nil
	case "MONTH":
		return s.name(part, "MM", months, math.MaxInt)
	case "MON":
		return s.name(part, "MM", months, 3)
	case "DAY":
		return s.name(part, "D", days, math.MaxInt)
	case "DY":
		return s.name(part, "D", days, 3)
	case "AM", "PM":
		return s.name(part, "AM", []string{"am", "pm"}, 2)
	case "A.M.", "P.M.":
		return s.name(part, "AM", []string{"a.m.", "p.m."}, 4)
	case "AD", "BC":
		return s.name(part, "AD", []string{"ad", "bc"}, 2)
	case "TZH":
		s.fields["sign"] = 1
		if s.rest[0] == '-' || (s.negative && s.rest[0] != '+') {
			s.fields["sign"] = -1
		}
		s.rest = strings.TrimLeft(s.rest, "+-")
	}
	return s.number(part, packed)
}

func (s *timeScanner) errValue(part templatePart) error {
	return pgerr.New(pgerr.InvalidDatetimeFormat, `invalid value "%s" for "%s"`, s.rest[:inCharacters.offset(s.rest, 9)], part.text)
}

// name sets a field to the position, from 1, of the name that comes next, cut to at most size bytes.
func (s *timeScanner) name(part templatePart, field string, names []string, size int) error {
	for i, name := range names {
		if n := min(size, len(name)); len(s.rest) >= n && strings.EqualFold(s.rest[:n], name[:n]) {
			s.fields[field], s.rest = i+1, s.rest[n:]
			return nil
		}
	}
	return s.errValue(part)
}

func (s *timeScanner) number(part templatePart, packed bool) error {
	field, width := part.keyword, scannedWidths[part.keyword]
	digits := len(s.rest) - len(strings.TrimLeft(s.rest, "0123456789"))
	switch {
	case width == 0:
		return pgerr.Unsupported(`reading the field "%s"`, part.text)
	case digits == 0 || (packed && digits < width):
		return s.errValue(part)
	case packed:
		digits = width
	}
	parsed, err := strconv.ParseInt(s.rest[:digits], 10, 32)
	n := int(parsed)
	switch {
	case err != nil:
		return errDateField()
	case field == "YY" && digits < 4 && n < 100:
		field, n = "YYYY", 1970+(n+30)%100
	case field == "YY":
		field = "YYYY"
	case field == "HH":
		field = "HH12"
	case field == "MS" || field == "US" || strings.HasPrefix(field, "FF"):
		field, n = "US", n*int(math.Pow10(6-min(digits, fractionDigits(field))))
	}
	s.fields[field], s.rest = n, s.rest[digits:]
	return nil
}

// wall returns the time in UTC that shows the fields.
func (s *timeScanner) wall() (time.Time, error) {
	f := s.fields
	hour, year := f["HH24"]+f["HH12"], f["YYYY"]
	if _, twelve := f["HH12"]; twelve || f["AM"] != 0 {
		if hour < 1 || hour > 12 {
			return time.Time{}, pgerr.New(pgerr.InvalidDatetimeFormat, `hour "%d" is invalid for the 12-hour clock`, hour)
		}
		hour = hour%12 + f["AM"]/2*12
	}
	if f["AD"] == 2 {
		year = 1 - year
	}
	m, ok := types.Civil(year, cmp.Or(f["MM"], 1), cmp.Or(f["DD"], 1))
	if f["DDD"] != 0 && f["MM"] == 0 {
		m = m.AddDate(0, 0, f["DDD"]-1)
		ok = m.Year() == year
	}
	if year, iso := f["IYYY"]; iso {
		m, _ = types.Civil(year, 1, 4) // which is always in the first week
		m = m.AddDate(0, 0, 7*(cmp.Or(f["IW"], 1)-1)+cmp.Or(f["ID"], 1)-isoWeekday(m))
	} else if f["IW"]+f["ID"] != 0 {
		return m, pgerr.New(pgerr.InvalidDatetimeFormat, "invalid combination of date conventions")
	}
	if !ok || hour > 23 || f["MI"] > 59 || f["SS"] > 59 || f["TZM"] > 59 || f["TZH"] > 99 || f["US"] >= 1e6 {
		return m, errDateField()
	}
	return m.Add(time.Duration(3600*hour+60*f["MI"]+f["SS"])*time.Second + time.Duration(f["US"])*time.Microsecond), nil
}
