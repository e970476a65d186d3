package crs

import (
	"math"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestAgreesWithSpatialRefSys(t *testing.T) {
	if testing.Short() {
		t.Skip("starts PostgreSQL")
	}
	conn := pgtest.Connect(t, pgtest.PostGIS(t))
	rows, _ := conn.Query(t.Context(), `
		SELECT srid, proj4text ~ 'longlat', srtext ~ 'UNIT\["grad"', proj4text ~ 'units=m ', proj4text ~ 'units=us-ft',
		       coalesce(substring(srtext FROM '(?:SPHEROID|ELLIPSOID)\["[^"]*",([\d.]+)')::float8, 0),
		       coalesce(substring(srtext FROM '(?:SPHEROID|ELLIPSOID)\["[^"]*",[\d.]+,([\d.]+)')::float8, 0)
		FROM spatial_ref_sys WHERE proj4text <> ''`)
	var srid int32
	var geographic, grads, metres, feet bool
	var major, inverseFlattening float64
	count := 0
	columns := []any{&srid, &geographic, &grads, &metres, &feet, &major, &inverseFlattening}
	_, err := pgx.ForEachRow(rows, columns, func() error {
		system, _ := Lookup(srid)
		right := system.Geographic == geographic
		switch {
		case geographic:
			count++
			minor := major
			if inverseFlattening != 0 {
				minor -= major / inverseFlattening
			}
			right = right && InDegrees(srid) != grads && system.Spheroid.Major == major &&
				math.Abs(system.Spheroid.Minor-minor) < 1e-7
		case metres:
			right = right && system.Unit == 1
		case feet:
			right = right && system.Unit == 1200.0/3937
		}
		if !right {
			t.Errorf("SRID %d is %+v", srid, system)
		}
		return nil
	})
	if err != nil || count < 1000 {
		t.Fatalf("compared %d geographic systems: %v", count, err)
	}
}

func TestLookup(t *testing.T) {
	for srid, want := range map[int32]bool{
		4326: true, 4979: true, 6668: true, 4267: true, 9183: true, 9755: true, 104905: true,
		0: false, 3857: false, 32632: false, 4978: false, 123456: false, 999999: false,
	} {
		if IsGeographic(srid) != want {
			t.Errorf("IsGeographic(%d) is not %v", srid, want)
		}
	}
	if got := SpheroidOf(4979); got != wgs84.Spheroid {
		t.Errorf("the table gives WGS 84 as %v", got)
	}
}

func TestNamed(t *testing.T) {
	for name, want := range map[string]int32{
		"EPSG:3857": 3857, "epsg:4326": 4326, "urn:ogc:def:crs:EPSG::6668": 6668, "urn:ogc:def:crs:EPSG:6.6:4326": 4326,
		"http://www.opengis.net/def/crs/EPSG/0/27700": 27700, "urn:ogc:def:crs:OGC:1.3:CRS84": 4326, "OGC:CRS83": 4269,
		"ESRI:102100": 102100, "srid:2154": 2154, "": 0, "4326": 0, "EPSG:": 0, "IGNF:LAMB93": 0, "EPSG:99999999999": 0,
	} {
		if got, ok := Named(name); got != want || ok != (want != 0) {
			t.Errorf("Named(%q) = %d, %v, want %d", name, got, ok, want)
		}
	}
}
