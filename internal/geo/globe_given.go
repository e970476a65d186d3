package geo

import "github.com/pgknn/pgknn/internal/crs"

// NewGlobe returns the Globe of a spheroid that need not be any coordinate system's.
func NewGlobe(s crs.Spheroid) *Globe { return newGlobe(s) }

// Between returns the metres on g's spheroid between the places where two shapes come
// nearest on a sphere. Both must have their coordinates in range, and neither may be empty.
func (g *Globe) Between(a, b *Shape) float64 {
	n := approach{a: a.mesh(Sphere), b: b.mesh(Sphere)}
	n.find()
	x1, y1 := Sphere.xy(n.onA)
	x2, y2 := Sphere.xy(n.onB)
	return g.Distance(Spheroid, x1, y1, x2, y2)
}
