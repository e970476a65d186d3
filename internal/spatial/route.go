package spatial

import (
	"cmp"
	"context"
	"errors"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// A Route is a LINESTRING that is searched along. It belongs to one goroutine.
type Route struct {
	*index.Route
	target    Target
	xy        []float64
	positions []index.Position
	path      []float64
}

// NewRoute returns the route v, or nil if that is NULL or EMPTY. One that has
// no SRID takes that of the rows. ctx and formula are as for a Target.
func NewRoute(ctx context.Context, v types.Value, metric function.Metric, formula function.Formula) (*Route, error) {
	if metric == function.Vector {
		return nil, pgerr.New(pgerr.DatatypeMismatch, "a route needs a geometry, geography or point column")
	}
	v, err := joined(v)
	if err != nil {
		return nil, err
	}
	formula.ArcTarget = true // on the sphere, a route follows great circles
	r := &Route{target: Target{Context: ctx, Formula: formula}}
	if err := r.target.Reset(v, metric, true); err != nil || !r.target.placed {
		return nil, err
	}
	line := r.target.decoded()
	if line.Kind() != geo.LineString || line.NumVertices() < 2 {
		return nil, pgerr.New(pgerr.InvalidParameterValue, "a route must be a LINESTRING of two or more points, not this %v", line.Kind()).
			WithHint("ST_MakeLine joins points into a route.")
	}
	r.xy = line.AppendXY(nil)
	space, coords := index.Plane, r.xy
	if metric != function.Plane {
		space, coords = index.Sphere, index.UnitVectors(r.xy)
	}
	r.Route, err = index.NewRoute(space, coords)
	switch {
	case errors.Is(err, index.ErrAntipodal):
		return nil, pgerr.New(pgerr.InvalidParameterValue, "a segment of the route joins antipodal points").
			WithHint("Add a vertex between them, to say which way round the globe it goes.")
	case err != nil:
		return nil, pgerr.New(pgerr.InvalidParameterValue, "invalid route: %v", err)
	}
	return r, nil
}

// joined returns a MULTILINESTRING as one line, and any other value as it is.
func joined(v types.Value) (types.Value, error) {
	if v.IsNull() || geo.KindOf(v.Str()) != geo.MultiLineString {
		return v, nil
	}
	line, gapBefore := geo.Decode(v.Str()).JoinParts()
	if gapBefore > 0 {
		return v, pgerr.New(pgerr.InvalidParameterValue, "part %d of the route does not start where the one before it ends", gapBefore).
			WithHint("ST_MakeLine(ARRAY(SELECT geom FROM ST_Dump(route::geometry))) bridges the gaps. " +
				"ST_LineMerge joins parts that are out of order.")
	}
	return types.NewStr(line), nil
}

// Size returns the factor from the distances of package index to the route's own.
func (r *Route) Size() float64 { return r.target.size() }

// Fits reports whether the route has the SRID of every value of x.
func (r *Route) Fits(x *Index) bool { return r.target.Fits(x) }

// Check returns an error that names both SRIDs unless the route fits x.
func (r *Route) Check(x *Index) error { return r.target.Check(x) }

// Stretch returns the part of the route between two positions, as a LINESTRING.
func (r *Route) Stretch(from, to index.Position) types.Value {
	r.positions, r.path = r.Path(r.positions[:0], from, to), r.path[:0]
	for _, p := range r.positions {
		switch vertex := p.Segment + int(p.T); {
		case p.T == 0 || p.T == 1:
			r.path = append(r.path, r.xy[2*vertex:2*vertex+2]...)
		case r.target.on == geo.Plane:
			at := r.Point(p)
			r.path = append(r.path, at[0], at[1])
		default:
			lon, lat := index.LonLat(r.Point(p))
			r.path = append(r.path, lon, lat)
		}
	}
	if unit := r.target.unit(); unit != 1 {
		for i := range r.path {
			r.path[i] /= unit
		}
	}
	return types.NewStr(geo.NewLineString(r.path, r.target.srid))
}

// Pass measures candidates by their true shapes, and keeps those within a distance of the route.
// As with points, rounding neither drops a row on the border nor moves one to a later place that is as near.
func (r *Route) Pass(candidates []index.Passing, maxDistance float64, value func(id uint32) types.Value, poll func() error) (_ []index.Passing, err error) {
	t, size := &r.target, r.Size()
	kept := candidates[:0]
	for i := 0; i < len(candidates) && err == nil; i++ {
		c := candidates[i]
		var shape string
		if shape, _, err = measured(value(c.ID).Str(), t.metric); err != nil {
			break
		}
		var length float64
		line, row := t.decoded(), t.decodeRow(shape)
		c.Distance, c.At.Along, length = t.on.Locate(line, row, r.Rounding(0))
		if length > 0 {
			c.At.Fraction = c.At.Along / length
		}
		if c.Distance <= maxDistance+r.Rounding(maxDistance/size)*size {
			c.Distance = min(c.Distance, maxDistance)
			kept = append(kept, c)
		}
		err = cmp.Or(poll(), line.Err(), row.Err())
	}
	return kept, err
}

// Outline returns a row, which is neither NULL nor EMPTY, for a search of a tree of boxes.
func (r *Route) Outline(v types.Value) (*index.Shape, error) {
	t := &r.target
	row, _, err := measured(v.Str(), t.metric)
	if err != nil {
		return nil, err
	}
	shape := geo.Decode(row)
	shape.Straight = t.metric == function.LonLat
	shape.Watch(t.Context)
	outline, err := t.on.Outline(shape)
	if errors.Is(err, index.ErrCoordinate) {
		return nil, pgerr.New(pgerr.InvalidParameterValue, "a row cannot be searched along a route: %v", err)
	}
	return outline, err
}
