package proj

// #cgo nocallback pgknn_proj_distance
// #cgo noescape pgknn_proj_distance
// #include "library.h"
import "C"

import "sync"

// HasGeodesics reports whether PROJ measures spheroids. The first answer holds until the process ends,
// so that a distance does not change in its last digits between two pages of a search.
var HasGeodesics = sync.OnceValue(func() bool { return load() == nil })

// A Spheroid measures with the routine that PostGIS calls. Any goroutine may use it.
type Spheroid struct{ c C.pgknn_spheroid }

// NewSpheroid returns nil unless HasGeodesics.
func NewSpheroid(major, flattening float64) *Spheroid {
	if !HasGeodesics() {
		return nil
	}
	s := &Spheroid{}
	C.pgknn_proj_spheroid(&s.c, C.double(major), C.double(flattening))
	return s
}

// Distance returns the metres along the shortest way between two places given in degrees.
func (s *Spheroid) Distance(lon1, lat1, lon2, lat2 float64) float64 {
	return float64(C.pgknn_proj_distance(&s.c, C.double(lon1), C.double(lat1), C.double(lon2), C.double(lat2)))
}
