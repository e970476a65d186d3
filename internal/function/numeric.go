package function

import (
	"strconv"
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/pgknn/pgknn/internal/types"
)

// PostgreSQL gives an inexact numeric at least minDigits significant digits and
// at most maxInexactScale decimals.
const (
	minDigits       = 16
	maxInexactScale = 1000
)

// exactly is for results that need no rounding. Invalid operations give NaN.
var exactly = apd.Context{MaxExponent: apd.MaxExponent, MinExponent: apd.MinExponent}

var numericZero, numericOne = intNumeric(0), intNumeric(1)

func intNumeric(n int64) value { return types.NewStr(strconv.FormatInt(n, 10)) }

// setDecimal sets d to a numeric, with its scale, and returns d.
func setDecimal(d *apd.Decimal, v value) *apd.Decimal {
	negative, whole, fraction := types.SplitNumeric(v)
	d.Form, d.Negative, d.Exponent = apd.Finite, negative, -int32(len(fraction))
	switch {
	case v == types.NumericNaN:
		d.Form = apd.NaN
	case !types.IsFiniteNumeric(v):
		d.Form = apd.Infinite
	case len(whole)+len(fraction) > 18:
		d.Coeff.SetString(whole+fraction, 10)
	default:
		var n int64
		for _, digits := range [...]string{whole, fraction} {
			for i := range len(digits) {
				n = 10*n + int64(digits[i]-'0')
			}
		}
		d.Coeff.SetInt64(n)
	}
	return d
}

// arithmeticWork is about that of adding a numeric, most of which is to read its digits.
func arithmeticWork(v value) int { return len(v.Str()) * (1 + len(v.Str())/1000) }

func toDecimal(v value) *apd.Decimal { return setDecimal(new(apd.Decimal), v) }

func fromDecimal(d *apd.Decimal) (value, error) {
	switch d.Form {
	case apd.Finite:
		return types.NewNumeric(d.Negative, d.Coeff.String(), -int(d.Exponent))
	case apd.Infinite:
		return withSign(types.NumericInf, d.Negative), nil
	}
	return types.NumericNaN, nil
}

// numericSign is -1, 0 or 1, and 1 for NaN.
func numericSign(v value) int { return tNumeric.Compare(v, numericZero) }

func numericScale(v value) int {
	_, _, fraction := types.SplitNumeric(v)
	return len(fraction)
}

// withSign returns the magnitude of v, negated if negative.
func withSign(v value, negative bool) value {
	s := strings.TrimPrefix(v.Str(), "-")
	if negative && v != types.NumericNaN && numericSign(v) != 0 {
		s = "-" + s
	}
	return types.NewStr(s)
}

type decimalOp func(c *apd.Context, result, x, y *apd.Decimal) (apd.Condition, error)

func (op decimalOp) apply(x, y value) (value, error) {
	var result apd.Decimal
	if _, err := op(&exactly, &result, toDecimal(x), toDecimal(y)); err != nil {
		return null, types.ErrNumericOverflow()
	}
	return fromDecimal(&result)
}

var (
	addNumerics = decimalOp((*apd.Context).Add).apply
	subNumerics = decimalOp((*apd.Context).Sub).apply
	mulNumerics = decimalOp((*apd.Context).Mul).apply
)

// leadingGroup returns the position and value of a numeric's first digit in base 10,000.
func leadingGroup(v value) (weight, digit int) {
	_, whole, fraction := types.SplitNumeric(v)
	digits := "000"[:-len(whole)&3] + whole + fraction + "000"
	for weight = (len(whole) - 1) / 4; len(digits) >= 4; weight, digits = weight-1, digits[4:] {
		if digit, _ = strconv.Atoi(digits[:4]); digit != 0 {
			return weight, digit
		}
	}
	return 0, 0
}

// inexactScale returns the scale for a result that wants that many decimals, given its arguments.
func inexactScale(wanted int, args ...value) int {
	for _, v := range args {
		wanted = max(wanted, numericScale(v))
	}
	return min(max(wanted, 0), maxInexactScale)
}

// quotientScale is the scale that PostgreSQL gives x / y.
func quotientScale(x, y value) int {
	xWeight, xDigit := leadingGroup(x)
	yWeight, yDigit := leadingGroup(y)
	if xDigit <= yDigit {
		xWeight--
	}
	return inexactScale(minDigits-4*(xWeight-yWeight), x, y)
}

func divNumerics(x, y value) (value, error) { return divideToScale(x, y, quotientScale(x, y), false) }

func powerOfTen(n int) *apd.BigInt {
	return new(apd.BigInt).Exp(apd.NewBigInt(10), apd.NewBigInt(int64(n)), nil)
}

