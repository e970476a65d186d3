package types

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Lengths of time in microseconds.
const (
	Second int64 = 1e6
	Minute       = 60 * Second
	Hour         = 60 * Minute
	Day          = 24 * Hour
)

// UnixEpoch is the number of seconds from 1970 to 2000, where PostgreSQL's clock starts.
const UnixEpoch = 946684800

// The finite dates and timestamps run from 4714-11-24 BC to before these ends.
const (
	firstDate    = -2451545
	endDate      = 2145031949
	endTimestamp = 106751983 * Day
)

// The date and time types. A Date is an Int of days since 2000-01-01. A
// Timestamp is one of microseconds since then, as is a TimestampTZ, in UTC. Their
// infinities are the largest and smallest numbers of their Width. A Time counts
// microseconds from midnight. The text forms are those of DateStyle "ISO, MDY".
var (
	Date = register(ranged(4, firstDate, endDate, &Type{
		OID: 1082, Name: "date", Parse: parseDate,
		AppendText: func(dst []byte, v Value, _ *Format) []byte {
			if v.n < firstDate || v.n >= endDate {
				return appendInfinity(dst, v)
			}
			t := DateTime(v)
			return appendEra(appendDate(dst, t), t)
		},
	}), 1182)
	Time = register(ranged(8, 0, Day+1, &Type{
		OID: 1083, Name: "time", SQLName: "time without time zone", Modifier: precisionModifier,
		Parse: func(text string, f *Format) (Value, error) {
			clock, _, err := parseTime("time", text, f, false)
			return NewInt(clock), err
		},
		AppendText: func(dst []byte, v Value, _ *Format) []byte { return appendClock(dst, uint64(v.n)) },
	}), 1183)
	Timestamp = register(ranged(8, firstDate*Day, endTimestamp, &Type{
		OID: 1114, Name: "timestamp", SQLName: "timestamp without time zone", Modifier: precisionModifier,
		Parse:      func(text string, f *Format) (Value, error) { return parseTimestamp(text, f, false) },
		AppendText: func(dst []byte, v Value, _ *Format) []byte { return appendTimestamp(dst, v, nil) },
	}), 1115)
	TimestampTZ = register(ranged(8, firstDate*Day, endTimestamp, &Type{
		OID: 1184, Name: "timestamptz", SQLName: "timestamp with time zone", Preferred: true, Modifier: precisionModifier,
		Parse:      func(text string, f *Format) (Value, error) { return parseTimestamp(text, f, true) },
		AppendText: func(dst []byte, v Value, f *Format) []byte { return appendTimestamp(dst, v, f.Zone()) },
	}), 1185)

	// TimeTZ is a Str that NewTimeTZ makes.
	TimeTZ = register(textual(&Type{
		OID: 1266, Name: "timetz", SQLName: "time with time zone", Category: DateTimeCategory, Len: 12,
		Parse: func(text string, f *Format) (Value, error) {
			clock, offset, err := parseTime("time with time zone", text, f, true)
			return NewTimeTZ(clock, offset), err
		},
		Decode: func(src []byte, _ *Format) (Value, error) {
			if len(src) != 12 || uint64(readInt(src[:8])) > uint64(Day) || max(readInt(src[8:]), -readInt(src[8:])) >= 16*3600 {
				return Null, errBinary("time with time zone")
			}
			return NewStr(string(src)), nil
		},
		AppendText: func(dst []byte, v Value, _ *Format) []byte {
			clock, offset := SplitTimeTZ(v)
			return AppendOffset(appendClock(dst, uint64(clock)), offset, false)
		},
		Compare: func(a, b Value) int {
			x, xOffset := SplitTimeTZ(a)
			y, yOffset := SplitTimeTZ(b)
			return cmp.Or(cmp.Compare(x-int64(xOffset)*Second, y-int64(yOffset)*Second), cmp.Compare(yOffset, xOffset))
		},
		AppendKey: func(dst []byte, v Value) []byte { return append(dst, v.s...) },
		Modifier: &Modifier{Pack: packPrecision, Format: formatPrecision, Apply: func(v Value, mod int32, _ bool) (Value, error) {
			clock, offset := SplitTimeTZ(v)
			return NewTimeTZ(roundMicros(clock, mod), offset), nil
		}},
	}), 1270)
)

