package exec

import (
	"errors"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
)

// unsettled reports whether a call of one of pgknn's own functions needs settle.
func (s *source) unsettled() bool {
	return s.plan.Metric == function.BySRID || (s.plan.Metric == function.Plane && !s.plan.Formula.Scaled)
}

// settle sets s.metric for a target or a route, which may be NULL. The source must be
// loaded. The SRID that decides is the rows', which no type need declare, so it is
// looked up in each run. A target that has one must have theirs, and saves that.
func (s *source) settle(place types.Value) error {
	if !s.unsettled() {
		return nil
	}
	if !place.IsNull() && geo.SRID(place.Str()) != 0 {
		s.metric = s.plan.Metric.For(geo.SRID(place.Str()))
		return nil
	}
	srid, tree, err := s.srid()
	s.metric = s.plan.Metric.For(srid)
	switch {
	case err != nil || srid == 0 || place.IsNull():
		return err
	case s.metric == function.LonLat:
		return spatial.CheckDegrees(place.Str(), srid)
	}
	return s.checkUnits(spatial.DoubtUnits(place.Str(), srid), tree)
}

// srid returns the SRID of the first selected shape, or else the one that the column declares,
// or 0. If it is that of the whole table, it also returns the table's tree.
func (s *source) srid() (int32, *spatial.Index, error) {
	if s.table != nil {
		tree, err := s.table.Spatial(s.run.env.Context, s.plan.Shape, s.plan.Metric)
		if err == nil && len(tree.SRIDs) == 1 {
			return tree.SRIDs[0].SRID, tree, nil
		}
	}
	if err := s.start(false); err != nil {
		return 0, nil, err
	}
	for {
		ids, err := s.nextIDs(1)
		if len(ids) == 0 {
			return s.declaredSRID(), nil, err
		}
		for _, v := range s.shapes(ids) {
			if !v.IsNull() {
				return geo.SRID(v.Str()), nil, nil
			}
		}
	}
}

func (s *source) declaredSRID() int32 {
	if !s.plan.From.Stored() {
		return 0
	}
	return types.GeoModSRID(s.plan.From.Table.Columns[s.plan.Shape].Mod)
}

var errDispelled = errors.New("the rows come near the target")

// checkUnits holds a doubt, which may be nil, against the table's tree or else the selected rows.
func (s *source) checkUnits(doubt *spatial.UnitsDoubt, tree *spatial.Index) error {
	if doubt == nil {
		return nil
	}
	if tree != nil {
		doubt.AddIndex(tree)
		return doubt.Err()
	}
	err := s.each(func(ids []rowID) error {
		for _, v := range s.shapes(ids) {
			if v.IsNull() {
				continue
			}
			doubt.AddShape(v.Str())
			if doubt.Dispelled() {
				return errDispelled
			}
		}
		return nil
	})
	if err != nil && !errors.Is(err, errDispelled) {
		return err
	}
	return doubt.Err()
}

// newRoute returns the route v, or nil if that is NULL or EMPTY. The metric must be settled.
func (s *source) newRoute(v types.Value) (*spatial.Route, error) {
	if s.metric == function.LonLat && !v.IsNull() && geo.SRID(v.Str()) == 0 {
		// It is laid out at once, so it needs the rows' unit now.
		srid, _, err := s.srid()
		if err != nil {
			return nil, err
		}
		v = types.NewStr(geo.WithSRID(v.Str(), srid))
	}
	return spatial.NewRoute(s.run.env.Context, v, s.metric, s.plan.Formula)
}
