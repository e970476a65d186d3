package function

import (
	"cmp"
	"math"
	"math/big"

	"github.com/cockroachdb/apd/v3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Roots, logarithms and powers of numeric, to the scales that PostgreSQL 15 chooses.

const (
	costInexact = 2000
	// maxInexactDigits bounds the time of one call, which cannot be cancelled.
	maxInexactDigits = 1500
	guardDigits      = 12
)

func init() {
	one, two := signature{tNumeric}, signature{tNumeric, tNumeric}
	for name, f := range map[string]func(value) (value, error){"sqrt": numericRoot, "exp": numericExp, "ln": numericLn} {
		scalar(name, one, tNumeric, func(_ *Call, a []value) (value, error) {
			return f(a[0])
		}).pure().costs(costInexact)
	}
	scalar("log", one, tNumeric, func(_ *Call, a []value) (value, error) {
		return numericLog(intNumeric(10), a[0])
	}).pure().costs(costInexact).alias("log10")
	scalar("log", two, tNumeric, ofTwo(numericLog)).pure().costs(costInexact)
	operator("^", two, tNumeric, ofTwo(numericPower)).pure().when(sameScaleOfPower).
		costs(costInexact).alias("power", "pow")
	scalar("width_bucket", signature{tNumeric, tNumeric, tNumeric, tInt4}, tInt4, numericBucket).pure().on(since(18))
	scalar("factorial", signature{tInt8}, tNumeric, func(_ *Call, a []value) (value, error) {
		const largest = 32177 // whose factorial fits a numeric
		switch n := a[0].Int(); {
		case n < 0:
			return null, pgerr.New(pgerr.NumericValueOutOfRange, "factorial of a negative number is undefined")
		case n > largest:
			return null, types.ErrNumericOverflow()
		default:
			return okStr(new(apd.BigInt).MulRange(1, n).String())
		}
	}).pure()
}

// inexact returns a result of about 10^magnitude, rounded to that scale.
func inexact(magnitude float64, scale int, compute func(bits uint) *big.Float) (value, error) {
	switch digits := magnitude + float64(scale); {
	case magnitude > types.MaxNumericDigits:
		return null, types.ErrNumericOverflow()
	case digits > maxInexactDigits:
		return null, pgerr.New(pgerr.ProgramLimitExceeded, "an inexact numeric result can have at most %d digits", maxInexactDigits)
	case digits < -2:
		return types.RoundNumeric(numericZero, scale, false)
	}
	// Rounding first to a few more digits makes a result that should end in 5 do so.
	digits := int(magnitude) + scale + guardDigits
	const guardBits = 96
	result := compute(uint(float64(digits)*math.Ln10/math.Ln2) + guardBits)
	v, err := tNumeric.Parse(result.Text('e', digits), nil)
	if err != nil {
		return null, err
	}
	return types.RoundNumeric(v, scale, false)
}

// approximateLn returns the logarithm of a finite numeric's magnitude, even if that is beyond a float.
func approximateLn(v value) float64 {
	if x := math.Abs(numericFloat(v)); x > 0.9 && x < 1.1 {
		excess, _ := subNumerics(withSign(v, false), numericOne)
		return math.Log1p(numericFloat(excess))
	} else if x > 1e-300 && x < 1e300 {
		return math.Log(x)
	}
	weight, digit := leadingGroup(v)
	return math.Log(float64(digit)) + float64(4*weight)*math.Ln10
}

// lnMagnitude returns the power of ten of a positive numeric's logarithm, as PostgreSQL estimates it.
func lnMagnitude(v value) int {
	if x := numericFloat(v); x < 0.9 || x > 1.1 {
		return int(math.Log10(math.Abs(approximateLn(v))))
	}
	excess, _ := subNumerics(v, numericOne)
	weight, digit := leadingGroup(excess)
	return 4*weight + len(intNumeric(int64(digit)).Str()) - 1
}

func numericRoot(v value) (value, error) {
	weight, _ := leadingGroup(v)
	return rootToScale(v, inexactScale(minDigits-2*weight-1, v))
}

func rootToScale(v value, scale int) (value, error) {
	switch {
	case numericSign(v) < 0:
		return null, errNegativeRoot()
	case !types.IsFiniteNumeric(v):
		return v, nil
	}
	// The integer root of enough digits is the true one truncated, from which rounding is exact.
	d := toDecimal(v)
	decimals := max(scale+1, numericScale(v))
	d.Coeff.Sqrt(d.Coeff.Mul(&d.Coeff, powerOfTen(2*decimals+int(d.Exponent))))
	root, err := types.NewNumeric(false, d.Coeff.String(), decimals)
	if err != nil {
		return null, err
	}
	return types.RoundNumeric(root, scale, false)
}

func numericExp(v value) (value, error) {
	if v == types.NumericNegInf {
		return numericZero, nil
	} else if !types.IsFiniteNumeric(v) {
		return v, nil
	}
	magnitude := max(numericFloat(v)*math.Log10E, -2*maxInexactScale)
	return inexact(magnitude, inexactScale(minDigits-int(min(magnitude, maxInexactScale)), v), func(bits uint) *big.Float {
		return realExp(toReal(v, bits), bits)
	})
}

func numericLn(v value) (value, error) {
	if err := checkLogarithm(numericSign(v)); err != nil || !types.IsFiniteNumeric(v) {
		return v, err
	}
	magnitude := lnMagnitude(v)
	return inexact(float64(magnitude), inexactScale(minDigits-magnitude, v), func(bits uint) *big.Float {
		return realLn(v, bits)
	})
}

// specialNumeric returns the result of a function with a NaN or infinite argument.
func specialNumeric(x float64) (value, error) {
	return tNumeric.Parse(tFloat8.Text(types.NewFloat(x), nil), nil)
}

func numericLog(base, v value) (value, error) {
	if base == types.NumericNaN || v == types.NumericNaN {
		return types.NumericNaN, nil
	}
	if err := checkLogarithm(min(numericSign(base), numericSign(v))); err != nil {
		return null, err
	}
	switch {
	case !types.IsFiniteNumeric(base) || !types.IsFiniteNumeric(v):
		return specialNumeric(math.Abs(math.Log(numericFloat(v)) / math.Log(numericFloat(base))))
	case tNumeric.Compare(base, numericOne) == 0:
		return null, errDivisionByZero()
	}
	magnitude := lnMagnitude(v) - lnMagnitude(base)
	return inexact(float64(magnitude), inexactScale(minDigits-magnitude, base, v), func(bits uint) *big.Float {
		return newReal(bits).Quo(realLn(v, bits), realLn(base, bits))
	})
}

// sameScaleOfPower is the condition that the upstream gives a power as many decimals. Version 16 gave
// integer powers more. For the others it estimates the result's length, which is in doubt near a power of ten.
func sameScaleOfPower(c *Call, a []value) bool {
	if numericScale(types.TrimScale(a[1])) == 0 {
		return c.upstreamBefore(16)
	}
	magnitude := approximateLn(a[0]) * numericFloat(a[1]) * math.Log10E
	return math.Abs(magnitude) < 0.5 || math.Abs(magnitude-math.Round(magnitude)) > 1e-4
}

func numericPower(base, exponent value) (value, error) {
	y := numericFloat(exponent)
	if err := checkPower(float64(numericSign(base)), y); err != nil {
		return null, err
	}
	if !types.IsFiniteNumeric(base) || !types.IsFiniteNumeric(exponent) {
		return specialNumeric(math.Pow(numericFloat(base), y))
	}
	scale := inexactScale(minDigits, base)
	switch {
	case numericSign(exponent) == 0:
		return types.RoundNumeric(numericOne, scale, false)
	case numericSign(base) == 0:
		return types.RoundNumeric(numericZero, scale, false)
	case math.IsInf(y, 0):
		return null, types.ErrNumericOverflow()
	}
	magnitude := max(approximateLn(base)*y*math.Log10E, -2*maxInexactScale)
	if numericScale(types.TrimScale(exponent)) > 0 || math.Abs(y) > math.MaxInt32 {
		scale = inexactScale(minDigits-int(min(magnitude, maxInexactScale)), base, exponent)
	}
	return inexact(magnitude, scale, func(bits uint) *big.Float {
		power := realExp(newReal(bits).Mul(realLn(base, bits), toReal(exponent, bits)), bits)
		_, whole, _ := types.SplitNumeric(exponent)
		isOdd := (whole[len(whole)-1]-'0')%2 == 1
		if numericSign(base) < 0 && isOdd {
			power.Neg(power)
		}
		return power
	})
}

// calculator does numeric arithmetic, and keeps the first error for the end.
type calculator struct{ err error }

func (c *calculator) do(op func(x, y value) (value, error), x, y value) value {
	return c.keep(op(x, y))
}

// keep returns a result, or 1 in place of one that failed.
func (c *calculator) keep(v value, err error) value {
	if err != nil {
		c.err, v = cmp.Or(c.err, err), numericOne
	}
	return v
}

func numericBucket(_ *Call, a []value) (value, error) {
	return widthBucket(tNumeric, a, numericFloat, func() (int64, error) {
		var c calculator
		offset := c.do(mulNumerics, c.do(subNumerics, a[0], a[1]), intNumeric(a[3].Int()))
		n := c.do(func(x, y value) (value, error) { return divideToScale(x, y, 0, true) }, offset, c.do(subNumerics, a[2], a[1]))
		return int64(numericFloat(n)), c.err
	})
}
