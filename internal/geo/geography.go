package geo

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// WrappedNotice is what PostGIS says when ToGeography reports wrapping.
const WrappedNotice = "Coordinate values were coerced into range [-180 -90, 180 90] for GEOGRAPHY"

// CheckGeographySRID returns an error unless srid is a system of longitude and latitude.
func CheckGeographySRID(srid int32) error {
	system, known := crs.Lookup(srid)
	switch {
	case !known:
		return Errorf("Cannot find SRID (%d) in spatial_ref_sys", srid)
	case !system.Geographic:
		return pgerr.New(pgerr.InvalidParameterValue, "Only lon/lat coordinate systems are supported in geography.").
			WithDetail("SRID %d is planar.", srid)
	}
	return nil
}

// ToGeography returns a value as a geography: with an SRID, by default 4326,
// and with its coordinates in range. It reports whether any had to be wrapped.
func ToGeography(v string) (_ string, wrapped bool, err error) {
	srid := SRID(v)
	if srid == 0 {
		srid = WGS84
	} else if err := CheckGeographySRID(srid); err != nil {
		return "", false, err
	}
	if FitsGlobe(v) {
		return WithSRID(v, srid), false, nil
	}
	s := Decode(v)
	s.SRID = srid
	stride := s.dims.Len()
	for c := range slices.Chunk(s.coords, stride) {
		if c[0], c[1] = nudge(c[0], 180), nudge(c[1], 90); !inRange(c[0], c[1]) {
			c[0], c[1], wrapped = wrapLongitude(c[0]), foldLatitude(c[1]), true
		}
	}
	for _, p := range s.paths {
		for i := p.start + stride; i < p.end; i += stride {
			if a, b := s.coords[i-stride:], s.coords[i:]; areAntipodes(a[0], a[1], b[0], b[1]) {
				return "", false, Errorf("Antipodal (180 degrees long) edge detected!").
					WithDetail("No one arc joins (%g %g) to (%g %g).", a[0], a[1], b[0], b[1]).
					WithHint("Add a vertex between them.")
			}
		}
	}
	return s.Encode(), wrapped, nil
}

// FitsGlobe reports whether ToGeography would leave the coordinates of v as they are.
func FitsGlobe(v string) bool {
	if x, y, ok := PointXY(v); ok {
		return inRange(x, y)
	}
	var p *prepared
	if len(v) >= leastPrepared {
		p = shelf.find(v)
	}
	if p != nil && p.geography.Load() {
		return true
	}
	paths := pathReader{rest: v}
	for paths.next() {
		var a vector
		for offset := 0; offset < len(paths.bytes); offset += paths.stride {
			b := paths.vertex(offset)
			if !inRange(b.X, b.Y) || (offset > 0 && areAntipodes(a.X, a.Y, b.X, b.Y)) {
				return false
			}
			a = b
		}
	}
	if p != nil {
		p.geography.Store(true)
	}
	return true
}

func areAntipodes(lon1, lat1, lon2, lat2 float64) bool {
	return lat1 == -lat2 && (math.Abs(lat1) == 90 || math.Abs(lon1-lon2) == 180)
}

func inRange(lon, lat float64) bool { return math.Abs(lon) <= 180 && math.Abs(lat) <= 90 }

// nudge brings back a coordinate that is past its limit only by rounding.
func nudge(x, limit float64) float64 {
	if over := math.Abs(x) - limit; over > 0 && over <= 1e-10 {
		return math.Copysign(limit, x)
	}
	return x
}

func wrapLongitude(lon float64) float64 {
	if lon = math.Remainder(lon, 360); lon == -180 {
		return 180
	}
	return lon
}

// foldLatitude reflects a latitude at the poles. Like PostGIS, it leaves the longitude alone.
func foldLatitude(lat float64) float64 {
	if lat = math.Remainder(lat, 360); math.Abs(lat) > 90 {
		return math.Copysign(180, lat) - lat
	}
	return lat
}
