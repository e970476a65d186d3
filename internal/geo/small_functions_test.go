package geo_test

import (
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgtest"
)

// compareWithNewest is for the functions and the overloads that PostGIS 3.3 may lack.
func compareWithNewest(t *testing.T, gather func(o *oracle, s *sketcher)) {
	compareWith(t, pgtest.Shared(t, 18).Database(t), gather)
}

func TestThinningAndCutting(t *testing.T) {
	compareWithNewest(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for range 100 * *scale {
			s.dims = geo.Dims(s.IntN(4))
			g, size := geometry("SRID=2154;"+s.of(s.kind(geo.Collection))), float(s.between(0, 3)*s.between(0, 3))
			o.check(exactly, "st_simplify", g, size)
			o.check(exactly, "st_simplify", g, size, boolean(true))
			o.check(rounding, "st_snaptogrid", g, size)
			o.check(rounding, "st_snaptogrid", g, float(float64(s.IntN(3)-1)), size)
			o.check(rounding, "st_snaptogrid", g, float(0.3), float(-1), size, float(2))
			o.check(rounding, "st_snaptogrid", g, geometry(s.of(geo.Point)), size, float(1), float(2), float(3))
			o.check(exactly, "st_collectionextract", g)
			o.check(exactly, "st_collectionextract", g, integer(s.IntN(5)))
			o.check(rounding, "st_segmentize", g, float(s.between(0.5, 4)))
			o.check(rounding, "st_maxdistance", g, geometry("SRID=2154;"+s.of(s.kind(geo.Collection))))
			o.check(rounding, "st_lineinterpolatepoints", geometry(s.of(geo.LineString)), float(s.Float64()), boolean(s.IntN(4) > 0))

			p := geometry(s.of(geo.Point))
			s.dims = geo.Dims(s.IntN(4))
			q := geometry(s.of(geo.Point))
			o.check(rounding, "st_3ddistance", p, q)
			o.check(exactly, "st_3ddwithin", p, q, float(s.between(-1, 9)))
			if !strings.Contains(p.text+q.text, "EMPTY") {
				o.check(exactly, "<<->>", p, q)
			}
		}
		for _, odd := range []string{"LINESTRING(0 0,1 0,2 0,2 0,1 0)", "LINESTRING(1 1,1 1)", "POLYGON((0 0,1 0,2 0,2 2,0 0))"} {
			o.check(exactly, "st_simplify", geometry(odd), float(0))
			o.check(exactly, "st_simplify", geometry(odd), float(1e-9))
			o.check(exactly, "st_segmentize", geometry(odd), float(0.5))
			o.check(exactly, "st_segmentize", geometry(odd), float(0))
		}
	})
}

func TestCells(t *testing.T) {
	compareWithNewest(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for range 60 * *scale {
			s.place = around(s.between(-170, 170), s.between(-80, 80), s.Float64()*s.Float64()*s.Float64())
			g := s.of(s.kind(geo.Collection))
			o.check(exactly, "st_geohash", geometry(g))
			o.check(exactly, "st_geohash", geography(g), integer(s.IntN(14)-1))
			hash, _ := geo.Geohash(geo.Rect{MaxX: s.between(-180, 180), MaxY: s.between(-90, 90)}, 1+s.IntN(12))
			for name := range strings.FieldsSeq("st_geomfromgeohash st_pointfromgeohash st_box2dfromgeohash") {
				o.check(rounding, name, text(hash))
				o.check(rounding, name, text(strings.ToUpper(hash)), integer(s.IntN(9)-1))
			}
			for name := range strings.FieldsSeq("st_square st_hexagon") {
				o.check(exactly, name, float(s.between(0, 9)), integer(s.IntN(9)-4), integer(s.IntN(9)-4), geometry(s.of(geo.Point)))
			}
			zoom := s.IntN(5) * s.IntN(5)
			x, y := integer(s.IntN(1+(1<<zoom))), integer(s.IntN(1<<zoom))
			o.check(exactly, "st_tileenvelope", integer(zoom), x, y)
			o.check(exactly, "st_tileenvelope", integer(zoom), x, y, geometry("SRID=4326;"+g), float(s.between(-0.6, 1)))
		}
		o.check(exactly, "st_geohash", geometry("POINT(181 0)"))
		o.check(exactly, "st_pointfromgeohash", text("ua"))
	})
}

func TestAlongGeographies(t *testing.T) {
	near := tolerance{absolute: 1e-9, relative: 1e-9}
	compareWithNewest(t, func(o *oracle, s *sketcher) {
		for range 80 * *scale {
			sizes := []float64{0.01, 0.3, 3}
			size := sizes[s.IntN(len(sizes))]
			s.place, s.dims = around(s.between(-180, 180), s.between(-85, 85), size), geo.Dims(s.IntN(4))
			line, point, shape := geography(s.of(geo.LineString)), geography(s.of(geo.Point)), geography(s.of(s.kind(geo.MultiPolygon)))
			from, to := float(max(s.between(-0.1, 0.5), 0)), float(min(s.between(0.5, 1.1), 1))
			o.check(near, "st_length", line, boolean(s.IntN(2) == 0))
			o.check(near, "st_perimeter", geography(s.of(geo.Polygon)))
			s.dims = geo.XY // PostGIS leaves z and m unset in these
			level := geography(s.of(geo.LineString))
			o.check(near, "st_lineinterpolatepoint", level, to, boolean(s.IntN(2) == 0))
			o.check(near, "st_lineinterpolatepoints", level, float(s.between(0.1, 1)))
			o.check(near, "st_linesubstring", level, from, to)
			o.check(near, "st_linelocatepoint", line, point)
			o.check(near, "st_closestpoint", shape, point)
			o.check(near, "st_shortestline", point, shape)
			o.check(near, "st_segmentize", shape, float(size*s.between(1e5, 5e5)))
		}
	})
}
