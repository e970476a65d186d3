package render

import (
	"math"
	"slices"

	"github.com/golang/geo/r2"
	"github.com/golang/geo/r3"
	"github.com/golang/geo/s2"
)

// earthRadius is in kilometres.
const earthRadius = 6371.0088

// A projection flattens longitude and latitude.
type projection struct {
	flatten func(r2.Point) r2.Point
	// local is set if the plane is in kilometres. Otherwise it is in degrees, and has a seam.
	local bool
}

func onSphere(p r2.Point) s2.Point { return s2.PointFromLatLng(s2.LatLngFromDegrees(p.Y, p.X)) }

// chooseProjection returns Lambert's azimuthal equal-area projection about the
// middle of the figures, for which the poles and the 180th meridian are not
// special. Where they spread too far for that, it returns the plate carrée.
func chooseProjection(figures []*figure) projection {
	var places []r3.Vector
	var sum r3.Vector
	for _, f := range figures {
		for _, p := range slices.Concat(f.paths()...) {
			places = append(places, onSphere(p).Vector)
			sum = sum.Add(places[len(places)-1])
		}
	}
	const widest = 0.5 // the cosine of 60°
	centre := sum.Normalize()
	if slices.ContainsFunc(places, func(v r3.Vector) bool { return v.Dot(centre) < widest }) {
		middle := middleMeridian(places)
		return projection{flatten: func(p r2.Point) r2.Point { return r2.Point{X: math.Remainder(p.X-middle, 360), Y: p.Y} }}
	}
	lon := math.Atan2(centre.Y, centre.X)
	east := r3.Vector{X: -math.Sin(lon), Y: math.Cos(lon)}
	north := centre.Cross(east)
	return projection{local: true, flatten: func(p r2.Point) r2.Point {
		v := onSphere(p).Vector
		return r2.Point{X: v.Dot(east), Y: v.Dot(north)}.Mul(earthRadius * math.Sqrt(2/(1+v.Dot(centre))))
	}}
}

// middleMeridian returns the longitude opposite a wide gap between the places, or
// Greenwich if they go round the world.
func middleMeridian(places []r3.Vector) (middle float64) {
	lons := make([]float64, len(places))
	for i, v := range places {
		lons[i] = s2.LatLngFromPoint(s2.Point{Vector: v}).Lng.Degrees()
	}
	slices.Sort(lons)
	widest, before := 90.0, lons[len(lons)-1]-360
	for _, lon := range lons {
		if gap := lon - before; gap > widest {
			widest, middle = gap, before+gap/2+180
		}
		before = lon
	}
	return middle
}

// subdivide adds a vertex about every degree, so that edges bend as they should.
func subdivide(path []r2.Point, sphere bool) []r2.Point {
	out := []r2.Point{path[0]}
	for i, to := range path[1:] {
		from := path[i]
		length := to.Sub(from).Norm()
		if sphere {
			length = onSphere(from).Distance(onSphere(to)).Degrees()
		}
		for step, steps := 1.0, math.Ceil(length); step < steps; step++ {
			p := from.Add(to.Sub(from).Mul(step / steps))
			if sphere {
				at := s2.LatLngFromPoint(s2.Interpolate(step/steps, onSphere(from), onSphere(to)))
				p = r2.Point{X: at.Lng.Degrees(), Y: at.Lat.Degrees()}
			}
			out = append(out, p)
		}
		out = append(out, to)
	}
	return out
}

// project flattens a scene. It drops the part of the backdrop that is near the
// antipode, which an azimuthal projection would stretch right round the map.
func (s *scene) project() projection {
	p := chooseProjection(s.figures)
	for _, f := range slices.Concat(s.figures, s.backdrop) {
		p.apply(f)
	}
	s.backdrop = slices.DeleteFunc(s.backdrop, func(f *figure) bool {
		return p.local && slices.ContainsFunc(slices.Concat(f.paths()...), func(at r2.Point) bool { return !(at.Norm() < 1.95*earthRadius) })
	})
	return p
}

func (p projection) apply(f *figure) {
	for _, paths := range [][][]r2.Point{f.lines, f.rings} {
		for i := range paths {
			paths[i] = subdivide(paths[i], f.sphere)
		}
	}
	f.move(p.flatten)
	if p.local {
		return
	}
	// A line is cut at the seam. A ring must stay whole, so it runs past the edge.
	var lines [][]r2.Point
	for _, line := range f.lines {
		start := 0
		for i := 1; i <= len(line); i++ {
			if i == len(line) || math.Abs(line[i].X-line[i-1].X) > 180 {
				lines, start = append(lines, line[start:i]), i
			}
		}
	}
	f.lines = lines
	for _, ring := range f.rings {
		for i := 1; i < len(ring); i++ {
			ring[i].X = ring[i-1].X + math.Remainder(ring[i].X-ring[i-1].X, 360)
		}
	}
}

func (f *figure) move(to func(r2.Point) r2.Point) {
	for _, path := range f.paths() {
		for i, p := range path {
			path[i] = to(p)
		}
	}
}

// The page, in pixels.
const (
	pageWidth = 900
	minHeight = 240
	maxHeight = 680
	margin    = 60
)

// fit moves the figures onto a page. It returns the page's height, and its
// pixels for each unit of the plane, which is 0 if all is in one place.
func (s *scene) fit() (height, scale float64) {
	box := r2.EmptyRect()
	for _, f := range s.figures {
		box = box.Union(f.bounds())
	}
	if box.IsEmpty() {
		return minHeight, 0
	}
	if box.Size() == (r2.Point{}) { // a lone point shows nothing without its surroundings
		for _, f := range s.backdrop {
			box = box.Union(f.bounds())
		}
	}
	// Halves do not overflow.
	half := box.Hi().Mul(0.5).Sub(box.Lo().Mul(0.5))
	centre := box.Lo().Add(half)
	if scale = min((pageWidth/2-margin)/half.X, (maxHeight/2-margin)/half.Y); math.IsInf(scale, 0) {
		scale = 0
	}
	height = max(minHeight, math.Round(2*(half.Y*scale+margin)))
	for _, f := range slices.Concat(s.figures, s.backdrop) {
		f.move(func(p r2.Point) r2.Point {
			return r2.Point{X: pageWidth/2 + (p.X-centre.X)*scale, Y: height/2 - (p.Y-centre.Y)*scale}
		})
	}
	return height, scale
}
