package geo

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// WithDims returns v with just the given coordinates. New ones are z and m.
func WithDims(v string, dims Dims, z, m float64) string {
	if DimsOf(v) == dims {
		return v
	}
	s := Decode(v)
	from, to := s.dims.Len(), dims.Len()
	s.coords, s.dims = convert(nil, s.coords, s.dims, dims, z, m), dims
	for i, p := range s.paths {
		s.paths[i] = path{p.start / from * to, p.end / from * to}
	}
	return s.Encode()
}

// convert appends vertices with another set of coordinates. New ones are z and m.
func convert(dst, coords []float64, from, to Dims, z, m float64) []float64 {
	for c := range slices.Chunk(coords, from.Len()) {
		if from.HasZ() {
			z = c[2]
		}
		if from.HasM() {
			m = c[len(c)-1]
		}
		dst = append(dst, c[0], c[1])
		if to.HasZ() {
			dst = append(dst, z)
		}
		if to.HasM() {
			dst = append(dst, m)
		}
	}
	return dst
}

// Move returns v with each vertex's x and y replaced.
func Move(v string, to func(x, y float64) (float64, float64)) (string, error) {
	s := Decode(v)
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		c[0], c[1] = to(c[0], c[1])
	}
	return s.checked()
}

// Reverse returns v with the vertices of each line and ring in the opposite order.
func Reverse(v string) string {
	s := Decode(v)
	for _, p := range s.paths {
		slices.Reverse(s.coords[p.start:p.end])
	}
	for c := range slices.Chunk(s.coords, s.dims.Len()) {
		slices.Reverse(c)
	}
	return s.Encode()
}

// Transform returns v in another coordinate system. It knows WGS84 and WebMercator, and others need Convert.
func Transform(v string, srid int32) (_ string, err error) {
	switch from := SRID(v); {
	case srid == 0:
		return "", Errorf("ST_Transform: 0 is an invalid target SRID")
	case from == 0:
		return "", Errorf("ST_Transform: Input geometry has unknown (0) SRID")
	case from == srid:
	case from == WGS84 && srid == WebMercator:
		if s := Decode(v); !s.IsEmpty() && max(-s.Rect().MinY, s.Rect().MaxY) > 90 {
			return "", Errorf("transform: latitude or longitude exceeded limits")
		}
		v, err = Move(v, func(lon, lat float64) (x, y float64) {
			x = earth.major * (halfTurn(lon) * radiansPerDegree)
			return x, earth.major * math.Asinh(math.Tan(lat*radiansPerDegree))
		})
	case from == WebMercator && srid == WGS84:
		v, err = Move(v, func(x, y float64) (lon, lat float64) {
			return halfTurn(x / earth.major / radiansPerDegree), math.Atan(math.Sinh(y/earth.major)) / radiansPerDegree
		})
	default:
		err = pgerr.Unsupported("ST_Transform from SRID %d to %d", from, srid)
	}
	if err != nil {
		return "", err
	}
	return WithSRID(v, srid), nil
}

// halfTurn brings a longitude within 180 degrees of 0, and leaves each edge of the map on its side.
func halfTurn(lon float64) float64 { return math.Remainder(nudge(lon, 180), 360) }
