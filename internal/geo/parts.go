package geo

import (
	"iter"
	"slices"
)

// Dimension returns 0 for points, 1 for lines and 2 for polygons, empty or not.
// That of a collection is the greatest of its members'.
func (s *Shape) Dimension() int {
	most := Point
	for _, n := range s.nodes {
		if n.kind.HasMembers() {
			n.kind = n.kind.member()
		}
		most = max(most, n.kind)
	}
	return int(most - Point)
}

// pathsOf yields the paths of every point, line or polygon, each with its
// position within that. It leaves out empty rings.
func (s *Shape) pathsOf(kind Kind) iter.Seq2[int, []float64] {
	return func(yield func(int, []float64) bool) {
		for _, n := range s.nodes {
			for i := 0; n.kind == kind && i < n.count; i++ {
				if p := s.path(n, i); len(p) > 0 && !yield(i, p) {
					return
				}
			}
		}
	}
}

// NumRings returns the number of rings, in all parts.
func (s *Shape) NumRings() (count int) {
	for range s.pathsOf(Polygon) {
		count++
	}
	return count
}

// IsClosed reports whether s has a vertex and each path ends where it starts, in x, y and z.
func (s *Shape) IsClosed() bool {
	compared := (s.dims & XYZ).Len()
	return !s.IsEmpty() && !slices.ContainsFunc(s.nodes, func(n node) bool { return n.count == 0 }) &&
		!slices.ContainsFunc(s.paths, func(p path) bool {
			return p.start < p.end && !slices.Equal(s.coords[p.start:][:compared], s.coords[p.end-s.dims.Len():][:compared])
		})
}

// part returns a point, a line or a polygon with the SRID and the dimensions of s.
func (s *Shape) part(kind Kind, paths ...[]float64) string {
	p := Shape{SRID: s.SRID, dims: s.dims}
	p.add(kind, paths...)
	return p.Encode()
}

// Vertex returns the i-th vertex, from 0, as a point.
func (s *Shape) Vertex(i int) string { return s.part(Point, s.coords[i*s.dims.Len():][:s.dims.Len()]) }

// Ring returns the i-th ring of a polygon, from 0, as a line.
func (s *Shape) Ring(i int) string { return s.part(LineString, s.path(s.nodes[0], i)) }

// NumMembers returns the number of members, or 1 if s is of a kind that has none.
func (s *Shape) NumMembers() int {
	if s.Kind().HasMembers() {
		return s.nodes[0].count
	}
	return 1
}

// Member returns the i-th of NumMembers, from 0.
func (s *Shape) Member(i int) string {
	start := 0
	if s.Kind().HasMembers() {
		start = 1
	}
	for range i {
		start = s.after(start)
	}
	return s.encodeNodes(start, s.after(start))
}

// encodeNodes returns the value of the one geometry that a range of nodes holds.
func (s *Shape) encodeNodes(start, end int) string {
	m := Shape{SRID: s.SRID, dims: s.dims}
	m.addNodes(s, start, end)
	return m.Encode()
}

// after returns the position that follows a node and all its members.
func (s *Shape) after(i int) int {
	for pending := 1; pending > 0; i, pending = i+1, pending-1 {
		if s.nodes[i].kind.HasMembers() {
			pending += s.nodes[i].count
		}
	}
	return i
}

// addNodes copies a range of the nodes of a Shape with the same dimensions.
func (s *Shape) addNodes(from *Shape, start, end int) {
	for _, n := range from.nodes[start:end] {
		s.open(n.kind, n.count)
		for i := 0; i < n.count && !n.kind.HasMembers(); i++ {
			first := len(s.coords)
			s.coords = append(s.coords, from.path(n, i)...)
			s.closePath(first)
		}
	}
}

// Multi returns v as a kind that has members.
func Multi(v string) (string, error) {
	switch kind := KindOf(v); {
	case kind.HasMembers():
		return v, nil
	case IsEmpty(v):
		return Empty(kind-Point+MultiPoint, DimsOf(v), SRID(v)), nil
	}
	return Collect([]string{v})
}

