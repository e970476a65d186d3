package function

import (
	"math"
	"math/bits"

	"github.com/cockroachdb/apd/v3"

	"github.com/pgknn/pgknn/internal/types"
)

func init() {
	for _, args := range []signature{nil, {tAny}} {
		aggregate("count", args, tInt8, func(*Call) Aggregate { return new(rowCount) }).pure()
	}
	for _, t := range (signature{tInt2, tInt4, tInt8, tFloat4, tFloat8, tNumeric, tOID, tText, types.Bpchar, types.TID, tAnyArray}) {
		registerMinMax(t)
	}
	for _, t := range integerTypes {
		sum := tInt8
		if t == tInt8 {
			sum = tNumeric
		}
		aggregate("sum", signature{t}, sum, func(*Call) Aggregate { return &intSum{narrow: sum == tInt8} }).pure()
		aggregate("avg", signature{t}, tNumeric, func(*Call) Aggregate { return &intSum{mean: true} }).pure()
		fold("bit_and", t, func(x, y value) (value, error) { return types.NewInt(x.Int() & y.Int()), nil }).pure()
		fold("bit_or", t, func(x, y value) (value, error) { return types.NewInt(x.Int() | y.Int()), nil }).pure()
		fold("bit_xor", t, func(x, y value) (value, error) {
			return types.NewInt(x.Int() ^ y.Int()), nil
		}).pure().on(since(14))
	}
	for _, t := range floatTypes {
		aggregate("avg", signature{t}, tFloat8, func(*Call) Aggregate {
			return &floatSum{mean: true}
		}).pure().when(moderateFloats)
	}
	fold("sum", tFloat4, func(x, y value) (value, error) { return addFloats(tFloat4, x.Float(), y.Float()) }).pure()
	aggregate("sum", signature{tFloat8}, tFloat8, func(*Call) Aggregate {
		return &floatSum{sum: math.Copysign(0, -1)}
	}).pure()
	aggregate("sum", signature{tNumeric}, tNumeric, func(c *Call) Aggregate {
		return &numericSum{pace: pacer{call: c}}
	}).pure()
	aggregate("avg", signature{tNumeric}, tNumeric, func(c *Call) Aggregate {
		return &numericSum{pace: pacer{call: c}, mean: true}
	}).pure()
	fold("bool_and", tBool, func(x, y value) (value, error) {
		return okBool(x.Bool() && y.Bool())
	}).pure().alias("every")
	fold("bool_or", tBool, func(x, y value) (value, error) { return okBool(x.Bool() || y.Bool()) }).pure()
	for _, t := range (signature{tText, tBytea}) {
		aggregate("string_agg", signature{t, t}, t, func(*Call) Aggregate {
			return new(stringAgg)
		}).pure().onNull().collects()
	}
}

type rowCount int64

func (n *rowCount) Add([]value) error      { *n++; return nil }
func (n *rowCount) Remove([]value) bool    { *n--; return true }
func (n *rowCount) Result() (value, error) { return types.NewInt(int64(*n)), nil }

func (n *rowCount) AddColumn(column []value, rows int) error {
	for i := range column {
		if column[i].IsNull() {
			rows--
		}
	}
	*n += rowCount(rows)
	return nil
}

// fold registers the aggregate that combines its values from left to right.
func fold(name string, t *types.Type, combine func(x, y value) (value, error)) *Func {
	return aggregate(name, signature{t}, t, func(*Call) Aggregate { return &folded{combine: combine} })
}

type folded struct {
	combine func(x, y value) (value, error)
	state   value
}

func (f *folded) Add(a []value) (err error) {
	if f.state.IsNull() {
		f.state = a[0]
	} else {
		f.state, err = f.combine(f.state, a[0])
	}
	return err
}

func (f *folded) Result() (value, error) { return f.state, nil }

func registerMinMax(t *types.Type) {
	for name, sign := range map[string]int{"min": -1, "max": 1} {
		aggregate(name, signature{t}, t, func(c *Call) Aggregate {
			if t == tAnyArray {
				return &extremum{t: c.Args[0], sign: sign}
			}
			return &extremum{t: t, sign: sign}
		}).depends(OnOrder).Extreme = sign
	}
}

type extremum struct {
	t    *types.Type
	sign int
	best value
}

