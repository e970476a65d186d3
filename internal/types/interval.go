package types

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Interval is a Span, held in its binary form. Its text form is that of IntervalStyle "postgres".
var Interval = register(textual(&Type{
	OID: 1186, Name: "interval", Category: TimespanCategory, Preferred: true, Len: 16,
	Parse: func(text string, f *Format) (Value, error) {
		if f.upstreamBefore(15) && strings.Contains(text, ".") { // it drops a fraction of a month
			return Null, ErrDiffers
		}
		return ParseInterval(text, NoMod)
	},
	Decode: func(src []byte, _ *Format) (Value, error) {
		if len(src) != 16 {
			return Null, errBinary("interval")
		}
		return NewStr(string(src)), nil
	},
	AppendText: appendInterval,
	Compare: func(a, b Value) int {
		aDays, aMicros := SpanOf(a).length()
		bDays, bMicros := SpanOf(b).length()
		return cmp.Or(cmp.Compare(aDays, bDays), cmp.Compare(aMicros, bMicros))
	},
	AppendKey: func(dst []byte, v Value) []byte {
		days, micros := SpanOf(v).length()
		return appendInt(appendInt(dst, days, 8), micros, 8)
	},
	Modifier: &Modifier{Pack: packIntervalMod, Format: formatIntervalMod, Apply: applyIntervalMod},
}), 1187)

// Span is the three independent parts of an interval.
type Span struct{ Months, Days, Micros int64 }

// SpanOf returns the parts of an interval.
func SpanOf(v Value) Span {
	return Span{Micros: readInt(v.s[:8]), Days: readInt(v.s[8:12]), Months: readInt(v.s[12:])}
}

// Value returns the interval, if its months and days each fit an integer.
func (s Span) Value() (Value, error) {
	if s.Months != int64(int32(s.Months)) || s.Days != int64(int32(s.Days)) {
		return Null, ErrOutOfRange("interval")
	}
	var flat [16]byte
	return NewStr(string(appendInt(appendInt(appendInt(flat[:0], s.Micros, 8), s.Days, 4), s.Months, 4))), nil
}

// length returns the span in days, with 30 to the month, and what is left of a day.
func (s Span) length() (days, micros int64) {
	days, micros = 30*s.Months+s.Days+s.Micros/Day, s.Micros%Day
	if micros < 0 {
		return days - 1, micros + Day
	}
	return days, micros
}

func appendInterval(dst []byte, v Value, _ *Format) []byte {
	s, start, afterNegative := SpanOf(v), len(dst), false
	begin := func(n int64) {
		if len(dst) > start {
			dst = append(dst, ' ')
		}
		if afterNegative && n > 0 {
			dst = append(dst, '+')
		}
		afterNegative = n < 0
	}
	units := [...]string{" years", " mons", " days"}
	for i, n := range [...]int64{s.Months / 12, s.Months % 12, s.Days} {
		if n != 0 {
			begin(n)
			dst = append(strconv.AppendInt(dst, n, 10), units[i]...)
			if n == 1 {
				dst = dst[:len(dst)-1]
			}
		}
	}
	if s.Micros == 0 && len(dst) > start {
		return dst
	}
	begin(s.Micros)
	if s.Micros < 0 {
		return appendClock(append(dst, '-'), uint64(-s.Micros))
	}
	return appendClock(dst, uint64(s.Micros))
}

// An interval's modifier is a mask of fields, as the parser writes it, above 16 bits of precision.
const (
	allFields    = 0x7FFF
	anyPrecision = 0xFFFF
)

var intervalFields = []struct {
	name string
	bit  int32
}{{"year", 1 << 2}, {"month", 1 << 1}, {"day", 1 << 3}, {"hour", 1 << 10}, {"minute", 1 << 11}, {"second", 1 << 12}}

// fieldRange returns the largest and the smallest unit that a modifier keeps.
func fieldRange(mod int32) (first, last string) {
	for _, field := range intervalFields {
		if mod>>16&field.bit != 0 {
			first, last = cmp.Or(first, field.name), field.name
		}
	}
	return first, cmp.Or(last, "second")
}

