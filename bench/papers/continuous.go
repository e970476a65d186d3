package main

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

// A workload is one setting of the experiments of Tao, Papadias and Shen (2002, §7).
type workload struct {
	length float64 // as a part of the axis
	k      int
}

var standardWorkload = workload{0.125, 5}

// routeCosts holds the mean nodes read for a workload.
type routeCosts struct {
	bestFirst, depthFirst float64
	// tp is from a sample of the routes, and saving is its ratio to best-first on the same sample.
	tp, saving     float64
	model, printed float64
}

// segments returns the paper's 200 routes, of random start and direction. They
// stay in the unit square, as the model assumes.
func (w workload) segments() (segments [][]float64) {
	for r := pointset.Rand(1); len(segments) < 200; {
		x, y := r.Float64(), r.Float64()
		sin, cos := math.Sincos(2 * math.Pi * r.Float64())
		if s := []float64{x, y, x + w.length*cos, y + w.length*sin}; slices.Min(s) >= 0 && slices.Max(s) <= 1 {
			segments = append(segments, s)
		}
	}
	return segments
}

// predict returns the nodes that equations 5-2 and 5-4 expect a segment to read
// among uniform points, given the tree's real boxes. The term for the area that
// a box sweeps is multiplied by sweep, which is 2 as printed.
func predict(t *index.Tree, segment []float64, k int, sweep float64) (nodes float64) {
	dx, dy := math.Abs(segment[2]-segment[0]), math.Abs(segment[3]-segment[1])
	d := math.Sqrt(float64(k) / (math.Pi * float64(t.Len())))
	for n := range t.Nodes() {
		w, h := n.Box.Max[0]-n.Box.Min[0], n.Box.Max[1]-n.Box.Min[1]
		nodes += min(1, math.Pi*d*d+w*h+2*d*(w+h+math.Hypot(dx, dy))+sweep*(w*dy+h*dx))
	}
	return nodes
}

// measure runs the workload on a tree, and TP on one route in tpStride.
func (w workload) measure(t *index.Tree, tpStride int) routeCosts {
	var s index.RouteSearcher
	var c routeCosts
	var sampled, sampledBestFirst float64
	segments := w.segments()
	share := 1 / float64(len(segments))
	for i, segment := range segments {
		nodes := func(a index.CNNAlgorithm) float64 {
			must(s.CNN(t, must(index.NewRoute(index.Plane, segment)), w.k, &index.RouteQuery{Algorithm: a}))
			return float64(s.Stats().Nodes)
		}
		bestFirst := nodes(index.CNNBestFirst)
		c.bestFirst += share * bestFirst
		c.depthFirst += share * nodes(index.CNNDepthFirst)
		c.model += share * predict(t, segment, w.k, 1)
		c.printed += share * predict(t, segment, w.k, 2)
		if i%tpStride == 0 {
			c.tp += nodes(index.CNNTP)
			sampled, sampledBestFirst = sampled+1, sampledBestFirst+bestFirst
		}
	}
	c.tp, c.saving = c.tp/sampled, c.tp/sampledBestFirst
	return c
}

