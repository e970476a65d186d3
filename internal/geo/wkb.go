package geo

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"math/bits"
	"slices"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// Limits on input, which bound the memory and the stack that reading it takes.
const (
	maxBytes    = 256 << 20
	maxVertices = 8 << 20
	maxDepth    = 64 // of collections within collections
)

func errTooLarge() error {
	return pgerr.New(pgerr.ProgramLimitExceeded, "geometry is too large").
		WithDetail("The limits are %d bytes of input and %d vertices.", maxBytes, maxVertices)
}

func errTooDeep() error {
	return pgerr.New(pgerr.ProgramLimitExceeded, "geometry is nested more than %d deep", maxDepth)
}

func errShortWKB() error { return Errorf("WKB structure does not match expected size!") }

func errMixedDims() *pgerr.Error { return Errorf("can not mix dimensionality in a geometry") }

func errCurved() error { return pgerr.Unsupported("a curved, triangulated or polyhedral geometry") }

// ParseWKB returns the value of ISO or extended WKB in either byte order. Like
// PostGIS's hex input, it takes short lines and open rings as they are.
func ParseWKB(src []byte) (string, error) { return parseWKB(string(src)) }

func parseWKB(src string) (string, error) {
	if isPlainPoint(src) {
		return src, nil
	}
	if len(src) > maxBytes {
		return "", errTooLarge()
	}
	const copies = 3
	if err := memory.Running().Fit(copies * int64(len(src))); err != nil {
		return "", err
	}
	var s Shape
	if err := s.readWKB(src); err != nil {
		return "", err
	}
	return s.checked()
}

// isPlainPoint reports whether src is already the value of a 2-D point.
func isPlainPoint(src string) bool {
	switch {
	case len(src) == 21 && src[:5] == "\x01\x01\x00\x00\x00":
	case len(src) == 25 && src[:5] == "\x01\x01\x00\x00\x20" && SRID(src) > 0 && SRID(src) == ClampSRID(int64(SRID(src))):
	default:
		return false
	}
	x, y, ok := PointXY(src)
	return ok && CheckFinite(x, y) == nil
}

func parseHex(text string) (string, error) {
	if len(text)%2 != 0 {
		return "", Errorf("Invalid hex string, length (%d) has to be a multiple of two!", len(text))
	}
	var buf [32]byte
	src, err := hex.AppendDecode(buf[:0], []byte(text))
	if bad, ok := errors.AsType[hex.InvalidByteError](err); ok {
		return "", Errorf("Invalid hex character (%c) encountered", bad)
	}
	return ParseWKB(src)
}

// AppendHex appends bytes in upper-case hexadecimal: of a value, its text form.
func AppendHex(dst []byte, v string) []byte {
	const digits = "0123456789ABCDEF"
	dst = slices.Grow(dst, 2*len(v))
	for i := range len(v) {
		dst = append(dst, digits[v[i]>>4], digits[v[i]&15])
	}
	return dst
}

// A wkbReader checks every count against the bytes that are left before it
// allocates anything.
type wkbReader struct {
	src       string
	bigEndian bool
}

func (s *Shape) readWKB(src string) error {
	s.clear()
	r := wkbReader{src: src}
	return r.geometry(s, AnyKind, 0)
}

func (r *wkbReader) word() (uint32, error) {
	if len(r.src) < 4 {
		return 0, errShortWKB()
	}
	n := uint32At(r.src, 0)
	r.src = r.src[4:]
	if r.bigEndian {
		n = bits.ReverseBytes32(n)
	}
	return n, nil
}

func (r *wkbReader) header() (kind Kind, dims Dims, srid int32, err error) {
	if r.src == "" {
		return 0, 0, 0, errShortWKB()
	}
	if r.src[0] > 1 {
		return 0, 0, 0, Errorf("Invalid endian flag value encountered.")
	}
	r.bigEndian, r.src = r.src[0] == 0, r.src[1:]
	word, err := r.word()
	if err != nil {
		return 0, 0, 0, err
	}
	// ISO adds 1000 for z and 2000 for m.
	number := word & (sridFlag - 1)
	base, iso := number%1000, number/1000
	const lastCurved = 17
	switch {
	case base == 0 || base > lastCurved || iso > 3:
		return 0, 0, 0, Errorf("Unknown WKB type (%d)! Full WKB type number was (%d).", base, word)
	case base > uint32(Collection):
		return 0, 0, 0, errCurved()
	}
	kind, dims = Kind(base), Dims(word>>dimsShift)|[...]Dims{XY, XYZ, XYM, XYZM}[iso]
	if word&sridFlag != 0 {
		word, err = r.word()
		srid = ClampSRID(int64(int32(word)))
	}
	return kind, dims, srid, err
}

