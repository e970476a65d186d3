package function

import (
	"math"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// additive registers t + step, step + t and t - step. add gets the sign of the step.
func additive(t, step, result *types.Type, add func(c *Call, x, step value, sign int64) (value, error)) {
	plus := func(c *Call, a []value) (value, error) { return add(c, a[0], a[1], 1) }
	operator("+", signature{t, step}, result, plus).zoned().costs(5)
	operator("-", signature{t, step}, result, func(c *Call, a []value) (value, error) { return add(c, a[0], a[1], -1) }).zoned().costs(5)
	if t != step {
		operator("+", signature{step, t}, result, swapped(plus)).zoned().costs(5)
	}
}

func init() {
	dateArithmetic()
	intervalArithmetic()
	for _, t := range timestampTypes {
		timestampArithmetic(t)
	}
	additive(tTime, tInterval, tTime, func(_ *Call, x, step value, sign int64) (value, error) {
		return types.NewInt(shiftClock(x.Int(), step, sign)), nil
	})
	additive(tTimeTZ, tInterval, tTimeTZ, func(_ *Call, x, step value, sign int64) (value, error) {
		clock, offset := types.SplitTimeTZ(x)
		return types.NewTimeTZ(shiftClock(clock, step, sign), offset), nil
	})
	operator("-", signature{tTime, tTime}, tInterval, func(_ *Call, a []value) (value, error) {
		return types.Span{Micros: a[0].Int() - a[1].Int()}.Value()
	}).pure()
}

func shiftClock(clock int64, step value, sign int64) int64 {
	return floorMod(clock+types.SpanOf(step).Micros%types.Day*sign, types.Day)
}

func dateArithmetic() {
	additive(tDate, tInt4, tDate, func(_ *Call, x, days value, sign int64) (value, error) {
		if types.IsInfinite(tDate, x) {
			return x, nil
		}
		return types.CheckDate(x.Int() + sign*days.Int())
	})
	operator("-", signature{tDate, tDate}, tInt4, func(_ *Call, a []value) (value, error) {
		if types.IsInfinite(tDate, a[0]) || types.IsInfinite(tDate, a[1]) {
			return null, pgerr.New(pgerr.DatetimeFieldOverflow, "cannot subtract infinite dates")
		}
		return types.NewInt(a[0].Int() - a[1].Int()), nil
	}).pure()
	addToDate := func(date value, s types.Span, sign int64) (value, error) {
		if types.IsInfinite(tDate, date) {
			return types.Infinity(tTimestamp, date.Int()), nil
		}
		midnight, err := types.TimestampOf(types.DateTime(date))
		if err != nil {
			return null, err
		}
		return addToTimestamp(midnight, s, sign, time.UTC)
	}
	additive(tDate, tInterval, tTimestamp, func(_ *Call, x, step value, sign int64) (value, error) { return addToDate(x, types.SpanOf(step), sign) })
	atTime := func(_ *Call, a []value) (value, error) { return addToDate(a[0], types.Span{Micros: a[1].Int()}, 1) }
	operator("+", signature{tDate, tTime}, tTimestamp, atTime).pure()
	operator("+", signature{tTime, tDate}, tTimestamp, swapped(atTime)).pure()
}

func timestampArithmetic(t *types.Type) {
	two := signature{t, t}
	add := func(c *Call, x, step value, sign int64) (value, error) {
		return addToTimestamp(x, types.SpanOf(step), sign, c.zoneOf(t))
	}
	additive(t, tInterval, t, add)
	operator("-", two, tInterval, func(_ *Call, a []value) (value, error) {
		micros, ok := types.SubInts(a[0].Int(), a[1].Int())
		if !ok || types.IsInfinite(t, a[0]) || types.IsInfinite(t, a[1]) {
			return null, types.ErrOutOfRange("interval")
		}
		return types.Span{Days: micros / types.Day, Micros: micros % types.Day}.Value()
	}).pure()
	scalar("age", two, tInterval, func(c *Call, a []value) (value, error) { return c.age(t, a[0], a[1]) }).zoned()
	scalar("age", signature{t}, tInterval, func(c *Call, a []value) (value, error) {
		today, err := c.fromMoment(t, types.Wall(c.format().Started()).Truncate(24*time.Hour))
		if err != nil {
			return null, err
		}
		return c.age(t, today, a[0])
	}).depends(OnClock | OnZone).stable()
	setOf("generate_series", signature{t, t, tInterval}, t, func(c *Call, a []value) (RowSource, error) {
		zero, _ := types.Span{}.Value()
		return c.series(t, a, tInterval.Compare(a[2], zero), func(x, step value) (value, error) { return add(c, x, step, 1) })
	}).zoned()
	scalar("date_bin", signature{tInterval, t, t}, t, dateBin).pure().on(since(14))
}

func daysIn(year int, month time.Month) int {
	return time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
}

// addToTimestamp adds months and then days by the calendar of zone, and then the rest as time elapsed.
func addToTimestamp(v value, s types.Span, sign int64, zone *time.Location) (_ value, err error) {
	if types.IsInfinite(tTimestamp, v) {
		return v, nil
	}
	for _, step := range [...]struct{ months, days int }{{months: int(sign * s.Months)}, {days: int(sign * s.Days)}} {
		if step.months+step.days == 0 {
			continue
		}
		wall := types.Wall(types.TimestampTime(v).In(zone))
		year, month, day := wall.Date()
		tooMany := max(0, day-daysIn(year, month+time.Month(step.months)))
		if v, err = types.TimestampOf(types.InZone(wall.AddDate(0, step.months, step.days-tooMany), zone)); err != nil {
			return null, err
		}
	}
	return types.CheckTimestamp(addSigned(v.Int(), s.Micros, sign))
}

func addSigned(x, y, sign int64) (int64, bool) {
	if sign < 0 {
		return types.SubInts(x, y)
	}
	return types.AddInts(x, y)
}

// age subtracts field by field, and borrows the days of the earlier one's month.
func (c *Call) age(t *types.Type, x, y value) (value, error) {
	if types.IsInfinite(t, x) || types.IsInfinite(t, y) {
		return null, types.ErrOutOfRange("timestamp")
	}
	late, early, sign := c.moment(t, x), c.moment(t, y), int64(1)
	if late.Before(early) {
		late, early, sign = early, late, -1
	}
	s := types.Span{
		Months: int64(12*(late.Year()-early.Year()) + int(late.Month()-early.Month())),
		Days:   int64(late.Day() - early.Day()), Micros: types.ClockOf(late) - types.ClockOf(early),
	}
	if s.Micros < 0 {
		s.Micros, s.Days = s.Micros+types.Day, s.Days-1
	}
	if s.Days < 0 {
		s.Days, s.Months = s.Days+int64(daysIn(early.Year(), early.Month())), s.Months-1
	}
	return addSpans(types.Span{}, s, sign)
}

func dateBin(_ *Call, a []value) (value, error) {
	s := types.SpanOf(a[0])
	days, daysOK := types.MulInts(s.Days, types.Day)
	stride, strideOK := types.AddInts(days, s.Micros)
	elapsed, elapsedOK := types.SubInts(a[1].Int(), a[2].Int())
	switch {
	case types.IsInfinite(tTimestamp, a[1]):
		return a[1], nil
	case s.Months != 0:
		return null, pgerr.New(pgerr.FeatureNotSupported, "timestamps cannot be binned into intervals containing months or years")
	case !daysOK || !strideOK || !elapsedOK || types.IsInfinite(tTimestamp, a[2]):
		return null, types.ErrOutOfRange("interval")
	case stride <= 0:
		return null, pgerr.New(pgerr.DatetimeFieldOverflow, "stride must be greater than zero")
	}
	if elapsed %= stride; elapsed < 0 {
		elapsed += stride
	}
	return types.CheckTimestamp(types.SubInts(a[1].Int(), elapsed))
}

func intervalArithmetic() {
	one := signature{tInterval}
	additive(tInterval, tInterval, tInterval, func(_ *Call, x, y value, sign int64) (value, error) {
		return addSpans(types.SpanOf(x), types.SpanOf(y), sign)
	})
	operator("-", one, tInterval, func(_ *Call, a []value) (value, error) {
		return addSpans(types.Span{}, types.SpanOf(a[0]), -1)
	}).pure()
	times := func(_ *Call, a []value) (value, error) {
		return scaleSpan(a[0], func(n int64) float64 { return float64(n) * a[1].Float() })
	}
	operator("*", signature{tInterval, tFloat8}, tInterval, times).pure()
	operator("*", signature{tFloat8, tInterval}, tInterval, swapped(times)).pure()
	operator("/", signature{tInterval, tFloat8}, tInterval, func(_ *Call, a []value) (value, error) {
		return divideSpan(a[0], a[1].Float())
	}).pure()
	for name, justify := range map[string]func(types.Span) types.Span{"justify_hours": justifyHours, "justify_days": justifyDays, "justify_interval": justifySpan} {
		scalar(name, one, tInterval, func(_ *Call, a []value) (value, error) {
			return justify(types.SpanOf(a[0])).Value()
		}).pure()
	}
	fold("sum", tInterval, addIntervals).pure()
	aggregate("avg", one, tInterval, func(*Call) Aggregate {
		return &intervalMean{folded: folded{combine: addIntervals}}
	}).pure()
}

func addIntervals(x, y value) (value, error) { return addSpans(types.SpanOf(x), types.SpanOf(y), 1) }

func addSpans(x, y types.Span, sign int64) (value, error) {
	micros, ok := addSigned(x.Micros, y.Micros, sign)
	if !ok {
		return null, types.ErrOutOfRange("interval")
	}
	return types.Span{Months: x.Months + sign*y.Months, Days: x.Days + sign*y.Days, Micros: micros}.Value()
}

func divideSpan(v value, divisor float64) (value, error) {
	if divisor == 0 {
		return null, errDivisionByZero()
	}
	return scaleSpan(v, func(n int64) float64 { return float64(n) / divisor })
}

// scaleSpan scales each part. A fraction of a month spills into days, and one of a day into the time.
func scaleSpan(v value, scale func(int64) float64) (value, error) {
	round := func(x float64) float64 { return math.RoundToEven(x*1e6) / 1e6 }
	s := types.SpanOf(v)
	months, monthFraction := math.Modf(scale(s.Months))
	days, dayFraction := math.Modf(scale(s.Days))
	spilled, spilledFraction := math.Modf(round(30 * monthFraction))
	seconds := round((dayFraction + spilledFraction) * 86400)
	carried := math.Trunc(seconds / 86400)
	micros := math.RoundToEven(scale(s.Micros) + (seconds-86400*carried)*1e6)
	if fits := math.Abs(months)+math.Abs(days)+math.Abs(micros) < 1<<63; !fits { // as it is not for NaN
		return null, types.ErrOutOfRange("interval")
	}
	return types.Span{Months: int64(months), Days: int64(days + spilled + carried), Micros: int64(micros)}.Value()
}

// carry moves whole units from small to large, and leaves the two with the same sign.
func carry(large, small *int64, unit int64) {
	*large, *small = *large+*small/unit, *small%unit
	if *large > 0 && *small < 0 {
		*large, *small = *large-1, *small+unit
	} else if *large < 0 && *small > 0 {
		*large, *small = *large+1, *small-unit
	}
}

func justifyHours(s types.Span) types.Span { carry(&s.Days, &s.Micros, types.Day); return s }
func justifyDays(s types.Span) types.Span  { carry(&s.Months, &s.Days, 30); return s }

func justifySpan(s types.Span) types.Span {
	return justifyDays(justifyHours(types.Span{Days: 30*s.Months + s.Days, Micros: s.Micros}))
}

type intervalMean struct {
	folded
	n float64
}

func (m *intervalMean) Add(a []value) error { m.n++; return m.folded.Add(a) }

func (m *intervalMean) Result() (value, error) {
	if m.n == 0 {
		return null, nil
	}
	return divideSpan(m.state, m.n)
}
