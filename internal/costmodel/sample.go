package costmodel

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pgknn/pgknn/index"
)

// sampleCoordinates bounds the sample of rows: 65,536 points in the plane.
const sampleCoordinates = 1 << 17

// A sample is a random choice of a tree's rows, in the tree's order. Evenly
// spaced members of it are therefore spread over the data.
type sample struct {
	space index.Space
	// points holds each row's point, or the centre of its box.
	points []float64
	// homes holds where the box of each row's leaf is kept, unless the root is a leaf.
	homes []slot
}

// A slot is a child of a node, or an entry of a leaf.
type slot struct {
	node index.Node
	i    int
}

func (s *sample) len() int { return len(s.points) / s.space.Dim() }

func (s *sample) point(i int) []float64 { return s.points[i*s.space.Dim():][:s.space.Dim()] }

// spread returns the i-th of a sequence of positions in the sample. Every
// prefix of the sequence is nearly evenly spaced.
func (s *sample) spread(i int) int {
	_, fraction := math.Modf(0.5 + float64(i)*math.Phi)
	return int(fraction * float64(s.len()))
}

func newRand() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// sampleRows takes each row with the same chance. Taking every n-th would keep
// near neighbours from being chosen together, and so bias D2.
func sampleRows(tree *index.Tree) *sample {
	dim := tree.Space().Dim()
	size := min(tree.Len(), sampleCoordinates/max(dim, 2))
	room := size + size/16
	s := &sample{space: tree.Space(), points: make([]float64, 0, room*dim), homes: make([]slot, 0, room)}
	random, rate := newRand(), -math.Log1p(-float64(size)/float64(tree.Len()))
	skip := int(random.ExpFloat64() / rate)
	var box []float64
	var walk func(n index.Node, home slot)
	walk = func(n index.Node, home slot) {
		if n.Level() > 0 {
			for i := range n.Len() {
				walk(n.Child(i), slot{n, i})
			}
			return
		}
		for ; skip < n.Len(); skip += 1 + int(random.ExpFloat64()/rate) {
			box = n.AppendBox(box[:0], skip)
			if !tree.HoldsPoints() {
				toCentre(s.space, box)
			}
			s.points, s.homes = append(s.points, box[:dim]...), append(s.homes, home)
		}
		skip -= n.Len()
	}
	walk(tree.Root(), slot{})
	return s
}

// toCentre replaces the minimum corner of a box by the point of the space at its centre.
func toCentre(space index.Space, box []float64) {
	centre := box[:space.Dim()]
	for a := range centre {
		centre[a] = centre[a]/2 + box[len(centre)+a]/2
	}
	if space == index.Sphere {
		v := index.UnitVector(index.LonLat([3]float64(centre)))
		copy(centre, v[:])
	}
}

// pairCounts is the correlation integral: the share of all pairs of rows that
// lie within a distance. It is measured where sampled pairs resolve it, and
// goes as the distance to the power D2 below that.
type pairCounts struct {
	distances, shares []float64 // both ascend
	d2                float64
}

func countPairs(rows *sample, d2 float64) pairCounts {
	const mostPairs, fewestCounted = 1 << 14, 32
	n, random := rows.len(), newRand()
	distances := make([]float64, min(mostPairs, 8*(n-1)))
	for i := range distances {
		a := random.IntN(n)
		distances[i] = rows.space.Distance(rows.point(a), rows.point((a+1+random.IntN(n-1))%n))
	}
	slices.Sort(distances)
	p := pairCounts{d2: d2}
	for count := len(distances); count > 0; count = count * 7 / 8 {
		p.distances, p.shares = append(p.distances, distances[count-1]), append(p.shares, float64(count)/float64(len(distances)))
		if count <= fewestCounted {
			break
		}
	}
	slices.Reverse(p.distances)
	slices.Reverse(p.shares)
	return p
}

func (p *pairCounts) share(distance float64) float64 {
	switch i := slices.IndexFunc(p.distances, func(d float64) bool { return d > distance }); i {
	case -1:
		return 1
	case 0:
		return p.shares[0] * math.Pow(distance/p.distances[0], max(p.d2, minDimension))
	default:
		return mix(p.shares[i-1], p.shares[i], (distance-p.distances[i-1])/(p.distances[i]-p.distances[i-1]))
	}
}

// mix returns the value a part t of the way from a to b. Either may be infinite.
func mix(a, b, t float64) float64 {
	switch {
	case t >= 1:
		return b
	case t > 0:
		return a*(1-t) + b*t
	}
	return a
}
