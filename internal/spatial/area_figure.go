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
	value string
	shape *geo.Shape // of value, until the bands are made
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

// reset makes f the polygon v, whose Shape must stay valid while f is in use.
func (f *figure) reset(v string, shape *geo.Shape) {
	const verticesPerQuestion = 8
	if v != f.value || f.shape != nil {
		f.value, f.shape, f.patience = v, shape, shape.NumVertices()/verticesPerQuestion
	}
}

// bytes returns the memory that f holds.
func (f *figure) bytes() int {
	return cap(f.edges)*int(unsafe.Sizeof(figureEdge{})) + 4*(cap(f.starts)+cap(f.members))
}

// isReady reports whether there are bands, and makes them once they are due.
func (f *figure) isReady() bool {
	if f.shape == nil {
		return true
	}
	f.patience--
	if f.patience >= 0 {
		return false
	}
	f.readEdges()
	f.makeBands(f.shape.Rect())
	f.shape = nil
	return true
}

func (f *figure) readEdges() {
	f.edges = slices.Grow(f.edges[:0], f.shape.NumVertices())
	stride, polygon := f.shape.Dims().Len(), int32(0)
	for number, ring := range f.shape.Rings() {
		if number == 0 {
			polygon++
		}
		from := ring[len(ring)-stride:] // which closes an open ring
		for to := range slices.Chunk(ring, stride) {
			e := figureEdge{from[0], from[1], to[0], to[1], polygon}
			if e.topY < e.y {
				e.x, e.y, e.topX, e.topY = e.topX, e.topY, e.x, e.y
			}
			f.edges, from = append(f.edges, e), to
		}
	}
}

// makeBands takes as many as leave an edge in about three, on average.
func (f *figure) makeBands(rect geo.Rect) {
	height, climbed := rect.MaxY-rect.MinY, 0.0
	for i := range f.edges {
		climbed += f.edges[i].topY - f.edges[i].y
	}
	bands := math.Ceil(2 * float64(len(f.edges)) * (height / climbed))
	f.bottom, f.scale = rect.MinY, bands/height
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

// turn is positive if a point lies left of the edge's line, negative if right, and 0 if it is too near to tell.
func (e *figureEdge) turn(x, y float64) int {
	const rounding, underflow = 0x1p-50, 0x1p-1000 // more than the bound of Shewchuk (1997)
	left, right := (e.topX-e.x)*(y-e.y), (e.topY-e.y)*(x-e.x)
	switch doubt := (math.Abs(left)+math.Abs(right))*rounding + underflow; {
	case left-right > doubt:
		return 1
	case right-left > doubt:
		return -1
	}
	return 0
}

// SideOfPoint counts the edges that a ray towards greater x crosses. An edge holds its lower end and not its upper.
func (f *figure) SideOfPoint(p []float64) index.Side {
	if !f.isReady() {
		return index.Unsure
	}
	x, y, band := p[0], p[1], f.band(p[1])
	polygon, isOdd, isInside := int32(0), false, false
	for _, i := range f.members[f.starts[band]:f.starts[band+1]] {
		e := &f.edges[i]
		if y < e.y || y > e.topY {
			continue
		}
		if e.polygon != polygon {
			polygon, isOdd, isInside = e.polygon, false, isInside || isOdd
		}
		turn := e.turn(x, y)
		if turn == 0 {
			return index.Unsure
		}
		isOdd = isOdd != (turn > 0 && y < e.topY)
	}
	if isInside || isOdd {
		return index.Inside
	}
	return index.Outside
}

// SideOfBox gives a box that no edge meets the side of its corner.
func (f *figure) SideOfBox(b index.Box) index.Side {
	if !f.isReady() {
		return index.Unsure
	}
	west, south, east, north := b.Min[0], b.Min[1], b.Max[0], b.Max[1]
	for _, i := range f.members[f.starts[f.band(south)]:f.starts[f.band(north)+1]] {
		e := &f.edges[i]
		if e.y > north || e.topY < south || (e.x < west && e.topX < west) || (e.x > east && e.topX > east) {
			continue
		}
		const corners = 4
		turns := e.turn(west, south) + e.turn(east, south) + e.turn(west, north) + e.turn(east, north)
		if turns != corners && turns != -corners {
			return index.Unsure
		}
	}
	return f.SideOfPoint(b.Min)
}
