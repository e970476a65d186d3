package function

import (
	"cmp"
	"slices"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/geos"
	"github.com/pgknn/pgknn/internal/types"
)

// Overlays, hulls and diagrams, which GEOS computes. Its releases differ in their
// results, so none of these declares what it depends on, and a gateway forwards them.

// costGEOS is that of a call in another process.
const costGEOS = 5000

// noGrid is the gridSize that asks for full precision.
var noGrid = types.NewFloat(-1)

// viaGEOS registers a function that returns a geometry.
func viaGEOS(name string, args signature, eval evaluator) *Func {
	return postgis(name, args, tGeometry, eval).costs(costGEOS)
}

func init() {
	const first, second = 0, 1
	intersection := overlay{geos.Intersection, geos.IntersectionOnGrid, first, second}.eval
	for name, eval := range map[string]evaluator{
		"st_intersection":  intersection,
		"st_difference":    overlay{geos.Difference, geos.DifferenceOnGrid, first, first}.eval,
		"st_symdifference": overlay{geos.SymDifference, geos.SymDifferenceOnGrid, second, first}.eval,
	} {
		viaGEOS(name, signature{tGeometry, tGeometry, tFloat8}, eval).named("geom1", "geom2", "gridsize").defaults(noGrid)
	}
	viaGEOS("st_intersection", signature{tText, tText}, viaText(2, intersection))
	postgis("st_intersection", twoGeographies, tGeography, inLocalPlane(2, intersection)).costs(costGEOS)

	union := overlay{geos.Union, geos.UnionOnGrid, second, first}.eval
	viaGEOS("st_union", twoGeometries, union).named("geom1", "geom2")
	viaGEOS("st_union", signature{tGeometry, tGeometry, tFloat8}, union).named("geom1", "geom2", "gridsize")
	viaGEOS("st_union", signature{tGeometry.Array}, func(c *Call, a []value) (value, error) {
		parts := geometries(types.Elements(tGeometry, a[0], nil))
		if len(parts) == 1 {
			return okStr(parts[0])
		}
		return okGeometry(c.unionOf(parts, noGrid.Float()))
	})
	for _, args := range []signature{oneGeometry, {tGeometry, tFloat8}} {
		define(&Func{Schema: "public", Name: "st_union", Args: args, Result: tGeometry, NewAggregate: newUnion}).collects()
	}
	viaGEOS("st_unaryunion", signature{tGeometry, tFloat8}, unlessEmpty(func(c *Call, a []value) (value, error) {
		return okGeometry(c.unionOf([]string{a[0].Str()}, a[1].Float()))
	})).named("", "gridsize").defaults(noGrid)

	viaGEOS("st_convexhull", oneGeometry, unlessEmpty(operate(geos.ConvexHull)))
	viaGEOS("st_concavehull", signature{tGeometry, tFloat8, tBool}, concaveHull).
		named("param_geom", "param_pctconvex", "param_allow_holes").defaults(types.NewBool(false))
	viaGEOS("st_simplifypreservetopology", signature{tGeometry, tFloat8}, unlessEmpty(operate(geos.SimplifyPreserveTopology)))
	viaGEOS("st_pointonsurface", oneGeometry, func(c *Call, a []value) (value, error) {
		if v := a[0].Str(); geo.IsEmpty(v) {
			return okStr(geo.Empty(geo.Point, geo.DimsOf(v), geo.SRID(v)))
		}
		return operate(geos.PointOnSurface)(c, a)
	})
	for _, args := range []signature{oneGeometry, {tGeometry, tBool}} {
		viaGEOS("st_linemerge", args, unlessEmpty(func(c *Call, a []value) (value, error) {
			if len(a) > 1 && a[1].Bool() {
				return operate(geos.DirectedLineMerge)(c, a[:1])
			}
			return operate(geos.LineMerge)(c, a[:1])
		}))
	}
	for name, onlyEdges := range map[string]int32{"st_voronoipolygons": 0, "st_voronoilines": 1} {
		viaGEOS(name, signature{tGeometry, tFloat8, tGeometry}, voronoi(onlyEdges)).
			named("g1", "tolerance", "extend_to").defaults(types.NewFloat(0), null).onNull()
	}
}

// geosArgs completes args, whose Shapes are values, for a call in this statement. GEOS knows no m.
func (c *Call) geosArgs(args geos.Args) (geos.Args, error) {
	if err := admitCopies(args.Shapes[:]...); err != nil {
		return args, err
	}
	for i, v := range args.Shapes {
		if v != "" {
			args.Shapes[i] = geo.WithDims(v, geo.DimsOf(v)&geo.XYZ, 0, 0)
			args.KeepZ = args.KeepZ || geo.DimsOf(v).HasZ()
		}
	}
	if c != nil && c.Env != nil && c.Env.Memory.Limit > 0 {
		args.MaxMemory = max(c.Env.Memory.Limit-c.Env.Memory.Used(), 1)
	}
	return args, nil
}

// runGEOS returns the result of an operation on values, with the SRID of the first.
func (c *Call) runGEOS(op geos.Operation, args geos.Args) (string, error) {
	args, err := c.geosArgs(args)
	if err != nil {
		return "", err
	}
	for i, v := range args.Shapes {
		if v != "" {
			args.Shapes[i] = geo.WellFormed(v)
		}
	}
	wkb, err := op.Run(c.context(), args)
	if err != nil {
		return "", err
	}
	v, err := geo.ParseWKB(wkb)
	if err != nil {
		return "", err
	}
	return geo.WithSRID(v, geo.SRID(args.Shapes[0])), nil
}

