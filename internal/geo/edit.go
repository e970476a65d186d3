package geo

import "slices"

// WithDims returns v with just the given coordinates. New ones are 0.
func WithDims(v string, dims Dims) string {
	if DimsOf(v) == dims {
		return v
	}
	s := Decode(v)
	from, to := s.dims.Len(), dims.Len()
	s.coords, s.dims = convert(nil, s.coords, s.dims, dims), dims
	for i, p := range s.paths {
		s.paths[i] = path{p.start / from * to, p.end / from * to}
	}
	return s.Encode()
}

// convert appends vertices with another set of coordinates.
func convert(dst, coords []float64, from, to Dims) []float64 {
	for c := range slices.Chunk(coords, from.Len()) {
		var z, m float64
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
