package geo

import (
	"math"
	"slices"
)

// MaxDistance returns the greatest distance on the Plane from a place in a to one in b. Neither may be empty.
func MaxDistance(a, b *Shape) float64 {
	farthest, others := 0.0, b.hullCorners()
	for _, p := range a.hullCorners() {
		if a.stopped() {
			break
		}
		for _, q := range others {
			farthest = max(farthest, square(p.X-q.X)+square(p.Y-q.Y))
		}
	}
	return math.Sqrt(farthest)
}

// hullCorners returns those of the convex hull, some of them twice (Andrew 1979).
func (s *Shape) hullCorners() (corners []vector) {
	places := make([]vector, 0, s.NumVertices())
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		places = append(places, Plane.vector(c[0], c[1]))
	}
	slices.SortFunc(places, vector.Cmp)
	for range 2 { // the lower side, then the upper
		var side []vector
		for _, p := range places {
			if s.stopped() {
				return nil
			}
			for len(side) > 1 && orientation(side[len(side)-2], side[len(side)-1], p) <= 0 {
				side = side[:len(side)-1]
			}
			side = append(side, p)
		}
		corners = append(corners, side...)
		slices.Reverse(places)
	}
	return corners
}
