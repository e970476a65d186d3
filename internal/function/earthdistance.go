package function

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/libm"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The extension earthdistance, and as much of cube as its users need. Each formula keeps the
// order of the extension's operations, so that its result has the same bits.

// The radii of the extension's two spheres.
const (
	EarthRadius        = types.EarthRadius
	EarthRadiusInMiles = 3958.747716
)

var sine, cosine, arcsine = libm.OfOne["sin"], libm.OfOne["cos"], libm.OfOne["asin"]

// ofExtension registers a function of an extension, or an operator if its name starts with no letter.
func ofExtension(extension, name string, args signature, result *types.Type, eval evaluator) *Func {
	isOperator := name[0] < 'a'
	f := define(&Func{Schema: "public", Name: name, Operator: isOperator, Args: args, Result: result, Eval: eval})
	f.Extension = extension
	return f.pure().costs(costSphere)
}

func init() {
	const earthdistance, cube = "earthdistance", "cube"
	tCube, tEarth := types.Cube, types.Earth
	number, twoCubes := signature{tFloat8}, signature{tCube, tCube}

	relabel(tEarth, tCube, Implicit).pure().Extension = earthdistance
	cast(tCube, tEarth, Implicit, func(_ *Call, a []value) (value, error) {
		return a[0], types.CubeOf(a[0]).CheckOnEarth()
	}).pure().Extension = earthdistance

	ofExtension(earthdistance, "earth", nil, tFloat8, always(types.NewFloat(EarthRadius)))
	ofExtension(earthdistance, "ll_to_earth", signature{tFloat8, tFloat8}, tEarth, placeOnEarth).
		when(ordinaryNumbers).computes(MakeEarth)
	ofExtension(earthdistance, "earth_distance", signature{tEarth, tEarth}, tFloat8, earthDistance).computes(EarthArc)
	ofExtension(earthdistance, "earth_box", signature{tEarth, tFloat8}, tCube, earthBox).
		when(ordinaryNumbers).computes(EarthBox)
	ofExtension(earthdistance, "sec_to_gc", number, tFloat8, func(_ *Call, a []value) (value, error) {
		return okFloat(chordToArc(a[0].Float()))
	}).when(ordinaryNumbers)
	ofExtension(earthdistance, "gc_to_sec", number, tFloat8, func(_ *Call, a []value) (value, error) {
		return okFloat(arcToChord(a[0].Float()))
	}).when(ordinaryNumbers)
	ofExtension(earthdistance, "latitude", signature{tEarth}, tFloat8, func(_ *Call, a []value) (value, error) {
		z, _ := types.CubeOf(a[0]).Side(2)
		return okFloat(arcsine(min(max(z/EarthRadius, -1), 1)) / radiansPerDegree)
	})
	ofExtension(earthdistance, "longitude", signature{tEarth}, tFloat8, func(_ *Call, a []value) (value, error) {
		x, _ := types.CubeOf(a[0]).Side(0)
		y, _ := types.CubeOf(a[0]).Side(1)
		return okFloat(libm.Atan2(y, x) / radiansPerDegree)
	})
	ofExtension(earthdistance, "<@>", signature{tPoint, tPoint}, tFloat8, milesApart).
		computes(MilesApart).alias("geo_distance")

	ofExtension(cube, "<->", twoCubes, tFloat8, func(_ *Call, a []value) (value, error) {
		return okFloat(types.CubeOf(a[0]).Distance(types.CubeOf(a[1])))
	}).when(ordinaryCubes).computes(EarthChord).alias("cube_distance")
	ofExtension(cube, "@>", twoCubes, tBool, cubeContains).when(ordinaryCubes).computes(Contains).alias("cube_contains")
	ofExtension(cube, "<@", twoCubes, tBool, swapped(cubeContains)).
		when(ordinaryCubes).computes(ContainedBy).alias("cube_contained")
}

// ordinaryNumbers is the condition that no float8 is so small that the extension's SQL might underflow.
func ordinaryNumbers(c *Call, a []value) bool {
	for i, t := range c.Args {
		if size := math.Abs(a[i].Float()); t == tFloat8 && size != 0 && size < 1e-100 {
			return false
		}
	}
	return true
}

// ordinaryCubes is the condition that neither of two cubes has a NaN.
func ordinaryCubes(_ *Call, a []value) bool {
	for _, v := range a {
		if c := types.CubeOf(v); slices.ContainsFunc(c.First, math.IsNaN) || slices.ContainsFunc(c.Second, math.IsNaN) {
			return false
		}
	}
	return true
}

func placeOnEarth(_ *Call, a []value) (value, error) {
	lat, lng := a[0].Float()*radiansPerDegree, a[1].Float()*radiansPerDegree
	if eitherInf(lat, lng) {
		return null, pgerr.New(pgerr.NumericValueOutOfRange, "input is out of range")
	}
	across := EarthRadius * cosine(lat)
	point := []float64{across * cosine(lng), across * sine(lng), EarthRadius * sine(lat)}
	corners := types.CubeCorners{First: point, Second: point}
	return types.NewCube(corners), corners.CheckOnEarth()
}

// chordToArc and arcToChord convert between the two distances of a pair of places. NaN counts as the greatest.
func chordToArc(chord float64) float64 {
	switch share := chord / (2 * EarthRadius); {
	case chord < 0:
		return 0
	case share <= 1:
		return 2 * EarthRadius * arcsine(share)
	}
	return float64(math.Pi) * EarthRadius
}

func arcToChord(arc float64) float64 {
	switch {
	case arc < 0:
		return 0
	case arc/EarthRadius <= math.Pi:
		return 2 * EarthRadius * sine(arc/(2*EarthRadius))
	}
	return 2 * EarthRadius
}

func earthDistance(_ *Call, a []value) (value, error) {
	return okFloat(chordToArc(types.CubeOf(a[0]).Distance(types.CubeOf(a[1]))))
}

func earthBox(_ *Call, a []value) (value, error) {
	centre, reach := types.CubeOf(a[0]), arcToChord(a[1].Float())
	dimensions := len(centre.First)
	if reach > 0 {
		dimensions = 3
	}
	box := types.CubeCorners{First: make([]float64, dimensions), Second: make([]float64, dimensions)}
	for axis := range dimensions {
		middle, _ := centre.Side(axis)
		box.First[axis], box.Second[axis] = middle-reach, middle+reach
	}
	return types.NewCube(box), nil
}

// cubeContains ignores any axis that the inner cube lacks, as the extension does.
func cubeContains(_ *Call, a []value) (value, error) {
	outer, inner := types.CubeOf(a[0]), types.CubeOf(a[1])
	for axis := range inner.First {
		low, high := outer.Side(axis)
		if innerLow, innerHigh := inner.Side(axis); low > innerLow || high < innerHigh {
			return okBool(false)
		}
	}
	return okBool(true)
}

func milesApart(_ *Call, a []value) (value, error) {
	radians := func(degrees float64) float64 { return float64(degrees / 360 * (2 * math.Pi)) }
	x1, y1, _ := geo.PointXY(a[0].Str())
	x2, y2, _ := geo.PointXY(a[1].Str())
	lat1, lat2, east := radians(y1), radians(y2), math.Abs(radians(x1)-radians(x2))
	if east > math.Pi {
		east = 2*math.Pi - east
	}
	north, across := sine(math.Abs(lat1-lat2)/2), sine(east/2)
	// The conversions forbid a fused multiply-add.
	haversine := float64(north*north) + float64(cosine(lat1)*cosine(lat2)*across*across)
	return okFloat(2 * EarthRadiusInMiles * arcsine(min(math.Sqrt(haversine), 1)))
}
