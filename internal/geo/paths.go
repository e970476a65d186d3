package geo

import (
	"iter"
	"math"
)

// A storedPath is a point, a line or a ring, read in place from a value.
type storedPath struct {
	kind    Kind // Point, LineString or Polygon
	polygon int  // for a ring, how many polygons have begun
	stride  int  // bytes from one vertex to the next
	bytes   string
}

// vertex returns x and y of the vertex at an offset in p.bytes.
func (p *storedPath) vertex(offset int) vector {
	xy := p.bytes[offset : offset+16]
	return vector{X: math.Float64frombits(uint64At(xy, 0)), Y: math.Float64frombits(uint64At(xy, 8))}
}

// edgesNear yields the ends of each edge that may reach into a box on the Plane. It
// closes an open ring, and gives a lone vertex as both ends.
func (p *storedPath) edgesNear(region *box) iter.Seq2[vector, vector] {
	return func(yield func(a, b vector) bool) {
		first := p.vertex(0)
		last := region.outcode(first)
		for offset := p.stride; offset < len(p.bytes); offset += p.stride {
			b := p.vertex(offset)
			code := region.outcode(b)
			if code&last == 0 && !yield(p.vertex(offset-p.stride), b) {
				return
			}
			last = code
		}
		end := p.vertex(len(p.bytes) - p.stride)
		needsClosing := len(p.bytes) == p.stride || (p.kind == Polygon && end != first)
		if needsClosing && last&region.outcode(first) == 0 {
			yield(end, first)
		}
	}
}

// A pathReader gives the paths of a value that have a vertex, without decoding it. Members
// follow their collection's header with nothing after them, so it needs no stack.
type pathReader struct {
	storedPath
	rest  string
	rings int // still to come in this polygon
}

// next moves to the next path, and reports whether there is one.
func (r *pathReader) next() bool {
	for r.rest != "" {
		if r.rings > 0 {
			r.rings--
			r.take(r.count())
		} else {
			r.open()
		}
		if r.bytes != "" {
			return true
		}
	}
	return false
}

// open reads the start of a geometry, and all of a point or a line.
func (r *pathReader) open() {
	r.kind, r.stride, r.bytes = KindOf(r.rest), 8*DimsOf(r.rest).Len(), ""
	r.rest = body(r.rest)
	switch r.kind {
	case Point:
		r.take(1)
		if math.IsNaN(r.vertex(0).X) {
			r.bytes = ""
		}
	case LineString:
		r.take(r.count())
	case Polygon:
		r.rings = r.count()
		r.polygon++
	default:
		r.count()
	}
}

func (r *pathReader) count() int {
	n := uint32At(r.rest, 0)
	r.rest = r.rest[4:]
	return int(n)
}

func (r *pathReader) take(vertices int) {
	r.bytes, r.rest = r.rest[:vertices*r.stride], r.rest[vertices*r.stride:]
}

// FirstXY returns the first vertex of a value. For an empty one ok is false.
func FirstXY(v string) (x, y float64, ok bool) {
	r := pathReader{rest: v}
	if !r.next() {
		return 0, 0, false
	}
	first := r.vertex(0)
	return first.X, first.Y, true
}
