package geo

import (
	"math"

	"github.com/pgknn/pgknn/internal/libm"
)

const radiansPerDegree = math.Pi / 180

// An angle is held as its sine and cosine, which stay exact near every quarter turn.
type angle struct{ sin, cos float64 }

// direction returns the angle of a vector that is no longer than a few units.
func direction(sin, cos float64) angle {
	r := hypot(sin, cos)
	if r == 0 {
		return angle{0, 1}
	}
	return angle{sin / r, cos / r}
}

// hypot returns the length of such a vector, with the correction of Borges 2019, "An
// improved algorithm for hypot(a,b)", as the C library does.
func hypot(x, y float64) float64 {
	long, short := math.Abs(x), math.Abs(y)
	if long < short {
		long, short = short, long
	}
	if short < 0x1p-459 || short <= long*0x1p-54 {
		return ScaledHypot(long, short)
	}
	h := math.Sqrt(square(long) + square(short))
	var excess float64 // of h² over the true square
	if h <= 2*short {
		d := h - short
		excess = long*(2*d-long) + (d-2*(long-short))*d
	} else {
		d := h - long
		excess = 2*d*(long-2*short) + ((4*d-short)*short + d*d)
	}
	return h - excess/(2*h)
}

func radians(x float64) angle {
	sin, cos := libm.Sincos(x)
	return angle{sin, cos}
}

// quarterTurns splits degrees, exactly, into a number of right angles and the rest.
func quarterTurns(degrees float64) (rest float64, quarters int) {
	whole := math.RoundToEven(degrees / 90)
	return degrees - 90*whole, int(whole)
}

// turned returns a plus so many right angles.
func (a angle) turned(quarters int) angle {
	for range quarters & 3 {
		a = angle{a.cos, -a.sin}
	}
	return angle{a.sin + 0, a.cos + 0} // adding zero turns -0 into 0
}

func (a angle) radians() float64 { return libm.Atan2(a.sin, a.cos) }

func (a angle) cot() float64 { return a.cos / a.sin }

func (a angle) plus(b angle) angle {
	return angle{a.sin*b.cos + a.cos*b.sin, a.cos*b.cos - a.sin*b.sin}
}

func (a angle) minus(b angle) angle { return a.plus(angle{-b.sin, b.cos}) }

// after is minus for a difference that is known to be between 0 and π.
func (a angle) after(b angle) angle {
	difference := a.minus(b)
	difference.sin = max(difference.sin, 0)
	return difference
}

// gap returns about how much greater b is than a, if both are between 0 and π.
func (a angle) gap(b angle) float64 { return math.Abs(a.sin-b.sin) + (a.cos - b.cos) }
