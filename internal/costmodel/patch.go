package costmodel

import (
	"cmp"
	"iter"
	"math"
	"slices"
)

// A patch is an evenly filled cell, seen from a target at the origin. Rows that
// have fewer dimensions than their box, such as a road or a piece of the sphere,
// are laid flat along its longest axes.
type patch struct {
	visit
	rows float64
	// far is the radius of a ball that holds all the rows.
	far float64
	// The rows fill the first fill of sides. The other axes add height2 to every
	// squared distance.
	sides   [maxLocalDim]interval
	fill    int
	height2 float64
	// onFaces is how many rows lie on each face. A leaf's box is the least that holds its rows, so it has one.
	onFaces float64
}

type interval struct{ lo, hi float64 }

func (v interval) length() float64 { return v.hi - v.lo }

// nearest returns the member that is nearest to 0.
func (v interval) nearest() float64 { return min(max(v.lo, 0), v.hi) }

func (h *histogram) patchOf(v visit, target []float64) patch {
	p := patch{visit: v, rows: float64(h.cells[v.cell].rows), far: v.near}
	if h.cells[v.cell].level < 0 {
		return p
	}
	lo, hi := h.box(v.cell)
	for a, x := range target {
		p.sides[a] = interval{lo[a] - x, hi[a] - x}
	}
	slices.SortFunc(p.sides[:h.dim], func(a, b interval) int { return cmp.Compare(b.length(), a.length()) })
	flat2 := 0.0
	for a, side := range p.sides[:h.dim] {
		if length2 := side.length() * side.length(); a < h.fill && length2 > 0 {
			p.fill, flat2 = p.fill+1, flat2+length2
		} else {
			p.height2 += side.nearest() * side.nearest()
		}
	}
	if h.cells[v.cell].level == 0 && p.fill > 0 {
		p.onFaces = min(1, p.rows/float64(2*p.fill))
	}
	// Laying flat keeps the diagonal, and the distance from the target.
	stretch, far2 := h.diagonal(v.cell)/math.Sqrt(flat2), p.height2
	for a, side := range p.sides[:p.fill] {
		fixed := side.nearest()
		side = interval{fixed + (side.lo-fixed)*stretch, fixed + (side.hi-fixed)*stretch}
		p.sides[a], far2 = side, far2+max(side.lo*side.lo, side.hi*side.hi)
	}
	// Where squares overflow, the patch stays a point.
	if far2 < math.Inf(1) {
		p.far = max(p.near, math.Sqrt(far2))
	}
	return p
}

func (p *patch) rowsWithin(radius float64) float64 {
	switch {
	case radius >= p.far:
		return p.rows
	case radius <= p.near:
		return 0
	}
	sum := 0.0
	for rows, share := range p.parts(radius) {
		sum += rows * share
	}
	return sum
}

// chanceOfNone returns the chance that no row is nearer than a radius.
func (p *patch) chanceOfNone(radius float64) float64 {
	switch {
	case radius <= p.near:
		return 1
	case radius >= p.far:
		return 0
	}
	chance := 1.0
	for rows, share := range p.parts(radius) {
		chance *= math.Pow(1-min(share, 1), rows)
	}
	return chance
}

// parts yields the rows of the inside and of each face, with the share of that part which is within a radius.
func (p *patch) parts(radius float64) iter.Seq2[float64, float64] {
	return func(yield func(rows, share float64) bool) {
		sides, radius2 := p.sides[:p.fill], radius*radius-p.height2
		if !yield(p.rows-p.onFaces*float64(2*p.fill), shareWithin(sides, radius2)) || p.onFaces == 0 {
			return
		}
		for a, side := range sides {
			var room [maxLocalDim]interval
			face := append(append(room[:0], sides[:a]...), sides[a+1:]...)
			for _, at := range [...]float64{side.lo, side.hi} {
				if at*at < radius2 && !yield(p.onFaces, shareWithin(face, radius2-at*at)) {
					return
				}
			}
		}
	}
}

// shareWithin returns the part of a box that lies within a squared distance of
// the origin, by cutting it into slices.
func shareWithin(sides []interval, radius2 float64) float64 {
	const cuts = 4
	if len(sides) == 0 {
		return 1
	}
	reach2 := radius2
	for _, side := range sides[1:] {
		reach2 -= side.nearest() * side.nearest()
	}
	reach := math.Sqrt(max(reach2, 0))
	inside := interval{max(sides[0].lo, -reach), min(sides[0].hi, reach)}
	share := max(inside.length(), 0) / sides[0].length()
	if len(sides) == 1 || share == 0 {
		return share
	}
	sum := 0.0
	for i := range cuts {
		x := inside.lo + inside.length()*(float64(i)+0.5)/cuts
		sum += shareWithin(sides[1:], radius2-x*x)
	}
	return share * sum / cuts
}
