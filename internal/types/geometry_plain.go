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

// Box2D and Box3D are PostGIS's bounding boxes. Each is held as the coordinates
// of a geo.Rect, which for a Box3D are followed by the least and greatest z.
var (
	Box2D = register(boxType(16404, "box2d", 65, parseBox2D, appendBox2D), 16405)
	Box3D = register(boxType(16406, "box3d", 52, parseBox3D, appendBox3D), 16407)
)

// boxType sends the text for both forms: PostGIS has no binary one, so clients know no other.
func boxType(oid uint32, name string, size int16, parse func(string) (Value, error), write func([]byte, Value) []byte) *Type {
	return &Type{
		OID: oid, Name: name, Category: UserCategory, Len: size,
		Parse:        func(text string, _ *Format) (Value, error) { return parse(text) },
		Decode:       func(src []byte, _ *Format) (Value, error) { return parse(string(src)) },
		AppendText:   func(dst []byte, v Value, _ *Format) []byte { return write(dst, v) },
		AppendBinary: write,
	}
}

// NewBox2D returns a Box2D, whose coordinates must be finite.
func NewBox2D(r geo.Rect) (Value, error) { return newBox(r.MinX, r.MinY, r.MaxX, r.MaxY) }

// NewBox3D returns a Box3D, whose coordinates must be finite.
func NewBox3D(r geo.Rect, minZ, maxZ float64) (Value, error) {
	return newBox(r.MinX, r.MinY, r.MaxX, r.MaxY, minZ, maxZ)
}

func newBox(coords ...float64) (Value, error) {
	if err := geo.CheckFinite(coords...); err != nil {
		return Null, err
	}
	return NewStr(string(appendCoordinates(nil, coords...))), nil
}

// RectOf returns x and y of a Box2D or a Box3D.
func RectOf(v Value) geo.Rect {
	b := []byte(v.Str())
	return geo.Rect{MinX: coordinateAt(b, 0), MinY: coordinateAt(b, 1), MaxX: coordinateAt(b, 2), MaxY: coordinateAt(b, 3)}
}

// HeightsOf returns the least and greatest z of a Box3D.
func HeightsOf(v Value) (lo, hi float64) {
	b := []byte(v.Str())
	return coordinateAt(b, 4), coordinateAt(b, 5)
}

// parseCorners reads "name(corner,corner)", and sorts the two along each axis.
func parseCorners(text, name string) (lo, hi []float64, ok bool) {
	s, opened := strings.CutPrefix(strings.ToLower(trimSpace(text)), name+"(")
	s, closed := strings.CutSuffix(s, ")")
	first, second, _ := strings.Cut(s, ",")
	lo, okLo := parseCoordinates(strings.Fields(first)...)
	hi, okHi := parseCoordinates(strings.Fields(second)...)
	if !opened || !closed || !okLo || !okHi || len(lo) != len(hi) {
		return nil, nil, false
	}
	for i := range lo {
		lo[i], hi[i] = min(lo[i], hi[i]), max(lo[i], hi[i])
	}
	return lo, hi, true
}

func parseBox2D(text string) (Value, error) {
	lo, hi, ok := parseCorners(text, "box")
	if !ok || len(lo) != 2 {
		return Null, pgerr.New(pgerr.InternalError, "box2d parser - couldn't parse.  It should look like: BOX(xmin ymin,xmax ymax)")
	}
	return newBox(lo[0], lo[1], hi[0], hi[1])
}

func parseBox3D(text string) (Value, error) {
	lo, hi, ok := parseCorners(text, "box3d")
	if !ok || (len(lo) != 2 && len(lo) != 3) {
		return Null, pgerr.New(pgerr.InternalError, "BOX3D parser - couldn't parse.  It should look like: BOX3D(xmin ymin zmin,xmax ymax zmax)")
	}
	lo, hi = append(lo, 0), append(hi, 0)
	return newBox(lo[0], lo[1], hi[0], hi[1], lo[2], hi[2])
}

func appendBox2D(dst []byte, v Value) []byte {
	r := RectOf(v)
	return appendCorners(append(dst, "BOX("...), " , )", r.MinX, r.MinY, r.MaxX, r.MaxY)
}

func appendBox3D(dst []byte, v Value) []byte {
	r := RectOf(v)
	lo, hi := HeightsOf(v)
	return appendCorners(append(dst, "BOX3D("...), "  ,  )", r.MinX, r.MinY, lo, r.MaxX, r.MaxY, hi)
}

// appendCorners follows each coordinate with its character of punctuation.
func appendCorners(dst []byte, punctuation string, coords ...float64) []byte {
	for i, x := range coords {
		dst = append(geo.AppendNumber(dst, x, geo.DefaultDigits), punctuation[i])
	}
	return dst
}
