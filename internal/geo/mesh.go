package geo

import (
	"iter"
	"math"
	"slices"
)

// A mesh is a Shape made ready for measuring: its vertices as vectors, cut into
// short runs, under a binary tree of boxes. The tree follows the order of the
// vertices, so it is built in linear time, with no sorting.
type mesh struct {
	watch
	ready    bool
	straight bool     // as Shape.Straight was
	err      error    // why it does not stand for its Shape
	on       Surface  // Plane or Sphere
	vertices []vector // with every ring closed
	runs     []run
	boxes    []box // of the edges under each subtree, parents first
	polygons []polygon
	// pole is where rays end on the Sphere. If outside is set, all of the shape
	// is in the opposite hemisphere.
	pole    vector
	outside bool
	along   []float64 // the length up to each vertex, once it has been asked for
	// oriented says that run.insideLeft has been filled in.
	oriented bool
	// onlyPolygons says that there are polygons, and no lines or points.
	onlyPolygons bool
	// extent holds all the polygons' insides, if hasExtent is set.
	extent    box
	hasExtent bool
}

// A run is a few consecutive vertices of one path. A run of one is a point.
type run struct {
	first, last int
	kind        Kind // Point, LineString or Polygon
	polygon     int  // its position in mesh.polygons, if it is part of a ring
	ring        int  // the position of its path in the polygon
	head, tail  bool // it is the first of its path, or the last
	insideLeft  bool // its polygon lies to its left
}

const (
	edgesPerRun      = 8
	verticesPerCheck = 1024 // of the watch, in a loop that does little for each
)

type polygon struct {
	firstRun, endRun int
	holdsPole        bool
}

// A subtree is the runs lo to hi-1, whose box is mesh.boxes[node].
type subtree struct{ node, lo, hi int }

func (t subtree) isRun() bool { return t.hi-t.lo == 1 }

func (t subtree) halves() (subtree, subtree) {
	mid := (t.lo + t.hi) / 2
	return subtree{t.node + 1, t.lo, mid}, subtree{t.node + 2*(mid-t.lo), mid, t.hi}
}

func (m *mesh) root() subtree { return subtree{0, 0, len(m.runs)} }

// mesh returns the mesh of s. That of an empty shape has no runs and no boxes.
func (s *Shape) mesh(on Surface) *mesh {
	if s.IsEmpty() {
		return new(mesh)
	}
	m := &s.flat
	if on != Plane {
		m, on = &s.round, Sphere
	}
	switch {
	case m.ready && m.straight == s.Straight:
	case s.lender != nil:
		s.lender.lendMesh(m, s, on)
	default:
		m.build(s, on)
	}
	return m
}

func (m *mesh) build(s *Shape, on Surface) {
	m.ready, m.on, m.oriented, m.straight, m.err = true, on, false, s.Straight, nil
	straight := s.Straight && on != Plane
	if straight {
		s, m.err = s.straightened()
	}
	m.vertices = slices.Grow(m.vertices[:0], s.NumVertices())
	m.runs = slices.Grow(m.runs[:0], s.NumVertices()/edgesPerRun+len(s.paths))
	m.polygons, m.along = m.polygons[:0], m.along[:0]
	for _, n := range s.nodes {
		if n.kind.HasMembers() {
			continue
		}
		firstRun := len(m.runs)
		for i := range n.count {
			m.addPath(s.path(n, i), s.dims.Len(), run{kind: n.kind, polygon: len(m.polygons), ring: i, head: true})
		}
		if n.kind == Polygon && len(m.runs) > firstRun {
			m.polygons = append(m.polygons, polygon{firstRun: firstRun, endRun: len(m.runs)})
		}
	}
	if m.stopped() {
		// One point stands in, and the next user builds it again.
		m.ready, m.polygons = false, m.polygons[:0]
		m.vertices = append(m.vertices[:0], on.vector(0, 0))
		m.runs = append(m.runs[:0], run{kind: Point, head: true, tail: true})
	}
	m.onlyPolygons = !slices.ContainsFunc(m.runs, func(r run) bool { return r.kind != Polygon })
	m.boxes = slices.Grow(m.boxes[:0], 2*len(m.runs)-1)[:2*len(m.runs)-1]
	m.fill(m.root())
	switch {
	case on == Plane || len(m.polygons) == 0:
	case straight:
		m.placePole(s)
	default:
		m.choosePole()
	}
	m.ready = m.ready && !m.stopped()
}

func (m *mesh) addPath(coords []float64, stride int, r run) {
	if len(coords) == 0 || m.stopped() {
		return
	}
	r.first = len(m.vertices)
	for i := 0; i < len(coords); i += stride {
		m.vertices = append(m.vertices, m.on.vector(coords[i], coords[i+1]))
		if len(m.vertices)%verticesPerCheck == 0 && m.stopped() {
			return
		}
	}
	if start := m.vertices[r.first]; r.kind == Polygon && start != m.vertices[len(m.vertices)-1] {
		m.vertices = append(m.vertices, start)
	}
	for end := len(m.vertices) - 1; r.head || r.first < end; r.first, r.head = r.last, false {
		r.last = min(r.first+edgesPerRun, end)
		r.tail = r.last == end
		m.runs = append(m.runs, r)
	}
}

func (m *mesh) fill(t subtree) {
	if t.isRun() {
		if r := m.runs[t.lo]; !m.stopped() {
			m.boxes[t.node] = m.on.pathBox(m.vertices[r.first : r.last+1])
		}
		return
	}
	left, right := t.halves()
	m.fill(left)
	m.fill(right)
	m.boxes[t.node] = m.boxes[left.node].union(m.boxes[right.node])
}

