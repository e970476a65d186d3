package formula

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// This file handles the measures that are one function of a row's place and a target.

func isDistance(f *function.Func) bool {
	switch {
	case f.Spatial == function.Distance || f.Spatial == function.Within:
		return f.Metric != function.Vector
	case f.Operation == function.Contains || f.Operation == function.ContainedBy:
		return true
	}
	return f.Operation.IsDistance()
}

// isWithin reports whether f compares a distance with its third argument.
func isWithin(f *function.Func) bool {
	return f.Spatial == function.Within || f.Operation == function.WithinSpace
}

// distance returns the step of such a function. Its arguments are the target, and then
// the function's third if it has one.
func (m *matcher) distance(e *ir.Call) *step {
	row, target := e.Args[0], e.Args[1]
	if op := e.Func.Operation; op == function.Contains || (op != function.ContainedBy && m.isLeaf(row)) {
		row, target = target, row
	}
	metric := function.Sphere
	ofBoxes := e.Func.Operation == function.BoxGap
	if e.Func.Metric == function.Plane || ofBoxes || e.Func.Operation.IsInSpace() {
		metric = function.Plane
	}
	place := m.place(row, metric)
	if _, bare := row.(*ir.Column); bare && !m.isLeaf(target) {
		target = unlabelled(target, metric)
	}
	if projected, ok := row.(*ir.Call); ok && projected.Func.Operation == function.Transform && e.Func.Metric == function.Plane {
		// Whatever the projection, the distance fails unless it is the target's.
		if _, bare := projected.Args[0].(*ir.Column); bare && m.isLeaf(projected.Args[1]) {
			place, m.projected = m.place(projected.Args[0], metric), true
		}
	}
	// BETWEEN reads its operand twice, but two distances may have two targets.
	isOther := func(s *step) bool { return s.call != e }
	if place.Metric == 0 || !m.isLeaf(target) || slices.ContainsFunc(m.measures, isOther) {
		return nil
	}
	m.Place, m.Target, m.ofBoxes = place, target, ofBoxes
	m.Wary = place.Shape != nil && !ofBoxes && (e.Func.Spatial == 0 || m.projected)
	m.AnyRange = e.Func.Operation.IsInSpace()
	s := &step{kind: distance, call: e, args: []*step{m.leaf(target)}}
	for i, arg := range e.Args[2:] {
		switch {
		case i == 0 && isWithin(e.Func):
			radius := m.bounded(m.step(arg))
			if radius == nil || len(m.measures) > 0 {
				return nil
			}
			s.args, s.spread = append(s.args, radius), radius.spread
		case m.isLeaf(arg):
			s.args = append(s.args, m.leaf(arg))
		default:
			return nil
		}
	}
	return m.measure(s)
}

// unlabelled returns a target without its casts and its change of SRID, which may read
// the row, as in ST_SetSRID(target, ST_SRID(geom)). A tree serves only if it had the rows' SRID before.
func unlabelled(target ir.Expr, metric function.Metric) ir.Expr {
	call, ok := target.(*ir.Call)
	if !ok || (call.T == types.Geography && metric == function.Plane) {
		return target
	}
	if call.Func.KeepsShape || call.Func.Operation == function.KeepPlace {
		return unlabelled(call.Args[0], metric)
	}
	return target
}

// place returns where e lies, or else the zero Place.
func (m *matcher) place(e ir.Expr, metric function.Metric) Place {
	if c, ok := e.(*ir.Column); ok && m.own.Has(c) && m.lets[c] == nil && c.T.IsShape() {
		return Place{Shape: c, Metric: metric}
	}
	call, ok := e.(*ir.Call)
	if !ok {
		return Place{}
	}
	switch op := call.Func.Operation; {
	case op == function.MakePoint && m.areLeaves(call.Args[2:]):
		return m.pair(call.Args[0], call.Args[1], metric)
	case op == function.MakeEarth:
		return m.pair(call.Args[1], call.Args[0], metric)
	case call.T == types.Geography && metric == function.Plane:
		// A cast to geography wraps coordinates, which on the plane is a move.
	case (call.Func.KeepsShape || call.Func.Relabel || op == function.KeepPlace) && m.areLeaves(call.Args[1:]):
		return m.place(call.Args[0], metric)
	}
	return Place{}
}

