package geo

import "math"

// SmallOnesIntersect is Intersects on the Plane for two small values, which it reads in place.
// If ok is false, their Shapes must be asked.
//
// Only the edges of b that reach into the box of a can meet it, and only the edges of a that
// reach into the box of those. Between neighbours that leaves a few, along their border.
func SmallOnesIntersect(a, b string) (intersect, ok bool) {
	switch {
	case len(a) > smallValue || len(b) > smallValue:
		return false, false
	case sameBytes(a, b):
		return !IsEmpty(a), true
	}
	aroundA := boxOfValue(a)
	var near nearEdges
	near.collect(b, &aroundA)
	return near.meet(a) || holdsHeadOf(a, b, &aroundA) || holdsHeadOf(b, a, &everywhere), true
}

var (
	everywhere = box{vector{X: math.Inf(-1), Y: math.Inf(-1)}, vector{X: math.Inf(1), Y: math.Inf(1)}}
	nowhere    = box{everywhere.hi, everywhere.lo}
)

// boxOfValue returns the box of a value's vertices on the Plane.
func boxOfValue(v string) box {
	b := nowhere
	for paths := (pathReader{rest: v}); paths.next(); {
		for offset := 0; offset < len(paths.bytes); offset += paths.stride {
			p := paths.vertex(offset)
			b.lo.X, b.lo.Y = min(b.lo.X, p.X), min(b.lo.Y, p.Y)
			b.hi.X, b.hi.Y = max(b.hi.X, p.X), max(b.hi.Y, p.Y)
		}
	}
	return b
}

// nearEdges are some edges of a small value, which has no more edges than vertices.
type nearEdges struct {
	ends   [smallValue / 16][4]float64
	count  int
	around box
}

// collect keeps the edges of v that may reach into a box.
func (n *nearEdges) collect(v string, region *box) {
	n.around = nowhere
	for paths := (pathReader{rest: v}); paths.next(); {
		for a, b := range paths.edges {
			if !region.missesEdge(&a, &b) {
				n.ends[n.count] = [...]float64{a.X, a.Y, b.X, b.Y}
				n.count++
				n.around.add(a)
				n.around.add(b)
			}
		}
	}
}

// meet reports whether an edge of v touches or crosses one of n.
func (n *nearEdges) meet(v string) bool {
	for paths := (pathReader{rest: v}); n.count > 0 && paths.next(); {
		for a, b := range paths.edges {
			if !n.around.missesEdge(&a, &b) && n.meetEdge(a, b) {
				return true
			}
		}
	}
	return false
}

func (n *nearEdges) meetEdge(a, b vector) bool {
	around := box{a, a}
	around.add(b)
	for i := range n.ends[:n.count] {
		ends := &n.ends[i]
		c, d := vector{X: ends[0], Y: ends[1]}, vector{X: ends[2], Y: ends[3]}
		if !around.missesEdge(&c, &d) && Plane.edgesMeet(a, b, c, d) {
			return true
		}
	}
	return false
}

// holdsHeadOf is holdsHead for values. All of outer lies in the box.
func holdsHeadOf(outer, inner string, around *box) bool {
	for paths := (pathReader{rest: inner}); paths.next(); {
		r := ray{from: paths.vertex(0)}
		if around.missesEdge(&r.from, &r.from) {
			continue
		}
		r.crossValue(outer)
		if r.isCovered() {
			return true
		}
	}
	return false
}
