package index

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
)

// ErrAntipodal marks a segment between opposite points of Sphere, which no one
// arc joins.
var ErrAntipodal = errors.New("segment joins antipodal points")

const (
	// maxRouteCoordinate keeps the squares of a route's coordinates finite.
	maxRouteCoordinate = 1e150
	// antipodalGap is how near a vertex may come to the antipode of the last, in radians.
	antipodalGap = 1e-13
	// maxEdgeAngle is the longest edge in radians. Longer arcs are divided.
	maxEdgeAngle = 0.25
)

// A Route is an immutable path of straight segments on Plane, or of great-circle
// arcs on Sphere. Segments may have zero length.
type Route struct {
	space    Space
	vertices []vec3
	along    []float64   // the distance to each vertex
	edges    []routeEdge // in travel order; at least one
	root     *routePart
	size     float64 // of the coordinates, in the units of distance
}

// A Position is a place on a Route.
type Position struct {
	// Segment i runs from vertex i to vertex i+1, and T is the part of its
	// length travelled: exactly 0 or 1 at a vertex.
	Segment int
	T       float64
	// Along is the distance from the start, and Fraction the same as a part of
	// the whole length. A route of zero length starts at Fraction 0 and ends at 1.
	Along, Fraction float64
}

// NewRoute returns the route through two or more points of Plane or Sphere,
// given one after another. The slice is not kept.
func NewRoute(space Space, coords []float64) (*Route, error) {
	if space != Plane && space != Sphere {
		return nil, fmt.Errorf("%w: a route lies on the plane or the sphere, not in %v", ErrDimension, space)
	}
	dim := space.Dim()
	n := len(coords) / dim
	if n < 2 || len(coords)%dim != 0 {
		return nil, fmt.Errorf("%w: %d coordinates do not make two or more points of %d", ErrDimension, len(coords), dim)
	}
	r := &Route{space: space, vertices: make([]vec3, n), along: make([]float64, n), edges: make([]routeEdge, 0, n-1)}
	for i := range n {
		p := coords[i*dim : (i+1)*dim]
		if err := space.checkPoint(p); err != nil {
			return nil, err
		}
		if r.vertices[i] = toVec3(p); r.vertices[i].magnitude() > maxRouteCoordinate {
			return nil, fmt.Errorf("%w: a route's coordinates must be within ±%g", ErrCoordinate, maxRouteCoordinate)
		}
		if i > 0 {
			if err := r.addSegment(i - 1); err != nil {
				return nil, err
			}
		}
	}
	if len(r.edges) == 0 {
		r.edges = append(r.edges, routeEdge{origin: r.vertices[0], scale: r.vertices[0].magnitude()})
	}
	r.root, r.size = newRouteParts(r.edges), EarthRadius
	if !space.sphere {
		r.size = max(r.root.box.lo.magnitude(), r.root.box.hi.magnitude())
	}
	return r, nil
}

// addSegment appends the edges of segment i, and sets the distance to its end.
func (r *Route) addSegment(i int) error {
	a, b := r.vertices[i], r.vertices[i+1]
	d, length := b.sub(a), 0.0
	switch {
	case d.norm2() < underflow:
	case !r.space.sphere:
		length = math.Hypot(d.x, d.y)
		tangent := vec3{x: d.x / length, y: d.y / length}
		r.edges = append(r.edges, routeEdge{
			origin: a, tangent: tangent, normal: vec3{x: -tangent.y, y: tangent.x},
			end: length, scale: max(a.magnitude(), b.magnitude()), segment: i, to: 1,
		})
	default:
		// The shorter of b-a and b+a gives the pole without cancellation.
		sum := b.add(a)
		if sum.norm2() < antipodalGap*antipodalGap {
			return fmt.Errorf("%w: vertices %d and %d", ErrAntipodal, i+1, i+2)
		}
		pole := a.cross(d)
		if sum.norm2() < d.norm2() {
			pole = a.cross(sum)
		}
		if pole.norm2() >= underflow {
			angle := 2 * math.Atan2(math.Sqrt(d.norm2()), math.Sqrt(sum.norm2()))
			r.addArc(i, pole.unit(), angle)
			length = angle * EarthRadius
		}
	}
	r.along[i+1] = r.along[i] + length
	return nil
}

// addArc appends the edges of segment i, which turns by an angle about a pole.
func (r *Route) addArc(i int, pole vec3, angle float64) {
	a, n := r.vertices[i], math.Ceil(angle/maxEdgeAngle)
	heading := pole.cross(a)
	for j := 0.0; j < n; j++ {
		origin := a.turn(heading, angle*j/n)
		r.edges = append(r.edges, routeEdge{
			origin: origin, tangent: pole.cross(origin), normal: pole, up: origin, curved: true,
			end: math.Tan(angle / n), scale: 1, segment: i, from: j / n, to: (j + 1) / n,
		})
	}
}

// Space returns the space in which the route lies.
func (r *Route) Space() Space { return r.space }

// Length returns the length of the whole route.
func (r *Route) Length() float64 { return r.along[len(r.along)-1] }