func (m *matcher) areLeaves(exprs []ir.Expr) bool {
	return !slices.ContainsFunc(exprs, func(e ir.Expr) bool { return !m.isLeaf(e) })
}

func (m *matcher) pair(x, y ir.Expr, metric function.Metric) Place {
	place := Place{X: m.coordinate(x), Y: m.coordinate(y), Metric: metric}
	if place.X == nil || place.Y == nil {
		return Place{}
	}
	return place
}

// coordinate returns the column whose number e is, or nil.
func (m *matcher) coordinate(e ir.Expr) *ir.Column {
	if call, ok := e.(*ir.Call); ok && call.Func.Operation == function.Widen {
		return m.coordinate(call.Args[0])
	}
	if c, ok := e.(*ir.Column); ok && m.own.Has(c) && m.lets[c] == nil && function.IsReal(c.T) {
		return c
	}
	return nil
}

// A ruler bounds a distance function by the distance d that a tree gives: it is from
// least × d to most × d, give or take slack.
type ruler struct {
	least, most, slack float64
	// chord is set if d is first turned into the straight line between its ends.
	chord bool
	// box is, for a test of whether a cube holds a row, the greatest chord to a point of the cube.
	box float64
}

func (r ruler) low(d float64) float64 { return max(r.least*r.along(d)-r.slack, 0) }

func (r ruler) high(d float64) float64 { return r.most*r.along(d) + r.slack }

func (r ruler) along(d float64) float64 {
	if r.chord {
		return 2 * index.EarthRadius * math.Sin(d/index.EarthRadius/2)
	}
	return d
}

// onSphere returns the ruler of a surface whose radii of curvature lie between two.
// Near the antipode, an arcsine loses half its digits.
func onSphere(least, most float64) ruler {
	const share, slack = 1e-7, 1e-12
	return ruler{
		least: least / index.EarthRadius * (1 - share),
		most:  most / index.EarthRadius * (1 + share),
		slack: most * slack,
	}
}

func onSpheroid(s crs.Spheroid) ruler {
	long, short := max(s.Major, s.Minor), min(s.Major, s.Minor)
	return onSphere(short*short/long, long*long/short)
}

// aimAt sets the centre and the ruler by the step of a distance function, and reports whether it could.
func (g *Gauge) aimAt(s *step) bool {
	f, target := s.call.Func, g.leaves[s.args[0].index]
	if target.IsNull() {
		return false
	}
	if !g.Target.Type().IsShape() {
		return g.aimInSpace(f.Operation, types.CubeOf(target))
	}
	g.origin = target
	if g.projected {
		return g.aimOnMap(target.Str())
	}
	if f.Operation == function.BoxGap {
		return g.aimAtBox(target.Str())
	}
	x, y, isPoint := geo.PointXY(target.Str())
	if g.Metric == function.Plane {
		const share = 1e-12
		g.centre, g.far = append(g.centre[:0], x, y), planeSize
		g.ruler = ruler{least: 1 - share, most: 1 + share, slack: share * (math.Abs(x) + math.Abs(y))}
		return isPoint && max(math.Abs(x), math.Abs(y)) < planeSize
	}
	unit := index.UnitVector(x, y)
	own := crs.SpheroidOf(geo.SRID(target.Str()))
	g.centre, g.ruler, g.size = append(g.centre[:0], unit[:]...), onSpheroid(own), own.Radius()/index.EarthRadius
	switch f.Operation {
	case function.MilesApart:
		g.ruler = onSphere(function.EarthRadiusInMiles, function.EarthRadiusInMiles)
	case function.SpheroidLength:
		rest := g.leaves[s.args[0].index+1:][:len(s.args)-1]
		if slices.ContainsFunc(rest, types.Value.IsNull) {
			return false
		}
		g.ruler = onSpheroid(function.SpheroidArgument(rest))
	}
	return isPoint && math.Abs(x) <= 180 && math.Abs(y) <= 90 && g.ruler.least > 0 && g.ruler.most < math.MaxFloat32
}