// operate returns the function that applies op to a shape, and to a number if there is one.
func operate(op geos.Operation) evaluator {
	return func(c *Call, a []value) (value, error) {
		args := geos.Args{Shapes: [2]string{a[0].Str()}}
		if len(a) > 1 {
			args.Numbers[0] = a[1].Float()
		}
		return okGeometry(c.runGEOS(op, args))
	}
}

// unlessEmpty returns a function whose result for an empty shape is that shape.
func unlessEmpty(eval evaluator) evaluator {
	return func(c *Call, a []value) (value, error) {
		if geo.IsEmpty(a[0].Str()) {
			return a[0], nil
		}
		return eval(c, a)
	}
}

// An overlay is a set operation on two shapes, which may be followed by the size of a grid.
type overlay struct {
	exact, onGrid geos.Operation
	// These say which argument is the result if the first is empty, and if the second is.
	ifFirstEmpty, ifSecondEmpty int
}

func (o overlay) eval(c *Call, a []value) (value, error) {
	args := geos.Args{Shapes: [2]string{a[0].Str(), a[1].Str()}}
	if err := geo.SameSRID(a[0].Str(), a[1].Str()); err != nil {
		return null, err
	}
	switch firstIsEmpty := geo.IsEmpty(a[0].Str()); {
	case firstIsEmpty && o.exact == geos.Union: // which alone looks at the first shape first
		return a[o.ifFirstEmpty], nil
	case geo.IsEmpty(a[1].Str()):
		return a[o.ifSecondEmpty], nil
	case firstIsEmpty:
		return a[o.ifFirstEmpty], nil
	case len(a) > 2 && a[2].Float() >= 0:
		args.Numbers[0] = a[2].Float()
		return okGeometry(c.runGEOS(o.onGrid, args))
	}
	return okGeometry(c.runGEOS(o.exact, args))
}

// unionOf returns the union of some values, or "" if there are none.
func (c *Call) unionOf(parts []string, gridSize float64) (string, error) {
	if len(parts) == 0 {
		return "", nil
	}
	if err := admitCopies(parts...); err != nil {
		return "", err
	}
	var filled []string
	var dims geo.Dims
	for _, v := range parts {
		if err := geo.SameSRID(parts[0], v); err != nil {
			return "", err
		}
		if !geo.IsEmpty(v) {
			filled, dims = append(filled, v), dims|(geo.DimsOf(v)&geo.XYZ)
		}
	}
	if len(filled) == 0 {
		widest := slices.MaxFunc(parts, func(a, b string) int { return cmp.Compare(geo.KindOf(a), geo.KindOf(b)) })
		return geo.Empty(geo.KindOf(widest), geo.XY, geo.SRID(widest)), nil
	}
	for i, v := range filled {
		filled[i] = geo.WithDims(v, dims, 0, 0)
	}
	all := filled[0]
	if len(filled) > 1 {
		var err error
		if all, err = geo.Collect(filled); err != nil {
			return "", err
		}
	}
	op := geos.UnaryUnion
	if gridSize >= 0 {
		op = geos.UnaryUnionOnGrid
	}
	return c.runGEOS(op, geos.Args{Shapes: [2]string{all}, Numbers: [2]float64{gridSize}})
}

// union is the aggregate ST_Union. It uses the largest size of grid that it is given.
type union struct {
	gathered
	gridSize float64
}

func newUnion(c *Call) Aggregate {
	u := &union{gridSize: noGrid.Float()}
	u.build = func(parts []string) (string, error) { return c.unionOf(parts, u.gridSize) }
	return u
}

func (u *union) Add(a []value) error {
	if len(a) > 1 {
		u.gridSize = max(u.gridSize, a[1].Float())
	}
	return u.gathered.Add(a)
}

func concaveHull(c *Call, a []value) (value, error) {
	if geo.IsEmpty(a[0].Str()) {
		return okStr(geo.Empty(geo.Polygon, geo.XY, geo.SRID(a[0].Str())))
	}
	args := geos.Args{Shapes: [2]string{a[0].Str()}, Numbers: [2]float64{a[1].Float()}}
	const loose = 0
	allowHoles := int32(a[2].Int())
	if kind := geo.KindOf(a[0].Str()); kind == geo.Polygon || kind == geo.MultiPolygon {
		args.Flags = [4]int32{loose, allowHoles}
		return okGeometry(c.runGEOS(geos.ConcaveHullOfPolygons, args))
	}
	args.Flags[0] = allowHoles
	return okGeometry(c.runGEOS(geos.ConcaveHull, args))
}

func voronoi(onlyEdges int32) evaluator {
	return func(c *Call, a []value) (value, error) {
		switch {
		case a[0].IsNull():
			return null, nil
		case a[1].IsNull() || !(a[1].Float() >= 0):
			return null, geo.Errorf("Tolerance must be a positive number.")
		case !a[2].IsNull() && geo.IsEmpty(a[2].Str()):
			return null, geo.Errorf("Could not determine envelope of clipping geometry.")
		}
		if err := admitCopies(a[0].Str()); err != nil {
			return null, err
		}
		sites := geo.Decode(geo.WithDims(a[0].Str(), geo.XY, 0, 0))
		if sites.NumVertices() < 2 {
			return okStr(geo.Empty(geo.Collection, geo.XY, sites.SRID))
		}
		args := geos.Args{Shapes: [2]string{sites.AsMultiPoint()}, Numbers: [2]float64{a[1].Float()}, Flags: [4]int32{onlyEdges}}
		if !a[2].IsNull() {
			r := geo.Decode(a[2].Str()).CoarseRect()
			args.Shapes[1] = geo.NewEnvelope(r.MinX, r.MinY, r.MaxX, r.MaxY, 0)
		}
		return okGeometry(c.runGEOS(geos.Voronoi, args))
	}
}