// checkParts returns an error unless values, of which there is at least one, can be parts of one whole.
func checkParts(values []string) error {
	size := 0
	for _, v := range values {
		if err := SameSRID(values[0], v); err != nil {
			return err
		}
		if size += len(v); size > maxBytes {
			return errTooLarge()
		}
	}
	return nil
}

// Collect returns the narrowest kind of collection that has the values as its
// members, or "" if there are none.
func Collect(values []string) (string, error) {
	if len(values) == 0 {
		return "", nil
	}
	if err := checkParts(values); err != nil {
		return "", err
	}
	kind := KindOf(values[0]) - Point + MultiPoint
	if slices.ContainsFunc(values, func(v string) bool { return KindOf(v).HasMembers() || KindOf(v) != KindOf(values[0]) }) {
		kind = Collection
	}
	s := Shape{SRID: SRID(values[0]), dims: DimsOf(values[0])}
	s.open(kind, len(values))
	var member Shape
	for _, v := range values {
		member.Reset(v)
		if member.dims != s.dims {
			return "", Errorf("Cannot ST_Collect geometries with differing dimensionality.")
		}
		s.addNodes(&member, 0, len(member.nodes))
	}
	return parseWKB(s.Encode()) // for its limits on depth and size
}

// MakeLine returns the line through the points, multipoints and lines among
// values, or "" if there are none. It ignores other kinds.
func MakeLine(values []string) (string, error) {
	values = slices.DeleteFunc(slices.Clone(values), func(v string) bool {
		return KindOf(v) != Point && KindOf(v) != MultiPoint && KindOf(v) != LineString
	})
	if len(values) == 0 {
		return "", nil
	}
	if err := checkParts(values); err != nil {
		return "", err
	}
	s := Shape{SRID: SRID(values[0])}
	for _, v := range values {
		s.dims |= DimsOf(v)
	}
	var line []float64
	var part Shape
	for _, v := range values {
		part.Reset(v)
		coords := part.coords
		// A line that starts where the last part ended does not repeat that vertex.
		if part.Kind() == LineString && len(line) > 0 && len(coords) > 0 && slices.Equal(coords[:2], line[len(line)-s.dims.Len():][:2]) {
			coords = coords[part.dims.Len():]
		}
		line = convert(line, coords, part.dims, s.dims, 0, 0)
	}
	s.add(LineString, line)
	return s.checked()
}

// MakePolygon returns the polygon whose shell and holes are the given closed lines.
func MakePolygon(rings []string) (string, error) {
	if err := checkParts(rings); err != nil {
		return "", err
	}
	s := Shape{SRID: SRID(rings[0]), dims: DimsOf(rings[0])}
	paths := make([][]float64, len(rings))
	for i, v := range rings {
		ring := Decode(v)
		paths[i] = ring.coords
		switch {
		case ring.Kind() != LineString:
			return "", Errorf("a ring must be a LineString, not a %v", ring.Kind())
		case ring.dims != s.dims:
			return "", errMixedDims()
		case ring.NumVertices() < 4:
			return "", Errorf("a ring must have at least 4 points")
		case !slices.Equal(ring.coords[:2], ring.coords[len(ring.coords)-s.dims.Len():][:2]):
			return "", Errorf("a ring must be closed")
		}
	}
	s.add(Polygon, paths...)
	return s.checked()
}

// Expand returns the polygon of the bounding box of s, grown by a margin in x,
// y, z and m. s must not be empty.
func (s *Shape) Expand(dx, dy, dz, dm float64) (string, error) {
	r := s.Rect()
	z0, z1, _ := s.Range(XYZ)
	m0, m1, _ := s.Range(XYM)
	x0, y0, x1, y1 := r.MinX-dx, r.MinY-dy, r.MaxX+dx, r.MaxY+dy
	z0, z1, m0, m1 = z0-dz, z1+dz, m0-dm, m1+dm
	ring := []float64{x0, y0, z0, m0, x0, y1, z0, m0, x1, y1, z1, m1, x1, y0, z1, m1, x0, y0, z0, m0}
	p := Shape{SRID: s.SRID, dims: s.dims}
	p.add(Polygon, convert(nil, ring, XYZM, s.dims, 0, 0))
	return p.checked()
}