// ranged completes a type whose finite values run from first to before end.
func ranged(size int, first, end int64, t *Type) *Type {
	t.Category = DateTimeCategory
	decode := fixed(size, t).Decode
	infinity := int64(math.MaxInt64) >> (64 - 8*size)
	t.Decode = func(src []byte, f *Format) (Value, error) {
		v, err := decode(src, f)
		if infinite := first < 0 && (v.n == infinity || v.n == ^infinity); !infinite && (v.n < first || v.n >= end) {
			return Null, ErrOutOfRange(t.Name)
		}
		return v, err
	}
	return t
}

// ErrOutOfRange returns the error for a date, a timestamp or an interval that is too far out.
func ErrOutOfRange(what string) error {
	return pgerr.New(pgerr.DatetimeFieldOverflow, "%s out of range", what)
}

// IsInfinite reports whether a value of t is the infinity, or -infinity, of a date or timestamp type.
func IsInfinite(t *Type, v Value) bool {
	infinity := int64(math.MaxInt64) >> (64 - 8*t.Len)
	return v.n == infinity || v.n == ^infinity
}

// Infinity returns the infinity of a date or timestamp type that has the sign of n.
func Infinity(t *Type, n int64) Value { return NewInt(int64(math.MaxInt64)>>(64-8*t.Len) ^ n>>63) }

// CheckDate returns the finite date with that number.
func CheckDate(days int64) (Value, error) {
	if days < firstDate || days >= endDate {
		return Null, ErrOutOfRange("date")
	}
	return NewInt(days), nil
}

// CheckTimestamp returns the finite timestamp with that number, which unless ok has overflowed.
func CheckTimestamp(micros int64, ok bool) (Value, error) {
	if !ok || micros < firstDate*Day || micros >= endTimestamp {
		return Null, ErrOutOfRange("timestamp")
	}
	return NewInt(micros), nil
}

// NewTimestamp returns the timestamptz of an instant, or the timestamp of its clock in UTC.
// The instant must be in range; TimestampOf checks that.
func NewTimestamp(t time.Time) Value {
	return NewInt((t.Unix()-UnixEpoch)*Second + int64(t.Nanosecond()/1000))
}

// TimestampOf is NewTimestamp for any instant.
func TimestampOf(t time.Time) (Value, error) {
	seconds := t.Unix() - UnixEpoch
	return CheckTimestamp(NewTimestamp(t).n, max(seconds, -seconds) < math.MaxInt64/Second)
}

// TimestampTime returns a finite timestamp or timestamptz as a time in UTC.
func TimestampTime(v Value) time.Time { return time.Unix(v.n/Second+UnixEpoch, v.n%Second*1000).UTC() }

// DateOf returns the date that t has in its own zone.
func DateOf(t time.Time) (Value, error) {
	year, month, day := t.Date()
	return CheckDate((time.Date(year, month, day, 0, 0, 0, 0, time.UTC).Unix() - UnixEpoch) / 86400)
}

// DateTime returns the midnight in UTC that starts a finite date.
func DateTime(v Value) time.Time { return time.Unix(v.n*86400+UnixEpoch, 0).UTC() }

// ClockOf returns the microseconds since midnight that t shows in its own zone.
func ClockOf(t time.Time) int64 {
	h, m, s := t.Clock()
	return int64(h)*Hour + int64(m)*Minute + int64(s)*Second + int64(t.Nanosecond()/1000)
}

// Civil returns the midnight in UTC of a calendar day, and whether there is such a day.
// The year 0 is 1 BC.
func Civil(year, month, day int) (time.Time, bool) {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	return t, t.Year() == year && int(t.Month()) == month && t.Day() == day
}

// NewTimeTZ returns the timetz that is offset seconds east of Greenwich.
func NewTimeTZ(clock int64, offset int) Value {
	return NewStr(string(appendInt(appendInt(nil, clock, 8), int64(-offset), 4)))
}

