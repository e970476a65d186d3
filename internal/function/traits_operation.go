package function

import (
	"slices"

	"github.com/pgknn/pgknn/internal/types"
)

// Operation is what a function computes, as a step in a formula for a distance.
// A formula is recognised by these, whatever its functions are called.
type Operation uint8

// The operations on real numbers. A function gives the true result, but for the rounding of its type.
const (
	Add Operation = iota + 1
	Subtract
	Multiply
	Divide
	Negate
	Power
	SquareRoot
	ToRadians
	ToDegrees
	ToFloat8
	Sine
	Cosine
	SineOfDegrees
	CosineOfDegrees
	ArcSine
	ArcCosine
	ArcTangent
	ArcTangent2 // of y and x
	Minimum     // which skips a NULL, as does Maximum
	Maximum
)

// The operations on places.
const (
	MakePoint      Operation = iota + Maximum + 1 // of x and y, and perhaps an SRID
	SetSRID                                       // of a shape and an SRID
	Transform                                     // likewise
	MakeEarth                                     // of latitude and longitude: a point in space, EarthRadius from 0
	EarthArc                                      // the metres between two of those, over the surface
	EarthChord                                    // and in a straight line
	EarthBox                                      // the cube around one, and around all within so many metres of it
	Contains                                      // whether the first cube holds the second
	ContainedBy                                   // the reverse
	MilesApart                                    // two points in degrees, on a sphere of EarthRadiusInMiles
	SpheroidLength                                // the metres between two shapes in degrees, on a given spheroid
)

// IsDistance reports whether the result is a distance between the first two arguments.
func (op Operation) IsDistance() bool {
	return op == EarthArc || op == EarthChord || op == MilesApart || op == SpheroidLength
}

func (f *Func) computes(op Operation) *Func {
	f.Operation = op
	return f
}

// This runs after the init functions that register these, as its file's name sorts after theirs.
func init() {
	for name, op := range map[string]Operation{
		"+": Add, "-": Subtract, "*": Multiply, "/": Divide, "^": Power, "power": Power, "pow": Power,
		"sqrt": SquareRoot, "|/": SquareRoot, "radians": ToRadians, "degrees": ToDegrees,
		"sin": Sine, "cos": Cosine, "sind": SineOfDegrees, "cosd": CosineOfDegrees,
		"asin": ArcSine, "acos": ArcCosine, "atan": ArcTangent, "atan2": ArcTangent2,
	} {
		for _, f := range slices.Concat(functions[name], operators[name]) {
			switch {
			case !IsReal(f.Result) || slices.ContainsFunc(f.Args, func(t *types.Type) bool { return !IsReal(t) }):
			case op == Subtract && len(f.Args) == 1:
				f.computes(Negate)
			case op != Add || len(f.Args) == 2:
				f.computes(op)
			}
		}
	}
	Least.computes(Minimum)
	Greatest.computes(Maximum)
	Cast(tFloat4, tFloat8, Implicit).computes(ToFloat8)
	Cast(tNumeric, tFloat8, Implicit).computes(ToFloat8)
}

// IsReal reports whether t holds numbers with fractions.
func IsReal(t *types.Type) bool { return t == tFloat8 || t == tFloat4 || t == tNumeric }
