package index

import "math"

// A Box is the closed region between two corners, with sides along the axes.
// On Sphere it is a box of three dimensions around unit vectors.
type Box struct {
	Min, Max []float64
}

// MinDist returns the distance from p to the nearest point of b: nothing in b
// is nearer (Roussopoulos, Kelley and Vincent 1995).
func (s Space) MinDist(p []float64, b Box) float64 {
	sum := 0.0
	for a, x := range p[:s.dim] {
		d := max(b.Min[a]-x, x-b.Max[a], 0)
		sum += float64(d * d)
	}
	return s.distance(sum)
}

// MinMaxDist returns the distance from p within which some object must lie, if
// every face of b touches one (Roussopoulos, Kelley and Vincent 1995).
func (s Space) MinMaxDist(p []float64, b Box) float64 {
	return s.distance(minMaxDist2(p[:s.dim], b.Min, b.Max))
}

// minMaxDist2 returns the square of MINMAXDIST. It picks the axis first and
// then only adds, because subtracting from a total can round below the true value.
func minMaxDist2(p, lo, hi []float64) float64 {
	axis, saving := 0, math.Inf(-1)
	for a, x := range p {
		l, h := x-lo[a], x-hi[a]
		if s := math.Abs(float64(l*l) - float64(h*h)); s > saving {
			axis, saving = a, s
		}
	}
	sum := 0.0
	for a, x := range p {
		l, h := math.Abs(x-lo[a]), math.Abs(x-hi[a])
		d := max(l, h)
		if a == axis {
			d = min(l, h)
		}
		sum += float64(d * d)
	}
	return sum
}

// A rect is a box in one slice: the minimum corner, then the maximum.
type rect []float64

func (r rect) lo() []float64 { return r[:len(r)/2] }
func (r rect) hi() []float64 { return r[len(r)/2:] }
func (r rect) box() Box      { return Box{Min: r[: len(r)/2 : len(r)/2], Max: r.hi()} }

// extend grows r to cover o.
func (r rect) extend(o rect) {
	d := len(r) / 2
	for a := range d {
		if o[a] < r[a] {
			r[a] = o[a]
		}
		if o[d+a] > r[d+a] {
			r[d+a] = o[d+a]
		}
	}
}

// volume returns the product of the sides.
func (r rect) volume() float64 {
	d, v := len(r)/2, 1.0
	for a := range d {
		v *= r[d+a] - r[a]
	}
	return v
}

// margin returns the sum of the sides.
func (r rect) margin() float64 {
	d, m := len(r)/2, 0.0
	for a := range d {
		m += r[d+a] - r[a]
	}
	return m
}

// overlap returns the volume that r and o share.
func (r rect) overlap(o rect) float64 {
	d, v := len(r)/2, 1.0
	for a := range d {
		side := min(r[d+a], o[d+a]) - max(r[a], o[a])
		if side <= 0 {
			return 0
		}
		v *= side
	}
	return v
}
