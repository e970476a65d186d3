package types

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Cube is the type of the extension of that name: a point or a box in any number of dimensions.
// Earth is earthdistance's domain of the cubes that are points on the earth's surface. A value is
// held in its binary form: the dimensions, with pointBit if it has one corner, and the coordinates.
var (
	Cube  = register(cubeType(16410, "cube", func(CubeCorners) error { return nil }), 16411)
	Earth = register(cubeType(16412, "earth", CubeCorners.CheckOnEarth), 16413)
)

const (
	pointBit          = 1 << 31
	maxCubeDimensions = 100

	// EarthRadius is the metres in that of earthdistance's sphere.
	EarthRadius = 6378168
)

// CubeCorners are two opposite corners of a cube. Those of a point are the same slice.
type CubeCorners struct{ First, Second []float64 }

// IsPoint reports whether the corners are the same.
func (c CubeCorners) IsPoint() bool {
	return len(c.First) == 0 || &c.First[0] == &c.Second[0] || slices.Equal(c.First, c.Second)
}

// CheckOnEarth applies the constraints of Earth.
func (c CubeCorners) CheckOnEarth() error {
	const tolerance = 1e-6
	var broken string
	switch share := c.Distance(CubeCorners{}) / EarthRadius; {
	case len(c.First) > 3:
		broken = "not_3d"
	case !c.IsPoint():
		broken = "not_point"
	case !(max(share-1, 1-share) < tolerance):
		broken = "on_surface"
	default:
		return nil
	}
	return pgerr.New(pgerr.CheckViolation, `value for domain earth violates check constraint "%s"`, broken)
}

// Side returns the two coordinates on an axis, the lesser first. They are 0 beyond the last dimension.
func (c CubeCorners) Side(axis int) (low, high float64) {
	switch {
	case axis >= len(c.First):
		return 0, 0
	case c.First[axis] > c.Second[axis]:
		return c.Second[axis], c.First[axis]
	}
	return c.First[axis], c.Second[axis]
}

// Distance returns the least distance between two cubes. An axis with a NaN adds nothing.
func (c CubeCorners) Distance(other CubeCorners) float64 {
	var sum float64
	for axis := range max(len(c.First), len(other.First)) {
		low, high := c.Side(axis)
		otherLow, otherHigh := other.Side(axis)
		var gap float64
		switch {
		case low <= otherHigh && high <= otherLow:
			gap = otherLow - high
		case high > otherLow && low > otherHigh:
			gap = low - otherHigh
		}
		sum += float64(gap * gap) // the conversion forbids a fused multiply-add
	}
	return math.Sqrt(sum)
}

// NewCube returns a Cube.
func NewCube(c CubeCorners) Value {
	header, second := uint32(len(c.First)), c.Second
	if c.IsPoint() {
		header, second = header|pointBit, nil
	}
	var buffer [64]byte
	data := appendCoordinates(binary.BigEndian.AppendUint32(buffer[:0], header), c.First...)
	return NewStr(string(appendCoordinates(data, second...)))
}

// CubeOf returns the corners of a Cube or an Earth.
func CubeOf(v Value) CubeCorners {
	data := []byte(v.Str())
	header, coords := binary.BigEndian.Uint32(data), make([]float64, len(data)/8)
	for i := range coords {
		coords[i] = coordinateAt(data[4:], i)
	}
	dimensions := int(header &^ pointBit)
	return CubeCorners{coords[:dimensions], coords[len(coords)-dimensions:]}
}

func cubeType(oid uint32, name string, check func(CubeCorners) error) *Type {
	return &Type{
		OID: oid, Name: name, Category: UserCategory, Len: -1,
		Parse: func(text string, _ *Format) (Value, error) {
			c, ok := parseCube(text)
			if !ok {
				return Null, errSyntax("cube", text)
			}
			return NewCube(c), check(c)
		},
		Decode: func(src []byte, _ *Format) (Value, error) {
			if !isBinaryCube(src) {
				return Null, errBinary("cube")
			}
			c := CubeOf(NewStr(string(src)))
			return NewCube(c), check(c)
		},
		AppendText:   appendCube,
		AppendBinary: func(dst []byte, v Value) []byte { return append(dst, v.Str()...) },
	}
}

func isBinaryCube(src []byte) bool {
	if len(src) < 4 {
		return false
	}
	header := binary.BigEndian.Uint32(src)
	dimensions, corners := int(header&^pointBit), 2-int(header/pointBit)
	return dimensions <= maxCubeDimensions && len(src) == 4+8*dimensions*corners
}

// parseCube reads "1, 2", "(1, 2)", "(1, 2),(3, 4)" or "[(1, 2),(3, 4)]".
func parseCube(text string) (c CubeCorners, ok bool) {
	s := trimSpace(text)
	inner, bracketed := enclosed(s, "[", "]")
	end := strings.IndexByte(inner, ')') + 1
	second, isBox := strings.CutPrefix(trimSpace(inner[end:]), ",")
	if !isBox || end == 0 {
		if !strings.HasPrefix(s, "(") && s != "" {
			s = "(" + s + ")"
		}
		c.First, ok = parseCorner(s)
		return CubeCorners{c.First, c.First}, ok && !bracketed
	}
	first, okFirst := parseCorner(inner[:end])
	c.Second, ok = parseCorner(second)
	return CubeCorners{first, c.Second}, ok && okFirst && len(first) == len(c.Second)
}

// enclosed returns what lies between two brackets, or s if it is not in them.
func enclosed(s, open, shut string) (string, bool) {
	if strings.HasPrefix(s, open) && strings.HasSuffix(s, shut) {
		return trimSpace(s[len(open) : len(s)-len(shut)]), true
	}
	return s, false
}

func parseCorner(text string) ([]float64, bool) {
	list, ok := enclosed(trimSpace(text), "(", ")")
	if !ok || list == "" || strings.Count(list, ",") >= maxCubeDimensions {
		return nil, ok && list == ""
	}
	return parseCoordinates(strings.Split(list, ",")...)
}

func appendCube(dst []byte, v Value, f *Format) []byte {
	appendCorner := func(dst []byte, coords []float64) []byte {
		dst = append(dst, '(')
		for i, x := range coords {
			if i > 0 {
				dst = append(dst, ", "...)
			}
			dst = appendFloat(dst, x, 64, f)
		}
		return append(dst, ')')
	}
	c := CubeOf(v)
	dst = appendCorner(dst, c.First)
	if c.IsPoint() {
		return dst
	}
	return appendCorner(append(dst, ','), c.Second)
}
