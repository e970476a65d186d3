package function

import (
	"math"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// A predicate relates two shapes.
type predicate = func(on geo.Surface, a, b *geo.Shape) bool

// enclosing has the Encloses of the predicates on the plane.
var enclosing = map[string][2]bool{
	"st_contains": {true, false}, "st_containsproperly": {true, false}, "st_covers": {true, false},
	"st_within": {false, true}, "st_coveredby": {false, true}, "st_intersects": {true, true},
}

// A pointRule says which parts of a polygon hold the points that pass a predicate.
type pointRule struct {
	// fits says whether it applies if the polygon is the first argument, and if it is the second.
	fits                         [2]bool
	interior, boundary, exterior bool
	// byIntersects is set if the predicate of any two shapes is ST_Intersects, or with exterior, its opposite.
	byIntersects bool
}

// pointRules has the rules of the predicates on the plane.
var pointRules = map[string]pointRule{
	"st_contains":         {fits: [2]bool{true, false}, interior: true},
	"st_containsproperly": {fits: [2]bool{true, false}, interior: true},
	"st_within":           {fits: [2]bool{false, true}, interior: true},
	"st_covers":           {fits: [2]bool{true, false}, interior: true, boundary: true},
	"st_coveredby":        {fits: [2]bool{false, true}, interior: true, boundary: true},
	"st_intersects":       {fits: [2]bool{true, true}, interior: true, boundary: true, byIntersects: true},
	"st_touches":          {fits: [2]bool{true, true}, boundary: true},
	"st_disjoint":         {fits: [2]bool{true, true}, exterior: true, byIntersects: true},
}

// onPlaneBoxes sets the traits of an operator that compares bounding boxes on the plane.
func (f *Func) onPlaneBoxes(encloses [2]bool) {
	f.spatial(Overlap, Plane)
	f.AnySRID, f.OnBoxes, f.Encloses = true, true, encloses
}

// The predicates of OGC Simple Features, and the operators on bounding boxes.
func init() {
	converse := func(p predicate) predicate {
		return func(on geo.Surface, a, b *geo.Shape) bool { return p(on, b, a) }
	}
	for name, p := range map[string]predicate{
		"st_contains": geo.Surface.Contains, "st_within": converse(geo.Surface.Contains),
		"st_containsproperly": geo.Surface.ContainsProperly, "st_equals": geo.Surface.Equals,
		"st_touches": geo.Surface.Touches, "st_crosses": geo.Surface.Crosses, "st_overlaps": geo.Surface.Overlaps,
	} {
		postgis(name, twoGeometries, tBool, relatingOnPlane(name, p)).pure().when(regularShapes).named("geom1", "geom2").
			spatial(Overlap, Plane).costs(costShape).Encloses = enclosing[name]
	}
	for name, p := range map[string]predicate{
		"st_intersects": geo.Surface.Intersects, "st_covers": geo.Surface.Covers, "st_coveredby": converse(geo.Surface.Covers),
	} {
		postgis(name, twoGeometries, tBool, relatingOnPlane(name, p)).pure().when(regularShapes).named("geom1", "geom2").
			spatial(Overlap, Plane).costs(costShape).Encloses = enclosing[name]
		postgis(name, twoGeographies, tBool, relating(geo.Sphere, p)).pure().when(pointOffBorder).
			named("geog1", "geog2").spatial(Overlap, Sphere).costs(2 * costShape)
		postgis(name, signature{tText, tText}, tBool, viaText(2, relating(geo.Plane, p))).costs(costShape)
	}
	postgis("st_disjoint", twoGeometries, tBool, relatingOnPlane("st_disjoint", func(on geo.Surface, a, b *geo.Shape) bool {
		return !on.Intersects(a, b)
	})).pure().when(regularShapes).named("geom1", "geom2").costs(costShape)
	ofTwoShapes("st_relate", twoGeometries, tText, func(s, t *geo.Shape, _ []value) (value, error) {
		return okStr(geo.Plane.Relate(s, t))
	}).pure().when(regularShapes)
	ofTwoShapes("st_relate", signature{tGeometry, tGeometry, tText}, tBool, func(s, t *geo.Shape, a []value) (value, error) {
		pattern := strings.ToUpper(a[2].Str())
		if len(pattern) != 9 || strings.Trim(pattern, "012TF*") != "" {
			return null, geo.Errorf("invalid intersection matrix pattern %q", a[2].Str()).WithHint("Give nine of the characters 0, 1, 2, T, F and *.")
		}
		return okBool(geo.Plane.Matches(s, t, pattern))
	}).pure().when(regularShapes)
	postgis("st_orderingequals", twoGeometries, tBool, func(_ *Call, a []value) (value, error) {
		return okBool(a[0] == a[1])
	}).pure()

	spatialOperator("&&", tGeometry, tBool, boxesMeet(geo.Plane)).pure().onPlaneBoxes([2]bool{true, true})
	spatialOperator("&&", tGeography, tBool, boxesMeet(geo.Sphere)).pure().spatial(Overlap, Sphere).AnySRID = true
	spatialOperator("~", tGeometry, tBool, onBoxes(func(a, b geo.Rect) bool {
		return a.Union(b) == a
	})).pure().when(wholeShapes).onPlaneBoxes([2]bool{true, false})
	spatialOperator("@", tGeometry, tBool, onBoxes(func(a, b geo.Rect) bool {
		return a.Union(b) == b
	})).pure().when(wholeShapes).onPlaneBoxes([2]bool{false, true})
	for symbol, holds := range map[string]func(a, b geo.Rect) bool{
		"<<":  func(a, b geo.Rect) bool { return a.MaxX < b.MinX },
		"&<":  func(a, b geo.Rect) bool { return a.MaxX <= b.MaxX },
		">>":  func(a, b geo.Rect) bool { return a.MinX > b.MaxX },
		"&>":  func(a, b geo.Rect) bool { return a.MinX >= b.MinX },
		"<<|": func(a, b geo.Rect) bool { return a.MaxY < b.MinY },
		"&<|": func(a, b geo.Rect) bool { return a.MaxY <= b.MaxY },
		"|>>": func(a, b geo.Rect) bool { return a.MinY > b.MaxY },
		"|&>": func(a, b geo.Rect) bool { return a.MinY >= b.MinY },
	} {
		spatialOperator(symbol, tGeometry, tBool, onBoxes(holds)).pure().costs(costPlane)
	}
	spatialOperator("~=", tGeometry, tBool, sameBox).pure().spatial(Overlap, Plane).AnySRID = true
	spatialOperator("<#>", tGeometry, tFloat8, boxDistance).pure().costs(costPlane)
}

// ofTwoShapes registers a function that decodes its first two arguments, which must have one SRID.
func ofTwoShapes(name string, args signature, result *types.Type, eval func(s, t *geo.Shape, a []value) (value, error)) *Func {
	return postgis(name, args, result, func(c *Call, a []value) (value, error) {
		if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
			return null, err
		}
		return c.unlessInterrupted(eval(c.shape(a, 0), c.shape(a, 1), a))
	}).costs(costShape)
}

