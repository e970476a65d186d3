package geo

import "iter"

// Rings yields the coordinates of each ring of each polygon, with its number in that polygon, which
// is 0 for a shell. A vertex has Dims().Len() of them. They are valid until the next Reset.
func (s *Shape) Rings() iter.Seq2[int, []float64] { return s.pathsOf(Polygon) }