// Add keeps the last of equal values, such as 1.0 and 1.00, as PostgreSQL does for all but char(n).
func (e *extremum) Add(a []value) error {
	if e.t.Compare == nil {
		return errNoComparison(e.t)
	}
	if e.best.IsNull() {
		e.best = a[0]
	} else if order := e.sign * e.t.Compare(a[0], e.best); order > 0 || (order == 0 && e.t != types.Bpchar) {
		e.best = a[0]
	}
	return nil
}

func (e *extremum) Result() (value, error) { return e.best, nil }

// intSum adds integers in 128 bits, which no count of rows can overflow.
type intSum struct {
	high, n      int64
	low          uint64
	narrow, mean bool // the result is a bigint, or the mean
}

func (s *intSum) Add(a []value) error {
	var carry uint64
	s.low, carry = bits.Add64(s.low, uint64(a[0].Int()), 0)
	s.high += a[0].Int()>>63 + int64(carry)
	s.n++
	return nil
}

func (s *intSum) Remove(a []value) bool {
	var borrow uint64
	s.low, borrow = bits.Sub64(s.low, uint64(a[0].Int()), 0)
	s.high -= a[0].Int()>>63 + int64(borrow)
	s.n--
	return true
}

func (s *intSum) Result() (value, error) {
	switch {
	case s.n == 0:
		return null, nil
	case s.narrow:
		return checkInt(tInt8, int64(s.low), s.high == int64(s.low)>>63)
	}
	total := apd.NewBigInt(s.high)
	total.Add(total.Lsh(total, 64), new(apd.BigInt).SetUint64(s.low))
	if s.mean {
		return divNumerics(types.NewStr(total.String()), intNumeric(s.n))
	}
	return okStr(total.String())
}

// floatSum adds from left to right. A sum starts from -0, which changes no value; a mean from 0.
type floatSum struct {
	sum  float64
	n    int64
	mean bool
}

func (s *floatSum) Add(a []value) error { return s.AddColumn(a, 1) }

func (s *floatSum) AddColumn(column []value, _ int) error {
	sum, n := s.sum, s.n
	for i := range column {
		if column[i].IsNull() {
			continue
		}
		before, x := sum, column[i].Float()
		if sum, n = sum+x, n+1; math.Abs(sum) > math.MaxFloat64 {
			if _, err := addFloats(tFloat8, before, x); err != nil {
				return err
			}
		}
	}
	s.sum, s.n = sum, n
	return nil
}

func (s *floatSum) Result() (value, error) {
	switch {
	case s.n == 0:
		return null, nil
	case s.mean:
		return okFloat(s.sum / float64(s.n))
	}
	return okFloat(s.sum)
}

type numericSum struct {
	sum, next apd.Decimal
	n         int64
	finest    int64 // how many of the values have the sum's scale
	mean      bool
	pace      pacer
}

func (s *numericSum) Add(a []value) error {
	if s.pace.stopsAfter(arithmeticWork(a[0]) + s.sum.Coeff.BitLen()) {
		return s.pace.err
	}
	s.n++
	if exponent := setDecimal(&s.next, a[0]).Exponent; exponent < s.sum.Exponent {
		s.finest = 1
	} else if exponent == s.sum.Exponent {
		s.finest++
	}
	if _, err := exactly.Add(&s.sum, &s.sum, &s.next); err != nil {
		return types.ErrNumericOverflow()
	}
	return nil
}

// Remove gives up if the sum's scale might shrink, as it has that of its most precise value.
func (s *numericSum) Remove(a []value) bool {
	if setDecimal(&s.next, a[0]).Exponent == s.sum.Exponent {
		s.finest--
	}
	s.n--
	_, err := exactly.Sub(&s.sum, &s.sum, &s.next)
	return err == nil && s.finest > 0 && s.sum.Form == apd.Finite
}

func (s *numericSum) Result() (value, error) {
	if s.n == 0 {
		return null, nil
	}
	sum, err := fromDecimal(&s.sum)
	if err != nil || !s.mean {
		return sum, err
	}
	return divNumerics(sum, intNumeric(s.n))
}

type stringAgg struct {
	text    []byte
	started bool
}

func (s *stringAgg) Add(a []value) error {
	if a[0].IsNull() {
		return nil
	}
	if s.started {
		s.text = append(s.text, a[1].Str()...)
	}
	s.text, s.started = append(s.text, a[0].Str()...), true
	return checkSize(len(s.text))
}

func (s *stringAgg) Result() (value, error) {
	if !s.started {
		return null, nil
	}
	if err := admitValue(len(s.text)); err != nil {
		return null, err
	}
	return okStr(string(s.text))
}
