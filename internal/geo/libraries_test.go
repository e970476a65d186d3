package geo_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/geos"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	release         = flag.Int("release", 18, "the major version of the PostgreSQL to compare GEOS's and PROJ's functions with")
	systemLibraries = flag.Bool("system-libraries", false, "load the system's GEOS and PROJ, even if PostGIS has its own")
)

// compareWithLibraries loads the GEOS and the PROJ that came with PostGIS, if any did. Their
// releases differ in where a ring starts, and in which shift they choose between two datums.
func compareWithLibraries(t *testing.T, gather func(o *oracle, s *sketcher)) {
	server := pgtest.Shared(t, *release)
	for variable, file := range map[string]string{
		geos.LibraryVariable: "lib/libgeos_c.so.1", proj.LibraryVariable: "lib/libproj.so", "PROJ_DATA": "share/proj",
	} {
		path := filepath.Join(server.Prefix(), file)
		if _, err := os.Stat(path); err == nil && !*systemLibraries {
			t.Setenv(variable, path)
		}
	}
	_, noGEOS := geos.Version(t.Context())
	_, noPROJ := proj.Version()
	if err := errors.Join(noGEOS, noPROJ); err != nil {
		pgtest.Missing(t, err)
	}
	compareWith(t, server.Database(t), gather)
}

func TestOverlaysAndHulls(t *testing.T) {
	styles := []string{"", "quad_segs=2", "endcap=flat join=bevel", "endcap=square join=mitre mitre_limit=1.5", "side=right", "no"}
	compareWithLibraries(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for range 40 * *scale {
			s.dims = geo.Dims(s.IntN(4))
			a, b := geometry("SRID=2154;"+s.of(s.kind(geo.Collection))), geometry("SRID=2154;"+s.of(s.kind(geo.MultiPolygon)))
			for name := range strings.FieldsSeq("st_intersection st_difference st_symdifference st_union") {
				o.check(exactly, name, a, b)
				if !s.dims.HasZ() { // of two vertices in a cell, GEOS keeps the z of either
					o.check(exactly, name, a, b, float(0.25))
				}
			}
			o.check(exactly, "st_union", argument{types.Geometry.Array, fmt.Sprintf(`{"%s":NULL:"%s"}`, a.text, b.text)})
			for name := range strings.FieldsSeq("st_unaryunion st_convexhull st_pointonsurface st_voronoipolygons st_voronoilines") {
				o.check(exactly, name, a)
			}
			o.check(exactly, "st_voronoipolygons", a, float(0.1), b)
			// Where the hull of polygons starts varies from run to run.
			o.check(exactly, "st_concavehull", geometry(s.of(s.kind(geo.LineString))), float(s.Float64()), boolean(s.IntN(2) == 0))
			o.check(exactly, "st_simplifypreservetopology", a, float(s.between(0, 2)))
			o.check(exactly, "st_buffer", a, float(s.between(-0.5, 2)), text(styles[s.IntN(len(styles))]))
			o.check(exactly, "st_buffer", a, float(1), integer(s.IntN(4)))
		}
		o.check(exactly, "st_union", geometry("SRID=2154;POINT(1 2)"), geometry("POINT(1 2)"))
	})
}

// On a coarse grid, rings touch, cross and collapse, and lines meet end to end.
func TestValidityAndMerging(t *testing.T) {
	coarse := func(x, y float64) (float64, float64) { return onGrid(x/2, y/2) }
	compareWithLibraries(t, func(o *oracle, s *sketcher) {
		s.empties, s.place = true, coarse
		for range 80 * *scale {
			s.dims = geo.Dims(s.IntN(4))
			g, lines := geometry("SRID=4326;"+s.of(s.kind(geo.Collection))), geometry(s.of(geo.MultiLineString))
			for name := range strings.FieldsSeq("st_isvalid st_isvalidreason st_makevalid st_linemerge") {
				o.check(exactly, name, g)
			}
			o.check(exactly, "st_isvalid", g, integer(1))
			o.check(exactly, "st_isvalidreason", g, integer(1))
			o.check(exactly, "st_makevalid", g, text(fmt.Sprint("method=structure keepcollapsed=", s.IntN(2) == 0)))
			o.check(exactly, "st_linemerge", lines, boolean(s.IntN(2) == 0))
		}
	})
}

// A tenth of a millimetre, in metres and in degrees.
var inMetres, inDegrees = tolerance{absolute: 1e-4}, tolerance{absolute: 1e-9}

func TestOverlaysOnGeography(t *testing.T) {
	compareWithLibraries(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for range 30 * *scale {
			sizes := []float64{0.001, 0.1, 1, 4}
			s.place = around(s.between(-180, 180), s.between(-89, 89), sizes[s.IntN(len(sizes))])
			a, b := geography(s.of(s.kind(geo.MultiPolygon))), geography(s.of(geo.Polygon))
			o.check(inDegrees, "st_buffer", a, float(s.between(1, 5000)))
			o.check(inDegrees, "st_intersection", a, b)
		}
		o.check(exactly, "st_intersection", geography("POINT EMPTY"), geography("POLYGON EMPTY"))
	})
}

func TestTransforms(t *testing.T) {
	systems := []struct {
		srid     int
		lon, lat float64
	}{
		{2154, 2, 47}, {27700, -2, 53}, {28992, 5, 52}, {31467, 9, 50}, {2056, 8, 47}, {3035, 10, 52}, {2263, -74, 41},
		{5070, -96, 38}, {32756, 151, -33}, {2193, 174, -41}, {3031, 40, -80}, {6677, 140, 36}, {54009, 20, 10},
		{102003, -100, 40}, {27572, 2, 47}, {4269, -90, 40}, {4807, 2, 47}, {4978, 7, 46},
	}
	compareWithLibraries(t, func(o *oracle, s *sketcher) {
		s.empties = true
		for _, system := range systems {
			s.place = around(system.lon, system.lat, 0.1)
			for range 3 * *scale {
				s.dims = geo.Dims(s.IntN(4))
				degrees := "SRID=4326;" + s.of(s.kind(geo.Collection))
				var projected string
				const project = "SELECT ST_AsEWKT(ST_Transform($1::text::geometry, $2::int))"
				if err := o.conn.QueryRow(t.Context(), project, degrees, system.srid).Scan(&projected); err != nil {
					t.Fatal(err)
				}
				o.check(inDegrees, "st_transform", geometry(projected), integer(4326))
				o.check(inMetres, "st_transform", geometry(degrees), integer(system.srid))
				o.check(inMetres, "st_transform", geometry(projected), integer(3857))
			}
		}
		paris, utm := geometry("SRID=4326;POINT(2.35 48.85)"), text("+proj=utm +zone=31 +datum=WGS84")
		o.check(inMetres, "st_transform", paris, utm)
		o.check(inMetres, "st_transform", paris, text("EPSG:4326"), text("EPSG:2154"))
		o.check(inDegrees, "st_transform", geometry("POINT(452314 5410984)"), utm, integer(4326))
		o.check(exactly, "st_transform", geometry("POINT(1 2)"), utm)
		o.check(exactly, "st_transform", paris, text("+proj=nothing"))
		o.check(exactly, "st_transform", paris, integer(12345))
		o.check(exactly, "st_transform", geometry("SRID=4326;POINT(2 95)"), integer(2154))
	})
}
