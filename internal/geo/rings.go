package geo

import "iter"

// A RingEdge joins two vertices of a ring.
type RingEdge struct {
	FromX, FromY, ToX, ToY float64
	Polygon                int // which rises from one polygon of the value to the next
}

// RingEdges yields the edges of every ring of a value, which it reads in place. It closes an open ring.
func RingEdges(v string) iter.Seq[RingEdge] {
	return func(yield func(RingEdge) bool) {
		paths := pathReader{rest: v}
		for paths.next() {
			if paths.kind != Polygon {
				continue
			}
			from := paths.vertex(len(paths.bytes) - paths.stride)
			for offset := 0; offset < len(paths.bytes); offset += paths.stride {
				to := paths.vertex(offset)
				if !yield(RingEdge{from.X, from.Y, to.X, to.Y, paths.polygon}) {
					return
				}
				from = to
			}
		}
	}
}

// RectOfSmall is Shape.Rect for a value that is read in place. If ok is false, it is
// empty, or so large that its prepared Shape is better asked.
func RectOfSmall(v string) (r Rect, ok bool) {
	x, y, ok := FirstXY(v)
	if !ok || len(v) > 4*smallValue {
		return r, false
	}
	r = Rect{x, y, x, y}
	paths := pathReader{rest: v}
	for paths.next() {
		for offset := 0; offset < len(paths.bytes); offset += paths.stride {
			p := paths.vertex(offset)
			stretch(&r.MinX, &r.MaxX, p.X)
			stretch(&r.MinY, &r.MaxY, p.Y)
		}
	}
	return r, true
}
