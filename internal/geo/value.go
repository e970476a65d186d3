// Package geo is geometry: its text and binary forms, and measurement on the
// plane, the sphere and the spheroid. It knows nothing of SQL values.
//
// A value is a string of little-endian EWKB that has an SRID only at its top,
// and only if that is not 0. Its x and y coordinates are finite, except that
// an empty point is NaN throughout. Functions that take a value trust it; only
// the Parse functions check their input. A Shape is a decoded value.
package geo

import (
	"encoding/binary"
	"math"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// Kind is a geometry type, numbered as in WKB.
type Kind uint8

// The kinds. No value is of AnyKind.
const (
	AnyKind Kind = iota
	Point
	LineString
	Polygon
	MultiPoint
	MultiLineString
	MultiPolygon
	Collection
)

var kindNames = [...]string{"Geometry", "Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon", "GeometryCollection"}

func (k Kind) String() string { return kindNames[k] }

// HasMembers reports whether a value of kind k is made of other geometries.
func (k Kind) HasMembers() bool { return k >= MultiPoint }

// member returns the kind of the members of k: AnyKind for a Collection.
func (k Kind) member() Kind {
	if k == Collection {
		return AnyKind
	}
	return k - MultiPoint + Point
}

// Dims says which coordinates a value has beside x and y. The numbers are
// those of ST_Zmflag.
type Dims uint8

// The sets of coordinates.
const (
	XY Dims = iota
	XYM
	XYZ
	XYZM
)

// HasZ reports whether there is a z coordinate.
func (d Dims) HasZ() bool { return d&XYZ != 0 }

// HasM reports whether there is an m coordinate.
func (d Dims) HasM() bool { return d&XYM != 0 }

// Len returns the number of coordinates of a vertex.
func (d Dims) Len() int { return 2 + int(d&1) + int(d>>1) }

// String returns the suffix of a type's name: "", "M", "Z" or "ZM".
func (d Dims) String() string { return [...]string{"", "M", "Z", "ZM"}[d] }

// The spatial reference systems that the package knows by name.
const (
	WGS84       = crs.WGS84
	WebMercator = crs.WebMercator
)

// An EWKB type word has the Dims in its top two bits, then this flag.
const (
	dimsShift = 30
	sridFlag  = 1 << 29
)

func uint32At(s string, i int) uint32 {
	s = s[i : i+4]
	return uint32(s[0]) | uint32(s[1])<<8 | uint32(s[2])<<16 | uint32(s[3])<<24
}

func uint64At(s string, i int) uint64 { return binary.LittleEndian.Uint64([]byte(s[i : i+8])) }

func hasSRID(v string) bool { return v[4]&(sridFlag>>24) != 0 }

// body returns what follows the header.
func body(v string) string {
	if hasSRID(v) {
		return v[9:]
	}
	return v[5:]
}

// KindOf returns the kind of a value.
func KindOf(v string) Kind { return Kind(v[1]) }

// DimsOf returns the coordinates that a value has.
func DimsOf(v string) Dims { return Dims(v[4] >> (dimsShift - 24)) }

// SRID returns the spatial reference system of a value, or 0 if it has none.
func SRID(v string) int32 {
	if hasSRID(v) {
		return int32(uint32At(v, 5))
	}
	return 0
}

// ClampSRID brings any number into the range of SRIDs, as PostGIS does.
func ClampSRID(srid int64) int32 {
	const highest, firstReserved = 999999, 999000
	if srid > highest {
		return int32(firstReserved + srid%(highest-firstReserved))
	}
	return int32(max(srid, 0))
}

// WithSRID returns v with another SRID and the same coordinates.
func WithSRID(v string, srid int32) string {
	if SRID(v) == srid {
		return v
	}
	var buf [9]byte
	return string(appendHeader(buf[:0], KindOf(v), DimsOf(v), srid)) + body(v)
}

// SameSRID returns an error that names both SRIDs if those of a and b differ.
func SameSRID(a, b string) error {
	if SRID(a) == SRID(b) {
		return nil
	}
	return Errorf("Operation on mixed SRID geometries (%v, %d) != (%v, %d)", KindOf(a), SRID(a), KindOf(b), SRID(b)).
		WithHint("Give both the same SRID, with ST_SetSRID or ST_Transform.")
}

// PointXY returns the coordinates of a point. For an empty point, and for any
// other kind, ok is false.
func PointXY(v string) (x, y float64, ok bool) {
	if KindOf(v) != Point {
		return 0, 0, false
	}
	v = body(v)
	x, y = math.Float64frombits(uint64At(v, 0)), math.Float64frombits(uint64At(v, 8))
	return x, y, !math.IsNaN(x)
}

// IsEmpty reports whether a value has no vertex.
func IsEmpty(v string) bool {
	_, _, ok := FirstXY(v)
	return !ok
}

// PointXYZM returns the coordinates of a point, with 0 for those that it lacks.
func PointXYZM(v string) (xyzm [4]float64) {
	dims, rest := DimsOf(v), body(v)
	for axis, has := range [...]bool{true, true, dims.HasZ(), dims.HasM()} {
		if has {
			xyzm[axis], rest = math.Float64frombits(uint64At(rest, 0)), rest[8:]
		}
	}
	return xyzm
}

func appendHeader(dst []byte, kind Kind, dims Dims, srid int32) []byte {
	word := uint32(kind) | uint32(dims)<<dimsShift
	if srid == 0 {
		return binary.LittleEndian.AppendUint32(append(dst, 1), word)
	}
	dst = binary.LittleEndian.AppendUint32(append(dst, 1), word|sridFlag)
	return binary.LittleEndian.AppendUint32(dst, uint32(srid))
}

// AppendPoint appends the value of a point. The coordinates must be finite.
func AppendPoint(dst []byte, x, y float64, srid int32) []byte {
	dst = binary.LittleEndian.AppendUint64(appendHeader(dst, Point, XY, srid), math.Float64bits(x))
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(y))
}

// NewPoint returns the value of a point. The coordinates must be finite.
func NewPoint(x, y float64, srid int32) string {
	var buf [25]byte
	return string(AppendPoint(buf[:0], x, y, srid))
}

// NewLineString returns the line through the finite coordinates x0, y0, x1, y1, ...
func NewLineString(xy []float64, srid int32) string {
	s := Shape{SRID: srid}
	s.add(LineString, xy)
	return s.Encode()
}

// NewEnvelope returns the polygon of a rectangle with finite coordinates.
func NewEnvelope(xmin, ymin, xmax, ymax float64, srid int32) string {
	s := Shape{SRID: srid}
	s.add(Polygon, []float64{xmin, ymin, xmin, ymax, xmax, ymax, xmax, ymin, xmin, ymin})
	return s.Encode()
}

// CheckFinite returns an error for a coordinate that is NaN or infinite. No
// distance to such a place has a meaning, so no value holds one.
func CheckFinite(coords ...float64) error {
	for _, x := range coords {
		if math.IsNaN(x) || math.IsInf(x, 0) {
			return pgerr.New(pgerr.InvalidParameterValue, "coordinate %s is not a finite number", AppendNumber(nil, x, DefaultDigits)).
				WithHint("Use NULL or an EMPTY geometry for a place that is not known.")
		}
	}
	return nil
}

// Errorf returns an error with the SQLSTATE that PostGIS gives nearly all of its own.
func Errorf(format string, args ...any) *pgerr.Error {
	return pgerr.New(pgerr.InternalError, format, args...)
}
