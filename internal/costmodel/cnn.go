package costmodel

import (
	"math"

	"github.com/pgknn/pgknn/index"
)

// A RouteEstimate is the expected work and output of a continuous search.
type RouteEstimate struct {
	// Nodes is the number read, including leaves.
	Nodes float64
	// Neighbors is the number of distinct rows in the result.
	Neighbors float64
	Legs      float64
}

// The range of the number of positions at which CNN looks up the local density.
const fewestStations, mostStations = 32, 256

// mostChords bounds the vertices that are followed between stations, so that the
// estimate for a finely drawn route does not take longer than its search.
const mostChords = 512

// A station is a position on a route, with the ball that holds its k nearest.
type station struct {
	at     index.Position
	radius float64
	hidden hiddenRows
	// density is in rows per unit area of the ball.
	density float64
}

// CNN estimates the search for the k nearest points along a route (Tao, Papadias
// and Shen 2002, §5). A node is read if it meets the region that the ball of the
// k nearest sweeps. The route must lie in the tree's space.
func (s *Stats) CNN(route *index.Route, k float64) RouteEstimate {
	n := float64(s.N)
	k = clampK(k, n)
	switch {
	case k == 0 || route.Space() != s.Space:
		return RouteEstimate{}
	case k == n:
		return RouteEstimate{Nodes: float64(s.Nodes), Neighbors: n, Legs: 1}
	}
	k = max(k, 1)
	w := sweep{Stats: s, survey: survey{histogram: &s.cells}, route: route, k: k, unit: 1}
	if s.Space == index.Sphere {
		w.unit = index.EarthRadius
	}
	from := w.station(0)
	start := s.hiddenAt(from.hidden)
	w.total, w.hiddenNodes = RouteEstimate{Neighbors: k, Legs: 1}, make([]float64, s.Height)
	for done := false; !done; {
		// The radius changes no faster than the position, so a large one allows a long step.
		step := min(max(from.radius*w.unit/8, route.Length()/mostStations), route.Length()/fewestStations)
		along := from.at.Along + step
		done = along >= route.Length() || step == 0
		to := w.station(along)
		w.advance(from, to)
		from = to
	}
	_, w.total.Nodes = s.withHidden(w.survey.leaves, w.survey.nodes, func(level int) float64 { return start(level) + w.hiddenNodes[level] })
	w.total.Neighbors = min(w.total.Neighbors, n)
	return w.total
}

// A sweep moves the ball of the k nearest along a route.
type sweep struct {
	*Stats
	survey survey
	route  *index.Route
	k      float64
	unit   float64 // the distance of one unit of the coordinates

	total       RouteEstimate
	hiddenNodes []float64 // by level
	path        []index.Position
}

func (w *sweep) station(along float64) station {
	at := w.route.At(along)
	p := w.route.Point(at)
	radius := w.survey.radius(p[:w.Space.Dim()], w.k)
	return station{at, radius, w.survey.hidden(radius), w.k / (math.Pi * radius * radius)}
}

// swell returns how much wider the swept region is than the ball of mean
// density, because the ball grows and shrinks as it moves. For k = 1 a line
// crosses 4√density/π Voronoi cells per unit length, which makes it 2/√π. The
// excess fades as that of the maximum of a random walk against a parabola.
func swell(k float64) float64 { return 1 + (2/math.SqrtPi-1)/math.Cbrt(k*k) }

func (w *sweep) advance(from, to station) {
	length := (to.at.Along - from.at.Along) / w.unit
	for _, st := range [...]station{from, to} {
		if st.density > 0 && st.density < math.Inf(1) {
			w.addRates(st, length/2)
		}
	}
	w.path = w.route.Path(w.path[:0], from.at, to.at)
	var a ball
	var along float64 // of a
	for i, at := range w.path {
		if i > 0 && i < len(w.path)-1 && at.Along-along < w.route.Length()/mostChords {
			continue
		}
		b := ball{w.route.Point(at), mix(from.radius, to.radius, (at.Along-from.at.Along)/(to.at.Along-from.at.Along))}
		if i > 0 {
			w.survey.mark(0, func(cell int) bool { return w.meets(cell, a, b, 0) })
		}
		a, along = b, at.Along
	}
}

// addRates adds what a ball meets as it moves a length through even density.
func (w *sweep) addRates(st station, length float64) {
	// The rows that enter the ball, per unit length.
	entering := 2 * st.density * st.radius
	w.total.Neighbors += length * entering * swell(w.k)
	// A leg ends when the k-th and the next swap places. Rice's formula gives the rate.
	above, _ := math.Lgamma(w.k + 0.5)
	below, _ := math.Lgamma(w.k)
	w.total.Legs += length * entering * 4 / math.Pi * math.Exp(above-below) / math.Sqrt(w.k)

	// By Steiner's formula a ball of k rows meets a + b·√k + k/C leaves, where b
	// comes from their real perimeters. Those also give their mean width.
	probed := w.curve.probed
	b := max(probed.leaves-w.curve.at(0).leaves-probed.k/w.Capacity, 0) / math.Sqrt(max(probed.k, 1))
	for level := range st.hidden.levels {
		k := st.hidden.rows / math.Pow(w.Capacity, float64(level))
		w.hiddenNodes[level] += length * (b*math.Sqrt(k) + 2*swell(w.k)*k/w.Capacity) / (math.Pi * st.radius)
	}
}

type ball struct {
	centre [3]float64
	radius float64
}

// meets reports whether a cell meets the region swept from ball a to ball b.
func (w *sweep) meets(cell int, a, b ball, depth int) bool {
	const maxDepth = 8
	middle, half2 := ball{radius: a.radius/2 + b.radius/2}, 0.0
	for i := range middle.centre {
		middle.centre[i] = a.centre[i]/2 + b.centre[i]/2
		half2 += (middle.centre[i] - a.centre[i]) * (middle.centre[i] - a.centre[i])
	}
	if w.Space == index.Sphere {
		scale := 1 / math.Sqrt(squaredLength(middle.centre[:]))
		middle.centre = [3]float64{middle.centre[0] * scale, middle.centre[1] * scale, middle.centre[2] * scale}
	}
	gap := w.survey.near(middle.centre[:w.Space.Dim()], cell) - middle.radius
	if gap <= 0 || !(gap <= math.Sqrt(half2)+math.Abs(a.radius-middle.radius)) || depth == maxDepth {
		return gap <= 0
	}
	return w.meets(cell, a, middle, depth+1) || w.meets(cell, middle, b, depth+1)
}
