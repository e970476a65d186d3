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

// boxOfValue returns the box of a value's vertices on the Plane. It compares their
// ranks, as the least of two integers takes no branch and no test for NaN.
func boxOfValue(v string) box {
	least := rank(int64(math.Float64bits(math.Inf(-1))))
	greatest := rank(int64(math.Float64bits(math.Inf(1))))
	west, south, east, north := greatest, greatest, least, least
	for paths := (pathReader{rest: v}); paths.next(); {
		for rest, stride := paths.bytes, paths.stride; len(rest) >= 16; rest = rest[stride:] {
			x, y := rank(int64(uint64At(rest, 0))), rank(int64(uint64At(rest, 8)))
			west, south, east, north = min(west, x), min(south, y), max(east, x), max(north, y)
		}
	}
	float := func(r int64) float64 { return math.Float64frombits(uint64(rank(r))) }
	return box{vector{X: float(west), Y: float(south)}, vector{X: float(east), Y: float(north)}}
}

// rank turns the bits of a float into an integer in the same order, and that back again.
func rank(bits int64) int64 { return bits ^ (bits >> 63 & math.MaxInt64) }

// outcode has a bit for each side of b that a place lies beyond. An edge whose
// ends share a bit misses b (Cohen and Sutherland).
func (b *box) outcode(p vector) uint8 {
	return bit(p.X < b.lo.X) | bit(p.X > b.hi.X)<<1 | bit(p.Y < b.lo.Y)<<2 | bit(p.Y > b.hi.Y)<<3
}

func bit(b bool) uint8 {
	if b {
		return 1
	}
	return 0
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
		for a, b := range paths.edgesNear(region) {
			n.ends[n.count] = [...]float64{a.X, a.Y, b.X, b.Y}
			n.count++
			n.around.add(a)
			n.around.add(b)
		}
	}
}

// meet reports whether an edge of v touches or crosses one of n.
func (n *nearEdges) meet(v string) bool {
	for paths := (pathReader{rest: v}); n.count > 0 && paths.next(); {
		for a, b := range paths.edgesNear(&n.around) {
			if n.meetEdge(a, b) {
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
		if around.outcode(r.from) != 0 {
			continue
		}
		r.crossValue(outer)
		if r.isCovered() {
			return true
		}
	}
	return false
}