// continuousSearch reruns Figures 7.1 to 7.3.
func continuousSearch(l *lab) {
	lengths, ks := []float64{1, 5, 10, 12.5, 15, 20, 25}, []int{1, 3, 5, 7, 9}
	sweeps := []struct {
		name      string
		x         axis
		xs        []float64
		workloads []workload
	}{
		{"length", axis{label: "route length, % of the axis (k = 5)"}, lengths, each(lengths, func(x float64) workload { return workload{x / 100, standardWorkload.k} })},
		{"k", axis{label: "neighbours, k (route of 12.5%)"}, floats(ks), each(ks, func(k int) workload { return workload{standardWorkload.length, k} })},
	}
	opts := index.Options{Fanout: 200, Build: index.RStar}
	uniform, cities := packPlane(pointset.Uniform(1, 130_000, 2), opts), packPlane(toUnitSquare(l.cities), opts)
	results := newTable("Length", "k", "Model", "Best-first", "Depth-first", "TP", "TP ÷ CNN", "Cities: best-first", "Depth-first", "TP", "TP ÷ CNN")
	onUniform, onCities := map[workload]routeCosts{}, map[workload]routeCosts{}
	var all []workload
	for _, sweep := range sweeps {
		for _, w := range sweep.workloads {
			if slices.Contains(all, w) {
				continue
			}
			// Routes among the cities differ too much for a sample.
			u, c := w.measure(uniform, l.stride(5)), w.measure(cities, 1)
			onUniform[w], onCities[w], all = u, c, append(all, w)
			results.add(slices.Concat([]string{fmt.Sprintf("%.3g%%", 100*w.length), whole(w.k), fixed(u.model, 1)}, u.cells(), c.cells())...)
		}
		series := func(name string, on map[workload]routeCosts, cost func(routeCosts) float64, colour int, dashed bool) line {
			return line{name, sweep.xs, each(sweep.workloads, func(w workload) float64 { return cost(on[w]) }), colour, dashed}
		}
		bestFirst, tp := func(c routeCosts) float64 { return c.bestFirst }, func(c routeCosts) float64 { return c.tp }
		l.plot("cnn_model_by_"+sweep.name, plot{"Traversals and the model, on uniform points", sweep.x, axis{label: "nodes read"}, []line{
			series("best-first", onUniform, bestFirst, 0, false),
			series("model", onUniform, func(c routeCosts) float64 { return c.model }, 2, true),
			series("depth-first", onUniform, func(c routeCosts) float64 { return c.depthFirst }, 1, false),
			series("model as printed", onUniform, func(c routeCosts) float64 { return c.printed }, 3, true),
		}})
		l.plot("cnn_tp_by_"+sweep.name, plot{"CNN against TP", sweep.x, axis{"nodes read", true}, []line{
			series("TP, uniform", onUniform, tp, 1, false), series("TP, cities", onCities, tp, 1, true),
			series("CNN, uniform", onUniform, bestFirst, 0, false), series("CNN, cities", onCities, bestFirst, 0, true),
		}})
	}
	l.set("cnn", results.String())
	for name, on := range map[string]map[workload]routeCosts{"uniform": onUniform, "cities": onCities} {
		l.set("best_first_"+name, between(each(all, func(w workload) float64 { return 100 * (1 - on[w].bestFirst/on[w].depthFirst) }), 0))
		l.set("tp_"+name, between(each(all, func(w workload) float64 { return on[w].saving }), 0))
	}
	l.set("model_error", percent(slices.Max(each(all, func(w workload) float64 { return math.Abs(onUniform[w].model/onUniform[w].bestFirst - 1) }))))
	l.set("printed_error", between(each(all, func(w workload) float64 { return 100 * (onUniform[w].printed/onUniform[w].bestFirst - 1) }), 0))
	saving := onUniform[standardWorkload].saving
	l.check(saving >= 10, "CNN reads at least 10 times fewer nodes than TP (130,000 uniform points, k = 5, 12.5% of the axis)", fixed(saving, 0)+" times fewer")
}

func (c routeCosts) cells() []string {
	return []string{fixed(c.bestFirst, 1), fixed(c.depthFirst, 1), fixed(c.tp, 0), fixed(c.saving, 0)}
}

// walk returns a smooth random walk in the unit square.
func walk(vertices int, step float64) (coords []float64) {
	r, x, y, heading := pointset.Rand(1), 0.5, 0.5, 0.0
	for range vertices {
		coords = append(coords, x, y)
		heading += r.NormFloat64() / 5
		if max(math.Abs(x-0.5), math.Abs(y-0.5)) > 0.45 {
			heading = math.Atan2(0.5-y, 0.5-x)
		}
		x, y = x+step*math.Cos(heading), y+step*math.Sin(heading)
	}
	return coords
}

// routeGrowth times CNN on one walk, whole and in pieces. Every trial covers all
// of the walk, so other load on the machine weighs on each alike.
func routeGrowth(l *lab) {
	const longest, rounds, limit = 10_000, 15, 15
	tree, coords := packPlane(pointset.Uniform(1, 1_000_000, 2), index.Options{}), walk(longest, 0.001)
	sizes := []int{longest / 100, longest / 10, longest}
	best, legs := slices.Repeat([]float64{math.Inf(1)}, len(sizes)), make([]float64, len(sizes))
	var s index.RouteSearcher
	for range rounds {
		for i, vertices := range sizes {
			start, pieces, found := time.Now(), float64(longest/vertices), 0
			for piece := range slices.Chunk(coords, 2*vertices) {
				found += len(must(s.CNN(tree, must(index.NewRoute(index.Plane, piece)), 1, nil)))
			}
			best[i], legs[i] = min(best[i], time.Since(start).Seconds()/pieces), float64(found)/pieces
		}
	}
	results := newTable("Vertices", "Legs", "Time, relative to the first row")
	for i, vertices := range sizes {
		results.add(whole(vertices), fixed(legs[i], 0), fixed(best[i]/best[0], 1))
	}
	l.set("growth", results.String())
	worst := slices.Max(ratios(best[1:], best))
	l.check(worst <= limit, fmt.Sprintf("CNN on a route 10 times as long, up to %s vertices, takes at most %d times as long", whole(longest), limit), "at most "+fixed(worst, 1)+" times")
}
