package geo_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
)

// A sketcher makes random WKT.
type sketcher struct {
	*rand.Rand
	// place maps the square from -6 to 6 to where the shapes lie.
	place func(x, y float64) (float64, float64)
	dims  geo.Dims
	// empties lets one geometry in eight be empty, and emptyMembers its members
	// after the first. PostGIS takes some shapes with an empty member as wholly empty.
	empties, emptyMembers bool
}

func onGrid(x, y float64) (float64, float64)   { return math.Floor(x + 0.5), math.Floor(y + 0.5) }
func anywhere(x, y float64) (float64, float64) { return x, y }

// around returns a mapping to a patch of the globe, with so many degrees to a unit.
func around(lon, lat, scale float64) func(x, y float64) (float64, float64) {
	return func(x, y float64) (float64, float64) {
		const metresPerDegree = 111e3
		x, y, _ = geo.GlobeOf(geo.WGS84).Project(lon, lat, math.Hypot(x, y)*scale*metresPerDegree, math.Atan2(x, y))
		return x, y
	}
}

func (s *sketcher) between(lo, hi float64) float64 { return lo + (hi-lo)*s.Float64() }

func (s *sketcher) vertex(x, y float64) string {
	coords := []float64{0, 0, x + 2*y, 3*x - y}
	coords[0], coords[1] = s.place(x, y)
	return strings.Trim(fmt.Sprint(coords[:s.dims.Len()]), "[]")
}

func list(n int, item func(i int) string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = item(i)
	}
	return "(" + strings.Join(items, ",") + ")"
}

// ring returns a star around a centre, in either direction.
func (s *sketcher) ring(x, y, inner, outer float64) string {
	n, first := 4+s.IntN(9), ""
	step := float64(1-2*s.IntN(2)) * 2 * math.Pi / float64(n)
	return list(n+1, func(i int) string {
		if i == n {
			return first
		}
		sin, cos := math.Sincos(step * float64(i))
		r := s.between(inner, outer)
		v := s.vertex(x+r*cos, y+r*sin)
		if i == 0 {
			first = v
		}
		return v
	})
}

func (s *sketcher) polygon(x, y, size float64) string {
	return list(1+s.IntN(2), func(i int) string {
		if i == 0 {
			return s.ring(x, y, 0.7*size, size)
		}
		return s.ring(x, y, 0.2*size, 0.45*size)
	})
}

func (s *sketcher) body(kind geo.Kind, mayBeEmpty bool) string {
	if mayBeEmpty && s.IntN(8) == 0 {
		return "EMPTY"
	}
	vertex := func(int) string { return s.vertex(s.between(-4, 4), s.between(-4, 4)) }
	switch kind {
	case geo.Point:
		return list(1, vertex)
	case geo.LineString:
		return list(2+s.IntN(3)*s.IntN(6), vertex)
	case geo.Polygon:
		return s.polygon(s.between(-1.5, 1.5), s.between(-1.5, 1.5), s.between(1, 4.5))
	case geo.MultiPolygon:
		return list(2, func(i int) string { return s.polygon(float64(6*i-3), s.between(-2, 2), s.between(1, 3)) })
	case geo.Collection:
		return list(1+s.IntN(3), func(i int) string { return s.named(s.kind(geo.MultiPolygon), s.emptyMembers && i > 0) })
	}
	return list(1+s.IntN(3), func(i int) string { return s.body(kind-geo.MultiPoint+geo.Point, s.emptyMembers && i > 0) })
}

// kind returns a kind up to the given one.
func (s *sketcher) kind(last geo.Kind) geo.Kind { return geo.Kind(1 + s.IntN(int(last))) }

func (s *sketcher) of(kind geo.Kind) string { return s.named(kind, s.empties) }

func (s *sketcher) named(kind geo.Kind, mayBeEmpty bool) string {
	return fmt.Sprint(strings.ToUpper(kind.String()), " ", s.dims, " ", s.body(kind, mayBeEmpty))
}