func (r *wkbReader) geometry(s *Shape, want Kind, depth int) error {
	kind, dims, srid, err := r.header()
	switch {
	case err != nil:
		return err
	case depth == 0:
		s.dims, s.SRID = dims, srid
	case depth > maxDepth:
		return errTooDeep()
	case dims != s.dims:
		return errMixedDims()
	case want != AnyKind && kind != want:
		return Errorf("Multi%v cannot contain %v element", want, kind)
	}
	count := uint32(1)
	if kind != Point {
		if count, err = r.word(); err != nil {
			return err
		}
	}
	if kind == Point || kind == LineString {
		start := len(s.coords)
		if err := r.vertices(s, count); err != nil {
			return err
		}
		if count == 0 || (kind == Point && math.IsNaN(s.coords[start]) && math.IsNaN(s.coords[start+1])) {
			s.coords = s.coords[:start]
			s.open(kind, 0)
			return nil
		}
		s.open(kind, 1)
		s.closePath(start)
		return nil
	}
	s.open(kind, int(count))
	for i := uint32(0); i < count && err == nil; i++ {
		if kind == Polygon {
			err = r.ring(s)
		} else {
			err = r.geometry(s, kind.member(), depth+1)
		}
	}
	return err
}

func (r *wkbReader) ring(s *Shape) error {
	count, err := r.word()
	if err != nil {
		return err
	}
	start := len(s.coords)
	err = r.vertices(s, count)
	s.closePath(start)
	return err
}

func (r *wkbReader) vertices(s *Shape, count uint32) error {
	if uint64(count)*uint64(s.dims.Len()) > uint64(len(r.src)/8) {
		return errShortWKB()
	}
	if s.NumVertices()+int(count) > maxVertices {
		return errTooLarge()
	}
	start, n := len(s.coords), int(count)*s.dims.Len()
	s.coords = slices.Grow(s.coords, n)[:start+n]
	for i := range n {
		word := uint64At(r.src, 8*i)
		if r.bigEndian {
			word = bits.ReverseBytes64(word)
		}
		s.coords[start+i] = math.Float64frombits(word)
	}
	r.src = r.src[8*n:]
	return nil
}

// WKBFormat chooses among the forms of WKB. Its zero value is that of a value.
type WKBFormat struct {
	ISO       bool // no SRID, and ISO's type numbers for z and m
	BigEndian bool
}

// Encode returns the value of s.
func (s *Shape) Encode() string { return string(s.AppendWKB(nil, WKBFormat{})) }

// AppendWKB appends s as WKB.
func (s *Shape) AppendWKB(dst []byte, f WKBFormat) []byte {
	order, flag := binary.AppendByteOrder(binary.LittleEndian), byte(1)
	if f.BigEndian {
		order, flag = binary.BigEndian, 0
	}
	dst = slices.Grow(dst, 4+9*len(s.nodes)+4*len(s.paths)+8*len(s.coords))
	for i, n := range s.nodes {
		dst = append(dst, flag)
		switch word := uint32(n.kind) | uint32(s.dims)<<dimsShift; {
		case f.ISO:
			dst = order.AppendUint32(dst, uint32(n.kind)+[...]uint32{0, 2000, 1000, 3000}[s.dims])
		case i == 0 && s.SRID != 0:
			dst = order.AppendUint32(order.AppendUint32(dst, word|sridFlag), uint32(s.SRID))
		default:
			dst = order.AppendUint32(dst, word)
		}
		switch {
		case n.kind == Point && n.count == 0:
			const quietNaN = 0x7ff8 << 48
			for range s.dims.Len() {
				dst = order.AppendUint64(dst, quietNaN)
			}
		case n.kind >= Polygon || n.count == 0:
			dst = order.AppendUint32(dst, uint32(n.count))
		}
		for j := 0; j < n.count && !n.kind.HasMembers(); j++ {
			coords := s.path(n, j)
			if n.kind != Point {
				dst = order.AppendUint32(dst, uint32(len(coords)/s.dims.Len()))
			}
			for _, x := range coords {
				dst = order.AppendUint64(dst, math.Float64bits(x))
			}
		}
	}
	return dst
}