func relating(on geo.Surface, holds predicate) evaluator {
	return func(c *Call, a []value) (value, error) {
		if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
			return null, err
		}
		return c.unlessInterrupted(okBool(holds(on, c.shape(a, 0), c.shape(a, 1))))
	}
}

// relatingOnPlane is relating, which reads small values in place where it can.
func relatingOnPlane(name string, holds predicate) evaluator {
	rule, general := pointRules[name], relating(geo.Plane, holds)
	passes := [...]bool{geo.Interior: rule.interior, geo.Boundary: rule.boundary, geo.Exterior: rule.exterior}
	return func(c *Call, a []value) (value, error) {
		for side, fits := range rule.fits {
			polygon, point := a[side].Str(), a[1-side].Str()
			x, y, isPoint := geo.PointXY(point)
			if !fits || !isPoint || geo.SRID(polygon) != geo.SRID(point) {
				continue
			}
			if at, ok := geo.LocateInSmall(polygon, x, y); ok {
				return okBool(passes[at])
			}
		}
		if rule.byIntersects && geo.SRID(a[0].Str()) == geo.SRID(a[1].Str()) {
			if intersect, ok := geo.SmallOnesIntersect(a[0].Str(), a[1].Str()); ok {
				return okBool(intersect != rule.exterior)
			}
		}
		return general(c, a)
	}
}

// As in PostGIS, the operators on boxes ignore SRIDs.
func boxesMeet(on geo.Surface) evaluator {
	return func(c *Call, a []value) (value, error) {
		return c.unlessInterrupted(okBool(on.BoxesMeet(c.shape(a, 0), c.shape(a, 1))))
	}
}

func onBoxes(holds func(a, b geo.Rect) bool) evaluator {
	return func(c *Call, a []value) (value, error) {
		s, t := c.shape(a, 0), c.shape(a, 1)
		return okBool(!s.IsEmpty() && !t.IsEmpty() && holds(s.CoarseRect(), t.CoarseRect()))
	}
}

func sameBox(c *Call, a []value) (value, error) {
	s, t := c.shape(a, 0), c.shape(a, 1)
	if s.IsEmpty() || t.IsEmpty() {
		return okBool(s.IsEmpty() == t.IsEmpty())
	}
	return okBool(s.CoarseRect() == t.CoarseRect())
}

func boxDistance(c *Call, a []value) (value, error) {
	s, t := c.shape(a, 0), c.shape(a, 1)
	if s.IsEmpty() || t.IsEmpty() {
		return okFloat(math.MaxFloat32)
	}
	p, q := s.CoarseRect(), t.CoarseRect()
	dx, dy := max(p.MinX-q.MaxX, q.MinX-p.MaxX, 0), max(p.MinY-q.MaxY, q.MinY-p.MaxY, 0)
	return okFloat(math.Sqrt(float64(dx*dx) + float64(dy*dy)))
}
