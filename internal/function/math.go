package function

import (
	"cmp"
	"math"

	"github.com/pgknn/pgknn/internal/libm"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The mathematical functions of double precision.

const radiansPerDegree = math.Pi / 180

func ofFloat(name string, f func(float64) (value, error)) *Func {
	return scalar(name, signature{tFloat8}, tFloat8, func(_ *Call, a []value) (value, error) { return f(a[0].Float()) })
}

// total adapts a function that is defined everywhere.
func total(f func(float64) float64) func(float64) (value, error) {
	return func(x float64) (value, error) { return okFloat(f(x)) }
}

// partial adapts a function that gives NaN where it is not defined.
func partial(f func(float64) float64) func(float64) (value, error) {
	return func(x float64) (value, error) {
		y := f(x)
		if math.IsNaN(y) && !math.IsNaN(x) {
			return null, pgerr.New(pgerr.NumericValueOutOfRange, "input is out of range")
		}
		return okFloat(y)
	}
}

func init() {
	one, two := signature{tFloat8}, signature{tFloat8, tFloat8}
	scalar("pi", nil, tFloat8, always(types.NewFloat(math.Pi))).pure()
	ofFloat("ceil", total(math.Ceil)).pure().rises().alias("ceiling")
	ofFloat("floor", total(math.Floor)).pure().rises()
	ofFloat("round", total(math.RoundToEven)).pure().rises()
	ofFloat("trunc", total(math.Trunc)).pure().rises()
	ofFloat("sign", func(x float64) (value, error) {
		if math.IsNaN(x) {
			return okFloat(0)
		}
		return okFloat(float64(cmp.Compare(x, 0)))
	}).pure()
	ofFloat("radians", func(x float64) (value, error) {
		return checkFloat(x*radiansPerDegree, math.IsInf(x, 0), x == 0)
	}).pure()
	ofFloat("degrees", func(x float64) (value, error) {
		return checkFloat(x/radiansPerDegree, math.IsInf(x, 0), x == 0)
	}).pure()
	operator("|/", one, tFloat8, ofFloat("sqrt", func(x float64) (value, error) {
		if x < 0 {
			return null, errNegativeRoot()
		}
		return okFloat(math.Sqrt(x))
	}).pure().Eval).pure()
	operator("||/", one, tFloat8, ofFloat("cbrt", total(libm.OfOne["cbrt"])).pure().Eval).pure()
	operator("^", two, tFloat8, func(_ *Call, a []value) (value, error) {
		return floatPower(a[0].Float(), a[1].Float())
	}).pure().when(either(since(14), moderateFloats)).costs(5).alias("power", "pow")
	exp := libm.OfOne["exp"]
	ofFloat("exp", func(x float64) (value, error) {
		return checkFloat(exp(x), math.IsInf(x, 0), math.IsInf(x, 0))
	}).pure().when(either(since(14), moderateFloats)).costs(5)
	for name, log := range map[string]func(float64) float64{"ln": libm.OfOne["log"], "log": libm.OfOne["log10"], "log10": libm.OfOne["log10"]} {
		ofFloat(name, func(x float64) (value, error) {
			return types.NewFloat(log(x)), checkLogarithm(types.CompareFloats(x, 0))
		}).pure().costs(5)
	}
	for _, name := range []string{"sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"} {
		ofFloat(name, partial(libm.OfOne[name])).pure().costs(5)
	}
	ofFloat("cot", partial(func(x float64) float64 { return 1 / libm.OfOne["tan"](x) })).pure().costs(5)
	scalar("atan2", two, tFloat8, func(_ *Call, a []value) (value, error) {
		return okFloat(libm.Atan2(a[0].Float(), a[1].Float()))
	}).pure().costs(5)
	registerDegrees()
	scalar("width_bucket", signature{tFloat8, tFloat8, tFloat8, tInt4}, tInt4, floatBucket).pure().
		when(clearOfBucketEdge)
}

func errNegativeRoot() error {
	return pgerr.New(pgerr.InvalidArgumentForPowerFunction, "cannot take square root of a negative number")
}

// checkLogarithm refuses an argument with that sign unless it is positive.
func checkLogarithm(sign int) error {
	switch {
	case sign < 0:
		return pgerr.New(pgerr.InvalidArgumentForLogarithm, "cannot take logarithm of a negative number")
	case sign == 0:
		return pgerr.New(pgerr.InvalidArgumentForLogarithm, "cannot take logarithm of zero")
	}
	return nil
}

func checkPower(x, y float64) error {
	switch {
	case x == 0 && y < 0:
		return pgerr.New(pgerr.InvalidArgumentForPowerFunction, "zero raised to a negative power is undefined")
	case x < 0 && math.Floor(y) < y:
		return pgerr.New(pgerr.InvalidArgumentForPowerFunction, "a negative number raised to a non-integer power yields a complex result")
	}
	return nil
}

func floatPower(x, y float64) (value, error) {
	if err := checkPower(x, y); err != nil {
		return null, err
	}
	return checkFloat(libm.Pow(x, y), eitherInf(x, y), x == 0 || eitherInf(x, y))
}

// registerDegrees adds the trigonometric functions of degrees. Each is scaled
// by its value at a well-known angle, so that it is exact there.
func registerDegrees() {
	sin, cos, asin, acos, atan := libm.OfOne["sin"], libm.OfOne["cos"], libm.OfOne["asin"], libm.OfOne["acos"], libm.OfOne["atan"]
	radians := func(x float64) float64 { return x * radiansPerDegree }
	sin30, versine60, asinHalf, acosHalf, atanOne := sin(radians(30)), 1-cos(radians(60)), asin(0.5), acos(0.5), atan(1)
	// acute returns the sine of an angle from 0 to 90 degrees, given its complement too.
	acute := func(x, complement float64) float64 {
		if x <= 30 {
			return sin(radians(x)) / sin30 / 2
		}
		return 1 - (1-cos(radians(complement)))/versine60/2
	}
	sinCos := func(x float64) (sine, cosine float64) {
		sine, cosine = math.Copysign(1, x), 1
		if x = math.Abs(math.Mod(x, 360)); x > 180 {
			x, sine = 360-x, -sine
		}
		if x > 90 {
			x, cosine = 180-x, -1
		}
		return sine * acute(x, 90-x), cosine * acute(90-x, x)
	}
	ofFloat("sind", partial(func(x float64) float64 { sine, _ := sinCos(x); return sine })).pure()
	ofFloat("cosd", partial(func(x float64) float64 { _, cosine := sinCos(x); return cosine })).pure()
	ofFloat("tand", partial(func(x float64) float64 { sine, cosine := sinCos(x); return sine/cosine + 0 })).pure()
	ofFloat("cotd", partial(func(x float64) float64 { sine, cosine := sinCos(x); return cosine/sine + 0 })).pure()
	arcsine := func(x float64) float64 {
		if math.Abs(x) <= 0.5 {
			return asin(x) / asinHalf * 30
		}
		return math.Copysign(90-acos(math.Abs(x))/acosHalf*60, x)
	}
	ofFloat("asind", partial(arcsine)).pure()
	ofFloat("acosd", partial(func(x float64) float64 {
		if x > 0.5 {
			return acos(x) / acosHalf * 60
		}
		return 90 - arcsine(x)
	})).pure()
	ofFloat("atand", total(func(x float64) float64 { return atan(x) / atanOne * 45 })).pure()
	scalar("atan2d", signature{tFloat8, tFloat8}, tFloat8, func(_ *Call, a []value) (value, error) {
		return okFloat(libm.Atan2(a[0].Float(), a[1].Float()) / atanOne * 45)
	}).pure()
}

// widthBucket checks the arguments of width_bucket and places an operand that is out of
// bounds. For any other it returns one more than inside does.
func widthBucket(t *types.Type, a []value, float func(value) float64, inside func() (int64, error)) (value, error) {
	x, from, to, count := a[0], a[1], a[2], a[3].Int()
	var fault string
	switch direction := t.Compare(to, from); {
	case count <= 0:
		fault = "count must be greater than zero"
	case math.IsNaN(float(x)) || math.IsNaN(float(from)) || math.IsNaN(float(to)):
		fault = "operand, lower bound, and upper bound cannot be NaN"
	case eitherInf(float(from), float(to)):
		fault = "lower and upper bounds must be finite"
	case direction == 0:
		fault = "lower bound cannot equal upper bound"
	case direction*t.Compare(x, from) < 0:
		return okInt(0)
	case direction*t.Compare(x, to) >= 0:
		return fitInt(tInt4, count+1)
	default:
		n, err := inside()
		return types.NewInt(min(n+1, count)), err
	}
	return null, pgerr.New(pgerr.InvalidArgumentForWidthBucketFunction, "%s", fault)
}

// clearOfBucketEdge is the condition that the operand's bucket does not depend on
// the order of multiplying and dividing, which differs between versions.
func clearOfBucketEdge(c *Call, a []value) bool {
	x, from, to, count := a[0].Float(), a[1].Float(), a[2].Float(), float64(a[3].Int())
	first, second := count*(x-from)/(to-from), count*((x-from)/(to-from))
	isInside := min(from, to) < x && x < max(from, to)
	return moderateFloats(c, a[:3]) && (!isInside || (math.Floor(first) == math.Floor(second) && first < count))
}

func floatBucket(_ *Call, a []value) (value, error) {
	return widthBucket(tFloat8, a, value.Float, func() (int64, error) {
		x, from, to, count := a[0].Float(), a[1].Float(), a[2].Float(), float64(a[3].Int())
		if math.IsInf(count*(to-from), 0) {
			return int64(count * ((x/2 - from/2) / (to/2 - from/2))), nil
		}
		return int64(count * (x - from) / (to - from)), nil
	})
}
