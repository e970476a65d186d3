package spatial

import (
	"math"
	"slices"
	"unsafe"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/geo"
)

// A figure is a POLYGON or MULTIPOLYGON on the plane, as an index.Figure. It is Unsure on its
// border, and wherever rounding might put a point on the wrong side of that.
//
// It lists its edges by horizontal bands, so that a ray from a point need be crossed with few:
//
//	band 2      ╱╲         a, b
//	          a╱  ╲b
//	band 1    ╱ ●──╲──▶    a, b        One crossing, so the point is inside.
//	band 0   ╱______╲      a, b, c
//	            c
type figure struct {
	value    string
	hasBands bool
	// patience is how many more questions it leaves Unsure. A few are cheaper for the caller to settle than the bands.
	patience int

	edges []figureEdge // by polygon
	// Band i has the edges that members[starts[i]:starts[i+1]] name, in order.
	starts, members []int32
	bottom, scale   float64 // a height above bottom, times scale, is a band
}

// A figureEdge rises from (x, y) to (topX, topY), or is level.
type figureEdge struct {
	x, y, topX, topY float64
	polygon          int32
}

// vertexBytes is the least that a vertex takes in a value.
const vertexBytes = 16

// maxCompared is the most edges that one question is put to. Longer work is for a test that can be cancelled.
const maxCompared = 1 << 14

// reset makes f the polygon v.
func (f *figure) reset(v string) {
	const verticesPerQuestion = 8
	if v != f.value {
		f.value, f.hasBands, f.patience = v, false, len(v)/vertexBytes/verticesPerQuestion
	}
}

// bytes returns the memory that f holds.
func (f *figure) bytes() int {
	return cap(f.edges)*int(unsafe.Sizeof(figureEdge{})) + 4*(cap(f.starts)+cap(f.members))
}

// edgesLevelWith lists at least the edges that reach between two heights. It reports false if there
// are too many, or no bands yet.
func (f *figure) edgesLevelWith(south, north float64) (_ []int32, ok bool) {
	if !f.hasBands {
		f.patience--
		if f.patience >= 0 {
			return nil, false
		}
		f.readEdges()
		f.makeBands()
		f.hasBands = true
	}
	members := f.members[f.starts[f.band(south)]:f.starts[f.band(north)+1]]
	return members, len(members) <= maxCompared
}

func (f *figure) readEdges() {
	f.edges = slices.Grow(f.edges[:0], len(f.value)/vertexBytes)
	for edge := range geo.RingEdges(f.value) {
		e := figureEdge{edge.FromX, edge.FromY, edge.ToX, edge.ToY, int32(edge.Polygon)}
		if e.topY < e.y {
			e.x, e.y, e.topX, e.topY = e.topX, e.topY, e.x, e.y
		}
		f.edges = append(f.edges, e)
	}
}

// makeBands takes as many as leave an edge in about two, on average.
func (f *figure) makeBands() {
	bottom, top, climbed := math.Inf(1), math.Inf(-1), 0.0
	for i := range f.edges {
		e := &f.edges[i]
		bottom, top, climbed = min(bottom, e.y), max(top, e.topY), climbed+(e.topY-e.y)
	}
	// Parts that lie far apart climb less than the whole is high.
	bands := math.Ceil(float64(len(f.edges)) * min((top-bottom)/climbed, 1))
	f.bottom, f.scale = bottom, bands/(top-bottom)
	if !(f.scale > 0 && f.scale < math.MaxFloat64) {
		bands, f.scale = 1, 0
	}
	f.starts = slices.Grow(f.starts[:0], int(bands)+1)[:int(bands)+1]
	clear(f.starts)
	for i := range f.edges {
		for band, last := f.band(f.edges[i].y), f.band(f.edges[i].topY); band <= last; band++ {
			f.starts[band]++
		}
	}
	var total int32
	for band, count := range f.starts {
		total += count
		f.starts[band] = total
	}
	// Each band is filled from its end, which leaves starts at its beginning.
	f.members = slices.Grow(f.members[:0], int(total))[:total]
	for i := len(f.edges) - 1; i >= 0; i-- {
		for band, last := f.band(f.edges[i].y), f.band(f.edges[i].topY); band <= last; band++ {
			f.starts[band]--
			f.members[f.starts[band]] = int32(i)
		}
	}
}

// band never falls as y rises, so an edge is listed in the band of every point that is level with it.
func (f *figure) band(y float64) int {
	at, last := (y-f.bottom)*f.scale, len(f.starts)-2
	switch {
	case at >= float64(last):
		return last
	case at > 0:
		return int(at)
	}
	return 0
}

// turn is positive if a point lies left of the edge's line, and negative if right. It may be off by doubt.
func (e *figureEdge) turn(x, y float64) (turn, doubt float64) {
	const rounding, underflow = 0x1p-50, 0x1p-1000 // more than the bound of Shewchuk (1997)
	left, right := (e.topX-e.x)*(y-e.y), (e.topY-e.y)*(x-e.x)
	return left - right, (math.Abs(left)+math.Abs(right))*rounding + underflow
}

// passesBy reports whether the edge's line surely misses a box.
func (e *figureEdge) passesBy(west, south, east, north float64) bool {
	leftY, rightY := north, south // of the corners that are farthest to its left and to its right
	if e.topX < e.x {
		leftY, rightY = south, north
	}
	leftmost, leftDoubt := e.turn(west, leftY)
	rightmost, rightDoubt := e.turn(east, rightY)
	return leftmost < -leftDoubt || rightmost > rightDoubt
}

// SideOfPoint counts the edges that a ray towards greater x crosses. An edge holds its lower end and not its upper.
func (f *figure) SideOfPoint(p []float64) index.Side {
	x, y := p[0], p[1]
	members, ok := f.edgesLevelWith(y, y)
	if !ok {
		return index.Unsure
	}
	// These are bits, as a branch on them would often be mispredicted.
	var odd, inside, unsure int
	var polygon int32
	for _, i := range members {
		e := &f.edges[i]
		if e.polygon != polygon {
			polygon, odd, inside = e.polygon, 0, inside|odd
		}
		turn, doubt := e.turn(x, y)
		reaches := bit(y >= e.y)
		odd ^= reaches & bit(y < e.topY) & bit(turn > 0)
		unsure |= reaches & bit(y <= e.topY) &^ bit(math.Abs(turn) > doubt)
	}
	if unsure != 0 {
		return index.Unsure
	}
	return [...]index.Side{index.Outside, index.Inside}[(inside|odd)&1]
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}

// SideOfBox gives a box that no edge meets the side of its corner.
func (f *figure) SideOfBox(b index.Box) index.Side {
	west, south, east, north := b.Min[0], b.Min[1], b.Max[0], b.Max[1]
	members, ok := f.edgesLevelWith(south, north)
	if !ok {
		return index.Unsure
	}
	for _, i := range members {
		e := &f.edges[i]
		if e.y > north || e.topY < south || (e.x < west && e.topX < west) || (e.x > east && e.topX > east) {
			continue
		}
		if !e.passesBy(west, south, east, north) {
			return index.Unsure
		}
	}
	return f.SideOfPoint(b.Min)
}
