package geo

import "slices"

// A Dump returns the next part of a Shape, or "" after the last. The position
// counts from 1 at each level, and is valid until the next call.
type Dump func() (position []int, part string)

// Parts returns the Dump of the points, lines and polygons in s, at any depth.
func (s *Shape) Parts() Dump {
	var position, counts []int
	next := 0
	return func() ([]int, string) {
		for ; next < len(s.nodes) && !s.IsEmpty(); next++ {
			for last := len(position) - 1; last >= 0; last-- {
				position[last]++
				if position[last] <= counts[last] {
					break
				}
				position, counts = position[:last], counts[:last]
			}
			if n := s.nodes[next]; n.kind.HasMembers() {
				position, counts = append(position, 0), append(counts, n.count)
				continue
			}
			next++
			return position, s.encodeNodes(next-1, next)
		}
		return nil, ""
	}
}

// Vertices returns the Dump of the vertices of s. A position is that of the part,
// then in a polygon that of the ring, and then that of the vertex.
func (s *Shape) Vertices() Dump {
	parts := s.Parts()
	var (
		part         Shape
		within       []int
		ring, vertex int
	)
	return func() ([]int, string) {
		for vertex == part.NumVertices() {
			var v string
			if within, v = parts(); v == "" {
				return nil, ""
			}
			part.Reset(v)
			ring, vertex = 0, 0
		}
		stride := part.dims.Len()
		for part.paths[ring].end <= vertex*stride {
			ring++
		}
		position := slices.Clone(within)
		if part.Kind() == Polygon {
			position = append(position, ring+1)
		}
		vertex++
		return append(position, vertex-part.paths[ring].start/stride), part.Vertex(vertex - 1)
	}
}