func packIntervalMod(args []string) (int32, error) {
	n, err := modifierInts(args, 2)
	switch {
	case err != nil:
		return 0, err
	case n[0] <= 0 || n[0] > allFields:
		return 0, pgerr.New(pgerr.InvalidParameterValue, "invalid INTERVAL type modifier")
	case len(n) == 1:
		return n[0]<<16 | anyPrecision, nil
	}
	precision, err := packPrecision(args[1:])
	return n[0]<<16 | precision, err
}

func formatIntervalMod(mod int32) (text string) {
	if first, last := fieldRange(mod); first == last {
		text = " " + first
	} else if mod>>16 != allFields {
		text = " " + first + " to " + last
	}
	if mod&anyPrecision != anyPrecision {
		text += formatPrecision(mod & anyPrecision)
	}
	return text
}

func applyIntervalMod(v Value, mod int32, _ bool) (Value, error) {
	_, last := fieldRange(mod)
	s := SpanOf(v)
	if last == "second" {
		s.Micros = roundMicros(s.Micros, mod&anyPrecision)
	} else {
		s = s.Truncate(Units[last])
	}
	return s.Value()
}

// Truncate drops what is smaller than a unit, which is one of Units.
func (s Span) Truncate(unit Span) Span {
	switch {
	case unit.Months > 0:
		return Span{Months: s.Months - s.Months%unit.Months}
	case unit.Days > 0:
		s.Micros = 0
	default:
		s.Micros -= s.Micros % unit.Micros
	}
	return s
}

// Units are the lengths of the units of time, under the names that UnitName gives.
var Units = map[string]Span{
	"microsecond": {Micros: 1}, "millisecond": {Micros: 1000}, "second": {Micros: Second}, "minute": {Micros: Minute},
	"hour": {Micros: Hour}, "day": {Days: 1}, "week": {Days: 7}, "month": {Months: 1}, "quarter": {Months: 3},
	"year": {Months: 12}, "decade": {Months: 120}, "century": {Months: 1200}, "millennium": {Months: 12000},
}

var unitSpellings = func() map[string]string {
	spellings := map[string]string{}
	for unit, others := range map[string]string{
		"microsecond": "us usec usecs useconds", "millisecond": "ms msec msecs mseconds", "second": "s sec secs",
		"minute": "m min mins", "hour": "h hr hrs", "day": "d", "week": "w", "month": "mon mons", "quarter": "qtr",
		"year": "y yr yrs", "decade": "dec decs", "century": "c cent centuries", "millennium": "mil mils millennia",
	} {
		for other := range strings.FieldsSeq(others + " " + unit + "s") {
			spellings[other] = unit
		}
	}
	return spellings
}()

// UnitName returns the singular of a unit of time in any spelling, and any other word in lower case.
func UnitName(word string) string {
	word = strings.ToLower(word)
	return cmp.Or(unitSpellings[word], word)
}

// spanReader adds up the fields of an interval's text.
type spanReader struct {
	Span
	seen     map[string]bool
	overflow bool
}

// ParseInterval reads an interval. A number with no unit is in the smallest
// field of the modifier, as in INTERVAL '1' DAY.
func ParseInterval(text string, mod int32) (Value, error) {
	r := spanReader{seen: map[string]bool{}}
	s := trimSpace(text)
	var ok bool
	if rest, iso := strings.CutPrefix(s, "P"); iso {
		ok = r.readISO(rest)
	} else {
		ok = r.read(strings.TrimPrefix(s, "@"), mod)
	}
	v, err := r.Value()
	switch {
	case !ok || len(r.seen) == 0:
		return Null, errDateSyntax("interval", text)
	case r.overflow || err != nil:
		return Null, pgerr.New(pgerr.IntervalFieldOverflow, `interval field value out of range: "%s"`, text)
	}
	return applyIntervalMod(v, mod, true)
}