// An edge joins the vertex at a position in mesh.vertices to the next. A point
// is an edge from a vertex to itself.
type edge struct {
	a, b vector
	at   int
	run  *run
}

func (m *mesh) edgesOf(r *run) iter.Seq[edge] {
	return func(yield func(edge) bool) {
		for i := r.first; i == r.first || i < r.last; i++ {
			if !yield(edge{m.vertices[i], m.vertices[min(i+1, r.last)], i, r}) {
				return
			}
		}
	}
}

func (m *mesh) edges() iter.Seq[edge] {
	return func(yield func(edge) bool) {
		for i := 0; i < len(m.runs) && !m.stopped(); i++ {
			for e := range m.edgesOf(&m.runs[i]) {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// edgesNear yields the edges of each run whose box meets b.
func (m *mesh) edgesNear(b *box) iter.Seq[edge] {
	return func(yield func(edge) bool) {
		if len(m.runs) == 0 {
			return
		}
		m.visit(m.root(), b.meets, func(r *run) bool {
			for e := range m.edgesOf(r) {
				if !yield(e) {
					return false
				}
			}
			return true
		})
	}
}

// visit calls f, in order, for each run under t whose box and whose ancestors'
// boxes pass the test, until f returns false. It reports whether it got to the end.
func (m *mesh) visit(t subtree, test func(*box) bool, f func(*run) bool) bool {
	switch {
	case !test(&m.boxes[t.node]):
		return true
	case t.isRun():
		return !m.stopped() && f(&m.runs[t.lo])
	}
	left, right := t.halves()
	return m.visit(left, test, f) && m.visit(right, test, f)
}

// remotePole is a place that no border is likely to pass through.
var remotePole = vector{X: -math.Sqrt2, Y: -math.E, Z: -math.Pi}.Normalize()

// choosePole picks a place whose side of each polygon is known.
func (m *mesh) choosePole() {
	for _, axis := range axes {
		if b := m.boxes[0]; axis.Dot(b.lo) < 0 && axis.Dot(b.hi) < 0 {
			m.pole, m.outside = axis, true
			return
		}
	}
	// The triangles from the pole's antipode to a ring's edges add up to the side that lacks it.
	m.pole, m.outside = remotePole, false
	for i := range m.polygons {
		p := &m.polygons[i]
		runs := m.runs[p.firstRun:p.endRun]
		area := 0.0
		for j := 0; j < len(runs) && !m.stopped(); j++ {
			for e := range m.edgesOf(&runs[j]) {
				area += triangleArea(m.pole.Mul(-1), e.a, e.b)
			}
			if runs[j].tail {
				p.holdsPole, area = p.holdsPole != (math.Abs(area) > 2*math.Pi), 0
			}
		}
	}
}

// contains reports whether p is inside a polygon other than the distinct ones
// to skip. On a border it may say either. It counts the crossings of a ray:
// towards greater x, or to the pole.
func (m *mesh) contains(p vector, skip ...int) bool {
	switch {
	case len(m.polygons) == len(skip):
		return false
	case m.hasExtent && !m.extent.meets(&box{p, p}):
		return false
	case m.on == Plane:
		return m.anyOdd(skip,
			func(b *box) bool { return b.lo.Y <= p.Y && p.Y <= b.hi.Y && p.X <= b.hi.X },
			func(a, b vector) bool {
				if a.Y > b.Y { // so that an edge and its reverse agree, even where p is on them
					a, b = b, a
				}
				return a.Y <= p.Y && p.Y < b.Y && orientation(a, b, p) > 0
			})
	case m.outside && p.Dot(m.pole) >= 0:
		return false
	}
	// The ray is part of the half circle that leaves the pole's axis towards out.
	across := p.Cross(m.pole)
	if across.Norm2() < 1e-30 {
		across = m.pole.Ortho()
	}
	out, ahead := m.pole.Cross(across), across.Cross(p)
	return m.anyOdd(skip,
		func(b *box) bool {
			return math.Abs(across.Dot(b.lo.Add(b.hi))) <= across.Abs().Dot(b.hi.Sub(b.lo))
		},
		func(a, b vector) bool {
			sideA, sideB := across.Dot(a), across.Dot(b)
			if (sideA > 0) == (sideB > 0) {
				return false
			}
			x := a.Mul(math.Abs(sideB)).Add(b.Mul(math.Abs(sideA)))
			return x.Dot(out) > 0 && x.Dot(ahead) > 0
		})
}

// anyOdd reports whether the crossings of a ray put its start inside some polygon.
func (m *mesh) anyOdd(skip []int, meets func(*box) bool, crosses func(a, b vector) bool) bool {
	current, inside := -1, false
	// advance moves on to a later polygon, unless one on the way holds the place.
	advance := func(to int) {
		for current < to && !inside {
			current++
			inside = m.polygons[current].holdsPole && !slices.Contains(skip, current)
		}
	}
	m.visit(m.root(), meets, func(r *run) bool {
		if r.kind != Polygon || slices.Contains(skip, r.polygon) {
			return true
		}
		advance(r.polygon)
		if current < r.polygon {
			return false
		}
		for i := r.first; i < r.last; i++ {
			inside = inside != crosses(m.vertices[i], m.vertices[i+1])
		}
		return true
	})
	advance(len(m.polygons) - 1)
	return inside
}
