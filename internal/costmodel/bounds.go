// Package costmodel estimates the work of searches in an R-tree from its
// statistics. The planner, EXPLAIN and the SQL cost functions all use it;
// docs/cost-model.md describes the model. It is not offered as a library.
package costmodel

import "math"

// Bounds returns the bounds of Papadopoulos and Manolopoulos (1997, eq. 10 and
// 11) on the mean number of leaves read to find the k nearest others of a
// point. The tree has n points in the plane, fanout to a leaf, with
// box-counting dimension d0 and correlation dimension d2. n must be above 1,
// and the rest above 0.
func Bounds(n, fanout, d0, d2, k float64) (lower, upper float64) {
	return bounds(n, fanout, d0, d2, k, 2)
}

// bounds is Bounds in a space of dim dimensions.
func bounds(n, fanout, d0, d2, k, dim float64) (lower, upper float64) {
	radius := math.Pow(k/(n-1), 1/d2) / ballSide(dim) // eq. 1 and 3
	side := math.Pow(fanout/n, 1/d0)
	leaves := (n - 1) / fanout
	return leaves * math.Pow(side+2*radius, d2), leaves * math.Pow(2*side+2*radius, d2)
}

// ballSide returns the side of the cube that has the volume of the unit ball.
func ballSide(dim float64) float64 {
	return math.SqrtPi / math.Pow(math.Gamma(dim/2+1), 1/dim)
}