func (r *spanReader) read(s string, mod int32) bool {
	const gaps = spaces + ","
	for s = strings.TrimLeft(s, gaps); s != ""; s = strings.TrimLeft(s, gaps) {
		if strings.EqualFold(s, "ago") {
			r.overflow = r.overflow || r.Micros == math.MinInt64
			r.Span = Span{-r.Months, -r.Days, -r.Micros}
			return true
		}
		var number, unit string
		var negative, ok bool
		s, negative = cutSign(s)
		number, s = cutWhile(strings.TrimLeft(s, spaces), isClockByte)
		switch {
		case strings.Contains(number, ":"):
			ok = r.addClock(number, negative, mod)
		case len(s) > 1 && s[0] == '-' && isDigit(s[1]):
			unit, s = cutWhile(s[1:], isDigit)
			months, _ := strconv.Atoi(unit)
			r.overflow = r.overflow || months > 11
			ok = r.add(number, negative, "year") && r.add(unit, negative, "month")
		default:
			s = strings.TrimLeft(s, spaces)
			if !strings.EqualFold(s, "ago") {
				unit, s = cutWhile(s, isLetter)
			}
			if next, _ := cutWhile(strings.TrimLeft(s, "+-"), isClockByte); unit == "" && strings.Contains(next, ":") {
				unit = "day"
			} else if unit == "" {
				_, unit = fieldRange(mod)
			}
			ok = r.add(number, negative, UnitName(unit))
		}
		if !ok {
			return false
		}
	}
	return true
}

func (r *spanReader) addClock(text string, negative bool, mod int32) bool {
	if first, last := fieldRange(mod); first == "minute" && last == "second" && strings.Count(text, ":") == 1 {
		text = "0:" + text
	}
	hours, micros, inRange, ok := splitClock(text)
	r.overflow = r.overflow || !inRange
	return ok && r.add(strconv.FormatInt(hours, 10), negative, "hour") && r.add("0", false, "minute") &&
		r.add("0", false, "second") && r.add(strconv.FormatInt(max(0, micros), 10), negative, "microsecond")
}

// readISO reads what follows the P of ISO 8601's "P1Y2M3DT4H5M6S".
func (r *spanReader) readISO(s string) bool {
	units := map[byte]string{'Y': "year", 'M': "month", 'W': "week", 'D': "day"}
	for s != "" {
		if s[0] == 'T' {
			s, units = s[1:], map[byte]string{'H': "hour", 'M': "minute", 'S': "second"}
			continue
		}
		rest, negative := cutSign(s)
		number, rest := cutWhile(rest, isClockByte)
		if rest == "" || !r.add(number, negative, units[rest[0]]) {
			return false
		}
		s = rest[1:]
	}
	return true
}

// add counts a number of a unit. A fraction spills into the smaller parts.
func (r *spanReader) add(number string, negative bool, unitName string) bool {
	unit, known := Units[unitName]
	wholeText, fractionText, _ := strings.Cut(number, ".")
	if !known || unitName == "quarter" || r.seen[unitName] || wholeText+fractionText == "" || !allDigits(wholeText+fractionText) {
		return false
	}
	r.seen[unitName] = true
	whole, err := strconv.ParseInt("0"+wholeText, 10, 64)
	fraction, _ := strconv.ParseFloat("0."+fractionText, 64)
	r.overflow = r.overflow || err != nil
	if negative {
		whole, fraction = -whole, -fraction
	}
	r.addTo(&r.Months, whole, unit.Months)
	r.addTo(&r.Days, whole, unit.Days)
	r.addTo(&r.Micros, whole, unit.Micros)
	if unit.Months > 1 {
		r.addTo(&r.Months, int64(math.RoundToEven(fraction*float64(unit.Months))), 1)
		return true
	}
	days, rest := math.Modf(fraction * float64(30*unit.Months+unit.Days))
	r.addTo(&r.Days, int64(days), 1)
	micros, rest := math.Modf(rest*float64(Day) + fraction*float64(unit.Micros))
	r.addTo(&r.Micros, int64(micros+math.RoundToEven(rest)), 1)
	return true
}

func (r *spanReader) addTo(part *int64, n, unit int64) {
	product, productOK := MulInts(n, unit)
	sum, sumOK := AddInts(*part, product)
	*part, r.overflow = sum, r.overflow || !productOK || !sumOK
}
