package function

import (
	"math"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The clock, and the making and converting of dates and times.

var timestampTypes = signature{tTimestamp, tTimestampTZ}

// zoneOf returns the zone in which a value of a date or timestamp type shows its fields.
func (c *Call) zoneOf(t *types.Type) *time.Location {
	if t == tTimestampTZ {
		return c.format().Zone()
	}
	return time.UTC
}

// moment returns a finite date or timestamp as a time that shows its fields.
func (c *Call) moment(t *types.Type, v value) time.Time {
	if t == tDate {
		return types.DateTime(v)
	}
	return types.TimestampTime(v).In(c.zoneOf(t))
}

// fromMoment returns the value of a date or time type that shows the fields of m.
func (c *Call) fromMoment(t *types.Type, m time.Time) (value, error) {
	switch t {
	case tDate:
		return types.DateOf(m)
	case tTime:
		return types.NewInt(types.ClockOf(m)), nil
	case tTimeTZ:
		_, offset := m.Zone()
		return types.NewTimeTZ(types.ClockOf(m), offset), nil
	}
	return types.TimestampOf(types.InZone(types.Wall(m), c.zoneOf(t)))
}

// zoned declares that f depends on the session's zone if it takes or gives a type that is
// read in it, and on nothing else.
func (f *Func) zoned() *Func {
	f.pure()
	for _, t := range append(signature{f.Result}, f.Args...) {
		if t == tTimestampTZ || t == tTimeTZ {
			f.stable().depends(OnZone)
		}
	}
	return f
}

func init() {
	for _, t := range (signature{tDate, tTime, tTimeTZ, tTimestamp, tTimestampTZ, tInterval}) {
		registerComparisons(t, t)
		registerMinMax(t)
	}
	castsOfTimes()

	scalar("now", nil, tTimestampTZ, func(c *Call, _ []value) (value, error) {
		return types.NewTimestamp(c.format().Started()), nil
	}).depends(OnClock).stable().alias("transaction_timestamp")
	scalar("statement_timestamp", nil, tTimestampTZ, statementTimestamp).depends(OnClock | OnSession).stable().
		costs(100)
	scalar("clock_timestamp", nil, tTimestampTZ, func(*Call, []value) (value, error) {
		return types.NewTimestamp(time.Now()), nil
	}).depends(OnClock | OnSession).volatile()
	for name, t := range map[string]*types.Type{"current_date": tDate, "current_time": tTimeTZ, "localtime": tTime, "localtimestamp": tTimestamp} {
		scalar(name, nil, t, func(c *Call, _ []value) (value, error) {
			return c.fromMoment(t, c.format().Started())
		}).depends(OnClock | OnZone).stable()
	}
	for _, t := range (signature{tDate, tTimestamp, tTimestampTZ}) {
		scalar("isfinite", signature{t}, tBool, func(_ *Call, a []value) (value, error) {
			return okBool(!types.IsInfinite(t, a[0]))
		}).pure()
	}
	scalar("isfinite", signature{tInterval}, tBool, always(types.NewBool(true))).pure()

	fields := signature{tInt4, tInt4, tInt4, tInt4, tInt4, tFloat8, tText}
	scalar("make_date", fields[:3], tDate, makeMoment).pure().named("year", "month", "day")
	scalar("make_time", fields[3:6], tTime, func(_ *Call, a []value) (value, error) {
		return makeClock(a)
	}).pure().named("hour", "min", "sec")
	scalar("make_timestamp", fields[:6], tTimestamp, makeMoment).pure()
	scalar("make_timestamptz", fields[:6], tTimestampTZ, makeMoment).depends(OnZone).stable()
	scalar("make_timestamptz", fields, tTimestampTZ, makeMoment).depends(OnZone)
	zero := types.NewInt(0) // of float8 too
	scalar("make_interval", append(signature{tInt4}, fields[:6]...), tInterval, makeInterval).pure().
		named("years", "months", "weeks", "days", "hours", "mins", "secs").defaults(zero, zero, zero, zero, zero, zero, zero)
	scalar("to_timestamp", signature{tFloat8}, tTimestampTZ, func(_ *Call, a []value) (value, error) {
		if math.IsInf(a[0].Float(), 0) {
			return types.Infinity(tTimestampTZ, a[0].Int()), nil
		}
		return types.CheckTimestamp(toMicros(a[0].Float() - types.UnixEpoch))
	}).pure()

	for _, zone := range (signature{tText, tInterval}) {
		scalar("timezone", signature{zone, tTimestampTZ}, tTimestamp, atZone(func(t time.Time, zone *time.Location) time.Time {
			return types.Wall(t.In(zone))
		})).depends(OnZone)
		scalar("timezone", signature{zone, tTimestamp}, tTimestampTZ, atZone(types.InZone)).depends(OnZone)
	}
}

func statementTimestamp(c *Call, _ []value) (value, error) {
	for _, a := range c.Env.Session.Activity() {
		if a.ProcessID == c.Env.Session.ProcessID() && !a.QueryStart.IsZero() {
			return types.NewTimestamp(a.QueryStart), nil
		}
	}
	return types.NewTimestamp(c.format().Started()), nil
}

func castsOfTimes() {
	for pair, context := range map[typePair]CastContext{
		{tDate, tTimestamp}: Implicit, {tDate, tTimestampTZ}: Implicit, {tTimestamp, tTimestampTZ}: Implicit,
		{tTimestamp, tDate}: Assignment, {tTimestamp, tTime}: Assignment, {tTimestampTZ, tDate}: Assignment,
		{tTimestampTZ, tTimestamp}: Assignment, {tTimestampTZ, tTime}: Assignment, {tTimestampTZ, tTimeTZ}: Assignment,
	} {
		cast(pair.from, pair.to, context, func(c *Call, a []value) (value, error) {
			switch {
			case !types.IsInfinite(pair.from, a[0]):
				return c.fromMoment(pair.to, c.moment(pair.from, a[0]))
			case pair.to == tTime || pair.to == tTimeTZ:
				return null, nil
			}
			return types.Infinity(pair.to, a[0].Int()), nil
		}).zoned().costs(5)
	}
	cast(tTime, tInterval, Implicit, func(_ *Call, a []value) (value, error) {
		return types.Span{Micros: a[0].Int()}.Value()
	}).pure()
	cast(tInterval, tTime, Assignment, func(_ *Call, a []value) (value, error) {
		return types.NewInt(floorMod(types.SpanOf(a[0]).Micros, types.Day)), nil
	}).pure()
	cast(tTime, tTimeTZ, Implicit, func(c *Call, a []value) (value, error) {
		_, offset := c.format().Started().Zone()
		return types.NewTimeTZ(a[0].Int(), offset), nil
	}).depends(OnClock | OnZone).stable()
	cast(tTimeTZ, tTime, Assignment, func(_ *Call, a []value) (value, error) {
		clock, _ := types.SplitTimeTZ(a[0])
		return types.NewInt(clock), nil
	}).pure()
}

// floorMod returns the remainder that is not negative.
func floorMod(n, divisor int64) int64 { return (n%divisor + divisor) % divisor }

// toMicros rounds seconds, and reports whether the result fits.
func toMicros(seconds float64) (int64, bool) {
	micros := math.RoundToEven(seconds * 1e6)
	return int64(micros), math.Abs(micros) < 1<<63
}

func errDateField() error {
	return pgerr.New(pgerr.DatetimeFieldOverflow, "date/time field value out of range")
}

// makeClock takes hours, minutes and seconds.
func makeClock(a []value) (value, error) {
	micros, ok := toMicros(a[2].Float())
	clock := a[0].Int()*types.Hour + a[1].Int()*types.Minute + micros
	if !ok || uint64(a[0].Int()) > 24 || uint64(a[1].Int()) > 59 || micros < 0 || micros > types.Minute || clock > types.Day {
		return null, errDateField()
	}
	return types.NewInt(clock), nil
}

// makeMoment takes a year, a month and a day, then perhaps a time, then perhaps a zone.
func makeMoment(c *Call, a []value) (value, error) {
	year := int(a[0].Int())
	if year < 0 && c.upstreamBefore(14) {
		return null, ErrDiffers
	}
	if year < 0 {
		year++ // there is no year 0
	}
	m, ok := types.Civil(year, int(a[1].Int()), int(a[2].Int()))
	if !ok || a[0].Int() == 0 {
		return null, errDateField()
	}
	if len(a) > 3 {
		clock, err := makeClock(a[3:])
		if err != nil {
			return null, err
		}
		m = m.Add(time.Duration(clock.Int()) * time.Microsecond)
	}
	if len(a) < 7 {
		return c.fromMoment(c.Result, m)
	}
	if offset := a[6].Str(); offset != "" && (offset[0] == '+' || offset[0] == '-') {
		wall, err := types.TimestampOf(m)
		if err != nil {
			return null, err
		}
		return tTimestampTZ.Parse(tTimestamp.Text(wall, nil)+" "+offset, nil) // here an offset counts eastwards
	}
	zone, err := c.zoneArg(a, 6)
	if err != nil {
		return null, err
	}
	return types.TimestampOf(types.InZone(m, zone))
}

func makeInterval(_ *Call, a []value) (value, error) {
	seconds, secondsOK := toMicros(a[6].Float())
	micros, ok := types.AddInts(a[4].Int()*types.Hour+a[5].Int()*types.Minute, seconds)
	if !ok || !secondsOK {
		return null, types.ErrOutOfRange("interval")
	}
	return types.Span{Months: 12*a[0].Int() + a[1].Int(), Days: 7*a[2].Int() + a[3].Int(), Micros: micros}.Value()
}

// remembered returns what compute gives for key, which it keeps in the Memo until the key changes.
func remembered[T any](c *Call, key string, compute func(string) (T, error)) (T, error) {
	type entry struct {
		key    string
		result T
	}
	if last, ok := c.Memo.(*entry); ok && last.key == key {
		return last.result, nil
	}
	result, err := compute(key)
	if err == nil {
		c.Memo = &entry{key, result}
	}
	return result, err
}

// zoneArg reads the argument i, which is a zone's name or an interval east of Greenwich.
func (c *Call) zoneArg(a []value, i int) (*time.Location, error) {
	if c.Args[i] != tInterval {
		return remembered(c, a[i].Str(), types.LookUpZone)
	}
	s := types.SpanOf(a[i])
	if s.Months != 0 || s.Days != 0 {
		return nil, errParameter(`interval time zone "%s" must not include months or days`, c.text(a, i))
	}
	return time.FixedZone("", int(int32(s.Micros/types.Second))), nil
}

func atZone(convert func(time.Time, *time.Location) time.Time) evaluator {
	return func(c *Call, a []value) (value, error) {
		if types.IsInfinite(tTimestamp, a[1]) {
			return a[1], nil
		}
		zone, err := c.zoneArg(a, 0)
		if err != nil {
			return null, err
		}
		return types.TimestampOf(convert(types.TimestampTime(a[1]), zone))
	}
}
