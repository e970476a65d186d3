package geo

import (
	"math"
	"math/big"
	"slices"
)

// Where edges cross on the Plane, the crossing is rounded. That can lose a piece of
// an edge, or move its middle across a border:
//
//	(100 100) ●───────────────────▶ (1e15 110)     At x = 200 these are 1e-12 apart,
//	          ●───────────────────▶ (1e15 100)     and the piece between them is inside.
//
// Such an edge is traced again here, in rational numbers.

// An exactPlace is a place on the Plane that float64 may not hold.
type exactPlace struct{ x, y *big.Rat }

func rational(x float64) *big.Rat { return new(big.Rat).SetFloat64(x) }

func exactly(v vector) exactPlace { return exactPlace{rational(v.X), rational(v.Y)} }

func (p exactPlace) sub(q exactPlace) exactPlace {
	return exactPlace{new(big.Rat).Sub(p.x, q.x), new(big.Rat).Sub(p.y, q.y)}
}

func (p exactPlace) cross(q exactPlace) *big.Rat {
	left := new(big.Rat).Mul(p.x, q.y)
	return left.Sub(left, new(big.Rat).Mul(p.y, q.x))
}

// along returns p plus t times step.
func (p exactPlace) along(step exactPlace, t *big.Rat) exactPlace {
	x, y := new(big.Rat).Mul(step.x, t), new(big.Rat).Mul(step.y, t)
	return exactPlace{x.Add(x, p.x), y.Add(y, p.y)}
}

// bracket returns the greatest float64 that is at most x, and the least that is at least x.
func bracket(x *big.Rat) (low, high float64) {
	nearest, _ := x.Float64()
	switch x.Cmp(rational(nearest)) {
	case -1:
		return math.Nextafter(nearest, math.Inf(-1)), nearest
	case 1:
		return nearest, math.Nextafter(nearest, math.Inf(1))
	}
	return nearest, nearest
}

// traceExactly notes the pieces between the cuts of e.
func (r *relation) traceExactly(e *edge) {
	type exactCut struct {
		position *big.Rat
		at       exactPlace
	}
	start, heading := exactly(e.a), Plane.heading(e)
	step := exactly(e.b).sub(start)
	var cuts []exactCut
	for _, c := range r.cuts {
		if r.stopped() {
			return
		}
		at := exactly(c.at)
		if c.rounded {
			from := exactly(c.by[0])
			across := exactly(c.by[1]).sub(from)
			t := from.sub(start).cross(across)
			at = start.along(step, t.Quo(t, step.cross(across)))
		}
		position := new(big.Rat).Mul(at.x, rational(heading.X))
		position.Add(position, new(big.Rat).Mul(at.y, rational(heading.Y)))
		cuts = append(cuts, exactCut{position, at})
	}
	slices.SortFunc(cuts, func(a, b exactCut) int { return a.position.Cmp(b.position) })
	for i := 1; i < len(cuts) && !r.stopped(); i++ {
		from, to := cuts[i-1], cuts[i]
		if from.position.Cmp(to.position) == 0 {
			continue
		}
		low, _ := bracket(from.position)
		_, high := bracket(to.position)
		middle := from.at.along(to.at.sub(from.at), big.NewRat(1, 2))
		r.notePiece(low, high, func(shape int, skip []int) bool { return r.meshes[shape].containsExactly(middle, skip) })
	}
}

// containsExactly is contains on the Plane.
func (m *mesh) containsExactly(p exactPlace, skip []int) bool {
	if len(m.polygons) == len(skip) {
		return false
	}
	x, _ := bracket(p.x)
	y, _ := bracket(p.y)
	return m.anyOdd(skip,
		func(b *box) bool { return b.lo.Y <= y && y <= b.hi.Y && x <= b.hi.X },
		func(a, b vector) bool {
			if a.Y > b.Y {
				a, b = b, a
			}
			return a.Y <= y && y < b.Y && exactly(b).sub(exactly(a)).cross(p.sub(exactly(a))).Sign() > 0
		})
}

// nearBorder reports whether the border of a polygon other than those to skip may
// pass within a distance of p, on the Plane.
func (m *mesh) nearBorder(p vector, distance float64, skip []int) bool {
	if len(m.polygons) == len(skip) {
		return false
	}
	near := box{p, p}.padded(distance)
	for e := range m.edgesNear(&near) {
		if e.run.kind != Polygon || slices.Contains(skip, e.run.polygon) {
			continue
		}
		reach := distance + 4*onArc*max(e.a.Norm(), e.b.Norm())
		if !(Plane.closest(p, e.a, e.b).Distance(p) > reach) {
			return true
		}
	}
	return false
}
