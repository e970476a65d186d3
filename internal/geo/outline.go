package geo

import "github.com/pgknn/pgknn/index"

// Outline returns s, which must not be empty, in the form that a search along a route
// takes. The result keeps using s, which must not be Reset while it lasts.
func (on Surface) Outline(s *Shape) (*index.Shape, error) {
	m, space := s.mesh(on), on.space()
	if err := s.Err(); err != nil {
		return nil, err
	}
	var paths [][]float64
	first, dim := 0, space.Dim()
	for _, r := range m.runs {
		if r.head {
			first = r.first
		}
		if !r.tail {
			continue
		}
		coords := make([]float64, 0, dim*(r.last+1-first))
		for _, v := range m.vertices[first : r.last+1] {
			xyz := array(v)
			coords = append(coords, xyz[:dim]...)
		}
		paths = append(paths, coords)
	}
	if len(m.polygons) == 0 {
		return index.NewShape(space, paths, nil)
	}
	return index.NewShape(space, paths, func(point []float64) bool {
		var xyz [3]float64
		copy(xyz[:], point)
		return m.contains(vector{X: xyz[0], Y: xyz[1], Z: xyz[2]})
	})
}
