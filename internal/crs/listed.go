package crs

import (
	_ "embed"
	"iter"
	"strings"
)

// listedText has lines of an authority and ranges of its codes.
//
//go:embed listed.txt
var listedText string

// The definitions of the two systems that pgknn converts between, with the EPSG dataset's values.
const (
	wgs84Text = `GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563,AUTHORITY["EPSG","7030"]],` +
		`AUTHORITY["EPSG","6326"]],PRIMEM["Greenwich",0,AUTHORITY["EPSG","8901"]],` +
		`UNIT["degree",0.0174532925199433,AUTHORITY["EPSG","9122"]],AUTHORITY["EPSG","4326"]]`
	wgs84Proj = "+proj=longlat +datum=WGS84 +no_defs "

	mercatorProj = "+proj=merc +a=6378137 +b=6378137 +lat_ts=0.0 +lon_0=0.0 +x_0=0.0 +y_0=0 +k=1.0 +units=m +nadgrids=@null +wktext +no_defs"
	mercatorText = `PROJCS["WGS 84 / Pseudo-Mercator",` + wgs84Text + `,PROJECTION["Mercator_1SP"],PARAMETER["central_meridian",0],` +
		`PARAMETER["scale_factor",1],PARAMETER["false_easting",0],PARAMETER["false_northing",0],UNIT["metre",1,AUTHORITY["EPSG","9001"]],` +
		`AXIS["X",EAST],AXIS["Y",NORTH],EXTENSION["PROJ4","` + mercatorProj + `"],AUTHORITY["EPSG","3857"]]`
)

// Listed yields the SRID and the authority of each row of PostGIS's spatial_ref_sys.
func Listed() iter.Seq2[int32, string] {
	return func(yield func(int32, string) bool) {
		for line := range strings.Lines(listedText) {
			authority, codes, _ := strings.Cut(line, " ")
			if authority == "#" {
				continue
			}
			for code := range strings.FieldsSeq(codes) {
				first, last := parseSpan(code)
				for srid := first; srid <= last; srid++ {
					if !yield(srid, authority) {
						return
					}
				}
			}
		}
	}
}

// Definition returns the WKT and the PROJ string of WGS84 or WebMercator.
func Definition(srid int32) (wkt, proj string, ok bool) {
	switch srid {
	case WGS84:
		return wgs84Text, wgs84Proj, true
	case WebMercator:
		return mercatorText, mercatorProj, true
	}
	return "", "", false
}
