package function

import (
	"slices"

	"github.com/pgknn/pgknn/internal/types"
)

// Operation is what a function computes, as a step in a formula for a distance.
// A formula is recognised by these, whatever its functions are called.
type Operation uint8

// The operations on numbers. A function gives the true result, but for the rounding of its type.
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
	Widen // a cast to a type that holds at least as many digits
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
	KeepPlace                                     // gives a shape another SRID or modifier, and the same coordinates
	Transform                                     // projects a shape to an SRID
	MakeEarth                                     // of latitude and longitude: a point in space, EarthRadius from 0
	EarthArc                                      // the metres between two of those, over the surface
	EarthChord                                    // and in a straight line
	EarthBox                                      // the cube around one, and around all within so many metres of it
	Contains                                      // whether the first cube holds the second
	ContainedBy                                   // the reverse
	MilesApart                                    // two points in degrees, on a sphere of EarthRadiusInMiles
	SpheroidLength                                // the metres between two shapes, on the SpheroidArgument
	BoxGap                                        // the planar distance between the boxes of two shapes
	SpaceLength                                   // the distance between two points, which is at least that on the plane
	WithinSpace                                   // whether that is at most the third argument
)

// IsDistance reports whether the result is a distance between the first two arguments, or a test of one.
func (op Operation) IsDistance() bool {
	return op == EarthArc || op == EarthChord || op == MilesApart || op == SpheroidLength || op == BoxGap || op.IsInSpace()
}

// IsInSpace reports whether it measures a straight line that may climb.
func (op Operation) IsInSpace() bool { return op == SpaceLength || op == WithinSpace }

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
			case !IsNumber(f.Result) || slices.ContainsFunc(f.Args, func(t *types.Type) bool { return !IsNumber(t) }):
			case op == Subtract && len(f.Args) == 1:
				f.computes(Negate)
			case op != Add || len(f.Args) == 2:
				f.computes(op)
			}
		}
	}
	for _, f := range operators["<#>"] {
		if f.Args[0] == types.Geometry {
			f.computes(BoxGap)
		}
	}
	Least.computes(Minimum)
	Greatest.computes(Maximum)
	for _, from := range slices.Concat(integerTypes, signature{tFloat4, tNumeric}) {
		Cast(from, tFloat8, Implicit).computes(Widen)
	}
	for _, from := range integerTypes {
		Cast(from, tNumeric, Implicit).computes(Widen)
	}
	for _, f := range slices.Concat(functions["point"], functions["st_point"], functions["st_makepoint"]) {
		if len(f.Args) >= 2 && f.Args[0] == tFloat8 {
			f.computes(MakePoint)
		}
	}
	for _, f := range functions["st_setsrid"] {
		f.computes(KeepPlace)
	}
	ApplyModifier(tGeometry).computes(KeepPlace)
	ApplyModifier(tGeography).computes(KeepPlace)
}

// IsReal reports whether t holds numbers with fractions.
func IsReal(t *types.Type) bool { return t == tFloat8 || t == tFloat4 || t == tNumeric }

// IsNumber reports whether t is real or an integer type.
func IsNumber(t *types.Type) bool { return IsReal(t) || slices.Contains(integerTypes, t) }

// Comparing returns the operator that makes a comparison of those types, or nil.
func Comparing(compare Comparison, args []*types.Type) *Func {
	for _, symbol := range []string{"<", "<=", "=", "<>", ">=", ">"} {
		for _, f := range operators[symbol] {
			if f.Compare == compare && slices.Equal(f.Args, args) {
				return f
			}
		}
	}
	return nil
}
