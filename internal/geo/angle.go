package geo

import (
	"math"

	"github.com/pgknn/pgknn/index"
)

const radiansPerDegree = math.Pi / 180

// An angle is held as its sine and cosine, which stay exact near every quarter turn.
type angle struct{ sin, cos float64 }

// direction returns the angle of a vector that is no longer than a few units.
func direction(sin, cos float64) angle {
	r := math.Sqrt(sin*sin + cos*cos)
	if r < 1e-150 {
		r = math.Hypot(sin, cos)
	}
	if r == 0 {
		return angle{0, 1}
	}
	return angle{sin / r, cos / r}
}

func radians(x float64) angle {
	sin, cos := math.Sincos(x)
	return angle{sin, cos}
}

func degrees(x float64) angle {
	v := index.UnitVector(x, 0)
	return angle{v[1], v[0]}
}

func (a angle) radians() float64 { return math.Atan2(a.sin, a.cos) }

func (a angle) plus(b angle) angle {
	return angle{a.sin*b.cos + a.cos*b.sin, a.cos*b.cos - a.sin*b.sin}
}

func (a angle) minus(b angle) angle { return a.plus(angle{-b.sin, b.cos}) }
