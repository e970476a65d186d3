package geo

import (
	"math"
	"slices"
)

// This file takes vertices and parts out of shapes.

// A thinning returns what is left of a point, a line, or the ring at some position. It must not change the path.
type thinning func(kind Kind, ring int, path []float64) []float64

// thinned returns s without the lines, rings and members that have too few vertices left.
func (s *Shape) thinned(thin thinning) *Shape {
	out := &Shape{SRID: s.SRID, dims: s.dims}
	out.addThinned(s, 0, thin)
	return out
}

// addThinned adds the node of from at position i with its members, and returns the position that follows them.
func (s *Shape) addThinned(from *Shape, i int, thin thinning) (next int) {
	n, parent := from.nodes[i], len(s.nodes)
	if !n.kind.HasMembers() {
		least := [...]int{Point: 1, LineString: 2, Polygon: 4}[n.kind] * s.dims.Len()
		var kept [][]float64
		for ring := range n.count {
			if path := thin(n.kind, ring, from.path(n, ring)); len(path) >= least {
				kept = append(kept, path)
			} else if ring == 0 {
				break
			}
		}
		s.add(n.kind, kept...)
		return i + 1
	}
	s.open(n.kind, 0)
	next = i + 1
	for range n.count {
		nodes, coords := len(s.nodes), len(s.coords)
		next = s.addThinned(from, next, thin)
		if len(s.coords) == coords {
			s.nodes = s.nodes[:nodes]
		} else {
			s.nodes[parent].count++
		}
	}
	return next
}

// appendNew appends a vertex to a path, unless that ends with it.
func appendNew(path, vertex []float64) []float64 {
	if len(path) > 0 && slices.Equal(path[len(path)-len(vertex):], vertex) {
		return path
	}
	return append(path, vertex...)
}

// A Grid has an origin and a size of cell for x, y, z and m. An axis whose size is not positive has no cells.
type Grid struct{ Origin, Size [4]float64 }

// SnapToGrid returns s with each vertex at the nearest corner of a cell.
func (s *Shape) SnapToGrid(grid Grid) (string, error) {
	origin, size := convert(nil, grid.Origin[:], XYZM, s.dims, 0, 0), convert(nil, grid.Size[:], XYZM, s.dims, 0, 0)
	vertex := make([]float64, s.dims.Len())
	return s.thinned(func(_ Kind, _ int, path []float64) (snapped []float64) {
		for c := range slices.Chunk(path, len(vertex)) {
			for axis, x := range c {
				if size[axis] > 0 {
					x = float64(math.RoundToEven((x-origin[axis])/size[axis])*size[axis]) + origin[axis]
				}
				vertex[axis] = x
			}
			snapped = appendNew(snapped, vertex)
		}
		return snapped
	}).checked()
}

// Simplify returns s without the vertices that are within a tolerance of what remains, or "" if
// nothing does. With keepCollapsed, a line keeps two vertices and an outer ring four.
func (s *Shape) Simplify(tolerance float64, keepCollapsed bool) string {
	stride := s.dims.Len()
	out := s.thinned(func(kind Kind, ring int, path []float64) []float64 {
		least := 2
		if kind == Polygon && ring == 0 && keepCollapsed {
			least = 4
		}
		if len(path) <= least*stride {
			return path
		}
		path = s.douglasPeucker(path, tolerance, least)
		if len(path) == 2*stride && !keepCollapsed && slices.Equal(path[:2], path[stride:][:2]) {
			return nil
		}
		return path
	})
	switch {
	case len(out.coords) == len(s.coords):
		return s.Encode()
	case out.IsEmpty():
		return ""
	}
	return out.Encode()
}

// douglasPeucker splits a path at the vertex that is farthest from its chord, and each half
// likewise, while that is beyond the tolerance or there are too few (Douglas and Peucker 1973).
func (s *Shape) douglasPeucker(path []float64, tolerance float64, least int) []float64 {
	stride := s.dims.Len()
	place := func(i int) vector { return Plane.vector(path[i], path[i+1]) }
	kept := slices.Clone(path[:stride])
	first, ends := 0, []int{len(path) - stride}
	for len(ends) > 0 && !s.stopped() {
		last, split, farthest := ends[len(ends)-1], first, tolerance*tolerance
		if len(kept)/stride+len(ends) < least {
			farthest = -1
		}
		for i := first + stride; i < last; i += stride {
			if gap2 := Plane.closest(place(i), place(first), place(last)).Sub(place(i)).Norm2(); gap2 > farthest {
				split, farthest = i, gap2
			}
		}
		if split == first {
			kept, first, ends = append(kept, path[last:last+stride]...), last, ends[:len(ends)-1]
		} else {
			ends = append(ends, split)
		}
	}
	return kept
}

// Extract returns the points, the lines or the polygons of a shape that has members,
// as one multi form. AnyKind stands for the last of those that it has.
func (s *Shape) Extract(kind Kind) string {
	if kind == AnyKind {
		for _, n := range s.nodes {
			if !n.kind.HasMembers() {
				kind = max(kind, n.kind)
			}
		}
	}
	if kind == AnyKind {
		return Empty(Collection, s.dims, s.SRID)
	}
	out := Shape{SRID: s.SRID, dims: s.dims}
	out.open(kind-Point+MultiPoint, 0)
	for i, n := range s.nodes {
		if n.kind == kind && n.count > 0 {
			out.addNodes(s, i, i+1)
			out.nodes[0].count++
		}
	}
	return out.Encode()
}

// JoinParts returns the line of a MULTILINESTRING each of whose parts starts where
// the one before ends. Otherwise it returns the number, from 1, of the first that does not.
func (s *Shape) JoinParts() (line string, gapBefore int) {
	stride := s.dims.Len()
	var coords []float64
	for i, n := range s.nodes[1:] {
		if n.count == 0 {
			continue
		}
		part := s.path(n, 0)
		if len(coords) > 0 {
			if !slices.Equal(part[:2], coords[len(coords)-stride:][:2]) {
				return "", i + 1
			}
			part = part[stride:]
		}
		coords = append(coords, part...)
	}
	return s.part(LineString, coords), 0
}
