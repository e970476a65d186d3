package geo

import (
	"bytes"
	"math"
	"strconv"
	"strings"
)

// DefaultDigits is the number of decimal places of WKT unless told otherwise.
const DefaultDigits = 15

// AppendNumber appends a coordinate as PostGIS prints it: the shortest decimal
// that reads back as x, rounded half to even at the given number of places.
func AppendNumber(dst []byte, x float64, places int) []byte {
	size := math.Abs(x)
	switch {
	case x == 0:
		return append(dst, '0')
	case math.IsNaN(x):
		return append(dst, "NaN"...)
	case math.IsInf(x, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(x, -1):
		return append(dst, "-Infinity"...)
	}
	var buf [40]byte
	var digits, exponent []byte
	if size > 1e-8 && size < 1e15 {
		digits = strconv.AppendFloat(buf[:0], size, 'f', -1, 64)
	} else {
		digits, exponent, _ = bytes.Cut(strconv.AppendFloat(buf[:0], size, 'e', -1, 64), []byte("e"))
	}
	digits, carried := roundDecimal(digits, max(places, 0))
	if x < 0 && (carried || string(digits) != "0") {
		dst = append(dst, '-')
	}
	if carried {
		dst = append(dst, '1')
	}
	dst = append(dst, digits...)
	if exponent != nil {
		dst = append(append(dst, 'e', exponent[0]), bytes.TrimLeft(exponent[1:], "0")...)
	}
	return dst
}

// roundDecimal rounds an unsigned decimal in place, and reports whether it needs a leading 1.
func roundDecimal(digits []byte, places int) (_ []byte, carry bool) {
	point := bytes.IndexByte(digits, '.')
	if point < 0 || len(digits)-point-1 <= places {
		return digits, false
	}
	kept, dropped := digits[:point+1+places], digits[point+1+places:]
	last := len(kept) - 1
	if places == 0 {
		last--
	}
	carry = dropped[0] > '5' || (dropped[0] == '5' && (len(dropped) > 1 || kept[last]%2 == 1))
	for i := last; carry && i >= 0; i-- {
		switch kept[i] {
		case '.':
		case '9':
			kept[i] = '0'
		default:
			kept[i]++
			carry = false
		}
	}
	return bytes.TrimSuffix(bytes.TrimRight(kept, "0"), []byte(".")), carry
}

// AppendWKT appends s as ISO WKT, with at most the given decimal places.
func (s *Shape) AppendWKT(dst []byte, places int) []byte {
	w := wktWriter{textWriter: textWriter{Shape: s, out: dst, places: places}}
	w.geometry(true)
	return w.out
}

// AppendEWKT appends s as PostGIS's extended WKT, which has the SRID.
func (s *Shape) AppendEWKT(dst []byte, places int) []byte {
	if s.SRID != 0 {
		dst = append(strconv.AppendInt(append(dst, "SRID="...), int64(s.SRID), 10), ';')
	}
	w := wktWriter{textWriter: textWriter{Shape: s, out: dst, places: places}, extended: true}
	w.geometry(true)
	return w.out
}

// A textWriter prints the nodes of a Shape in order.
type textWriter struct {
	*Shape
	next   int
	out    []byte
	places int
	// abandoned is set once the Shape's watch has stopped it.
	abandoned bool
}

func (w *textWriter) take() node {
	w.next++
	return w.nodes[w.next-1]
}

func (w *textWriter) write(text string) { w.out = append(w.out, text...) }

// list writes n items between brackets, with commas.
func (w *textWriter) list(opening, closing string, n int, item func(i int)) {
	w.write(opening)
	for i := range n {
		if i%verticesPerCheck == verticesPerCheck-1 && w.stopped() {
			w.abandoned = true
		}
		if w.abandoned {
			break
		}
		if i > 0 {
			w.write(",")
		}
		item(i)
	}
	w.write(closing)
}

type wktWriter struct {
	textWriter
	extended bool
}

func (w *wktWriter) geometry(named bool) {
	n := w.take()
	if named {
		w.write(strings.ToUpper(n.kind.String()))
		switch {
		case w.extended && w.dims == XYM:
			w.write("M")
		case !w.extended && w.dims != XY:
			w.write(" " + w.dims.String() + " ")
		}
	}
	switch {
	case n.count == 0:
		if named && w.out[len(w.out)-1] != ' ' {
			w.write(" ")
		}
		w.write("EMPTY")
	case n.kind.HasMembers():
		w.list("(", ")", n.count, func(int) { w.geometry(n.kind == Collection) })
	case n.kind == Polygon:
		w.list("(", ")", n.count, func(i int) { w.vertices("(", ")", w.path(n, i)) })
	case n.kind == Point && !named && w.extended:
		w.vertices("", "", w.path(n, 0))
	default:
		w.vertices("(", ")", w.path(n, 0))
	}
}

func (w *wktWriter) vertices(opening, closing string, coords []float64) {
	stride := w.dims.Len()
	w.abandoned = w.abandoned || w.stopped()
	w.list(opening, closing, len(coords)/stride, func(i int) {
		for j, x := range coords[i*stride:][:stride] {
			if j > 0 {
				w.write(" ")
			}
			w.out = AppendNumber(w.out, x, w.places)
		}
	})
}
