package function

import (
	"math"
	"math/big"
)

// Exponentials and logarithms to any precision, in bits. At the greatest that a numeric needs, each takes milliseconds.

func newReal(bits uint) *big.Float { return new(big.Float).SetPrec(bits) }

// toReal returns a finite numeric.
func toReal(v value, bits uint) *big.Float {
	x, _ := newReal(bits).SetString(v.Str())
	return x
}

// realExp halves x until Taylor's series is short, and then squares as often (Brent and Zimmermann 2010, section 4.3).
func realExp(x *big.Float, bits uint) *big.Float {
	halvings := max(0, x.MantExp(nil)+int(math.Sqrt(float64(bits))))
	if x.Sign() == 0 {
		halvings = 0
	}
	bits += uint(halvings)
	small := newReal(bits).SetMantExp(x, -halvings)
	sum, term := newReal(bits).SetInt64(1), newReal(bits).SetInt64(1)
	for n := int64(1); term.Sign() != 0 && term.MantExp(nil) > -int(bits); n++ {
		term.Mul(term, small)
		term.Quo(term, newReal(64).SetInt64(n))
		sum.Add(sum, term)
	}
	for range halvings {
		sum.Mul(sum, sum)
	}
	return sum
}

// realLn returns the logarithm of a finite numeric's magnitude, which is not 0.
func realLn(v value, bits uint) *big.Float {
	v = withSign(v, false)
	if x := numericFloat(v); x > 0.5 && x < 2 {
		excess, _ := subNumerics(v, numericOne)
		return lnOnePlus(toReal(excess, bits), bits)
	}
	// v is m × 2^n, with m from 1/2 to 1. As v is far from 1, the two logarithms do not cancel.
	m := newReal(bits)
	n := toReal(v, bits).MantExp(m)
	whole := lnOnePlus(big.NewFloat(1), bits)
	whole.Mul(whole, newReal(64).SetInt64(int64(n)))
	return whole.Add(whole, lnOnePlus(m.Sub(m, big.NewFloat(1)), bits))
}

// lnOnePlus returns ln(1 + x), for x from -1/2 to 1, as 2(z + z³/3 + z⁵/5 + …) where z is x / (2 + x).
func lnOnePlus(x *big.Float, bits uint) *big.Float {
	z := newReal(bits).Add(x, big.NewFloat(2))
	z.Quo(x, z)
	square, power, sum := newReal(bits).Mul(z, z), newReal(bits).Set(z), newReal(bits).Set(z)
	term := newReal(bits)
	for n := int64(3); power.Sign() != 0 && power.MantExp(nil) > sum.MantExp(nil)-int(bits); n += 2 {
		power.Mul(power, square)
		sum.Add(sum, term.Quo(power, newReal(64).SetInt64(n)))
	}
	return sum.Add(sum, sum)
}
