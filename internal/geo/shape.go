package geo

import (
	"math"
	"slices"
)

// A Shape is a decoded value. The zero Shape is ready for Reset, which reuses
// its memory. Measuring a Shape fills caches in it, so only one goroutine may
// use it.
type Shape struct {
	SRID int32
	// Straight keeps its edges straight in longitude and latitude when it is measured
	// off the Plane, as those of a geometry are, and its polygons their insides.
	Straight bool
	watch

	verdict verdict // of IsRegular

	value  string // what Reset last decoded
	dims   Dims
	nodes  []node    // each geometry, before its members
	paths  []path    // each point, line and ring, in order
	coords []float64 // dims.Len() for each vertex

	flat, round mesh // for the plane, and for the sphere and spheroid
	// lender, if it is not nil, owns all that memory, which is then only read.
	lender *prepared
}

// A node is one geometry within a Shape.
type node struct {
	kind Kind
	// count is the number of members, or else of paths: 0 for an empty geometry.
	count int
	// path is the position of its first path in Shape.paths.
	path int
}

// A path is a range of Shape.coords. Only a ring may be empty.
type path struct{ start, end int }

// Decode returns the Shape of a value.
func Decode(v string) *Shape {
	s := new(Shape)
	s.Reset(v)
	return s
}

// Reset makes s the Shape of a value. If it is so already, it keeps its caches.
func (s *Shape) Reset(v string) {
	if v == s.value {
		return
	}
	if err := s.readWKB(v); err != nil {
		panic("geo: damaged value: " + err.Error())
	}
	s.value = v
}

func (s *Shape) clear() {
	if s.lender != nil {
		*s = Shape{Straight: s.Straight}
	}
	s.SRID, s.value, s.dims, s.verdict = 0, "", XY, unjudged
	s.nodes, s.paths, s.coords = s.nodes[:0], s.paths[:0], s.coords[:0]
	s.flat.ready, s.round.ready, s.round.err = false, false, nil
}

// open starts a geometry with count members or paths, which are added next.
func (s *Shape) open(kind Kind, count int) {
	s.nodes = append(s.nodes, node{kind: kind, count: count, path: len(s.paths)})
}

// closePath makes a path of the coordinates from start on.
func (s *Shape) closePath(start int) { s.paths = append(s.paths, path{start, len(s.coords)}) }

// add adds a point, a line or a polygon.
func (s *Shape) add(kind Kind, paths ...[]float64) {
	if len(paths) == 1 && len(paths[0]) == 0 {
		paths = nil
	}
	s.open(kind, len(paths))
	for _, p := range paths {
		s.coords = append(s.coords, p...)
		s.closePath(len(s.coords) - len(p))
	}
}

// path returns the coordinates of the i-th path of n.
func (s *Shape) path(n node, i int) []float64 {
	p := s.paths[n.path+i]
	return s.coords[p.start:p.end]
}

// Kind returns the kind of the whole.
func (s *Shape) Kind() Kind { return s.nodes[0].kind }

// IsEmpty reports whether s has no vertex.
func (s *Shape) IsEmpty() bool { return len(s.coords) == 0 }

// NumVertices returns the number of vertices, in all parts.
func (s *Shape) NumVertices() int { return len(s.coords) / s.dims.Len() }

// AppendXY appends x and y of every vertex.
func (s *Shape) AppendXY(dst []float64) []float64 {
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		dst = append(dst, c[0], c[1])
	}
	return dst
}

// checked returns the value of a Shape whose coordinates come from outside.
func (s *Shape) checked() (string, error) {
	if s.NumVertices() > maxVertices {
		return "", errTooLarge()
	}
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		if err := CheckFinite(c[0], c[1]); err != nil {
			return "", err
		}
	}
	return s.Encode(), nil
}

// MakePoint returns the point with the dims.Len() given coordinates. It is
// empty if x and y are both NaN.
func MakePoint(dims Dims, coords []float64, srid int32) (string, error) {
	if dims == XY && CheckFinite(coords...) == nil {
		return NewPoint(coords[0], coords[1], srid), nil
	}
	if math.IsNaN(coords[0]) && math.IsNaN(coords[1]) {
		coords = nil
	}
	s := Shape{SRID: srid, dims: dims}
	s.add(Point, coords)
	return s.checked()
}

// Empty returns the empty value of a kind.
func Empty(kind Kind, dims Dims, srid int32) string {
	s := Shape{SRID: srid, dims: dims}
	s.open(kind, 0)
	return s.Encode()
}