// aimAtBox is aimAt for the distance between two boxes. The centre is that of the target's. Boxes are
// rounded outward to float32, and an EMPTY row is as far as a float32 can be, which is beyond boxesSize.
func (g *Gauge) aimAtBox(target string) bool {
	const share, boxesSize = 1e-6, 1e30
	if geo.IsEmpty(target) {
		return false
	}
	box := geo.Decode(target).CoarseRect()
	x, y := box.MinX/2+box.MaxX/2, box.MinY/2+box.MaxY/2
	reach := math.Hypot(box.MaxX-x, box.MaxY-y)
	size := math.Abs(x) + math.Abs(y) + reach
	g.origin = types.NewStr(geo.NewPoint(x, y, geo.SRID(target)))
	g.centre, g.far = append(g.centre[:0], x, y), boxesSize
	g.ruler = ruler{least: 1 - share, most: math.MaxFloat32 / boxesSize, slack: reach + share*size + 1/boxesSize}
	return size < share*boxesSize
}

// aimOnMap is aimAt for rows in degrees that are measured in Web Mercator. There a
// degree of longitude is as long as on the equator, and one of latitude is longer.
func (g *Gauge) aimOnMap(target string) bool {
	if geo.SRID(target) != geo.WebMercator {
		return false
	}
	degrees, err := geo.Transform(target, geo.WGS84)
	if err != nil {
		return false
	}
	const degree, share, slack = 6378137 * math.Pi / 180, 1e-9, 1e-3
	east, _, _ := geo.PointXY(target)
	x, y, isPoint := geo.PointXY(degrees)
	g.origin, g.centre, g.far = types.NewStr(degrees), append(g.centre[:0], x, y), planeSize
	g.ruler = ruler{least: degree * (1 - share), most: degree, slack: slack}
	return isPoint && math.Abs(east) < 180*degree
}

// aimInSpace is aimAt for a cube, from whose middle the centre is the nearest place on the earth.
func (g *Gauge) aimInSpace(op function.Operation, c types.CubeCorners) bool {
	if len(c.First) != len(vector{}) {
		return false
	}
	halfDiagonal := vector(c.First).minus(vector(c.Second)).times(0.5)
	middle := vector(c.First).minus(halfDiagonal)
	// No point of the cube is farther than this from the centre.
	extent := halfDiagonal.length() + math.Abs(middle.length()-function.EarthRadius)
	unit := middle.times(1 / middle.length())
	g.centre, g.ruler = append(g.centre[:0], unit[:]...), onSphere(function.EarthRadius, function.EarthRadius)
	switch op {
	case function.EarthArc:
		const most = 1e-6 // as ll_to_earth gives; near the antipode, an arc magnifies it
		return extent < most
	case function.EarthChord:
		g.ruler.slack += extent
	default:
		g.ruler.box = extent
	}
	g.ruler.chord = true
	return middle.length() > 1 && extent < math.MaxFloat32
}

// distanceBounds is bounds for the step of a distance function.
func (g *Gauge) distanceBounds(s *step, from float64) interval {
	low, f := g.ruler.low(from), s.call.Func
	switch {
	case isWithin(f):
		radius := g.bounds(s.args[1], from).high
		g.failed = g.failed || radius.IsNull() || radius.Float() < 0 // which may be an error
		return interval{types.NewBool(false), types.NewBool(!(low > radius.Float()))}
	case s.call.T == types.Bool:
		return interval{types.NewBool(false), types.NewBool(low <= g.ruler.box)}
	}
	// In space a row can be farther than on the plane, but no distance there reaches g.far.
	return interval{types.NewFloat(low), types.NewFloat(g.ruler.high(g.far))}
}
