package function

import (
	"slices"
	"strconv"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// extract, date_part and date_trunc.

func init() {
	for _, t := range (signature{tDate, tTime, tTimeTZ, tTimestamp, tTimestampTZ, tInterval}) {
		scalar("extract", signature{tText, t}, tNumeric, func(c *Call, a []value) (value, error) {
			return c.extract(t, a)
		}).on(since(14)).zoned().costs(10)
		scalar("date_part", signature{tText, t}, tFloat8, func(c *Call, a []value) (v value, err error) {
			if t != tDate {
				v, err = c.extract(t, a)
			} else if v, err = Cast(tDate, tTimestamp, Implicit).Eval(c, a[1:]); err == nil {
				v, err = c.extract(tTimestamp, []value{a[0], v})
			}
			if err != nil || v.IsNull() {
				return null, err
			}
			return okFloat(numericFloat(v))
		}).zoned().costs(10)
	}
	for _, t := range timestampTypes {
		scalar("date_trunc", signature{tText, t}, t, func(c *Call, a []value) (value, error) { return c.truncateTime(t, a, c.zoneOf(t)) }).zoned().costs(10)
	}
	scalar("date_trunc", signature{tText, tTimestampTZ, tText}, tTimestampTZ, func(c *Call, a []value) (value, error) {
		zone, err := c.zoneArg(a, 2)
		if err != nil {
			return null, err
		}
		return c.truncateTime(tTimestampTZ, a, zone)
	}).depends(OnZone).costs(10)
	scalar("date_trunc", signature{tText, tInterval}, tInterval, func(_ *Call, a []value) (value, error) {
		name := types.UnitName(a[0].Str())
		if unit, ok := types.Units[name]; ok && name != "week" {
			return types.SpanOf(a[1]).Truncate(unit).Value()
		}
		return null, errTruncation(name, tInterval)
	}).pure()
}

// errUnit tells a field that t lacks from a word that is no field.
func errUnit(name string, t *types.Type) error {
	if _, isUnit := types.Units[name]; isUnit || !momentField(name, time.Time{}).IsNull() || !offsetField(name, 0).IsNull() {
		return pgerr.New(pgerr.FeatureNotSupported, `unit "%s" not supported for type %s`, name, t.SQLName)
	}
	return errParameter(`unit "%s" not recognized for type %s`, name, t.SQLName)
}

func errTruncation(name string, t *types.Type) error {
	if name == "week" || !offsetField(name, 0).IsNull() {
		return errUnit(name, t)
	}
	return errParameter(`unit "%s" not recognized for type %s`, name, t.SQLName)
}

// fixedPoint returns the numeric n × 10^-scale.
func fixedPoint(n int64, scale int) value {
	magnitude := uint64(n)
	if n < 0 {
		magnitude = -magnitude
	}
	v, _ := types.NewNumeric(n < 0, strconv.FormatUint(magnitude, 10), scale)
	return v
}

// julianEpoch is the Julian day of 2000-01-01.
const julianEpoch = 2451545

// growingFields are those that are infinite in an infinite timestamp. The others are NULL.
var growingFields = []string{"epoch", "julian", "year", "isoyear", "decade", "century", "millennium"}

// extract takes a field's name and a value of t.
func (c *Call) extract(t *types.Type, a []value) (v value, err error) {
	name := types.UnitName(a[0].Str())
	switch t {
	case tInterval:
		if name == "quarter" && types.SpanOf(a[1]).Months < 0 && c.upstream() != nil { // 18 counts it from -1
			return null, ErrDiffers
		}
		v, err = spanField(name, types.SpanOf(a[1]))
	case tTime:
		v = clockField(name, a[1].Int())
		if name == "epoch" {
			v = fixedPoint(a[1].Int(), 6)
		}
	case tTimeTZ:
		clock, offset := types.SplitTimeTZ(a[1])
		v = firstOf(clockField(name, clock), offsetField(name, offset))
		if name == "epoch" {
			v = fixedPoint(clock-int64(offset)*types.Second, 6)
		}
	default:
		if !types.IsInfinite(t, a[1]) {
			v, err = c.finiteField(name, t, a[1])
		} else if slices.Contains(growingFields, name) {
			return withSign(types.NumericInf, a[1].Int() < 0), nil
		} else if v, _ = c.finiteField(name, t, types.NewInt(0)); !v.IsNull() || (t != tDate && !offsetField(name, 0).IsNull()) {
			return null, nil
		}
	}
	if v.IsNull() && err == nil {
		return null, errUnit(name, t)
	}
	return v, err
}

// firstOf returns x, or y if that is NULL.
func firstOf(x, y value) value {
	if x.IsNull() {
		return y
	}
	return x
}

// finiteField, like each function of a field below, returns NULL if it has no such field.
func (c *Call) finiteField(name string, t *types.Type, v value) (value, error) {
	m := c.moment(t, v)
	switch {
	case t == tDate && name == "epoch":
		return intNumeric(m.Unix()), nil
	case t == tDate:
		return momentField(name, m), nil
	case name == "epoch":
		return addNumerics(fixedPoint(v.Int(), 6), intNumeric(types.UnixEpoch))
	case name == "julian":
		var calc calculator
		return calc.do(addNumerics, momentField(name, m), calc.do(divNumerics, intNumeric(types.ClockOf(m)), intNumeric(types.Day))), calc.err
	}
	field := firstOf(momentField(name, m), clockField(name, types.ClockOf(m)))
	if _, offset := m.Zone(); t == tTimestampTZ {
		return firstOf(field, offsetField(name, offset)), nil
	}
	return field, nil
}

// ordinalEra returns which run of that many years a year is in. They count from 1 and from -1.
func ordinalEra(year, length int) int {
	if year > 0 {
		return (year + length - 1) / length
	}
	return -((length - year) / length)
}

func isoWeekday(m time.Time) int { return (int(m.Weekday())+6)%7 + 1 }

func momentField(name string, m time.Time) value {
	var n int
	switch name {
	case "day":
		n = m.Day()
	case "month":
		n = int(m.Month())
	case "quarter":
		n = (int(m.Month()) + 2) / 3
	case "year", "century", "millennium":
		n = ordinalEra(m.Year(), int(types.Units[name].Months/12))
	case "decade":
		n = (m.Year() - int(floorMod(int64(m.Year()), 10))) / 10
	case "week":
		_, n = m.ISOWeek()
	case "isoyear":
		n, _ = m.ISOWeek()
		n = ordinalEra(n, 1)
	case "dow":
		n = int(m.Weekday())
	case "isodow":
		n = isoWeekday(m)
	case "doy":
		n = m.YearDay()
	case "julian":
		date, _ := types.DateOf(m)
		n = int(date.Int()) + julianEpoch
	default:
		return null
	}
	return intNumeric(int64(n))
}

func clockField(name string, micros int64) value {
	switch name {
	case "microsecond":
		return fixedPoint(micros%types.Minute, 0)
	case "millisecond":
		return fixedPoint(micros%types.Minute, 3)
	case "second":
		return fixedPoint(micros%types.Minute, 6)
	case "minute":
		return intNumeric(micros / types.Minute % 60)
	case "hour":
		return intNumeric(micros / types.Hour)
	}
	return null
}

func offsetField(name string, offset int) value {
	switch name {
	case "timezone":
		return intNumeric(int64(offset))
	case "timezone_hour":
		return intNumeric(int64(offset / 3600))
	case "timezone_minute":
		return intNumeric(int64(offset / 60 % 60))
	}
	return null
}

func spanField(name string, s types.Span) (value, error) {
	switch name {
	case "day":
		return intNumeric(s.Days), nil
	case "month":
		return intNumeric(s.Months % 12), nil
	case "quarter":
		return intNumeric(s.Months%12/3 + 1), nil
	case "year", "decade", "century", "millennium":
		return intNumeric(s.Months / types.Units[name].Months), nil
	case "epoch":
		const year = 36525 * 864 // seconds in 365.25 days
		return addNumerics(fixedPoint(s.Micros, 6), intNumeric(s.Months/12*year+(s.Months%12*30+s.Days)*86400))
	}
	return clockField(name, s.Micros), nil
}

func (c *Call) truncateTime(t *types.Type, a []value, zone *time.Location) (value, error) {
	name := types.UnitName(a[0].Str())
	unit, ok := types.Units[name]
	switch {
	case !ok && c.upstream() != nil: // 18 checks the unit of an infinite value too
		return null, errTruncation(name, t)
	case types.IsInfinite(t, a[1]):
		return a[1], nil
	case !ok:
		return null, errTruncation(name, t)
	}
	m := types.TimestampTime(a[1]).In(zone)
	if unit.Micros > 0 {
		return types.CheckTimestamp(a[1].Int()-types.ClockOf(m)%unit.Micros, true)
	}
	year, month, day := m.Date()
	switch years := unit.Months / 12; {
	case name == "week":
		day -= isoWeekday(m) - 1
	case name == "decade":
		year, month, day = year-int(floorMod(int64(year), years)), 1, 1
	case years > 0:
		year, month, day = year-int(floorMod(int64(year-1), years)), 1, 1
	case unit.Months > 0:
		month, day = month-(month-1)%time.Month(unit.Months), 1
	}
	return types.TimestampOf(types.InZone(time.Date(year, month, day, 0, 0, 0, 0, time.UTC), zone))
}
