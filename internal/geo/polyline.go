package geo

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// An encoded polyline is how routing services send a route. Each vertex is its
// latitude and then its longitude, as differences from the vertex before, in
// units of a decimal place. A number has its sign in the lowest bit, and is
// written five bits to a character, the lowest first.
const (
	polylineZero = '?'
	polylineBits = 5
	polylineMore = 1 << polylineBits // another character follows
)

// ParsePolyline returns the line in WGS 84 of an encoded polyline with that many decimal places.
func ParsePolyline(text string, places int) (string, error) {
	var xy []float64
	var sums [2]int64
	number, shift, unit := int64(0), 0, math.Pow10(places)
	for i := range len(text) {
		bits := int64(text[i]) - polylineZero
		if bits < 0 || bits >= 2*polylineMore || shift > 50 {
			return "", errPolyline("Character %d cannot be part of one.", i+1)
		}
		number, shift = number|bits%polylineMore<<shift, shift+polylineBits
		if bits >= polylineMore {
			continue
		}
		if len(xy) == 2*maxVertices {
			return "", errTooLarge()
		}
		sum := &sums[len(xy)%2]
		*sum += number>>1 ^ -(number & 1)
		xy, number, shift = append(xy, float64(*sum)/unit), 0, 0
	}
	if shift > 0 || len(xy)%2 != 0 {
		return "", errPolyline("It ends within a vertex.")
	}
	for vertex := range slices.Chunk(xy, 2) {
		slices.Reverse(vertex)
	}
	return NewLineString(xy, WGS84), nil
}

func errPolyline(detail string, args ...any) error {
	return pgerr.New(pgerr.InvalidParameterValue, "invalid encoded polyline").WithDetail(detail, args...)
}

// Polyline returns a line or a multipoint in WGS 84 as an encoded polyline with that many decimal places.
func (s *Shape) Polyline(places int) (string, error) {
	switch {
	case s.SRID != WGS84:
		return "", Errorf("Only SRID 4326 is supported.")
	case s.Kind() != LineString && s.Kind() != MultiPoint:
		return "", Errorf("an encoded polyline is made of a LineString or a MultiPoint, not a %v", s.Kind())
	}
	var text []byte
	var last [2]int64
	unit := math.Pow10(places)
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		for axis, degrees := range [...]float64{c[1], c[0]} {
			units := math.Round(degrees * unit)
			if math.Abs(units) >= 1<<53 {
				return "", pgerr.New(pgerr.NumericValueOutOfRange, "coordinate %g is too large for an encoded polyline", degrees)
			}
			step := int64(units) - last[axis]
			number := step<<1 ^ step>>63
			for ; number >= polylineMore; number >>= polylineBits {
				text = append(text, byte(polylineZero+polylineMore+number%polylineMore))
			}
			text, last[axis] = append(text, byte(polylineZero+number)), int64(units)
		}
	}
	return string(text), nil
}