// SplitTimeTZ undoes NewTimeTZ.
func SplitTimeTZ(v Value) (clock int64, offset int) { return readInt(v.s[:8]), -int(readInt(v.s[8:])) }

func appendInfinity(dst []byte, v Value) []byte {
	if v.n < 0 {
		dst = append(dst, '-')
	}
	return append(dst, "infinity"...)
}

func appendDate(dst []byte, t time.Time) []byte {
	year, month, day := t.Date()
	dst = append(appendPadded(dst, int64(max(year, 1-year)), 4), '-')
	return appendPadded(append(appendPadded(dst, int64(month), 2), '-'), int64(day), 2)
}

func appendEra(dst []byte, t time.Time) []byte {
	if t.Year() <= 0 {
		return append(dst, " BC"...)
	}
	return dst
}

func appendClock(dst []byte, micros uint64) []byte {
	seconds, fraction := int64(micros/1e6), int64(micros%1e6)
	dst = append(appendPadded(dst, seconds/3600, 2), ':')
	dst = appendPadded(append(appendPadded(dst, seconds/60%60, 2), ':'), seconds%60, 2)
	if fraction == 0 {
		return dst
	}
	return bytes.TrimRight(appendPadded(append(dst, '.'), fraction, 6), "0")
}

// AppendOffset writes seconds east of Greenwich as "+05:30", or as "+05" if it
// has no minutes and withMinutes is false.
func AppendOffset(dst []byte, offset int, withMinutes bool) []byte {
	sign, n := byte('+'), int64(offset)
	if n < 0 {
		sign, n = '-', -n
	}
	dst = appendPadded(append(dst, sign), n/3600, 2)
	if withMinutes || n%3600 != 0 {
		dst = appendPadded(append(dst, ':'), n/60%60, 2)
	}
	if n%60 != 0 {
		dst = appendPadded(append(dst, ':'), n%60, 2)
	}
	return dst
}

// appendTimestamp writes a timestamptz in zone, or a timestamp if that is nil.
func appendTimestamp(dst []byte, v Value, zone *time.Location) []byte {
	return appendTimestampAs(dst, v, zone, ' ')
}

// AppendISOTimestamp writes a timestamptz in zone, or a timestamp if that is nil, as JSON holds it.
func AppendISOTimestamp(dst []byte, v Value, zone *time.Location) []byte {
	return appendTimestampAs(dst, v, zone, 'T')
}

func appendTimestampAs(dst []byte, v Value, zone *time.Location, separator byte) []byte {
	if v.n == math.MaxInt64 || v.n == math.MinInt64 {
		return appendInfinity(dst, v)
	}
	t := TimestampTime(v).In(cmp.Or(zone, time.UTC))
	dst = appendClock(append(appendDate(dst, t), separator), uint64(ClockOf(t)))
	if zone != nil {
		_, offset := t.Zone()
		dst = AppendOffset(dst, offset, separator == 'T')
	}
	return appendEra(dst, t)
}

// maxPrecision is the most decimals that seconds have.
const maxPrecision = 6

var precisionModifier = &Modifier{
	Pack: packPrecision, Format: formatPrecision,
	Apply: func(v Value, mod int32, _ bool) (Value, error) { return NewInt(roundMicros(v.n, mod)), nil },
}

func packPrecision(args []string) (int32, error) {
	n, err := modifierInts(args, 1)
	if err != nil {
		return 0, err
	}
	if n[0] < 0 {
		return 0, pgerr.New(pgerr.InvalidParameterValue, "precision %d must not be negative", n[0])
	}
	return min(n[0], maxPrecision), nil
}

func formatPrecision(mod int32) string { return fmt.Sprintf("(%d)", mod) }

// roundMicros keeps that many decimals of the seconds. It leaves the infinities alone.
func roundMicros(n int64, precision int32) int64 {
	if precision < 0 || precision >= maxPrecision || n > math.MaxInt64-Second || n < math.MinInt64+Second {
		return n
	}
	unit := int64(math.Pow10(maxPrecision - int(precision)))
	if n < 0 {
		return (n - unit/2) / unit * unit
	}
	return (n + unit/2) / unit * unit
}