// divideToScale returns x / y, rounded or truncated to that many decimals.
func divideToScale(x, y value, scale int, truncate bool) (value, error) {
	p, q := toDecimal(x), toDecimal(y)
	switch {
	case p.Form == apd.NaN || q.Form == apd.NaN || (p.Form == apd.Infinite && q.Form == apd.Infinite):
		return types.NumericNaN, nil
	case q.IsZero():
		return null, errDivisionByZero()
	case p.Form == apd.Infinite:
		return withSign(x, p.Negative != q.Negative), nil
	case q.Form == apd.Infinite:
		return numericZero, nil
	}
	if shift := scale + int(p.Exponent-q.Exponent); shift >= 0 {
		p.Coeff.Mul(&p.Coeff, powerOfTen(shift))
	} else {
		q.Coeff.Mul(&q.Coeff, powerOfTen(-shift))
	}
	var quotient, rest apd.BigInt
	quotient.QuoRem(&p.Coeff, &q.Coeff, &rest)
	if !truncate && rest.Lsh(&rest, 1).Cmp(&q.Coeff) >= 0 {
		quotient.Add(&quotient, apd.NewBigInt(1))
	}
	return types.NewNumeric(p.Negative != q.Negative, quotient.String(), scale)
}

func modNumerics(x, y value) (value, error) {
	quotient, err := divideToScale(x, y, 0, true)
	switch {
	case err != nil || !types.IsFiniteNumeric(quotient):
		return types.NumericNaN, err
	case !types.IsFiniteNumeric(y):
		return x, nil
	}
	whole, err := mulNumerics(quotient, y)
	if err != nil {
		return null, err
	}
	return subNumerics(x, whole)
}

// roundToward returns the nearest integer to v in the direction of sign.
func roundToward(v value, sign int) (value, error) {
	whole, err := types.RoundNumeric(v, 0, true)
	if err != nil || tNumeric.Compare(v, whole) != sign {
		return whole, err
	}
	return addNumerics(whole, intNumeric(int64(sign)))
}

// numericFloat returns the float nearest to a numeric, which may be 0 or infinite.
func numericFloat(v value) float64 {
	x, _ := strconv.ParseFloat(v.Str(), 64)
	return x
}

// fewPlaces is the condition that rounding is within the limit that older releases put on it.
func fewPlaces(_ *Call, a []value) bool { return max(a[1].Int(), -a[1].Int()) <= 2000 }

// ofTwo adapts a function of two values.
func ofTwo(op func(x, y value) (value, error)) evaluator {
	return func(_ *Call, a []value) (value, error) { return op(a[0], a[1]) }
}

func init() {
	one, two := signature{tNumeric}, signature{tNumeric, tNumeric}
	operator("+", two, tNumeric, ofTwo(addNumerics)).pure().costs(20)
	operator("-", two, tNumeric, ofTwo(subNumerics)).pure().costs(20)
	operator("*", two, tNumeric, ofTwo(mulNumerics)).pure().costs(20)
	operator("/", two, tNumeric, ofTwo(divNumerics)).pure().costs(50)
	operator("%", two, tNumeric, ofTwo(modNumerics)).pure().costs(80).alias("mod")
	operator("+", one, tNumeric, firstArg).pure()
	operator("-", one, tNumeric, func(_ *Call, a []value) (value, error) {
		return withSign(a[0], numericSign(a[0]) > 0), nil
	}).pure()
	operator("@", one, tNumeric, func(_ *Call, a []value) (value, error) {
		return withSign(a[0], false), nil
	}).pure().alias("abs")
	scalar("div", two, tNumeric, func(_ *Call, a []value) (value, error) {
		return divideToScale(a[0], a[1], 0, true)
	}).pure()
	scalar("ceil", one, tNumeric, func(_ *Call, a []value) (value, error) {
		return roundToward(a[0], 1)
	}).pure().rises().alias("ceiling")
	scalar("floor", one, tNumeric, func(_ *Call, a []value) (value, error) {
		return roundToward(a[0], -1)
	}).pure().rises()
	for name, truncate := range map[string]bool{"round": false, "trunc": true} {
		scalar(name, one, tNumeric, func(_ *Call, a []value) (value, error) {
			return types.RoundNumeric(a[0], 0, truncate)
		}).pure().rises()
		scalar(name, signature{tNumeric, tInt4}, tNumeric, func(_ *Call, a []value) (value, error) {
			return types.RoundNumeric(a[0], int(a[1].Int()), truncate)
		}).pure().when(fewPlaces).rises()
	}
	scalar("sign", one, tNumeric, func(_ *Call, a []value) (value, error) {
		if a[0] == types.NumericNaN {
			return a[0], nil
		}
		return intNumeric(int64(numericSign(a[0]))), nil
	}).pure()
	scalar("trim_scale", one, tNumeric, func(_ *Call, a []value) (value, error) {
		return types.TrimScale(a[0]), nil
	}).pure()
	scalar("scale", one, tInt4, func(_ *Call, a []value) (value, error) {
		if !types.IsFiniteNumeric(a[0]) {
			return null, nil
		}
		return okInt(numericScale(a[0]))
	}).pure()
}