// Rounding returns how far rounding may move a distance of about d from the route.
// A corridor keeps an entry that is no more than that beyond its border.
func (r *Route) Rounding(d float64) float64 { return (r.size + d) * tieResolution }

// tieLimit returns the greatest distance, from the route or along it, that only
// rounding tells from d.
func (r *Route) tieLimit(d float64) float64 { return d + (r.size+d)*legResolution/4 }

func (r *Route) finish() Position {
	return Position{Segment: len(r.vertices) - 2, T: 1, Along: r.Length(), Fraction: 1}
}

// onSegment returns the position a part t of the way along segment i.
func (r *Route) onSegment(i int, t float64) Position {
	p := Position{Segment: i, T: t, Along: r.along[i+1]}
	if t < 1 {
		p.Along = min(r.along[i]+t*(r.along[i+1]-r.along[i]), p.Along)
	}
	if p.Along > 0 {
		p.Fraction = p.Along / r.Length()
	}
	return p
}

// onEdge returns the position at time t of an edge.
func (r *Route) onEdge(e *routeEdge, t float64) Position {
	switch {
	case t >= e.end:
		return r.onSegment(e.segment, e.to)
	case e.curved:
		return r.onSegment(e.segment, e.from+(e.to-e.from)*math.Atan(t)/math.Atan(e.end))
	}
	p := r.onSegment(e.segment, t/e.end)
	// On the plane, time is distance, which saves two roundings.
	p.Along = r.along[e.segment] + t
	p.Fraction = p.Along / r.Length()
	return p
}

// At returns the position at a distance from the start, or the nearer end.
func (r *Route) At(along float64) Position {
	switch {
	case along >= r.Length() && along > 0:
		return r.finish()
	case along > 0:
		i := sort.Search(len(r.along), func(i int) bool { return r.along[i] > along }) - 1
		return Position{i, (along - r.along[i]) / (r.along[i+1] - r.along[i]), along, along / r.Length()}
	}
	return Position{}
}

// Point returns the coordinates of a position. On Plane the third is 0.
func (r *Route) Point(p Position) [3]float64 {
	a, b := r.vertices[p.Segment], r.vertices[p.Segment+1]
	switch {
	case p.T >= 1:
		a = b
	case p.T <= 0:
	case !r.space.sphere:
		a = a.add(b.sub(a).times(p.T))
	default:
		i, found := slices.BinarySearchFunc(r.edges, p.Segment, func(e routeEdge, segment int) int { return e.segment - segment })
		if e := r.edges[min(i, len(r.edges)-1)]; found && e.curved {
			a = a.turn(e.tangent, p.T*math.Atan(e.end)/e.to)
		}
	}
	return [3]float64{a.x, a.y, a.z}
}

// Path appends to dst the stretch between two positions in travel order: from,
// every vertex between them, and to.
func (r *Route) Path(dst []Position, from, to Position) []Position {
	first, last := from.Segment+1, to.Segment
	if from.T >= 1 {
		first++
	}
	if to.T <= 0 {
		last--
	}
	dst = append(dst, from)
	for i := first; i <= last; i++ {
		dst = append(dst, r.onSegment(i, 0))
	}
	return append(dst, to)
}

// Locate returns the position that is closest to a point, and its distance. Of
// several as close, it returns the first.
func (r *Route) Locate(point []float64) (Position, float64, error) {
	if err := r.space.checkPoint(point); err != nil {
		return Position{}, 0, err
	}
	at, distance, _ := r.locate(toVec3(point), math.Inf(1))
	return at, distance, nil
}

// locate is Locate, except that it may give up on a point whose squared
// distance is above limit2.
func (r *Route) locate(p vec3, limit2 float64) (at Position, distance float64, ok bool) {
	best := approach{point: p, limit2: limit2}
	best.search(r.root)
	if best.edge == nil {
		return at, 0, false
	}
	return r.onEdge(best.edge, best.time), r.space.distance(best.d2), true
}

// An approach is the search for where a route comes closest to a point.
type approach struct {
	point  vec3
	limit2 float64 // parts that are farther cannot be closest
	edge   *routeEdge
	time   float64
	d2     float64
}

func (a *approach) search(p *routePart) {
	if p.edge != nil {
		a.try(p.edge)
		return
	}
	near, far := p.left, p.right
	near2, far2 := near.box.dist2(a.point), far.box.dist2(a.point)
	if far2 < near2 {
		near, far, near2, far2 = far, near, far2, near2
	}
	if near2 <= a.limit2 {
		a.search(near)
	}
	if far2 <= a.limit2 {
		a.search(far)
	}
}

func (a *approach) try(e *routeEdge) {
	var s site
	e.place(&s, a.point)
	t, d2 := e.closest(&s, 0, e.end)
	if d2 > a.limit2 {
		return
	}
	d := math.Sqrt(d2)
	noise := e.noise(d)
	// The limit lets ties through, and of those the earlier wins.
	if a.edge == nil || d < math.Sqrt(a.d2)-noise || e.before(a.edge) {
		a.edge, a.time, a.d2 = e, t, d2
		a.limit2 = min(a.limit2, (d+noise)*(d+noise))
	}
}
