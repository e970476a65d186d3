package types

import (
	"regexp"
	"strconv"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// Spheroid is PostGIS's. It is held as its major radius, its inverse flattening and its
// name. It sends its text for both forms, as PostGIS has no binary one.
var Spheroid = register(&Type{
	OID: 16408, Name: "spheroid", Category: UserCategory, Len: 65,
	Parse:        func(text string, _ *Format) (Value, error) { return parseSpheroid(text) },
	Decode:       func(src []byte, _ *Format) (Value, error) { return parseSpheroid(string(src)) },
	AppendText:   func(dst []byte, v Value, _ *Format) []byte { return appendSpheroid(dst, v) },
	AppendBinary: appendSpheroid,
}, 16409)

// spheroidForm ignores what follows the numbers, such as an AUTHORITY, as PostGIS does.
var spheroidForm = regexp.MustCompile(`^SPHEROID[\[(]"([^"]{1,19})",\s*([-+.\deE]+),\s*([-+.\deE]+)\s*[\]),]`)

func parseSpheroid(text string) (Value, error) {
	if parts := spheroidForm.FindStringSubmatch(text); parts != nil && len(parts[1]) < 20 {
		if numbers, ok := parseCoordinates(parts[2:]...); ok {
			return NewStr(string(appendCoordinates(nil, numbers...)) + parts[1]), nil
		}
	}
	return Null, pgerr.New(pgerr.InternalError, "SPHEROID parser - couldnt parse the spheroid").
		WithHint(`Write it as SPHEROID["WGS 84",6378137,298.257223563].`)
}

// SpheroidOf returns the radii of a Spheroid.
func SpheroidOf(v Value) crs.Spheroid {
	data := []byte(v.Str()[:16])
	major, inverseFlattening := coordinateAt(data, 0), coordinateAt(data, 1)
	return crs.Spheroid{Major: major, Minor: major - float64(1/inverseFlattening*major)}
}

func appendSpheroid(dst []byte, v Value) []byte {
	const digits = 15
	data := []byte(v.Str())
	dst = append(append(append(dst, `SPHEROID("`...), data[16:]...), `",`...)
	dst = append(strconv.AppendFloat(dst, coordinateAt(data, 0), 'g', digits, 64), ',')
	return append(strconv.AppendFloat(dst, 1/(1/coordinateAt(data, 1)), 'g', digits, 64), ')')
}
