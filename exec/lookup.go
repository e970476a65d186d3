package exec

import (
	"math"
	"sync"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// A lookup appends the candidates of a selection, or reports that every row is
// one. A lazy one sets selection.more in their place.
type lookup func(dst []rowID) (ids []rowID, all bool, err error)

// newLookup returns nil for a plan that reads no index of the table.
func (s *selection) newLookup(plan planner.Lookup) lookup {
	switch l := plan.(type) {
	case *planner.KeyLookup:
		return s.newKeyLookup(l)
	case *planner.AddressLookup:
		return s.newAddressLookup(l)
	case *planner.RegionLookup:
		return s.newRegionLookup(l)
	case *planner.PairLookup:
		return s.newPairLookup(l)
	case *planner.UnionLookup:
		return s.newUnionLookup(l)
	case *planner.GroupLookup, nil:
		return nil
	}
	panic(pgerr.New(pgerr.InternalError, "cannot run %T", plan))
}

// mayRepeat reports whether a lookup can find a row twice. Two elements of a list may be equal.
func mayRepeat(plan planner.Lookup) bool {
	key, byKey := plan.(*planner.KeyLookup)
	_, byArms := plan.(*planner.UnionLookup)
	return byArms || (byKey && key.In != nil)
}

func (s *selection) newUnionLookup(l *planner.UnionLookup) lookup {
	arms := make([]lookup, len(l.Arms))
	for i, arm := range l.Arms {
		arms[i] = s.newLookup(arm)
	}
	return func(dst []rowID) ([]rowID, bool, error) {
		for _, arm := range arms {
			found, all, err := arm(dst)
			if all || err != nil {
				// The filter raises the error again, unless an earlier arm spares it.
				return dst[:0], true, nil
			}
			dst = found
		}
		return dst, false, nil
	}
}

func (s *selection) newAddressLookup(l *planner.AddressLookup) lookup {
	address := s.run.compile(l.Address, nil)
	var one [1]rowID
	return func(dst []rowID) ([]rowID, bool, error) {
		v, err := address(nil, 0)
		if err != nil || v.IsNull() {
			return dst, false, err
		}
		// If that row is dead this finds a later one, which fails the condition.
		ids, _ := s.table.Scan(rowID(v.Int()), one[:])
		return append(dst, ids...), false, nil
	}
}

func (s *selection) newKeyLookup(l *planner.KeyLookup) lookup {
	x := s.run
	prefix, in := x.compileAll(l.Prefix, nil), x.compile(l.In, nil)
	low, high := x.newBound(l.Low), x.newBound(l.High)
	values := make([]types.Value, len(prefix), len(prefix)+1)
	more := func(dst []rowID, n int) ([]rowID, error) { return s.keys.Take(dst, n, l.Backward), nil }
	return func(dst []rowID) ([]rowID, bool, error) {
		if err := evalAll(prefix, nil, 0, values); err != nil {
			return nil, false, err
		}
		if l.In != nil {
			list, err := in(nil, 0)
			if err != nil || list.IsNull() {
				return dst, false, err
			}
			seen := map[types.Value]bool{} // a repeated element must not multiply the ids
			for v := range types.Each(l.In.Type().Elem, list) {
				if !seen[v] {
					s.keys.Reset(s.table, l.Index.OID, append(values, v), storage.Bound{}, storage.Bound{})
					seen[v], dst = true, s.keys.Rest(dst)
				}
			}
			return dst, false, nil
		}
		from, ok, err := low()
		if !ok {
			return dst, false, err
		}
		to, ok, err := high()
		if !ok {
			return dst, false, err
		}
		s.keys.Reset(s.table, l.Index.OID, values, from, to)
		if l.Ordered {
			s.more = more
			return dst, false, nil
		}
		return s.keys.Rest(dst), false, nil
	}
}

// newBound returns the evaluation of one end of a range, which reports false if no row can be in it.
func (x *run) newBound(t *planner.Test) func() (storage.Bound, bool, error) {
	if t == nil {
		return func() (storage.Bound, bool, error) { return storage.Bound{}, true, nil }
	}
	value := x.compile(t.Value, nil)
	return func() (storage.Bound, bool, error) {
		v, err := value(nil, 0)
		return storage.Bound{Value: v, Inclusive: t.Compare&function.Equal != 0}, err == nil && !v.IsNull(), err
	}
}

// regions evaluates some planner.Regions.
type regions struct {
	env    *function.Env
	list   []region
	limits spatial.Limits
	// placed is set by apply if no row that is NULL or EMPTY can qualify.
	placed bool
	// clearance is a distance from the target below which every row passes the conditions of all the regions.
	clearance float64
}

type region struct {
	planner.Region
	shape, value scalar
	circle       *gauge // or nil
	// given and limit are what shape and value last gave.
	given types.Value
	limit float64
}

func (x *run) newRegions(list []planner.Region) *regions {
	r := &regions{env: x.env}
	for _, one := range list {
		shape, value := x.compile(one.Shape, nil), x.compile(one.Value, nil)
		r.list = append(r.list, region{Region: one, shape: shape, value: value, circle: x.newGauge(one.Circle)})
	}
	return r
}

// apply narrows a query of a tree, and reports false if no row can qualify.
func (r *regions) apply(q *index.Query, tree *spatial.Index, target *spatial.Target) (bool, error) {
	if len(r.list) == 0 {
		return true, nil
	}
	ok, err := r.evaluate()
	if ok {
		r.narrow(q, tree, target)
	}
	return ok, err
}

// evaluate computes the shapes and the limits, and reports false if no row can qualify.
func (r *regions) evaluate() (_ bool, err error) {
	for i := range r.list {
		one := &r.list[i]
		if one.circle != nil {
			continue
		}
		one.given, err = one.shape(nil, 0)
		if err != nil || (one.Shape != nil && one.given.IsNull()) {
			return false, err
		}
		if err := r.env.CheckTarget(one.given, one.Metric); err != nil {
			return false, err
		}
		v, err := one.value(nil, 0)
		if err != nil || (one.Value != nil && v.IsNull()) {
			return false, err
		}
		one.limit = v.Float()
	}
	return true, nil
}

// narrow is apply for regions that have been evaluated.
func (r *regions) narrow(q *index.Query, tree *spatial.Index, target *spatial.Target) {
	r.limits.Reset(q, tree, target)
	defer r.limits.Finish()
	r.placed, r.clearance = false, math.Inf(1)
	for i := range r.list {
		one := &r.list[i]
		if one.Kind == planner.Near && one.circle == nil {
			r.clearance = min(r.clearance, r.limits.Clearance(one.given, one.Metric, one.limit))
		} else {
			r.clearance = 0
		}
		if circle := one.circle; circle != nil {
			if circle.aim() {
				r.limits.Near(circle.Origin(), one.Metric, circle.Radius())
				r.placed = true
			}
			continue
		}
		r.placed = r.placed || one.Kind != planner.Overlaps || !geo.IsEmpty(one.given.Str())
		switch one.Kind {
		case planner.Overlaps:
			r.limits.Overlaps(one.given, one.Metric, one.AnySRID)
		case planner.Near:
			r.limits.Near(one.given, one.Metric, one.limit)
		case planner.Far:
			r.limits.Far(one.given, one.Metric, one.limit)
		case planner.AtLeast:
			r.limits.Axis(one.Axis, one.limit, math.Inf(1))
		case planner.AtMost:
			r.limits.Axis(one.Axis, math.Inf(-1), one.limit)
		}
	}
}

// walker is the buffers of the searches of package index. They keep alive the
// last tree that they read, so an idle statement must not hold one.
type walker struct {
	searcher index.Searcher
	cursor   index.Cursor
	ranger   index.Range
	region   index.RegionSearcher
	mqr      index.MQRSearcher
	route    index.RouteSearcher
}

var walkers = sync.Pool{New: func() any { return new(walker) }}

// walkerLease holds a walker from its first use to the end of the run.
type walkerLease struct{ held *walker }

func (x *run) newWalkerLease() *walkerLease {
	l := &walkerLease{}
	x.releases = append(x.releases, func() {
		if l.held != nil && !x.large.Load() { // its buffers may be what was large
			walkers.Put(l.held)
		}
		l.held = nil
	})
	return l
}

func (l *walkerLease) get() *walker {
	if l.held == nil {
		l.held = walkers.Get().(*walker)
	}
	return l.held
}
