package function

import (
	"math"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func errOutOfRange(t *types.Type) error {
	return pgerr.New(pgerr.NumericValueOutOfRange, "%s out of range", t.SQLName)
}

func errDivisionByZero() error { return pgerr.New(pgerr.DivisionByZero, "division by zero") }

// wrapInt keeps the bits of n that fit the integer type t.
func wrapInt(t *types.Type, n int64) int64 {
	unused := uint(64-8*t.Width) & 63
	return n << unused >> unused
}

// fitInt returns n as a value of the integer type t.
func fitInt(t *types.Type, n int64) (value, error) { return checkInt(t, n, true) }

// checkInt is fitInt for a result that, unless ok, overflowed even 64 bits.
func checkInt(t *types.Type, n int64, ok bool) (value, error) {
	if !ok || wrapInt(t, n) != n {
		return null, errOutOfRange(t)
	}
	return types.NewInt(n), nil
}

// checkFloat refuses an infinity or a zero that only rounding can have caused.
func checkFloat(x float64, mayBeInf, mayBeZero bool) (value, error) {
	switch {
	case !mayBeInf && math.IsInf(x, 0):
		return null, pgerr.New(pgerr.NumericValueOutOfRange, "value out of range: overflow")
	case !mayBeZero && x == 0:
		return null, pgerr.New(pgerr.NumericValueOutOfRange, "value out of range: underflow")
	}
	return okFloat(x)
}

func init() {
	for _, left := range integerTypes {
		for _, right := range integerTypes {
			result := left
			if right.Width > left.Width {
				result = right
			}
			integerArithmetic(signature{left, right}, result)
		}
		integerFunctions(left)
	}
	for _, left := range floatTypes {
		for _, right := range floatTypes {
			result := tFloat8
			if left == right {
				result = left
			}
			floatArithmetic(signature{left, right}, result)
		}
		one := signature{left}
		operator("+", one, left, firstArg).pure()
		operator("-", one, left, func(_ *Call, a []value) (value, error) { return okFloat(-a[0].Float()) }).pure()
		operator("@", one, left, func(_ *Call, a []value) (value, error) {
			return okFloat(math.Abs(a[0].Float()))
		}).pure().alias("abs")
	}
}

func integerArithmetic(args signature, t *types.Type) {
	operator("+", args, t, func(_ *Call, a []value) (value, error) {
		n, ok := types.AddInts(a[0].Int(), a[1].Int())
		return checkInt(t, n, ok)
	}).pure()
	operator("-", args, t, func(_ *Call, a []value) (value, error) {
		n, ok := types.SubInts(a[0].Int(), a[1].Int())
		return checkInt(t, n, ok)
	}).pure()
	operator("*", args, t, func(_ *Call, a []value) (value, error) {
		n, ok := types.MulInts(a[0].Int(), a[1].Int())
		return checkInt(t, n, ok)
	}).pure()
	operator("/", args, t, func(_ *Call, a []value) (value, error) {
		x, y := a[0].Int(), a[1].Int()
		if y == 0 {
			return null, errDivisionByZero()
		}
		return checkInt(t, x/y, x != math.MinInt64 || y != -1)
	}).pure()
}

func integerFunctions(t *types.Type) {
	one, two := signature{t}, signature{t, t}
	abs := func(n int64) (value, error) { return checkInt(t, max(n, -n), n != math.MinInt64) }
	operator("+", one, t, firstArg).pure()
	operator("-", one, t, func(_ *Call, a []value) (value, error) {
		return checkInt(t, -a[0].Int(), a[0].Int() != math.MinInt64)
	}).pure()
	operator("@", one, t, func(_ *Call, a []value) (value, error) { return abs(a[0].Int()) }).pure().alias("abs")
	operator("%", two, t, func(_ *Call, a []value) (value, error) {
		if a[1].Int() == 0 {
			return null, errDivisionByZero()
		}
		return types.NewInt(a[0].Int() % a[1].Int()), nil
	}).pure().alias("mod")

	bitwise := func(symbol string, args signature, op func(x, y int64) int64) {
		operator(symbol, args, t, func(_ *Call, a []value) (value, error) {
			return types.NewInt(wrapInt(t, op(a[0].Int(), a[len(a)-1].Int()))), nil
		}).pure()
	}
	shiftMask := int64(max(32, 8*t.Width) - 1)
	bitwise("~", one, func(x, _ int64) int64 { return ^x })
	bitwise("&", two, func(x, y int64) int64 { return x & y })
	bitwise("|", two, func(x, y int64) int64 { return x | y })
	bitwise("#", two, func(x, y int64) int64 { return x ^ y })
	bitwise("<<", signature{t, tInt4}, func(x, y int64) int64 { return x << (y & shiftMask) })
	bitwise(">>", signature{t, tInt4}, func(x, y int64) int64 { return x >> (y & shiftMask) })

	if t == tInt2 {
		return
	}
	scalar("gcd", two, t, func(_ *Call, a []value) (value, error) {
		return abs(signedGCD(a[0].Int(), a[1].Int()))
	}).pure()
	scalar("lcm", two, t, func(_ *Call, a []value) (value, error) {
		x, y := a[0].Int(), a[1].Int()
		if x == 0 || y == 0 {
			return okInt(0)
		}
		if n, ok := types.MulInts(x/signedGCD(x, y), y); ok {
			return abs(n)
		}
		return null, errOutOfRange(t)
	}).pure()
}

func signedGCD(x, y int64) int64 {
	for y != 0 {
		x, y = y, x%y
	}
	return x
}

// roundFloat rounds x to the precision of t. For the four basic operations on
// float4, rounding twice gives the same as rounding once (Figueroa 1995).
func roundFloat(t *types.Type, x float64) float64 {
	if t.Len == 4 {
		return float64(float32(x))
	}
	return x
}

func eitherInf(x, y float64) bool { return math.IsInf(x, 0) || math.IsInf(y, 0) }

func addFloats(t *types.Type, x, y float64) (value, error) {
	return checkFloat(roundFloat(t, x+y), eitherInf(x, y), true)
}

func floatArithmetic(args signature, t *types.Type) {
	operator("+", args, t, func(_ *Call, a []value) (value, error) {
		return addFloats(t, a[0].Float(), a[1].Float())
	}).pure()
	operator("-", args, t, func(_ *Call, a []value) (value, error) {
		return addFloats(t, a[0].Float(), -a[1].Float())
	}).pure()
	operator("*", args, t, func(_ *Call, a []value) (value, error) {
		x, y := a[0].Float(), a[1].Float()
		return checkFloat(roundFloat(t, x*y), eitherInf(x, y), x == 0 || y == 0)
	}).pure().Scales = 2
	operator("/", args, t, func(c *Call, a []value) (value, error) {
		x, y := a[0].Float(), a[1].Float()
		if math.IsInf(y, 0) && c.upstreamBefore(14) { // it calls the zero an underflow
			return null, ErrDiffers
		}
		if y == 0 && !math.IsNaN(x) {
			return null, errDivisionByZero()
		}
		return checkFloat(roundFloat(t, x/y), math.IsInf(x, 0), x == 0 || math.IsInf(y, 0))
	}).pure().Scales = 1
}
