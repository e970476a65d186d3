package types

import (
	"encoding/binary"
	"math"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// Point is PostgreSQL's own point. It is held as a Geometry that is a 2-D point
// with no SRID, so that storage and searches treat the two alike.
var Point = register(&Type{
	OID: 600, Name: "point", Category: ShapeCategory, Len: 16,
	Parse: parsePoint,
	Decode: func(src []byte, _ *Format) (Value, error) {
		if len(src) != 16 {
			return Null, errBinary("point")
		}
		return NewPoint(coordinateAt(src, 0), coordinateAt(src, 1))
	},
	AppendText: func(dst []byte, v Value, f *Format) []byte {
		x, y, _ := geo.PointXY(v.Str())
		dst = appendFloat(append(dst, '('), x, 64, f)
		return append(appendFloat(append(dst, ','), y, 64, f), ')')
	},
	AppendBinary: func(dst []byte, v Value) []byte {
		x, y, _ := geo.PointXY(v.Str())
		return appendCoordinates(dst, x, y)
	},
}, 1017)

// NewPoint returns a Point, whose coordinates must be finite.
func NewPoint(x, y float64) (Value, error) {
	if err := geo.CheckFinite(x, y); err != nil {
		return Null, err
	}
	return NewStr(geo.NewPoint(x, y, 0)), nil
}

func parsePoint(text string, _ *Format) (Value, error) {
	s := trimSpace(text)
	if strings.HasPrefix(s, "(") && strings.HasSuffix(s, ")") {
		s = s[1 : len(s)-1]
	}
	first, second, _ := strings.Cut(s, ",")
	xy, ok := parseCoordinates(first, second)
	if !ok {
		return Null, errSyntax("point", text)
	}
	return NewPoint(xy[0], xy[1])
}

func parseCoordinates(words ...string) (coords []float64, ok bool) {
	for _, word := range words {
		x, err := parseFloat(word, "double precision", 64)
		if err != nil {
			return nil, false
		}
		coords = append(coords, x.Float())
	}
	return coords, true
}

func coordinateAt(src []byte, i int) float64 {
	return math.Float64frombits(binary.BigEndian.Uint64(src[8*i:]))
}

func appendCoordinates(dst []byte, coords ...float64) []byte {
	for _, x := range coords {
		dst = binary.BigEndian.AppendUint64(dst, math.Float64bits(x))
	}
	return dst
}

// Box2D is PostGIS's bounding box. It is held as its four coordinates. PostGIS
// has no binary form of it, so clients know only the text; that is sent for both.
var Box2D = register(&Type{
	OID: 16404, Name: "box2d", Category: UserCategory, Len: 65,
	Parse:        parseBox2D,
	Decode:       func(src []byte, f *Format) (Value, error) { return parseBox2D(string(src), f) },
	AppendText:   func(dst []byte, v Value, _ *Format) []byte { return appendBox2D(dst, v) },
	AppendBinary: appendBox2D,
}, 16405)

// NewBox2D returns a Box2D, whose coordinates must be finite.
func NewBox2D(r geo.Rect) (Value, error) {
	if err := geo.CheckFinite(r.MinX, r.MinY, r.MaxX, r.MaxY); err != nil {
		return Null, err
	}
	return NewStr(string(appendCoordinates(nil, r.MinX, r.MinY, r.MaxX, r.MaxY))), nil
}

// RectOf returns the coordinates of a Box2D.
func RectOf(v Value) geo.Rect {
	b := []byte(v.Str())
	return geo.Rect{MinX: coordinateAt(b, 0), MinY: coordinateAt(b, 1), MaxX: coordinateAt(b, 2), MaxY: coordinateAt(b, 3)}
}

func parseBox2D(text string, _ *Format) (Value, error) {
	s, opened := strings.CutPrefix(strings.ToLower(trimSpace(text)), "box(")
	s, closed := strings.CutSuffix(s, ")")
	first, second, _ := strings.Cut(s, ",")
	c, ok := parseCoordinates(append(strings.Fields(first), strings.Fields(second)...)...)
	if !opened || !closed || !ok || len(c) != 4 || len(strings.Fields(first)) != 2 {
		return Null, pgerr.New(pgerr.InternalError, "box2d parser - couldn't parse.  It should look like: BOX(xmin ymin,xmax ymax)")
	}
	return NewBox2D(geo.Rect{MinX: min(c[0], c[2]), MinY: min(c[1], c[3]), MaxX: max(c[0], c[2]), MaxY: max(c[1], c[3])})
}

func appendBox2D(dst []byte, v Value) []byte {
	r := RectOf(v)
	dst = append(dst, "BOX("...)
	for i, x := range [...]float64{r.MinX, r.MinY, r.MaxX, r.MaxY} {
		dst = append(geo.AppendNumber(dst, x, geo.DefaultDigits), " , )"[i])
	}
	return dst
}
